"""Each argument of `Problem`: its check, its flag, and the terms that it adds."""

import dataclasses
import functools
import os
from typing import Any

import numpy as np

from ..errors import chosen
from ..expressions.parametric import amount, checked_g
from ..inputs.domains import DOMAINS, Domain
from ..inputs.fields import (
    SEEDED,
    checked_scalar,
    checked_vector,
    repeatable,
    scalar_values,
    vector_values,
)
from ..inputs.noises import NOISES, AnyNoise, ModalNoise, is_noise
from ..inputs.random_field import RandomField
from ..inputs.reading.arrays import two_by_two
from ..inputs.starts import SavedVelocity, potential_of
from ..inputs.velocities import FIELD_FILES, read_velocity
from ..kernels.terms import linear
from ..kernels.terms.eddy_viscosity import CLOSURES, checked_closure, closure
from ..kernels.terms.planetary.beta import rossby_waves
from ..kernels.terms.planetary.deformation import checked_radius, deformation
from ..kernels.terms.term import Term, adds_nothing
from ..options.option import Option, auto_or, instance, positive
from ..options.parsing import IN_PARTS, MANY, assignments, components, numbers
from ..physics import forces
from ..physics.damping import checked_damping, damping
from ..physics.noise import noise_terms, transport_terms
from ..physics.scalar import scalar_terms
from .parameters.values import (
    checked_parameters,
)
from .scalar import Scalar
from .transport import TransportNoise


def _checked_initial(initial: Any, domain: Domain) -> Any:
    if isinstance(initial, str | os.PathLike) or hasattr(initial, "data_vars"):
        initial = read_velocity(initial)
    if isinstance(initial, SavedVelocity | RandomField):
        return initial
    if potential := potential_of(initial):
        return type(initial)(repeatable(potential[1], domain, scalar_values, "initial"))
    vector = checked_vector(initial, "xy", SEEDED)
    if isinstance(initial, list | np.ndarray):
        vector = two_by_two(vector, domain)
    return repeatable(vector, domain, vector_values, "initial")


def _checked_pressure(pressure: Any, domain: Domain) -> Any:
    return repeatable(checked_scalar(pressure), domain, scalar_values, "initial_pressure")


def _checked_modes(noise: AnyNoise, domain: Domain) -> AnyNoise:
    if not isinstance(noise, ModalNoise):
        return noise
    modes = [repeatable(checked_vector(m), domain, vector_values, "noise") for m in noise.modes]
    return dataclasses.replace(noise, modes=modes)


def _checked_start(scalar: Scalar, domain: Domain) -> Scalar:
    start = repeatable(scalar.initial, domain, scalar_values, "initial")
    return dataclasses.replace(scalar, initial=start)


def _start(text: str) -> Any:
    return text if text.lower().endswith(FIELD_FILES) else components(text)


def _checked_calculus(name: str, sense: Any) -> str:
    return chosen(name, str(sense).replace("ô", "o"), ("ito", "stratonovich"))


def _scale(scale: float | str, _: object) -> list[Term]:
    return (
        []
        if scale == "auto"
        else [Term("scale", lambda site: {"scale": scale}, derive=adds_nothing)]
    )


_at_least_0 = functools.partial(amount, least=0)

PROBLEM_OPTIONS = {
    "domain": Option(
        check=instance(Domain, "a Box, a Channel or a Periodic"), kinds=DOMAINS, terms=forces.walls
    ),
    "viscosity": Option("the kinematic viscosity", "NU", _at_least_0, terms=linear.viscosity),
    "initial": Option('"U, V" in x and y, or a file', "FIELD", read=_start, fit=_checked_initial),
    "noise": Option(check=is_noise, fit=_checked_modes, kinds=NOISES, terms=noise_terms),
    "g": Option('the factor of the noise: 1, "2 - cos(u)" or "v, -u"', "G", checked_g, components),
    "force": Option(
        '"F, G" in u, v, x, y, t',
        "FIELD",
        None,
        components,
        fit=forces.checked_force,
        terms=forces.force,
        flag="body_force",
    ),
    "drag": Option("the coefficient of linear drag", "MU", _at_least_0, terms=linear.drag),
    "advecting": Option(
        '"U, V" in x, y, t, for Oseen',
        "FIELD",
        None,
        components,
        fit=forces.checked_advecting,
        terms=forces.advecting,
    ),
    "initial_pressure": Option(fit=_checked_pressure),
    "inner_product_scale": Option(check=auto_or(positive), terms=_scale),
    "transport": Option(
        check=instance(TransportNoise, "a TransportNoise or None"), terms=transport_terms
    ),
    "calculus": Option("ito (default) or stratonovich", "SENSE", _checked_calculus),
    "beta": Option("the gradient of the planetary vorticity", "BETA", amount, terms=rossby_waves),
    "deformation_radius": Option(
        "R, by which the flow carries vorticity + psi/R^2", "R", checked_radius, terms=deformation
    ),
    "hyperviscosity": Option(
        "-NU (-Laplacian)^N u, if periodic",
        "NU,N",
        linear.checked_hyperviscosity,
        numbers,
        terms=linear.hyperviscosity,
    ),
    "damping": Option(
        "a rate of decay in k, if periodic", "EXPR", fit=checked_damping, terms=damping
    ),
    "closure": Option(
        "smagorinsky or leith, and its constant",
        "MODEL",
        checked_closure,
        " ".join,
        IN_PARTS,
        kinds=CLOSURES,
        terms=closure,
    ),
    "scalar": Option(
        check=instance(Scalar, "a Scalar or None"), fit=_checked_start, terms=scalar_terms
    ),
    "parameters": Option(
        'what expressions may name: A=1, "Re=20, 40" or "Re=uniform(20, 40)"',
        "NAME=VALUE",
        None,
        assignments,
        MANY,
        fit=checked_parameters,
    ),
}
