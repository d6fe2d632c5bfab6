"""In a fresh process, since this one has met most paths already."""

import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
import sys
from dataclasses import replace

import numpy as np
from numba.core.dispatcher import Dispatcher

from nodes.allocators import make_allocator
from nodes.allocators.precompile import precompile
from scenarios.schema import AllocatorSettings
from tests.nodes.allocators.checks import random_gains, request_for


def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("nodes.allocators")]
    functions = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    overloads = {(each.__module__, each.__name__, len(each.overloads)) for each in functions if each.overloads}
    return overloads | {"scipy.optimize"} & set(sys.modules)


def stressed_run(users, layers):
    rng = np.random.default_rng(1)
    gains = random_gains(1, users, 24, 3)
    first = request_for(gains, 0, layers=layers, max_power_w=(0.1,) * 3, estimation_error=1e-4, receiver="shannon")
    for tti, load_bps in enumerate(np.repeat([2e7, 1e5, 1e8, 3e8, 1e11, 0, 2e7], 6)):
        reached = rng.random(gains.shape) < (0.02 if tti % 12 == 11 else 1)
        arrays = {
            "gains": gains * reached,
            "rates_bps": load_bps / users * rng.uniform(0.9, 1.1, users),
            "margin_db": np.full(users, float(tti > 1)),
            "queued_bits": np.full(users, round(load_bps / users * 1e-3)),
            "delay_budget_s": np.full(users, 0.02),
            "gain_error": np.zeros((users, 3)),
            "channel": (np.sqrt(gains * reached) * np.exp(6j * rng.random(gains.shape))).astype(np.complex64),
        }
        for array in arrays.values():
            array.flags.writeable = rng.random() < 0.5
        yield replace(first, tti=tti, **arrays)


CASES = [  # each needs code that those before it do not
    (6, 2, {"name": "oma-das"}),
    (30, 2, {"name": "srrh-opa"}),
    (6, 3, {"name": "mut-sing-sic"}),
    (6, 6, {"name": "mu-mimo-noma", "cluster_rrhs": 2}),
    (6, 2, {"name": "queue-aware"}),
    (6, 2, {"name": "joint", "certify": True}),
    (6, 4, {"name": "joint"}),
    (60, 4, {"name": "joint"}),
    (6, 4, {"name": "coherent"}),
]
for users, layers, settings in CASES[: int(sys.argv[1])]:
    requests = list(stressed_run(users, layers))
    before = loaded()
    precompile(AllocatorSettings(**settings), requests[0].cell)
    ready = loaded()
    assert ready != before, ("this case needs no new code", users, layers, settings)
    allocator = make_allocator(AllocatorSettings(**settings))
    for request in requests:
        allocator(request)
    assert loaded() == ready, ("compiled late", users, layers, settings, loaded() - ready)
"""


@pytest.mark.parametrize("cases", [4, pytest.param(9, marks=pytest.mark.slow)])
def test_nothing_is_compiled_in_a_stressed_run_after_precompiling(cases):
    command = [sys.executable, "-c", SCRIPT, str(cases)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
