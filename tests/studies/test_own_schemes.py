"""`convergence` with several schemes, and with the user's own."""

import dataclasses
import functools
import json
import math
import re
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr
from support import QUIET, assert_close, without_seconds

import savns_numba as sv
from savns_numba import kernels
from savns_numba.files.checkpoints import Checkpoint
from savns_numba.results.convergence import orders_of

pytestmark = pytest.mark.filterwarnings(QUIET)

VORTEX = sv.preset("vortex", modes=12, g="2 - cos(u)")
STUDY = {"taus": [0.008, 0.004, 0.002], "reference_tau": 0.001, "t_end": 0.016, "samples": 5}


def tav(grid, u, increments, tau):
    """The paper's scheme, from the public kernels alone."""

    def dot(a, b):
        return kernels.inner_product(grid, a, b)

    xi_and_eta, (phi, tau_p, p_integral) = np.ones((len(u), 2)), np.zeros((3, *u[:, :1].shape))
    for n in range(increments.shape[1]):
        c = kernels.convection(grid, u, u)
        noise = kernels.noise_term(grid, u, increments[:, n], n * tau)
        first, second, third = (
            kernels.solve_helmholtz(grid, right, tau * grid.viscosity)
            for right in (u - kernels.gradient(grid, tau_p), -tau * c, noise)
        )
        cross = dot(noise, second)
        matrix = np.array([[1 - tau * dot(c, second), cross], [cross, 1 + dot(noise, third)]])
        right = xi_and_eta + np.transpose([tau * dot(c, first), -dot(noise, first - u - noise)])
        xi_and_eta = kernels.solve_auxiliary(matrix.transpose(2, 0, 1), right)
        xi, eta = xi_and_eta.T.reshape(2, -1, 1, 1, 1, 1)
        u = kernels.project(grid, first + xi * second + eta * third, potential=phi)
        tau_p += phi
        p_integral += tau_p
    return u, p_integral


def chorin(grid, u, increments, tau, damping=1.0):
    for n in range(increments.shape[1]):
        u += kernels.noise_term(grid, u, increments[:, n], n * tau)
        u -= tau * kernels.convection(grid, u, u)
        u = kernels.project(grid, kernels.solve_helmholtz(grid, u, damping * tau * grid.viscosity))
    return u


@pytest.mark.parametrize(
    "domain",
    [
        sv.Box(12),
        pytest.param(sv.Channel(12), marks=pytest.mark.slow),
        pytest.param(sv.Periodic(16), marks=pytest.mark.slow),
    ],
)
def test_tav_from_the_public_kernels_gets_the_built_in_table(domain):
    problem = sv.preset("vortex", domain=domain, g="2 - cos(u)")
    ours, own = (
        sv.convergence(problem, scheme=one, times=1, quantities={"q": "u * y"}, **STUDY)
        for one in ("tav", tav)
    )
    assert {"e_p", "e_h1", "weak_q", "fitted_order_u", "sample_e_grad_p"} < set(own)
    for name in own:
        if name.startswith(("e_", "sample_e", "weak", "order", "fitted")):
            np.testing.assert_allclose(own[name], ours[name], 1e-6, err_msg=name)


def test_each_scheme_of_a_list_gets_the_numbers_that_it_gets_alone():
    schemes = {"tav": "tav", "bdf2": "bdf2", "mine": chorin}
    table = sv.convergence(VORTEX, scheme=schemes, **STUDY)
    assert table.e_u.dims == ("scheme", "tau") and table.xi.dims == ("sample", "scheme", "tau")
    for name, scheme in schemes.items():
        alone = sv.convergence(VORTEX, scheme=scheme, threads=1, **STUDY)
        for variable in ("sample_e_u", "e_p", "e_h1", "weak_energy", "xi", "fitted_order_u_ci"):
            np.testing.assert_array_equal(table[variable].sel(scheme=name), alone[variable])
    assert table.e_p.sel(scheme="mine").isnull().all() and (table.seconds > 0).all()
    assert_close(np.sqrt((table.sample_e_h1**2).mean("sample")).values, table.e_h1.values)


