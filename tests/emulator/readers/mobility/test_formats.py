"""The corners of each mobility format."""

import math
import re

import numpy as np
import pytest

from emulator.readers.mobility import load_mobility
from scenarios.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "trace").write_text(text, encoding)
        return load_mobility(tmp_path / "trace", **options)

    return load


def fcd(*steps):
    body = "".join(f'<timestep time="{time}">{users}</timestep>\n' for time, users in steps)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{body}</fcd-export>'


def car(x, y=0, kind="vehicle", more=""):
    return f'<{kind} id="Zoë" x="{x}" y="{y}" {more}/>'


def point(second, lon=13.0, lat=45.0):
    return f'<trkpt lat="{lat}" lon="{lon}"><time>2024-01-01T00:00:{second:02}Z</time></trkpt>'


def test_ns2_corners(load):
    tracks = load(
        """
        $ns_ at 5 "$node_(r#1) setdest 50 100 20" ;# before arrival, and out of order
        $ns_ at 0.0 "$node_(r#1) setdest 100 0 10"
        # $ns_ at 1 "$node_(r#1) setdest 9 9 9"
        $ns_ at 7 "$node_(r#1) setdest 999 999 0"
        $ns_ at 8 {$node_(r#1) setdest 50 40 3}
        $ns_ at 9 "$node_(r#1) set X_ -5"
        $ns_ at 9 "$node_(r#1) set Y_ -6"
        $ns_ at 9 "$god_ set-dist 0 1 2"
        $node_(r#1) set X_ 0
        $node_(r#1) set Y_ 0
        $node_(2) set X_ 3
        $node_(2) set Y_ 4
        """
    )
    assert tracks.ids == ["2", "r#1"]
    expected = {2: (20, 0), 5: (50, 0), 6: (50, 20), 7.5: (50, 40), 8.999: (50, 40), 9: (-5, -6), 99: (-5, -6)}
    for time_s, position in expected.items():
        assert tracks.position("r#1", time_s) == pytest.approx(position)
    assert (tracks.span_s("2"), tracks.position("2", 50)) == ((0, math.inf), (3, 4))


@pytest.mark.parametrize("seed", range(5))
def test_ns2_agrees_with_stepping_through_time(load, seed):
    random = np.random.default_rng(seed)
    commands = [(random.integers(40), *random.integers(0, 4, 2) * 10, random.choice([0, 1, 30])) for _ in range(30)]
    tracks = load("".join('$ns_ at {} "$node_(0) setdest {} {} {}"\n'.format(*each) for each in commands))
    assert (np.diff(tracks.waypoints("0")[0]) > 0).all()
    here = 0j
    goal = 0j
    speed = 0
    for tick in range(240):
        assert complex(*tracks.position("0", tick / 4)) == pytest.approx(here, abs=1e-9)
        for time_s, x, y, new_speed in commands:
            if time_s == tick / 4:
                goal = complex(x, y)
                speed = new_speed
        here = goal if abs(goal - here) <= speed / 4 else here + (goal - here) / abs(goal - here) * speed / 4


