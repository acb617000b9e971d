"""The box's kernels for tangents and adjoints. Each runs on one thread."""

from ...fields.arithmetic import combine, multiply
from ...fields.named import field_views
from ...fields.workspace import Work
from ...jit.compiling import Array, inner
from ...simd.lanes import LANES
from ...simd.vector import fma, lane_sum, load, splat, store
from .. import operators
from .space import Spare
from .streams import DERIVATIVES, EIGENVALUES, EVEN_CURVATURE, ODD_CURVATURE, VALUES, BoxStreams
from .transforms import load_mirrored, mirror, store_rows
from .vorticity import CHUNK, fine_along_x, fine_along_y


@inner
def _curvatures(streams: BoxStreams, phi: Array, out: Array) -> None:
    """The coefficients of φₓₓ - φᵧᵧ in the whole velocity basis, wall functions included."""
    x, y, width = streams.along_x, streams.along_y, out.shape[2]
    for row in range(len(out) * LANES):
        even = odd = splat(0.0)
        for j in range(0, streams.space.columns, LANES):
            value, wall = load(phi, row * width + j), row % 2 * width + j
            store(out, row * width + j, (load(y[EIGENVALUES], j) - x[EIGENVALUES, row]) * value)
            store(out, wall, fma(x[EVEN_CURVATURE + row % 2, row], value, load(out, wall)))
            even = fma(load(y[EVEN_CURVATURE], j), value, even)
            odd = fma(load(y[ODD_CURVATURE], j), value, odd)
        out.flat[row * width] -= lane_sum(even)
        out.flat[row * width + 1] -= lane_sum(odd)


@inner
def _velocity_cotangents(streams: BoxStreams, count: int, fine: Array) -> None:
    """Replace u and w by their cotangents, given the cotangents A of u² - w² and B of uw."""
    u, w, width = fine[0], fine[1], fine.shape[3]
    for row in range(0, count * LANES, 2):
        for i in range(row * width, row * width + len(streams.kmax_y), LANES):
            p, q = load_mirrored(u, i, width), load_mirrored(w, i, width)
            a, b = load_mirrored(fine[2], i, width), load_mirrored(fine[3], i, width)
            a = 2.0 * a[0], 2.0 * a[1]
            store_rows(
                u, i, width, mirror(fma(a[0], p[0], b[0] * q[0]), fma(a[1], p[1], b[1] * q[1]))
            )
            store_rows(w, i, width, mirror(b[0] * p[0] - a[0] * q[0], b[1] * p[1] - a[1] * q[1]))


@operators.drift_adjoint.register(BoxStreams)
@inner
def drift_adjoint(
    streams: BoxStreams, work: Work, omega: Array, cotangent: Array, out: Array
) -> None:
    team, spare, halfway, fine = work.team, field_views(Spare, work.spare), work.halfway, work.fine
    columns, blocks = streams.space.columns, halfway.shape[1]
    multiply(team, streams.inverse, omega, spare.half)
    multiply(team, streams.interior, cotangent, spare.plain[0])
    _curvatures(streams, spare.plain[0], spare.plain[1])
    sources = spare.half, spare.half, spare.plain[0], spare.plain[1]
    by_x = VALUES, DERIVATIVES, DERIVATIVES, VALUES
    by_y = DERIVATIVES, VALUES, DERIVATIVES, VALUES
    for k in range(4):
        fine_along_x(streams.to_x, by_x[k], (0, blocks), columns, sources[k], halfway[k])
    for block in range(0, blocks, CHUNK):
        count = min(CHUNK, blocks - block)
        for k in range(4):
            part = halfway[k][block : block + count]
            fine_along_y(streams.to_y, by_y[k], len(streams.kmax_y), part, fine[k][:count])
        _velocity_cotangents(streams, count, fine)
        for k in range(2):
            part = halfway[k][block : block + count]
            fine_along_y(streams.from_y, by_y[k], columns, fine[k][:count], part)
    for k in range(2):
        target = out if k else spare.half
        fine_along_x(streams.from_x, by_x[k], (0, len(out)), columns, halfway[k], target)
    combine(team, 1.0, out, 1.0, spare.half, out)
