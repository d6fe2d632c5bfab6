"""Whatever the channel comes from, the NR link runs on the carrier's own PRBs."""

from pathlib import Path

import numpy as np
import pytest

from emulator import InputError, load_scenario, replay
from emulator.world.build import build_world

FULL = {"allocator.name": "proportional-fair", "users.traffic": "full-buffer", "run.warmup_ttis": 0}
SAMPLES = Path(__file__).parents[2] / "samples" / "nr_grid"


def world_of(tmp_path, arrays, settings=None):
    np.savez(tmp_path / "log.npz", **arrays)
    return build_world(load_scenario("nr", FULL | {"channel.file": tmp_path / "log.npz"} | (settings or {})))


def two_paths(offsets_hz):
    return 1e-4 * (1 + np.exp(-2j * np.pi * offsets_hz * 1e-6))


def centres_hz(count, spacing_hz):
    return (np.arange(count) - (count - 1) / 2) * spacing_hz


@pytest.mark.parametrize(("bandwidth_hz", "prbs"), [(5e6, 25), (10e6, 52)])
def test_paths_are_summed_at_the_centres_of_the_prbs(tmp_path, bandwidth_hz, prbs):
    paths = {"a": np.full((1, 1, 1, 1, 2, 3), 1e-4 + 0j), "tau": [[[0, 1e-6]]]}
    frame = next(world_of(tmp_path, paths, {"cell.bandwidth_hz": bandwidth_hz}).frames())
    np.testing.assert_allclose(frame.amplitudes.ravel(), two_paths(centres_hz(prbs, 180e3)), atol=1e-10)


@pytest.mark.parametrize(
    ("count", "spacing_hz", "is_stated"), [(624, 15e3, False), (256, 10e6 / 256, False), (1024, 15e3, True)]
)
def test_a_response_of_any_width_gives_the_prbs_their_own_frequencies(tmp_path, count, spacing_hz, is_stated):
    h = two_paths(centres_hz(count, spacing_hz)).reshape(1, 1, -1, 1)
    world = world_of(tmp_path, {"h": h}, {"channel.subcarrier_spacing_hz": spacing_hz if is_stated else None})
    amplitudes = next(world.frames()).amplitudes.ravel()
    # The mean of 2 + 2 cos(2 pi f tau) over a PRB.
    mean_gains = 2e-8 * (1 + np.sinc(0.18) * np.cos(2e-6 * np.pi * centres_hz(52, 180e3)))
    np.testing.assert_allclose(np.abs(amplitudes) ** 2, mean_gains, atol=2e-10)  # the log is a staircase
    strong = mean_gains > 1e-8
    assert np.abs(np.angle(amplitudes / two_paths(centres_hz(52, 180e3)))[strong]).max() < 0.07
    assert any(note.startswith("Warning") for note in world.notes) == (count == 256)


def test_a_tables_sub_bands_fill_their_prbs(tmp_path):
    (tmp_path / "log.csv").write_text("subband,loss_db\n" + "".join(f"{band},{80 + band}\n" for band in range(13)))
    frame = next(build_world(load_scenario("nr", FULL | {"channel.file": tmp_path / "log.csv"})).frames())
    np.testing.assert_allclose(-20 * np.log10(np.abs(frame.amplitudes.ravel())), 80 + np.arange(52) // 4, atol=1e-4)


def test_a_log_that_is_narrower_than_the_carrier_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"span 0\.96 MHz.*52 PRBs span 9\.36 MHz; lower cell\.bandwidth_hz"):
        world_of(tmp_path, {"gains": np.full((1, 1, 64, 1), 1e-8)}, {"channel.subcarrier_spacing_hz": 15e3})


@pytest.mark.parametrize(
    ("bandwidth_hz", "spacing_hz", "carrier_hz", "prbs", "exists"),
    [
        (50e6, 60_000, 28e9, 66, True),
        (100e6, 60_000, 28e9, 132, True),
        (100e6, 60_000, 3.5e9, 135, True),
        (400e6, 120_000, 2e9, 264, False),
        (10e6, 15_000, 28e9, 52, False),
    ],
)
def test_the_frequency_range_decides(bandwidth_hz, spacing_hz, carrier_hz, prbs, exists):
    settings = {"cell.bandwidth_hz": bandwidth_hz, "nr.subcarrier_spacing_hz": spacing_hz}
    world = build_world(load_scenario("nr", settings | {"cell.carrier_hz": carrier_hz}))
    assert world.scenario.cell.subcarriers == prbs
    assert any(note.startswith("NR has no carrier") for note in world.notes) != exists


@pytest.mark.parametrize(("name", "prbs"), [("256_prbs_in_10_mhz.mcap", 256), ("lean_65_prbs_in_fr2.mcap", 65)])
def test_a_trace_keeps_the_grid_that_it_was_recorded_on(name, prbs):
    result = replay(SAMPLES / name, verify=True)
    assert (result.summary["verified"], result.scenario.cell.subcarriers) == (True, prbs)


def test_a_what_if_on_prbs_that_do_not_fit_the_band_warns(caplog):
    replay(SAMPLES / "256_prbs_in_10_mhz.mcap", allocator="round-robin")
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert any("has 256 PRBs" in warning and "outside the band" in warning for warning in warnings)