def test_bonnmotion_in_three_dimensions_and_standing_still(load):
    assert load("0 10 20 1.5 10 30 40 1.5\n").position("0", 5) == (20, 30)
    both = "0 1 1 1 2 2 2 3 3 3 4 4\n"
    assert [len(load(f"{marker}\n{both}").waypoints("0")[0]) for marker in ("#2D", "#3D")] == [4, 3]
    with pytest.raises(InputError, match="#2D or #3D"):
        load(both)
    tracks = load("0.0 5 5\n0 1 2 10 3 4\n")
    assert [tracks.span_s(user) for user in tracks.ids] == [(0, math.inf), (0, 10)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("change", [str, lambda text: "\n " + text.replace("vehicle id", "Vehicle ID")])
def test_fcd_users_appear_vanish_and_leave(load, encoding, change):
    steps = [(0, ""), (1, car(10)), (2, car(20)), (3, ""), (4, car(5, kind="person")), ("00:00:05", car(50))]
    tracks = load(change(fcd(*steps)), encoding)
    assert tracks.ids == ["Zoë", "person:Zoë"]
    assert (tracks.span_s("Zoë"), tracks.absences_s("Zoë").tolist()) == ((1, 5), [[2, 5]])
    assert [tracks.position("Zoë", time_s)[0] for time_s in (-9, 1.5, 99)] == [10, 15, 50]
    with pytest.raises(InputError, match="no user 'Zoe'"):
        tracks.position("Zoe", 1)
    with pytest.raises(InputError, match="in metres"):
        tracks.longitude_latitude(0, 0)


def test_fcd_written_every_other_step_has_no_absences(load):
    tracks = load(fcd(*((time, "" if time % 2 else car(10 * time)) for time in range(7))))
    assert tracks.absences_s("Zoë").shape == (0, 2)


def test_degrees_in_x_and_y_are_shown_by_speed_or_stated(load):
    def trace(more):
        return fcd((0, car(11, 0, more=more)), (10, car(11.001, 0, more=more)))

    for tracks in (load(trace('speed="11"')), load(trace(""), coordinates="degrees")):
        assert np.ptp(tracks.waypoints("Zoë")[1]) == pytest.approx(6_378_137 * math.radians(0.001))
    assert load(trace(""), coordinates="metres").position("Zoë", 0) == (11, 0)
    with pytest.raises(InputError, match=r"mobility\.coordinates=degrees"):
        load(trace(""))


def test_gpx_segments_names_and_the_date_line(load):
    first = f"<trkseg>{point(3, 179.9995, 0)}{point(4, -179.9995, 0)}</trkseg><trkseg>{point(9, 180, 0)}</trkseg>"
    second = f"<trk><name>run</name><trkseg>{point(1, 180, 0)}</trkseg></trk>"
    tracks = load(f"<gpx><trk><name>run</name>{first}</trk>{second}</gpx>")
    assert tracks.ids == ["run", "run (2)"]
    assert (tracks.span_s("run"), tracks.absences_s("run").tolist()) == ((2, 8), [[3, 8]])
    np.testing.assert_allclose(tracks.waypoints("run")[1], [-55.66, 55.66, 0], atol=0.01)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("id,time,x,y\n1,0,0,0\n2,1,5,5\n3,2,9,9\n", ["0"]),  # row numbers
        ("user,time,x,y\n1,0,0,0\n2,1,5,5\n", ["1", "2"]),
        ("id,time,x,y\na,0,0,0\nb,0,5,5\n", ["a", "b"]),
        ("bus,trip,time,x,y\nA,1,0,0,0\nA,1,1,5,5\nB,1,0,0,0\nB,2,1,5,5\n", ["A", "B"]),
        ("bus,trip,time,x,y\nA,1,0,0,0\nA,1,1,5,5\nA,2,7,0,0\n", ["1", "2"]),
        ("timestep_time;vehicle_id;vehicle_x;vehicle_y\n0.00;v0;5.10;1.6\n1.00;v0;9.10;1.6\n", ["v0"]),
    ],
)
def test_which_column_tells_users_apart(load, text, ids):
    assert load(text).ids == ids


def test_rows_before_the_first_fix_are_left_out(load):
    assert load("t,lat,lon\n0,0,0\n1,45,13\n2,45.001,13\n").span_s("0") == (1, 2)


@pytest.mark.parametrize(
    "text",
    [
        "1 0 10 50 1.2 0.1\n1 1 11 51 1.2 0.1\n1 2 12 52 1.2 0.1\n",  # id time x y vx vy
        "0 0 10 50 1.2 0.1\n0 1 11 51 1.2 0.2\n0 2 12 52 1.3 0.1\n",
        "0 1 10 50\n0 2 80 60\n0 3 20 20\n",  # one moment
        "0 9 0 5 0 5\n0 1 10 50\n0 2 80 60\n1 1 11 50\n",  # bounds that the rows do not keep to
    ],
)
def test_bare_tables_are_not_taken_for_bonnmotion(load, text):
    with pytest.raises(InputError, match=r"mobility\.columns\.time"):
        load(text)


