"""The β-plane: dω/dt = -βu₂, which turns a periodic domain's mode k at the frequency βkₓ/|k|²."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ....features import Need
from ...fields.arithmetic import add_product, clear, combine, load_complex, store_complex
from ...fields.workspace import Work, aligned
from ...jit.compiling import Array, inner
from ...jit.team import my_span
from ...simd.lanes import LANES
from ...simd.vector import zero_like
from ...spaces.operators import Space, to_velocity, to_vorticity
from ..term import Parts, Site, Term, traced_number


class Rossby(NamedTuple):
    space: Space


@inner
def _turn(term: Rossby, work: Work, factor: Array, u: Array) -> None:
    omega = work.term[0]
    clear(work.team, omega)
    to_vorticity(term.space, work, u, 1.0, omega)
    start, stop = my_span(work.team, omega)
    for i in range(start, stop, 2 * LANES):
        zero = zero_like(omega), zero_like(omega)
        store_complex(omega, i, add_product(zero, factor, i, load_complex(omega, i), True))
    to_velocity(term.space, work, omega, work.forcing)
    combine(work.team, 1.0, u, 1.0, work.forcing, u)


def rossby_waves(beta: float, problem: Any) -> Iterator[Term]:
    """The term of `Problem.beta`."""

    def build(site: Site) -> Parts:
        ops, field = site.ops, site.ops.no_fields.reshape(0, 0, 0)
        frequencies = aligned(beta * ops.space.kx[:, None] * ops.space.inverse_laplacian)
        waves = ops.hook(_turn, Rossby(ops.space), field, ops.no_fields)
        return {"frequencies": frequencies, "waves": waves}

    derive = traced_number("beta", beta)
    if beta and problem.domain.WALLS:
        yield Term(
            "beta between walls", lambda site: {"beta": beta}, needs=[Need.VORTICITY], derive=derive
        )
    elif beta:
        yield Term("beta", build, derive=derive)
