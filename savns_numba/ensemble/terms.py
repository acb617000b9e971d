"""From a problem to the kernels' equation. Each term of the equation is wired in here."""

from typing import Any

import numpy as np

from ..kernels.inputs.errors import about
from ..kernels.inputs.functions import Callback, from_function
from ..kernels.inputs.multiplier import compile_g, from_expressions, tree_of
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.convection import convection_hook
from ..kernels.terms.equation import Equation, as_noise
from ..kernels.terms.force import steady_force, varying_force
from ..kernels.terms.lid import lid_terms
from ..kernels.terms.noise import Dense, Noise, Sparse, evaluate_noise, factor_size, new_noise
from ..kernels.terms.sine_modes import SineNoise, sine_table
from ..problem.definition import Problem
from ..problem.domains import Periodic
from ..problem.fields import is_array
from ..problem.noises import RingNoise, SpectralNoise, wave_modes

Compiled = dict[str, Callback]


def compile_fields(problem: Problem) -> Compiled:
    """The callbacks of those fields of a problem that need one."""
    compiled = {} if problem.noise is None else {"g": compile_g(problem.g, problem.domain)}
    for name in ("force", "advecting"):
        if (field := getattr(problem, name)) is not None and not is_array(field):
            with about(name):
                if callable(field):
                    compiled[name] = from_function(field, problem.domain)
                else:
                    compiled[name] = from_expressions(
                        tree_of(field[0], "uvxyt"), tree_of(field[1], "uvxyt")
                    )
    return compiled


def _wave_entries(ops: FieldOps, noise: RingNoise | SpectralNoise) -> Sparse:
    assert isinstance(ops.domain, Periodic)
    m, velocity = wave_modes(noise, ops.domain)
    wave, part, component = np.indices((len(m), 2, 2)).reshape(3, -1)
    (mx, my), centre = m[wave].T, ops.domain.reaches()[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, ops.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], ops.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def _noise(
    ops: FieldOps, problem: Problem, inputs: dict[str, Array], compiled: Compiled
) -> Noise | None:
    table: Any
    if (noise := problem.noise) is None:
        return None
    g, gain = compiled["g"].address, compiled["g"].gain
    if isinstance(noise, SineNoise):
        table = sine_table(ops.domain, ops.tables, noise, g != 0)
    elif isinstance(noise, RingNoise | SpectralNoise):
        table = _wave_entries(ops, noise)
    else:
        modes = ops.coefficients(
            inputs["noise_modes"] * np.reshape(noise.amplitudes, (-1, 1, 1, 1))
        )
        table = Dense((ops.at_nodes(modes) if g else modes).reshape(len(modes), -1))
    return new_noise(ops.tables, table, g, gain)


def _forces(ops: FieldOps, inputs: dict[str, Array], force: Callback | None) -> Hook:
    if force is None:
        return steady_force(ops, ops.coefficients(inputs["force"])) if "force" in inputs else Hook()
    if force.variables <= set("xy") and force.repeatable:
        return steady_force(ops, ops.compiled_field(force.address, 0.0))
    return varying_force(ops, force.address, bool(force.variables & set("uv")))


def build_equation(
    ops: FieldOps, problem: Problem, inputs: dict[str, Array], compiled: Compiled
) -> Equation:
    """The problem's terms, compiled. `inputs` are its fields on the grid."""
    noise = _noise(ops, problem, inputs, compiled)
    advecting = compiled["advecting"].address if "advecting" in compiled else 0
    wall, pull, stress = ops.zeros(0), ops.zeros(0), ops.zeros()
    if "lid" in inputs:
        wall, pull, stress = lid_terms(ops, inputs["lid"], problem.viscosity)
    return Equation(
        space=ops.space,
        interior=ops.tables.interior,
        viscosity=problem.viscosity,
        damping=problem.drag + problem.viscosity * ops.tables.laplacian,
        convection=convection_hook(ops, advecting, bool(noise and noise.g)),
        forces=_forces(ops, inputs, compiled.get("force")),
        noise=as_noise(ops, evaluate_noise, noise) if noise else Hook(),
        noise_components=1 if noise is None else 2 if noise.g else noise.components,
        factors=factor_size(noise) if noise else 0,
        wall=wall,
        wall_pull=pull,
        wall_stress=stress,
        drag=problem.drag,
        scale=problem.inner_product_scale,
    )
