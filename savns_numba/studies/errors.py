"""The errors of runs against a reference run or an exact solution, sample by sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
from ..kernels.random.source import path_of
from ..kernels.spaces.operators import change_basis, curl
from ..kernels.spaces.spectra import squared_norms
from ..options.types import ExactVelocity
from ..problem.definition import Problem
from ..problem.parameters.values import Member, of_member
from ..solver.experiment import Measured, Outcome
from ..solver.runs import Run
from ..solver.solver import Solver

STRONG_ERRORS = {
    "u": "velocity",
    "p": "time-integrated pressure",
    "grad_p": "gradient of the time-integrated pressure",
    "u_max": "velocity at its worst time",
    "scalar": "scalar",
}
WEAK_ERRORS = ("energy", "enstrophy")

Exact = Callable[..., object] | tuple[Tree, ...]
"""A checked exact solution: a function, or the trees of two expressions."""


def checked_exact(exact: ExactVelocity, problem: Problem) -> Exact:
    """Check an exact solution: a function of (x, y, t, beta) or (x, y, t), or two expressions."""
    with about("exact"):
        if callable(exact):
            if isinstance(
                parametric_function(exact, {"beta"} & set(problem.parameters or ())),
                ParametricFunction,
            ):
                raise InputError("beta may be the paths or the parameter; rename the parameter")
            return checked_function(
                parametric_function(exact, set(problem.parameters or ())),
                ("x", "y", "t", "beta"),
                "xyt",
            )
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
    if source is target:
        return flow
    fields = source.fields(states, 1.0, ("u", "v", "p_integral"))
    moved = target.ops.coefficients(regridded(fields, source.problem.domain, target.problem.domain))
    return flow._replace(
        u=moved[:, :2], p_integral=target.ops.each(change_basis, moved[:, 2], True)
    )


def _weak_quantities(solver: Solver, u: Array) -> dict[str, Array]:
    vorticity = solver.ops.each(curl, u)
    return {"energy": squared_norms(u) / 2, "enstrophy": squared_norms(vorticity) / 2}


@dataclass(frozen=True, eq=False)
class Errors:
    """Measures each run against the last, or against `exact` on the last one's grid."""

    exact: Exact | None
    seed: int

    def _exact_flows(self, exact: Exact, solver: Solver, run: Run, samples: range) -> list[Flow]:
        stride, problem, flows = math.gcd(*run.stops), solver.problem, []
        # The longest steps that share the path and meet every stop.
        tau, stride = run.tau * (stride & -stride), stride & -stride
        steps = run.stops[-1] // stride
        paths = np.array([path_of(self.seed, i, tau, steps, solver.motions) for i in samples])
        for stop in run.stops:
            betas = paths[:, stop // stride]
            values = [
                exact_values(exact, problem, stop * run.tau, beta, of_member(solver.values, i))
                for i, beta in enumerate(betas)
            ]
            u = solver.ops.coefficients(np.array(values))
            flows.append(Flow(u, u[:0], u[:0], u[:0]))
        return flows

    def __call__(
        self, solvers: list[Solver], outcomes: list[Outcome], first_sample: int
    ) -> Measured:
        target, last = solvers[-1], outcomes[-1]
        if self.exact is None:
            references, outcomes = (
                [field_views(Flow, states) for states in last.states],
                outcomes[:-1],
            )
        else:
            samples = range(first_sample, first_sample + len(last.batch.fields))
            references = self._exact_flows(self.exact, target, last.run, samples)
        true, columns = _weak_quantities(target, references[-1].u), []
        for solver, outcome in zip(solvers, outcomes, strict=False):
            flows = [_regridded_flow(states, solver, target) for states in outcome.states]
            squares = [squared_norms(a.u - b.u) for a, b in zip(flows, references, strict=True)]
            column = {"u": squares[-1], "u_max": np.max(squares, 0)} | outcome.auxiliary._asdict()
            for name, value in _weak_quantities(target, flows[-1].u).items():
                column[name] = value - true[name]
            if self.exact is None:
                p = flows[-1].p_integral - references[-1].p_integral
                column["p"] = squared_norms(p)
                column["grad_p"] = squared_norms(np.sqrt(target.pressure_laplacian) * p)
            if self.exact is None and solver.scalar is not None:
                theta = solver.fields(outcome.states[-1], outcome.run.tau, ["scalar"])
                error = regridded(theta, solver.problem.domain, target.problem.domain)
                error = error - target.fields(last.states[-1], last.run.tau, ["scalar"])
                column["scalar"] = squared_norms(np.sqrt(target.problem.domain.weights) * error)
            columns.append(column)
        return {name: np.stack([one[name] for one in columns], axis=1) for name in columns[0]}, {}
