"""Reading and setting an ensemble's stream function and vorticity, and its Brownian paths."""

import copy
import dataclasses

import numpy as np
import pytest
import twins
from support import QUIET, assert_close

import savns_numba as sv

PSI = "sin(pi*x)^2 * sin(pi*y)^2"
FLOWS = [
    (sv.Box((26, 23)), PSI),
    (sv.Channel((12, 23)), f"{PSI} + y^2 * (3 - 2*y)"),
    (sv.Channel((12, 23), walls=("free-slip", "no-slip")), f"{PSI} + y * (3 - y^2)"),
    (sv.Periodic((12, 15)), "sin(2*pi*x) * cos(4*pi*y)"),
]


def values(text, domain):
    names = vars(np) | {"x": domain.x[:, None], "y": domain.y}
    return eval(text.replace("^", "**"), names)


def members(domain, psi, scheme="auto", **terms):
    problem = sv.Problem(domain, 0.05, initial=sv.StreamFunction(psi), **terms)
    return sv.Ensemble(problem, tau=1e-3, samples=3, scheme=scheme)


@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_the_stream_function_is_that_of_the_start(domain, psi):
    assert_close(members(domain, psi).stream_function[2], values(psi, domain), 1e-8)


@pytest.mark.parametrize("name", ["stream_function", "vorticity"])
@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_either_field_gives_a_fluid_at_rest_the_whole_flow(domain, psi, name):
    moving, still = members(domain, psi), members(domain, "0")
    setattr(still, name, getattr(moving, name) * np.array([1, 2, 0])[:, None, None])
    assert_close(still.velocity, moving.velocity * np.array([1, 2, 0])[:, None, None, None], 1e-8)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("name", ["stream_function", "vorticity"])
@pytest.mark.parametrize("scheme", ["tav", "bdf2", "auto"])
@pytest.mark.parametrize(("domain", "psi"), FLOWS[::3])
def test_members_that_are_left_alone_keep_their_bits(domain, psi, scheme, name):
    first, second = (members(domain, psi, scheme, noise=sv.SineNoise(2)) for _ in range(2))
    first.advance(0.005)
    second.advance(0.005)
    field = getattr(first, name)
    field[1] *= 1.01
    setattr(first, name, field)
    assert_close(getattr(first, name), field, 1e-4)
    first.advance(0.005)
    second.advance(0.005)
    np.testing.assert_array_equal(first.velocity[::2], second.velocity[::2])


def test_a_uniform_flow_outlives_a_new_stream_function():
    ensemble = members(sv.Periodic(12), "3*y")
    ensemble.stream_function = "sin(2*pi*y)"
    assert_close(ensemble.probe([(0.3, 0.5)])[0], [3 - 2 * np.pi, 0])


@pytest.mark.parametrize(("domain", "psi"), FLOWS)
def test_probes_read_what_simulate_records(domain, psi):
    ensemble, points = members(domain, psi), [(0.3, 0.2), (1, 0.77), (0, 0)]
    problem = sv.Problem(domain, 0.05, initial=sv.StreamFunction(psi))
    result = sv.simulate(problem, tau=1e-3, t_end=0.004, scheme="auto", probes=points)
    ensemble.advance(0.004)
    assert_close(ensemble.probe(points)[1], [result.u_probe[0, -1], result.v_probe[0, -1]])


def test_a_bad_field_is_refused_and_changes_nothing():
    ensemble = members(*FLOWS[0])
    before = ensemble.velocity
    for bad, words in (
        (np.zeros((2, 26, 23)), "2 fields for 3"),
        (np.full((26, 23), np.nan), "finite"),
    ):
        with pytest.raises(sv.InputError, match=f"vorticity: .*{words}"):
            ensemble.vorticity = bad
    with pytest.raises(sv.InputError, match="outside the box"):
        ensemble.probe([(2, 0)])
    np.testing.assert_array_equal(ensemble.velocity, before)


