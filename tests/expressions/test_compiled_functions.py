"""A Python function means what it means in Python, and is compiled once."""

import functools
import itertools
import math
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import savns_numba as sv
from savns_numba.kernels.formulas import functions
from savns_numba.kernels.formulas.callbacks import values_of
from savns_numba.kernels.formulas.functions import from_function

BOX, U = sv.Box(8), np.linspace(-3, 3, 25)
TABLE, SETTINGS = np.array([3.0, 1.0, 4.0, 1.0, 5.0]), SimpleNamespace(reynolds=2)


def values(function):
    return values_of(from_function(function, BOX).address, (U, U, 0, 0), 0.0)[0]


def helper(u, power=-1):
    return 2**power * math.tanh(u) if u > 0 else max(u, -2)


def looked_up(u):
    return TABLE[int(abs(u)) % 5] * 10 ** -int(abs(u) % 3) + helper(u)


def counted(u):
    total = 0.0
    for i in range(2 ** int(abs(u) % 3)):
        total += i * u
    return total


@pytest.mark.parametrize(
    "function",
    [
        lambda u: SETTINGS.reynolds**-1 * u + 10**20 / 10**19,
        helper,
        functools.partial(helper, power=-3),
        lambda u: helper(-u) + (u // 2) + u % 2 + (0 < u < 2),
        lambda u: np.where(u > 0, np.square(u), np.clip(u, -1, 0)) + math.erf(u),
        numba.njit(lambda u: u**2),
        np.arctan,
        looked_up,
        counted,
    ],
)
def test_compiled_values_are_pythons(function):
    np.testing.assert_allclose(values(function), [function(float(u)) for u in U], rtol=1e-13)


def test_an_index_out_of_range_is_an_error():
    found = values(lambda u: TABLE[int(2 * abs(u))])
    assert np.isnan(found).tolist() == (abs(U) >= 2.5).tolist()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u + undefined, "NameError"),  # noqa: F821
        (lambda u: (u, u), "return a number"),
        (lambda u, count=itertools.count(): u + next(count), "another value on each call"),  # noqa: B008
    ],
)
def test_a_function_that_cannot_be_meant_is_refused(function, message):
    with pytest.raises(sv.InputError, match=message):
        from_function(function, BOX)


def test_a_function_is_compiled_once_and_again_when_what_it_reads_changes(monkeypatch):
    for function in (looked_up, lambda u: TABLE[0] * u):
        first, count = from_function(function, BOX).address, len(functions._compiled)
        assert (from_function(function, BOX).address, len(functions._compiled)) == (first, count)
        with monkeypatch.context() as patch:
            patch.setitem(globals(), "TABLE", 2 * TABLE)
            np.testing.assert_allclose(
                values(function), [function(float(u)) for u in U], rtol=1e-13
            )
