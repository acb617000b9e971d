"""The published benchmarks. The tests run the same functions at small sizes.

python bench/validate.py shear-layer | dipole | cavity | ring | kolmogorov
python bench/validate.py channel | onset | heated-cavity | transport | beta-plane
python bench/validate.py coarse-dipole [MODES …]
python bench/validate.py gyre [FIGURE.png]

A scheme may follow dipole, cavity, channel, onset or heated-cavity.
"""

import math
import sys
import warnings

import numpy as np
import walls

import savns_numba as sv
from savns_numba.results.statistics import mean_and_error

SHEAR_LAYER = {"energy": [0.430843, 0.427892], "enstrophy": [37.9155, 35.7637]}  # exponax, 384²
DIPOLE = {"energy": [1.5022, 1.0130, 0.7673], "enstrophy": [472.6, 380.6, 255.2]}
DIPOLE_PEAK = 933.6, 0.3711  # Both from Clercx and Bruneau (2006).
CAVITY = {  # Botella and Peyret (1998): min u on x = ½, and max and min v on y = ½.
    100: [-0.2140424, 0.1795728, -0.2538030],
    1000: [-0.3885698, 0.3769447, -0.5270771],
}


def show(name, found, published):
    for ours, theirs in zip(np.ravel(found), np.ravel(published), strict=True):
        print(f"  {name:12} {ours:12.7g}  published {theirs:12.7g}  {ours / theirs - 1:+.3%}")


def shear_layer():
    result = sv.simulate(sv.preset("shear-layer", noise=None), tau=1e-4, t_end=0.8)
    return {name: result[name].sel(time=[0.4, 0.8]).values[0] for name in SHEAR_LAYER}


def cavity(reynolds, modes, tau, t_end, scheme="tav"):
    """The three extrema, and the largest |ξ - 1|."""
    problem = sv.preset("cavity", modes=modes, viscosity=1 / reynolds)
    result = sv.simulate(problem, tau=tau, t_end=t_end, scheme=scheme)
    line = np.linspace(0, 1, 4001)
    u, v = sv.interpolate(result, 0.5, line).u_mean, sv.interpolate(result, line, 0.5).v_mean
    return [float(u.min()), float(v.max()), float(v.min())], float(result.xi_drift[0])


def ring_budget(problem, tau, t_end, samples, scheme="tav"):
    """(E(T) - E(0) + ∫(2μE + 2νZ) dt)/(area·T), which should be the rate, and its error."""
    result = sv.simulate(problem, tau=tau, t_end=t_end, samples=samples, scheme=scheme, records=400)
    loss = (2 * problem.drag * result.energy + 2 * problem.viscosity * result.enstrophy).integrate(
        "time"
    )
    rates = (result.energy[:, -1] - result.energy[:, 0] + loss) / (
        np.prod(problem.domain.size) * t_end
    )
    return mean_and_error(rates.values)


def report_shear_layer():
    print("tav, 128², tau = 1e-4, at t = 0.4 and 0.8")
    for name, found in shear_layer().items():
        show(name, found, SHEAR_LAYER[name])


def report_dipole(*schemes):
    taus = {"stream": 5e-4, "bdf2": 1e-4, "tav": 1e-5}
    for scheme, tau in ((name, taus[name]) for name in schemes or taus):
        result = sv.simulate(sv.preset("dipole"), tau=tau, t_end=0.75, scheme=scheme, records=7500)
        print(f"{scheme}, 192², tau = {tau:g}: largest |xi - 1| {float(result.xi_drift[0]):.1e}")
        for name, published in DIPOLE.items():
            show(name, result[name].sel(time=[0.25, 0.5, 0.75]), published)
        collision = result.enstrophy[0].sel(time=slice(0.25, 0.5))
        show("peak, time", [collision.max(), collision.idxmax()], DIPOLE_PEAK)


def report_cavity(scheme="stream"):
    tau = 0.01 if scheme == "stream" else 1e-3
    for reynolds, t_end in ((100, 30), (1000, 150)):
        extrema, drift = cavity(reynolds, 80, tau, t_end, scheme)
        print(f"Re = {reynolds}, {scheme}, 80², tau = {tau}, T = {t_end}: |xi - 1| {drift:.1e}")
        show("extremum", extrema, CAVITY[reynolds])


def report_ring():
    for tau in (1e-3, 2.5e-4):
        rate, error = ring_budget(sv.preset("forced-turbulence"), tau, 2, 64)
        print(f"tav, 128² on 2π × 2π, tau = {tau:g}: rate {rate:.5f} +/- {error:.5f}, set to 0.1")


