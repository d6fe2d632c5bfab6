"""Mobility traces: one reader a format, chosen by the file's content."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from emulator.files.source import TextFile
from emulator.mobility.readers.fcd import read_fcd
from emulator.mobility.readers.samples import build_tracks
from emulator.mobility.tracks import Tracks


def load_mobility(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    time_format: str | None = None,
    coordinates: Literal["metres", "degrees"] | None = None,
) -> Tracks:
    """Read a trace."""
    file = TextFile(Path(path))
    return build_tracks(file, read_fcd(file), coordinates)