def final_fields(problem, scheme, tau):
    result = sv.simulate(problem, scheme=scheme, tau=tau, t_end=0.016, samples=5, keep_fields=True)
    return result.isel(snapshot=-1, missing_dims="ignore")


def test_the_errors_against_a_common_reference_are_those_of_separate_runs():
    heat = sv.Scalar(0.5, initial="cos(x)", buoyancy=(0, 1))
    start, noise = sv.RandomField("exp(-k)", energy=1), sv.SineNoise(2)
    problem = sv.Problem(
        sv.Periodic(16, size=(2 * np.pi, 4)), 0.1, initial=start, noise=noise, scalar=heat
    )
    quantities = {"heat": "v * scalar * t", "peak": lambda f: f.u.max()}
    table = sv.convergence(
        problem, scheme=["tav", "bdf2"], reference_scheme="auto", quantities=quantities, **STUDY
    )
    row, true = table.sel(scheme="bdf2", tau=0.004), final_fields(problem, "rk4", 0.001)
    found = final_fields(problem, "bdf2", 0.004)
    # Without walls and divergence, the norm of the gradient is that of the vorticity.
    squares = ((found.vorticity - true.vorticity) ** 2 * true.weight).sum(("x", "y"))
    assert_close(row.sample_e_h1.values, np.sqrt(squares.values), 1e-8)
    heats = (0.016 * (found.v * found.scalar - true.v * true.scalar)).mean()
    peaks = (found.u.max(("x", "y")) - true.u.max(("x", "y"))).mean()
    assert [row.weak_heat.item(), row.weak_peak.item()] == pytest.approx(
        [heats.item(), peaks.item()], 1e-6, 0
    )
    assert (
        table.reference_scheme == "rk4" and json.loads(table.quantities)["heat"] == "v * scalar * t"
    )


def test_errors_against_an_exact_solution_have_their_closed_form():
    """Implicit Euler damps the wave sin(ky) by 1 + τνk² in each step."""
    (width, height), nu, end = (3e-3, 2e-3), 1e-6, 0.08
    k, taus = 2 * np.pi / height, np.array([0.004, 0.002, 0.001])
    problem = sv.Problem(sv.Periodic(8, size=(width, height)), nu, initial=(f"sin({k} * y)", 0))
    exact, square = (f"sin({k} * y) * exp(-{nu * k * k} * t)", 0), {"square": "u^2"}
    table = sv.convergence(
        problem,
        scheme=["tav", chorin],
        taus=taus,
        t_end=end,
        samples=1,
        exact=exact,
        quantities=square,
    )
    found, true = (1 + taus * nu * k * k) ** (-end / taus), math.exp(-nu * k * k * end)
    for row in (table.sel(scheme=name) for name in ("tav", "chorin")):
        assert_close(row.e_h1.values, k * (found - true) * math.sqrt(width * height / 2), 1e-9)
        assert_close(row.weak_square.values, (found**2 - true**2) / 2, 1e-9)
        assert row.fitted_order_weak_square == pytest.approx(1, abs=0.02)


def test_a_scheme_gets_the_starts_and_the_paths_of_its_samples_in_bounded_batches(monkeypatch):
    monkeypatch.setattr("savns_numba.solver.user_scheme.BATCH_BYTES", 2 * 16 * 16 * 4)
    problem = sv.Problem(
        sv.Box(12), 0.1, initial=sv.RandomField("exp(-k / 9)"), noise=sv.SineNoise(2)
    )
    calls = []

    def spy(grid, u, increments, tau, areas):
        calls.extend([(u.copy(), increments, areas)] * (increments.shape[1] == 16))
        assert np.array_equal(grid.start, u)
        return kernels.to_values(grid, u)

    sv.convergence(problem, scheme=spy, seed=3, first_sample=2, **STUDY)
    grid, shape = kernels.make_grid(problem, samples=7, seed=3), (5, 16, 4)
    u, increments, areas = map(np.concatenate, zip(*calls, strict=True))
    assert max(len(call[0]) for call in calls) == 2 and np.array_equal(u, grid.start[2:])
    assert np.array_equal(increments, kernels.brownian_increments(3, 0.001, shape, 2))
    assert np.array_equal(areas, kernels.levy_areas(3, 0.001, shape, 2, 0, grid.area_levels))


