"""The value of a setting for each user or RRH, and other values that follow from a scenario."""

from dataclasses import dataclass, fields, replace
from functools import cache

from scenarios.errors import InputError
from scenarios.schema import GroupSettings, Scenario, TrafficModel, UserSettings

PEAK_OVER_STEADY = 1.5  # the default peak rate divided by the steady rate, which lets a user catch up


@dataclass(frozen=True, slots=True)
class UserProfile:
    """One user's settings: those of its group, and otherwise the common ones."""

    group: str
    rate_bps: float
    speed_kmh: float
    traffic: TrafficModel
    packet_bits: int
    period_s: float
    burst_s: float
    idle_s: float
    peak_rate_bps: float | None
    delay_budget_s: float | None = None  # its group's own, if that has one


def active_rate_bps(profile: UserProfile) -> float:
    """The user's mean rate, not counting the pauses between its bursts."""
    return profile.rate_bps * (1 + profile.idle_s / profile.burst_s if profile.traffic == "bursts" else 1)


def input_files(scenario: Scenario) -> list[str]:
    """The files that a scenario names."""
    sections = (scenario.mobility, scenario.channel, scenario.traffic, scenario.cell)
    return [section.file for section in sections if section.file]


def one_each(value: float | tuple[float, ...], count: int, key: str, owner: str) -> tuple[float, ...]:
    """`count` values from one number, or from a list of that length."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) != count:
        raise InputError(f"{key} lists {len(value)} values for {count} {owner}s; give one number, or {count}")
    return value


def user_profiles(users: UserSettings, count: int) -> list[UserProfile]:
    """The settings of each of `count` users."""
    keys = {field.name for field in fields(UserProfile)}
    common = users.model_dump(include=keys - {"rate_bps"})
    rates_bps = one_each(users.rate_bps, count, "users.rate_bps", "user")
    profiles = [UserProfile(group="", rate_bps=rate_bps, **common) for rate_bps in rates_bps]
    members = [group for group in users.groups for _ in range(group.count)]
    if len(members) > count:
        raise InputError(
            f"users.groups hold {len(members)} users, but the cell has {count}; raise users.count or shrink a group"
        )
    for user, group in enumerate(members):
        profiles[user] = replace(profiles[user], group=group.name, **group.model_dump(include=keys, exclude_none=True))
    return profiles


def has_full_buffer(scenario: Scenario, user: int) -> bool:
    """Whether the user with this index has full-buffer traffic."""
    traffic = _group_of(scenario.users, user).traffic or scenario.users.traffic
    return traffic == "full-buffer" and scenario.traffic.file is None


def stated_peak_rate_bps(scenario: Scenario, user: int) -> float | None:
    """The peak rate that the scenario gives a user, if any."""
    own_bps = _group_of(scenario.users, user).peak_rate_bps
    return scenario.users.peak_rate_bps if own_bps is None else own_bps


def delay_budget_s(scenario: Scenario, user: int) -> float:
    """A user's delay budget: its group's, or else the common one."""
    own_s = _group_of(scenario.users, user).delay_budget_s
    return scenario.traffic.delay_budget_s if own_s is None else own_s


def _group_of(users: UserSettings, user: int) -> GroupSettings:
    for group in users.groups:
        if (user := user - group.count) < 0:
            return group
    return _no_group()


@cache
def _no_group() -> GroupSettings:
    return GroupSettings()


def occupied_bandwidth_hz(scenario: Scenario) -> float:
    """All subcarriers together. On the NR link each is a PRB, and guard bands are left out."""
    if scenario.link.model == "nr":
        return 12.0 * scenario.nr.subcarrier_spacing_hz * scenario.cell.subcarriers
    return scenario.cell.bandwidth_hz


def has_fresh_drops(scenario: Scenario) -> bool:
    """Whether the users are placed anew every TTI. A mobility file overrules the model."""
    return scenario.mobility.model == "drop" and scenario.mobility.file is None
