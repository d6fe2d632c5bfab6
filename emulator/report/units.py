"""Numbers as people read them."""

import math

MISSING = "n/a"
_PREFIXES = dict(zip(range(-15, 15, 3), ("f", "p", "n", "u", "m", "", "k", "M", "G", "T"), strict=True))


def si(value: float | None, unit: str) -> str:
    """Three significant digits and an SI prefix: `si(0.0123, "W")` is "12.3 mW"."""
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = float(f"{value:.3g}")
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    if exponent not in _PREFIXES:
        return f"{rounded:.3g} {unit}"
    return f"{rounded / 10.0**exponent:.3g} {_PREFIXES[exponent]}{unit}"


def percent(share: float | None) -> str:
    """A share. It reads 0 % or 100 % only if it is exactly that."""
    if share is None or not math.isfinite(share):
        return MISSING
    if 0 < share < 0.0005:
        return "<0.1 %"
    if 0.9995 <= share < 1 - 1e-12:
        return ">99.9 %"
    return f"{100 * share:.1f}".removesuffix(".0") + " %"
