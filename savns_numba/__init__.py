"""Monte Carlo simulation of the 2D stochastic Navier-Stokes equations.

    du = (νΔu - (u·∇)u - ∇p - μu + f) dt + g(u) dW,    div u = 0

The names in `__all__` here and in `savns_numba.kernels` are the public interface.
"""

import importlib as _importlib
import pathlib as _pathlib
import re as _re
import typing as _typing

__version__ = "1.3.0"

# In a checkout, kernels/ lies beside this package instead of inside it.
if not (_here := _pathlib.Path(__file__).parent).joinpath("kernels").is_dir():
    __path__.append(str(_here.parent))

# The public names. Each is imported on first use, so that the kernels load without xarray.
if _typing.TYPE_CHECKING:
    from .derivatives.exponents import lyapunov as lyapunov
    from .derivatives.linearization import linearize as linearize
    from .errors import SimulationError as SimulationError
    from .errors import SimulationWarning as SimulationWarning
    from .figures import plot as plot
    from .files.cases import load_problem as load_problem
    from .files.results import save as save
    from .files.trajectories import Trajectory as Trajectory
    from .kernels.inputs.errors import InputError as InputError
    from .kernels.terms.closure import Leith as Leith
    from .kernels.terms.closure import Smagorinsky as Smagorinsky
    from .problem.definition import Problem as Problem
    from .problem.domains import Box as Box
    from .problem.domains import Channel as Channel
    from .problem.domains import Periodic as Periodic
    from .problem.noises import ModalNoise as ModalNoise
    from .problem.noises import RingNoise as RingNoise
    from .problem.noises import SineNoise as SineNoise
    from .problem.noises import SpectralNoise as SpectralNoise
    from .problem.presets import preset as preset
    from .problem.random_field import RandomField as RandomField
    from .problem.scalar import Scalar as Scalar
    from .problem.sources import load as load
    from .problem.starts import StreamFunction as StreamFunction
    from .problem.starts import Vorticity as Vorticity
    from .problem.transport import TransportNoise as TransportNoise
    from .results.interpolation import interpolate as interpolate
    from .studies.convergence import convergence as convergence
    from .studies.ensemble import Ensemble as Ensemble
    from .studies.langevin import langevin as langevin
    from .studies.multilevel import mlmc as mlmc
    from .studies.simulation import simulate as simulate
    from .studies.verification import verify as verify

_PUBLIC = _re.findall(r"from (\S+) import (\w+) as \2", _pathlib.Path(__file__).read_text("utf-8"))
_HOMES = {name: module for module, name in _PUBLIC}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _typing.Any:
    if name == "kernels":
        return _importlib.import_module(".kernels", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "kernels"]
