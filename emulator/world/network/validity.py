"""Warnings for a scenario that takes TR 38.901's formulas beyond the ranges for which they were fitted."""

import math

import numpy as np

from emulator.readers.text.words import warning
from emulator.world.area import Places
from emulator.world.network.environments import ENVIRONMENTS
from emulator.world.sites import Layout
from scenarios.schema import Scenario

_OUT_OF_REACH_M = 50e3


def validity_notes(scenario: Scenario, layout: Layout, places: Places, is_anywhere: bool) -> list[str]:
    """For users at or near `places` and, if `is_anywhere`, all over the area."""
    channel = scenario.channel
    area = layout.area
    ground_m = np.abs(area.from_sites(places))
    notes = []
    if scenario.cell.layout == "listed" and len(places) and ground_m.min() > _OUT_OF_REACH_M:
        notes.append(
            warning(
                f"no user comes within {ground_m.min() / 1e3:,.0f} km of a site; "
                "see that both are in one frame, and that longitude and latitude are not swapped"
            )
        )
    if not (environment := ENVIRONMENTS.get(channel.model)):
        return notes
    if is_anywhere:
        farthest_m = abs(area.period) / math.sqrt(3) or np.abs(area.from_sites(area.outlines)).max()
        ground_m = np.append(ground_m, [0, farthest_m])
    distances_m = np.maximum([ground_m.min(), ground_m.max()], channel.min_distance_m)
    if is_office := channel.model.startswith("office"):  # its range is along the straight line
        distances_m = np.hypot(distances_m, layout.heights_m.mean() - (channel.user_height_m or 1))
    ranges = {
        "cell.carrier_hz": ([scenario.cell.carrier_hz / 1e9], environment.carriers_ghz, "GHz"),
        "an antenna's height": (layout.heights_m.tolist(), environment.site_heights_m, "m"),
        "channel.user_height_m": ([channel.user_height_m or 1.5], environment.user_heights_m, "m"),
        "a link's length": (distances_m.tolist(), environment.distances_m, "m"),
    }
    for name, (values, (least, most), unit) in ranges.items():
        for value in sorted({min(values), max(values)}):
            if not least <= value <= most:
                valid = f"{least:g}" if least == most else f"{least:g} to {most:,g}"
                notes.append(
                    warning(
                        f"{name} reaches {value:,.5g} {unit}, but TR 38.901's {environment.label} is valid for "
                        f"{valid} {unit}; its formulas are extrapolated"
                    )
                )
    if channel.indoor_share and scenario.mobility.file and not is_office:
        notes.append(
            warning(
                f"each of the trace's users is indoors with probability {channel.indoor_share:g}; "
                "for a drive test, give --set channel.indoor_share=0 --set channel.car_share=1 instead"
            )
        )
    has_legacy_wall = channel.indoor_share and channel.wall == "legacy" and not is_office
    if has_legacy_wall and (scenario.cell.carrier_hz > 6e9 or channel.model == "rma"):
        notes.append(
            warning("the legacy wall is valid for UMa and UMi below 6 GHz; give --set channel.wall=materials instead")
        )
    return notes
