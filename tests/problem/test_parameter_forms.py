"""The forms in which parameters are named, given, asked for and changed."""

import numpy as np
import pytest
from support import torus

import savns_numba as sv

RK4 = {"tau": 0.05, "scheme": "rk4", "threads": 1}
SHEAR = ("sin(y)", 0)
MICRO, MU = "\u00b5", "\u03bc"


def sweep(values=(0.1, 0.4, 0.4), name="nu"):
    return torus(viscosity=name, initial=SHEAR, parameters={name: values})


@pytest.mark.parametrize(
    ("name", "typed"),
    [(MICRO, MICRO), (MICRO, MU), (MU, MICRO), ("\u03f5", "\u03f5"), ("\u03d5_1", "\u03c6_1")],
)
def test_the_two_forms_of_a_greek_letter_are_one_name(name, typed):
    def run(name, typed):
        terms = {"initial": (f"{typed} * sin(y)", 0), "force": (f"{typed} * cos(y + t)", 0)}
        problem = torus(drag=f"2{typed}", parameters={name: [0.5, 2]}, **terms)
        return sv.simulate(problem, t_end=0.1, diagnostics={"own": f"{typed} * u^2"}, **RK4)

    greek, latin = run(name, typed), run("a", "a")
    assert greek[name].values.tolist() == [0.5, 2]
    np.testing.assert_array_equal([greek.energy, greek.own], [latin.energy, latin.own])


def test_a_function_and_a_keyword_find_a_letter_that_python_rewrites():
    force = lambda x, y, t, μ=0: (μ * np.sin(y), 0)  # noqa: E731
    members = sv.Ensemble(torus(force=force, parameters={MICRO: 1}), **RK4)
    members.parameters = {MU: 3}
    members.advance(0.5)
    assert members.velocity.max() == pytest.approx(6 * (1 - np.exp(-0.25)))
    with pytest.raises(sv.InputError, match="two forms of one name"):
        torus(drag=MU, parameters={MU: 1, MICRO: 2})
