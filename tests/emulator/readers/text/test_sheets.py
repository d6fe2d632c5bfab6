"""Excel and GeoJSON, `where` and places in one cell: each against the same table as plain CSV."""

import gzip
import json
import re
from datetime import datetime

import numpy as np
import openpyxl
import pyarrow.csv
import pyarrow.parquet
import pytest
from pyproj import Transformer

from emulator import InputError, load_mobility, load_scenario
from emulator.readers.channels import open_channel
from emulator.readers.sites import read_sites
from emulator.readers.text.coordinates import angle_deg, pair_in
from emulator.readers.traffic import load_traffic

TITLES = ["time", "user", "lon", "lat", "gain_db", "bytes", "Band (MHz)"]
ROWS = [[at // 2, "ab"[at % 2], 10.125 + at / 1e4, 50.25, -90.5 - at, 100 + at, 800] for at in range(6)]
OTHERS = [[0, "c", 3.5, 4.5, -1.5, 7, 2100], [1, "c", 3.5, 4.5, -1.5, -7, 2100]]


def as_csv(path, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [TITLES, *rows]))


def as_parquet(path, rows):
    as_csv(path, rows)
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path)


def as_excel(path, rows, merged=()):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("LTE")
    for row in [["Location of cells, 2024"], [], TITLES, *rows]:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(path)


def as_geojson(path, rows, **members):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [*row[2:4], 30]},
            "properties": dict(zip(TITLES, row, strict=True)) | {"lat": "?", "lon": None, "x": 1, "y": 2},
        }
        for row in rows
    ]
    path.write_bytes(gzip.compress(json.dumps({"type": "FeatureCollection", "features": features} | members).encode()))


def scenario_of(section, path, keys):
    return load_scenario("ideal", {f"{section}.{key}": value for key, value in (keys | {"file": path}).items()})


def sites(path, **keys):
    return read_sites(scenario_of("cell", path, keys).cell)[0]


def everything(path, **keys):
    tracks = load_mobility(path, **keys)
    traffic = load_traffic(scenario_of("traffic", path, keys).traffic)
    log = open_channel(scenario_of("channel", path, keys).channel)
    return (
        {name: np.array(tracks.waypoints(name)).tolist() for name in tracks.ids},
        (traffic.users, traffic.times_s.tolist(), traffic.bits.tolist()),
        (log.user_ids, np.array(list(log.amplitudes())).tolist()),
        sites(path, **keys),
    )


@pytest.mark.parametrize("write", [as_csv, as_parquet, as_excel, as_geojson])
@pytest.mark.parametrize("where", [{"band mhz": 800.0}, {"USER": ["A", "b"]}])
def test_every_reader_keeps_the_same_rows_of_every_format(tmp_path, write, where):
    as_csv(tmp_path / "plain", ROWS)
    write(tmp_path / "mixed", [OTHERS[0], *ROWS[:3], OTHERS[1], *ROWS[3:]])
    assert everything(tmp_path / "mixed", where=where) == everything(tmp_path / "plain")


def test_where_takes_any_spelling_of_a_number(tmp_path):
    spellings = ["1800", "1800.0", "1.800", "1 800", "1,8E3", "01800", "180", "18.00", "L1800", ""]
    (tmp_path / "t.csv").write_text("x;y;band\n" + "".join(f"{99 * at};0;{s}\n" for at, s in enumerate(spellings)))
    assert [row["x_m"] / 99 for row in sites(tmp_path / "t.csv", where={"band": 1800})] == list(range(6))


def test_a_word_in_an_untitled_row_does_not_make_it_a_header(tmp_path):
    (tmp_path / "t.csv").write_text("0,gps,1,2\n9,gps,5,6\n")
    assert load_mobility(tmp_path / "t.csv", columns={"time": 1, "x": 3, "y": 4}).span_s("0") == (0, 9)


def test_where_holds_throughout_a_long_table(tmp_path):
    rows = "".join(f"{at},{at % 3},{at},0\n" for at in range(60_000))
    (tmp_path / "t.csv").write_text(f"time,kind,x,y\n{rows}")
    assert load_mobility(tmp_path / "t.csv", where={2: 1}).waypoints("0")[1].tolist() == list(range(1, 60_000, 3))


