"""`coherent`: meet each user's demand with the least power, by precoding over the antennas of all RRHs.

The method is described in docs/models/coherent.md.
"""

from nodes.allocators.coherent.allocator import Coherent

__all__ = ["Coherent"]
