"""From a problem to the kernels' equation. Each term of the equation is wired in here."""

from typing import Any

import numpy as np

from ..errors import warn
from ..kernels.fields.workspace import aligned
from ..kernels.inputs import callbacks
from ..kernels.inputs.errors import InputError, about
from ..kernels.inputs.expressions import variables_in
from ..kernels.inputs.multiplier import compile_g, tree_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.operators import curl
from ..kernels.terms.convection import convection_hook
from ..kernels.terms.equation import Equation, as_noise
from ..kernels.terms.force import steady_force, varying_force
from ..kernels.terms.lid import lid_terms
from ..kernels.terms.noise import Dense, Noise, Sparse, evaluate_noise, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise, sine_table
from ..problem.definition import Problem
from ..problem.domains import Periodic
from ..problem.noises import RingNoise, ring_modes


def _ring_entries(ops: FieldOps, noise: RingNoise) -> Sparse:
    assert isinstance(ops.domain, Periodic)
    m, velocity = ring_modes(noise, ops.domain)
    wave, part, component = np.indices((len(m), 2, 2)).reshape(3, -1)
    (mx, my), centre = m[wave].T, ops.domain.reaches()[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, ops.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], ops.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def _compiled(name: str, field: Any) -> int:
    """The callback of a vector field of x, y and t, or 0 if there is none."""
    if field is None:
        return 0
    with about(name):
        if callable(field):
            return callbacks.from_function(field)
        return callbacks.from_trees(*(tree_of(part, "xyt") for part in field))


def _is_steady(field: Any) -> bool:
    """Whether a vector field is known not to depend on time."""
    return not callable(field) and all("t" not in variables_in(tree_of(f, "xyt")) for f in field)


def _noise(ops: FieldOps, problem: Problem, inputs: dict[str, Array]) -> Noise | None:
    table: Any
    if (noise := problem.noise) is None:
        return None
    g, gain = compile_g(problem.g)
    if isinstance(noise, SineNoise):
        table = sine_table(ops.domain, ops.tables, noise, g != 0)
    elif isinstance(noise, RingNoise):
        table = _ring_entries(ops, noise)
    else:
        modes = ops.coefficients(
            inputs["noise_modes"] * np.reshape(noise.amplitudes, (-1, 1, 1, 1))
        )
        table = Dense((ops.at_nodes(modes) if g else modes).reshape(len(modes), -1))
    return new_noise(ops.tables, table, g, gain)


def _at_start(ops: FieldOps, name: str, callback: int) -> Array:
    if not np.isfinite(field := ops.compiled_field(callback, 0.0)).all():
        raise InputError(f"{name}: some values at t = 0 are not finite; remove the singularity")
    return field


def _force(ops: FieldOps, problem: Problem) -> Hook:
    if not (callback := _compiled("force", problem.force)):
        return Hook()
    field = _at_start(ops, "force", callback)
    return steady_force(ops, field) if _is_steady(problem.force) else varying_force(ops, callback)


def _advecting(ops: FieldOps, problem: Problem) -> int:
    if callback := _compiled("advecting", problem.advecting):
        v = _at_start(ops, "advecting", callback)
        # Strong divergence: the weak one would count flow through the walls too.
        divergence = ops.apply(curl, np.array([-v[1], v[0]]), ops.zeros())
        if np.linalg.norm(divergence) > 1e-2 * np.linalg.norm(v) / min(problem.domain.size):
            warn(
                "the advecting field is not divergence-free on this grid, so the term solved is "
                "not (v·∇)u; correct the field or raise modes"
            )
    return callback


def build_equation(ops: FieldOps, problem: Problem, inputs: dict[str, Array]) -> Equation:
    """The problem's terms, compiled. `inputs` are its fields on the grid."""
    noise = _noise(ops, problem, inputs)
    wall, pull = lid_terms(ops, inputs["lid"]) if "lid" in inputs else (ops.zeros(0),) * 2
    return Equation(
        space=ops.space,
        interior=ops.tables.interior,
        viscosity=problem.viscosity,
        damping=problem.drag + problem.viscosity * ops.tables.laplacian,
        convection=convection_hook(ops, _advecting(ops, problem), bool(noise and noise.g)),
        forces=_force(ops, problem),
        noise=as_noise(ops, evaluate_noise, noise) if noise else Hook(),
        noise_components=1 if noise is None else 2 if noise.g else noise.components,
        factors=factor_size(noise) if noise else 0,
        wall=wall,
        wall_pull=aligned(problem.viscosity * pull),
        scale=problem.inner_product_scale,
    )
