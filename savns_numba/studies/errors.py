"""The errors of runs against a reference run or an exact solution, sample by sample."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..accuracy.outcomes import Rows
from ..errors import InputError, about
from ..expressions.arguments import is_sequence
from ..expressions.parser import parse
from ..expressions.signatures import (
    ParametricFunction,
    arity,
    checked_function,
    parametric_function,
    with_parameters,
)
from ..expressions.trees import Tree, evaluate
from ..inputs.fields import single, vector_values
from ..inputs.labelled.grids import regridded
from ..inputs.noises import motion_numbers
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.jit.compiling import Array
from ..kernels.random.source import increments_of
from ..kernels.spaces.operators import change_basis, curl
from ..kernels.spaces.spectra import squared_norms
from ..options.types import ExactVelocity
from ..problem.definition import Problem
from ..problem.parameters.values import Member, of_member
from ..solver.diagnostics import evaluated, in_python
from ..solver.experiment import Measured, Outcome
from ..solver.runs import Sampling
from ..solver.solver import Solver

Exact = Callable[..., object] | tuple[Tree, ...]
"""A checked exact solution: a function, or the trees of two expressions."""


def checked_exact(exact: ExactVelocity, problem: Problem) -> Exact:
    """Check an exact solution: a function of (x, y, t, beta) or (x, y, t), or two expressions."""
    with about("exact"):
        if callable(exact):
            names = set(problem.parameters or ())
            if isinstance(parametric_function(exact, names & {"beta"}), ParametricFunction):
                raise InputError("beta may be the paths or the parameter; rename the parameter")
            function = parametric_function(exact, names)
            return checked_function(function, ("x", "y", "t", "beta"), "xyt")
        if not is_sequence(exact) or len(exact) != 2:
            raise InputError("give a function of (x, y, t, beta), or two expressions")
        return tuple(
            parse(str(part), [*_variables(problem.motions), *(problem.parameters or ())])
            for part in exact
        )


def _variables(motions: int) -> list[str]:
    return ["x", "y", "t", *(f"beta{i}" for i in range(min(motions, 64)))]


def exact_values(
    exact: Exact, problem: Problem, t: float, beta: Array, member: Member | None = None
) -> Array:
    """The exact velocity on the grid. `beta` holds the Brownian motions in their own order."""
    own = member or problem.parameters or {}
    numbers = motion_numbers(problem.noise, problem.domain)  # As in one step's `increments`.
    first = beta[numbers]
    beta = first if numbers.size == beta.size else np.append(first, beta[numbers.size :])

    def at(x: Array, y: Array) -> object:
        if callable(exact):
            return with_parameters(exact, own)(*(x, y, t, beta)[: arity(exact)])
        values = dict(zip(_variables(beta.size), (x, y, t, *beta.flat), strict=False))
        return [evaluate(tree, {**values, **own}) for tree in exact]

    with about("exact"):
        return single(vector_values(at, problem.domain), 3)


def _regridded_flow(states: Array, source: Solver, target: Solver) -> Flow:
    """The flow of these states, in the coefficients of the target's grid."""
    flow = field_views(Flow, states)
    if source.problem.domain.modes == target.problem.domain.modes:
        return flow
    fields = source.fields(states, 1.0, ("u", "v", "p_integral"))
    moved = target.ops.coefficients(regridded(fields, source.problem.domain, target.problem.domain))
    return flow._replace(
        u=moved[:, :2], p_integral=target.ops.each(change_basis, moved[:, 2], True)
    )


def _strong_errors(target: Solver, flows: list[Flow], references: list[Flow]) -> Rows:
    """The squared errors of a run's flows at its stops, all on the grid of the `target`."""
    errors = [a.u - b.u for a, b in zip(flows, references, strict=True)]
    p = flows[-1].p_integral - references[-1].p_integral
    return {
        "u": squared_norms(errors[-1]),
        "u_max": np.max([squared_norms(error) for error in errors], 0),
        "h1": squared_norms(target.ops.gradients(errors[-1])),
        "p": squared_norms(p),
        "grad_p": squared_norms(np.sqrt(target.pressure_laplacian) * p),
    }


