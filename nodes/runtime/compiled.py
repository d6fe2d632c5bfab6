"""The one way in which this project compiles a function.

Numba checks only a function's own file for changes, so an edit to a callee elsewhere would leave stale
machine code behind. The cache is therefore keyed by the sources of the function's folder, of this one and of
`protocols`, and a compiled function takes callees and constants from those alone. It lives in the user's cache
directory, so that a read-only install compiles once too.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.core.event

from nodes.runtime.code_cache import CodeCache
from protocols.log import log

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, with IEEE arithmetic: division by zero gives infinity."""
    return _compile(function)


def compiled_inline(function: Function) -> Function:
    """As `compiled`, pasted into its callers: for a small step of a hot loop that is handed arrays."""
    return _compile(function, inline="always")


def compiled_simd(function: Function) -> Function:
    """As `compiled`, but sums may be reordered and fused, so that loops run on vector units."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def compiled_phase(function: Function) -> Function:
    """As `compiled`, for code that allocates no array: its arrays are passed on without reference counts."""
    return _compile(function, _nrt=False)


def compiled_step(function: Function) -> Function:
    """As `compiled_phase`, for a part that only compiled code may call. LLVM pastes it into its callers."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    digest = _digest(Path(function.__code__.co_filename).parent)
    users_setting = numba.config.CACHE_DIR
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        numba.config.CACHE_DIR = str(Path(root, "nomaran", digest))
        dispatcher._cache = CodeCache(function, digest)  # as `cache=True` does with Numba's own class
    except RuntimeError:  # nowhere to write: compile in every process instead
        pass
    finally:
        numba.config.CACHE_DIR = users_setting
    return cast(Function, dispatcher)


@cache
def _digest(folder: Path) -> str:
    runtime = Path(__file__).parent
    folders = (folder, runtime, runtime.parents[1] / "protocols")
    sources = [path for each in folders for path in sorted(each.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


@cache
def _say_once_that_it_compiles() -> None:
    log().info("Compiling with Numba. This takes some seconds, once; later runs start at once.")


class _FirstCompile(numba.core.event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _say_once_that_it_compiles()

    def on_end(self, _: object) -> None:
        pass


numba.core.event.register("numba:compile", _FirstCompile())
