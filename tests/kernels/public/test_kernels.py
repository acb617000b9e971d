"""Each public kernel against its twin, and what it does with wrong arguments."""

import functools
import pickle

import numba
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError
from support import assert_close, boxes, periodics, plain_channels, python

import savns_numba as sv
from savns_numba import kernels


def fields(domain, components=2, seed=0):
    return np.random.default_rng(seed).normal(size=(3, components, *domain.modes))


def on_each_domain(*quick):
    """A kernel compiles for seconds on each kind of domain, so only the named ones are quick."""
    kinds = {"box": boxes, "periodic": periodics, "channel": plain_channels}
    cases = [
        pytest.param(domains, id=name, marks=[pytest.mark.slow] * (name not in quick))
        for name, domains in kinds.items()
    ]
    return pytest.mark.parametrize("domains", cases)


@on_each_domain("box", "periodic")
@given(st.data(), st.integers(1, 3))
def test_convection(domains, data, components):
    check_convection(data.draw(domains), components)


@pytest.mark.parametrize(
    ("domain", "components"),
    [
        (sv.Box((8, 131)), 2),
        (sv.Periodic((120, 256)), 2),
        (sv.Periodic((384, 200), dealias="none"), 1),
    ],
)
def test_convection_on_long_axes(domain, components):
    check_convection(domain, components)


def check_convection(domain, components):
    a, w = fields(domain), fields(domain, components, 1)
    found = kernels.convection(kernels.make_grid(domain), a, w)
    assert_close(found, twins.twin_of(domain).convection(a, w))


@given(boxes)
def test_convection_in_a_box_does_no_work(domain):
    grid, u = kernels.make_grid(domain), fields(domain)
    c = kernels.convection(grid, u, u)
    norms = np.sqrt(kernels.inner_product(grid, c, c) * kernels.inner_product(grid, u, u))
    assert np.abs(kernels.inner_product(grid, c, u) / norms).max() < 1e-14


@on_each_domain("box", "channel")
@given(st.data(), st.floats(0, 10), st.integers(1, 3))
def test_helmholtz(domains, data, alpha, components):
    domain = data.draw(domains)
    f = fields(domain, components)
    found = kernels.solve_helmholtz(kernels.make_grid(domain), f, alpha)
    assert_close(found, twins.twin_of(domain).helmholtz(f, alpha), 1e-10)


@on_each_domain("box")
@given(st.data())
def test_poisson_projection_and_inner_product(domains, data):
    domain = data.draw(domains)
    grid = kernels.make_grid(domain)
    twin = twins.twin_of(domain)
    u = fields(domain)
    w = fields(domain, 2, 1)
    assert_close(kernels.solve_poisson(grid, u), twin.poisson(u), 1e-9)
    assert_close(kernels.project(grid, u), twin.project(u), 1e-9)
    assert_close(kernels.inner_product(grid, u, w), twin.inner(twin.cut(u), w))


@pytest.mark.parametrize(
    "domain", [sv.Box((512, 511)), sv.Periodic((2048, 9)), sv.Periodic((8, 2047))]
)
@pytest.mark.slow
def test_the_largest_sizes_solve_a_known_problem(domain):
    x, y = np.meshgrid(2 * np.pi * domain.x, 2 * np.pi * domain.y, indexing="ij")
    grid, w = kernels.make_grid(domain), (np.sin(x) * np.sin(y))[None, None]
    assert_close(kernels.solve_helmholtz(grid, (1 + 8 * np.pi**2) * w, 1.0), w, 1e-10)
    phi = (np.cos(x) * np.cos(y))[None, None]
    assert_close(kernels.solve_poisson(grid, 8 * np.pi**2 * phi), phi, 1e-10)


