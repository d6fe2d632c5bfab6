"""Imports that belong to one run, so that what a user's modules remember ends with the run."""

import importlib.util
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

_NEVER_PRIVATE = {"__main__", "__mp_main__", "emulator", "nodes", "protocols", "scenarios", *sys.stdlib_module_names}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_swapping = threading.RLock()


class PrivateImports:
    """From the first `with` until `close`, the user's modules in `sys.modules` are this object's own copies.

    They stay there between two `with` blocks, since a plug-in's threads may import or pickle at any moment. Only one
    object's copies can be there at a time: `with` puts another's aside, and keeps other threads from doing the same.

    The user's modules are `packages`, those beside them or in `folder`, and any that is first imported meanwhile and is
    no installed library. Libraries are shared, as is compiled code, which Python cannot load twice.
    """

    _installed: ClassVar["PrivateImports | None"] = None
    _entered: ClassVar[list["PrivateImports"]] = []  # more than one if a plug-in starts a run of its own

    def __init__(self, folder: Path | None = None, packages: Iterable[str] = ()) -> None:
        self._folder = folder
        self._packages = set(packages) - _NEVER_PRIVATE
        self._added: set[str] = set()
        self._own: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}
        self._outside: set[str] = set()
        self._path: list[str] = []
        self._wrote_no_bytecode = False
        self._is_new = True

    def __enter__(self) -> None:
        _swapping.acquire()
        try:
            if PrivateImports._installed is not self:
                self._install()
        except BaseException:
            _swapping.release()
            raise
        self._entered.append(self)

    def __exit__(self, *_: object) -> None:
        self._entered.pop()
        _swapping.release()

    def add(self, module: ModuleType) -> None:
        """Inside `with`, make a module that was not imported one of the copies."""
        name = module.__name__
        if name in self._outside:
            self._outside.remove(name)
            self._hidden[name] = sys.modules[name]
        self._added.add(name)
        sys.modules[name] = module

    def files(self) -> list[str]:
        """The files of the modules that have been imported privately so far."""
        with _swapping:
            own = self._own_in_sys_modules() if PrivateImports._installed is self else self._own
            return [file for module in own.values() if (file := _file_of(module))]

    def close(self) -> None:
        """Leave `sys.modules` and `sys.path` as they were. Another `with` brings the same copies back."""
        with _swapping:
            if PrivateImports._installed is self:
                self._put_aside()
                if self._entered:
                    self._entered[-1]._install()

    def _install(self) -> None:
        if PrivateImports._installed:
            PrivateImports._installed._put_aside()
        if self._is_new:
            self._is_new = False
            importlib.invalidate_caches()
            folders = {self._folder, *map(_folder_to_import_from, self._packages)} - {None}
            beside = (name for name in list(sys.modules) if "." not in name and _folder_of(name) in folders)
            self._packages |= set(filter(is_users_package, beside))
        self._hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if self._is_private(name)}
        self._outside = set(sys.modules)
        sys.modules.update(self._own)
        self._path = [] if self._folder is None or str(self._folder) in sys.path else [str(self._folder)]
        sys.path += self._path
        # Cached bytecode would hide an edit that was made within the same second.
        self._wrote_no_bytecode = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        PrivateImports._installed = self

    def _put_aside(self) -> None:
        PrivateImports._installed = None
        self._own = self._own_in_sys_modules()
        for folder in self._path:
            with suppress(ValueError):
                sys.path.remove(folder)
        for name in self._own:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)
        sys.dont_write_bytecode = self._wrote_no_bytecode

    def _own_in_sys_modules(self) -> dict[str, ModuleType]:
        new = {name: module for name, module in sys.modules.copy().items() if name not in self._outside}
        self._packages |= {name for name in new if "." not in name and is_users_package(name)}
        return {name: module for name, module in new.items() if self._is_private(name)}

    def _is_private(self, name: str) -> bool:
        return name in self._added or (name.partition(".")[0] in self._packages and not _is_compiled(name))


def _folder_of(package: str) -> Path | None:
    """The folder in which an imported top-level package or module lies."""
    members = _members_of(sys.modules.get(package))
    place = next(iter(members.get("__path__") or ()), None) or members.get("__file__")
    return Path(place).absolute().parent if isinstance(place, str) else None


def _folder_to_import_from(package: str) -> Path | None:
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(package):
            return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or "")).absolute().parent
    return None


def is_users_package(package: str) -> bool:
    """Whether an imported top-level package is plain Python, and neither ours nor an installed library."""
    folder = None if package in _NEVER_PRIVATE else _folder_of(package)
    if folder is None or _LIBRARY_FOLDERS.intersection(folder.parts):
        return False
    return not any(_is_compiled(name) for name in list(sys.modules) if name.partition(".")[0] == package)


def _is_compiled(name: str) -> bool:
    return _file_of(sys.modules.get(name)).endswith(tuple(EXTENSION_SUFFIXES))


def _file_of(module: object) -> str:
    return str(_members_of(module).get("__file__") or "")


def _members_of(module: object) -> dict[str, Any]:
    """Not by `getattr`, which a lazy module answers by importing."""
    return vars(module) if isinstance(module, ModuleType) else {}
