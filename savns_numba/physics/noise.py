"""The terms that Brownian motions drive: g(u)dW, and transport noise."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..expressions.parametric import reads_scalar
from ..expressions.signatures import arity
from ..features import Need
from ..inputs.domains import Domain, Periodic
from ..inputs.fields import mesh
from ..inputs.noises import (
    AnyNoise,
    ModalNoise,
    RingNoise,
    SpectralNoise,
    modal_values,
    motion_numbers,
    wave_modes,
)
from ..inputs.random_field import spectrum_values
from ..kernels.formulas.functions import CompiledFunction, compile_g
from ..kernels.jit.compiling import Array, Indices
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.equation import Equation, as_noise
from ..kernels.terms.noise import (
    Dense,
    Noise,
    Sparse,
    evaluate_noise,
    evaluate_with_area,
    factor_size,
    new_noise,
)
from ..kernels.terms.series import shown
from ..kernels.terms.sine_modes import SineNoise, sine_table
from ..kernels.terms.stratonovich import stratonovich_noise
from ..kernels.terms.term import Parts, Site, Term
from ..kernels.terms.transport import Transport, transport_parts
from ..problem.transport import TransportNoise

if TYPE_CHECKING:
    from ..kernels.adjoint.graph import Field
    from ..kernels.adjoint.trace import Stage, Trace
    from ..problem.definition import Problem

_TRANSPORT = "energy that transport noise gives per unit time"


def wave_entries(ops: FieldOps, m: Indices, velocity: Array) -> Sparse:
    """The table of the `wave_modes`."""
    assert isinstance(ops.domain, Periodic)
    wave, part, component = np.indices((len(m), 2, velocity.shape[1])).reshape(3, -1)
    (mx, my), centre = m[wave].T, ops.domain.reaches()[0]
    values = velocity[wave, component] * np.where(my == 0, np.sqrt(0.5), 1)
    entries = np.stack([2 * wave + part, component, ops.positions[centre + mx, my, part]], axis=1)
    # On the axis ky = 0 a wave is stored twice, the second time as its conjugate at -kx.
    twins = np.column_stack([entries[:, :2], ops.positions[centre - mx, 0, part]])[my == 0]
    twin_values = (values * (1 - 2 * part))[my == 0]
    return Sparse(np.vstack([entries, twins]), np.concatenate([values, twin_values]))


def table_of(ops: FieldOps, noise: AnyNoise, modes: Array | None, at_nodes: bool) -> Any:
    """The kernels' table of a noise. `modes` are those of a `ModalNoise` on the grid."""
    if isinstance(noise, SineNoise):
        return sine_table(ops.domain, ops.tables, noise, at_nodes)
    if isinstance(noise, RingNoise | SpectralNoise):
        assert isinstance(ops.domain, Periodic)
        return wave_entries(ops, *wave_modes(noise, ops.domain))
    fields = ops.coefficients(np.reshape(noise.amplitudes, (-1, 1, 1, 1)) * np.asarray(modes))
    return Dense((ops.at_nodes(fields) if at_nodes else fields).reshape(len(fields), -1))


def _wave_growths(
    trace: Trace, given: RingNoise | SpectralNoise, own: RingNoise | SpectralNoise
) -> dict[str, Array]:
    """The derivatives of the logarithm of each wave's amplitude, by parameter."""
    (m, _), rate = wave_modes(own, trace.problem.domain), trace.number(given.rate)
    growths = {
        name: np.full(len(m), slope / (2 * rate.value or np.nan))
        for name, slope in rate.slopes.items()
    }
    if isinstance(given, SpectralNoise) and isinstance(own, SpectralNoise):
        k = np.hypot(*(2 * np.pi * m / trace.ops.domain.size).T)
        spectrum = spectrum_values(own.spectrum, k)
        for name, slope in trace.slopes(given.spectrum, {"k": k}).items():
            growths[name] = (
                growths.get(name, 0) + (slope / spectrum - slope.sum() / spectrum.sum()) / 2
            )
    for name in growths if not rate.value else ():
        trace.underived[name] = "the noise's rate is 0, where its slope is infinite; name g instead"
    return growths


