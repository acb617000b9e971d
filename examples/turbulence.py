"""The statistics of forced turbulence, with error bars, from one call and without a trajectory.

python examples/turbulence.py [FIGURE.jpg]
"""

import sys

import numpy as np
import xarray as xr

import savns_numba as sv

SHIFTS, ORDERS, EDGES = np.array([1, 2, 4, 8, 16, 32, 64]), [2, 4, 6], np.linspace(-20, 20, 41)


def structure_functions(f):
    """The even moments of the longitudinal increments of the velocity."""
    squares = np.array([(np.roll(f.u, n, axis=0) - f.u) ** 2 for n in SHIFTS])
    moments = [(squares ** (order // 2)).mean(axis=(1, 2)) for order in ORDERS]
    return xr.DataArray(moments, {"order": ORDERS, "r": SHIFTS * f.x[1, 0]})


def vorticity_pdf(f):
    density = np.histogram(f.vorticity, EDGES)[0] / (f.vorticity.size * np.diff(EDGES))
    return xr.DataArray(density, {"ω": (EDGES[1:] + EDGES[:-1]) / 2})


def main(path=None):
    result = sv.simulate(
        sv.preset("forced-turbulence"),
        scheme="auto",
        tau=0.01,
        t_end=100,
        samples=4,
        average=(30, 100),
        records=200,
        diagnostics={"structure_functions": structure_functions, "vorticity_pdf": vorticity_pdf},
    )
    means = {
        "energy": sv.mean(result.energy, window=(30, 100)),
        "energy flux at k = 6": sv.mean(result.energy_flux_blocks.sel(wavenumber=6)),
        "enstrophy flux at k = 15": sv.mean(result.enstrophy_flux_blocks.sel(wavenumber=15)),
    }
    for name, mean in means.items():
        print(f"{name}: {mean.estimate:.3f} +/- {mean.standard_error:.3f}")
    if path:
        sv.plot(result).savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
