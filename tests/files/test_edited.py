"""Results that the user has edited are saved, or refused in one line."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import torus

import savns_numba as sv


@pytest.fixture(scope="module")
def result():
    problem = torus(force=("A * sin(y)", "B"), parameters={"A": [1, 1, 2, 2], "B": [3, 4, 3, 4]})
    with xr.set_options(keep_attrs=True):
        yield sv.simulate(problem, scheme="rk4", tau=0.01, t_end=0.02)


def saved(dataset, folder):
    before = dataset.copy(deep=True)
    sv.save(dataset, folder / "a.nc")
    xr.testing.assert_identical(dataset, before)
    return sv.load(folder / "a.nc")


@pytest.mark.parametrize(
    ("value", "stored"),
    [
        (True, 1),
        (np.False_, 0),
        ([True, False], [1, 0]),
        ((1, 2.5), [1, 2.5]),
        (range(2), [0, 1]),
        (["a", "bc"], ["a", "bc"]),
        (np.array(["a", "bc"]), ["a", "bc"]),
        (np.str_("ω"), "ω"),
        (None, "null"),
        ([], "[]"),
        ({"a": np.int64(2), "b": Path("c")}, '{"a": 2, "b": "c"}'),
        ([1, "a"], '[1, "a"]'),
        ([[1], [2, 3]], "[[1], [2, 3]]"),
        (np.eye(2, dtype=int), "[[1, 0], [0, 1]]"),
        (Path("here"), "here"),
        (datetime.date(2020, 1, 2), "2020-01-02"),
        (2**70, str(2**70)),
        (1j, "1j"),
    ],
    ids=repr,
)
@pytest.mark.breadth(7)
def test_any_attribute_is_kept(value, stored, result, tmp_path):
    edited = result.assign_attrs(note=value).assign(energy=result.energy.assign_attrs(note=value))
    back = saved(edited, tmp_path)
    for found in (back.attrs["note"], back.energy.attrs["note"]):
        assert np.array_equal(found, stored)


@pytest.mark.parametrize(
    "edit",
    [
        lambda r: r.where(r.A > 1),
        lambda r: r.where(r.A > 5, drop=True),
        lambda r: r.isel(sample=0),
        lambda r: r.swap_dims(sample="B"),
        lambda r: r.set_index(sample=["A", "B"]).unstack(),
        lambda r: r.groupby("A").mean(),
        lambda r: r[["energy"]].quantile([0.1, 0.9], "sample"),
        lambda r: xr.concat([r, r], pd.Index(["a", "b"], name="case"), data_vars="all"),
        lambda r: r.assign(large=r.energy > 1e-3),
        lambda r: r.assign(half=r.energy.astype("float16")),
        lambda r: r.assign(boxed=r.energy.astype(object)),
        lambda r: r.assign_coords(time=r.time.copy(data=pd.date_range("2020", periods=3))),
        lambda r: r.assign(lag=r.time.copy(data=pd.to_timedelta([0, 1, 2], "s"))),
    ],
)
@pytest.mark.breadth(4)
def test_usual_edits_come_back(edit, result, tmp_path):
    back = xr.decode_cf(saved(edited := edit(result), tmp_path), decode_timedelta=True)
    xr.testing.assert_equal(back, edited)


@pytest.mark.parametrize("index", [{"sample": ["A", "B"]}, {"point": ["x", "y"]}])
def test_an_index_of_several_levels_can_be_made_again(index, result, tmp_path):
    edited = result.set_index(index) if "sample" in index else result.stack(index)
    xr.testing.assert_equal(saved(edited, tmp_path).set_index(index), edited)


def test_other_objects_become_text_or_numbers(result, tmp_path):
    edited = result.groupby_bins("A", [0, 1, 2]).mean()
    edited["kind"] = "A_bins", pd.Categorical(["slow", "fast"])
    edited["remark"] = "A_bins", np.array(["odd", None])
    edited["count"] = "A_bins", np.array([2, None])
    edited["whole"] = "A_bins", pd.array([2, None], "Int64")
    edited["chosen"] = result.set_index(sample=["A", "B"]).energy.isel(sample=0, time=0)
    back = saved(edited, tmp_path)
    assert back.A_bins.values.tolist() == ["(0, 1]", "(1, 2]"]
    assert back["kind"].values.tolist() == ["slow", "fast"]
    assert back.remark.values.tolist() == ["odd", ""]
    np.testing.assert_array_equal([back["count"], back.whole], [[2, np.nan]] * 2)
    assert back["sample"].item() == "[1.0, 3.0]"


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("a.nc", lambda r: r.rename(energy="a/b"), "NetCDF cannot hold.*a/b"),
        ("a.nc", lambda r: r.rename({"energy": 1}), "NetCDF cannot hold"),
        ("a.nc", lambda r: r.assign_attrs(CLASS="mine"), "NetCDF cannot hold.*CLASS"),
        ("a.nc", lambda r: r.drop_attrs(), "not a savns-numba result"),
        ("a.csv", lambda r: r.drop_vars("failed_at"), "has no table"),
        ("a.tex", lambda r: r.groupby("A").mean(), "has no table"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_the_old_file(name, edit, message, result, tmp_path):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(sv.InputError, match=message) as refusal:
        sv.save(edit(result), path, force=True)
    assert "\n" not in str(refusal.value)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
