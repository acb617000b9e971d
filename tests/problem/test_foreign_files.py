"""Another program's file is read as it was meant, or the doubt is named."""

import contextlib

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from support import assert_close, start_of, torus

import savns_numba as sv

LINE = torus().domain.x
X, Y = np.meshgrid(LINE, LINE, indexing="ij")
PSI = np.sin(X + 2 * Y) + np.cos(3 * X)
OMEGA = 5 * np.sin(X + 2 * Y) + 9 * np.cos(3 * X)
FLOW = U, V = 2 * np.cos(X + 2 * Y), 3 * np.sin(3 * X) - np.cos(X + 2 * Y)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(initial, **options):
    return start_of(torus(initial=initial), **options)


def saved(name="a.npz", **arrays):
    if name.endswith(".mat"):
        scipy.io.savemat(name, arrays)
    elif name.endswith(".npz"):
        np.savez(name, **arrays)
    else:
        with h5py.File(name, "w") as file:
            file.update(arrays)
    return name


def dataset(**arrays):
    fields = {name: (("x", "y")[: np.ndim(a)], a) for name, a in arrays.items()}
    return xr.Dataset(fields, {"x": LINE, "y": LINE})


def in_mat(**arrays):
    return saved("a.mat", X=X, Y=Y, **arrays)


@pytest.mark.parametrize("holder", [saved, in_mat, dataset])
def test_names_that_differ_in_case(holder):
    for arrays in (
        {"u": U, "v": V, "U": 1.0, "V": LINE},
        {"u": U, "v": V, "U": np.hypot(U, V)},
        {"U": U, "V": V, "u": np.hypot(U, V)},
        {"u": U, "v": V, "U": U, "V": V},
        {"omega": OMEGA, "Omega": 7e-5, "psi": 0.3},
    ):
        assert_close(start(holder(**arrays)), FLOW)
    with pytest.warns(sv.SimulationWarning, match="from u and v, and not from U and V"):
        assert_close(start(holder(u=U, v=V, U=2 * U, V=2 * V)), FLOW)
    with pytest.raises(sv.InputError, match="Psi, PSI; keep one"):
        start(holder(Psi=PSI, PSI=2 * PSI))


@pytest.mark.parametrize("holder", [saved, in_mat, dataset])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_vorticity_tells_the_sign_of_psi(holder, sign):
    assert_close(start(holder(psi=sign * PSI, omega=OMEGA)), FLOW)
    assert_close(start(holder(psi=sign * PSI, vort=OMEGA)), FLOW)
    assert_close(start(holder(psi=sign * PSI, vorticity=OMEGA + 100)), FLOW)  # Absolute.


def test_a_sample_at_rest_does_not_hide_the_sign_of_psi():
    assert_close(start(saved(psi=[0 * PSI, -PSI], omega=[0 * PSI, OMEGA]), first_sample=1), FLOW)


def test_the_sign_of_psi_between_walls_and_in_other_units():
    box = sv.Box(24, size=(4e6, 1e6))
    x, y = np.meshgrid(np.pi * box.x / 4e6, np.pi * box.y / 1e6, indexing="ij")
    psi = np.sin(x) ** 2 * np.sin(y) ** 2
    omega = -2e-11 * (np.cos(2 * x) * np.sin(y) ** 2 / 16 + np.sin(x) ** 2 * np.cos(2 * y))
    wanted = start_of(sv.Problem(box, 1, initial=sv.StreamFunction(psi)))
    assert_close(start_of(sv.Problem(box, 1, initial=saved(psi=-psi, omega=omega))), wanted)


