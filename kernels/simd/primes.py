"""A pass of the Fourier transform for any odd radix, as two matrix products.

With the sums and the differences of the lines j and r - j, the cosines and the sines each take a
real matrix of half the size.
"""

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..jit.compiling import Array, inner
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    array_view,
    cgutils,
)
from .butterflies import LINE
from .lanes import INT64, LANES
from .tiles import pointer, product
from .vector import fma, load, store

LARGEST_PRIME = 251
"""The largest radix whose sums fit in the scratch. The work per point grows with the radix."""

_SCRATCH = 256 * LINE


def prime_matrices(radix: int) -> Array:
    """The cosine and the sine matrix of `prime_pass`, side by side and flattened."""
    half = radix // 2
    angles = 2 * np.pi / radix * (np.outer(np.arange(half + 1), np.arange(radix)) % radix)
    return np.hstack([np.cos(angles[:, : half + 1]), np.sin(angles[:, half + 1 :])]).ravel()


@intrinsic
def _scratch(typing: TypingContext, like: types.Type) -> Intrinsic:
    """A scratch array on the stack, with the dtype of `like`."""
    kind = types.Array(like.dtype, 1, "C")

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        data = cgutils.alloca_once(builder, context.get_data_type(like.dtype), _SCRATCH)
        data.align = 64
        return array_view(context, builder, kind, data, [INT64(_SCRATCH)])

    return kind(like), generate


@inner
def _apply_twiddles(
    lines: Array, first: int, table: Array, plan: tuple[int, int, int], sign: float
) -> None:
    """Multiply one group by the twiddles, or with the sign -1 by their conjugates."""
    radix, span, offset = plan
    for j in range(1, span):
        for q in range(1, radix):
            i, k = first + (q * span + j) * LINE, offset + 2 * (j * (radix - 1) + q - 1)
            re, im, cos, sin = load(lines, i), load(lines, i + LANES), table[k], sign * table[k + 1]
            store(lines, i, fma(cos, re, -sin * im))
            store(lines, i + LANES, fma(cos, im, sin * re))


@inner
def prime_pass(lines: Array, table: Array, plan: tuple[int, int, int, int], forward: bool) -> None:
    """A `forward_pass` or `inverse_pass` of an odd radix.

    In `table`, the `prime_matrices` follow the twiddles.
    """
    (radix, span, groups, offset), parts = plan, _scratch(lines)
    rows, step, matrix = radix // 2 + 1, span * LINE, offset + 2 * span * (radix - 1)
    max_width = _SCRATCH // (2 * rows * LINE) * LINE
    for first in range(0, groups * radix * step, radix * step):
        if not forward:
            _apply_twiddles(lines, first, table, (radix, span, offset), -1.0)
        for start in range(first, first + step, max_width):
            width = min(max_width, first + step - start)
            for j in range(1, rows):
                low, high = start + j * step, start + (radix - j) * step
                for i in range(0, width, LANES):
                    a, b = load(lines, low + i), load(lines, high + i)
                    store(lines, low + i, a + b)
                    store(lines, high + i, a - b)
            for k in range(2):
                weights, source = pointer(table, matrix + k * rows), start + k * rows * step
                abc = weights, pointer(lines, source), pointer(parts, k * rows * width)
                product(abc, (radix, step, width), (rows, rows - k, width), 0)
            for k in range(rows):  # The sine part of wavenumber 0 is 0.
                plus, minus = start + k * step, start + (radix - k if k else 0) * step
                plus, minus = (plus, minus) if forward else (minus, plus)
                for i in range(0, width, LINE):
                    c, s = k * width + i, (rows + k) * width + i
                    a, b = load(parts, c), load(parts, s + LANES)
                    store(lines, plus + i, a - b)
                    store(lines, minus + i, a + b)
                    a, b = load(parts, c + LANES), load(parts, s)
                    store(lines, plus + i + LANES, a + b)
                    store(lines, minus + i + LANES, a - b)
        if forward:
            _apply_twiddles(lines, first, table, (radix, span, offset), 1.0)
