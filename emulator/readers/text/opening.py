"""Which kind of file a user has named, told by its content."""

import re
from pathlib import Path

from emulator.readers.text.excel import Workbook, is_workbook
from emulator.readers.text.geojson import AROUND_JSON, GeoJson
from emulator.readers.text.source import PARQUET, InputFile, TextFile
from scenarios.cell_section import CellSettings
from scenarios.file_sections import ChannelSettings, MobilitySettings, TrafficSettings
from scenarios.text import open_file

TableSettings = CellSettings | ChannelSettings | MobilitySettings | TrafficSettings
TABLE_FORMATS = "CSV, Excel, Parquet or GeoJSON"
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|\[[-+\d\s.,eE]*\]\s*$)')


def open_input(path: Path, section: str, settings: TableSettings, formats: str = TABLE_FORMATS) -> InputFile:
    """A TextFile, a Workbook, or a plain InputFile for Parquet. `formats` are those that the caller reads."""
    with open_file(path) as stream:
        if stream.read(len(PARQUET)) == PARQUET:
            return InputFile(path)
    if is_workbook(path):
        return Workbook(path, section, settings.sheet)
    file = TextFile(path, settings.encoding, f"{section}.encoding")
    return GeoJson(file, formats) if _JSON.match(AROUND_JSON.sub("", file.head)) else file
