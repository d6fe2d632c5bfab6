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
    """What stays fixed for a run.

    Attributes:
        antennas: On each RRH. They are numbered RRH by RRH, from 0 to `all_antennas - 1`.
        layers: The most users that may share a subcarrier.
        noise_psd_w_hz: At a receiver, its noise figure included.
        max_power_w: The cap of each RRH; infinite where there is none.
        receiver: The receiver model, "shannon" or "paper".
        snr_gap_db: A layer carries `subcarrier_hz * log2(1 + SINR / gap)` bit/s.
        sic_residue: The share of a cancelled layer's power that stays as noise.
        estimation_error: The error variance of a receiver's channel estimate, over the link's gain; 0 if perfect. That
            share of a layer's power is noise to whoever decodes it, and stays behind after it is cancelled.
        max_efficiency_bps_hz: No layer decodes above it; infinite where there is no limit.
        nr: None on the Shannon link. On the NR link a subcarrier is a PRB, the BBU sets the rates, and `snr_gap_db` and
            `max_efficiency_bps_hz` only approximate the MCS table.
        cqi_subband_subcarriers: The width of a CQI's sub-band; 0 where users report no CQI.
        layers_are_default: The scenario does not set `cell.layers`, and the scheduler is your own. A built-in allocator
            that it calls then uses as many layers as it would by name. The run starts again if it needs more.
        user_groups: The name of each user's group; "" for a user in none.
        average_ttis: The memory of the mean rates in a request.
        faded_rrhs: Only so many of a user's links, the strongest, have a phase. 0 if all have.
        phase_error_deg, time_error_s, frequency_error_hz: The standard deviations of each RRH's synchronisation errors.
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
        """Of all RRHs together."""
        return self.rrhs * self.antennas

    @property
    def cqi_subbands(self) -> int:
        """How many sub-bands a CQI report has."""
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
    """All that the BBU knows when it decides one TTI.

    Attributes:
        gains: [user, subcarrier, rrh] Linear power gain to plan with: the BBU's estimate, already lowered by
            the user's margin. 0 where there is no path, no report, or the RRH is down. It is the first antenna's.
        channel: [user, subcarrier, antenna] The complex estimate itself, with no margin. None for a built-in allocator
            in a cell with one antenna on each RRH, unless `csi.report` is "pilots".
        rates_bps: [user] The demand in this TTI.
        margin_db: [user] The estimate itself is `gains * 10 ** (margin_db / 10)`.
        gain_error: [user, rrh] Expected |h - estimate of h|^2 on one subcarrier and antenna, from the report's
            age and noise. The gain to expect of a link is the estimate plus this.
        csi_age_s: [user] From the newest measurement to the start of this TTI; infinite before the first.
        queued_bits: [user] Waiting at the BBU.
        acked_bits: [user] Confirmed as decoded since the last request.
        failed_bits: [user] Reported as failed, or never confirmed, since the last request.
        rrh_up: [rrh] False while the BBU hears nothing from the RRH.
        serving_rrh: [user] The RRH that its newest report came through, or -1. None where that is not known.
        head_of_line_s: [user] How long the oldest of its `queued_bits` has waited; 0 if none has.
        delay_budget_s: [user] Bits that could no longer arrive within it are dropped. It is at least one TTI.
        mean_delivered_bps: [user] The exponential average of `acked_bits` over `cell.average_ttis`, as a rate. It is at
            least 1 bit/s.
        achievable_bps: For a weight function only. [user] Its rate if it had the whole band of its RRH at full power,
            while every RRH that has data sends.
        mean_sent_bps: For a weight function only. [user] The exponential average of the rate that it was scheduled,
            decoded or not. It starts from an even share of the RRH, and is never 0.
        harq_power_w: NR only. [prb, rrh] What retransmissions take in this TTI. Layers in their way are not sent.
        harq_prbs: NR only. [user, prb] True where the user is sent a retransmission in this TTI.
        harq_free: NR only. [user] Its free HARQ processes. With none, its demand is 0.
        harq_bits: NR only. [user] Bits that failed, and wait for a retransmission or are in it in this TTI.
        wideband_cqi: With CQI only. [user, rrh] As last reported; 0 for an RRH that is left out.
        subband_cqi: With CQI only. [user, sub-band, rrh] The wideband CQI plus the reported offset.
        cqi_power_w: With CQI only. [user, rrh] The power on one subcarrier that those CQIs assume, with no
            interference.
        beam_index: With CQI and several antennas only. [user, rrh] The codebook's beam that those CQIs assume.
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
        """A request with perfect, fresh CSI and no history, as in the paper."""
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
