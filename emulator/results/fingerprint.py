"""A hash of every TTI's allocation and outcome."""

import hashlib
from itertools import chain

from emulator.results.batch import Batch
from protocols.allocation import ARRAY_NAMES

_HASHED = (
    *(f"allocation.{name}" for name in ARRAY_NAMES),
    "reception.verdict",
    "reception.cancelled",
    "delivered_bits",
)


class Fingerprint:
    """Equal for two runs only if they allocated, decoded and delivered the very same, bit for bit."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, batch: Batch) -> None:
        """Take in the next TTIs."""
        precoders = [b"" if precoder is None else precoder for precoder in batch["allocation.precoder"]]
        self._hash.update(
            b"".join(chain.from_iterable(zip(*(batch[name] for name in _HASHED), precoders, strict=True)))
        )

    def __str__(self) -> str:
        return self._hash.hexdigest()[:32]
