"""Parsing, and the vector code that expressions compile to."""

import functools
import gc
import math
import weakref

import numpy as np
import pytest
from support import python, torus

import savns_numba as sv
from savns_numba import InputError
from savns_numba.expressions.parser import parse
from savns_numba.expressions.trees import FUNCTIONS, evaluate, formula_of
from savns_numba.kernels.formulas import callbacks
from savns_numba.kernels.formulas.functions import from_function
from savns_numba.kernels.jit.references import StructRef
from savns_numba.kernels.jit.team import Team


def compiled(address, u):
    u = np.resize(u, (2, 1, 1, -(-len(u) // 8) * 8)).astype(float)
    out = np.empty_like(u)
    caller = callbacks.Caller(Team(0, 1, np.zeros(1, np.int64)), u[:0])
    callbacks.apply(StructRef(caller), address, u, u[:0], u, 0.5, out)
    return u[0, 0, 0], out[0, 0, 0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2*3^2 + 1", 19),
        ("2^-1", 0.5),
        ("1/4", 0.25),
        (" 2·π ", 2 * math.pi),
    ],
)
def test_notation_is_a_mathematicians(text, value):
    assert parse(text, "") == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')", "u.real", "[u]", "lambda: 1", "'a'", "w", "cos(u, u)",
        "coss(u)", "1/2u",
        "sin u", "", "1/0", "9^9^9", "u # 2", "True", "1j", "(" * 300 + "u" + ")" * 300,
        "-" * 3000 + "u", "u\0", "1" * 400,
    ],
)  # fmt: skip
def test_anything_else_is_refused_in_one_line(text):
    with pytest.raises(InputError) as caught:
        parse(text, "u")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [f"{name}(u)" if f.nin == 1 else f"{name}(u, 0.5)" for name, f in FUNCTIONS.items()]
    + ["max(0.5, u)", "u^2", "u^-3", "u^0", "abs(u)^0.5", "abs(u)^1.7", "2^u", "-u/3 + t", "3"],
)
def test_vector_code_is_within_four_ulp_of_numpy(text):
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [
            rng.uniform(-0.25, 0.25, 4000),
            rng.uniform(-1, 1, 4000),
            rng.normal(size=4000) * 3,
            rng.normal(size=4000) * 10 ** rng.uniform(-20, 20, 4000),
            rng.uniform(-750, 750, 4000),
            np.pi / 2 * rng.integers(-600_000, 600_000, 4000),
            1 + rng.normal(size=400) * 1e-9,
            [0, -0.0, np.nan, np.inf, -np.inf, 1e300, 5e-324, 1],
        ]
    )
    tree = parse(text, "ut")
    u, found = compiled(callbacks.from_trees(tree, tree), values)
    expected = np.broadcast_to(evaluate(tree, {"u": u, "t": 0.5}), u.shape)
    np.testing.assert_allclose(found, expected, rtol=4 * 2.0**-52, atol=1e-307)


def test_a_function_that_raises_gives_nan():
    def g(u):
        if u > 1:
            raise ValueError
        return 2 * u

    _, found = compiled(from_function(g, sv.Box(8)).address, np.array([0.5, 2.0]))
    np.testing.assert_array_equal(found[:2], [1, np.nan])


@pytest.mark.slow
def test_a_function_that_numba_cannot_compile_is_refused():
    with pytest.raises(InputError, match="numba cannot compile"):
        from_function(lambda u: float(str(u)[:3].strip("e.")), sv.Box(8))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ln(2 + u²)", lambda u: np.log(2 + u**2)),
        ("np.log10(10 + u**2) + math.pi", lambda u: np.log10(10 + u**2) + np.pi),
        ("sech(u) * Arctan(u)", lambda u: np.arctan(u) / np.cosh(u)),
        ("u if u > 0 else 0", lambda u: np.maximum(u, 0)),
        ("where((u > 0) & (u <= 1), u, -1)", lambda u: np.where((u > 0) & (u <= 1), u, -1)),
        ("(u ~= 0 && u < 1).*u.^2./2", lambda u: (u < 1) * u**2 / 2),
        ("2.*u + 3.^u", lambda u: 2 * u + 3**u),
        (
            "2πu + sin^2(3u) - 2(u + 1)(u - 1)",
            lambda u: 2 * np.pi * u + np.sin(3 * u) ** 2 - 2 * (u**2 - 1),
        ),
        ("√2 * |u - 1| + e^{-u}", lambda u: np.sqrt(2) * abs(u - 1) + np.exp(-u)),
        (
            "mod(u, 2) + heaviside(u) + max(u, 0, 1) + (-1 < u < 1)",
            lambda u: u % 2 + np.heaviside(u, 0.5) + np.maximum(u, 1) + (abs(u) < 1),
        ),
        ("1e-3u + erf(u) - erf(u)", lambda u: 1e-3 * u),
    ],
)
def test_the_spellings_of_numpy_matlab_and_textbooks(typed, meant):
    tree = parse(typed, "u")
    u, found = compiled(callbacks.from_trees(tree, tree), np.linspace(-3, 3, 25))
    for values in (found, evaluate(tree, {"u": u})):
        np.testing.assert_allclose(values, meant(u), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("coss(u)", "did you mean 'cos'"),
        ("sinc(u)", "there are sin"),
        ("cosd(u)", "there are sin"),
        ("ut", r"write the product as u\*t"),
        ("cos(u", "brackets do not pair"),
        ("g = u", "right side"),
        ("0,5", "point in decimals"),
        ("sin u", "in brackets"),
        ("1/2u", "ambiguous"),
    ],
)
def test_a_hint_is_right(text, hint):
    with pytest.raises(InputError, match=hint):
        parse(text, "ut")


