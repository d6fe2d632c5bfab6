"""What the parts share."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from operator import itemgetter
from typing import Any, NamedTuple

from emulator import run

NOMARAN = [sys.executable, "-m", "emulator"]
MISSED: list[str] = []
# A child inherits its parent's peak memory, so a small process in between starts it and takes its measure.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


class Finished(NamedTuple):
    """A command that has run."""

    cpu_s: float
    peak_mib: float
    output: str

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` printed."""
        return json.loads(self.output)


class Rounds(list[dict[str, float]]):
    """Measures that were taken in turn, again and again."""

    def median(self, figure: str | Callable[[dict[str, float]], float]) -> float:
        """Of one measure, or of a figure made from each round's measures, which a busy spell hits alike."""
        return statistics.median(map(itemgetter(figure) if isinstance(figure, str) else figure, self))

    def median_ratio(self, name: str, *baselines: str) -> float:
        """Of one measure, divided by the sum of others in the same round."""
        return self.median(lambda taken: taken[name] / sum(taken[baseline] for baseline in baselines))


def in_turns(measures: Mapping[str, Callable[[], float]], rounds: int = 31) -> Rounds:
    """Take every measure once a round, after one round to warm up."""
    return Rounds([{name: measure() for name, measure in measures.items()} for _ in range(rounds + 1)][1:])


def tti_s(scenario: str, ttis: int = 500, **arguments: Any) -> float:
    """The wall time of a TTI, as a user's run reports it."""
    return 1 / run(scenario, ttis=ttis, **arguments).summary["ttis_per_second"]


def check(name: str, value: float, most: float, unit: str = "") -> None:
    """Print a figure beside its target."""
    print(f"{name:<64}{value:>9.3g} {unit:<4} target {most:g}{'' if value <= most else '  MISSED'}", flush=True)
    if not value <= most:
        MISSED.append(name)


def is_installed(module: str, extra: str) -> bool:
    """If it is not, this says which extra brings it."""
    if find_spec(module) is None:
        print(f'{module} is not installed; pip install ".[{extra}]" adds it.')
        return False
    return True


def set_flags(settings: Mapping[str, Any]) -> list[str]:
    """The same settings, for the command line."""
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def command(*arguments: object, environment: Mapping[str, str] | None = None) -> Finished:
    """Run `nomaran` in a process of its own."""
    words = [sys.executable, "-S", "-c", _LAUNCHER, *NOMARAN, *map(str, arguments)]
    variables = os.environ | dict(environment or {})
    done = subprocess.run(words, capture_output=True, env=variables, text=True, check=True)
    cpu_s, peak = map(float, done.stderr.splitlines()[-1].split())
    return Finished(cpu_s, peak / (2**20 if sys.platform == "darwin" else 2**10), done.stdout)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Where the system allows it."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {max(cores)})
    yield
    if cores:
        os.sched_setaffinity(0, cores)
