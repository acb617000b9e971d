"""Members that differ. Each must be the run that a user would have typed for it alone."""

import dataclasses
import math
import pickle
import re

import numpy as np
import pytest
import xarray as xr
from support import QUIET

import savns_numba as sv
from savns_numba.kernels.formulas import callbacks
from savns_numba.kernels.jit.compiling import on_compiling
from savns_numba.solver import memory, teams

pytestmark = pytest.mark.filterwarnings(QUIET)

PSI = "sin(2*pi*x)^2 * sin(2*pi*y)^2 / 10"
DOMAINS = {"periodic": sv.Periodic(24), "box": sv.Box(20), "channel": sv.Channel((24, 20))}
SCHEMES = [
    *(("periodic", scheme) for scheme in ("tav", "bdf2", "rk4")),
    *((domain, scheme) for domain in ("box", "channel") for scheme in ("tav", "bdf2", "stream")),
    ("box", "stream2"),
]
RUN = {"tau": 0.002, "t_end": 0.02, "keep_fields": True}


def flow(domain="periodic", viscosity=0.05, **more):
    start = {"initial": sv.StreamFunction(PSI)}
    return sv.Problem(DOMAINS.get(domain, domain), viscosity, **start | more)


def assert_members(make, values, **run):
    """`make` gets the name "a", and then each value as text."""
    sweep = sv.simulate(make("a", {"a": values}), **RUN | run)
    assert sweep.a.values.tolist() == values
    for i, value in enumerate(values):
        alone = sv.simulate(make(f"({value})", None), first_sample=i, **RUN | run)
        assert np.isfinite(alone.u).all()
        for name, variable in alone.data_vars.items():
            if "sample" in variable.dims and not name.startswith("scheme"):
                size = max(float(abs(variable).fillna(0).max()), 1.0)
                size = size if math.isfinite(size) else 1.0
                np.testing.assert_allclose(
                    sweep[name][i], variable[0], 0, 1e-10 * size, err_msg=name
                )
    assert abs(sweep.u[0] - sweep.u[-1]).max() > 0


@pytest.mark.parametrize(("domain", "scheme"), SCHEMES)
@pytest.mark.breadth(4)
def test_each_member_is_its_own_run_under_every_scheme(domain, scheme):
    def make(a, parameters):
        walls = {"bottom": f"1 + {a}", "top": 0} if domain != "periodic" else None
        scalar = sv.Scalar(
            f"0.02 + {a}/50",
            initial=f"{a} * cos(2*pi*x) + 3",
            walls=walls,
            buoyancy=(0, f"2*{a}"),
            source=f"{a} * sin(2*pi*x)",
            noise=sv.SineNoise(1),
            g=f"{a}/10",
        )
        grid = DOMAINS[domain]
        return flow(
            grid if domain == "periodic" else dataclasses.replace(grid, lid=f"{a} * sin(pi*x)^2"),
            f"1/(20 + 10*{a})",
            drag=a,
            force=(f"{a} * sin(2*pi*y)", 0),
            noise=sv.SineNoise(2),
            g=f"0.1 * cos({a} * u)",
            scalar=scalar,
            parameters=parameters,
        )

    diagnostics = {"heat": "v * scalar"}
    assert_members(
        make, [0.0, 0.5, 2.0], scheme=scheme, diagnostics=diagnostics, probes=[(0.3, 0.4)]
    )


