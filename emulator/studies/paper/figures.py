"""What the paper's Figures 2 to 5 and Table II show. Its source gives no axis ranges, so those are ours."""

from collections.abc import Mapping
from typing import NamedTuple

from emulator.studies.paper.drops import Outcome, Setup

Outcomes = Mapping[Setup, Mapping[str, Outcome]]

_RATES_MBPS = (8, 9, 10, 11, 12, 13)
_USERS = (20, 24, 28, 32, 36, 40)
_SINGLE_SIC = ("oma-cas", "noma-cas", "oma-das", "srrh", "srrh-lpo", "srrh-opa")
_MUTUAL_SIC = ("srrh-lpo", "mutsic-dpa", "mutsic-sopad", "mut-sing-sic", "mutsic-opad", "mutsic-uc")


class Curve(NamedTuple):
    """One method over the points of a figure."""

    method: str
    setups: list[Setup]
    suffix: str = ""  # of its label


class PaperFigure(NamedTuple):
    """Total power against the `Setup` field `x`."""

    title: str
    x: str
    x_label: str
    curves: list[Curve]


def _by_rate(title: str, curves: list[Curve]) -> PaperFigure:
    return PaperFigure(title, "rate_mbps", "Rate per user (Mbit/s)", curves)


_RATES = [Setup(rate) for rate in _RATES_MBPS]
FIGURES = {
    "figure2": _by_rate("Figure 2: centralised and distributed antennas", [Curve(m, _RATES) for m in _SINGLE_SIC]),
    "figure3": _by_rate("Figure 3: single and mutual SIC", [Curve(m, _RATES) for m in _MUTUAL_SIC]),
    "figure4": _by_rate(
        "Figure 4: 4, 5 and 7 RRHs",
        [
            Curve(method, [Setup(rate, rrhs=rrhs) for rate in _RATES_MBPS], f", {rrhs} RRHs")
            for method in ("srrh-lpo", "mut-sing-sic")
            for rrhs in (4, 5, 7)
        ],
    ),
    "figure5": PaperFigure(
        "Figure 5: 5 Mbit/s per user, 128 subcarriers",
        "users",
        "Number of users",
        [Curve(m, [Setup(5, users, 128) for users in _USERS]) for m in ("srrh-lpo", "mutsic-sopad", "mut-sing-sic")],
    ),
}

# Table II: subcarriers that are not multiplexed, have mutual SIC, and have single SIC.
TABLE_II_COLUMNS = {"not multiplexed": ("idle", "sole"), "mutual SIC": ("mutual-sic",), "single SIC": ("sic-one-rrh",)}
TABLE_II = {
    (9, "srrh-lpo"): (48.1, None, 15.9),
    (9, "mutsic-sopad"): (53.4, 10.6, None),
    (9, "mut-sing-sic"): (39.2, 10.6, 14.2),
    (12, "srrh-lpo"): (43.7, None, 20.3),
    (12, "mutsic-sopad"): (49.4, 14.6, None),
    (12, "mut-sing-sic"): (29.0, 14.6, 20.4),
}


def methods_by_setup() -> dict[Setup, tuple[str, ...]]:
    """What must be computed."""
    needed: dict[Setup, dict[str, None]] = {}
    for curve in (curve for figure in FIGURES.values() for curve in figure.curves):
        for setup in curve.setups:
            needed.setdefault(setup, {})[curve.method] = None
    return {setup: tuple(methods) for setup, methods in needed.items()}
