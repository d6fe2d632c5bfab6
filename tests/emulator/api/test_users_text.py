"""A user's text never steers a terminal, also where Python and not the command prints it."""

import logging

import pytest

from emulator import InputError, RunError, compare, coverage, load_trace, run
from tests.support import SMALL

ESCAPES = "a\x1b[2J\x9b\r\x07\u202eb"
SPELLED = r"a\x1b[2J\x9b\r\x07\u202eb"


def fails(request):
    raise ValueError(ESCAPES)


def test_a_printed_study_and_its_warning():
    with pytest.warns(UserWarning, match="runs failed") as caught:
        study = compare("ideal", {ESCAPES: "oma-das", "b": "math:sqrt", ESCAPES * 2: "math:exp"}, ttis=1, workers=1)
    assert SPELLED in str(study)
    assert all(line.isprintable() for text in (study, caught[0].message) for line in str(text).split("\n"))


def test_a_printed_coverage():
    assert SPELLED in repr(coverage("umi", users=20, settings={"name": ESCAPES}))


def test_errors(tmp_path):
    with pytest.raises(InputError) as bad_input:
        load_trace(tmp_path / ESCAPES)
    with pytest.raises(RunError) as failure:
        run("ideal", ttis=1, settings=SMALL, allocator=fails)
    assert SPELLED in str(bad_input.value)
    assert SPELLED in str(failure.value)


def test_a_host_programs_log(tmp_path, caplog):
    (file := tmp_path / f"{ESCAPES}\n.csv").write_text("id,time,x,y\na,0,0,50\na,1,1,50\n")
    with caplog.at_level(logging.DEBUG, "nomaran"):
        run(ttis=1, mobility=file, settings={"name": ESCAPES})
    assert SPELLED in [getattr(record, "scenario", None) for record in caplog.records]
    assert all(record.message.isprintable() for record in caplog.records)
