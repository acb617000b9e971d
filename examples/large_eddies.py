"""Can a closure make a coarse grid behave like a fine one?

python examples/large_eddies.py [FIGURE.png]

The same eddies decay on 384 points a side, and on 64 with and without a closure. Without one, the
enstrophy that should pass to smaller scales piles up in the last waves that the grid holds.
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

START = sv.RandomField("k^6 * exp(-k^2 / 3)", energy=2 * np.pi**2)
RUNS = {
    "384 points": (384, None),
    "64, no closure": (64, None),
    "64, Smagorinsky": (64, sv.Smagorinsky(0.17)),
    "64, Leith": (64, sv.Leith(0.23)),
}


def run(modes, closure):
    problem = sv.Problem(sv.Periodic(modes, size=2 * np.pi), 4e-4, initial=START, closure=closure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the grid is too coarse")  # One of them is, on purpose.
        return sv.simulate(
            problem, scheme="rk4", tau=0.05, cfl=0.8, t_end=6, samples=2, keep_fields=True
        )


def main(path=None):
    results = {name: run(*arguments) for name, arguments in RUNS.items()}
    spectra = {name: result.spectrum_mean[-1, 1:] for name, result in results.items()}
    fine, last = spectra["384 points"], slice(15, 21)
    for name, spectrum in spectra.items():
        ratio = spectrum.sel(wavenumber=last).sum() / fine.sel(wavenumber=last).sum()
        print(f"{name:16} has {ratio:4.1f} times the fine run's energy from k = 15 to 21")
    if path:
        figure = Figure(figsize=(11, 5.6), layout="constrained")
        panels = figure.subplot_mosaic("abss;cdss")
        limit = abs(results["384 points"].vorticity[0]).quantile(0.995)
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
        for place, (name, result) in zip("abcd", results.items(), strict=True):
            image = panels[place].imshow(result.vorticity[0].T, **style)
            panels[place].set(title=name, xticks=[], yticks=[])
            shown = spectra[name].sel(wavenumber=slice(1, RUNS[name][0] // 3))
            panels["s"].loglog(shown.wavenumber, shown, label=name)
        figure.colorbar(
            image, ax=[panels["b"], panels["d"]], label="vorticity at t = 6", shrink=0.6
        )
        panels["s"].set(xlabel="k", ylabel="E(k)", xlim=(1, 64), ylim=(1e-5, 20))
        panels["s"].set_title("energy spectrum at t = 6")
        panels["s"].legend()
        figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
