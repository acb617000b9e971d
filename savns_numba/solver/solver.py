"""A problem made ready for the time loop."""

import copy
import functools
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.scalar import UNNAMED, by_name
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import NO_ROW, NO_STEP, Flow, Sample
from ..kernels.fields.workspace import Work, aligned_zeros, new_work, work_in
from ..kernels.jit.compiling import Array, Indices, Kernel
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.energy_budget import BudgetTerms, EnergyBudget, energy_budget
from ..kernels.monitors.series import SeriesRow, fill_row
from ..kernels.random.brownian import motions_numbered
from ..kernels.random.source import GivenPaths
from ..kernels.schemes.scheme import Stepping
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import change_basis, curl, pressure_laplacian
from ..kernels.spaces.stream_function import stream_functions
from ..kernels.terms.equation import Equation
from ..kernels.terms.parameters import Nodes
from ..kernels.terms.tracer import held_walls
from ..kernels.time_loop import Kernels
from ..physics.assembly import assemble
from ..physics.series import in_columns, series_of_terms
from ..physics.term import BuildContext, Series
from ..problem.definition import (
    Problem,
    equation_inputs,
    member_of,
    noises_of,
    stated_scale,
    terms_of,
    typical,
)
from ..problem.motions import area_levels_of, colours_of, path_numbers
from ..problem.parameters.binding import parameter_uses
from ..problem.parameters.frames import given_data
from ..problem.parameters.values import Member, Values, of_member
from ..system.limits import serial_blas
from .initial import Starts
from .layout import layout_of
from .monitors import error_monitor
from .runs import Paths, Run
from .scheme_history import HistoryKeeper
from .settings import Method

FIELDS = {
    "u": "velocity along x",
    "v": "velocity along y",
    "p": "pressure",
    "vorticity": "dv/dx - du/dy",
    "p_integral": "integral of the pressure over time",
    "scalar": "carried scalar",
}


def field_names(problem: Problem, without: str = "") -> list[str]:
    """The names of the flow's `FIELDS`, and then those of a problem's scalars."""
    return [name for name in FIELDS if name not in (without, UNNAMED)] + [*by_name(problem.scalar)]


def meaning_of(field: str) -> str:
    """The long name of one of the `field_names`."""
    return FIELDS.get(field, f"carried scalar {field}")


NO_BUDGET = EnergyBudget._make([0.0] * len(EnergyBudget._fields))


