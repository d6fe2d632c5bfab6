"""What must hold wherever features meet, on random combinations of them.

Each seed draws one scenario. `NOMARAN_COMBINATIONS=1000:1200 make test-slow ARGS=tests/test_feature_combinations.py`
tries others.
"""

import os
import random

import numpy as np
import pytest

from emulator import make_allocator, replay, run
from nodes.allocators import ALLOCATORS, OVER_TIME, shannon_allocator
from nodes.allocators.on_nr import AtLeastPower
from scenarios.schema import AllocatorSettings
from tests.support import NOMARAN, recorded

TTIS = 60
FIGURES = ("mean_power_w", "delivered_bits", "dropped_bits", "delay_mean_s", "error_rate")
FIRST, STOP = map(int, os.environ.get("NOMARAN_COMBINATIONS", "4:8").split(":"))
seeds = pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(FIRST, STOP))]
)

MINIMISERS = [name for name, info in ALLOCATORS.items() if not info.spends_cap]
PRECODING = [name for name, info in ALLOCATORS.items() if info.precodes]
LAYOUTS = [
    {"cell.rrhs": 4, "users.count": 6},
    {"cell.rrhs": 2, "users.count": 3, "users.speed_kmh": 30},
    {"cell.rrhs": 3, "users.count": 16, "mobility.model": "gauss-markov"},
    {"channel.model": "umi", "cell.rings": 0, "cell.sectors": 3, "cell.users_per_rrh": 2, "cell.site_distance_m": 200},
]
LINKS = [{"cell.subcarriers": 12}, {"link.model": "nr", "cell.bandwidth_hz": 5e6}]
# A what-if may set each of these. It takes one value from each list; None leaves the key unset.
OPEN_KEYS = {
    "csi.report": [None, "cqi", "pilots"],
    "csi.period_ttis": [None, 3],
    "csi.snr_db": [None, 20],
    "csi.strongest_rrhs": [None, None, 2],
    "csi.predict": [None, True],
    "csi.loss": [None, 0.1],
    "csi.pilots": [None, 2],
    "sync.phase_error_deg": [None, 10],
    "sync.time_error_s": [None, None, 1e-8],
    "sync.frequency_error_hz": [None, None, 5],
    "handover.time_to_trigger_s": [None, 0.005],
    "fronthaul.latency_s": [None, 1e-3],
    "fronthaul.loss": [None, None, 0.05],
    "fronthaul.capacity_bps": [None, None, 2e7],
    "traffic.delay_budget_s": [0.01, 0.02, 0.05],
    "traffic.max_retransmissions": [None, 2],
    "link.margin_db": [None, 2],
    "link.target_error_rate": [None, 0.1],
    "nr.combining": [None, "incremental"],
    "nr.max_attempts": [None, 2],
    "receiver.estimation_snr_db": [None, 25],
    "receiver.noise_figure_db": [None, 9],
    "cell.layers": [None, None, None, 1, 3],
    "cell.max_power_w": [0.02, 20],
    "cell.noise_psd_w_hz": [None, 8e-21],
    "allocator.name": [*ALLOCATORS, *PRECODING, *PRECODING],  # these meet more features, so they come more often
}


def draw_open_keys(chance):
    return {key: value for key, values in OPEN_KEYS.items() if (value := chance.choice(values)) is not None}


def draw(seed, test):
    """The settings of one scenario. Each test has its own for a seed."""
    chance = random.Random(f"{test} {seed}")
    traffic = {
        "users.traffic": chance.choice(["constant", "poisson", "bursts", "full-buffer"]),
        "users.rate_bps": chance.choice([2e5, 1e6]),
        "users.burst_s": 0.01,
        "users.idle_s": 0.01,
    }
    arrays = {"cell.antennas": chance.choice([1, 1, 2, 4])}
    world = {"run.seed": seed} | chance.choice(LAYOUTS) | chance.choice(LINKS) | arrays | traffic
    settings = world | draw_open_keys(chance)
    if settings["allocator.name"] in PRECODING:
        settings["allocator.cluster_rrhs"] = chance.choice([1, 2, 4])
        settings["allocator.precoder"] = chance.choice(["mrt", "zf", "mmse"])
    return settings


def summary_of(settings, **arguments):
    return run("ideal", ttis=TTIS, settings=settings, **arguments).summary


def assert_same_figures(summary, expected, rel):
    for figure in FIGURES:
        assert (summary[figure] or 0) == pytest.approx(expected[figure] or 0, rel=rel), figure


