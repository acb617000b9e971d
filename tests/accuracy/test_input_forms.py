"""An input that the grid or the steps cannot hold draws its warning in whatever form it comes."""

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
        "force beside an operator": {"force": (f"{wave} - lowpass(u, 2)", 0)},
        "force of a named scalar": {
            "force": (f"(1 + T) * {wave}", 0),
            "scalar": {"T": sv.Scalar(0.1)},
        },
        "force by its curl": {"force": sv.Vorticity(wave)},
        "g": {"noise": sv.ModalNoise([(1, 0)]), "g": f"A * {wave}", **series},
        "source": {"scalar": sv.Scalar(0.1, source=f"A * {wave}"), **series},
        "lid of a series": {"domain": sv.Box(16, lid=f"A * {ripple}"), **series},
        "lid from rest": {"domain": sv.Box(16, lid=f"t * {ripple}")},
        "wall from rest": {
            "domain": sv.Box(16),
            "scalar": sv.Scalar(0.1, walls={"top": f"t * {ripple}"}),
        },
    }


@pytest.mark.breadth(4)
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

    assert "cannot hold force, which reads F" in of(("F", 0), SHORT, 13)
    assert "cannot hold" not in of(("F", 0), LONG, 1)
    assert "cannot hold" not in of(("sin(y)", "1e-4 * F"), SHORT, 13)


def test_a_start_warns_of_its_parameter_and_a_filter_does_not():
    parameters = {"F": 0.1 * LONG + SHORT}
    assert "cannot hold initial, which reads F" in told(initial=("F", 0), parameters=parameters)
    assert "cannot hold" not in told(force=("lowpass(F - u, 3)", 0), parameters=parameters)


def test_frames_that_one_member_misses_are_not_hidden_by_the_others():
    times = np.linspace(0, 0.05, 11)
    pulse = xr.DataArray(1.0 * (np.arange(11) == 4), {"time": times})
    rows = xr.concat([100 + 0 * pulse, pulse, 100 + 0 * pulse], "sample")
    terms = {"force": ("A * sin(y)", 0), "parameters": {"A": rows}, "tau": 0.05}
    assert "member 1: the steps pass over frames of A, and miss 100%" in told(samples=3, **terms)
    assert "pass over" not in told(samples=2, **terms | {"parameters": {"A": rows[::2]}})
