"""Philox-4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) on eight counters at once.

Normals come from the Box-Muller transform with this package's own log and sine, so their bits
do not depend on the C library.
"""

import math

from numba import types
from numba.extending import intrinsic

from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    cgutils,
)
from ..simd.elementary import normal_log, shifted_sine
from ..simd.lanes import INTEGERS, LANES, VECTOR, Cursor, Lanes, broadcast, integers

NORMALS = 2 * LANES
"""How many normals one call draws."""

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_WORDS = types.UniTuple(types.int64, 6)


def _philox(builder: Builder, words: Value) -> list[Value]:
    """Emit Philox's ten rounds, which give four vectors of 32-bit words.

    Lane i adds i to the first word of the counter.
    """

    def low(value: Value) -> Value:
        return builder.and_(value, integers(0xFFFFFFFF))

    *c, k0, k1 = (low(broadcast(builder, word)) for word in cgutils.unpack_tuple(builder, words))
    c[0] = low(builder.add(c[0], INTEGERS(list(range(LANES)))))
    for _ in range(10):
        p0 = builder.mul(c[0], integers(_MULTIPLIERS[0]))
        p1 = builder.mul(c[2], integers(_MULTIPLIERS[1]))
        c = [
            builder.xor(builder.xor(builder.lshr(p1, integers(32)), c[1]), k0),
            low(p1),
            builder.xor(builder.xor(builder.lshr(p0, integers(32)), c[3]), k1),
            low(p0),
        ]
        k0 = low(builder.add(k0, integers(_KEY_STEPS[0])))
        k1 = low(builder.add(k1, integers(_KEY_STEPS[1])))
    return c


def _uniform(builder: Builder, high: Value, low: Value) -> Lanes:
    """A uniform number from two random words: the midpoint of one of 2⁵² equal parts of (0, 1)."""
    bits = builder.or_(builder.shl(high, integers(20)), builder.lshr(low, integers(12)))
    one_to_two = builder.bitcast(builder.or_(bits, integers(1023 << 52)), VECTOR)
    return Lanes(builder, one_to_two) - (1 - 2.0**-53)


@intrinsic
def draw_normals(
    typing: TypingContext, words: types.Type, out: types.Type, index: types.Type
) -> Intrinsic:
    """Write NORMALS standard normals at a flat index. `words` is the counter and then the key."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        random = _philox(builder, args[0])
        radius = (normal_log(_uniform(builder, *random[:2])) * -2.0).call("sqrt")
        angle = _uniform(builder, *random[2:]) * (2 * math.pi)
        place = Cursor.of(context, builder, out, args[1]).at(args[2])
        place.store(radius * shifted_sine(angle, 0.5))
        place.at(LANES).store(radius * shifted_sine(angle, 0.0))

    return types.none(_WORDS, out, types.int64), generate