PLACES = {
    "beta": lambda a: {"beta": f"10*{a}"},
    "radius": lambda a: {"deformation_radius": f"0.1 + {a}", "beta": 3},
    "hyperviscosity": lambda a: {"hyperviscosity": (f"1e-5*{a}", 2)},
    "damping": lambda a: {"damping": f"{a} * k"},
    "closure": lambda a: {"closure": sv.Smagorinsky(f"{a}/2")},
    "constant g": lambda a: {"noise": sv.SineNoise(2), "g": a},
    "pair of g": lambda a: {"noise": sv.SineNoise(2), "g": (a, "u")},
    "rate": lambda a: {"noise": sv.RingNoise(14, 4, a)},
    "spectrum": lambda a: {"noise": sv.SpectralNoise(f"k^(-2-{a})", 0.1, correlation_time=0.1)},
    "modes": lambda a: {"noise": sv.ModalNoise([(f"sin(2*pi*y + {a})", 0)], [f"1+{a}"])},
    "transport": lambda a: {"transport": sv.TransportNoise.kraichnan(f"{a}/100")},
    "advecting": lambda a: {"advecting": (f"{a} * cos(t)", 1)},
    "timed force": lambda a: {"force": (f"sin(2*pi*y + 300*{a}*t)", f"-{a}*v")},
    "start": lambda a: {"initial": sv.Vorticity(f"(1 + {a}) * sin(2*pi*x) * cos(4*pi*y)")},
    "random start": lambda a: {"initial": sv.RandomField(f"exp(-k/(3 + {a}))", f"1 + {a}")},
    "source": lambda a: {
        "scalar": sv.Scalar(0.1, source=f"{a} - scalar", initial="sin(2*pi*x)", buoyancy=(0, 1))
    },
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.breadth(4)
def test_each_place_may_name_a_parameter(place):
    def make(a, parameters):
        return flow(**PLACES[place](a), parameters=parameters)

    assert_members(make, [0.0, 0.7], scheme="rk4", fluxes=True)


def test_a_member_whose_force_is_gravity_starts_balanced_as_it_would_alone():
    def make(a, parameters):
        return flow("box", force=(f"{a} * sin(2*pi*y)", -9.81), parameters=parameters)

    assert_members(make, [0.1, 30.0])


def test_steps_that_adapt_follow_each_members_own_viscosity():
    assert_members(lambda a, p: flow("box", a, parameters=p), [0.01, 0.2], scheme="auto", cfl=0.05)


def test_a_sweep_decays_at_the_exact_rates():
    nus, amplitudes = np.array([1e-6, 0.01, 0.3]), np.array([1.0, -2.0, 0.5])
    problem = sv.Problem(
        sv.Periodic(16, size=2 * np.pi),
        "nu",
        force=("A * sin(2*y)", 0),
        parameters={"nu": nus, "A": amplitudes},
    )
    result = sv.simulate(problem, tau=0.25, t_end=1, scheme="rk4", keep_fields=True)
    exact = -result.A * np.expm1(-4 * result.nu) / (4 * result.nu) * np.sin(2 * result.y)
    assert abs((result.u - exact) / result.A).max() < 1e-13


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "domain",
    [*DOMAINS.values(), sv.Periodic((20, 18), dealias="3/2"), sv.Channel((20, 17), dealias="3/2")],
)
def test_a_field_is_the_expression_that_it_samples(domain, dtype):
    x, y = np.meshgrid(domain.x, domain.y, indexing="ij")
    fields = [np.sin(2 * np.pi * (n * x + y)) * (1 + np.cos(2 * np.pi * y)) for n in (1, 2)]
    run = RUN | {"scheme": "auto", "dtype": dtype}
    for force in ("{}", "{} * (1 + t) - u"):
        given = flow(domain, force=(force.format("f"), 0), parameters={"f": fields})
        sweep = sv.simulate(given, **run)
        np.testing.assert_array_equal(sweep.f, fields)
        for i in (0, 1):
            text = f"(sin(2*pi*({i + 1}*x + y)) * (1 + cos(2*pi*y)))"
            alone = sv.simulate(flow(domain, force=(force.format(text), 0)), **run)
            assert abs(sweep.u[i] - alone.u[0]).max() < (1e-12 if dtype == "float64" else 1e-5)


def untraceable(x, y, t, B, A):
    return A * math.sin(2 * math.pi * y) + 0 * int(x), B * t


@pytest.mark.parametrize(
    "force",
    [
        lambda x, y, t, A, B: (A * np.sin(2 * np.pi * y), B * t),
        lambda A, u, v, x, y, t, *, B=7: (A * math.sin(2 * math.pi * y) if A else 0, B * t),
        untraceable,
    ],
)
@pytest.mark.breadth(3)
def test_a_function_asks_for_parameters_by_name(force):
    parameters = {"A": [1, 3], "B": "cos(2*pi*x)"}
    found, meant = (
        sv.simulate(flow(force=one, parameters=parameters), **RUN)
        for one in (force, ("A * sin(2*pi*y)", "B * t"))
    )
    assert abs(found.u - meant.u).max() < 1e-14


