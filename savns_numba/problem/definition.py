"""What is to be solved."""

import copy
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, about
from ..expressions.arguments import brief, unlabelled
from ..expressions.signatures import refuse_parametric
from ..inputs.domains import Domain, refuse_in
from ..inputs.fields import anchored, is_seeded, portable, scalar_values, single, vector_values
from ..inputs.noises import AnyNoise, ModalNoise, NoiseSum, motion_numbers, parts_of
from ..inputs.particles import Particles
from ..inputs.random_field import RandomField, RandomStream
from ..inputs.scalar import Scalar, Scalars, by_name
from ..inputs.starts import (
    SavedVelocity,
    StreamFunction,
    Vorticity,
    field_of,
    generator,
    potential_of,
)
from ..inputs.transport import TransportNoise
from ..kernels.jit.compiling import Array
from ..options.types import (
    Coefficient,
    FilePath,
    Modes,
    ParameterInput,
    Profile,
    ScalarInput,
    VectorInput,
)
from ..physics.closure import Leith, Smagorinsky
from ..physics.domain import is_domain
from ..physics.term import Term
from .declarations import declaration
from .parameters.binding import (
    Bound,
    ParameterUse,
    check_names,
    filled,
    first_not_finite,
    functions_in,
    parameter_uses,
    replaced,
    respelt,
    with_fields,
    with_parametric_functions,
)
from .parameters.values import (
    Member,
    Values,
    anchored_parameters,
    differ,
    is_drawn,
    listed,
    numbered,
    of_member,
    of_members,
    values_as_text,
    values_of,
)

Start: TypeAlias = VectorInput | StreamFunction | Vorticity | RandomField | SavedVelocity | FilePath
"""An initial velocity. A dataset counts as an array."""

CHECKED_AT_ONCE = 1024
"""The listed members that a new problem checks. A run checks any others, once it knows they fit."""