@on_each_domain("channel", "periodic")
@given(st.data(), st.integers(1, 3))
def test_the_differential_operators(domains, data, components):
    domain = data.draw(domains)
    grid, twin = kernels.make_grid(domain), twins.twin_of(domain)
    u, f = fields(domain), fields(domain, components, 1)
    pairs = np.stack([twin.dx(f), twin.dy(f)], axis=2).reshape(3, -1, *domain.modes)
    assert_close(kernels.gradient(grid, f), pairs, 1e-9)
    assert_close(kernels.divergence(grid, u), twin.dx(u[:, :1]) + twin.dy(u[:, 1:]), 1e-9)
    assert_close(kernels.curl(grid, u), twin.curl(u), 1e-9)
    assert_close(kernels.laplacian(grid, f), twin.dx(twin.dx(f)) + twin.dy(twin.dy(f)), 1e-9)


IN_METRES = [
    sv.Box((26, 23), size=(3e-3, 2e-3), origin=(5e-3, 0)),
    sv.Channel((12, 23), size=(3e4, 2e4)),
    sv.Periodic((12, 15), size=(3, 2), dealias="3/2"),
]


@pytest.mark.slow
@pytest.mark.parametrize("domain", IN_METRES)
def test_spectral_derivatives_of_a_wave_are_exact_and_fill_any_out(domain):
    grid, (a, b) = kernels.make_grid(domain), 2 * np.pi / np.array(domain.size)
    x, y = np.meshgrid(a * grid.x, b * grid.y, indexing="ij")
    psi = (np.sin(x) * np.cos(y))[None, None]
    exact = np.array([[a * np.cos(x) * np.cos(y), -b * np.sin(x) * np.sin(y)]])
    spectral, scratch = kernels.to_spectral(grid, psi), kernels.make_scratch(grid)
    slopes = kernels.gradient(grid, spectral, scratch=scratch)
    assert_close(kernels.gradient(grid, spectral, np.empty(exact.shape)), exact, 1e-9)
    assert np.abs(kernels.curl(grid, slopes)).max() < 1e-9 * a * np.abs(slopes).max()
    assert_close(kernels.divergence(grid, slopes), -(a * a + b * b) * spectral, 1e-8)
    in_place = kernels.laplacian(grid, copy := spectral.copy(), copy, scratch)
    assert_close(kernels.to_values(grid, in_place), -(a * a + b * b) * psi, 1e-8)


@on_each_domain("box")
@given(st.data())
def test_the_potential_is_what_the_projection_takes(domains, data):
    domain = data.draw(domains)
    grid, twin, u = kernels.make_grid(domain), twins.twin_of(domain), fields(domain)
    phi = np.full((3, 1, *domain.modes), np.nan)
    solenoidal = kernels.project(grid, u, potential=phi)
    assert_close(phi, twin.potential(u), 1e-9)
    assert_close(solenoidal + twin.gradient(phi), twin.cut(u), 1e-9)
    assert (
        np.abs((grid.weights * phi).sum(axis=(2, 3))).max()
        < 1e-12 * np.abs(phi).max() * grid.weights.sum()
    )


@given(st.integers(1, 3), st.integers(0, 5))
def test_combine(samples, rows):
    a, b, c = np.random.default_rng(0).normal(size=(3, samples, 2, rows, 3))
    expected = 2 * a + -0.3 * b + 0.7 * c
    assert kernels.combine((2, -0.3, 0.7), (a, b, c), b) is b
    np.testing.assert_array_equal(b, expected)
    with pytest.raises(ValueError, match="one shape"):
        kernels.combine((1, 1, 1), (a, b, c[:, :1].copy()), b)
    with pytest.raises(ValueError, match="as many weights"):
        kernels.combine((1, 1), (a, b, c), b)


G_FORMS = [
    (0.5, lambda u, x, y: 0.5),
    ((2, -1), lambda u, x, y: np.array([2, -1])[:, None, None]),
    ("2 - cos(u)", lambda u, x, y: 2 - np.cos(u)),
    (("v*x", "t + u*y"), lambda u, x, y: np.stack([u[:, 1] * x, 0.25 + u[:, 0] * y], axis=1)),
]