def drawn_problem(**more):
    grid = DOMAINS["periodic"]
    parameters = {
        "Re": "loguniform(10, 100)",
        "A": lambda rng: rng.normal(),
        "push": lambda rng: rng.normal() * np.sin(2 * np.pi * grid.y) * np.ones((24, 1)),
        "bump": lambda x, y, rng: rng.normal() * np.cos(2 * np.pi * x),
    }
    force = ("A * sin(4*pi*y) + push", "bump")
    return flow(viscosity="1/Re", force=force, noise=sv.SineNoise(2), parameters=parameters, **more)


@pytest.mark.slow
def test_draws_and_bits_depend_on_the_seed_and_the_sample_alone(monkeypatch, client):
    problem, run = drawn_problem(), RUN | {"samples": 5, "seed": 3}
    whole = sv.simulate(problem, threads=1, **run)
    assert whole.push.dims == ("sample", "x", "y") and len(set(whole.Re.values)) == 5
    assert len({*whole.A.values, *whole.bump[:, 0, 0].values}) == 10
    xr.testing.assert_identical(sv.simulate(problem, threads=2, **run), whole)
    xr.testing.assert_identical(sv.simulate(problem, client=client, **run), whole)
    monkeypatch.setattr(memory, "BATCH_BYTES", 1)
    xr.testing.assert_identical(sv.simulate(problem, threads=1, **run), whole)
    monkeypatch.setattr(teams, "_TEAM_BYTES", 1)
    one = sv.simulate(problem, threads=2, **run | {"samples": 1, "first_sample": 3})
    np.testing.assert_array_equal(one.u[0], whole.u[3])
    assert (sv.simulate(problem, **run | {"seed": 4}).Re != whole.Re).all()


def test_a_saved_result_repeats_its_draws(tmp_path):
    run = RUN | {"samples": 3, "first_sample": 4}
    sv.save(whole := sv.simulate(drawn_problem(), **run), tmp_path / "a.nc")
    again = sv.simulate(sv.load_problem(tmp_path / "a.nc"), **run)
    np.testing.assert_array_equal(again.u, whole.u)


def test_a_run_goes_on_with_its_parameters_and_warns_of_new_draws():
    problem, run = drawn_problem(), RUN | {"samples": 3, "seed": 2}
    first, whole = sv.simulate(problem, **run), sv.simulate(problem, **run | {"t_end": 0.04})
    later = dataclasses.replace(problem, initial=first.isel(sample=[1, 2]))
    rest = RUN | {"samples": 2, "t_start": 0.02, "t_end": 0.04}
    assert abs(sv.simulate(later, **rest).u - whole.u).max() < 1e-13
    with pytest.warns(sv.SimulationWarning, match="get another"):
        sv.simulate(later, seed=9, **rest)


def pushed(start=None, values=(10, 20, 30)):
    return sv.Problem(sv.Periodic(8), 0.1, initial=start, force=("A", 0), parameters={"A": values})


def test_a_start_that_meets_another_members_value_is_told():
    members, rest = sv.Ensemble(pushed(), tau=0.1), {"tau": 0.1, "t_start": 0.1, "t_end": 0.2}
    members.advance(0.1)
    first = members.fields()
    assert sv.simulate(pushed(first.isel(sample=[1])), **rest).A.values.tolist() == [20]
    with pytest.warns(sv.SimulationWarning, match="get another A"):
        sv.simulate(pushed(first.isel(sample=[2, 0, 1])), first_sample=0, **rest)
    members.resample([2, 2, 0])
    with pytest.warns(sv.SimulationWarning, match="get another A"):
        sv.simulate(pushed(members.fields()), **rest)


def test_a_list_goes_by_the_numbers_of_the_samples():
    def found(problem, **options):
        return sv.simulate(problem, tau=0.1, t_end=0.1, **options).A.values.tolist()

    assert found(pushed(), first_sample=1, samples=2) == [20, 30]
    assert found(pushed(), first_sample=100) == [10, 20, 30]
    with pytest.raises(sv.InputError, match="member 3 lacks one"):
        found(pushed(), first_sample=1)
    labelled = xr.DataArray([7, 6, 5], {"sample": [3, 2, 1]})
    assert found(pushed(values=labelled), first_sample=2, samples=2) == [6, 7]
    drawn = pushed(values=lambda rng: rng.random())
    whole = sv.simulate(drawn, tau=0.1, t_end=0.1, first_sample=1, samples=3)
    assert found(sv.load_problem(whole), first_sample=1, samples=2) == whole.A.values[:2].tolist()


