"""Files keep their keys, whatever the code calls the things in them."""

import tomllib
from pathlib import Path

import pytest
from support import QUIET

import savns_numba as sv

KEYS = tomllib.loads(Path(__file__).with_name("stored_keys.toml").read_text("utf-8"))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", KEYS["schemes"])
def test_a_run_under_way_is_stored_under_the_released_keys(scheme):
    domain = sv.Box(8) if "stream" in scheme else sv.Periodic(8)
    members = sv.Ensemble(sv.Problem(domain, 1, scalar=sv.Scalar(1)), tau=1, scheme=scheme)
    _, arrays = members.__getstate__()["progress"]

    def stored(group):
        prefix = f"runs/0/{group}/"
        return [key.removeprefix(prefix) for key in arrays if key.startswith(prefix)]

    own = KEYS["schemes"][scheme]
    tracked = [f"{a}_{b}" for a in KEYS["tracked_fields"] for b in KEYS["tracked_quantities"]]
    assert stored("numbers") == own["numbers"] + KEYS["extra_numbers"]
    assert set(stored("states/0")) == {*own["states"], *KEYS["scalar_states"]}
    assert set(stored("health")) == set(KEYS["health"])
    assert set(stored("ledger")) == {*KEYS["ledger"], *tracked}