@dataclass(frozen=True)
class Problem:
    """The equation to solve, with its domain and its start.

    The velocity (u, v) has no divergence, and obeys

        du = (νΔu - (u·∇)u - ∇p - μu + f) dt + g(u) dW

    The pressure p and the force f are per unit density. Any consistent units will do.

    Args:
        domain: A `Box`, a `Channel` or a `Periodic`.
        viscosity: The kinematic viscosity ν (length²/time), which is at least 0.
        initial: The velocity at the start (length/time). The fluid is at rest by default. Give two
            expressions in x and y, a function of (x, y) that returns two components, two arrays, a
            `StreamFunction`, a `Vorticity`, a dataset, or the path of a .npy, .npz, .mat, .h5, .nc
            or .zarr file. Each sample has its own start if you give a `RandomField`, a function of
            (x, y, rng), or arrays with a first axis of samples.
        noise: The noise W, as a `SineNoise`, a `RingNoise`, a `SpectralNoise`, a `ModalNoise` or a
            `ThermalNoise`. Those of a list add up.
        g: The factor of the noise, such that gW is a velocity. Give a number, an expression in u
            that applies to each component, two expressions in u, v, x, y and t, or a function g(u)
            or g(u, v, x, y, t).
        force: The force f (length/time²), as two expressions in u, v, x, y and t, a function of (x,
            y, t) or of (u, v, x, y, t), two arrays, or its curl as a `Vorticity`. An expression
            for it, for g, for a closure or for a scalar's source may also read vorticity and psi,
            and call dx(f), dy(f), laplacian(f), mean(f) and lowpass(f, k).
        drag: The coefficient μ of linear drag (1/time), which is at least 0.
        advecting: A velocity a without divergence (length/time), as two expressions or a function
            of x, y and t. Convection is then (a·∇)u, which gives the Oseen equation.
        initial_pressure: The pressure at the start (length²/time²), as an expression, a function or
            an array. By default it follows from the equation. Under "tav" it is 0 instead, unless
            there is buoyancy or a steady force that is mostly a gradient.
        inner_product_scale: The weight (time²/length⁴) of the inner products in the equations of
            the auxiliary variables ξ and η, and in the errors of `convergence`. Leave it at "auto",
            which suits any units and gives those errors the weight 1. The paper's published numbers
            have 4.
        transport: A `TransportNoise`, beside `noise` or alone.
        calculus: The sense of g(u)dW, which is "ito" or "stratonovich".
        beta: The gradient β of the planetary vorticity (1/(length·time)). It adds -βv to the
            equation of the vorticity. Between walls it needs the scheme "stream".
        deformation_radius: The radius R (length). The flow then carries ω + ψ/R² in place of the
            vorticity ω. It needs the scheme "rk4" or "stream".
        hyperviscosity: A pair (νₙ, n) that adds -νₙ(-Δ)ⁿu, with νₙ in length²ⁿ/time. It needs a
            periodic domain, and does not limit the time step.
        damping: The rate at which each wave of the velocity decays (1/time), as an expression in
            the angular wavenumber k or a function of it. "0.05 * max(0, k^2 - 400)" is a spectral
            filter, and "0.1 * (k < 3)" a drag on the large scales. The rate at k = 0 slows the mean
            flow, unless it is not finite. It needs a periodic domain, does not limit the time step,
            and does not act on a scalar.
        closure: A `Smagorinsky` or a `Leith`, which models the scales that the grid lacks, or your
            own eddy viscosity (length²/time) as an expression like that of a force, without t.
        topography: The height h of the bottom as a vorticity (1/time), which is the Coriolis
            parameter times the height over the depth. The flow then carries ω + h. Give an
            expression in x and y, a function of them, or an array.
        scalar: A `Scalar` that the flow carries. The expressions of `g` and `force` may then read
            `scalar`, and their functions may take it by name. Or give several by name, as in
            {"T": Scalar(1), "S": Scalar(0.01)}. Expressions then read T and S.
        particles: `Particles` that the flow carries.
        parameters: Values by name, which any expression and any coefficient of the equation may
            use, as in viscosity="1/Re". Each is a number, a list with a number for each sample, a
            field, or an array [sample, x, y]. A random one is a frozen distribution of
            `scipy.stats`, a text such as "uniform(20, 40)" or "lognormal(0, 0.2)", or a function of
            `rng` or of (x, y, rng), where `rng` is a NumPy generator. A pandas table or an xarray
            dataset will do, with a column for each parameter and a row for each sample. A
            `DataArray` with the dimension time is linear between its frames.

    Raises:
        InputError: If an argument cannot be used, or two do not go together.

    Example:
        >>> problem = sv.Problem(
        ...     sv.Periodic(64, size="2*pi"),
        ...     viscosity=0.01,
        ...     drag=0.1,
        ...     noise=sv.RingNoise(wavenumber=5, width=1, rate=0.02),
        ... )
    """

    domain: Domain
    viscosity: Coefficient
    _: KW_ONLY
    initial: Start | None = None
    noise: AnyNoise | Sequence[AnyNoise] | None = None
    g: Profile | VectorInput = 1.0
    force: VectorInput | Vorticity | None = None
    drag: Coefficient = 0.0
    advecting: VectorInput | None = None
    initial_pressure: ScalarInput | None = None
    inner_product_scale: float | str = "auto"
    transport: TransportNoise | None = None
    calculus: str = "ito"
    beta: Coefficient = 0.0
    deformation_radius: Coefficient | None = None
    hyperviscosity: Sequence[Coefficient] | None = None
    damping: Profile | None = None
    closure: Smagorinsky | Leith | Coefficient | None = None
    scalar: Scalars | None = None
    parameters: Mapping[str, ParameterInput] | None = None
    topography: ScalarInput | None = None
    particles: Particles | None = None

    def __post_init__(self) -> None:
        names: tuple[str, ...] = ()
        object.__setattr__(self, "domain", is_domain("domain", self.domain))  # Parameters need it.
        for name in dict.fromkeys(("parameters", *ARGUMENTS)):
            if (value := getattr(self, name)) is not None or getattr(Problem, name, 0) is not None:
                _set(self, name, with_parametric_functions(name, value, names))
            if name == "parameters":
                names = tuple(self.parameters or ())
        for name in by_name(self.scalar).keys() & set(names):
            raise InputError(f"{name} is both a scalar and a parameter; rename one")
        check_names(uses := parameter_uses(self), names)
        for name, *keys in (use.keys for use in uses if not set(use.names) <= set(names)):
            respell = functools.partial(respelt, parameters=names)
            _set(self, name, replaced(getattr(self, name), tuple(keys), respell))
        refuse_in(self.domain, terms_of(self))
        if self.parameters:
            _check_parameters(self, self.parameters)
        first = typical(self)
        first.motions  # noqa: B018  (It checks that the noises fit the domain.)
        grid_inputs(first)
        if isinstance(first.initial, RandomField):
            RandomStream(first.initial, self.domain)
        elif self.draws_its_start:
            start_inputs(first, generator(0, 0))

    @property
    def motions(self) -> int:
        """The number of Brownian motions: those of `noise`, of `transport` and of each scalar."""
        return sum(motion_numbers(noise, self.domain).size for noise in noises_of(self))

    @property
    def has_noise(self) -> bool:
        """Whether any Brownian motion acts on it."""
        return any(
            (self.noise, self.transport, *(one.noise for one in by_name(self.scalar).values()))
        )

    @property
    def draws_its_start(self) -> bool:
        """Whether each sample's start comes from its own random numbers."""
        start = field_of(self.initial)
        return isinstance(start, RandomField) or is_seeded(start)

    @property
    def starts(self) -> int | None:
        """The number of starts, if arrays give one for each sample."""
        counts = {count for _, count in stacked_starts(self)}
        if len(counts) > 1:
            raise InputError(
                f"the starts are of {min(counts)} and of {max(counts)} samples; give all as many"
            )
        return counts.pop() if counts else None

    @property
    def is_stochastic(self) -> bool:
        """Whether it has a noise, or a start or a parameter that is drawn."""
        drawn = self.draws_its_start or any(
            is_seeded(s.initial) for s in by_name(self.scalar).values()
        )
        return self.has_noise or drawn or any(map(is_drawn, (self.parameters or {}).values()))

    @property
    def is_random(self) -> bool:
        """Whether its samples differ."""
        if self.particles is not None and self.particles.are_random:
            return True
        return self.is_stochastic or self.starts is not None or differ(self.parameters)

    @property
    def is_forced(self) -> bool:
        """Whether anything but the paper's sine noise may feed the flow."""
        return any(term.feeds for term in terms_of(self))