def noisy(**noise):
    return sv.Problem(sv.Periodic(12), 0.5, noise=sv.SineNoise(2, **noise), g="0.1 * cos(u)")


RUN = {"tau": 2**-9, "t_end": 2**-5, "keep_fields": True}


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["tav", "rk4"])
@pytest.mark.parametrize("time", [0, 0.1])
def test_a_sample_follows_the_path_that_it_is_given(scheme, time):
    problem = noisy(correlation_time=time)
    plain = sv.simulate(problem, samples=4, scheme=scheme, **RUN)
    chosen = sv.simulate(problem, samples=3, paths=[3, 3, 1], scheme=scheme, **RUN)
    np.testing.assert_array_equal(chosen.u, plain.u[[3, 3, 1]])
    assert chosen.path.values.tolist() == [3, 3, 1]


@pytest.mark.filterwarnings(QUIET)
def test_clones_go_on_together_or_apart_as_their_paths_say():
    ensemble = sv.Ensemble(noisy(), tau=0.01, samples=3, first_sample=7)
    assert ensemble.paths.tolist() == [7, 8, 9]
    ensemble.advance(0.05)
    ensemble.resample([1, 1, 1])
    ensemble.paths = [20, 20, 21]
    ensemble.advance(0.05)
    first, second, third = ensemble.velocity
    assert (first == second).all()
    assert (first != third).any()


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("source", ["result", "trajectory"])
def test_a_run_that_goes_on_keeps_its_paths(source, tmp_path):
    options, half = RUN | {"samples": 2, "scheme": "rk4"}, RUN["t_end"] / 2
    frames = sv.Trajectory(tmp_path / "a.nc", half)
    first = sv.simulate(noisy(), paths=[4, 2], trajectory=frames, **options | {"t_end": half})
    later = dataclasses.replace(noisy(), initial=first if source == "result" else frames.path)
    whole = sv.simulate(noisy(), paths=[4, 2], **options)
    assert_close(sv.simulate(later, t_start=half, **options).u, whole.u, 1e-10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paths": [0]}, "1 paths for 2 samples"),
        ({"paths": [0, -1]}, "a path's number"),
        ({"paths": 3}, "must list a number for each sample"),
        ({"paths": [0, 1], "increments": np.zeros((2, 16, 2, 2))}, "take the place of paths"),
    ],
)
def test_bad_paths_are_refused(options, words):
    with pytest.raises(sv.InputError, match=words):
        sv.simulate(noisy(), samples=2, **RUN | options)


@pytest.mark.filterwarnings(QUIET)
def test_a_checkpoint_knows_its_paths(tmp_path):
    options = RUN | {"samples": 2, "checkpoint": tmp_path / "c"}
    sv.simulate(noisy(), paths=[0, 2], **options)
    with pytest.raises(sv.InputError, match="paths is"):
        sv.simulate(noisy(), resume=True, **options)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    "terms",
    [
        {"noise": sv.SineNoise(3, independent=True)},
        {"noise": sv.RingNoise(10, 2, 0.1, correlation_time=0.1)},
        {"noise": sv.SineNoise(2), "scalar": sv.Scalar(1, buoyancy=(0, 1), noise=sv.SineNoise(3))},
    ],
)
def test_the_increments_that_are_shown_are_those_that_are_taken(terms):
    problem = sv.Problem(sv.Periodic(12), 0.5, **terms)
    drawn, given = (
        sv.Ensemble(problem, tau=0.001, samples=2, paths=[6, 1], t_start=0.003) for _ in range(2)
    )
    for own in (False, True, True, False):
        drawn.advance(0.005)
        given.advance(0.005, increments=given.increments(0.005) if own else None)
    np.testing.assert_array_equal(given.velocity, drawn.velocity)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("scheme", ["bdf2", "rk4"])
