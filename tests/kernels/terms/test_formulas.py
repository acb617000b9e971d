"""Formulas that read whole fields, against plain NumPy and exact solutions."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from support import QUIET, assert_close, distance, torus, velocity

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

N = 24
X, Y = np.meshgrid(*[2 * np.pi * np.arange(N) / N] * 2, indexing="ij")
KX, KY = np.meshgrid(*[np.fft.fftfreq(N, 1 / N)] * 2, indexing="ij")
K2, KEPT = KX**2 + KY**2, np.maximum(abs(KX), abs(KY)) <= 7
PSI = "cos(x)*cos(2*y) + sin(2*x + y + 1)/2 + cos(3*y)/4"
FLOW = {"viscosity": 0.02, "initial": sv.StreamFunction(PSI)}
RUN = {"scheme": "rk4", "tau": 0.005, "t_end": 0.2, "keep_fields": True}


def times(factor, field):
    return np.fft.ifft2(factor * KEPT * np.fft.fft2(field)).real


def dx(f):
    return times(1j * KX, f)


def dy(f):
    return times(1j * KY, f)


def lowpass(f, k):
    return times(k * k >= K2, f)


def psi_of(omega):
    return times(1 / np.where(K2, K2, np.inf), omega)


def by_numpy(curl):
    """The vorticity at the end of RUN under a force whose curl is a function of (u, v, ω, t)."""

    def rate(t, flat):
        omega = flat.reshape(N, N)
        u, v = dy(psi_of(omega)), -dx(psi_of(omega))
        drift = -u * dx(omega) - v * dy(omega) - 0.02 * times(K2, omega) + curl(u, v, omega, t)
        return times(1, drift).ravel()

    start = times(K2, np.cos(X) * np.cos(2 * Y) + np.sin(2 * X + Y + 1) / 2 + np.cos(3 * Y) / 4)
    return (
        solve_ivp(rate, (0, 0.2), start.ravel(), "DOP853", rtol=1e-10, atol=1e-11)
        .y[:, -1]
        .reshape(N, N)
    )


def of_stress(xx, xy, yy):
    return dx(dx(xy) + dy(yy)) - dy(dx(xx) + dy(xy))


def of_viscosity(nu, u, v):
    return of_stress(nu * 2 * dx(u), nu * (dx(v) + dy(u)), nu * 2 * dy(v))


def dynamic(u, v, omega, t):
    """Germano's identity, solved by Lilly's least squares over the domain."""
    a, b, U, V = dx(u) - dy(v), dx(v) + dy(u), lowpass(u, 3), lowpass(v, 3)
    A, B, size = lowpass(a, 3), lowpass(b, 3), np.hypot(a, b)
    leonard = (lowpass(u * u - v * v, 3) - U * U + V * V) / 2, lowpass(u * v, 3) - U * V
    model = [lowpass(size * s, 3) - 4 * np.hypot(A, B) * S for s, S in ((a, A), (b, B))]
    return of_viscosity(abs(np.vdot(leonard, model)) / np.vdot(model, model) * size, u, v)


A, B = "(dx(u) - dy(v))", "(dx(v) + dy(u))"
SIZE = f"sqrt({A}^2 + {B}^2)"
M1, M2 = (
    f"(lowpass({SIZE}*{s}, 3) - 4*hypot(lowpass({A}, 3), lowpass({B}, 3))*lowpass({s}, 3))"
    for s in (A, B)
)
L1 = "(lowpass(u^2 - v^2, 3) - lowpass(u, 3)^2 + lowpass(v, 3)^2)/2"
L2 = "(lowpass(u*v, 3) - lowpass(u, 3)*lowpass(v, 3))"
XX, XY, YY = "(dx(u)^2 + dy(u)^2)", "(dx(u)*dx(v) + dy(u)*dy(v))", "(dx(v)^2 + dy(v)^2)"
POWER = "mean(lowpass(u, 2.5)^2 + lowpass(v, 2.5)^2)"
HILLS = np.cos(X) + np.sin(X + Y)

CASES = {
    "dynamic Smagorinsky": (
        {"closure": f"abs(mean({L1}*{M1} + {L2}*{M2})) / mean({M1}^2 + {M2}^2) * {SIZE}"},
        dynamic,
    ),
    "gradient model": (
        {"force": (f"-0.01*(dx({XX}) + dy({XY}))", f"-0.01*(dx({XY}) + dy({YY}))")},
        lambda u, v, w, t: (
            -0.01
            * of_stress(
                dx(u) ** 2 + dy(u) ** 2, dx(u) * dx(v) + dy(u) * dy(v), dx(v) ** 2 + dy(v) ** 2
            )
        ),
    ),
    "fixed rate": (
        {"force": [f"0.7*lowpass({c}, 2.5)/{POWER}" for c in "uv"]},
        lambda u, v, w, t: (
            0.7 * lowpass(w, 2.5) / np.mean(lowpass(u, 2.5) ** 2 + lowpass(v, 2.5) ** 2)
        ),
    ),
    "topography": (
        {"topography": "cos(x) + sin(x + y)"},
        lambda u, v, w, t: -u * dx(HILLS) - v * dy(HILLS),
    ),
    "topography as an array": (
        {"topography": HILLS},
        lambda u, v, w, t: -u * dx(HILLS) - v * dy(HILLS),
    ),
    "closure of the vorticity": (
        {"closure": "c * vorticity^2 * (1 + sin(x)/2)", "parameters": {"c": 1e-3}},
        lambda u, v, w, t: of_viscosity(1e-3 * w**2 * (1 + np.sin(X) / 2), u, v),
    ),
    "curl": (
        {"force": sv.Vorticity("t * sin(4*y) - psi + laplacian(vorticity)/50")},
        lambda u, v, w, t: t * np.sin(4 * Y) - psi_of(w) - times(K2, w) / 50,
    ),
    "steady curl": ({"force": sv.Vorticity("sin(4*y)")}, lambda u, v, w, t: np.sin(4 * Y)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_agrees_with_plain_numpy(name):
    terms, curl = CASES[name]
    result, expected = sv.simulate(torus(N, **FLOW, **terms), **RUN), by_numpy(curl)
    assert distance(result.vorticity[0], expected) < 1e-7
    assert distance(by_numpy(lambda *_: 0), expected) > 1e-4


def test_a_force_injects_at_its_fixed_rate():
    result = sv.simulate(torus(N, **FLOW, **CASES["fixed rate"][0]), **RUN)
    np.testing.assert_allclose(result.force_injection, 0.7 * 4 * np.pi**2, 1e-12)


def test_topography_keeps_the_energy_and_the_potential_enstrophy():
    problem = torus(N, **FLOW | {"viscosity": 0}, topography="cos(x) + sin(x + y)")
    own = {"potential": "(vorticity + cos(x) + sin(x + y))^2", "stream": "u"}
    result = sv.simulate(problem, diagnostics=own, **RUN)
    assert np.ptp(result.energy.values) < 1e-8 and np.ptp(result.potential.values) < 1e-7
    assert abs(result.stream).max() < 1e-14 and np.ptp(result.enstrophy.values) > 0.1


DOMAINS = {
    "periodic": sv.Periodic((20, 18), size=(3, 2), dealias="3/2"),
    "channel": sv.Channel((16, 18), size=(3, 2), walls=("no-slip", "free-slip")),
    "box": sv.Box((20, 18), size=(3, 2)),
}
START = sv.StreamFunction("sin(2*pi*x/3)^2 * sin(pi*y)^2 * (1 + sin(2*pi*x/3)) / 3")


@pytest.mark.parametrize("scheme", ["auto", "bdf2"])
@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.breadth(3)
def test_smagorinsky_as_a_formula_is_the_built_in_one(domain, scheme):
    squared = 0.5**2 * 6 / np.prod(DOMAINS[domain].modes)
    formula = f"{squared} * sqrt(2*dx(u)^2 + 2*dy(v)^2 + (dy(u) + dx(v))^2)"
    built_in, own = (
        sv.simulate(
            sv.Problem(DOMAINS[domain], 0.01, initial=START, closure=closure),
            **RUN | {"scheme": scheme},
        )
        for closure in (sv.Smagorinsky(0.5), formula)
    )
    assert_close(velocity(own), velocity(built_in))
    assert_close(own.eddy_dissipation, built_in.eddy_dissipation)


@pytest.mark.parametrize("domain", DOMAINS)
def test_diagnostics_meet_their_identities_in_a_kernel_and_in_numpy(domain):
    texts = {
        "curl": "(dx(v) - dy(u) - vorticity)^2",
        "twice_energy": "psi * vorticity",
        "slope": "(dy(psi) - u)^2",
        "diffusion": "u * laplacian(u) + dx(u)^2 + dy(u)^2",
        "low": "u * lowpass(u, 5) - lowpass(u, 5)^2",
        "share": "lowpass(u + 1, 5)^2 - mean(u * y)",
    }
    in_numpy = {f"{name}_too": f"{text} + 0*p" for name, text in texts.items()}
    problem = sv.Problem(DOMAINS[domain], 0.1, initial=START)
    result = sv.simulate(problem, diagnostics=texts | in_numpy, **RUN | {"scheme": "auto"}).isel(
        time=-1
    )
    if domain != "channel":  # There the free-slip wall adds its ψu.
        assert_close(result.twice_energy * 3, result.energy, 1e-3)
    for name in texts:
        assert_close(result[name], result[f"{name}_too"], 1e-3 if name == "share" else 1e-9, 1e-9)
    assert max(abs(result[name].item()) for name in ("curl", "low")) < 1e-12
    assert max(abs(result[name].item()) for name in ("slope", "diffusion")) < 1e-2


def test_lowpass_keeps_the_cosines_between_walls():
    low, high = "cos(pi*x/3) * cos(pi*y)", "cos(2*pi*x)"
    texts = {"rest": f"(lowpass({low} + {high} + u, 3.4) - {low})^2"}
    result = sv.simulate(
        sv.Problem(sv.Box(32, size=(3, 2)), 1), diagnostics=texts, tau=0.1, t_end=0.1
    )
    assert result.rest.max() < 1e-20


@pytest.mark.parametrize("scheme", ["auto", "tav"])
def test_a_channel_is_held_at_its_flow_rate(scheme):
    """The force balances the friction of the walls, and the flow tends to Poiseuille's."""
    force = "-0.5 * mean(laplacian(u)) + 5 * (1 - mean(u))", 0
    start = "15/8 * (1 - y^2)^2", 0
    problem = sv.Problem(
        sv.Channel((8, 20), size=(1, 2), origin=(0, -1)), 0.5, initial=start, force=force
    )
    result = sv.simulate(
        problem, diagnostics={"rate": "u"}, **RUN | {"scheme": scheme, "t_end": 4, "tau": 0.002}
    )
    assert abs(result.rate - 1).max() < (1e-4 if scheme == "auto" else 1e-2)
    assert_close(result.u[0, 0], 1.5 * (1 - problem.domain.y**2), 1e-6)


