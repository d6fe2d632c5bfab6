"""A matrix of bare numbers as text, as MATLAB, numpy.savetxt and ns-3's fading traces have it."""

import re
from array import array
from contextlib import closing
from itertools import islice

import numpy as np

from emulator.readers.channels.lazy_array import Contents, held_array
from emulator.readers.text.limits import MAX_CELLS, check_count
from emulator.readers.text.numbers import is_number, plain_number
from emulator.readers.text.source import TextFile
from scenarios.errors import InputError, shown

_REMARK = re.compile(r"%|```|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error
_WORD = re.compile(r"[^\W\d]{2}")
_GAP = re.compile(r"\s*[;|]\s*|,?\s+")


def list_matrix(file: TextFile, skip_rows: int) -> Contents:
    """Its one array. Blank lines, remarks and a title above the numbers are passed over."""
    values = array("d")
    width = 0
    with closing(file.lines()) as lines:
        for number, line in islice(enumerate(lines, 1), skip_rows, None):
            line = line.replace('"', "").strip().rstrip(",;")
            if not line or _REMARK.match(line):
                continue
            cells = _GAP.split(line) if _GAP.search(line) else line.split(",")
            if not width and _WORD.search(line) and not (is_number(cells[0]) or is_number(cells[-1])):
                continue
            for cell in cells:
                try:
                    values.append(plain_number(cell))
                except ValueError:
                    remedy = "correct it, or pass over the lines at the top with channel.skip_rows"
                    raise file.error(number, f"{shown(cell)} is not a number; {remedy}") from None
            width = width or len(cells)
            if len(cells) != width:
                raise file.error(number, f"it has {len(cells):,} numbers, and the first row {width:,}; complete it")
            check_count(file.path, len(values), MAX_CELLS, "numbers")
    if not width:
        raise InputError(f"{file.path}: has no line of numbers; for a table with titles, take away channel.axes")
    return Contents("text", {file.path.stem: held_array(np.frombuffer(values).reshape(-1, width))})
