"""The operator that gives a strain, and the divergence of a stress."""

import numpy as np
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, domains

from savns_numba.kernels.jit.compiling import kernel
from savns_numba.kernels.spaces.field_ops import FieldOps
from savns_numba.kernels.spaces.operators import complex_derivative


@kernel
def _slope(space, work, fields, out, sign, add):
    complex_derivative(space, work, fields[0], fields[1], sign, add, out)


@given(domains, st.sampled_from([1.0, -1.0]), st.booleans())
def test_it_is_the_twins(domain, sign, add):
    ops, t = FieldOps(domain), twins.twin_of(domain)
    (f, g), old = t.cut(np.random.default_rng(0).normal(size=(2, 2, *domain.modes)))
    found = ops.apply(_slope, ops.coefficients(np.array([f, g])), ops.coefficients(old), sign, add)
    expected = [t.dx(f) - sign * t.dy(g), t.dx(g) + sign * t.dy(f)] + add * old
    assert_close(ops.values(found), expected)
