"""Free-slip boxes, β and the deformation radius, against exact solutions."""

import numpy as np
import pytest
import walls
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


SQUARES = [
    sv.Periodic(16, size=2),
    sv.Channel((16, 24), size=(2, 1), walls="free-slip"),
    sv.Box(24, walls="free-slip"),
]


@pytest.mark.parametrize("domain", SQUARES)
def test_a_radius_slows_the_decay_of_a_cell_and_adds_to_its_energy(domain):
    start = sv.StreamFunction("sin(pi*x) * sin(pi*y)")
    problem = sv.Problem(domain, 0.05, initial=start, drag=0.3, deformation_radius=0.25)
    result, k2 = (
        final(problem, 100, scheme="auto"),
        2 * np.pi**2,
    )
    rate, area = (0.05 * k2 + 0.3) * k2 / (k2 + 16), np.prod(domain.size)
    assert_close(
        result.energy[0], area / 8 * (k2 + 16) * np.exp(-2 * rate * result.time.values), 1e-8
    )
    assert abs(result.energy_residual).max() < 1e-4 * result.energy.max()
    members = sv.Ensemble(problem, tau=0.01, scheme="auto")
    assert members.fields().energy.item() == pytest.approx(result.energy[0, 0].item(), 1e-12)


def test_a_wind_along_a_channel_is_balanced_by_the_layer_away_from_its_walls():
    """U - R²U″ has the rate -R²f″, and on a wall U has the rate f."""
    domain = sv.Channel((8, 32), walls="free-slip")
    result = final(sv.Problem(domain, 0, force=("1 + y", 0), deformation_radius=0.2), 4)
    assert_close(
        result.u[0, 0],
        (np.sinh(5 * (1 - domain.y)) + 2 * np.sinh(5 * domain.y)) / np.sinh(5),
        1e-10,
    )


@pytest.mark.parametrize("domain", SQUARES)
def test_the_noise_gives_the_energy_that_the_budget_counts(domain):
    noise = sv.ModalNoise([("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")], [0.1])
    problem = sv.Problem(domain, 0, noise=noise, deformation_radius=0.25)
    result, k2 = (
        final(problem, 4, 0.1, "auto", samples=600),
        2 * np.pi**2,
    )
    rate = 0.01 * np.prod(domain.size) / 4 * k2 / (k2 + 16)
    assert abs(result.energy_residual).max() < 1e-10
    assert float(result.noise_injection.mean()) == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize("radius", [None, 0.25])
@pytest.mark.parametrize("domain", SQUARES[:2])
def test_a_rossby_wave_has_its_exact_speed(domain, radius):
    start = sv.StreamFunction("0.1 * cos(pi*x) * sin(pi*y)")
    problem = sv.Problem(domain, 0, initial=start, beta=20, deformation_radius=radius)
    result = final(problem, 200, scheme="auto")
    frequency = -20 * np.pi / (2 * np.pi**2 + (16 if radius else 0))
    phase = np.pi * domain.x[:, None] - frequency
    assert_close(result.v, 0.1 * np.pi * np.sin(phase) * np.sin(np.pi * domain.y), 1e-8)


@pytest.mark.parametrize("radius", [None, 0.25])
@pytest.mark.parametrize("cfl", [None, 0.8])
def test_a_basin_mode_has_its_exact_frequency(radius, cfl):
    """Under `cfl` nothing but the wave limits the step, as the flow is slow."""
    k, domain = np.sqrt(2 * np.pi**2 + (16 if radius else 0)), sv.Box(28, walls="free-slip")
    start = sv.StreamFunction(f"1e-9 * sin(pi*x) * sin(pi*y) * cos({k}*x)")
    problem = sv.Problem(domain, 0, initial=start, beta=100, deformation_radius=radius)
    result, x = final(problem, 1 if cfl else 400, cfl=cfl), domain.x[:, None]
    shape = np.sin(np.pi * x) * np.cos(np.pi * domain.y) * np.cos(k * x + 100 / (2 * k))
    assert distance(result.u[0], 1e-9 * np.pi * shape) < (1e-2 if cfl else 1e-7)


def test_the_gyre_has_sverdrups_interior_and_munks_layer():
    x, found, exact, sverdrup = walls.gyre(wind=0.01)
    assert distance(found, exact) < 1e-4
    assert found[(x > 0.6) & (x < 0.8)] == pytest.approx(sverdrup, rel=0.01)
    assert x[found.argmax()] == pytest.approx(0.04 * 2 * np.pi / 3**1.5, rel=0.06)


@pytest.mark.parametrize("domain", SQUARES)
def test_a_small_radius_does_not_raise_the_estimate_of_the_error(domain):
    """The viscosity rises with the inertia, so the mode and its error are the same."""
    noise, estimates = sv.ModalNoise([("sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)")], [0.01]), []
    for radius in (1e6, 0.025):
        viscosity = 0.05 * (1 + 1 / (2 * (np.pi * radius) ** 2))
        problem = sv.Problem(domain, viscosity, noise=noise, deformation_radius=radius)
        estimates.append(final(problem, 256, scheme="auto").step_error.item())
    assert estimates[1] < 3 * estimates[0]
