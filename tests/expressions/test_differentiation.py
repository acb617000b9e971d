"""The derivative of each operation of an expression, against a difference."""

import numpy as np
import pytest

from savns_numba.expressions.differentiation import _PARTIALS, derivative_of
from savns_numba.expressions.parser import parse
from savns_numba.expressions.trees import evaluate
from savns_numba.kernels.formulas.callbacks import OPERATIONS


def test_each_operation_has_a_rule():
    assert set(OPERATIONS) <= {*_PARTIALS, "where"}


@pytest.mark.parametrize("name", _PARTIALS)
def test_each_rule_against_a_difference(name):
    count = 2 if _PARTIALS[name].__code__.co_argcount == 3 or not name.isalnum() else 1
    tree = name, *[("*", 0.9, "u"), ("-", 1.1, ("*", "u", "u"))][:count]
    u = np.array([0.21, 0.47, 0.83]) + 2 * (name == "acosh")
    difference = (evaluate(tree, {"u": u + 1e-6}) - evaluate(tree, {"u": u - 1e-6})) / 2e-6
    np.testing.assert_allclose(evaluate(derivative_of(tree, "u"), {"u": u}), difference, 1e-7, 1e-9)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("abs(u)", 0),
        ("max(u, 0)", 0.5),
        ("min(3*u, u)", 2),
        ("(u > 0) + u", 1),
        ("sqrt(u^2)", 0),
        ("hypot(u, 0)", 0),
        ("u^0 + u^1 + u^2", 1),
        ("sqrt(max(u - 1, 0))", 0),
        ("0^(1 + u)", 0),
        ("1/(1 + exp(1000*(1 - u)))", 0),
        ("sech(1000*(1 - u))^2 + cosh(1000 + u)^-2 + exp(-exp(1000 + u))", 0),
    ],
)
def test_the_slope_at_a_kink_and_beyond_an_overflow(text, slope):
    assert evaluate(derivative_of(parse(text, ("u",)), "u"), {"u": np.zeros(1)}) == slope
