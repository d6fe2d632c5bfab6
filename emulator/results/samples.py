"""A bounded number of evenly spaced TTIs, kept for the report: some whole, and more with the users' places alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.batch import BLOCK_FIELDS, Batch
from nodes.runtime.precoded_allocation import has_precoders, precoders_of
from protocols.allocation import ARRAY_NAMES, NOBODY, Allocation, sum_by
from protocols.arrays import Bytes, Ints
from protocols.request import Cell

_MOST_TTIS = 200
_MOST_VALUES = 30_000  # layers and users, over all whole TTIs
_MOST_PLACES = 20_000

_PATH = ("tti", "positions_m", "serving_rrh", "on_air.user", "on_air.power_w")
_WHOLE = (
    *("tti", "positions_m", "serving_rrh"),
    *(f"allocation.{name}" for name in ARRAY_NAMES),
    *(f"reception.{name}" for name in ("sinr", "cancelled", "verdict")),
)


class _Thinned:
    """Keeps some fields of the last TTI of each stretch. Whenever it has too many, the stretches double."""

    def __init__(self, fields: tuple[str, ...], most: int) -> None:
        self._fields = fields
        self._names = [field.rpartition(".")[2] for field in fields]
        self._most = min(_MOST_TTIS, max(2, most))
        self._stride = 1
        self._kept: list[tuple[Ints, list[Any]]] = []

    def offer(self, first: int, batch: Batch, users: Ints) -> None:
        while (index := (len(self._kept) + 1) * self._stride - 1 - first) < len(batch):
            self._kept.append((users, [batch[field][index] for field in self._fields]))
            if len(self._kept) > self._most:
                self._kept = self._kept[1::2]
                self._stride *= 2

    def values(self, name: str) -> list[Any]:
        """Of one field, as the records held it."""
        return [fields[self._names.index(name)] for _, fields in self._kept]

    def arrays(self, users: int) -> dict[str, NDArray[Any]]:
        """With users numbered as in the whole run."""
        samples = []
        for own, fields in self._kept:
            sample = dict(zip(self._names, fields, strict=True))
            positions_m = np.full((users, 2), np.nan)
            serving_rrh = np.full(users, NOBODY)
            positions_m[own] = sample["positions_m"]
            serving_rrh[own] = sample["serving_rrh"]
            samples.append(
                sample
                | {
                    "positions_m": positions_m,
                    "serving_rrh": serving_rrh,
                    "user": np.append(own, NOBODY)[sample["user"]],
                }
            )
        return {name: np.array([sample[name] for sample in samples]) for name in self._names if samples}


def _rrh_percent(allocation: Allocation, cell: Cell) -> Bytes:
    """[subcarrier, layer, rrh] Each RRH's share of the layer's power, in percent and rounded up."""
    precoders = precoders_of(allocation, cell.antennas)
    rows = np.arange(allocation.user.size).repeat(np.diff(precoders.starts))
    percent = np.zeros((allocation.user.size, cell.rrhs), np.uint8)
    percent[rows, precoders.rrh] = np.minimum(np.ceil(100 * (np.abs(precoders.weights) ** 2).sum(axis=1)), 100)
    return percent.reshape(*allocation.user.shape, cell.rrhs)


class Samples:
    """What a run keeps of its records."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._users = cell.users
        most_whole = _MOST_VALUES // (cell.subcarriers * cell.layers + cell.users)
        self._whole = _Thinned(_WHOLE + BLOCK_FIELDS if cell.nr else _WHOLE, most_whole)
        self._allocations = _Thinned(("allocation",), most_whole)
        self._paths = _Thinned(_PATH, _MOST_PLACES // cell.users)

    def offer(self, first: int, batch: Batch, users: Ints) -> None:
        """Of the run's records from the `first`, which hold `users`, keep those whose turn has come."""
        for kept in (self._whole, self._allocations, self._paths):
            kept.offer(first, batch, users)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each field with the samples along a new first axis; empty if none was kept.

        A layer that has a user and the verdict EMPTY was allocated but never sent. If any layer was precoded,
        `rrh_percent[sample, subcarrier, layer, rrh]` says which RRHs carried it.
        """
        whole = self._whole.arrays(self._users)
        allocations = self._allocations.values("allocation")
        if any(map(has_precoders, allocations)):
            whole["rrh_percent"] = np.array([_rrh_percent(allocation, self._cell) for allocation in allocations])
        paths = self._paths.arrays(self._users)
        if not paths:
            return whole
        by_layer = zip(paths["user"], paths["power_w"], strict=True)
        power_w = [sum_by(user, each_w, self._users) for user, each_w in by_layer]
        return whole | {
            "path_m": paths["positions_m"],
            "path_rrh": paths["serving_rrh"],
            "path_power_w": np.array(power_w),
        }