def kolmogorov(t_end, modes=64, tau=0.005, scale="auto", **options):
    """The mean dissipation at Re = 40 over the laminar one, and the largest |ξ - 1|."""
    start = sv.StreamFunction("0.3*cos(x + 1) + 0.2*sin(x + 2*y) + 0.1*cos(3*x - y)")
    domain = sv.Periodic(modes, size=2 * np.pi)
    problem = sv.Problem(
        domain, 1 / 40, initial=start, force=("sin(4*y)", 0), inner_product_scale=scale
    )
    result = sv.simulate(problem, tau=tau, t_end=t_end, records=20_000, **options)
    enstrophy = result.enstrophy.sel(time=slice(t_end / 20, None)).mean()
    return float(2 * enstrophy / 40 / (2 * np.pi) ** 2 / (40 / 32)), float(result.xi_drift[0])


def report_kolmogorov():
    for reversion in ("auto", 0):
        dissipation, drift = kolmogorov(4000, scheme="bdf2", reversion=reversion)
        print(f"reversion {reversion}: dissipation {dissipation:.4f}, largest |xi - 1| {drift:.1e}")


def report_coarse_dipole(*grids):
    """At Re = 1250 the grid limits the accuracy, and the energy budget has to say so."""
    for modes in grids or (128, 192, 256, 320, 384):
        problem = sv.preset("dipole", modes=modes, viscosity=1 / 1250)
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            steps = 5000 * math.ceil((int(modes) / 256) ** 2)  # The points crowd at the walls.
            result = sv.simulate(problem, tau=0.5 / steps, t_end=0.5, scheme="bdf2")
        print(
            f"{modes} points: energy {float(result.energy[0, -1]):.4f}, "
            f"residual {float(result.energy_residual[0, -1]):+.4f}, "
            f"grid_share {float(result.grid_share[0]):.2%}, {len(told)} warning(s)",
            flush=True,
        )


def report_channel(scheme="stream"):
    show("growth rate", walls.orr_sommerfeld(scheme=scheme), walls.ORR_SOMMERFELD)
    print(
        "Poiseuille and Couette flow change by {:.0e} and {:.0e}".format(
            *walls.steady_drift(scheme)
        )
    )


def report_onset(scheme="stream"):
    for pair, (critical, k) in walls.ONSET.items():
        print(" and ".join(pair))
        show("onset", walls.onset(pair, scheme=scheme), critical)
        show(
            "growth, 2 Ra",
            walls.convection_growth(pair, 2 * critical, k, scheme=scheme),
            walls.eigenvalue(pair, 2 * critical, k),
        )


def report_heated_cavity(scheme="stream"):
    runs = {1e3: (24, 1e-3, 2), 1e4: (32, 2e-4, 1), 1e6: (64, 4e-6, 0.3)}
    for rayleigh, (modes, tau, t_end) in runs.items():
        found = walls.nusselt(
            rayleigh, modes, tau * (10 if scheme == "stream" else 1), t_end, scheme
        )
        show(f"Ra = {rayleigh:g}", found, walls.NUSSELT[rayleigh])


def report_gyre(figure=None):
    for wind in (0.01, 10):
        x, found, exact, sverdrup = walls.gyre(wind)
        miss, inside = (
            np.linalg.norm(found - exact) / np.linalg.norm(exact),
            np.interp(0.7, x, found),
        )
        print(
            f"wind {wind}: v is {miss:.1e} from Munk's, and {inside / sverdrup - 1:+.2%} from "
            f"Sverdrup's at x = 0.7; it peaks at x = {x[found.argmax()]:.4f}"
        )
    if figure:
        from matplotlib.figure import Figure

        drawn = Figure(figsize=(9, 3.6), layout="constrained")
        basin, section = drawn.subplots(1, 2)
        flow = sv.interpolate(
            sv.simulate(sv.preset("gyre"), tau=0.002, t_end=4, scheme="auto"), x, x
        )
        basin.contour(
            x, x, -flow.v_mean[0].cumulative_integrate("x").T, 12, colors="k", linewidths=0.8
        )
        basin.set(aspect=1, xlabel="x", ylabel="y", title="streamlines")
        section.plot(x, found, label="stream")
        section.plot(x[::8], exact[::8], "k.", label="Munk")
        section.axhline(sverdrup, color="grey", linestyle=":", label="Sverdrup")
        section.set(xlabel="x", ylabel="v", title="along y = ½")
        section.legend()
        drawn.savefig(figure, dpi=90)


