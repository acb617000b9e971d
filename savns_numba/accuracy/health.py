"""Warnings after a run: of failed samples, and of a time step or a grid that is too coarse."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import FailedSamplesWarning, Finding, ResolutionWarning, TimeStepWarning, report
from ..expressions.parametric import tree_of, varies_in_time
from ..expressions.trees import evaluate, variables_in
from ..inputs.domains import Box
from ..inputs.noises import ThermalNoise, parts_of
from ..kernels.schemes.auxiliary import ORDER_ONE
from ..options.types import Variables
from ..problem.definition import (
    Problem,
    fixed_names,
    grid_inputs,
    member_of,
    stated_scale,
    terms_of,
    typical,
)
from ..problem.parameters.binding import parameter_uses
from ..problem.parameters.values import differ, values_as_text
from ..solver.experiment import Experiment

Rows = Mapping[str, np.ndarray]

XI_LIMIT = 0.05
"""ξ and ζ multiply convection, so this is the error in the Reynolds number that draws a warning."""

ETA_LIMIT = 0.2
"""η multiplies the noise. It scatters about 1 even in an accurate run, so its limit is wider."""

TAIL_LIMIT = 1e-2
"""The largest share of a norm in the tail of the spectrum that draws no warning."""

_TRANSIENT_TAIL_LIMIT = 2.5e-2
"""The limit between snapshots. It is wider, since the error from a brief tail partly decays."""

GRID_LIMIT = 5e-3
"""The largest `grid_share`. The energy is off by up to twice that share."""

_SLIP_LIMIT, _CORNER_SLIP_LIMIT = 0.1, 0.5
"""The largest slip along no-slip walls, over the speed, without and with a lid's corners."""

STEP_LIMIT = 0.025
"""The largest `step_error`. It is an estimate, and a run that is 5% wrong should not pass."""

RESIDUAL_LIMIT = 0.05
"""The largest `residual_share`. A first-order scheme in ordinary use has a few percent."""

_SLIGHT_ERROR = 0.004
"""Below this `step_error`, a residual comes from the energy budget's own quadrature in time."""

_UNSTABLE, _GROWING = math.log(1e6), math.log(3)
"""The logarithms of the amplifications at which short waves fill any grid's tail, or add to it."""

_MEASURES = {
    TimeStepWarning: ("step_error", "scalar_step_error"),
    ResolutionWarning: ("worst_tail", "worst_scalar_tail"),
}
"""The rows by which the worst of several members is chosen."""

HEALTH_VARIABLES = {
    "failed_at": "time at which the sample turned non-finite, else NaN",
    "xi_drift": "largest |xi - 1| over all steps",
    "eta_drift": "largest |eta - 1| over all steps",
    "zeta_drift": "the same for the scalar's auxiliary variable",
    "step_error": "rough estimate of the velocity's relative error from the time step",
    "scalar_step_error": "the same for the scalar",
    "spectral_tail": "share of the velocity's norm in the top fifth of the modes",
    "scalar_tail": "the same for the scalar less its mean",
    "worst_tail": "the largest such share at any time, of the velocity less a uniform stream",
    "worst_scalar_tail": "the same for the scalar",
    "stable_tau": "limit of stability of the time step, at the fastest speed seen within it",
    "steps_taken": "number of time steps",
    "residual_share": "largest |energy_residual| over the energy that is left or was dissipated",
    "grid_share": "the part of residual_share that comes from the grid",
}


def _describe_sample(experiment: Experiment, position: int) -> str:
    """Words that name a sample by its number and any parameters."""
    member = experiment.sampling.member(experiment.problem, position)
    values = values_as_text(member, experiment.problem.parameters)
    own = f" with {values}" if values else ""
    return f"sample {experiment.sampling.first_sample + position}{own}"


def describe_failures(experiment: Experiment, failed_at: np.ndarray) -> str:
    """Which samples turned non-finite, and when."""
    failed = np.flatnonzero(~np.isnan(failed_at))
    listed = ", ".join(
        f"{_describe_sample(experiment, i)} at t = {failed_at[i]:.6g}" for i in failed[:5].tolist()
    )
    more = ", ..." if len(failed) > 5 else ""
    return f"{len(failed)} of {len(failed_at)} samples turned non-finite ({listed}{more})"