def test_a_psi_of_doubtful_sign_is_named():
    with pytest.warns(sv.SimulationWarning, match="omega is not the vorticity of psi"):
        assert_close(start(saved(psi=PSI, omega=np.sin(Y))), FLOW)
    stated = dataset(psi=PSI)
    stated.psi.attrs["standard_name"] = "atmosphere_horizontal_streamfunction"
    gaps = dataset(psi=-PSI, omega=np.where(X > 0, OMEGA, np.nan))
    for doubtful in (stated, gaps, saved(psi=-PSI, zeta=OMEGA)):
        with pytest.warns(sv.SimulationWarning, match="geophysical"):
            start(doubtful)
    assert_close(start(saved(psi=PSI, zeta=OMEGA)), FLOW)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_square_arrays_are_turned_by_what_the_file_shows(name):
    for arrays in (
        {"omega": OMEGA.T, "x": LINE[None], "y": LINE[:, None]},
        {"omega": OMEGA.T, "X": X.T, "Y": Y.T, "x": LINE, "y": LINE},
        {"omega": OMEGA.T, "xx": X.T, "yy": Y.T, "X": 2.0, "nx": 16},
        {"u": U.T, "v": V.T, "xc": LINE, "yc": LINE},
        {"velocity": np.stack([U.T, V.T], axis=-1), "x": LINE, "y": LINE, "t": 0.5},
    ):
        assert_close(start(saved(name, **arrays)), FLOW)
    crossed = saved(name, omega=OMEGA.T if "mat" in name else OMEGA, x=LINE[:, None], y=LINE[None])
    doubt = pytest.warns(sv.SimulationWarning, match="rows are taken as y")
    with doubt if "mat" in name else contextlib.nullcontext():
        assert_close(start(crossed), FLOW)
    start(saved(name, omega=np.sin(X + Y), x=LINE, y=LINE))  # It is the same both ways.
    cells = {"u": np.sin(X) * np.cos(Y), "v": -np.cos(X) * np.sin(Y)}  # So is their divergence.
    for arrays in ({"omega": OMEGA}, cells):
        with pytest.warns(sv.SimulationWarning, match="does not show which axis is x"):
            start(saved(name, x=LINE, y=LINE, **arrays))


def test_points_under_other_names_are_used():
    centres = LINE + np.pi / 16
    omega = 5 * np.sin(centres[:, None] + 2 * LINE[::2]) + 9 * np.cos(3 * centres[:, None])
    assert_close(start(saved(omega=omega, x_c=centres, y_c=LINE[::2])), FLOW)
    loose = xr.Dataset({"omega": (("i", "j"), omega), "xc": ("i", centres), "yc": ("j", LINE[::2])})
    assert_close(start(loose), FLOW)
    with pytest.raises(sv.InputError, match="both xc and xf"):
        start(saved(omega=omega, xc=centres, xf=LINE, y=LINE[::2]))
    with pytest.warns(sv.SimulationWarning, match="lacks x or y"):
        start(saved(omega=OMEGA, x=LINE))


def test_the_points_of_staggered_components():
    half = LINE + np.pi / 16
    u = 2 * np.cos(LINE[:, None] + 2 * half)
    v = 3 * np.sin(3 * half[:, None]) - np.cos(half[:, None] + 2 * LINE)
    assert_close(start(saved(u=u, v=v, xu=LINE, yu=half, xv=half, yv=LINE)), FLOW)
    points = {"x_u": ("i", LINE), "y_u": ("j", half), "x_v": ("i", half), "y_v": ("j", LINE)}
    assert_close(start(xr.Dataset({"u": (("i", "j"), u), "v": (("i", "j"), v)}, points)), FLOW)


def test_the_edges_of_cells():
    even = np.linspace(0, 2 * np.pi, 129)
    for edges, suffix in ((even, "_edges"), (even + 0.2 * np.sin(even), "")):
        x, y = np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in (edges, edges[::2])], indexing="ij")
        omega = 5 * np.sin(x + 2 * y) + 9 * np.cos(3 * x)
        points = {f"x{suffix}": edges, f"y{suffix}": edges[::2]}
        assert_close(start(saved(omega=omega.T, **points)), FLOW, 1e-4)
    with pytest.warns(sv.SimulationWarning, match="lacks x or y"):  # These are no grid.
        assert_close(start(saved(u=U, v=V, xp=[1, 2, 3], yp=[1, 2, 3])), FLOW)


def test_a_curved_grid_is_refused_in_any_units():
    with pytest.raises(sv.InputError, match="not a rectangular grid"):
        start(saved(omega=OMEGA, X=5e6 + X + Y / 9, Y=Y))


def test_shapes_with_two_readings():
    assert_close(start(saved(omega=[OMEGA, 2 * OMEGA]), first_sample=1), 2 * np.array(FLOW))
    assert_close(start(saved(state=FLOW, viscosity=0.1)), FLOW)
    with pytest.warns(sv.SimulationWarning, match="has 3 values of t"):
        assert_close(start(saved(u=[U] * 3, v=[V] * 3, t=[0, 1, 2])), FLOW)
    for holder in (saved, in_mat):
        with pytest.warns(sv.SimulationWarning, match="first or last"):
            assert_close(start(holder(omega=[OMEGA] * 16)), FLOW)
    for arrays in ({"u": [U, U], "t": [0, 1]}, {"vort": [OMEGA, OMEGA]}):
        with pytest.raises(sv.InputError, match="name the arrays u and v"):
            start(saved(**arrays))
    with pytest.raises(sv.InputError, match="put any samples first"):
        start(in_mat(omega=np.stack([OMEGA] * 3, axis=-1)))
    edges = np.linspace(0, 2 * np.pi, 17)  # Of cells, or with the far edge repeated.
    with pytest.raises(sv.InputError, match=r"x has 17.*a point for each value"):
        start(saved(omega=OMEGA, x=edges, y=edges))


