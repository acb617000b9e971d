"""What would not fit into memory is refused before its members are built."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest
from support import torus

import savns_numba as sv
from savns_numba.solver import memory

RK4 = {"scheme": "rk4", "threads": 1}
MANY = {"samples": 10**7} | RK4
STUDIES = {
    "simulate": lambda p: sv.simulate(p, tau=0.1, t_end=1, **MANY),
    "Ensemble": lambda p: sv.Ensemble(p, tau=0.1, **MANY),
    "convergence": lambda p: sv.convergence(p, taus=[0.1], reference_tau=0.05, t_end=1, **MANY),
    "verify": lambda p: sv.verify(p, tau=0.1, t_end=1, **MANY),
    "mlmc": lambda p: sv.mlmc(dataclasses.replace(p, domain=sv.Periodic(512)), t_end=1, **RK4),
    "langevin": lambda p: sv.langevin(steps=range(1, 10**4), threads=1),
}


@pytest.fixture
def tight(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 6 * 10**7)


@pytest.mark.parametrize("study", STUDIES)
def test_the_refusal_comes_before_the_draws(study, tight):
    draws = []

    def draw(rng):
        draws.append(1)
        assert len(draws) < 30
        return rng.uniform(1, 2)

    with pytest.raises(sv.InputError, match="GB of memory"):
        STUDIES[study](torus(viscosity="nu", parameters={"nu": draw}))


@pytest.mark.parametrize("options", [{"scheme": "tav"}, {"scheme": "rk4", "cfl": 0.8}])
def test_as_many_members_as_are_said_to_fit_do(options, tight):
    problem = torus(64, viscosity="nu", parameters={"nu": "uniform(1, 2)"})

    def run(samples):
        sv.Ensemble(problem, tau=0.01, samples=samples, threads=1, **options).advance(0.01)

    run(2)
    with pytest.raises(sv.InputError, match="lower samples to") as caught:
        run(1000)
    tracemalloc.start()
    try:
        run(int(re.search(r"to (\d+)", str(caught.value))[1]))
        assert 1.5e7 < tracemalloc.get_traced_memory()[1] < 6e7
    finally:
        tracemalloc.stop()


def test_members_that_share_a_value_share_its_tables(tight):
    problem = torus(64, viscosity="nu", parameters={"nu": [1, 2] * 15})
    members = sv.Ensemble(problem, tau=0.01, cfl=0.8, **RK4)
    with pytest.raises(sv.InputError, match="let more of them share a value"):
        members.parameters = {"nu": np.linspace(1, 2, 30)}
    assert members.parameters["nu"].tolist() == [1, 2] * 15


def test_a_long_list_is_checked_after_the_memory(tight):
    problem = torus(8, viscosity="nu", parameters={"nu": [*range(1, 1500), -1]})
    with pytest.raises(sv.InputError, match="GB of memory"):
        sv.simulate(problem, tau=1e-4, t_end=1, records=10**4, **RK4)
    with pytest.raises(sv.InputError, match="member 1499, with nu = -1"):
        sv.simulate(problem, tau=0.1, t_end=0.1, **RK4)
