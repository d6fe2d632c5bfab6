"""The tables, sizes and curves against other implementations and link-level simulations."""

import numpy as np
import pytest

from emulator.api.nr import block_error_rate, transport_block_bits
from nodes.nr import bler, tables
from nodes.nr.block_size import segment
from nodes.nr.curves import link_curves
from tools import nr_validation
from tools.nr_validation import read


@pytest.fixture
def folder(data):
    return data / "nr"


def test_the_tables_are_the_published_ones(folder):
    for name, ours in (("mcs_tables.csv", tables.MCS), ("cqi_tables.csv", tables.CQI)):
        for table, schemes in ours.items():
            rows = [row for row in read(folder / name) if row["table"] == table]
            theirs = [(row["modulation_order"], row["rate_x1024"] / 1024, row["spectral_efficiency"]) for row in rows]
            assert np.array(schemes) == pytest.approx(np.array(theirs), abs=1e-4)
    assert [*tables.EESM_BETA[1], *tables.EESM_BETA[2]] == [row["beta"] for row in read(folder / "eesm_beta.csv")]
    assert list(tables.SMALL_BLOCK_BITS) == [row["tbs_bits"] for row in read(folder / "tbs_table.csv")]
    for row in read(folder / "max_prbs.csv"):
        carrier_hz = {"FR1": 3.5e9, "FR2": 28e9}[row["range"]]
        assert tables.prb_count(row["bandwidth_mhz"] * 1e6, row["scs_khz"] * 1000, carrier_hz) == row["prbs"]


def test_every_size_and_segmentation_is_exact(folder):
    for row in read(folder / "tbs_cases.csv"):
        keys = ("table", "mcs", "prbs", "symbols", "dmrs_re_per_prb", "overhead_re_per_prb")
        bits = transport_block_bits(*(row[key] for key in keys))
        code_blocks, code_block_bits, base_graph = segment(tables.MCS[row["table"]][row["mcs"]], bits)
        assert bits == row["tbs_bits"], row
        assert code_blocks == row["code_blocks"], row
        assert code_block_bits == row["code_block_bits"], row
        assert base_graph == row["base_graph"], row


def test_every_effective_sinr_is_met(folder):
    for row in read(folder / "eesm_bler_cases.csv"):
        sinr_db = np.array(str(row["sinr_db_per_prb"]).split(), float)
        assert bler.effective_sinr_db(sinr_db, row["beta"]) == pytest.approx(row["sinr_eff_db"], abs=1e-4)
        block = (row["table"], row["mcs"], row["tbs_bits"])
        least, most = (block_error_rate(row["sinr_eff_db"] + step_db, *block) for step_db in (0.01, -0.01))
        assert least <= block_error_rate(sinr_db, *block) <= most


def test_the_constants_are_those_of_the_fit(folder):
    constants, _ = nr_validation.fit(folder)
    assert constants == pytest.approx([bler.GAP_DB, bler.GAP_SLOPE_DB, bler.SPREAD_FACTOR], abs=1e-3)


@pytest.mark.parametrize("cases", ["awgn", "selective", "noma_far", "noma_near"])
def test_the_simulated_ten_percent_points_are_met(folder, cases):
    differences_db = [case.model_db() - case.simulated_db() for case in getattr(nr_validation, cases)(folder)]
    assert len(differences_db) >= 4
    assert np.abs(differences_db).max() < 0.4


def test_failures_of_sic_are_overstated_by_at_most_half_a_db(folder):
    """One case may lie beyond 0.4 dB, on the safe side: a 16QAM layer does less harm than Gaussian noise."""
    limited_db, *others_db = (
        case.model_db() - case.simulated_db() for case in nr_validation.noma_near_with_sic(folder)
    )
    assert -0.4 < limited_db < 0.5
    assert np.abs(others_db).max() < 0.4


def test_the_simulated_gains_of_incremental_redundancy_are_met(folder):
    gains_db = list(nr_validation.redundancy_gains_db(folder))
    beyond_chase_db = link_curves(1, 52, 12, 12, 0.1).redundancy_gain_db[:, 2]
    assert len(gains_db) == 3
    for mcs, simulated_db, _ in gains_db:
        assert 10 * np.log10(2) + beyond_chase_db[mcs] == pytest.approx(simulated_db, abs=0.4)