def test_bdf2_takes_all_of_a_force_that_is_set():
    members = sv.Ensemble(pushed(values=[0, 1]), scheme="bdf2", tau=0.02)
    members.advance(0.5)
    members.parameters = {"A": 1}
    members.advance(0.1)
    np.testing.assert_allclose(members.velocity[:, 0, 0, 0], [0.1, 0.6], 1e-12)


@pytest.mark.filterwarnings("error")
def test_a_steady_flow_that_is_pushed_is_not_taken_for_an_unstable_one():
    grid = sv.Periodic(16, size=2 * np.pi)
    problem = sv.Problem(
        grid, 0.1, initial=("sin(y)", 0), force=("A*sin(y)", 0), parameters={"A": 0.1}
    )
    members = sv.Ensemble(problem, scheme="rk4", tau=0.001)
    members.advance(1)
    members.parameters = {"A": 0.2}
    members.advance(1)
    assert members.fields().step_error < 1e-6


def test_a_checkpoint_takes_a_longer_list_and_no_other_values(tmp_path):
    def run(values, **saving):
        return sv.simulate(flow(viscosity="1/Re", parameters={"Re": values}), **RUN, **saving)

    saving = {"checkpoint": tmp_path / "c", "resume": True}
    run([10, 20], **saving)
    xr.testing.assert_identical(run([10, 20, 30], **saving), run([10, 20, 30]))
    with pytest.raises(sv.InputError, match=r"parameters\.Re is"):
        run([10, 25, 30], **saving)


def test_other_values_compile_nothing():
    def run(re, a):
        problem = flow(viscosity="1/Re", force=("A * t", 0), parameters={"Re": re, "A": a})
        sv.simulate(problem, **RUN)

    run(10, 1)
    compiled, known = [], callbacks._compiled.cache_info().misses
    with on_compiling(lambda: compiled.append(1)):
        run([20, 30], np.ones((2, 24, 24)))
    assert not compiled and callbacks._compiled.cache_info().misses == known


def test_diagnostics_and_exact_solutions_name_them():
    problem = sv.Problem(
        sv.Periodic(8, size=2 * np.pi), "nu", initial=("sin(y)", 0), parameters={"nu": [0.1, 0.4]}
    )
    diagnostics = {"loss": "nu * vorticity^2", "slow": "nu + 0*p"}
    result = sv.simulate(problem, tau=0.1, t_end=1, scheme="rk4", diagnostics=diagnostics)
    np.testing.assert_allclose(result.loss * 4 * np.pi**2, result.viscous_dissipation)
    np.testing.assert_allclose(result.slow[:, -1], [0.1, 0.4])
    for exact in (("sin(y) * exp(-nu*t)", 0), lambda x, y, t, nu: (np.sin(y) * np.exp(-nu * t), 0)):
        study = sv.convergence(problem, t_end=1, taus=[0.1, 0.05], exact=exact)
        assert study.fitted_order_u == pytest.approx(1, abs=0.03) and study.nu.size == 2


@pytest.mark.parametrize(
    ("values", "mean"), [([1, 2, 6], 41 / 3), ("uniform(0, 3)", 3), (lambda rng: rng.normal(), 1)]
)
def test_mlmc_averages_over_the_parameters(values, mean):
    problem = sv.Problem(sv.Periodic(8), 0, force=("A", 0), parameters={"A": values})
    found = sv.mlmc(problem, t_end=1, rel_tol=0.05, finest_tau=0.5, coarsest_tau=1)
    # A list without noise is summed whole, and so has no standard error.
    assert abs(found.estimate - mean / 2) < 3.5 * found.standard_error + 1e-12


