"""The notice that a grid's size makes its FFTs slow. It is no warning, as the results are right."""

import functools
import logging

from ..kernels.spaces.periodic.fft import is_smooth
from ..kernels.spaces.periodic.space import fast_length
from ..solver.solver import Solver

_NOTICED = 64  # On fewer points a run is short anyway.


@functools.cache
def _tell(n: int) -> None:
    logging.getLogger("savns_numba").warning(
        "note: %d points are slow for this problem, as that has a prime factor above 5; take %d",
        n,
        fast_length(n),
    )


def check_size(solver: Solver) -> None:
    """Tell once of each periodic axis along which the steps use the grid's own points."""
    domain, equation = solver.problem.domain, solver.equation
    rule, reads = getattr(domain, "dealias", ""), any(solver.site.reads.values())
    at_nodes = reads or solver.scalar or equation.carrier or not equation.by_itself
    if rule == "none" or (rule == "2/3" and (at_nodes or domain.WALLS)):
        for n, reach in zip(domain.modes, domain.reaches(), strict=True):
            if reach is not None and n >= _NOTICED and not is_smooth(n):
                _tell(n)