def test_a_function_serves_as_the_reference_and_on_other_grids():
    study = {"modes": [8, 10], "tau": 0.004, "t_end": 0.016, "samples": 2}
    own, ours = (
        sv.convergence(VORTEX, scheme=a, reference_scheme=b, **study)
        for a, b in ((tav, "tav"), ("tav", tav))
    )
    assert_close(own.e_p.values, ours.e_p.values, 1e-8)
    assert_close(own.e_u.values, sv.convergence(VORTEX, **study).e_u.values, 1e-8)


def test_two_functions_of_one_name_stay_apart():
    table = sv.convergence(
        VORTEX, scheme=chorin, reference_scheme=functools.partial(chorin, damping=0), **STUDY
    )
    assert table.e_u.min() > 10 * sv.convergence(VORTEX, scheme=chorin, **STUDY).e_u.min()


@pytest.mark.parametrize(
    ("scheme", "options", "words"),
    [
        (
            lambda g, u, i, t: 1 / 0,
            {},
            "lambda at tau = 1/125: it fails with ZeroDivisionError.*correct line",
        ),
        (lambda g, u, i, t: None, {}, "scheme lambda: it returns None for u"),
        (lambda g, u, i, t: u[0], {}, "scheme lambda: it returns u in the shape"),
        (lambda g, u, i, t: u[:1], {"threads": 1}, "scheme lambda: it returns u in the shape"),
        (lambda g, u, i, t: (u, u), {}, "it returns p_integral in the shape"),
        (lambda g, u, i, t: u * 1j, {}, "it returns an array of complex128"),
        (lambda g, u, i, t: kernels.curl(g, u[0, 0, 0]), {}, "TypingError: curl: u is a float64"),
        (numba.njit(lambda g, u, i, t: u.nothing), {}, "TypingError: Unknown attribute 'nothing'"),
        (lambda grid, u, increments: u, {}, r"its arguments are \(grid, u, increments\)"),
        (chorin, {"dtype": "float32"}, "scheme chorin: the kernels work in float64"),
        (chorin, {"times": 4}, "leave out times"),
        (
            chorin,
            {"problem": sv.preset("cavity")},
            "scheme chorin: the kernels' grid cannot carry lid",
        ),
        ([chorin, chorin], {}, "two schemes are called chorin"),
        (["stream", "auto"], {}, "two schemes are called stream"),
        (["tav", "rk4"], {}, "rk4 needs a periodic domain"),
        ([], {}, "scheme lists none"),
        ({1: "tav"}, {}, "is no name"),
        ("tav", {"reference_scheme": "tab"}, "reference_scheme"),
        ("tav", {"reference_scheme": "bdf2", "exact": (0, 0), "reference_tau": None}, "give one"),
        ("tav", {"quantities": {"energy": "u"}}, "quantity energy: results already use"),
        ("tav", {"quantities": {"q": "scalar"}}, "quantity q: "),
    ],
)
def test_a_mistake_gets_one_line(scheme, options, words):
    with pytest.raises(sv.InputError, match=words) as caught:
        sv.convergence(**{"problem": VORTEX, "scheme": scheme} | STUDY | options)
    assert "\n" not in str(caught.value)


@pytest.mark.slow
def test_a_scheme_that_fails_leaves_the_others_whole(tmp_path):
    def fragile(grid, u, increments, tau):
        u[(increments.sum(axis=(1, 2)) > 0) & (tau > 0.005)] = np.inf
        return u

    with pytest.warns(
        sv.FailedSamplesWarning, match="under fragile at tau = 1/125, [1-4] of 5 samples"
    ):
        table = sv.convergence(VORTEX, scheme=["tav", fragile], **STUDY)
    np.testing.assert_array_equal(table.e_u.sel(scheme="tav"), sv.convergence(VORTEX, **STUDY).e_u)
    assert (table.e_u.sel(scheme="fragile") == 0).all()
    sv.plot(table, tmp_path / "a.png")
    sv.save(table, tmp_path / "a.tex")
    assert set(re.findall(r"left out of (\w+)", (tmp_path / "a.tex").read_text())) == {"fragile"}
    with pytest.warns(sv.FailedSamplesWarning, match="under the reference lambda at tau = 1/1000"):
        sv.convergence(VORTEX, reference_scheme=lambda g, u, i, t: np.nan * u, **STUDY)


