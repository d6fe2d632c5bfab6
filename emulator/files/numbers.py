"""Numbers as people and spreadsheets write them."""

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", ",": "."})


def plain_number(text: str) -> float:
    """A number that has no thousands separators, so that a comma can only be the decimal mark."""
    try:
        return float(text)
    except ValueError:
        return float(text.translate(_TYPOGRAPHY))
