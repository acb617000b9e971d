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
def test_the_series_are_those_of_the_members_that_were_picked(how):
    pick, members = PICKS[how]
    axes = sv.plot(pick(swept())).axes
    (energy,) = (ax for ax in axes if ax.get_ylabel() == "energy")
    assert_close(energy.lines[0].get_ydata(), swept().energy[members].mean("sample").values)
    assert_close(axes[0].images[0].get_array(), sv.plot(swept()).axes[0].images[0].get_array())


@pytest.mark.parametrize("how", ["where", "swap_dims", "swap_dims and sel", "groupby"])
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