@on_each_domain("box")
@given(st.data(), st.sampled_from(G_FORMS), st.integers(1, 4), st.booleans())
def test_noise_term(domains, data, form, count, independent):
    domain = data.draw(domains)
    grid = kernels.make_grid(domain, sv.SineNoise(count, 1.5, independent=independent), form[0])
    twin, u = twins.twin_of(domain), fields(domain)
    increments = np.random.default_rng(2).normal(size=(3, grid.motions))
    a, b = np.indices((count, count))
    motion = np.where(a > b, a * a + b, b * b + b + a)
    beta = increments[:, [2 * motion, 2 * motion + 1] if independent else [motion, motion]]
    x, y = (
        low + s * f for low, s, f in zip(domain.origin, domain.size, twin.fractions, strict=True)
    )
    expected = twin.coarse(form[1](twin.fine(u), x[:, None], y) * twin.sines(beta, 1.5))
    assert_close(kernels.noise_term(grid, u, increments, 0.25), expected)


def test_solve_auxiliary():
    rng = np.random.default_rng(0)
    root, right = rng.normal(size=(50, 2, 2)), rng.normal(size=(50, 2))
    matrix = np.eye(2) + root @ root.swapaxes(1, 2)
    assert_close(kernels.solve_auxiliary(matrix, right), np.linalg.solve(matrix, right[..., None]))


@pytest.mark.slow
def test_other_dtypes_and_strides_give_the_right_answer():
    grid = kernels.make_grid(sv.Box((9, 12)))
    whole = np.random.default_rng(0).integers(-9, 9, size=(24, 9, 2, 3), dtype=np.int32)
    view = whole.T[::-1, :, :, ::2]
    expected = kernels.project(grid, np.array(view, float, order="C"))
    np.testing.assert_array_equal(kernels.project(grid, view), expected)


