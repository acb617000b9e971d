"""Flows whose means and tails are known, since their shear modes have no convection."""

import numpy as np
from scipy import stats
from support import torus

import savns_numba as sv

PAIR = [("sin(y)", 0), ("cos(y)", 0)]
RUN = {"scheme": "auto", "tau": 1 / 16, "t_end": 1}
KEPT = (1 - np.exp(-2)) / 2  # The variance of a mode that decays at the rate 1, at t = 1.
# A step holds g, and gives the mode of MULTIPLIED the variance that its decay leaves of the noise.
FACTOR = stats.norm(np.exp(-1 / 16), np.sqrt(-0.045 * np.expm1(-1 / 8)))


def coloured_variance(memory):
    """The same under a noise of this correlation time, by integrating its covariance twice."""
    t = (np.arange(1000) + 0.5) / 1000
    covariance = np.exp(-np.abs(t - t[:, None]) / memory) / (2 * memory)
    return np.exp(t - 1) @ covariance @ np.exp(t - 1) / 1000**2


def multiplied_level(probability):
    """The level that the amplitude of MULTIPLIED passes at the end of RUN.

    Each step multiplies it by a normal factor, so the law of its logarithm is a convolution.
    """
    edges = np.linspace(-1, 1, 2002)
    law = one_step = np.diff(FACTOR.cdf(np.exp(edges)))
    for _ in range(15):
        law = np.convolve(law, one_step)
    upper_edges = (np.arange(len(law)) - len(law) // 2 + 0.5) * (edges[1] - edges[0])
    return np.exp(np.interp(1 - probability, law.cumsum(), upper_edges))


WHITE = torus(8, viscosity=1, noise=sv.ModalNoise(PAIR))
COLOURED = torus(8, viscosity=1, noise=sv.ModalNoise(PAIR, correlation_time=0.5))
WALLS = sv.Problem(sv.Channel((8, 12), size=np.pi), 1, noise=sv.ModalNoise(PAIR[:1]))
# Its amplitude is a geometric Brownian motion.
MULTIPLIED = torus(8, viscosity=1, initial=PAIR[0], noise=sv.ModalNoise([(0.3, 0)]), g="u")
DRAWN = torus(8, viscosity=1, initial=("A * sin(y)", 0), parameters={"A": "lognormal(0, 0.3)"})

SQUARE = np.pi**2  # The energy of the mode sin(y).
# Each problem, and its mean energy at the end of RUN.
ENERGIES = {
    "white": (WHITE, 2 * SQUARE * KEPT),
    "coloured": (COLOURED, 2 * SQUARE * coloured_variance(0.5)),
    "walls": (WALLS, SQUARE * KEPT / 4),
    "multiplied": (MULTIPLIED, SQUARE * FACTOR.moment(2) ** 16),
    "parameter": (DRAWN, SQUARE * np.exp(-2 + 0.18)),
    "function": (
        torus(8, viscosity=1, initial=lambda x, y, rng: (rng.uniform(1, 2) * np.sin(y), 0 * y)),
        SQUARE * np.exp(-2) * 7 / 3,
    ),
    "field": (torus(8, viscosity=1, initial=sv.RandomField("k < 1.1", energy=3)), 3 * np.exp(-2)),
}

RARE = 1e-3
Z = stats.norm.isf(RARE)
AMPLITUDE = "u(0, pi/2)"
DYE = sv.Scalar(1, initial=lambda x, y, rng: rng.normal() * np.sin(y))
# Each problem, its quantity, and the level that is passed with the probability RARE.
EVENTS = {
    "white": (WHITE, "energy", {"above": -2 * np.pi**2 * KEPT * np.log(RARE)}),
    "small": (WHITE, "energy", {"below": -2 * np.pi**2 * KEPT * np.log1p(-RARE)}),
    "coloured": (COLOURED, AMPLITUDE, {"below": -Z * coloured_variance(0.5) ** 0.5}),
    "walls": (WALLS, AMPLITUDE, {"above": Z * KEPT**0.5}),
    "multiplied": (MULTIPLIED, AMPLITUDE, {"above": multiplied_level(RARE)}),
    "parameter": (DRAWN, AMPLITUDE, {"above": np.exp(0.3 * Z - 1)}),
    "dye": (torus(8, scalar=DYE), "scalar(0, pi/2)", {"above": Z / np.e}),
    "start": (
        torus(8, viscosity=1, initial=sv.RandomField("k < 1.1", energy=4)),
        "energy",
        {"above": stats.chi2.isf(RARE, 4) * np.exp(-2)},
    ),
}
