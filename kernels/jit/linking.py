"""Separate compilation, which numba lacks.

numba copies every callee into its caller and optimises it again, at each level of calls and three
more times for a `prange`. A first start would then take 90 s. Here a caller gets a stub that
jumps to the callee's finished machine code. A cached caller, ours or a user's, carries that code
with it through the hook by which numba restores its thread pool.
"""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.codegen import CodeLibrary
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from .lowering import Context
from .signals import held_signals

_defined: dict[str, CodeLibrary] = {}  # Keeps each symbol's library alive.


def _define(symbol: str, library: CodeLibrary, name: str) -> None:
    if symbol not in _defined:
        llvm.add_symbol(symbol, library.get_pointer_to_function(name))
        _defined[symbol] = library


@dataclass(frozen=True, eq=False)
class Link:
    """A kernel's object code, which can be pickled.

    Calling it loads the code and defines `symbol`.
    """

    symbol: str
    name: str
    code: bytes
    needs: tuple[Callable[[], object], ...]

    @held_signals()
    def __call__(self) -> None:
        if self.symbol not in _defined:
            for need in self.needs:
                need()
            names = llvm.parse_assembly(f'define void @"{self.name}"() {{ ret void }}')
            state = (self.name, "object", (self.code, names.as_bitcode()))
            library = cpu_target.target_context.codegen().unserialize_library(state)
            _define(self.symbol, library, self.name)


@dataclass(frozen=True)
class _Import:
    """A module to import when a cached kernel is loaded."""

    name: str

    def __call__(self) -> None:
        importlib.import_module(self.name)


def import_on_loading(context: Context, name: str) -> None:
    """Make the kernel being compiled import this module, whose symbols it calls, when loaded."""
    context.active_code_library._reload_init.add(_Import(name))


def _stub(result: CompileResult, symbol: str) -> llvm.ModuleRef:
    """An LLVM module whose one function has the compiled function's name and jumps to `symbol`."""
    context = result.target_context
    module = context.create_module("stub")
    stub = context.declare_function(module, result.fndesc)
    stub.linkage = "linkonce_odr"
    stub.attributes.add("alwaysinline")
    builder = ir.IRBuilder(stub.append_basic_block())
    builder.ret(builder.call(ir.Function(module, stub.function_type, symbol), stub.args))
    return llvm.parse_assembly(str(module))


def link_by_symbol(result: CompileResult, symbol: str) -> None:
    """Make later callers link to a compiled function under `symbol`, and not copy its code."""
    library, name = result.library, result.fndesc.llvm_func_name
    # numba must see that such code, and its callers, cannot be cached.
    if library.has_dynamic_globals:
        return
    _define(symbol, library, name)
    needs = tuple({*result.reload_init, *library._reload_init})
    library._reload_init = {Link(symbol, name, library._get_compiled_object(), needs)}
    library._get_module_for_linking = functools.cache(lambda: _stub(result, symbol))
