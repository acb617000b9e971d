"""Inputs are read as meant, or refused with the cause."""

import math
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from support import assert_close, start_of, torus, without_seconds

import savns_numba as sv

SHORT = {"tau": 1e-3, "t_end": 0.005}
PI = np.pi


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            lambda: torus(initial=sv.StreamFunction("sin(y) + sin(7*x + y)")),
            r"stream function's velocity: .* take 99",
        ),
        (lambda: torus(initial=("sin(17*y)", 0)), "the initial field: .* take 14"),
        (lambda: torus(initial=sv.Vorticity("sin(y) + sin(7*x)")), "initial vorticity: .* take 70"),
        (lambda: torus(initial=sv.Vorticity("1 + sin(y)")), "no mean vorticity"),
        (lambda: torus(initial=sv.RandomField("k^-2")), "the random field"),
        (lambda: torus(force=("sin(7*y)*t", 0)), "hold force: .* take 100"),
        (lambda: torus(force=lambda x, y, t: (math.sin(16 * y), 0)), "hold force"),
        (lambda: torus(force=("sin(x)", 0)), "the force is a gradient"),
        (lambda: torus(advecting=("sin(7*y)", 0)), "hold advecting"),
        (lambda: torus(noise=sv.ModalNoise([("sin(y)", 0), ("sin(9*y)", 0)])), "noise mode 1"),
        (lambda: torus(noise=sv.SineNoise(2), g="sin(9*x)"), "hold g"),
        (lambda: torus(noise=sv.SineNoise(9, 0)), "the sine noise"),
        (lambda: torus(initial_pressure="cos(7*x)"), "initial_pressure"),
        (lambda: torus(scalar=sv.Scalar(1, initial="x")), "the initial scalar"),
        (lambda: torus(scalar=sv.Scalar(1, source="sin(7*x)")), "hold source"),
        (lambda: sv.Problem(sv.Box(12, lid="sin(12*pi*x)"), 1), "hold lid"),
        (lambda: sv.preset("vortex", viscosity=0), "ill posed"),
        (
            lambda: torus(initial=lambda x, y: (np.random.default_rng().normal() * np.sin(y), 0)),
            "share one draw",
        ),
        (
            lambda: torus(force=lambda x, y, t: (np.random.random() * np.sin(y), 0.0)),
            "seed does not fix",
        ),
    ],
)
def test_what_is_not_solved_as_given_is_named(problem, message):
    with pytest.warns(sv.SimulationWarning) as caught:
        sv.simulate(problem(), **SHORT)
    assert any(re.search(message, str(warning.message)) for warning in caught), [
        str(w.message) for w in caught
    ]


def test_a_stream_function_keeps_its_mean_flow():
    domain = torus().domain
    x, y = np.meshgrid(domain.x, domain.y, indexing="ij")
    for psi in ("2*y - x + sin(x)", 2 * y - x + np.sin(x)):
        assert_close(start_of(torus(initial=sv.StreamFunction(psi))), [2 + 0 * x, 1 - np.cos(x)])


@pytest.mark.parametrize(
    "domain", [sv.Periodic(16, size=2), sv.Box(24), sv.Channel((16, 24), size=(2, 1))]
)
def test_a_vorticity_gives_its_flow(domain):
    psi = "sin(pi*x)^2 * sin(pi*y)^2"
    omega = "-2*pi^2 * (cos(2*pi*x)*sin(pi*y)^2 + sin(pi*x)^2*cos(2*pi*y))"
    assert_close(
        *(
            start_of(sv.Problem(domain, 1, initial=i))
            for i in (sv.Vorticity(omega), sv.StreamFunction(psi))
        ),
        1e-9,
    )


def eddies(x, y):
    return np.sin(PI * x / 2) ** 2 * np.sin(2 * PI * y), -np.sin(PI * x) * np.sin(PI * y) ** 2 / 2