def test_verify_and_the_warnings_tell_of_the_worst_member():
    def problem(values):
        return flow(initial=("sin(2*pi*y)", 0), viscosity="nu", parameters={"nu": values})

    sweep, run = problem([1e-3] * 9 + [0.5]), {"tau": 0.01, "t_end": 0.1}
    assert sv.verify(sweep, **run).error_tau == pytest.approx(
        sv.verify(problem(0.5), **run).error_tau
    )
    with pytest.warns(sv.SimulationWarning, match=r"in sample 9 with nu = 0\.5, .*lower tau"):
        sv.simulate(sweep, **run)
    assert sv.verify(drawn_problem(), tau=0.002, t_end=0.008).error_modes < 1e-2


def test_a_field_that_the_grid_cannot_hold_in_one_member_is_told():
    problem = flow(force=("sin(2*pi*n*y)", 0), parameters={"n": [1, 2, 11, 3]})
    with pytest.warns(sv.SimulationWarning, match="member 2, with n = 11: the grid cannot hold"):
        sv.simulate(problem, **RUN)


def test_a_member_that_blows_up_is_told_by_its_parameters_and_the_others_go_on():
    def run(values):
        problem = flow(force=("A * u^3", 0), parameters={"A": values})
        return sv.simulate(problem, scheme="rk4", threads=1, **RUN)

    with pytest.warns(sv.SimulationWarning, match=r"sample 1 with A = 1e\+06 at t ="):
        result = run([1, 1e6, 2])
    np.testing.assert_array_equal(result.u[[0, 2]], run([1, 2]).u)


BAD = [
    (
        {"viscosity": "1/Re", "parameters": {"Re": [10, -5]}},
        "member 1, with Re = -5: viscosity must",
    ),
    ({"viscosity": "1/Re", "parameters": {"Re": [10, 0]}}, "member 1, with Re = 0: viscosity"),
    ({"force": ("y/A", "1/A"), "parameters": {"A": [1, 0]}}, "member 1, with A = 0: force '1/A'"),
    ({"drag": "mu", "parameters": {"mu": [1, np.nan]}}, "mu: the value of member 1 is not finite"),
    ({"drag": "mu", "parameters": {"mu": np.ones((24, 24))}}, "mu is a field"),
    ({"drag": "mu", "parameters": {"mu": np.ones((3, 24))}}, r"mu: the shape is \(3, 24\)"),
    ({"drag": "mu", "parameters": {"mu": []}}, "mu: the shape"),
    ({"drag": "mu", "parameters": {"mu": 1, "A": 1}}, "nothing names A"),
    ({"drag": "mu", "parameters": {"nu": 1}}, "drag: unknown name 'mu'"),
    ({"drag": "mu"}, "drag must be a finite number"),
    ({"drag": "a*b", "parameters": {"a": [1, 2], "b": [1, 2, 3]}}, "a has 2 values and b has 3"),
    *(({"parameters": {name: 1}}, "is taken") for name in ("x", "t", "k", "e", "sin", "lambda")),
    ({"drag": "energy", "parameters": {"energy": 1}}, "results already use the name energy"),
    ({"parameters": {"a b": 1}}, "is no name"),
    (
        {"initial": lambda x, y, a=1: (a, 0), "drag": "a", "parameters": {"a": 1}},
        "cannot ask for a",
    ),
    ({"parameters": [1]}, "give them like"),
    ({"drag": "a", "parameters": {"a": lambda rng: np.random.rand()}}, "a: .* another value"),
    ({"drag": "a", "parameters": {"a": lambda rng: rng.random(3)}}, "a of member 0: .* shape"),
    ({"drag": "a", "parameters": {"a": "uniform(2, 1)"}}, "a: the second number"),
    ({"drag": "a", "parameters": {"a": "normal(0.5, 1)"}}, r"member \d+, with a = -.*drag must"),
    ({"drag": "a", "parameters": {"a": [1, 2]}}, "a has 2 values, so member 2 lacks one"),
    ({"drag": "a", "parameters": {"a": [1] * 30}}, "a has 30 values for 20 members"),
    ({"force": ("a", np.ones((24, 24))), "parameters": {"a": 1}}, "beside an array"),
    (
        {"noise": sv.SpectralNoise("k < a", 1), "parameters": {"a": [10] * 19 + [20]}},
        "member 19, with a = 20: its noise forces other waves",
    ),
]


