"""`joint`: Lagrangian dual decomposition over every way to share a subcarrier. docs/joint.md explains the method.

Read `allocator`, then `search`, then the folders:

    common/    The problem, its multipliers, and the plan that both searches return.
    options/   Given the prices, the best ways to use each subcarrier with one or two layers.
    pairs/     The search with two layers a subcarrier: find the prices, then choose among the options.
    groups/    The search with any number of layers: local search, and matching.
"""

from nodes.allocators.joint.allocator import JointAllocator

__all__ = ["JointAllocator"]
