"""What real work pays beside its steps, on one core. Contenders take turns.

python bench/overheads.py [CASE ...]             this version alone
python bench/overheads.py FOLDER [CASE ...]      beside the release that is installed in FOLDER

Each case uses the public names alone, so that it runs with any release.
"""

import os
import subprocess
import sys
import timeit
import warnings

import numpy as np

import savns_numba as sv

TORUS = {"size": 2 * np.pi}
WAVES = [(1, 0), (0, 1), (1, 1), (2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2)]


def best_of(rounds, *functions):
    """The least seconds of each function, over interleaved rounds after one to warm up."""
    times = [[timeit.timeit(one, number=1) for one in functions] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0)


def shear_layer(modes, **terms):
    return sv.preset("shear-layer", modes=modes, **terms)


def single_steps():
    """300 calls of advance(tau) over one call of 300 steps, under rk4 on 64² points"""
    problem, tau = shear_layer(64, viscosity=2e-3), 1e-3
    many, one = (sv.Ensemble(problem, tau=tau, scheme="rk4", threads=1) for _ in range(2))
    times = best_of(7, lambda: [many.advance(tau) for _ in range(300)], lambda: one.advance(0.3))
    return times[0] / times[1]


def drawn_members():
    """256 members with ten drawn parameters over a plain ensemble, 64 steps of rk4 on 24² points"""
    names = {f"a{k}": "normal(0, 0.2)" for k in range(len(WAVES))}
    noise, domain = sv.RingNoise(3, 1, 0.01), sv.Periodic(24, **TORUS)

    def start(factors):
        waves = (f"{a} * cos({m}*x + {n}*y)" for a, (m, n) in zip(factors, WAVES, strict=True))
        return sv.StreamFunction(" + ".join(waves))

    plain = sv.Problem(domain, 0.1, initial=start([0.2] * len(WAVES)), noise=noise)
    parameters = names | {"nu": "uniform(0.05, 0.15)"}
    drawn = sv.Problem(domain, "nu", initial=start(names), noise=noise, parameters=parameters)
    run = {"tau": 0.01, "t_end": 0.64, "samples": 256, "scheme": "rk4", "threads": 1}
    times = best_of(3, lambda: sv.simulate(drawn, **run), lambda: sv.simulate(plain, **run))
    return times[0] / times[1]


def fixed_cost():
    """ms for a call of simulate with one step on 16² points, each with a new problem"""
    viscosities = iter(np.linspace(1, 2, 1000))

    def vortex():
        problem = sv.preset("vortex", modes=16, viscosity=next(viscosities))
        return timeit.timeit(
            lambda: sv.simulate(problem, tau=1e-4, t_end=1e-4, threads=1), number=1
        )

    return 1e3 * min(vortex() for _ in range(100))


def coarse_box():
    """ms for each sample of an under-resolved box of 8² points, beyond its steps"""
    problem = sv.preset("vortex", modes=8)

    def run(samples, steps):
        options = {"tau": 1e-3, "t_end": steps / 1000, "samples": samples, "records": 1}
        return lambda: sv.simulate(problem, threads=1, **options)

    few, many, longer = best_of(5, run(100, 64), run(1100, 64), run(1100, 128))
    return (many - few) - (longer - many) / 1.1


def closure_constant():
    """ms for setting the constant of a closure, under rk4 on 64² points"""
    problem = shear_layer(64, closure=sv.Smagorinsky("c"), parameters={"c": 0.17})
    members = sv.Ensemble(problem, tau=1e-3, scheme="rk4", threads=1)
    values = iter(np.linspace(0.1, 0.2, 1000))
    return 1e3 * best_of(100, lambda: setattr(members, "parameters", {"c": next(values)}))[0]


def fields():
    """ms for Ensemble.fields() after a step, under rk4 on 64² points"""
    members = sv.Ensemble(shear_layer(64, viscosity=2e-3), tau=1e-3, scheme="rk4", threads=1)
    return 1e3 * best_of(100, lambda: members.advance(1e-3), members.fields)[1]


CASES = {
    case.__name__: case
    for case in (single_steps, drawn_members, fixed_cost, coarse_box, closure_constant, fields)
}


def in_a_process(name, folder):
    command = sys.executable, __file__, "--value", name
    environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
    return float(subprocess.check_output(command, env=environment))


def main(*arguments):
    folders = [os.path.abspath(one) for one in arguments if one not in CASES]
    for name in [one for one in arguments if one in CASES] or CASES:
        rounds = [[in_a_process(name, folder) for folder in ("", *folders)] for _ in range(3)]
        ours, *theirs = np.min(rounds, axis=0)
        against = "".join(f" against {one:.3g}, which is {ours / one:.2f}" for one in theirs)
        print(f"{CASES[name].__doc__}: {ours:.3g}{against}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    if sys.argv[1:2] == ["--value"]:
        print(CASES[sys.argv[2]]())
    else:
        main(*sys.argv[1:])