@pytest.mark.parametrize(("changes", "words"), BAD)
def test_bad_parameters_are_refused_in_one_line(changes, words):
    with pytest.raises(sv.InputError, match=words) as refusal:
        sv.simulate(flow(**changes), samples=20, **RUN)
    assert re.fullmatch(r"[^\n]+", str(refusal.value))


def steered(domain="periodic", **options):
    scalar = sv.Scalar("kappa", initial="sin(2*pi*x)", buoyancy=(0, "b"))
    parameters = {"Re": [10, 20, 30], "push": 0, "kappa": 0.1, "b": 1}
    problem = flow(
        domain,
        "1/Re",
        force=("push", 0),
        scalar=scalar,
        noise=sv.SineNoise(2),
        parameters=parameters,
    )
    return sv.Ensemble(problem, tau=0.002, **options)


@pytest.mark.parametrize(
    ("domain", "scheme"), [("periodic", "rk4"), ("box", "stream"), ("box", "tav")]
)
@pytest.mark.breadth(3)
def test_setting_parameters_is_going_on_with_another_problem(domain, scheme):
    members, grid = steered(domain, scheme=scheme), DOMAINS[domain]
    problem = members._simulation.experiment.problem
    result = sv.simulate(problem, scheme=scheme, **RUN)
    members.advance(0.02)
    pushes = np.multiply.outer([1, 2, 3], np.sin(2 * np.pi * grid.y) * np.ones((len(grid.x), 1)))
    for new in (
        {"push": pushes},
        {"push": -pushes},
        {"Re": [5, 20, 50], "kappa": [0.1, 0.2, 0.3], "b": 0},
    ):
        members.parameters, start = new, members.time
        members.advance(0.02)
        problem = dataclasses.replace(problem, initial=result, parameters=problem.parameters | new)
        result = sv.simulate(problem, scheme=scheme, t_start=start, **RUN | {"t_end": start + 0.02})
        for name in ("u", "scalar"):
            assert abs(members.fields()[name] - result[name]).max() < 1e-11
    np.testing.assert_array_equal(members.parameters["push"], -pushes)
    np.testing.assert_array_equal(members.fields().Re, [5, 20, 50])
    assert members.parameters["b"].shape == (3,)


