"""Hooks: lists of kernels that other kernels call by address, without knowing them.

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

from .compiling import is_dry_run
from .lowering import Args, Builder, Context, Intrinsic, Signature, TypingContext, Value, cgutils
from .references import Reference, StructRef, type_key, type_of


class _HookType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="savns_hook")


register_model(_HookType)(models.OpaqueModel)

_WORD = ir.IntType(64)


@functools.cache
def _signature_hash(*kinds: types.Type) -> int:
    """A hash of the result and argument types, by which a call checks the callee's signature."""
    return int.from_bytes(hashlib.sha256(repr(list(map(str, kinds))).encode()).digest()[:7])


class Hook:
    """A list of kernels, each bound to the struct that is its first argument.

    `Hook()` does nothing, and `a + b` calls a and then b.
    """

    _numba_type_ = _HookType()

    def __init__(self, *entries: tuple[int, int, StructRef]) -> None:
        self._entries = entries  # Each is (signature hash, code address, struct).
        words = [len(entries)]
        for signature, code, struct in entries:
            words += signature, code, struct.address
        self._table = array.array("q", words)
        self.address = self._table.buffer_info()[0]

    def __add__(self, other: "Hook") -> "Hook":
        return Hook(*self._entries, *other._entries) if self and other else self or other

    @classmethod
    def of_all(cls, hooks: Iterable["Hook"]) -> "Hook":
        """One hook that calls the kernels of all these hooks, in order."""
        return cls(*[entry for hook in hooks for entry in hook._entries])

    def __bool__(self) -> bool:
        return bool(self._entries)


_bound: dict[Any, tuple[int, int]] = {}


def bind(function: Any, struct: object, *examples: object) -> Hook:
    """A hook that calls function(struct, …), compiled for arguments of the types of `examples`."""
    struct_ref = struct if isinstance(struct, StructRef) else StructRef(struct)
    if (key := (function, id(struct_ref._numba_type_), type_key(examples))) not in _bound:
        kinds = tuple(map(type_of, examples))
        if (arguments := (struct_ref._numba_type_, *kinds)) not in function.overloads:
            function.compile(arguments)
        if is_dry_run():
            return Hook((0, 0, struct_ref))
        result = function.overloads[arguments]
        code = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        _bound[key] = _signature_hash(result.signature.return_type, *kinds), code
    return Hook((*_bound[key], struct_ref))


def local_hook(*kinds: types.Type) -> Any:
    """Make a `bind` for compiled code, whose kernels take a struct and arguments of these types.

    Its hook is on the stack, and so lasts until the function that has made it returns.
    """

    @intrinsic
    def bind_here(
        typing: TypingContext, function: types.Dispatcher, struct: Reference
    ) -> Intrinsic:
        called = typing.resolve_function_type(function, (struct, *kinds), {})

        def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
            result = function.dispatcher.get_compile_result(called)
            context.add_linking_libs([result.library])
            code = context.declare_function(builder.module, result.fndesc)
            words = [_WORD(1), _WORD(_signature_hash(called.return_type, *kinds))]
            words += [builder.ptrtoint(pointer, _WORD) for pointer in (code, args[1])]
            table = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words))
            return builder.bitcast(table, cgutils.voidptr_t)

        return _HookType()(function, struct), generate

    return bind_here


@intrinsic
def is_set(typing: TypingContext, hook: types.Type) -> Intrinsic:
    """Whether a hook calls anything."""

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        count = builder.load(builder.bitcast(args[0], _WORD.as_pointer()))
        return builder.icmp_signed(">", count, _WORD(0))

    return types.boolean(hook), generate


def _emit_calls(
    context: Context,
    builder: Builder,
    result: types.Type,
    argument_types: Iterable[types.Type],
    args: Args,
) -> Value:
    """Emit a loop that calls each kernel of a hook, and return the last kernel's result."""
    hook, last_result, values = args[0], cgutils.alloca_once_value(builder, args[1]), args[2]
    table, convention = builder.bitcast(hook, _WORD.as_pointer()), context.call_conv
    kinds = [types.voidptr, *argument_types]
    pointer = convention.get_function_type(result, kinds).as_pointer()
    with cgutils.for_range(builder, builder.load(table)) as loop:
        entry = builder.gep(table, [builder.mul(loop.index, _WORD(3))])
        callee_hash, code, struct = (
            builder.load(builder.gep(entry, [_WORD(i)])) for i in (1, 2, 3)
        )
        with builder.if_then(
            builder.icmp_signed("!=", callee_hash, _WORD(_signature_hash(result, *argument_types))),
            False,
        ):
            message = "a hook was bound for other types of arguments"
            convention.return_user_exc(builder, TypeError, (message,))
        values = [
            builder.inttoptr(struct, cgutils.voidptr_t),
            *cgutils.unpack_tuple(builder, values),
        ]
        callee = builder.inttoptr(code, pointer)
        status, value = convention.call_function(builder, callee, result, kinds, values)
        with builder.if_then(status.is_error, False):
            convention.return_status_propagate(builder, status)
        builder.store(value, last_result)
    return builder.load(last_result)


@intrinsic
def call(typing: TypingContext, hook: types.Type, *arguments: types.Type) -> Intrinsic:
    """Call each kernel of a hook, with its struct and these arguments."""
    argument_types = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        with_no_result = [args[0], context.get_dummy_value(), args[1]]
        return _emit_calls(context, builder, types.none, argument_types, with_no_result)

    return types.none(hook, argument_types), generate


@intrinsic
def value_of(
    typing: TypingContext, hook: types.Type, otherwise: types.Type, *arguments: types.Type
) -> Intrinsic:
    """The result of a hook's one kernel, or `otherwise`, of the same type, if the hook is empty."""
    argument_types = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])
    result = types.unliteral(otherwise)

    def generate(context: Context, builder: Builder, signature: Signature, args: Args) -> Value:
        return _emit_calls(context, builder, result, argument_types, args)

    return result(hook, result, argument_types), generate