def suspect_terms(problem: Problem) -> str:
    """A clause that names the user's own terms that could turn a flow non-finite, if any."""
    names = [term.suspect for term in terms_of(problem) if term.suspect]
    return f", or check {' and '.join(names)}" if names else ""


def failure_advice(problem: Problem, rows: Rows, can_adapt: bool = False) -> str:
    """What to do about failed samples."""
    failed = ~np.isnan(rows["failed_at"])
    limit = np.min(rows["stable_tau"][failed]) if "stable_tau" in rows else math.inf
    if "steps_taken" in rows:
        return f"lower tau and cfl{suspect_terms(problem)}"
    if not 0 < limit < math.inf or problem.transport or np.any(rows.get("adapts_blindly", 0)):
        return f"lower tau{suspect_terms(problem)}"
    tau = float(f"{0.7 * limit:.2g}")  # A flow often speeds up further.
    otherwise = suspect_terms(problem).replace(", or", ", and else")
    adapt = " or set cfl=0.8" if can_adapt else ""
    return f"if tau is above {tau:g}, lower it to that{adapt}{otherwise}"


def health_variables(rows: Rows) -> Variables:
    """The measures of health that a result holds, as its variables."""
    names = [name for name in HEALTH_VARIABLES if name in rows]
    return {name: ("sample", rows[name], HEALTH_VARIABLES[name]) for name in names}


def _has_corner_jumps(problem: Problem) -> bool:
    """Whether a lid moves at a corner, where the dissipation is then infinite."""
    if not (isinstance(problem.domain, Box) and problem.domain.has_lid):
        return False
    if varies_in_time(problem.domain.lid):  # Try it at some times.
        tree = tree_of(problem.domain.lid, "xt")
        points = {"x": problem.domain.x[:, None], "t": np.geomspace(1e-3, 1e3, 20)}
        speeds = evaluate(tree, dict.fromkeys(variables_in(tree), 1.0) | points)
        speed = np.nan_to_num(np.abs(speeds + 0 * points["x"])).max(axis=1)
    else:
        speed = np.abs(grid_inputs(problem).get("lid", [0.0]))
    return bool(max(speed[0], speed[-1]) > 1e-3 * speed.max())


def slip_limit(problem: Problem) -> float:
    """The largest slip that draws no warning. No grid resolves the corners of a moving lid."""
    return _CORNER_SLIP_LIMIT if _has_corner_jumps(problem) else _SLIP_LIMIT


def _judged_rows(rows: Rows) -> dict[str, np.ndarray]:
    """The rows with a number for each sample, in the form in which they are judged."""
    judged = {name: row for name, row in rows.items() if row.ndim == 1}
    unknown = np.full(len(rows["failed_at"]), np.nan)
    moves = np.nan_to_num(judged.get("moves", unknown), nan=1)
    for name in ("residual_share", "grid_share"):
        judged[name] = moves * judged.get(name, unknown)
    # A run from an old checkpoint has no error monitor.
    for name, plain in (
        ("stop_tail", moves * judged.get("spectral_tail", unknown)),
        ("stop_scalar_tail", judged.get("scalar_tail", unknown)),
    ):
        judged[name] = np.where(np.isnan(row := judged.get(name, unknown)), plain, row)
    return judged


class _Summary:
    """The rows of one sample, or of all that did not fail, each to be reduced to a number."""

    def __init__(self, judged: Rows, sample: int | None = None, worst: bool = False) -> None:
        self._rows, self._good = judged, np.isnan(judged["failed_at"])
        self._sample = 0 if len(self._good) == 1 else sample
        self._worst = worst  # Whether the largest stands in for a mean.

    def of(
        self, name: str, reduce: Callable[[np.ndarray], float] = np.max, unknown: float = 0.0
    ) -> float:
        if (row := self._rows.get(name)) is None:
            return unknown
        if (i := self._sample) is not None:
            return float(row[i]) if self._good[i] and not math.isnan(row[i]) else unknown
        values = row[self._good & ~np.isnan(row)]
        return float(values.max() if self._worst else reduce(values)) if len(values) else unknown