def test_people_who_come_late_in_bonnmotions_format_also_leave(load):
    text = "0.4 0 0 5 4 0 9 8 0\n2 0 1 6 4 1\n"
    assert [load(text, **options).span_s("1") for options in ({}, {"after_last": "stay"})] == [(2, 6), (2, 9)]


def test_the_fourth_number_of_a_disaster_area_is_no_speed(load):
    tracks = load(
        '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 0.0 "$node_(0) setdest 30.0 0.0 1.5 2.0"\n'
        'set RoutingAgent [$node_(0) agent 255]\n$ns_ at 0.0 "$RoutingAgent deactivate"\n'
    )
    assert tracks.position("0", 10) == (15, 0)


def test_ns3_nodes_keep_their_velocity_and_can_be_moved_at_once(load):
    line = "now=+{} node={} pos={}:0.000:1.5 vel={}:0.000:0.000\n".format
    tracks = load(line("0ns", 7, 0, 0) + line("0ns", 7, 1, 2) + line("0.0ns", 8, 5, 0) + line("4s", 8, 900, 0))
    assert [tracks.position(*where)[0] for where in (("7", 3), ("7", 9), ("8", 3.9), ("8", 4))] == [7, 9, 5, 900]
    assert "Warning" not in tracks.description


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("a,0,0,0\na,1,1,0\na,2,5000,0\n", r"4,999 m in 1 s .*mobility\.max_speed_kmh"),
        ("a,0,0,0\na,1,140,0\na,2,280,0\n", r"504 km/h.*mobility\.length_unit"),
        ("a,0,0,0\na,1000,1.4,0\na,2000,2.8,0\n", r"hardly ever .*mobility\.time_format"),
        ("a,0,0,0\nb,0,5e6,0\n", "span 5,000 km"),
        ("a,0,0,0\na,0,2,0\na,1,4,0\na,1,6,0\n", "coarse clock"),
    ],
)
def test_unlikely_movement_is_questioned(load, rows, doubt):
    assert re.search(f"Warning: .*{doubt}", load("id,time,x,y\n" + rows).description)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2 -3"', "line 2: .*below 0"),
        ("$node_(0) set X_ [exec date]\n", "line 1: .*plain numbers"),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2 3', "line 2"),
        ("0 1 2 5 3 4\n0 1 2 5 3\n", "line 2: its 5 numbers"),
        ("9 1 2 5 3 4\n", "time runs back from 9 to 5"),
        ("0 1 2\n0 1 two\n", "line 2: 'two' is not a number"),
        ("0 1 2\n1 3 4\n", r"table without titles.*mobility\.columns"),
        (fcd((0, "")), "holds no position"),
        (fcd((0, car(1)))[:-9], "ends early"),
        (fcd((0, car("a&b"))), "line 3: .*malformed"),
        (fcd((0, car("east"))), "line 3: <vehicle> has 'x=east"),
        (fcd((0, car("nan"))), "is nan"),
        (fcd((0, '<vehicle id="a"/>')), "has no 'x'"),
        ("<routes/>", "root is 'routes'"),
        ('{"type": "FeatureCollection"}', "is JSON"),
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "no track point has a <time>"),
        (f"<gpx><trk><trkseg>{point(1, lat=95)}</trkseg></trk></gpx>", "latitude .* is 95"),
        (f"<gpx><trk><trkseg>{point(99)}</trkseg></trk></gpx>", "<time> is '2024"),
        ("who,time,x,y\na,0,0,0\nb,0,500,0\na,1,1,0\nb,1,501,0\n", r"two places .*mobility\.columns\.id"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
