"""The answer, the warnings and the verdict do not depend on units, origins, offsets or streams."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scaled_flows import EDDIES, FLOWS, Units, error, heard, pure_fields

import savns_numba as sv

_factors = st.floats(-6, 6).map(lambda exponent: 10**exponent)
# A step is at most 1e5, whatever the unit.
_times = st.floats(-6, 5).map(lambda exponent: 10**exponent)
other_units = st.builds(Units, _factors, _times, _factors, st.floats(-100, 100), st.floats(0, 1e4))
CASES = [(name, scheme) for name, flow in FLOWS.items() for scheme in flow.schemes]
CASES.remove(("thin eddies", "tav"))  # It is chaotic and needs 65536 steps.
FINE = {"tav": 64, "bdf2": 16, "rk4": 4, "stream": 4, "stream2": 16}
# The weight of ξ and η depends on the units, and so does the error that they add under tav and
# bdf2. It is largest where the units put ‖u‖² just below 8. In most flows it stays below 1e-4.
# These are the others, each with its bound and with a factor for its number of steps.
WEIGHED = {
    ("eddies", "tav"): (3e-3, 4),
    ("thin eddies", "bdf2"): (3e-4, 1),
    ("eddies in a stream", "tav"): (2e-2, 1),
    ("eddies in a stream", "bdf2"): (6e-4, 1),
    ("Rossby waves", "tav"): (1e-3, 1),
    ("wind", "tav"): (8e-3, 64),
    ("wind", "bdf2"): (4e-3, 4),
    ("stirred ring", "tav"): (3e-3, 1),
    ("stirred ring", "bdf2"): (5e-4, 1),
    ("noisy gain", "tav"): (1e-3, 1),
    ("random drift", "tav"): (3e-4, 1),
    ("random cells", "tav"): (7e-4, 1),
    ("stirred dye", "tav"): (2e-3, 2),
    ("noisy vortex", "tav"): (1e-3, 1),
    ("slippery channel", "tav"): (1.5e-2, 2),
    ("slippery channel", "bdf2"): (8e-4, 1),
    ("noisy waves", "tav"): (5e-4, 1),
    ("swelling noise", "tav"): (2e-4, 1),
    ("filtered eddies", "tav"): (2e-2, 8),
    ("filtered eddies", "bdf2"): (1.5e-3, 2),
    ("modelled eddies", "tav"): (1.5e-3, 4),
    ("coloured ring", "tav"): (2e-4, 1),
    ("quick colour", "tav"): (4e-3, 1),
    ("slow colour", "tav"): (2.5e-3, 1),
    ("reaction", "tav"): (4e-4, 1),
    ("burst of noise", "tav"): (3e-4, 1),
    ("gust", "tav"): (3e-2, 1),
    ("gust", "bdf2"): (5e-3, 8),
}


def kinds(warnings):
    """What each warns of and advises, without the numbers."""
    return [
        re.sub(r".*(inaccurate|too coarse|cannot hold|non-finite).*", r"\1", w) for w in warnings
    ]


def outcome(flow, units, scheme, steps, modes=None):
    """On the same path in any units."""
    problem, tau, options = flow.problem(units, modes), flow.t_end * units.time / steps, {}
    if problem.has_noise:
        draws = np.random.default_rng(0).normal(size=(1, steps, problem.motions))
        options["increments"] = np.sqrt(tau) * draws
    result, warnings = heard(
        sv.simulate, problem, tau=tau, t_end=tau * steps, scheme=scheme, threads=1, **options
    )
    return pure_fields(flow, units, result), kinds(warnings)


@pytest.mark.parametrize(("name", "scheme"), CASES)
@settings(max_examples=3)
@given(units=other_units)
@pytest.mark.breadth(23)
def test_other_units_give_the_same_answer_and_warnings(name, scheme, units):
    flow = FLOWS[name]
    bound, finer = WEIGHED.get((name, scheme), (1e-4 if scheme in ("tav", "bdf2") else 1e-6, 1))
    steps = flow.steps * FINE[scheme] * finer
    plain, warned = outcome(flow, Units(), scheme, steps)
    scaled, warned_too = outcome(flow, units, scheme, steps)
    assert error(flow, scaled, plain) < bound
    assert warned_too == warned


@pytest.mark.parametrize(
    ("name", "scheme", "steps", "modes", "kind"),
    [
        ("decaying wave", "tav", 16, None, "inaccurate"),
        ("dye in a stream", "bdf2", 128, None, "inaccurate"),
        ("internal wave", "tav", 512, None, "inaccurate"),
        ("turning frame", "rk4", 16, None, "inaccurate"),
        ("eddies", "rk4", 64, 16, "too coarse"),
        ("stirred dye", "bdf2", 512, 24, "too coarse"),
        ("rolls", "bdf2", 512, 12, "too coarse"),
    ],
)
@settings(max_examples=8)
@given(units=other_units)
@pytest.mark.breadth(3)
def test_a_poor_run_is_told_the_same_in_any_units(name, scheme, steps, modes, kind, units):
    assert outcome(FLOWS[name], units, scheme, steps, modes)[1] == [kind]


@pytest.mark.parametrize(
    ("name", "scheme", "steps", "modes"),
    [
        ("eddies", "tav", 128, 24),
        ("eddies", "rk4", 64, 16),
        ("vortex", "bdf2", 64, 16),
        ("rolls", "bdf2", 256, 12),
        ("still layer", "tav", 8, 12),
        ("dye in a stream", "bdf2", 256, 16),
    ],
)
@settings(max_examples=4)
@given(units=other_units)
@pytest.mark.breadth(3)
def test_verify_gives_the_same_verdict_in_any_units(name, scheme, steps, modes, units):
    def verdict(units):
        flow, t_end = FLOWS[name], FLOWS[name].t_end * units.time
        options = {"tau": t_end / steps, "t_end": t_end, "scheme": scheme, "threads": 1}
        result = heard(sv.verify, flow.problem(units, modes), **options)[0]
        return round(t_end / result.suggested_tau.item()), result.suggested_modes.values.tolist()

    assert verdict(units) == verdict(Units())


@pytest.mark.parametrize(("scheme", "steps"), [("tav", 32768), ("bdf2", 2048), ("rk4", 256)])
@pytest.mark.parametrize(("modes", "warned"), [(40, []), (16, ["too coarse"])])
@settings(max_examples=3)
@given(shift=st.tuples(st.integers(-48, 48), st.integers(-48, 48)))
@pytest.mark.breadth(4)
def test_a_uniform_stream_only_moves_the_answer(scheme, steps, modes, warned, shift):
    still, units = FLOWS["eddies"], Units()
    u, v = np.multiply(shift, 2 * np.pi / 48 / still.t_end)
    moving = still._replace(terms={"psi": f"{EDDIES} + {u}*Y - {v}*X"})
    (plain,), told = outcome(still, units, scheme, steps, modes)
    (moved,), told_too = outcome(moving, units, scheme, steps, modes)
    back = np.roll(moved, np.negative(shift), (2, 3)) - np.array([u, v])[:, None, None]
    # A stream adds to the error of the steps. The fastest takes this bound to 0.01 under tav.
    growth = {"tav": 2e-6, "bdf2": 1.5e-7, "rk4": 0}[scheme]
    assert error(still, [back], [plain]) < 1e-4 + growth * np.dot(shift, shift)
    assert told == told_too == warned


def test_verify_finds_the_same_error_of_the_grid_under_a_stream():
    def found(psi):
        problem = FLOWS["eddies"]._replace(terms={"psi": psi}).problem(Units(), 16)
        return sv.verify(problem, tau=1 / 256, t_end=3, scheme="rk4").error_modes.item()

    assert found(f"{EDDIES} + 10*Y") == pytest.approx(found(EDDIES), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", FLOWS)
def test_no_wrong_run_is_silent_and_no_right_one_warns(name):
    import trust

    assert trust.misses(list(trust.rows_of(name))) == ([], [])
