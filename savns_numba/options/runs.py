"""The options of the studies. An argument of a study has the flag and the key of its name."""

import argparse
import contextlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, chosen
from ..expressions.arguments import brief, flag, is_sequence, real, unlabelled, whole
from ..features import Feature, Need
from ..kernels.jit.compiling import Indices
from ..kernels.schemes.table import SCHEMES
from .option import Option, at_least_0, auto_or, positive
from .parsing import (
    IN_PARTS,
    MANY,
    components,
    definitions,
    grid_size,
    probe_points,
    snapshot_times,
    split_words,
)
from .times import checked_tau

MOST_SAMPLES, LAST_FIRST_SAMPLE = 10**8, 2**47
_ON_OR_OFF = {"action": argparse.BooleanOptionalAction}
_LABELLED = "probes", "increments"  # Options whose xarray labels say which axis is which.
_SCHEMES = ("auto", *SCHEMES)
_CFL = Feature(
    "cfl",
    needs=[Need.ADAPTS],
    bars={
        "transport noise": "follows the flow's own speed, and not that of transport noise",
        "advecting": "follows the flow's own speed, and not that of advecting",
        "increments": "needs the path between the steps, which increments do not give",
    },
)


_SOBOL = Feature(
    "sobol sampling",
    bars={name: f"chooses the paths, and so do {name}" for name in ("paths", "increments")},
)


def _checked_sampling(name: str, value: object) -> str | None:
    """The kind of sampling, with None for plain so that older checkpoints still match."""
    return None if (kind := chosen(name, value, ("plain", "sobol"))) == "plain" else kind


def checked_dtype(name: str, dtype: Any) -> str:
    """The name of a precision, "float64" or "float32", from any of NumPy's spellings."""
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        dtype = np.dtype(dtype.strip().lower() if isinstance(dtype, str) else dtype).name
    return chosen(name, dtype, ("float64", "float32"))


def _checked_cfl(name: str, value: object) -> float:
    if (cfl := positive(name, value)) > 2:
        raise InputError(f"cfl is {cfl:g}, and 1 is the limit of stability; try 0.8")
    return cfl


def _true_or_none(name: str, value: object) -> bool | None:
    """A switch, with None for false so that checkpoints from before the option still match."""
    return flag(name, value) or None


def _checked_diagnostics(name: str, value: object) -> dict[str, Any] | None:
    """A table whose keys are valid names, or None if it is empty."""
    if not isinstance(value, Mapping):
        raise InputError(f'{name} must be like {{"heat": "v * scalar"}}, not {brief(value)}')
    for key in value:
        if not (isinstance(key, str) and key.isidentifier() and key[0] != "_"):
            raise InputError(f"{name}: {brief(key)} is no name; use a letter, then digits or _ too")
    return dict(value) or None


def checked_paths(name: str, value: Any) -> Indices:
    """The number of each sample's Brownian path. Numbers may repeat."""
    if not is_sequence(value := unlabelled(value)):
        raise InputError(f"{name} must list a number for each sample, not {brief(value)}")
    numbers = (
        value.tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "iu" else value
    )
    return np.array([whole("a path's number", n, 0, LAST_FIRST_SAMPLE) for n in numbers], np.int64)


def _integer_option(help_text: str, least: int, most: int, **more: Any) -> Option:
    return Option(help_text, "N", partial(whole, least=least, most=most), **more)


def _time_step_option(help_text: str) -> Option:
    return Option(help_text, "TAU", lambda name, tau: checked_tau(tau, name), kept="checkpoint")


