"""The kernels of a batch's particles, joined to those of its flow."""

from collections.abc import Sequence

import numpy as np

from ..kernels.fields.sample import NO_ROW, NO_STEP, Sample
from ..kernels.jit.compiling import Array
from ..kernels.particles import motion
from ..kernels.schemes.scheme import Stepping
from ..kernels.time_loop import Kernels
from .runs import Paths
from .solver import NO_BUDGET, Solver

_HEUN = np.array([[0, 0], [1, 0], [1 / 2, 1 / 2]])


def with_particles(
    kernels: Kernels,
    solver: Solver,
    stepping: Stepping,
    states: Array,
    paths: Paths,
    columns: Sequence[str],
) -> Kernels:
    """The kernels of a flow, which now also start, move and record any particles."""
    ops, term, particles = solver.ops, solver.model.particles, solver.problem.particles
    if term is None or particles is None:
        return kernels
    stages, step = solver.scheme.stages, kernels.step
    if stages is None:
        stages, step = _HEUN, term.keep_start + step + term.keep_end
    response_time, diffusivity = float(particles.response_time), float(particles.diffusivity)
    weights = np.array([motion.rule_weights(stages, tau, response_time) for tau in stepping.taus])
    cloud = motion.Cloud(
        states,
        term.stencils,
        term.show,
        weights,
        int(solver.scheme.stages is None),
        diffusivity,
        paths.seed,
        paths.numbers,
    )
    sample, start, record = Sample(ops.no_fields, NO_ROW), kernels.start, kernels.record
    if response_time:
        give = ops.hook_in_double(motion.give_velocities, cloud, sample, NO_STEP)
        first = motion.Start(term.keep_start + give)
        start += ops.hook(motion.at_the_start, first, sample, NO_STEP, True)
    what = motion.Record(states, 4 if "particle_u" in columns else 2, columns.index("particle_x"))
    record += ops.hook_in_double(motion.record, what, sample, 0.0, NO_BUDGET, NO_ROW)
    step += ops.hook_in_double(motion.move, cloud, sample, NO_STEP)
    return kernels._replace(start=start, step=step, record=record)
