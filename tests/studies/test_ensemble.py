"""Ensembles in memory."""

import dataclasses
import pickle
import re
import warnings

import numpy as np
import pytest
import twins
import xarray as xr
from support import assert_close, distance, torus, velocity

import savns_numba as sv

PROBLEM = torus(
    24, viscosity=0.05, initial=sv.RandomField("exp(-2*k)"), noise=sv.RingNoise(2, 1, 0.1)
)


def test_setting_a_state_restarts_the_scheme_as_a_new_run_would():
    members = sv.Ensemble(PROBLEM, tau=0.01, samples=3, scheme="bdf2")
    members.advance(0.1)
    members.velocity = given = 0.5 * members.velocity
    members.advance("1/20")
    fresh = sv.simulate(
        dataclasses.replace(PROBLEM, initial=given),
        tau=0.01,
        t_start=0.1,
        t_end=0.15,
        samples=3,
        scheme="bdf2",
        keep_fields=True,
    )
    assert members.time == 0.15
    assert_close(members.velocity, velocity(fresh))
    assert_close(members.fields().p, fresh.p, 1e-9)


@pytest.mark.parametrize("domain", [sv.Periodic(16), sv.Box(20), sv.Channel(20)])
def test_a_state_is_made_admissible_and_a_large_change_is_told(domain):
    members = sv.Ensemble(
        sv.Problem(domain, 0.1, initial=sv.RandomField("exp(-k)", 0.1)), tau=1e-3, samples=2
    )
    members.advance(0.01)
    members.velocity = before = members.velocity
    assert_close(members.velocity, before)
    with pytest.warns(sv.SimulationWarning, match="changed member 1 by"):
        members.velocity = (
            before + np.array([0, 1])[:, None, None, None] * np.sin(2 * np.pi * domain.x)[:, None]
        )
    assert_close(members.velocity, twins.twin_of(domain).project(members.velocity), 1e-9)
    for wrong, message in ((before[:, :1], "shape"), (np.nan * before, "member 0 is not finite")):
        with pytest.raises(sv.InputError, match=message):
            members.velocity = wrong


def test_copies_part_ways_on_their_own_paths():
    members, alone = (sv.Ensemble(PROBLEM, tau=0.01, samples=3, scheme="bdf2") for _ in range(2))
    for ensemble in (members, alone):
        ensemble.advance(0.05)
    members.resample([0, 0, 1])
    np.testing.assert_array_equal(members.velocity, alone.velocity[[0, 0, 1]])
    for ensemble in (members, alone):
        ensemble.advance(0.05)
    np.testing.assert_array_equal(members.velocity[0], alone.velocity[0])
    assert distance(members.velocity[1], members.velocity[0]) > 0.01
    with pytest.raises(sv.InputError, match="from 0 to 2"):
        members.resample([0, 1, 3])


def test_a_failed_member_is_told_and_can_be_replaced():
    members = sv.Ensemble(
        torus(8, noise=sv.ModalNoise([(1, 0)], [0.1]), g="sqrt(u + 0.01)"), tau=0.5, samples=40
    )
    with pytest.warns(sv.SimulationWarning, match="of 40 samples turned non-finite"):
        members.advance(5)
    good = np.flatnonzero(np.isfinite(members.velocity).all(axis=(1, 2, 3)))
    members.resample(np.resize(good, 40))
    assert 0 < len(good) < 40 and np.isfinite(members.velocity).all()


def test_the_scalar_can_be_set_and_the_fields_start_a_run():
    problem = sv.Problem(sv.Channel(16), 1, scalar=sv.Scalar(1, walls={"bottom": 1, "top": 0}))
    members = sv.Ensemble(problem, tau=1e-3, samples=2, scheme="bdf2")
    members.scalar = members.scalar + np.array([1, 2])[:, None, None] * np.sin(
        np.pi * problem.domain.y
    )
    members.advance(0.05)
    later = sv.simulate(
        dataclasses.replace(problem, initial=members.fields()),
        tau=1e-3,
        t_start=0.05,
        t_end=0.1,
        samples=2,
        scheme="bdf2",
        keep_fields=True,
    )
    assert_close(
        later.scalar[1, 0],
        1 - later.y + 2 * np.exp(-0.1 * np.pi**2) * np.sin(np.pi * later.y),
        1e-4,
    )


def test_too_many_members_are_refused_with_a_number_that_fits(monkeypatch):
    monkeypatch.setattr("savns_numba.solver.memory.available_bytes", lambda: 4 * 10**7)
    with pytest.raises(sv.InputError, match="lower samples to") as caught:
        sv.Ensemble(PROBLEM, tau=0.01, samples=10**6, threads=1)
    fits = int(re.search(r"to (\d+)", str(caught.value))[1])
    assert len(sv.Ensemble(PROBLEM, tau=0.01, samples=fits, threads=1)) == fits > 0


