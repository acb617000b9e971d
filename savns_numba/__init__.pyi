# The public names. Type checkers read this file, and so does lazy_loader.

from . import kernels as kernels
from .derivatives.exponents import lyapunov as lyapunov
from .derivatives.linearization import linearize as linearize
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import ExecutionWarning as ExecutionWarning
from .errors import FailedSamplesWarning as FailedSamplesWarning
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .errors import PrecisionWarning as PrecisionWarning
from .errors import ResolutionWarning as ResolutionWarning
from .errors import RestartWarning as RestartWarning
from .errors import SimulationError as SimulationError
from .errors import SimulationWarning as SimulationWarning
from .errors import TimeStepWarning as TimeStepWarning
from .figures import plot as plot
from .files.cases import load_problem as load_problem
from .files.results import save as save
from .files.trajectories import Trajectory as Trajectory
from .inputs.domains import Box as Box
from .inputs.domains import Channel as Channel
from .inputs.domains import Periodic as Periodic
from .inputs.noises import ModalNoise as ModalNoise
from .inputs.noises import RingNoise as RingNoise
from .inputs.noises import SpectralNoise as SpectralNoise
from .inputs.random_field import RandomField as RandomField
from .inputs.sources import load as load
from .inputs.starts import StreamFunction as StreamFunction
from .inputs.starts import Vorticity as Vorticity
from .kernels.terms.sine_modes import SineNoise as SineNoise
from .physics.closure import Leith as Leith
from .physics.closure import Smagorinsky as Smagorinsky
from .problem.definition import Problem as Problem
from .problem.presets import preset as preset
from .problem.scalar import Scalar as Scalar
from .problem.transport import TransportNoise as TransportNoise
from .results.interpolation import interpolate as interpolate
from .results.means import mean as mean
from .studies.convergence import convergence as convergence
from .studies.ensemble import Ensemble as Ensemble
from .studies.langevin import langevin as langevin
from .studies.multilevel import mlmc as mlmc
from .studies.simulation import simulate as simulate
from .studies.tails import probability as probability
from .studies.verification import verify as verify

__version__: str
