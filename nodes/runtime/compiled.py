"""The one way in which this project compiles a function.

Numba's own cache looks only at a function's own file, so an edit to a callee elsewhere would leave stale machine code.
Ours is keyed by every file that the function's module imports. It builds on Numba's internals, as do some options. If a
later Numba lacks one of those, functions are compiled by plain `njit`, in every process.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from nodes.runtime.compile_events import call_on_every_compile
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
    return _compile(function, internal_options={"_nrt": False})


def compiled_part(function: Function) -> Function:
    """As `compiled_phase`, for a part that only compiled code may call. That makes it quicker to compile."""
    return _compile(function, internal_options={"_nrt": False, "no_cpython_wrapper": True})


def compiled_step(function: Function) -> Function:
    """As `compiled_part`, for a small step. LLVM pastes it into its callers."""
    return _compile(function, internal_options={"_nrt": False, "no_cpython_wrapper": True, "forceinline": True})


def _compile(function: Function, internal_options: dict[str, bool] | None = None, **options: Any) -> Function:
    options["error_model"] = "numpy"
    try:
        from nodes.runtime.code_cache import cached_njit

        return cast(Function, cached_njit(function, options, internal_options or {}))
    except (ImportError, AttributeError, TypeError):
        _say_once_that_numba_has_changed()
        return cast(Function, numba.njit(**options)(function))


@cache
def _say_once_that_numba_has_changed() -> None:
    log().warning(
        f"Numba {numba.__version__} has changed a part that nomaran relies on to keep compiled code. Results are the "
        "same, but every run compiles again. Install a newer nomaran or an older Numba."
    )


@cache
def _say_once_that_it_compiles() -> None:
    log().info("Compiling with Numba. This takes some seconds, once; later runs start at once.")


call_on_every_compile(_say_once_that_it_compiles)
