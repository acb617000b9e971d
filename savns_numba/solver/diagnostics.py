"""The user's own series, which are means of expressions or values of functions."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, about, function_failure
from ..expressions.arguments import brief
from ..expressions.parametric import tree_of
from ..expressions.signatures import STATE
from ..expressions.trees import Tree, calls_operators, evaluate, variables_in
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.monitors.series import formula_mean
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.filters import grid_operators
from ..kernels.time_loop import Batch
from ..physics.term import BuildContext, Series
from ..problem.definition import Problem
from ..problem.descriptions import fingerprint
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import Member, of_member
from .layout import present_states
from .sample_fields import (
    SampleFields,
    first_member,
    function_of_fields,
    made_up_fields,
    sample_fields,
    value_for,
    varying_arguments,
    wide_fields,
)
from .solver import Solver, field_names

_MISTAKES = AttributeError, ImportError, KeyError, NameError, TypeError, InputError
"""What a function would raise on any flow, and not on made-up fields alone."""


@dataclass(frozen=True, eq=False)
class ArrayDiagnostic:
    """A user's function that returns an array, with the axes that it had in its trial."""

    function: Callable[..., Any]
    sizes: dict[str, int]  # By dimension.
    labels: dict[str, Array]  # The coordinates of any of those, if it returns a `DataArray`.


def _real_values(value: Any) -> Array:
    try:
        values = np.asarray(value)
    except ValueError:  # A list of arrays of several lengths.
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or not values.size:
        found = (
            f"an array of {values.size} {values.dtype}"
            if hasattr(value, "shape") and values.ndim
            else brief(value)
        )
        raise InputError(f"the function returns {found}; let it return real numbers")
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(float), np.nan)
    return values.astype(float)


def _labels_of(value: Any) -> dict[str, Array]:
    labels = {str(name): np.array(list(on)) for name, on in getattr(value, "indexes", {}).items()}
    for name, along in labels.items():
        if along.ndim > 1 or along.dtype.kind not in "biufU":
            raise InputError(
                f"its coordinate {name} holds neither numbers nor text; use one of those"
            )
    return labels


def _checked_value(
    like: ArrayDiagnostic | None, function: Callable[..., Any], member: Member, fields: SampleFields
) -> Array:
    """What a function returns, which must be a number or an array `like` that of its trial."""
    with np.errstate(all="ignore"):
        values = _real_values(value := value_for(function, member, fields))
    if like is None and values.ndim:
        raise InputError(
            f"the function returns an array of shape {values.shape}; let it return one real "
            "number, or let a diagnostic give its array also on the made-up fields of its trial"
        )
    if like is None:
        return values
    dims, shape = tuple(like.sizes), tuple(like.sizes.values())
    if values.shape != shape or getattr(value, "dims", dims) != dims:
        raise InputError(
            f"the function returns the shape {values.shape}, and before the run {shape}; let it "
            "always return the same axes"
        )
    labels = _labels_of(value)
    for name, along in like.labels.items():
        if not np.array_equal(labels.get(name, ()), along):
            raise InputError(f"its coordinate {name} changes; keep it fixed, as by giving the bins")
    return values


def _failure(error: Exception) -> InputError:
    return error if isinstance(error, InputError) else function_failure(error)


def _mean_in_python(
    tree: Tree, problem: Problem, known: Mapping[str, Any], fields: SampleFields
) -> Array:
    values = {name: getattr(fields, name) for name in variables_in(tree).difference(known)}
    domain = problem.domain
    if fields.u.shape != domain.modes:  # It is a run on another grid.
        domain = dataclasses.replace(domain, modes=fields.u.shape)
    for name, frames in frames_of(problem.parameters).items():
        values[name] = frames.at(known["t"], int(known[name]), domain)
    operators = grid_operators(FieldOps(domain, reuse=True)) if calls_operators(tree) else {}
    return (
        np.sum(fields.weight * evaluate(tree, {**known, **values}, operators)) / fields.weight.sum()
    )


def _tree(text: Any, problem: Problem) -> Tree:
    fields = field_names(problem, without="p_integral")
    return tree_of(text, (*fields, "psi", "x", "y", "t", *(problem.parameters or ())))


