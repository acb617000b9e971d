"""Strong errors against a fine reference on the same Brownian paths."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.driver import Driver
from ..ensemble.experiment import MOST_SAMPLES, Experiment, Outcome, leg_to
from ..files.checkpoints import open_checkpoint
from ..files.results import new_result
from ..kernels.inputs.arguments import is_sequence, real, whole
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..kernels.spaces.field_ops import Discretisation
from ..kernels.terms import equation as model
from ..problem.definition import Problem, checked_problem
from ..problem.times import checked_tau, halvings, show_tau
from ..results.health import HEALTH_VARIABLES, check_health
from ..results.statistics import confidence_factor, mean_and_error
from .published import published_errors

if TYPE_CHECKING:
    import xarray as xr


def _squared_errors(
    grid: Discretisation, outcomes: list[Outcome]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each leg against the last. The bases are orthonormal, so norms are sums of squares."""
    *legs, reference = outcomes
    errors = np.empty((len(reference.scalars), len(legs), 2))
    for j, outcome in enumerate(legs):
        squares = (outcome.states[0] - reference.states[0]) ** 2
        by_slot = squares.reshape(*squares.shape[:2], -1).sum(axis=-1)
        errors[:, j, 0] = by_slot[:, model.U] + by_slot[:, model.U + 1]
        errors[:, j, 1] = by_slot[:, model.PRESSURE_INTEGRAL]
    auxiliary = np.stack([leg.scalars[:, [model.XI, model.ETA]] for leg in legs], axis=1)
    return {"squared_errors": errors, "auxiliary": auxiliary}, {}


def _ladder(taus: Any, reference: float) -> list[float]:
    if not is_sequence(taus) or len(taus) == 0:
        raise InputError('taus must be a list of time steps, such as ["1/200", "1/400"]')
    ladder = [
        reference * 2 ** halvings(checked_tau(tau), reference, "reference_tau") for tau in taus
    ]
    if reference in ladder:
        raise InputError(
            f"reference_tau must be finer than every tau; try {show_tau(reference / 4)}"
        )
    if len(set(ladder)) < len(ladder):
        raise InputError("a time step is in taus twice; list each once")
    return sorted(ladder, reverse=True)


def error_statistics(taus: Array, squares: Array) -> dict[str, Any]:
    """The root mean square of errors given as [sample, τ], and its orders.

    The standard errors follow by the delta method. The fitted order's takes in that all τ share
    their paths, and gives a 95% interval for the sampling error alone.
    """
    mean, error = mean_and_error(squares)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs, centred = np.log(mean) / 2, np.log(taus) - np.log(taus).mean()
        weights = centred / (centred @ centred)
        fitted = (weights * logs).sum()
        spread = mean_and_error((squares / mean * weights).sum(axis=1) / 2)[1]
        return {
            "error": np.sqrt(mean),
            "standard_error": error / (2 * np.sqrt(mean)),
            "orders": np.append(np.nan, np.diff(logs) / np.diff(np.log(taus))),
            "fitted": fitted,
            "interval": fitted + spread * confidence_factor(len(squares)) * np.array([-1, 1]),
        }


def convergence(
    problem: Problem,
    *,
    taus: Any,
    reference_tau: float | str,
    t_end: float | str,
    samples: int = 300,
    seed: int = 0,
    scheme: str = "tav",
    threads: int | None = None,
    first_sample: int = 0,
    checkpoint: Any = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The strong errors of a scheme at each τ, against its own solution at `reference_tau`.

        e_u = (E‖u(T) - u_ref(T)‖²)^½,    e_p = (E‖τ Σ pᵏ - τ_ref Σ p_refᵏ‖²)^½

    Every τ must be `reference_tau` times a power of two, so that all follow the same paths. The
    other arguments are those of `simulate`.

    The result has `e_u`, `e_u_se`, `order_u`, `fitted_order_u` and its 95% interval
    `fitted_order_u_ci`, the same for p, and each sample's final `xi` and `eta`.
    """
    problem, reference = checked_problem(problem), checked_tau(reference_tau, "reference_tau")
    t_end, samples = real("t_end", t_end, positive=True), whole("samples", samples, 1, MOST_SAMPLES)
    ladder = _ladder(taus, reference)
    legs = tuple(leg_to(t_end, tau) for tau in (*ladder, reference))
    experiment = Experiment(problem, scheme, seed, first_sample, legs, _squared_errors)
    driver = Driver(threads, client, progress)
    settings = {"reference_tau": reference, "t_end": t_end}
    identity = settings | {"study": "convergence", "taus": ladder}
    file, state = open_checkpoint(
        checkpoint, checkpoint_every, resume, experiment, identity, samples
    )
    driver.prepare(experiment, samples, 8 * samples * (4 * len(ladder) + 4))
    driver.run(experiment, state, samples, file)
    rows = state.tally.rows()
    check_health(rows, experiment.first_sample)

    good = np.isnan(rows["failed_at"])
    variables: dict[str, Any] = {}
    for k, (name, meaning) in enumerate((("u", "velocity"), ("p", "time-integrated pressure"))):
        squares = problem.inner_product_scale * rows["squared_errors"][good, :, k]
        found = error_statistics(np.array(ladder), squares)
        variables |= {
            f"e_{name}": ("tau", found["error"], f"strong error of the {meaning}"),
            f"e_{name}_se": ("tau", found["standard_error"], f"standard error of e_{name}"),
            f"order_{name}": ("tau", found["orders"], f"order of e_{name} from the previous tau"),
            f"fitted_order_{name}": ((), found["fitted"], f"least-squares order of e_{name}"),
            f"fitted_order_{name}_ci": ("bound", found["interval"], "95% confidence interval"),
        }
    for k, name in enumerate(("xi", "eta")):
        variables[name] = ("sample", "tau"), rows["auxiliary"][..., k], f"{name} at t_end"
    for name, values in published_errors(problem, scheme, t_end, reference, ladder).items():
        variables[f"paper_{name}"] = "tau", values, f"{name} in arXiv:2511.15230"
    variables |= {n: ("sample", rows[n], text) for n, text in HEALTH_VARIABLES.items() if n in rows}
    coordinates = {"tau": ladder, "sample": experiment.first_sample + np.arange(samples)}
    result = new_result(
        "convergence", problem, variables, coordinates, settings | experiment.settings(samples)
    )
    result.encoding["steps_per_second"] = driver.rate
    return result
