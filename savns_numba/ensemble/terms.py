"""From a problem to the kernels' equation. Each term of the equation is wired in here."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.fields.named import stack_size
from ..kernels.fields.workspace import aligned
from ..kernels.inputs.callbacks import values_of
from ..kernels.inputs.errors import about
from ..kernels.inputs.functions import Callback, from_function
from ..kernels.inputs.multiplier import compile_g, from_expressions, tree_of
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.hooks import Hook
from ..kernels.schemes.scheme import Scheme, Stepping
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.spaces.rectangle import SIDES
from ..kernels.spaces.spectra import in_tail
from ..kernels.terms.beta import rossby_waves
from ..kernels.terms.convection import convection_hook
from ..kernels.terms.equation import Equation, as_noise, turning
from ..kernels.terms.force import borne_force, steady_force, varying_force
from ..kernels.terms.hyperviscosity import hyperviscous_damping
from ..kernels.terms.lid import lid_terms
from ..kernels.terms.noise import Dense, Sparse, evaluate_noise, factor_size, new_noise
from ..kernels.terms.scalar import ScalarNoise, ScalarTerms, no_scalar
from ..kernels.terms.sine_modes import SineNoise, sine_table
from ..kernels.terms.stratonovich import stratonovich_noise
from ..kernels.terms.transport import Transport, transport_hooks, transport_pressure
from ..kernels.watch.record import Watch
from ..problem.definition import Problem, grid_inputs, stated_scale
from ..problem.domains import Periodic
from ..problem.fields import is_array, is_seeded, scalar_values
from ..problem.noises import AnyNoise, RingNoise, SpectralNoise, motion_numbers, wave_modes
from ..problem.starts import generator
from .method import Method

_LAYER = 15
"""n Legendre polynomials hold a wall layer of so many 1/n² of the width, with a tail under 1%."""


class Fields(NamedTuple):
    """A problem's fields by name, as values on the grid or as machine code."""

    values: dict[str, Array]
    compiled: dict[str, Callback]


def fields_of(problem: Problem) -> Fields:
    """Evaluate or compile each field of a problem."""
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
    if (
        problem.scalar is not None
        and (source := problem.scalar.source) is not None
        and not is_array(source)
    ):
        with about("scalar's source"):
            if callable(source):
                compiled["source"] = from_function(
                    lambda x, y, t: (source(x, y, t), 0.0), problem.domain
                )
            else:
                compiled["source"] = from_expressions(tree_of(source, "xyt"), 0.0)
    return Fields(grid_inputs(problem), compiled)


def _wave_entries(ops: FieldOps, m: Indices, velocity: Array) -> Sparse:
    assert isinstance(ops.domain, Periodic)
    wave, part, component = np.indices((len(m), 2, velocity.shape[1])).reshape(3, -1)
    (mx, my), centre = m[wave].T, ops.domain.reaches()[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, ops.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], ops.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def _table(ops: FieldOps, noise: AnyNoise, modes: Array | None, at_nodes: bool) -> Any:
    """The kernels' table of a noise. `modes` are those of a `ModalNoise` on the grid."""
    if isinstance(noise, SineNoise):
        return sine_table(ops.domain, ops.tables, noise, at_nodes)
    if isinstance(noise, RingNoise | SpectralNoise):
        assert isinstance(ops.domain, Periodic)
        return _wave_entries(ops, *wave_modes(noise, ops.domain))
    fields = ops.coefficients(np.reshape(noise.amplitudes, (-1, 1, 1, 1)) * np.asarray(modes))
    return Dense((ops.at_nodes(fields) if at_nodes else fields).reshape(len(fields), -1))


def _noises(ops: FieldOps, problem: Problem, fields: Fields, method: Method) -> dict[str, Any]:
    """The parts of the equation that the Brownian motions drive."""
    hook, carrier, carrying, components, factors, reads_flow = Hook(), Hook(), Hook(), 1, 0, False
    if problem.noise is not None:
        g = fields.compiled["g"]
        table = _table(ops, problem.noise, fields.values.get("noise_modes"), g.address != 0)
        noise, reads_flow = new_noise(ops.tables, table, g.address, g.gain), g.reads_flow
        hook, factors = as_noise(ops, evaluate_noise, noise), factor_size(noise)
        components = 2 if g.address else noise.components
        if reads_flow and problem.calculus == "stratonovich":
            hook = stratonovich_noise(ops, hook)
    pressure = Hook()
    salt = problem.transport is not None and problem.transport.kind == "salt"
    if problem.transport is not None:
        table = _table(ops, problem.transport.modes, fields.values.get("transport_fields"), False)
        first = motion_numbers(problem.noise, problem.domain).size
        term = Transport(
            ops.space, new_noise(ops.tables, table, 0, (1.0, 1.0)), first, int(salt), int(not hook)
        )
        added, carrier, carrying = transport_hooks(ops, term, SCHEMES[method.scheme].explicit)
        hook, components = hook + added, 2
        pressure = Hook() if method.rules else transport_pressure(ops, term)
    return {
        "noise": hook,
        "noise_components": components,
        "noise_reads_flow": int(reads_flow),
        "factors": factors,
        "carrier": carrier,
        "carries_vorticity": int(salt),
        "carrying": carrying,
        "side_pressure": pressure,
    }


