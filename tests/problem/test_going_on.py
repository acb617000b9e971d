"""A run goes on from our own output as the first run would have, or says that it does not."""

import dataclasses
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from support import QUIET, assert_close, torus, velocity

import savns_numba as sv
from savns_numba.inputs.starts import SavedVelocity

DECAY = torus(8, initial=("sin(y)", 0))  # u = exp(-t/2) sin y
STORES = ["a.nc", "a.zarr"]
RK4 = {"tau": 0.05, "scheme": "rk4", "threads": 1}


def written(path, problem=DECAY, t_end=1, every=0.5, variables=("u", "v"), **options):
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
    frames = sv.Trajectory(path, every=every, variables=variables)
    return sv.simulate(problem, t_end=t_end, trajectory=frames, keep_fields=True, **RK4 | options)


def test_interpolate_keeps_the_times(tmp_path):
    result = written(tmp_path / "a.nc", first_sample=3)
    frames = sv.load(tmp_path / "a.nc")
    there = sv.interpolate(frames, 0, np.pi / 2)
    assert there.u.sel(time=1, sample=3).item() == pytest.approx(np.exp(-0.5))
    assert sv.interpolate(frames.sel(time=0.5), [0], [1], grid=False).time == 0.5
    assert "time" not in sv.interpolate(result, 0, 1).dims  # There it is the axis of the series.


def later(problem, initial):
    return dataclasses.replace(problem, initial=initial)


def members(problem, initial, **options):
    return sv.Ensemble(later(problem, initial), **RK4 | options)


SWIRL = "sin(pi*x)^2 * sin(pi*y)^2"


@pytest.mark.parametrize("name", [*STORES, "frames"])
@pytest.mark.parametrize("variables", [["u", "v"], ["vorticity"], ["u", "vorticity", "p"]])
@pytest.mark.breadth(4)
def test_every_trajectory_starts_a_run(name, variables, tmp_path):
    problem = torus(8, initial=sv.RandomField("exp(-k^4)"))
    result = written(tmp_path / name, problem, variables=variables, samples=2)
    start = members(problem, tmp_path / name, t_start=1, samples=2).velocity
    assert_close(start, velocity(result))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("domain", "fields"),
    [
        (sv.Box(24, lid="sin(pi*x)^4"), {"initial": sv.StreamFunction(SWIRL)}),
        (sv.Channel(24), {"initial": sv.StreamFunction(SWIRL), "force": (9, 0)}),
        (sv.Channel(24, walls=("free-slip", "no-slip"), lid=1), {"force": (9, 0)}),
        (sv.Channel(24, walls="free-slip"), {"initial": ("2 + cos(pi*y)", 0)}),
        (sv.Periodic(16), {"initial": ("2 + sin(2*pi*y)", -1), "force": ("sin(2*pi*y)*t", 0)}),
        (sv.Periodic(16), {"initial": sv.StreamFunction("y - 2*x + sin(2*pi*x)")}),
    ],
)
def test_a_vorticity_gets_back_its_mean_flow(domain, fields, tmp_path):
    problem, options = sv.Problem(domain, 0.1, **fields), {"scheme": "bdf2", "tau": 0.002}
    result = written(tmp_path / "a.nc", problem, 0.2, 0.2, ["vorticity"], **options)
    with warnings.catch_warnings(action="error"):
        problem = later(problem, tmp_path / "a.nc")
    assert_close(sv.Ensemble(problem, t_start=0.2, **options).velocity, velocity(result), 1e-3)


@pytest.mark.filterwarnings("ignore:the force is a gradient")
@pytest.mark.parametrize(
    "fields",
    [{"force": ("t", 0)}, {"noise": sv.SineNoise(1)}, {"initial": (1, 0), "drag": 0.1}],
)
def test_a_mean_flow_that_is_lost_is_named(fields, tmp_path):
    written(tmp_path / "a.nc", torus(16, **fields), variables=["vorticity"])
    with pytest.warns(sv.SimulationWarning, match="does not tell the mean flow"):
        torus(initial=tmp_path / "a.nc")


def test_a_trajectory_without_the_flow_is_refused(tmp_path):
    written(tmp_path / "a.nc", variables=["u", "p"])
    with pytest.raises(sv.InputError, match="with u and v or with vorticity"):
        later(DECAY, tmp_path / "a.nc")
    with pytest.raises(sv.InputError, match="has not ended"):
        later(DECAY, tmp_path / "b.nc.unfinished")


