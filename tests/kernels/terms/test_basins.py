"""Free-slip boxes, β and the deformation radius, against exact solutions."""

import numpy as np
import pytest
from support import assert_close, distance, velocity

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings("error")


def final(problem, steps, t_end=1, scheme="stream", **options):
    return sv.simulate(
        problem, tau=t_end / steps, t_end=t_end, keep_fields=True, scheme=scheme, **options
    )


def test_a_cell_decays_in_a_free_slip_box_with_its_exact_pressure():
    domain = sv.Box((26, 21), size=(2, 1), walls="free-slip")
    result = final(
        sv.Problem(domain, 0.02, initial=sv.StreamFunction("sin(pi*x)*sin(pi*y)/pi")), 100
    )
    x, y, decay = np.pi * domain.x[:, None], np.pi * domain.y, np.exp(-0.04 * np.pi**2)
    assert_close(result.u, decay * np.sin(x) * np.cos(y), 1e-9)
    assert_close(result.p, decay**2 * (np.cos(2 * x) + np.cos(2 * y)) / 4, 1e-7)


@pytest.mark.parametrize("wall", ["left", "right", "bottom", "top"])
def test_a_free_slip_wall_is_a_mirror(wall):
    start = sv.StreamFunction("x*y * (1 - x^2)^2 * (1 - y^2)^2 * (1 + 3*x^2)")
    whole = final(sv.Problem(sv.Box(48, size=2, origin=-1), 0.02, initial=start), 50)
    size = (1, 2) if wall in ("left", "right") else (2, 1)
    half = sv.Box(
        36,
        size=size,
        origin=(-1 + (wall == "left"), -1 + (wall == "bottom")),
        walls={wall: "free-slip"},
    )
    found = final(sv.Problem(half, 0.02, initial=start), 50)
    assert distance(velocity(found), velocity(sv.interpolate(whole, half.x, half.y))) < 1e-6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"walls": ("free-slip", "no-slip")}, "or 4 for the left, right, bottom and top"),
        ({"walls": {"north": "free-slip"}}, "unknown wall"),
        ({"walls": {"top": "slippery"}}, "unknown kind of wall"),
        ({"walls": "free-slip", "lid": 1}, "cannot drag the fluid"),
    ],
)
def test_bad_walls_are_refused(options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.Box(16, **options)


def test_a_projection_scheme_names_the_one_that_takes_a_free_slip_box():
    with pytest.raises(sv.InputError, match="use stream or stream2, or take no-slip walls"):
        final(sv.Problem(sv.Box(16, walls="free-slip"), 1), 1, scheme="tav")
