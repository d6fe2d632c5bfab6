"""GeoJSON (RFC 7946) as a table: a row for each feature, with its point and then its properties."""

import json
import re
from contextlib import closing
from itertools import accumulate, chain
from typing import Any

from emulator.readers.text.limits import MAX_COLUMNS, MAX_DOCUMENT_BYTES, MAX_JSON_DEPTH, check_count
from emulator.readers.text.sheets import Sheet
from emulator.readers.text.source import TextFile
from emulator.readers.text.words import key_of
from scenarios.errors import InputError, shown

AROUND_JSON = re.compile(r"^(?://|```).*", re.MULTILINE)  # a remark, or the fence of a pasted block
_POINT_TITLES = ("longitude", "latitude")
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]+', re.DOTALL)


class GeoJson(Sheet):
    """A feature that is not one point has no place."""

    format = "GeoJSON"
    has_own_degrees = True

    def __init__(self, file: TextFile, formats: str) -> None:
        """`formats` are those that the caller reads, for a refusal."""
        document = _parsed(file)
        features = [document] if _member(document, "type") == "Feature" else _member(document, "features")
        if not isinstance(features, list) or not features:
            raise InputError(f"{file.path}: is JSON, but has no GeoJSON features; it must be {formats}")
        points = _in_degrees(file, [_point(feature) for feature in features], _member(document, "crs"))
        if not any(points):
            raise InputError(f"{file.path}: no feature has a Point as its geometry; export the layer as points")
        properties = [_flat(_member(feature, "properties")) for feature in features]
        names = list(dict.fromkeys(chain.from_iterable(properties)))
        check_count(file.path, len(names), MAX_COLUMNS - 2, "properties")
        titles = [f"property {name}" if key_of(name) in _POINT_TITLES else name for name in names]
        rows = ([*(point or (None, None)), *map(own.get, names)] for point, own in zip(points, properties, strict=True))
        super().__init__(file.path, chain([[*_POINT_TITLES, *titles]], rows))
        self.notes = file.notes
        self.doubt = file.doubt

    def place(self, line: int) -> str:
        """The first line holds the titles."""
        return f"feature {max(line - 1, 1)}"


def _parsed(file: TextFile) -> Any:
    parts = []
    characters = 0
    with closing(file.blocks()) as blocks:
        for block in blocks:
            parts.append(block)
            characters += len(block)
            check_count(file.path, characters, MAX_DOCUMENT_BYTES, "characters of JSON")
    text = AROUND_JSON.sub("", "".join(parts))
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub("", text))
    if any(depth > MAX_JSON_DEPTH for depth in depths):
        raise InputError(f"{file.path}: is JSON that nests over {MAX_JSON_DEPTH} deep; is it the right file?")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise file.error(error.lineno, f"it is JSON that is cut short or malformed ({error.msg}); correct it") from None
    except ValueError:
        raise InputError(f"{file.path}: is JSON with a number of thousands of digits; correct it") from None


def _member(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def _point(feature: Any) -> list[Any]:
    """x and y, or nothing."""
    geometry = _member(feature, "geometry")
    coordinates = _member(geometry, "coordinates")
    if _member(geometry, "type") == "MultiPoint" and isinstance(coordinates, list) and len(coordinates) == 1:
        coordinates = coordinates[0]
    if not isinstance(coordinates, list) or len(coordinates) < 2 or isinstance(coordinates[0], list):
        return []
    return coordinates[:2]


def _flat(properties: Any) -> dict[str, Any]:
    """The members of an object within the properties, such as OpenStreetMap's tags, count as properties too."""
    if not isinstance(properties, dict):
        return {}
    inner = {name: value for each in properties.values() if isinstance(each, dict) for name, value in each.items()}
    return inner | {name: value for name, value in properties.items() if not isinstance(value, dict)}


def _in_degrees(file: TextFile, points: list[list[Any]], crs: Any) -> list[list[Any]]:
    """GIS programs still name another reference system, as GeoJSON allowed before 2016."""
    name = str(_member(_member(crs, "properties"), "name"))
    code = re.search(r"EPSG:(?:[\d.]*:)?(\d{4,6})$", name[-40:], re.IGNORECASE)
    if code is None or code[1] == "4326":
        return points
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(int(code[1]), 4326, always_xy=True)
        converted = [point and list(transformer.transform(float(point[0]), float(point[1]))) for point in points]
    except (ProjError, TypeError, ValueError, OverflowError):
        raise InputError(f"{file.path}: its points cannot be read as {shown(name)}; export it in WGS 84") from None
    file.note(f"converted from EPSG:{code[1]}")
    return converted
