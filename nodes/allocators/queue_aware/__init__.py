"""`queue-aware`: the least mean power, by drift-plus-penalty. Bits may wait for a better channel.

docs/models/allocators.md explains the method. The terms are those of `joint`. The constants were chosen by trial.
Read `allocator`, which joins the other parts:

    waiting    How long each user's bits should wait, and which of them can wait no longer.
    pricing    Each user's price, from its queue, and each RRH's weight, from its load.
    serving    Given those, each subcarrier's best option, which `joint`'s scan finds.
"""

from nodes.allocators.queue_aware.allocator import QueueAware

__all__ = ["QueueAware"]
