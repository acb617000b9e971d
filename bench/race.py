"""The time to an answer of a given accuracy on `shear-layer` at t = 0.8, on one core.

    python bench/race.py exponax                   needs the extra `peers`
    python bench/race.py fluidsim [FIGURE.png]     needs that extra and `fluidsim[fft]`
    python bench/race.py large | noise | cfl | float32

Each side takes the order and the number of steps that suit it best. Compilation is left out.
"""

import os
import sys

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"}

import functools
import warnings

import numpy as np
from fluidsim_peer import fluidsim_solver
from timing import best_of, step, timed

import savns_numba as sv

T_END = 0.8


def ours(problem, scheme, dtype, steps, t_end=T_END, **options):
    """The final vorticity, by the whole call of `simulate`."""
    result = sv.simulate(
        problem,
        tau=t_end / steps,
        t_end=t_end,
        scheme=scheme,
        dtype=dtype,
        threads=1,
        records=1,
        **options,
    )
    return result.vorticity_mean.values[0]


def once_set_up(problem, dtype, steps):
    """The seconds from a built solver to the final vorticity, which is how exponax is timed."""
    ensemble = sv.Ensemble(
        problem, tau=T_END / steps, scheme="rk4", dtype=dtype, threads=1, samples=1
    )
    return timed(lambda: (ensemble.advance(T_END), ensemble.fields()), 1)()