def test_wrong_arguments_are_refused():
    grid, u = kernels.make_grid(sv.Box((9, 12)), sv.SineNoise(2)), np.zeros((3, 2, 9, 12))
    for call, message in [
        (lambda: kernels.project(grid, np.zeros((3, 2, 12, 9))), "shape"),
        (lambda: kernels.project(grid, np.zeros((3, 1, 9, 12))), "components"),
        (lambda: kernels.convection(grid, u, u[:2]), "samples"),
        (lambda: kernels.inner_product(grid, u, np.zeros((3, 3, 9, 12))), "components"),
        (lambda: kernels.solve_helmholtz(grid, u, -1.0), "alpha"),
        (lambda: kernels.gradient(grid, u[:, :1], u), "in place"),
        (lambda: kernels.noise_term(grid, u, np.zeros((3, 5)), 0.0), "increments"),
        (
            lambda: kernels.noise_term(
                kernels.make_grid(sv.Box((9, 12))), u, u[:, 0, 0].copy(), 0.0
            ),
            "no noise",
        ),
        (lambda: kernels.solve_auxiliary(np.zeros((3, 2, 2)), np.zeros((2, 2))), "shapes"),
        (lambda: kernels.brownian_increments(0, 0.0, (1, 1, 1), 0, 0), "tau"),
        (lambda: kernels.brownian_increments(-1, 0.1, (1, 1, 1), 0, 0), "seed"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


WRONG_TYPES = {
    "u is a float64 array with 3 axes; give real numbers with 4 axes": lambda u: {"u": u[0]},
    "u is a complex128 array with 4 axes": lambda u: {"u": u.astype(complex)},
    "u is list": lambda u: {"u": u.tolist()},
    "u is a strided float64 array with 5 axes": lambda u: {"u": np.zeros((3, 4, 2, 8, 16))[:, :2]},
    "out is a float32 array with 4 axes; give a writable": lambda u: {"out": u.astype("f4")},
    "out is a read-only": lambda u: {"out": np.broadcast_to(u, u.shape)},
    "out is a float64 array with 3 axes": lambda u: {"out": u[0]},
    "potential is an int64 array": lambda u: {"potential": u.astype(int)},
    "scratch is a float64 array": lambda u: {"scratch": u},
    "grid is Box; give the result of make_grid": lambda u: {"grid": sv.Box(8)},
}


@pytest.mark.parametrize("words", WRONG_TYPES)
def test_a_wrong_type_gets_one_line(words):
    arguments = {"grid": kernels.make_grid(sv.Box((9, 12))), "u": np.zeros((3, 2, 9, 12))}
    with pytest.raises(TypingError, match=f"^project: {words}[^\n]*$"):
        kernels.project(**arguments | WRONG_TYPES[words](arguments["u"]))


def test_compiled_code_gets_that_line_first():
    grid = kernels.make_grid(sv.Box(8))
    with pytest.raises(TypingError) as caught:
        numba.njit(lambda grid, u: kernels.curl(grid, u[0]))(grid, np.zeros((1, 2, 8, 8)))
    assert "curl: u is a float64 array with 3 axes" in str(caught.value).splitlines()[1]


def test_a_g_or_a_force_from_another_process_is_refused():
    grid = kernels.make_grid(sv.Problem(sv.Box(8), 1, noise=sv.SineNoise(1), g="u", force=("t", 0)))
    foreign = grid._replace(internals=grid.internals._replace(stamp=1))
    with pytest.raises(ValueError, match="another process"):
        kernels.noise_term(foreign, np.zeros((1, 2, 8, 8)), np.zeros((1, 1)), 0.0)
    with pytest.raises(ValueError, match="another process"):
        kernels.force(foreign, np.zeros((1, 2, 8, 8)))


def test_the_python_form_of_a_kernel_does_not_crash():
    with pytest.raises(TypeError, match="from compiled code alone"):
        kernels.curl.py_func(kernels.make_grid(sv.Box(8)), np.zeros((1, 2, 8, 8)))


def test_no_samples_give_an_empty_result():
    assert kernels.project(kernels.make_grid(sv.Box(8)), np.zeros((0, 2, 8, 8))).shape == (
        0,
        2,
        8,
        8,
    )


@pytest.mark.slow
def test_a_users_cached_function_loads_in_a_new_process(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text(
        "import sys, numba, numpy as np, savns_numba as sv\n"
        "from savns_numba import kernels\n"
        "if sys.argv[1:]:\n"
        "    kernels.jit.public_structs.source_digest = lambda: sys.argv[1]\n"
        "@numba.njit(cache=True)\n"
        "def area(grid, u):\n"
        "    return kernels.inner_product(grid, u, u)[0]\n"
        "value = area(kernels.make_grid(sv.Box(8, size=(2, 3))), np.ones((2, 1, 8, 8)))\n"
        "print(round(value, 9), len(area.stats.cache_hits),"
        " {'xarray', 'matplotlib'} & set(sys.modules))\n"
    )
    assert [python(script).stdout for _ in range(2)] == ["6.0 0 set()\n", "6.0 1 set()\n"]
    assert python(script, "abcdef").stdout == "6.0 0 set()\n"  # As after an upgrade.


@pytest.mark.slow
def test_spectral_fields_with_out_and_scratch_compose_in_compiled_code():
    domain = sv.Periodic((20, 16), dealias="3/2")

    @numba.njit
    def step(grid, u, c, increments, scratch):
        kernels.convection(grid, u, u, out=c, scratch=scratch)
        c -= kernels.noise_term(grid, u, increments, 0.5, scratch=scratch)
        u -= c
        kernels.solve_helmholtz(grid, u, 0.1, u, scratch)
        return kernels.project(grid, u, u, scratch)

    grid, values = kernels.make_grid(domain, sv.SineNoise(2), "cos(u) + t"), fields(domain)
    increments, u = np.ones((3, 4)), kernels.to_spectral(grid, values)
    right = (
        values
        - kernels.convection(grid, values, values.copy())
        + kernels.noise_term(grid, values, increments, 0.5)
    )
    step(grid, u, np.zeros_like(u), increments, kernels.make_scratch(grid))
    assert_close(
        kernels.to_values(grid, u), kernels.project(grid, kernels.solve_helmholtz(grid, right, 0.1))
    )
    with pytest.raises(ValueError, match="scratch is of another grid"):
        step(
            grid, u, u.copy(), increments, kernels.make_scratch(kernels.make_grid(type(domain)(32)))
        )


@pytest.mark.slow
def test_compiled_code_may_freeze_a_grid_take_a_kernel_and_keep_a_scratch_for_each_thread():
    grid = kernels.make_grid(domain := sv.Box(8), sv.SineNoise(1), "cos(u)")
    u, increments = fields(domain), np.ones((3, 1))

    @numba.njit(parallel=True)
    def each(solve, u):
        out = np.empty_like(u)
        for i in numba.prange(len(u)):
            scratch, own = kernels.make_scratch(grid), u[i : i + 1]
            kernels.noise_term(grid, own, increments[:1], out=out[i : i + 1], scratch=scratch)
        return solve(grid, out)

    expected = kernels.project(grid, kernels.noise_term(grid, u, increments))
    np.testing.assert_array_equal(each(kernels.project, u), expected)


@pytest.mark.slow
def test_a_grid_and_stokes_tables_may_be_arguments_of_a_parallel_loop():
    @numba.njit(parallel=True)
    def each(grid, stokes, u):
        for i in numba.prange(len(u)):
            own = u[i : i + 1]
            kernels.solve_stokes(grid, stokes, own, own, kernels.make_scratch(grid))
            own *= grid.viscosity
        return grid

    grid = kernels.make_grid(sv.Problem(sv.Box(8), 3))
    stokes, u = kernels.make_stokes(grid, 0.1), fields(grid.domain)
    expected = 3 * kernels.solve_stokes(grid, stokes, u)
    assert each(grid, stokes, u).viscosity == 3
    np.testing.assert_array_equal(u, expected)


def test_a_grid_and_a_scratch_outlive_a_pickle():
    grid, u = kernels.make_grid(domain := sv.Box((9, 12))), fields(sv.Box((9, 12)))
    expected = kernels.project(grid, u, scratch=(scratch := kernels.make_scratch(grid)))
    grid, scratch, project = pickle.loads(pickle.dumps((grid, scratch, kernels.project)))
    assert project is kernels.project and numba.extending.is_jitted(project)
    assert "reference" not in vars(grid) and grid.domain == domain
    np.testing.assert_array_equal(kernels.project(grid, u, scratch=scratch), expected)


def all_kernels(grid, stokes, u):
    """A call of each kernel, which takes `out` and `scratch`."""
    arguments = {
        kernels.convection: (u, u),
        kernels.noise_term: (u, np.ones((1, 4))),
        kernels.solve_helmholtz: (u, 0.1),
        kernels.solve_stokes: (stokes, u),
    }
    of_u = "force gradient divergence curl laplacian solve_poisson project"
    arguments |= {getattr(kernels, name): (u,) for name in of_u.split()}
    return [functools.partial(kernel, grid, *more) for kernel, more in arguments.items()]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [sv.Box, sv.Channel, sv.Periodic])
@pytest.mark.parametrize("modes", [(32, 32), (9, 13), (13, 32), (16, 10)])
def test_no_result_depends_on_what_was_in_out_or_on_a_sample_that_failed(kind, modes):
    problem = sv.Problem(kind(modes), 1, noise=sv.SineNoise(2), g="cos(u)", force=("u", "t"))
    grid, stokes = kernels.make_grid(problem), kernels.make_stokes(problem.domain, 0.1)
    u = kernels.to_spectral(grid, fields(problem.domain)[:1])
    for call in all_kernels(grid, stokes, u):
        expected = call()
        for failing in all_kernels(grid, stokes, np.nan * u):
            failing(scratch=(scratch := kernels.make_scratch(grid)))
            np.testing.assert_array_equal(call(out=np.nan * expected, scratch=scratch), expected)