def _time_step_symptoms(rows: _Summary, judge_tau: bool) -> Iterator[str]:
    for name, limit in (("xi", XI_LIMIT), ("eta", ETA_LIMIT), ("zeta", XI_LIMIT)):
        if (worst := rows.of(f"{name}_drift")) > limit:
            yield f"|{name} - 1| reached {worst:.2g}"
    if not judge_tau:
        return
    residual, grid = (rows.of(f"{name}_share", np.mean) for name in ("residual", "grid"))
    is_slight = rows.of("step_error", np.mean, math.inf) < _SLIGHT_ERROR
    is_slight &= not rows.of("steadied")  # The monitor misses the error of the stabilization.
    if residual - grid > RESIDUAL_LIMIT and rows.of("budget_holds", unknown=1) and not is_slight:
        size = f"{residual:.1%}" if residual <= 1 else "100.0% or more"
        yield f"the energy budget misses by {size}"
    for name, field in (("step_error", "velocity"), ("scalar_step_error", "scalar")):
        if (error := rows.of(name, np.mean)) > STEP_LIMIT:
            size = f"about {error:.0%}" if error < 1 else "all"
            yield f"the time step may cost {size} of the {field}'s norm"


@dataclass
class _Allowances:
    """What a problem's terms excuse in the checks of its grid. Each is found when first needed.

    A value that still names a parameter excuses nothing.
    """

    problem: Problem

    @functools.cached_property
    def thermal_square(self) -> float:
        """The most that thermal noise adds to the squared norm of the velocity."""
        kTs = (part.kT for part in parts_of(self.problem.noise) if isinstance(part, ThermalNoise))
        return sum(kT for kT in kTs if isinstance(kT, float)) * math.prod(self.problem.domain.modes)

    @functools.cached_property
    def tail(self) -> float:
        """The factor by which a closure raises the usual tail of the spectrum."""
        return max(term.tail for term in terms_of(self.problem))

    @functools.cached_property
    def slip(self) -> float:
        return slip_limit(self.problem)


def _grid_symptoms(allowed: _Allowances, rows: _Summary) -> Iterator[str]:
    # Thermal noise fills all modes and slips at walls on any grid, and the finer the more.
    thermal = math.sqrt(allowed.thermal_square / (rows.of("least_square", np.min) or math.ulp(0)))
    has_tail = max(rows.of("stop_tail"), rows.of("worst_tail")) > TAIL_LIMIT
    modelled = allowed.tail if has_tail else 1.0
    for name, allowance, words in (
        ("tail", modelled, "spectrum holds {:.1%} of the velocity's"),
        ("scalar_tail", 1.0, "scalar's spectrum holds {:.1%} of its"),
    ):
        at_stops, worst = rows.of(f"stop_{name}"), rows.of(f"worst_{name}")
        if thermal > TAIL_LIMIT / 10 and name == "tail":
            at_stops, worst = at_stops * (at_stops > TAIL_LIMIT + thermal), 0.0
        if at_stops > allowance * TAIL_LIMIT or worst > allowance * _TRANSIENT_TAIL_LIMIT:
            yield f"the tail of the {words.format(max(at_stops, worst))} norm"
    if allowed.thermal_square > 1e-6 * rows.of("peak_square"):
        return
    if (slip := rows.of("slip")) > allowed.slip:
        yield (
            f"it cannot hold the layers at the no-slip walls, which slip at {min(slip, 1):.0%} of "
            "the flow's speed"
        )
    grid = rows.of("grid_share", np.mean)  # Under `stream` it comes from the slip.
    if not slip and grid > (RESIDUAL_LIMIT if allowed.slip == _CORNER_SLIP_LIMIT else GRID_LIMIT):
        yield f"it leaves {grid:.1%} of the energy budget unexplained"


def _shorter_steps(rows: _Summary) -> str:
    """The advice to shorten the steps. If they adapt, lowering tau alone may not do so."""
    return "lower tau and cfl" if rows.of("steps_taken") else "lower tau"


