"""Users' pointwise functions as machine code that the kernels call by address.

A callback maps (u, v, x, y, t) to two values, over a stretch of a field. Because it is data, one
compilation of the solver serves every g, force and advecting field.
"""

import functools
import inspect
import math
import secrets
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit.compiling import Array, kernel
from ..jit.lowering import COMPILE_ERRORS, cgutils, machine_code
from ..jit.team import Team, my_span
from ..simd import elementary
from ..simd.lanes import DOUBLE, INT64, LANES, Cursor, Lanes, broadcast
from .errors import InputError
from .expressions import ARITHMETIC, FUNCTIONS, Tree, walk

# (start, stop, size of a component, velocity, coordinates, out, time)
_TYPE = ir.FunctionType(ir.VoidType(), [INT64] * 3 + [DOUBLE.as_pointer()] * 3 + [DOUBLE])
_SIGNATURE = types.void(*[types.int64] * 3, *[types.CPointer(types.float64)] * 3, types.float64)

_compiled: list[Any] = []  # An address is valid only while its code lives.

PROCESS = secrets.randbits(62) + 1
"""Tells this process, and its forks, from those in which its addresses mean nothing."""
llvmlite.binding.add_symbol("savns_process", PROCESS)


@intrinsic
def this_process(typing: Any) -> Any:
    """PROCESS as it is when the code runs, even if the code comes from a cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [])
        symbol = cgutils.get_or_insert_function(builder.module, kind, "savns_process")
        return builder.ptrtoint(symbol, INT64)

    return types.int64(), generate


def _power(base: Lanes, exponent: Lanes) -> Lanes:
    constant = isinstance(exponent.value, ir.Constant)
    n = exponent.value.constant[0].constant if constant else math.inf
    if n == 0.5:
        return base.call("sqrt")
    if abs(n) > 16 or n != int(n):
        return elementary.by_lane("pow", base, exponent)
    product = functools.reduce(Lanes.__mul__, [base] * abs(int(n)), base.like(1.0))
    return product if n >= 0 else base.like(1.0) / product


def _extreme(relation: str, a: Lanes, b: Lanes) -> Lanes:
    return a.where(a.compare(relation, b), b).where(a.compare("==", a), a)


_OPERATIONS = (
    {name: functools.partial(elementary.by_lane, name) for name in FUNCTIONS}
    | ARITHMETIC
    | {name: getattr(elementary, name) for name in ("sin", "cos", "exp", "log", "tanh")}
    | {
        "^": _power,
        "sqrt": lambda x: x.call("sqrt"),
        "abs": lambda x: x.call("fabs"),
        "sign": lambda x: x.like(1.0).call("copysign", x).where(x.compare("!=", 0.0), x),
        "min": functools.partial(_extreme, "<"),
        "max": functools.partial(_extreme, ">"),
    }
)


@functools.cache
def from_trees(first: Tree, second: Tree, per_component: bool = False) -> int:
    """Compile two expressions to vector code. With `per_component`, `u` is v in the second."""

    def write(function: Any) -> None:
        builder = ir.IRBuilder(function.append_basic_block())
        start, stop, size, *pointers, time = function.args
        t = Lanes(builder, broadcast(builder, time))
        with cgutils.for_range_slice(builder, start, stop, INT64(LANES)) as (index, _):
            *inputs, out = (Cursor(builder, pointer).at(index) for pointer in pointers)
            u, v, x, y = (place.at(size, k).load() for place in inputs for k in (0, 1))
            for k, tree in enumerate((first, second)):
                values = {"u": v if k and per_component else u, "v": v, "x": x, "y": y, "t": t}
                out.at(size, k).store(walk(tree, values, _OPERATIONS, t.like))
        builder.ret_void()

    return machine_code(_TYPE, write)


def arity(function: Callable[..., Any]) -> int:
    """How many arguments a function needs."""
    if hasattr(function, "nin"):
        return int(function.nin)
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return sum(parameter.default is parameter.empty for parameter in parameters)


def from_function(function: Callable[..., Any]) -> int:
    """Compile f(u), f(x, y, t) or f(u, v, x, y, t) with numba. The last two return a pair.

    Where the function raises an exception its values are NaN, which fails the sample.
    """
    plain = getattr(function, "py_func", function)
    f = numba.njit(error_model="numpy")(plain) if inspect.isfunction(plain) else plain
    adapters: dict[int, Any] = {
        1: lambda u, v, x, y, t: (f(u), f(v)),
        3: lambda u, v, x, y, t: f(x, y, t),
        5: lambda u, v, x, y, t: f(u, v, x, y, t),
    }
    pair = numba.njit(adapters[arity(function)])

    def loop(start: int, stop: int, size: int, u: Any, x: Any, out: Any, t: float) -> None:
        for i in range(start, stop):
            try:
                first, second = pair(u[i], u[size + i], x[i], x[size + i], t)
                out[i], out[size + i] = first, second
            except Exception:
                out[i] = out[size + i] = math.nan

    try:
        _compiled.append(numba.cfunc(_SIGNATURE)(loop))
    except COMPILE_ERRORS as error:
        lines = (line.strip() for line in str(error).splitlines())
        cause = next((line for line in lines if line and "pipeline" not in line), "no reason")
        raise InputError(
            f"numba cannot compile the function ({cause}); use only math and NumPy functions of "
            "numbers in it, or give an expression"
        ) from None
    return int(_compiled[-1].address)


@intrinsic
def _call(typing: Any, address: Any, span: Any, arrays: Any, time: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [
            Cursor.of(context, builder, arrays.dtype, array).pointer
            for array in cgutils.unpack_tuple(builder, args[2])
        ]
        function = builder.inttoptr(args[0], _TYPE.as_pointer())
        builder.call(function, [*cgutils.unpack_tuple(builder, args[1]), *pointers, args[3]])

    return types.none(types.int64, types.UniTuple(types.int64, 3), arrays, types.float64), generate


@kernel
def apply(team: Team, address: int, u: Array, coordinates: Array, time: float, out: Array) -> None:
    """Evaluate a callback on nodal vector fields."""
    start, stop = my_span(team, out)
    _call(address, (start, stop, out.size // 2), (u, coordinates, out), time)
