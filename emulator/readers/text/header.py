"""Finding where a text table's rows begin: its header if it has one, a row of units, and its delimiter."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice

from emulator.readers.text.coordinates import pair_in
from emulator.readers.text.dates import is_stamp
from emulator.readers.text.limits import MAX_COLUMNS
from emulator.readers.text.numbers import is_number
from emulator.readers.text.roles import Found, Layout, is_column_number
from emulator.readers.text.source import TextFile
from emulator.readers.text.words import MANY_LISTED, counted, key_of, listed
from scenarios.errors import set_flag, shown

_SEARCHED_LINES = 200
_SEARCHED_CHARACTERS = 1_000_000
_MAX_OFFERED = 3
_QUOTED_CELL = re.compile(r'[,;|]"')


@dataclass
class Header:
    """Where the rows begin and how to read them."""

    lines_above_rows: int
    delimiter: str
    titles: list[str]
    found: Found
    units: list[str] = field(default_factory=list)  # from a row of them under the titles


def prepared(line: str, delimiter: str) -> str:
    """A line as the csv module needs it: columns lined up with spaces or tabs get single spaces."""
    return " ".join(line.split()) if delimiter == " " else line


def find_header(file: TextFile, layout: Layout, stated: Mapping[str, str], skip_rows: int | None) -> Header:
    """The last line above the data whose titles meet the layout's needs, or else the first row that the stated
    column numbers fit. Titles and remarks above it are passed over."""
    lines = _first_lines(file, skip_rows or 0)
    if not lines:
        raise file.error(skip_rows or 1, f"nothing follows; lower {layout.section}.skip_rows")
    numbered = {role for role, title in stated.items() if is_column_number(title)}
    best: Header | None = None
    for at, (number, line) in enumerate(lines):
        if best:
            cells = _split(line, best.delimiter)
            if _is_data(cells, best.found, layout):
                break
            if not best.units and _are_units(cells, best, layout):
                best = replace(best, lines_above_rows=number, units=cells)
                continue
        for header in _readings(file, number, line, layout, stated):
            if layout.lacking(header.found) or not set(stated) <= set(header.found):
                continue
            if set(header.found) > numbered:
                best = header if not best or _rank(header) > _rank(best) else best
                break
            if not best and _starts_rows(header, lines[at:], layout):
                return _by_number(file, header, lines[:at], layout)
    if best:
        return best
    header, row = _likeliest(file, lines, layout, stated)
    raise file.error(header.lines_above_rows, what_is_lacking(header, row, layout, stated) + file.doubt)


def _rank(header: Header) -> tuple[int, bool]:
    """Of two lines with as many roles, the one that is split at spaces is more likely a remark."""
    return len(header.found), header.delimiter != " " and len(header.titles) > 1


def what_is_lacking(header: Header, row: Sequence[str], layout: Layout, stated: Mapping[str, str]) -> str:
    """Why titles do not meet a layout's needs, and the remedy. `row` lies under them."""
    key = f"{layout.section}.columns"
    among = listed(header.titles, MANY_LISTED) or "none"
    pairs = [at + 1 for at, cell in enumerate(row) if not is_number(cell) and pair_in(cell)]
    both = f". Column {pairs[0]} may hold both coordinates; if so, give it the role position instead" if pairs else ""
    both = both if "position" in layout.roles else ""
    if absent := [role for role in stated if role not in header.found]:
        return f"there is no column {shown(stated[absent[0]])} among {among}; correct {key}.{absent[0]}{both}"
    lacking = layout.lacking(header.found)
    if not lacking:
        return f"no row has numbers in the stated columns; correct {key}, which counts from 1{both}"
    keys = ", ".join(f"{key}.{role}" for role in lacking)
    others = [role for role in layout.roles if role not in (*lacking, *header.found)]
    opening = "" if header.found else layout.other_formats
    if set(header.found) <= set(stated) and any(map(_is_value, header.titles)):
        return (
            f"{opening}it has no titles over {among}; give column numbers, from 1, as {keys} "
            f"(the other roles are {', '.join(others)}){both}"
        )
    remedy = f"give the title or number of each as {keys} (the other roles are {', '.join(others)})"
    taken = {column for columns in header.found.values() for column in columns}
    spare = [at for at, cell in enumerate(row[: len(header.titles)]) if at not in taken and _is_value(cell)]
    if len(lacking) == 1 and 0 < len(spare) <= _MAX_OFFERED:
        remedy = f"if it is there, name it: {' or '.join(column_flag(keys, header.titles, at) for at in spare)}"
    return f"{opening}no column is recognised as {' or '.join(lacking)} among {among}; {remedy}{both}"


