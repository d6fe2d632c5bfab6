"""A mobility trace laid onto the cell and onto the run's clock."""

from collections.abc import Iterator, Sequence

import numpy as np

from emulator.readers.mobility.tracks import Tracks
from emulator.readers.text.words import counted
from emulator.world.area import Area, as_places
from emulator.world.hexagon import enclosing_radius_m
from emulator.world.mobility.motion import Motion, positions_at, time_blocks_s
from emulator.world.windows import coverage_note, plan_windows
from emulator.world.world import Window
from protocols.arrays import Flags, Floats
from scenarios.errors import InputError
from scenarios.schema import MAX_USERS, Scenario

_ROUNDING_S = 1e-9
_SAMPLED_PLACES = 2000


class PlacedTrace:
    """The users of a trace who are there during a run.

    Attributes:
        windows: Each with its users' places in the trace's list of ids.
        start_s: The trace's time at TTI 0.
        notes: What was done, for the user to read.
        some_places: A sample of all its waypoints, as they lie in the cell.
    """

    def __init__(self, tracks: Tracks, scenario: Scenario, area: Area | None = None) -> None:
        mobility = scenario.mobility
        run = scenario.run
        self._tracks = tracks
        self._tti_s = run.tti_s
        self._first_s, self._last_s = np.array([tracks.span_s(name) for name in tracks.ids]).T
        self.start_s = float(self._first_s.min()) if mobility.start_s is None else mobility.start_s
        waypoints = [tracks.waypoints(name) for name in tracks.ids]
        end_s = max(float(times_s[-1]) for times_s, _, _ in waypoints)
        trace_ttis = max(int((end_s - self.start_s) / run.tti_s + 1e-6) + 1, 0)
        windows = [window._replace(users=self._users_in(window)) for window in plan_windows(run, trace_ttis)]
        users = {user for window in windows for user in window.users}
        run_s = windows[-1].ttis.stop * run.tti_s
        if not users:
            raise InputError(
                f"{mobility.file} has no user from {self.start_s:.15g} s to {self.start_s + run_s:.15g} s; its "
                f"users are there between {self._first_s.min():.15g} s and {self._last_s.max():.15g} s, so change "
                "mobility.start_s or leave it out"
            )
        if len(users) > MAX_USERS:
            raise InputError(
                f"{mobility.file} has {len(users):,} users during the run, and the limit is {MAX_USERS:,}; "
                "run fewer TTIs or windows, or cut the trace"
            )
        # A cell needs a user, so an empty window gets one who is absent.
        self.windows = [window._replace(users=window.users or (min(users),)) for window in windows]
        why = ", when the first user appears" if mobility.start_s is None else ""
        length = f"{counted(len(windows), 'window')} over {run_s:g} s" if run.windows else f"{run_s:g} s"
        timing = (
            f"The run starts at {self.start_s:.15g} s of the trace{why}; {len(users)} of {len(tracks.ids)} users appear"
        )
        points_m = np.concatenate([np.transpose([x_m, y_m]) for _, x_m, y_m in waypoints])
        self._origin_m, self._scale, placing = _place(points_m, scenario, area)
        self.some_places = as_places((points_m[:: len(points_m) // _SAMPLED_PLACES + 1] - self._origin_m) * self._scale)
        self.notes = [tracks.description, f"{timing} in {length}.", placing, *coverage_note(run, windows, trace_ttis)]

    def motions(self, users: Sequence[int], first_tti: int) -> Iterator[Motion]:
        """The movement of these users, from a TTI on."""
        names = [self._tracks.ids[user] for user in users]
        for elapsed_s in time_blocks_s(self._tti_s, first_tti):
            times_s = self.start_s + elapsed_s
            paths_m = [positions_at(times_s, *self._tracks.waypoints(name)) for name in names]
            true_m = np.stack(paths_m, axis=1) - self._origin_m
            present = np.stack([self._is_present(name, times_s) for name in names], axis=1)
            yield Motion(true_m * self._scale, true_m, present)

    def _users_in(self, window: Window) -> tuple[int, ...]:
        from_s = self.start_s + window.ttis[0] * self._tti_s
        to_s = self.start_s + window.ttis[-1] * self._tti_s
        return tuple(np.flatnonzero((self._first_s <= to_s + _ROUNDING_S) & (self._last_s >= from_s)).tolist())

    def _is_present(self, name: str, times_s: Floats) -> Flags:
        first_s, last_s = self._tracks.span_s(name)
        present = (times_s >= first_s - _ROUNDING_S) & (times_s <= last_s + _ROUNDING_S)
        gaps_s = self._tracks.absences_s(name)
        starts_s, ends_s = gaps_s.T
        for left_s, back_s in gaps_s[(starts_s < times_s[-1]) & (ends_s > times_s[0])]:
            present &= (times_s <= left_s + _ROUNDING_S) | (times_s >= back_s - _ROUNDING_S)
        return present


def _place(points_m: Floats, scenario: Scenario, area: Area | None) -> tuple[Floats, float, str]:
    """The trace's point that becomes the cell's centre, the scale, and a sentence on both."""
    if scenario.cell.layout == "listed":
        return np.zeros(2), 1.0, "The trace and the sites share one frame; the trace is neither shifted nor shrunk."
    place = scenario.mobility.place
    radius_m = scenario.cell.radius_m
    origin_m = np.zeros(2) if place == "as-is" else (points_m.min(axis=0) + points_m.max(axis=0)) / 2
    reach_m = enclosing_radius_m(points_m - origin_m)
    x_m, y_m = origin_m
    note = f"The trace's point ({x_m:z.0f} m, {y_m:z.0f} m) lies at the cell's centre"
    if area and area.period:
        return origin_m, 1.0, f"{note}. It keeps its size, and wraps around."
    if area and (hall_m := scenario.cell.hall_m):
        radius_m = area.radius_m
        reach_m = radius_m * float((2 * np.abs(points_m - origin_m) / hall_m).max())
    if reach_m <= radius_m:
        return origin_m, 1.0, f"{note}."
    if place != "fit":
        return origin_m, 1.0, f"{note}. It reaches beyond the cell, to a radius of {reach_m:,.0f} m."
    shrunk = f"distances are shrunk to {radius_m / reach_m:.3g} of their size to fit, and fading keeps the true speeds"
    return origin_m, radius_m / reach_m, f"{note}; {shrunk} (mobility.place=centre keeps the size)."
