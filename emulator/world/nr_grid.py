"""On the NR link, the numerology sets the subcarriers and the TTI."""

from nodes.nr.tables import FREQUENCY_RANGES_HZ, prb_count, prbs_by_range
from scenarios.errors import InputError
from scenarios.loader import load_scenario
from scenarios.schema import Scenario


def with_nr_grid(scenario: Scenario) -> Scenario:
    """The scenario with a PRB for a subcarrier and a slot for a TTI; unchanged on the Shannon link."""
    if scenario.link.model != "nr":
        return scenario
    if scenario.receiver.model == "paper":
        raise InputError(
            "receiver.model is 'paper', but NR blocks must really decode; give --set receiver.model=shannon"
        )
    spacing_hz = scenario.nr.subcarrier_spacing_hz
    prbs = prb_count(scenario.cell.bandwidth_hz, spacing_hz, scenario.cell.carrier_hz)
    return load_scenario(scenario, {"cell.subcarriers": prbs, "run.tti_s": 15 / spacing_hz})


def grid_notes(asked: Scenario, resolved: Scenario) -> list[str]:
    """Say which stated settings the NR link does not use, and whether the standard has this carrier."""
    if asked.link.model != "nr":
        return []
    notes = [
        f"{name}.{key} is {getattr(now, key):g}, not {getattr(given, key):g}: the NR numerology sets it."
        for name, key in (("cell", "subcarriers"), ("run", "tti_s"))
        for given, now in [(getattr(asked, name), getattr(resolved, name))]
        if key in given.model_fields_set and getattr(given, key) != getattr(now, key)
    ]
    return notes + _carrier_notes(resolved)


def _carrier_notes(scenario: Scenario) -> list[str]:
    cell = scenario.cell
    spacing_hz = scenario.nr.subcarrier_spacing_hz
    ranges_hz = {name: FREQUENCY_RANGES_HZ[name] for name in prbs_by_range(cell.bandwidth_hz, spacing_hz)}
    if any(low_hz <= cell.carrier_hz <= high_hz for low_hz, high_hz in ranges_hz.values()):
        return []
    ranges = " and ".join(f"{name} ({low / 1e9:g} to {high / 1e9:g} GHz)" for name, (low, high) in ranges_hz.items())
    return [
        f"NR has no carrier of {cell.bandwidth_hz / 1e6:g} MHz with {spacing_hz / 1e3:g} kHz subcarriers at "
        f"{cell.carrier_hz / 1e9:g} GHz, only in {ranges}. The run uses its {cell.subcarriers} PRBs all the same; "
        "see cell.carrier_hz."
    ]
