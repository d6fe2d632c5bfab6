"""A logged channel laid onto the run's TTIs and subcarriers."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import count, repeat

import numpy as np

from emulator.readers.channels import ChannelLog
from emulator.world.channel.generated import PathFading, Scene, block_ttis
from emulator.world.channel.logged_path import LoggedPath, path_of
from emulator.world.channel.onto_prbs import OntoPrbs
from protocols.arrays import Amplitudes, Floats
from scenarios.errors import InputError
from scenarios.schema import Scenario

_ROUNDING = 1e-6
_PATH_BLOCK_TTIS = 256


class LoggedChannel:
    """A log, and what it means for the cell's size and the run's length.

    Attributes:
        ttis: How long the log lasts. None for a single sample that is held for as long as the run asks.
    """

    def __init__(self, log: ChannelLog, scenario: Scenario) -> None:
        channel = scenario.channel
        tti_s = scenario.run.tti_s
        period_s = channel.sample_period_s or log.sample_period_s
        fill = channel.fill or ("hold" if log.is_reported else None)  # a report stands until the next
        self._log = log
        self._tti_s = tti_s
        self._ttis_a_sample = (period_s or tti_s) / tti_s
        is_snapshot = log.samples == 1 and period_s is None
        is_wideband = log.subcarriers == 1
        self.subcarriers = scenario.cell.subcarriers if is_wideband or scenario.link.model == "nr" else log.subcarriers
        self._onto_prbs = None
        is_regrouped = log.subcarriers != self.subcarriers or channel.subcarrier_spacing_hz
        if scenario.link.model == "nr" and is_regrouped and not (is_wideband or log.is_from_paths):
            self._onto_prbs = OntoPrbs(log.subcarriers, scenario)
        self.ttis: int | None = None
        if not (is_snapshot and fill):
            self.ttis = self._end_tti(log.samples - 1)
        gaps = []
        if is_wideband and self.subcarriers > 1:
            gaps.append(f"has one value for all {self.subcarriers} subcarriers")
        if log.uneven:
            gaps.append(f"has uneven times ({log.uneven.example})")
        elif self._ttis_a_sample > 1 + _ROUNDING:
            gaps.append(f"has one sample every {self._ttis_a_sample:g} TTIs")
        if self.ttis is None:
            gaps.append("has one sample for the whole run")
        if gaps and fill is None:
            raise InputError(
                f"{channel.file} {' and '.join(gaps)}; choose --set channel.fill=hold to repeat its values, "
                "or --set channel.fill=fade to put generated fading on top"
            )
        self.notes = [log.description, *log.warnings]
        if self._onto_prbs:
            self.notes.append(self._onto_prbs.note)
        elif channel.subcarrier_spacing_hz:
            self.notes.append("channel.subcarrier_spacing_hz is not used: it lays a frequency response onto NR's PRBs.")
        self._path, path_notes = path_of(log, scenario)
        self.notes += path_notes
        if channel.fill == "fade":
            self.notes.append("Generated fading, at the users' speeds, lies on top of the logged channel.")
            if scenario.cell.antennas > 1:
                self.notes.append(
                    "The log gives one value for each RRH. The fading spreads it over the antennas, about a random "
                    "bearing for each link."
                )
        elif gaps:
            self.notes.append(f"The log {' and '.join(gaps)}; its values are held.")
        if is_snapshot and not fill and scenario.run.ttis != 1:
            self.notes.append("The log has one sample, so the run has one TTI; --set channel.fill=hold repeats it.")
        if self._ttis_a_sample < 1 - _ROUNDING:
            self.notes.append("The log is sampled faster than the TTI; each TTI takes the sample at its start.")
        if scenario.csi.predict and not log.has_phase and channel.fill != "fade":
            self.notes.append("The log has no phase, which the predictor expects; consider csi.predict=false.")

    def scenes(self, scenario: Scenario, speeds_kmh: Sequence[float], first_tti: int) -> Iterator[Scene]:
        """The channel of every TTI from `first_tti` on."""
        users = self._log.users
        places_m = _places_m(self._path, first_tti) if self._path else repeat(np.full((users, 2), np.nan))
        present = np.ones(users, np.bool_)
        antennas = scenario.cell.antennas
        shape = (users, self.subcarriers, self._log.rrhs * antennas)
        fades = _fades(scenario, speeds_kmh, self._path, first_tti) if scenario.channel.fill == "fade" else None
        tti = first_tti
        first = bisect_right(range(self._log.samples - 1), first_tti, key=self._end_tti)
        with closing(self._log.amplitudes(first)) as samples:
            for number, logged in enumerate(samples, first):
                sample = self._onto_prbs(logged) if self._onto_prbs else logged
                if fades and antennas > 1:
                    sample = np.repeat(sample, antennas, axis=2)
                end_tti = self._end_tti(number) if self.ttis else math.inf
                while tti < end_tti:
                    amplitudes = sample * next(fades) if fades else np.broadcast_to(sample, shape).copy()
                    yield Scene(amplitudes, next(places_m), present)
                    tti += 1

    def _end_tti(self, sample: int) -> int:
        """The first TTI that starts after this sample has ended."""
        uneven = self._log.uneven
        ttis = uneven.ends_s[sample] / self._tti_s if uneven else (sample + 1) * self._ttis_a_sample
        return math.ceil(ttis - _ROUNDING) or 1


def _places_m(path: LoggedPath, first_tti: int) -> Iterator[Floats]:
    for start in count(first_tti, _PATH_BLOCK_TTIS):
        yield from path.at(np.arange(start, start + _PATH_BLOCK_TTIS))


def _fades(
    scenario: Scenario, speeds_kmh: Sequence[float], path: LoggedPath | None, first_tti: int
) -> Iterator[Amplitudes]:
    """Fading of unit mean gain, for users who move along the path, or else in a straight line."""
    users = len(speeds_kmh)
    size = block_ttis(scenario)
    fading = PathFading(scenario, None, range(users))
    no_loss_db = np.zeros((size, users, scenario.cell.rrhs))
    steps_m = np.outer(speeds_kmh, [scenario.run.tti_s / 3.6, 0])
    for start in count(first_tti, size):
        ttis = np.arange(start, start + size)
        places_m = path.at(ttis) if path else ttis[:, None, None] * steps_m
        yield from fading.amplitudes(places_m, places_m, no_loss_db)
