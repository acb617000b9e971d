"""`savns compile`, which fills the cache of kernels by two steps of each run."""

import sys
from typing import Any

from ..errors import InputError, SimulationError, silenced
from ..kernels.jit.cache import writable_folder
from ..options.times import checked_tau
from ..problem.parameters.values import listed
from ..problem.presets import PRESETS
from ..studies.simulation import simulate
from ..system.display import compile_notice
from ..system.streams import is_terminal, print_stderr
from .settings import problem_and_settings

_SETTINGS_THAT_CHANGE_KERNELS = (
    "scheme",
    "dtype",
    "cfl",
    "diagnostics",
    "probes",
    "fluxes",
    "keep_fields",
)


def fill_cache(flags: dict[str, Any]) -> None:
    """Carry out `savns compile`: fill the cache of kernels by taking two steps of each run.

    The run is that of the case or the preset. Without either, every preset runs under its own
    scheme and under "auto".
    """
    if (folder := writable_folder()) is None:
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
        tau = checked_tau(settings.get("tau", 1e-6))
        options = {
            name: settings[name] for name in _SETTINGS_THAT_CHANGE_KERNELS if name in settings
        }
        # A listed value of a parameter may switch a term on, so every value gets a sample.
        samples = len(listed(problem.parameters)[1]) or (
            1 if settings.get("samples", 1) == 1 else 2
        )
        # The warnings are dropped, as two steps say nothing of a run's accuracy.
        with silenced(), compile_notice(is_terminal(sys.stderr)):
            simulate(problem, tau=tau, t_end=2 * tau, samples=samples, **options)
    print_stderr(f"The kernels are in {folder}")
