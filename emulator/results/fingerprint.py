"""A hash of every TTI's allocation and outcome."""

import hashlib

from emulator.record import TtiRecord


class Fingerprint:
    """Equal for two runs only if they allocated, decoded and delivered the very same, bit for bit."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, record: TtiRecord) -> None:
        """Take in the next TTI."""
        allocation, reception, update = record.allocation, record.reception, self._hash.update
        for array in (
            allocation.user,
            allocation.rrh,
            allocation.power_w,
            allocation.rate_bps,
            allocation.cancels,
        ):
            update(array.tobytes())
        for outcome in (reception.verdict, reception.cancelled, record.delivered_bits):
            update(outcome.tobytes())

    def __str__(self) -> str:
        return self._hash.hexdigest()[:32]
