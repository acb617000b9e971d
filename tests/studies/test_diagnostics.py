"""The user's own series."""

import json
import pickle
import re

import numpy as np
import pytest
import twins
import xarray as xr
from hypothesis import given, settings
from support import QUIET, assert_close, domains, torus

import savns_numba as sv
from savns_numba.solver import teams

pytestmark = pytest.mark.filterwarnings(QUIET)

STIRRED = {"initial": sv.RandomField("exp(-k)"), "noise": sv.SineNoise(1)}
WARM = sv.Scalar(0.1, initial="293 + sin(x + y)", buoyancy=(0, 1))
RUN = {"tau": 0.01, "t_end": 0.04, "samples": 2}
BOTH = {"peak": lambda f: abs(f.vorticity).max(), "heat": "v * scalar", "work": "p * u + t"}


@given(domains)
@settings(max_examples=25)
def test_text_is_the_mean_of_the_twin(domain):
    text = "u^2 * cos(scalar) + v * vorticity + x * y + t"
    problem = sv.Problem(domain, 0.1, scalar=WARM, **STIRRED)
    result = sv.simulate(problem, tau=1e-4, t_end=2e-4, keep_fields=True, diagnostics={"m": text})
    twin = twins.twin_of(domain)
    u, v, omega, theta = (twin.fine(result[n].values) for n in ("u", "v", "vorticity", "scalar"))
    x, y = (domain.origin[k] + domain.size[k] * twin.fractions[k] for k in (0, 1))
    lines = [domain.weights.sum(axis=1 - k) for k in (0, 1)]
    weights = np.outer(
        *(w if len(w) == n else np.ones(n) for w, n in zip(lines, u.shape[1:], strict=True))
    )
    values = u[0] ** 2 * np.cos(theta[0]) + v[0] * omega[0] + x[:, None] * y + 2e-4
    assert result.m.dims == ("sample", "time")
    assert_close(result.m[0, -1], np.average(values, weights=weights), floor=1e-11)


@pytest.mark.parametrize("scheme", ["tav", "bdf2", "rk4"])
def test_a_decaying_wave_has_its_exact_means_and_peak(scheme):
    own = {"cube": "u^3 * sin(y)", "peak": lambda f: abs(f.vorticity).max(), "one": 1}
    problem = torus(initial=("sin(y)", 0))
    result = sv.simulate(problem, tau=1e-3, t_end=1, t_start=0.5, scheme=scheme, diagnostics=own)
    amplitude = np.exp(-0.5 * (result.time - 0.5))
    assert_close(result.cube, 3 / 8 * amplitude**3, 3e-4)
    assert_close(result.peak, amplitude, 1e-4)
    assert_close(result.one, 1 + 0 * amplitude)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize("domain", [sv.Box((11, 13)), sv.Channel((20, 11)), sv.Periodic((20, 12))])
def test_what_is_not_finite_in_the_padding_does_not_count(domain, dtype):
    problem = sv.Problem(domain, 0.1, scalar=sv.Scalar(0, initial=4))
    own = {"a": "1 / (scalar - 3) + log(scalar - 3 + u)"}
    result = sv.simulate(problem, tau=0.1, t_end=0.1, dtype=dtype, diagnostics=own)
    assert_close(result.a, [1, 1], 1e-6)


def test_diagnostics_change_no_bit_and_agree_with_the_kept_fields():
    problem = torus(scalar=WARM, **STIRRED)
    own = BOTH | {"growth": lambda f: f.p_integral.std()}  # A row of health has this name too.
    plain = sv.simulate(problem, keep_fields=True, **RUN)
    result = sv.simulate(problem, keep_fields=True, diagnostics=own, **RUN)
    xr.testing.assert_equal(result.drop_vars(own), plain)
    last = result.isel(time=-1)
    assert_close(last.heat, (plain.v * plain.scalar).mean(("x", "y")), floor=1e-12)
    assert_close(last.work, (plain.p * plain.u).mean(("x", "y")) + 0.04)
    assert_close(last.peak, abs(plain.vorticity).max(("x", "y")))
    assert_close(last.growth, plain.p_integral.std(("x", "y")))
    brief = sv.simulate(problem, diagnostics=own, **RUN)
    xr.testing.assert_equal(brief[list(own)], result[list(own)])


def test_an_ensemble_gives_them_for_its_present_state():
    problem = torus(scalar=WARM, **STIRRED)
    members = sv.Ensemble(problem, tau=0.01, samples=2, diagnostics=BOTH)
    members.advance(0.02)
    members.fields()
    members = pickle.loads(pickle.dumps(members))
    members.advance(0.02)
    whole = sv.simulate(problem, diagnostics=BOTH, **RUN)
    for name in BOTH:
        np.testing.assert_array_equal(members.fields()[name], whole[name][:, -1])
    members.velocity = 2 * members.velocity
    assert_close(members.fields().peak, 2 * whole.peak[:, -1])