@pytest.mark.filterwarnings("ignore:the initial field .* projected")
@pytest.mark.parametrize(
    "domain", [sv.Box((24, 20), size=(2, 1)), sv.Periodic((16, 12), size=(2, 1))]
)
def test_labels_and_coordinates_are_honoured_in_every_kind_of_file(domain, tmp_path):
    expected = start_of(sv.Problem(domain, 1, initial=eddies))
    x, y, centres = np.linspace(0, 2, 41), np.linspace(0, 1, 41), (np.arange(30) + 0.5) / 30
    u, v = eddies(*np.meshgrid(x, y, indexing="ij"))
    labelled = xr.Dataset({"U": (("y", "x"), u.T), "V": (("y", "x"), v.T)}, {"x": x, "y": y}).isel(
        y=slice(None, None, -1)
    )
    staggered = xr.Dataset(
        {
            "u": (("x_face", "yc"), eddies(x[:, None], centres)[0]),
            "v": (("xc", "y_face"), eddies(2 * centres[:, None], y)[1]),
        },
        {"x_face": x, "yc": centres, "xc": 2 * centres, "y_face": y},
    ).expand_dims(time=[3.0])
    labelled.astype(np.float32).to_netcdf(tmp_path / "classic.nc", engine="scipy")
    staggered.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    np.savez(tmp_path / "a.npz", x=x, y=y, u=u, v=v)
    np.savez(tmp_path / "turned.npz", x=x, y=y, u=u.T, v=v.T)
    scipy.io.savemat(tmp_path / "lines.mat", {"x": x, "y": y, "u": u.T, "v": v.T})
    scipy.io.savemat(
        tmp_path / "mesh.mat", dict(zip("XYuv", (*np.meshgrid(x, y), u.T, v.T), strict=True))
    )
    stacked = labelled.rename(U="u", V="v")[["v", "u"]].to_dataarray("component")
    for initial in (labelled, staggered, (labelled.U, labelled.V), stacked, *tmp_path.iterdir()):
        assert_close(start_of(sv.Problem(domain, 1, initial=initial)), expected, 2e-5)


def test_a_mat_file_of_version_7_3(tmp_path):
    import h5py

    domain, path = sv.Box((24, 20), size=(2, 1)), tmp_path / "a.mat"
    u, v = eddies(*np.meshgrid(domain.x, domain.y, indexing="ij"))
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({"x": domain.x[None], "y": domain.y[None], "u": u, "v": v})
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")
    assert_close(start_of(sv.Problem(domain, 1, initial=path)), [u, v], 1e-9)


def test_labels_that_cannot_be_honoured_are_refused():
    x = np.arange(16) * PI / 8
    u = xr.DataArray(np.sin(x) + 0 * x[:, None], dims=("x", "y"), coords={"x": x, "y": x})
    for field, message in [
        (u.where(u.x > 1), "48 of 256 values are missing"),
        (np.ma.masked_less(u.values, 0), "missing"),
        (u.where(u.x > 1, -999).assign_attrs(_FillValue=-999), "missing"),
        (u.rename(x="lat", y="lon"), "rename those of the plane"),
        (u.expand_dims(time=[1, 2]), "2 values of time; select one"),
        (u.isel(x=slice(8)), "covers x from 0 to 2.7"),
    ]:
        with pytest.raises(sv.InputError, match=message):
            torus(initial=(field, 0))


def test_selections_of_a_result_are_honoured():
    first = sv.simulate(
        torus(initial=("sin(y)", 0)),
        tau=0.01,
        t_end=1,
        snapshots=[0.25, 0.5, 1],
        keep_fields=True,
        scheme="rk4",
    )
    for selection, time in [
        (first, 1),
        (first.sel(snapshot=0.25), 0.25),
        (first.sel(time=0.5), 0.5),
        (first.sel(snapshot=slice(0, 0.5)), 0.5),
        (first.isel(y=slice(None, None, -1)).transpose("y", "x", ...), 1),
    ]:
        assert_close(start_of(torus(initial=selection))[0, 0], np.exp(-time / 2) * np.sin(first.y))
    with pytest.raises(sv.InputError, match=r"no field at t = 0\.3"):
        torus(initial=first.sel(time=0.3))
    turned = first.isel(y=slice(None, None, -1)).transpose("time", "y", ...)
    xr.testing.assert_allclose(*(sv.interpolate(r, 1, 2).u for r in (turned, first)), rtol=1e-13)
    for part in (turned, first.isel(sample=0), first.sel(snapshot=0.5)):
        assert sv.plot(part).axes


def test_labelled_increments_are_put_in_order():
    problem = sv.preset("vortex", modes=20)
    given = np.random.default_rng(0).normal(size=(5, 5, 4, 4)) / 50
    turned = xr.DataArray(given.swapaxes(0, 1), dims=("step", "sample", "j1", "j2"))
    xr.testing.assert_identical(
        *(sv.simulate(problem, samples=5, increments=i, **SHORT) for i in (given, turned))
    )


def test_a_function_written_for_numbers_serves_as_a_start():
    assert_close(
        *(
            start_of(torus(initial=i))
            for i in (lambda x, y: (math.sin(y) if x > -1 else 0, 0), ("sin(y)", 0))
        )
    )
    with pytest.raises(sv.InputError, match="fails with KeyError"):
        torus(initial=lambda x, y: {}["u"])


