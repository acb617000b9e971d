"""Jobs that people do with other tools, through public names and with no loop over members."""

import numpy as np
import pytest
import xarray as xr

import savns_numba as sv

SQUARE = sv.Periodic(32, size=2 * np.pi)


def test_a_training_set_with_a_start_a_force_and_a_dye_for_each_member(tmp_path):
    def stirring(x, y, rng):
        return rng.normal() * np.sin(y + rng.uniform(0, 7)) + rng.normal() * np.cos(2 * y)

    problem = sv.Problem(
        SQUARE,
        0.05,
        initial=sv.RandomField("k^4 * exp(-k^2)", energy=2),
        force=("stirring", 0),
        scalar=sv.Scalar(0.05, initial=lambda x, y, rng: 1 + np.sin(x + rng.uniform(0, 7))),
        parameters={"stirring": stirring},
    )
    frames = sv.Trajectory(tmp_path / "set.nc", 0.02, ["u", "v", "scalar"])
    result = sv.simulate(problem, scheme="rk4", tau=0.02, t_end=0.4, samples=6, trajectory=frames)
    with xr.open_dataset(frames.path) as data:
        for name in ("u", "scalar", "stirring"):
            assert data[name].std("sample").max() > 0.3
        power = (data.stirring * data.u * result.weight).sum(["x", "y"])
        np.testing.assert_allclose(power, result.force_injection, 0, 1e-12)
        np.testing.assert_allclose(data.scalar.mean(["x", "y"]), 1)


def test_convection_sets_in_at_one_rayleigh_number_whatever_the_prandtl_number(tmp_path):
    rayleigh, prandtl = np.meshgrid([1650, 1770], [0.7, 7])
    wave = "1 - y + 1e-4 * sin(3.117 * x) * sin(pi * y)"
    problem = sv.Problem(
        sv.Channel((16, 20), size=(2 * np.pi / 3.117, 1)),
        "Pr",
        scalar=sv.Scalar(1, initial=wave, walls={"bottom": 1, "top": 0}, buoyancy=(0, "Ra * Pr")),
        parameters={"Ra": rayleigh.ravel(), "Pr": prandtl.ravel()},
    )
    frames = sv.Trajectory(tmp_path / "sweep.nc", 0.5, ["v"])
    sv.simulate(problem, scheme="stream", tau=0.002, t_end=1, trajectory=frames)
    with xr.open_dataset(frames.path) as data:
        speed = abs(data.v).max(["x", "y"]).set_index(sample=["Pr", "Ra"]).unstack()
        slow, fast = np.log(speed.sel(time=1) / speed.sel(time=0.5)).transpose("Ra", "Pr").values
    np.testing.assert_allclose(1650 - 120 * slow / (fast - slow), 1707.762, 1e-3)


def test_pairs_of_the_noise_and_the_vorticity(tmp_path):
    """Without viscosity, a shear flow is its own noise."""
    noise = sv.ModalNoise([("sin(y)", 0), ("cos(3*y)", 0)], ["sigma", 1])
    problem = sv.Problem(SQUARE, 0, noise=noise, parameters={"sigma": [0.1, 1, 3]})
    frames = sv.Trajectory(tmp_path / "pairs.nc", 0.05, ["noise", "vorticity"])
    sv.simulate(problem, scheme="rk4", tau=0.01, t_end=0.2, trajectory=frames)
    data = sv.load(frames.path)
    curl = np.fft.irfft(-1j * np.arange(17) * np.fft.rfft(data.noise_u.values))
    np.testing.assert_allclose(data.vorticity, curl, 0, 1e-12)
    assert data.vorticity.std() > 0.3


@pytest.mark.parametrize("scheme", ["tav", "bdf2", "rk4"])
def test_a_control_loop_that_probes_pushes_and_resets(scheme):
    shape = np.sin(SQUARE.y) * np.ones((32, 1))
    problem = sv.Problem(
        SQUARE, 0.1, initial=("sin(y)", 0), force=("push", 0), parameters={"push": 0}
    )
    members, gains = sv.Ensemble(problem, tau=0.002, samples=3, scheme=scheme), np.array([0, 1, 3])
    start, expected, decay = members.velocity, np.ones(3), np.exp(-0.1 * 0.05)
    for cycle in range(20):
        seen = members.probe([(1, np.pi / 2)])[:, 0, 0]
        members.parameters = {"push": np.multiply.outer(-gains * seen, shape)}
        members.advance(0.05)
        expected *= decay - gains * (1 - decay) / 0.1
        if cycle == 9:
            members.velocity = np.where((gains == 3)[:, None, None, None], start, members.velocity)
            expected[2] = 1
    found = members.probe([(1, np.pi / 2)])[:, 0, 0]
    np.testing.assert_allclose(found, expected, 1e-12 if scheme == "rk4" else 1e-2)


def test_a_filter_whose_state_is_the_stream_function_and_the_viscosity():
    def ensemble(nu, samples):
        start = sv.StreamFunction("sin(x) * cos(2*y) + cos(2*x + y) / 2")
        noise = sv.RingNoise(2, 0.5, 1e-4)
        problem = sv.Problem(
            SQUARE, "exp(log_nu)", initial=start, noise=noise, parameters={"log_nu": nu}
        )
        return sv.Ensemble(problem, tau=0.02, samples=samples, scheme="rk4", seed=samples)

    rng, error = np.random.default_rng(0), 0.01
    truth, members = ensemble(np.log(0.08), 1), ensemble("normal(-2, 0.4)", 40)
    for _ in range(8):
        for one in (truth, members):
            one.advance(0.2)
        psi, observed = members.stream_function, truth.stream_function[0, ::8, ::8].ravel()
        state = np.column_stack([psi.reshape(40, -1), members.parameters["log_nu"]])
        seen = psi[:, ::8, ::8].reshape(40, -1)
        spread = np.cov(seen.T) + error**2 * np.eye(16)
        gain = (state - state.mean(0)).T @ (seen - seen.mean(0)) / 39 @ np.linalg.inv(spread)
        state += (observed + error * rng.normal(size=seen.shape) - seen) @ gain.T
        members.stream_function = state[:, :-1].reshape(psi.shape)
        members.parameters = {"log_nu": state[:, -1]}
    found = members.parameters["log_nu"]
    assert abs(found.mean() - np.log(0.08)) < 3 * found.std() < 0.15
