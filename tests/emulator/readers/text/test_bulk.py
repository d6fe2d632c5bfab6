"""Long tables, whose plain rows pyarrow parses, and Parquet: each against the csv module alone."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from emulator.readers.mobility import load_mobility
from emulator.readers.text import rows, source, table
from emulator.readers.traffic import load_traffic
from scenarios.errors import InputError
from scenarios.file_sections import TrafficSettings

FIELD = Path(__file__).parent.parent / "field"
HEADER = "id,time,x,y,bytes"
ROWS = [f"ue{row % 3 + row // 200},{row / 4},{row * 0.37:.2f},{-row % 7},{row}" for row in range(400)]


def with_row(row):
    return "\n".join([HEADER, *ROWS[:300], row, *ROWS[300:]])


def with_dates(ending):
    dates = ((datetime(2024, 2, 28, 23) + timedelta(seconds=500.25 * row)).isoformat() for row in range(400))
    return "\n".join([HEADER, *(f"a,{date}{ending},{row},0,1" for row, date in enumerate(dates))])


CLEAN = with_row("")
TABLES = {
    "clean": CLEAN,
    "european": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "spaces": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", ", "),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "dates": with_dates(""),
    "zoned dates": with_dates("+05:30"),
    "a date with no zone": with_dates("Z") + "\na,2024-05-01T00:00:00,1,1,1",
    **{
        row: with_row(row)
        for row in (
            *(HEADER, ",,,,", "Total,1,2,3,4", "# a,1,2,3,4", "#7,1,2,3,4", "ue1,75.1,,,4", "ue1,75.1,n/a,1,4"),
            *(
                ",75.1,1,1,4",
                "ue1,,1,1,4",
                "ue1,75.1,1 m,1,4",
                "ue1,75.1,1",
                "ue1,75.1,111,1,-4",
                "ue1,75.1,111,1,1.500",
            ),
            *(
                '"ue\n9",1,2,3,4',
                'ue"9,1,2,3,4',
                ' "ue9",1,2,3,4',
                "ue1\xa0,75.1,111,1,4",
                "ue1,nan,1,1,4",
            ),
        )
    },
}


def outcomes(path):
    def mobility():
        tracks = load_mobility(path)
        return tracks.description, [(user, np.array(tracks.waypoints(user)).tolist()) for user in tracks.ids]

    def traffic():
        log = load_traffic(TrafficSettings(file=str(path)))
        return log.description, log.users, log.times_s.tolist(), log.user_index.tolist(), log.bits.tolist()

    for read in (mobility, traffic):
        try:
            yield read()
        except InputError as error:
            yield str(error)


@pytest.mark.parametrize("name", TABLES)
def test_bulk_parsing_changes_no_value_and_no_message(tmp_path, monkeypatch, name):
    (path := tmp_path / "table.csv").write_bytes(TABLES[name].encode())
    expected = list(outcomes(path))
    read_bulk = table._read_bulk
    batches = []
    monkeypatch.setattr(source, "_BLOCK_BYTES", 512)
    monkeypatch.setattr(source, "_PIECE_CHARACTERS", 1024)
    monkeypatch.setattr(rows, "_MIN_BULK_CHARACTERS", 1)
    monkeypatch.setattr(table, "_read_bulk", lambda *given: batches.append(read_bulk(*given)) or batches[-1])
    assert list(outcomes(path)) == expected
    assert any(batches) or name == "padded"


@pytest.mark.parametrize("name", ["clean", "dates", "zoned dates", "ue1,75.1,,,4"])
def test_parquet_gives_what_csv_does(tmp_path, name):
    (path := tmp_path / "table").write_text(TABLES[name])
    expected = [outcome[1:] for outcome in outcomes(path)]
    pq.write_table(pyarrow.csv.read_csv(path).append_column("lanes", pa.array([[1]] * len(expected[1][1]))), path)
    assert [outcome[1:] for outcome in outcomes(path)] == expected


def test_sumos_parquet_with_32_bit_numbers_and_nulls(tmp_path):
    options = pyarrow.csv.ConvertOptions(column_types={"person_x": pa.float32()}, strings_can_be_null=True)
    sumo = pyarrow.csv.read_csv(FIELD / "sumo_persons.csv", None, pyarrow.csv.ParseOptions(delimiter=";"), options)
    pq.write_table(sumo, path := tmp_path / "fcd.parquet")
    tracks = load_mobility(path)
    assert (tracks.ids, tracks.position("p0", 0.5)) == (["v0", "p0"], (40.5, 9))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        load_mobility(path)
