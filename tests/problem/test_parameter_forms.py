"""The forms in which parameters are named, given, asked for and changed."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import QUIET, assert_close, torus

import savns_numba as sv

RK4 = {"tau": 0.05, "scheme": "rk4", "threads": 1}
SHEAR = ("sin(y)", 0)
MICRO, MU = "\u00b5", "\u03bc"


def sweep(values=(0.1, 0.4, 0.4), name="nu"):
    return torus(viscosity=name, initial=SHEAR, parameters={name: values})


@pytest.mark.parametrize(
    ("name", "typed"),
    [(MICRO, MICRO), (MICRO, MU), (MU, MICRO), ("\u03f5", "\u03f5"), ("\u03d5_1", "\u03c6_1")],
)
def test_the_two_forms_of_a_greek_letter_are_one_name(name, typed):
    def run(name, typed):
        terms = {"initial": (f"{typed} * sin(y)", 0), "force": (f"{typed} * cos(y + t)", 0)}
        problem = torus(drag=f"2{typed}", parameters={name: [0.5, 2]}, **terms)
        return sv.simulate(problem, t_end=0.1, diagnostics={"own": f"{typed} * u^2"}, **RK4)

    greek, latin = run(name, typed), run("a", "a")
    assert greek[name].values.tolist() == [0.5, 2]
    np.testing.assert_array_equal([greek.energy, greek.own], [latin.energy, latin.own])


def test_a_function_and_a_keyword_find_a_letter_that_python_rewrites():
    force = lambda x, y, t, μ=0: (μ * np.sin(y), 0)  # noqa: E731
    members = sv.Ensemble(torus(force=force, parameters={MICRO: 1}), **RK4)
    members.parameters = {MU: 3}
    members.advance(0.5)
    assert members.velocity.max() == pytest.approx(6 * (1 - np.exp(-0.25)))
    with pytest.raises(sv.InputError, match="two forms of one name"):
        torus(drag=MU, parameters={MU: 1, MICRO: 2})


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("nu", lambda fields, nu=0.1: nu * (fields.vorticity**2).mean()),
        ("nu", lambda nu, fields: nu * (fields.vorticity**2).mean()),
        ("nu", lambda *fields, nu: nu * (fields[0].vorticity ** 2).mean()),
        (MICRO, lambda fields, μ=0.1: μ * (fields.vorticity**2).mean()),
    ],
)
def test_a_diagnostic_gets_each_members_value(name, loss):
    result = sv.simulate(sweep(name=name), t_end=0.1, diagnostics={"loss": loss}, **RK4)
    assert result.loss.values[:, 0] == pytest.approx([0.05, 0.2, 0.2])
    members = sv.Ensemble(sweep(name=name), diagnostics={"loss": loss}, **RK4)
    members.parameters = {name: [1, 2, 4]}
    assert members.fields().loss.values == pytest.approx([0.5, 1, 2])


def test_a_diagnostic_keeps_its_fields_and_cannot_change_a_parameter():
    def doubled(f, push):
        push *= 2
        return push.max() * f.u.max()

    parameters = {"f": 0.5, "push": np.ones((16, 16))}
    problem = torus(viscosity="f", initial=SHEAR, force=(0, "push"), parameters=parameters)
    members = sv.Ensemble(problem, diagnostics={"a": doubled, "b": doubled}, **RK4)
    assert [members.fields()[name].item() for name in "ab"] == pytest.approx([2, 2])


@pytest.mark.filterwarnings(QUIET)
def test_the_quantity_of_mlmc_gets_each_members_value(tmp_path):
    def decay(fields, nu=1.0):
        return np.log(fields.u.max()) / nu

    options = {"t_end": 0.4, "finest_tau": 0.05, "scheme": "rk4", "threads": 1}
    options |= {"checkpoint": tmp_path / "c", "max_seconds": 5}
    assert sv.mlmc(sweep("uniform(1, 3)"), decay, **options).estimate.item() == pytest.approx(-0.4)


def test_a_function_that_would_keep_its_default_is_refused():
    def field(x, y, nu=0.1):
        return nu * np.sin(y)

    with pytest.raises(sv.InputError, match="push: a function here cannot ask for nu"):
        torus(viscosity="nu", force=("push", 0), parameters={"nu": [1, 2], "push": field})
    members = sv.Ensemble(sweep(), **RK4)
    for name, value in {"vorticity": field, "velocity": (field, 0)}.items():
        with pytest.raises(sv.InputError, match="cannot ask for nu"):
            setattr(members, name, value)


@pytest.mark.parametrize(
    "text", ["gauss(3, 0.2)", "U(1, 2)", "2 * uniform(1, 2)", "uniform[1, 2]", "rng.normal()"]
)
def test_an_unknown_distribution_is_told_the_known_ones(text):
    with pytest.raises(sv.InputError, match=r"uniform\(low, high\), loguniform.* or normal"):
        sweep(text)
    with pytest.raises(sv.InputError, match="unknown function 'sinn'; did you mean 'sin'"):
        torus(force=("f", 0), parameters={"f": "sinn(x)"})


TABLE = pd.DataFrame({"nu": [0.1, 0.2], "A": [1, 3]}, index=[7, 4])


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.convert_dtypes(),
        TABLE.astype(str),
        TABLE.rename_axis("sample").set_axis(pd.Index([0, 1], name="sample"))[::-1],
        TABLE.to_xarray(),
        xr.DataArray(TABLE),
        xr.Dataset(coords={name: ("sample", TABLE[name].values) for name in TABLE}),
        dict(TABLE.items()),
        pd.Series(TABLE.to_dict("list")),
    ],
)
def test_a_table_has_a_column_for_each_parameter(table):
    problem = torus(viscosity="nu", drag="A", parameters=table)
    assert problem.parameters == {"nu": (0.1, 0.2), "A": (1, 3)}
    members = sv.Ensemble(dataclasses.replace(problem, parameters={"nu": [1, 1], "A": 0}), **RK4)
    members.parameters = table
    assert members.parameters["A"].tolist() == [1, 3]


def test_a_row_is_one_member_and_a_column_one_parameter():
    assert torus(viscosity="nu", drag="A", parameters=TABLE.iloc[1]).parameters["A"] == 3
    for column in (TABLE.nu, TABLE.to_xarray().nu):
        assert torus(viscosity="nu", parameters=column).parameters == {"nu": (0.1, 0.2)}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TABLE[["nu", "nu"]], "twice"),
        (TABLE[["nu"]].where(TABLE.A > 1), "member 0 is not finite"),
        (pd.Series([0.1, 0.2]), "a column for each"),
        (np.ones((2, 2)), "a column for each"),
        (xr.Dataset({"nu": ("i", [1, 2]), "A": ("j", [1, 2])}), "along i and j"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(table, cause):
    with pytest.raises(sv.InputError, match=cause):
        torus(viscosity="nu", parameters=table)


def test_interpolate_keeps_the_parameters_that_are_fields():
    parameters = {"fx": lambda x, y, rng: rng.normal() * np.sin(y), "fy": "cos(x)", "nu": [1, 2]}
    problem = torus(viscosity="nu", force=("fx", "fy"), parameters=parameters)
    result = sv.simulate(problem, t_end=0.1, **RK4)
    there = sv.interpolate(result, [0.3, 1], [0.2, 2], grid=False)
    assert set(parameters) <= set(there.coords)
    assert_close(there.fx, np.outer(result.fx[:, 0, 4], np.sin([0.2, 2])))
    assert_close(there.fy, np.cos([0.3, 1]))


def test_one_parameter_of_an_ensemble_can_be_set():
    members = sv.Ensemble(sweep(), **RK4)
    members.parameters["nu"] = [1, 2, 3]
    members.advance(0.1)
    assert members.velocity.max(axis=(1, 2, 3)) == pytest.approx(np.exp([-0.1, -0.2, -0.3]))
    members.parameters.update(nu=0.5)
    for copied in (copy.copy(members.parameters), pickle.loads(pickle.dumps(members.parameters))):
        copied["nu"] = 7
    with pytest.raises(sv.InputError, match="unknown name 'nuu'"):
        members.parameters["nuu"] = 7
    assert members.parameters["nu"].tolist() == [0.5] * 3


def test_the_parameters_of_an_ensemble_can_be_edited_and_assigned_back():
    members = sv.Ensemble(
        torus(viscosity="nu", drag="mu", parameters={"nu": [1, 2], "mu": 1}), **RK4
    )
    edited = members.parameters
    edited["nu"][0] = 7
    edited["mu"] *= 3
    members.parameters = edited
    assert {name: row.tolist() for name, row in members.parameters.items()} == {
        "nu": [7, 2],
        "mu": [3, 3],
    }
