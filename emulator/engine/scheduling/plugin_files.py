"""Import a plug-in's file as a module, under a name by which another process can import it too.

That is the file's own name. Where Python would find another module by it, as for `test.py` or `sched.py`, the name is
this module's followed by the file's path in hexadecimal, and importing this module teaches Python such names.
"""

import importlib.util
import os
import sys
from contextlib import suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

__path__: list[str] = []  # only a package can have modules under it


def module_for(file: Path) -> ModuleType:
    """A new module that is still empty. The file's folder must be on `sys.path`."""
    name = file.stem if _is_found_by_its_name(file) else f"{__name__}.{os.fsencode(file).hex()}"
    return importlib.util.module_from_spec(_spec(name, str(file)))


def _is_found_by_its_name(file: Path) -> bool:
    with suppress(ImportError, ValueError):
        spec = None if "." in file.stem else importlib.util.find_spec(file.stem)
        return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == file.resolve()
    return False


def _spec(name: str, path: str) -> ModuleSpec:
    spec = ModuleSpec(name, _SourceLoader(name, path), origin=path)
    spec.has_location = True
    return spec


class _SourceLoader(SourceFileLoader):
    """Cached bytecode would hide an edit that was made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder(MetaPathFinder):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, spelled_path = fullname.rpartition(".")
        with suppress(ValueError):
            if package == __name__:
                return _spec(fullname, os.fsdecode(bytes.fromhex(spelled_path)))
        return None


sys.meta_path.append(_Finder())
