"""Given each user's price, each subcarrier's best option: the subproblem of the dual, on its own."""

import numpy as np

from nodes.allocators.joint.common.plan import MEMBER, Groups
from nodes.allocators.joint.common.prices import Prices
from nodes.allocators.joint.common.problem import Problem
from nodes.allocators.joint.options.candidates import NO_OPTION, Candidates, fill_groups, only_chosen
from nodes.allocators.joint.options.layers import ONE, TWO
from nodes.allocators.joint.options.powers import optimise_option
from nodes.allocators.joint.options.scan import scan
from nodes.runtime.compiled import compiled
from protocols.allocation import LAYERS


@compiled
def best_options(problem: Problem, prices: Prices, coarse: bool) -> Groups:
    """[subcarrier, layer] The users, RRHs, cancellations, powers and rates with the highest Lagrangian.

    A subcarrier on which no link is worth any power stays empty. The problem's demands, caps and budget play no part.
    `plan.write_out` makes an `Allocation` of the result. A `coarse` scan tries far fewer pairs.
    """
    subcarriers, users, _ = problem.signal.shape
    nothing_reserved = np.zeros((subcarriers, users), np.bool_)
    options, starts, _ = scan(problem, prices, nothing_reserved, 0.0, coarse, 0, 1)
    chosen = np.zeros(subcarriers, np.int64)
    for n in range(subcarriers):
        if starts[n] == starts[n + 1]:
            chosen[n] = NO_OPTION
        else:
            chosen[n] = starts[n]
            optimise_option(options[chosen[n], ONE], options[chosen[n], TWO], problem.rules)
    best, _ = only_chosen(Candidates(options, starts), chosen)
    groups = np.empty((subcarriers, LAYERS), MEMBER)
    fill_groups(best, groups)
    return groups
