import re

import numpy as np
import pytest

from emulator import load_mobility
from emulator.readers.sites import read_sites
from scenarios.errors import InputError
from scenarios.loader import load_scenario

ROWS = [
    {"x_m": 0.5, "y_m": 100, "height_m": 30.48, "sectors": 0},
    {"x_m": 1200, "y_m": -40, "height_m": 15.24, "azimuth_deg": 120, "tilt_deg": 6.5},
]


def read(tmp_path, text, encoding="utf-8", **settings):
    (tmp_path / "sites.csv").write_text(text, encoding=encoding)
    settings = {f"cell.{key}": value for key, value in (settings | {"file": tmp_path / "sites.csv"}).items()}
    return read_sites(load_scenario("ideal", settings).cell)[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y,height,azimuth,tilt\n0.5,100,30.48,,\n1200,-40,15.24,120,6.5\n",
        "Masts, 2024\n\nSite;Sector;X [km];Y;Antenna height (ft);Azimuth (°);Downtilt\n"
        "A;1;0,0005;100;100;Omni;-\n\nB;2;1,2;-40;50;120°;6,5\n",
        "easting\tnorthing\theight\tbearing\ttilt\nm\tm\tft\tdeg\tdeg\n0.5\t100\t100\tN/A\t\n1200\t-40\t50\t120\t6.5\n",
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == list(map(pytest.approx, ROWS))


def test_stated_columns_units_and_antennas(tmp_path):
    assert read(tmp_path, "4,2,3\n", columns={"x": 2, "y": 1, "sectors": 3}, length_unit="km") == [
        {"x_m": 2000, "y_m": 4000, "sectors": 3}
    ]
    assert read(tmp_path, "x,y,az,antenna\n8.4,49.1,0,Omnidirectional\n", coordinates="degrees") == [
        {"longitude_deg": 8.4, "latitude_deg": 49.1, "azimuth_deg": 0, "sectors": 0}
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,tilt\n0,0,3\n9,9,102\n", "line 3: column 'tilt' holds '102'; tilt_deg must be from -89 to 89"),
        ("lat,lon\n120,40\n", "latitude_deg must be from -90 to 90"),
        ("x,y,elements\n0,0,2.5\n", "a whole number"),
        ("x,y\n0,0\n5,\n", "line 3"),
        ("x,y\n8.41,49.1\n8.42,49.2\n", "--set cell.coordinates=degrees"),
        ("name,height\na,3\n", "cell.columns."),
        ("x,y\n" + "1,2\n" * 257, "more than 256 rows"),
    ],
)
def test_a_bad_table_is_refused_with_the_place_and_the_remedy(tmp_path, text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read(tmp_path, text)


def notes(tmp_path, text):
    (tmp_path / "sites.csv").write_text(text, "utf-8")
    return " ".join(read_sites(load_scenario("ideal", {"cell.file": tmp_path / "sites.csv"}).cell)[1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "x,y,az,hauteur,id\n0,0,0,30,a\n",
            "the height or the tilt, so [cell] does (columns not used: 'hauteur', 'id')",
        ),
        ("x,y,tilt,mech_tilt\n0,0,3,2\n", "'tilt' is taken as the whole tilt, without 'mech_tilt'"),
        ("x,y,height\n0,0,412\n500,0,440\n", "mostly 426 m above the ground"),
        ("lon,lat\n10,50\n0,0\n,\n", "left out 1 row without a place"),
        ("lon,lat\n10,50\n50,10\n", "the sites span"),
        ("x,y\n2.3522,48.8566\n13.405,52.52\n", "could be degrees"),
        ("x,y\n120.5,30.5\n120.5,30.5\n500,0\n", "sectors coincide in 1 row"),
        ("x,y,radio\n0,0,GSM\n500,0,LTE\n900,0,LTE\n", "--set cell.where.radio=LTE "),
        ("id,x,y,az,f\n1,0,0,0,a\n2,1,0,358,b\n3,0,0,120,b\n4,0,0,120,a\n5,0,0,240,b\n", "--set cell.where.f=b "),
    ],
)
def test_what_is_doubtful_is_said(tmp_path, text, words):
    assert words in notes(tmp_path, text)


def test_the_nearest_sites_are_those_of_a_plain_search(tmp_path):
    sites_m = np.random.default_rng(0).uniform(-2e4, 2e4, (3000, 2)).round()
    text = "x,y,az\n" + "".join(f"{x + az / 100},{y},{az}\n" for az in (0, 120, 240) for x, y in sites_m)
    (tmp_path / "sites.csv").write_text(text)
    (tmp_path / "drive.csv").write_text("time,x,y\n0,-9000,700\n900,5000,700\n")
    cell = load_scenario("ideal", {"cell.file": tmp_path / "sites.csv", "cell.nearest_sites": 12}).cell
    to_middle_m = np.hypot(*(sites_m - (sites_m.min(axis=0) + sites_m.max(axis=0)) / 2).T)
    to_road_m = np.hypot(sites_m[:, 0] - sites_m[:, 0].clip(-9000, 5000), sites_m[:, 1] - 700)
    for tracks, distances_m in ((None, to_middle_m), (load_mobility(tmp_path / "drive.csv"), to_road_m)):
        rows = read_sites(cell, tracks)[0]
        assert len(rows) == 36
        assert [[row["x_m"], row["y_m"]] for row in rows[:12]] == sites_m[np.sort(distances_m.argsort()[:12])].tolist()
