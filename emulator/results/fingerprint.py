"""A hash of every TTI's allocation and outcome."""

import hashlib

from emulator.results.batch import Batch
from nodes.runtime.precoded_allocation import has_precoders, precoders_of
from protocols.allocation import ARRAY_NAMES

_HASHED = (
    *(f"allocation.{name}" for name in ARRAY_NAMES),
    "reception.verdict",
    "reception.cancelled",
    "delivered_bits",
)


class Fingerprint:
    """Equal for two runs only if they allocated, decoded and delivered the very same, bit for bit."""

    def __init__(self, antennas: int) -> None:
        self._antennas = antennas
        self._hash = hashlib.sha256()

    def add(self, batch: Batch) -> None:
        """Take in the next TTIs."""
        arrays = []
        for allocation, *hashed in zip(batch["allocation"], *(batch[name] for name in _HASHED), strict=True):
            arrays += hashed
            if has_precoders(allocation):
                arrays += precoders_of(allocation, self._antennas)
        self._hash.update(b"".join(arrays))

    def __str__(self) -> str:
        return self._hash.hexdigest()[:32]