class Solver:
    """One problem on its grid under one method, for any τ: its equation and its initial state.

    With parameters, `given` is the problem of all samples, and `problem` has one sample's values.
    Samples whose tables differ get their own solver from `of_member`. `Members.solver_at` gives a
    copy that stands for several samples, with their parameters in `values` and their own solvers in
    `each`.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self.given, self.method, self.scheme = problem, method, SCHEMES[method.scheme]
        self.parameter_uses = parameter_uses(problem) if problem.parameters else []
        self._inputs_differ = any(
            use.keys[0] != "initial" and {"x"} <= set(use.variables) <= {"x", "y"}
            for use in self.parameter_uses
        )
        self._reads_closure_constant = any(use.is_closure_constant for use in self.parameter_uses)
        given_terms = terms_of(problem) if problem.parameters else []
        self._common_terms = {term.name: term for term in given_terms if term.reads_parameters}
        self.problem = problem = typical(problem)
        self.motions, self.colours = self._motions(), colours_of(problem, problem.domain)
        self._drawn_area_levels = area_levels_of(problem)
        with serial_blas():
            self.ops = FieldOps(problem.domain, np.dtype(method.dtype), reuse=True)
            self._data = given_data(self.given.parameters or {}, self.ops)
            self._build(None)
        make = functools.partial(motions_numbered, self.motions)
        self.motion_blocks = self.ops.latest("motions", self.motions.tobytes(), make)
        self.pressure_laplacian = self.ops.once(
            "pressure", lambda: pressure_laplacian(self.ops.space)
        )
        self.tracer_lock = threading.Lock()  # The operators of a tracer have one scratch.

    def _motions(self) -> Indices:
        """The numbers of its Brownian motions. The old rules numbered them in a row."""
        return np.arange(self.problem.motions) if self.method.rules else path_numbers(self.problem)

    def _build(self, like: BuildContext | None) -> None:
        ops, problem, method = self.ops, self.problem, self.method
        member = problem.parameters or {}
        self.values: Values = {name: np.array(value)[None] for name, value in member.items()}
        self.each: Sequence[Solver] = ()
        terms = terms_of(problem)
        self.terms = [term for term in terms if term.name not in self._common_terms]
        self.terms += self._common_terms.values()  # Even if this sample's coefficient is 0.
        self.layout = layout_of(self.terms, method.scheme)
        if like is None or self._inputs_differ:
            self.inputs = equation_inputs(problem, terms)
        self.context = context = BuildContext(
            ops,
            problem,
            member,
            self.inputs,
            self.layout.tracers,
            self.scheme.vorticity_form,
            bool(method.rules),
            self.layout.scratch,
            self._data,
            len(member) if self._reads_closure_constant else None,
            like,
        )
        self.model = assemble(context, self.terms)
        self.equation, self.functions = self.model.equation, context.functions
        self.equation_ref: Equation = ops.struct_ref(self.equation).reference  # For the kernels.
        self.tracers, self.scalar = self.model.tracers, self.model.tracers.get(UNNAMED)
        self.given_scalar = by_name(problem.scalar).get(UNNAMED)
        self.starts = context.shared(
            "starts",
            [problem.initial, problem.domain],
            lambda: Starts(ops, problem, context.steps_psi),
        )
        self.blank = context.shared("blank", [problem.initial_pressure], self._blank)
        self.history_keeper = HistoryKeeper(self.given, method.scheme, self.layout, self.model)
        self._kernels: dict[tuple[Stepping, bool], Kernels] = {}
        self._diagnostics: list[tuple[Series, Hook]] | None = None

    def _blank(self) -> Array:
        """A state that is zero but for any initial pressure."""
        ops, blank = self.ops, self.ops.zeros(self.layout.size)
        if "initial_pressure" in self.inputs:
            p = field_views(Flow, blank).p
            ops.apply(change_basis, ops.coefficients(self.inputs["initial_pressure"]), p, True)
            p *= ops.space.inverse_laplacian > 0
        return blank

    def of_member(self, member: Member) -> "Solver":
        """The solver of a sample with these values. It shares all that they do not change."""
        own = copy.copy(self)
        own.problem = problem = member_of(self.given, member, self.parameter_uses)
        new, old = (
            [getattr(n, "spectrum", 0) for n in noises_of(p)] for p in (problem, self.problem)
        )
        if new != old and not np.array_equal(own._motions(), self.motions):
            raise InputError(
                "its noise forces other waves than the first member's; let the spectrum be 0 at "
                "the same k in all"
            )
        with serial_blas():
            own._build(self.context)
        return own

    def looks_like(self, other: "Solver") -> bool:
        """Whether two solvers' samples can be measured together.

        They can if only their rates and their initial velocities differ.
        """
        return self is other or (
            self.inputs is other.inputs
            and self.problem.domain is other.problem.domain
            and [term.name for term in self.terms] == [term.name for term in other.terms]
            and all(one.is_like(other.tracers[name]) for name, one in self.tracers.items())
        )

    def at(self, place: int) -> "Solver":
        """The own solver of one of the samples that this one stands for."""
        return self.each[place] if self.each else self

    @property
    def viscosities(self) -> Array:
        """The viscosity of each sample that it stands for, or one for all."""
        return np.array([solver.problem.viscosity for solver in self.each or [self]])

    @property
    def typical_starts(self) -> Array:
        """An initial velocity for each sample that it stands for, or one for all."""
        starts = [solver.starts for solver in self.each or [self]]
        found = {own: own.of(0, 0, 0).coefficients for own in dict.fromkeys(starts)}
        return np.array([found[own] for own in (starts if len(found) > 1 else found)])

    @functools.cached_property
    def nodes(self) -> Nodes:
        """Where the steps evaluate expressions."""
        return Nodes(self.ops)

    def parameters_at_nodes(self, place: int) -> Array | None:
        """The parameters of one of the samples that it stands for, as nodal fields."""
        return self.nodes.of_one(of_member(self.values, place).values()) if self.values else None

    def parameters_on_grid(self, place: int) -> list[Any]:
        """The parameters of one of the samples that it stands for, as numbers or fields."""
        return list(of_member(self.values, place).values())

    def new_work(
        self, fields: int = 0, factors: int = 0, others: int = 2, averages: bool = False
    ) -> Work:
        """Scratch for one team. By default it has what the steps need, without time `averages`."""
        ops, count, steps_psi = self.ops, len(self.tracers), self.context.steps_psi
        factors = max(factors, self.equation.factors)
        needed = self.context.room.needed
        fields, others = max(fields or self.layout.scratch, needed[0]), max(others, needed[1])
        work = new_work(ops.space.layout, fields, factors, others)
        if count:
            work = work._replace(tracers=ops.zeros(count), tracer_errors=ops.zeros(count))
            work = work._replace(offsets=np.zeros(count), tails=np.zeros(count))
        if steps_psi:
            work = work._replace(walls=ops.zeros(2))
        if (pads := ops.quadratic is not ops.space) or steps_psi:
            halfway, fine = ops.domain.fine_shapes()
            work = work._replace(
                halfway=aligned_zeros((2 + pads, *halfway)), fine=aligned_zeros((3, *fine))
            )
        if self.values:
            slots = len(self.values) + self._reads_closure_constant
            parameters = aligned_zeros((slots, *ops.space.layout.nodal))
            work = work._replace(parameters=parameters, steady=ops.zeros(2 + count))
        if averages:
            shown = ops.tables.display.layout
            on_grid, spare = aligned_zeros((2 + count, *shown.nodal)), aligned_zeros(shown.spare)
            work = work._replace(on_grid=on_grid, grid_spare=spare)
        return work_in(work, ops.dtype)

    def area_levels(self, run: Run, given: GivenPaths | None) -> int:
        """How many levels of the Brownian tree give the Lévy areas, or -1 if none are read.

        Paths that are `given` bring their own areas, or have none.
        """
        equation = self.equation
        is_noisy = equation.noise.increment or any(tracer.noise for tracer in equation.tracers)
        if not (self.scheme.vorticity_form and is_noisy):
            return -1
        if equation.noise.reads_flow and not self.context.steps_psi:
            return 0
        if given:
            return given.area_levels
        return run.area_levels or self._drawn_area_levels

    def stepping(self, run: Run, paths: Paths) -> Stepping:
        """What the scheme is told of a run."""
        method = self.method
        return Stepping(
            run.tau,
            run.cfl or method.cfl or 0.0,
            max(self.area_levels(run, paths.given), 0),
            run.integrates_pressure,
            method.gamma(self.problem, run.tau),
            method.tracer_gamma(run.tau),
            stated_scale(self.problem) or 0.0,
            self.layout.size_slot,
        )

    def plan(self, stepping: Stepping) -> Any:
        """The struct that the scheme's kernels take."""
        with serial_blas():
            return self.scheme.plan(self.ops, self.equation, stepping)

    def kernels(self, stepping: Stepping, is_checked: bool) -> Kernels:
        """The kernels of a run, bound to this solver's tables. The last two sets are cached."""
        if kernels := self._kernels.get((stepping, is_checked)):
            return kernels
        scheme, ops, equation = self.scheme, self.ops, self.equation
        plan = ops.struct_ref(self.plan(stepping)._replace(equation=self.equation_ref))
        examples, monitor = (Sample(ops.no_fields, NO_ROW), NO_STEP), Hook()

        def bound(kernel: Kernel | None, *arguments: object) -> Hook:
            return ops.hook(kernel, plan, *arguments) if kernel else Hook()

        if is_checked and not self.method.rules:
            monitor = error_monitor(
                self.model, self.problem, self.layout, stepping, bound, self.equation_ref
            )
        kernels = Kernels(
            equation.prepare,
            held_walls(ops, equation) + bound(scheme.start, *examples, True),
            bound(scheme.step, *examples),
            bound(scheme.finish, *examples),
            bound(scheme.after_step, ops.no_fields, NO_STEP) + equation.diagnostic_pressure,
            self._energy_budget() if is_checked else Hook(),
            monitor,
        )
        self._kernels = dict([*self._kernels.items()][-1:]) | {(stepping, is_checked): kernels}
        return kernels

    def _own_diagnostics(self) -> list[tuple[Series, Hook]]:
        """The series that its terms declare, each with its kernel."""
        if self._diagnostics is None:
            self._diagnostics = [
                (one, one.diagnostic(self.model)) for one in series_of_terms(self.terms)
            ]
        return self._diagnostics

    def _energy_budget(self) -> Hook:
        gains, losses = (
            Hook.of_all([hook for series, hook in self._own_diagnostics() if series.sign == sign])
            for sign in (1, -1)
        )
        terms = BudgetTerms(self.equation_ref, self.pressure_laplacian, gains, losses)
        return self.ops.hook(energy_budget, terms, self.ops.no_fields, NO_STEP, NO_ROW)

    def series_hook(self, others: Hook, columns: Sequence[str]) -> Hook:
        """`Kernels.record` for these columns, given the kernels of the series of no term."""
        ops, row = self.ops, NO_ROW
        series = SeriesRow(
            self.equation_ref, others + in_columns(ops, self._own_diagnostics(), columns)
        )
        return ops.hook(fill_row, series, Sample(ops.no_fields, row), 0.0, NO_BUDGET, row)

    def fields(
        self,
        states: Array,
        tau: float,
        names: Iterable[str] | None = None,
        ops: FieldOps | None = None,
    ) -> Array:
        """Fields of a batch's states, as [sample, name, x, y]. A thread brings its own `ops`."""
        ops, flow, stack = ops or self.ops, field_views(Flow, states), []
        for name in field_names(self.problem) if names is None else names:
            if name == "vorticity":
                stack.append(ops.each(curl, flow.u))
            elif name == "stream_function":
                stack.append(stream_functions(ops, flow.u))
            elif name == "p":
                stepped = self.scheme.pressure(field_views(self.scheme.state, states), tau)
                stack.append(ops.each(change_basis, stepped + flow.diagnostic_pressure, False))
            elif name in self.tracers:
                with self.tracer_lock:
                    stack.append(self.tracers[name].total(states))
            elif name == "p_integral":
                stack.append(ops.each(change_basis, flow.p_integral, False))
            else:
                stack.append(flow.u[:, "uv".index(name)])
        return ops.values(np.stack(stack, axis=1))
