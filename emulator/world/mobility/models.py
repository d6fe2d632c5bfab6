"""Mobility models. Each yields one user's waypoints, which are joined by straight lines."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from emulator.world.area import Area, as_xy
from emulator.world.hexagon import enclosing_radius_m, uniform_points_m
from emulator.world.mobility.motion import Motion, Waypoint, Waypoints, positions_at, time_blocks_s
from emulator.world.mobility.roaming import Leg, roam
from nodes.runtime.random_streams import stream
from protocols.arrays import Floats
from scenarios.errors import InputError
from scenarios.schema import Scenario

_REST_S = 1e6
_SPEED_SPREAD = 0.2  # Gauss-Markov: standard deviations, of the speed over its mean and of the heading
_HEADING_SPREAD_RAD = math.pi / 4


class ModelMovement:
    """The movement of all users under `scenario.mobility.model`, in the one cell or in a network's area."""

    def __init__(self, scenario: Scenario, speeds_kmh: Sequence[float], area: Area | None = None) -> None:
        self._tti_s = scenario.run.tti_s
        self._paths = [
            _Path(partial(_waypoints, scenario, area, user, kmh / 3.6)) for user, kmh in enumerate(speeds_kmh)
        ]

    def motions(self, first_tti: int = 0, users: Sequence[int] | None = None) -> Iterator[Motion]:
        """Of these users, or of all, from a TTI on."""
        paths = self._paths if users is None else [self._paths[user] for user in users]
        for times_s in time_blocks_s(self._tti_s, first_tti):
            positions_m = np.stack([path.sample(times_s) for path in paths], axis=1)
            yield Motion(positions_m, positions_m, np.ones(positions_m.shape[:2], np.bool_))


def _waypoints(scenario: Scenario, area: Area | None, user: int, speed_m_s: float) -> Waypoints:
    mobility = scenario.mobility
    radius_m = area.radius_m if area else scenario.cell.radius_m
    chance = stream(scenario.run.seed, "mobility", user)
    start_m = as_xy(area.uniform_places(chance, 1)) if area else uniform_points_m(chance, 1, radius_m)
    x_m, y_m = start_m.ravel().tolist()
    if user < len(listed_m := scenario.users.positions_m or ()):
        x_m, y_m = listed_m[user]
    if mobility.model == "static" or speed_m_s < 1e-12:
        return (Waypoint(time_s, x_m, y_m) for time_s in count(0.0, _REST_S))
    if speed_m_s * scenario.run.tti_s > radius_m / 2:
        raise InputError(
            f"users.speed_kmh is {3.6 * speed_m_s:g}, which covers {speed_m_s * scenario.run.tti_s:g} m in one TTI; "
            f"it must be at most half of {'the radius of the area' if area else 'cell.radius_m'}, "
            "or else use mobility.model=drop"
        )
    if mobility.model == "gauss-markov":
        step_s = max(min(mobility.memory_s, radius_m / speed_m_s) / 10, scenario.run.tti_s)
        if area:
            legs = _wandering_legs(speed_m_s, mobility.memory_s, step_s, chance)
            return roam(area, complex(x_m, y_m), chance.uniform(0, math.tau), legs)
        return _gauss_markov(x_m, y_m, speed_m_s, mobility.memory_s, step_s, radius_m, chance)
    if area:
        return roam(area, complex(x_m, y_m), 0.0, _random_legs(speed_m_s, mobility.pause_s, radius_m, chance))
    return _random_waypoint(x_m, y_m, speed_m_s, mobility.pause_s, radius_m, chance)


def _random_waypoint(
    x_m: float, y_m: float, speed_m_s: float, pause_s: float, radius_m: float, chance: np.random.Generator
) -> Waypoints:
    time_s = 0.0
    while True:
        yield Waypoint(time_s, x_m, y_m)
        to_x_m, to_y_m = uniform_points_m(chance, 1, radius_m).ravel().tolist()
        time_s += math.hypot(to_x_m - x_m, to_y_m - y_m) / speed_m_s
        x_m = to_x_m
        y_m = to_y_m
        if pause_s:
            yield Waypoint(time_s, x_m, y_m)
            time_s += pause_s


