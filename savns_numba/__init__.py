"""Monte Carlo simulation of the 2D stochastic Navier-Stokes equations.

    du = (νΔu - (u·∇)u - ∇p - μu + f) dt + g(u) dW,    div u = 0

The names in `__all__` here and in `savns_numba.kernels` are the public interface.
"""

import pathlib as _pathlib
import sys as _sys

import lazy_loader as _lazy_loader

from . import compat as _compat

__version__ = "1.3.0"

# In a checkout, kernels/ lies beside this package instead of inside it.
if not (_here := _pathlib.Path(__file__).parent).joinpath("kernels").is_dir():
    __path__.append(str(_here.parent))

_sys.meta_path.append(_compat.MovedModules())

# Each name in __init__.pyi is imported on first use, so that the kernels load without xarray.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__.remove("kernels")
