# The public names. Type checkers read this file, and so does lazy_loader.

from . import kernels as kernels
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

__version__: str
