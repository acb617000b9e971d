import numba
import numpy as np
import pytest
import scipy.stats
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close

from savns_numba import kernels
from savns_numba.kernels.random.philox import draw_normals


def draw(tau, shape, seed=0, first_sample=0, first_step=0):
    return kernels.brownian_increments(seed, tau, shape, first_sample, first_step)


@numba.njit
def compiled_normals(word):
    out = np.empty(16)
    draw_normals((word, word, word, word, word, word), out, 0)
    return out


@pytest.mark.parametrize(
    ("word", "answer"),
    [
        (0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        (0xFFFFFFFF, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    ],
)
def test_philox_known_answers(word, answer):
    """Random123's vectors for 4x32-10, with every word of the counter and the key the same."""
    assert twins.philox([word] * 4, [word] * 2) == answer
    assert_close(compiled_normals(word)[::8], twins.box_muller(answer), 1e-14)


@given(
    st.integers(0, 2**63 - 1), st.integers(0, 2**47), st.floats(1e-12, 1e5), st.integers(0, 2**47)
)
def test_increments_equal_the_twin(seed, sample, tau, step):
    expected = [
        [twins.increment(seed, sample, tau, step + n, m) for m in range(19)] for n in range(3)
    ]
    assert_close(draw(tau, (1, 3, 19), seed, sample, step), expected, 1e-13)


@given(st.floats(1e-9, 10), st.integers(0, 1000))
def test_increments_add_up_across_halvings(tau, step):
    fine = draw(tau / 2, (2, 40, 5), first_step=2 * step)
    assert_close(fine[:, ::2] + fine[:, 1::2], draw(tau, (2, 20, 5), first_step=step), 1e-14)


def test_a_value_does_not_depend_on_what_else_is_drawn():
    np.testing.assert_array_equal(
        draw(0.01, (1, 7, 3), 5, 2, 13), draw(0.01, (4, 30, 40), 5)[2:3, 13:20, :3]
    )


def looks_white(z):
    """Standard normal, and uncorrelated along every axis at the lags that the layout has."""
    limit = 4.5 / np.sqrt(z.size)
    products = [
        (w * np.roll(w, lag, axis)).mean() / w.var()
        for w in (z, z**2 - 1)
        for axis in range(3)
        for lag in (1, 2, 8, 16)
    ]
    normal = scipy.stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    return normal and abs(z.var() - 1) < np.sqrt(2) * limit and np.abs(products).max() < limit


@pytest.mark.parametrize("tau", [1 / 3200, 1e-4, 3.0])
@pytest.mark.breadth(3)
def test_variance_and_independence(tau):
    z = draw(tau, (64, 128, 40)) / np.sqrt(tau)
    assert looks_white(z)
    assert abs((z * draw(tau, z.shape, seed=1)).mean()) < 4.5 * np.sqrt(tau / z.size)
    assert not looks_white(1.02 * z)
    assert not looks_white((z + 0.03 * np.roll(z, 1, 1)) / np.hypot(1, 0.03))