ARGUMENTS = {field.name: declaration(field.name) for field in dataclasses.fields(Problem)}
"""The declaration of each argument of `Problem`, by its name."""


def stacked_starts(problem: Problem) -> list[tuple[str, int]]:
    """Each argument that has an array with a start for each sample, and the number of those."""
    start = field_of(problem.initial)
    if isinstance(start, SavedVelocity):
        start = start.values[..., 0, :, :]
    parts = [("initial", part) for part in (start if isinstance(start, tuple) else [start])]
    parts += [(name, one.initial) for name, one in by_name(problem.scalar).items()]
    if problem.particles:
        parts.append(("particles", problem.particles.points))
    arrays: list[tuple[str, Any]] = [(name, getattr(part, "values", part)) for name, part in parts]
    return [(name, len(array)) for name, array in arrays if getattr(array, "ndim", 0) == 3]


def _set(problem: Problem, name: str, value: object) -> None:
    declared = ARGUMENTS[name]
    if check := declared.option.check:
        value = check(name, unlabelled(value))
    with about(name):
        value = declared.fit(value, problem.domain) if declared.fit else value
    if name != "parameters":
        scalars = problem.scalar if isinstance(problem.scalar, Mapping) else {}
        value = with_fields(name, value, problem.parameters or {}, scalars.keys() - {"scalar"})
    object.__setattr__(problem, name, value)


def _unused(problem: Problem) -> list[str]:
    """The parameters that nothing names. Those of an earlier run stay, as labels."""
    earlier = getattr(problem.initial, "earlier", None)
    uses = parameter_uses(problem)
    used = {name for use in uses for name in (*use.names, *getattr(use.part, "fields", ()))}
    used.update(earlier.problem.get("parameters", ()) if earlier else ())
    return [name for name in problem.parameters or () if name not in used]


def _check_parameters(problem: Problem, parameters: Mapping[str, Any]) -> None:
    for name in _unused(problem):
        raise InputError(
            f"parameters: nothing names {name} in the problem; use it there, or drop it"
        )
    for keys, function in functions_in(problem):
        with about(": ".join(keys)):
            refuse_parametric(function, parameters)
    samples = listed(parameters)[1]
    rows = range(len(samples))
    numbers = {n: v for n, v in parameters.items() if isinstance(numbered(v, 0), tuple)}
    first = values_of(parameters, problem.domain, 0, [0], [0])
    values = first | values_of(numbers, problem.domain, 0, rows, rows)
    check_finite(parameter_uses(problem), values, samples.start)
    check_members(problem, of_members(values, slice(CHECKED_AT_ONCE)), samples.start)


