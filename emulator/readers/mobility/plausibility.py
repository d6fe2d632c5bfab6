"""What was read, checked against how people and vehicles can move."""

import numpy as np

from emulator.readers.mobility.samples import JUMP_S, Samples
from emulator.readers.text.places import WIDE_M
from emulator.readers.text.source import InputFile
from emulator.readers.text.words import counted
from protocols.arrays import Flags, Ints
from scenarios.errors import InputError, set_flag, shown
from scenarios.file_sections import MobilitySettings

_SAME_PLACE_M = 100.0  # what a fast user covers within one tick of a coarse clock
_NOISE_M = 20.0  # of a satellite fix; a shorter step is no jump, however little time it takes
_FAST_KMH = 300.0
_SLOW_KMH = 0.1
_SAMPLED_STEPS = 50_000
_DEFAULT_MAX_SPEED_KMH = MobilitySettings.model_fields["max_speed_kmh"].default


def check_clashes(file: InputFile, samples: Samples, repeats: Ints) -> None:
    """Judge the sorted samples at `repeats`, each of which has the user and the time of the next.

    A rare clash is a logger's glitch. Under a coarse clock the positions of one tick lead on to those of the
    next, whereas several users under one id make the path go back and forth.
    """
    apart_m = np.hypot(samples.x[repeats + 1] - samples.x[repeats], samples.y[repeats + 1] - samples.y[repeats])
    back_m = np.where(_lead_on(samples, repeats), 0, apart_m)
    count = len(samples.user)
    many = (apart_m > 0).sum() > 0.3 * len(samples.user)
    if (back_m > _SAME_PLACE_M).sum() > 0.05 * count or (back_m > 0).sum() > 0.3 * count or (many and samples.id_flag):
        at = repeats[apart_m.argmax()]
        raise InputError(
            f"{file.path}: user {shown(samples.ids[samples.user[at]])} is in two places "
            f"{apart_m.max():,.1f} m apart at {samples.times_s[at]:.15g} s; {_tell_users_apart(samples)}"
        )
    file.note(f"{counted(len(repeats), 'repeated time')}, of which the last position is used")
    if many:
        file.warn(
            f"many positions share a time, which is taken for a coarse clock; if not, {_tell_users_apart(samples)}"
        )


def check_movement(file: InputFile, samples: Samples, settings: MobilitySettings, in_degrees: bool) -> None:
    """Question the speeds and the extent of sorted samples, in metres, whose times do not repeat."""
    steps_s = np.diff(samples.times_s)
    squares_m2 = np.diff(samples.x) ** 2 + np.diff(samples.y) ** 2
    is_step = (samples.user[1:] == samples.user[:-1]) & (steps_s > 2 * JUMP_S)
    if samples.stretch is not None:
        is_step &= samples.stretch[1:] == samples.stretch[:-1]
    keys = ["mobility.time_format"] if samples.is_table else []
    if not in_degrees:
        keys.append("mobility.length_unit")
    units = f"check {', '.join([*keys, 'mobility.coordinates'])}"
    long = np.flatnonzero(is_step & (squares_m2 > _NOISE_M**2))
    speeds_kmh = 3.6 * np.sqrt(squares_m2[long]) / steps_s[long]
    if jumps := int(np.sum(speeds_kmh > settings.max_speed_kmh)):
        at = long[speeds_kmh.argmax()]
        fastest_kmh = speeds_kmh.max()
        allow = set_flag("mobility.max_speed_kmh", 10 ** min(int(np.log10(fastest_kmh)) + 1, 12))
        doubt = (
            f"user {shown(samples.ids[samples.user[at]])} moves {np.sqrt(squares_m2[at]):,.0f} m in {steps_s[at]:g} s "
            f"after {samples.times_s[at]:.15g} s, which is {fastest_kmh:,.0f} km/h ({counted(jumps, 'such step')}). "
            f"If that is several users, {_tell_users_apart(samples)} or else {units}; if it is right, {allow} allows it"
        )
        if samples.is_table and jumps > 0.2 * is_step.sum() and (samples.id_flag or not samples.id_title):
            raise InputError(f"{file.path}: {doubt}")
        file.warn(doubt)
    elif samples.id_flag:
        file.warn(f"the path goes back and forth as if it were several users'; if so, {_tell_users_apart(samples)} too")
    elif is_step.any():
        some = np.flatnonzero(is_step)[:: 1 + len(is_step) // _SAMPLED_STEPS]
        speeds_kmh = 3.6 * np.sqrt(squares_m2[some]) / steps_s[some]
        usual_kmh = np.median(speeds_kmh)
        brisk_kmh = np.quantile(speeds_kmh[speeds_kmh > 0], 0.9) if speeds_kmh.any() else np.inf
        if usual_kmh > _FAST_KMH and settings.max_speed_kmh == _DEFAULT_MAX_SPEED_KMH:
            file.warn(f"users mostly move at {usual_kmh:,.0f} km/h; {units}, or set mobility.max_speed_kmh")
        elif brisk_kmh < _SLOW_KMH and samples.is_table and not (settings.time_format or settings.length_unit):
            file.warn(f"users hardly ever move faster than {brisk_kmh:.2g} km/h; {units}")
    if (extent_m := max(np.ptp(samples.x), np.ptp(samples.y))) > WIDE_M:
        file.warn(f"the positions span {extent_m / 1e3:,.0f} km, far more than a cell; remove stray ones, or {units}")


def _tell_users_apart(samples: Samples) -> str:
    if samples.id_flag:
        return f"name their column with {samples.id_flag}"
    return "name their column as mobility.columns.id" if samples.is_table else "give each user its own id"


def _lead_on(samples: Samples, repeats: Ints) -> Flags:
    """For each repeat, whether its tick's positions head for the user's next one, or away from the one before."""
    starts_tick = np.append(True, np.diff(repeats) > 1)
    first = repeats[starts_tick]
    last = repeats[np.append(starts_tick[1:], True)] + 1
    after = np.minimum(last + 1, len(samples.user) - 1)
    before = np.maximum(first - 1, 0)
    has_after = (after > last) & (samples.user[after] == samples.user[last])
    has_before = (before < first) & (samples.user[before] == samples.user[first])

    def is_nearer(one: Ints, other: Ints, to: Ints) -> Flags:
        one_m, other_m = (np.hypot(samples.x[at] - samples.x[to], samples.y[at] - samples.y[to]) for at in (one, other))
        nearer: Flags = one_m < other_m
        return nearer

    leads_on: Flags = np.where(has_after, is_nearer(last, first, after), has_before & is_nearer(first, last, before))
    return np.repeat(leads_on, last - first)
