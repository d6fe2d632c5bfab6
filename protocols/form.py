"""Bring whatever a scheduler returned into the standard shape and types."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.allocation import LAYERS, MAX_LAYERS, NOBODY, Allocation, cancels_type
from protocols.errors import ProtocolError, brief
from protocols.request import Cell

MAX_VALUE = 1e290  # leaves room to add up a run without overflow

_INT = np.dtype(np.int64)
_FLOAT = np.dtype(np.float64)
_FLAG = np.dtype(np.bool_)


def in_standard_form(answer: object, cell: Cell) -> Allocation:
    """A private copy with arrays of the cell's shape and the standard types, whose values are unchecked.

    Raises:
        ProtocolError: Names the field that is wrong.
    """
    if not isinstance(answer, Allocation):
        raise ProtocolError(f"the answer is {brief(answer)}; it must be an Allocation")
    shape = (cell.subcarriers, cell.layers)
    user = _grid(answer.user, "user", shape)
    return Allocation(
        _array(user, "user", user, shape, _INT),
        _rrhs(answer.rrh, user, shape),
        _array(answer.power_w, "power_w", user, shape, _FLOAT),
        _array(answer.rate_bps, "rate_bps", user, shape, _FLOAT),
        _array(answer.cancels, "cancels", user, shape, cancels_type(cell.layers)),
        None if answer.lower_bound_w is None else _bound(answer.lower_bound_w),
        None if answer.mcs is None or cell.nr is None else _mcs(answer.mcs, user, shape, len(cell.nr.code_rates)),
        None if answer.precoder is None else _precoder(answer.precoder, user, cell),
    )


def more_layers(given: int, allowed: int) -> str:
    """The remedy for an answer that has too many layers, to end a message with."""
    return f"; or give --set cell.layers={given}" if allowed < given <= MAX_LAYERS else ""


def _grid(given: object, name: str, shape: tuple[int, int]) -> NDArray[Any]:
    """Numbers over [subcarrier, layer], perhaps with fewer layers than the cell has."""
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, OverflowError):
        raise ProtocolError(f"{name} is not an array of numbers with rows of one length") from None
    if values.dtype.kind not in "biuf":
        raise ProtocolError(f"{name} holds something other than numbers, such as a null or text")
    if values.ndim != 2 or len(values) != shape[0] or not 1 <= values.shape[1] <= max(shape[1], LAYERS):
        remedy = more_layers(values.shape[1], shape[1]) if values.ndim == 2 and len(values) == shape[0] else ""
        raise ProtocolError(
            f"{name} has shape {list(values.shape)}; it must be {list(shape)}: [subcarrier, layer]{remedy}"
        )
    return values


def _rrhs(given: object, user: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """Anything may stand on an empty layer."""
    try:
        return _array(given, "rrh", user, shape, _INT)
    except ProtocolError:
        with suppress(ValueError, TypeError):
            if (anything := np.array(given, object)).shape == user.shape:
                given = np.where(user == NOBODY, NOBODY, anything).tolist()
    return _array(given, "rrh", user, shape, _INT)


def _array(given: object, name: str, user: NDArray[Any], shape: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
    if type(given) is np.ndarray and given.dtype == dtype and given.shape == shape == user.shape:
        return given.copy()
    values = _grid(given, name, shape)
    if values.shape != user.shape:
        raise ProtocolError(
            f"{name} has shape {list(values.shape)}, but user has {list(user.shape)}; all fields must have the same "
            "number of layers (sent as bytes, user and rrh are int32, power_w and rate_bps float64, cancels uint8)"
        )
    with np.errstate(invalid="ignore", over="ignore"):
        typed: NDArray[Any] = values.astype(dtype)
    if dtype != _FLOAT and (changed := np.argwhere(typed != values)).size:
        n, layer = changed[0]
        rule = {_FLAG: "true or false", _INT: "a whole number"}.get(dtype, f"a count from 0 to {shape[1] - 1}")
        raise ProtocolError(f"{name}[{n}][{layer}] is {values[n, layer]}; it must be {rule}")
    padded: NDArray[Any] = np.full(shape, NOBODY if dtype == _INT else 0, dtype)
    padded[:, : values.shape[1]] = typed[:, : shape[1]]
    if name == "user" and (extra := np.argwhere(typed[:, shape[1] :] != NOBODY)).size:
        raise ProtocolError(f"user[{extra[0, 0]}][1] is {typed[extra[0, 0], 1]}; it must be -1, as cell.layers is 1")
    return padded


def _mcs(given: object, user: NDArray[Any], shape: tuple[int, int], count: int) -> NDArray[Any]:
    mcs = _array(given, "mcs", user, shape, _INT)
    if (wrong := np.argwhere((mcs < -1) | (mcs >= count))).size:
        n, layer = wrong[0]
        raise ProtocolError(
            f"mcs[{n}][{layer}] is {mcs[n, layer]}; it must be 0 to {count - 1}, or -1 for the BBU's choice"
        )
    return mcs


def _precoder(given: object, user: NDArray[Any], cell: Cell) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except (ValueError, TypeError, OverflowError):
        raise ProtocolError("precoder is not an array of numbers with rows of one length") from None
    if values.dtype.kind not in "biufc":
        raise ProtocolError("precoder holds something other than numbers, such as a null or text")
    if values.shape != (shape := (*user.shape, cell.all_antennas)):
        raise ProtocolError(
            f"precoder has shape {list(values.shape)}; it must be {list(shape)}: [subcarrier, layer, antenna], "
            f"with the {cell.antennas} antennas of each of the {cell.rrhs} RRHs in turn"
        )
    padded = np.zeros((cell.subcarriers, cell.layers, cell.all_antennas), np.complex128)
    padded[:, : values.shape[1]] = values[:, : cell.layers]
    return padded


def _bound(value: object) -> float:
    if isinstance(value, int | float | np.floating | np.integer) and -MAX_VALUE <= value <= MAX_VALUE:
        return float(value)
    raise ProtocolError(f"lower_bound_w is {brief(value)}; it must be a number within {MAX_VALUE:g}, or absent")
