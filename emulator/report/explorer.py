"""What the page's map and grid of subcarriers show: the sampled TTIs, rounded to whole numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.report.wording import FAILURE_WORDS, SHARING_WORDS
from emulator.results.counting import SHARING, way_of_sharing
from emulator.results.result import Columns, RunData
from emulator.world.area import as_places, as_xy
from emulator.world.sites import area_around, azimuths_deg
from nodes.ue.reception import Verdict
from protocols.arrays import Floats
from scenarios.values import has_fresh_drops


def explorer_data(result: RunData) -> dict[str, Any] | None:
    """Lengths are in tenths of a metre, layers' powers in hundredths of a dB, and all other dB in tenths."""
    samples = result._samples
    scenario = result.scenario
    if not samples:
        return None
    user = samples["user"]
    rrh = samples["rrh"]
    cancels = samples["cancels"]
    words = {verdict.value: FAILURE_WORDS.get(verdict.name.lower(), "decoded") for verdict in Verdict}
    power = 10 * _tenths_db(samples["power_w"])
    sinr = _tenths_db(samples["sinr"])
    rate_kbps = samples["rate_bps"] / 1e3
    blocks = [samples[name] for name in ("first_prb", "mcs", "attempt") if name in samples]
    layers = np.stack(
        [user, rrh, power, rate_kbps, sinr, cancels, samples["cancelled"], samples["verdict"], *blocks], axis=-1
    )
    rows = np.searchsorted(result.per_tti["tti"], samples["tti"])
    return {
        "ids": result.per_user["id"].tolist(),
        "outlines": _whole(
            as_xy(area_around(np.unique(as_places(result._rrh_positions_m)), scenario.cell).outlines) * 10
        ),
        "azimuths": _whole(azimuths_deg(scenario.cell)) if scenario.channel.file is None else [],
        "rrhs": _whole(result._rrh_positions_m * 10),
        "ways": [SHARING_WORDS[way] for way in SHARING],
        "verdicts": list((words | {Verdict.EMPTY.value: "not sent: the RRH did not get it in time"}).values()),
        "unit": "PRB" if blocks else "Subcarrier",
        "isByRrh": user.shape[2] > 2 or "rrh_percent" in samples,
        "tti": samples["tti"].tolist(),
        "timeS": result.per_tti["time_s"][rows].round(6).tolist(),
        "powerW": [float(f"{power_w:.3g}") for power_w in result.per_tti["power_w"][rows]],
        "places": _whole(samples["positions_m"] * 10),
        "serving": samples["serving_rrh"].tolist(),
        "paths": [] if has_fresh_drops(scenario) else _paths(samples),
        "way": [
            [way_of_sharing(user[t], rrh[t], cancels[t], n) for n in range(user.shape[1])] for t in range(len(user))
        ],
        "carriers": _carriers(samples),
        "layers": [[_occupied(subcarrier) for subcarrier in tti] for tti in _whole(layers)],
    }


def _occupied(layers: list[list[Any]]) -> list[list[Any]]:
    return [[user, *rest] for user, *rest in layers if user >= 0]


def _carriers(samples: Columns) -> list[Any] | None:
    """For each sample, subcarrier and occupied layer, (RRH, percent of the power) of each RRH that carries it."""
    if "rrh_percent" not in samples:
        return None

    def of_layer(percent: NDArray[Any]) -> list[list[int]]:
        return [[rrh, int(percent[rrh])] for rrh in np.flatnonzero(percent).tolist()]

    return [
        [list(map(of_layer, percents[users >= 0])) for users, percents in zip(*sample, strict=True)]
        for sample in zip(samples["user"], samples["rrh_percent"], strict=True)
    ]


def _paths(samples: Columns) -> list[Any]:
    """For each user, (x, y, serving RRH, power) at each point where it was present."""
    if "path_m" in samples:
        places_m = samples["path_m"]
        serving = samples["path_rrh"]
        power = _tenths_db(samples["path_power_w"])
    else:  # a result of the first release
        places_m = samples["positions_m"]
        serving = samples["serving_rrh"]
        power = np.full(serving.shape, np.nan)
    points = np.concatenate([places_m * 10, serving[..., None], power[..., None]], axis=-1).swapaxes(0, 1)
    return [_whole(path[np.isfinite(path[:, 0])]) for path in points]


def _tenths_db(values: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.clip(100 * np.log10(values), -3000, 3000))


def _whole(values: NDArray[Any]) -> Any:
    """Nested lists of whole numbers, with None for NaN."""
    rounded = np.rint(np.clip(np.nan_to_num(values), -1e15, 1e15)).astype(np.int64).astype(object)
    rounded[np.isnan(values)] = None
    return rounded.tolist()
