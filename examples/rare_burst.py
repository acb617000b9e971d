"""How likely is a stirred flow's energy to reach a level before it falls back to 1?

Multilevel splitting restarts all members from those that have reached each level in turn.

python examples/rare_burst.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

BOX, START = sv.Periodic(16, size=2 * np.pi), sv.RandomField("k^4 * exp(-k^2)", energy=1.25)
PROBLEM = sv.Problem(BOX, viscosity=0.2, initial=START, noise=sv.RingNoise(1.5, 0.5, rate=0.015))
LEVELS, RUNS, MEMBERS, PLAIN = np.arange(1.5, 6.1, 0.5), 8, 200, 8000


def excursions(ensemble, level):
    """Each member's highest energy until it falls to 1 or passes the level, and its flow then."""
    ends = ensemble.velocity
    peaks, going = np.zeros(len(ends)), np.ones(len(ends), bool)
    while going.any():
        energy = 0.5 * np.prod(BOX.size) * (ends**2).sum(axis=1).mean(axis=(1, 2))
        peaks = np.maximum(peaks, energy)
        going = (energy > 1) & (energy < level)
        ensemble.advance(0.2)
        ends[going] = ensemble.velocity[going]
    return peaks, ends


def splitting(seed):
    ensemble = sv.Ensemble(PROBLEM, scheme="rk4", tau=0.2, samples=MEMBERS, seed=seed)
    rng, shares = np.random.default_rng(seed), []
    for level in LEVELS:
        peaks, ends = excursions(ensemble, level)
        shares.append(np.mean(peaks >= level))
        ensemble.velocity = rng.choice(ends[peaks >= level], MEMBERS)  # Each keeps its own path.
    return np.cumprod(shares)


def main(path=None):
    runs = np.array([splitting(seed) for seed in range(1, RUNS + 1)])
    peaks, _ = excursions(sv.Ensemble(PROBLEM, scheme="rk4", tau=0.2, samples=PLAIN), LEVELS[-1])
    ax = Figure(figsize=(6, 3.6), layout="constrained").subplots()
    for name, draws in {"splitting": runs, "plain sampling": peaks[:, None] >= LEVELS}.items():
        mean, error = draws.mean(axis=0), draws.std(axis=0, ddof=1) / len(draws) ** 0.5
        levels, mean, error = LEVELS[mean > 0], mean[mean > 0], error[mean > 0]
        print(name, *(f"P({levels[i]:g}) = {mean[i]:.2e} ± {error[i]:.0e}" for i in (1, 3, -1)))
        ax.errorbar(levels, mean, 2 * error, fmt="o-", label=name)
    ax.set(xlabel="energy", ylabel="probability, ± 2 standard errors", yscale="log")
    ax.legend()
    if path:
        ax.figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
