"""Strong errors against a fine reference on the same Brownian paths."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..ensemble.driver import Driver
from ..ensemble.experiment import Experiment, Measured, Outcome
from ..ensemble.initial import with_enough_starts
from ..ensemble.method import Method
from ..ensemble.runs import MOST_SAMPLES, Sampling, run_to
from ..ensemble.solver import Solver
from ..errors import warn
from ..files.checkpoints import Checkpoint
from ..kernels.fields.named import carve
from ..kernels.fields.sample import Auxiliary, Flow
from ..kernels.inputs.arguments import is_sequence, real, whole
from ..kernels.inputs.errors import InputError
from ..kernels.jit.compiling import Array
from ..problem.definition import Problem, checked_problem
from ..problem.times import checked_tau, halvings, show_tau
from ..results.dataset import new_result
from ..results.health import check_health, health_variables
from ..results.statistics import confidence_factor, mean_and_error
from .published import published_errors

if TYPE_CHECKING:
    import xarray as xr


ERRORS = {
    "u": "velocity",
    "p": "time-integrated pressure",
    "grad_p": "gradient of the time-integrated pressure",
}


def _squared_errors(solvers: list[Solver], outcomes: list[Outcome]) -> Measured:
    """Each run against the last. The bases are orthonormal, so norms are sums of squares."""
    *runs, reference = outcomes
    laplacian = solvers[-1].pressure_laplacian
    columns = []
    for outcome in runs:
        squares = carve(Flow, (outcome.states[0] - reference.states[0]) ** 2)
        parts = {"u": squares.u, "p": squares.p_integral, "grad_p": laplacian * squares.p_integral}
        norms = {name: part.reshape(len(part), -1).sum(axis=1) for name, part in parts.items()}
        columns.append(norms | outcome.auxiliary._asdict())
    return {name: np.stack([column[name] for column in columns], axis=1) for name in columns[0]}, {}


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
    reversion: float | str = "auto",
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

    and e_grad_p, which is e_p with the norm of the gradient.

    Every τ must be `reference_tau` times a power of two, so that all follow the same paths. The
    other arguments are those of `simulate`.

    The result has `e_u`, `e_u_se`, `order_u`, `fitted_order_u` and its 95% interval
    `fitted_order_u_ci`, the same for p and grad_p, and each sample's final `xi` and `eta`.
    """
    problem, reference = checked_problem(problem), checked_tau(reference_tau, "reference_tau")
    t_end, samples = real("t_end", t_end, positive=True), whole("samples", samples, 1, MOST_SAMPLES)
    ladder = _ladder(taus, reference)
    runs = (
        *(run_to(t_end, tau) for tau in ladder),
        run_to(t_end, reference)._replace(checked=True),
    )
    problem = with_enough_starts(problem, first_sample, samples)
    sampling, driver = Sampling(seed, first_sample), Driver(threads, client, progress)
    file = Checkpoint(checkpoint, checkpoint_every, resume)
    method = file.continuing(Method(scheme, reversion))
    experiment = Experiment(problem, method, sampling, runs, _squared_errors)
    settings = {"reference_tau": reference, "t_end": t_end}
    state = file.begin(experiment, settings | {"study": "convergence", "taus": ladder}, samples)
    driver.prepare(experiment, samples, 8 * samples * (5 * len(ladder) + 4))
    driver.run(experiment, state, samples, file)
    rows = state.tally.rows()
    check_health(problem, rows, sampling.first_sample, judge_tau=False)

    good = np.isnan(rows["failed_at"])
    variables: dict[str, Any] = {}
    for name, meaning in ERRORS.items():
        squares = rows.get(name, np.nan * rows["u"])[good]
        if (lacking := np.isnan(squares).any(axis=1)).any():
            warn(
                f"e_{name} leaves out the {lacking.sum()} samples that an earlier release ran, "
                "as its checkpoint does not hold it; run without the checkpoint to have them all"
            )
        # The scale stands for a larger square, and in two dimensions ‖∇p‖ is the same on any.
        squares = squares[~lacking] * (1 if name == "grad_p" else problem.inner_product_scale)
        found = error_statistics(np.array(ladder), squares)
        variables |= {
            f"e_{name}": ("tau", found["error"], f"strong error of the {meaning}"),
            f"e_{name}_se": ("tau", found["standard_error"], f"standard error of e_{name}"),
            f"order_{name}": ("tau", found["orders"], f"order of e_{name} from the previous tau"),
            f"fitted_order_{name}": ((), found["fitted"], f"least-squares order of e_{name}"),
            f"fitted_order_{name}_ci": ("bound", found["interval"], "95% confidence interval"),
        }
    for name in Auxiliary._fields:
        variables[name] = ("sample", "tau"), rows[name], f"{name} at t_end"
    for name, values in published_errors(problem, method.scheme, t_end, reference, ladder).items():
        variables[f"paper_{name}"] = (
            "tau",
            values,
            f"{name.replace('grad_', '')} in arXiv:2511.15230",
        )
    variables |= health_variables(rows)
    coordinates = {"tau": ladder, "sample": sampling.first_sample + np.arange(samples)}
    result = new_result(
        "convergence",
        problem,
        variables,
        coordinates,
        settings | experiment.settings() | {"samples": samples},
    )
    result.encoding["steps_per_second"] = driver.rate
    return result