def test_a_failed_sample_has_none_after_its_failure():
    problem = torus(initial=("sin(y)", 0), force=("sqrt(0.025 - t)", 0))
    result = sv.simulate(problem, diagnostics={"a": "u", "b": lambda f: f.u.mean()}, **RUN)
    for name in "ab":
        np.testing.assert_array_equal(np.isnan(result[name]), np.isnan(result.energy))
    assert np.isnan(result.a[:, -1]).all()


def test_a_checkpoint_keeps_them_and_refuses_others(tmp_path, monkeypatch):
    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    problem, run = torus(scalar=WARM, **STIRRED), RUN | {"checkpoint": tmp_path / "c"}
    sv.simulate(problem, diagnostics=BOTH, **run | {"t_end": 0.02})
    for other in (None, BOTH | {"heat": "u"}, BOTH | {"peak": lambda f: f.u.max()}):
        with pytest.raises(sv.InputError, match="another run: diagnostics"):
            sv.simulate(problem, diagnostics=other, resume=True, **run)
    again = dict(reversed(BOTH.items()))
    resumed = sv.simulate(problem, diagnostics=again, resume=True, **run)
    xr.testing.assert_identical(resumed, sv.simulate(problem, diagnostics=again, **RUN))


def test_every_name_in_a_result_is_refused_unless_a_release_left_it_free():
    modes = sv.ModalNoise([np.ones((12, 12))])
    heat = sv.Scalar(1, initial=np.zeros((12, 12)), walls={"top": lambda x, y: x}, noise=modes)
    run = RUN | {"keep_fields": True, "average": (0, 0.02), "probes": [(0.5, 0.5)]}
    for problem, more in (
        (sv.Problem(sv.Channel(12, lid=1), 1, scalar=heat, drag=1), {"scheme": "bdf2"}),
        (torus(force=(1, 0), **STIRRED), {"scheme": "rk4", "cfl": 0.5, "fluxes": True}),
    ):
        result = sv.simulate(problem, **run, **more)
        later = r"covariance_.*|.*_(se|blocks|sample)|.*(spectrum|flux|dissipation)_average"
        free = {name: "t" for name in result if re.fullmatch(later, name)}
        kept = sv.simulate(problem, diagnostics=free, **run, **more)
        assert all(kept[name].dims == ("sample", "time") for name in free)
        for name in {*result.variables, *result.dims, *result.attrs} - free.keys():
            with pytest.raises(sv.InputError, match=f"{name}: results already use this name"):
                sv.simulate(problem, diagnostics={name: "u"}, **run, **more)


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (
            {"a": "vortcity"},
            "diagnostic a: unknown name 'vortcity'; use u, v, p, vorticity, psi, x",
        ),
        ({"a": "scalar"}, "unknown name 'scalar'"),
        ({"a": lambda f: f.scalar.max()}, "diagnostic a: the function fails with AttributeError"),
        ({"a": lambda f: None}, "returns None"),
        ({"a": lambda u, v: u}, r"must take \(f\)"),
        ({"a/b": "u"}, "'a/b' is no name"),
        (["u"], "diagnostics must be like"),
    ],
)
def test_bad_ones_are_refused_before_the_run(own, words, tmp_path):
    with pytest.raises(sv.InputError, match=words):
        sv.simulate(torus(), diagnostics=own, checkpoint=tmp_path / "c", **RUN)
    assert not list(tmp_path.iterdir())


def test_a_function_may_fail_on_made_up_fields_but_not_on_the_flow():
    own = {"first": lambda f: f.y[f.u < -0.5][0]}
    result = sv.simulate(torus(initial=("sin(y)", 0)), diagnostics=own, **RUN)
    assert_close(result.first, np.full((2, 5), 2 * np.pi * 10 / 16))
    with pytest.raises(sv.InputError, match="first at t = 0: the function fails with IndexError"):
        sv.simulate(torus(), diagnostics=own, **RUN)


def test_case_files_flags_tables_and_figures_have_them(savns, tmp_path):
    case = (
        'preset = "vortex"\n[run]\nsamples = 2\nt_end = 0.01\n[run.diagnostics]\nKE = "u^2 + v^2"'
    )
    (tmp_path / "case.toml").write_text(case)
    flags = "--json", "--output", "a.nc", "--csv", "a.csv", "--diagnostics", "my_injection = u > 0"
    status, out, _ = savns("run", *flags, "case.toml")
    result, summary = sv.load("a.nc"), json.loads(out)
    assert status == 0 and summary["diagnostics"] == {"KE": "u^2 + v^2", "my_injection": "u > 0"}
    assert_close(result.KE, 2 * result.energy)
    assert summary["KE"] == pytest.approx(2 * summary["energy"])
    assert "KE,KE_se,my_injection" in (tmp_path / "a.csv").read_text()
    axes = sv.plot("a.nc").axes
    assert {"KE", "my injection"} <= {ax.get_ylabel() for ax in axes}
    assert sum(line.get_label() == "my injection" for ax in axes for line in ax.lines) == 0
    assert savns("run", "--diagnostics", "u == 0")[0] == 2


