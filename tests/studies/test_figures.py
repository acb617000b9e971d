"""Figures of results that were selected or reshaped, and of schemes that lack a variable."""

import dataclasses
import functools

import pytest
from support import QUIET, assert_close, torus

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

SWEEP = torus(
    8,
    viscosity="nu",
    initial=("A * sin(y)", 0),
    parameters={"nu": [0.1, 0.1, 0.4, 0.4], "A": [1, 2, 3, 4]},
)
RK4 = {"scheme": "rk4", "threads": 1}
PICKS = {
    "where": (lambda r: r.where(r.nu > 0.2, drop=True), [2, 3]),
    "mask": (lambda r: r.where(r.nu > 0.2), [2, 3]),
    "swap_dims": (lambda r: r.swap_dims(sample="A"), [0, 1, 2, 3]),
    "swap_dims and sel": (lambda r: r.swap_dims(sample="A").sel(A=2), [1]),
    "set_index": (lambda r: r.set_index(sample=["nu", "A"]).sel(nu=0.4), [2, 3]),
    "unstack": (lambda r: r.set_index(sample=["nu", "A"]).unstack(), [0, 1, 2, 3]),
    "mean": (lambda r: r.mean("sample", keep_attrs=True), [0, 1, 2, 3]),
    "groupby": (lambda r: r.groupby("nu").mean(keep_attrs=True), [0, 1, 2, 3]),
}


@functools.cache
def swept():
    return sv.simulate(SWEEP, tau=0.05, t_end=0.1, keep_fields=True, **RK4)


@pytest.mark.parametrize("how", PICKS)
@pytest.mark.breadth(4)
def test_the_series_are_those_of_the_members_that_were_picked(how):
    pick, members = PICKS[how]
    axes = sv.plot(pick(swept())).axes
    (energy,) = (ax for ax in axes if ax.get_ylabel() == "energy")
    assert_close(energy.lines[0].get_ydata(), swept().energy[members].mean("sample").values)
    assert_close(axes[0].images[0].get_array(), sv.plot(swept()).axes[0].images[0].get_array())


@pytest.mark.parametrize("how", ["where", "swap_dims", "swap_dims and sel", "groupby"])
@pytest.mark.breadth(4)
def test_other_kinds_of_result_may_be_picked_too(how, tmp_path):
    options = {"t_end": 0.2} | RK4
    sv.simulate(SWEEP, tau=0.1, trajectory=sv.Trajectory(tmp_path / "a.nc", every=0.2), **options)
    table = sv.convergence(SWEEP, taus=[0.2, 0.1], reference_tau=0.05, **options)
    for result in (sv.load(tmp_path / "a.nc"), table):
        assert sv.plot(PICKS[how][0](result)).axes


def test_what_cannot_be_drawn_is_refused():
    result = swept()
    for part in (result.where(result.nu > 1), result.isel(sample=[]), result.isel(time=0)):
        with pytest.raises(sv.InputError, match="select"):
            sv.plot(part)


def test_a_run_goes_on_from_members_that_are_indexed_by_a_parameter():
    problem = dataclasses.replace(
        SWEEP, initial=swept().swap_dims(sample="A"), parameters={"nu": 1}
    )
    members = sv.Ensemble(problem, tau=0.05, t_start=0.1, samples=4, **RK4)
    assert_close(members.velocity[:, 0], swept().u.values)


@pytest.mark.parametrize(("scheme", "shown"), [("rk4", ""), ("semi-implicit", ""), ("tav", "ξη")])
def test_only_a_scheme_with_auxiliary_variables_shows_them(scheme, shown):
    problem = torus(noise=sv.RingNoise(2, 0.5, 0.01))
    options = {"t_end": 0.4, "samples": 4, "scheme": scheme, "threads": 1}
    table = sv.convergence(problem, taus=[0.1, 0.05], reference_tau=0.025, **options)
    assert {ax.get_xlabel()[0] for ax in sv.plot(table).axes} == {"τ", "s", *shown}  # s: seconds
    labels = [ax.get_ylabel() for ax in sv.plot(sv.simulate(problem, tau=0.1, **options)).axes]
    assert ("auxiliary variables" in labels) == bool(shown)


def panel(figure, label):
    (ax,) = (ax for ax in figure.axes if ax.get_ylabel().startswith(label))
    return ax


@functools.cache
def turbulent():
    problem = torus(24, noise=sv.RingNoise(3, 1, 0.5), scalar=sv.Scalar(0.1, source="-v"))
    own = {"profile": lambda f: f.u.mean(axis=0), "field": lambda f: f.u}
    run = {"tau": 0.05, "t_end": 4, "samples": 4, "average": (2, 4), "probes": [(1, 1)]}
    return sv.simulate(problem, diagnostics=own, **run, **RK4)


@pytest.mark.slow
def test_turbulence_shows_one_sample_and_time_means_with_bands():
    result = turbulent()
    figure, labels = sv.plot(result), [ax.get_ylabel() for ax in sv.plot(result).axes]
    assert "vorticity, first sample" in labels and not any("mean of" in label for label in labels)
    for name, label in (("spectrum", "E(k)"), ("energy_flux", "energy flux")):
        ax, found = panel(figure, label), sv.mean(result[f"{name}_blocks"][..., 1:])
        assert ax.get_ylabel().endswith("t from 2 to 4")
        assert_close(ax.lines[0].get_ydata(), found.estimate.values)
        top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx((found.estimate + 2 * found.standard_error).max().item())
    low, high = panel(figure, "E(k)").get_ylim()
    assert high / low < 1e9
    assert_close(
        panel(figure, "profile").lines[0].get_ydata(),
        sv.mean(result.profile, (2, 4)).estimate.values,
    )
    for part in (result.isel(sample=1), result.isel(snapshot=0), result.sel(time=slice(0, 1))):
        assert sv.plot(part).axes


@pytest.mark.slow
def test_no_legend_covers_its_axes():
    (figure := sv.plot(turbulent())).draw_without_rendering()
    legends = {ax: ax.get_legend() for ax in figure.axes if ax.get_legend()}
    assert len(legends) >= 2
    for legend in legends.values():
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


def test_a_sweep_shows_its_parameters_and_an_ensemble_its_spread():
    axes = {ax.get_xlabel(): ax for ax in sv.plot(swept()).axes}
    points = axes["A"].collections[0].get_offsets().T
    assert "nu" in axes and points.tolist() == [[1, 2, 3, 4], swept().energy[:, -1].values.tolist()]
    result = sv.simulate(torus(noise=sv.SineNoise(2)), tau=0.1, t_end=0.2, samples=40, **RK4)
    (energy,) = (ax for ax in sv.plot(result).axes if ax.get_ylabel() == "energy")
    top = energy.collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(result.energy.quantile(0.95, "sample").max().item())


def test_a_legend_clears_the_factor_of_small_values():
    problem = sv.Problem(sv.Periodic(16), 0.1, initial=("1e-5 * sin(2*pi*y)", 0))
    figure = sv.plot(sv.simulate(problem, scheme="rk4", tau=0.01, t_end=0.1))
    figure.draw_without_rendering()
    (ax,) = (ax for ax in figure.axes if ax.get_legend())
    factor = ax.yaxis.get_offset_text()
    assert factor.get_text()
    assert not factor.get_window_extent().overlaps(ax.get_legend().get_window_extent())
