"""Every setting of a run, with its default, its limits and its meaning.

The defaults are the paper's cell with every impairment off. The descriptions are also the text of
`nomaran init` and of the scenario reference.
"""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.cell_section import MAX_RRHS, MAX_SUBCARRIERS, CellSettings, Point
from scenarios.file_sections import ChannelSettings, MobilitySettings, TrafficSettings
from scenarios.nr_section import NrSettings
from scenarios.section import Section, setting

FORMAT_VERSION = 1
MAX_USERS = 5_000
MAX_LINKS = 20_000_000  # users x subcarriers x RRHs
MAX_TTIS = 10_000_000
MAX_DELAY_TTIS = 1_000

Share = Annotated[float, Field(ge=0, le=1)]
Delay = Annotated[float, Field(ge=0, le=10)]
Rate = Annotated[float, Field(ge=0, le=1e12)]
Capacity = Annotated[float, Field(ge=1, le=1e15)]
TrafficModel = Literal["constant", "poisson", "periodic", "bursts", "full-buffer"]
Split = Annotated[Literal["7.2x", "6"], BeforeValidator(lambda value: "6" if value == 6 else value)]
Sharing = Literal["sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic"]


class RunSettings(Section):
    """The length of the run, and its random seed. Time advances in transmission time intervals (TTIs)."""

    ttis: int | None = setting(
        None,
        "Number of TTIs to measure. Unset: 1,000; with a channel file, its whole length; with windows, 100 per window.",
        ge=1,
        le=MAX_TTIS,
    )
    warmup_ttis: int | None = setting(
        None,
        "Number of TTIs to run before measuring starts. Unset: 0; with windows, up to 200 per window.",
        ge=0,
        le=MAX_TTIS,
    )
    windows: int | None = setting(
        None,
        "Sample a long mobility or channel file with this many short, evenly spaced runs (windows) of run.ttis each.",
        ge=1,
        le=100_000,
    )
    span_s: float | None = setting(
        None, "The time over which the windows are spread. Unset: the whole file.", gt=0, le=1e9
    )
    seed: int = setting(0, "Seed of all random numbers. The same seed gives the same result.", ge=0, lt=2**63)
    tti_s: float = setting(1e-3, "Length of one TTI. On the NR link, a TTI is one slot.", ge=1e-6, le=10)