def _forces(ops: FieldOps, fields: Fields, may_split: bool) -> tuple[Hook, Array | None]:
    """The force, and its coefficients if it is like gravity: steady, and mostly a gradient.

    With `may_split`, the steps then do without that gradient.
    """
    force = fields.compiled.get("force")
    if "force" in fields.values:
        first = ops.coefficients(fields.values["force"])
    elif force is None:
        return Hook(), None
    elif force.variables <= set("xy") and force.repeatable:
        first = ops.compiled_field(force.address, 0.0)
    else:
        return varying_force(ops, force.address, force.reads_flow), None
    rest = aligned(first - ops.gradient_part(first))
    if not (ops.domain.WALLS and np.linalg.norm(rest) < 0.1 * np.linalg.norm(first)):
        return steady_force(ops, first), None
    return steady_force(ops, rest if may_split else first), first


def scalar_terms(
    ops: FieldOps, problem: Problem, fields: Fields, method: Method
) -> ScalarTerms | None:
    """The basis and the steady state of the problem's scalar."""
    if (scalar := problem.scalar) is None:
        return None
    domain, start = problem.domain, fields.values.get("scalar_initial")
    if start is None and is_seeded(scalar.initial):
        start = scalar_values(scalar.initial, domain, generator(0, 0))
    level = 0.0 if start is None else float(np.median(start))
    walls = scalar.wall_values(domain)
    return ScalarTerms(ops, scalar.diffusivity, walls, None if method.rules else level)


def _scalar_noise(terms: ScalarTerms, problem: Problem, fields: Fields) -> ScalarNoise | None:
    if problem.scalar is None or (noise := problem.scalar.noise) is None:
        return None
    ops, sine = terms.ops, isinstance(noise, SineNoise)
    if isinstance(noise, RingNoise | SpectralNoise):  # Each wave with the variance of its velocity.
        assert isinstance(ops.domain, Periodic)
        m, velocity = wave_modes(noise, ops.domain)
        table = _wave_entries(ops, m, np.hypot(*velocity.T)[:, None])
    else:
        modes = fields.values.get("scalar_modes")
        table = _table(ops, noise, None if modes is None else modes[:, None], sine)
    term = new_noise(ops.tables, table, 0, (problem.scalar.g,) * 2)._replace(
        at_nodes=int(sine), components=1
    )
    return ScalarNoise(term, motion_numbers(problem.noise, problem.domain).size)


def _with_scalar(
    equation: Equation, terms: ScalarTerms, problem: Problem, fields: Fields
) -> Equation:
    assert problem.scalar is not None
    source: Any = fields.values.get("scalar_source")
    if (callback := fields.compiled.get("source")) is not None:
        source = callback.address
        if "t" not in callback.variables and callback.repeatable:
            source = values_of(source, (0, 0, problem.domain.x[:, None], problem.domain.y), 0.0)[0]
    noise, buoyancy = _scalar_noise(terms, problem, fields), terms.buoyancy(problem.scalar.buoyancy)
    return equation._replace(
        scalar=terms.equation(
            source, noise, bool(buoyancy), not buoyancy or bool(equation.old_rules)
        ),
        forces=equation.forces + buoyancy,
        side_pressure=Hook() if equation.old_rules else terms.hydrostatic(problem.scalar.buoyancy),
        starts_balanced=int(
            equation.starts_balanced or (bool(buoyancy) and not equation.old_rules)
        ),
        factors=max(equation.factors, factor_size(noise.noise) if noise else 0),
    )