def test_a_source_and_g_read_whole_fields():
    dye = {"initial": "2 + sin(x + y)", "diffusivity": 0.05}
    noise = {"noise": sv.SineNoise(2), "calculus": "stratonovich", **FLOW}
    plain = torus(
        N,
        scalar=sv.Scalar(**dye | {"diffusivity": 0.08}, source="2 - scalar + v"),
        g="u/3",
        **noise,
    )
    source = "0.03 * laplacian(scalar) + mean(2 + dx(scalar)) - scalar + lowpass(v, 99)"
    whole = torus(N, scalar=sv.Scalar(**dye, source=source), g="lowpass(u, 99)/3", **noise)
    first, second = (sv.simulate(problem, **RUN) for problem in (plain, whole))
    assert_close(second.scalar, first.scalar, 1e-7)
    assert_close(velocity(second), velocity(first))


@pytest.mark.parametrize(
    "terms",
    [
        {"force": ("-400 * lowpass(u, 4)", "-400 * lowpass(v, 4)")},
        {"force": ("4 * laplacian(u)", "4 * laplacian(v)")},
        {"topography": "400 * cos(x)"},
        {"scalar": sv.Scalar(0, initial="sin(x)", source="4 * laplacian(scalar)")},
    ],
)
@pytest.mark.breadth(2)
def test_cfl_follows_a_stiff_formula_and_a_fixed_step_is_told(terms):
    problem, run = torus(N, **FLOW, **terms), RUN | {"tau": 0.05, "t_end": 0.1}
    fine, adapted = (
        sv.simulate(problem, **run | {"tau": 2e-4}),
        sv.simulate(problem, cfl=0.8, **run),
    )
    name = "scalar" if "scalar" in terms else "vorticity"
    assert_close(adapted[name], fine[name], 1e-3)
    with pytest.warns((sv.TimeStepWarning, sv.FailedSamplesWarning)):
        assert sv.simulate(problem, **run).stable_tau < 0.02