def fixed_names(uses: Iterable[ParameterUse], values: Values) -> list[str]:
    """The parameters whose values `member_of` fills in."""
    fields = [name for name, rows in values.items() if rows.ndim > 1]
    named = (use.names for use in uses if use.is_fixed(fields))
    return list(dict.fromkeys(name for names in named for name in names))


def tabulated_names(uses: Iterable[ParameterUse], values: Values) -> list[str]:
    """The parameters whose values go into tables, so that other values need another solver."""
    return fixed_names((use for use in uses if not use.is_closure_constant), values)


def closure_constants(
    problem: Problem, uses: Iterable[ParameterUse], values: Values, first: int
) -> Array | None:
    """The closure's constant in each sample, or one for all. None unless it names parameters."""
    if not (uses := [use for use in uses if use.is_closure_constant]):
        return None
    own, constants = {name: values[name] for name in uses[0].names}, []
    for i in range(max(map(len, own.values()))):
        with about_member(first + i, member := of_member(own, i)):
            closure = member_of(problem, member, uses).closure
        assert isinstance(closure, Smagorinsky | Leith)
        constants.append(closure.constant)
    return np.array(constants, float)


def member_of(problem: Problem, member: Member, uses: Iterable[ParameterUse] = ()) -> Problem:
    """The problem of a sample with these values. Only what its steps evaluate still names them."""
    own, fields = copy.copy(problem), [n for n, v in member.items() if not isinstance(v, float)]
    fill = functools.partial(filled, member=member, domain=problem.domain)
    fixed = (use.keys for use in uses or parameter_uses(problem) if use.is_fixed(fields))
    for name, *keys in dict.fromkeys(fixed):
        _set(own, name, replaced(getattr(own, name), tuple(keys), fill))
    object.__setattr__(own, "parameters", Bound(member))
    return own


def about_member(number: int, member: Member) -> AbstractContextManager[None]:
    """Start the message of any InputError with a sample and its values."""
    return about(f"member {number}, with {values_as_text(member)}")


def check_finite(uses: Iterable[ParameterUse], values: Values, first: int) -> None:
    """Refuse numbers that make an expression infinite. `first` is the first sample's number."""
    for use in uses:
        if (i := first_not_finite(use, values)) is not None:
            with about_member(first + i, of_member({n: values[n] for n in use.names}, i)):
                raise InputError(f"{use.keys[-1]} {str(use.part)!r} is not finite; change it")


def check_members(problem: Problem, values: Values, first: int) -> None:
    """Refuse any sample's value that does not suit the place where it is used."""
    check_finite(uses := parameter_uses(problem), values, first)
    fixed, seen = {name: values[name] for name in fixed_names(uses, values)}, set()
    for i in range(max(map(len, fixed.values()), default=0)):
        key = tuple(rows[i % len(rows)] for rows in fixed.values() if rows.ndim == 1)
        if key not in seen:
            seen.add(key)
            with about_member(first + i, of_member(fixed, i)):
                member_of(problem, of_member(values, i), uses)


def typical(problem: Problem) -> Problem:
    """The problem of its first sample, which serves for all that is the same in each."""
    if not problem.parameters or isinstance(problem.parameters, Bound):
        return problem
    values = values_of(problem.parameters, problem.domain, 0, [0], [0])
    return member_of(problem, of_member(values, 0))


def with_values(problem: Problem, values: Values, first: int) -> Problem:
    """The problem with parameters that have been checked. It holds views of any fields."""
    given = {
        name: tuple(rows.tolist()) if rows.ndim == 1 else rows for name, rows in values.items()
    }
    own = copy.copy(problem)
    object.__setattr__(
        own, "parameters", {n: numbered(v, first) if len(v) > 1 else v[0] for n, v in given.items()}
    )
    return own