def nested(pattern, depth):
    return functools.reduce(lambda text, _: pattern.format(text), range(depth), "u")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (" or ".join(f"u == {i}" for i in range(200)), lambda u: (u >= 0) & (u % 1 == 0)),
        (nested("heaviside({})", 60), lambda u: np.ones_like(u)),
        (nested("(0 < {} < 2)", 60), lambda u: (u > 0) & (u < 2)),
    ],
    ids=["or", "heaviside", "comparisons"],
)
def test_an_operand_that_is_used_twice_is_worked_out_once(text, meant):
    tree = parse(text, "u")
    assert len(formula_of(tree)) < len(text)
    u, found = compiled(callbacks.from_trees(tree, tree), np.linspace(-3, 3, 25))
    for values in (found, evaluate(tree, {"u": u})):
        np.testing.assert_array_equal(values, meant(u))


def test_a_function_with_a_long_chain_of_or_is_traced():
    def g(u):
        mask = functools.reduce(np.logical_or, [u == i for i in range(60)])
        return 2.0 * mask if mask else mask + 5.0

    callback = from_function(g, sv.Box(8))
    np.testing.assert_array_equal(compiled(callback.address, [59, 60])[1][:2], [2, 5])


def test_zeros_of_either_sign_are_different_formulas():
    for text, sign in (("copysign(u, 0)", 1), ("copysign(u, -0)", -1)):
        tree = parse(text, "u")
        assert compiled(callbacks.from_trees(tree, tree), [1])[1][0] == sign


SWEEP = """
import gc, psutil
from savns_numba.kernels.formulas import callbacks

def memory_after(numbers):
    for i in numbers:
        callbacks._compiled.cache_clear()
        callbacks.from_trees(("*", float(i), "u"), "v")
        gc.collect()
    return psutil.Process().memory_info().rss

gc.freeze()
before = memory_after(range(20))
print(memory_after(range(200)) - before)
"""


@pytest.mark.slow
def test_a_sweep_over_expressions_does_not_grow():
    """It has a process of its own, and collects as it goes.

    Where earlier tests freed large arrays, Linux fills the heap with huge pages at any moment,
    and the free heap would also hide a leak. Garbage that waits takes 50 kB for each expression.
    """
    done = python("-c", SWEEP)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 5e6  # numba's own way keeps 60 MB.


@pytest.mark.slow
def test_a_sweep_frees_its_machine_code_but_not_that_in_use():
    def start(g):
        problem = torus(noise=sv.SineNoise(2), g=g, force=("sin(y + t) - u/7", 0))
        return sv.Ensemble(problem, tau=0.01, threads=1)

    ensemble = start("0.01*cos(3*u)")
    grid = sv.kernels.make_grid(sv.Box(8), sv.SineNoise(2), "0.02*cos(3*u)")
    arguments = np.ones((1, 2, 8, 8)), np.ones((1, grid.motions))
    noise = sv.kernels.noise_term(grid, *arguments)
    unused = weakref.ref(callbacks.from_trees("t", "x").engine)
    for i in range(220):
        callbacks._compiled.cache_clear()
        callbacks.from_trees(("*", float(i), "u"), "v")
    gc.collect()
    assert unused() is None
    np.testing.assert_array_equal(sv.kernels.noise_term(grid, *arguments), noise)
    ensemble.advance(0.02)
    (fresh := start("0.01*cos(3*u)")).advance(0.02)
    np.testing.assert_array_equal(ensemble.velocity, fresh.velocity)