def test_own_increments_act_as_in_simulate(scheme):
    steps = 0.05 * np.random.default_rng(0).normal(size=(2, 16, 2, 2))
    ensemble = sv.Ensemble(noisy(), tau=RUN["tau"], samples=2, scheme=scheme)
    for part in np.split(steps, [5], axis=1):
        ensemble.advance(RUN["tau"] * part.shape[1], increments=part)
    result = sv.simulate(noisy(), samples=2, scheme=scheme, increments=steps, **RUN)
    np.testing.assert_array_equal(ensemble.velocity[:, 0], result.u)


@pytest.mark.parametrize(
    ("options", "shape", "words"),
    [
        ({}, (1, 3, 2, 2), r"needs \(1, 2, 2, 2\)"),
        ({"scheme": "rk4", "cfl": 1}, (1, 2, 2, 2), "cfl needs the path"),
    ],
)
def test_bad_increments_leave_the_ensemble_where_it_was(options, shape, words):
    ensemble = sv.Ensemble(noisy(), tau=0.01, **options)
    with pytest.raises(sv.InputError, match=words):
        ensemble.advance(0.02, increments=np.zeros(shape))
    assert ensemble.time == 0


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("own", [False, True])
def test_a_flow_that_only_sums_its_noise_is_the_noise_of_its_trajectory(own, tmp_path):
    """A shear has no convection and no pressure."""
    noise = sv.ModalNoise([("sin(2*pi*y)", 0), ("cos(4*pi*y)", 0)], [1, 0.5])
    frames = sv.Trajectory(tmp_path / "a.nc", 0.03, ["noise", "stream_function", "u"])
    more = (
        {"increments": np.random.default_rng(0).normal(size=(2, 9, 2))}
        if own
        else {"paths": [3, 0]}
    )
    options = {"tau": 0.01, "t_end": 0.09, "samples": 2, "scheme": "rk4", "trajectory": frames}
    sv.simulate(sv.Problem(sv.Periodic(12), 0, noise=noise, g=2), **options, **more)
    film = sv.load(frames.path)
    assert_close(film.u, 2 * film.noise_u)
    assert not film.noise_v.any()
    slopes = 2j * np.pi * np.arange(7) * np.fft.rfft(film.stream_function)
    assert_close(np.fft.irfft(slopes), film.u)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("domain", [sv.Box(12), sv.Channel(12), sv.Periodic(12)])
def test_the_noise_of_a_later_start_goes_on_with_the_same_bits(domain, tmp_path):
    problem, films = sv.Problem(domain, 1, noise=sv.SineNoise(2, 1, independent=True)), []
    for start in (0, 0.02):
        frames = sv.Trajectory(tmp_path / f"{start}.nc", 0.02, ["noise"])
        sv.simulate(problem, tau=0.01, t_start=start, t_end=0.04, samples=2, trajectory=frames)
        films.append(sv.load(frames.path))
    np.testing.assert_array_equal(films[0].noise_v[:, 1:], films[1].noise_v)
    beta = sv.Ensemble(problem, tau=0.01, samples=2).increments(0.04).sum(axis=1)
    twin = twins.twin_of(domain)
    assert_close(films[0].noise_v[:, -1], twin.coarse(twin.sines(beta, 1))[:, 1])