RUN_OPTIONS = {
    "tau": _time_step_option("the time step: 1/3200, 0.0003125 or 3.125e-4"),
    "t_end": Option("the final time", "T", positive, kept="checkpoint"),
    "t_start": Option("where the clock of the forces and the noise starts", "T"),
    "samples": _integer_option("the number of Brownian paths", 1, MOST_SAMPLES, kept="result"),
    "seed": _integer_option("selects the paths (default 0, or the earlier run's)", 0, 2**63 - 1),
    "first_sample": _integer_option(
        "the number of the first path (default 0)", 0, LAST_FIRST_SAMPLE
    ),
    "paths": Option(
        "the number of each sample's Brownian path",
        "N",
        checked_paths,
        split_words,
        MANY,
        feature=Feature("paths"),
    ),
    "increments": Option(
        key=None, feature=Feature("increments", bars={"paths": "take the place of paths"})
    ),
    "sampling": Option(
        "plain (default), or sobol for quasi-Monte Carlo",
        "KIND",
        _checked_sampling,
        kept="checkpoint",
        feature=_SOBOL,
    ),
    "scheme": Option(
        f"{', '.join(_SCHEMES)} (default tav, or auto for lyapunov; auto is the fastest); "
        "convergence takes several, separated by commas",
        "NAME",
        partial(chosen, known=_SCHEMES),
        components,
    ),
    "reversion": Option("pulls xi to 1: auto (default) or a rate", "RATE", auto_or(at_least_0)),
    "dtype": Option("float64 (default) or float32", "TYPE", checked_dtype),
    "cfl": Option(
        "with auto, rk4 or stream, adapt the steps below tau; try 0.8",
        "C",
        _checked_cfl,
        feature=_CFL,
    ),
    # How the run is executed.
    "threads": _integer_option("default: all cores; the result does not depend on it", 1, 4096),
    "client": Option("run on the Dask cluster here", "ADDRESS", flag="scheduler", key=None),
    "progress": Option(check=flag, key=None),
    "checkpoint": Option("save progress here, also on Ctrl-C and SIGTERM", "FILE", key="path"),
    "checkpoint_every": Option("default 60", "SECONDS", at_least_0),
    "resume": Option("go on from the checkpoint, if it exists", check=flag, key=None),
    # What `simulate` measures.
    "keep_fields": Option("keep the last fields", "", flag, parsing=_ON_OR_OFF, kept="checkpoint"),
    "snapshots": Option("times of the mean fields", "T", read=snapshot_times, parsing=MANY),
    "probes": Option(
        "points at which to record the velocity", "X,Y", read=probe_points, parsing=MANY
    ),
    "records": _integer_option(
        "the most intervals in a series (default 100)", 1, 10**7, kept="checkpoint"
    ),
    "diagnostics": Option(
        "record the means of expressions",
        "NAME=EXPR",
        _checked_diagnostics,
        definitions,
        MANY,
    ),
    "average": Option("average each sample's fields between two times", "T", parsing={"nargs": 2}),
    "fluxes": Option(
        "report the spectral fluxes, if periodic",
        "",
        _true_or_none,
        kept="checkpoint",
        feature=Feature("fluxes", needs=[Need.PERIODIC]),
    ),
    "trajectory": Option("stream every sample's fields to a .nc or .zarr", "FILE"),
    # The other studies.
    "taus": Option("default: 16, 8, 4, 2 and 1 times tau", "TAU", read=split_words, parsing=MANY),
    "reference_tau": _time_step_option("default: a quarter of the finest tau"),
    "reference_scheme": Option(
        "that of the reference run (default: each scheme is its own)",
        "NAME",
        partial(chosen, known=_SCHEMES),
    ),
    "quantities": Option(
        "add the weak errors of the means of expressions",
        "NAME=EXPR",
        _checked_diagnostics,
        definitions,
        MANY,
    ),
    "modes": Option(
        "study these grids, at one tau", "N", read=split_words, parsing=MANY, flag="grids"
    ),
    "exact": Option("the solution: two expressions in x, y, t, beta0, ...", "U,V", read=components),
    "times": _integer_option(
        "times of the largest error (default 16)", 1, 10**6, kept="checkpoint"
    ),
    "quantity": Option(
        'energy (default), enstrophy, "u(X, Y)" or, for mlmc, a field such as vorticity', "NAME"
    ),
    "above": Option("the event is a quantity above this", "LEVEL", real, kept="checkpoint"),
    "below": Option("the event is a quantity below this", "LEVEL", real, kept="checkpoint"),
    "ever": Option(
        "at any step, and not only at the end", "", flag, parsing=_ON_OR_OFF, kept="checkpoint"
    ),
    "rel_tol": Option(
        "the relative error (default 0.01, or 0.1 for a probability)",
        "TOL",
        at_least_0,
        kept="checkpoint",
    ),
    "abs_tol": Option("an absolute error that also suffices", "TOL", at_least_0, kept="checkpoint"),
    "coarsest_tau": _time_step_option("default: an eighth of the run"),
    "finest_tau": _time_step_option("estimate the mean at this tau, whatever its bias"),
    "coarsest_modes": Option("put coarse levels on a coarse grid: auto, or its size", "N"),
    "max_seconds": Option("the budget (default 600)", "SECONDS", positive, kept="result"),
    "count": _integer_option("the number of exponents (default 1)", 1, 10**4),
    "transient": Option("the time to leave out at the start (default a fifth)", "T", at_least_0),
    "steps": Option(
        "values of T/tau; the paper's by default", "N", None, split_words, MANY, key=None
    ),
    "spread": Option("the deviation of X0 (default 10)", "SIGMA", at_least_0, key=None),
}

MORE_RUN_FLAGS = {
    "with_deterministic": Option(
        "add the vorticity of the flow without noise (default for shear-layer)", parsing=_ON_OR_OFF
    ),
    "trajectory_every": Option("the time between frames", "T", key=None),
    "trajectory_variables": Option("default: u v", "NAME", None, split_words, MANY, key=None),
    "trajectory_dtype": Option("float64 (default) or float32", "TYPE", key=None),
    "trajectory_modes": Option(
        "a coarser grid: N, or NX NY", "N", None, grid_size, IN_PARTS, key=None
    ),
    "animate": Option("make a movie of the trajectory", "FILE.gif", key=None),
}
"""The flags of `savns run` that are not arguments of `simulate`."""

OUTPUT_OPTIONS = {
    "output": Option("save the whole result as NetCDF", "FILE.nc", key="path"),
    "csv": Option("save the table as CSV", "FILE.csv", key=None),
    "latex": Option("save the table as LaTeX", "FILE.tex", key=None),
    "plot": Option("draw the figure", "FILE.png", parsing={"nargs": "?", "const": True}, key=None),
    "force": Option("replace files that exist", key=None),
    "json": Option("print the summary as JSON", key=None),
    "quiet": Option("show no progress", key=None),
}
"""The output flags, which every study has."""


def checked_option(name: str, value: object, optional: bool = False) -> Any:
    """An argument of a study, as its option's check returns it. An `optional` one may be None."""
    value = value if name in _LABELLED else unlabelled(value)
    check = RUN_OPTIONS[name].check
    return check(name, value) if check and not (optional and value is None) else value