def transported(kind, modes=64, viscosity=0.0):
    fields = [("0.3*sin(y)", 0), (0, "0.3*cos(x)"), ("0.3*cos(x + y)", "-0.3*cos(x + y)")]
    start = sv.StreamFunction("sin(x)*cos(y) + 0.3*cos(2*x + y) + 0.2*sin(x - 3*y)/3")
    return sv.Problem(
        sv.Periodic(modes, size=2 * np.pi),
        viscosity,
        initial=start,
        transport=sv.TransportNoise(fields, kind),
    )


def invariant_drift(kind, samples, modes=64, steps=256):
    """The largest relative change over all paths and times of what this kind of transport keeps."""
    result = sv.simulate(
        transported(kind, modes), tau=1 / steps, t_end=1, samples=samples, scheme="rk4"
    )
    kept = result.energy if kind == "velocity" else result.enstrophy
    return float(abs(kept / kept[:, 0] - 1).max())


def report_transport():
    for kind in ("velocity", "salt"):
        print(
            f"{kind}: its invariant changes by at most {invariant_drift(kind, 64):.1e} on 64 paths"
        )
        for scheme in ("tav", "bdf2", "rk4"):
            table = sv.convergence(
                transported(kind, 48, 0.02),
                taus=2.0 ** -np.arange(6, 10),
                reference_tau=2**-13,
                t_end=0.25,
                samples=48,
                scheme=scheme,
            )
            print(
                f"  {scheme:5} e_u {table.e_u.values[-1]:.1e} at 1/512, of order "
                f"{float(table.fitted_order_u):.2f}"
            )


def budget_gap(result, problem, start):
    """The miss of the mean energy budget from `start` on, as a share of the set injection."""
    late = result.sel(time=slice(start, None)).mean("sample")
    lost = sum(late[name] for name in result if name.endswith("_dissipation")).integrate("time")
    injected = problem.noise.rate * np.prod(problem.domain.size) * np.ptp(late.time.values)
    return float((late.energy[-1] - late.energy[0] + lost) / injected - 1)


def report_beta_plane(figure=None):
    problem = sv.preset("beta-plane")
    result = sv.simulate(
        problem,
        scheme="rk4",
        tau=0.02,
        t_end=300,
        samples=8,
        records=3000,
        snapshots=[10, 50, 300],
        average=(250, 300),
    )
    zonal = (result.u_average.mean("x") ** 2).mean() * np.prod(problem.domain.size) / 2
    print(
        "steady zonal jets hold "
        f"{float(zonal / result.energy.sel(time=slice(250, None)).mean()):.0%} of the energy"
    )
    print(f"the mean budget misses by {budget_gap(result, problem, 0):+.2%} of the injection")
    print(f"path by path, by at most {float(result.residual_share.max()):.2%}")
    if figure:
        from matplotlib.figure import Figure

        drawn = Figure(figsize=(11, 3.4), layout="constrained")
        flow, jets, budget = drawn.subplots(1, 3)
        u, largest = result.u_average.values, float(abs(result.u_average[0]).max())
        mesh = flow.pcolormesh(
            result.x, result.y, u[0].T, cmap="RdBu_r", vmin=-largest, vmax=largest
        )
        drawn.colorbar(mesh)
        flow.set(xlabel="x", ylabel="y", title="u of one sample, from t = 250 to 300")
        jets.plot(u[:3].mean(axis=1).T, result.y)
        jets.set(xlabel="u, mean along x", ylabel="y", title="three samples")
        for name in ("noise_injection", "drag_dissipation", "hyperviscous_dissipation"):
            rate = result[name].mean("sample").coarsen(time=30, boundary="trim").mean()
            budget.plot(rate.time, rate, label=name.replace("_", " "))
        budget.set(xlabel="t", ylabel="energy per unit time, mean of 8")
        budget.legend(fontsize="small")
        drawn.savefig(figure, dpi=90)


if __name__ == "__main__":
    reports = {
        "shear-layer": report_shear_layer,
        "dipole": report_dipole,
        "cavity": report_cavity,
        "ring": report_ring,
        "kolmogorov": report_kolmogorov,
        "channel": report_channel,
        "onset": report_onset,
        "heated-cavity": report_heated_cavity,
        "gyre": report_gyre,
        "transport": report_transport,
        "beta-plane": report_beta_plane,
        "coarse-dipole": report_coarse_dipole,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in reports:
        sys.exit(f"name one benchmark: {', '.join(reports)}")
    reports[sys.argv[1]](*sys.argv[2:])
