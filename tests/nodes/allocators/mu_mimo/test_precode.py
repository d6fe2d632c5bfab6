"""The public precoders, against plain linear algebra and two published codes."""

import numpy as np
import pytest

from emulator import InputError, precode


def rayleigh(seed, *shape):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)


def as_unit_rows(columns):
    return (columns / np.linalg.norm(columns, axis=0)).T


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (3, 8), (4, 4), (6, 3)])
def test_the_beams_are_those_of_their_formulas(users, antennas):
    h = 1e-6 * rayleigh(users, 5, users, antennas)
    snr = 1e12 * np.random.default_rng(0).uniform(0.1, 100, (5, users))
    mrt, zf, mmse = (precode(h, method, snr=snr) for method in ("mrt", "ZF", "mmse"))
    for n, matrix in enumerate(h):
        adjoint = matrix.conj().T
        regularised = np.linalg.solve(np.eye(antennas) + adjoint * snr[n] @ matrix, adjoint)
        np.testing.assert_allclose(mrt[n], as_unit_rows(adjoint), atol=1e-12)
        np.testing.assert_allclose(mmse[n], as_unit_rows(regularised), atol=1e-10)
        np.testing.assert_allclose(zf[n], as_unit_rows(np.linalg.pinv(as_unit_rows(matrix.T))), atol=1e-5)
        if users <= antennas:
            np.testing.assert_allclose(zf[n], as_unit_rows(np.linalg.pinv(matrix)), atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(zf, axis=2), 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_clusters_beam_leaves_from_its_rrhs_and_avoids_the_users_who_share_one(seed):
    users, rrhs, antennas = 7, 6, 2
    h = rayleigh(seed, users, rrhs * antennas)
    clusters = np.random.default_rng(seed).random((users, rrhs)) < 0.3
    expected = np.zeros_like(h)
    for user in np.flatnonzero(clusters.any(axis=1)):
        own = clusters[user].repeat(antennas)
        avoided = h[(clusters & clusters[user]).any(axis=1)][:, own]
        beam = np.linalg.solve(np.eye(own.sum()) + 20 * avoided.conj().T @ avoided, h[user, own].conj())
        expected[user, own] = beam / np.linalg.norm(beam)
    np.testing.assert_allclose(precode(h, snr=20, clusters=clusters), expected, atol=1e-10)


@pytest.mark.parametrize("method", ["mrt", "zf", "mmse"])
def test_users_with_no_path_or_the_same_channel_get_finite_beams(method):
    beams = precode([[1, 1j], [0, 0], [1, 1j]], method, snr=10)
    np.testing.assert_allclose(beams, np.array([[1, -1j], [0, 0], [1, -1j]]) / np.sqrt(2), atol=1e-6)
    assert precode(np.zeros((3, 0, 2)), method, snr=10).shape == (3, 0, 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"channel": [1, 2]}, r"shape \(2,\)"),
        ({"channel": [[1, 2], [3]]}, "different lengths"),
        ({"channel": [[1, np.nan]]}, r"channel\[0, 1\] is nan"),
        ({"channel": None}, "must hold complex amplitudes"),
        ({"method": "msme"}, "mmse"),
        ({"snr": None}, "MMSE needs snr"),
        ({"snr": -3}, "not in dB"),
        ({"snr": [1, 2, 3]}, r"the shape \(2,\)"),
        ({"clusters": np.ones((2, 3), bool)}, "share the 4 antennas evenly"),
        ({"clusters": [[0, 2], [1, 3]]}, "True and False"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        precode(**{"channel": np.ones((2, 4)), "snr": 1} | arguments)


def test_they_meet_the_code_of_bjornson_bengtsson_and_ottersten(data):
    reference = np.load(data / "precoding" / "precoders.npz")
    h = reference["h"]
    np.testing.assert_allclose(precode(h, "mrt").T, reference["w_mrt"], atol=1e-12)
    np.testing.assert_allclose(precode(h, "zf").T, reference["w_zf"], atol=1e-7)
    for power, beams in zip(reference["total_power"], reference["w_rzf"], strict=True):
        np.testing.assert_allclose(precode(h, "mmse", snr=power).T, beams, atol=1e-10)


class Book:
    """The twelve draws of Demir, Björnson and Sanguinetti's cell-free code. Channels are [draw, user, rrh, antenna]."""

    def __init__(self, data):
        self.file = np.load(data / "precoding" / "cell_free.npz")
        self.h = self.file["exact_h"].swapaxes(1, 2).conj()  # the book's users receive h^H x
        self.estimate = self.file["exact_h_hat"].swapaxes(1, 2).conj()
        self.serves = self.file["D"].T == 1

    def beams(self, method, clusters):
        flat = self.estimate.reshape(*self.h.shape[:2], -1)
        return precode(flat, method, snr=self.file["p"], clusters=clusters).reshape(self.h.shape)

    def efficiencies(self, sent):
        """The hardening bound and the genie-aided efficiency, for the beams `sent` with their powers."""
        amplitudes = np.einsum("dkla,dila->dki", self.h, sent)
        own = np.einsum("dkk->dk", amplitudes)
        total = (abs(amplitudes) ** 2).sum(axis=2)
        mean_signal = abs(own.mean(axis=0)) ** 2
        data_share = 1 - self.file["tau_p"] / self.file["tau_c"]
        hardening = np.log2(1 + mean_signal / (total.mean(axis=0) - mean_signal + 1))
        genie = np.log2(1 + abs(own) ** 2 / (total - abs(own) ** 2 + 1)).mean(axis=0)
        return data_share * hardening, data_share * genie


def test_with_the_books_normalisation_mrt_gives_its_figures_for_mr(data):
    """The book's own hardening bound for MR is a closed form, which uses no beam."""
    book = Book(data)
    beams = book.beams("mrt", book.serves)
    lengths = np.einsum("dkla,dkla->dk", book.estimate, beams)
    mean_squares = np.einsum("lkaa->kl", book.file["B"]).real
    sent = beams * lengths[..., None, None] * np.sqrt(book.file["rho_dist"].T / mean_squares)[..., None]
    _, genie = book.efficiencies(sent)
    np.testing.assert_allclose(genie, book.file["exact_genie_mr"], rtol=1e-9)


def test_with_the_books_normalisation_mmse_gives_its_figures_for_p_rzf(data):
    book = Book(data)
    serves = book.serves
    beams = book.beams("mmse", serves)

    # The book scales on average, so each beam gets back the length that it has as A^-1 h^H: that is h w / (w^H A w).
    amplitudes = np.einsum("dila,dkla->dki", book.estimate, beams)
    shares_an_rrh = (serves[:, None] & serves).any(axis=2)
    lengths = np.einsum("dkk->dk", amplitudes) / (1 + book.file["p"] * (abs(amplitudes) ** 2 * shares_an_rrh).sum(2))
    vectors = beams * lengths[..., None, None]

    mean_squares = (abs(vectors) ** 2).sum(axis=3).mean(axis=0)  # [user, rrh]
    top_share = mean_squares.max(axis=1) / mean_squares.sum(axis=1)
    priority = (top_share * (10 ** (book.file["gain_over_noise_db"].T / 10) * serves).sum(axis=1)) ** -0.5
    loads = (top_share * priority) @ serves
    power = book.file["rho_max"] * priority / (loads * serves).max(axis=1)
    hardening, genie = book.efficiencies(vectors * np.sqrt(power / mean_squares.sum(axis=1))[:, None, None])
    np.testing.assert_allclose(hardening, book.file["exact_se_p_rzf"], rtol=1e-9)
    np.testing.assert_allclose(genie, book.file["exact_genie_p_rzf"], rtol=1e-9)