def _mode_slopes(
    trace: Trace, given: ModalNoise, own: ModalNoise, modes: Array
) -> dict[str, Array]:
    """Those of the modes on the grid, with their amplitudes."""
    slopes = collections.defaultdict[str, Array](lambda: np.zeros(modes.shape))
    points = mesh(trace.ops.domain.x, trace.ops.domain.y)
    for m, (mode, amplitude) in enumerate(zip(given.modes, given.amplitudes, strict=True)):
        for name, slope in trace.slopes(amplitude).items():
            slopes[name][m] += slope * modes[m]
        for k, part in enumerate(mode if isinstance(mode, tuple) else [mode]):
            for name, slope in trace.slopes(part, points).items():
                slopes[name][m, k] += own.amplitudes[m] * slope
    return slopes


def traced_modes(
    trace: Trace,
    noises: tuple[AnyNoise, AnyNoise],
    modes: Array | None,
    term: Noise,
    first: int,
    ops: FieldOps,
) -> Callable[[int], list[Field]]:
    """The components of δW or of its area, for a noise as it is given and as the member has it."""
    (given, own), tables = noises, dict[str, Any]()
    if isinstance(given, ModalNoise) and isinstance(own, ModalNoise) and modes is not None:
        plain = ModalNoise(own.modes, correlation_time=own.correlation_time)
        for name, slope in _mode_slopes(trace, given, own, modes).items():
            tables[name] = table_of(ops, plain, slope, bool(term.at_nodes))
    elif isinstance(given, RingNoise | SpectralNoise) and isinstance(
        own, RingNoise | SpectralNoise
    ):
        for name, growth in _wave_growths(trace, given, own).items():
            tables[name] = term.table._replace(
                values=term.table.values * growth[term.table.entries[:, 0] // 2]
            )
    slopes = {name: term._replace(table=table) for name, table in tables.items()}

    def components(which: int) -> list[Field]:
        varied = {name: trace.modes(slope, first, which, False) for name, slope in slopes.items()}
        return [
            field + trace.graph.varied({name: fields[k] for name, fields in varied.items()})
            for k, field in enumerate(trace.modes(term, first, which))
        ]

    return components


def _derive(noise: AnyNoise, problem: Problem, trace: Trace) -> None:
    ops, g, modes = trace.ops, trace.site.compiled["g"], trace.site.values.get("noise_modes")
    table = table_of(ops, trace.problem.noise, modes, g.address != 0)
    term = new_noise(ops.tables, table, g.address, (1.0, 1.0))
    components = traced_modes(trace, (noise, trace.problem.noise), modes, term, 0, ops)
    if not g.address:
        gains = [
            trace.number(part)
            for part in (problem.g if isinstance(problem.g, tuple) else [problem.g] * 2)
        ]
        trace.noise = lambda stage, which: [components(which)[k].scaled(gains[k]) for k in (0, -1)]
        return
    trace.check_formula("g", g)
    is_smooth = problem.calculus == "stratonovich" or noise.correlation_time > 0

    def kick(stage: Stage, which: int) -> list[Field]:
        (first, second), fields = trace.formula("g", g, stage)
        dw = [part if term.at_nodes else trace.nodes(part) for part in components(which)]

        def times_g(**changed: Field) -> list[Field]:
            trees = ("*", first, "_a"), ("*", second, "_b")
            return list(
                map(
                    trace.coefficients,
                    trace.pointwise(trees, _a=dw[0], _b=dw[-1], **fields | changed),
                )
            )

        if not (is_smooth and "flow" in g.reads):
            return times_g()
        pairs = zip(trace.velocity(stage.omega), trace.response(ito := times_g()), strict=True)
        u, v = (trace.nodes(old + change) for old, change in pairs)
        return [0.5 * (a + b) for a, b in zip(ito, times_g(u=u, v=v), strict=True)]

    trace.noise = kick


def check_scalar_is_there(name: str, field: Any, problem: Problem) -> None:
    """Refuse a field that reads a scalar which the problem lacks."""
    if problem.scalar is None and reads_scalar(field):
        raise InputError(f"{name} reads the scalar, and the problem has none; give it a Scalar")


def needs_of(noise: AnyNoise | None) -> list[Need]:
    """What a noise needs of the domain."""
    return [Need.PERIODIC] * isinstance(noise, RingNoise | SpectralNoise)


def _inputs(name: str, noise: AnyNoise, domain: Domain) -> dict[str, Array]:
    return {name: modal_values(noise, domain)} if isinstance(noise, ModalNoise) else {}


def noise_terms(noise: AnyNoise, problem: Problem) -> Iterator[Term]:
    """g(u)dW."""
    if not (callable(problem.g) and arity(problem.g) == 1):
        check_scalar_is_there("g", problem.g, problem)

    def build(site: Site) -> Parts:
        make = functools.partial(compile_g, problem.g, problem.domain, site.parameters)
        site.compiled["g"] = g = site.shared("g", [problem.g], make)
        return site.shared("parts of the noise", [noise, g], lambda: parts(site, g))

    def parts(site: Site, g: CompiledFunction) -> Parts:
        ops, modes, at_nodes = site.ops, site.values.get("noise_modes"), g.address != 0
        table = site.shared(
            "noise", [noise, at_nodes], lambda: table_of(ops, noise, modes, at_nodes)
        )
        term = new_noise(ops.tables, table, g.address, g.gain)
        term = term._replace(reads_scalar=int("scalar" in g.reads))
        ito, both = as_noise(ops, evaluate_noise, term), Hook()
        hook: Hook | Callable[[Equation], Hook] = ito
        # A coloured noise has one sense alone, whose white limit is Stratonovich's.
        if "flow" in g.reads and (problem.calculus == "stratonovich" or noise.correlation_time):
            hook = functools.partial(stratonovich_noise, ops, ito)
        elif term.at_nodes and site.steps_psi:
            both = as_noise(ops, evaluate_with_area, term)
        components = 2 if g.address else term.components
        own = {"noise": hook, "noise_components": components, "factors": factor_size(term)}
        return own | {"correlation_time": noise.correlation_time, "noise_with_area": both}

    meaning = "energy that the noise gives per unit time"
    meaning += "" if noise.correlation_time else ", without the part of mean 0"
    yield Term(
        type(noise).__name__,
        build,
        needs=needs_of(noise),
        otherwise="take sine or modal noise",
        functions={"g": problem.g},
        inputs=functools.partial(_inputs, "noise_modes", noise, problem.domain),
        series=(shown("noise_injection", meaning, summed=True),),
        derive=functools.partial(_derive, noise, problem),
        feeds=not isinstance(noise, SineNoise),
        suspect="" if isinstance(problem.g, float) else "g",
    )


def transport_terms(transport: TransportNoise, problem: Problem) -> Iterator[Term]:
    """Transport by a random velocity."""

    def build(site: Site) -> Parts:
        ops, first = site.ops, motion_numbers(problem.noise, problem.domain).size
        table = table_of(ops, transport.modes, site.values.get("transport_fields"), False)
        modes, salt = new_noise(ops.tables, table, 0, (1.0, 1.0)), int(transport.kind == "salt")
        return transport_parts(site, Transport(ops.space, modes, first, salt, int(not first)))

    def derive(trace: Trace) -> None:
        ops, own, modes = (
            trace.ops,
            trace.problem.transport.modes,
            trace.site.values.get("transport_fields"),
        )
        term = new_noise(ops.tables, table_of(ops, own, modes, False), 0, (1.0, 1.0))
        first = motion_numbers(trace.problem.noise, problem.domain).size
        trace.carrier = traced_modes(trace, (transport.modes, own), modes, term, first, ops)(0)
        trace.carries_vorticity = transport.kind == "salt"

    yield Term(
        "transport noise",
        build,
        needs=needs_of(transport.modes) + [Need.TWO_CARRIERS] * (problem.advecting is not None),
        bars={"scalar": "does not carry a scalar"},
        inputs=functools.partial(_inputs, "transport_fields", transport.modes, problem.domain),
        series=(shown("transport_injection", _TRANSPORT, summed=True),),
        feeds=True,
        derive=derive,
        suspect="the transport noise",
    )