def stored_run(tmp_path, samples=1):
    problem = torus(N, **FLOW | {"viscosity": 0.2}, force=("sin(2*y) * (1 + t/20)", "cos(x)/2"))
    frames = sv.Trajectory(tmp_path / "truth.nc", 0.0025)
    truth = sv.simulate(
        problem, trajectory=frames, samples=samples, **RUN | {"tau": 0.0025, "t_end": 2}
    )
    return problem, truth, sv.load(frames.path)


def nudged(frames, rate=12):
    force = "sin(2*y) * (1 + t/20) + mu * lowpass(U - u, 6)", "cos(x)/2 + mu * lowpass(V - v, 6)"
    return torus(
        N, viscosity=0.2, force=force, parameters={"mu": rate, "U": frames.u, "V": frames.v}
    )


@pytest.mark.slow
def test_nudging_to_the_low_waves_of_a_stored_run_finds_the_whole_flow(tmp_path):
    _, truth, frames = stored_run(tmp_path)
    result = sv.simulate(problem := nudged(frames), **RUN | {"t_end": 2})
    assert distance(velocity(result), velocity(truth)) < 1e-8
    sv.save(result, tmp_path / "a.nc")
    again = sv.simulate(sv.load_problem(tmp_path / "a.nc"), **RUN | {"t_end": 2})
    xr.testing.assert_identical(again, result)
    for run in (
        lambda: sv.simulate(problem, **RUN | {"t_end": 2.005}),
        lambda: sv.Ensemble(problem, tau=0.005).advance(3),
    ):
        with pytest.raises(sv.InputError, match="U has frames from t = 0 to 2, and the run goes"):
            run()


