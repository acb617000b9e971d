"""What the features cost beside plain stepping. Contenders take turns.

python bench/features.py STUDY
"""

import dataclasses
import sys
import tempfile
import warnings
from unittest import mock

import numpy as np
import xarray as xr
from scaling import measure
from timing import best_of, box, periodic, public_step, step, timed

import savns_numba as sv


def ratio(label, rounds, contender, base):
    ours, theirs = best_of(rounds, contender, base)
    print(f"{label:58}{ours * 1e6:9.1f} us {ours / theirs:6.3f} times", flush=True)


def checks():
    ratio(
        "box 40: with the energy budget and the watch, against without",
        150,
        step(box(40), 640, restart=True),
        step(box(40), 640, restart=True, checked=False),
    )


def terms():
    ratio(
        "box 40: float32, against float64",
        40,
        step(box(40), 600, dtype="float32"),
        step(box(40), 600),
    )
    for scheme in ("tav", "rk4"):
        ratio(
            f"periodic 128, {scheme}: float32, against float64",
            30,
            step(periodic(128), 80, scheme=scheme, dtype="float32"),
            step(periodic(128), 80, scheme=scheme),
        )
    plain = sv.preset("forced-turbulence")
    for kind in ("velocity", "salt"):
        moved = dataclasses.replace(
            plain, transport=sv.TransportNoise.kraichnan(1e-3, largest_wavenumber=16, kind=kind)
        )
        ratio(
            f"rk4 128: transport of the kind {kind}, against none",
            30,
            step(moved, 40, scheme="rk4"),
            step(plain, 40, scheme="rk4"),
        )
    spectral, ring = (
        dataclasses.replace(plain, noise=n)
        for n in (sv.SpectralNoise("(k^2 + 49)^-2.5", 0.1), sv.RingNoise(20, 7, 0.1))
    )
    ratio(
        "tav 128: SpectralNoise, against a ring with as many modes",
        30,
        step(spectral, 80),
        step(ring, 80),
    )
    ratio(
        "tav 128: the same, against the narrow ring of the preset",
        30,
        step(spectral, 80),
        step(plain, 80),
    )
    for noise in (None, sv.SineNoise()):
        channel, walled = (
            sv.Problem(d, 0.01, noise=noise, g="2 - cos(u)") for d in (sv.Channel(128), sv.Box(128))
        )
        ratio(
            f"bdf2 128{', noise' * bool(noise)}: channel, against box",
            30,
            step(channel, 20, scheme="bdf2"),
            step(walled, 20, scheme="bdf2"),
        )
    heated = {
        "rayleigh-benard": sv.preset("rayleigh-benard", modes=128),
        "heated-cavity": sv.preset("heated-cavity", modes=128),
    }
    heated["periodic"] = dataclasses.replace(
        periodic(128), noise=None, scalar=sv.Scalar(1e-3, initial="sin(2*pi*x)", buoyancy=(0, 1))
    )
    for name, problem in heated.items():
        problem = dataclasses.replace(
            problem, scalar=dataclasses.replace(problem.scalar, noise=None, buoyancy=(0, 1))
        )
        ratio(
            f"bdf2 128, {name}: a buoyant scalar, against none",
            30,
            step(problem, 20, scheme="bdf2"),
            step(dataclasses.replace(problem, scalar=None), 20, scheme="bdf2"),
        )


def closures():
    channel = sv.preset("channel", modes=128)
    cases = [("box 40, tav", box(40), "tav", 620), ("box 128, bdf2", box(128), "bdf2", 31)]
    cases += [("channel 128, bdf2", channel, "bdf2", 62)]
    cases += [(f"periodic 128, {s}", periodic(128), s, 93) for s in ("tav", "bdf2", "rk4")]
    cases += [("periodic 256, rk4", sv.preset("forced-turbulence", modes=256), "rk4", 31)]
    for name, plain, scheme, steps in cases:
        for model in (sv.Smagorinsky(), sv.Leith()):
            closed = step(dataclasses.replace(plain, closure=model), steps, scheme=scheme)
            label = f"{name}: {type(model).__name__}, against none"
            ratio(label, 40, closed, step(plain, steps, scheme=scheme))


def nudging():
    plain = periodic(128)
    frames = xr.DataArray(np.zeros((3, 128, 128)), {"time": [0, 1, 99]}, ("time", "x", "y"))
    force = "mu * lowpass(U - u, 40)", "mu * lowpass(V - v, 40)"
    parameters = {"mu": 0.1, "U": frames, "V": frames}
    nudged = dataclasses.replace(plain, force=force, parameters=parameters)
    for scheme in ("tav", "rk4"):
        label = f"periodic 128, {scheme}: nudging, against none"
        ratio(label, 30, step(nudged, 93, scheme=scheme), step(plain, 93, scheme=scheme))


