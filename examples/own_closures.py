"""How do the dynamic Smagorinsky model and the gradient model compare with a fine grid?

python examples/own_closures.py [FIGURE.png]
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

START = sv.RandomField("k^6 * exp(-k^2 / 3)", energy=2 * np.pi**2)
LAST_WAVE = 21  # Of 64 points.


def dynamic_viscosity():
    """Smagorinsky's viscosity, with the constant that best meets Germano's identity."""

    def test(f):
        return f"lowpass({f}, {LAST_WAVE / 2})"

    strain = "(dx(u) - dy(v))", "(dx(v) + dy(u))"
    size, coarse_size = f"hypot({', '.join(strain)})", f"hypot({', '.join(map(test, strain))})"
    m1, m2 = (f"({test(f'{size} * {s}')} - 4 * {coarse_size} * {test(s)})" for s in strain)
    l1 = f"({test('u^2 - v^2')} - {test('u')}^2 + {test('v')}^2) / 2"
    l2 = f"({test('u * v')} - {test('u')} * {test('v')})"
    return f"max(0, mean({l1} * {m1} + {l2} * {m2})) / mean({m1}^2 + {m2}^2) * {size}"


def gradient_force():
    """The divergence of the stress -(Δ²/12) ∇u ∇uᵀ."""
    factor = (np.pi / LAST_WAVE) ** 2 / 12
    xx, xy, yy = "dx(u)^2 + dy(u)^2", "dx(u)*dx(v) + dy(u)*dy(v)", "dx(v)^2 + dy(v)^2"
    return f"-{factor} * (dx({xx}) + dy({xy}))", f"-{factor} * (dx({xy}) + dy({yy}))"


RUNS = {
    "256 points": (256, {}),
    "64, no closure": (64, {}),
    "64, dynamic Smagorinsky": (64, {"closure": dynamic_viscosity()}),
    "64, gradient model": (64, {"force": gradient_force()}),
}


def main(path=None):
    warnings.filterwarnings("ignore", "the grid is too coarse")  # Some are, on purpose.
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, (modes, model) in RUNS.items():
        problem = sv.Problem(sv.Periodic(modes, size="2*pi"), 5e-4, initial=START, **model)
        result = sv.simulate(problem, scheme="rk4", tau=0.05, cfl=0.8, t_end=5)
        spectrum = result.spectrum_mean[-1].sel(wavenumber=slice(1, min(modes // 3, 40)))
        print(f"{name:24} has {spectrum.sel(wavenumber=slice(15, 21)).sum():.2e} from k = 15 to 21")
        left.plot(result.time, result.enstrophy[0], label=name)
        right.loglog(spectrum.wavenumber, spectrum)
    left.set(xlabel="t", ylabel="enstrophy")
    right.set(xlabel="k", ylabel="E(k) at t = 5")
    left.legend()
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
