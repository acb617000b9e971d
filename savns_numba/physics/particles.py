"""Particles that the flow carries."""

import math
from collections.abc import Iterator

import numpy as np

from ..inputs.domains import Domain
from ..inputs.particles import Particles, within
from ..kernels.fields.sample import NO_ROW, NO_STEP, Sample
from ..kernels.fields.workspace import aligned
from ..kernels.jit.hooks import Hook
from ..kernels.particles import motion
from ..kernels.particles.stencils import stencils_of
from ..kernels.schemes.stream.sums import MOST_STAGES
from ..kernels.spaces.stream_function import inverse_laplacian
from ..options.option import Option, instance
from .roles import ParticleTerm
from .term import Argument, BuildContext, ProblemView, Series, Term
from .transport import displacement_of

MEANINGS = {
    "particle_x": "x of the particle, not wrapped",
    "particle_y": "y of the particle, not wrapped",
    "particle_u": "velocity of the particle along x",
    "particle_v": "velocity of the particle along y",
}


def _build(context: BuildContext, count: int) -> Iterator[ParticleTerm]:
    ops, domain = context.ops, context.ops.domain
    stencils, to_splines = ops.once("stencils", lambda: stencils_of(ops))
    kept = motion.StageVelocities(
        ops.space,
        ops.streams if context.vorticity_form else ops.space,
        context.room.reserve(2 + 2 * (MOST_STAGES if context.vorticity_form else 1)),
        aligned(inverse_laplacian(ops, to_splines)),
        aligned(ops.uniform / math.sqrt(math.prod(domain.size))),
        2 - len(domain.WALLS) // 2,
        displacement_of(context),
    )
    of_a_step = Sample(ops.no_fields, NO_ROW), NO_STEP
    yield ParticleTerm(
        stencils,
        ops.hook(motion.keep_stage, kept, ops.no_field, 0) if context.vorticity_form else Hook(),
        ops.hook(motion.keep_start, kept, *of_a_step),
        ops.hook(motion.keep_end, kept, *of_a_step),
        ops.hook(motion.show_stage, kept, NO_STEP, 0),
        motion.factors_needed(stencils, count),
    )


def _terms(particles: Particles, problem: ProblemView) -> Iterator[Term]:
    """Their state is in the batch, so `solver/particles.py` binds the kernels that touch it."""
    names, points = [f"particle_{part}" for part in particles.parts], particles.points
    axes = (("particle", len(particles)),)
    yield Term(
        "particles",
        lambda context: _build(context, len(particles)),
        series=tuple(Series(name, MEANINGS[name], axes=axes) for name in names),
        inputs=lambda: {"particles_points": points} if isinstance(points, np.ndarray) else {},
    )


def _checked(particles: Particles, domain: Domain) -> Particles:
    if isinstance(particles.points, np.ndarray):
        within(domain, particles.points)
    return particles


ARGUMENT = Argument(Option(check=instance(Particles, "Particles or None")), _terms, _checked)
