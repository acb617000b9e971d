"""Kernels that other kernels call by address, without knowing them.

This is how the time loop calls a scheme, and a scheme its terms. Each is compiled once, and only
if a run uses it, however the others are chosen.
"""

import array
import functools
import hashlib
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .lowering import cgutils
from .references import Pinned, type_of, words_of
from .rehearsal import is_rehearsing


class _HookType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="savns_hook")


register_model(_HookType)(models.OpaqueModel)

_WORD = ir.IntType(64)


@functools.cache
def _stamp(arguments: tuple[Any, ...]) -> int:
    """A hash of argument types, by which a call checks that it fits its callee."""
    return int.from_bytes(hashlib.sha256(repr(list(map(str, arguments))).encode()).digest()[:7])


class Hook:
    """Any number of kernels, each bound to the record that is its first argument.

    `Hook()` does nothing, and `a + b` calls a and then b.
    """

    _numba_type_ = _HookType()

    def __init__(self, *entries: tuple[int, int, Pinned]) -> None:
        self._entries = entries  # The stamp, the machine code and the record.
        self._table = array.array("q", [len(entries), *words_of(entries)])
        self.address = self._table.buffer_info()[0]

    def __add__(self, other: "Hook") -> "Hook":
        return Hook(*self._entries, *other._entries) if self and other else self or other

    @classmethod
    def of_all(cls, hooks: Iterable["Hook"]) -> "Hook":
        """Their sum."""
        return cls(*(entry for hook in hooks for entry in hook._entries))

    def __bool__(self) -> bool:
        return bool(self._entries)


_bound: dict[Any, tuple[int, int]] = {}


def bind(function: Any, record: Any, *examples: Any) -> Hook:
    """Compile function(record, …) for further arguments of the types of `examples`."""
    pinned = record if isinstance(record, Pinned) else Pinned(record)
    kinds = tuple(map(type_of, examples))
    arguments = (type_of(pinned), *kinds)
    if (key := (function, *map(id, arguments))) not in _bound:
        if arguments not in function.overloads:
            function.compile(arguments)
        if is_rehearsing():
            return Hook((0, 0, pinned))
        result = function.overloads[arguments]
        assert result.signature.return_type == types.none
        code = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        _bound[key] = _stamp(kinds), code
    return Hook((*_bound[key], pinned))


@intrinsic
def is_set(typing: Any, hook: Any) -> Any:
    """Whether a hook calls anything."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = builder.load(builder.bitcast(args[0], _WORD.as_pointer()))
        return builder.icmp_signed(">", count, _WORD(0))

    return types.boolean(hook), generate


@intrinsic
def call(typing: Any, hook: Any, *arguments: Any) -> Any:
    """Call each kernel of a hook, with its record and these arguments."""
    plain = [types.unliteral(kind) for kind in arguments]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table, convention = builder.bitcast(args[0], _WORD.as_pointer()), context.call_conv
        kinds = [types.voidptr, *plain]
        pointer = convention.get_function_type(types.none, kinds).as_pointer()
        with cgutils.for_range(builder, builder.load(table)) as loop:
            entry = builder.gep(table, [builder.mul(loop.index, _WORD(3))])
            stamp, code, record = (builder.load(builder.gep(entry, [_WORD(i)])) for i in (1, 2, 3))
            with builder.if_then(
                builder.icmp_signed("!=", stamp, _WORD(_stamp(tuple(plain)))), False
            ):
                message = "a hook was bound for other types of arguments"
                convention.return_user_exc(builder, TypeError, (message,))
            values = [builder.inttoptr(record, cgutils.voidptr_t)]
            values += cgutils.unpack_tuple(builder, args[1])
            callee = builder.inttoptr(code, pointer)
            status, _ = convention.call_function(builder, callee, types.none, kinds, values)
            with builder.if_then(status.is_error, False):
                convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(hook, types.StarArgTuple.from_types(plain)), generate
