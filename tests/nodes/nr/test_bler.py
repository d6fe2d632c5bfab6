import numpy as np
import pytest
from scipy.stats import norm

from emulator.api.nr import block_error_rate
from nodes.nr.bler import effective_sinr_db
from nodes.nr.capacity import capacity_limit
from nodes.nr.curves import cqi_levels, link_curves
from nodes.nr.tables import CQI, MCS
from scenarios.errors import InputError

TABLES = pytest.mark.parametrize("table", [1, 2])


def test_the_limit_of_rate_one_half_qpsk_is_the_textbook_one():
    assert capacity_limit(2, np.array(0.5))[0] == pytest.approx(0.187, abs=0.01)


@pytest.mark.parametrize(("order", "code_rate"), [(2, 0.2), (4, 0.5), (6, 0.92), (8, 0.7)])
def test_capacity_and_spread_agree_with_monte_carlo(order, code_rate):
    rng = np.random.default_rng(order)
    labels = [[]]
    for _ in range(order // 2):  # Gray's code, by reflection
        labels = [[0, *label] for label in labels] + [[1, *label] for label in reversed(labels)]
    labels, levels = np.array(labels), np.linspace(-1, 1, len(labels))
    sent = rng.integers(len(levels), size=(2, 50_000))
    noise = rng.normal(size=(2, 50_000))

    def density(snr_db):
        points = levels / levels.std() * 10 ** (snr_db / 20)
        likelihood = np.exp(-(((points[sent] + noise)[..., None] - points) ** 2) / 2)
        one = likelihood @ labels / likelihood.sum(axis=-1, keepdims=True)
        return np.log2(2 * np.where(labels[sent], one, 1 - one)).sum(axis=(0, 2))

    limit_db, spread_db = capacity_limit(order, np.array(code_rate))
    bits = density(limit_db)
    slope = (density(limit_db + 0.1).mean() - density(limit_db - 0.1).mean()) / 0.2
    assert bits.mean() == pytest.approx(order * code_rate, abs=0.02)
    assert np.sqrt(bits.mean() * bits.var()) / slope == pytest.approx(spread_db, rel=0.04)


def test_eesm_is_its_formula_and_does_not_underflow():
    sinr = np.random.default_rng(1).exponential(5, 20)
    plain = -4 * np.log(np.mean(np.exp(-sinr / 4)))
    assert effective_sinr_db(10 * np.log10(sinr), 4) == pytest.approx(10 * np.log10(plain))
    for flat_db in (-250.0, 0.0, 60.0):
        assert effective_sinr_db(np.full(5, flat_db), 1.6) == pytest.approx(flat_db)


@TABLES
@pytest.mark.parametrize("bits", [24, 320, 3824, 8456, 319784])
def test_bler_falls_from_one_to_zero_and_never_beats_shannon(table, bits):
    for index, mcs in enumerate(MCS[table]):
        shannon_db = 10 * np.log10(2**mcs.efficiency - 1)
        rates = [block_error_rate(shannon_db + step, table, index, bits) for step in np.arange(-10, 16, 0.5)]
        assert rates[0] > 0.9999 and rates[-1] < 1e-4
        assert rates == sorted(rates, reverse=True)
        assert block_error_rate(shannon_db, table, index, bits) > 0.5


def test_repetition_under_the_mother_rate_adds_energy():
    assert block_error_rate(-4 + 10 * np.log10(193 / 120) - 2, 1, 2, 720) == pytest.approx(
        block_error_rate(-6, 1, 0, 720)
    )


@TABLES
@pytest.mark.parametrize("target", [0.1, 1e-3])
def test_the_arrays_give_the_public_functions_answer(table, target):
    curves = link_curves(table, 273, 12, 12, target)
    assert all(array.flags.c_contiguous and np.isfinite(array).all() for array in curves)
    assert not curves.bits[:, 0].any()
    one_fails = norm.sf(curves.threshold_db, curves.median_db, curves.spread_db)
    assert 1 - (1 - one_fails) ** curves.code_blocks == pytest.approx(target)
    for mcs in range(len(MCS[table])):
        for prbs in (1, 4, 52, 273):
            rate = block_error_rate(curves.threshold_db[mcs, prbs], table, mcs, curves.bits[mcs, prbs])
            assert rate == pytest.approx(target)


@TABLES
def test_a_higher_mcs_needs_more_sinr(table):
    assert (np.diff(link_curves(table, 273, 12, 12, 0.1).threshold_db, axis=0) > 0).all()


@TABLES
def test_incremental_redundancy_gains_until_the_mother_code_is_sent(table):
    gain_db = link_curves(table, 52, 12, 12, 0.1).redundancy_gain_db
    assert gain_db.shape == (len(MCS[table]), 9)
    assert not gain_db[:, :2].any()
    assert (np.diff(gain_db) > -1e-9).all()
    assert gain_db[0] == pytest.approx(0)  # its first attempt already repeats
    assert gain_db[:, 8] == pytest.approx(gain_db[:, 4])
    assert gain_db[-1, 2] > 3


@TABLES
def test_each_cqi_meets_ten_percent_with_its_mcs(table):
    threshold_db, beta = cqi_levels(table)
    assert threshold_db.shape == beta.shape == (16,)
    assert threshold_db[0] == -np.inf and (np.diff(threshold_db) > 1).all()
    for cqi in range(2, 16):
        mcs = MCS[table].index(CQI[table][cqi - 1])
        assert block_error_rate(threshold_db[cqi], table, mcs, 1000) == pytest.approx(0.1)
        assert beta[cqi] == link_curves(table, 52, 12, 12, 0.1).beta[mcs]


def test_sinr_may_be_a_number_a_list_or_infinite():
    assert block_error_rate(3, 1, 9, 320) == block_error_rate([3.0] * 4, 1, 9, 320)
    assert (block_error_rate(-np.inf, 1, 9, 320), block_error_rate(np.inf, 1, 9, 320)) == (1, 0)
    assert block_error_rate([-np.inf, *[np.inf] * 50], 1, 9, 320) < 1e-6


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"sinr_db": []}, r"sinr_db is \[\]"),
        ({"sinr_db": "3"}, "sinr_db is '3'"),
        ({"sinr_db": None}, "sinr_db is None"),
        ({"sinr_db": [1j]}, "must be a real number"),
        ({"sinr_db": [1, np.nan]}, r"sinr_db\[1\] is nan"),
        ({"sinr_db": [[1, 2], [3, 4]]}, r"shape \(2, 2\)"),
        ({"sinr_db": [[1, 2], [3]]}, "unequal length"),
        ({"table": 3}, "table is 3; it must be an integer from 1 to 2"),
        ({"mcs": 29}, "mcs of table 1 is 29"),
        ({"bits": 0}, "bits is 0"),
    ],
)
def test_a_bad_argument_is_named(bad, message):
    with pytest.raises(InputError, match=message):
        block_error_rate(**{"sinr_db": 3.0, "table": 1, "mcs": 9, "bits": 320} | bad)