@pytest.mark.filterwarnings("ignore:the energy budget")
def test_times_that_differ_by_rounding_are_one(tmp_path):
    problem = torus(noise=sv.ModalNoise([("sin(y)", 0)], [0.01]), viscosity=0.01)
    result = sv.simulate(
        problem,
        tau=0.01,
        t_end=np.float32(0.3),
        snapshots=[0.3 - 0.1 - 0.2, 0.1 + 0.2 - 0.3, sum([0.01] * 29), 0.1 + 0.2],
    )
    assert result.snapshot.values.tolist() == [0, 0.29, 0.3]
    exact, below = (
        sv.simulate(problem, tau=tau, t_end=1).energy for tau in (0.25, np.nextafter(0.25, 0))
    )
    xr.testing.assert_identical(exact, below)
    sv.simulate(problem, tau=0.1, t_end=0.3, checkpoint=tmp_path / "c")
    assert (
        sv.simulate(problem, tau=0.1, t_end=0.1 * 3, checkpoint=tmp_path / "c", resume=True).sizes[
            "time"
        ]
        == 4
    )


def _framed(values):
    return pd.DataFrame(np.array(values)).convert_dtypes()


@pytest.mark.parametrize("kind", [_framed, pd.Index, xr.DataArray, lambda v: pd.Series(v, v)])
def test_lists_may_be_pandas_or_xarray_objects(kind):
    def run(kind):
        noise = sv.ModalNoise([("sin(y)", 0), (0, "sin(x)")], kind([0.1, 0.2]))
        domain = sv.Periodic(kind([16, 12]), size=kind([2 * PI, 4 * PI]))
        problem = sv.Problem(domain, 0.1, noise=noise, hyperviscosity=kind([1e-4, 2]))
        times = {"snapshots": kind([0.01, 0.02]), "average": kind([0.01, 0.03])}
        count = xr.DataArray(2) if kind is xr.DataArray else 2
        shared = {"t_end": 0.04, "samples": count, "scheme": "rk4", "threads": 1}
        return (
            sv.simulate(problem, tau=0.01, paths=kind([3, 5]), **times, **shared),
            sv.convergence(problem, taus=kind([0.02, 0.01]), reference_tau=0.005, **shared),
        )

    for found, expected in zip(run(kind), run(list), strict=True):
        xr.testing.assert_identical(without_seconds(found), without_seconds(expected))


def test_points_and_tables_are_read_by_their_labels():
    members = sv.Ensemble(torus(initial=("sin(y)", 0)), tau=0.01)
    table = pd.DataFrame({"y": [1.0, 2.0], "x": [3.0, 4.0]})
    for points in (table, table.to_xarray(), xr.DataArray(table).T, table.to_dict("list")):
        assert_close(members.probe(points)[0, 0], np.sin([1, 2]))
    assert members.probe(table.iloc[1])[0, 0].item() == pytest.approx(np.sin(2))
    line = torus().domain.x
    psi = pd.DataFrame(-np.outer(np.cos(line), line * 0 + 1), pd.Index(line, name="y"), line)
    start = sv.StreamFunction(psi.rename_axis(columns="x"))
    assert_close(start_of(torus(initial=start)), members.velocity)


def test_a_duration_is_not_read_as_its_nanoseconds():
    with pytest.raises(sv.InputError, match="must be a finite number"):
        sv.simulate(torus(), tau=1, t_end=2, snapshots=np.array([1], "timedelta64[ns]"))


@pytest.mark.parametrize("kind", [sv.Box, sv.Channel])
def test_a_point_on_a_wall_may_be_in_single_precision(kind):
    problem = sv.Problem(kind(16, size=0.3, origin=(0, -0.3)), 0.1, force=(1, 0))
    points = np.array([(0.3, -0.3)], np.float32)  # Both round to beyond the walls.
    result = sv.simulate(problem, probes=points, keep_fields=True, **SHORT)
    (members := sv.Ensemble(problem, tau=1e-3)).advance(0.005)
    on_the_wall = members.probe([(0.3, -0.3)])[0, 0, 0]
    found = result.u_probe[0, -1], sv.interpolate(result, *points.T).u, members.probe(points)[0, 0]
    assert [value.item() for value in found] == pytest.approx([on_the_wall] * 3, abs=1e-9)
    with pytest.raises(sv.InputError, match=r"y = -0\.3000001 is outside"):
        members.probe([(0.1, -0.3000001)])


def test_other_labelled_objects_work_or_are_refused():
    line = torus().domain.x
    bare = xr.Variable(("y", "x"), np.outer(np.sin(line), 0 * line + 1))
    assert_close(start_of(torus(initial=(bare, 0)))[0, 3], np.sin(line))
    with pytest.raises(sv.InputError, match="quantity: give a name"):
        sv.mlmc(torus(), pd.Series(["energy", "enstrophy"]), t_end=1)
