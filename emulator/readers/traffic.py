"""Logged traffic: a table of packets, each with a time, a size and, for several users, an id."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator.readers.text.column import ArrowColumn, BulkType, Cells, Labels
from emulator.readers.text.limits import check_count, within_memory
from emulator.readers.text.numbers import EITHER_WAY, Numbers, decimal_mark
from emulator.readers.text.opening import open_input
from emulator.readers.text.roles import Layout, Role, label_role
from emulator.readers.text.table import ColumnReader, Source, Table
from emulator.readers.text.times import TIME_OR_FRAME_ROLES, Times, time_roles
from emulator.readers.text.words import USER_NAMES, counted
from protocols.arrays import Flags, Floats, Ints
from scenarios.file_sections import TrafficSettings
from scenarios.schema import MAX_USERS

MAX_PACKET_SIZE = 10**10  # bits or bytes; the sum over the longest table still fits 64 bits
_BITS_IN = {"bits": 1, "bytes": 8}
_SIZES = ("", "size", "length", "len", "packet", "packetsize", "packetlength", "pktsize", "payload", "n", "num")
_LAYOUT = Layout(
    "traffic",
    {
        **TIME_OR_FRAME_ROLES,
        "user": label_role(*USER_NAMES, "destination", "dst", "ipdst", "flow", "id", "uid"),
        "bits": Role(_SIZES, dict.fromkeys(("bits", "bit", "inbits"), 1.0)),
        "bytes": Role(_SIZES, dict.fromkeys(("bytes", "byte", "inbytes", "octets"), 1.0)),
    },
    needs=[("time", "date"), ("bytes", "bits")],
)


@dataclass(frozen=True)
class TrafficLog:
    """The packets in time order."""

    path: Path
    times_s: Floats  # numbers as the file has them; dates count from the earliest
    users: list[str]  # in order of appearance in the file
    user_index: Ints
    bits: Ints
    id_title: str | None  # of the users' column, if there is one
    description: str
    warnings: list[str]


def load_traffic(settings: TrafficSettings) -> TrafficLog:
    """Read the table of packets that `settings.file` names."""
    path = Path(settings.file or "")
    with within_memory(path):
        table = Table(open_input(path, "traffic", settings), _LAYOUT, settings)
        return _read(table, settings.time_format)


def _read(table: Table, time_format: str | None) -> TrafficLog:
    (unit,) = table.choose(_BITS_IN)
    times = Times(table, table.decimal_mark(time_roles(table)), time_format)
    labels = Labels()
    readers: dict[Source, ColumnReader] = {times.source: times.reader, table.column(unit): _Sizes(None)}
    has_ids = "user" in table.found
    read = table.read(readers | ({table.column("user"): labels} if has_ids else {}))
    times_s = times.seconds(read[times.source])
    check_count(table.file.path, len(labels.index), MAX_USERS, "users")
    order = np.argsort(times_s, kind="stable")
    times_s = times_s[order]
    bits = read[table.column(unit)][order].astype(np.int64) * _BITS_IN[unit]
    if has_ids:
        roles = [*times.roles, "user", unit]
        users = list(labels.index)
        user_index = read[table.column("user")][order]
        id_title = table.title("user")
    else:
        roles = [*times.roles, unit]
        users = ["0"]
        user_index = np.zeros(len(order), np.int64)
        id_title = None
        table.note_one_user("user", roles)
    description = table.file.describe(
        f"{table.format} ({table.describe(roles)}), "
        f"{counted(len(bits), 'packet')} of {counted(int(bits.sum()), 'bit')} in all for "
        f"{counted(len(users), 'user')}, from {times_s[0]:.15g} s to {times_s[-1]:.15g} s"
    )
    return TrafficLog(table.file.path, times_s, users, user_index, bits, id_title, description, table.file.warnings)


class _Sizes(Numbers):
    def read(self, cells: Cells) -> Floats:
        sizes = super().read(_without_thousands(cells))
        if not (valid := _are_sizes(sizes)).all():
            raise cells.error(int(valid.argmin()), f"a size must be a whole number from 0 to {MAX_PACKET_SIZE:,}")
        return sizes

    def bulk_type(self) -> BulkType:
        return BulkType("whole")

    def read_bulk(self, column: ArrowColumn) -> Floats | None:
        sizes: Floats = column.to_numpy().astype(np.float64)
        return sizes if _are_sizes(sizes).all() else None


def _are_sizes(values: Floats) -> Flags:
    valid: Flags = (values >= 0) & (values <= MAX_PACKET_SIZE) & (values == np.round(values))
    return valid


def _without_thousands(cells: Cells) -> Cells:
    """Sizes are whole, so beside a bare 64 both 1,500 and 1.500 are thousands."""
    texts = [text.strip() for text in cells.texts]
    grouped = [at for at, text in enumerate(texts) if not text.isdigit() and EITHER_WAY.fullmatch(text)]
    if not grouped or decimal_mark(texts):
        return cells
    if all(text[-4:] in (".000", ",000") for text in texts):
        raise cells.error(0, "the separator may mark decimals or thousands; write sizes without one")
    for at in grouped:
        texts[at] = texts[at][:-4] + texts[at][-3:]
    return cells._replace(texts=texts)