class GroupSettings(Section):
    """A group of users with its own settings. Groups take users in order. Unset keys keep the common value."""

    name: str = setting("group", "Name of the group. Results show it, and schedulers are told it.", max_length=200)
    count: int = setting(1, "Number of users in the group.", ge=0, le=MAX_USERS)
    rate_bps: Rate | None = setting(None, "Replaces users.rate_bps for this group.")
    speed_kmh: float | None = setting(None, "Replaces users.speed_kmh for this group.", ge=0, le=2000)
    traffic: TrafficModel | None = setting(None, "Replaces users.traffic for this group.")
    packet_bits: int | None = setting(None, "Replaces users.packet_bits for this group.", ge=1, le=10**9)
    period_s: float | None = setting(None, "Replaces users.period_s for this group.", ge=1e-6, le=1e6)
    burst_s: float | None = setting(None, "Replaces users.burst_s for this group.", ge=1e-6, le=1e6)
    idle_s: float | None = setting(None, "Replaces users.idle_s for this group.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = setting(None, "Replaces users.peak_rate_bps for this group.")
    delay_budget_s: float | None = setting(None, "Replaces traffic.delay_budget_s for this group.", ge=0, le=100)


class UserSettings(Section):
    """The users (UEs) and their traffic."""

    count: int = setting(
        15, "Number of users, including those in groups. A mobility or channel file sets it.", ge=1, le=MAX_USERS
    )
    rate_bps: Rate | tuple[Rate, ...] = setting(
        4e6, "Mean offered rate of each user: one number, or a list with one per user."
    )
    speed_kmh: float = setting(3.0, "Speed of the users in the mobility models.", ge=0, le=2000)
    positions_m: tuple[Point, ...] | None = setting(
        None,
        "Positions [[x, y], ...] at which the users start. Unset: uniformly random in the cell.",
        max_length=MAX_USERS,
    )
    traffic: TrafficModel = setting(
        "constant",
        "The traffic model: one packet per TTI, Poisson arrivals, periodic packets, on/off bursts, or a queue that is "
        "never empty.",
    )
    packet_bits: int = setting(
        12_000, "poisson: size of a packet. To model file downloads, give the size of a file.", ge=1, le=10**9
    )
    period_s: float = setting(
        0.02, "periodic: time between packets. Each has `rate_bps * period_s` bits.", ge=1e-6, le=1e6
    )
    burst_s: float = setting(0.05, "bursts: mean length of a burst.", ge=1e-6, le=1e6)
    idle_s: float = setting(0.15, "bursts: mean pause between bursts.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = setting(
        None,
        "If set, the BBU tries to empty a user's queue in every TTI, at up to this rate. Unset: it spreads a backlog "
        "over the delay budget.",
    )
    groups: tuple[GroupSettings, ...] = setting((), "See [[users.groups]].", max_length=MAX_USERS)


class CsiSettings(Section):
    """Channel state information (CSI): what the UEs report, and how the BBU uses it."""

    report: Literal["amplitudes", "cqi", "pilots"] = setting(
        "amplitudes",
        "The kind of CSI: complex channel amplitudes; NR's CQI and RSRP, which have no phase; or estimates from "
        "uplink pilots (TDD).",
    )
    period_ttis: int = setting(1, "Number of TTIs from one report of a user to its next.", ge=1, le=100_000)
    snr_db: float | None = setting(
        None,
        "SNR of the channel estimate: a link's mean gain divided by the variance of the estimation noise. Unset: no "
        "noise.",
        ge=-20,
        le=100,
    )
    bits: int | None = setting(
        None, "Quantisation: bits for each real and each imaginary part. Unset: 32-bit floats.", ge=2, le=16
    )
    subband_subcarriers: int = setting(
        1,
        "Number of subcarriers that share one reported value. With CQI, 1 means the standard's sub-band size.",
        ge=1,
        le=MAX_SUBCARRIERS,
    )
    strongest_rrhs: int | None = setting(
        None, "Each user reports only its strongest RRHs, this many. Unset: all.", ge=1, le=MAX_RRHS
    )
    report_rest: bool = setting(
        False, "Also report the total gain of the RRHs that csi.strongest_rrhs leaves out, as one interference level."
    )
    loss: Share = setting(0.0, "Probability that a CSI report is lost on the uplink.")
    predict: bool = setting(False, "Let the BBU predict the channel from past reports, with a Wiener filter.")
    pilots: int | None = setting(
        None,
        "Number of orthogonal uplink pilots. Users who share one contaminate each other's estimates. Unset: one per "
        "user.",
        ge=1,
        le=MAX_USERS,
    )
    pilot_power_w: float = setting(0.2, "Transmit power of a UE's pilot, in total over the band.", ge=1e-12, le=1e6)


class SyncSettings(Section):
    """Random synchronisation errors of each RRH. They harm joint transmission from several RRHs."""

    phase_error_deg: float = setting(
        0.0, "Standard deviation of the carrier phase error. The CSI does not include this error.", ge=0, le=360
    )
    time_error_s: float = setting(
        0.0, "Standard deviation of the timing error. The CSI does not include this error.", ge=0, le=1e-5
    )
    frequency_error_hz: float = setting(
        0.0, "Standard deviation of the carrier frequency error. The older the CSI, the more it harms.", ge=0, le=1e4
    )
    period_s: float = setting(0.1, "The errors are drawn anew after this time.", ge=1e-6, le=1e9)


class HandoverSettings(Section):
    """When a UE changes its serving RRH."""

    hysteresis_db: float = setting(
        1.0, "A UE hands over only to an RRH that is stronger than its serving RRH by this much.", ge=0, le=30
    )
    time_to_trigger_s: float = setting(
        0.0, "How long the other RRH must stay stronger before the handover.", ge=0, le=60
    )


class OutageSettings(Section):
    """A period in which one RRH is out of service."""

    rrh: int = setting(0, "Index of the RRH, from 0.", ge=0)
    start_s: float = setting(0.0, "Time at which the RRH fails.", ge=0, le=1e9)
    end_s: float | None = setting(None, "Time at which it works again. Unset: never.", ge=0, le=1e9)


class FronthaulSettings(Section):
    """The links between the BBU and the RRHs. Each value applies to one direction of one link."""

    transport: Literal["inproc", "ipc", "tcp"] = setting(
        "inproc", "The ZeroMQ transport that carries the messages. It changes no result."
    )
    latency_s: Delay | tuple[Delay, ...] = setting(0.0, "One-way delay: one number, or a list with one per RRH.")
    jitter_s: Delay | tuple[Delay, ...] = setting(
        0.0, "Extra random delay, uniform from 0 to this value: one number, or one per RRH."
    )
    loss: Share | tuple[Share, ...] = setting(0.0, "Probability that a message is lost: one number, or one per RRH.")
    capacity_bps: Capacity | tuple[Capacity, ...] | None = setting(
        None, "Bit rate of the link: one number, or one per RRH. Unset: no limit."
    )
    queue_s: Delay = setting(
        0.005, "With a limited capacity, a message that would queue for longer than this is dropped."
    )
    lead_s: Delay | None = setting(
        None, "How long before the start of a TTI the BBU schedules it. Unset: just long enough for the slowest link."
    )
    silence_ttis: int = setting(
        3, "The BBU stops using an RRH after it has heard nothing from it for this many TTIs.", ge=1, le=10**6
    )
    split: Split | None = setting(
        None,
        "The functional split, by which user data counts in the fronthaul's load: IQ samples (7.2x) or transport "
        "blocks (6). Unset: only control messages count.",
    )
    iq_bits: int = setting(9, "Split 7.2x: bits for each I and each Q value, in block floating point.", ge=2, le=16)
    outages: tuple[OutageSettings, ...] = setting((), "See [[fronthaul.outages]].", max_length=10_000)


class LinkSettings(Section):
    """The link model and link adaptation: a fixed SINR margin, or outer-loop link adaptation (OLLA)."""

    model: Literal["shannon", "nr"] = setting(
        "shannon",
        "What decides whether data is decoded: Shannon's formula, or 5G NR transport blocks with MCS, BLER and HARQ.",
    )
    margin_db: float = setting(
        0.0,
        "Safety margin: schedulers see the channel gains lowered by this much. With OLLA, it is the initial margin.",
        ge=-20,
        le=60,
    )
    target_error_rate: float | None = setting(
        None,
        "Turns on OLLA, which adjusts each user's margin so that this share of its layers fails (NR: of first "
        "transmissions). Unset: the margin is fixed.",
        gt=0,
        lt=1,
    )
    step_db: float = setting(
        0.5,
        "Step size of OLLA: the margin rises by about this much if all of a user's layers fail for one round trip.",
        gt=0,
        le=10,
    )


class ReceiverSettings(Section):
    """The UEs' receivers, and their successive interference cancellation (SIC)."""

    model: Literal["shannon", "paper"] = setting(
        "shannon",
        "When mutual SIC succeeds. shannon: the cancelled signal must be decodable at the rate it was sent. paper: "
        "the SINR condition of Farah et al. (arXiv 1810.08078).",
    )
    noise_figure_db: float = setting(0.0, "Noise figure of every receiver.", ge=0, le=40)
    estimation_snr_db: float | None = setting(
        None,
        "SNR of the channel estimate that the receiver decodes with: the channel gain divided by the error variance. "
        "Unset: a perfect estimate.",
        ge=-20,
        le=100,
    )
    snr_gap_db: float = setting(
        0.0, "Gap to capacity: the extra SINR needed, compared with Shannon's formula.", ge=0, le=30
    )
    sic_residue: float = setting(
        0.0, "Imperfect SIC: the share of a cancelled signal's power that remains as interference.", ge=0, le=1
    )
    max_efficiency_bps_hz: float | None = setting(
        None, "The highest spectral efficiency at which one layer can be decoded. Unset: no limit.", ge=0.01, le=100
    )


class ConsumptionSettings(Section):
    """The electrical power that each RRH consumes, by the EARTH model: static_w + slope * transmit power."""

    static_w: float | None = setting(
        None,
        "Power consumed by an active RRH at zero transmit power (P0). Unset: consumption is not reported.",
        ge=0,
        le=1e6,
    )
    slope: float = setting(1.0, "Watts consumed per watt transmitted.", ge=0, le=1e3)
    sleep_w: float | None = setting(
        None, "Power consumed in a TTI in which the RRH sends nothing. Unset: consumption.static_w.", ge=0, le=1e6
    )


class AllocatorSettings(Section):
    """The allocator: the built-in scheduler that assigns subcarriers, RRHs and power to users."""

    name: str = setting("srrh-lpo", "Name of the allocator. `nomaran list` shows them all.", max_length=200)
    alpha: float = setting(
        0.5, "srrh, noma-cas: decay factor of fractional transmit power allocation (FTPA).", ge=0, le=1
    )
    mu: float = setting(
        0.01,
        "Safety margin for SIC: a signal that is to be cancelled must arrive 1 + mu times as strong as the user's own.",
        ge=0,
        lt=1,
    )
    rho_w: float | None = setting(
        None,
        "A user gets a further subcarrier only if that saves at least this power. Unset: 1 mW, or 0.1 % of the cell's "
        "power if that is less.",
        ge=0,
        le=1e12,
    )
    optimise_powers: bool = setting(
        False, "After subcarriers and RRHs are assigned, solve for the lowest powers that meet the demands."
    )
    effort: int | None = setting(
        None,
        "joint, coherent: number of iterations per TTI. More take longer, and may save power. Unset: the allocator's "
        "own choice.",
        ge=1,
        le=100_000,
    )
    sharing: tuple[Sharing, ...] = setting(
        ("sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic"),
        "joint, queue-aware, coherent: how two users may share a subcarrier. They are served by one RRH, with SIC; by "
        "two RRHs, and one cancels; by two RRHs, with no SIC (reuse); or by two RRHs, and both cancel. [] gives "
        "orthogonal access (OMA).",
    )
    delay_s: float | None = setting(
        None, "queue-aware: the mean queueing delay to aim at. Unset: about 1/8 of the delay budget.", ge=0, le=100
    )
    certify: bool = setting(False, "joint: compute a proven lower bound on the power. This is slower.")
    average_ttis: int = setting(
        100,
        "Time constant of each user's average rate, which proportional fair and similar schedulers use.",
        ge=1,
        le=10**6,
    )
    precoder: Literal["mrt", "zf", "mmse"] = setting(
        "mmse", "mu-mimo, mu-mimo-noma: maximum-ratio, zero-forcing or MMSE precoding."
    )
    cluster_rrhs: int | None = setting(
        None, "The most RRHs that send to one user jointly. Unset: all for coherent, 1 for mu-mimo.", ge=1, le=MAX_RRHS
    )


class SchedulerSettings(Section):
    """How the run waits for your own scheduler, and what it does if that fails."""

    clock: Literal["lock-step", "real-time"] = setting(
        "lock-step", "lock-step waits for the scheduler in every TTI. real-time starts each TTI by the wall clock."
    )
    connect_timeout_s: float = setting(10.0, "How long to wait for an external scheduler to connect.", gt=0, le=86_400)
    timeout_s: float = setting(10.0, "lock-step: how long to wait for each answer.", gt=0, le=86_400)
    deadline_s: float | None = setting(
        None, "real-time: how long to wait for each answer. Unset: one TTI.", gt=0, le=86_400
    )
    on_failure: Literal["stop", "fallback", "repeat", "silent"] | None = setting(
        None,
        "What to do in a TTI with no valid answer: stop the run, fall back to allocator.name, repeat the last "
        "allocation, or send nothing. Unset: stop in lock-step, fallback in real-time.",
    )


class Scenario(Section):
    """All settings of a run."""

    format: Literal[1] = setting(FORMAT_VERSION, "Version of this file format.")
    name: str = setting("scenario", "Name of the scenario, which summaries and reports show.", max_length=200)
    description: str = setting("", "One line that describes the scenario.", max_length=2000)
    run: RunSettings = Field(default_factory=RunSettings)
    cell: CellSettings = Field(default_factory=CellSettings)
    users: UserSettings = Field(default_factory=UserSettings)
    mobility: MobilitySettings = Field(default_factory=MobilitySettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    csi: CsiSettings = Field(default_factory=CsiSettings)
    handover: HandoverSettings = Field(default_factory=HandoverSettings)
    fronthaul: FronthaulSettings = Field(default_factory=FronthaulSettings)
    sync: SyncSettings = Field(default_factory=SyncSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    nr: NrSettings = Field(default_factory=NrSettings)
    receiver: ReceiverSettings = Field(default_factory=ReceiverSettings)
    consumption: ConsumptionSettings = Field(default_factory=ConsumptionSettings)
    allocator: AllocatorSettings = Field(default_factory=AllocatorSettings)
    scheduler: SchedulerSettings = Field(default_factory=SchedulerSettings)

    @model_validator(mode="after")
    def _delays_are_bounded(self) -> Self:
        """Messages in flight are held in memory, so a delay may not be arbitrarily long."""
        longest_s = MAX_DELAY_TTIS * self.run.tti_s
        for key in ("latency_s", "jitter_s", "lead_s"):
            value = getattr(self.fronthaul, key) or 0.0
            if max(value if isinstance(value, tuple) else (value,)) > longest_s:
                raise ValueError(
                    f"fronthaul.{key} is {value}; it is in seconds and must be at most "
                    f"{longest_s:g} ({MAX_DELAY_TTIS:,} TTIs)"
                )
        return self
