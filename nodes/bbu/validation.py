"""The one check that every scheduler's answer passes before anything is sent."""

from typing import Any

from numpy.typing import NDArray

from nodes.bbu.precoder_checks import with_checked_precoders
from nodes.runtime.compiled import compiled_phase
from nodes.runtime.precoded_allocation import has_precoders
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Floats, Ints
from protocols.errors import ProtocolError
from protocols.form import MAX_VALUE, in_standard_form
from protocols.request import Cell

_NO_FAULT = -1
_NO_SUCH_USER, _USER_TWICE, _NO_SUCH_RRH, _BAD_POWER, _BAD_RATE, _IDLE_POWER, _IDLE_RATE, _BAD_COUNT = range(8)
# For each fault: the field, and what it must be.
_RULES = {
    _NO_SUCH_USER: ("user", "-1 (empty) to {last_user}"),
    _USER_TWICE: ("user", "on one layer of a subcarrier only"),
    _NO_SUCH_RRH: ("rrh", "0 to {last_rrh}"),
    _BAD_POWER: ("power_w", f"a number from 0 to {MAX_VALUE:g}"),
    _BAD_RATE: ("rate_bps", f"a number from 0 to {MAX_VALUE:g}"),
    _IDLE_POWER: ("power_w", "0, as the layer's user is -1"),
    _IDLE_RATE: ("rate_bps", "0, as the layer's user is -1"),
    _BAD_COUNT: ("cancels", "a count from 0 to {other_layers}"),
}


def validated(answer: object, cell: Cell, is_ours: bool = False) -> Allocation:
    """A private copy of the allocation in its standard form, with nothing on an empty layer.

    It checks form, not physics: whether the rates decode is the receiver's matter. `is_ours` says that nobody else
    holds the answer, so that it needs no copy if it has the cell's shape.

    Raises:
        ProtocolError: Names the field and the place that is wrong.
    """
    if is_ours and isinstance(answer, Allocation) and answer.user.shape == (cell.subcarriers, cell.layers):
        given = answer
    else:
        given = in_standard_form(answer, cell)
    fault, n, layer = _first_fault(
        given.user, given.rrh, given.power_w, given.rate_bps, given.cancels, cell.users, cell.rrhs
    )
    if fault == _NO_FAULT:
        return with_checked_precoders(given, cell) if has_precoders(given) else given
    name, rule = _RULES[fault]
    rule = rule.format(last_user=cell.users - 1, last_rrh=cell.rrhs - 1, other_layers=cell.layers - 1)
    raise ProtocolError(f"{name}[{n}][{layer}] is {getattr(given, name)[n, layer]}; it must be {rule}")


@compiled_phase
def _first_fault(
    user: Ints, rrh: Ints, power_w: Floats, rate_bps: Floats, cancels: NDArray[Any], users: int, rrhs: int
) -> tuple[int, int, int]:
    """The rule that is broken, and where. It also clears the RRH and the count of each empty layer."""
    for n in range(user.shape[0]):
        for layer in range(user.shape[1]):
            if not NOBODY <= user[n, layer] < users:
                return _NO_SUCH_USER, n, layer
            if not 0 <= power_w[n, layer] <= MAX_VALUE:
                return _BAD_POWER, n, layer
            if not 0 <= rate_bps[n, layer] <= MAX_VALUE:
                return _BAD_RATE, n, layer
            if user[n, layer] == NOBODY:
                if power_w[n, layer] or rate_bps[n, layer]:
                    return _IDLE_POWER if power_w[n, layer] else _IDLE_RATE, n, layer
                rrh[n, layer] = NOBODY
                cancels[n, layer] = False
                continue
            if not 0 <= rrh[n, layer] < rrhs:
                return _NO_SUCH_RRH, n, layer
            if cancels[n, layer] > max(user.shape[1] - 1, 1):
                return _BAD_COUNT, n, layer
            for earlier in range(layer):
                if user[n, earlier] == user[n, layer]:
                    return _USER_TWICE, n, layer
    return _NO_FAULT, 0, 0
