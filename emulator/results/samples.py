"""A bounded number of evenly spaced TTIs, kept for the report: some whole, and more with the users' places alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.results.batch import BLOCK_FIELDS, Batch
from protocols.allocation import ARRAY_NAMES, NOBODY, sum_by
from protocols.arrays import Bytes, Ints, Precoders
from protocols.precoders import rrh_shares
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

    def ttis(self) -> set[int]:
        """Those that it holds now."""
        return {fields[self._names.index("tti")] for _, fields in self._kept}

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


def _rrh_percent(precoder: Precoders | None, rrh: Ints, rrhs: int) -> Bytes:
    """[subcarrier, layer, rrh] Each RRH's share of the layer's power, in percent and rounded up."""
    shares = rrh[..., None] == np.arange(rrhs) if precoder is None else rrh_shares(precoder, rrhs)
    return np.asarray(np.minimum(np.ceil(100 * shares), 100), np.uint8)


class Samples:
    """What a run keeps of its records."""

    def __init__(self, cell: Cell) -> None:
        self._users = cell.users
        fields = _WHOLE + BLOCK_FIELDS if cell.nr else _WHOLE
        self._whole = _Thinned(fields, _MOST_VALUES // (cell.subcarriers * cell.layers + cell.users))
        self._rrhs = cell.rrhs
        self._rrh_percent_by_tti: dict[int, Bytes] = {}
        self._paths = _Thinned(_PATH, _MOST_PLACES // cell.users)

    def offer(self, first: int, batch: Batch, users: Ints) -> None:
        """Of the run's records from the `first`, which hold `users`, keep those whose turn has come."""
        self._whole.offer(first, batch, users)
        self._paths.offer(first, batch, users)
        precoders = batch["allocation.precoder"]
        if any(precoder is not None for precoder in precoders):
            kept = self._whole.ttis()
            self._rrh_percent_by_tti = {
                tti: percent for tti, percent in self._rrh_percent_by_tti.items() if tti in kept
            }
            for tti, precoder, rrh in zip(batch["tti"], precoders, batch["allocation.rrh"], strict=True):
                if tti in kept:
                    self._rrh_percent_by_tti[tti] = _rrh_percent(precoder, rrh, self._rrhs)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each field with the samples along a new first axis; empty if none was kept.

        A layer that has a user and the verdict EMPTY was allocated but never sent. If any layer was precoded,
        `rrh_percent[sample, subcarrier, layer, rrh]` says which RRHs carried it.
        """
        whole = self._whole.arrays(self._users)
        if self._rrh_percent_by_tti:
            unprecoded = _rrh_percent(None, whole["rrh"], self._rrhs)
            by_tti = zip(whole["tti"].tolist(), unprecoded, strict=True)
            whole["rrh_percent"] = np.array([self._rrh_percent_by_tti.get(tti, percent) for tti, percent in by_tti])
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
