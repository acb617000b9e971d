"""Options, terms and series are declared once, and all else follows."""

import inspect

import numpy as np
import pytest
from support import assert_close

import savns_numba as sv
from savns_numba.cli.commands import flag_groups
from savns_numba.files.cases import RUN_KEYS
from savns_numba.kernels.monitors.series import squared_norm
from savns_numba.options.option import Option
from savns_numba.options.runs import RUN_OPTIONS
from savns_numba.physics.formula import formula_force
from savns_numba.physics.term import Argument, Series, Term
from savns_numba.problem.definition import ARGUMENTS

STUDIES = sv.simulate, sv.Ensemble, sv.convergence, sv.verify, sv.mlmc, sv.langevin
STUDIES += sv.linearize, sv.lyapunov, sv.probability
SHEAR = {"domain": sv.Periodic(8), "viscosity": 0, "initial": ("sin(2*pi*y)", 0)}


def test_every_argument_is_typed_and_declared_and_every_option_is_an_argument():
    arguments = [p for study in STUDIES for p in inspect.signature(study).parameters.values()]
    assert {p.name for p in arguments} == {"problem", *RUN_OPTIONS}
    assert all(p.annotation is not p.empty and p.kind is not p.VAR_KEYWORD for p in arguments)
    assert list(inspect.signature(sv.Problem).parameters) == list(ARGUMENTS)


def test_a_command_has_the_flags_of_its_study_and_a_case_has_their_keys():
    assert "cfl" in flag_groups("run")["run"] and "cfl" not in flag_groups("convergence")["run"]
    assert "problem" not in flag_groups("langevin")
    assert RUN_KEYS["grids"] == "value" and RUN_KEYS["checkpoint"] == "path"
    assert not RUN_KEYS.keys() & {"resume", "scheduler", "progress", "modes"}


def test_the_declaration_of_an_option_puts_it_in_the_checkpoint(monkeypatch, tmp_path):
    run = {"tau": 0.1, "t_end": 0.1, "checkpoint": tmp_path / "c"}
    monkeypatch.setitem(RUN_OPTIONS, "threads", RUN_OPTIONS["threads"]._replace(kept="checkpoint"))
    assert sv.simulate(sv.Problem(**SHEAR), threads=1, **run).attrs["threads"] == 1
    with pytest.raises(sv.InputError, match="threads is 1 there and 2 here"):
        sv.simulate(sv.Problem(**SHEAR), threads=2, resume=True, **run)


def test_a_declared_term_gets_its_series_and_its_place_in_the_budget(monkeypatch):
    rate = Series("friction", "a loss", lambda model: squared_norm(model.ops, 0.5), sign=-1)
    friction = Term("friction", decay=lambda squares: 0.5 + 0 * squares, series=(rate,))
    monkeypatch.setitem(ARGUMENTS, "calculus", Argument(Option(), lambda *_: [friction]))
    result = sv.simulate(sv.Problem(**SHEAR), tau=0.01, t_end=1, scheme="rk4")
    assert_close(result.friction[0], np.exp(-result.time) / 4)
    assert abs(result.energy_residual).max() < 1e-5


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ({"domain": sv.Box(8), "beta": 1}, {}, "beta between walls needs .* use stream or"),
        ({"domain": sv.Box(8)}, {"scheme": "rk4"}, "use Periodic, or take auto"),
        (
            {"domain": sv.Box(8), "damping": 1},
            {},
            "damping needs a periodic domain, which Box is not",
        ),
        ({"deformation_radius": 1}, {}, "steps the vorticity, which tav is not; use rk4"),
        ({}, {"scheme": "stream"}, "use Box or Channel, or take auto"),
        ({}, {"cfl": 0.5}, "cfl needs a scheme that adapts its steps, which tav is not; use rk4"),
        ({"advecting": (1, 0)}, {"scheme": "rk4", "cfl": 0.5}, "not that of advecting; leave out"),
        (
            {"advecting": (1, 0), "transport": sv.TransportNoise([(1, 0)])},
            {"scheme": "rk4"},
            "transport noise needs a scheme that takes it beside advecting",
        ),
    ],
)
def test_a_refusal_names_what_would_serve(problem, options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.simulate(sv.Problem(**SHEAR | problem), tau=0.1, t_end=0.1, **options)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.__name__)
def test_each_study_checks_each_of_its_options(study):
    """None is no value of an option that has a default of its own. NumPy takes it for float64."""
    parameters = inspect.signature(study).parameters
    usual = {"problem": sv.Problem(**SHEAR), "tau": 0.1, "t_end": 1}
    usual |= {
        sv.linearize: {"times": [1]},
        sv.probability: {"quantity": "energy", "above": 1},
        sv.convergence: {"tau": None, "taus": [0.1], "reference_tau": 0.05},
    }.get(study, {})
    usual = {name: value for name, value in usual.items() if name in parameters}
    for name, parameter in parameters.items():
        if name != "problem" and RUN_OPTIONS[name].check:
            for bad in [object()] + [None] * (parameter.default is not None and name != "dtype"):
                with pytest.raises(sv.InputError, match=name.removesuffix("s")):
                    study(**usual | {name: bad})


def _quadratic_drag(c, problem):
    force = "-c * sqrt(u^2 + v^2) * u", "-c * sqrt(u^2 + v^2) * v"
    return [formula_force("bottom", force, c=c)] if c else []


def test_a_formula_is_a_term_with_its_power_and_its_derivatives(monkeypatch):
    """A uniform flow of speed 1 slows down as 1/(1 + ct). The argument `drag` stands in for c."""
    monkeypatch.setitem(ARGUMENTS, "drag", ARGUMENTS["drag"]._replace(terms=_quadratic_drag))
    c = np.array([0.0, 1.0, 4.0]) / 2
    problem = sv.Problem(sv.Periodic(8), 0.1, initial=(1, 0), drag="c/2", parameters={"c": 2 * c})
    result = sv.simulate(problem, tau=0.005, t_end=1, scheme="rk4")
    assert_close(result.bottom_power[:, -1], -c / (1 + c) ** 3, 1e-8)
    change = sv.linearize(problem, tau=0.005, times=[1]).tangent(parameters={"c": 1})
    assert_close(change.velocity[:, 0, 0, 3, 3], -0.5 / (1 + c) ** 2, 1e-8)


def test_a_stiff_formula_limits_an_adaptive_step(monkeypatch):
    monkeypatch.setitem(ARGUMENTS, "drag", ARGUMENTS["drag"]._replace(terms=_quadratic_drag))
    problem = sv.Problem(sv.Periodic(8, size=1000), 0.1, initial=(1, 0), drag=100)
    result = sv.simulate(problem, tau=0.25, t_end=1, scheme="rk4", cfl=0.3)
    assert_close(result.u_mean[0], 1 / 101, 1e-3)
