"""The user's own series, and the fields that a function of one sample gets."""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import brief
from ..expressions.parametric import tree_of
from ..expressions.signatures import (
    ParametricFunction,
    arity,
    checked_function,
    parametric_function,
    with_parameters,
)
from ..expressions.trees import Tree, evaluate, variables_in
from ..inputs.domains import Domain
from ..kernels.fields.named import read
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import formula_mean
from ..kernels.time_loop import Batch, Health
from ..physics.term import Series
from ..problem.definition import Problem, grid_inputs, typical
from ..problem.descriptions import fingerprint, likely_scalars
from ..problem.parameters.values import Member, differ, of_member
from .layout import present_states
from .solver import Solver, field_names

_MISTAKES = AttributeError, ImportError, KeyError, NameError, TypeError, InputError
"""What a function would raise on any flow, and not on made-up fields alone."""


class SampleFields(NamedTuple):
    """One sample at one time. All are arrays indexed [x, y]."""

    u: Array
    v: Array
    p: Array
    vorticity: Array
    p_integral: Array
    x: Array
    y: Array
    weight: Array


class SampleFieldsWithScalar(SampleFields):
    """The fields of a sample that has a scalar, which is the attribute `scalar`."""

    scalar: Array


def _named(fields: Sequence[Array], domain: Domain) -> SampleFields:
    u, v, p, curl, integral, *scalar = fields
    x, y = np.meshgrid(domain.x, domain.y, indexing="ij")
    if not scalar:
        return SampleFields(u, v, p, curl, integral, x, y, domain.weights)
    named = SampleFieldsWithScalar(u, v, p, curl, integral, x, y, domain.weights)
    named.scalar = scalar[0]
    return named


def sample_fields(
    solver: Solver, batch: Batch, states: Array, tau: float
) -> Iterator[tuple[int, SampleFields]]:
    """The place and the fields of each sample that has not failed."""
    for i in np.flatnonzero(read(Health, batch.health).failed_step == 0).tolist():
        yield i, _named(list(solver.fields(states[i : i + 1], tau)[0]), solver.problem.domain)


def made_up_fields(problem: Problem) -> SampleFields:
    """Fixed fields on which a function is tried. Its value there identifies it."""
    places = np.arange(np.prod(problem.domain.modes)).reshape(problem.domain.modes)
    fields = [1 + np.sin(k * places + k) / 2 for k, _ in enumerate(field_names(problem))]
    return _named(fields, problem.domain)


def wide_fields(problem: Problem) -> SampleFields:
    """Fixed fields with values of every size, and a scalar in its own range, for a second trial."""
    modes, scalars = problem.domain.modes, likely_scalars(grid_inputs(problem))
    places = np.arange(np.prod(modes)).reshape(modes) + 1.0
    fields = [np.sinh(24 * (places * prime**0.5 % 1) - 12) / 1e3 for prime in (2, 3, 5, 7, 11)]
    return _named(fields + [np.resize(scalars, modes)] * bool(problem.scalar), problem.domain)


def function_of_fields(function: Callable[..., Any], problem: Problem) -> Callable[..., Any]:
    """A function of one sample's fields, ready to get the parameters that it has as arguments."""
    names = set(problem.parameters or ())
    if isinstance(asks := parametric_function(function, names), ParametricFunction) and not arity(
        asks
    ):
        # That one is for the fields.
        asks = parametric_function(function, names - {asks.parameters[0]})
    return checked_function(asks if isinstance(asks, ParametricFunction) else function, "f")


def value_for(function: Callable[..., Any], member: Member, fields: SampleFields) -> Any:
    """What a `function_of_fields` returns. It gets copies, so it cannot change a parameter."""
    asked = function.parameters if isinstance(function, ParametricFunction) else ()
    return with_parameters(function, {name: copy.copy(member[name]) for name in asked})(fields)


def first_member(problem: Problem) -> Member:
    """The parameters with which a function is tried."""
    return dict(typical(problem).parameters or {})


def varying_arguments(function: Callable[..., Any], problem: Problem) -> dict[str, str]:
    """A part of a function's identity. Earlier releases left such arguments at their defaults."""
    asked = function.parameters if isinstance(function, ParametricFunction) else ()
    names = [name for name in asked if differ({name: (problem.parameters or {})[name]})]
    return {"parameters": ", ".join(names)} if names else {}


