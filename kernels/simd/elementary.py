"""Elementary functions on vectors, accurate to a few ulp.

Each reduces its argument and sums a Taylor series. A vector with a lane outside the reduced
range (large, NaN, subnormal) goes to the C library instead, lane by lane.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from llvmlite import ir

from ..jit.lowering import Builder, Value, cgutils
from .lanes import DOUBLE, INT32, LANES, VECTOR, Lanes, integers

_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.


def _as_sum_of_doubles(digits: str, parts: int) -> list[float]:
    """A decimal constant as a sum of `parts` doubles, for more than double precision."""
    rest, doubles = Fraction(digits), []
    for _ in range(parts):
        doubles.append(float(rest))
        rest -= Fraction(doubles[-1])
    return doubles


_PI = _as_sum_of_doubles("3.14159265358979323846264338327950288419716939937510582097494", 3)
_LN2 = _as_sum_of_doubles("0.693147180559945309417232121458176568075500134360255", 2)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Evaluate by Horner's scheme, or past five terms by Estrin's, which has less latency."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    if len(terms) <= 5:
        return functools.reduce(lambda total, term: total.fma(x, term), reversed(terms))
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [high.fma(x, low) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = x * x
    return terms[0]


def _reduce_argument(x: Lanes, multiple: Lanes, constant: Sequence[float]) -> Lanes:
    """x - multiple·constant, for a constant that `_as_sum_of_doubles` has made."""
    for part in constant:
        x = multiple.call("fma", -part, x)
    return x


def by_lane(name: str, *arguments: Lanes) -> Lanes:
    """Call the C library's function `name` on each lane in turn."""
    builder = arguments[0].builder
    kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    result = VECTOR(ir.Undefined)
    for lane in map(INT32, range(LANES)):
        values = [builder.extract_element(argument.value, lane) for argument in arguments]
        result = builder.insert_element(result, builder.call(function, values), lane)
    return Lanes(builder, result)


def _all(builder: Builder, mask: Value) -> Value:
    """Whether a mask is true in every lane."""
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.icmp_signed("==", bits, bits.type(-1))


def _branch(x: Lanes, condition: Value, *cases: Callable[[], Lanes]) -> Lanes:
    """Emit a branch that computes the first case if the condition holds, and else the second."""
    builder = x.builder
    result = cgutils.alloca_once(builder, VECTOR)
    with builder.if_else(condition, likely=True) as blocks:
        for block, case in zip(blocks, cases, strict=True):
            with block:
                builder.store(case().value, result)
    return x.like(builder.load(result))


def _fast_or_libm(name: str, x: Lanes, in_range: Value, fast: Callable[[Lanes], Lanes]) -> Lanes:
    """fast(x) if every lane is in range, and otherwise the C library's function `name`."""
    return _branch(x, _all(x.builder, in_range), lambda: fast(x), lambda: by_lane(name, x))


def _sine_series(r: Lanes, terms: int) -> Lanes:
    square = r * r
    series = _polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, terms)])
    return (r * square).fma(series, r)


def _cosine_series(r: Lanes, terms: int) -> Lanes:
    square = r * r
    series = _polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(1, terms)])
    return square.fma(series, 1.0)


def shifted_sine(x: Lanes, shift: float) -> Lanes:
    """sin(x + shift·π) for |x| < 1e6 and shift 0 or ½."""
    rounded = x.fma(1 / math.pi, shift) + _ROUNDER
    value = _sine_series(_reduce_argument(x, rounded - _ROUNDER - shift, _PI), 11)
    sign = x.builder.shl(rounded.bits(), integers(63))
    return x.from_bits(x.builder.xor(value.bits(), sign))


def _sine_or_cosine(
    name: str, x: Lanes, shift: float, series: Callable[[Lanes, int], Lanes]
) -> Lanes:
    """Sine or cosine.

    Arguments below 1 need no reduction, which halves the work, and smaller ones need fewer terms.
    """
    size = x.call("fabs")

    def below(bound: float, terms: int, otherwise: Callable[[], Lanes]) -> Lanes:
        within = _all(x.builder, size.compare("<", bound))
        return _branch(x, within, lambda: series(x, terms), otherwise)

    def reduced() -> Lanes:
        return _fast_or_libm(name, x, size.compare("<", 1e6), lambda x: shifted_sine(x, shift))

    return below(0.25, 6, lambda: below(1.0, 9, reduced))


def _exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """(s, m) with exp(x) = s·(1 + m) and s a power of two, for |x| < 700."""
    rounded = x.fma(1 / math.log(2), _ROUNDER)
    r = _reduce_argument(x, rounded - _ROUNDER, _LN2)
    series = _polynomial(r, [1 / math.factorial(k) for k in range(2, 15)])
    exponent = x.builder.shl(x.builder.add(rounded.bits(), integers(1023)), integers(52))
    return x.from_bits(exponent), (r * r).fma(series, r)


def normal_log(x: Lanes) -> Lanes:
    """log(x) for positive, finite x that is not subnormal."""
    builder = x.builder
    exponent = builder.ashr(builder.sub(x.bits(), x.like(math.sqrt(0.5)).bits()), integers(52))
    mantissa = x.from_bits(builder.sub(x.bits(), builder.shl(exponent, integers(52))))
    s = (mantissa - 1) / (mantissa + 1)
    square = s * s
    series = _polynomial(square, [2 / (2 * k + 1) for k in range(1, 11)])
    power = x.like(builder.sitofp(exponent, VECTOR))
    return power.fma(_LN2[0], power.fma(_LN2[1], (s * square).fma(series, s + s)))


def sin(x: Lanes) -> Lanes:
    return _sine_or_cosine("sin", x, 0.0, _sine_series)


def cos(x: Lanes) -> Lanes:
    return _sine_or_cosine("cos", x, 0.5, _cosine_series)


def exp(x: Lanes) -> Lanes:
    def fast(x: Lanes) -> Lanes:
        scale, rest = _exponential(x)
        return scale.fma(rest, scale)

    return _fast_or_libm("exp", x, x.call("fabs").compare("<", 700.0), fast)


def log(x: Lanes) -> Lanes:
    in_range = x.builder.and_(x.compare(">", 1e-300), x.compare("<", 1e300))
    return _fast_or_libm("log", x, in_range, normal_log)


def tanh(x: Lanes) -> Lanes:
    def fast(x: Lanes) -> Lanes:
        scale, rest = _exponential(x.call("fabs") * 2)
        expm1 = scale.fma(rest, scale - 1)
        return (expm1 / (expm1 + 2)).call("copysign", x)

    return _fast_or_libm("tanh", x, x.call("fabs").compare("<", 300.0), fast)