def _time_step_advice(problem: Problem, rows: _Summary) -> str:
    advice = _shorter_steps(rows)
    if getattr(problem.domain, "dealias", "") == "none":
        advice += ", and dealias or raise modes"
    if max(rows.of("xi_drift") / XI_LIMIT, rows.of("eta_drift") / ETA_LIMIT) <= 1:
        return advice
    if (stated_scale(problem) or 0) * rows.of("peak_square") > 10 * ORDER_ONE:
        return f'set inner_product_scale="auto", as the energy is large in these units, or {advice}'
    if rows.of("xi_drift") > XI_LIMIT and rows.of("growth") <= _UNSTABLE:
        advice += " (if xi sinks slowly over a long run, raise reversion)"
    return advice


def health_findings(
    experiment: Experiment, rows: Rows, judge_tau: bool = True, can_adapt: bool = True
) -> Iterator[Finding]:
    """Find failed samples, and a τ or a grid that is too coarse.

    A study that measures the error of τ itself turns `judge_tau` off.
    """
    problem = experiment.problem
    if not np.isnan(rows["failed_at"]).all():
        advice = failure_advice(problem, rows, judge_tau and can_adapt and experiment.could_adapt)
        failures = describe_failures(experiment, rows["failed_at"])
        effect = "statistics leave them out and so are biased, and failed_at lists them"
        yield Finding(FailedSamplesWarning, failures, f"{failures}; {effect}", advice)
    judged = _judged_rows(rows)
    if differ(problem.parameters):
        yield from _member_findings(experiment, judged, judge_tau)
    else:
        yield from _accuracy_findings(_Allowances(typical(problem)), _Summary(judged), judge_tau)


def _member_findings(experiment: Experiment, rows: Rows, judge_tau: bool) -> Iterator[Finding]:
    """Judge samples whose parameters differ one by one, since a mean would hide the worst."""
    problem, sampling = experiment.problem, experiment.sampling
    common = _Allowances(problem)
    if not list(_accuracy_findings(common, _Summary(rows, worst=True), judge_tau)):
        return
    are_alike = not fixed_names(parameter_uses(problem), sampling.parameters(problem, range(1)))
    found: list[tuple[int, Finding]] = []
    for i in range(count := len(rows["failed_at"])):
        findings = list(_accuracy_findings(common, summary := _Summary(rows, i), judge_tau))
        if findings and not are_alike:  # Its own closure, noise or lid may excuse more.
            own = _Allowances(member_of(problem, sampling.member(problem, i)))
            findings = list(_accuracy_findings(own, summary, judge_tau))
        found += [(i, finding) for finding in findings]
    for category, measures in _MEASURES.items():
        if not (flagged := [(i, finding) for i, finding in found if finding.category is category]):
            continue
        sizes = np.fmax.reduce([rows.get(name, np.zeros(count)) for name in measures])
        worst, finding = max(flagged, key=lambda pair: sizes[pair[0]])
        more = f", and {len(flagged) - 1} more of {count}" if len(flagged) > 1 else ""
        yield finding.prefixed(f"in {_describe_sample(experiment, worst)}{more}, ")


def _accuracy_findings(allowed: _Allowances, good: _Summary, judge_tau: bool) -> Iterator[Finding]:
    of_tau = list(_time_step_symptoms(good, judge_tau))
    of_grid = list(_grid_symptoms(allowed, good))
    if of_grid and good.of("growth") > _UNSTABLE:
        of_tau.append("steps this long amplify the grid's shortest waves")
        if max(good.of("clean_tail"), good.of("clean_scalar_tail")) <= TAIL_LIMIT:
            of_grid = []  # The tail was small for as long as the error was.
    if of_tau:  # Waves at the scale of the grid disturb ξ too.
        advice = _time_step_advice(allowed.problem, good)
        advice = f"{_shorter_steps(good)}, but first raise modes" if of_grid else advice
        symptom = f"{', and '.join(of_tau)}: the run is stable but inaccurate"
        yield Finding(TimeStepWarning, "", symptom, advice)
    if of_grid:
        both = ", and lower tau with them" if good.of("finer_growth") > _GROWING else ""
        symptom = f"the grid is too coarse: {', and '.join(of_grid)}"
        yield Finding(ResolutionWarning, "", symptom, f"raise modes{both}")


def check_health(
    experiment: Experiment, rows: Rows, judge_tau: bool = True, can_adapt: bool = True
) -> None:
    """Warn of the `health_findings`."""
    report(health_findings(experiment, rows, judge_tau, can_adapt))