def exponax_solver(problem, order, dtype):
    """A function of the number of steps. It stays in Fourier space, which is its fastest."""
    import exponax
    import jax

    start = sv.simulate(problem, tau=1e-6, t_end=1e-6, snapshots=[0]).vorticity_mean.values
    n, spectrum = start.shape[-1], np.fft.rfft2(-start).astype(np.result_type(dtype, np.complex64))
    options = {"diffusivity": problem.viscosity, "order": order}
    options["dealiasing_fraction"] = ((n - 1) // 3 + 1.5) / (n // 2)  # The same modes as ours.

    def set_up(steps):
        with jax.enable_x64(dtype == "float64"):
            stepper = exponax.stepper.NavierStokesVorticity(2, 1.0, n, T_END / steps, **options)
        return jax.block_until_ready(stepper)

    @functools.cache
    def compiled(steps):
        stepper = set_up(steps)
        return jax.jit(
            lambda w: jax.lax.fori_loop(0, steps, lambda _, w: stepper.step_fourier(w), w)
        )

    def solve(steps):
        with jax.enable_x64(dtype == "float64"):
            end = np.asarray(compiled(steps)(spectrum))
        assert end.dtype == spectrum.dtype
        return -np.fft.irfft2(end[0], (n, n))  # Its vorticity has the other sign.

    solve.set_up = set_up
    return solve


def distance(found, reference):
    error = np.linalg.norm(found - reference) / np.linalg.norm(reference)
    return error if np.isfinite(error) else np.inf


def fewest_steps(solve, reference, tolerance, low, most):
    """To within 3%, by bisection. None if `most` do not reach the tolerance."""
    high = low
    while distance(solve(high), reference) > tolerance:
        if high >= most:
            return None
        low, high = high, min(int(1.5 * high), most)
    while high > 1.03 * low:
        middle = round((low * high) ** 0.5)
        low, high = (
            (middle, high) if distance(solve(middle), reference) > tolerance else (low, middle)
        )
    return high


def race(dtype, tolerance, entrants, reference, most):
    """Time `rk4` and each entrant at its fewest steps, taking turns."""
    problem, name = sv.preset("shear-layer", noise=None), f"rk4, {dtype}"
    entrants = {name: functools.partial(ours, problem, "rk4", dtype)} | entrants
    steps = {
        n: fewest_steps(solve, reference, tolerance, 80, most) for n, solve in entrants.items()
    }
    able = [n for n in entrants if steps[n]]
    *seconds, bare = best_of(
        15,
        *(timed(functools.partial(entrants[n], steps[n]), 1) for n in able),
        functools.partial(once_set_up, problem, dtype, steps[name]),
    )
    for n, time in zip(able, seconds, strict=True):
        print(f"  {n:26}{steps[n]:6} steps {time:8.3f} s")
    for n in entrants.keys() - able:
        print(f"  {n:26}needs over {most} steps")
    peer, best = min(zip(seconds[1:], able[1:], strict=True))
    (building,) = best_of(15, timed(functools.partial(entrants[best].set_up, steps[best]), 1))
    print(
        f"{dtype}, to {tolerance:g}: {peer / bare:.2f} times sooner with neither side's set-up, "
        f"{(peer + building) / seconds[0]:.2f} with both, {peer / seconds[0]:.2f} with ours alone",
        flush=True,
    )


def contest(modes):
    problem = sv.preset("shear-layer", modes=modes, noise=None)
    solvers = {
        f"{s}, {d}": functools.partial(ours, problem, s, d)
        for s in ("rk4", "bdf2")
        for d in ("float64", "float32")
    }
    for order in (2, 3, 4):
        solvers |= {
            f"exponax ETDRK{order}, {d}": exponax_solver(problem, order, d)
            for d in ("float64", "float32")
        }
    return solvers, solvers["rk4, float64"](max(2400, 4 * modes))


def against_exponax():
    solvers, reference = contest(128)
    print(
        "the two converged runs differ by "
        f"{distance(solvers['exponax ETDRK4, float64'](2400), reference):.0e}"
    )
    peers = {name: solve for name, solve in solvers.items() if "exponax" in name}
    race("float64", 1e-6, {n: solve for n, solve in peers.items() if "64" in n}, reference, 1000)
    race("float32", 2e-4, peers, reference, 400)


def against_fluidsim(figure=None):
    """The race against both peers, and then a step on a large grid."""

    def peer(modes, t_end):
        problem = sv.preset("shear-layer", modes=modes, noise=None)
        start = sv.Ensemble(problem, tau=1, samples=1, scheme="rk4").vorticity[0]
        return problem, fluidsim_solver(problem.viscosity, start, t_end)

    (solvers, reference), (_, solve) = contest(128), peer(128, T_END)
    print(f"the two converged runs differ by {distance(solve(2400), reference):.0e}")
    peers = {"fluidsim RK4": solve, "exponax ETDRK4": solvers["exponax ETDRK4, float64"]}
    race("float64", 1e-6, peers, reference, 1000)
    if figure:
        draw(figure, solvers | {"fluidsim RK4, float64": solve}, reference)
    problem, solve = peer(1024, 1e-3)
    own, other = best_of(5, step(problem, 10, scheme="rk4"), timed(lambda: solve(10), 10))
    print(f"a step at 1024²: {own * 1e3:.1f} ms against {other * 1e3:.1f}, {other / own:.2f} times")


def draw(path, solvers, reference):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    ax = figure.subplots()
    fourth = (112, 160, 240, 400, 800)
    lines = [
        (f"{family}, {dtype}", colour + style, counts)
        for family, colour, counts in (
            ("rk4", "C0", fourth),
            ("bdf2", "C2", (800, 1600, 3200, 6400)),
            ("exponax ETDRK4", "C3", fourth),
            ("fluidsim RK4", "C1", fourth),
        )
        for dtype, style in (("float64", "o-"), ("float32", "s--"))
        if f"{family}, {dtype}" in solvers
    ]
    runs = {
        (name, n): functools.partial(solvers[name], n) for name, _, counts in lines for n in counts
    }
    seconds = dict(zip(runs, best_of(5, *(timed(run, 1) for run in runs.values())), strict=True))
    for name, style, counts in lines:
        errors = [distance(runs[name, n](), reference) for n in counts]
        ax.loglog([seconds[name, n] for n in counts], errors, style, label=name, markersize=4)
    ax.set(
        xlabel="seconds on one core",
        ylabel="relative L² error of the vorticity",
        title="Double shear layer, 128², t = 0.8",
    )
    ax.set_xticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1], map(str, ticks))
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small")
    figure.savefig(path, dpi=100)