def changed(problem: Problem, **changes: Any) -> Problem:
    """Like `dataclasses.replace`, less the parameters that nothing names any more."""
    draft = copy.copy(problem)
    vars(draft).update(changes)
    unused = _unused(draft)
    kept = {name: v for name, v in (draft.parameters or {}).items() if name not in unused}
    return dataclasses.replace(draft, parameters=kept)


def terms_of(problem: Problem) -> list[Term]:
    """The terms of a problem's equation, in the order of its arguments."""
    given = ((ARGUMENTS[name].terms, value) for name, value in vars(problem).items())
    return [term for of, value in given if of and value is not None for term in of(value, problem)]


def noises_of(problem: Problem) -> list[AnyNoise]:
    """The noises that a problem has, in the order of their Brownian motions."""
    problem = typical(problem)
    transport = problem.transport.modes if problem.transport else None
    noises = problem.noise, transport, *(one.noise for one in by_name(problem.scalar).values())
    return [part for noise in noises for part in parts_of(noise)]


def stated_scale(problem: Problem) -> float | None:
    """A problem's `inner_product_scale`, or None if that is "auto"."""
    return None if isinstance(scale := problem.inner_product_scale, str) else scale


def without_noise(problem: Problem) -> Problem:
    """The problem with no Brownian motion of any kind."""
    scalars = {n: dataclasses.replace(s, noise=None) for n, s in by_name(problem.scalar).items()}
    return changed(problem, noise=None, transport=None, scalar=scalars or None)


def start_inputs(problem: Problem, rng: np.random.Generator | None) -> dict[str, Array]:
    """The start on the grid, under the name of its form. A `RandomField` has none."""
    domain, initial = problem.domain, typical(problem).initial
    with about("initial"):
        if potential := potential_of(initial):
            return {potential[0]: scalar_values(potential[1], domain, rng)}
        if isinstance(initial, SavedVelocity):
            return {"saved_velocity": initial.on(domain)}
        if initial is None or isinstance(initial, RandomField):
            return {}
        return {"initial": vector_values(initial, domain, rng)}


def start_on_grid(problem: Problem) -> dict[str, Array]:
    """The `start_inputs` of a problem, unless each sample draws its own."""
    return {} if problem.draws_its_start else start_inputs(problem, None)


def equation_inputs(problem: Problem, terms: Iterable[Term]) -> dict[str, Array]:
    """The `grid_inputs` of one sample's problem and its terms, but for the initial velocity."""
    inputs = {}
    if problem.initial_pressure is not None:
        with about("initial_pressure"):
            pressure = scalar_values(problem.initial_pressure, problem.domain)
            inputs["initial_pressure"] = single(pressure, 2)
    for term in terms:
        with about(term.name):
            inputs |= term.inputs()
    return inputs


def grid_inputs(problem: Problem) -> dict[str, Array]:
    """Those inputs of a problem that are fixed fields, as values on its grid."""
    problem = typical(problem)
    return start_on_grid(problem) | equation_inputs(problem, terms_of(problem))


_OF_POSITION = "initial", "initial_pressure", "psi", "omega", "modes", "fields", "topography"
"""The arguments whose functions get all the points of the grid at once."""


def _anchored(name: str, value: Any, domain: Domain, target: Domain) -> Any:
    if name == "scalar" and isinstance(value, Mapping):
        return {key: _anchored(name, one, domain, target) for key, one in value.items()}
    if isinstance(value, NoiseSum):
        return [_anchored(name, part, domain, target) for part in parts_of(value)]
    if isinstance(value, StreamFunction | Vorticity | ModalNoise | TransportNoise | Scalar):
        return type(value)(**{n: _anchored(n, v, domain, target) for n, v in vars(value).items()})
    return anchored(portable(value, domain, target) if name in _OF_POSITION else value, domain)


def on_grid(problem: Problem, modes: Modes) -> Problem:
    """The same problem at another resolution, with its arrays interpolated."""
    domain, target = problem.domain, dataclasses.replace(problem.domain, modes=modes)
    arguments = {name: _anchored(name, v, domain, target) for name, v in vars(problem).items()}
    arguments["parameters"] = anchored_parameters(problem.parameters or {}, domain, target)
    arguments["domain"] = target
    return Problem(**arguments)


def checked_problem(problem: object) -> Problem:
    """The argument, if it is a Problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {brief(problem)}; see Problem and preset")
    return problem