@pytest.mark.slow
def test_a_parameter_keeps_the_name_seconds(tmp_path):
    problem = sv.preset(
        "vortex", modes=12, viscosity="1 / seconds", parameters={"seconds": [1, 2, 3, 4, 5]}
    )
    table = sv.convergence(problem, **STUDY)
    assert table.seconds.values.tolist() == [1, 2, 3, 4, 5]
    sv.plot(table, tmp_path / "a.png")
    sv.save(table, tmp_path / "a.csv")


@pytest.mark.parametrize("saves", [1, 4, 9, 15])
@pytest.mark.breadth(4)
def test_a_stopped_study_goes_on_to_the_same_bits(saves, tmp_path, monkeypatch):
    monkeypatch.setattr("savns_numba.solver.user_scheme.BATCH_BYTES", 2000)
    study = STUDY | {"scheme": [chorin, "bdf2"], "reference_scheme": tav, "quantities": {"q": "u"}}
    files, save, count = {"checkpoint": tmp_path / "c", "checkpoint_every": 0}, Checkpoint.save, []

    def save_and_stop(*arguments):
        save(*arguments)
        count.append(1)
        if len(count) == saves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        sv.convergence(VORTEX, **study, **files)
    resumed = sv.convergence(VORTEX, resume=True, threads=1, **study, **files)
    xr.testing.assert_identical(
        without_seconds(resumed), without_seconds(sv.convergence(VORTEX, **study))
    )
    assert (resumed.seconds > 0).all()


@pytest.mark.parametrize(
    "change",
    [
        {"scheme": ["tav", functools.partial(chorin, damping=1.001)]},
        {"scheme": {"tav": "tav", "chorin": lambda g, u, i, t: chorin(g, u, i, t) * (t > 0.003)}},
        {"scheme": [chorin, "tav"]},
        {"scheme": {"tav": "bdf2", "chorin": chorin}},
        {"scheme": "tav"},
        {"reference_scheme": "tav"},
        {"quantities": {"q": "v"}},
    ],
)
def test_the_checkpoint_of_other_schemes_is_refused(change, tmp_path):
    study = STUDY | {
        "scheme": ["tav", chorin],
        "quantities": {"q": "u"},
        "checkpoint": tmp_path / "c",
    }
    sv.convergence(VORTEX, **study)
    with pytest.raises(sv.InputError, match="is of another run"):
        sv.convergence(VORTEX, resume=True, **study | change)


@pytest.mark.slow
def test_compiled_and_plain_functions_give_the_same_bits_on_threads_and_on_a_cluster(client):
    def step(grid, u, increments, tau):
        scratch = kernels.make_scratch(grid)
        for n in range(increments.shape[1]):
            noise = kernels.noise_term(grid, u, increments[:, n], n * tau, scratch=scratch)
            kernels.project(grid, kernels.combine((0.9, 1), (u, noise)), u, scratch)
        return u

    study = STUDY | {
        "scheme": {"plain": step, "compiled": numba.njit(nogil=True)(step), "tav": "tav"}
    }
    first, *others = (
        without_seconds(sv.convergence(VORTEX, **study, **where))
        for where in ({"threads": 1}, {"threads": 3}, {"client": client})
    )
    np.testing.assert_array_equal(first.sample_e_u[:, 0], first.sample_e_u[:, 1])
    for other in others:
        xr.testing.assert_identical(first, other)
    with pytest.raises(sv.InputError, match="scheme lambda at tau"):
        sv.convergence(VORTEX, scheme=lambda g, u, i, t: 1 / 0, client=client, **STUDY)


@pytest.mark.parametrize(
    ("name", "errors", "spread", "words"),
    [
        ("e_u", [15, 7, 3, 1], 0, None),  # First order, against a reference at half the last step.
        ("e_u", [8, 4.5, 1.6, 1], 0.2, None),
        ("e_u", [64, 16, 4.5, 4], 0.01, "orders 0.2 to 2.0"),
        ("weak_q", [8, 4, 2, 1], 0.6, "hidden by sampling error"),
        ("weak_q", [-8, -4, -2, -1], 0.1, None),
    ],
)
def test_only_a_power_law_gets_one_order(name, errors, spread, words):
    columns = {name: np.array(errors, float), f"{name}_se": spread * np.abs(errors)}
    table = xr.Dataset(
        {key: ("tau", a) for key, a in columns.items()}, {"tau": 0.5 ** np.arange(4)}
    )
    for rows in (table, table.sortby("tau")):
        assert orders_of(rows, name).objection == (words or "")


