"""The gain of Sobol' sampling, of multilevel sampling with it, and of subset simulation.

A gain is variance times seconds under plain sampling, over the same of the method, on one thread.
It counts all pilots and set-up, but not compiling, and is pooled over seeds.

python bench/sampling.py [--seeds N] [CASE ...]
"""

import argparse
import functools
import time
import warnings

import numpy as np

import savns_numba as sv

TORUS = sv.Periodic(16, size="2*pi")
RING = sv.RingNoise(2, 0.5, rate=0.05)
CELLS = "cos(x)*cos(y) + sin(2*x + y)/3"
WAVES = [f"{f}({k})" for k in ("x", "y", "x + y", "x - y", "2*x + y") for f in ("cos", "sin")]
VORTEX = sv.preset("vortex", g="2 - cos(u)")

FLOWS = {
    "vortex": (
        sv.preset("vortex", g="2 - cos(u)", modes=16),
        {"tau": "1/320", "t_end": 0.2, "samples": 8192},
    ),
    "shear": (
        sv.preset(
            "shear-layer",
            modes=32,
            viscosity=2e-3,
            g=0.1,
            initial=("tanh(10*(1/4 - abs(y - 1/2)))", "0.05*sin(2*pi*x)"),
        ),
        {"scheme": "rk4", "tau": 0.02, "t_end": 2.56, "samples": 4096},
    ),
    "ring": (
        sv.Problem(TORUS, 0.05, noise=RING, initial=sv.StreamFunction(CELLS)),
        {"scheme": "rk4", "tau": 0.125, "t_end": 4, "samples": 8192},
    ),
    "parameters": (
        sv.Problem(
            TORUS,
            0.05,
            initial=sv.StreamFunction(CELLS),
            force=[
                " + ".join(f"a{i} * {WAVES[i]}" for i in own)
                for own in ((2, 3, 4, 7, 8), (0, 1, 5, 6, 9))
            ],
            parameters={f"a{i}": "normal(0, 0.03)" for i in range(10)},
        ),
        {"scheme": "rk4", "tau": 0.125, "t_end": 4, "samples": 2048},
    ),
    "chaos": (
        sv.Problem(
            sv.Periodic(32, size="2*pi"),
            1 / 40,
            force=("sin(4*y)", 0),
            noise=RING,
            initial=sv.StreamFunction(CELLS),
        ),
        {"scheme": "rk4", "tau": 0.025, "t_end": 50, "samples": 256},
    ),
}


def timed(study, *arguments, **options):
    began = time.process_time()
    return study(*arguments, threads=1, **options), time.process_time() - began


def variances(result):
    """Of the last mean energy, the mean velocity and the velocity's variance."""
    last = result.isel(snapshot=-1)
    mean = last.u_mean_se**2 + last.v_mean_se**2
    spread = (last.u_std * last.u_std_se) ** 2 + (last.v_std * last.v_std_se) ** 2
    energy = sv.mean(result.energy.isel(time=-1)).standard_error ** 2
    return np.array([energy, *((one * result.weight).sum() for one in (mean, spread))])


def flow(name, seeds):
    problem, options = FLOWS[name]
    sv.simulate(problem, **options | {"samples": 16, "sampling": "sobol", "threads": 1})
    rows = {"plain": [], "sobol": []}
    for seed in range(seeds):  # The two take turns.
        for sampling, own in rows.items():
            result, seconds = timed(sv.simulate, problem, seed=seed, sampling=sampling, **options)
            own.append([seconds, *variances(result)])
    slower, *shares = np.mean(rows["sobol"], axis=0) / np.mean(rows["plain"], axis=0)
    gains = " / ".join(f"{1 / (share * slower):.3g}" for share in shares)
    print(f"{name}: {gains}, with {slower:.2f} times the time of as many plain samples")


def levels(rel_tol, seeds):
    """The gain over plain `mlmc`, which always runs at the tolerance 0.4%."""
    options = {"t_end": 0.2, "finest_tau": "1/3200", "coarsest_modes": "auto"}
    sv.mlmc(VORTEX, rel_tol=0.2, sampling="sobol", **options)
    plain, seconds = timed(sv.mlmc, VORTEX, rel_tol=0.004, **options)
    runs = [
        timed(sv.mlmc, VORTEX, rel_tol=rel_tol, sampling="sobol", seed=i, **options)
        for i in range(seeds)
    ]
    squares, own = np.mean([(run.standard_error**2, own) for run, own in runs], axis=0)
    gain = plain.standard_error.item() ** 2 * seconds / (squares * own)
    scatter = np.std([run.estimate for run, _ in runs], ddof=1) / squares**0.5
    print(f"mlmc at {rel_tol:.2%}: {gain:.3g}, in {own:.1f} s; scatter / error = {scatter:.2f}")


def rare_event(seeds):
    """The energy of this pair of shear modes has an exponential law."""
    noise = sv.ModalNoise([("sin(y)", 0), ("cos(y)", 0)])
    problem, options = (
        sv.Problem(TORUS, 1, noise=noise),
        {"scheme": "rk4", "tau": 1 / 32, "t_end": 1},
    )
    above = np.pi**2 * (1 - np.exp(-2)) * np.log(1e6)
    sv.simulate(problem, **options)
    _, seconds = timed(sv.simulate, problem, samples=8192, records=1, **options)
    runs = [timed(sv.probability, problem, above=above, seed=i, **options) for i in range(seeds)]
    mean, squares, own = np.mean([(r.estimate, r.standard_error**2, s) for r, s in runs], axis=0)
    gain = 1e-6 * seconds / 8192 / (squares * own)
    print(f"probability of 1e-6: {gain:.3g}, in {own:.1f} s; the mean estimate is {mean:.3g}")


CASES = {name: functools.partial(flow, name) for name in FLOWS} | {
    "mlmc": functools.partial(levels, 0.004),
    "mlmc-fine": functools.partial(levels, 0.0005),
    "probability": rare_event,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES], help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sv.SimulationWarning)
    for case in arguments.cases:
        CASES[case](arguments.seeds)


if __name__ == "__main__":
    main()
