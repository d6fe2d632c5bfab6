"""The choice of a CQI report's beam, against trying every beam."""

import numpy as np
import pytest

from nodes.fronthaul.reports.codebook import best_beams


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_the_best_beam_has_the_most_gain_over_the_band(antennas):
    by_link = np.random.default_rng(antennas).normal(size=(6, 5, 3, antennas, 2)) @ [1, 1j]
    beams = 4 * antennas
    by_beam = by_link @ np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(beams)) / beams) / antennas
    expected = (abs(by_beam) ** 2).sum(axis=1).argmax(axis=2)
    index, amplitudes = best_beams(by_link.reshape(6, 5, -1).astype(np.complex64), antennas)
    np.testing.assert_array_equal(index, expected)
    np.testing.assert_allclose(
        amplitudes, np.take_along_axis(by_beam, expected[:, None, :, None], 3)[..., 0], atol=1e-5
    )
