"""The channel's kernels for tangents and adjoints. Each runs on one thread."""

from ...fields.arithmetic import multiply
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...simd.butterflies import LINE
from ...simd.lanes import LANES
from ...simd.vector import fma, load, splat, store
from .. import operators
from ..box.streams import DERIVATIVES, VALUES
from ..periodic.fft import forward
from ..periodic.space import FROM_SPECTRUM, KY, TO_SPECTRUM
from ..periodic.transforms import inverse_fft_y, to_mixed
from .space import ChannelSpare
from .streams import ChannelStreams
from .transforms import add_x_derivative, mirror_lines
from .vorticity import fine_along_y


@inner
def _curvatures(streams: ChannelStreams, block: int, phi: Array, out: Array) -> None:
    """One block of φₓₓ - φᵧᵧ in the whole velocity basis, wall functions included."""
    k = load(streams.space.fourier.columns[KY], block * LANES)
    for j in range(len(out)):
        for part in (0, LANES):
            value, wall = load(phi, j * LINE + part), j % 2 * LINE + part
            store(out, j * LINE + part, (splat(streams.eigenvalues[j]) - k * k) * value)
            store(out, wall, fma(-streams.curvature[j], value, load(out, wall)))


@operators.drift_adjoint.register(ChannelStreams)
@inner
def drift_adjoint(
    streams: ChannelStreams, work: Work, omega: Array, cotangent: Array, out: Array
) -> None:
    """Form the cotangents of u and w = -v from those of u² - w² and uw, and transform them back."""
    space, mixed, spare = streams.space, work.halfway, field_views(ChannelSpare, work.spare)
    psi, phi, other = spare.plain[0], spare.plain[1], spare.along_x[0, 0]
    multiply(work.team, streams.inverse, omega, psi)
    multiply(work.team, streams.interior, cotangent, phi)
    for block in range(len(omega)):
        fine_along_y(streams.to_y, DERIVATIVES, psi[block], mixed[0, block])
        add_x_derivative(space, block, 0.0, 1.0, psi[block], other)
        fine_along_y(streams.to_y, VALUES, other, mixed[1, block])
        add_x_derivative(space, block, 0.0, 2.0, phi[block], other)
        fine_along_y(streams.to_y, DERIVATIVES, other, mixed[2, block])
        _curvatures(streams, block, phi[block], other)
        fine_along_y(streams.to_y, VALUES, other, mixed[3, block])
        for k in range(4):
            mirror_lines(space, TO_SPECTRUM, block, mixed[k, block])

    fine = work.fine[0, 0], work.fine[1, 0], work.fine[2, 0], work.fine[3, 0]
    for strip in range(work.fine.shape[1]):
        for k in range(4):
            inverse_fft_y(space.fourier, mixed[k], strip, fine[k])
        for i in range(0, space.fourier.y.points * LINE, LANES):
            u, w, a, b = load(fine[0], i), load(fine[1], i), load(fine[2], i), load(fine[3], i)
            store(fine[0], i, fma(a, u, b * w))
            store(fine[1], i, b * u - a * w)
        for k in range(2):
            forward(space.fourier.y, fine[k], 0)
            to_mixed(space.fourier, fine[k], strip, mixed[k])

    for block in range(len(out)):
        for k in range(2):
            mirror_lines(space, FROM_SPECTRUM, block, mixed[k, block])
        fine_along_y(streams.from_y, DERIVATIVES, mixed[0, block], out[block])
        fine_along_y(streams.from_y, VALUES, mixed[1, block], other)
        add_x_derivative(space, block, 1.0, -1.0, other, out[block])
