"""Where the users of a drive test were, from the same table as their channel."""

from pathlib import Path

import numpy as np

from emulator.readers.channels import ChannelLog
from emulator.readers.mobility import read_trace
from emulator.readers.mobility.tracks import Tracks
from emulator.world.mobility.motion import positions_at
from protocols.arrays import Floats, Ints
from scenarios.errors import InputError, set_flag, shown
from scenarios.schema import Scenario

_TABLE_KEYS = ("time_format", "skip_rows", "where", "sheet", "encoding")


class LoggedPath:
    """The users' places on the log's clock, in metres from the middle of their paths."""

    def __init__(self, tracks: Tracks, log: ChannelLog, start_s: float, tti_s: float) -> None:
        self._waypoints = [tracks.waypoints(name) for name in log.user_ids]
        self._start_s = start_s
        self._tti_s = tti_s
        points_m = np.concatenate([np.transpose(waypoints[1:]) for waypoints in self._waypoints])
        self._middle_m: Floats = (points_m.min(axis=0) + points_m.max(axis=0)) / 2

    def at(self, ttis: Ints) -> Floats:
        """[tti, user, xy]"""
        times_s = self._start_s + ttis * self._tti_s
        places_m: Floats = np.stack([positions_at(times_s, *waypoints) for waypoints in self._waypoints], axis=1)
        return places_m - self._middle_m


def path_of(log: ChannelLog, scenario: Scenario) -> tuple[LoggedPath | None, list[str]]:
    """The path, if `mobility.file` is the channel's own table or that table holds UEs' reports; and notes."""
    file = scenario.channel.file or ""
    clock = log.table_clock
    is_asked_for = scenario.mobility.file == file and clock is not None
    if scenario.mobility.file is not None and not is_asked_for:
        return None, ["The mobility trace is not used, as the channel file already holds the movement."]
    if clock is None or not (is_asked_for or clock.has_places):
        return None, []
    if not (is_asked_for or log.is_reported):
        return None, [f"The log also has places. To use them, give {set_flag('mobility.file', file)}"]
    shared = {key: getattr(scenario.channel, key) for key in _TABLE_KEYS}
    settings = scenario.mobility.model_copy(update=shared | {"columns": scenario.mobility.columns | clock.columns})
    try:
        tracks, _, warnings = read_trace(Path(file), settings)
        if unplaced := sorted(set(log.user_ids) - set(tracks.ids)):
            raise InputError(f"{file}: user {shown(unplaced[0])} has no position; leave it out with channel.where")
    except InputError as refusal:
        if is_asked_for:
            raise
        return None, [f"The log's places are not used. {refusal}"]
    path = LoggedPath(tracks, log, clock.start_s, scenario.run.tti_s)
    return path, [tracks.description, *warnings, "The users move along the log's own path."]
