"""Who takes part in a study, and how each run gets a scheduler of its own."""

import gc
import os
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from emulator.engine.scheduling.choice import SchedulerChoice
from emulator.engine.scheduling.command import words_of
from emulator.engine.scheduling.plugins import FreshScheduler, load_afresh, name_of
from emulator.studies.copies import Copy, copy_of
from nodes.allocators import ALLOCATORS, MU_MIMO, OVER_TIME, layer_needs, precodes
from protocols.request import Scheduler
from scenarios.errors import InputError, shown
from scenarios.schema import Scenario

_NAMED_COMMAND = re.compile(r"\s*(?P<name>[\w.+-]+)=(?P<command>.*)", re.DOTALL)

Allocator = str | Scheduler | type
Allocators = Allocator | Iterable[Allocator] | Mapping[str, Allocator]
Commands = str | Iterable[str | Sequence[str]]
Unfit = dict[str, Sequence[str]]

_POWER_MINIMISERS = ("oma-das", "srrh", "srrh-lpo", "mut-sing-sic", "joint")
_BASELINES = ("proportional-fair", "proportional-fair-noma", "round-robin")
_MINIMISERS_FOR_PRECODING = ("joint", "coherent")


class Contestant(NamedTuple):
    """At most one of the first four fields is set. With none, the scenario's allocator runs.

    A user's scheduler gets at least the layers of each built-in allocator `beside` it.
    """

    built_in: str | None = None
    plugin: str | None = None
    function: Copy | None = None
    command: tuple[str, ...] | None = None
    beside: tuple[str, ...] = ()

    def identity(self) -> Any:
        """What tells its stored runs from another's, beyond the scenario. An edit does not change it."""
        return self.plugin or self.command or (self.function and {"function": self.function.label})

    def fresh(self) -> SchedulerChoice:
        """The scheduler of one run."""
        if self.function:
            gc.collect()  # cloudpickle would hand the last run's copy of a class out again
            return SchedulerChoice(self.function.fresh(), beside=self.beside)
        allocator = load_afresh(self.plugin) if self.plugin else self.built_in
        return SchedulerChoice(allocator, command=self.command, beside=self.beside)


def files_of(choice: SchedulerChoice) -> list[str]:
    """The user's code behind a scheduler: a plug-in's modules, or the files that a command names."""
    if isinstance(choice.allocator, FreshScheduler):
        return choice.allocator.files()
    paths: list[str] = []
    for word in choice.command or ():
        _, _, value = word.partition("=")  # as in --config=FILE
        paths += [word, value]
    return list(filter(os.path.isfile, paths))


def contestant_of(allocator: Allocator | None, label: str | None = None) -> Contestant:
    """Raises InputError for a name that does not load, before anything runs."""
    if allocator is None:
        return Contestant()
    if callable(allocator):
        return Contestant(function=copy_of(allocator, label or name_of(allocator)))
    if built_in := SchedulerChoice(allocator).built_in_name:
        return Contestant(built_in)
    load_afresh(str(allocator)).close()
    return Contestant(plugin=str(allocator))


def default_allocators(scenario: Scenario) -> tuple[str, ...]:
    """Those that pursue the same aim as the scenario's own. Where that precodes, or antennas would lie idle, they do.

    One allocator without precoders may then stay, as the reference.
    """
    name = scenario.allocator.name
    is_for_precoding = precodes(name) or scenario.cell.antennas > 1
    if name in MU_MIMO:
        return MU_MIMO
    if _spends_the_cap(name):
        return ("proportional-fair", *MU_MIMO) if is_for_precoding else _BASELINES
    if is_for_precoding:
        return _MINIMISERS_FOR_PRECODING
    return _POWER_MINIMISERS + OVER_TIME if _lets_bits_wait(scenario) else _POWER_MINIMISERS


