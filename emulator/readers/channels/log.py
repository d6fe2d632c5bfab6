"""A logged channel, whatever file it came from."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.readers.text.words import counted
from protocols.arrays import Amplitudes, Floats
from scenarios.cell_section import MAX_RRHS, MAX_SUBCARRIERS
from scenarios.errors import InputError, set_flag
from scenarios.file_sections import ChannelSettings
from scenarios.schema import MAX_LINKS, MAX_TTIS, MAX_USERS, Scenario

AXES = ("tti", "user", "subcarrier", "rrh")
Blocks = Generator[Amplitudes, None, None]  # each [sample, user, subcarrier, rrh * antenna]


class UnevenTimes(NamedTuple):
    """The clock of a log whose samples differ in length."""

    ends_s: Floats  # [sample] from the start of the first
    example: str  # a step that is unlike the rest


class TableClock(NamedTuple):
    """What is needed to read places from a table, in step with its channel."""

    start_s: float  # of the first sample
    columns: dict[str, str]  # of the time and the ids, by their roles in a mobility table
    has_places: bool  # in columns with known titles


@dataclass(frozen=True)
class ChannelLog:
    """The sizes of a log, a sentence on what was read, and its samples."""

    samples: int
    users: int
    subcarriers: int  # 1 for a wideband log
    rrhs: int
    sample_period_s: float | None  # where the file has its own times
    user_ids: list[str]
    has_phase: bool
    description: str
    blocks: Callable[[int], Blocks]  # from the given sample on
    id_title: str | None = None  # of the users' column; None where the users are merely counted
    uneven: UnevenTimes | None = None  # in place of a period
    warnings: list[str] = field(default_factory=list)
    is_from_paths: bool = False  # then its subcarriers are the cell's
    is_reported: bool = False  # it holds what UEs report: SINR, CQI or RSRP
    table_clock: TableClock | None = None

    def amplitudes(self, first_sample: int = 0) -> Generator[Amplitudes, None, None]:
        """Each sample from `first_sample` on, as [user, subcarrier, rrh * antenna]. The file is open meanwhile."""
        with closing(self.blocks(first_sample)) as blocks:
            for block in blocks:
                yield from block


def check_sizes(where: str, sizes: tuple[int, ...], remedy: str) -> None:
    """Refuse (samples, users, subcarriers, RRHs), with or without antennas after them, that no scenario could have."""
    limits = {
        "samples": MAX_TTIS,
        "users": MAX_USERS,
        "subcarriers": MAX_SUBCARRIERS,
        "RRHs": MAX_RRHS,
        "values per sample": MAX_LINKS,
    }
    for size, (things, limit) in zip((*sizes[: len(AXES)], math.prod(sizes[1:])), limits.items(), strict=True):
        if not 1 <= size <= limit:
            raise InputError(f"{where} has {size:,} {things}, but there must be 1 to {limit:,}; {remedy}")


def antennas_to_read(settings: ChannelSettings, scenario: Scenario) -> int:
    """The antennas per RRH to take from the file. With generated fading on top, the fading provides them."""
    return 1 if settings.fill == "fade" else scenario.cell.antennas


def check_antennas(where: str, wanted: int, found: int, has_phase: bool, how_to_name: str) -> None:
    """Refuse a log that cannot give each RRH so many antennas."""
    generate = "give --set channel.fill=fade to generate the antennas' fading on top of its gains"
    if wanted > 1 and not has_phase:
        raise InputError(f"{where} has no phase, but cell.antennas is {wanted}; save complex amplitudes, or {generate}")
    if found < wanted:
        naming = f"{how_to_name}, " if found == 1 else ""
        raise InputError(
            f"{where} has {counted(found, 'transmit antenna')} for each RRH, but cell.antennas is {wanted}; "
            f"{naming}give {set_flag('cell.antennas', found)}, or {generate}"
        )
