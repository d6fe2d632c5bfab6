"""One small input for each way in which site tables, RAN logs, tools' arrays and Parquet were once misread.

Each test runs on inputs that are written here, and again on the reference data's files of the same names.
"""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from emulator import InputError, load_mobility, load_scenario, run
from emulator.studies.coverage import measure_coverage
from emulator.world.build import build_world
from emulator.world.sites import plan_layout
from nodes.nr.curves import cqi_levels

HOLD = {"channel.fill": "hold"}
FULL = {"allocator.name": "proportional-fair", "users.traffic": "full-buffer", "run.warmup_ttis": 0}
TEXTS = {
    "wideband.csv": "time,user,path_loss_db\n0,a,80\n1,a,80\n",
    "two_carriers.csv": "cell,lon,lat,earfcn,azimuth\n"
    + "".join(f"{earfcn}/{az},10,50,{earfcn},{az}\n" for earfcn in (6300, 125) for az in (0, 120, 240)),
    "unread_titles.csv": "Longitude,Latitude,Antennaht,Azimuth (°),Mechanical Downtilt (°)\n"
    "10,50,12,0,2\n10,50,12,180,2\n10.007,50,15,270,4\n",
    "two_tilts.csv": "lon,lat,azimuth,m_tilt,e_tilt\n10,50,0,4,3\n10,50,180,6,2\n",
    "cells_no_header.csv": "LTE,1,1,1,1,0,10.0,50.0,9\nLTE,1,1,1,2,0,10.01,50.005,9\nLTE,1,1,2,3,0,11.2,50.4,9\n",
    "grid_and_degrees.csv": "easting,northing,lon,lat\n571667,5539110,10,50\n572168,5539117,10.007,50\n",
    "walk.csv": "time,lat,lon\n0,50.001,10.002\n100,50.001,10.005\n",
    "loss_zero_until_attached.csv": "time,pl\n0,0\n250,0\n500,90\n750,90\n1000,91\n",
    "wkt_points.txt": "7;2021-06-01 08:00:00.5+01;POINT(50.001 10.002)\n7;2021-06-01 08:00:15.5+01;POINT(50.002 10)\n",
    "place_in_one_cell.csv": "site;coordinates;operators\n1;50.0,10.0;A\n2;50.004,10.007;A,B\n3;50.008,10.002;A,B,C\n",
    "rsrp_same_second.csv": "Timestamp,CellID,RSRP\n2021.06.01_08.00.00,1,-98\n2021.06.01_08.00.00,1,-99\n"
    "2021.06.01_08.00.01,1,-97\n",
    "many_sites.csv": "lon,lat\n" + "".join(f"{10 + at % 10 / 100},{50 + at // 10 / 100}\n" for at in range(86)),
    "height_zero.csv": "lon,lat,height,azimuth\n10,50,25,120\n10.007,50,0,360\n",
    "one_value_a_tti.txt": "-100.5\n-101.2\n-103.0\n-99.8\n",
    "matrix.fad": "-1.5 -1.2 -0.9 -0.4 \n2.1 1.8 1.1 0.2 \n-7.0 -5.5 -4.1 -3.0 \n",
    "quoted_place.csv": "site,address,geo_point\n"
    + "".join(
        f"{at},{at} Long Street,\"{{'lon': {lon}, 'lat': {lat}}}\"\n"
        for at, (lon, lat) in enumerate([(10.0, 50.0), (10.007, 50.004), (10.002, 50.008)])
    ),
    "cqi_series.csv": "cqi\n7\n7\n9\n12\n12\n4\n",
}
ARRAYS = {
    "paths_nr.npz": {"a": np.full((1, 1, 1, 1, 2, 20), 1e-4 + 0j), "tau": [[[0, 1e-6]]]},
    "response_256.npz": {"gains": np.full((20, 1, 256, 1), 1e-8)},
    "response_624.npz": {"gains": np.full((20, 1, 624, 1), 1e-8)},
    "deepmimo_rays.npz": {"power": [[-100, np.nan]], "phase": [[0, np.nan]], "delay": [[0, np.nan]]},
    "snapshot_list.npz": {"coeff": np.full((5, 1, 1, 3), 1e-5 + 0j), "delay": np.tile([0, 5e-8, 1e-7], (5, 1, 1, 1))},
    "real_imag_pair.npz": {"a": np.full((2, 3, 1, 2, 1, 4, 5), 1e-5), "tau": np.tile(np.arange(4) * 5e-8, (3, 2, 1))},
}
TABLES = {
    "duration.parquet": pa.table({"time": pa.array(range(200), pa.duration("ms")), "bytes": [500] * 200}),
    "same_titles.parquet": pa.table([[7, 9], [0, 10], [1, 11], [2, 2], [100, 200]], ["v", "time", "x", "y", "v"]),
    "binary_ids.parquet": pa.table(
        {"id": pa.array([bytes(range(200, 216))] * 2, pa.binary(16)), "time": [0, 10], "x": [0, 10], "y": [5, 5]}
    ),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, text in TEXTS.items():
        (folder / name).write_text(text, "utf-8")
    for name, arrays in ARRAYS.items():
        np.savez(folder / name, **arrays)
    for name, table in TABLES.items():
        pq.write_table(table, folder / name)
    (folder / "gbk_titles.csv").write_text("经度,纬度\n10,50\n10.007,50\n", "gbk")
    np.save(folder / "deepmimo_h.npy", np.full((1, 1, 1, 64), 1e-5 / 8, np.complex64))
    return folder


@pytest.fixture(params=["written", "data"], autouse=True)
def inputs(request, monkeypatch):
    folder = request.getfixturevalue(request.param)
    monkeypatch.chdir(folder / "field2" if request.param == "data" else folder)


def channel(file, settings=None, scenario="ideal"):
    return build_world(load_scenario(scenario, {"channel.file": file, "run.warmup_ttis": 0} | (settings or {})))


def gains_db(world, ttis=20):
    return 20 * np.log10(np.abs([frame.amplitudes for frame in islice(world.frames(), ttis)]))


def uma(file, **keys):
    return load_scenario("uma", {f"cell.{key}": value for key, value in (keys | {"file": file}).items()})


def layout(file, **keys):
    return plan_layout(uma(file, **keys))[1]


def warnings(thing):
    return " ".join(note for note in thing.notes if note.startswith("Warning: "))


@pytest.mark.parametrize(
    ("file", "bandwidth_hz", "prbs", "rate_bps"),
    [
        ("paths_nr.npz", 5e6, 25, 18.4e6),
        ("wideband.csv", 5e6, 25, 18.4e6),
        ("response_256.npz", 10e6, 52, 37.9e6),
        ("response_624.npz", 10e6, 52, 37.9e6),
    ],
)
def test_a_strong_log_gives_the_carriers_peak_rate(file, bandwidth_hz, prbs, rate_bps):
    summary = run("nr", channel=file, ttis=20, settings=FULL | HOLD | {"cell.bandwidth_hz": bandwidth_hz}).summary
    assert (summary["subcarriers"], summary["delivered_bits"] / 0.02) == (prbs, pytest.approx(rate_bps, rel=0.005))


def test_the_first_prb_lies_at_its_own_frequency():
    assert gains_db(channel("paths_nr.npz", scenario="nr"))[0, 0, 0, 0] == pytest.approx(-85.07, abs=0.005)


def test_deepmimos_response_equals_its_rays_once_its_fft_size_is_given():
    with pytest.raises(InputError, match=r"--set channel\.fft_size=64 "):
        channel("deepmimo_h.npy", {"channel.axes": "deepmimo"})
    response = channel("deepmimo_h.npy", {"channel.axes": "deepmimo", "channel.fft_size": 64})
    np.testing.assert_allclose([gains_db(response), gains_db(channel("deepmimo_rays.npz"))], -100, atol=1e-4)


@pytest.mark.parametrize(
    ("file", "shape"), [("snapshot_list.npz", (5, 1, 64, 1)), ("real_imag_pair.npz", (5, 3, 64, 2))]
)
def test_quadriga_lib_and_sionna_rt_as_they_come(file, shape):
    world = channel(file, {"channel.variable": "a"} if "pair" in file else {})
    assert (gains_db(world).shape, warnings(world)) == (shape, "")


def test_two_carriers_are_questioned_and_one_can_be_kept():
    assert "--set cell.where.earfcn=6300 " in warnings(layout("two_carriers.csv"))
    one = measure_coverage(uma("two_carriers.csv", where={"earfcn": 6300}), 1000).summary
    assert (one["rrhs"], one["sir_db"][50]) == (3, pytest.approx(19.9, abs=0.05))
    assert "coincide" not in " ".join(one["notes"])


def test_heights_and_tilts_under_other_titles():
    read = layout("unread_titles.csv")
    assert (read.heights_m[read.site_of].tolist(), read.tilts_deg.tolist()) == ([12, 12, 15], [2, 2, 4])
    assert measure_coverage(uma("unread_titles.csv"), 1000).summary["coupling_gain_db"][50] == pytest.approx(
        -136.6, abs=0.05
    )
    assert layout("two_tilts.csv").tilts_deg.tolist() == [7, 8]


def test_degrees_do_not_pass_for_metres():
    with pytest.raises(InputError, match=r"cell\.coordinates=degrees"):
        layout("cells_no_header.csv", columns={"x": 7, "y": 8})
    sites = layout("cells_no_header.csv", columns={"x": 7, "y": 8}, coordinates="degrees").area.sites
    assert (len(sites), round(abs(sites[2] - sites[0]) / 1e3)) == (3, 97)


def test_sites_take_the_columns_that_share_the_traces_frame():
    unnamed, named = (
        build_world(load_scenario(uma("grid_and_degrees.csv", columns=columns), {"mobility.file": "walk.csv"}))
        for columns in ({}, {"longitude": "lon", "latitude": "lat"})
    )
    np.testing.assert_array_equal(unnamed.rrh_positions_m, named.rrh_positions_m)
    assert np.abs(unnamed.rrh_positions_m).max() < 300


def test_a_loss_of_0_means_not_attached():
    world = channel("loss_zero_until_attached.csv", HOLD | {"channel.columns.value": "pl", "channel.time_format": "ms"})
    np.testing.assert_allclose(gains_db(world), -90, atol=1e-4)
    assert "not attached" in warnings(world)


def test_a_point_in_one_cell():
    with pytest.raises(InputError, match=r"Column 3 may hold both coordinates.*position"):
        load_mobility("wkt_points.txt", columns={"id": 1, "time": 2, "latitude": 3, "longitude": 4})
    tracks = load_mobility("wkt_points.txt", columns={"id": 1, "time": 2, "position": 3}, coordinates="lat-lon")
    assert (tracks.ids, tracks.waypoints("7")[0].tolist()) == (["7"], [0, 15])
    assert tracks.longitude_latitude(*tracks.position("7", 0)) == pytest.approx((10.002, 50.001), abs=1e-8)


@pytest.mark.parametrize("file", ["place_in_one_cell.csv", "quoted_place.csv"])
def test_a_sites_place_in_one_cell(file):
    sites = plan_layout(uma(file))[0].cell.sites
    assert [(site.longitude_deg, site.latitude_deg) for site in sites] == [(10, 50), (10.007, 50.004), (10.002, 50.008)]


def test_a_table_with_no_place_is_not_split_at_spaces(tmp_path):
    (tmp_path / "sites.csv").write_text(Path("quoted_place.csv").read_text().replace("geo_point", "somewhere"))
    with pytest.raises(InputError, match="no column is recognised as x or y among 'site', 'address', 'somewhere'"):
        layout(tmp_path / "sites.csv")


def test_the_last_row_of_a_second_stands():
    settings = HOLD | {"channel.columns.value": "RSRP", "channel.unit": "db", "channel.offset_db": -18}
    np.testing.assert_allclose(gains_db(channel("rsrp_same_second.csv", settings)), -117, atol=1e-4)


def test_too_many_sites_can_be_cut_down():
    with pytest.raises(InputError, match=r"--set cell\.nearest_sites=19$"):
        layout("many_sites.csv")
    assert layout("many_sites.csv", nearest_sites=19).rrhs == 57


def test_a_height_of_0_is_blank():
    read = layout("height_zero.csv", height_m=7)
    assert (read.heights_m.tolist(), "'height' is 0 in 1 row" in warnings(read)) == ([25, 7], True)


def test_bare_numbers():
    column = gains_db(channel("one_value_a_tti.txt", HOLD | {"channel.columns.value": 1, "channel.unit": "db"}))
    np.testing.assert_allclose(column[:, 0, 0, 0], [-100.5, -101.2, -103, -99.8], atol=1e-4)
    settings = {"channel.axes": "subcarrier,tti", "channel.unit": "db", "channel.offset_db": -100}
    matrix = gains_db(channel("matrix.fad", settings))
    assert matrix.shape == (4, 1, 3, 1)
    np.testing.assert_allclose(matrix[0, 0, :, 0], [-101.5, -97.9, -107], atol=1e-4)


def test_garbled_titles_name_the_key_that_mends_them():
    columns = {"longitude": "经度", "latitude": "纬度"}
    with pytest.raises(InputError, match=re.escape("save it as UTF-8, or set cell.encoding")):
        layout("gbk_titles.csv", columns=columns)
    assert len(layout("gbk_titles.csv", columns=columns, encoding="GBK").area.sites) == 2


def test_a_duration_keeps_its_unit():
    world = build_world(load_scenario("walk", {"traffic.file": "duration.parquet", "users.count": 1, "run.ttis": 200}))
    assert sum(sum(frame.packets_bits[0]) for frame in world.frames()) == 800_000


@pytest.mark.parametrize(
    ("file", "x_m", "y_m"), [("same_titles.parquet", [1, 11], [2, 2]), ("binary_ids.parquet", [0, 10], [5, 5])]
)
def test_parquets_repeated_titles_and_binary_ids(file, x_m, y_m):
    tracks = load_mobility(file)
    (user,) = tracks.ids
    np.testing.assert_array_equal(tracks.waypoints(user), [[0, 10], x_m, y_m])


def test_each_cqi_gives_an_sinr_within_its_step():
    world = channel("cqi_series.csv", scenario="nr")
    noise_w = 4e-21 * 10**0.9 * 52 * 180e3
    sinr_db = gains_db(world)[:, 0, 0, 0] + 10 * np.log10(20 / noise_w)
    assert (np.searchsorted(cqi_levels(1)[0], sinr_db) - 1).tolist() == [7, 7, 9, 12, 12, 4]
    assert "taken as that at the full power of 20 W" in world.notes[0]