@pytest.mark.parametrize(
    ("write", "rows", "keys", "words"),
    [
        (as_csv, ROWS, {"where": {"bnd": 1}}, "no column 'bnd' among 'time'"),
        (as_csv, ROWS + OTHERS, {"where": {"bandmhz": 900}}, "'Band (MHz)' holds '800', '2100'"),
        (as_csv, ROWS, {"encoding": "base64"}, "cell.encoding is 'base64'; it must be a code page"),
        (as_excel, ROWS, {"sheet": "NR"}, "no sheet 'NR' among 'Sheet', 'LTE'"),
        (as_excel, ROWS, {"sheet": 1}, "The other sheets are 'LTE'; cell.sheet chooses one"),
        (as_excel, [*ROWS, [0, "a", 10, 95]], {}, "sheet 'LTE', row 10: column 'lat' holds '95'"),
        (as_geojson, [ROWS[0], [0, "a", 10, 95, 0, 0, 0]], {}, "feature 2: column 'latitude' holds '95'"),
    ],
)
def test_refusals(tmp_path, write, rows, keys, words):
    write(tmp_path / "table", rows)
    with pytest.raises(InputError, match=re.escape(words)):
        sites(tmp_path / "table", **keys)


@pytest.mark.parametrize("write", [as_excel, as_geojson])
def test_a_damaged_file_is_read_or_refused_without_a_crash(tmp_path, write):
    write(path := tmp_path / "table", ROWS)
    whole = path.read_bytes() if write is as_excel else gzip.decompress(path.read_bytes())
    random = np.random.default_rng(0)
    refusals = 0
    for at in random.integers(len(whole), size=40):
        path.write_bytes(whole[:at] + bytes([random.integers(256)]) + whole[at + 1 :])
        try:
            sites(path)
        except InputError:
            refusals += 1
    assert refusals > 10


def test_excels_merged_cells_dates_and_numbers_beside_text(tmp_path):
    rows = [[datetime(2024, 3, 4, 9, 0, 5 * at), "a", 10.125, "50,2500"] for at in range(3)]
    as_excel(tmp_path / "t.xlsx", rows, merged=["C4:C6", "A1:D1"])
    assert sites(tmp_path / "t.xlsx") == [{"longitude_deg": 10.125, "latitude_deg": 50.25}] * 3
    assert load_mobility(tmp_path / "t.xlsx").waypoints("a")[0].tolist() == [0, 5, 10]


def test_geojson_in_another_reference_system(tmp_path):
    point = Transformer.from_crs(4326, 25832, always_xy=True).transform(10.125, 50.25)
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    as_geojson(tmp_path / "t.json", [[0, "a", *point, 0, 0, 0]], crs=crs)
    assert sites(tmp_path / "t.json") == [pytest.approx({"longitude_deg": 10.125, "latitude_deg": 50.25}, abs=1e-8)]


@pytest.mark.parametrize("text", ["8°28'12\"W", "W 8 28.2", "8W28'12''", "-8:28:12", "8,47° W", "008-28-12.0W"])
def test_degrees_minutes_and_seconds(text):
    assert angle_deg(text) == pytest.approx(-8.47)


@pytest.mark.parametrize("text", ["8°75'", "8.5 30", "N 8 W", "12 Long Street", "082812W", "8.47-"])
def test_other_text_is_no_angle(text):
    assert angle_deg(text) is None


@pytest.mark.parametrize(
    "text",
    [
        "51.9, -8.47",
        "(51.9 -8.47)",
        "51,9; -8,47",
        "51,9 -8,47",
        "51.9,-8.47,30",
        "SRID=4326;POINT Z (-8.47 51.9 30)",
        "[-8.47, 51.9]",
        '{"longitude": -8.47, "latitude": 51.9}',
        "51°54'N 8°28'12\"W",
        "W8.47, N51.9",
    ],
)
def test_a_pair_in_its_usual_order(text):
    pair = pair_in(text)
    assert (pair[:2] if pair.order == "lat-lon" else pair[1::-1]) == pytest.approx((51.9, -8.47))
