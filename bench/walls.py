"""Benchmarks of channels, basins and convection, with eigenvalues from Chebyshev collocation."""

import numpy as np
import scipy.linalg

import savns_numba as sv

ORR_SOMMERFELD = 0.00373967  # Orszag (1971): the growth rate at Re = 10⁴ and wavenumber 1.
ONSET = {  # Chandrasekhar (1961): the critical Rayleigh number and its wavenumber.
    ("no-slip", "no-slip"): (1707.762, 3.117),
    ("free-slip", "free-slip"): (657.511, 2.2214),
    ("no-slip", "free-slip"): (1100.65, 2.682),
}
NUSSELT = {1e3: 1.118, 1e4: 2.245, 1e6: 8.825}  # de Vahl Davis (1983); Hortmann et al. (1990).


def growth(problem, tau, t_end, scheme):
    """The rate at which the longest wave's amplitude grows in the last quarter of a run."""
    result = sv.simulate(
        problem, tau=tau, t_end=t_end, scheme=scheme, snapshots=[0.75 * t_end, t_end]
    )
    early, late = result.spectrum_mean[:, 1].values
    return np.log(late / early) / (t_end / 2)


def poiseuille(modes, viscosity, psi="0"):
    domain = sv.Channel(modes, size=(2 * np.pi, 2), origin=(0, -1))
    start = sv.StreamFunction(f"y - y^3/3 + {psi}")
    return sv.Problem(domain, viscosity, initial=start, force=(2 * viscosity, 0))


def orr_sommerfeld(modes=96, tau=0.01, scheme="bdf2"):
    return growth(poiseuille((8, modes), 1e-4, "1e-7 * (1 - y^2)^2 * cos(x)"), tau, 400, scheme)


def steady_drift(scheme="bdf2"):
    """The largest change of Poiseuille and of Couette flow over 1000 steps."""
    couette = sv.Problem(sv.Channel((16, 24), lid=1), 0.01, initial=("y", 0))
    for problem in (poiseuille((16, 24), 0.01), couette):
        result = sv.simulate(problem, tau=0.01, t_end=10, scheme=scheme, snapshots=[0, 10])
        yield max(float(abs(result[name].diff("snapshot")).max()) for name in ("u_mean", "v_mean"))


def convection_growth(walls, rayleigh, wavenumber, modes=24, tau=1e-3, scheme="bdf2"):
    """At Pr = 1."""
    start = f"1 - y + 1e-9 * sin(pi*y) * cos({wavenumber}*x)"
    scalar = sv.Scalar(1, initial=start, walls={"bottom": 1, "top": 0}, buoyancy=(0, rayleigh))
    domain = sv.Channel((8, modes), size=(2 * np.pi / wavenumber, 1), walls=walls)
    return growth(sv.Problem(domain, 1, scalar=scalar), tau, 1, scheme)


def onset(walls, **options):
    """The Rayleigh number at which the growth rate is 0, from two that are 2% off."""
    critical, wavenumber = ONSET[walls]
    below, above = (
        convection_growth(walls, f * critical, wavenumber, **options) for f in (0.98, 1.02)
    )
    return critical * (0.98 + 0.04 * below / (below - above))


def eigenvalue(walls, rayleigh, k, n=32):
    """The largest σ with σLv = L²v - Ra·k²θ and σθ = Lθ + v, where L = ∂ᵧᵧ - k²."""
    y = np.cos(np.pi * np.arange(n) / (n - 1))[::-1]
    values, slopes = (
        np.polynomial.chebyshev.chebval(y, np.polynomial.chebyshev.chebder(np.eye(n), m)).T
        for m in (0, 1)
    )
    d, one, none = 2 * slopes @ np.linalg.inv(values), np.eye(n), np.zeros((n, n))
    laplacian = d @ d - k**2 * one
    left = np.block([[laplacian @ laplacian, -rayleigh * k**2 * one], [one, laplacian]])
    right = np.block([[laplacian, none], [none, one]])
    for end, inner, wall in zip((0, n - 1), (1, n - 2), walls, strict=True):
        left[[end, inner, n + end]] = right[[end, inner, n + end]] = 0
        left[end, end] = left[n + end, n + end] = 1
        left[inner, :n] = (d if wall == "no-slip" else d @ d)[end]
    rates = scipy.linalg.eigvals(left, right)
    return rates[abs(rates) < 1e4].real.max()


def nusselt(rayleigh, modes, tau, t_end, scheme="bdf2"):
    scalar = sv.Scalar(1, walls={"left": 1, "right": 0}, buoyancy=(0, 0.71 * rayleigh))
    problem = sv.preset("heated-cavity", modes=modes, scalar=scalar)
    result = sv.simulate(problem, tau=tau, t_end=t_end, scheme=scheme)
    return float(result.scalar_flux.sel(wall="left")[0, -1])


def munk(x, viscosity, beta):
    """v along y = ½ under a wind's curl of -sin(πy), between no-slip coasts, without convection.

    It is -X′, where ψ = X·sin(πy) and ν(∂ₓₓ - π²)²X - βX′ = -1.
    """
    rates = np.roots([viscosity, 0, -2 * viscosity * np.pi**2, -beta, viscosity * np.pi**4])
    steady = -1 / (viscosity * np.pi**4)

    def waves(x):
        return np.exp(rates * (np.asarray(x)[:, None] - (rates.real > 0)))

    ends = np.vstack([waves([0, 1]), rates * waves([0, 1])])
    weights = np.linalg.solve(ends, [-steady, -steady, 0, 0])
    return -(waves(x) @ (rates * weights)).real


def gyre(wind=10):
    """v along y = ½ in the steady gyre: ours, Munk's and Sverdrup's, with their x."""
    problem, x = sv.preset("gyre", force=(f"-{wind} * cos(pi*y)", 0)), np.linspace(0, 1, 401)
    result = sv.simulate(problem, tau=0.002, t_end=4, scheme="stream")
    found = sv.interpolate(result, x, [0.5]).v_mean.values.ravel()
    exact = np.pi * wind * munk(x, problem.viscosity, problem.beta)
    return x, found, exact, -np.pi * wind / problem.beta
