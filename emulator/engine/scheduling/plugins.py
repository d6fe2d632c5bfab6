"""Schedulers that run in the emulator's own process. One that is named is loaded afresh for each run."""

import importlib
import traceback
import weakref
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import fields, replace
from importlib.abc import Loader
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from emulator.engine.scheduling.plugin_files import module_for
from emulator.engine.scheduling.private_imports import PrivateImports
from nodes.allocators import ALLOCATORS
from protocols.allocation import Allocation
from protocols.errors import ProtocolError
from protocols.request import Cell, Request, Scheduler
from protocols.scheduler.client import ReportedError
from scenarios.errors import InputError, shown, suggest
from scenarios.schema import AllocatorSettings

ENTRY_POINT_GROUP = "nomaran.allocators"
# While a run calls its plug-in: the scenario's [allocator]. It reaches a `weighted` however deep that is wrapped.
SETTINGS_OF_RUN: ContextVar[AllocatorSettings | None] = ContextVar("settings_of_run", default=None)


def installed_plugins() -> dict[str, Any]:
    """The entry points of other packages, by name."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


class Plugin:
    """One run's scheduler. It calls a user's function on a copy of the request, and reports what that raises.

    A name is loaded afresh and a class is instantiated. Any other callable is the caller's own, with its state.
    """

    def __init__(
        self, plugin: str | Scheduler, cell: Cell | None = None, settings: AllocatorSettings | None = None
    ) -> None:
        """Requests carry `cell` in place of their own, if it is given. `settings` are for `SETTINGS_OF_RUN`."""
        self._settings = settings
        self._cell = cell
        self.name = plugin if isinstance(plugin, str) else name_of(plugin)
        self._function = load_afresh(plugin) if isinstance(plugin, str) else _as_function(plugin, self.name)

    def __call__(self, request: Request) -> Allocation:
        values = ((field.name, getattr(request, field.name)) for field in fields(request))
        copies: dict[str, Any] = {name: value.copy() for name, value in values if isinstance(value, np.ndarray)}
        token = SETTINGS_OF_RUN.set(self._settings)
        try:
            return self._function(replace(request, cell=self._cell or request.cell, **copies))
        except ProtocolError:  # its weights are invalid
            raise
        except (Exception, SystemExit) as error:
            raise ReportedError(_describe(error)) from error
        finally:
            SETTINGS_OF_RUN.reset(token)

    def close(self) -> None:
        """The run is over: give the caller its own modules back."""
        if isinstance(self._function, FreshScheduler):
            self._function.close()


class FreshScheduler:
    """What `load` returns, with copies of the user's modules that no other run sees.

    `files` leaves out those of `copied_files`, whose code came as a copy.
    """

    def __init__(
        self, name: str, load: Callable[[], Any], imports: PrivateImports, copied_files: Iterable[str] = ()
    ) -> None:
        self.__name__ = name
        self._imports = imports
        self._copied_files = set(copied_files)
        weakref.finalize(self, imports.close).atexit = False
        try:
            with imports:
                self._function = _as_function(load(), name)
        except BaseException:
            imports.close()
            raise

    def __call__(self, request: Request) -> Allocation:
        with self._imports:
            return self._function(request)

    def files(self) -> list[str]:
        """The user's source files that it has used so far."""
        return [file for file in self._imports.files() if file not in self._copied_files]

    def close(self) -> None:
        """Take its modules out of `sys.modules`, until it is called again."""
        self._imports.close()


def name_of(scheduler: object) -> str:
    """What a callable is called in summaries."""
    return str(getattr(scheduler, "__name__", type(scheduler).__name__))


def load_afresh(name: str) -> FreshScheduler:
    """Load "module:function", "file.py:function" or an entry point.

    A file or module may import its neighbours, as it could if Python had been started beside it.
    """
    where, colon, member = name.rpartition(":")
    if not colon and name not in (installed := installed_plugins()):
        remedy = suggest(name, [*ALLOCATORS, *installed])
        raise InputError(f"there is no allocator {shown(name)}; {remedy} (or give module:function)")
    is_file = where.endswith(".py")
    folder = Path(where).parent.resolve() if is_file else Path.cwd()

    package = (where if colon else installed[name].module).partition(".")[0]
    installed_with_it = [] if colon else _packages_of(installed[name].dist)
    imports = PrivateImports(folder, [] if is_file else [package, *installed_with_it])

    def load() -> Any:
        try:
            if not colon:
                return installed[name].load()
            return vars(
                _import_file(folder / Path(where).name, imports) if is_file else importlib.import_module(where)
            )[member]
        except (Exception, SystemExit) as error:
            is_absent = isinstance(error, KeyError) and error.args == (member,)
            cause = f"{where} has no {shown(member)}" if is_absent else _describe(error)
            raise InputError(f"the allocator {shown(name)} did not load: {cause}; {_remedy(folder)}") from error

    return FreshScheduler(name, load, imports)


def _import_file(file: Path, imports: PrivateImports) -> ModuleType:
    module = module_for(file)
    imports.add(module)
    cast(Loader, module.__loader__).exec_module(module)
    return module


def _remedy(folder: Path) -> str:
    """Our packages are loaded already, so a plug-in cannot import a neighbour that has one of their names."""
    for package in ("emulator", "nodes", "protocols", "scenarios"):
        if (file := folder / f"{package}.py").is_file():
            return f"nomaran's own package '{package}' hides {file}, so rename that if it is to be imported"
    return "give module:function or file.py:function"


def _packages_of(distribution: Any) -> list[str]:
    return [file.parts[0].removesuffix(".py") for file in distribution.files or () if file.suffix == ".py"]


def _as_function(plugin: Any, name: str) -> Scheduler:
    if isinstance(plugin, type):
        try:
            plugin = plugin()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the allocator {shown(name)} is a class, so each run makes one with no arguments, "
                f"and that failed: {_describe(error)}"
            ) from error
    if not callable(plugin):
        raise InputError(f"the allocator {shown(name)} is no function; it must take a Request and return an Allocation")
    function: Scheduler = plugin
    return function


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    is_users_code = not frame.filename.startswith("<") and Path(frame.filename).parent != Path(__file__).parent
    place = f" ({frame.filename}, line {frame.lineno})" if is_users_code else ""
    return f"{type(error).__name__}: {error}{place}"
