"""Imports that belong to one run, so that what a user's modules remember ends with the run."""

import importlib.util
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import Any

_NEVER_PRIVATE = {"__main__", "emulator", "nodes", "protocols", "scenarios", *sys.stdlib_module_names}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_swapping = threading.RLock()


class PrivateImports:
    """Inside `with`, the user's modules are this object's own copies; outside, `sys.modules` is as it was.

    The user's modules are `packages`, those beside them or in `folder`, and any that is first imported inside `with`
    and is no installed library. Libraries are shared, as is compiled code, which Python cannot load twice.
    """

    def __init__(self, folder: Path | None = None, packages: Iterable[str] = ()) -> None:
        importlib.invalidate_caches()
        self._path = [] if folder is None or str(folder) in sys.path else [str(folder)]
        self._packages = set(packages) - _NEVER_PRIVATE
        self._own: dict[str, ModuleType] = {}
        folders = {folder, *map(_folder_to_import_from, self._packages)} - {None}
        beside = (name for name in list(sys.modules) if "." not in name and _folder_of(name) in folders)
        self._packages |= set(filter(is_users_package, beside))
        self._survey()

    def files(self) -> list[str]:
        """The files of the modules that have been imported privately so far."""
        return [file for module in self._own.values() if (file := _file_of(module))]

    def __enter__(self) -> None:
        _swapping.acquire()
        if len(sys.modules) != len(self._outside):
            self._survey()
        self._hidden = {name: sys.modules.pop(name) for name in self._to_hide if name in sys.modules}
        sys.modules.update(self._own)
        self._count = len(sys.modules)
        sys.path += self._path
        # Cached bytecode would hide an edit that was made within the same second.
        self._wrote_none = sys.dont_write_bytecode
        sys.dont_write_bytecode = True

    def __exit__(self, *_: object) -> None:
        try:
            names = set(self._own)
            if len(sys.modules) != self._count:
                new = sys.modules.keys() - (self._outside - self._hidden.keys())
                self._packages |= {name for name in new if "." not in name and is_users_package(name)}
                names.update(filter(self._is_private, new))
            self._own = {name: sys.modules.pop(name) for name in names if name in sys.modules}
            sys.modules.update(self._hidden)
            for folder in self._path:
                with suppress(ValueError):
                    sys.path.remove(folder)
        finally:
            sys.dont_write_bytecode = self._wrote_none
            _swapping.release()

    def _survey(self) -> None:
        self._outside = set(sys.modules)
        self._to_hide = list(filter(self._is_private, self._outside))

    def _is_private(self, name: str) -> bool:
        return name.partition(".")[0] in self._packages and not _is_compiled(name)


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
