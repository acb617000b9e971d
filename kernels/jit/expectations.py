"""The private parts of numba that this folder relies on, checked before any is used."""

import functools
import importlib

import numba

VERSIONS = ">=0.63,<0.69"

PARTS = {
    "core.base": "BaseContext.call_internal BaseContext.make_array BaseContext.declare_function",
    "core.caching": "NullCache.load_overload NullCache.save_overload",
    "core.cgutils": "for_range for_range_slice gep_inbounds get_or_insert_function alloca_once",
    "core.codegen": "CPUCodeLibrary._get_compiled_object CPUCodeLibrary._get_module_for_linking "
    "CPUCodegen._module_pass_manager CPUCodegen._create_empty_module CPUCodegen.magic_tuple "
    "JITCodeLibrary._optimize_functions JITCodeLibrary._optimize_final_module "
    "JITCPUCodegen._library_class CodeLibrary",
    "core.compiler": "CompileResult._rebuild CompileResult._reduce CompilerBase DefaultPassBuilder",
    "core.compiler_lock": "global_compiler_lock",
    "core.compiler_machinery": "FunctionPass PassManager register_pass",
    "core.imputils": "impl_ret_borrowed iternext_impl lower_constant RefType",
    "core.registry": "cpu_target CPUDispatcher.get_call_template CPUDispatcher.get_compile_result "
    "CPUDispatcher._compilation_chain_init_hook",
    "core.runtime": "rtsys.initialize",
    "core.serialize": "dumps",
    "core.typing.templates": "AbstractTemplate AttributeTemplate infer_global",
    "core.typed_passes": "NopythonTypeInference PreLowerStripPhis NativeLowering NoPythonBackend",
    "core.untyped_passes": "TranslateByteCode FixupArgs IRProcessing GenericRewrites "
    "DeadBranchPrune ReconstructSSA",
    "np.arrayobj": "populate_array",
}
_ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")  # See `_flatten`.


def check_numba() -> None:
    """Raise ImportError, with the numba to install, unless this one has all that we expect."""
    try:
        for module, names in PARTS.items():
            home = importlib.import_module(part := f"numba.{module}")
            for part in names.split():
                functools.reduce(getattr, part.split("."), home)
        part, models = "the layout of arrays", numba.core.datamodel.default_manager
        if models[numba.float64[::1]]._fields == _ARRAY:
            return
    except (ImportError, AttributeError):
        pass
    raise ImportError(
        f"numba {numba.__version__} has changed {part}, which savns-numba relies on; "
        f"run pip install 'numba{VERSIONS}'"
    )
