"""The actors of the cell: UEs, RRHs and the BBU, with the receiver and the allocators. Internal."""

__all__: list[str] = []
