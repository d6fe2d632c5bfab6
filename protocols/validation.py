"""The one check that every scheduler's answer passes before anything is sent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Flags
from protocols.errors import ProtocolError, brief
from protocols.request import Cell

MAX_VALUE = 1e290  # leaves room to add up a run without overflow
_FIELDS = {
    "user": np.int64,
    "rrh": np.int64,
    "power_w": np.float64,
    "rate_bps": np.float64,
    "cancels": np.bool_,
}


def validated(answer: object, cell: Cell) -> Allocation:
    """A private copy of the allocation in its standard form, with nothing on an empty layer.

    It checks form, not physics: whether the rates decode is the receiver's matter.

    Raises:
        ProtocolError: Names the field and the place that is wrong.
    """
    allocation = in_standard_form(answer, cell)
    user, rrh, power_w, rate_bps, cancels = (getattr(allocation, name).copy() for name in _FIELDS)
    empty = user == NOBODY
    _require((user >= NOBODY) & (user < cell.users), "user", user, f"-1 (empty) to {cell.users - 1}")
    _require(empty | ((rrh >= 0) & (rrh < cell.rrhs)), "rrh", rrh, f"0 to {cell.rrhs - 1}")
    for name, values in (("power_w", power_w), ("rate_bps", rate_bps)):
        _require((values >= 0) & (values <= MAX_VALUE), name, values, "a finite number, 0 or more")
        if np.count_nonzero(values[empty]):
            _require(~empty | (values == 0), name, values, "0, as the layer's user is -1")
    for layer in range(1, cell.layers):
        distinct = (user[:, :layer] != user[:, layer : layer + 1]) | empty[:, :layer]
        _require(distinct, "user", user, "on one layer of a subcarrier only")
    rrh[empty] = NOBODY
    cancels[empty] = False
    return Allocation(user, rrh, power_w, rate_bps, cancels, allocation.lower_bound_w)


def in_standard_form(answer: object, cell: Cell) -> Allocation:
    """The allocation with arrays of the cell's shape and the standard types, whose values are unchecked."""
    if not isinstance(answer, Allocation):
        raise ProtocolError(f"the answer is {brief(answer)}; it must be an Allocation")
    user, rrh, power_w, rate_bps, cancels = (_array(getattr(answer, name), name, cell) for name in _FIELDS)
    return Allocation(user, rrh, power_w, rate_bps, cancels, _bound(answer.lower_bound_w))


def _array(given: object, name: str, cell: Cell) -> NDArray[Any]:
    shape, dtype = (cell.subcarriers, cell.layers), _FIELDS[name]
    if type(given) is np.ndarray and given.dtype == dtype and given.shape == shape:
        return given
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, OverflowError):
        raise ProtocolError(f"{name} is not an array of numbers with rows of one length") from None
    if values.dtype.kind not in "biuf":
        raise ProtocolError(f"{name} holds something other than numbers")
    if values.ndim != 2 or len(values) != cell.subcarriers or not 1 <= values.shape[1] <= cell.layers:
        raise ProtocolError(
            f"{name} has shape {list(values.shape)}; it must be {list(shape)}: [subcarrier, layer]"
        )
    with np.errstate(invalid="ignore", over="ignore"):
        typed: NDArray[Any] = values.astype(dtype)
    if dtype is not np.float64:
        _require(typed == values, name, values, "true or false" if dtype is np.bool_ else "a whole number")
    padded: NDArray[Any] = np.full(shape, NOBODY if dtype is np.int64 else 0, dtype)
    padded[:, : values.shape[1]] = typed
    return padded


def _require(holds: Flags, name: str, values: NDArray[Any], rule: str) -> None:
    if np.count_nonzero(holds) < holds.size:
        subcarrier, layer = np.argwhere(~holds)[0]
        raise ProtocolError(
            f"{name}[{subcarrier}][{layer}] is {values[subcarrier, layer]}; it must be {rule}"
        )


def _bound(value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, int | float | np.floating | np.integer) and -MAX_VALUE <= value <= MAX_VALUE:
        return float(value)
    raise ProtocolError(f"lower_bound_w is {brief(value)}; it must be a finite number, or absent")