def build_equation(
    ops: FieldOps,
    problem: Problem,
    fields: Fields,
    method: Method,
    scalar: ScalarTerms | None,
) -> Equation:
    """The problem's terms, compiled."""
    noises = _noises(ops, problem, fields, method)
    # In float32 the rounding of gravity would swamp a slow flow.
    splits = method.dtype == "float32" and not (method.rules or problem.transport)
    forces, gravity = _forces(ops, fields, splits)
    advecting = fields.compiled["advecting"].address if "advecting" in fields.compiled else 0
    wall, pull, stress = ops.zeros(0), ops.zeros(0), ops.zeros()
    if "lid" in fields.values:
        wall, pull, stress = lid_terms(ops, fields.values["lid"], problem.viscosity)
    hyperviscous = hyperviscous_damping(ops, problem.hyperviscosity)
    damping = problem.drag + problem.viscosity * ops.tables.laplacian
    frequencies, waves = rossby_waves(ops, problem.beta)
    slip_walls, slip_laplacians = ops.domain.slip_terms(ops.tables)
    equation = Equation(
        space=ops.space,
        interior=ops.tables.interior,
        damping=damping + hyperviscous if len(hyperviscous) else damping,
        viscosity=problem.viscosity,
        drag=problem.drag,
        hyperviscous=hyperviscous,
        frequencies=frequencies,
        waves=waves,
        convection=convection_hook(
            ops, advecting, noises["noise_reads_flow"] or scalar is not None
        ),
        by_itself=int(not advecting),
        forces=forces,
        forces_read_flow=int("force" in fields.compiled and fields.compiled["force"].reads_flow),
        wall=wall,
        wall_pull=pull,
        wall_stress=stress,
        scale=stated_scale(problem) or 0.0,
        slip_walls=slip_walls,
        slip_damping=problem.drag * slip_walls + problem.viscosity * slip_laplacians,
        scalar=no_scalar(),
        starts_balanced=int(gravity is not None and not method.rules),
        old_rules=int(bool(method.rules)),
        **noises,
    )
    if scalar is not None:
        equation = _with_scalar(equation, scalar, problem, fields)
    if gravity is None or not splits:
        return equation
    return equation._replace(side_pressure=borne_force(ops, gravity, equation.side_pressure))


def _starts_with_a_jump(problem: Problem, fields: Fields) -> bool:
    """Whether the scalar's start is known to differ from the values that its walls hold."""
    if problem.scalar is None or not (walls := problem.scalar.wall_values(problem.domain)):
        return False
    if (start := fields.values.get("scalar_initial")) is None:
        return False
    jump = max(np.abs(start.take(SIDES[w][1], SIDES[w][0] - 2) - walls[w]).max() for w in walls)
    return bool(jump > 1e-2 * np.ptp(start) + 1e-12 * np.abs(start).max())


def new_watch(
    ops: FieldOps,
    problem: Problem,
    scheme: Scheme,
    equation: Equation,
    run: Stepping,
    own: Hook,
    fields: Fields,
) -> Watch:
    """`own` is the scheme's `difference`."""
    domain, scalar, mask = problem.domain, equation.scalar, ops.zeros()
    mask.flat[ops.positions] = np.broadcast_to(in_tail(domain).T, ops.positions.T.shape).T
    axes = {SIDES[wall][0] for wall in domain.WALLS}
    layer = max((_LAYER * domain.size[k] / domain.modes[k] ** 2 for k in axes), default=0.0)
    rates = problem.viscosity, problem.scalar.diffusivity if problem.scalar else 0.0
    timed = {name for name, field in fields.compiled.items() if "t" in field.variables}
    is_ito = problem.calculus == "ito" and problem.transport is None
    first, tau = motion_numbers(problem.noise, domain).size, run.tau
    return Watch(
        equation,
        own_difference=own,
        order=scheme.order,
        first_scratch=stack_size(scheme.scratch),
        h=aligned(equation.interior / (1 + tau * equation.damping)),
        scalar_h=aligned(scalar.interior / (1 + tau * scalar.damping)),
        turn=turning(equation, tau),
        uniform=ops.uniform,
        streams=domain.keeps_streams(),
        modal=domain.modal_space(ops.tables),
        in_tail=mask,
        tail_every=8 if domain.WALLS else 1,  # Between walls it takes transforms.
        patience=(layer**2 / (rates[0] or math.inf), layer**2 / (rates[1] or math.inf)),
        sudden=(int(len(equation.wall) > 0), int(_starts_with_a_jump(problem, fields))),
        timed=(int("force" in timed), int("source" in timed), int("g" in timed)),
        is_steady=int(not (timed or problem.has_noise)),
        motions=(first, problem.motions if problem.transport else first),
        unseen_path=scheme.explicit * bool(equation.noise) / 4.0**run.area_levels,
        lags_noise=int(is_ito and equation.noise_reads_flow),
        scalar=Hook(),
    )
