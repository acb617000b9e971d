"""Compiler pipelines: a short one for our kernels, and one for users' Python functions.

The settings that shorten compilation apply to our kernels only, never to other numba code.
"""

import contextlib
import gc
from collections.abc import Iterator

from llvmlite import ir
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target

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
def fast_compilation(allocates: bool) -> Iterator[None]:
    """Use the faster settings in a block that holds numba's lock and compiles or loads a kernel."""
    codegen, thresholds = cpu_target.target_context.codegen(), gc.get_threshold()
    before = codegen._library_class
    codegen._library_class = JITCodeLibrary if allocates else _KernelLibrary
    gc.set_threshold(thresholds[0] and max(thresholds[0], _GC_THRESHOLD))
    try:
        yield
    finally:
        codegen._library_class = before
        gc.set_threshold(*thresholds)