def test_the_gradient_of_a_nudged_run_by_its_rate():
    """A single wave relaxes as 1 - exp(-μt)."""
    target = xr.DataArray([np.sin(Y)] * 2, {"time": [0, 1]}, ("time", "x", "y"))
    problem = torus(
        N, viscosity=0, force=("mu * lowpass(U - u, 2)", 0), parameters={"mu": 3, "U": target}
    )
    run = sv.linearize(problem, tau=0.005, times=[0.5], scheme="rk4")
    weights = np.zeros(run.velocity.shape)
    weights[0, 0, 0, 0, N // 4] = 1
    assert_close(run.adjoint(velocity=weights).parameters["mu"], 0.5 * np.exp(-1.5), 1e-7)
    assert_close(
        run.tangent(parameters={"mu": 1}).velocity[0, 0, 0], 0.5 * np.exp(-1.5) * np.sin(Y), 1e-7
    )


def test_each_sample_is_linear_between_its_own_frames():
    series = xr.DataArray([[0, 2, 2], [1, 1, -3]], {"time": [0, 0.5, 1]}, ("sample", "time"))
    problem = torus(8, viscosity=0, force=("A * sin(y)", 0), parameters={"A": series})
    result = sv.simulate(
        problem, diagnostics={"a": "A", "b": "A + 0*p"}, **RUN | {"tau": 0.125, "t_end": 1}
    )
    assert_close(result.u[:, 0, 2], [1.5, 0])
    assert_close(result.a, series.interp(time=result.time))
    assert_close(result.b, result.a)


SERIES = xr.DataArray([0.0, 1.0], {"time": [0, 1]})


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"initial": ("dx(sin(x))", 0)}, "dx works only in a force"),
        ({"force": ("lowpass(u, x)", 0)}, "needs a constant k"),
        ({"force": ("mean(u, v)", 0)}, "give mean 1 argument"),
        ({"closure": "t * abs(vorticity)"}, "cannot vary in time"),
        ({"closure": "0.17"}, "is a constant"),
        ({"closure": "smagorinski"}, "did you mean 'smagorinsky'"),
        ({"force": sv.Vorticity("1 + sin(y)")}, "has the mean 0"),
        ({"initial": sv.Vorticity("t * sin(y)")}, "unknown name 't'"),
        ({"viscosity": "A", "parameters": {"A": SERIES}}, "A varies in time"),
        ({"force": lambda x, y, t, A: (A, 0), "parameters": {"A": SERIES}}, "A varies in time"),
        ({"force": ("A", 0), "parameters": {"A": SERIES.drop_vars("time")}}, "needs a coordinate"),
    ],
)
def test_bad_input_is_refused(terms, words):
    with pytest.raises(sv.InputError, match=words):
        torus(8, **terms)


def test_a_parameter_wins_over_a_new_name():
    problem = torus(
        8,
        viscosity=0,
        force=("psi * dx * mean * sin(y)", 0),
        parameters={"psi": 2, "dx": 3, "mean": 5},
    )
    assert_close(sv.simulate(problem, **RUN).u.max(), 6)


@pytest.mark.parametrize("domain", [sv.Channel((16, 17), size=(3, 2)), sv.Box(17, size=(3, 2))])
def test_a_mean_leaves_the_field_that_it_reads_alone(domain):
    """An odd number of points leaves padding, which the mean must skip and a transform reads."""
    first, second = (
        sv.simulate(sv.Problem(domain, 0.1, initial=START, force=force), **RUN | {"scheme": "auto"})
        for force in (("u * v", 0), ("u * v * (1 + 1e-20 * mean(u) * mean(v))", 0))
    )
    assert_close(velocity(second), velocity(first))


def test_steps_that_pass_over_frames_are_told():
    pulse = xr.DataArray([0, 0, 1, 0, 0], {"time": [0, 3.1, 3.2, 3.3, 9]})
    problem = torus(8, force=("A * sin(y)", 0), parameters={"A": pulse})
    with pytest.warns(sv.TimeStepWarning, match="pass over frames of A, and miss 100%"):
        sv.simulate(problem, scheme="rk4", tau=1, t_end=5)