def _number(function: Callable[..., Any], member: Member, fields: SampleFields) -> float:
    with np.errstate(all="ignore"):
        value = value_for(function, member, fields)
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        found = f"an array of shape {np.shape(value)}" if np.ndim(value) else brief(value)
        raise InputError(f"the function returns {found}; let it return one real number")
    return float(value)


def _failure(error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    return InputError(f"the function fails with {type(error).__name__}: {error}; correct it")


def _mean_in_python(tree: Tree, known: Mapping[str, Any], fields: SampleFields) -> float:
    values = {name: getattr(fields, name) for name in variables_in(tree).difference(known)}
    return float(np.sum(fields.weight * evaluate(tree, {**values, **known})) / fields.weight.sum())


def _tree(text: Any, problem: Problem) -> Tree:
    return tree_of(
        text,
        (*field_names(problem, without="p_integral"), "x", "y", "t", *(problem.parameters or ())),
    )


def in_python(given: Any, problem: Problem) -> Callable[[Mapping[str, Any], SampleFields], float]:
    """A diagnostic as a function of t and the parameters by name, and of a sample's fields."""
    if callable(given):
        return functools.partial(_number, function_of_fields(given, problem))
    return functools.partial(_mean_in_python, _tree(given, problem))


def _series(name: str, given: Any, problem: Problem) -> Series:
    """The series of one diagnostic. NumPy evaluates text that reads p, which the kernels lack."""
    meaning = "value of a Python function" if callable(given) else f"mean of {given}"
    series = Series(name, meaning, lambda model: Hook(), prefix="diagnostics/")
    if callable(given) or "p" in variables_in(tree := _tree(given, problem)):
        return series._replace(function=in_python(given, problem))
    return series._replace(
        diagnostic=lambda model: formula_mean(model.ops, model.context.parameters, tree)
    )


def diagnostic_series(diagnostics: Mapping[str, Any], problem: Problem) -> list[Series]:
    """The series of a user's diagnostics, with those last that Python fills."""
    series = (_series(name, given, problem) for name, given in diagnostics.items())
    return sorted(series, key=lambda one: one.function is not None)


def described(
    diagnostics: Mapping[str, Any], problem: Problem, noun: str = "diagnostic"
) -> dict[str, Any]:
    """Each diagnostic as JSON data. Raises InputError for one that cannot be evaluated."""
    data = dict(diagnostics)
    for name, given in diagnostics.items():
        with about(f"{noun} {name}"):
            if not callable(given):
                tree = _tree(given, problem)
                data[name] = given if isinstance(given, str) else tree
                continue
            values, function = np.full(2, np.nan), function_of_fields(given, problem)
            for i, fields in enumerate((made_up_fields(problem), wide_fields(problem))):
                try:
                    values[i] = _number(function, first_member(problem), fields)
                except _MISTAKES as error:
                    raise _failure(error) from error
                except Exception:
                    continue
            data[name] = {"function": fingerprint(values[:1]), "wide": fingerprint(values[1:])}
            data[name] |= varying_arguments(function, problem)
    return data


def evaluated(
    solver: Solver,
    batch: Batch,
    states: Array,
    functions: Mapping[str, Any],
    time: float,
    tau: float,
) -> Array:
    """The values of functions from `in_python` on a batch's states, as [sample, function].

    The keys of `functions` name them in any error. A sample that has failed gets NaN.
    """
    values = np.full((len(states), len(functions)), np.nan)
    for i, fields in sample_fields(solver, batch, states, tau):
        for array in (*fields, getattr(fields, "scalar", fields.u)):
            array.flags.writeable = False  # The next function gets them too.
        known = of_member(solver.values, i) | {"t": time}
        for column, (name, function) in enumerate(functions.items()):
            with about(f"{name} at t = {time:g}"):
                try:
                    values[i, column] = function(known, fields)
                except Exception as error:
                    raise _failure(error) from error
    return values


def fill(
    solver: Solver, batch: Batch, series: Sequence[Series], record: int, time: float, tau: float
) -> None:
    """Fill the last columns of a record, from the batch as it is now."""
    own = {f"diagnostic {one.name}": one.function for one in series if one.function}
    values = evaluated(solver, batch, present_states(batch), own, time, tau)
    batch.series[:, record, -len(own) :] = values
