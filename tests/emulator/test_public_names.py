import subprocess
import sys

import pytest

import emulator
import protocols


def test_the_public_names_are_these():
    assert set(protocols.__all__) == {"Allocation", "Cell", "Request", "serve"}
    assert set(emulator.__all__) == {
        *("allocate", "receive", "run", "replay", "make_allocator", "make_env", "precode"),
        *("weighted", "expect", "Expectation"),
        *("compare", "sweep", "Study", "load_study"),
        *("transport_block_bits", "block_error_rate", "coverage", "Coverage"),
        *("load_scenario", "load_mobility", "load_result", "load_trace", "InputError", "RunError"),
        *("Allocation", "Reception", "Request", "Result", "Scenario", "Trace", "Tracks", "TtiRecord", "Verdict"),
    }
    for package in (emulator, protocols):
        assert all(getattr(package, name).__doc__ for name in package.__all__)


@pytest.mark.parametrize(
    ("code", "heavy"),
    [("from protocols import *", "numba simpy pydantic"), ("import emulator.cli", "numpy numba pydantic zmq")],
)
def test_light_imports_stay_light(code, heavy):
    probe = f"{code}\nimport sys\nprint(sorted(set({heavy.split()}) & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout == "[]\n"
