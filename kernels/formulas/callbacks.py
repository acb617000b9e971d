"""Users' pointwise functions as machine code that the kernels call by address.

A callback maps (u, v, x, y, t, scalar, vorticity) and any parameters to two values, over a range
of grid points. The kernels get it as data, so one compilation of the solver serves every g, force
and advecting field.
"""

import ctypes
import functools
import math
import os
import secrets
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from ...expressions.trees import ARITHMETIC, COMPARISONS, FUNCTIONS, Formula, Tree, formula_of, walk
from ..jit.compiling import Array, kernel
from ..jit.lowering import (
    Args,
    Builder,
    Context,
    Intrinsic,
    Signature,
    TypingContext,
    Value,
    cgutils,
    machine_code,
)
from ..jit.team import Team, my_span
from ..simd import elementary
from ..simd.lanes import DOUBLE, INT64, LANES, Cursor, Lanes, broadcast

# A callback's arguments: start, stop, size of a component, velocity, coordinates, scalar and
# vorticity, out, time, parameters, size of one parameter's field.
_POINTER, _FIELD = DOUBLE.as_pointer(), types.CPointer(types.float64)
_TYPE = ir.FunctionType(ir.VoidType(), [INT64] * 3 + [_POINTER] * 4 + [DOUBLE, _POINTER, INT64])
SIGNATURE = types.void(*[types.int64] * 3, *[_FIELD] * 4, types.float64, _FIELD, types.int64)
_FIELDS = ("u", "v"), ("x", "y"), ("scalar", "vorticity")

# Each process counts its stamps up from a random start, by less than this.
_STAMPS_PER_PROCESS = 2**32
_LATEST_STAMPS = np.zeros(16, np.int64)
"""The latest stamp of this process, and then that of each ancestor at the time of its fork."""
llvmlite.binding.add_symbol("savns_lineage", _LATEST_STAMPS.ctypes.data)


def _start_stamps() -> None:
    """Give this process a new range of stamps, and remember its parent's latest stamp."""
    _LATEST_STAMPS[:] = [_STAMPS_PER_PROCESS + secrets.randbits(62), *_LATEST_STAMPS[:-1]]


_start_stamps()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_stamps)


def new_stamp() -> int:
    """A token for the callbacks compiled so far.

    Their addresses are valid only in this process and in its later forks.
    """
    _LATEST_STAMPS[0] += 1
    return int(_LATEST_STAMPS[0])


@intrinsic
def is_valid_stamp(typing: TypingContext, stamp: types.Type) -> Intrinsic:
    """Whether the callbacks that a `new_stamp` stands for exist in the running process."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        kind = ir.FunctionType(ir.VoidType(), [])
        symbol = cgutils.get_or_insert_function(builder.module, kind, "savns_lineage")
        latest, found = builder.bitcast(symbol, INT64.as_pointer()), cgutils.false_bit
        for place in range(len(_LATEST_STAMPS)):
            age = builder.sub(builder.load(builder.gep(latest, [INT64(place)])), args[0])
            found = builder.or_(found, builder.icmp_unsigned("<", age, INT64(_STAMPS_PER_PROCESS)))
        return found

    return types.boolean(types.int64), generate


def _power(base: Lanes, exponent: Lanes) -> Lanes:
    """A power. Constant whole exponents up to 16 become products, and ½ becomes a square root."""
    constant = isinstance(exponent.value, ir.Constant)
    n = exponent.value.constant[0].constant if constant else math.inf
    if n == 0.5:
        return base.call("sqrt")
    if abs(n) > 16 or n != int(n):
        return elementary.by_lane("pow", base, exponent)
    product = functools.reduce(Lanes.__mul__, [base] * abs(int(n)), base.like(1.0))
    return product if n >= 0 else base.like(1.0) / product


def _min_or_max(relation: str, a: Lanes, b: Lanes) -> Lanes:
    """The minimum ("<") or the maximum (">") of a and b. It is NaN if either is NaN."""
    return a.where(a.compare(relation, b), b).where(a.compare("==", a), a)


def _comparison(relation: str, a: Lanes, b: Lanes) -> Lanes:
    """1 where the comparison holds, and 0 elsewhere."""
    return a.like(1.0).where(a.compare(relation, b), 0.0)


def _modulo(a: Lanes, b: Lanes) -> Lanes:
    """The remainder of a / b with the sign of b, as in Python and MATLAB."""
    rest = elementary.by_lane("fmod", a, b)
    return (rest + b).where((rest * b).compare("<", 0.0), rest)


OPERATIONS = (
    {name: functools.partial(elementary.by_lane, name) for name in FUNCTIONS}
    | ARITHMETIC
    | {name: getattr(elementary, name) for name in ("sin", "cos", "exp", "log", "tanh")}
    | {name: functools.partial(elementary.by_lane, name) for name in ("erf", "erfc")}
    | {name: functools.partial(_comparison, name) for name in COMPARISONS}
    | {name: lambda x, name=name: x.call(name) for name in ("floor", "ceil", "trunc")}
    | {
        "where": lambda test, a, b: b.where(test.compare("==", 0.0), a),
        "mod": _modulo,
        "^": _power,
        "sqrt": lambda x: x.call("sqrt"),
        "abs": lambda x: x.call("fabs"),
        "sign": lambda x: x.like(1.0).call("copysign", x).where(x.compare("!=", 0.0), x),
        "min": functools.partial(_min_or_max, "<"),
        "max": functools.partial(_min_or_max, ">"),
    }
)


def from_trees(
    first: Tree, second: Tree, per_component: bool = False, parameters: Sequence[str] = ()
) -> int:
    """Compile two expressions to vector code. With `per_component`, `u` is v in the second.

    Keep the address itself for as long as the code may run: see `Address`.
    """
    return _compiled(formula_of(first), formula_of(second), per_component, tuple(parameters))


@functools.lru_cache(maxsize=256)
def _compiled(
    first: Formula, second: Formula, per_component: bool, parameters: tuple[str, ...]
) -> int:
    def write(function: ir.Function) -> None:
        builder = ir.IRBuilder(function.append_basic_block())
        start, stop, size, *pointers, time, table, stride = function.args
        t = Lanes(builder, broadcast(builder, time))
        with cgutils.for_range_slice(builder, start, stop, INT64(LANES)) as (index, _):
            *inputs, out = (Cursor(builder, pointer).at(index) for pointer in pointers)
            given = {
                name: place.at(size, k).load()
                for place, names in zip(inputs, _FIELDS, strict=True)
                for k, name in enumerate(names)
                if name not in _FIELDS[2] or ("variable", name) in (*first, *second)
            }
            for k, name in enumerate(parameters):
                if ("variable", name) in (*first, *second):
                    given[name] = Cursor(builder, table).at(index).at(stride, k).load()
            for k, formula in enumerate((first, second)):
                values = given | {"u": given["v" if k and per_component else "u"], "t": t}
                out.at(size, k).store(walk(formula, values, OPERATIONS, t.like))
        builder.ret_void()

    return machine_code(_TYPE, write)


def _call_on_floats(
    builder: Builder,
    function: Value,
    span: list[Value],
    arrays: list[Cursor],
    time: Value,
    parameters: Cursor,
) -> None:
    """Emit a callback's call on float32 fields, which are converted to doubles on the stack."""
    start, stop, size, others = span
    buffers = [Cursor(builder, cgutils.alloca_once(builder, DOUBLE, 2 * LANES)) for _ in arrays]
    with cgutils.for_range_slice(builder, start, stop, INT64(LANES)) as (index, _):
        for array, buffer in zip(arrays[:2], buffers, strict=False):
            for k in (0, 1):
                buffer.at(k * LANES).store(array.at(index).at(size, k).load())
        with cgutils.for_range(builder, others) as loop:
            source = arrays[2].at(index).at(builder.mul(size, loop.index))
            buffers[2].at(builder.mul(INT64(LANES), loop.index)).store(source.load())
        bounds = INT64(0), INT64(LANES), INT64(LANES)
        rest = time, parameters.at(index).pointer, size
        builder.call(function, [*bounds, *(buffer.pointer for buffer in buffers), *rest])
        for k in (0, 1):
            arrays[3].at(index).at(size, k).store(buffers[3].at(k * LANES).load())


