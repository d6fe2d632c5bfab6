"""Multi-user MIMO by weight, at full power. Start reading at `serving`.

    survey      what each user could get, before the weights are known
    choice      which users share a resource block group (RBG)
    beams       their MRT, ZF or MMSE beams, and the powers that keep the caps
    hearing     what each user hears of each beam
    pairs       NOMA: a second user in a beam

On the Shannon link an RBG is one subcarrier. The method is described in docs/models/mu-mimo.md.
"""

from functools import partial

import numpy as np

from nodes.allocators.baselines.by_weight import ByWeight, WeightFunction
from nodes.allocators.mu_mimo.clusters import Clusters
from nodes.allocators.mu_mimo.packing import pack_precoders
from nodes.allocators.mu_mimo.serving import serve_in_beams
from nodes.allocators.mu_mimo.survey import Survey
from nodes.runtime.precoded_allocation import with_precoders
from nodes.runtime.sparse_precoders import SparsePrecoders
from protocols.allocation import Allocation, arrays_of
from protocols.arrays import Floats
from scenarios.schema import AllocatorSettings

_LEAST_WEIGHT = 1e-300  # so a user with a weight of 0 is served where nobody else is, as by the other baselines


def mu_mimo(weigh: WeightFunction, settings: AllocatorSettings) -> ByWeight[Survey]:
    """The scheduler, for either link, that serves by these weights as the allocator `settings.name` does."""
    survey = partial(Survey, precoder=settings.precoder, cluster_rrhs=settings.cluster_rrhs or 1)
    serve = partial(_serve, noma=settings.name == "mu-mimo-noma")
    return ByWeight(weigh, settings.average_ttis, survey, serve)


def _serve(survey: Survey, weights: Floats, noma: bool) -> Allocation:
    """Raise the sum of `weights[user]` times rate on each RBG. With `noma`, a beam may carry two users."""
    cell = survey.cell
    allocation = Allocation.empty(cell.subcarriers, cell.layers)
    cluster, beam_weights = serve_in_beams(
        survey.csi,
        survey.clusters,
        survey.outlook,
        survey.receiver,
        survey.serving_rrh,
        survey.wanted_bps,
        survey.full_power_w,
        np.maximum(weights, _LEAST_WEIGHT),
        noma,
        arrays_of(allocation),
    )
    precoders = pack_precoders(allocation.user, cluster, beam_weights, Clusters(*survey.clusters).rrhs)
    return with_precoders(allocation, SparsePrecoders(*precoders), cell.rrhs)
