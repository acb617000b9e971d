"""The fields of one sample, as a user's function gets them."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..expressions.signatures import (
    ParametricFunction,
    arity,
    checked_function,
    parametric_function,
    with_parameters,
)
from ..inputs.domains import Domain
from ..inputs.scalar import by_name
from ..kernels.fields.named import field_views, read
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.spaces.stream_function import stream_functions
from ..kernels.time_loop import Batch, Health
from ..problem.definition import Problem, grid_inputs, typical
from ..problem.descriptions import likely_scalars
from ..problem.parameters.frames import frames_of
from ..problem.parameters.values import Member, differ
from .solver import Solver, field_names


class _Fields(NamedTuple):
    u: Array
    v: Array
    p: Array
    vorticity: Array
    p_integral: Array
    x: Array
    y: Array
    weight: Array


class SampleFields(_Fields):
    """One sample at the time `t`, as arrays indexed [x, y]. Any scalars are attributes too."""

    t: float
    scalar: Array
    find_psi: Callable[[], Array]

    @functools.cached_property
    def psi(self) -> Array:
        """The stream function, which is found only if it is read."""
        (psi := self.find_psi()).flags.writeable = False
        return psi


def _named(
    fields: Sequence[Array],
    problem: Problem,
    domain: Domain,
    time: float,
    find_psi: Callable[[], Array],
) -> SampleFields:
    u, v, p, curl, integral, *scalar = fields
    x, y = np.meshgrid(domain.x, domain.y, indexing="ij")
    named = SampleFields(u, v, p, curl, integral, x, y, domain.weights)
    named.t, named.find_psi = time, find_psi
    vars(named).update(zip(by_name(problem.scalar), scalar, strict=True))
    return named


def on_domain(values: Array, own: Rectangle, target: Rectangle) -> Array:
    """Fields [..., x, y] on the grid of `target`. Each is interpolated alone, for the same bits."""
    if own.modes == target.modes:
        return values
    along_x, along_y = _interpolation(own.geometry, target.geometry)
    return along_x @ values @ along_y.T


@functools.lru_cache(maxsize=8)
def _interpolation(own: Rectangle, target: Rectangle) -> tuple[Array, Array]:
    return own.interpolation(0, target.x), own.interpolation(1, target.y)


def _psi(ops: FieldOps, u: Array, target: Domain) -> Array:
    return on_domain(ops.values(stream_functions(ops, u))[0], ops.domain, target)


def sample_fields(
    solver: Solver,
    batch: Batch,
    states: Array,
    time: float,
    tau: float,
    domain: Domain | None = None,
) -> Iterator[tuple[int, SampleFields]]:
    """The place and the fields of each sample that has not failed, on its grid or on `domain`."""
    own = solver.problem.domain
    domain = domain or own
    for i in np.flatnonzero(read(Health, batch.health).failed_step == 0).tolist():
        state = states[i : i + 1]
        find_psi = functools.partial(_psi, solver.ops, aligned(field_views(Flow, state).u), domain)
        fields = on_domain(solver.fields(state, tau)[0], own, domain)
        yield i, _named(list(fields), solver.problem, domain, time, find_psi)


def made_up_fields(problem: Problem) -> SampleFields:
    """Fixed fields on which a function is tried. Its value there identifies it."""
    places = np.arange(np.prod(problem.domain.modes)).reshape(problem.domain.modes)
    fields = [1 + np.sin(k * places + k) / 2 for k, _ in enumerate(field_names(problem))]
    return _named(fields, problem, problem.domain, 1.0, lambda: fields[0] * fields[1])


def wide_fields(problem: Problem) -> SampleFields:
    """Fixed fields with values of every size, and a scalar in its own range, for a second trial."""
    modes, scalars = problem.domain.modes, likely_scalars(grid_inputs(problem))
    places = np.arange(np.prod(modes)).reshape(modes) + 1.0
    fields = [np.sinh(24 * (places * prime**0.5 % 1) - 12) / 1e3 for prime in (2, 3, 5, 7, 11)]
    fields += [np.resize(scalars, modes)] * len(by_name(problem.scalar))
    return _named(fields, problem, problem.domain, 1e3, lambda: fields[0] + fields[1])


def function_of_fields(function: Callable[..., Any], problem: Problem) -> Callable[..., Any]:
    """A function of one sample's fields, ready to get the parameters that it has as arguments."""
    names = set(problem.parameters or ())
    asks = parametric_function(function, names)
    if isinstance(asks, ParametricFunction) and not arity(asks):
        # Each argument is named like a parameter, but the first is for the fields.
        asks = parametric_function(function, names - {asks.parameters[0]})
    for name in frames_of(problem.parameters).keys() & set(getattr(asks, "parameters", ())):
        raise InputError(f"{name} varies in time, so only an expression can name it; give one")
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
