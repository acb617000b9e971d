"""The arguments that the studies share, checked once and grouped by what they decide.

Each field has the name of its argument, and is checked as `RUN_OPTIONS` declares.
"""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..features import Feature, refuse
from ..inputs.domains import refuse_in
from ..kernels.jit.compiling import Indices
from ..kernels.schemes.table import SCHEMES, fastest_in, schemes_for
from ..options.runs import RUN_OPTIONS, checked_option
from ..problem.definition import Problem, terms_of

_FORGETTING_STEPS = 10
"""With reversion="auto", ξ forgets its errors within so many steps, in any units of time."""


@dataclass(frozen=True)
class Settings:
    """A group of arguments. A field whose default is None may be left as None."""

    @classmethod
    def checked(cls, **arguments: object) -> Self:
        """From arguments as the user gave them. Raises InputError for one that cannot be used."""
        optional = {field.name for field in dataclasses.fields(cls) if field.default is None}
        return cls(
            **{
                name: checked_option(name, value, name in optional)
                for name, value in arguments.items()
            }
        )

    def features(self) -> list[Feature]:
        """What those of its options that are given need of a run."""
        options = (RUN_OPTIONS.get(name) for name, value in vars(self).items() if value is not None)
        return [option.feature for option in options if option and option.feature]


@dataclass(frozen=True)
class Method(Settings):
    """How the steps are taken, whatever their size."""

    scheme: str = "tav"
    reversion: float | str = "auto"
    dtype: str = "float64"
    cfl: float | None = None
    # The version of the checkpoint that the run began in, if its steps were taken by other rules.
    rules: int | None = None

    def for_problem(self, problem: Problem, *more: Feature) -> Self:
        """With a scheme in place of "auto". Raises InputError unless all features work together."""
        name = fastest_in(problem.domain) if self.scheme == "auto" else self.scheme
        scheme = Feature(name, needs=SCHEMES[name].needs, otherwise="take auto")
        features = [scheme, *self.features(), *more, *terms_of(problem)]
        refuse_in(problem.domain, features)
        refuse(features, name, {n: one.offers for n, one in schemes_for(problem.domain).items()})
        return dataclasses.replace(self, scheme=name)

    def gamma(self, problem: Problem, tau: float) -> float:
        """The rate at which ξ is pulled back to 1."""
        if SCHEMES[self.scheme].vorticity_form:
            return 0.0
        forced = problem.is_forced or (self.rules and problem.scalar)
        return self.tracer_gamma(tau) if forced or self.reversion != "auto" else 0.0

    def tracer_gamma(self, tau: float) -> float:
        """The rate at which ζ is pulled back to 1."""
        return 1 / (_FORGETTING_STEPS * tau) if self.reversion == "auto" else float(self.reversion)

    def attributes(self) -> dict[str, Any]:
        """Those of its fields that a result stores."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True, eq=False)
class Samples(Settings):
    """Which samples the user asks for. The problem and an earlier run decide what is None."""

    samples: int | None = None
    seed: int | None = None
    first_sample: int | None = None
    paths: Indices | None = None
    sampling: str | None = None  # "sobol", or None for plain sampling.
    increments: object = None  # Only the problem and the clock can check these.


@dataclass(frozen=True, eq=False)
class Output(Settings):
    """What is kept of each sample. The problem and the clock check the fields typed `object`."""

    keep_fields: bool = False
    snapshots: object = None
    probes: object = None
    records: int = 100
    diagnostics: Mapping[str, Any] | None = None
    average: object = None
    fluxes: bool | None = None


@dataclass(frozen=True, eq=False)
class Execution(Settings):
    """Where and how a study runs. None of this changes its result."""

    threads: int | None = None
    client: object = None  # A `dask.distributed.Client`.
    progress: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: float = 60.0
    resume: bool = False
