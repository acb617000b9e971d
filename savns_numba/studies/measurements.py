"""What `simulate` measures of its samples, and the variables of its result."""

import inspect
import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..accuracy.health import HEALTH_VARIABLES, health_variables
from ..errors import InputError
from ..execution.tally import MOST_NODES, RunningStatistics
from ..inputs.domains import Channel, Periodic
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.spaces.operators import convection
from ..kernels.spaces.spectra import energy_spectrum, spectral_fluxes, spectrum_along_x
from ..kernels.spaces.tables import unpadded
from ..options.types import Diagnostics, Variables
from ..physics.series import column_places, values_of_series
from ..problem.definition import Problem
from ..results.dataset import INPUT_DIMENSIONS
from ..solver.averages import COVARIANCES, average_rows, block_steps
from ..solver.diagnostics import ArrayDiagnostic, tried
from ..solver.experiment import Experiment, Measured, Outcome, series_of
from ..solver.scheme_history import HISTORY_ROWS
from ..solver.solver import FIELDS, Solver, field_names

_SPECTRA = {
    "spectrum": "energy per unit wavenumber",
    "energy_flux": "flux of energy to higher wavenumbers",
    "enstrophy_flux": "flux of enstrophy to higher wavenumbers",
}
_OF_THE_SCALAR = {
    "scalar_spectrum": "half of the scalar's square per unit wavenumber",
    "scalar_dissipation": "diffusivity times the mean of the scalar's squared gradient",
}
_OF_FIELDS = "", "_mean", "_std", "_average", "_probe", "_profile_mean", "_profile_std"
_AXES = "sample time snapshot x y probe probe_x probe_y wall wavenumber component start block"
_VARIABLES = "weight block_length vorticity_deterministic scalar_variance scalar_flux"
_ATTRIBUTES = (
    "converged failed kind format g format_version savns_numba_version Conventions "
    "steps_per_second last_snapshot own_increments average_start average_end"
)
_OF_OTHER_RESULTS = "path tau modes bound member stream_function noise_u noise_v"


def _reserved_names(problem: Problem) -> set[str]:
    """The names of a result's variables and dimensions, before any of the user's."""
    taken = {*_AXES.split(), *_VARIABLES.split(), *HEALTH_VARIABLES, *HISTORY_ROWS}
    taken |= {name + suffix for name in FIELDS for suffix in _OF_FIELDS}
    taken |= {name + suffix for name in _SPECTRA for suffix in ("_mean", "_std")}
    taken |= {
        axis for axes in (*HISTORY_ROWS.values(), *INPUT_DIMENSIONS.values()) for axis in axes
    }
    taken |= {f"input_{name}" for name in INPUT_DIMENSIONS}
    return taken | {
        one.name + end for one in series_of(problem, np.zeros((0, 2))) for end in ("", "_se")
    }


def check_parameter_names(problem: Problem, more: Iterable[str]) -> None:
    """Refuse a parameter whose name a result already uses, or that is one of `more`."""
    if problem.parameters:
        taken = _reserved_names(problem) | {*_OF_OTHER_RESULTS.split(), *more}
        for name in problem.parameters:
            if name in taken or name.startswith(("e_u", "e_p", "order_", "weak_", "input_")):
                raise InputError(f"parameters: results already use the name {name}; choose another")


def checked_diagnostics(
    diagnostics: Diagnostics | None, problem: Problem, study: Callable[..., object]
) -> tuple[dict[str, Any] | None, str | None]:
    """The diagnostics for a run, and as JSON. Refuses one that fails, or has a reserved name.

    The names of the study's arguments are reserved too, since they may be attributes of its result.
    """
    if diagnostics is None:
        return None, None
    taken = _reserved_names(problem) | {*inspect.signature(study).parameters, *_ATTRIBUTES.split()}
    taken |= {f"{name}_se" for name in diagnostics}
    taken.discard("paths")  # Releases left it free, and no result holds it.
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


