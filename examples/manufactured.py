"""Check the schemes against an exact solution on a 2×1 rectangle.

    python examples/manufactured.py [FIGURE.png]

The flow has the stream function A(x)B(y)cos(t) and the pressure cos(πx/2)cos(πy)sin(t). The force
is whatever makes that a solution.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

VISCOSITY, DRAG = 0.05, 0.3


def exact(x, y, t):
    u = (1 - np.cos(np.pi * x)) / 2 * np.pi * np.sin(2 * np.pi * y)
    v = -np.pi / 2 * np.sin(np.pi * x) * (1 - np.cos(2 * np.pi * y)) / 2
    return u * np.cos(t), v * np.cos(t)


def force(x, y, t):
    k, m = np.pi, 2 * np.pi
    a, a1, a2 = (1 - np.cos(k * x)) / 2, k / 2 * np.sin(k * x), k**2 / 2 * np.cos(k * x)
    b, b1, b2 = (1 - np.cos(m * y)) / 2, m / 2 * np.sin(m * y), m**2 / 2 * np.cos(m * y)
    linear, c = DRAG * np.cos(t) - np.sin(t), np.cos(t)
    f1 = linear * a * b1 + c**2 * a * a1 * (b1**2 - b * b2) - VISCOSITY * c * b1 * (a2 - m**2 * a)
    f2 = -linear * a1 * b + c**2 * b * b1 * (a1**2 - a * a2) + VISCOSITY * c * a1 * (b2 - k**2 * b)
    f1 -= k / 2 * np.sin(k * x / 2) * np.cos(k * y) * np.sin(t)
    f2 -= k * np.cos(k * x / 2) * np.sin(k * y) * np.sin(t)
    return f1, f2


def error(scheme, tau, modes=(28, 22)):
    """The L² error of the velocity at t = 0.5."""
    domain = sv.Box(modes, size=(2, 1))
    problem = sv.Problem(
        domain, VISCOSITY, initial=lambda x, y: exact(x, y, 0), force=force, drag=DRAG
    )
    result = sv.simulate(problem, tau=tau, t_end=0.5, scheme=scheme)
    u, v = exact(result.x, result.y, 0.5)
    return float(
        np.sqrt((result.weight * ((result.u_mean - u) ** 2 + (result.v_mean - v) ** 2)).sum())
    )


def main(path=None):
    ax = Figure(figsize=(6, 3.8), layout="constrained").subplots()
    for scheme, n in {"tav": 400, "bdf2": 400, "stream2": 400, "stream": 100}.items():
        taus = 1 / (n * 2.0 ** np.arange(3))
        errors = [error(scheme, tau) for tau in taus]
        order = np.log2(errors[0] / errors[1])
        print(f"{scheme:7} errors {errors[0]:.2e} and {errors[1]:.2e}: order {order:.2f}")
        ax.loglog(taus, errors, "o-", label=f"{scheme}, order {order:.1f}")
    ax.set(xlabel="time step", ylabel="L² error of the velocity")
    ax.legend()
    if path:
        ax.figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