@seeds
def test_a_scheduler_gives_one_result_by_name_as_a_function_and_as_a_process(seed):
    settings = draw(seed, "routes")
    name = settings.pop("allocator.name")
    if name in PRECODING and "fronthaul.capacity_bps" in settings:
        settings["fronthaul.lead_s"] = 2e-3  # only a name tells the default lead that precoders will come
    by_name = summary_of(settings, allocator=name)
    own = {key: value for key, value in settings.items() if key.startswith("allocator.")}
    inner = make_allocator(name, own)
    assert_same_figures(summary_of(settings, allocator=lambda request: inner(request)), by_name, rel=1e-12)
    assert summary_of(settings, allocator=make_allocator(name, own))["fingerprint"] == by_name["fingerprint"]
    as_process = summary_of(settings, scheduler_command=[*NOMARAN, "scheduler", "--allocator", name])
    assert as_process["fingerprint"] == by_name["fingerprint"]


@seeds
def test_a_what_if_equals_a_fresh_run(seed, tmp_path):
    settings = draw(seed, "what-if")
    changes = draw_open_keys(random.Random(seed))
    summary_of(settings, record=tmp_path / "trace.mcap")
    what_if = replay(tmp_path / "trace.mcap", settings=changes).summary
    assert what_if["fingerprint"] == summary_of(settings | changes)["fingerprint"]


@seeds
def test_a_logged_copy_of_a_channel_equals_the_generated_one(seed, tmp_path):
    settings = draw(seed, "logged")
    generated, records = recorded("ideal", TTIS, settings)
    h = np.array([record.amplitudes for record in records])
    np.savez(tmp_path / "channel.npz", h=h.reshape(*h.shape[:3], -1, settings["cell.antennas"]))
    layout_keys = {"channel.model", "cell.rings", "cell.sectors", "cell.users_per_rrh", "cell.site_distance_m"}
    others = {key: value for key, value in settings.items() if key not in layout_keys}
    logged = summary_of(
        others | {"channel.axes": "tti,user,subcarrier,rrh,tx_antenna"}, channel=tmp_path / "channel.npz"
    )
    assert logged["fingerprint"] == generated.summary["fingerprint"]


@seeds
def test_no_rate_exceeds_the_bands_peak(seed):
    settings = draw(seed, "peak") | {"link.model": "nr", "cell.bandwidth_hz": 5e6, "users.traffic": "full-buffer"}
    settings.pop("cell.subcarriers", None)
    peak_bps = 25 * 132 * 6 * 948 / 1024 / 1e-3  # 25 PRBs at the top MCS
    for record in recorded("ideal", TTIS, settings)[1]:
        assert record.on_air.user.shape[0] == 25
        assert record.reception.user_rates_bps.max() <= 1.03 * peak_bps  # a block's size is rounded


@seeds
def test_no_ttis_power_is_far_above_the_allocators_plan(seed):
    name = random.Random(seed).choice([name for name in MINIMISERS if name not in PRECODING])
    settings = draw(seed, "plan") | {"link.model": "nr", "cell.bandwidth_hz": 5e6, "allocator.name": name}
    settings.pop("cell.subcarriers", None)
    planner = shannon_allocator(AllocatorSettings(name=name))
    planned_w = {}

    def plan(request):
        allocation = planner(request)
        planned_w[request.tti] = allocation.total_power_w
        return allocation

    for record in recorded("ideal", TTIS, settings, allocator=AtLeastPower(plan, asks_once=name in OVER_TIME))[1]:
        new = record.blocks.attempt == 0
        can_step_down = record.blocks.mcs > 0  # a block at the lowest MCS needs its power, however few its bits
        assert record.on_air.power_w[new & can_step_down].sum() <= 4 * planned_w[record.tti]


@seeds
def test_a_cap_that_is_never_reached_moves_no_figure(seed):
    settings = draw(seed, "cap") | {"allocator.name": random.Random(seed).choice(MINIMISERS), "users.rate_bps": 2e5}
    del settings["cell.max_power_w"]
    if settings["users.traffic"] == "full-buffer":
        settings["users.traffic"] = "poisson"
    free, records = recorded("ideal", TTIS, settings)
    most_w = max(record.on_air.rrh_powers_w(record.request.cell.rrhs).max() for record in records)
    assert_same_figures(summary_of(settings | {"cell.max_power_w": 3 * most_w + 1e-9}), free.summary, rel=0.01)


@seeds
def test_layers_that_are_never_used_move_no_figure(seed):
    settings = draw(seed, "layers")
    info = ALLOCATORS[settings["allocator.name"]]
    layers = 17 if info.precodes else 8
    wide, records = recorded("ideal", TTIS, settings | {"cell.layers": layers})
    rrhs = records[0].request.cell.rrhs
    if settings["allocator.name"].startswith("oma"):
        usable = 1
    elif settings["allocator.name"] == "joint":
        usable = 2 * rrhs
    elif info.precodes:
        usable = records[0].request.cell.users
    else:
        usable = info.needs.per_rrh * rrhs or 2
    assert max((record.allocation.user >= 0).sum(axis=1).max() for record in records) <= usable
    assert_same_figures(summary_of(settings | {"cell.layers": usable}), wide.summary, rel=0.01)
    assert_same_figures(summary_of(settings | {"cell.layers": layers + 3}), wide.summary, rel=0.01)