@pytest.mark.filterwarnings(QUIET)
def test_the_command_line_takes_paths(savns):
    run = "run", "--modes", 16, "--t-end", 0.005, "--samples", 2, "--paths", 4, 4
    assert savns(*run, "--with-deterministic", "--output", "a.nc")[0] == 0
    assert (sv.load("a.nc").energy.diff("sample") == 0).all()


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("name, shown", [("noise", "noise_u"), ("stream_function",) * 2])
@pytest.mark.breadth(2)
def test_a_trajectory_of_one_such_variable_is_drawn(name, shown, tmp_path):
    frames = sv.Trajectory(tmp_path / "a.nc", 0.01, [name])
    problem = sv.Problem(sv.Box(12), 1, noise=sv.SineNoise(2))
    sv.simulate(problem, tau=0.01, t_end=0.02, samples=1, trajectory=frames)
    for path in (None, tmp_path / "a.gif"):
        assert sv.plot(frames.path, path).axes[-1].get_ylabel() == shown


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("factor", [1 + 1e-11, 0.9])
@pytest.mark.parametrize("modes, size", [(12, 1), (16, (2, 1)), (24, (4, 1))])
def test_a_coarse_cavity_that_is_set_to_its_own_flow_keeps_its_lid(modes, size, factor):
    problem = sv.Problem(sv.Box(modes, size=size, lid=1), 0.05)
    ensemble = sv.Ensemble(problem, scheme="stream", tau=0.002)
    ensemble.advance(0.2)
    ensemble.velocity = wanted = factor * ensemble.velocity
    assert_close(ensemble.velocity, wanted, 1e-10)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("first", [1, 100])
def test_samples_that_go_on_under_new_numbers_keep_their_own_flows(first):
    start, noise = sv.RandomField("k^4 * exp(-k^2/99)", energy=1), sv.SineNoise(2)
    problem = sv.Problem(sv.Periodic(12), 0.1, initial=start, noise=noise)
    options = {"tau": 0.01, "samples": 3, "keep_fields": True}
    earlier = sv.simulate(problem, t_end=0.02, **options)
    problem = dataclasses.replace(problem, initial=earlier)
    options |= {"t_start": 0.02, "t_end": 0.04}
    renumbered = sv.simulate(problem, first_sample=first, **options)
    assert_close(renumbered.u, sv.simulate(problem, paths=first + np.arange(3), **options).u)


@pytest.mark.filterwarnings(QUIET)
def test_a_vorticity_under_a_lid_alone_moves_with_the_lid():
    problem = sv.Problem(sv.Channel((16, 20), walls={"bottom": "free-slip"}, lid=1), 0.05)
    stepped, fresh = (sv.Ensemble(problem, scheme="stream", tau=0.002) for _ in range(2))
    stepped.advance(0.2)
    fresh.vorticity = stepped.vorticity
    assert_close(fresh.velocity, stepped.velocity, 1e-4)


def test_what_a_periodic_domain_cannot_hold_is_not_dropped_in_silence():
    domain = sv.Periodic(24, size=2 * np.pi)
    x, y = np.meshgrid(domain.x, domain.y, indexing="ij")
    ensemble = sv.Ensemble(sv.Problem(domain, 0.01), scheme="rk4", tau=0.01)
    with pytest.raises(sv.InputError, match="rises along a periodic axis"):
        ensemble.stream_function = y + np.sin(x)
    assert not ensemble.velocity.any()
    with pytest.warns(sv.SimulationWarning, match=r"cannot hold 81\.6%"):  # √(2/3).
        ensemble.vorticity = 1 + np.sin(x)
    with pytest.warns(sv.SimulationWarning, match=r"cannot hold 70\.7%"):
        ensemble.stream_function = 5 + np.sin(11 * x) + np.sin(y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name, value", [("vorticity", 0), ("stream_function", 0), ("stream_function", 3)]
)
def test_a_flow_is_set_to_rest_without_a_warning(name, value):
    start = sv.RandomField("k^4 * exp(-k^2)", energy=1)
    problem = sv.Problem(sv.Periodic(24, size=2 * np.pi), 0.01, initial=start)
    ensemble = sv.Ensemble(problem, scheme="rk4", tau=0.01, samples=3)
    ensemble.advance(0.1)
    setattr(ensemble, name, np.full((24, 24), float(value)))
    assert np.abs(ensemble.velocity).max() < 1e-13


@pytest.mark.filterwarnings(QUIET)
def test_a_resumed_run_adds_samples_on_further_paths(tmp_path):
    problem = sv.Problem(sv.Periodic(12), 0.1, noise=sv.SineNoise(2))
    options, saved = {"tau": 0.01, "t_end": 0.02}, {"checkpoint": tmp_path / "a.ckpt"}
    sv.simulate(problem, samples=2, paths=[4, 4], **options, **saved)
    more = options | {"samples": 3, "paths": [4, 4, 9]}
    resumed = sv.simulate(problem, resume=True, **more, **saved)
    np.testing.assert_array_equal(resumed.energy, sv.simulate(problem, **more).energy)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.slow
