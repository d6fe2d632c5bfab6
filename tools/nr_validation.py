"""Fit the NR link's BLER curves, compare them with link-level simulations, and draw docs/figures/nr-validation.png.

    python -m tools.nr_validation ../shared/data/nr

The fit sees only Sionna's published curves. The simulations, link_*.csv, are the check.
"""

import csv
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, ndtri

from emulator.api.nr import block_error_rate
from emulator.report.plots import COLOURS, new_figure
from nodes.nr.bler import required_sinr_db
from nodes.nr.capacity import capacity_limit
from nodes.nr.tables import MCS
from protocols.arrays import Floats

FIGURE = Path(__file__).resolve().parent.parent / "docs" / "figures" / "nr-validation.png"
WATERFALL = (0.003, 0.997)  # nearer to 0 or 1, a published BLER is a handful of blocks
LEAST_FITTED_BITS = 100  # the 24-bit curves miss their nominal rate, and some beat capacity
FAR_BITS = 318  # in link_noma_near.csv

Row = dict[str, Any]


class Case(NamedTuple):
    """One simulated curve, and the model's."""

    name: str
    snr_db: Floats
    blocks: Floats
    errors: Floats
    model: Callable[[float], float]

    def simulated_db(self) -> float:
        """The 10 % point of the most likely probit curve."""

        def cost(guess: Floats) -> float:
            z = (self.snr_db - guess[0]) / np.exp(guess[1])
            return float(-self.errors @ log_ndtr(-z) - (self.blocks - self.errors) @ log_ndtr(z))

        median_db, log_spread = minimize(cost, [self.snr_db.mean(), -1.0], method="Nelder-Mead").x
        return float(median_db - np.exp(log_spread) * ndtri(0.1))

    def model_db(self) -> float:
        """The model's 10 % point."""
        return float(brentq(lambda snr_db: self.model(snr_db) - 0.1, -20, 40))


def read(path: Path) -> list[Row]:
    """A CSV file's rows, with numbers as numbers."""

    def value(text: str) -> Any:
        try:
            return int(text) if text.isdigit() else float(text)
        except ValueError:
            return text

    with path.open(encoding="utf-8", newline="") as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


def fit(folder: Path) -> tuple[Floats, dict[int, Floats]]:
    """The three constants of nodes/nr/bler.py, and the residuals in dB by code block size.

    SNR - capacity limit = gap + slope R + factor spread Q^-1(BLER) is linear in them. Short blocks scatter more, so
    each squared residual is divided by its spread.
    """
    points = []
    for row in read(folder / "sionna_pdsch_bler.csv"):
        if row["table"] in MCS and WATERFALL[0] < row["bler"] < WATERFALL[1]:
            mcs = MCS[row["table"]][row["mcs"]]
            bits = row["code_block_bits"]
            limit_db, spread_db = capacity_limit(mcs.modulation_order, np.array(mcs.code_rate))
            points.append((bits, mcs.code_rate, spread_db / bits**0.5, -ndtri(row["bler"]), row["snr_db"] - limit_db))
    sizes, rate, spread_db, z, excess_db = np.array(points).T
    terms = np.column_stack([np.ones_like(rate), rate, spread_db * z])
    weight = (sizes >= LEAST_FITTED_BITS) / np.sqrt(spread_db)
    constants = np.linalg.lstsq(terms * weight[:, None], excess_db * weight)[0]
    residual_db = terms @ constants - excess_db
    return constants, {int(size): residual_db[sizes == size] for size in np.unique(sizes)}


def awgn(folder: Path) -> Iterator[Case]:
    """Flat channels."""
    for (table, mcs, bits), rows in _curves(folder / "link_awgn.csv", "table", "mcs", "info_bits"):
        yield _case(f"MCS {mcs}{' of table 2' * (table == 2)}, {bits} bits", rows, _model(mcs, bits, table))


def selective(folder: Path) -> Iterator[Case]:
    """Frequency-selective channels."""
    for (profile, mcs, bits), rows in _curves(folder / "link_selective.csv", "profile", "mcs", "info_bits"):
        gains_db = np.array(rows[0]["gains_db"].split(), float)
        yield _case(f"MCS {mcs}, {profile.replace('_', '-')}", rows, _model(mcs, bits, gains_db=gains_db))


def noma_far(folder: Path) -> Iterator[Case]:
    """The far user, who takes the near layer for Gaussian noise, by SINR. Without the case that never decodes."""
    keys = ("demapper", "far_mcs", "far_info_bits", "far_power_share")
    for (demapper, mcs, bits, share), rows in _curves(folder / "link_noma_far.csv", *keys):
        if demapper == "gaussian" and any(row["errors"] < row["blocks"] for row in rows):
            yield _case(f"MCS {mcs}, far user {share:.0%} of the power", rows, _model(mcs, bits), snr="far_sinr_db")


def noma_near(folder: Path) -> Iterator[Case]:
    """The near user's own layer, by its SINR after SIC."""
    keys = ("near_mcs", "near_info_bits", "far_power_share")
    for (mcs, bits, share), rows in _curves(folder / "link_noma_near.csv", *keys):
        name = f"MCS {mcs}, far user {share:.0%} of the power"
        yield _case(name, rows, _model(mcs, bits), snr="near_sinr_after_sic_db", errors="near_layer_errors")


