"""Helpers and types for code that emits LLVM IR, so that it need not import numba's internals."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import llvmlite.binding as llvm
from llvmlite import ir
from llvmlite.binding.newpassmanagers import NewPassManager
from numba import NumbaError, UnsupportedBytecodeError, config, types
from numba.core import base, cgutils, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array

from .signals import held_signals

__all__ = ["cgutils"]

TypingContext: TypeAlias = typing.Context
Context: TypeAlias = base.BaseContext
Signature: TypeAlias = typing.Signature
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Args: TypeAlias = Sequence[Value]
Intrinsic: TypeAlias = tuple[Signature, Callable[..., Value | None]] | None
"""What an `@intrinsic` returns: its signature and its code generator, or None for wrong types."""

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError)


def target_cpu() -> tuple[str, list[str]]:
    """The LLVM triple of the target machine, and its CPU features, such as "+avx2"."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, features.split(",")


def array_parts(context: Context, builder: Builder, kind: types.Array, array: Value) -> Any:
    """An array's `data`, `shape` and `strides` as LLVM values."""
    return context.make_array(kind)(context, builder, array)


def array_view(
    context: Context, builder: Builder, kind: types.Array, data: Value, shape: Sequence[Value]
) -> Value:
    """A C-contiguous array that borrows the memory at `data`."""
    view = context.make_array(kind)(context, builder)
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, view.data.type)
    populate_array(view, data, list(shape), strides, strides[-1], meminfo=None)
    return view._getvalue()


class _LoopLabel(ir.MDValue):
    """Loop metadata.

    LLVM requires it to refer to itself, on which llvmlite's hash would recurse.
    """

    __hash__ = object.__hash__


def disable_unrolling(branch: ir.Instruction) -> None:
    """Stop LLVM from unrolling the loop that this branch closes."""
    module = branch.module
    rule = module.add_metadata(["llvm.loop.unroll.disable"])
    label = _LoopLabel(module, [], str(len(module.metadata)))
    label.operands = (label, rule)
    branch.set_metadata("llvm.loop", label)


def skip_dependence_analysis(builder: Builder) -> None:
    """Emit an empty barrier, at which LLVM gives up comparing all of a loop's loads and stores.

    In a long loop of explicit vectors that finds nothing, and takes long.
    """
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)


class Address(int):
    """The address of a generated function. Its machine code is freed with this object."""

    engine: llvm.ExecutionEngine

    def __deepcopy__(self, _: object) -> "Address":
        return self


def _object_code(module: ir.Module) -> bytes:
    """The object code of an LLVM module, optimised and compiled with numba's settings."""
    codegen = cpu_target.target_context.codegen()
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    passes, builder = codegen._module_pass_manager()
    passes.run(parsed, builder)
    NewPassManager._dispose(passes)  # llvmlite never frees it.
    passes.detach()
    return bytes(codegen._tm.emit_object(parsed))


@held_signals()
@global_compiler_lock
def machine_code(kind: ir.FunctionType, write: Callable[[ir.Function], None]) -> Address:
    """Compile a function of this LLVM type, whose body `write` emits, and return its address.

    It is loaded into an execution engine of its own, since numba's engine never frees code.
    """
    name = "savns_generated"
    module = cpu_target.target_context.codegen()._create_empty_module(name)
    write(ir.Function(module, kind, name))
    machine = llvm.Target.from_triple(module.triple).create_target_machine(jit=True)
    empty = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty, machine, config.USE_LLVMLITE_MEMORY_MANAGER)
    engine.remove_module(empty)  # Compiling even an empty module would take 0.7 MB.
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(module)))
    engine.finalize_object()
    address = Address(engine.get_function_address(name))
    address.engine = engine
    return address
