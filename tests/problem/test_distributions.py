"""Parameters from `scipy.stats`, and its laws as text."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import torus

import savns_numba as sv
from savns_numba.problem.parameters.distributions import distribution_of
from savns_numba.solver.runs import Sampling

TEXTS = {
    "uniform(2, 5)": stats.uniform(2, 3),
    "loguniform(0.1, 7)": stats.loguniform(0.1, 7),
    "normal(-3, 2)": stats.norm(-3, 2),
    "LogNormal(log(40), 0.2)": stats.lognorm(0.2, scale=40),
    "exponential(3)": stats.expon(scale=3),
    "gamma(2, 3)": stats.gamma(2, scale=3),
    "gamma(2, scale=3)": stats.gamma(2, scale=3),
    "scipy.stats.gamma(2, 3)": stats.gamma(2, loc=3),
    "uniform(high=5, low=2)": stats.uniform(2, 3),
    "truncnorm(-1, inf)": stats.truncnorm(-1, np.inf),
    "beta(2, 5)": stats.beta(2, 5),
    "weibull(2, 3)": stats.weibull_min(2, scale=3),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "lognorm(0.2, scale=40)": stats.lognorm(0.2, scale=40),
    "truncnorm(-1, 2, loc=5, scale=1/2)": stats.truncnorm(-1, 2, 5, 0.5),
}


def with_amplitude(law):
    return torus(8, initial=("A * sin(y)", 0), parameters={"A": law})


def draws(problem, count=2000):
    return Sampling(1).parameters(problem, range(count))["A"]


@pytest.mark.parametrize("text", TEXTS)
def test_a_text_has_its_law_and_its_far_tails(text):
    assert stats.kstest(draws(with_amplitude(text)), TEXTS[text].cdf).pvalue > 1e-3
    low, high = distribution_of(text).from_normals(np.array([-9.0, 9.0]))
    expected = TEXTS[text].ppf(stats.norm.sf(9)), TEXTS[text].isf(stats.norm.sf(9))
    np.testing.assert_allclose([low, high], expected, 1e-9)


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(0.2, scale=40),
        stats.uniform(2, 3),
        stats.poisson(3),
        stats.truncnorm(0, np.inf),
    ],
)
def test_a_frozen_distribution_is_drawn_and_stored(law):
    problem = with_amplitude(law)
    assert abs(draws(problem).mean() - law.mean()) < 4 * law.std() / 2000**0.5
    result = sv.simulate(problem, tau=1e-4, t_end=1e-4, samples=3, seed=1)
    np.testing.assert_array_equal(result.A, draws(problem, 3))
    assert sv.load_problem(result) == problem == pickle.loads(pickle.dumps(problem))


def test_a_histogram_is_a_distribution():
    law = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=False)
    assert stats.kstest(draws(with_amplitude(law), 400), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.norm(0, -1), "outside its range"),
        (stats.norm([0, 1]), "draws several numbers"),
        (stats.multivariate_normal([0, 0]), "draws several numbers"),
        ("lognorm()", "give lognorm the numbers s, loc, scale"),
        ("norm(scale=1, scale=2)", "there twice"),
        ("gamma(2)", r"as in gamma\(shape, scale\)"),
        ("weibull(0, 1)", "first number of weibull must be greater than 0"),
        ("triangular(1, 3, 2)", "third number of triangular must be at least 3"),
        ("lognormal(0, sigma=1)", r"as in lognormal\(mean, deviation\)"),
        ("uniform(20, scale=40)", r"as in uniform\(low, high\)"),
        ("gamma(1, 2) * gamma(1, 2)", "no number, field or known distribution"),
        ("lognormal(800, 1)", "not finite"),
    ],
)
def test_a_bad_distribution_is_refused(law, words):
    with pytest.raises(sv.InputError, match=words):
        with_amplitude(law)
