"""How a term of the equation declares itself, and what it is told when it is built."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..expressions.parametric import amount
from ..features import Feature
from ..inputs.domains import Domain
from ..inputs.scalar import Scalars
from ..inputs.transport import TransportNoise
from ..kernels.fields.sample import TracerSlots
from ..kernels.fields.workspace import Room
from ..kernels.formulas.functions import CompiledFunction
from ..kernels.jit.compiling import Array
from ..kernels.jit.hooks import Hook
from ..kernels.spaces.field_ops import FieldOps
from ..kernels.terms.equation import Equation
from ..options.option import Option
from .roles import Force, ParticleTerm, Role
from .tracer_basis import TracerBasis

if TYPE_CHECKING:
    from ..kernels.adjoint.evaluation import StepGraph
    from ..kernels.adjoint.trace import Trace
    from ..kernels.adjoint.uniform import GivenData

T = TypeVar("T")


class ProblemView(Protocol):
    """The arguments of a `Problem` that the term of another argument may read."""

    @property
    def domain(self) -> Domain: ...
    @property
    def viscosity(self) -> Any: ...
    @property
    def drag(self) -> Any: ...
    @property
    def initial(self) -> object: ...
    @property
    def noise(self) -> Any: ...
    @property
    def g(self) -> Any: ...
    @property
    def calculus(self) -> str: ...
    @property
    def advecting(self) -> object: ...
    @property
    def transport(self) -> TransportNoise | None: ...
    @property
    def scalar(self) -> Scalars | None: ...


class BuildContext:
    """The grid and the kind of scheme for which one sample's terms are built.

    A context that is `like` another reuses what that one has built from the same objects.
    """

    def __init__(
        self,
        ops: FieldOps,
        problem: ProblemView,
        parameters: Mapping[str, Any],
        inputs: Mapping[str, Array],
        slots: Mapping[str, TracerSlots],
        vorticity_form: bool,
        old_rules: bool,
        scratch: int,
        data: Mapping[str, GivenData],
        closure_slot: int | None = None,
        like: BuildContext | None = None,
    ) -> None:
        self.ops = ops
        self.problem = problem  # With the sample's values in the place of its fixed parameters.
        self._values, self.data = parameters, dict(data)  # A term may add an array of its own.
        # The names of those in `Work.parameters`. For `data` that has the number of a row.
        self.parameters = tuple(f"{name} row" if name in data else name for name in parameters)
        self.room: Room = Room(scratch, like.room if like else None)
        self.lid_place = -1  # Where the scratch has the `MovingLid`, if there is one.
        self.closure_slot = closure_slot  # Where a closure's constant follows them, if it does.
        self.inputs = inputs  # The `Term.inputs` of all terms.
        self.slots = slots  # Where each tracer is kept, by its name.
        self.vorticity_form, self.old_rules = vorticity_form, old_rules
        self.steps_psi = vorticity_form and bool(ops.domain.WALLS)  # No-slip walls are then weak.
        self.functions: dict[str, CompiledFunction] = {}  # What `compiled` has made, by name.
        self._made: dict[str, tuple[Sequence[object], Any]] = like._made if like else {}

    def graph(self) -> StepGraph:
        """A new graph, for a formula that reads whole fields."""
        from ..kernels.adjoint.evaluation import StepGraph  # A plain run does without it.

        return StepGraph(self.ops, self._values, self.data, list(self.slots), self.room)

    def add_array(self, name: str, values: Callable[[], Array]) -> None:
        """Let formulas read some values on the grid by a name, which must begin with _."""
        from ..kernels.adjoint.uniform import GivenData

        self.data[name] = self.shared(
            name, [], lambda: GivenData(self.ops, np.zeros(1), values()[None, None])
        )

    def shared(self, name: str, sources: Sequence[object], make: Callable[[], T]) -> T:
        """What `make` gives, or what the first context like this one made of the same `sources`."""
        if name not in self._made:
            self._made[name] = sources, make()
        theirs, made = self._made[name]
        return made if all(map(operator.is_, sources, theirs)) else make()

    def compiled(
        self, name: str, given: object, compile: Callable[..., CompiledFunction]
    ) -> CompiledFunction:
        """The machine code of an expression or function, which the checks of accuracy also get.

        `compile` takes what was given, the domain, and the keyword `parameters`.
        """
        make = functools.partial(compile, given, self.ops.domain, parameters=self.parameters)
        self.functions[name] = self.shared(name, [given], make).among(self.slots, self.parameters)
        return self.functions[name]


class Model(NamedTuple):
    """One sample's terms, built and joined. Series and derivatives are made from it."""

    context: BuildContext
    terms: Sequence[Term]
    equation: Equation
    forces: Sequence[Force]
    tracers: Mapping[str, TracerBasis]  # By name.
    reads: Collection[str]  # Which of "flow", "time" and the tracers a force or the noise reads.
    particles: ParticleTerm | None

    @property
    def ops(self) -> FieldOps:
        return self.context.ops


