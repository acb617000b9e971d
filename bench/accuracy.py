"""What multilevel Monte Carlo gains, and whether its stated errors hold.

python bench/accuracy.py mlmc                  about four minutes
python bench/accuracy.py coverage              about three minutes
"""

import sys
import time
import warnings

import numpy as np
from timing import box

import savns_numba as sv


def multilevel():
    """Against plain sampling at τ = 1/3200, whose time is scaled to the same standard error."""
    problem, options = box(40), {"t_end": 0.2, "finest_tau": 1 / 3200, "coarsest_modes": "auto"}
    sv.mlmc(problem, rel_tol=0.5, **options)

    def plain(seed):
        began = time.perf_counter()
        result = sv.simulate(problem, tau=1 / 3200, t_end=0.2, samples=400, seed=seed, records=1)
        return (time.perf_counter() - began) / 400, result.energy.values[:, -1]

    for seed in range(2):
        before, began = plain(2 * seed), time.perf_counter()
        result = sv.mlmc(problem, rel_tol=0.004, seed=seed, **options)
        seconds, after = time.perf_counter() - began, plain(2 * seed + 1)
        samples = np.append(before[1], after[1]).var(ddof=1) / float(result.standard_error) ** 2
        print(
            f"seed {seed}: {float(result.estimate):.4e} +/- {float(result.standard_error):.1e} in "
            f"{seconds:.1f} s on {sorted(set(result.modes.values.tolist()))} points; plain "
            "sampling needs "
            f"{samples:.0f} samples, {samples * min(before[0], after[0]) / seconds:.0f} times as "
            "long"
        )


def coverage(seeds=1000, coarse_grids=False):
    """Shear modes under weak additive noise are Ornstein-Uhlenbeck processes.

    With `coarse_grids` there is a second, shorter one, which the coarsest grids cannot hold.
    """
    waves = np.array([1, 3][: 1 + coarse_grids])
    amplitudes = np.array([1e-3, 7e-4][: 1 + coarse_grids])
    rates = 0.05 * (2 * np.pi * waves) ** 2
    noise = sv.ModalNoise([(f"sqrt(2)*sin({2 * n}*pi*y)", 0) for n in waves], amplitudes)
    truth = (amplitudes**2 * (1 - np.exp(-2 * rates)) / (4 * rates)).sum()
    problem = sv.Problem(sv.Periodic(32 if coarse_grids else 8), 0.05, noise=noise)
    options = {
        "t_end": 1,
        "rel_tol": 0.05,
        "threads": 1,
        "coarsest_modes": "auto" if coarse_grids else None,
    }
    results = [sv.mlmc(problem, seed=seed, **options) for seed in range(seeds)]
    names = ("estimate", "error", "standard_error", "bias")
    return truth, *(np.array([float(result[name]) for result in results]) for name in names)


def report_coverage():
    truth, value, error, _, _ = coverage(300, coarse_grids=True)
    for width, nominal in ((1, 0.683), (1.96, 0.95)):
        print(
            f"within {width} stated errors: "
            f"{np.mean(abs(value - truth) < width * error):.1%} (nominal {nominal:.1%})"
        )
    print(
        f"root mean square error {np.sqrt(np.mean((value / truth - 1) ** 2)):.1%} "
        "at a tolerance of 5%"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*stable but inaccurate")  # Coarse steps are measured too.
    studies = {"mlmc": multilevel, "coverage": report_coverage}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(f"name one study: {', '.join(studies)}")
    studies[sys.argv[1]](*sys.argv[2:])
