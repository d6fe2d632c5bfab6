"""From a function that gives each user a weight to a scheduler."""

from collections.abc import Callable
from typing import Generic, TypeVar

from nodes.allocators.baselines.mean_rates import MeanRates, Prospects
from nodes.allocators.request_copy import shallow_copy
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Request

WeightFunction = Callable[[Request], Floats]
Survey = TypeVar("Survey", bound=Prospects)


class ByWeight(Generic[Survey]):
    """It surveys the request, adds `achievable_bps` and `mean_sent_bps` to it, asks for the weights, and serves."""

    def __init__(
        self,
        weigh: WeightFunction,
        average_ttis: int,
        survey: Callable[[Request], Survey],
        serve: Callable[[Survey, Floats], Allocation],
    ) -> None:
        self._weigh = weigh
        self._mean_rates = MeanRates(average_ttis)
        self._survey = survey
        self._serve = serve

    def __call__(self, request: Request, by_prb: Request | None = None) -> Allocation:
        """If `request` has resource block groups for subcarriers, the function is shown `by_prb` instead."""
        survey = self._survey(request)
        shown = shallow_copy(by_prb or request)
        shown.achievable_bps = survey.rates_bps.sum(axis=1)
        shown.mean_sent_bps = self._mean_rates.current_bps(survey)
        allocation = self._serve(survey, self._weigh(shown))
        self._mean_rates.update(allocation)
        return allocation
