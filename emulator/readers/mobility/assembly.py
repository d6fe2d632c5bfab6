"""From positions in a file's order and units to each user's track in metres."""

from itertools import pairwise

import numpy as np

from emulator.readers.mobility.plausibility import check_clashes, check_movement
from emulator.readers.mobility.samples import Samples, seem_degrees
from emulator.readers.mobility.tracks import Track, Tracks
from emulator.readers.projection import Projection, middle_of
from emulator.readers.text.limits import MAX_MAGNITUDE, MAX_TRACKS, check_count
from emulator.readers.text.places import LENGTHS_M, Frame, degrees_or_metres, is_latitude_first
from emulator.readers.text.source import InputFile
from emulator.readers.text.words import counted
from protocols.arrays import Floats, Ints
from scenarios.errors import InputError, shown
from scenarios.file_sections import MobilitySettings

_NO_ABSENCES = np.empty((0, 2))


def build_tracks(file: InputFile, samples: Samples, settings: MobilitySettings) -> Tracks:
    """Check the samples, turn them into metres, and sort them by user and time."""
    if not len(samples.user):
        raise InputError(f"{file.path}: read as {samples.format}, it holds no position; is it complete?")
    check_count(file.path, len(samples.ids), MAX_TRACKS, "users")
    _check_range(file, samples, samples.times_s, "time", MAX_MAGNITUDE, "it is in seconds")
    _check_range(file, samples, samples.x, "x", MAX_MAGNITUDE, "correct it")
    _check_range(file, samples, samples.y, "y", MAX_MAGNITUDE, "correct it")
    projection, frame = _to_metres(file, samples, settings)
    _sort(samples)
    repeats = np.flatnonzero((samples.user[1:] == samples.user[:-1]) & (samples.times_s[1:] == samples.times_s[:-1]))
    if len(repeats):
        check_clashes(file, samples, repeats)
        samples.keep(np.delete(np.arange(len(samples.user)), repeats))  # the last stands
    check_movement(file, samples, settings, in_degrees=projection is not None)
    start_s = samples.times_s.min()
    end_s = samples.times_s.max()
    if settings.after_last == "leave":
        samples.last_s = None
    elif settings.after_last == "stay" and samples.last_s is None:
        samples.last_s = np.full(len(samples.ids), end_s)
    edges = [0, *(np.flatnonzero(samples.user[1:] != samples.user[:-1]) + 1).tolist(), len(samples.user)]
    tracks = {samples.ids[samples.user[start]]: _track(samples, slice(start, end)) for start, end in pairwise(edges)}
    content = (
        f"{samples.format}, {counted(len(tracks), 'user')} with {counted(len(samples.user), 'position')} "
        f"from {start_s:.15g} s to {end_s:.15g} s, in {frame}"
    )
    return Tracks(tracks, file.describe(content), projection)


def _to_metres(file: InputFile, samples: Samples, settings: MobilitySettings) -> tuple[Projection | None, str]:
    """Convert x and y. Gives the projection, if they were degrees, and words for what they were."""
    unit = settings.length_unit
    if (settings.coordinates or samples.coordinates or _surely_metres(file, samples, unit)) == "metres":
        if unit in (None, "m"):
            return None, "metres"
        samples.x = samples.x * LENGTHS_M[unit]
        samples.y = samples.y * LENGTHS_M[unit]
        return None, f"{unit}, turned into metres"
    if unit:
        raise InputError(f"{file.path}: is in degrees, so take away mobility.length_unit={unit}")
    key = "mobility.coordinates" if samples.is_table else None
    if samples.coordinates is None and is_latitude_first(file, samples.x, samples.y, settings.coordinates, key):
        samples.x, samples.y = samples.y, samples.x
    projection = _projection_for(file, samples)
    samples.x, samples.y = projection.metres(samples.x, samples.y)
    return projection, "degrees, projected to metres about longitude {:.5f}, latitude {:.5f}".format(*projection)


def _surely_metres(file: InputFile, samples: Samples, length_unit: str | None) -> Frame:
    if not length_unit and seem_degrees(samples):
        raise degrees_or_metres(file, "mobility", samples.x, samples.y)
    return "metres"


def _check_range(file: InputFile, samples: Samples, values: Floats, name: str, limit: float, remedy: str) -> None:
    if not -limit <= values.min() <= values.max() <= limit:
        at = np.argmin(np.abs(values) <= limit)
        raise InputError(
            f"{file.path}: the {name} of user {shown(samples.ids[samples.user[at]])} at "
            f"{samples.times_s[at]:.15g} s is {values[at]:g}, not between -{limit:g} and {limit:g}; {remedy}"
        )


def _projection_for(file: InputFile, samples: Samples) -> Projection:
    remedy = "correct it, or if the file is in metres give --set mobility.coordinates=metres"
    _check_range(file, samples, samples.x, "longitude", 360, remedy)
    _check_range(file, samples, samples.y, "latitude", 90, remedy)
    middle = middle_of(samples.x, samples.y)
    return Projection(round((middle.longitude_deg + 180) % 360 - 180, 5), round(middle.latitude_deg, 5))


def _sort(samples: Samples) -> None:
    """By user, then time, then the file's order. Most files need only the first, which is far quicker."""
    if (samples.user[1:] < samples.user[:-1]).any():
        narrow: Ints = samples.user.astype(np.min_scalar_type(len(samples.ids)))  # NumPy sorts these by radix
        samples.keep(np.argsort(narrow, kind="stable"))
    if ((samples.user[1:] == samples.user[:-1]) & (samples.times_s[1:] < samples.times_s[:-1])).any():
        samples.keep(np.lexsort((samples.times_s, samples.user)))


def _track(samples: Samples, part: slice) -> Track:
    times_s = samples.times_s[part]
    absences_s = _NO_ABSENCES
    if samples.stretch is not None:
        gaps = np.flatnonzero(np.diff(samples.stretch[part]))
        absences_s = np.column_stack((times_s[gaps], times_s[gaps + 1]))
    last_s = times_s[-1] if samples.last_s is None else samples.last_s[samples.user[part.start]]
    return Track(times_s, samples.x[part], samples.y[part], absences_s, float(last_s))
