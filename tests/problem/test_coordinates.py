"""A labelled field lies where its coordinates say, however another program wrote them."""

import numpy as np
import pytest
import xarray as xr
from support import assert_close

import savns_numba as sv
from savns_numba.inputs.fields import checked_scalar, checked_vector, scalar_values

PI = np.pi
BOX, TORUS = sv.Box(24), sv.Periodic(24)
LINE = np.linspace(0, 1, 24)


def wave(x, y):
    return np.sin(2 * PI * x)[:, None] + 2 * np.cos(2 * PI * y + 1)


def read(field, domain=BOX):
    return scalar_values(checked_scalar(field), domain)


def labelled(values, x, y):
    return xr.DataArray(values, {"x": x, "y": y}, ("x", "y"))


MESH = dict(zip("xy", np.meshgrid(LINE, LINE), strict=True))
COUNT = np.arange(24)


@pytest.mark.parametrize(
    ("dims", "coordinates"),
    [
        (("ny", "nx"), {name: (("ny", "nx"), mesh) for name, mesh in MESH.items()}),
        (("j", "i"), {f"{name}_rho": (("j", "i"), mesh) for name, mesh in MESH.items()}),
        (("ny", "nx"), {"xc": ("nx", LINE), "yc": ("ny", LINE)}),
        (("y", "x"), {"x": COUNT, "y": COUNT, "xc": ("x", LINE), "yc": ("y", LINE)}),
        (("j", "i"), {"east": ("i", LINE, {"axis": "X"}), "north": ("j", LINE, {"axis": "Y"})}),
        (("dim_0", "dim_1"), {"X": ("dim_1", LINE), "Y": ("dim_0", LINE)}),
    ],
)
def test_auxiliary_coordinates(dims, coordinates):
    field = xr.DataArray(wave(LINE, LINE).T, coordinates, dims)
    assert_close(read(field), wave(BOX.x, BOX.y), 1e-5)


def test_coordinates_that_are_unclear_are_not_passed_over():
    field = xr.DataArray(wave(LINE, LINE).T, dims=("ny", "nx"))
    skewed = field.assign_coords(x=(field.dims, MESH["x"] + MESH["y"] / 9), y=("ny", LINE))
    with pytest.raises(sv.InputError, match="x is not that of a rectangular grid"):
        read(skewed)
    twice = field.assign_coords(xc=("nx", LINE), xg=("nx", LINE - 0.02), yc=("ny", LINE))
    with pytest.raises(sv.InputError, match="both xc and xg"):
        read(twice)
    assert_close(read(twice.assign_attrs(coordinates="xc yc")), wave(BOX.x, BOX.y), 1e-5)
    with pytest.warns(sv.SimulationWarning, match="whatever its lon and lat"):
        read(field.assign_coords(lon=("nx", LINE), lat=("ny", LINE)))


@pytest.mark.parametrize("style", [".3f", ".4g", ".5e"])
@pytest.mark.parametrize(
    ("domain", "points", "tolerance"),
    [
        (TORUS, TORUS.x, 1e-12),
        (TORUS, (np.arange(28) + 0.5) / 28, 1e-5),
        (TORUS, np.arange(28) / 28 - 0.5, 3e-4),
        (BOX, BOX.x, 1e-12),
        (BOX, sv.Box(30).x, 1e-12),
        (BOX, np.linspace(0, 1, 48), 1e-5),
    ],
)
def test_rounded_coordinates(domain, points, tolerance, style):
    written = [float(format(point, style)) for point in points]
    field = labelled(wave(points, points), written, written)
    assert_close(read(field, domain), wave(domain.x, domain.y), tolerance)