@pytest.mark.parametrize("name", ["pressure", "velocty", "u", "tau", "time", "viscosity"])
def test_an_assignment_that_would_do_nothing_is_refused(name):
    with pytest.raises(AttributeError, match=name):
        setattr(sv.Ensemble(PROBLEM, tau=0.01), name, 0)


@pytest.mark.parametrize("pieces", [1, 12])
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (torus(32, viscosity=0.05, initial=sv.RandomField("exp(-k)", 3000)), "lower tau"),
        (torus(8, viscosity=30, initial=("sin(y)", 0)), "lower tau"),
        (torus(12, viscosity=0.001, initial=sv.RandomField("exp(-k^2/4)", 40)), "raise modes"),
    ],
)
def test_the_first_steps_are_checked_and_each_trouble_is_told_once(problem, words, pieces):
    with warnings.catch_warnings(action="ignore"):
        members = sv.Ensemble(problem, tau=0.02)
    with pytest.warns(sv.SimulationWarning) as caught:
        for _ in range(pieces):
            members.advance(0.24 / pieces)
    assert any(words in str(warning.message) for warning in caught) and len(caught) <= 2


HEATED = sv.Problem(
    sv.Box(20),
    0.02,
    initial=sv.StreamFunction("0.05*sin(pi*x)^2*sin(pi*y)^2"),
    scalar=sv.Scalar(0.02, walls={"left": 294, "right": 293}, buoyancy=(0, 1)),
)


def steered(problem, scheme, tau, change, every=0.04):
    members = sv.Ensemble(problem, tau=tau, scheme=scheme, samples=2)
    for _ in range(10):
        members.advance(every)
        change(members)
    return members


@pytest.mark.parametrize(
    ("problem", "scheme"), [(HEATED, "tav"), (HEATED, "bdf2"), (PROBLEM, "rk4")]
)
def test_a_filter_that_changes_nothing_or_next_to_it_leaves_the_flow(problem, scheme):
    def scaled(factor):
        def change(members):
            members.velocity = members.velocity * factor
            if problem.scalar:
                members.scalar = members.scalar * factor

        return steered(problem, scheme, 0.01, change).fields()

    alone = steered(problem, scheme, 0.01, lambda members: None).fields()
    assert scaled(1).identical(alone)
    for name in ("u", "p"):
        assert_close(scaled(1 + 1e-14)[name], alone[name], 1e-9)


def test_bdf2_keeps_its_order_when_it_is_set_at_every_step():
    def error(steps):
        problem = torus(8, viscosity=1, initial=("sin(y)", 0))
        members = sv.Ensemble(problem, tau=1 / steps, scheme="bdf2")
        for _ in range(steps):
            members.advance(1 / steps)
            members.velocity = members.velocity * (1 + 1e-12)
        return abs(members.velocity.max() - np.exp(-1))

    assert error(50) / error(100) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("scheme", ["tav", "bdf2"])
def test_setting_a_passive_scalar_leaves_the_flow_its_bits(scheme):
    problem = dataclasses.replace(PROBLEM, scalar=sv.Scalar(0.5, initial="sin(x)"))

    def change(members):
        members.scalar = "cos(y)"

    members = steered(problem, scheme, 0.01, change)
    alone = steered(problem, scheme, 0.01, lambda members: None)
    np.testing.assert_array_equal(members.velocity, alone.velocity)


def test_a_new_scalar_takes_nothing_from_the_old():
    problem = torus(8, scalar=sv.Scalar(1, initial="5*sin(x)"))
    members = sv.Ensemble(problem, tau=0.01, scheme="bdf2")
    members.advance(0.1)
    members.scalar = "cos(y)"
    members.advance(0.1)
    assert_close(members.scalar[0, 0], np.exp(-0.1) * np.cos(problem.domain.y), 1e-4)


class Knob:
    value = 0.0


def _by_array(table):
    return lambda x, y, t: (table[0] * np.sin(y), 0.0)


def _by_table(table):
    return lambda x, y, t: (table[int(t) % 2] * np.sin(y), 0.0)


@pytest.mark.parametrize("kind", ["array", "list", "table", "dict", "object"])
@pytest.mark.breadth(3)
def test_a_force_follows_the_data_that_it_reads(kind):
    array, listed, named, knob = np.zeros(2), [0.0], {"gain": 0.0}, Knob()
    force = {
        "array": _by_array(array),
        "list": _by_array(listed),
        "table": _by_table(array),
        "dict": lambda x, y, t: (named["gain"] * np.sin(y), 0.0),
        "object": lambda x, y, t: (knob.value * np.sin(y), 0.0),
    }[kind]
    members = sv.Ensemble(torus(8, viscosity=1, force=force), tau=0.01, scheme="rk4")
    members.advance(0.1)
    array[:] = listed[0] = named["gain"] = knob.value = 1.0
    members.advance(1)
    assert_close(members.velocity.max(), 1 - np.exp(-1))