def test_the_flag_may_be_repeated(savns):
    flags = "--t-end", 0.01, "--samples", 2, "--json", "--diagnostics", "a=u", "--diagnostics"
    assert json.loads(savns("run", *flags, "b=v")[1])["diagnostics"] == {"a": "u", "b": "v"}
    assert "'a' is defined twice" in savns("run", *flags, "a=v")[2]


def test_a_series_that_starts_at_rounding_has_a_linear_axis():
    own = {"rise": "t + 1e-17", "decay": "exp(-300 * t)"}
    axes = sv.plot(sv.simulate(torus(), diagnostics=own, **RUN)).axes
    scales = {ax.get_ylabel(): ax.get_yscale() for ax in axes}
    assert (scales["rise"], scales["decay"]) == ("linear", "log")


WAVE = sv.Problem(
    sv.Periodic((8, 12), size="2*pi"), 0.5, initial=("A * sin(y)", 0), parameters={"A": [1, 3]}
)
BRIEF = {"tau": 0.1, "scheme": "rk4"}


def labelled(f):
    return xr.DataArray([[f.t, 2 * f.t]], {"order": [1, 2]}, ("row", "order"))


ARRAYS = {
    "profile": lambda f: f.u.mean(axis=0),
    "peak": lambda f: f.u.max(),
    "stream": lambda f, A: xr.DataArray(f.psi / A, dims=("x", "y")),
    "clock": labelled,
    "single": lambda f: [f.t],
    "square": "psi^2",
}


def test_a_diagnostic_may_return_an_array_and_read_the_time_and_psi(tmp_path):
    result = sv.simulate(WAVE, t_end=0.3, diagnostics=ARRAYS, **BRIEF)
    decay, y = np.exp(-result.time / 2), result.y
    assert result.profile.dims == ("sample", "time", "profile_0") and result.single.shape == (
        2,
        4,
        1,
    )
    assert_close(result.profile.values, (result.A * decay * np.sin(y)).values)
    assert_close(result.stream.values[1, :, 0], (-decay * np.cos(y)).values)
    assert_close(result.square.values, ((result.A * decay) ** 2 / 2).values)
    assert_close(result.peak.values, (result.A * decay).values)
    assert_close(result.clock.sel(order=2, row=0, sample=1).values, 2 * result.time.values)
    for name in ("a.nc", "a.csv", "a.tex"):
        sv.save(result, tmp_path / name)
    xr.testing.assert_identical(sv.load(tmp_path / "a.nc").clock, result.clock)

    members = pickle.loads(pickle.dumps(sv.Ensemble(WAVE, diagnostics=ARRAYS, **BRIEF)))
    members.advance(0.3)
    for name in ARRAYS:
        np.testing.assert_array_equal(members.fields()[name], result[name].isel(time=-1))


def test_arrays_outlive_a_checkpoint_which_knows_their_function(tmp_path):
    run = BRIEF | {"checkpoint": tmp_path / "c"}
    sv.simulate(WAVE, t_end=0.2, diagnostics=ARRAYS, **run)
    with pytest.raises(sv.InputError, match="profile has other values"):
        sv.simulate(
            WAVE, t_end=0.2, diagnostics=ARRAYS | {"profile": lambda f: f.u[0]}, resume=True, **run
        )
    later = sv.simulate(WAVE, t_end=0.4, diagnostics=ARRAYS, resume=True, **run)
    xr.testing.assert_identical(later, sv.simulate(WAVE, t_end=0.4, diagnostics=ARRAYS, **BRIEF))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda f: f.u[f.u > 0], "always return the same axes"),
        (lambda f: xr.DataArray([1], {"bin": [f.u.max()]}), "its coordinate bin changes"),
        (lambda f: xr.DataArray([1, 2], dims="time"), "has another time"),
        (lambda f: xr.DataArray([1, 2], dims="y"), "has another y"),
        (lambda f: xr.DataArray([1, 2], {"order": [3, 4]}), "has another order"),
        (lambda f: np.histogram(f.u), "let it return real numbers"),
        (lambda f: np.fft.fft(f.u), "an array of 96 complex128"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(function, words):
    with pytest.raises(sv.InputError, match=f"diagnostic mine.*{words}"):
        sv.simulate(WAVE, t_end=0.1, diagnostics={"clock": labelled, "mine": function}, **BRIEF)


def test_an_array_may_be_labelled_with_text(tmp_path):
    own = {"peak": lambda f: xr.DataArray([f.u.max(), f.v.max()], {"of": ["u", "v"]})}
    options = {"tau": 0.01, "t_end": 0.02, "samples": 2, "keep_fields": True}
    result = sv.simulate(torus(**STIRRED), diagnostics=own, **options)
    assert_close(result.peak.sel(of="v")[:, -1], result.v.max(["x", "y"]))
    sv.save(result, tmp_path / "peaks.nc")
    assert list(sv.load(tmp_path / "peaks.nc")["of"].values) == ["u", "v"]
    own = {"peak": lambda f: xr.DataArray([1, 2], {"of": np.array([1j, 2j])})}
    with pytest.raises(sv.InputError, match="neither numbers nor text"):
        sv.simulate(torus(**STIRRED), diagnostics=own, **options)