class Series(NamedTuple):
    """Numbers that are recorded over time. Series of one name add up."""

    name: str
    meaning: str
    # Any kernel: see `kernels/monitors/series.py`.
    diagnostic: Callable[[Model], Hook] = lambda model: Hook()
    sign: int = 0  # 1 for a power that the flow gains, and -1 for one that it loses.
    along: str = ""  # Any dimension beside the sample and the time,
    labels: tuple[str | int, ...] = ()  # and the places along that.
    summed: bool = False  # Whether the kernel gives its integral over time.
    prefix: str = ""  # Of its column, if its name may be that of any other row of a sample.
    # In the place of a kernel: a function of t and the parameters by name, and of the fields.
    function: Callable[[Mapping[str, Any], Any], Array] | None = None
    axes: tuple[tuple[str, int], ...] = ()  # The dimensions and sizes of that function's array.

    @property
    def columns(self) -> list[str]:
        """The names of its numbers in a row. All those of an array have one name."""
        size = math.prod(size for _, size in self.axes)
        return [f"{self.name}_{label}" for label in self.labels] or [self.prefix + self.name] * size


@dataclass(frozen=True)
class Term(Feature):
    """A part of a problem's equation. Declaring one is cheap, and only `build` compiles."""

    build: Callable[[BuildContext], Iterable[Role]] = lambda context: ()
    _: KW_ONLY
    # It adds the term to the graph of a step. Without it, derivatives are refused.
    derive: Callable[[Trace, Model], None] | None = None
    series: tuple[Series, ...] = ()  # Its power in the energy budget, and what else is recorded.
    decay: Callable[[Array], Array] | None = None  # The rate at which it damps a mode, from k².
    inputs: Callable[[], dict[str, Array]] = dict  # Its fixed fields, as values on the grid.
    functions: Mapping[str, object] = field(default_factory=dict)  # The user's, by name.
    tracer: str = ""  # The name of a tracer that it adds to the state.
    feeds: bool = False  # Whether it may keep a flow going, so that ξ needs its reversion.
    tail: float = 1.0  # By what factor it raises the usual tail of the spectrum.
    suspect: str = ""  # Its name among the causes of a failed sample, if it can be one.
    # Whether its kernel reads the parameters as data. Each sample then builds the term as it was
    # declared, with the parameters' names in it.
    reads_parameters: bool = False
    is_on_grid: bool = False  # Whether the grid of the public kernels carries it.

    def __post_init__(self) -> None:
        if self.derive is None:
            bars = {**self.bars, "a derivative": "cannot be differentiated"}
            object.__setattr__(self, "bars", bars)


def adds_nothing(trace: Trace, model: Model) -> None:
    """The `Term.derive` of a term that the graph of a step does not need."""


class Argument(NamedTuple):
    """An argument of `Problem`. Each is also a key of a case file, and identifies a run."""

    option: Option  # Its flag and its check.
    # Its terms, from a value other than None and the problem. A coefficient in that value is a
    # float, or a `ParametricExpression` if it names parameters.
    terms: Callable[[Any, ProblemView], Iterable[Term]] | None = None
    fit: Callable[[Any, Domain], Any] | None = None  # A further check, which needs the domain.
    kinds: Mapping[str, type] = {}  # Its classes, by the `kind` of a table in a case file.


non_negative = functools.partial(amount, least=0)
"""The check of a coefficient that is at least 0, and may name parameters."""
