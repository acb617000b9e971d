"""Rayleigh-Bénard convection at 256×64 against Dedalus, on one core.

    python bench/convection.py      needs Dedalus 3, which needs MPI and FFTW; about three minutes

Ra = 1e5 and Pr = 1 between no-slip walls, in a 4×1 channel, from a smooth start through the first
overturn. The error is the relative L² one of the temperature, against a run with
small steps that both sides converge to.
Dedalus has first-order tau terms, the 3/2 rule and its default options.
"""

import os
import sys
import time

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "NUMEXPR_MAX_THREADS": "1"}

import logging

import numpy as np

import savns_numba as sv

RAYLEIGH, T_END, MODES = 1e5, 0.03, (256, 64)
X, Y = np.arange(256) / 64, np.linspace(0, 1, 65)


def start(x, y):
    return 1 - y + 0.05 * np.sin(np.pi * y) * (np.cos(np.pi * x) + np.sin(1.5 * np.pi * x) / 2)


def ours(steps, scheme):
    """The temperature, and the seconds of the whole call."""
    scalar = sv.Scalar(1, initial=start, walls={"bottom": 1, "top": 0}, buoyancy=(0, RAYLEIGH))
    problem = sv.preset(
        "rayleigh-benard", domain=sv.Channel(MODES, size=(4, 1), dealias="3/2"), scalar=scalar
    )
    began = time.perf_counter()
    result = sv.simulate(
        problem, tau=T_END / steps, t_end=T_END, scheme=scheme, threads=1, records=1
    )
    seconds = time.perf_counter() - began
    return sv.interpolate(result, X, Y).scalar_mean.values[0], seconds


def dedalus(steps, stepper):
    """The temperature, and the seconds of the steps, less the first few that factorise."""
    import dedalus.public as d3

    logging.disable(logging.WARNING)
    axes = d3.CartesianCoordinates("x", "y")
    layout = d3.Distributor(axes, dtype=np.float64)
    along = d3.RealFourier(axes["x"], size=MODES[0], bounds=(0, 4), dealias=1.5)
    across = d3.ChebyshevT(axes["y"], size=MODES[1], bounds=(0, 1), dealias=1.5)
    names = {n: layout.Field(name=n, bases=(along, across)) for n in ("p", "T")}
    names["u"] = layout.VectorField(axes, name="u", bases=(along, across))
    names |= {n: layout.Field(name=n, bases=along) for n in ("T1", "T2")}
    names |= {n: layout.VectorField(axes, name=n, bases=along) for n in ("u1", "u2")}
    names["p0"] = layout.Field(name="p0")
    unknowns, up = list(names.values()), axes.unit_vector_fields(layout)[1]
    names |= {
        "up": up,
        "Ra": RAYLEIGH,
        "lift": lambda f: d3.Lift(f, across.derivative_basis(1), -1),
    }
    names |= {f"d{n}": d3.grad(names[n]) + up * names["lift"](names[f"{n}1"]) for n in "uT"}
    problem = d3.IVP(unknowns, namespace=names)
    for equation in (
        "dt(u) + grad(p) - div(du) - Ra*T*up + lift(u2) = -u@grad(u)",
        "dt(T) - div(dT) + lift(T2) = -u@grad(T)",
        "trace(du) + p0 = 0",
        *("integ(p) = 0", "u(y=0) = 0", "u(y=1) = 0", "T(y=0) = 1", "T(y=1) = 0"),
    ):
        problem.add_equation(equation)
    solver, times = problem.build_solver(getattr(d3, stepper)), []
    names["T"]["g"] = start(*layout.local_grids(along, across))
    for _ in range(steps):
        began = time.perf_counter()
        solver.step(T_END / steps)
        times.append(time.perf_counter() - began)
    names["T"].change_scales(1)
    y = np.ravel(layout.local_grid(across))
    series = np.polynomial.chebyshev.chebfit(2 * y - 1, names["T"]["g"].T, MODES[1] - 1)
    return np.polynomial.chebyshev.chebval(2 * Y - 1, series), steps * np.quantile(times[3:], 0.1)


def main():
    reference = ours(2000, "stream")[0]
    ours(1000, "bdf2")
    runs = {
        "stream": (
            lambda n: min((ours(n, "stream") for _ in range(3)), key=lambda r: r[1]),
            (110, 120, 150),
        ),
        "bdf2": (lambda n: ours(n, "bdf2"), (2000, 4000)),
    }
    for stepper, counts in (("SBDF2", (800,)), ("RK222", (400,)), ("RK443", (200, 400))):
        runs[stepper] = (lambda n, stepper=stepper: dedalus(n, stepper), counts)
    for name, (solve, counts) in runs.items():
        for steps in counts:
            found, seconds = solve(steps)
            error = np.linalg.norm(found - reference) / np.linalg.norm(reference)
            print(f"{name:6}{steps:6} steps: error {error:.2e} in {seconds:6.2f} s", flush=True)


if __name__ == "__main__":
    try:
        main()
    except ModuleNotFoundError as error:
        sys.exit(f"{error}; install Dedalus as its manual says")
