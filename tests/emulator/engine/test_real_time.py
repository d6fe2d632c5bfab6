"""Nothing is compiled, or loaded from the cache, once the clock has started. Each case needs a fresh process."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT, slow

SCRIPT = """
import json, sys
from numba.core.dispatcher import Dispatcher
from emulator import run
from emulator.engine.pacing import Pacer

def loaded():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(("nodes", "emulator"))]
    functions = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {(each.__module__, each.__name__, len(each.overloads)) for each in functions if each.overloads}

ready, start = set(), Pacer.start
Pacer.start = lambda *arguments: (ready.update(loaded()), start(*arguments))
scenario, allocator, settings = json.loads(sys.argv[1])
settings |= {"scheduler.clock": "real-time", "run.warmup_ttis": 0}
summary = run(scenario, allocator=allocator, ttis=400, settings=settings).summary
assert summary["delivered_bits"] > 0
assert ready
assert loaded() == ready, loaded() - ready
"""
ROUGH = {"fronthaul.loss": 0.05, "csi.loss": 0.1, "fronthaul.outages": [{"rrh": 1, "start_s": 0.1, "end_s": 0.2}]}


@pytest.mark.parametrize(
    "case",
    [
        ("walk", "mut-sing-sic", ROUGH | {"cell.max_power_w": 1e-3, "users.traffic": "poisson"}),
        slow(("nr", "proportional-fair-noma", ROUGH | {"users.traffic": "poisson", "users.rate_bps": 5e4})),
        slow(("city", "srrh-lpo", {})),
    ],
    ids=lambda case: case[0],
)
def test_a_real_time_run_meets_no_new_code(case):
    command = [sys.executable, "-c", SCRIPT, json.dumps(case)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