def column_flag(key: str, titles: Sequence[str], column: int) -> str:
    """The option that names a column: by its title if that is short and its own, and else by its number."""
    title = titles[column]
    is_plain = 0 < len(key_of(title)) <= len(title) <= 40 and not title.isdigit() and titles.count(title) == 1
    return set_flag(key, title if is_plain else column + 1)


def _first_lines(file: TextFile, skipped: int) -> list[tuple[int, str]]:
    """Those that are not blank, each with its number."""
    lines = []
    characters = 0
    with closing(file.lines()) as every_line:
        for number, line in islice(enumerate(every_line, 1), skipped, skipped + _SEARCHED_LINES + 2):
            if line.strip():
                lines.append((number, line))
            if (characters := characters + len(line)) > _SEARCHED_CHARACTERS:
                break
    return lines


def _readings(file: TextFile, number: int, line: str, layout: Layout, stated: Mapping[str, str]) -> Iterator[Header]:
    """A line taken as titles, under each delimiter."""
    for delimiter in file.delimiters:
        if delimiter == " " and _QUOTED_CELL.search(line):  # it has shown another delimiter
            continue
        titles = _split(line, delimiter)
        yield Header(number, delimiter, titles, layout.match(titles, stated))


def _split(line: str, delimiter: str) -> list[str]:
    if line.count(delimiter) > MAX_COLUMNS or len(line) > csv.field_size_limit():
        return []
    line = prepared(line.lstrip("#% ") if delimiter == " " else line, delimiter)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, or a date in a known spelling or one that a pattern could read."""
    return is_number(cell) or is_stamp(cell) or (cell[:1].isdigit() and sum(map(str.isdigit, cell)) >= 8)


def _measured(cells: Sequence[str], found: Found, layout: Layout) -> dict[str, str]:
    """The cell of each role that needs a number or a date."""
    columns = {role: chosen[0] for role, chosen in found.items() if not layout.roles[role].is_label}
    return {role: cells[column] if column < len(cells) else "" for role, column in columns.items()}


def _is_data(cells: Sequence[str], found: Found, layout: Layout) -> bool:
    measured = _measured(cells, found, layout)
    return all(pair_in(cell) if layout.roles[role].values == 2 else _is_value(cell) for role, cell in measured.items())


def _are_units(cells: Sequence[str], header: Header, layout: Layout) -> bool:
    measured = _measured(cells, header.found, layout)
    if cells == header.titles or any(map(_is_value, measured.values())):
        return False
    is_known = any(key_of(cell) in {*layout.roles[role].endings, "db"} - {""} for role, cell in measured.items())
    are_dashes = all(cell and not key_of(cell) for cell in measured.values())  # such as - or [-]
    return is_known or are_dashes or (any(cells) and not any(map(key_of, cells)))


def _starts_rows(header: Header, lines: Sequence[tuple[int, str]], layout: Layout) -> bool:
    """Whether the first of `lines` is data, and no remark or line of bounds that is wider than the rows below."""
    widths = [len(_split(line, header.delimiter)) for _, line in lines[:_SEARCHED_LINES]]
    is_odd = len(widths) > 2 and len(set(widths[1:])) == 1 and widths[0] != widths[1]
    return _is_data(header.titles, header.found, layout) and not is_odd and not lines[0][1].startswith(("#", "%"))


def _by_number(file: TextFile, first_row: Header, above: Sequence[tuple[int, str]], layout: Layout) -> Header:
    """Columns go by number, but the line above them may still give their units."""
    header = replace(first_row, lines_above_rows=first_row.lines_above_rows - 1)
    header.titles = [str(column + 1) for column in range(len(first_row.titles))]
    texts = [_split(line, header.delimiter) for _, line in above[-2:]]
    texts = [cells for cells in texts if len(cells) == len(header.titles) and not any(map(_is_value, cells))]
    if texts:
        header.titles = texts[0]
        header.units = texts[-1] if _are_units(texts[-1], header, layout) else []
    elif above:
        file.note(f"{counted(len(above), 'line')} above the rows passed over")
    return header


def _likeliest(
    file: TextFile, lines: Sequence[tuple[int, str]], layout: Layout, stated: Mapping[str, str]
) -> tuple[Header, list[str]]:
    """The line that is most like a header, and the last of the rows under it."""

    def likeness(header: Header) -> tuple[int, bool, int]:
        return len(header.found), len(header.titles) > 1 and header.delimiter != " ", len(header.titles)

    readings = (each for number, line in lines for each in _readings(file, number, line, layout, stated))
    header = max(readings, key=likeness)
    return header, _split(lines[-1][1], header.delimiter)
