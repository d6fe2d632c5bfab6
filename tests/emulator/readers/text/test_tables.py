"""One table, saved and typed in many ways, read through the mobility reader."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest

from emulator.readers.mobility import load_mobility
from scenarios.errors import InputError

CLEAN = "id,time,x,y\nZoë,0,1200.25,-40.5\nb,0,7,8\nZoë,1.5,1210.75,-41\n"
SAME = {
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-16 in gzip": gzip.compress(CLEAN.encode("utf-16")),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "titles": "Drive test, 5 May\n\n" + CLEAN.replace("id,time,x,y", "UE ID,Time (s),X [m],pos_y"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n# a remark\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "joined files": CLEAN.replace("\nb,", "\n\ufeffid,time,x,y\nb,"),
    "totals": CLEAN + "Total,1.5,2418,-73.5\n",
    "thousands": CLEAN.replace("1200.25", '"1,200.25"').replace("1210", "1 210"),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("12", "1.2"),
    "typography": CLEAN.replace("-", "\u2212").replace("Zoë,1", "Zoe\u0308\u200b,1"),
    "units": "user,time_ms,x_km,y_m\nZoë,1500,1.21075,-41\nb,0,0.007,8\nZoë,0,1.20025,-40.5",
    "row of units": "id,time,x,y\n-,[ms],km,m\nZoë,1500,1.21075,-41\nb,0,0.007,8\nZoë,0,1.20025,-40.5",
    "row of no units": CLEAN.replace("y\n", "y\n-,-,[-],[-]\n"),
    "lost fix": CLEAN + "b,1,-,n/a\n",
}
REFUSED = {
    "": "is empty",
    "id,time,x,y\n": "header but no rows",
    "Dear reader,\nhello\n": "not SUMO FCD, ns-2, ns-3, BonnMotion or GPX",
    "time,lat,where\n0,1,2\n": r"--set mobility\.columns\.longitude=where",
    "time,x,x,y\n0,1,2,3\n": "two columns are called 'x'",
    "time,x,y\n0,1,2\n1,3,5,4,5\n": "line 3: '1,3,5,4,5' has 5 cells, the header 3",
    "time,x,y\n0,1,2\n1,3": "line 3: '1,3' has 2 cells",
    'time,x,y,note\n0,1,2,"open\n1,3,4,\n': "line 2: .* not closed",
    'time;x;y\n0;1,5;2\n1;"3,5\n4,5";4\n2;5,5;6\n': "column 'x' holds '3,5",
    "time,x,y\n0,1,2\n1,3 m,4\n": "line 3: column 'x' holds '3 m'",
    "time,x,y\n0,1,2\n1,1_0,4\n": "line 3: column 'x' holds '1_0'",
    "time,x,y\n0,inf,2\n": "x of user '0' at 0 s is inf",
    "time,x,y\n0,1,2\ninf,1,2\n": "runs from 0 to inf",
    'time,x,y\n0,"1,200",2\n': "decimals or thousands",
    "time;x;y\n0;950;2\n1;1.200;2\n": "line 3: .*may mark thousands",
    "time;x;y\n0;1,5;2\n1;2.5;2\n": "use one throughout",
    "id,time,x,y\na,0,1,2\n,1,5,6\n": "line 3: column 'id' holds ''",
    "time,x,y\n04/03/2024 23:00,1,2\n05/03/2024 01:00,5,6\n": "either way.*mobility.time_format",
    "time,x,y\n13/03/2024 23:00,1,2\n03/14/2024 01:00,5,6\n": "change places",
    "time,x,y\n2024-02-30 10:00:00,1,2\n": "line 2: .*not a time",
    "time,x,y\n57:02.5,1,2\n": "not a time",
    "time,x,y\n23:59:59,1,2\n00:00:01,5,6\n": "pass midnight",
    "time,x,y\n2024-03-01T10:00:00Z,1,2\n2024-03-01 11:00:05,5,6\n": "line 3: .*time zone",
    "time,x,y\n45355.5,1,2\n45355.6,5,6\n": "time_format=s or .*time_format=days",
    "PK\x03\x04": "save the sheet as CSV",
}


def load(tmp_path, content, **options):
    path = tmp_path / "walk.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_mobility(path, **options)


def assert_clean(tracks):
    assert tracks.ids == ["Zoë", "b"]
    np.testing.assert_allclose(tracks.waypoints("Zoë"), [[0, 1.5], [1200.25, 1210.75], [-40.5, -41]])
    np.testing.assert_allclose(tracks.waypoints("b"), [[0], [7], [8]])


@pytest.mark.parametrize("name", SAME)
def test_a_resaved_table_gives_the_same_tracks(tmp_path, name):
    assert_clean(load(tmp_path, SAME[name]))


@pytest.mark.parametrize("text", REFUSED)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text):
    with pytest.raises(InputError, match=REFUSED[text]) as refusal:
        load(tmp_path, text)
    assert "walk.csv" in str(refusal.value)


def test_columns_can_be_stated_by_title_or_number(tmp_path):
    rows = CLEAN.partition("\n")[2]
    assert_clean(load(tmp_path, "Wer,Wann,x,y\n" + rows, columns={"id": "wer", "time": "Wann"}))
    by_number = {"id": "1", "time": "2", "x": "3", "y": "4"}
    for above in ("", "a,b,c,d\n", "id,time,x,y\n", "A title\n"):
        assert_clean(load(tmp_path, above + rows, columns=by_number))
    with pytest.raises(InputError, match=r"no column 'bus' among 'id', .*mobility\.columns\.id"):
        load(tmp_path, CLEAN, columns={"id": "bus"})
    with pytest.raises(InputError, match="one column for two roles"):
        load(tmp_path, CLEAN, columns={"id": "x", "x": "x"})
    with pytest.raises(InputError, match="did you mean time"):
        load(tmp_path, CLEAN, columns={"tme": "time"})


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S+01:00",
        "%Y/%m/%d %H:%M:%S UTC",
        "%Y.%m.%d_%H.%M.%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S,%f",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S CET %Y",
        "%Y-%m-%d;%H:%M:%S",
        "%Y%m%d;%H%M%S",
    ],
)
def test_date_spellings_across_noon_midnight_and_a_leap_day(tmp_path, pattern):
    offsets_s = [0, 20, 43_205, 43_215, 140_000]
    start = datetime(2024, 2, 28, 11, 59, 50)
    rows = "".join(f"{(start + timedelta(seconds=at)).strftime(pattern)};{at};0\n" for at in offsets_s)
    tracks = load(tmp_path, ("date;time" if ";" in pattern else "timestamp") + ";x;y\n" + rows)
    assert tracks.waypoints("0")[0].tolist() == offsets_s


@pytest.mark.parametrize(
    ("first", "second", "time_format", "span_s"),
    [
        ("04/03/2024 10:00", "04/03/2024 10:01", None, (0, 60)),  # either reading gives the same
        ("04/03/2024 23:00", "05/03/2024 01:00", "%d/%m/%Y %H:%M", (0, 7200)),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01+02:00", None, (0, 2)),
        ("2024-03-01T10:00:00-03:30", "2024-03-01T13:30:01Z", None, (0, 1)),
        ("2024-03-01", "2024-03-01 00:00:05", None, (0, 5)),
        ("9:59:59.25", "10:00:01", None, (0, 1.75)),
        ("1700000000000", "1700000000500", None, (1.7e9, 1.7e9 + 0.5)),
        ("250", "1500", "ms", (0.25, 1.5)),
        ("3", "45", "1/30", (0.1, 1.5)),
        ("5", "50", "25 fps", (0.2, 2)),
        ("04/03/2024 23:00", "05/03/2024 01:00", "DMY", (0, 7200)),
    ],
)
def test_times(tmp_path, first, second, time_format, span_s):
    tracks = load(tmp_path, f"time,x,y\n{first},0,0\n{second},9,9\n", time_format=time_format)
    assert tracks.span_s("0") == span_s


def test_a_table_longer_than_a_block_keeps_its_rows_and_line_numbers(tmp_path):
    text = "time;x;y\r\n" + "".join(f"{row};{row};2\r\n" for row in range(25_000)) + "25000;0,5;2\r\n"
    assert load(tmp_path, text.encode("utf-16")).waypoints("0")[1].tolist() == [*range(25_000), 0.5]
    with pytest.raises(InputError, match="line 25003: column 'y' holds 'two'"):
        load(tmp_path, text + "25001;1;two")
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, gzip.compress(text.encode(), 1)[:-100])