def test_rounded_coordinates_whose_steps_came_out_equal():
    domain, unit = sv.Periodic(16, size=2 * PI), np.arange(16) / 16
    written = domain.x.round(4)  # The multiples of 0.3927.
    assert_close(read(labelled(wave(unit, unit), written, written), domain), wave(unit, unit))
    with pytest.raises(sv.InputError, match="match its size and origin"):
        read(labelled(wave(unit, unit), 4 * unit, 4 * unit), sv.Periodic(16, size=4.01))


@pytest.mark.parametrize("kind", [sv.Box, sv.Periodic])
@pytest.mark.parametrize(("size", "dtype"), [(0.7, "f8"), (24, "f8"), (240, "f8"), (100, "f4")])
def test_coordinates_far_from_the_origin(kind, size, dtype):
    domain, unit = kind(24, size=size, origin=(5e6, -4e5 - 0.1)), kind(24)
    for at in (unit.x, (COUNT + 0.5) / 24, *[(COUNT + 0.2) / 24] * (dtype == "f8")):
        field = labelled(wave(at, at), *((low + size * at).astype(dtype) for low in domain.origin))
        assert_close(read(field, domain), wave(unit.x, unit.y), 2e-3)


def test_coordinates_that_rounding_has_spoilt_are_named():
    at = LINE + 0.05 * np.sin(2 * PI * LINE)
    field = labelled(wave(at, LINE), np.float32(5e6 + 40 * at), LINE)
    with pytest.warns(sv.SimulationWarning, match="along x are so far from 0"):
        read(field, sv.Box(24, size=(40, 1), origin=(5e6, 0)))


def test_a_result_far_from_the_origin_reaches_its_own_walls():
    box = sv.Box(12, size=(0.3, 0.7), origin=(5e6, 4e5))
    result = sv.simulate(sv.Problem(box, 1), tau=0.1, t_end=0.1)
    finer = sv.Box(16, size=box.size, origin=box.origin)
    sv.Problem(finer, 1, initial=result)
    assert sv.interpolate(result, finer.x, finer.y).sizes["x"] == 16
    with pytest.raises(sv.InputError, match="outside the box"):
        sv.interpolate(result, 5e6 + 0.301, 4e5)


GROWING = (1.04 ** np.arange(65) - 1) / (1.04**64 - 1)
FACES = [
    np.linspace(0, 1, 65),
    GROWING,
    1 - GROWING[::-1],
    (1 - np.cos(PI * np.arange(65) / 64)) / 2,
]


@pytest.mark.parametrize("domain", [BOX, TORUS])
@pytest.mark.parametrize("faces", FACES)
def test_the_grids_of_finite_volumes(domain, faces):
    for at in ((faces[1:] + faces[:-1]) / 2, faces[:-1], faces[1:]):
        assert_close(read(labelled(wave(at, at), at, at), domain), wave(domain.x, domain.y), 1e-3)
    with pytest.raises(sv.InputError, match="match its size and origin"):
        read(labelled(wave(faces[4:], faces), faces[4:], faces), domain)


def test_packed_values_are_unpacked():
    packed = labelled(np.int16(1000 * wave(LINE, LINE)), LINE, LINE)
    packed.attrs = {"scale_factor": 1e-3, "add_offset": 5, "_FillValue": -32767}
    assert_close(read(packed), 5 + wave(BOX.x, BOX.y), 1e-3)
    with pytest.raises(sv.InputError, match="missing"):
        read(packed.assign_attrs(missing_value=packed.values[0, 0]))


def test_components_go_by_their_labels():
    pair = xr.DataArray([[[1.0]], [[2.0]]], dims=("c", "x", "y"))
    for labels in (["v", "u"], ["uy", "ux"], ["V_mean", "U_mean"], ["velocity_y", "velocity_x"]):
        assert checked_vector(pair.assign_coords(c=labels))[0] == 2
        assert checked_vector(pair.assign_coords(c=labels[::-1]))[0] == 1
    for name in ("t", "Time", "layer"):
        with pytest.raises(sv.InputError, match="holds two components"):
            checked_vector(pair.rename(c=name))
