"""Every setting of a run, with its default, its limits and its meaning.

The defaults are the paper's cell with every impairment off. The descriptions are also the text of
`nomaran init` and of the scenario reference.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

FORMAT_VERSION = 1
MAX_USERS = 5_000
MAX_SUBCARRIERS = 8_192
MAX_RRHS = 256
MAX_LINKS = 20_000_000  # users x subcarriers x RRHs
MAX_TTIS = 10_000_000
MAX_DELAY_TTIS = 1_000

Share = Annotated[float, Field(ge=0, le=1)]
Delay = Annotated[float, Field(ge=0, le=10)]
Rate = Annotated[float, Field(ge=0, le=1e12)]
Capacity = Annotated[float, Field(ge=1, le=1e15)]
Power = Annotated[float, Field(gt=0, le=1e12)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]
Point = tuple[Coordinate, Coordinate]
TrafficModel = Literal["constant", "poisson", "bursts"]
Sharing = Literal["sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic"]


def _key(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class RunSettings(Section):
    """Length and randomness."""

    ttis: int | None = _key(None, "TTIs to run. Unset: 1,000, or the whole of a channel file.", ge=1, le=MAX_TTIS)
    seed: int = _key(0, "Every random quantity derives from it.", ge=0, lt=2**63)
    tti_s: float = _key(1e-3, "Length of a TTI.", ge=1e-6, le=10)


class CellSettings(Section):
    """The cell, its RRHs and its spectrum."""

    radius_m: float = _key(500.0, "Outer radius of the hexagon.", ge=1, le=1e6)
    rrhs: int = _key(4, "One RRH at the centre, the rest on a ring at 2/3 of the radius.", ge=1, le=MAX_RRHS)
    rrh_positions_m: tuple[Point, ...] | None = _key(
        None, "[[x, y], ...] from the centre; replaces the ring.", min_length=1, max_length=MAX_RRHS
    )
    subcarriers: int = _key(64, "Equal parts of the band.", ge=1, le=MAX_SUBCARRIERS)
    bandwidth_hz: float = _key(10e6, "The whole band.", ge=1e3, le=1e11)
    carrier_hz: float = _key(2e9, "Sets the Doppler shift, not the path loss.", ge=1e6, le=1e12)
    noise_psd_w_hz: float = _key(4e-21, "Noise power spectral density.", ge=1e-30, le=1e3)
    max_power_w: Power | tuple[Power, ...] | None = _key(None, "Power cap: one number, or one an RRH. Unset: no cap.")


class GroupSettings(Section):
    """Users who differ from the rest. Groups take users in order; unset keys follow [users]."""

    name: str = _key("group", "Shown in the per-user table.", max_length=200)
    count: int = _key(1, "Users in the group.", ge=0, le=MAX_USERS)
    rate_bps: Rate | None = _key(None, "As users.rate_bps.")
    speed_kmh: float | None = _key(None, "As users.speed_kmh.", ge=0, le=2000)
    traffic: TrafficModel | None = _key(None, "As users.traffic.")
    packet_bits: int | None = _key(None, "As users.packet_bits.", ge=1, le=10**9)
    burst_s: float | None = _key(None, "As users.burst_s.", ge=1e-6, le=1e6)
    idle_s: float | None = _key(None, "As users.idle_s.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = _key(None, "As users.peak_rate_bps.")


class UserSettings(Section):
    """Who is in the cell and what they ask for."""

    count: int = _key(15, "Users, groups included. A mobility or channel file sets it.", ge=1, le=MAX_USERS)
    rate_bps: Rate | tuple[Rate, ...] = _key(4e6, "Mean offered rate: one number, or one a user.")
    speed_kmh: float = _key(3.0, "Speed under the mobility models.", ge=0, le=2000)
    positions_m: tuple[Point, ...] | None = _key(
        None, "[[x, y], ...] where the users start. Unset: anywhere in the cell.", max_length=MAX_USERS
    )
    traffic: TrafficModel = _key("constant", "One packet a TTI, Poisson packets, or on/off bursts.")
    packet_bits: int = _key(12_000, "Size of a Poisson packet.", ge=1, le=10**9)
    burst_s: float = _key(0.05, "Mean length of a burst.", ge=1e-6, le=1e6)
    idle_s: float = _key(0.15, "Mean pause between bursts.", ge=1e-6, le=1e6)
    peak_rate_bps: Rate | None = _key(
        None, "The most that the BBU asks for one user in a TTI. Unset: follows from the traffic."
    )
    groups: tuple[GroupSettings, ...] = _key((), "See [[users.groups]].", max_length=MAX_USERS)


class MobilitySettings(Section):
    """How users move."""

    model: Literal["random-waypoint", "gauss-markov", "static", "drop"] = _key(
        "random-waypoint", "drop draws positions, shadowing and fading anew every TTI."
    )
    pause_s: float = _key(0.0, "Random waypoint: the rest at each waypoint.", ge=0, le=1e6)
    memory_s: float = _key(10.0, "Gauss-Markov: correlation time of speed and heading.", ge=0.01, le=1e6)
    file: str | None = _key(None, "A SUMO FCD, ns-2, BonnMotion, GPX or CSV trace; replaces the model.")
    start_s: float | None = _key(
        None, "Start on the trace's clock. Unset: when its first user appears.", ge=-1e11, le=1e11
    )
    place: Literal["fit", "centre", "as-is"] = _key(
        "fit", "centre shifts the trace to the cell's centre; fit also shrinks one that is too large."
    )
    columns: dict[str, str] = _key({}, 'CSV columns by role, such as { id = "bus", time = "when" }.')
    time_format: str | None = _key(None, 'CSV dates that are ambiguous, such as "%d/%m/%Y %H:%M:%S".')
    coordinates: Literal["metres", "degrees"] | None = _key(None, "What x and y are, where the file does not say.")


class ChannelSettings(Section):
    """Propagation: generated, or read from a file."""

    loss_at_1km_db: float = _key(128.1, "Path loss at 1 km.", ge=0, le=300)
    loss_exponent: float = _key(3.76, "Path-loss exponent.", ge=0, le=8)
    min_distance_m: float = _key(10.0, "Shorter distances count as this.", ge=0.1, le=1e6)
    shadowing_db: float = _key(8.0, "Standard deviation of log-normal shadowing.", ge=0, le=30)
    shadowing_distance_m: float = _key(50.0, "Shadowing's correlation falls to 1/e over it.", ge=0.01, le=1e6)
    profile: Literal["exponential", "tdl-a", "tdl-b", "tdl-c", "epa", "eva", "etu", "flat", "none"] = _key(
        "exponential", "Delay profile of the Rayleigh fading. flat has one tap; none has no fading."
    )
    delay_spread_s: float = _key(500e-9, "RMS delay spread of exponential and TDL profiles.", ge=0, le=1e-3)
    file: str | None = _key(None, "An NPZ, NPY, MAT, HDF5 or CSV log; replaces the generated channel.")
    variable: str | None = _key(None, "The array to read, where the file holds several.")
    axes: str | None = _key(None, 'The array\'s axes in order, such as "user,rrh,subcarrier,tti".')
    unit: Literal["amplitude", "gain", "db", "loss-db"] | None = _key(
        None, "What the values are: amplitude, linear power gain, gain in dB, or loss in dB."
    )
    columns: dict[str, str] = _key({}, 'CSV columns by role, such as { user = "ue", value = "g" }.')
    sample_period_s: float | None = _key(
        None, "Time between the file's samples. Unset: the file's own times, or one a TTI.", ge=1e-6, le=1e6
    )
    fill: Literal["hold", "fade"] | None = _key(
        None, "For a wideband or slow log: hold its values, or put generated fading on top."
    )


class CsiSettings(Section):
    """What the UEs report, and what the BBU makes of it."""

    period_ttis: int = _key(1, "TTIs between a user's reports.", ge=1, le=100_000)
    snr_db: float | None = _key(None, "A link's mean gain over its estimation noise. Unset: no noise.", ge=-20, le=100)
    bits: int | None = _key(None, "Bits for each of I and Q. Unset: 32-bit floats.", ge=2, le=16)
    subband_subcarriers: int = _key(1, "Subcarriers that share one value.", ge=1, le=MAX_SUBCARRIERS)
    strongest_rrhs: int | None = _key(None, "Report only this many RRHs. Unset: all.", ge=1, le=MAX_RRHS)
    loss: Share = _key(0.0, "Share of CSI reports lost on the air.")
    predict: bool = _key(False, "Predict the channel from past reports.")


class OutageSettings(Section):
    """A time for which one RRH is cut off."""

    rrh: int = _key(0, "Which RRH, counted from 0.", ge=0)
    start_s: float = _key(0.0, "When it fails.", ge=0, le=1e9)
    end_s: float | None = _key(None, "When it returns. Unset: never.", ge=0, le=1e9)


class FronthaulSettings(Section):
    """The links between the BBU and the RRHs. Each figure holds for one direction of one link."""

    transport: Literal["inproc", "ipc", "tcp"] = _key("inproc", "The ZeroMQ transport; changes no result.")
    latency_s: Delay | tuple[Delay, ...] = _key(0.0, "One-way delay: one number, or one an RRH.")
    jitter_s: Delay | tuple[Delay, ...] = _key(0.0, "Further delay, uniform from 0 to this; likewise.")
    loss: Share | tuple[Share, ...] = _key(0.0, "Share of messages lost; likewise.")
    capacity_bps: Capacity | tuple[Capacity, ...] | None = _key(None, "Line rate; likewise. Unset: no limit.")
    queue_s: Delay = _key(0.005, "A message that would wait longer for the line is dropped.")
    lead_s: Delay | None = _key(
        None, "How long before a TTI the BBU decides it. Unset: just enough for the slowest link."
    )
    silence_ttis: int = _key(3, "The BBU stops using an RRH that is silent for this long.", ge=1, le=10**6)
    outages: tuple[OutageSettings, ...] = _key((), "See [[fronthaul.outages]].", max_length=10_000)


class TrafficSettings(Section):
    """The queues at the BBU."""

    delay_budget_s: float = _key(
        0.0, "Bits that could no longer arrive within it are dropped. 0: send at once or drop.", ge=0, le=100
    )
    max_retransmissions: int = _key(0, "Times that failed bits are sent again.", ge=0, le=1000)
    file: str | None = _key(None, "A CSV of packets (time, user, size); replaces the traffic models.")
    columns: dict[str, str] = _key({}, 'CSV columns by role, such as { user = "ue", bytes = "len" }.')
    start_s: float | None = _key(None, "Start on the file's clock. Unset: at its first packet.", ge=-1e11, le=1e11)


class LinkSettings(Section):
    """Link adaptation."""

    margin_db: float = _key(
        0.0, "Schedulers see the gains lowered by this; the outer loop starts from it.", ge=-20, le=60
    )
    target_error_rate: float | None = _key(
        None, "Steer each user's margin so that this share of layers fails. Unset: a fixed margin.", gt=0, lt=1
    )
    step_db: float = _key(
        0.5, "How fast: about the rise if all of a user's layers fail for one round trip.", gt=0, le=10
    )


class ReceiverSettings(Section):
    """What decodes."""

    model: Literal["shannon", "paper"] = _key("shannon", "The rule for cancelling under mutual SIC.")
    snr_gap_db: float = _key(0.0, "SINR needed beyond Shannon's limit.", ge=0, le=30)
    sic_residue: float = _key(0.0, "Share of a cancelled layer's power that stays as noise.", ge=0, le=1)
    max_efficiency_bps_hz: float | None = _key(
        None, "The highest spectral efficiency of a layer. Unset: no limit.", ge=0.01, le=100
    )


class AllocatorSettings(Section):
    """The built-in allocator."""

    name: str = _key("srrh-lpo", "One of those that `nomaran list` shows.", max_length=200)
    alpha: float = _key(0.5, "Decay factor of fractional power allocation.", ge=0, le=1)
    mu: float = _key(0.01, "Safety margin on the power order that SIC needs.", ge=0, lt=1)
    rho_w: float | None = _key(
        None, "The least saving worth a subcarrier. Unset: 1 mW, less in a low-power cell.", ge=0, le=1e12
    )
    optimise_powers: bool = _key(False, "Finish with the least powers for the chosen assignment.")
    effort: int | None = _key(None, "joint: iterations a TTI. Unset: its default.", ge=1, le=100_000)
    sharing: tuple[Sharing, ...] = _key(
        ("sic-one-rrh", "sic-two-rrhs", "reuse", "mutual-sic"), "joint: the ways to share a subcarrier."
    )
    certify: bool = _key(False, "joint: prove the lower bound, which is slower.")


class SchedulerSettings(Section):
    """The clock, and what to do when a plug-in or external scheduler fails."""

    clock: Literal["lock-step", "real-time"] = _key(
        "lock-step", "lock-step waits for every answer; real-time paces TTIs by the wall clock."
    )
    connect_timeout_s: float = _key(10.0, "Wait for a scheduler to appear.", gt=0, le=86_400)
    timeout_s: float = _key(10.0, "Lock-step: wait for an answer.", gt=0, le=86_400)
    deadline_s: float | None = _key(None, "Real time: wait for an answer. Unset: one TTI.", gt=0, le=86_400)
    on_failure: Literal["stop", "fallback", "repeat", "silent"] | None = _key(
        None, "fallback uses allocator.name. Unset: stop in lock-step, fallback in real time."
    )


class Scenario(Section):
    """Everything that decides a run's result."""

    format: Literal[1] = _key(FORMAT_VERSION, "Version of this file format.")
    name: str = _key("scenario", "Shown in summaries and reports.", max_length=200)
    description: str = _key("", "One line about the scenario.", max_length=2000)
    run: RunSettings = Field(default_factory=RunSettings)
    cell: CellSettings = Field(default_factory=CellSettings)
    users: UserSettings = Field(default_factory=UserSettings)
    mobility: MobilitySettings = Field(default_factory=MobilitySettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    csi: CsiSettings = Field(default_factory=CsiSettings)
    fronthaul: FronthaulSettings = Field(default_factory=FronthaulSettings)
    traffic: TrafficSettings = Field(default_factory=TrafficSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    receiver: ReceiverSettings = Field(default_factory=ReceiverSettings)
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
