"""Small invented files, each written as some tool or public data set writes its own."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from emulator import InputError, load_mobility, load_scenario, run
from emulator.world.build import build_world

FIELD = Path(__file__).parent / "field"
HOLD = {"channel.fill": "hold"}
TIME_ID_X_Y = {"columns": {"time": 1, "id": 2, "x": 3, "y": 4}}


def world(section, file, settings=None, scenario="walk"):
    return build_world(load_scenario(scenario, {f"{section}.file": FIELD / file, "run.ttis": 20, **(settings or {})}))


def amplitudes(world):
    return np.array([frame.amplitudes for frame in world.frames()])


def gains_db(world):
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(amplitudes(world)))


def offered_bits(world):
    return np.sum([list(map(sum, frame.packets_bits)) for frame in world.frames()], axis=0).tolist()


def warnings(world):
    return " ".join(note for note in world.notes if note.startswith("Warning: "))


ALONG = 1.5 * 10 / np.hypot(19, 29)  # of the way from (1, 1) to (20, 30), after 10 s


@pytest.mark.parametrize(
    ("file", "options", "ids", "user", "time_s", "position_m"),
    [
        ("table6.txt", TIME_ID_X_Y, ["1", "2"], "1", 1, (11, 50)),
        ("one_header8.txt", {}, ["1", "2"], "1", 10, (20, 15)),
        ("one_header8.txt", TIME_ID_X_Y, ["1", "2"], "1", 10, (20, 15)),
        ("geo_in_metres.fcd.xml", {}, ["a"], "a", 1, (22, -1.6)),
        ("resting.movements", {}, ["0", "1"], "1", 99, (60, 90)),
        ("no_break_space.csv", {}, ["bus one"], "bus one", 15, (150, 0)),
        ("frames.csv", {"time_format": 0.04}, ["1"], "1", 0.6, (0.75, 1)),
        ("feet.csv", {"length_unit": "ft"}, ["1"], "1", 1_700_000_001, (3.048, 60.96)),
        ("sumo_empty_step.csv", {}, ["v0"], "v0", 1.5, (15, 5)),
        ("sumo_persons.csv", {}, ["v0", "p0"], "p0", 0.5, (40.5, 9)),
        ("ns3.mob", {}, ["0"], "0", 1, (2, 2)),
        ("three_d.ns", {}, ["0"], "0", 10, (1 + 19 * ALONG, 1 + 29 * ALONG)),
        ("puts.ns", {}, ["0"], "0", 11, (1 + 19 * ALONG, 1 + 29 * ALONG)),
        ("units_row.csv", {}, ["bus"], "bus", 5, (50, 0)),
    ],
)
def test_positions(file, options, ids, user, time_s, position_m):
    tracks = load_mobility(FIELD / file, **options)
    assert (tracks.ids, tracks.position(user, time_s)) == (ids, pytest.approx(position_m))
    assert "Warning" not in tracks.description


@pytest.mark.parametrize(
    ("file", "options", "ids", "positions", "duration_s", "extent_m"),
    [
        ("uid.csv", {}, ["a", "b"], 3, 20, (0, 22.1)),
        ("latlon_as_xy.csv", {"coordinates": "degrees"}, ["0"], 3, 120, (907, 1109.5)),
        ("frames.csv", {"time_format": "0.04"}, ["1"], 3, 0.8, (1, 2)),
        ("feet.csv", {"length_unit": "ft"}, ["1"], 2, 1, (0, 30.48)),
        ("no_header.csv", {"columns": {"id": 1, "time": 2, "longitude": 3, "latitude": 4}}, ["7"], 2, 60, (109.6, 0)),
        ("coarse_clock.csv", {}, ["0"], 6, 6, (120.6, 0)),
        ("preamble.plt", {}, ["0"], 2, 10, (0, 110.6)),
    ],
)
def test_the_first_users_track(file, options, ids, positions, duration_s, extent_m):
    tracks = load_mobility(FIELD / file, **options)
    times_s, *path_m = tracks.waypoints(ids[0])
    assert (tracks.ids, len(times_s), np.ptp(times_s)) == (ids, positions, duration_s)
    assert np.ptp(path_m, axis=1) == pytest.approx(extent_m, rel=1e-3, abs=0.05)
    assert "Warning" not in tracks.description


def test_sumos_titles_in_another_spelling(tmp_path):
    (tmp_path / "trace.csv").write_text((FIELD / "sumo_persons.csv").read_text().replace("person_", "Person "))
    assert load_mobility(tmp_path / "trace.csv").ids == ["v0", "p0"]


def test_a_resting_node_stays_unless_told_to_leave():
    staying, leaving = (load_mobility(FIELD / "resting.movements", after_last=word) for word in (None, "leave"))
    assert (staying.span_s("1"), leaving.span_s("1")) == ((0, 100), (0, 30))
    assert re.search(r"stay there until the trace ends.*mobility\.after_last=leave", staying.description)


def test_impossible_speeds_are_questioned_whatever_the_ids_are_called(tmp_path):
    (tmp_path / "trace.csv").write_text((FIELD / "uid.csv").read_text().replace("uid", "wer"))
    with pytest.raises(InputError, match=r"4,\d\d\d m in 1 s .*--set mobility\.columns\.id=wer "):
        load_mobility(tmp_path / "trace.csv")


@pytest.mark.parametrize(
    ("section", "file", "message"),
    [
        ("mobility", "table6.txt", r"mobility\.columns"),
        ("mobility", "table8.txt", r"^(?!.*BonnMotion).*mobility\.columns"),
        ("mobility", "lat_lon_flag_time.txt", r"^(?!.*add a header).*mobility\.columns"),
        ("mobility", "latlon_as_xy.csv", r"mobility\.coordinates=degrees"),
        ("mobility", "frames.csv", r"mobility\.time_format"),
        ("channel", "seven_axes.npy", r"^(?!.*axes=\w+,).*Sionna.*--set channel\.axes=sionna$"),
        ("channel", "snapshot.npy", r"^(?!.*--set).*channel\.axes"),
        ("channel", "serving_only.csv", r"channel\.missing=no-path"),
        ("channel", "rsrp.csv", r"'rsrp' does not give its unit.*channel\.unit=gain"),
        ("channel", "rays.json", "is JSON"),
        ("traffic", "rays.json", "is JSON"),
        ("channel", "unix_uneven.csv", r"from 1700000000\.003 to 1700000000\.0048 s"),
    ],
)
def test_refusals_name_the_cause(section, file, message):
    with pytest.raises(InputError, match=message):
        world(section, file)


def test_a_format_in_quotes_is_accepted(tmp_path):
    (tmp_path / "cell.toml").write_text('format = "1"\n')
    assert load_scenario(tmp_path / "cell.toml").format == 1


def test_traffic_in_milliseconds():
    settings = {"traffic.columns.bytes": "size", "users.count": 1}
    in_seconds = world("traffic", "traffic_ms.txt", settings)
    assert offered_bits(in_seconds) == [4000]
    assert "traffic.time_format" in in_seconds.notes[-1]
    assert offered_bits(world("traffic", "traffic_ms.txt", settings | {"traffic.time_format": "ms"})) == [12_000]


def test_users_take_the_ids_of_a_traffic_log():
    users = run(ttis=20, settings={"traffic.file": FIELD / "traffic_ids.csv", "users.count": 3}).per_user
    assert (users["id"].tolist(), users["offered_bits"].tolist()) == (["1", "2", "3"], [800, 1600, 2400])


def test_one_flow_needs_no_user_column():
    assert offered_bits(world("traffic", "traffic_one_flow.csv", {"users.count": 2, "run.ttis": 21})) == [16_800, 0]


def test_imsis_and_rntis_are_not_the_same_numbers():
    both = world("channel", "by_imsi.csv", HOLD | {"traffic.file": FIELD / "by_rnti.csv"})
    assert re.search("RNTI.*IMSI.*different numberings", warnings(both))


@pytest.mark.parametrize(
    ("file", "settings"),
    [("raw_csi.npy", {"channel.axes": "tti,subcarrier"}), ("negative_loss.csv", HOLD | {"channel.unit": "loss-db"})],
)
def test_gains_above_0_db_are_questioned_and_can_be_offset(file, settings):
    plain, offset = (world("channel", file, settings | {"channel.offset_db": db}) for db in (0, -150))
    assert re.search(r"median gain of \+[58]0.*unit.*channel\.offset_db", warnings(plain))
    np.testing.assert_allclose(gains_db(offset), gains_db(plain) - 150, atol=1e-4)
    assert not warnings(offset)


def test_a_snapshot_is_held():
    settings = {"channel.axes": "user,subcarrier,rrh"}
    held = amplitudes(world("channel", "snapshot.npy", settings | HOLD))
    np.testing.assert_array_equal(held, [np.load(FIELD / "snapshot.npy")] * 20)
    assert any("one TTI" in note and "fill=hold" in note for note in world("channel", "snapshot.npy", settings).notes)


def test_sionnas_layout_with_a_choice_of_antenna():
    settings = {"channel.axes": "sionna", "channel.pick.rx_antenna": 2, "channel.pick.tx_antenna": 1}
    read = amplitudes(world("channel", "seven_axes.npy", settings))
    np.testing.assert_array_equal(read[:, 0, :, 0], np.load(FIELD / "seven_axes.npy")[0, 0, 2, 0, 1])


def test_quadrigas_paths_become_subcarriers():
    stored = loadmat(FIELD / "paths.mat")
    offsets_hz = (np.arange(64) - 31.5) * 10e6 / 64
    expected = np.einsum(
        "urpt,ptf->tufr", stored["coeff"], np.exp(-2j * np.pi * stored["delay"][..., None] * offsets_hz)
    )
    assert expected.shape == (20, 1, 64, 2)
    np.testing.assert_allclose(amplitudes(world("channel", "paths.mat")), expected, atol=1e-10)


def test_uneven_times_keep_their_clock():
    user_1_db = gains_db(world("channel", "uneven.csv", HOLD, "ideal"))[:, 0, 0, 0]
    np.testing.assert_allclose(user_1_db, [-80, *[-81] * 10, -100, -101], atol=1e-4)


def test_octave_and_char_matrix_axes():
    with h5py.File(FIELD / "octave.h5") as file:
        stored = file["h/value"][()].T
    octave = amplitudes(world("channel", "octave.h5", {"channel.axes": "tti,user,subcarrier,rrh"}))
    assert octave.shape == (5, 3, 8, 2)
    np.testing.assert_allclose(octave, stored["real"] + 1j * stored["imag"], rtol=1e-6)
    labelled = amplitudes(world("channel", "axes_as_char_matrix.mat"))
    np.testing.assert_allclose(labelled, loadmat(FIELD / "axes_as_char_matrix.mat")["h"], rtol=1e-6)


def test_links_that_are_not_heard_have_no_path():
    read_db = gains_db(world("channel", "serving_only.csv", HOLD | {"channel.missing": "no-path"}))
    np.testing.assert_allclose(read_db[1, :, 0], [[-81, -np.inf], [-np.inf, -91]], atol=1e-4)


def test_one_ues_metrics_in_milliseconds():
    settings = HOLD | {"channel.columns.value": "pl", "channel.time_format": "ms", "run.ttis": 251}
    read_db = gains_db(world("channel", "one_ue_metrics.csv", settings))
    np.testing.assert_allclose(read_db[249:, :, 0, 0], [[-70], [-71]], atol=1e-4)
