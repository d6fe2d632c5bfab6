"""The receiver that the full-power schedulers plan for: the rate at an SINR, and the power split of a NOMA pair."""

from typing import NamedTuple

import numpy as np

from nodes.runtime.compiled import compiled_inline, compiled_simd
from protocols.request import Cell

_MOST_NEAR_SHARE = 0.5  # a layer is cancelled only if it is the stronger


class BaselineReceiver(NamedTuple):
    """Linear values.

    Attributes:
        residue: The share that stays of a cancelled layer: SIC's own residue, and the estimation error.
        symbols_hz: The data symbols that one subcarrier carries in a second.
        max_bits: The most that one symbol carries.
        lowest_mcs_sinr: What the lowest MCS needs. 0 on the Shannon link.
        least_sinr: What it needs if all HARQ attempts are combined. 0 on the Shannon link.
    """

    estimation_error: float
    residue: float
    snr_gap: float
    symbols_hz: float
    max_bits: float
    lowest_mcs_sinr: float
    least_sinr: float


class Split(NamedTuple):
    """The near user's share of the power, which is 0 where pairing gains nothing, and the two rates that it gives."""

    near_share: float
    near_bps: float
    far_bps: float


def receiver_of(cell: Cell) -> BaselineReceiver:
    """For a cell whose subcarriers carry data all the time."""
    lowest_mcs_sinr = 10 ** (cell.nr.thresholds_db[0] / 10) if cell.nr else 0.0
    return BaselineReceiver(
        estimation_error=float(cell.estimation_error),
        residue=float(cell.sic_residue + cell.estimation_error),
        snr_gap=10 ** (cell.snr_gap_db / 10),
        symbols_hz=cell.subcarrier_hz,
        max_bits=float(cell.max_efficiency_bps_hz),
        lowest_mcs_sinr=lowest_mcs_sinr,
        least_sinr=lowest_mcs_sinr / cell.nr.max_attempts if cell.nr else 0.0,
    )


@compiled_simd  # a step would take the arithmetic of whichever caller is compiled first
def rate_bps_at(sinr: float, receiver: BaselineReceiver) -> float:
    """Shannon's formula with the SNR gap and the estimation error, up to the efficiency cap."""
    effective_sinr = sinr / (1 + receiver.estimation_error * sinr) / receiver.snr_gap
    return float(receiver.symbols_hz * min(np.log2(1 + effective_sinr), receiver.max_bits))


@compiled_simd
def usable_rate_bps(sinr: float, margin: float, receiver: BaselineReceiver) -> float:
    """As `rate_bps_at`, but 0 where no block would decode even without the margin by which `sinr` is lowered."""
    return 0.0 if sinr * margin < receiver.least_sinr else rate_bps_at(sinr, receiver)


@compiled_inline
def best_split(
    near_sinr: float, far_sinr: float, near_weight: float, far_weight: float, receiver: BaselineReceiver
) -> Split:
    """Power-domain NOMA (Benjebbour et al., 2013). The SINRs s are those that each user would have alone.

    The near user, who has the higher s, gets a share a of the power, and cancels the far one's layer. With weights w,

        maximise  w_near log(1 + a s_near) + w_far log((1 + s_far) / (1 + a s_far))
        so        a = (w_near s_near - w_far s_far) / (s_near s_far (w_far - w_near))

    That a is multiplied by the SNR gap.
    """
    if far_weight > near_weight and far_sinr > 0:
        numerator = receiver.snr_gap * (near_weight * near_sinr - far_weight * far_sinr)
        share = min(numerator / (near_sinr * far_sinr * (far_weight - near_weight)), _MOST_NEAR_SHARE)
        if share > 0:
            near_in_pair = share * near_sinr / (1 + receiver.residue * (1 - share) * near_sinr)
            far_in_pair = (1 - share) * far_sinr / (1 + share * far_sinr)
            if min(near_in_pair, far_in_pair) >= receiver.lowest_mcs_sinr:  # no block is sent slower than that MCS
                return Split(share, rate_bps_at(near_in_pair, receiver), rate_bps_at(far_in_pair, receiver))
    return Split(0.0, 0.0, rate_bps_at(far_sinr, receiver))
