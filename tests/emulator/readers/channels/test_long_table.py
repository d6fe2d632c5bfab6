import numpy as np
import pytest

from emulator.readers.channels import open_channel
from scenarios.errors import InputError
from scenarios.file_sections import ChannelSettings


def opened(tmp_path, text, encoding="utf-8", **settings):
    (tmp_path / "log.csv").write_text(text, encoding)
    return open_channel(ChannelSettings(file=str(tmp_path / "log.csv"), **settings))


@pytest.mark.parametrize(
    ("titles", "cells", "has_phase"),
    [
        ("Re,Im", lambda h: (h.real, h.imag), True),
        ("gain_db,phase_deg", lambda h: (20 * np.log10(abs(h)), np.angle(h, deg=True)), True),
        ("gain", lambda h: (abs(h) ** 2,), False),
        ("Path loss (dB)", lambda h: (-20 * np.log10(abs(h)),), False),
    ],
)
@pytest.mark.parametrize("european", [False, True])
def test_shuffled_rows_fall_into_place(tmp_path, titles, cells, has_phase, european):
    random = np.random.default_rng(1)
    h = random.normal(size=(3, 2, 12, 2, 2)) @ [1e-5, 1e-5j]
    rows = [
        ",".join(map(str, (2.5 * tti, ("ue2", "ue10")[user], subcarrier - 6, rrh + 1, *cells(value))))
        for (tti, user, subcarrier, rrh), value in np.ndenumerate(h)
    ]
    text = "\n".join([f"time_ms,UE,subcarrier,rrh_id,{titles}", *random.permutation(rows)])
    if european:
        text = "Sounder export\n" + text.replace(",", ";").replace(".", ",")
    log = opened(tmp_path, text, "utf-16" if european else "utf-8")
    assert (log.user_ids, log.sample_period_s, log.has_phase) == (["ue2", "ue10"], 0.0025, has_phase)
    np.testing.assert_allclose(list(log.amplitudes()), h if has_phase else abs(h), rtol=1e-5)


def test_a_wideband_log_with_stated_columns(tmp_path):
    text = "tti,who,rrh,g\n1,a,0,-100\n1,a,1,-inf\n2,a,0,-80\n2,a,1,-120\n"
    log = opened(tmp_path, text, columns={"user": "who", "value": "g"}, unit="db")
    assert (log.samples, log.subcarriers, log.sample_period_s) == (2, 1, None)
    np.testing.assert_allclose(list(log.amplitudes()), [[[[1e-5, 0]]], [[[1e-4, 1e-6]]]])


def test_uneven_times_are_kept_unless_a_period_is_stated(tmp_path):
    text = "time,user,gain\n5,a,1e-9\n6,a,1e-9\n8,a,1e-9\n"
    assert opened(tmp_path, text).uneven.ends_s.tolist() == [1, 3, 4]
    assert opened(tmp_path, text, sample_period_s=1).uneven is None


@pytest.mark.parametrize(
    ("missing", "expected"),
    [("no-path", [[1, 0], [0, 2], [3, 0], [0, 4]]), ("hold", [[1, 2], [1, 2], [3, 2], [3, 4]])],
)
def test_links_without_a_row_from_any_sample_on(tmp_path, missing, expected):
    text = "tti,user,amplitude\n0,a,1e-5\n1,b,2e-5\n2,a,3e-5\n3,b,4e-5\n"
    log = opened(tmp_path, text, missing=missing, offset_db=20)
    for first in range(4):
        np.testing.assert_allclose(np.reshape(list(log.amplitudes(first)), (-1, 2)) * 1e4, expected[first:], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (
            "0 a -80\n2 a -100\n",
            {"columns": {"time": "1", "user": "2", "value": "3"}, "unit": "db", "time_format": "ms"},
        ),
        ("Channel log\nslot,ue,gain_db\n0,a,-80\n4,a,-100\n", {"time_format": "0.5 ms"}),
        ("time,ue,path loss\nus,,dB\n0,a,80\n2000,a,100\n", {}),
        ("time,gain\n9,9\ntime_ms,ue,gain_db\n0,a,-80\n2,a,-100\n", {"skip_rows": 2}),
    ],
)
def test_the_common_table_rules_hold(tmp_path, text, settings):
    log = opened(tmp_path, text, **settings)
    assert (log.user_ids, log.sample_period_s) == (["a"], 0.002)
    np.testing.assert_allclose(np.ravel(list(log.amplitudes())), [1e-4, 1e-5], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,value\na,1\n", r"does not give its unit.*channel\.unit"),
        ("user,gain_db\na,95\n", "unit in doubt"),
        ("user,gain\na,-95\n", "user 'a' is -95"),
        ("user,gain\na,nan\n", "line 2: column 'gain' holds 'nan'"),
        ("user,gain,phase\na,1e-9,1\n", "phase_rad or phase_deg"),
        ("user,mast,gain\na,1,1e-9\na,2,1e-9\n", r"two rows for user 'a'.*channel\.columns\.rrh"),
        ("user,rrh,gain\na,1,1e-9\na,2,1e-9\nb,2,1e-9\n", "no row for user 'b', rrh '1'"),
        ("tti,user,gain\n0,a,1e-9\n10,a,1e-9\n", "from 0 to 10, not by 1"),
        ("1e-9,2e-9\n3e-9,4e-9\n", "not NPZ, NPY, MAT or HDF5"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text)


@pytest.mark.parametrize(
    "text", ["1.5,2\n3,4\n", "Fading trace\n\n# dB\n1,5;2\n3;4;\n", "1,5 2\r\n3\t4", "1.5, 2\n3, 4"]
)
def test_a_matrix_of_bare_numbers(tmp_path, text):
    log = opened(tmp_path, text, axes="tti,user", unit="amplitude")
    assert np.reshape(list(log.amplitudes()), (2, 2)).tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(("text", "message"), [("#DIV/0!,2\n3,4", "line 1: '#DIV/0!' is not"), ("1,2\n3", "line 2")])
def test_a_matrix_with_a_gap_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text, axes="tti,user", unit="amplitude")
