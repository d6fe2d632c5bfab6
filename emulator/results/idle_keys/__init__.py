"""Notes on the keys that the user set, and that have no effect or more than they name.

A key counts as set if its value is neither the default nor that of the bundled scenario of the same name. That rule
needs the values alone. So it also holds for a stored scenario or a trace, which spell out every key.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from emulator.results.idle_keys.conditions import AllocatorIn, Condition, SchedulerKind
from emulator.results.idle_keys.table import CONDITIONS
from emulator.world.sites import NETWORK_KEYS
from scenarios import bundled
from scenarios.loader import load_scenario
from scenarios.schema import Scenario
from scenarios.section import Section


def idle_key_notes(scenario: Scenario, scheduler: SchedulerKind, sections: tuple[str, ...] = ("",)) -> Iterator[str]:
    """One note for each reason, on the keys of a resolved scenario that begin with one of `sections`."""
    keys_by_reason = defaultdict[str, list[str]](list)
    for key in keys_set(scenario):
        if key.startswith(sections) and (reason := why_idle(key, scenario, scheduler)):
            keys_by_reason[reason].append(key)
    for reason, keys in keys_by_reason.items():
        full_stop = "" if "--set" in reason else "."
        yield f"{_in_words(keys)} {'is' if len(keys) == 1 else 'are'} not used: {reason}{full_stop}"


def network_model_notes(scenario: Scenario) -> Iterator[str]:
    """A note if a `[channel]` key makes the single cell use the models of a network."""
    keys = [key for key in keys_set(scenario) if key in NETWORK_KEYS]
    if keys and scenario.cell.layout == "cell" and scenario.channel.file is None:
        yield (
            f"With {_in_words(keys)}, the single cell uses the channel model of a network: nearby users have "
            "correlated shadowing, and fading and movement are drawn in another way. So the same seed gives another "
            "channel. "
            f"To compare like with like, give --set channel.faded_rrhs={scenario.cell.rrhs} to the other run."
        )


def why_idle(key: str, scenario: Scenario, scheduler: SchedulerKind) -> str | None:
    """Why a key has no effect, or None if it may have one."""
    reasons = (_why_not(condition, scenario, scheduler) for condition in CONDITIONS.get(key, ()))
    return next(filter(None, reasons), None)


def keys_set(scenario: Scenario) -> list[str]:
    """The keys that the user set."""
    given = _bundled_values(scenario.name) if scenario.name in bundled.NAMES else {}
    return [key for key, values in _values_of(scenario).items() if values != given.get(key)]


def _why_not(condition: Condition | AllocatorIn, scenario: Scenario, scheduler: SchedulerKind) -> str | None:
    if isinstance(condition, Condition):
        return None if scheduler in condition.schedulers and condition.holds(scenario) else condition.otherwise
    if scheduler == "external" or (scheduler == "plug-in" and condition.by_any_scheduler):
        return None
    if scheduler == "plug-in" and not _may_fall_back(scenario):
        return "a plug-in schedules, which has its own settings; see make_allocator"
    return None if scenario.allocator.name in condition.names else condition.otherwise


def _may_fall_back(scenario: Scenario) -> bool:
    return scenario.scheduler.on_failure == "fallback" or scenario.scheduler.clock == "real-time"


@cache
def _bundled_values(name: str) -> dict[str, list[object]]:
    return _values_of(load_scenario(bundled.scenario_path(name)))


def _values_of(section: Section, prefix: str = "") -> dict[str, list[object]]:
    """The values that are not the default, by key. A key in a list of tables may have several."""
    found: dict[str, list[object]] = {}
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if not isinstance(value, Section) and value != field.default:
            found[prefix + name] = [value]
        for table in value if isinstance(value, tuple) else (value,):
            if isinstance(table, Section):
                for key, values in _values_of(table, f"{prefix}{name}.").items():
                    found.setdefault(key, []).extend(values)
    return found


def _in_words(keys: list[str]) -> str:
    *others, last = keys
    return f"{', '.join(others)} and {last}" if others else last
