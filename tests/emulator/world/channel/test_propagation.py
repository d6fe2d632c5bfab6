import numpy as np
import pytest
from scipy import stats

from emulator import load_scenario
from emulator.world.build import build_world
from emulator.world.channel.propagation import Shadowing
from emulator.world.hexagon import enclosing_radius_m, rrh_positions_m, uniform_points_m
from scenarios.cell_section import CellSettings
from scenarios.file_sections import ChannelSettings


def test_the_ring_is_the_papers():
    positions_m = rrh_positions_m(CellSettings())
    np.testing.assert_allclose(np.hypot(*positions_m.T), [0, *[1000 / 3] * 3])
    np.testing.assert_allclose(positions_m.sum(axis=0), 0, atol=1e-9)


def test_points_are_uniform_in_the_hexagon():
    points_m = uniform_points_m(np.random.default_rng(1), 50_000, 500)
    assert 499 < enclosing_radius_m(points_m) <= 500
    assert np.mean(np.sum(points_m**2, axis=1)) == pytest.approx(5 / 12 * 500**2, rel=0.01)
    np.testing.assert_allclose(points_m.mean(axis=0), 0, atol=3)


def test_path_loss_at_listed_places():
    settings = {"channel.profile": "none", "channel.shadowing_db": 0, "mobility.model": "static", "users.count": 2}
    settings |= {"users.positions_m": [[100, 0], [3, 0]], "cell.rrh_positions_m": [[0, 0], [100, 1000]]}
    amplitudes = next(build_world(load_scenario("ideal", settings)).frames()).amplitudes
    loss_db = -20 * np.log10(np.abs(amplitudes[:, 7]))
    np.testing.assert_allclose([*loss_db[0], loss_db[1, 0]], [128.1 - 37.6, 128.1, 128.1 - 2 * 37.6], atol=1e-4)


def test_shadowing_is_log_normal_and_decorrelates_exponentially():
    distances_m = np.array([0, 5, 25, 50, 100, 300])
    positions_m = np.broadcast_to((np.array([40, -70]) + np.outer(distances_m, [0.6, 0.8]))[:, None], (6, 2000, 2))
    loss_db = Shadowing(0, range(2000), 4, ChannelSettings()).loss_db(positions_m)
    assert stats.kstest(loss_db[0].ravel(), stats.norm(0, 8).cdf).pvalue > 0.01
    np.testing.assert_allclose(np.mean(loss_db * loss_db[0], axis=(1, 2)) / 64, np.exp(-distances_m / 50), atol=0.04)
    assert abs(np.corrcoef(loss_db[0, :, 0], loss_db[0, :, 1])[0, 1]) < 0.06


def test_drops_have_the_reference_drops_statistics(data):
    def mean_gains_db(gains):
        return np.sort(10 * np.log10(gains.mean(axis=2)).reshape(-1, 4), axis=1)

    frames = build_world(load_scenario("paper", {"run.ttis": 300})).frames()
    ours = mean_gains_db(np.array([np.abs(frame.amplitudes) ** 2 for frame in frames]))
    reference = mean_gains_db(np.load(data / "channels" / "drops.npz")["gains"])
    np.testing.assert_allclose(ours.mean(axis=0), reference.mean(axis=0), atol=1)
    np.testing.assert_allclose(ours.std(axis=0), reference.std(axis=0), atol=1)
