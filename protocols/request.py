"""What a scheduler is told: the cell once, and a request every TTI."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from protocols.allocation import LAYERS, Allocation
from protocols.arrays import Amplitudes, Bytes, Flags, Floats, Ints
from protocols.nr import NrLink

LEAST_MEAN_BPS = 1.0  # of `Request.mean_delivered_bps`, so that a scheduler may divide by it


@dataclass(frozen=True, slots=True, kw_only=True)
class Cell:
    """The facts about the cell that stay fixed during a run. A scheduler finds them in `Request.cell`.

    Attributes:
        users: The number of users.
        subcarriers: The number of subcarriers. On the NR link, each is one physical resource block (PRB).
        rrhs: The number of remote radio heads (RRHs).
        bandwidth_hz: The width of all subcarriers together.
        noise_psd_w_hz: The noise power spectral density at a receiver, including its noise figure.
        max_power_w: [rrh] The limit on each RRH's transmit power; infinite if it has none.
        layers: The most users that may share one subcarrier.
        tti_s: The length of one transmission time interval (TTI).
        receiver: The receiver model, "shannon" or "paper".
        snr_gap_db: The gap to capacity. A layer can carry `subcarrier_hz * log2(1 + SINR / gap)` bit/s.
        sic_residue: The share of a cancelled layer's power that remains as interference.
        max_efficiency_bps_hz: The highest spectral efficiency at which a layer decodes; infinite if there is no limit.
        estimation_error: The error variance of a receiver's channel estimate, divided by the link's gain; 0 if the
            estimate is perfect. This share of a layer's power acts as noise, also after the layer is cancelled.
        nr: The parameters of the NR link; None on the Shannon link. On the NR link the BBU sets the rates, and
            `snr_gap_db` and `max_efficiency_bps_hz` only approximate the MCS table.
        cqi_subband_subcarriers: The number of subcarriers in a CQI sub-band; 0 if users report no CQI.
        layers_are_default: True if the scheduler is your own and the scenario leaves `cell.layers` unset. If your
            scheduler then calls a built-in allocator that needs more layers, the run starts again with that many.
        user_groups: [user] The name of each user's group; "" for a user in no group.
        average_ttis: The time constant of `Request.mean_delivered_bps` and `Request.mean_sent_bps`.
        antennas: The number of antennas per RRH. Antenna `a` of RRH `r` has the index `r * antennas + a`.
        faded_rrhs: Only each user's strongest links, this many, have fading and a phase. 0 means all links.
        phase_error_deg: The standard deviation of each RRH's carrier phase error.
        time_error_s: The standard deviation of each RRH's timing error.
        frequency_error_hz: The standard deviation of each RRH's carrier frequency error.
    """

    users: int
    subcarriers: int
    rrhs: int
    bandwidth_hz: float
    noise_psd_w_hz: float
    max_power_w: tuple[float, ...]
    layers: int = LAYERS
    tti_s: float = 1e-3
    receiver: str = "shannon"
    snr_gap_db: float = 0.0
    sic_residue: float = 0.0
    max_efficiency_bps_hz: float = math.inf
    estimation_error: float = 0.0
    nr: NrLink | None = None
    cqi_subband_subcarriers: int = 0
    layers_are_default: bool = False
    user_groups: tuple[str, ...] = field(default=(), hash=False)
    average_ttis: int = 100
    antennas: int = 1
    faded_rrhs: int = 0
    phase_error_deg: float = 0.0
    time_error_s: float = 0.0
    frequency_error_hz: float = 0.0

    @property
    def all_antennas(self) -> int:
        """The number of antennas of all RRHs together."""
        return self.rrhs * self.antennas

    @property
    def cqi_subbands(self) -> int:
        """The number of sub-bands in a CQI report."""
        return -(-self.subcarriers // self.cqi_subband_subcarriers) if self.cqi_subband_subcarriers else 0

    @property
    def subcarrier_hz(self) -> float:
        """The width of one subcarrier."""
        return self.bandwidth_hz / self.subcarriers

    @property
    def noise_w(self) -> float:
        """The noise power on one subcarrier."""
        return self.noise_psd_w_hz * self.subcarrier_hz


@dataclass(slots=True, kw_only=True, eq=False)
class Request:
    """A scheduler's input: all that the baseband unit (BBU) knows when it schedules one TTI.

    A simple scheduler needs only `cell`, `gains` and `rates_bps`.

    Attributes:
        cell: The facts that stay fixed during the run, such as the number of users.
        tti: The number of the TTI to schedule, from 0.
        gains: [user, subcarrier, rrh] The linear power gain to plan with: the BBU's estimate, lowered by the user's
            margin. It is 0 if there is no path or no report, or if the RRH is down. With several antennas per RRH, it
            is the gain of the first.
        rates_bps: [user] The demand: the rate that each user should be sent in this TTI.
        margin_db: [user] The link adaptation margin. The estimate without it is `gains * 10 ** (margin_db / 10)`.
        gain_error: [user, rrh] The mean square error of the complex channel estimate on one subcarrier and antenna,
            due to the report's age and noise. A link's expected gain is its estimated gain plus this.
        csi_age_s: [user] The time from the newest measurement to the start of this TTI; infinite before the first.
        queued_bits: [user] The bits that wait in the user's queue at the BBU.
        acked_bits: [user] The bits that were acknowledged as decoded since the last request.
        failed_bits: [user] The bits that were reported as failed, or whose feedback timed out, since the last request.
        rrh_up: [rrh] False while the BBU hears nothing from the RRH.
        serving_rrh: [user] The RRH through which the user's newest report came, or -1. None if that is not known.
        head_of_line_s: [user] How long the oldest bit in the queue has waited; 0 if the queue is empty.
        delay_budget_s: [user] Bits that can no longer arrive within this delay are dropped. It is at least one TTI.
        mean_delivered_bps: [user] The rate of `acked_bits`, averaged exponentially over `cell.average_ttis`. It is at
            least 1 bit/s, so you may divide by it.
        channel: [user, subcarrier, antenna] The complex channel estimate, without the margin. A scheduler of your
            own gets it. It may be None for a built-in allocator that does not use it.
        achievable_bps: [user] Weight functions only. The user's rate if it had the whole band of its RRH at full
            power, while every RRH that has data sends.
        mean_sent_bps: [user] Weight functions only. The exponential average of the user's scheduled rate, decoded or
            not. It starts from an equal share of the RRH, and is never 0.
        harq_power_w: [prb, rrh] NR only. The power that HARQ retransmissions take in this TTI. New layers that
            collide with them are not sent.
        harq_prbs: [user, prb] NR only. True where the user is sent a retransmission in this TTI.
        harq_free: [user] NR only. The number of free HARQ processes. A user with none has a demand of 0.
        harq_bits: [user] NR only. The bits that failed, and are retransmitted in this TTI or later.
        wideband_cqi: [user, rrh] CQI reports only. The last reported CQI; 0 for an RRH that was not reported.
        subband_cqi: [user, sub-band, rrh] CQI reports only. The wideband CQI plus the sub-band's reported offset.
        cqi_power_w: [user, rrh] CQI reports only. The transmit power per subcarrier that the CQIs assume. They
            assume no interference.
        beam_index: [user, rrh] CQI reports with several antennas only. The codebook beam that the CQIs assume.
    """

    cell: Cell
    tti: int
    gains: Floats
    rates_bps: Floats
    margin_db: Floats
    gain_error: Floats
    csi_age_s: Floats
    queued_bits: Ints
    acked_bits: Ints
    failed_bits: Ints
    rrh_up: Flags
    serving_rrh: Ints | None = None
    harq_power_w: Floats | None = None
    harq_free: Ints | None = None
    harq_bits: Ints | None = None
    wideband_cqi: Bytes | None = None
    subband_cqi: Bytes | None = None
    cqi_power_w: Floats | None = None
    harq_prbs: Flags | None = None
    head_of_line_s: Floats | None = None
    delay_budget_s: Floats | None = None
    mean_delivered_bps: Floats | None = None
    achievable_bps: Floats | None = None
    mean_sent_bps: Floats | None = None
    channel: Amplitudes | None = None
    beam_index: Bytes | None = None

    @classmethod
    def snapshot(cls, cell: Cell, gains: Floats, rates_bps: Floats, tti: int = 0) -> Self:
        """A request with perfect, current CSI and no history, for trying a scheduler on one TTI."""
        return cls(
            cell=cell,
            tti=tti,
            gains=gains,
            rates_bps=rates_bps,
            margin_db=np.zeros(cell.users),
            gain_error=np.zeros((cell.users, cell.rrhs)),
            csi_age_s=np.zeros(cell.users),
            queued_bits=np.rint(rates_bps * cell.tti_s).astype(np.int64),
            acked_bits=np.zeros(cell.users, np.int64),
            failed_bits=np.zeros(cell.users, np.int64),
            rrh_up=np.ones(cell.rrhs, np.bool_),
            head_of_line_s=np.zeros(cell.users),
            delay_budget_s=np.full(cell.users, cell.tti_s),
            mean_delivered_bps=np.full(cell.users, LEAST_MEAN_BPS),
        )


Scheduler = Callable[[Request], Allocation]
"""Built-in, plug-in and external schedulers all have this shape."""
