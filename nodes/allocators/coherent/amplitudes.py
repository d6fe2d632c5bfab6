"""Two steps of complex arithmetic that Numba would do the long way."""

from nodes.runtime.compiled import compiled_step


@compiled_step
def squared(amplitude: complex) -> float:
    """The power of an amplitude."""
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@compiled_step
def scaled(factor: float, amplitude: complex) -> complex:
    """`factor * amplitude`, which Numba would work out as a product of two complex numbers."""
    return complex(factor * amplitude.real, factor * amplitude.imag)
