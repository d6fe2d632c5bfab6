"""The validator's checks of a precoder."""

import numpy as np

from protocols.allocation import NOBODY, Allocation
from protocols.errors import ProtocolError
from protocols.precoders import rrh_shares
from protocols.request import Cell

_NORM_TOLERANCE = 1e-3
_ROUNDING = 1e-12


def check_precoder(allocation: Allocation, cell: Cell) -> None:
    """Check the precoder of an allocation whose other fields are valid, and bring it into its standard form.

    In that form it is 0 on an empty layer, and has unit norm on every other. A layer that came with zeros leaves from
    the first antenna of its RRH.

    Raises:
        ProtocolError: Names the place that is wrong.
    """
    precoder = allocation.precoder
    assert precoder is not None
    is_sent = allocation.user != NOBODY
    precoder[~is_sent] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        shares = rrh_shares(precoder, cell.rrhs)
        norms = np.sqrt(shares.sum(axis=2))
    is_unset = is_sent & (norms == 0)
    precoder[is_unset] = 0
    precoder[is_unset, allocation.rrh[is_unset] * cell.antennas] = 1
    norms[norms == 0] = 1

    if (wrong := np.argwhere(~(np.abs(norms - 1) <= _NORM_TOLERANCE))).size:
        n, layer = wrong[0]
        if (not_finite := np.flatnonzero(~np.isfinite(precoder[n, layer]))).size:
            antenna = not_finite[0]
            raise ProtocolError(
                f"precoder[{n}][{layer}][{antenna}] is {precoder[n, layer, antenna]}; it must be finite"
            )
        raise ProtocolError(
            f"precoder[{n}][{layer}] has the norm {norms[n, layer]:.4g}; it must have 1 over all antennas, "
            "and the power belongs in power_w"
        )
    if cell.cqi_subbands and (joint := np.argwhere(np.count_nonzero(shares, axis=2) > 1)).size:
        n, layer = joint[0]
        raise ProtocolError(
            f'precoder[{n}][{layer}] uses RRHs {np.flatnonzero(shares[n, layer]).tolist()}, but csi.report is "cqi", '
            'which has no phase between RRHs; use one RRH for a layer, or set csi.report to "amplitudes" or "pilots"'
        )
    is_off = np.abs(norms - 1) > _ROUNDING
    precoder[is_off] /= norms[is_off, None]
