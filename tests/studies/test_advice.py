"""Advice is a claim: each kind is followed here, and must make the run better."""

import dataclasses
import re

import numpy as np
import pytest
from scaled_flows import FLOWS, Units, error, heard, pure_fields, run
from support import assert_close, torus

import savns_numba as sv

ONE = Units()


def judged(name, scheme, steps, modes=None):
    """The error of one of the small flows, and all its warnings."""
    flow = FLOWS[name]
    result, warnings = run(flow, ONE, scheme, steps, modes)
    true = run(
        flow,
        ONE,
        flow.schemes[-1],
        (2048 if "noisy" in name else 128) * flow.steps,
        flow.grids[0] * 3 // 2,
    )[0]
    return error(flow, *(pure_fields(flow, ONE, r) for r in (result, true))), " ".join(warnings)


@pytest.mark.parametrize(
    ("name", "scheme", "steps"),
    [
        ("eddies in a stream", "tav", 512),
        ("eddies in a stream", "bdf2", 128),
        ("dye in a stream", "tav", 512),
        ("dye in a stream", "bdf2", 128),
        ("warmed box", "tav", 16),
        ("turning frame", "rk4", 16),
        ("noisy gain", "rk4", 8),
        ("syrup", "tav", 32),
        ("growing wave", "tav", 256),
        ("pulse", "rk4", 16),
        ("flash", "bdf2", 16),
    ],
)
@pytest.mark.breadth(3)
def test_lowering_tau_helps(name, scheme, steps):
    (wrong, text), (better, later) = (judged(name, scheme, n) for n in (steps, 64 * steps))
    assert "lower tau" in text and "modes" not in text
    assert wrong > 0.02 and better < wrong / 3 and not later


@pytest.mark.parametrize(
    ("name", "steps"), [("eddies", 256), ("stirred dye", 512), ("rolls", 512), ("sheared dye", 512)]
)
@pytest.mark.breadth(4)
def test_raising_modes_helps(name, steps):
    (wrong, text), (better, later) = (
        judged(name, "bdf2", steps, n) for n in FLOWS[name].grids[::-1]
    )
    assert text.endswith("raise modes") and better < wrong / 10 and not later


def test_an_unstable_step_is_not_laid_to_the_grid():
    wrong, text = judged("eddies", "bdf2", 64)
    assert "amplify" in text and "modes" not in text
    assert judged("eddies", "bdf2", 256)[0] < wrong / 100 < judged("eddies", "bdf2", 64, 64)[0] / 50


def test_a_finer_grid_is_told_to_take_shorter_steps():
    assert judged("eddies", "rk4", 16, 20)[1].endswith("raise modes, and lower tau with them")
    assert "non-finite" in judged("eddies", "rk4", 16, 48)[1]
    assert judged("eddies", "rk4", 64, 48)[0] < 1e-3


def test_a_grid_that_was_too_coarse_only_between_snapshots_is_told():
    flow = FLOWS["thin eddies"]._replace(viscosity=1e-3, t_end=150)
    result, (text,) = run(flow, ONE, "rk4", 6000, 24, snapshots=1)
    assert result.spectral_tail < 0.01 < result.worst_tail and "raise modes" in text


FAST = torus(32, viscosity=0.01, initial=("20 + sin(y)", "sin(x)"))


def test_the_step_or_the_cfl_that_is_named_cures_a_blow_up():
    (text,) = heard(sv.simulate, FAST, tau=0.05, t_end=5, scheme="rk4")[1]
    assert "set cfl=0.8" in text and "check" not in text
    tau = float(re.search(r"tau is above ([\d.]+)", text)[1])
    for options in ({"tau": tau, "t_end": 500 * tau}, {"tau": 0.05, "t_end": 5, "cfl": 0.8}):
        assert heard(sv.simulate, FAST, scheme="rk4", **options)[0].failed_at.isnull()