def _scalar_error(own: tuple[Solver, Outcome], reference: tuple[Solver, Outcome]) -> Array:
    """The squared error of the scalar at the end, on the reference's grid."""
    theta, true = (s.fields(o.states[-1], o.run.tau, ["scalar"]) for s, o in (own, reference))
    source, target = own[0].problem.domain, reference[0].problem.domain
    return squared_norms(np.sqrt(target.weights) * (regridded(theta, source, target) - true))


@dataclass(frozen=True, eq=False)
class Errors:
    """Measures runs against their references, in rows [sample, pair], and notes which runs failed.

    Each of the `pairs` has the places of a run and of its reference among the experiment's runs.
    With an `exact` solution, that takes the place of the reference's flow.
    """

    pairs: Sequence[tuple[int, int]]
    exact: Exact | None
    sampling: Sampling
    quantities: Mapping[str, object]

    def _exact_outcome(self, exact: Exact, solver: Solver, like: Outcome, first: int) -> Outcome:
        """An outcome whose states have the exact velocity, and are otherwise NaN."""
        run, problem, states = like.run, solver.problem, []
        # The longest steps that meet every stop, and are τ times a power of two to share the path.
        stride = math.gcd(run.origin, *run.stops, 2**62)
        tau = run.tau * stride
        steps = range(run.origin // stride, (run.origin + run.stops[-1]) // stride)
        first -= self.sampling.first_sample
        numbers = self.sampling.path_numbers(range(first, first + len(like.batch.fields)))
        drawn = [increments_of(self.sampling.seed, n, tau, steps, solver.motions) for n in numbers]
        paths = np.cumsum(drawn, axis=1)
        for stop in run.stops:
            values = [
                exact_values(
                    exact, problem, (run.origin + stop) * run.tau, beta, of_member(solver.values, i)
                )
                for i, beta in enumerate(paths[:, stop // stride - 1])
            ]
            states.append(np.full(like.states[-1].shape, np.nan))
            field_views(Flow, states[-1]).u[:] = solver.ops.coefficients(np.array(values))
        return Outcome(run, like.batch._replace(health=0 * like.batch.health), states)

    def _means(self, solver: Solver, outcome: Outcome, target: Solver, u: Array) -> Rows:
        """What has a weak error, at the end of a run. u is its velocity on the target's grid."""
        vorticity = target.ops.each(curl, u)
        found = {"energy": squared_norms(u) / 2, "enstrophy": squared_norms(vorticity) / 2}
        if self.quantities:
            run, batch, states = outcome
            own = {f"quantity {n}": in_python(q, solver.given) for n, q in self.quantities.items()}
            values = np.full((len(u), len(own)), np.nan)
            for i, row in evaluated(solver, batch, states[-1], own, run.end, run.tau):
                values[i] = row
            found |= {f"quantities/{n}": v for n, v in zip(self.quantities, values.T, strict=True)}
        return found

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        @functools.cache
        def reference(place: int) -> tuple[Outcome, list[Flow], Rows]:
            solver, outcome = solvers[place], outcomes[place]
            if self.exact is not None:
                outcome = self._exact_outcome(self.exact, solver, outcome, first_sample)
            flows = [field_views(Flow, states) for states in outcome.states]
            return outcome, flows, self._means(solver, outcome, solver, flows[-1].u)

        columns = []
        for i, j in self.pairs:
            solver = solvers[i]
            outcome = outcomes[i]
            target = solvers[j]
            ended, true_flows, true = reference(j)
            flows = [_regridded_flow(states, solver, target) for states in outcome.states]
            column = _strong_errors(target, flows, true_flows) | outcome.auxiliary._asdict()
            means = self._means(solver, outcome, target, flows[-1].u)
            column |= {name: means[name] - true[name] for name in means}
            if self.exact is not None:
                del column["p"], column["grad_p"]
            elif solver.scalar is not None:
                column["scalar"] = _scalar_error((solver, outcome), (target, ended))
            columns.append(column)
        rows = {name: np.stack([one[name] for one in columns], axis=1) for name in columns[0]}
        return rows | {"failed_steps": np.stack([o.health.failed_step for o in outcomes], 1)}, {}
