"""A matrix of bare numbers as text, as MATLAB, numpy.savetxt and ns-3's fading traces have it."""

import re
from array import array
from contextlib import closing
from itertools import islice

import numpy as np

from emulator.readers.channels.lazy_array import Contents, held_array
from emulator.readers.text.limits import MAX_CELLS, check_count
from emulator.readers.text.numbers import plain_number
from emulator.readers.text.source import TextFile
from scenarios.errors import shown

_GAP = re.compile(r"\s*[;|]\s*|,?\s+")


def list_matrix(file: TextFile, skip_rows: int) -> Contents | None:
    """Its one array; None unless the first line, blank ones and remarks aside, is all numbers."""
    values = array("d")
    width = 0
    with closing(file.lines()) as lines:
        for number, line in islice(enumerate(lines, 1), skip_rows, None):
            line = line.replace('"', "").strip().rstrip(",;")
            if not line or line.startswith(("#", "%")):
                continue
            cells = _GAP.split(line) if _GAP.search(line) else line.split(",")
            for cell in cells:
                try:
                    values.append(plain_number(cell))
                except ValueError:
                    if not width:
                        return None
                    raise file.error(number, f"{shown(cell)} is not a number; correct it") from None
            width = width or len(cells)
            if len(cells) != width:
                raise file.error(number, f"it has {len(cells):,} numbers, and the first row {width:,}; complete it")
            check_count(file.path, len(values), MAX_CELLS, "numbers")
    if not width:
        return None
    return Contents("text", {file.path.stem: held_array(np.frombuffer(values).reshape(-1, width))})