def test_a_failed_set_leaves_the_ensemble_as_it_was():
    members, twin = steered(), steered()
    for new, words in [
        ({"push": 2, "Re": [1, -1, 1]}, "member 1, with Re = -1"),
        ({"push": 2, "Ra": 1}, "unknown name 'Ra'"),
        ({"push": np.ones((2, 24, 24))}, "push has 2 values for 3 members"),
        ({"push": np.full((3, 24, 24), [[[1]], [[1]], [[np.inf]]])}, "push: .* member 2"),
        ({"push": 2, "Re": np.ones((24, 24))}, "Re is a field"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            members.parameters = new
    for one in (members, twin):
        one.advance(0.01)
    xr.testing.assert_identical(members.fields(), twin.fields())


def test_parameters_go_along_in_resampling_and_in_a_pickle():
    members = steered(paths=[0, 0, 0], first_sample=7)
    members.parameters = {"push": [1, 2, 3]}
    members.advance(0.01)
    twin = pickle.loads(pickle.dumps(members))
    members.resample([2, 0, 2])
    for one in (members, twin):
        one.advance(0.01)
    np.testing.assert_array_equal(members.velocity, twin.velocity[[2, 0, 2]])
    assert members.parameters["Re"].tolist() == [30, 10, 30]


def test_new_wall_values_leave_the_scalar_inside_as_it_is():
    scalar = sv.Scalar(1, walls={"bottom": "hot", "top": 293})
    members = sv.Ensemble(
        sv.Problem(sv.Channel((8, 24)), 1, scalar=scalar, parameters={"hot": 294}),
        tau=0.01,
        samples=2,
        scheme="stream",
    )
    before, y = members.scalar, members.fields().y.values
    members.parameters = {"hot": [294, 300]}
    np.testing.assert_allclose(members.scalar[..., 1:], before[..., 1:], 1e-13)
    members.advance(3)
    np.testing.assert_allclose(members.scalar[:, 0], 293 + np.outer([1, 7], 1 - y), 1e-10)


def test_setting_what_only_the_start_names_is_told():
    members = sv.Ensemble(flow(initial=("A * sin(2*pi*y)", 0), parameters={"A": 1}), tau=0.01)
    with pytest.warns(sv.SimulationWarning, match="only the start names A"):
        members.parameters = {"A": 2}


def test_a_case_file_and_flags_give_parameters(savns, tmp_path):
    np.save(
        tmp_path / "push.npy", push := np.ones((24, 1)) * np.sin(2 * np.pi * DOMAINS["periodic"].y)
    )
    (case := tmp_path / "case.toml").write_text(
        'viscosity = "1/Re"\nforce = ["A * push", 0]\ndomain = {kind = "periodic", modes = 24}\n'
        '[parameters]\nRe = [10, 20]\nA = "uniform(1, 2)"\npush = "push.npy"\n'
        "[run]\ntau = 0.01\nt_end = 0.02\n"
    )
    assert (
        savns("run", case, "--parameters", "Re=5, 10, 1/0.05", "--output", tmp_path / "a.nc")[0]
        == 0
    )
    result = sv.load(tmp_path / "a.nc")
    assert result.Re.values.tolist() == [5, 10, 20] and ((result.A > 1) & (result.A < 2)).all()
    np.testing.assert_array_equal(result.push, push)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_trajectory_carries_them_on_its_own_grid(name, tmp_path):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    frames = sv.Trajectory(tmp_path / name, 0.01, ["u", "noise"], modes=12)
    result = sv.simulate(drawn_problem(), samples=3, paths=[4, 4, 1], trajectory=frames, **RUN)
    written = sv.load(tmp_path / name)
    assert {"Re", "A", "push", "path"} <= set(written.coords)
    np.testing.assert_array_equal(written.Re, result.Re)
    np.testing.assert_allclose(written.push, result.push[:, ::2, ::2], 0, 1e-14)
    np.testing.assert_array_equal(written.noise_u[0], written.noise_u[1])


@pytest.mark.parametrize("kind", [sv.Smagorinsky, sv.Leith])
def test_a_closures_constant_is_set_in_place_and_acts_as_a_typed_one(kind):
    run = {"tau": 0.002, "samples": 2, "scheme": "rk4"}
    members = sv.Ensemble(flow(closure=kind("2*c"), parameters={"c": 0.4}), **run)
    job, members.parameters = members._simulation.job, {"c": 0.25}
    assert members._simulation.job is job
    members.parameters = {"c": [0.1, 0.2]}
    with pytest.raises(sv.InputError, match=r"member 1, with c = -1.*at least 0"):
        members.parameters = {"c": [0.3, -1]}
    members.advance(0.02)
    for i, constant in enumerate((0.2, 0.4)):
        typed = sv.Ensemble(flow(closure=kind(constant)), **run)
        typed.advance(0.02)
        np.testing.assert_allclose(members.velocity[i], typed.velocity[i], 0, 1e-13)
    assert abs(members.velocity[0] - members.velocity[1]).max() > 1e-6


def test_a_named_distribution_draws_what_its_function_would():
    texts = {"a": "normal(1, 0.2)", "b": "uniform(1, 2)"}
    functions = {"a": lambda rng: rng.normal(1, 0.2), "b": lambda rng: rng.uniform(1, 2)}
    run = {"tau": 0.002, "samples": 70, "first_sample": 29, "seed": 5}
    named, called = (
        sv.Ensemble(flow(force=("a * sin(2*pi*y)", "b"), parameters=given), **run).parameters
        for given in (texts, functions)
    )
    np.testing.assert_equal(dict(named), dict(called))
    assert len(set(named["a"])) == 70


def test_starts_that_follow_each_other_on_one_grid_are_their_own():
    """The latest start on a grid is kept for the next run."""
    domain = DOMAINS["periodic"]
    x = domain.x[:, None] + 0 * domain.y
    for kind, factor, amplitude in (
        (sv.StreamFunction, 1, -2 * np.pi),
        (sv.StreamFunction, 3, -6 * np.pi),
        (sv.Vorticity, 3, -3 / (2 * np.pi)),
    ):
        members = sv.Ensemble(flow(initial=kind(f"{factor} * sin(2*pi*x)")), tau=0.01)
        np.testing.assert_allclose(
            members.velocity[0, 1], amplitude * np.cos(2 * np.pi * x), 0, 1e-12
        )
