"""Names for the array types that every package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Amplitudes = NDArray[np.complex64]
Precoders = NDArray[np.complex128]
Parts = NDArray[np.float32]  # real and imaginary parts, in turn
Bytes = NDArray[np.uint8]
Records = NDArray[np.void]

Fields = tuple[Any, ...]
"""The values of a `NamedTuple` as a plain tuple, which crosses into compiled code quicker. It is named again there."""