def test_two_samples_of_two_components_are_read_either_way_round():
    flows = np.array([FLOW, [np.sin(Y), np.cos(2 * X)]])
    for stack in (flows, flows.swapaxes(0, 1)):
        np.save("a.npy", stack)
        for initial in (stack, list(stack), "a.npy", saved(velocity=stack, X=X, Y=Y)):
            assert_close(start(initial, first_sample=1), flows[1])
    named = np.array([0 * X, np.sin(X)]), np.zeros((2, 16, 16))  # Turned, it has no divergence.
    for initial in (named, saved(u=named[0], v=named[1])):
        with pytest.warns(sv.SimulationWarning, match="not divergence-free"):
            assert not start(initial).any()


def test_a_file_is_known_by_its_content(tmp_path):
    for name in ("a.npz", "a.mat", "a.h5"):
        for wrong in ("b.nc", "b.mat", "b.npy", "b"):
            (tmp_path / saved(name, u=U, v=V, x=LINE, y=LINE)).replace(wrong)
            assert_close(start(wrong), FLOW)
    scipy.io.savemat("old.mat", {"u": U, "v": V, "X": X, "Y": Y}, format="4")
    assert_close(start("old.mat"), FLOW)
    assert_close(start(saved(u=U, v=V, settings={"Re": 10}, note="calm")), FLOW)
    assert_close(start(in_mat(u=U, v=V, settings={"Re": 10}, note="calm")), FLOW)


def test_a_zarr_store_of_another_program():
    pytest.importorskip("zarr")
    dataset(u=U, v=V).to_zarr("a.zarr", consolidated=False)
    assert_close(start("a.zarr"), FLOW)
    with pytest.raises(sv.InputError, match="not a savns-numba result"):
        sv.load("a.zarr")


def test_only_a_damaged_file_is_called_so(tmp_path):
    (tmp_path / "text.mat").write_text("# Created by Octave\n")
    (tmp_path / "wide.nc").write_bytes(b"CDF\x05" + bytes(60))
    saved("groups.nc", **{"tasks/u": U})
    with h5py.File("packed.nc", "w") as file:
        u = file.create_dataset("u", U.shape, "f8", compression=40000, allow_unknown_filter=True)
        u.id.write_direct_chunk((0, 0), b"abc")
    for name, message in [
        ("text.mat", "save it with -v7"),
        ("wide.nc", "CDF-5"),
        ("groups.nc", "in groups, such as tasks"),
        ("packed.nc", "filter 40000"),
    ]:
        with pytest.raises(sv.InputError, match=message):
            start(name)
    with pytest.raises(sv.InputError, match="not a savns-numba result"):
        sv.load(saved("plain.nc", u=U, v=V))
    for name in ("a.npz", "a.mat", "a.h5"):
        path = tmp_path / saved(name, u=U, v=V)
        path.write_bytes(path.read_bytes()[:1000])
        with pytest.raises(sv.InputError, match="truncated or damaged"):
            start(name)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_trajectory_of_a_newer_format_is_refused_for_that(name):
    zarr = pytest.importorskip("zarr")
    sv.simulate(torus(), tau=0.1, t_end=0.1, trajectory=sv.Trajectory(name, every=0.1))
    if name == "a.zarr":
        zarr.open_group(name, mode="a").attrs["format_version"] = 99
        zarr.consolidate_metadata(name)
    else:
        with h5py.File(name, "a") as file:
            file.attrs["format_version"] = 99
    for read in (sv.load, sv.load_problem, sv.plot, start):
        with pytest.raises(sv.InputError, match=f"{name} has format version 99"):
            read(name)


def test_a_dataset_of_a_newer_format_is_refused_for_that():
    result = sv.simulate(torus(), tau=0.1, t_end=0.1).assign_attrs(format_version=99)
    for read in (sv.load_problem, start, lambda dataset: sv.interpolate(dataset, 0, 0)):
        with pytest.raises(sv.InputError, match="has format version 99"):
            read(result)
