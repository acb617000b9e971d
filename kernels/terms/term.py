"""How a term declares itself, and how an equation is put together from such terms."""

from __future__ import annotations

import collections
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ...features import Feature
from ..fields.workspace import aligned, aligned_zeros
from ..formulas.functions import CompiledFunction
from ..jit.compiling import Array
from ..jit.hooks import Hook
from ..spaces.field_ops import FieldOps
from .convection import convection_hook
from .equation import Equation, blank

if TYPE_CHECKING:
    from ..adjoint.trace import Trace
    from .scalar.carrying import ScalarTerms

T = TypeVar("T")

Parts = dict[str, Any]
"""What a term adds to fields of the `Equation`. A function gets the equation of all the others."""


class Series(NamedTuple):
    """Numbers that are recorded over time. The gauges of series of one name add up."""

    name: str
    meaning: str
    gauge: Callable[[Site], Hook]  # (work, u, time, out) adds them to out. See `series.py`.
    sign: int = 0  # 1 for a power that the flow gains, and -1 for one that it loses.
    along: str = ""  # Its dimension beside the sample and the time,
    labels: tuple[str | int, ...] = ()  # and the places along that.
    summed: bool = False  # Whether the gauge gives its integral over time.
    prefix: str = ""  # Of its column, if its name may be that of any other row of a sample.
    # For no gauge: of t and the parameters by name, and of a sample.
    function: Callable[[Mapping[str, Any], Any], float] | None = None

    @property
    def columns(self) -> list[str]:
        """The names of its numbers in a row."""
        return [f"{self.name}_{label}" for label in self.labels] or [self.prefix + self.name]


@dataclass(frozen=True)
class Term(Feature):
    """A part of a problem's equation. Declaring one is cheap, and only `build` compiles."""

    build: Callable[[Site], Parts] = lambda site: {}
    _: KW_ONLY
    reads: Collection[str] = ()  # Of "flow", "scalar" and "time", beside what its `functions` read.
    functions: Mapping[str, Any] = field(default_factory=dict)  # The user's, as in `Site.compiled`.
    inputs: Callable[[], dict[str, Array]] = dict  # Its fixed fields, as values on the grid.
    decay: Callable[[Array], Array] | None = None  # The rate at which it damps a wave, from k².
    series: tuple[Series, ...] = ()  # Its rate in the energy budget, and what else is recorded.
    feeds: bool = False  # Whether it may keep a flow going, so that ξ needs its reversion.
    tail: float = 1.0  # How much larger it expects the tail of the spectrum, if it models that.
    derive: Callable[[Trace], None] | None = None  # Adds it to a graph, for its derivatives.
    suspect: str = ""  # Its name among the causes of a failure, if it can be one.


class Site:
    """What a term is told as it is built, and what it leaves for the others."""

    def __init__(
        self,
        ops: FieldOps,
        values: dict[str, Array],
        vorticity_form: bool,
        old: bool,
        parameters: Sequence[str] = (),
        like: Site | None = None,
    ) -> None:
        self.ops, self.values = ops, values  # The `inputs` of all terms.
        self.parameters = parameters  # The names of those in `work.parameters`.
        self.vorticity_form, self.old_rules = vorticity_form, old  # See `Scheme` and `Equation`.
        self.steps_psi = vorticity_form and bool(ops.domain.WALLS)  # As `stream` does.
        self.compiled: dict[str, CompiledFunction] = {}
        self.scalar: ScalarTerms | None = None
        self.stored = Hook()  # See `Equation`.
        self.reads = collections.defaultdict[str, set[str]](set)  # By field of the equation.
        self.forces = collections.defaultdict[str, Hook](Hook)  # By the series of their terms.
        self._made: dict[str, tuple[Sequence[Any], Any]] = like._made if like else {}

    def shared(self, name: str, sources: Sequence[Any], make: Callable[[], T]) -> T:
        """What `make` gives, or what the first site `like` this made of the same objects."""
        if name not in self._made:
            self._made[name] = sources, make()
        theirs, made = self._made[name]
        return made if all(map(operator.is_, sources, theirs)) else make()


def adds_nothing(trace: Trace) -> None:
    """For `Term.derive`, if the graph of a step does without the term."""


def traced_number(name: str, given: Any) -> Callable[[Trace], None]:
    """The same for one of the numbers of a `Trace`."""
    return lambda trace: setattr(trace, name, trace.number(given))


def series_of_terms(terms: Iterable[Term]) -> list[Series]:
    """Each once."""
    return list(dict.fromkeys(series for term in terms for series in term.series))


def _with(equation: Equation, name: str, part: Any) -> Equation:
    old = getattr(equation, name)
    if isinstance(old, Hook | int | float):
        part = max(old, int(part)) if isinstance(old, int) else old + part
    return equation._replace(**{name: part})


def build_equation(site: Site, terms: Sequence[Term]) -> Equation:
    """The terms, compiled. What a scheme must have ready for them follows from what they read."""
    ops, equation, later = site.ops, blank(site.ops), []
    for term in terms:
        parts = term.build(site)
        callbacks = [site.compiled[name] for name in term.functions.keys() & site.compiled.keys()]
        for name, part in parts.items():
            site.reads[name].update(term.reads, *(callback.reads for callback in callbacks))
            if callable(part):
                later.append((name, part))
            else:
                equation = _with(equation, name, part)
        for series in term.series:
            site.forces[series.name] += parts.get("forces", Hook())
    for name, finish in later:
        equation = equation._replace(**{name: finish(equation)})

    force_reads = site.reads["forces"] | site.reads["stress"]
    viscosity, drag, laplacian = equation.viscosity, equation.drag, ops.tables.laplacian
    decays = [term.decay(laplacian) for term in terms if term.decay]
    walls, their_laplacians = ops.domain.slip_terms(ops.tables)
    wind = site.compiled.get("advecting")
    at_nodes = "flow" in site.reads["noise"] or site.scalar is not None
    return equation._replace(
        damping=drag + viscosity * laplacian + sum(decays),
        spectral_damping=aligned(sum(decays)) if decays else aligned_zeros((0, 0, 0)),
        slip_walls=walls,
        slip_damping=drag * walls + viscosity * their_laplacians,
        convection=site.shared(
            "convection", [wind, at_nodes], lambda: convection_hook(ops, wind, at_nodes)
        ),
        by_itself=int(wind is None),
        forces=equation.forces + equation.stress_force,
        body_forces=equation.forces,
        forces_read_flow=int("flow" in force_reads),
        forces_read_time=int("time" in force_reads),
        noise_reads_flow=int("flow" in site.reads["noise"]),
        old_rules=int(site.old_rules),
    )
