"""How often the error bars of Sobol' sampling and of subset simulation cover exact values.

python bench/intervals.py [--seeds N] {simulate,mlmc,probability} [FLOW ...]
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

import savns_numba as sv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from exact_laws import ENERGIES, EVENTS, RARE, RUN


def simulate(name, seed):
    problem, exact = ENERGIES[name]
    result = sv.simulate(
        problem, samples=256, sampling="sobol", seed=seed, records=1, threads=1, **RUN
    )
    return sv.mean(result.energy[:, -1]), exact


def mlmc(name, seed):
    problem, exact = ENERGIES[name]
    options = {"scheme": "auto", "t_end": 1, "coarsest_tau": 1 / 8, "finest_tau": RUN["tau"]}
    return sv.mlmc(problem, sampling="sobol", rel_tol=0.005, seed=seed, threads=1, **options), exact


def probability(name, seed):
    problem, quantity, level = EVENTS[name]
    return sv.probability(problem, quantity, rel_tol=0.3, seed=seed, threads=1, **RUN | level), RARE


def main():
    studies = {study.__name__: study for study in (simulate, mlmc, probability)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("flows", nargs="*", default=["white", "coloured", "multiplied", "walls"])
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sv.SimulationWarning)
    for name in arguments.flows:
        runs = (studies[arguments.study](name, seed) for seed in range(arguments.seeds))
        misses = np.array([abs(run.estimate - exact) / run.standard_error for run, exact in runs])
        print(
            f"{arguments.study}, {name}: {np.mean(misses < 2):.1%} within 2 standard errors, "
            f"and {np.mean(misses < 2.365):.1%} within 2.365",
            flush=True,
        )


if __name__ == "__main__":
    main()
