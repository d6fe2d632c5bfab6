"""Keep the C library from giving a TTI's freed arrays back to the operating system.

A network frees several megabytes in each TTI, and needs them again in the next. Faulting those pages in anew can take
a quarter of the time. glibc keeps twice as much free memory as the largest block that it has unmapped, up to a block of
32 MiB (see M_MMAP_THRESHOLD in `man mallopt`). With another C library, this does nothing.
"""

import numpy as np

_BLOCK_BYTES = 31 * 2**20


def keep_freed_memory() -> None:
    """Allocate and free one large block. Its pages are never touched, so it takes no memory."""
    np.empty(_BLOCK_BYTES, np.uint8)
