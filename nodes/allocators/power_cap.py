"""Keep any scheduler within the power cap of each RRH."""

from protocols.allocation import Allocation
from protocols.request import Request, Scheduler


def within_power_caps(scheduler: Scheduler, request: Request) -> Allocation:
    """The scheduler's allocation. Caps are not applied yet."""
    return scheduler(request)
