"""The errors that the paper reports, to be shown beside ours."""

from ..expressions.parser import parse
from ..options.times import same_time
from ..problem.definition import Problem
from ..problem.presets import preset

# The errors in Huang, Wang and Xu, arXiv:2511.15230, for each g. They are shown, and never used.
_PAPER_INVERSE_TAUS = (200, 400, 800, 1600, 3200)
_PAPER_ERRORS = {
    parse("1", ""): {
        "e_u": (1.16e-2, 7.60e-3, 4.97e-3, 3.03e-3, 1.96e-3),
        "e_p": (6.18e-2, 4.24e-2, 2.99e-2, 2.15e-2, 1.51e-2),
    },
    parse("2 - cos(u)", "u"): {
        "e_u": (1.21e-2, 7.67e-3, 4.86e-3, 3.09e-3, 1.98e-3),
        "e_p": (6.23e-2, 4.26e-2, 2.95e-2, 2.14e-2, 1.49e-2),
    },
}


def published_errors(
    problem: Problem, t_end: float, reference_tau: float, taus: list[float]
) -> dict[str, list[float]]:
    """The paper's e_u and e_p of `tav` at these τ if this is its experiment, on any grid."""
    same_times = same_time(t_end, 0.2) and same_time(reference_tau, 1 / 12800)
    if not same_times or problem.parameters or not isinstance(problem.g, str | float):
        return {}
    paper = preset("vortex-authors", g=problem.g)
    same_grid = vars(problem.domain) | {"modes": paper.domain.modes}
    if repr(vars(problem) | {"domain": same_grid}) != repr(
        vars(paper) | {"domain": vars(paper.domain)}
    ):
        return {}
    columns = _PAPER_ERRORS.get(parse(str(problem.g), "uxyt"), {})
    by_tau = {
        name: dict(zip(_PAPER_INVERSE_TAUS, values, strict=True))
        for name, values in columns.items()
    }
    if by_tau:  # The paper calls the column e_p, and its numbers are those of e_grad_p.
        by_tau["e_grad_p"] = by_tau["e_p"]
    steps = [round(1 / tau) for tau in taus]
    return {name: [known.get(n, float("nan")) for n in steps] for name, known in by_tau.items()}
