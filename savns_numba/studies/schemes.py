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
from ..solver.runs import Run, UserScheme
from ..solver.settings import Method
from ..solver.solver import Solver
from ..solver.user_scheme import TRIAL_STEPS, UserStepper

_HOLDER = "tav"
"""The scheme in whose state a user's scheme is started and measured.

It takes every problem that the kernels' grid can carry.
"""


NamedRun = tuple[str, Run]
"""A run, after the name of its scheme."""


class ComparedScheme(NamedTuple):
    """A scheme under its name in the result."""

    name: str
    scheme: str
    user_scheme: UserScheme | None = None

    def taking(self, run: Run) -> Run:
        """The run, with its steps taken by this scheme."""
        return run._replace(scheme=self.scheme, user_scheme=self.user_scheme)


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


def _checked_scheme(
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
        return ComparedScheme(name, _HOLDER, UserScheme(title, given, _takes_areas(given)))


def _checked_schemes(given: object, problem: Problem, method: Method) -> list[ComparedScheme]:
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
    schemes = [_checked_scheme("scheme", one, problem, method, name) for name, one in named]
    names = [one.name for one in schemes]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"two schemes are called {name}; list each once, or give a dictionary of them by name"
        )
    return schemes


def _identity(scheme: ComparedScheme, experiment: Experiment) -> str | dict[str, str]:
    """What a checkpoint knows a scheme by. For a function, that is a short trial at each τ."""
    if scheme.user_scheme is None:
        return scheme.scheme
    solver = Solver(experiment.problem, dataclasses.replace(experiment.method, scheme=_HOLDER))
    stepper, hashes = UserStepper(scheme.user_scheme, solver), list[str]()
    for run in (run for run in experiment.runs if run.user_scheme is scheme.user_scheme):
        for steps in (TRIAL_STEPS, experiment.runs[0].stops[-1]):  # The longer one may blow up.
            u, p = stepper.trial(experiment.sampling, run, steps)
            hashes += fingerprint(solver.ops.values(u)), fingerprint(squared_norms(p))
    return {"function": " ".join(hashes)}


class Comparison:
    """The checked arguments `scheme` and `reference_scheme`."""

    def __init__(self, scheme: object, reference: object, problem: Problem, method: Method) -> None:
        self.schemes = _checked_schemes(scheme, problem, method)
        self.names = [one.name for one in self.schemes]
        self.is_listed = isinstance(scheme, Mapping) or is_sequence(scheme)
        self.reference = None  # The scheme of one reference run for all.
        if reference is not None:
            self.reference = _checked_scheme("reference_scheme", reference, problem, method)
        every = [*self.schemes, *([self.reference] if self.reference else [])]
        self.has_function = any(one.user_scheme for one in every)
        self.is_single = len(every) == 1 and not self.has_function  # One built-in scheme.

    def runs(
        self, ladder: list[Run], has_reference: bool
    ) -> tuple[list[NamedRun], list[tuple[int, int]]]:
        """The runs of all schemes, and the `Errors.pairs`. A `ladder` ends in any reference run."""
        shown, common = ladder[:-1] if has_reference else ladder, self.reference
        runs, pairs = list[NamedRun](), list[tuple[int, int]]()
        for scheme in self.schemes:
            first = len(runs)
            runs += [(scheme.name, scheme.taking(run)) for run in (shown if common else ladder)]
            last = len(self.schemes) * len(shown) if common else len(runs) - 1
            pairs += [(first + i, last) for i in range(len(shown))]
        if common:
            runs.append((f"the reference {common.name}", common.taking(ladder[-1])))
        return runs, pairs

    def is_the_papers(self, scheme: ComparedScheme) -> bool:
        """Whether a scheme and its reference are both the built-in `tav`."""
        return all(
            one.scheme == "tav" and not one.user_scheme
            for one in (scheme, self.reference or scheme)
        )

    def identity(self, experiment: Experiment) -> dict[str, object]:
        """The settings that a checkpoint must match, beyond the experiment's own scheme.

        All are None for one built-in scheme, as in the checkpoints of earlier releases.
        """
        each = {repr(one.name): _identity(one, experiment) for one in self.schemes}
        return {
            "scheme_names": None if self.is_single else self.names,
            "schemes": None if self.is_single else each,
            "reference_scheme": self.reference and _identity(self.reference, experiment),
        }
