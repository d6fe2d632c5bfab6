"""An RRH's *share* is its grants for one TTI. The BBU splits what it sends into shares, and the air joins them."""

from collections.abc import Sequence
from typing import NamedTuple

from nodes.fronthaul.grants import GrantCodec, PlainGrantCodec, Transmission
from nodes.fronthaul.precoded_grants import PrecodedGrantCodec
from nodes.runtime.precoded_allocation import has_precoders
from protocols.request import Cell


class Split(NamedTuple):
    """One TTI's shares. They are valid until the next split.

    Attributes:
        shares: [rrh]
        line_bytes: [rrh] The size that each counts for on the line.
        is_precoded: Whether their grants have precoders.
    """

    shares: list[memoryview]
    line_bytes: list[int]
    is_precoded: bool


class Shares:
    """A scheduler may give precoders in one TTI and none in the next. This picks the kind of grant for each."""

    def __init__(self, cell: Cell) -> None:
        self._codecs: dict[bool, GrantCodec] = {False: PlainGrantCodec(cell), True: PrecodedGrantCodec(cell)}

    def split(self, sent: Transmission) -> Split:
        """Into each RRH's own grants."""
        is_precoded = has_precoders(sent.allocation)
        codec = self._codecs[is_precoded]
        shares = codec.split(sent)
        return Split(shares, list(map(codec.line_bytes, shares)), is_precoded)

    def join(self, shares: Sequence[bytes], is_precoded: bool) -> tuple[Transmission, int]:
        """What the RRHs' grants add up to, and how many RRHs were held to their power caps."""
        return self._codecs[is_precoded].join(shares)
