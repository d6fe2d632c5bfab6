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
    """Length and randomness."""

    ttis: int | None = setting(
        None, "TTIs to measure. Unset: 1,000, the whole of a channel file, or 100 a window.", ge=1, le=MAX_TTIS
    )
    warmup_ttis: int | None = setting(
        None, "TTIs to run first, and leave out of every figure. Unset: none, or up to 200 a window.", ge=0, le=MAX_TTIS
    )
    windows: int | None = setting(
        None, "Spread this many windows of `ttis` over the whole mobility or channel file.", ge=1, le=100_000
    )
    span_s: float | None = setting(None, "Spread the windows over this time instead.", gt=0, le=1e9)
    seed: int = setting(0, "Every random quantity derives from it.", ge=0, lt=2**63)
    tti_s: float = setting(1e-3, "Length of a TTI.", ge=1e-6, le=10)


class GroupSettings(Section):
    """Users who differ from the rest. Groups take users in order; unset keys follow [users]."""

    name: str = setting("group", "Shown in the results, and told to schedulers.", max_length=200)
    count: int = setting(1, "Users in the group.", ge=0, le=MAX_USERS)
    rate_bps: Rate | None = setting(None, "As users.rate_bps.")
    speed_kmh: float | None = setting(None, "As users.speed_kmh.", ge=0, le=2000)
    traffic: TrafficModel | None = setting(None, "As users.traffic.")
    packet_bits: int | None = setting(None, "As users.packet_bits.", ge=1, le=10**9)
    period_s: float | None = setting(None, "As users.period_s.", ge=1e-6, le=1e6)
    burst_s: float | None = setting(None, "As users.burst_s.", ge=1e-6, le=1e6)
    idle_s: float | None = setting(None, "As users.idle_s.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = setting(None, "As users.peak_rate_bps.")
    delay_budget_s: float | None = setting(None, "As traffic.delay_budget_s.", ge=0, le=100)


class UserSettings(Section):
    """Who is in the cell and what they ask for."""

    count: int = setting(15, "Users, groups included. A mobility or channel file sets it.", ge=1, le=MAX_USERS)
    rate_bps: Rate | tuple[Rate, ...] = setting(4e6, "Mean offered rate: one number, or one a user.")
    speed_kmh: float = setting(3.0, "Speed under the mobility models.", ge=0, le=2000)
    positions_m: tuple[Point, ...] | None = setting(
        None, "[[x, y], ...] where the users start. Unset: anywhere in the cell.", max_length=MAX_USERS
    )
    traffic: TrafficModel = setting(
        "constant", "One packet a TTI, Poisson packets, periodic packets, on/off bursts, or always more to send."
    )
    packet_bits: int = setting(12_000, "Size of a Poisson packet, or of a file to download.", ge=1, le=10**9)
    period_s: float = setting(0.02, "Time between periodic packets, of `rate_bps * period_s` bits.", ge=1e-6, le=1e6)
    burst_s: float = setting(0.05, "Mean length of a burst.", ge=1e-6, le=1e6)
    idle_s: float = setting(0.15, "Mean pause between bursts.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = setting(
        None, "The BBU asks for a user's whole queue, up to this. Unset: a backlog is paced."
    )
    groups: tuple[GroupSettings, ...] = setting((), "See [[users.groups]].", max_length=MAX_USERS)


class CsiSettings(Section):
    """What the UEs report, and what the BBU makes of it."""

    report: Literal["amplitudes", "cqi", "pilots"] = setting(
        "amplitudes", "Complex amplitudes; NR's CQI and RSRP with no phase; or uplink pilots in TDD."
    )
    period_ttis: int = setting(1, "TTIs between a user's reports.", ge=1, le=100_000)
    snr_db: float | None = setting(
        None, "A link's mean gain over its estimation noise. Unset: no noise.", ge=-20, le=100
    )
    bits: int | None = setting(None, "Bits for each of I and Q. Unset: 32-bit floats.", ge=2, le=16)
    subband_subcarriers: int = setting(
        1, "Subcarriers that share one value. With CQI, 1 means the standard's size.", ge=1, le=MAX_SUBCARRIERS
    )
    strongest_rrhs: int | None = setting(None, "Report only this many RRHs. Unset: all.", ge=1, le=MAX_RRHS)
    report_rest: bool = setting(False, "Also report the RRHs that are left out, as one interference level.")
    loss: Share = setting(0.0, "Share of CSI reports lost on the air.")
    predict: bool = setting(False, "Predict the channel from past reports.")
    pilots: int | None = setting(None, "Orthogonal uplink pilots. Unset: one for each user.", ge=1, le=MAX_USERS)
    pilot_power_w: float = setting(0.2, "A UE's power as it sends its pilot, over the whole band.", ge=1e-12, le=1e6)


class SyncSettings(Section):
    """Each RRH's synchronisation errors, as standard deviations. They harm layers that several RRHs send together."""

    phase_error_deg: float = setting(0.0, "Of its carrier phase. CSI does not see it.", ge=0, le=360)
    time_error_s: float = setting(0.0, "Of its timing. CSI does not see it.", ge=0, le=1e-5)
    frequency_error_hz: float = setting(0.0, "Of its carrier frequency. It harms as far as CSI is old.", ge=0, le=1e4)
    period_s: float = setting(0.1, "The errors are drawn anew after this time.", ge=1e-6, le=1e9)


class HandoverSettings(Section):
    """When a UE changes the RRH that it is attached to."""

    hysteresis_db: float = setting(1.0, "Another RRH must be stronger by this much.", ge=0, le=30)
    time_to_trigger_s: float = setting(0.0, "And stay so for this long.", ge=0, le=60)


class OutageSettings(Section):
    """A time for which one RRH is cut off."""

    rrh: int = setting(0, "Which RRH, counted from 0.", ge=0)
    start_s: float = setting(0.0, "When it fails.", ge=0, le=1e9)
    end_s: float | None = setting(None, "When it returns. Unset: never.", ge=0, le=1e9)


class FronthaulSettings(Section):
    """The links between the BBU and the RRHs. Each figure holds for one direction of one link."""

    transport: Literal["inproc", "ipc", "tcp"] = setting("inproc", "The ZeroMQ transport; changes no result.")
    latency_s: Delay | tuple[Delay, ...] = setting(0.0, "One-way delay: one number, or one an RRH.")
    jitter_s: Delay | tuple[Delay, ...] = setting(0.0, "Further delay, uniform from 0 to this; likewise.")
    loss: Share | tuple[Share, ...] = setting(0.0, "Share of messages lost; likewise.")
    capacity_bps: Capacity | tuple[Capacity, ...] | None = setting(None, "Line rate; likewise. Unset: no limit.")
    queue_s: Delay = setting(0.005, "A message that would wait longer for the line is dropped.")
    lead_s: Delay | None = setting(
        None, "How long before a TTI the BBU decides it. Unset: just enough for the slowest link."
    )
    silence_ttis: int = setting(3, "The BBU stops using an RRH that is silent for this long.", ge=1, le=10**6)
    split: Split | None = setting(
        None, "Count the users' data too: IQ samples at 7.2x, or transport blocks at 6. Unset: grants alone."
    )
    iq_bits: int = setting(9, "Split 7.2x: the bits of each I and Q, in block floating point.", ge=2, le=16)
    outages: tuple[OutageSettings, ...] = setting((), "See [[fronthaul.outages]].", max_length=10_000)


class LinkSettings(Section):
    """Link adaptation: a fixed margin, or outer-loop link adaptation (OLLA)."""

    model: Literal["shannon", "nr"] = setting("shannon", "Shannon's formula for each layer, or 5G NR transport blocks.")
    margin_db: float = setting(0.0, "Schedulers see the gains lowered by this; OLLA starts from it.", ge=-20, le=60)
    target_error_rate: float | None = setting(
        None,
        "Steer each user's margin so that this share of layers (NR: first attempts) fails. Unset: fixed.",
        gt=0,
        lt=1,
    )
    step_db: float = setting(
        0.5, "How fast: about the rise if all of a user's layers fail for one round trip.", gt=0, le=10
    )


class ReceiverSettings(Section):
    """What decodes."""

    model: Literal["shannon", "paper"] = setting("shannon", "The rule for cancelling under mutual SIC.")
    noise_figure_db: float = setting(0.0, "Raises the noise at every receiver.", ge=0, le=40)
    estimation_snr_db: float | None = setting(
        None, "A link's gain over the error of the receiver's own channel estimate. Unset: perfect.", ge=-20, le=100
    )
    snr_gap_db: float = setting(0.0, "SINR needed beyond Shannon's limit.", ge=0, le=30)
    sic_residue: float = setting(0.0, "Share of a cancelled layer's power that stays as noise.", ge=0, le=1)
    max_efficiency_bps_hz: float | None = setting(
        None, "The highest spectral efficiency of a layer. Unset: no limit.", ge=0.01, le=100
    )


class ConsumptionSettings(Section):
    """The EARTH model of what each RRH draws from the mains."""

    static_w: float | None = setting(None, "P0: drawn while it sends. Unset: no `consumed_power_w`.", ge=0, le=1e6)
    slope: float = setting(1.0, "Watts drawn for each watt radiated.", ge=0, le=1e3)
    sleep_w: float | None = setting(None, "Drawn in a TTI in which it sends nothing. Unset: P0.", ge=0, le=1e6)


class AllocatorSettings(Section):
    """The built-in allocator."""

    name: str = setting("srrh-lpo", "One of those that `nomaran list` shows.", max_length=200)
    alpha: float = setting(0.5, "Decay factor of fractional power allocation.", ge=0, le=1)
    mu: float = setting(0.01, "Safety margin on the power order that SIC needs.", ge=0, lt=1)
    rho_w: float | None = setting(
        None, "The least saving worth a subcarrier. Unset: 1 mW, less in a low-power cell.", ge=0, le=1e12
    )
    optimise_powers: bool = setting(False, "Finish with the least powers for the chosen assignment.")
    effort: int | None = setting(None, "joint, coherent: iterations per TTI. Unset: the default.", ge=1, le=100_000)
    sharing: tuple[Sharing, ...] = setting(
        ("sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic"),
        "joint, queue-aware, coherent: the ways to share a subcarrier.",
    )
    delay_s: float | None = setting(
        None, "queue-aware: the mean wait to aim at. Unset: about an eighth of the budget.", ge=0, le=100
    )
    certify: bool = setting(False, "joint: prove the lower bound, which is slower.")
    average_ttis: int = setting(100, "The memory of each user's mean rate, as in proportional fair.", ge=1, le=10**6)
    precoder: Literal["mrt", "zf", "mmse"] = setting(
        "mmse", "mu-mimo, mu-mimo-noma: maximum-ratio, zero-forcing or MMSE beams."
    )
    cluster_rrhs: int | None = setting(
        None, "The most RRHs that serve one user together. Unset: all for coherent, 1 for mu-mimo.", ge=1, le=MAX_RRHS
    )


class SchedulerSettings(Section):
    """The clock, and what to do when a plug-in or external scheduler fails."""

    clock: Literal["lock-step", "real-time"] = setting(
        "lock-step", "lock-step waits for every answer; real-time paces TTIs by the wall clock."
    )
    connect_timeout_s: float = setting(10.0, "Wait for a scheduler to appear.", gt=0, le=86_400)
    timeout_s: float = setting(10.0, "Lock-step: wait for an answer.", gt=0, le=86_400)
    deadline_s: float | None = setting(None, "Real time: wait for an answer. Unset: one TTI.", gt=0, le=86_400)
    on_failure: Literal["stop", "fallback", "repeat", "silent"] | None = setting(
        None, "fallback uses allocator.name. Unset: stop in lock-step, fallback in real time."
    )


class Scenario(Section):
    """Everything that decides a run's result."""

    format: Literal[1] = setting(FORMAT_VERSION, "Version of this file format.")
    name: str = setting("scenario", "Shown in summaries and reports.", max_length=200)
    description: str = setting("", "One line about the scenario.", max_length=2000)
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
        """Whatever is in flight is held in memory."""
        longest_s = MAX_DELAY_TTIS * self.run.tti_s
        for key in ("latency_s", "jitter_s", "lead_s"):
            value = getattr(self.fronthaul, key) or 0.0
            if max(value if isinstance(value, tuple) else (value,)) > longest_s:
                raise ValueError(
                    f"fronthaul.{key} is {value}; it is in seconds and must be at most "
                    f"{longest_s:g} ({MAX_DELAY_TTIS:,} TTIs)"
                )
        return self
