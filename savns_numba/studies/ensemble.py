"""An ensemble that stays in memory, for its user to advance, change and resample."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..accuracy.health import health_findings, health_variables
from ..accuracy.outcomes import current_health
from ..accuracy.trigger import HealthTrigger
from ..compat import unpickled_experiment
from ..errors import InputError, InputWarning, about, report, warn
from ..execution.progress import Progress, Unfinished
from ..expressions.arguments import flag, is_sequence, whole
from ..files.packing import packed, unpacked
from ..inputs.domains import Periodic
from ..inputs.particles import checked_points, within
from ..inputs.scalar import UNNAMED
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Auxiliary, Flow
from ..kernels.formulas.functions import state_of
from ..kernels.jit.cache import dumps_by_value
from ..kernels.jit.compiling import Array, Indices
from ..kernels.random.source import areas_of, increments_of
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.stream_function import flows_of_psi, flows_of_vorticity
from ..kernels.time_loop import Batch
from ..options.runs import checked_option, checked_paths
from ..options.times import MOST_STEPS, Clock, whole_steps
from ..options.types import Diagnostics, Fields, Increments, Variables
from ..physics.particles import MEANINGS
from ..physics.series import column_places, values_of_series
from ..problem.definition import Problem, tabulated_names, with_values
from ..problem.descriptions import describe
from ..problem.motions import area_levels_of, checked_given_paths, motion_places
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import Values
from ..results.dataset import new_result
from ..solver.experiment import (
    Experiment,
    Outcome,
    checked_probes,
    series_of,
    unmeasured,
)
from ..solver.members import Members
from ..solver.memory import check_free, check_new_solvers, check_room
from ..solver.restart import one_path_each
from ..solver.runs import Run
from ..solver.settings import Execution, Method, Output, Samples
from ..solver.simulation import Simulation
from ..solver.solver import Solver, field_names, meaning_of
from ..solver.teams import Teams
from ..system.limits import available_cores
from .names import checked_diagnostics, diagnostic_coordinates
from .set_state import (
    LARGE_CHANGE,
    WriteThrough,
    changed,
    changed_members,
    follow_solvers,
    forget_equation,
    given_fields,
    given_parameters,
    given_velocities,
    held_to_walls,
    lost_shares,
    norms,
    scalar_change,
    set_scalar,
    set_velocity,
    with_the_lid,
)
from .study import Study

if TYPE_CHECKING:
    import xarray as xr

_CHECKED_STEPS = 100


def _steps_to_check(problem: Problem, run: Run) -> int:
    """For how many steps the inputs of a run without an end are checked.

    They stay within the times of any parameter that is a time series.
    """
    steps = _CHECKED_STEPS
    for frames in frames_of(problem.parameters).values():
        steps = min(steps, math.floor(frames.times[-1] / run.tau) - run.origin)
    return max(steps, 1)


class Ensemble:
    """Samples of a problem that you advance yourself, reading and setting their state in between.

    The samples are called members. They give the same bits as `simulate`, however you cut up the
    time. An ensemble can be pickled and copied. Its arguments are those of `simulate`.

    Example:
        >>> members = sv.Ensemble(sv.preset("vortex"), tau="1/3200", samples=4)
        >>> members.advance(0.01)
        >>> members.velocity = 0.9 * members.velocity
        >>> members.velocity.shape
        (4, 2, 40, 40)
    """

    def __init__(
        self,
        problem: Problem,
        *,
        tau: float | str,
        samples: int | None = None,
        seed: int | None = None,
        scheme: str = "tav",
        reversion: float | str = "auto",
        dtype: DTypeLike = "float64",
        cfl: float | None = None,
        t_start: float | str | None = None,
        threads: int | None = None,
        first_sample: int | None = None,
        paths: ArrayLike | None = None,
        diagnostics: Diagnostics | None = None,
    ) -> None:
        output = Output.checked(diagnostics=diagnostics)
        execution = Execution.checked(threads=threads)
        study = Study(
            "trajectory",
            problem,
            Method.checked(scheme=scheme, reversion=reversion, dtype=dtype, cfl=cfl),
            Samples.checked(samples=samples, seed=seed, first_sample=first_sample, paths=paths),
            execution,
            output,
        )
        count, step = study.sample_count(1), checked_option("tau", tau)
        origin = whole_steps("t_start", 0 if t_start is None else t_start, step)
        clock = Clock(step, origin, MOST_STEPS - origin, MOST_STEPS * step)  # It has no end.
        sampling = study.sampling_on(clock, t_start is not None, count)
        checked, _ = checked_diagnostics(output.diagnostics, study.problem, Ensemble.__init__)
        series = series_of(study.problem, np.zeros((0, 2)), checked)
        run = Run(step, (clock.steps,), (), checked=True, origin=origin)
        run = run._replace(integrates_pressure=bool(series[-1].function))
        experiment = Experiment(
            study.problem,
            study.method,
            sampling,
            (run,),
            unmeasured,
            diagnostics=checked,
        )
        self._threads, self._warned = execution.threads, set[tuple[type, str]]()
        first_steps = run._replace(stops=(_steps_to_check(study.problem, run),))
        self._set_simulation(experiment, study.members_in_memory(experiment, count, first_steps))
        self._simulation.complete_state()

    def _set_simulation(
        self, experiment: Experiment, members: Members, batch: Batch | None = None, step: int = 0
    ) -> None:
        """Hold these members, at their start or at the step of a batch."""
        teams = Teams(self._threads or available_cores())
        self._simulation = Simulation(
            experiment, experiment.runs[0], members, teams, batch, step, defers_finish=True
        )
        self._checked_step, self._compiled_data = step, self._function_data()
        self._trigger = HealthTrigger(self._simulation)

    def _recompile(self, experiment: Experiment, batch: Batch, step: int) -> None:
        """Hold a batch, with the user's functions compiled as they are now."""
        solver = Solver(experiment.problem, experiment.method)
        members = Members.of_all(solver, experiment.sampling, len(batch.fields))
        self._set_simulation(experiment, members, batch, step)

    @property
    def _problem(self) -> Problem:
        return self._simulation.experiment.problem

    def _function_data(self) -> list[object]:
        """The present values of the data that the user's functions read and compiling freezes."""
        problem, compiled = self._problem, self._simulation.solver.functions
        return [
            state_of(function, problem.domain)
            for term in self._simulation.solver.terms
            for name, function in term.functions.items()
            if callable(function) and (name not in compiled or compiled[name].repeatable)
        ]

    def __setattr__(self, name: str, value: object) -> None:
        settable = isinstance(getattr(Ensemble, name, None), property) or name.startswith("_")
        if type(self) is Ensemble and not settable:
            raise AttributeError(
                f"an Ensemble has no {name} to set; set velocity or scalar, stream_function or "
                "vorticity, particles, parameters or paths"
            )
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(self._simulation.batch.fields)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self)} members at t = {self.time:g}>"

    def __getstate__(self) -> dict[str, object]:
        simulation = self._simulation
        simulation.complete_state()
        unfinished = Unfinished(
            len(self), [Outcome(simulation.run, simulation.batch, [])], simulation.step
        )
        progress = packed(simulation.experiment, Progress(unfinished=unfinished))
        experiment = dumps_by_value(simulation.experiment)
        return {"experiment": experiment, "threads": self._threads, "progress": progress}

    def __setstate__(self, state: dict[str, Any]) -> None:
        experiment = unpickled_experiment(state["experiment"])
        unfinished = unpacked(experiment, *state["progress"]).unfinished
        assert unfinished is not None
        self._threads, self._warned = state["threads"] and int(float(state["threads"])), set()
        check_room(experiment, self._threads or available_cores(), unfinished.count)
        self._recompile(experiment, unfinished.outcomes[0].batch, unfinished.step)

    @property
    def time(self) -> float:
        """The time that all members are at."""
        simulation = self._simulation
        return float(f"{(simulation.run.origin + simulation.step) * simulation.run.tau:.14g}")

    @property
    def paths(self) -> Indices:
        """A copy of the number of each member's Brownian path. Assign to it to change them."""
        return self._simulation.experiment.sampling.path_numbers(range(len(self)))

    @paths.setter
    def paths(self, numbers: ArrayLike) -> None:
        simulation = self._simulation
        paths = one_path_each(checked_paths("paths", numbers), len(self))
        sampling = dataclasses.replace(simulation.experiment.sampling, paths=paths)
        simulation.experiment = dataclasses.replace(simulation.experiment, sampling=sampling)
        simulation.bind()

    @property
    def parameters(self) -> dict[str, Array]:
        """A copy of each parameter, as [sample] or [sample, x, y].

        Assign to one by its name, or assign a dictionary to change all that it names. Values may
        have any form that `Problem` takes.
        """
        values = self._simulation.members.values.items()
        copies = {name: np.resize(rows, (len(self), *rows.shape[1:])) for name, rows in values}
        return WriteThrough(copies, functools.partial(setattr, self, "parameters"))

    @parameters.setter
    def parameters(self, given: Mapping[str, ArrayLike] | xr.Dataset) -> None:
        simulation = self._simulation
        if new := given_parameters(given, simulation.experiment, simulation.members):
            simulation.complete_state()  # Find the pressure while the old values still hold.
            values = simulation.members.values | new
            if new.keys() & tabulated_names(simulation.solver.parameter_uses, values):
                check_new_solvers(self._with_values(values), len(self))
            jumped = changed_members(simulation.members.values, new, len(self))
            constants = copy.copy(simulation.members.closure_constants)
            members = simulation.members.with_values(new)
            forget_equation(members, simulation.batch, jumped)
            follow_solvers(simulation.members, members, simulation.batch, constants)
            self._set_members(members)

    def _with_values(self, values: Values) -> Experiment:
        problem = with_values(self._problem, values, self._simulation.members.numbers.start)
        return dataclasses.replace(self._simulation.experiment, problem=problem)

    def _set_members(self, members: Members) -> None:
        simulation = self._simulation
        is_new, simulation.members = members is not simulation.members, members
        simulation.experiment = self._with_values(members.values)
        if is_new:
            simulation.bind()

    def _check_health(self) -> dict[str, Array]:
        """Warn as `simulate` does, but of each finding once. Return the measures of health."""
        simulation = self._simulation
        simulation.complete_state()
        rows = current_health(simulation, self._checked_step)
        for finding in health_findings(simulation.experiment, rows):
            if finding.key not in self._warned:
                self._warned.add(finding.key)
                report([finding])
        self._checked_step = simulation.step
        return rows

    @overload
    def increments(self, duration: float | str, areas: Literal[False] = False) -> Array: ...

    @overload
    def increments(
        self, duration: float | str, areas: Literal[True]
    ) -> tuple[Array, Array, int]: ...

    def increments(
        self, duration: float | str, areas: bool = False
    ) -> Array | tuple[Array, Array, int]:
        """The increments δβ that the next `advance` would take, shaped as for `simulate`.

        Args:
            duration: The time to look ahead, which is a multiple of tau.
            areas: Whether to return the tuple (increments, Lévy areas, their levels). Given back as
                `increments`, that repeats the path exactly under any scheme.
        """
        simulation = self._simulation
        run, places, solver = simulation.run, motion_places(self._problem), simulation.solver
        first, count = run.origin + simulation.step, whole_steps("the duration", duration, run.tau)
        needed = 24 * (1 + flag("areas", areas)) * len(self) * count * places.size
        check_free("those increments need", needed, "take a shorter time")
        seed, steps = simulation.experiment.sampling.seed, range(first, first + count)

        def drawn(of: Callable[..., Array], *levels: int) -> Array:
            each = [of(seed, n, run.tau, steps, solver.motions, *levels) for n in self.paths]
            return np.array(each)[..., places]

        if not areas:
            return drawn(increments_of)
        levels = area_levels_of(self._problem)
        return drawn(increments_of), drawn(areas_of, levels), levels

    def advance(self, duration: float | str, increments: Increments | None = None) -> None:
        """Advance every member. Ctrl-C leaves them all at one time.

        If data that a function of the problem reads have changed, it is first compiled again.

        Args:
            duration: The time to advance by, which is a multiple of tau.
            increments: Your own δβ for this time alone, shaped as for `simulate`. The paths go on
                unchanged afterwards.
        """
        goal = self._simulation.step + whole_steps(
            "the duration", duration, self._simulation.run.tau
        )
        given = None
        if increments is not None:
            problem, method = self._problem, self._simulation.experiment.method
            method.for_problem(problem, *Samples(increments=increments).features())
            given = checked_given_paths(
                increments, problem, len(self), goal - self._simulation.step
            )
        if self._function_data() != self._compiled_data:
            self._recompile(
                self._simulation.experiment, self._simulation.batch, self._simulation.step
            )
        before = self._trigger.signature()
        if goal > self._simulation.run.stops[-1]:
            raise InputError(f"that is past the limit of {MOST_STEPS:.0e} steps; raise tau")
        self._simulation.advance_to(goal, given)
        if self._trigger.signature() != before:
            self._check_health()

    @property
    def velocity(self) -> Array:
        """A copy of the members' velocities on the grid, as [sample, component, x, y].

        Assign an array to set them. They are made free of divergence and fitted to the walls, with
        a warning if that changes a member by over 1%. A member that you leave as it was keeps its
        bits. One that you change by less than a quarter of its norm keeps its pressure, and "bdf2"
        keeps its order. After a larger change the scheme starts afresh.
        """
        return self._on_grid("u", "v")

    @velocity.setter
    def velocity(self, values: Fields) -> None:
        simulation = self._simulation
        domain, ops = self._problem.domain, simulation.solver.ops
        given, before = given_velocities(values, self._problem, len(self))
        simulation.complete_state(finishes=False)  # As a read would, which so changes nothing.
        rows = np.arange(len(self))
        present = norms(field_views(Flow, simulation.batch.fields).u)
        if np.isclose(np.sqrt(before), present, 1e-9, 0).any():  # Some may be as they were.
            if not len(rows := changed(given, self.velocity)):
                return
            given, before = given[rows], before[rows]
        if not isinstance(domain, Periodic):
            now = np.nan_to_num(self.velocity[rows])
            given = np.array(
                [held_to_walls(domain, *pair) for pair in zip(given, now, strict=True)]
            )
        u = ops.coefficients(given)
        ops.project(u)
        # Both projections are orthogonal, so the norms tell the change.
        kept = norms(u) ** 2 / np.maximum(before, np.finfo(float).tiny)
        change = np.sqrt(np.maximum(1 - kept, 0)) * (before > 0)
        set_velocity(simulation.members, simulation.batch, rows, u)
        if change.max() > LARGE_CHANGE:
            warn(
                InputWarning,
                "the velocity was projected to be free of divergence, resolved and true to the "
                f"walls; that changed member {rows[change.argmax()]} by {100 * change.max():.3g}% "
                "in the L2 norm",
            )

    def _on_grid(self, *names: str) -> Array:
        """The named fields as [sample, name, x, y], with NaN for members that have failed."""
        simulation = self._simulation
        if simulation.solver.scheme.vorticity_form:  # It may project a velocity that was set.
            simulation.complete_state(finishes=False)
        values = simulation.members.fields(simulation.batch.fields, simulation.run.tau, names)
        values[simulation.failed] = np.nan
        return values

    def _set_velocity_from(
        self, name: str, values: Fields, flows: Callable[[FieldOps, Array], Array]
    ) -> None:
        """Set ψ or ω by adding the velocity of its change, which keeps any uniform flow."""
        simulation = self._simulation
        ops, now = simulation.solver.ops, self._on_grid(name)[:, 0]
        given = given_fields(name, values, self._problem, len(self))
        rows, u = changed(given, now), np.nan_to_num(self.velocity)
        if not len(rows):
            return
        with about(name):
            lost = lost_shares(ops, given[rows], name == "vorticity")
        new = u[rows] + flows(ops, given[rows] - np.nan_to_num(now[rows]))
        rounding = (
            100 * np.finfo(simulation.batch.fields.dtype).eps * np.abs(u[rows]).max((1, 2, 3))
        )
        new[np.abs(new).max((1, 2, 3)) <= rounding] = 0
        u[rows] = with_the_lid(simulation.members, rows, new) if name == "vorticity" else new
        self.velocity = u
        if lost.max() > LARGE_CHANGE:
            warn(
                InputWarning,
                f"{name}: the domain cannot hold {100 * lost.max():.3g}% of that of member "
                f"{rows[lost.argmax()]} in the L2 norm, such as waves too short for the grid",
            )

    @property
    def stream_function(self) -> Array:
        """A copy of ψ, with u = (∂ψ/∂y, -∂ψ/∂x), as [sample, x, y]. Assign to it as to `velocity`.

        It is 0 on a box's walls and on a channel's bottom. In a periodic domain it is periodic, so
        it lacks any uniform flow, which an assignment leaves as it is.
        """
        return self._on_grid("stream_function")[:, 0]

    @stream_function.setter
    def stream_function(self, values: Fields) -> None:
        self._set_velocity_from("stream_function", values, flows_of_psi)

    @property
    def vorticity(self) -> Array:
        """A copy of the members' vorticities, as [sample, x, y]. Assign to it as to `velocity`.

        A uniform flow stays as it is, unless a no-slip wall fixes it.
        """
        return self._on_grid("vorticity")[:, 0]

    @vorticity.setter
    def vorticity(self, values: Fields) -> None:
        self._set_velocity_from("vorticity", values, flows_of_vorticity)

    def probe(self, points: ArrayLike) -> Array:
        """The velocity at some points, as [sample, component, point].

        Args:
            points: A list of pairs (x, y).
        """
        problem = self._problem
        at = checked_probes(points, problem)
        along_x, along_y = (problem.domain.interpolation(axis, at[:, axis]) for axis in (0, 1))
        return np.einsum("icpy,py->icp", along_x @ self.velocity, along_y)

    @property
    def scalar(self) -> Any:
        """A copy of the members' scalars, as [sample, x, y]. Assign to it as to `velocity`.

        Named scalars come in a dictionary. Assign to one by its name, or assign a dictionary.
        """
        copies = {name: self._on_grid(name)[:, 0] for name in self._scalar_names()}
        if UNNAMED in copies:
            return copies[UNNAMED]
        return WriteThrough(copies, functools.partial(setattr, self, "scalar"))

    @scalar.setter
    def scalar(self, values: Fields | Mapping[str, Fields]) -> None:
        if (names := self._scalar_names()) == [UNNAMED]:
            values = {UNNAMED: cast("Fields", values)}
        if not isinstance(values, Mapping) or values.keys() - names:
            raise InputError(f"scalar: give a dictionary with any of {', '.join(names)}")
        given = {
            n: given_fields("scalar", one, self._problem, len(self)) for n, one in values.items()
        }
        for name, fields in given.items():
            self._set_scalar(str(name), fields)

    def _set_scalar(self, name: str, given: Array) -> None:
        simulation, domain = self._simulation, self._problem.domain
        simulation.complete_state(finishes=False)
        if not len(rows := changed(given, self._on_grid(name)[:, 0])):
            return
        set_scalar(simulation.members, simulation.batch, name, rows, given[rows])
        taken = self._on_grid(name)[rows, 0]
        if share := scalar_change(domain, given[rows], taken, simulation.batch.fields.dtype):
            warn(
                InputWarning,
                "the scalar was made to fit the grid and the walls; that changed it by up to "
                f"{100 * share:.3g}% of its spread in the L2 norm",
            )

    def _scalar_names(self) -> list[str]:
        if not (names := list(self._simulation.solver.tracers)):
            raise AttributeError("the problem has no scalar; give it one with scalar=Scalar(…)")
        return names

    @property
    def particles(self) -> Array:
        """A copy of the particles' x and y, and with inertia u and v, as [sample, particle, part].

        Assign to it to move them. If you give only x and y, they keep their velocities.
        """
        if (given := self._problem.particles) is None:
            raise AttributeError("the problem has no particles; give it particles=Particles(…)")
        states = self._simulation.batch.particles[:, : len(given.parts)].transpose(0, 2, 1)
        return np.where(self._simulation.failed[:, None, None], np.nan, states)

    @particles.setter
    def particles(self, values: Fields) -> None:
        with about("particles"):
            shape = self.particles.shape
            points = within(self._problem.domain, checked_points(values))
            if points.shape[:-1] not in (shape[:2], shape[1:2]) or points.shape[-1] > shape[-1]:
                raise InputError(f"the shape is {points.shape}; give {shape} or {shape[1:]}")
        self._simulation.batch.particles[:, : points.shape[-1]] = np.swapaxes(points, -1, -2)

    def resample(self, indices: Sequence[int] | Indices) -> None:
        """Give each member the state and the parameters of another. Each keeps its Brownian path.

        Args:
            indices: For each member, the place of the member that it copies.
        """
        simulation = self._simulation
        if not is_sequence(indices) or len(indices) != len(self):
            raise InputError(f"give a list of {len(self)} indices, one for each member")
        rows = [whole("an index", i, 0, len(self) - 1) for i in np.asarray(indices).tolist()]
        for array in simulation.batch:
            array[:] = array[rows]
        if own := {name: v[rows] for name, v in simulation.members.values.items() if len(v) > 1}:
            self._set_members(simulation.members.with_values(own))

    def fields(self) -> xr.Dataset:
        """Each member's present fields, `energy`, `xi`, `eta`, diagnostics and health."""
        simulation = self._simulation
        simulation.complete_state()
        problem = self._problem
        names = field_names(self._problem, "p_integral")
        values = self._on_grid(*names)
        variables: Variables = {
            n: (("sample", "x", "y"), values[:, i], meaning_of(n)) for i, n in enumerate(names)
        }
        energy = (problem.domain.weights * values[:, :2] ** 2).sum(axis=(1, 2, 3)) / 2
        numbers = {"energy": energy} | read(Auxiliary, simulation.batch.numbers)._asdict()
        experiment = simulation.experiment
        has_potential = simulation.solver.equation.mass.potential_energy
        own = [one for one in experiment.series if one.name in (experiment.diagnostics or ())]
        if own or has_potential:
            row = simulation.present_row()
            numbers |= {"energy": row[:, 0]} if has_potential else {}
            columns = {name: row[:, i] for name, i in column_places(experiment.columns).items()}
        for series in (one for one in experiment.series if one.name in numbers):
            variables[series.name] = "sample", np.array(numbers[series.name]), series.meaning
        for series in own:
            along, found = values_of_series(series, columns, row[:, 0])
            variables[series.name] = ("sample", *along), found.copy(), series.meaning
        for k, part in enumerate(problem.particles.parts if problem.particles else ()):
            name = f"particle_{part}"
            variables[name] = ("sample", "particle"), self.particles[..., k], MEANINGS[name]
        variables["weight"] = ("x", "y"), problem.domain.weights, "quadrature weight"
        variables |= health_variables(self._check_health())
        coordinates = copy.deepcopy(
            experiment.coordinates(len(self), self.time, problem.domain)
            | diagnostic_coordinates(experiment.diagnostics, problem)
        )
        settings = {"tau": simulation.run.tau, "t_end": self.time, "samples": len(self)}
        settings = simulation.experiment.attributes() | settings
        return new_result("trajectory", describe(problem), variables, coordinates, settings)
