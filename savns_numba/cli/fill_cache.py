"""`savns compile`, which fills the cache of kernels by taking a few steps of each study."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..derivatives.exponents import lyapunov
from ..errors import InputError, SimulationError, silenced
from ..files.trajectories import Trajectory
from ..kernels.jit.cache import writable_folder
from ..options.times import checked_tau
from ..problem.definition import Problem, without_noise
from ..problem.parameters.values import listed
from ..problem.presets import PRESETS
from ..studies.convergence import convergence
from ..studies.ensemble import Ensemble
from ..studies.simulation import simulate
from ..studies.verification import verify
from ..system.display import compile_notice
from ..system.streams import is_terminal, print_stderr
from .settings import problem_and_settings

_OF_A_RUN = "cfl", "diagnostics", "probes"
"""The settings, beside the scheme and the precision, that decide which kernels a run needs."""


def _set_a_state(problem: Problem, **options: Any) -> None:
    """Set an ensemble's state. The checks of a doubtful run need the same operators."""
    members = Ensemble(problem, **options)
    members.velocity = members.velocity + 1
    members.vorticity = members.vorticity + 1


def _run_each_study(problem: Problem, settings: dict[str, Any], frames_file: Path) -> None:
    tau = checked_tau(settings.get("tau", 1e-6))
    # A listed value of a parameter may switch a term on, so every value gets a sample.
    samples = len(listed(problem.parameters)[1]) or min(problem.starts or 2, 2)
    steps: dict[str, Any] = {"t_end": 2 * tau, "samples": samples}
    method: dict[str, Any] = {
        name: settings[name] for name in ("scheme", "dtype") if name in settings
    }
    run = steps | method | {name: settings[name] for name in _OF_A_RUN if name in settings}
    variables = ["stream_function", *["noise"] * (problem.noise is not None)]
    frames = Trajectory(frames_file, tau, variables)
    probed: dict[str, Any] = run | {"probes": [problem.domain.origin]}  # For `mlmc` too.
    sweep: dict[str, Any] = {"tau": tau, "t_end": 4 * tau, "count": 2, "samples": samples}
    simulate(problem, tau=tau, keep_fields=True, **run)
    variants: dict[str, Callable[[], object]] = {
        "a trajectory": lambda: simulate(problem, tau=tau, trajectory=frames, **probed),
        "the run without noise": lambda: simulate(without_noise(problem), tau=tau, **run),
        "fluxes": lambda: simulate(problem, tau=tau, fluxes=True, **run),
        "averages": lambda: simulate(problem, tau=tau, average=(0, 2 * tau), **run),
        "sobol sampling": lambda: simulate(problem, tau=tau, sampling="sobol", **run),
        "an Ensemble": lambda: _set_a_state(problem, tau=tau, samples=samples, **method),
        "convergence": lambda: convergence(
            problem, taus=[2 * tau], reference_tau=tau, **steps, **method
        ),
        "verify": lambda: verify(problem, tau=tau, **steps, **method),
        "lyapunov": lambda: lyapunov(problem, **sweep),
    }
    if (scheme := method.get("scheme", "auto")) != "auto":
        variants["lyapunov with this scheme"] = lambda: lyapunov(problem, scheme=scheme, **sweep)
    for name, variant in variants.items():
        try:
            variant()
        except InputError:
            continue  # The case cannot run this, so it needs no kernels for it.
        except SimulationError as error:
            print_stderr(f"note: {name} may still have to compile, as its trial failed: {error}")


def _each_scheme(settings: dict[str, Any]) -> list[dict[str, Any]]:
    """The setting of each scheme that a case names. One for `convergence` may name several."""
    given = settings.get("scheme")
    each = [{"scheme": name} for name in given] if isinstance(given, list) else [{}]
    return each + [{"scheme": settings[key]} for key in settings.keys() & {"reference_scheme"}]


def fill_cache(flags: dict[str, Any]) -> None:
    """Compile for the case or the preset that the flags name.

    Without either, it compiles for every preset, under its own scheme and under "auto".
    """
    if (cache := writable_folder()) is None:
        raise SimulationError(
            "the kernels cannot be kept; set NUMBA_CACHE_DIR to a writable folder"
        )
    runs = [dict(flags)]
    if not flags.keys() & {"case", "preset"}:
        if "scheme" in flags:
            raise InputError("--scheme needs a problem; name a case file or a --preset")
        runs = [
            flags | {"preset": name} | scheme
            for name in PRESETS
            for scheme in ({}, {"scheme": "auto"})
        ]
    for count, run in enumerate(runs, 1):
        print_stderr(f"Compiling {count} of {len(runs)}: {run.get('case') or run['preset']}")
        problem, settings = problem_and_settings("compile", run)
        with (
            silenced(),  # Two steps say nothing of a run's accuracy.
            compile_notice(is_terminal(sys.stderr)),
            tempfile.TemporaryDirectory() as folder,
        ):
            for place, method in enumerate(_each_scheme(settings)):
                _run_each_study(problem, settings | method, Path(folder, f"{place}.nc"))
    print_stderr(f"The kernels are in {cache}")