def carried():
    def run(problem, scheme):
        options = {"tau": 1e-3, "t_end": 0.5, "samples": 1, "threads": 1, "scheme": scheme}
        return timed(lambda: sv.simulate(problem, **options), 500)

    cases = [(f"periodic 128, {s}", periodic(128), s) for s in ("tav", "rk4")]
    cases += [(f"box 128, {s}", box(128), s) for s in ("tav", "stream")]
    for name, plain, scheme in cases:
        floats = dataclasses.replace(plain, particles=sv.Particles(4096))
        label, steps = f"{name}: 4096 particles, against none", 31 if "periodic" in name else 8
        ratio(label, 30, step(floats, steps, scheme=scheme), step(plain, steps, scheme=scheme))
        if "periodic" in name:
            ratio("  in a whole run of 500 steps", 10, run(floats, scheme), run(plain, scheme))
    dye = sv.Scalar(0.01, initial="sin(2*pi*x)")
    for name, plain, scheme in cases[:2]:
        problems = (
            dataclasses.replace(plain, scalar=dict.fromkeys("ABC"[:n], dye)) for n in range(4)
        )
        times = best_of(15, *(step(problem, 31, scheme=scheme) for problem in problems))
        print(f"{name}: each further scalar adds {np.round(np.diff(times) / times[0], 2)} steps")


def diagnostics():
    def job(**more):
        run = {"tau": 1 / 3200, "t_end": 0.2, "samples": 20, "threads": 1, "records": 128}
        return timed(lambda: sv.simulate(sv.preset("vortex"), **run, **more), 20 * 640)

    for text in ("u * v", "vorticity^4", "u * v * cos(vorticity)"):
        label = f"the main job with the diagnostic {text}, against none"
        ratio(label, 30, job(diagnostics={"own": text}), job())
    peak = job(diagnostics={"own": lambda f: abs(f.vorticity).max()})
    ratio("the same with a function", 5, peak, job())


def averages():
    def job(problem, steps, tau, **more):
        run = {"tau": tau, "t_end": steps * tau, "threads": 1, "records": steps // 10, "samples": 2}
        return timed(lambda: sv.simulate(problem, **run, **more), 2 * steps)

    turbulence, rolls = sv.preset("forced-turbulence"), sv.preset("rayleigh-benard")
    for name, problem, scheme, steps, tau in (
        ("turbulence", turbulence, "rk4", 500, 1e-3),
        ("turbulence", turbulence, "tav", 1000, 1e-3),
        ("convection", rolls, "stream", 200, 1e-5),
        ("vortex", sv.preset("vortex"), "tav", 3000, 1e-4),
    ):
        plain = job(problem, steps, tau, scheme=scheme)
        whole = job(problem, steps, tau, scheme=scheme, average=(0, steps * tau))
        means_alone = mock.patch("savns_numba.studies.simulation.time_averages", lambda *_: None)
        ratio(f"{name} under {scheme}: all averages, against none", 7, whole, plain)
        ratio("  against the mean fields alone", 7, whole, means_alone(whole))


def kernels():
    for name, problem, steps in (("box 40", box(40), 600), ("periodic 128", periodic(128), 200)):
        ratio(
            f"{name}: a step from the public kernels, against tav's",
            40,
            public_step(problem, steps),
            step(problem, steps),
        )


def ensemble():
    for scheme, threads in (("tav", 1), ("tav", 2), ("bdf2", 2)):
        members = sv.Ensemble(periodic(64), tau=1e-4, samples=32, scheme=scheme, threads=threads)

        def cycles(members=members):
            for _ in range(10):
                members.velocity = 0.9999 * members.velocity
                members.advance(1e-3)

        plain = timed(lambda members=members: members.advance(1e-2), 3200)
        ratio(
            f"{scheme}, {threads} thread(s): get and set every 10 steps, against not",
            15,
            timed(cycles, 3200),
            plain,
        )


def trajectory():
    """The last run needs 8 GB in the temporary folder."""
    script = """
import sys, savns_numba as sv
_, path, every, samples = sys.argv
wish = sv.Trajectory(path, every, ["vorticity"], "float32", force=True) if every else None
problem = sv.preset("shear-layer")
sv.simulate(problem, tau=5e-4, t_end=0.5, samples=samples, scheme="bdf2", trajectory=wish)
"""
    with tempfile.TemporaryDirectory() as folder:
        measure("-c", script, f"{folder}/run.nc", "0.1", "2")  # Fills the cache.
        runs = [
            [measure("-c", script, f"{folder}/run.nc", every, "120") for every in ("", "5e-3")]
            for _ in range(2)
        ]
        (plain, _), (seconds, memory) = map(min, zip(*runs, strict=True))
        print(
            f"100 frames: {seconds:.1f} s against {plain:.1f} s, {seconds / plain:.2f} times; "
            f"{memory:.0f} MB"
        )
        print(
            "1000 frames: {:.1f} s, {:.0f} MB".format(
                *measure("-c", script, f"{folder}/run.nc", "5e-4", "120")
            )
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    studies = {
        f.__name__: f
        for f in (
            checks,
            terms,
            closures,
            nudging,
            carried,
            diagnostics,
            averages,
            kernels,
            ensemble,
            trajectory,
        )
    }
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(f"name one study: {', '.join(studies)}")
    studies[sys.argv[1]]()
