"""Compiler pipelines: a short one for our kernels, and one for users' Python functions.

The settings that shorten compilation apply to our kernels only, never to other numba code.
"""

import contextlib
import gc
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import ir
from numba.core import ir as numba_ir
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.untyped_passes import IRProcessing
from numba.extending import register_jitable

_GC_THRESHOLD = 200_000
"""Allocations between garbage collections. Python's 700 would cost a seventh of a first run."""


class ShortPipeline(CompilerBase):
    """The compiler passes for a kernel that allocates nothing, and has no closure and no `with`."""

    def define_pipelines(self) -> list[PassManager]:
        if (state := self.state).flags.forceinline:
            state.library = _InlineLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        passes = PassManager("savns_short")
        for step in (
            untyped.TranslateByteCode,
            untyped.FixupArgs,
            untyped.IRProcessing,
            untyped.DeadBranchPrune,
            untyped.GenericRewrites,
            untyped.ReconstructSSA,
            typed.NopythonTypeInference,
            typed.PreLowerStripPhis,
            typed.NativeLowering,
            typed.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _KernelLibrary(JITCodeLibrary):
    """A code library that LLVM optimises once.

    numba's two earlier rounds only help code that counts references.
    """

    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _InlineLibrary(_KernelLibrary):
    """The library of an inlined function.

    It is optimised in its callers, and needs no machine code.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name != "internal":
                    function.linkage = linkage


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Let the garbage collector run seldom, in a block that makes many objects to keep."""
    thresholds = gc.get_threshold()
    if not 0 < thresholds[0] < _GC_THRESHOLD:  # It is off, or another such block is under way.
        yield
        return
    gc.set_threshold(_GC_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextlib.contextmanager
def fast_compilation(allocates: bool) -> Iterator[None]:
    """Use the faster settings in a block that holds numba's lock and compiles or loads a kernel."""
    codegen = cpu_target.target_context.codegen()
    before = codegen._library_class
    codegen._library_class = JITCodeLibrary if allocates else _KernelLibrary
    try:
        with rare_collections():
            yield
    finally:
        codegen._library_class = before


@register_jitable
def _power(base: float, exponent: float) -> float:
    return (1.0 * base) ** exponent


@register_pass(mutates_CFG=False, analysis_only=False)
class _RealPowers(FunctionPass):
    """A pass that makes every power a float. In numba, 2 ** -1 is 0 and 10 ** 20 overflows."""

    _name = "savns_real_powers"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(numba_ir.Assign)):
                value, location = statement.value, statement.loc
                if getattr(value, "op", "") in ("binop", "inplace_binop") and value.fn in (
                    operator.pow,
                    operator.ipow,
                ):
                    name = block.scope.redefine("$power", location)
                    block.body.insert(
                        block.body.index(statement),
                        numba_ir.Assign(numba_ir.Global("power", _power, location), name, location),
                    )
                    statement.value = numba_ir.Expr.call(name, [value.lhs, value.rhs], (), location)
        return True


class _RealPowersPipeline(CompilerBase):
    """numba's default pipeline, plus `_RealPowers`."""

    def define_pipelines(self) -> list[PassManager]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_RealPowers, IRProcessing)
        passes.finalize()
        return [passes]


def njit_like_python(function: Callable[..., object], real_powers: bool) -> Callable[..., Any]:
    """`njit` with bounds checks. With `real_powers`, a power is never an integer."""
    options = {"pipeline_class": _RealPowersPipeline} if real_powers else {}
    return numba.njit(error_model="numpy", boundscheck=True, **options)(function)
