"""From a function that gives each user a weight to a scheduler of the Shannon link."""

from collections.abc import Callable

from nodes.allocators.baselines.links import Links
from nodes.allocators.baselines.mean_rates import MeanRates
from nodes.allocators.baselines.serving import serve_by_weight
from nodes.allocators.request_copy import shallow_copy
from protocols.allocation import Allocation
from protocols.arrays import Floats
from protocols.request import Request

WeightFunction = Callable[[Request], Floats]


class ByWeight:
    """It adds `achievable_bps` and `mean_sent_bps` to the request, asks for the weights, and serves by them.

    With `noma.serve_pairs_by_weight` as `serve`, two users may share an RRH's subcarrier.
    """

    def __init__(
        self, weigh: WeightFunction, average_ttis: int, serve: Callable[[Links, Floats], Allocation] = serve_by_weight
    ) -> None:
        self._weigh = weigh
        self._mean_rates = MeanRates(average_ttis)
        self._serve = serve

    def __call__(self, request: Request, by_prb: Request | None = None) -> Allocation:
        """On the NR link `request` is by resource block group. The function is then shown `by_prb`, if given."""
        links = Links(request, one_block_a_user=self._serve is serve_by_weight)
        shown = shallow_copy(by_prb or request)
        shown.achievable_bps = links.rates_bps.sum(axis=1)
        shown.mean_sent_bps = self._mean_rates.current_bps(links)
        allocation = self._serve(links, self._weigh(shown))
        self._mean_rates.update(allocation)
        return allocation