def unfit_allocators(scenario: Scenario, varied_keys: Collection[str]) -> Unfit:
    """The built-in allocators that cannot run, by the key that they need."""
    unfit: Unfit = {}
    if scenario.cell.max_power_w is None:
        unfit["cell.max_power_w"] = list(filter(_spends_the_cap, ALLOCATORS))
    if not _lets_bits_wait(scenario):
        unfit["traffic.delay_budget_s"] = OVER_TIME
    return {key: names for key, names in unfit.items() if key not in varied_keys}


def _lets_bits_wait(scenario: Scenario) -> bool:
    return scenario.traffic.delay_budget_s > scenario.run.tti_s


def line_up(allocators: Allocators, commands: Commands, unfit: Unfit, notes: list[str]) -> dict[str, Contestant]:
    """The contestants by label, in order. A named command stands where the allocators name it, or else at the end."""
    by_command: dict[str, Contestant] = {}
    for label, command in map(_command, [commands] if isinstance(commands, str) else commands):
        if by_command.setdefault(label, command) != command:
            raise InputError(f"two scheduler commands are named {shown(label)}; give each its own name")
    if isinstance(allocators, Mapping):
        labelled = {str(label): allocator for label, allocator in allocators.items()}
    elif isinstance(allocators, str):
        labelled = _labelled(filter(None, map(str.strip, allocators.split(","))), unfit, notes)
    else:
        labelled = _labelled(allocators if isinstance(allocators, Iterable) else [allocators], unfit, notes)
    contestants = {
        label: by_command[allocator]
        if isinstance(allocator, str) and allocator in by_command
        else contestant_of(allocator, label)
        for label, allocator in labelled.items()
    }
    for label, command in by_command.items():
        if command not in contestants.values() and contestants.setdefault(label, command) != command:
            raise InputError(f"a scheduler command and an allocator are both named {shown(label)}; rename one")
    return _with_equal_layers(contestants)


def _with_equal_layers(contestants: dict[str, Contestant]) -> dict[str, Contestant]:
    """It depends on the cell which has more layers: the widest baseline without precoders, or the widest with them."""
    names = [each.built_in for each in contestants.values() if each.built_in]
    kinds = ([name for name in names if _spends_the_cap(name) and not precodes(name)], list(filter(precodes, names)))
    widest = tuple(max(kind, key=layer_needs) for kind in kinds if kind)
    return {label: each if each.built_in else each._replace(beside=widest) for label, each in contestants.items()}


def _labelled(allocators: Iterable[Any], unfit: Unfit, notes: list[str]) -> dict[str, Allocator]:
    labelled: dict[str, Allocator] = {}
    for allocator in allocators:
        if callable(allocator):
            name = name_of(allocator)
            labels = (name if n == 1 else f"{name} {n}" for n in range(1, len(labelled) + 2))
            labelled[next(label for label in labels if label not in labelled)] = allocator
        elif str(allocator).strip().lower() == "all":
            left_out = [name for names in unfit.values() for name in names]
            labelled |= {name: name for name in ALLOCATORS if name not in left_out}
            notes += [f"Left out, as they need {key}: {', '.join(names)}." for key, names in unfit.items()]
        else:
            labelled[str(allocator)] = str(allocator)
    return labelled


def _spends_the_cap(name: str) -> bool:
    return name in ALLOCATORS and ALLOCATORS[name].spends_cap


def _command(command: str | Sequence[str]) -> tuple[str, Contestant]:
    """Its label is NAME in "NAME=COMMAND", and else the command itself."""
    named = _NAMED_COMMAND.fullmatch(command) if isinstance(command, str) else None
    try:
        words = tuple(words_of(named["command"] if named else command))
    except ValueError as error:
        raise InputError(f"--scheduler-command {shown(command)}: {str(error).lower()}; close each quote") from None
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"--scheduler-command {shown(command)} names no program that can be found; give a program and its arguments"
        )
    label = named["name"] if named else " ".join(words)
    if label.lower() in ALLOCATORS:
        raise InputError(f"--scheduler-command {shown(command)}: {label} is a built-in allocator; choose another name")
    return label, Contestant(command=words)