@dataclass(frozen=True)
class Measurements:
    """The series, the statistics at the snapshots, and each sample's own fields if asked."""

    snapshots: tuple[int, ...]
    columns: tuple[str, ...]
    keep_fields: bool
    shell_spacing: float | None
    fluxes: bool

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        (solver,), ((run, batch, stops),) = solvers, outcomes
        at = dict(zip(run.stops, stops, strict=True))
        rows = {name: batch.series[..., i] for name, i in column_places(self.columns).items()}
        if self.keep_fields:
            rows |= {"fields": solver.fields(stops[-1], run.tau)} | solver.history_keeper.rows(
                batch
            )
        if run.averaged[1]:
            rows["averages"] = _averages(
                solver, outcomes[0], at[run.averaged[1]] - at[run.averaged[0]]
            )
        if run.averages:  # A sample that has failed by the end of the window gets NaN.
            gaps = 0 * at[run.averaged[1]][:, 0, 0, 0, 0]
            found = average_rows(solver, run.averages, batch)
            rows |= {name: (row.T + gaps).T for name, row in found.items()}
        times = {n: (run.origin + n) * run.tau for n in self.snapshots}
        snapshots = [self._snapshot(solver, at[n], run.tau, time) for n, time in times.items()]
        return rows, {
            name: np.stack([snapshot[name] for snapshot in snapshots], axis=1)
            for name in snapshots[0]
        }

    def _snapshot(self, solver: Solver, states: Array, tau: float, time: float) -> dict[str, Array]:
        ops, domain, u = solver.ops, solver.problem.domain, field_views(Flow, states).u
        snapshot = {"snapshots": solver.fields(states, tau, _reduced(solver.problem))}
        if isinstance(domain, Channel):
            snapshot["spectrum"] = spectrum_along_x(domain, unpadded(u, ops.positions))
            snapshot["profiles"] = snapshot["snapshots"].mean(axis=2)
        if self.shell_spacing and isinstance(domain, Periodic):
            modes = unpadded(u, ops.positions)
            snapshot["spectrum"] = energy_spectrum(domain, self.shell_spacing, modes)
            if self.fluxes:
                advecting, c = solver.functions.get("advecting"), []
                for i, one in enumerate(u):
                    if advecting and (i == 0 or advecting.reads_parameters):
                        own = solver.parameters_at_nodes(i)
                        ops.work.advecting[:] = ops.compiled_values(
                            advecting.address, time, 0.0, own
                        )
                    c.append(ops.apply(convection, one, ops.zeros(2), bool(advecting), False))
                taken = unpadded(np.array(c), ops.positions)
                fluxes = spectral_fluxes(domain, self.shell_spacing, modes, taken)
                snapshot["energy_flux"], snapshot["enstrophy_flux"] = fluxes[:, 0], fluxes[:, 1]
        return snapshot

    def result_bytes(self, experiment: Experiment, samples: int) -> int:
        """Roughly the size of the result."""
        (run,), size = experiment.runs, math.prod(experiment.problem.domain.modes)
        fields = self.keep_fields * (experiment.state_fields + 2) + len(FIELDS) * (
            run.averaged[1] > 0
        )
        fields += sum(
            rows.ndim > 1
            for rows in experiment.sampling.parameters(experiment.problem, range(1)).values()
        )
        sums = math.prod(run.averages.sums_shape) if run.averages else 0
        fields += len(COVARIANCES) * bool(run.averages)
        row = (
            sums
            + len(run.records) * len(experiment.columns)
            + len(HEALTH_VARIABLES)
            + fields * size
        )
        return 8 * (
            samples * row
            + 2 * min(samples, MOST_NODES + 1) * len(self.snapshots) * len(FIELDS) * size
        )

    def variables(
        self, tally: RunningStatistics, experiment: Experiment, times: Array
    ) -> Variables:
        """The variables of the result."""
        rows, problem, variables = tally.rows(), experiment.problem, Variables()
        series_variables = Variables()
        unknown = np.nan * rows["energy"]  # An earlier release's checkpoint lacks some series.
        for series in experiment.series:
            along, values = values_of_series(series, rows, unknown)
            values = np.gradient(values, times, axis=1) if series.summed else values
            series_variables[series.name] = ("sample", "time", *along), values, series.meaning

        def add(pattern: str, dims: tuple[str, ...], stack: Array, meaning: str) -> None:
            names = field_names(problem) if pattern == "{}" else _reduced(problem)
            for i, name in enumerate(names):
                variables[pattern.format(name)] = dims, stack[:, i], meaning + FIELDS[name]

        paths, count = experiment.sampling.paths, len(rows["failed_at"])
        differ = problem.is_random and count > 1
        has_errors = differ and (paths is None or len(set(paths)) == count)
        for key, moments in tally.moments.items():
            found = moments.result()
            found = found if problem.is_random else found._replace(std=0 * np.abs(found.mean))
            for kind, values in list(found._asdict().items())[: 4 if has_errors else 2]:
                words = kind if "_" not in kind else f"standard error of the {kind[:-3]}"
                if key in _SPECTRA:
                    meaning = f"{words} of the {_SPECTRA[key]}"
                    variables[f"{key}_{kind}"] = ("snapshot", "wavenumber"), values, meaning
                elif key == "profiles":
                    meaning = f"{words} of the mean along x of "
                    add("{}_profile_" + kind, ("snapshot", "y"), values, meaning)
                else:
                    add("{}_" + kind, ("snapshot", "x", "y"), values, f"{words} of ")
        for i, name in enumerate(_reduced(problem) if differ and tally.first else ()):
            if name in ("vorticity", "scalar"):
                values, meaning = tally.first["snapshots"][:, i], f"{FIELDS[name]} of one sample"
                variables[f"{name}_sample"] = ("snapshot", "x", "y"), values, meaning
        if "fields" in rows:
            add("{}", ("sample", "x", "y"), rows["fields"], "")
        if "averages" in rows:
            add("{}_average", ("sample", "x", "y"), rows["averages"], "time average of ")
        if averages := experiment.runs[0].averages:
            variables |= _average_variables(rows, block_steps(averages))
        for name, dims in HISTORY_ROWS.items():
            if name in rows and not np.isnan(rows[name][np.isnan(rows["failed_at"])]).any():
                variables[name] = ("sample", *dims), rows[name], "for a run that goes on from here"
        variables["weight"] = ("x", "y"), problem.domain.weights, "quadrature weight"
        # A diagnostic keeps a name that an earlier release left free, such as "u_mean_se".
        return series_variables | variables | series_variables | health_variables(rows)


