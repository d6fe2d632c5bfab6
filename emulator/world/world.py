"""The world of a run: who is in the cell, and for every TTI their places, channels and new packets.

Nothing that the BBU decides changes it, so every allocator meets the very same one.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from nodes.allocators import layer_needs
from nodes.nr.link import nr_link_of, shannon_fit
from nodes.nr.tables import subband_prbs
from nodes.runtime.random_streams import stream
from protocols.arrays import Amplitudes, Flags, Floats
from protocols.nr import MAX_PRBS
from protocols.request import Cell
from scenarios.schema import Scenario
from scenarios.values import occupied_bandwidth_hz, one_each


class Frame(NamedTuple):
    """The world in one TTI.

    Attributes:
        amplitudes: [user, subcarrier, antenna] The true channel.
        positions_m: [user, xy] From the cell's centre; NaN where unknown or absent.
        present: [user] Whether it is in the cell.
        packets_bits: For each user, the sizes of the packets that reach the BBU.
    """

    amplitudes: Amplitudes
    positions_m: Floats
    present: Flags
    packets_bits: Sequence[tuple[int, ...]]


class Window(NamedTuple):
    """An unbroken stretch of a run. Most runs have just one.

    Attributes:
        ttis: Those that are measured.
        warmup_ttis: How many are run before them.
        users: The places in `World.user_ids` of those who appear in it.
    """

    ttis: range
    warmup_ttis: int
    users: tuple[int, ...]

    @property
    def all_ttis(self) -> range:
        """Those that are run."""
        return range(self.ttis.start - self.warmup_ttis, self.ttis.stop)


@dataclass(frozen=True, kw_only=True)
class World:
    """All that is settled before the first TTI.

    Attributes:
        scenario: Resolved: it states the sizes and the length, also where a file set them.
        windows: In order of time. TTIs are numbered as in an unbroken run.
        user_streams: Numbers each user's random streams: its place in a trace, of whose users only some may appear.
        rrh_positions_m: [rrh, xy]; NaN where unknown.
        peak_rates_bps: [user] The most that the BBU asks for in one TTI.
        notes: What was read and decided on the user's behalf.
        frames_of: Yields a frame for each of a window's `all_ttis`, with that window's users alone.
        start_s: The time of TTI 0 in results.
    """

    scenario: Scenario
    windows: tuple[Window, ...]
    user_ids: list[str]
    user_groups: list[str]
    user_streams: list[int]
    rrh_positions_m: Floats
    peak_rates_bps: Floats
    notes: list[str]
    frames_of: Callable[[Window], Iterator[Frame]]
    start_s: float = 0.0

    @property
    def measured_ttis(self) -> int:
        """Of all windows together."""
        return sum(len(window.ttis) for window in self.windows)

    def frames(self) -> Iterator[Frame]:
        """Those of the first window."""
        return self.frames_of(self.windows[0])

    def window_of(self, tti: int) -> Window | None:
        """The window in which a TTI is run."""
        window = self.windows[max(bisect_right(self.windows, tti, key=lambda each: each.all_ttis.start) - 1, 0)]
        return window if tti in window.all_ttis else None

    def is_measured(self, tti: int) -> bool:
        """False in a warm-up, and between windows."""
        return (window := self.window_of(tti)) is not None and tti >= window.ttis.start

    def within(self, window: Window) -> "World":
        """One window as a world of its own. After the first, its nodes draw other random numbers."""
        users = list(window.users)
        start = window.all_ttis.start
        seed = self.scenario.run.seed
        if start and self.scenario.run.windows:
            seed = int(stream(seed, "window", 0, start).integers(2**63))
        sections = {
            "users": self.scenario.users.model_copy(update={"count": len(users)}),
            "run": self.scenario.run.model_copy(update={"seed": seed}),
        }
        return replace(
            self,
            scenario=self.scenario.model_copy(update=sections),
            windows=(window._replace(users=tuple(range(len(users)))),),
            user_ids=[self.user_ids[user] for user in users],
            user_groups=[self.user_groups[user] for user in users],
            user_streams=[self.user_streams[user] for user in users],
            peak_rates_bps=self.peak_rates_bps[users],
            frames_of=lambda _: self.frames_of(window),
        )


def cell_of(scenario: Scenario, user_groups: Sequence[str] = ()) -> Cell:
    """What schedulers and receivers know of a resolved scenario. `user_groups` are those of its world."""
    cell = scenario.cell
    users = scenario.users.count
    receiver = scenario.receiver
    max_power_w = math.inf if cell.max_power_w is None else cell.max_power_w
    shannon = Cell(
        users=users,
        subcarriers=cell.subcarriers,
        rrhs=cell.rrhs,
        bandwidth_hz=occupied_bandwidth_hz(scenario),
        noise_psd_w_hz=cell.noise_psd_w_hz * 10 ** (receiver.noise_figure_db / 10),
        layers=cell.layers or layer_needs(scenario.allocator.name).layers(users, cell.rrhs, cell.antennas),
        max_power_w=one_each(max_power_w, cell.rrhs, "cell.max_power_w", "RRH"),
        tti_s=scenario.run.tti_s,
        antennas=cell.antennas,
        faded_rrhs=_faded_rrhs(scenario),
        phase_error_deg=scenario.sync.phase_error_deg,
        time_error_s=scenario.sync.time_error_s,
        frequency_error_hz=scenario.sync.frequency_error_hz,
        receiver=receiver.model,
        cqi_subband_subcarriers=_cqi_subband_subcarriers(scenario),
        snr_gap_db=receiver.snr_gap_db,
        sic_residue=receiver.sic_residue,
        max_efficiency_bps_hz=receiver.max_efficiency_bps_hz or math.inf,
        estimation_error=0.0 if receiver.estimation_snr_db is None else 10 ** (-receiver.estimation_snr_db / 10),
        user_groups=tuple(user_groups) or ("",) * scenario.users.count,
        average_ttis=scenario.allocator.average_ttis,
    )
    if scenario.link.model != "nr":
        return shannon
    link = nr_link_of(scenario)
    gap_db, top_bits = shannon_fit(link)
    top_bps_hz = top_bits * link.data_re / (shannon.subcarrier_hz * shannon.tti_s)
    return replace(shannon, nr=link, snr_gap_db=gap_db, max_efficiency_bps_hz=top_bps_hz)


def _faded_rrhs(scenario: Scenario) -> int:
    """0 if every link has a phase."""
    channel = scenario.channel
    leaves_links_out = channel.profile != "none" and 0 < (channel.faded_rrhs or 0) < scenario.cell.rrhs
    return channel.faded_rrhs or 0 if leaves_links_out and channel.file is None else 0


def _cqi_subband_subcarriers(scenario: Scenario) -> int:
    csi = scenario.csi
    if csi.report != "cqi":
        return 0
    return (
        csi.subband_subcarriers
        if csi.subband_subcarriers > 1
        else subband_prbs(min(scenario.cell.subcarriers, MAX_PRBS))
    )