def test_cfl_is_not_advised_where_it_is_set_or_refused():
    windy = dataclasses.replace(FAST, advecting=(30, 0))
    texts = [
        *heard(sv.simulate, FAST, tau=64, t_end=64, scheme="rk4", cfl=0.8)[1],
        *heard(sv.simulate, windy, tau=0.05, t_end=50, scheme="rk4")[1],
    ]
    with pytest.raises(sv.SimulationError) as caught:
        sv.verify(FAST, tau=0.05, t_end=5, scheme="rk4")
    adapting, advected = texts
    assert adapting.endswith("; lower tau and cfl") and "cfl" not in advected + str(caught.value)


def test_a_blow_up_names_the_terms_that_the_problem_has():
    cells = sv.TransportNoise([("3*sin(y)", "3*sin(x)")])
    problem = torus(32, viscosity=0.05, initial=("sin(y)", 0), transport=cells)
    (text,) = heard(sv.simulate, problem, tau=0.05, t_end=20)[1]
    assert text.endswith("lower tau, or check the transport noise")
    assert heard(sv.simulate, problem, tau=1e-4, t_end=2)[0].failed_at.isnull()


def test_a_stated_weight_that_does_not_suit_the_units_is_named():
    units, flow = Units(length=1e3, time=1e3), FLOWS["eddies"]
    stated = dataclasses.replace(flow.problem(units), inner_product_scale=1)
    options = {"tau": 3e3 / 1024, "t_end": 3e3}
    assert 'set inner_product_scale="auto"' in heard(sv.simulate, stated, **options)[1][0]
    verdict = sv.verify(stated, **options)
    assert 'inner_product_scale="auto"' in verdict.advice and verdict.error_tau > 0.3
    assert sv.verify(flow.problem(units), **options).advice.endswith("change nothing.")


@pytest.mark.parametrize("scheme", ["rk4", "bdf2"])
def test_the_advice_of_verify_is_stable_on_the_grid_that_it_names(scheme):
    def final(tau, modes):
        problem = sv.preset("shear-layer", modes=modes, noise=None)
        return heard(sv.simulate, problem, tau=tau, t_end=1, scheme=scheme)[0].u_mean

    problem = sv.preset("shear-layer", modes=32, noise=None)
    verdict, _ = heard(sv.verify, problem, tau=0.02, t_end=1, scheme=scheme)
    if "verify again" in verdict.advice:
        assert "modes" not in verdict.advice
        verdict, _ = heard(
            sv.verify, problem, tau=verdict.suggested_tau.item(), t_end=1, scheme=scheme
        )
    tau, modes = verdict.suggested_tau.item(), verdict.suggested_modes.values
    assert_close(final(tau, modes), final(tau / 8, modes), 0.02)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_verify_finds_nothing_wrong_at_rest(scheme):
    problem = FLOWS["still layer"].problem(Units(offset=293))
    assert sv.verify(problem, tau=0.1, t_end=1, scheme=scheme).advice.endswith("change nothing.")


def test_verify_sees_the_error_of_a_uniform_flow():
    verdict = sv.verify(torus(8, initial=(1, 0), drag=1), tau=0.1, t_end=1)
    assert verdict.error_tau == pytest.approx(1.1**-10 * np.e - 1, rel=0.1)


def test_verify_sees_waves_that_skip_all_its_grids():
    problem = torus(32, viscosity=0, initial=("sin(8*y)", 0), scalar=sv.Scalar(0, initial="cos(x)"))
    verdict = sv.verify(problem, tau=0.005, t_end=3, scheme="bdf2")
    assert verdict.scalar_error_modes > 0.1 and "raise modes" in verdict.advice


def test_a_dye_whose_waves_skip_the_tail_is_told():
    dye = sv.Scalar(0.001, initial="cos(x + 6*y)")
    problem = torus(32, viscosity=0.001, initial=("sin(7*y)", 0), scalar=dye)
    assert "raise modes" in heard(sv.simulate, problem, tau=0.005, t_end=1, scheme="bdf2")[1][0]
