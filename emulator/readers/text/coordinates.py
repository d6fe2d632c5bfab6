"""Coordinates that are not plain numbers: degrees, minutes and seconds, and a pair in one cell."""

import re
from itertools import pairwise
from typing import Literal, NamedTuple

from emulator.readers.text.column import tidy
from emulator.readers.text.numbers import plain_number

Order = Literal["lat-lon", "lon-lat"]
_LONGEST = 200
_PART = r"\d{1,3}(?:[.,]\d+)?"
_MARK = "[\\s°º˚d:'\"\u2019\u201d\u2032\u2033]"
_ANGLE = re.compile(rf"([-+]?)({_PART})(?:(?:{_MARK}+|-)({_PART})(?:(?:{_MARK}+|-)({_PART}))?)?{_MARK}*")
_NUMBER = "[-+\u2212]?\\d+(?:[.,]\\d+)?(?:[eE][-+]?\\d+)?"
_POINT_NUMBER = _NUMBER.replace("[.,]", "[.]")
_BARE_PAIRS = [
    re.compile(rf"({number})°?{gap}({number})°?(?:{gap}{number})?")  # a height may follow
    for number, gap in ((_POINT_NUMBER, r"(?:\s*[,;/]\s*|\s+)"), (_NUMBER, r"(?:\s*[;/]\s*|,?\s+)"))
]
_WKT = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?\s*(?=\()", re.IGNORECASE)
_NAMED = re.compile(rf"\b(lat|lon|lng)[a-z]*[\"']?\s*[:=]\s*[\"']?({_POINT_NUMBER})", re.IGNORECASE)
_LETTERED_PAIR = re.compile(r"([NSEW][^NSEW]+|[^NSEW]+[NSEW])[\s,;/]*([NSEW][^NSEW]+|[^NSEW]+[NSEW])")


class Pair(NamedTuple):
    """Two coordinates as a cell gives them."""

    first: float
    second: float
    order: Order  # that which is usual in the notation
    is_labelled: bool  # the cell itself says which is which


def angle_deg(text: str) -> float | None:
    """From such as 50°30'15"N, N 50 30.25, 50N30'15", -50:30:15 or 50.5042°. None for other text."""
    text = tidy(text)[:_LONGEST]
    letters = re.findall("[NSEW]", text)
    found = _ANGLE.fullmatch(re.sub("[NSEW]", " ", text).strip())
    if not found or len(letters) > 1:
        return None
    sign, *parts = found.groups()
    degrees, minutes, seconds = (plain_number(part or "0") for part in parts)
    has_fraction_above = any(later and not part.isdigit() for part, later in pairwise(parts))
    if minutes > 60 or seconds > 60 or has_fraction_above:
        return None
    size_deg = degrees + minutes / 60 + seconds / 3600
    return -size_deg if sign == "-" or letters in (["S"], ["W"]) else size_deg


def pair_in(text: str) -> Pair | None:
    """From such as "50.1, 10.2", POINT(10.2 50.1), [10.2, 50.1], {lat: 50.1, lon: 10.2} or 50°6'N 10°12'E."""
    text = tidy(text)
    if len(text) > _LONGEST:
        return None
    named = {name.lower() == "lat": plain_number(number) for name, number in _NAMED.findall(text)}
    if len(named) == 2:
        return Pair(named[True], named[False], "lat-lon", True)
    bare = _WKT.sub("", text).strip("()[] ")
    for form in _BARE_PAIRS:
        if found := form.fullmatch(bare):
            order: Order = "lon-lat" if _WKT.match(text) or text.startswith("[") else "lat-lon"
            return Pair(plain_number(found[1]), plain_number(found[2]), order, False)
    if found := _LETTERED_PAIR.fullmatch(bare):
        angles = {bool(re.search("[NS]", half)): angle_deg(half.strip(",;/ ")) for half in found.groups()}
        latitude_deg = angles.get(True)
        longitude_deg = angles.get(False)
        if latitude_deg is not None and longitude_deg is not None:
            return Pair(latitude_deg, longitude_deg, "lat-lon", True)
    return None
