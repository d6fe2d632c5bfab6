"""`weighted` and `expect`: what a user's own scheduler can build on."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from emulator.engine.interrupts import deferred_interrupts
from emulator.engine.scheduling.plugins import SETTINGS_OF_RUN, name_of
from nodes.allocators import precodes
from nodes.allocators.weighted import SERVE_BY_WEIGHT, Weighted
from nodes.bbu.sending.expectation import Expectation, expectation_of
from nodes.bbu.validation import validated
from protocols.allocation import Allocation
from protocols.errors import ProtocolError
from protocols.request import Request, Scheduler
from scenarios.errors import InputError, shown
from scenarios.keys import allow_only
from scenarios.loader import load_scenario
from scenarios.schema import AllocatorSettings, Scenario


def weighted(
    function: Callable[[Request], ArrayLike],
    *,
    like: str = "proportional-fair",
    settings: Mapping[str, Any] | None = None,
) -> Scheduler:
    """A whole scheduler from a function that gives one weight for each user. It also works as a decorator.

    On each subcarrier, each RRH serves its user with the highest weight times rate, at full power, as the baselines do.
    Weights are finite, and 0 or more. The function's `Request` also has `achievable_bps` and `mean_sent_bps`.

    Args:
        like: The built-in allocator whose weights are replaced. "proportional-fair-noma" may add a second user.
            "mu-mimo" and "mu-mimo-noma" serve several users in beams.
        settings: For those two, `allocator.precoder` and `allocator.cluster_rrhs`. They overrule the scenario's,
            which hold otherwise. In a scheduler process there is no scenario, so the defaults hold.

    Raises:
        InputError: An argument will not do.
    """
    if not callable(function) or isinstance(function, type):
        raise InputError(f"weighted got {shown(function)}; give it a function from a Request to the weights")
    name = str(like).strip().lower()
    if name not in SERVE_BY_WEIGHT:
        raise InputError(f"like is {shown(like)}; it must be one of {', '.join(SERVE_BY_WEIGHT)}")
    if settings and not precodes(name):
        raise InputError(f'{name} takes no settings; leave them out, or give like="mu-mimo"')
    allow_only(settings or {}, ("allocator.precoder", "allocator.cluster_rrhs"), "has no effect on weighted")
    return _UsersWeighted(function, {**(settings or {}), "allocator.name": name})


class _UsersWeighted(Weighted):
    """It has its function's name, and the user may call it outside any run."""

    def __init__(self, function: Callable[[Request], ArrayLike], overrides: Mapping[str, Any]) -> None:
        super().__init__(function, settings=load_scenario(Scenario(), overrides).allocator)
        self._overrides = overrides
        self.__name__ = name_of(function)
        self.__wrapped__ = function

    def __call__(self, request: Request) -> Allocation:
        with deferred_interrupts():
            return super().__call__(request)

    def _settings_for_run(self) -> AllocatorSettings:
        if (of_run := SETTINGS_OF_RUN.get()) is None:
            return self._settings
        inherited = AllocatorSettings(precoder=of_run.precoder, cluster_rrhs=of_run.cluster_rrhs)
        return load_scenario(Scenario(allocator=inherited), self._overrides).allocator


@deferred_interrupts()
def expect(request: Request, allocation: Allocation) -> Expectation:
    """The SINRs and the bits that the BBU would count on, if a scheduler gave this answer to this request.

    A signal counts with `request.gains`, which the margin has lowered. Interference counts without the margin, and
    with `gain_error`. On the NR link, layers make way for retransmissions, and each block gets the BBU's MCS. The bits
    are the room that a user gets, however few wait for it. An RRH that is over its cap scales its powers down.

    Raises:
        InputError: The allocation is invalid, or the request has no gains.
    """
    if any(getattr(request, name, None) is None for name in ("gains", "margin_db", "gain_error")):
        raise InputError("expect needs a Request with gains, margin_db and gain_error; name them in `wants`")
    try:
        whole = expectation_of(request, validated(allocation, request.cell))
    except ProtocolError as error:
        raise InputError(f"allocation: {error}") from None
    layers = len(allocation.user[0])  # it may have fewer than the cell
    return Expectation(whole.sinr[:, :layers], whole.rate_bps[:, :layers], whole.bits)