def test_a_tempered_particle_filter_finds_the_exact_posterior():
    """The crest of an inviscid shear is a Brownian motion, so the posterior is Gaussian."""
    count, observed, spread, rng = 600, 2.0, 0.25, np.random.default_rng(0)
    problem = sv.Problem(sv.Periodic(8), 0, noise=sv.ModalNoise([("sin(2*pi*y)", 0)], [1]))
    start = sv.Ensemble(problem, scheme="rk4", tau=0.01, samples=count)
    start.advance(0.5)

    def window(increments):
        trial = copy.deepcopy(start)
        trial.advance(0.5, increments=increments)
        crests = trial.probe([(0, 0.25)])[:, 0, 0]
        return crests, -0.5 * ((crests - observed) / spread) ** 2

    increments, heat = start.increments(0.5), 0
    crests, fits = window(increments)
    for step in (0.04, 0.12, 0.28, 0.56):
        weights, heat = np.exp(step * fits), heat + step
        kept = rng.choice(count, count, p=weights / weights.sum())
        start.resample(kept)
        increments, crests, fits = increments[kept], crests[kept], fits[kept]
        for _ in range(3):
            moved = 0.8 * increments + 0.6 * rng.normal(0, 0.1, increments.shape)
            new_crests, new_fits = window(moved)
            taken = np.log(rng.random(count)) < heat * (new_fits - fits)
            increments[taken], crests[taken] = moved[taken], new_crests[taken]
            fits[taken] = new_fits[taken]
    variance = 1 / (1 + spread**-2)  # The prior's is 1.
    assert crests.mean() == pytest.approx(variance * observed / spread**2, abs=0.05)
    assert crests.std() == pytest.approx(variance**0.5, rel=0.15)


@pytest.mark.filterwarnings(QUIET)
def test_a_diagnostic_may_be_called_path_unless_there_are_paths():
    problem = sv.Problem(sv.Periodic(8), 1, initial=("sin(2*pi*y)", 0))
    options = {"tau": 0.01, "samples": 1, "diagnostics": {"path": "u^2", "paths": "v^2"}}
    assert sv.simulate(problem, t_end=0.01, **options).path[0, 0] == pytest.approx(0.5)
    with pytest.raises(sv.InputError, match="diagnostic path"):
        sv.simulate(problem, t_end=0.01, paths=[1], **options)
    ensemble = sv.Ensemble(problem, **options)
    with pytest.raises(sv.InputError, match="diagnostic path"):
        ensemble.paths = [1]
    assert ensemble.paths.tolist() == [0]


@pytest.mark.parametrize("scheme", ["tav", "bdf2", "stream"])
@pytest.mark.parametrize(
    "names", [("velocity", "velocity"), ("scalar", "velocity"), ("velocity", "scalar")]
)
def test_a_read_between_a_large_and_a_small_change_alters_nothing(scheme, names):
    heat = sv.Scalar(0.05, initial="cos(2*pi*x)", buoyancy=(0, 1))
    ends = []
    for read in (len, sv.Ensemble.fields, copy.copy):
        flow = members(sv.Box(16), PSI, scheme, scalar=heat, force=(0, "sin(x) - 10"))
        flow.advance(2e-3)
        first, second = (getattr(flow, name) for name in names)
        setattr(flow, names[0], 3 * first)
        read(flow)
        setattr(flow, names[1], (3.3 if names[0] == names[1] else 1.1) * second)
        flow.advance(1e-3)
        ends.append(flow.velocity)
    assert np.array_equal(ends[0], ends[1]) and np.array_equal(ends[0], ends[2])