class _Wander:
    """Gauss-Markov's deviations of speed and heading from their means, in standard deviations.

    Each step, x becomes a x + sqrt(1 - a^2) w, with a = exp(-step_s / memory_s) and w standard normal.
    """

    def __init__(self, mean_speed_m_s: float, memory_s: float, step_s: float, chance: np.random.Generator) -> None:
        self._mean_step_m = step_s * mean_speed_m_s
        self._kept = math.exp(-step_s / memory_s)
        self._chance = chance
        self.speed, self.heading = chance.standard_normal(2)

    def step(self) -> float:
        """Advance both deviations. Returns the length of the step in metres."""
        speed_noise, heading_noise = math.sqrt(1 - self._kept**2) * self._chance.standard_normal(2)
        self.speed = self._kept * self.speed + speed_noise
        self.heading = self._kept * self.heading + heading_noise
        return float(self._mean_step_m * max(1 + _SPEED_SPREAD * self.speed, 0))


def _gauss_markov(
    x_m: float,
    y_m: float,
    mean_speed_m_s: float,
    memory_s: float,
    step_s: float,
    radius_m: float,
    chance: np.random.Generator,
) -> Waypoints:
    """Speed and heading wander about their means. At the cell's edge the user turns toward the centre."""
    course_rad = chance.uniform(0, math.tau)
    wander = _Wander(mean_speed_m_s, memory_s, step_s, chance)
    for time_s in count(0.0, step_s):
        yield Waypoint(time_s, x_m, y_m)
        step_m = wander.step()
        heading_rad = course_rad + _HEADING_SPREAD_RAD * wander.heading
        ahead_m = np.array([x_m + step_m * math.cos(heading_rad), y_m + step_m * math.sin(heading_rad)])
        if enclosing_radius_m(ahead_m) > radius_m:
            course_rad = math.atan2(-y_m, -x_m)
            heading_rad = course_rad
            wander.heading = 0
        x_m += step_m * math.cos(heading_rad)
        y_m += step_m * math.sin(heading_rad)


def _random_legs(speed_m_s: float, pause_s: float, radius_m: float, chance: np.random.Generator) -> Iterator[Leg]:
    """Waypoints at a random bearing and distance. Waypoints at random places would crowd the middle of the area."""
    while True:
        length_m = radius_m * (1 - chance.random())
        yield Leg(chance.uniform(0, math.tau), length_m, length_m / speed_m_s)
        if pause_s:
            yield Leg(0.0, 0.0, pause_s)


def _wandering_legs(
    mean_speed_m_s: float, memory_s: float, step_s: float, chance: np.random.Generator
) -> Iterator[Leg]:
    """Gauss-Markov's speed and heading, as turns."""
    wander = _Wander(mean_speed_m_s, memory_s, step_s, chance)
    while True:
        heading_before = wander.heading
        step_m = wander.step()
        yield Leg(_HEADING_SPREAD_RAD * (wander.heading - heading_before), step_m, step_s)


class _Path:
    """Samples endless waypoints, keeping only those still ahead. To go back in time, it starts them anew."""

    def __init__(self, start: Callable[[], Waypoints]) -> None:
        self._start = start
        self._waypoints: Waypoints
        self._held: deque[Waypoint] = deque()

    def sample(self, times_s: Floats) -> Floats:
        first_s = times_s[0]
        last_s = times_s[-1]
        if not self._held or first_s < self._held[0].time_s:
            self._waypoints = self._start()
            self._held = deque([next(self._waypoints), next(self._waypoints)])
        held = self._held
        while held[-1].time_s <= last_s or held[1].time_s <= first_s:
            if held[-1].time_s <= last_s:
                held.append(next(self._waypoints))
            if held[1].time_s <= first_s:
                held.popleft()
        waypoint_times_s, x_m, y_m = np.array(held).T
        return positions_at(times_s, waypoint_times_s, x_m, y_m)
