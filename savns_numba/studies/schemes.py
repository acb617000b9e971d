"""The schemes that a study of convergence compares, which may be the user's own functions."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..errors import InputError, about
from ..expressions.arguments import brief, is_sequence, unlabelled
from ..kernels.spaces.spectra import squared_norms
from ..options.runs import checked_option
from ..problem.definition import Problem
from ..problem.descriptions import fingerprint
from ..solver.experiment import Experiment
from ..solver.kernel_grid import check_grid_carries
from ..solver.own_scheme import OwnStepper
from ..solver.runs import OwnScheme, Run
from ..solver.settings import Method
from ..solver.solver import Solver

_HOLDER = "tav"
"""The scheme in whose state a user's scheme is started and measured. Any grid's problem has it."""


class ComparedScheme(NamedTuple):
    """A scheme under its name in the result."""

    name: str
    scheme: str
    own: OwnScheme | None = None

    def taking(self, run: Run) -> Run:
        """The run, with its steps taken by this scheme."""
        return run._replace(scheme=self.scheme, own=self.own)


def _name_of(function: Callable[..., object]) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def _takes_areas(function: Callable[..., object]) -> bool:
    """Whether a scheme asks for the Lévy areas. It is refused if it cannot take our arguments."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):  # Some compiled functions do not tell.
        return False
    more = {"areas": None} if "areas" in signature.parameters else {}
    try:
        signature.bind("grid", "u", "increments", "tau", **more)
    except TypeError:
        raise InputError(
            f"its arguments are ({', '.join(signature.parameters)}); let it take (grid, u, "
            "increments, tau), and areas if it needs them"
        ) from None
    return bool(more)


def checked_scheme(
    option: str, given: object, problem: Problem, method: Method, name: str = ""
) -> ComparedScheme:
    """One scheme, given for this `option`. Raises InputError unless it can solve the problem."""
    if not callable(given):
        method = dataclasses.replace(method, scheme=checked_option(option, given))
        scheme = method.for_problem(problem).scheme
        return ComparedScheme(name or scheme, scheme)
    name = name or _name_of(given)
    with about(title := f"{option} {name}"):
        if method.dtype != "float64":
            raise InputError("the kernels work in float64; leave out dtype")
        check_grid_carries(problem)
        return ComparedScheme(name, _HOLDER, OwnScheme(title, given, _takes_areas(given)))


def is_listed(given: object) -> bool:
    """Whether the argument `scheme` asks for the dimension of that name."""
    return isinstance(given, Mapping) or is_sequence(given)


def checked_schemes(given: object, problem: Problem, method: Method) -> list[ComparedScheme]:
    """The schemes in the argument `scheme`, which is one, a list, or a dictionary by name."""
    if isinstance(given, Mapping):
        for name in given:
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise InputError(f"scheme: {brief(name)} is no name; use a line of text")
        named = list(given.items())
    else:
        named = [("", one) for one in (unlabelled(given) if is_sequence(given) else [given])]
    if not named:
        raise InputError('scheme lists none; give some, such as ["tav", "bdf2"]')
    schemes = [checked_scheme("scheme", one, problem, method, name) for name, one in named]
    names = [one.name for one in schemes]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"two schemes are called {name}; list each once, or give a dictionary of them by name"
        )
    return schemes


def _identity(scheme: ComparedScheme, experiment: Experiment) -> str | dict[str, str]:
    """What a checkpoint knows a scheme by. For a function, that is the flow of a short trial."""
    if scheme.own is None:
        return scheme.scheme
    solver = Solver(experiment.problem, dataclasses.replace(experiment.method, scheme=_HOLDER))
    u, p = OwnStepper(scheme.own, solver).trial(experiment)
    values = solver.ops.values(u), squared_norms(p)
    return {"function": " ".join(map(fingerprint, values))}


def identity_of_schemes(
    schemes: list[ComparedScheme], reference: ComparedScheme | None, experiment: Experiment
) -> dict[str, object]:
    """The settings that a checkpoint must match, beyond the experiment's own scheme.

    All are None for one of our schemes alone, as in the checkpoints of earlier releases.
    """
    is_plain = len(schemes) == 1 and not schemes[0].own
    return {
        "scheme_names": None if is_plain else [one.name for one in schemes],
        "schemes": None
        if is_plain
        else {repr(one.name): _identity(one, experiment) for one in schemes},
        "reference_scheme": reference and _identity(reference, experiment),
    }
