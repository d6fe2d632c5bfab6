"""`joint`: the least power in each TTI, by Lagrangian dual decomposition over every way to share a subcarrier.

docs/models/allocators.md states the problem. Read `allocator`, then `search`, then the folders:

    common/    The problem, its multipliers, and the plan that both searches return.
    options/   Given the prices, the best ways to use each subcarrier with one or two layers.
    pairs/     The search with two layers per subcarrier: find the prices, then choose among the options.
    groups/    The search with any number of layers: local search, and matching.

These terms are used throughout. A name that ends in `_w` is in watts, and rates are in nats per symbol.

    layer      One user's signal on one subcarrier.
    option     One choice of a subcarrier's users, RRHs and cancellations, with at most two layers.
    group      All the layers of one subcarrier, however many.
    floor      The power that gives a link an SINR of 1, if it hears only noise.
    mu         The multiplier of a user's demand: what one more nat is worth to it.
    weight     What one watt costs at an RRH: 1 plus the multiplier of its power cap.
    shed       Not served in full, because that would cost too much.
    cold       With nothing known from an earlier TTI. The opposite is warm.

The constants at the top of each file were chosen by trial. They trade the power found against the time taken.
"""

from nodes.allocators.joint.allocator import JointAllocator

__all__ = ["JointAllocator"]
