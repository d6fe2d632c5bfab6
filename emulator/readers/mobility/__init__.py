"""Mobility traces: one reader per format, chosen by the file's content."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from emulator.readers.mobility.assembly import build_tracks
from emulator.readers.mobility.bonnmotion import is_bonnmotion, read_bonnmotion
from emulator.readers.mobility.fcd import read_fcd
from emulator.readers.mobility.gpx import read_gpx
from emulator.readers.mobility.ns2 import MOVES, read_ns2
from emulator.readers.mobility.ns3 import COURSE_CHANGE, read_ns3
from emulator.readers.mobility.positions import read_positions
from emulator.readers.mobility.samples import Samples
from emulator.readers.mobility.tracks import Tracks
from emulator.readers.mobility.untitled import known_table
from emulator.readers.text.limits import within_memory
from emulator.readers.text.opening import TABLE_FORMATS, open_input
from emulator.readers.text.sheets import Sheet
from emulator.readers.text.source import InputFile, TextFile
from emulator.readers.text.xml import root_name
from scenarios.errors import InputError, shown
from scenarios.file_sections import Coordinates, LengthUnit, MobilitySettings
from scenarios.keys import tidy, validate

_XML_READERS = {"fcd-export": read_fcd, "gpx": read_gpx}
_FORMATS = f"SUMO FCD (sumo --fcd-output), ns-2, ns-3, BonnMotion, GPX, {TABLE_FORMATS}"


class MobilityFile(NamedTuple):
    """A mobility file as a run needs it."""

    tracks: Tracks
    id_title: str | None  # what the file calls its ids; None where it has none
    warnings: list[str]


def load_mobility(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    time_format: str | float | None = None,
    coordinates: Coordinates | None = None,
    length_unit: LengthUnit | None = None,
    skip_rows: int | None = None,
    waypoints: Literal["2d", "3d"] | None = None,
    after_last: Literal["stay", "leave"] | None = None,
    max_speed_kmh: float | None = None,
    where: Mapping[str, str | float | Sequence[str | float]] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Tracks:
    """Read a mobility trace, and return its `Tracks`.

    The file may be SUMO FCD, ns-2, ns-3, BonnMotion, GPX, CSV, Excel, Parquet or GeoJSON. Text may be gzipped.

    Each option has the meaning of the scenario key `mobility.NAME`. An option is needed only if the file is
    ambiguous. An InputError, or a warning at the end of `Tracks.description`, then says which one to give.

    Args:
        columns: For a table, the title or number of the column for any of the roles id, time, date, x, y, longitude,
            latitude and position.
        time_format: A unit such as "ms", the length of one frame in seconds, or a strptime pattern.
        where: Read only the rows that have these values in these columns.
    """
    options = {
        "columns": columns,
        "time_format": time_format,
        "coordinates": coordinates,
        "length_unit": length_unit,
        "skip_rows": skip_rows,
        "waypoints": waypoints,
        "after_last": after_last,
        "max_speed_kmh": max_speed_kmh,
        "where": where,
        "sheet": sheet,
        "encoding": encoding,
    }
    given = {"mobility": {key: value for key, value in options.items() if value is not None}}
    tracks, _, warnings = read_trace(Path(path), validate(tidy(given, "load_mobility"), "load_mobility").mobility)
    tracks.description = " ".join([tracks.description, *warnings])
    return tracks


def read_trace(path: Path, settings: MobilitySettings) -> MobilityFile:
    """Read a trace as a scenario's settings say."""
    with within_memory(path):
        file = open_input(path, "mobility", settings, _FORMATS)
        samples = _read(file, settings)
        if not samples.is_table and (settings.columns or settings.time_format or settings.skip_rows or settings.where):
            file.warn(f"is {samples.format}, so mobility.columns, time_format, skip_rows and where are not used")
        return MobilityFile(build_tracks(file, samples, settings), samples.id_title, file.warnings)


def _read(file: InputFile, settings: MobilitySettings) -> Samples:
    if isinstance(file, Sheet) or not isinstance(file, TextFile):
        return read_positions(file, settings)
    if re.match(r"\s*<[?!A-Za-z]", file.head):
        root = root_name(file)
        if root not in _XML_READERS:
            raise InputError(f"{file.path}: is XML whose root is {shown(root)}; a trace must be {_FORMATS}")
        return _XML_READERS[root](file)
    if MOVES.search(file.head) or "$god_" in file.head:
        return read_ns2(file)
    if COURSE_CHANGE.search(file.head):
        return read_ns3(file)
    if settings.waypoints:
        return read_bonnmotion(file, settings)
    if settings.skip_rows is None and (known := known_table(file.head)):
        update = {"columns": settings.columns or known.columns, "skip_rows": known.skip_rows}
        return read_positions(file, settings.model_copy(update=update), None if settings.columns else known.format)
    if not settings.columns and is_bonnmotion(file.head):
        return read_bonnmotion(file, settings)
    return read_positions(file, settings)
