"""What the tests of derivatives share."""

import numpy as np

import savns_numba as sv

TAU, TIMES = 0.004, [0.008, 0.02]
SIZE = (1.0, 0.75)
DOMAINS = {
    "periodic": sv.Periodic((24, 20), size=SIZE),
    "box": sv.Box((19, 16), size=SIZE),
    "channel": sv.Channel((24, 17), size=SIZE),
}
X, Y = "2*pi*x", "2*pi*y/0.75"
WAVE, BUMP = f"sin({X} + 1) * cos({Y})", f"sin({X}/2)^2 * sin({Y}/2)^2"
CURL = (f"sin({X}/2)^2 * sin({Y}) * 4/3", f"-sin({X}) * sin({Y}/2)^2")


def curls(domain, rng, count):
    """Random velocities that keep to any walls, from the library's own starts."""
    problem = sv.Problem(domain, 1, initial=sv.RandomField("k^2 * exp(-(k/12)^2)", 0.3))
    members = sv.Ensemble(problem, tau=1, samples=count, seed=int(rng.integers(99)), scheme="auto")
    u = members.velocity
    return u + (0 if domain.WALLS else rng.normal(size=(count, 2, 1, 1)))


def simulated(problem, times=TIMES, increments=None, **run):
    """As `linearize` gives them: the velocity, and any scalar as a third component."""
    names, fields = ["u", "v", *["scalar"] * bool(problem.scalar)], []
    for t in times:
        own = None if increments is None else increments[:, : round(t / TAU)]
        result = sv.simulate(problem, tau=TAU, t_end=t, keep_fields=True, increments=own, **run)
        fields.append(np.stack([result[name] for name in names], axis=1))
    return np.stack(fields, axis=1)


def stacked(fields):
    if fields.scalar is None:
        return fields.velocity
    return np.concatenate([fields.velocity, np.expand_dims(fields.scalar, -3)], axis=-3)


def assert_second_order(moved, base, slope, step=2e-3):
    remainders = [np.linalg.norm(moved(h) - base - h * slope) for h in (step, step / 4)]
    size = step * np.linalg.norm(slope)
    assert size > 1e-9 and remainders[0] < 0.05 * size
    assert remainders[0] < 1e-8 * size + 1e-12 or 12 < remainders[0] / remainders[1] < 20


def check_slope(linear, weights, pairs, moved, **given):
    """The tangent against the runs that `moved` gives, and against (change, gradient)."""
    slope = stacked(linear.tangent(**given))
    sizes = np.linalg.norm(slope) * np.linalg.norm(weights) / np.sqrt(slope.size)
    assert abs(np.sum(slope * weights) - np.sum(pairs[0] * pairs[1])) < 1e-11 * sizes, given.keys()
    assert_second_order(moved, stacked(linear), slope)


def random_gradient(linear, seed=0):
    """Weights, and their gradient."""
    weights = np.random.default_rng(seed).normal(size=stacked(linear).shape)
    scalar = None if linear.scalar is None else weights[:, :, 2]
    return weights, linear.adjoint(velocity=weights[:, :, :2], scalar=scalar)
