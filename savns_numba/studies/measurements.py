"""What `simulate` measures of its samples, and the variables of its result."""

import math
from dataclasses import dataclass

import numpy as np

from ..accuracy.health import HEALTH_VARIABLES, health_variables
from ..execution.tally import MOST_NODES, RunningStatistics, of_replicates
from ..inputs.domains import Channel, Periodic
from ..inputs.scalar import by_name
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.spaces.operators import convection
from ..kernels.spaces.spectra import energy_spectrum, spectral_fluxes, spectrum_along_x
from ..kernels.spaces.tables import unpadded
from ..options.types import Variables
from ..physics.series import column_places, values_of_series
from ..problem.definition import Problem
from ..solver.averages import average_rows, block_steps, covariances
from ..solver.experiment import Experiment, Measured, Outcome
from ..solver.scheme_history import HISTORY_ROWS
from ..solver.sobol import REPLICATES
from ..solver.solver import FIELDS, Solver, field_names, meaning_of
from .names import SPECTRA
from .sobol_design import sobol_gains

_DISSIPATION = "diffusivity times the mean of the scalar's squared gradient"
_STATISTICS = {
    "mean": "mean",
    "std": "std",
    "mean_se": "standard error of the mean",
    "std_se": "standard error of the std",
}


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
            rows["fields"] = solver.fields(stops[-1], run.tau)
            rows |= solver.history_keeper.rows(batch)
        if run.averaged[1]:
            rows["averages"] = _averages(
                solver, outcomes[0], at[run.averaged[1]] - at[run.averaged[0]]
            )
        if run.averages:  # A sample that has failed by the end of the window gets NaN.
            is_nan = np.isnan(at[run.averaged[1]][:, 0, 0, 0, 0])
            found = average_rows(solver, run.averages, batch, rows["averages"])
            rows |= {name: np.where(is_nan, np.nan, row.T).T for name, row in found.items()}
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
        fields = experiment.state_fields + 2 if self.keep_fields else 0
        if run.averaged[1]:
            fields += len(FIELDS)
        parameters = experiment.sampling.parameters(experiment.problem, range(1))
        fields += sum(rows.ndim > 1 for rows in parameters.values())
        row = len(run.records) * len(experiment.columns) + len(HEALTH_VARIABLES) + fields * size
        if run.averages:
            row += math.prod(run.averages.sums_shape) + len(covariances(experiment.problem)) * size
        groups = experiment.sampling.groups
        nodes = min(samples, (MOST_NODES + 1) * groups.number)
        node = (4 if groups.are_replicates else 2) * len(self.snapshots) * len(FIELDS) * size
        return 8 * (samples * row + nodes * node)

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
                variables[pattern.format(name)] = dims, stack[:, i], meaning + meaning_of(name)

        paths, count = experiment.sampling.paths, len(rows["failed_at"])
        differ = problem.is_random and count > 1
        has_errors = differ and (paths is None or len(set(paths)) == count)
        for key, groups in tally.by_group().items():
            is_sobol = experiment.sampling.sobol is not None
            found = (
                of_replicates([one.total() for one in groups]) if is_sobol else groups[0].result()
            )
            found = found if problem.is_random else found._replace(std=0 * np.abs(found.mean))
            kinds = ["mean", "std"]
            if has_errors:
                kinds.append("mean_se")
                # An earlier release's checkpoint lacks the fourth moments.
                if not np.isnan(groups[0].nodes[0].fourths).all():
                    kinds.append("std_se")
            for kind in kinds:
                values, words = getattr(found, kind), _STATISTICS[kind]
                if key in SPECTRA:
                    meaning = f"{words} of the {SPECTRA[key]}"
                    variables[f"{key}_{kind}"] = ("snapshot", "wavenumber"), values, meaning
                elif key == "profiles":
                    meaning = f"{words} of the mean along x of "
                    add("{}_profile_" + kind, ("snapshot", "y"), values, meaning)
                else:
                    add("{}_" + kind, ("snapshot", "x", "y"), values, f"{words} of ")
        if experiment.sampling.sobol and count >= 2 * REPLICATES:
            variables |= sobol_gains(tally, experiment)
        for i, name in enumerate(_reduced(problem) if differ and tally.first else ()):
            if name in ("vorticity", *by_name(problem.scalar)):
                values = tally.first["snapshots"][:, i]
                meaning = f"{meaning_of(name)} of one sample"
                variables[f"{name}_sample"] = ("snapshot", "x", "y"), values, meaning
        if "fields" in rows:
            add("{}", ("sample", "x", "y"), rows["fields"], "")
        if "averages" in rows:
            add("{}_average", ("sample", "x", "y"), rows["averages"], "time average of ")
        if averages := experiment.runs[0].averages:
            variables |= _average_variables(problem, rows, block_steps(averages))
        for name, dims in HISTORY_ROWS.items():
            if name in rows and not np.isnan(rows[name][np.isnan(rows["failed_at"])]).any():
                variables[name] = ("sample", *dims), rows[name], "for a run that goes on from here"
        variables["weight"] = ("x", "y"), problem.domain.weights, "quadrature weight"
        # A diagnostic keeps a name that an earlier release left free, such as "u_mean_se".
        variables = {name: one for name, one in variables.items() if name not in series_variables}
        return series_variables | variables | health_variables(rows)


def _reduced(problem: Problem) -> list[str]:
    """The names of the fields whose means and deviations over the samples are kept."""
    return field_names(problem, without="p_integral")


def _average_variables(problem: Problem, rows: dict[str, Array], lengths: Array) -> Variables:
    """The variables of the `average_rows`. An earlier release's checkpoint lacks those."""
    variables: Variables = {}
    good = np.isnan(rows["failed_at"])
    if np.isnan(rows.get("covariance_u_u", rows["energy"] * np.nan)[good]).any():
        return variables
    for pair in covariances(problem):
        meaning = f"covariance over time of {pair.replace('_', ' and ')}"
        variables[f"covariance_{pair}"] = ("sample", "x", "y"), rows[f"covariance_{pair}"], meaning
    meanings = SPECTRA | {"scalar_spectrum": "half of the scalar's square per unit wavenumber"}
    meanings |= {f"{name}_dissipation": _DISSIPATION for name in by_name(problem.scalar)}
    for name, meaning in meanings.items():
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
