"""Compiling a user's function so that its powers are Python's."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from numba.core import ir as numba_ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.untyped_passes import IRProcessing
from numba.extending import register_jitable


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
