"""An ensemble Kalman filter tracks a turbulent flow from noisy velocities at 8×8 points.

python examples/kalman_filter.py [FIGURE.png]
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

DOMAIN = sv.Periodic(48, size=2 * np.pi)
PROBLEM = sv.Problem(
    DOMAIN,
    viscosity=0.025,
    initial=sv.RandomField("k^4 * exp(-k^2/4)", energy=20),
    force=("sin(4*y)", 0),
    noise=sv.RingNoise(wavenumber=3, width=1.5, rate=0.005),
)
SEEN = np.s_[..., ::6, ::6]
SPREAD, RADIUS = 0.1, 1.5  # Of the observations' errors, and of their influence.


def localisation():
    """A weight for each value of the state and each observation, which falls with distance."""
    x, y = np.meshgrid(DOMAIN.x, DOMAIN.y, indexing="ij")
    chords = [2 * np.sin((z.reshape(-1, 1) - z[SEEN].ravel()) / 2) for z in (x, y)]
    return np.tile(np.exp(-(chords[0] ** 2 + chords[1] ** 2) / (2 * RADIUS**2)), (2, 2))


def analysis(members, observed, weights, rng):
    """The update with perturbed observations."""
    count = len(members)
    states, seen = members.reshape(count, -1), members[SEEN].reshape(count, -1)
    covariance = weights * ((states - states.mean(0)).T @ (seen - seen.mean(0))) / (count - 1)
    among_seen = covariance.T.reshape(-1, *members.shape[1:])[SEEN].reshape(len(observed), -1)
    misfits = observed + SPREAD * rng.normal(size=seen.shape) - seen
    gains = np.linalg.solve(among_seen + SPREAD**2 * np.eye(len(observed)), misfits.T)
    return members + (covariance @ gains).T.reshape(members.shape)


def main(path=None):
    options = {"tau": 0.025, "scheme": "rk4"}
    truth = sv.Ensemble(PROBLEM, seed=1, **options)
    filtered, free = (sv.Ensemble(PROBLEM, samples=40, **options) for _ in range(2))
    rng, weights, rows = np.random.default_rng(0), localisation(), []
    while truth.time < 20:
        for ensemble in (truth, filtered, free):
            ensemble.advance(0.25)
        (true,) = truth.velocity
        observed = true[SEEN].ravel() + SPREAD * rng.normal(size=true[SEEN].size)
        with warnings.catch_warnings():  # Localising adds some divergence, which is taken out.
            warnings.filterwarnings("ignore", "the velocity was projected")
            filtered.velocity = analysis(filtered.velocity, observed, weights, rng)
        means = (ensemble.velocity.mean(axis=0) for ensemble in (filtered, free))
        rows.append(
            [truth.time, *(np.linalg.norm(mean - true) / np.linalg.norm(true) for mean in means)]
        )
    times, *errors = np.transpose(rows)
    print(
        "relative error after t = 5: filtered {:.3f}, free {:.3f}".format(
            *(e[times > 5].mean() for e in errors)
        )
    )
    if path:
        figure = Figure(figsize=(11, 3.2), layout="constrained")
        *maps, ax = figure.subplots(1, 3)
        for panel, ensemble, title in zip(
            maps, (truth, filtered), ("truth", "filter"), strict=True
        ):
            vorticity = ensemble.fields().vorticity.mean("sample")
            vorticity.plot(x="x", ax=panel, vmax=8, add_labels=False)
            panel.set_title(f"vorticity at t = 20: {title}")
        ax.semilogy(times, np.transpose(errors), label=["filtered", "free"])
        ax.set(xlabel="t", ylabel="relative error of the mean")
        ax.legend()
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
