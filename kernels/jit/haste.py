"""Settings under which our kernels compile sooner. They hold for no other code."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

_YOUNG_OBJECTS = 200_000
"""Between two collections. Python's 700 would take a seventh of the time of a first run."""


class _Library(JITCodeLibrary):
    """It is optimised once. numba's two earlier rounds serve code that counts references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


@contextlib.contextmanager
def in_haste(allocates: bool) -> Iterator[None]:
    """For a block that holds numba's lock, and compiles or loads one kernel."""
    codegen, thresholds = cpu_target.target_context.codegen(), gc.get_threshold()
    before = codegen._library_class
    codegen._library_class = JITCodeLibrary if allocates else _Library
    gc.set_threshold(thresholds[0] and max(thresholds[0], _YOUNG_OBJECTS))
    try:
        yield
    finally:
        codegen._library_class = before
        gc.set_threshold(*thresholds)
