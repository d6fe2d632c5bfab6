"""Grants of precoded layers. Each RRH is sent its own part of a layer's precoder, and sends that part alone.

So a cap, a late grant or an outage acts on one RRH's part, and the rest of the layer goes out with a spoiled beam.
"""

from collections.abc import Sequence

import numpy as np

from nodes.fronthaul.grants import CAP_ROUNDING, Transmission
from protocols.allocation import NOBODY, Allocation
from protocols.arrays import Flags, Ints, Records
from protocols.fronthaul import precoded_grant_type
from protocols.nr import FIRST_PRB, no_tags
from protocols.precoders import rrh_shares
from protocols.request import Cell

_COPIED = ("user", "rrh", "power_w", "rate_bps", "cancels")


class PrecodedShares:
    """As `Shares`, on either link."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._type = precoded_grant_type(cell)
        self._caps_w = np.array(cell.max_power_w, np.float64)

    def split(self, sent: Transmission) -> list[bytes]:
        """Each RRH's own grants."""
        cell = self._cell
        allocation = sent.allocation
        assert allocation.precoder is not None
        takes_part = rrhs_taking_part(sent, cell.rrhs)
        rrh, n, layer = takes_part.transpose(2, 0, 1).nonzero()
        grants = np.empty(len(rrh), self._type)
        grants["subcarrier"] = n
        grants["layer"] = layer
        for name in _COPIED:
            grants[name] = getattr(allocation, name)[n, layer]
        grants["parts"] = takes_part.sum(axis=2)[n, layer]
        grants["weights"] = allocation.precoder.reshape(*takes_part.shape, cell.antennas)[n, layer, rrh]
        if sent.tags is not None:
            grants["tags"] = sent.tags[:, n, layer].T
        return [share.tobytes() for share in np.split(grants, np.searchsorted(rrh, np.arange(1, cell.rrhs)))]

    def join(self, shares: Sequence[bytes]) -> tuple[Transmission, int]:
        """What the RRHs' grants add up to, and how many RRHs were held to their power caps."""
        cell = self._cell
        grants = np.frombuffer(b"".join(shares), self._type)
        rrh = np.repeat(np.arange(cell.rrhs), [len(share) // self._type.itemsize for share in shares])
        parts_w = grants["power_w"] * rrh_shares(grants["weights"], 1)[:, 0]
        loads = np.bincount(rrh, parts_w, cell.rrhs) / self._caps_w
        is_clipped = loads > CAP_ROUNDING
        amplitude_scales = np.where(is_clipped, loads, 1.0) ** -0.5

        n = grants["subcarrier"]
        layer = grants["layer"]
        allocation = Allocation.empty(cell.subcarriers, cell.layers, cell.all_antennas)
        assert allocation.precoder is not None
        for name in _COPIED:
            getattr(allocation, name)[n, layer] = grants[name]
        by_rrh = allocation.precoder.reshape(cell.subcarriers, cell.layers, cell.rrhs, cell.antennas)
        by_rrh[n, layer, rrh] = grants["weights"] * amplitude_scales[rrh, None]
        self._restore_unit_norm(allocation, _is_spoiled(grants, ~is_clipped[rrh], allocation.user))

        tags = None
        if cell.nr:
            tags = no_tags(cell.subcarriers, cell.layers)
            tags[:, n, layer] = grants["tags"].T
        return Transmission(allocation, tags), int(np.count_nonzero(is_clipped))

    def _restore_unit_norm(self, allocation: Allocation, is_spoiled: Flags) -> None:
        """What these layers' precoders lack of their norm is taken off their powers instead."""
        assert allocation.precoder is not None
        precoders = allocation.precoder[is_spoiled]
        kept_shares = (np.abs(precoders) ** 2).sum(axis=1)
        allocation.power_w[is_spoiled] *= kept_shares
        is_silent = kept_shares == 0  # a PRB of a block on which the RRHs that are left have no part
        precoders[is_silent, allocation.rrh[is_spoiled][is_silent] * self._cell.antennas] = 1
        allocation.precoder[is_spoiled] = precoders / np.sqrt(np.where(is_silent, 1.0, kept_shares))[:, None]


def rrhs_taking_part(sent: Transmission, rrhs: int) -> Flags:
    """[subcarrier, layer, rrh] On the NR link, an RRH that sends on one PRB of a block takes part in all of it."""
    allocation = sent.allocation
    if allocation.precoder is None:
        return np.asarray(allocation.rrh[..., None] == np.arange(rrhs))
    takes_part = rrh_shares(allocation.precoder, rrhs) > 0
    if sent.tags is not None:
        is_sent = allocation.user != NOBODY
        keys = allocation.user[is_sent] * len(is_sent) + sent.tags[FIRST_PRB][is_sent]
        blocks, block_of = np.unique(keys, return_inverse=True)
        by_block = np.zeros((len(blocks), rrhs), np.bool_)
        places, senders = takes_part[is_sent].nonzero()
        by_block[block_of[places], senders] = True
        takes_part[is_sent] = by_block[block_of]
    return takes_part


def _is_spoiled(grants: Records, is_unclipped: Flags, user: Ints) -> Flags:
    """[subcarrier, layer] Whether any of the layer's parts is missing or clipped."""
    place = (grants["subcarrier"], grants["layer"])
    missing_parts = np.zeros(user.shape, np.int64)
    missing_parts[place] = grants["parts"]
    np.subtract.at(missing_parts, place, is_unclipped)
    return missing_parts > 0