@pytest.mark.parametrize("name", STORES)
def test_a_start_reads_one_frame_of_a_trajectory(name, tmp_path):
    problem = torus(64, initial=("sin(y)", 0))
    written(tmp_path / name, problem, t_end=30, every=0.05)  # 39 MB.
    later(problem, tmp_path / name)  # For the imports.
    tracemalloc.start()
    try:
        later(problem, tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_a_damaged_chunk_is_named(tmp_path):
    written(tmp_path / "a.zarr")
    for chunk in (tmp_path / "a.zarr" / "u").rglob("[0-9]*"):
        if chunk.is_file():
            chunk.write_bytes(chunk.read_bytes()[:9])
    for read in (sv.load, lambda path: later(DECAY, path)):
        with pytest.raises(sv.InputError, match="truncated or damaged"):
            read(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", STORES)
def test_t_start_takes_the_field_of_its_time(name, tmp_path):
    result = written(tmp_path / name, t_end=2, snapshots=[0.5, 2])
    frames = sv.load(tmp_path / name)
    for initial in (tmp_path / name, frames.isel(time=slice(None, None, -1)), result):
        for t_start, taken in (("1/2", 0.5), (2, 2), (0, 2)):
            start = members(DECAY, initial, t_start=t_start).velocity
            assert start.max() == pytest.approx(np.exp(-taken / 2))
    for initial in (tmp_path / name, frames, result, frames.sel(time=2)):
        with pytest.warns(sv.SimulationWarning, match=r"from t = 2, but t_start is 0\.7"):
            members(DECAY, initial, t_start=0.7)
    for initial in (frames.sel(time=2), result.sel(time=2), result.sel(snapshot=2)):
        with pytest.warns(sv.SimulationWarning, match=r"from t = 2, but t_start is 0\.5"):
            members(DECAY, initial, t_start=0.5)
    with pytest.warns(sv.SimulationWarning, match=r"from t = 0, but t_start is 0\.5"):
        members(DECAY, frames.sel(time=0), t_start=0.5)


def test_no_frame_is_taken_from_a_file_that_another_run_has_replaced(tmp_path):
    written(tmp_path / "a.nc")
    problem = later(DECAY, tmp_path / "a.nc")
    written(tmp_path / "b.nc", later(DECAY, ("9*sin(y)", 0)))
    (tmp_path / "b.nc").replace(tmp_path / "a.nc")
    with pytest.warns(sv.SimulationWarning, match=r"from t = 1, but t_start is 0\.5"):
        assert sv.Ensemble(problem, t_start=0.5, **RK4).velocity.max() < 1


def test_a_problem_travels_without_its_trajectory(tmp_path):
    written(tmp_path / "a.nc", t_end=5, every=0.05)
    assert len(pickle.dumps(later(DECAY, sv.load(tmp_path / "a.nc")))) < 10_000
    problem = pickle.loads(pickle.dumps(later(DECAY, tmp_path / "a.nc")))
    assert sv.Ensemble(problem, t_start=2, **RK4).velocity.max() == pytest.approx(np.exp(-1))


def test_a_tau_of_ten_digits_meets_its_own_frames(tmp_path):
    written(tmp_path / "a.nc", t_end=2, every=1, tau=0.03333333333)
    start = members(DECAY, tmp_path / "a.nc", t_start=1, tau=0.03333333333).velocity
    assert start.max() == pytest.approx(np.exp(-0.5))


NOISY = dataclasses.replace(DECAY, noise=sv.ModalNoise([("sin(y)", 0)]), g=0.05)


def test_the_seed_and_the_samples_numbers_carry_on(tmp_path):
    paths = {"seed": 7, "first_sample": 4, "samples": 3}
    whole = written(tmp_path / "a.nc", NOISY, **paths)
    half = sv.simulate(NOISY, t_end=0.5, keep_fields=True, **RK4 | paths)
    alone = sv.simulate(NOISY, t_end=0.5, seed=7, first_sample=5, **RK4)
    stepped = sv.Ensemble(NOISY, **RK4 | paths)
    stepped.advance(0.5)
    for initial, numbers in [
        (half, [4, 5, 6]),
        (tmp_path / "a.nc", [4, 5, 6]),
        (sv.load(tmp_path / "a.nc").sel(time=0.5, drop=True), [4, 5, 6]),
        (stepped.fields(), [4, 5, 6]),
        (half.sel(sample=[5, 6]), [5, 6]),
        (half.sel(sample=6), [6]),
        (alone, [5]),
    ]:
        options = RK4 | {"t_start": 0.5, "samples": len(numbers)}
        rest = sv.simulate(later(NOISY, initial), t_end=1, keep_fields=True, **options)
        assert (rest.seed, rest["sample"].values.tolist()) == (7, numbers)
        assert_close(rest.u, whole.u.sel(sample=numbers))
        ensemble = members(NOISY, initial, **options)
        ensemble.advance(0.5)
        assert_close(ensemble.velocity, velocity(rest))
    assert members(NOISY, half, t_start=0.5, seed=0, samples=3).fields().seed == 0
    anew = members(NOISY, half, t_start=0).fields()
    assert (anew.seed, anew.first_sample) == (0, 0)


def test_a_case_file_goes_on_with_one_sample_of_a_trajectory(tmp_path):
    whole = written(tmp_path / "a.nc", NOISY, seed=7, samples=3)
    case = tmp_path / "case.toml"
    case.write_text(
        'viscosity = 0.5\ninitial = {file = "a.nc", sample = 2}\n'
        'domain = {kind = "periodic", modes = 8, size = "2*pi"}'
    )
    problem = sv.load_problem(case, noise=NOISY.noise, g=NOISY.g)
    rest = sv.simulate(problem, t_start=0.5, t_end=1, keep_fields=True, **RK4)
    assert_close(rest.u, whole.u.sel(sample=2))


def test_paths_that_cannot_carry_on_are_named():
    half = sv.simulate(NOISY, t_end=0.5, keep_fields=True, samples=3, **RK4)
    for problem in (NOISY, DECAY):
        with pytest.warns(sv.SimulationWarning, match="not numbered in a row"):
            members(problem, half.sel(sample=[0, 2]), t_start=0.5, samples=2)
    with pytest.warns(sv.SimulationWarning, match="only the first goes on; give samples=3"):
        members(NOISY, half, t_start=0.5)
    options = {"t_start": 0.5, "samples": 3, "tau": 0.02}
    for seed in (None, 0):
        with pytest.warns(sv.SimulationWarning, match="times a power of two"):
            members(NOISY, half, seed=seed, **options)
    members(NOISY, half, seed=1, **options)
    members(NOISY, half, **options | {"tau": 0.025})
    members(DECAY, half, **options)
    members(NOISY, sv.simulate(DECAY, t_end=0.5, **RK4), **options)


def test_a_checkpoint_stays_on_the_paths_that_it_began(tmp_path):
    """Earlier releases went on with seed 0, where none was given."""
    half = sv.simulate(NOISY, t_end=0.5, seed=7, first_sample=4, **RK4)
    problem, options = later(NOISY, half), RK4 | {"t_start": 0.5, "keep_fields": True}
    sv.simulate(problem, t_end=0.75, seed=0, first_sample=0, checkpoint=tmp_path / "c", **options)
    resumed = sv.simulate(problem, t_end=1, checkpoint=tmp_path / "c", resume=True, **options)
    assert resumed.u.equals(sv.simulate(problem, t_end=1, seed=0, first_sample=0, **options).u)


def dyed(initial):
    return dataclasses.replace(DECAY, scalar=sv.Scalar(0.1, initial=initial))


def scalar_at(t_start, problem, initial):
    return members(problem, initial, t_start=t_start, **BDF2).scalar


BDF2 = {"scheme": "bdf2", "tau": 0.01}
STRIPES = np.tile(np.cos(DECAY.domain.y), (8, 1))


@pytest.mark.parametrize("first", ["cos(y)", STRIPES, lambda x, y: np.cos(y)])
@pytest.mark.breadth(3)
def test_the_scalar_carries_on_or_is_named(first, tmp_path):
    both, flow = tmp_path / "a.nc", tmp_path / "b.nc"
    result = written(both, dyed(first), variables=["vorticity", "scalar"], **BDF2)
    written(flow, dyed(first), **BDF2)
    for problem in (dyed(first), dyed(None)):
        assert_close(scalar_at(0.5, problem, both), np.exp(-0.05) * STRIPES, 1e-5)
        with pytest.warns(sv.SimulationWarning, match="the scalar starts again"):
            scalar_at(0.5, problem, flow)
        scalar_at(0, problem, flow)
    for t_start in (0, 0.5):
        with pytest.warns(sv.SimulationWarning, match="its new initial is not used"):
            scalar_at(t_start, dyed("2*cos(y)"), both)
    assert_close(scalar_at(0.5, dyed("2*cos(y)"), flow), 2 * STRIPES)
    for initial in (flow, result):  # The user hands it over.
        assert_close(scalar_at(1, dyed(result.scalar), initial), result.scalar)
    anew = scalar_at(1, dyed("2*cos(y)"), result.drop_vars(["scalar", "scalar_mean"]))
    assert_close(anew, 2 * STRIPES)


def test_the_scalar_carries_on_twice(tmp_path):
    problem = dyed("cos(y)")
    first = sv.simulate(problem, t_end=0.5, **BDF2)
    second = written(tmp_path / "a.nc", later(problem, first), t_start=0.5, **BDF2)
    assert_close(scalar_at(1, problem, second), np.exp(-0.1) * STRIPES, 1e-5)
    with pytest.warns(sv.SimulationWarning, match="the scalar starts again"):
        scalar_at(1, problem, tmp_path / "a.nc")


@pytest.mark.parametrize("name", STORES)
def test_a_trajectory_gives_back_its_problem(name, tmp_path):
    written(tmp_path / name)
    assert sv.load_problem(tmp_path / name) == DECAY


def test_an_edit_of_a_result_is_taken_as_it_is():
    problem = torus(8, initial=("sin(y)", 0), scalar=sv.Scalar(0.5, initial="sin(y)"))
    options = {"tau": 0.01, "scheme": "bdf2", "keep_fields": True}
    half = sv.simulate(problem, t_end=0.5, **options)
    half["u"], half["scalar"] = 1.02 * half.u, half.scalar + 10
    rest = sv.simulate(later(problem, half), t_start=0.5, t_end=1, **options)
    assert_close(rest.u.max(), 1.02 * np.exp(-0.5), 1e-4)
    assert_close(rest.scalar.mean(), 10)


def test_fields_of_a_result_draw_the_warning_of_the_whole(tmp_path):
    result = written(tmp_path / "a.nc", samples=2)
    frame = sv.load(tmp_path / "a.nc").sel(time=0.5)
    for start in [(result.u, result.v), sv.Vorticity(2 * result.vorticity), (frame.u, frame.v)]:
        with pytest.warns(sv.SimulationWarning, match="clock and the noise start again at 0"):
            members(DECAY, start, samples=2)
        members(DECAY, start, samples=2, t_start=0)
    with pytest.warns(sv.SimulationWarning, match=r"from t = 0\.5, but t_start is 1"):
        members(DECAY, (frame.u, frame.v), t_start=1)
    members(DECAY, (result.u, result.v), t_start=1)
    members(DECAY, (np.sin(result.y) + 0 * result.x, 0))  # It has the result's points alone.


def test_the_mean_of_a_result_is_no_sample(tmp_path):
    result = written(tmp_path / "a.nc", samples=2)
    for start in (
        result.mean("sample", keep_attrs=True),
        sv.load(tmp_path / "a.nc").mean("sample", keep_attrs=True),
    ):
        with pytest.warns(sv.SimulationWarning, match="mean of an ensemble"):
            members(DECAY, start, t_start=1)
    with pytest.warns(sv.SimulationWarning, match="start again at 0"):
        members(DECAY, result.mean("sample", keep_attrs=False))


STUDIES = {
    "convergence": lambda p: sv.convergence(p, taus=[0.1], reference_tau=0.05, samples=2, **SHORT),
    "verify": lambda p: sv.verify(p, tau=0.05, **SHORT),
    "mlmc": lambda p: sv.mlmc(p, **SHORT),
    "linearize": lambda p: sv.linearize(p, tau=0.05, times=[0.2], threads=1),
}
SHORT = {"t_end": 0.2, "scheme": "rk4", "threads": 1}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("force", [("t * sin(y)", 0), lambda x, y, t: (t * np.sin(y), 0)])
def test_a_study_tells_that_its_clock_starts_again(study, force):
    result = sv.simulate(DECAY, t_end=1, keep_fields=True, **RK4)
    with pytest.warns(sv.SimulationWarning, match="from t = 1, but .* again at 0"):
        STUDIES[study](torus(8, initial=result, force=force))


def test_a_study_of_a_steady_problem_has_no_clock_to_tell_of():
    result = sv.simulate(DECAY, t_end=1, keep_fields=True, **RK4)
    STUDIES["verify"](torus(8, initial=result, force=lambda x, y, t: (np.sin(y), 0)))


def from_vorticity(path, problem):
    """A problem that starts from the vorticity of a short run."""
    options = {"scheme": "bdf2", "tau": 0.01, "t_end": 0.04, "every": 0.02}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.SimulationWarning)
        written(path, problem, variables=["vorticity"], **options)
    return dataclasses.replace(problem, initial=path)


@pytest.mark.filterwarnings("error::savns_numba.RestartWarning")
@pytest.mark.parametrize(
    "terms",
    [
        {"noise": [sv.RingNoise(2, 0.5, 0.1), sv.SpectralNoise("k < 3", 0.1)]},
        {"damping": "max(0, k - 3)"},
        {"damping": "1 / k^2"},
    ],
)
def test_a_vorticity_keeps_a_mean_flow_that_no_term_changes(tmp_path, terms):
    problem = from_vorticity(tmp_path / "a.nc", torus(initial=(1, 0), **terms))
    assert_close(problem.initial.values.mean(axis=(-2, -1)).ravel(), [1, 0])


@pytest.mark.parametrize(
    "problem",
    [
        torus(initial=(1, 0), damping="0.5 * (k < 3)"),
        sv.Problem(
            sv.Channel(16, walls="free-slip"), 0.1, initial=(1, 0), topography="sin(2*pi*x)"
        ),
    ],
)
def test_a_vorticity_does_not_tell_a_mean_flow_that_a_term_slows(tmp_path, problem):
    with pytest.warns(sv.RestartWarning, match="does not tell the mean flow"):
        from_vorticity(tmp_path / "a.nc", problem)


def test_a_vorticity_takes_its_mean_flow_from_a_lid_that_varies_in_time(tmp_path):
    channel = sv.Channel(16, walls={"bottom": "free-slip"}, lid="sin(t)")
    problem = from_vorticity(tmp_path / "a.nc", sv.Problem(channel, 1))
    assert_close(problem.initial.values[..., 0, :, -1].mean(), np.sin(0.04))


@pytest.mark.parametrize(
    ("old", "names"),
    [
        ({}, []),
        ({"scalar": 1.0}, ["scalar"]),
        ({"scalar": None, "named_scalars": {"T": 1.0}}, ["T"]),
    ],
)
def test_a_saved_velocity_of_an_earlier_release_keeps_its_scalars(old, names):
    start = SavedVelocity(DECAY.domain, np.zeros((2, 8, 8)))
    del vars(start)["scalars"]
    vars(start).update(old)
    assert pickle.loads(pickle.dumps(start)).scalars == dict.fromkeys(names, 1.0)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("flow_goes_on", [False, True])
def test_particles_of_too_few_samples_are_named_in_the_refusal(flow_goes_on):
    problem = dataclasses.replace(DECAY, particles=sv.Particles(2))
    result = sv.simulate(problem, t_end=0.1, samples=2, keep_fields=True, **RK4)
    later = torus(8, initial=result if flow_goes_on else None, particles=sv.Particles(result))
    with pytest.raises(sv.InputError, match="particles has 2 starts"):
        sv.simulate(later, t_start=0.1, t_end=0.2, samples=3, **RK4)


@pytest.mark.filterwarnings(QUIET)
def test_one_sample_goes_on_under_the_particles_of_each_of_several():
    result = sv.simulate(DECAY, t_end=0.1, keep_fields=True, **RK4)
    points = np.arange(6.0).reshape(3, 1, 2)
    later = torus(8, initial=result, particles=sv.Particles(points))
    options = {"t_start": 0.1, "t_end": 0.2} | RK4
    whole = sv.simulate(later, samples=3, **options)
    part = sv.simulate(later, samples=2, first_sample=1, **options)
    assert np.array_equal(part.particle_x, whole.particle_x[1:])