def in_python(given: Any, problem: Problem) -> Callable[[Mapping[str, Any], SampleFields], Array]:
    """A diagnostic as a function of t and the parameters by name, and of a sample's fields."""
    if isinstance(given, ArrayDiagnostic):
        return functools.partial(_checked_value, given, function_of_fields(given.function, problem))
    if callable(given):
        return functools.partial(_checked_value, None, function_of_fields(given, problem))
    return functools.partial(_mean_in_python, _tree(given, problem), problem)


def _series(name: str, given: Any, problem: Problem) -> Series:
    """The series of one diagnostic. NumPy evaluates text in p, which the kernels lack."""
    series = Series(name, "value of a Python function", prefix="diagnostics/")
    if isinstance(given, ArrayDiagnostic):
        return series._replace(function=in_python(given, problem), axes=tuple(given.sizes.items()))
    if callable(given):
        return series._replace(function=in_python(given, problem))
    tree, series = _tree(given, problem), series._replace(meaning=f"mean of {given}")
    if "p" in variables_in(tree):
        return series._replace(function=in_python(given, problem))
    return series._replace(diagnostic=lambda model: _mean_in_a_kernel(tree, model.context))


def _mean_in_a_kernel(tree: Tree, context: BuildContext) -> Hook:
    at_a_point = {*STATE, "vorticity", *context.parameters}
    if calls_operators(tree) or variables_in(tree) - at_a_point:
        return context.graph().diagnostic(tree)
    return formula_mean(context.ops, context.parameters, tree)


def diagnostic_series(diagnostics: Mapping[str, Any], problem: Problem) -> list[Series]:
    """The series of a user's diagnostics, with those last that Python fills."""
    series = (_series(name, given, problem) for name, given in diagnostics.items())
    return sorted(series, key=lambda one: one.function is not None)


def _tried(name: str, given: Callable[..., Any], problem: Problem) -> tuple[object, dict[str, str]]:
    """A function, or its `ArrayDiagnostic`, and the hashes of its values on made-up fields."""
    function, member, hashes = function_of_fields(given, problem), first_member(problem), {}
    checked: object = given
    for key, fields in (("function", made_up_fields(problem)), ("wide", wide_fields(problem))):
        try:
            with np.errstate(all="ignore"):
                values = _real_values(value := value_for(function, member, fields))
        except _MISTAKES as error:
            raise _failure(error) from error
        except Exception:
            values = np.array(np.nan)
        if values.ndim and checked is given:
            dims = getattr(value, "dims", [f"{name}_{axis}" for axis in range(values.ndim)])
            sizes = dict(zip(map(str, dims), values.shape, strict=True))
            checked = ArrayDiagnostic(given, sizes, _labels_of(value))
        hashes[key] = fingerprint(values.ravel())
    return checked, hashes | varying_arguments(function, problem)


def tried(
    diagnostics: Mapping[str, Any], problem: Problem, noun: str = "diagnostic"
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The diagnostics as a run takes them, and as JSON data.

    Raises InputError for one that cannot be evaluated.
    """
    checked, data = dict(diagnostics), dict[str, Any]()
    for name, given in diagnostics.items():
        with about(f"{noun} {name}"):
            if callable(given):
                checked[name], data[name] = _tried(name, given, problem)
            else:
                tree = _tree(given, problem)
                data[name] = given if isinstance(given, str) else tree
    return checked, data


def evaluated(
    solver: Solver,
    batch: Batch,
    states: Array,
    functions: Mapping[str, Any],
    time: float,
    tau: float,
) -> Iterator[tuple[int, Array]]:
    """The place of each sample that has not failed, and the values of functions in one flat row.

    The functions are from `in_python`, and their keys name them in any error.
    """
    for i, fields in sample_fields(solver, batch, states, time, tau):
        for array in (*fields, *(getattr(fields, name) for name in solver.tracers)):
            array.flags.writeable = False  # The next function gets them too.
        known, values = of_member(solver.values, i) | {"t": time}, []
        for name, function in functions.items():
            with about(f"{name} at t = {time:g}"):
                try:
                    values.append(np.ravel(function(known, fields)))
                except Exception as error:
                    raise _failure(error) from error
        yield i, np.concatenate(values)


def fill(
    solver: Solver, batch: Batch, series: Sequence[Series], record: int, time: float, tau: float
) -> None:
    """Fill the last columns of a record, from the batch as it is now."""
    own = {f"diagnostic {one.name}": one.function for one in series if one.function}
    for i, row in evaluated(solver, batch, present_states(batch), own, time, tau):
        batch.series[i, record, -len(row) :] = row
