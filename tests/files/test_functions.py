"""A resumed run refuses a changed function, even if its values at the trial points are the same."""

import functools
import types

import numpy as np
import pytest
import xarray as xr
from support import QUIET, torus, without_seconds

import savns_numba as sv

pytestmark = pytest.mark.filterwarnings(QUIET)

RUN = {"scheme": "rk4", "t_end": 0.1, "threads": 1}
STUDIES = {
    "simulate": functools.partial(sv.simulate, tau=0.05, samples=24, **RUN),
    "verify": functools.partial(sv.verify, tau=0.05, samples=24, **RUN),
    "convergence": functools.partial(
        sv.convergence, taus=[0.1, 0.05], reference_tau=0.025, samples=24, **RUN
    ),
    "mlmc": functools.partial(sv.mlmc, rel_tol=0.5, **RUN),
}
SHEAR = {"initial": ("sin(y)", 0)}


def drawing(place, rare):
    """A problem in which some samples draw 2 and not 1, if `rare`. Trial draws never do."""
    trials = 4 if place in ("number", "field") else 1

    def size(rng):
        seed, sample = rng.bit_generator.state["state"]["key"].tolist()
        return 1.0 + (rare and (seed > 0 or sample >= trials) and rng.random() < 0.3)

    def field(x, y, rng):
        return size(rng) * np.sin(y)

    return torus(
        **{
            "number": {"force": ("A", 0), "parameters": {"A": size}},
            "field": {"force": ("A", 0), "parameters": {"A": field}},
            "velocity": {"initial": (field, 0)},
            "vorticity": {"initial": sv.Vorticity(field)},
            "scalar": SHEAR | {"scalar": sv.Scalar(0.1, initial=field)},
        }[place]
    )


@pytest.mark.parametrize(
    ("study", "place"),
    [
        *(("simulate", place) for place in ("number", "field", "velocity", "vorticity", "scalar")),
        ("verify", "velocity"),
        ("convergence", "number"),
        ("mlmc", "number"),
        ("mlmc", "velocity"),
    ],
)
@pytest.mark.breadth(3)
def test_a_draw_that_changes_in_a_finished_sample_is_refused(study, place, tmp_path):
    run = functools.partial(STUDIES[study], checkpoint=tmp_path / "c", resume=True)
    first, saved = run(drawing(place, False)), (tmp_path / "c").read_bytes()
    with pytest.raises(sv.InputError, match=r"another run: (parameters.A|.*initial) has other val"):
        run(drawing(place, True))
    assert (tmp_path / "c").read_bytes() == saved
    again = run(drawing(place, False))
    xr.testing.assert_equal(without_seconds(first), without_seconds(again))


def test_a_later_end_does_not_hide_a_changed_draw(tmp_path):
    run = functools.partial(STUDIES["simulate"], checkpoint=tmp_path / "c", resume=True)
    run(drawing("number", False))
    with pytest.raises(sv.InputError, match=r"parameters\.A has other values"):
        run(drawing("number", True), t_end=0.2)


def test_mlmc_refuses_a_longer_list_since_it_draws_among_the_values(tmp_path):
    run = functools.partial(STUDIES["mlmc"], checkpoint=tmp_path / "c", resume=True)
    run(torus(force=("A", 0), parameters={"A": [1, 2]}))
    with pytest.raises(sv.InputError, match=r"parameters\.A is"):
        run(torus(force=("A", 0), parameters={"A": [1, 2, 3]}))


class Above:
    def __init__(self, limit):
        self.limit = limit

    def __call__(self, f):
        return float(f.u.max() > self.limit)


def above(f, limit):
    return float(f.u.max() > limit)


def through(settings):
    return lambda f: above(f, settings["flow"].limits[1])


THRESHOLDS = {
    "closure": lambda limit: lambda f: float(f.u.max() > limit),
    "default": lambda limit: lambda f, limit=limit: float(f.u.max() > limit),
    "constant": lambda limit: eval(f"lambda f: float(f.u.max() > {limit})"),
    "global": lambda limit: eval("lambda f: float(f.u.max() > LIMIT)", {"LIMIT": limit}),
    "partial": lambda limit: functools.partial(above, limit=limit),
    "instance": Above,
    "settings": lambda limit: through({"flow": types.SimpleNamespace(limits=[0, limit])}),
}


@pytest.mark.parametrize("form", THRESHOLDS)
def test_a_changed_threshold_in_a_diagnostic_is_refused(form, tmp_path):
    def run(limit):
        saving = {"checkpoint": tmp_path / "c", "resume": True}
        return STUDIES["simulate"](
            torus(**SHEAR), diagnostics={"a": THRESHOLDS[form](limit)}, **saving
        )

    xr.testing.assert_identical(run(0.97), run(0.97))
    with pytest.raises(sv.InputError, match=r"diagnostics\.a .* 0\.97 there and 0\.98 here"):
        run(0.98)


def test_so_is_one_in_a_quantity(tmp_path):
    run = functools.partial(STUDIES["mlmc"], torus(**SHEAR), checkpoint=tmp_path / "c", resume=True)
    run(Above(0.9))
    with pytest.raises(sv.InputError, match=r"reads self\.limit"):
        run(Above(0.99))


@pytest.mark.parametrize(
    "fields",
    [
        lambda n: {"force": lambda x, y, t: (1.0 * (abs(t - n / 40) < 1e-6), 0.0)},
        lambda n: {"initial": sv.RandomField(lambda k: np.exp(-k) + (k == n))},
        lambda n: {"noise": sv.SpectralNoise(lambda k: np.exp(-k) + (k == n), 0.1)},
    ],
    ids=["pulse", "start", "noise"],
)
def test_a_change_between_the_trial_points_is_refused(fields, tmp_path):
    run = functools.partial(STUDIES["simulate"], checkpoint=tmp_path / "c", resume=True)
    run(torus(**fields(2)))
    with pytest.raises(sv.InputError, match="reads n, which is 2 there and 3 here"):
        run(torus(**fields(3)))


def test_a_function_may_count_its_calls_and_may_be_written_otherwise(tmp_path):
    calls, seen = [0], []

    def counted(f):
        calls[0] += 1
        seen.append(calls[0])
        return f.u.max() * 0.5

    run = functools.partial(STUDIES["simulate"], checkpoint=tmp_path / "c", resume=True)
    first = run(torus(**SHEAR), diagnostics={"a": counted})
    for same in (counted, lambda f: f.u.max() / 2):
        xr.testing.assert_equal(run(torus(**SHEAR), diagnostics={"a": same}), first)