def _reduced(problem: Problem) -> list[str]:
    """The names of the fields whose means and deviations over the samples are kept."""
    return field_names(problem, without="p_integral")


def _average_variables(rows: dict[str, Array], lengths: Array) -> Variables:
    """The variables of the `average_rows`. An earlier release's checkpoint lacks those."""
    variables: Variables = {}
    if np.isnan(
        rows.get("covariance_u_u", rows["energy"] * np.nan)[np.isnan(rows["failed_at"])]
    ).any():
        return variables
    for pair in (pair for pair in COVARIANCES if f"covariance_{pair}" in rows):
        meaning = f"covariance over time of {pair.replace('_', ' and ')}"
        variables[f"covariance_{pair}"] = ("sample", "x", "y"), rows[f"covariance_{pair}"], meaning
    for name, meaning in (_SPECTRA | _OF_THE_SCALAR).items():
        if (blocks := rows.get(f"{name}_blocks")) is not None:
            dims = ("wavenumber",) * (blocks.ndim - 2)
            mean = np.average(blocks, axis=1, weights=lengths)
            variables[f"{name}_average"] = ("sample", *dims), mean, f"time average of the {meaning}"
            variables[f"{name}_blocks"] = (
                ("sample", "block", *dims),
                blocks,
                f"{meaning}, by block of time",
            )
    return variables


def _averages(solver: Solver, outcome: Outcome, change: Array) -> Array:
    """Each sample's fields averaged over the window, in which its state changed by `change`."""
    run, states = outcome.run, np.zeros_like(change)
    mean, duration = field_views(Flow, states), run.tau * (run.averaged[1] - run.averaged[0])
    primary = solver.layout.primary  # The change is NaN in a sample that has failed.
    states[:, primary] = outcome.batch.integrals / duration + 0 * change[:, primary]
    mean.p[:] = field_views(Flow, change).p_integral / duration
    return solver.fields(states, run.tau, _reduced(solver.problem))