def noma_near_with_sic(folder: Path) -> Iterator[Case]:
    """The near user, who must decode the far layer first, by the SNR of both layers together."""

    def after_sic(far_mcs: int, mcs: int, bits: int, share: float) -> Callable[[float], float]:
        def model(snr_db: float) -> float:
            far_db = 10 * np.log10(share / (1 - share + 10 ** (-snr_db / 10)))
            near_db = snr_db + 10 * np.log10(1 - share)
            return 1 - (1 - _model(far_mcs, FAR_BITS)(far_db)) * (1 - _model(mcs, bits)(near_db))

        return model

    keys = ("far_mcs", "near_mcs", "near_info_bits", "far_power_share")
    for key, rows in _curves(folder / "link_noma_near.csv", *keys):
        _, mcs, _, share = key
        name = f"MCS {mcs}, far user {share:.0%} of the power"
        yield _case(name, rows, after_sic(*key), errors="near_layer_errors")


def redundancy_gains_db(folder: Path) -> Iterator[tuple[int, float, float]]:
    """The MCS, and the simulated and the model's gain of two attempts over one by incremental redundancy."""
    alone_db = {case.name: case.simulated_db() for case in awgn(folder)}
    for (mcs, bits), rows in _curves(folder / "link_harq_ir.csv", "mcs", "info_bits"):
        simulated_db = alone_db[f"MCS {mcs}, {bits} bits"] - _case("", rows, _model(mcs, bits)).simulated_db()
        one_db, two_db = (required_sinr_db(MCS[1][mcs], _without_crc(bits), 0.1, attempts) for attempts in (1, 2))
        yield mcs, simulated_db, one_db - two_db


PANELS = {
    awgn: ("AWGN", "SNR (dB)"),
    selective: ("Frequency-selective", "SNR before the channel's gains (dB)"),
    noma_far: ("NOMA, far user", "SINR (dB)"),
    noma_near: ("NOMA, near user's own layer", "SINR after SIC (dB)"),
    noma_near_with_sic: ("NOMA, near user with failures of SIC", "SNR of both layers (dB)"),
}


def draw(folder: Path) -> None:
    """Each simulated point, on the model's curve."""
    figure, panels = new_figure(len(PANELS), (11, 9))
    figure.suptitle("The model (lines) and link-level simulations that it was not fitted to (points)")
    for axes, (cases, (title, label)) in zip(panels, PANELS.items(), strict=True):
        for index, case in enumerate(cases(folder)):
            style = {"color": COLOURS[index % len(COLOURS)], "marker": "os"[index // len(COLOURS)]}
            snr_db = case.model_db() + np.linspace(-3, 4, 280)
            rates = np.array([case.model(value) for value in snr_db])
            falling = (rates > 1e-3) & (rates < 0.999)
            axes.semilogy(snr_db[falling], rates[falling], color=style["color"], linewidth=1)
            seen = case.errors > 0
            axes.plot(case.snr_db[seen], (case.errors / case.blocks)[seen], ls="", ms=4, label=case.name, **style)
        axes.axhline(0.1, color="grey", linewidth=0.8, linestyle=":")
        axes.set(title=title, xlabel=label, ylabel="Block error rate", ylim=(2e-3, 1.2))
        axes.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.27), frameon=False)
    figure.savefig(FIGURE, dpi=100)


def main(folder: Path) -> None:
    """Print the fit and the differences, and draw the figure."""
    constants, residuals_db = fit(folder)
    print("GAP_DB = {:.3f}, GAP_SLOPE_DB = {:.3f}, SPREAD_FACTOR = {:.3f}".format(*constants))
    for bits, residual in residuals_db.items():
        rms = np.sqrt(np.mean(residual**2))
        print(f"  {bits} bits: {len(residual)} points, mean {residual.mean():+.2f} dB, RMS {rms:.2f} dB")
    for cases, (title, _) in PANELS.items():
        print(f"{title}: the simulated 10 % point, and the model's less that, in dB")
        for case in cases(folder):
            print(f"  {case.name:40}{case.simulated_db():7.2f}{case.model_db() - case.simulated_db():+7.2f}")
    print("Incremental redundancy: the simulated gain and the model's, in dB")
    for mcs, simulated_db, model_db in redundancy_gains_db(folder):
        print(f"  MCS {mcs:<36}{simulated_db:7.2f}{model_db:7.2f}")
    draw(folder)


def _curves(path: Path, *keys: str) -> list[tuple[tuple[Any, ...], list[Row]]]:
    curves = defaultdict(list)
    for row in read(path):
        curves[tuple(row[key] for key in keys)].append(row)
    return list(curves.items())


def _case(
    name: str, rows: list[Row], model: Callable[[float], float], snr: str = "snr_db", errors: str = "errors"
) -> Case:
    snr_db, blocks, failed = (np.array([row[key] for row in rows], float) for key in (snr, "blocks", errors))
    return Case(name, snr_db, blocks, failed, model)


def _model(mcs: int, bits: int, table: int = 1, gains_db: Floats | float = 0.0) -> Callable[[float], float]:
    return lambda snr_db: block_error_rate(snr_db + gains_db, table, mcs, _without_crc(bits))


def _without_crc(code_block_bits: int) -> int:
    """The simulations have no CRC, so this transport block has their code block."""
    return code_block_bits - (16 if code_block_bits <= 3840 else 24)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "sionna_pdsch_bler.csv").is_file():
        sys.exit("usage: python -m tools.nr_validation FOLDER, which holds sionna_pdsch_bler.csv and link_*.csv")
    main(Path(sys.argv[1]))