def large():
    """Lower orders need more steps than ETDRK4 at any size."""
    for modes, rounds in ((256, 3), (512, 1)):
        solvers, reference = contest(modes)
        entrants = {name: solvers[name] for name in ("rk4, float64", "exponax ETDRK4, float64")}
        steps = fewest_steps(entrants["rk4, float64"], reference, 1e-6, max(400, modes), 4000)
        errors = [distance(solve(steps), reference) for solve in entrants.values()]
        seconds = best_of(
            rounds, *(timed(functools.partial(s, steps), 1) for s in entrants.values())
        )
        print(
            f"{modes}², {steps} steps: errors {errors[0]:.2e} and {errors[1]:.2e}, "
            f"{seconds[0]:.2f} s and {seconds[1]:.2f} s: {seconds[1] / seconds[0]:.2f} times "
            "sooner",
            flush=True,
        )


def noise(samples=4):
    """Steps that share their paths differ by powers of two."""
    problem = sv.preset("shear-layer")

    def solve(scheme, steps):
        return sv.simulate(
            problem,
            tau=T_END / steps,
            t_end=T_END,
            scheme=scheme,
            samples=samples,
            threads=1,
            records=1,
            keep_fields=True,
        ).vorticity.values

    reference = solve("rk4", 6400)
    target = distance(solve("bdf2", 6400), reference)
    errors = {steps: distance(solve("rk4", steps), reference) for steps in (100, 200, 400, 800)}
    steps = min(n for n, error in errors.items() if error <= target)
    runs = ("bdf2", "float64", 6400), ("rk4", "float64", steps), ("rk4", "float32", steps)
    seconds = best_of(
        5, *(timed(functools.partial(ours, problem, *run, samples=samples), 1) for run in runs)
    )
    print(
        f"bdf2 at 6400 steps: {target:.2e}; rk4: "
        + ", ".join(f"{e:.2e} at {n}" for n, e in errors.items())
    )
    print(
        f"rk4 at {steps} steps is {seconds[0] / seconds[1]:.1f} times sooner, and in float32 "
        f"{seconds[0] / seconds[2]:.1f}"
    )


def cfl(tolerance=1e-4, t_end=4):
    """A force that grows as t⁴ spins up a weak flow."""
    force = ("t^4 * (sin(2*y) + cos(x + 3*y)*3)/40", "-t^4 * cos(x + 3*y)/40")
    problem = sv.Problem(
        sv.Periodic(128, size=2 * np.pi),
        5e-3,
        initial=sv.StreamFunction("0.1*sin(x)*cos(2*y)"),
        force=force,
    )
    fixed = functools.partial(ours, problem, "rk4", "float64", t_end=t_end)
    reference = fixed(16000)
    steps = fewest_steps(fixed, reference, tolerance, 200, 16000)
    limit = next(
        c for c in (1, 0.8, 0.6, 0.4, 0.2) if distance(fixed(40, cfl=c), reference) <= tolerance
    )
    taken = sv.simulate(
        problem, tau=t_end / 40, t_end=t_end, scheme="rk4", cfl=limit
    ).steps_taken.item()
    seconds = best_of(5, timed(lambda: fixed(steps), 1), timed(lambda: fixed(40, cfl=limit), 1))
    print(
        f"to {tolerance:g}: {steps} fixed steps, or {taken} with cfl = {limit}, which is "
        f"{seconds[0] / seconds[1]:.1f} times sooner"
    )


def float32():
    """The distance from the same run in float64."""
    for name, scheme, steps, t_end in (
        ("vortex", "tav", 640, 0.2),
        ("vortex", "bdf2", 640, 0.2),
        ("shear-layer", "tav", 8000, 0.8),
        ("shear-layer", "bdf2", 1600, 0.8),
        ("shear-layer", "rk4", 400, 0.8),
    ):
        found = [
            ours(sv.preset(name), scheme, dtype, steps, t_end) for dtype in ("float32", "float64")
        ]
        print(f"{name}, {scheme}, {steps} steps: {distance(*found):.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)  # The search tries unstable steps.
    studies = {
        "exponax": against_exponax,
        "fluidsim": against_fluidsim,
        "large": large,
        "noise": noise,
        "cfl": cfl,
        "float32": float32,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        sys.exit(f"name one study: {', '.join(studies)}")
    studies[sys.argv[1]](*sys.argv[2:])
