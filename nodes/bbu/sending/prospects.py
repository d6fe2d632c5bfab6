"""Whether a failed block can still decode. Both sides of that comparison err toward sending it again."""

from nodes.bbu.csi.belief import Belief
from nodes.bbu.sending.retransmissions import Retransmission
from nodes.nr.belief import mcs_table_of
from nodes.nr.link import curves_of
from nodes.runtime.compiled import compiled_phase
from protocols.arrays import Floats, Ints
from protocols.request import Cell


def least_snr_of(cell: Cell) -> Floats:
    """[mcs, PRBs] The SNR below which a block fails even when all its attempts are combined."""
    assert cell.nr is not None
    attempts = cell.nr.max_attempts
    least_snr: Floats = mcs_table_of(cell).needed_sinr / attempts
    if cell.nr.combining == "incremental":
        least_snr /= 10 ** (curves_of(cell).redundancy_gain_db[:, attempts, None] / 10)
    return least_snr


def expected_signal_w(block: Retransmission, belief: Belief, cell: Cell) -> float:
    """What its user would receive of it on one PRB, with no margin. A precoder counts as if it were the best."""
    if block.precoders is None:
        gain = _link_gain(block, block.rrh, belief)
    else:
        rrhs = sorted(set(block.precoders.rrh.tolist()))
        gain = cell.antennas * sum(_link_gain(block, rrh, belief) for rrh in rrhs)
    return gain * block.total_w / len(block.prbs)


def _link_gain(block: Retransmission, rrh: int, belief: Belief) -> float:
    margin: float = 10 ** (belief.margin_db.item(block.user) / 10)
    return _hopeful_gain(belief.gains, block.user, rrh, block.prbs) * margin + belief.gain_error.item(block.user, rrh)


@compiled_phase
def _hopeful_gain(gains: Floats, user: int, rrh: int, prbs: Ints) -> float:
    """The mean gain on these PRBs. As a fade on a few PRBs soon passes, it is at least the mean over the band."""
    own_total = 0.0
    for n in prbs:
        own_total += gains[user, n, rrh]
    band_total = 0.0
    for n in range(gains.shape[1]):
        band_total += gains[user, n, rrh]
    return float(max(own_total / len(prbs), band_total / gains.shape[1]))