@intrinsic
def _call(
    typing: TypingContext,
    address: types.Type,
    span: types.Type,
    arrays: types.Type,
    time: types.Type,
    parameters: types.Type,
) -> Intrinsic:
    """Call the callback at `address` on a range of points, in either precision."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> None:
        places = [
            Cursor.of(context, builder, arrays.dtype, array)
            for array in cgutils.unpack_tuple(builder, args[2])
        ]
        function = builder.inttoptr(args[0], _TYPE.as_pointer())
        bounds = cgutils.unpack_tuple(builder, args[1])
        table = Cursor.of(context, builder, parameters, args[4])
        if places[0].element == DOUBLE:
            rest = args[3], table.pointer, bounds[2]
            builder.call(function, [*bounds[:3], *(place.pointer for place in places), *rest])
        else:
            _call_on_floats(builder, function, bounds, places, args[3], table)

    kinds = types.int64, types.UniTuple(types.int64, 4), arrays, types.float64, parameters
    return types.none(*kinds), generate


class _Thread(Protocol):
    """What `apply` reads of a thread's `Work`."""

    @property
    def team(self) -> Team: ...

    @property
    def parameters(self) -> Array: ...


class Caller(NamedTuple):
    """A stand-in for a thread's `Work`, for calling `apply` from Python."""

    team: Team
    parameters: Array


@kernel
def apply(
    work: _Thread,
    address: int,
    u: Array,
    others: Array,
    coordinates: Array,
    time: float,
    out: Array,
) -> None:
    """Evaluate a callback on nodal fields.

    `others` holds the scalar and then the vorticity, as far as the callback reads them.
    """
    (start, stop), arrays = my_span(work.team, out), (u, coordinates, others, out)
    _call(address, (start, stop, out.size // 2, len(others)), arrays, time, work.parameters)


def values_of(
    address: int, points: Sequence[ArrayLike], time: float, parameters: Sequence[ArrayLike] = ()
) -> Array:
    """Evaluate a callback from Python, at `points` (u, v, x, y, …) that broadcast together."""
    shape = np.broadcast_shapes(*map(np.shape, parts := (*points, *parameters)))
    size = -(-math.prod(shape) // LANES) * LANES
    given = np.array([np.resize(np.broadcast_to(part, shape), size) for part in parts], np.float64)
    out, word, pointer = np.empty((2, size)), ctypes.c_int64, ctypes.c_void_p
    function = ctypes.CFUNCTYPE(None, *[word] * 3, *[pointer] * 4, ctypes.c_double, pointer, word)
    fields = (a.ctypes.data for a in (given, given[2:], given[4:], out))
    function(address)(0, size, size, *fields, time, given[len(points) :].ctypes.data, size)
    return out[:, : math.prod(shape)].reshape(2, *shape)
