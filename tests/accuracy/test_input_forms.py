"""An input that the grid or the steps cannot hold draws its warning in whatever form it comes."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr

import savns_numba as sv

TORUS, FINE = (sv.Periodic(n, size="2*pi") for n in (16, 64))
STEADY = xr.DataArray([1.0, 1.0], {"time": [0, 1]})
SHORT = xr.DataArray(np.tile(np.sin(13 * FINE.y), (64, 1)), {"x": FINE.x, "y": FINE.y})
LONG = xr.DataArray(np.tile(np.sin(FINE.y), (64, 1)), {"x": FINE.x, "y": FINE.y})


def told(domain=TORUS, tau=1e-3, samples=1, **terms):
    """All warnings of one step, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sv.simulate(sv.Problem(domain, 0.1, **terms), tau=tau, t_end=tau, samples=samples)
    return "\n".join(str(one.message) for one in caught)


def inputs_with(k):
    wave, series = f"sin({k}*y)", {"parameters": {"A": STEADY}}
    ripple = f"sin(pi*x)^2 * (1 + 0.2*sin({5 * k}*x))"
    return {
        "force of a series": {"force": (f"A * {wave}", 0), **series},
        "force beside an operator": {"force": (f"1e-3 * {wave} - lowpass(u, 2)", 0)},
        "force of a named scalar": {
            "force": (f"T * {wave}", 0),
            "scalar": {"T": sv.Scalar(0.1)},
        },
        "force by its curl": {"force": sv.Vorticity(wave)},
        "curl in time": {"force": sv.Vorticity(f"cos(t) * {wave}")},
        "flux": {"domain": sv.Box(16), "scalar": sv.Scalar(0.1, walls={"top": sv.Flux(ripple)})},
        "g": {"noise": sv.ModalNoise([(1, 0)]), "g": f"A * {wave}", **series},
        "source": {"scalar": sv.Scalar(0.1, source=f"A * {wave}"), **series},
        "lid of a series": {"domain": sv.Box(16, lid=f"A * {ripple}"), **series},
        "lid from rest": {"domain": sv.Box(16, lid=f"t * {ripple}")},
        "wall from rest": {
            "domain": sv.Box(16),
            "scalar": sv.Scalar(0.1, walls={"top": f"t * {ripple}"}),
        },
    }


@pytest.mark.breadth(6)
@pytest.mark.parametrize("name", inputs_with(1))
def test_an_input_with_short_waves_warns_and_a_smooth_one_does_not(name):
    assert "the grid cannot hold" in told(**inputs_with(13)[name])
    assert "the grid cannot hold" not in told(**inputs_with(1)[name])


def test_a_gradient_is_found_in_a_force_that_names_a_series():
    assert "is a gradient" in told(force=("A * sin(x)", 0), parameters={"A": STEADY})


FORMS = {
    "finer array": lambda field, k: field,
    "text": lambda field, k: f"sin({k}*y)",
    "function": lambda field, k: lambda x, y: np.sin(k * y),
    "drawn": lambda field, k: lambda x, y, rng: rng.uniform(1, 2) * np.sin(k * y),
    "frames": lambda field, k: STEADY * field,
    "second member": lambda field, k: xr.concat([LONG, field], "sample"),
}


@pytest.mark.breadth(3)
@pytest.mark.parametrize("form", FORMS)
def test_a_parameter_is_judged_before_it_is_put_on_the_grid(form):
    def of(force, field, k):
        return told(force=force, parameters={"F": FORMS[form](field, k)}, samples=2)

    assert "cannot hold force" in of(("F", 0), SHORT, 13)
    assert "cannot hold" not in of(("F", 0), LONG, 1)
    assert "cannot hold" not in of(("sin(y)", "1e-4 * F"), SHORT, 13)


def fixed_inputs(wave):
    return {
        "start": {"initial": (f"sin(y) + 0.005 * {wave}", 0)},
        "stream function": {"initial": sv.StreamFunction(f"sin(y) + 0.002 * {wave}")},
        "scalar in kelvin": {"scalar": sv.Scalar(0.1, initial=f"300 + {wave}")},
        "noise mode": {"noise": sv.ModalNoise([(f"sin(y) + 0.02 * {wave}", 0)])},
        "topography": {"topography": f"0.01 * {wave}"},
    }


@pytest.mark.breadth(3)
@pytest.mark.parametrize("name", fixed_inputs("F"))
def test_a_field_has_the_same_loss_inline_and_as_a_parameter(name):
    def losses(text):
        return re.findall(r"cannot hold .*? take [\d.]+%", text)

    inline = losses(told(**fixed_inputs("sin(13*y)")[name]))
    assert losses(told(**fixed_inputs("F")[name], parameters={"F": "sin(13*y)"})) == inline
    assert bool(inline) == (name != "noise mode")


def test_a_filter_may_drop_the_short_waves_of_a_parameter():
    parameters = {"F": 0.1 * LONG + SHORT}
    assert "cannot hold" not in told(force=("lowpass(F - u, 3)", 0), parameters=parameters)


def test_a_member_is_judged_by_its_own_draw():
    def drawn(x, y, rng):
        return np.sin(rng.choice([1, 13]) * y)

    problem = sv.Problem(TORUS, 0.1, force=("F", 0), parameters={"F": drawn})
    seen = set()
    for seed in range(6):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = sv.simulate(problem, tau=1e-3, t_end=1e-3, seed=seed)
        is_long = np.allclose(result.F.squeeze(), np.sin(TORUS.y))
        seen.add((is_long, any("cannot hold force" in str(one.message) for one in caught)))
    assert seen == {(True, False), (False, True)}


def test_a_force_is_no_gradient_if_a_short_pulse_gives_it_a_curl():
    pulse = xr.DataArray([0, 0, 1, 0, 0.0], {"time": [0, 6e-4, 7e-4, 8e-4, 1]})
    assert "gradient" not in told(force=("sin(x) + A * sin(y)", 0), parameters={"A": pulse})


@pytest.mark.slow
def test_walls_are_judged_over_the_time_of_the_run():
    def of(**walls):
        return told(sv.Box(16), scalar=sv.Scalar(0.1, walls=walls))

    assert "where they meet" in of(left="1000 * t", bottom=0)
    assert "where they meet" not in of(left="1000 * t", bottom="1000 * t")
    through_zero = sv.Channel(16, size=(2, 1), lid="sin(pi*(x + 1000*t)) - sin(pi*(x - 1000*t))")
    assert "cannot hold" not in told(through_zero)


def test_frames_that_one_member_misses_are_not_hidden_by_the_others():
    times = np.linspace(0, 0.05, 11)
    pulse = xr.DataArray(1.0 * (np.arange(11) == 4), {"time": times})
    rows = xr.concat([100 + 0 * pulse, pulse, 100 + 0 * pulse], "sample")
    terms = {"force": ("A * sin(y)", 0), "parameters": {"A": rows}, "tau": 0.05}
    assert "member 1: the steps pass over frames of A, and miss 100%" in told(samples=3, **terms)
    assert "pass over" not in told(samples=2, **terms | {"parameters": {"A": rows[::2]}})