def test_g_a_source_and_a_lid_follow_theirs():
    gain = np.zeros(3)
    problem = sv.Problem(
        sv.Channel(12, lid=lambda x: gain[0] + 0 * x),
        1,
        noise=sv.ModalNoise([("sin(pi*y)", 0)]),
        g=lambda u: gain[1] + 0 * u,
        scalar=sv.Scalar(1, source=lambda x, y, t: gain[2]),
    )
    members = sv.Ensemble(problem, tau=0.001, scheme="bdf2", samples=2)
    members.advance(0.01)
    gain[:] = 1, 0.01, 2
    members.advance(1)
    assert_close(members.scalar, np.full((2, 12, 12), 2), 1e-3)
    assert_close(members.velocity[:, 0, 0], np.tile(problem.domain.y, (2, 1)), 0.02)
    assert np.ptp(members.velocity[:, 0, 0, 6]) > 1e-5


def test_a_problem_that_a_result_describes_can_be_pickled():
    heat = sv.Scalar(1, walls={"bottom": lambda x, y: np.cos(2 * np.pi * x)})
    problem = sv.Problem(sv.Channel(12, lid=lambda x: 0 * x), 1, scalar=heat)
    result = sv.simulate(problem, tau=1e-3, t_end=1e-3)
    again = pickle.loads(pickle.dumps(sv.load_problem(result)))
    assert sv.simulate(again, tau=1e-3, t_end=1e-3).scalar_mean.equals(result.scalar_mean)


def test_a_new_start_late_in_a_run_is_checked_at_once():
    members = sv.Ensemble(torus(viscosity=0.001, initial=("0.1*sin(y)", 0)), tau=0.1)
    members.advance(50)
    members.velocity = (2, "0.1*sin(2*x)")
    with pytest.warns(sv.SimulationWarning, match="lower tau"):
        members.advance(0.3)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_list_holds_the_velocity_of_each_member(count):
    members = sv.Ensemble(PROBLEM, tau=0.01, samples=count)
    wanted = 2 * members.velocity
    for given in (list(wanted), [wanted[:, 0], wanted[:, 1]], (wanted[:, 0], wanted[:, 1])):
        members.velocity = 0 * wanted
        members.velocity = given
        assert_close(members.velocity, wanted)


def test_a_list_with_two_readings_is_refused():
    members = sv.Ensemble(PROBLEM, tau=0.01, samples=2)
    with pytest.raises(sv.InputError, match="velocities of two members, or u and v"):
        members.velocity = [np.ones((2, 24, 24)), np.zeros((2, 24, 24))]


@pytest.mark.parametrize("scheme", ["rk4", "tav"])
def test_single_steps_and_looks_in_between_change_no_bit(scheme):
    """The pressure is found only when it is read, and the Brownian tree is kept between calls."""
    one, many = (sv.Ensemble(PROBLEM, tau=0.01, samples=3, scheme=scheme) for _ in range(2))
    one.advance(0.11)
    for step in range(11):
        many.advance(0.01)
        if step % 4 == 1:
            many.fields()
    xr.testing.assert_identical(one.fields(), many.fields())
    run = sv.simulate(PROBLEM, tau=0.01, t_end=0.11, samples=3, scheme=scheme, keep_fields=True)
    np.testing.assert_array_equal(many.fields().p, run.p)


def test_results_of_one_form_share_nothing():
    members = sv.Ensemble(PROBLEM, tau=0.01, samples=2)
    first, expected = members.fields(), members.fields().copy(deep=True)
    for name in ("u", "weight", "time"):
        first[name].values[...] = 7
    for name in ("u", "x", "time"):
        first[name].attrs["units"] = first[name].encoding["source"] = "changed"
    first.attrs["Conventions"] = "changed"
    xr.testing.assert_identical(later := members.fields(), expected)
    assert not any("source" in variable.encoding for variable in later.variables.values())


def test_a_time_series_may_be_shorter_than_a_hundred_steps():
    push = xr.DataArray([[0.0, 1.0], [0.0, 5.0]], dims=("sample", "time"), coords={"time": [0, 1]})
    domain = sv.Periodic(8, size=2 * np.pi)
    problem = sv.Problem(domain, 1, force=("a * sin(y)", 0), parameters={"a": push})
    members = sv.Ensemble(problem, tau=0.1, scheme="rk4")
    members.resample([1, 0])
    members.advance(1)
    assert members.velocity.max(axis=(1, 2, 3)) == pytest.approx([5 / np.e, 1 / np.e], 1e-4)
    with pytest.raises(sv.InputError, match="a has frames from t = 0 to 1"):
        members.advance(0.1)