def test_the_orders_that_are_shown_are_those_of_the_selected_rows(tmp_path):
    table = sv.convergence(VORTEX, scheme=["tav", "bdf2"], **STUDY)
    order, part = table.order_u[1, 2].item(), table.isel(tau=[2, 1], scheme=1)
    sv.save(part, tmp_path / "a.tex")
    assert f"Fitted order of e\\_u: {order:.3f}. " in (tmp_path / "a.tex").read_text()
    assert sv.plot(part).axes[0].containers[0].get_label() == f"bdf2, order {order:.2f}"
    sv.save(table.isel(tau=0), tmp_path / "a.csv")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 3
    sv.plot(table.isel(tau=0))


@pytest.mark.parametrize("time", [0, 0.05])
def test_all_grids_of_a_study_take_the_same_path_within_a_step(time):
    """One wave is exact on every grid, though larger grids can afford finer Lévy areas."""
    noise = sv.ModalNoise([("sin(y)", 0)], correlation_time=time)
    problem = sv.Problem(sv.Periodic(32, size="2*pi"), 1, noise=noise)
    study = {"tau": 0.1, "t_end": 0.4, "samples": 2, "scheme": "rk4"}
    assert sv.convergence(problem, modes=[8, 20], **study).e_u.max() < 1e-13
    coarse = dataclasses.replace(problem, domain=sv.Periodic(16, size="2*pi"))
    assert sv.verify(coarse, **study).error_modes < 1e-13


def test_the_figure_has_a_line_for_each_scheme_and_xi_only_where_there_is_one():
    table = sv.convergence(VORTEX, scheme=["tav", chorin], **STUDY)
    axes = {(ax.get_ylabel(), ax.get_xlabel()): ax for ax in sv.plot(table).axes}
    lines = axes["$e_{u}$", "seconds for one sample"].containers
    assert [line.get_label() for line in lines] == ["tav", "chorin"]
    np.testing.assert_array_equal(lines[1][0].get_xydata().T, [table.seconds[1], table.e_u[1]])
    assert len(axes["$e_{p}$", "τ"].containers) == len(axes["samples", "ξ(T) − 1"].containers) == 1
    assert not any("ξ" in ax.get_xlabel() for ax in sv.plot(table.sel(scheme="chorin")).axes)


@pytest.mark.slow
def test_the_command_line_takes_several_schemes_and_writes_all_forms(savns):
    Path("case.toml").write_text(
        'preset = "vortex"\n[domain]\nmodes = 12\n[run]\nscheme = ["tav", "bdf2"]\n'
        'reference_scheme = "bdf2"\nquantities = {a = "u"}\nt_end = 0.016\ntaus = [0.008, 0.004]\n'
    )
    files = "--output", "a.nc", "--csv", "a.csv", "--latex", "a.tex", "--plot"
    flags = "--scheme", "bdf2,semi-implicit", "--quantities", "b=v^2", "--samples", "3"
    status, printed, _ = savns("convergence", "case.toml", *flags, *files, "--json")
    table, data = sv.load("a.nc"), json.loads(printed)
    assert status == 0 and list(table.scheme.values) == ["bdf2", "semi-implicit"]
    assert data["weak_b"] == table.weak_b.values.ravel().tolist() and "weak_a" in data
    assert (
        Path("a.csv")
        .read_text()
        .splitlines()[3]
        .startswith(f"semi-implicit,0.008,{table.e_u[1, 0].item()}")
    )
    assert f"semi-implicit & 1/250 & {table.e_u[1, 1].item():.2e}" in Path("a.tex").read_text()
    assert "weak, a" in savns("convergence", "case.toml", "--samples", "2")[1]
    assert savns("run", "case.toml", "--tau", "0.008")[0] == 2
