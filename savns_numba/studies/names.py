"""The names in a result, and the checks that a user's own do not clash with them."""

import copy
import inspect
import json
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..accuracy.health import HEALTH_VARIABLES
from ..errors import InputError
from ..inputs.scalar import UNNAMED, by_name
from ..kernels.jit.compiling import Array
from ..options.types import Diagnostics
from ..problem.definition import Problem
from ..results.dataset import INPUT_DIMENSIONS
from ..results.tables import GAINS
from ..solver.diagnostics import ArrayDiagnostic, tried
from ..solver.experiment import series_of
from ..solver.sample_fields import SampleFields
from ..solver.scheme_history import HISTORY_ROWS
from ..solver.solver import FIELDS

SPECTRA = {
    "spectrum": "energy per unit wavenumber",
    "energy_flux": "flux of energy to higher wavenumbers",
    "enstrophy_flux": "flux of enstrophy to higher wavenumbers",
}
BLOCK_NAMES = "block", "block_start", "block_length"  # Only `average` takes these.
SOBOL_NAMES = "replicate", "replicates", "sampling", *GAINS  # Only Sobol' sampling takes these.
_OF_FIELDS = "", "_mean", "_std", "_average", "_probe", "_profile_mean", "_profile_std"
_AXES = "sample time snapshot x y probe probe_x probe_y wall wavenumber component start"
_VARIABLES = "weight vorticity_deterministic scalar_variance scalar_flux"
_ATTRIBUTES = (
    "converged failed kind format g format_version savns_numba_version Conventions "
    "steps_per_second last_snapshot own_increments average_start average_end"
)
_OF_OTHER_RESULTS = "path tau modes bound member stream_function noise_u noise_v"


def _reserved_names(problem: Problem) -> set[str]:
    """The names of a result's variables and dimensions, before any of the user's."""
    taken = {*_AXES.split(), *_VARIABLES.split(), *HEALTH_VARIABLES, *HISTORY_ROWS}
    taken |= {
        name + suffix for name in (*FIELDS, *by_name(problem.scalar)) for suffix in _OF_FIELDS
    }
    taken |= {name + suffix for name in SPECTRA for suffix in ("_mean", "_std")}
    taken |= {
        axis for axes in (*HISTORY_ROWS.values(), *INPUT_DIMENSIONS.values()) for axis in axes
    }
    taken |= {f"input_{name}" for name in INPUT_DIMENSIONS}
    return taken | {
        one.name + end for one in series_of(problem, np.zeros((0, 2))) for end in ("", "_se")
    }


def check_parameter_names(problem: Problem, more: Iterable[str]) -> None:
    """Refuse a scalar or a parameter whose name a result uses, or a parameter among `more`."""
    if named := by_name(problem.scalar).keys() - {UNNAMED}:
        plain = copy.copy(problem)
        vars(plain).update(scalar=None, force=None, noise=None, closure=None)
        taken = _reserved_names(plain) | {*_OF_OTHER_RESULTS.split(), *SPECTRA, *dir(SampleFields)}
        ends = (
            *_OF_FIELDS[1:],
            "_variance",
            "_flux",
            "_sample",
            "_dissipation",
            "_mean_se",
            "_std_se",
        )
        taken |= {name + end for name in named for end in ends}
        for name in named:
            if name in (*taken, "particle", "particles", "noise") or name.startswith("particle_"):
                raise InputError(f"scalar: results already use the name {name}; choose another")
    if problem.parameters:
        taken = _reserved_names(problem) | {*_OF_OTHER_RESULTS.split(), *more}
        for name in problem.parameters:
            if name in taken or name.startswith(("e_u", "e_p", "order_", "weak_", "input_")):
                raise InputError(f"parameters: results already use the name {name}; choose another")


def checked_diagnostics(
    diagnostics: Diagnostics | None,
    problem: Problem,
    study: Callable[..., object],
    more: Iterable[str] = (),
) -> tuple[dict[str, Any] | None, str | None]:
    """The diagnostics for a run, and as JSON. Refuses one that fails, or has a reserved name.

    The names of the study's arguments are reserved too, since they may be attributes of its result.
    """
    if diagnostics is None:
        return None, None
    taken = _reserved_names(problem) | {*inspect.signature(study).parameters, *_ATTRIBUTES.split()}
    taken -= {"paths", "sampling"}  # Releases left them free, and no plain result holds them.
    taken |= {*more, *(f"{name}_se" for name in diagnostics)}
    for name in taken.intersection(diagnostics):
        raise InputError(f"diagnostic {name}: results already use this name; choose another")
    checked, data = tried(diagnostics, problem)
    diagnostic_coordinates(checked, problem, {*taken, *diagnostics, *(problem.parameters or ())})
    return checked, json.dumps(data)


def diagnostic_coordinates(
    diagnostics: Mapping[str, Any] | None, problem: Problem, taken: Collection[str] = ()
) -> dict[str, Array]:
    """The coordinates of the arrays that diagnostics return. Refuses axes that do not fit together.

    An array may lie along the grid's x and y, but along no other axis whose name is `taken`.
    """
    labels = {"x": problem.domain.x, "y": problem.domain.y}
    sizes = {axis: len(points) for axis, points in labels.items()}
    for name, one in (diagnostics or {}).items():
        for axis, size in one.sizes.items() if isinstance(one, ArrayDiagnostic) else ():
            fits = sizes.setdefault(axis, size) == size and (
                axis in ("x", "y") or axis not in taken
            )
            if axis in one.labels:
                fits &= np.array_equal(labels.setdefault(axis, one.labels[axis]), one.labels[axis])
            if not fits:
                raise InputError(
                    f"diagnostic {name}: the result has another {axis}; rename that dimension"
                )
    return labels
