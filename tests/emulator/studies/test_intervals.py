import numpy as np
import pytest
from scipy import special, stats

from emulator.studies.intervals import mean_interval, paired_ratio, skewed_mean_interval

RATIO = 0.8
SEEDS = 5
STUDIES = 1500
# Each gives positive noise, and the mean of its logarithm.
SKEWS = {
    "log-normal": (lambda chance, size: chance.lognormal(0, 1, size), 0),
    "exponential": (lambda chance, size: chance.exponential(1, size), special.digamma(1)),
    "gamma": (lambda chance, size: chance.gamma(0.5, 1, size), special.digamma(0.5)),
    "weibull": (lambda chance, size: chance.weibull(0.7, size), special.digamma(1) / 0.7),
    "log-logistic": (lambda chance, size: np.exp(chance.logistic(0, 0.5, size)), 0),
    "lomax": (lambda chance, size: chance.pareto(1.5, size), special.digamma(1) - special.digamma(1.5)),
}


def coverage(intervals, truth):
    assert all(0 < low <= value <= high for value, low, high in intervals)
    return np.mean([low <= truth <= high for _, low, high in intervals])


@pytest.mark.parametrize("both_are_noisy", [True, False])
@pytest.mark.parametrize("skew", SKEWS)
def test_a_paired_interval_covers_a_known_ratio(skew, both_are_noisy):
    noise, mean_log = SKEWS[skew]
    chance = np.random.default_rng(13)
    size = (STUDIES, SEEDS)
    shared = chance.lognormal(0, 2, size)
    ours = RATIO * shared * noise(chance, size)
    theirs = shared * (noise(chance, size) if both_are_noisy else np.exp(mean_log))
    covered = coverage([paired_ratio(pairs) for pairs in np.stack([ours, theirs], axis=2).tolist()], RATIO)
    assert 0.90 <= covered <= 0.99


@pytest.mark.parametrize(
    "truth", [stats.lognorm(0.3), stats.lognorm(1), stats.lognorm(1.5), stats.expon(), stats.gamma(3)]
)
def test_the_interval_of_a_skewed_mean_covers_it(truth):
    samples = truth.rvs((STUDIES, SEEDS), random_state=13).tolist()
    covered = coverage([skewed_mean_interval(sample) for sample in samples], truth.mean())
    assert 0.90 <= covered <= 0.99


def test_a_ratio_is_a_paired_t_test_on_logarithms():
    ours, theirs = np.random.default_rng(0).lognormal(size=(2, 7))
    expected = np.exp(stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval())
    assert paired_ratio(list(zip(ours, theirs, strict=True))) == pytest.approx([stats.gmean(ours / theirs), *expected])


def test_zeros_and_few_seeds_claim_no_more_than_they_show():
    assert paired_ratio([]) == paired_ratio([(1, 0), (2, 0)]) == (None, None, None)
    assert paired_ratio([(0, 2), (3, 4)]) == (0.5, None, None)
    assert paired_ratio([(1, 4)]) == (pytest.approx(0.25), None, None)
    assert skewed_mean_interval([0, 2])[:2] == (1, 0)
    assert np.isfinite(skewed_mean_interval([1e-30, 1e30])).all()
    assert mean_interval([0.2, 1], 0, 1) == (0.6, 0, 1)
