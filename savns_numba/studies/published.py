"""The numbers printed in Huang, Wang and Xu, arXiv:2511.15230. They are shown, and never used."""

from ..expressions.parser import parse
from ..options.times import same_time
from ..problem.definition import Problem
from ..problem.presets import preset

_INVERSE_TAUS = (200, 400, 800, 1600, 3200)
_ERRORS = {
    parse("1", ""): {
        "e_u": (1.16e-2, 7.60e-3, 4.97e-3, 3.03e-3, 1.96e-3),
        "e_p": (6.18e-2, 4.24e-2, 2.99e-2, 2.15e-2, 1.51e-2),
    },
    parse("2 - cos(u)", "u"): {
        "e_u": (1.21e-2, 7.67e-3, 4.86e-3, 3.09e-3, 1.98e-3),
        "e_p": (6.23e-2, 4.26e-2, 2.95e-2, 2.14e-2, 1.49e-2),
    },
}

LANGEVIN_KL = {
    200: (0.3521, 0.0290),
    400: (0.2914, 0.0591),
    700: (0.0190, 0.0027),
    800: (0.0151, 0.0020),
    1600: (0.0009, 0.0011),
    3200: (0.0005, 0.0006),
}
"""(OAV, TAV) by the number of steps, for T = 20 and X₀ ~ 10·N(0, 1)."""


def published_errors(
    problem: Problem, scheme: str, t_end: float, reference_tau: float, taus: list[float]
) -> dict[str, list[float]]:
    """The paper's e_u and e_p at these τ if this is its experiment, on any grid; else nothing."""
    same_times = same_time(t_end, 0.2) and same_time(reference_tau, 1 / 12800)
    if (
        scheme != "tav"
        or not same_times
        or problem.parameters
        or not isinstance(problem.g, str | float)
    ):
        return {}
    paper = preset("vortex-authors", g=problem.g)
    same_grid = vars(problem.domain) | {"modes": paper.domain.modes}
    if repr(vars(problem) | {"domain": same_grid}) != repr(
        vars(paper) | {"domain": vars(paper.domain)}
    ):
        return {}
    columns = _ERRORS.get(parse(str(problem.g), "uxyt"), {})
    by_tau = {
        name: dict(zip(_INVERSE_TAUS, values, strict=True)) for name, values in columns.items()
    }
    if by_tau:  # The paper calls the column e_p, and its numbers are those of e_grad_p.
        by_tau["e_grad_p"] = by_tau["e_p"]
    steps = [round(1 / tau) for tau in taus]
    return {name: [known.get(n, float("nan")) for n in steps] for name, known in by_tau.items()}
