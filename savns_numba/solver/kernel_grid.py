"""A problem as the grid of the public kernels. `kernels.make_grid` loads this by its name."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import brief
from ..inputs.noises import parts_of
from ..kernels.fields.workspace import aligned
from ..kernels.formulas.functions import compile_field, compile_g
from ..kernels.jit.compiling import Array
from ..kernels.public.grid import Grid, GridForce, new_internals
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import Rectangle
from ..kernels.terms.noise import Noise, new_noise
from ..kernels.terms.sine_modes import SineNoise, sine_table
from ..options.runs import checked_option
from ..physics.noise_modes import flow_table
from ..problem.definition import Problem, equation_inputs, terms_of
from ..problem.motions import area_levels_of, flat_motions, path_numbers
from ..system.limits import serial_blas
from .initial import Starts
from .memory import check_free
from .restart import sampled


def _beyond_a_grid(problem: Problem) -> list[str]:
    """The names of all that a problem has and a grid cannot carry."""
    domain, noise = problem.domain, problem.noise
    wholes = {
        "parameters": problem.parameters,
        "scalar": problem.scalar,
        "free slip": domain.free_walls,
    }
    if names := [name for name, given in wholes.items() if given]:
        return names
    names = [term.name for term in terms_of(problem) if not term.is_on_grid]
    if any(part.correlation_time for part in parts_of(noise)):
        names.append("correlation_time")
    if (
        noise
        and problem.calculus == "stratonovich"
        and "flow" in compile_g(problem.g, domain).reads
    ):
        names.append('calculus="stratonovich"')
    return names


def check_grid_carries(problem: Problem) -> None:
    """Refuse a problem of which the public kernels would solve only a part."""
    if names := _beyond_a_grid(problem):
        raise InputError(
            f"the kernels' grid cannot carry {' or '.join(names)}; give a problem without "
            f"{'that' if len(names) == 1 else 'those'}"
        )


def _noise(problem: Problem, ops: FieldOps, modes: Array | None) -> Noise:
    if problem.noise is None:
        return new_noise(
            ops.tables, sine_table(ops.domain, ops.tables, SineNoise(1), False), 0, (0.0, 0.0)
        )
    g = compile_g(problem.g, problem.domain)
    table = flow_table(ops, problem, modes, g.address != 0)
    return new_noise(ops.tables, table, g.address, g.gain)


def _force(problem: Problem, ops: FieldOps, values: Array | None) -> GridForce:
    if problem.force is None:
        return GridForce(ops.zeros(2))
    if values is not None:
        return GridForce(ops.coefficients(values))
    with about("force"):
        force = compile_field(problem.force, problem.domain)
    if not force.is_steady:
        return GridForce(ops.zeros(2), force.address, int("flow" in force.reads))
    return GridForce(ops.compiled_field(force.address, 0.0))


def read_only(fields: Array) -> Array:
    """A copy that nothing can write to."""
    copy = aligned(fields)
    copy.flags.writeable = False
    return copy


def grid_of(problem: Problem, ops: FieldOps, start: Array) -> Grid:
    """The grid of a problem that `check_grid_carries` has accepted, with this start."""
    domain, numbers = problem.domain, path_numbers(problem)
    inputs = equation_inputs(problem, terms_of(problem))
    noise = _noise(problem, ops, inputs.get("noise_modes"))
    force = _force(problem, ops, inputs.get("force"))
    return Grid(
        domain.x,
        domain.y,
        domain.weights,
        flat_motions(problem),
        new_internals(domain, ops.tables, noise, numbers, force),
        float(problem.viscosity),
        read_only(start),
        area_levels_of(problem),
    ).on(domain)


def checked_grid(given: object, noise: Any, g: Any, samples: int | None, seed: int) -> Grid:
    """The grid for the arguments of `kernels.make_grid`."""
    if isinstance(given, Rectangle):
        domain: Any = given
        problem = Problem(domain, 0.0, noise=noise, g=1.0 if noise is None or g is None else g)
    elif not isinstance(given, Problem):
        raise InputError(f"expected a Problem or a domain, not {brief(given)}")
    elif noise is not None or g is not None:
        raise InputError("a problem has its own noise and g; leave them out of make_grid")
    else:
        problem = given
    check_grid_carries(problem)
    count = checked_option("samples", samples, True) or problem.starts or 1
    problem, sampling = sampled(problem, checked_option("seed", seed), None, count)
    with serial_blas():
        ops = FieldOps(problem.domain)
        check_free("the starts need", 48 * count * math.prod(ops.shape), "lower samples")
        starts = Starts(ops, problem)
        start = np.array([starts.of(sampling.seed, i, 0).coefficients for i in range(count)])
        grid = grid_of(problem, ops, start)
    return grid if isinstance(given, Problem) else grid._replace(viscosity=math.nan).on(grid.domain)
