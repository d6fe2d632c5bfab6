"""A copy of a Python callable, from which each run of a study starts. It goes to workers, and is never stored."""

import hashlib
import importlib
import inspect
import io
import pickle
import re
import sys
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from emulator.engine.scheduling.plugins import FreshScheduler
from emulator.engine.scheduling.private_imports import PrivateImports, is_users_package
from scenarios.errors import InputError, shown


class Copy(NamedTuple):
    """A callable with the variables that it uses, as they stood. `digest` changes with its code and with those.

    `files` are those of the modules from which code was copied.
    """

    label: str
    pickled: bytes
    digest: str
    files: tuple[str, ...]

    def fresh(self) -> FreshScheduler:
        """A new copy. Its functions and classes are members of their module again, so `pickle` finds them by name."""
        imports = PrivateImports()
        return FreshScheduler(self.label, partial(self._load, imports), imports, self.files)

    def _load(self, imports: PrivateImports) -> Any:
        unpickler = _Unpickler(self.pickled, imports)
        function = unpickler.load()
        for (module, name), member in unpickler.load().items():
            setattr(unpickler.module_of(module), name, member)
        return function


class _Home(NamedTuple):
    """A module from which code is copied. One that is still running, such as a script, must not be run again."""

    name: str
    file: str | None
    can_be_imported: bool


def copy_of(function: Any, label: str) -> Copy:
    """Raises InputError if it holds what cannot be copied."""
    inner = inspect.unwrap(function)  # as of `weighted`
    module = inspect.getmodule(inner.func if isinstance(inner, partial) else inner)
    is_users = module is not None and is_users_package(module.__name__.partition(".")[0])
    if module and is_users and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        # By value, the copy includes what the caller has set in the module.
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(InputError):  # then the workers import the module
                return _copy(function, label)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return _copy(function, label)


def _copy(function: Any, label: str) -> Copy:
    description = io.BytesIO()
    pickled = io.BytesIO()
    pickler = _Pickler(pickled)
    try:
        pickler.dump(function)
        pickler.dump(dict(pickler.members))
        _Describer(description).dump(function)
    except Exception as error:
        raise InputError(
            f"each run gets its own copy of the allocator {shown(label)}, but it cannot be copied ({error}); "
            "give a class that makes that part in __init__, or file.py:function"
        ) from None
    files = tuple(home.file for home in pickler.homes.values() if home.file)
    return Copy(label, pickled.getvalue(), hashlib.sha256(description.getvalue()).hexdigest(), files)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Cloudpickle gives copied functions an empty dict for their globals. This names their module in its place.

    Attributes:
        homes: By the `id` of that dict.
        members: What was copied and has a name in its module, and what its annotations name there.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.homes: dict[int, _Home] = {}
        self.members: dict[tuple[_Home, str], Any] = {}
        self._by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def persistent_id(self, value: object) -> object:
        if isinstance(value, FunctionType | type) and value.__module__ in self._by_value:
            self._note(value, sys.modules[value.__module__])
        home = self.homes.get(id(value))
        return home and tuple(home)

    def _note(self, value: FunctionType | type, module: ModuleType) -> None:
        members = vars(module)
        is_running = module.__name__ == "__main__" or getattr(module.__spec__, "_initializing", False)
        home = _Home(module.__name__, members.get("__file__"), can_be_imported=not is_running)
        self.homes[id(self.globals_ref.setdefault(id(members), {}))] = home
        if members.get(value.__name__) is value:
            self.members[home, value.__name__] = value
        if is_running:
            annotations = " ".join(each for each in inspect.get_annotations(value).values() if isinstance(each, str))
            for name in members.keys() & re.findall(r"\w+", annotations):
                self.members[home, name] = members[name]


class _Unpickler(pickle.Unpickler):
    """Gives copied functions a real module for their globals: a new import of their own, or else an empty one."""

    def __init__(self, pickled: bytes, imports: PrivateImports) -> None:
        super().__init__(io.BytesIO(pickled))
        self._imports = imports
        self._modules: dict[_Home, ModuleType] = {}

    def persistent_load(self, pid: Any) -> Any:
        return vars(self.module_of(_Home(*pid)))

    def module_of(self, home: _Home) -> ModuleType:
        if home.can_be_imported and home not in self._modules:
            with suppress(Exception, SystemExit):  # the copy holds all that it needs, as on a cluster without the file
                self._modules[home] = importlib.import_module(home.name)
        if home not in self._modules:
            module = self._modules[home] = ModuleType(home.name)
            if home.file:
                module.__file__ = home.file
            self._imports.add(module)
        return self._modules[home]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what differs from one interpreter to the next, although the code is the same."""

    def persistent_id(self, value: object) -> object:
        if isinstance(value, CodeType):  # without its file and line
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if type(value).__name__ == "CPUDispatcher":  # Numba's: its source, without its UUID and what it has compiled
            return vars(value)["py_func"], vars(value)["targetoptions"]
        if isinstance(value, set | frozenset) and all(isinstance(member, str) for member in value):
            return sorted(value)
        if type(value) is str:  # by content, not by identity; cloudpickle tags each class with a random UUID
            is_uuid = re.fullmatch("[0-9a-f]{12}4[0-9a-f]{19}", value)
            return b"" if is_uuid else value.encode(errors="backslashreplace")
        return None
