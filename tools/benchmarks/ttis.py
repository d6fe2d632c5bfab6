"""The CPU time of a TTI on one core: by stage, and divided by that of a baseline in the same run."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from tools.benchmarks.measuring import check, command, in_turns, is_installed, on_one_core, set_flags
from tools.benchmarks.other_simulators import aimm_s, sionna_precoding, sionna_slot
from tools.benchmarks.stepping import STAGES, Case, stage_shares, stepping

_ROUNDS = 15
_TIMED_TURNS = 3  # for the stages

IDEAL = Case("ideal, mut-sing-sic", "ideal", "mut-sing-sic", 256)
WALK = Case("walk, srrh-lpo", "walk", "srrh-lpo", 256)
LARGE_WALK = Case(
    "walk, 150 x 640 x 16",
    "walk",
    "srrh-lpo",
    4,
    {"users.count": 150, "cell.subcarriers": 640, "cell.rrhs": 16, "cell.bandwidth_hz": 100e6},
)
JOINT = Case("walk, joint", "walk", "joint", 256)
JOINT_FOUR = Case("walk, joint, 4 layers", "walk", "joint", 64, {"cell.layers": 4})
COHERENT = Case("walk, coherent", "walk", "coherent", 64)
NR = Case("nr, PF", "nr", "proportional-fair", 256)
NR_LPO = Case("nr, srrh-lpo", "nr", "srrh-lpo", 256)
QUEUE_AWARE = Case("nr, queue-aware", "nr", "queue-aware", 256)
MIMO = Case("mimo, mu-mimo", "mimo", "mu-mimo", 128)
UMA = Case("uma, PF", "uma", "proportional-fair", 64, {"link.model": "nr"})
UMA_MIMO = Case("uma x 8, mu-mimo", "uma", "mu-mimo", 8, {"link.model": "nr", "cell.antennas": 8})


class Target(NamedTuple):
    """A TTI of the case may take at most so many times the sum of these baselines, which go by name."""

    case: Case
    baselines: tuple[str, ...]
    most: float


def against_aimm() -> None:
    if is_installed("AIMM_simulator", "benchmark"):
        targets = [Target(IDEAL, ("AIMM",), 0.30), Target(WALK, ("AIMM",), 0.35), Target(JOINT, ("AIMM",), 0.70)]
        _measure([IDEAL, WALK, JOINT], {"AIMM": aimm_s}, targets)


def against_sionna() -> None:
    if not is_installed("sionna", "sionna"):
        return
    timers = {
        "Sionna's small slot": sionna_slot(sectors=1, users=15, prbs=52, slots=30),
        "its small precoding": sionna_precoding(sectors=4, antennas=4, users=4, prbs=52, slots=30),
        "Sionna's large slot": sionna_slot(sectors=21, users=10, prbs=106, slots=30),
        "its large precoding": sionna_precoding(sectors=21, antennas=8, users=4, prbs=106, slots=8),
    }
    targets = [
        Target(NR, ("Sionna's small slot",), 0.20),
        Target(MIMO, ("Sionna's small slot", "its small precoding"), 0.35),
        Target(UMA, ("Sionna's large slot",), 1.5),
        Target(UMA_MIMO, ("Sionna's large slot", "its large precoding"), 1.0),
    ]
    _measure([NR, MIMO, UMA, UMA_MIMO], timers, targets)


def allocators_in_a_run() -> None:
    targets = [Target(COHERENT, (JOINT_FOUR.name,), 1.0), Target(QUEUE_AWARE, (NR_LPO.name,), 2.0)]
    _measure([COHERENT, JOINT_FOUR, QUEUE_AWARE, NR_LPO], {}, targets)


def scale() -> None:
    links = 150 * 640 * 16 / (15 * 64 * 4)
    _measure([WALK, LARGE_WALK], {}, [Target(LARGE_WALK, (WALK.name,), links)])


def peak_memory() -> None:
    for case in (WALK, LARGE_WALK, UMA, UMA_MIMO):
        done = command("run", case.scenario, "--allocator", case.allocator, "--ttis", 50, *set_flags(case.settings))
        check(f"{case.name}: peak memory", done.peak_mib, 2048, "MiB")


def _measure(cases: Sequence[Case], timers: Mapping[str, Callable[[], float]], targets: Sequence[Target]) -> None:
    with ExitStack() as stack:
        stack.enter_context(on_one_core())
        runs = {case.name: stack.enter_context(stepping(case, 1 + _ROUNDS + _TIMED_TURNS)) for case in cases}
        rounds = in_turns({**runs, **timers}, _ROUNDS)
        shares = {name: stage_shares(take_turn, _TIMED_TURNS) for name, take_turn in runs.items()}

    print(f"{'ms a TTI':<24}" + "".join(f"{name:>24}" for name in runs))
    for stage in STAGES:
        print(f"{stage:<24}" + "".join(f"{1e3 * shares[name][stage] * rounds.median(name):>24.3f}" for name in runs))
    print(f"{'in all':<24}" + "".join(f"{1e3 * rounds.median(name):>24.3f}" for name in runs))
    for name in timers:
        print(f"{name}: {1e3 * rounds.median(name):.2f} ms")
    for case, baselines, most in targets:
        check(f"{case.name} / {' + '.join(baselines)}", rounds.median_ratio(case.name, *baselines), most)
