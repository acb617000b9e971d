"""The terms that Brownian motions drive: g(u)dW, and transport noise."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.inputs.errors import InputError
from ...kernels.inputs.features import Need
from ...kernels.inputs.functions import Callback
from ...kernels.inputs.multiplier import compile_g, reads_scalar
from ...kernels.inputs.signatures import arity
from ...kernels.jit.compiling import Array, Indices
from ...kernels.jit.hooks import Hook
from ...kernels.spaces.field_ops import FieldOps
from ...kernels.terms.equation import as_noise
from ...kernels.terms.noise import (
    Dense,
    Sparse,
    evaluate_noise,
    evaluate_with_area,
    factor_size,
    new_noise,
)
from ...kernels.terms.series import shown
from ...kernels.terms.sine_modes import SineNoise, sine_table
from ...kernels.terms.stratonovich import stratonovich_noise
from ...kernels.terms.term import Parts, Site, Term
from ...kernels.terms.transport import Transport, transport_parts
from ..domains import Domain, Periodic
from ..noises import (
    AnyNoise,
    ModalNoise,
    RingNoise,
    SpectralNoise,
    modal_values,
    motion_numbers,
    wave_modes,
)
from ..transport import TransportNoise

if TYPE_CHECKING:
    from ..definition import Problem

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

    def parts(site: Site, g: Callback) -> Parts:
        ops, modes, at_nodes = site.ops, site.values.get("noise_modes"), g.address != 0
        table = site.shared(
            "noise", [noise, at_nodes], lambda: table_of(ops, noise, modes, at_nodes)
        )
        term = new_noise(ops.tables, table, g.address, g.gain)
        term = term._replace(reads_scalar=int("scalar" in g.reads))
        hook, both = as_noise(ops, evaluate_noise, term), Hook()
        # A coloured noise has one sense alone, whose white limit is Stratonovich's.
        if "flow" in g.reads and (problem.calculus == "stratonovich" or noise.correlation_time):
            hook = stratonovich_noise(ops, hook)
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

    yield Term(
        "transport noise",
        build,
        needs=needs_of(transport.modes) + [Need.TWO_CARRIERS] * (problem.advecting is not None),
        bars={"scalar": "does not carry a scalar"},
        inputs=functools.partial(_inputs, "transport_fields", transport.modes, problem.domain),
        series=(shown("transport_injection", _TRANSPORT, summed=True),),
        feeds=True,
        suspect="the transport noise",
    )
