"""How the inner steps of the methods are handed to numba."""

from nodes.compiled import Function, _compile


def compiled_phase(function: Function) -> Function:
    """As `compiled`, for code that allocates no array: its arrays are passed on without reference counts."""
    return _compile(function, _nrt=False)


def compiled_step(function: Function) -> Function:
    """As `compiled_phase`, for a part that only compiled code may call. LLVM pastes it into its callers."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
