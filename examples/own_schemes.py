"""Two schemes of one's own, for a problem without a force, beside two built-in ones.

python examples/own_schemes.py [FIGURE.png]
"""

import sys

import numba
import numpy as np

import savns_numba as sv
from savns_numba import kernels


def euler_maruyama(grid, u, increments, tau):
    """Explicit convection and noise, and then a Stokes solve. This is plain Python."""
    stokes = kernels.make_stokes(grid, tau * grid.viscosity)
    tau_p, p_integral = np.zeros((2, *u[:, :1].shape))
    for n in range(increments.shape[1]):
        noise = kernels.noise_term(grid, u, increments[:, n], n * tau)
        right = u - tau * kernels.convection(grid, u, u) + noise
        u = kernels.solve_stokes(grid, stokes, right, pressure=tau_p)
        p_integral += tau_p
    return u, p_integral


@numba.njit(cache=True, nogil=True)
def crank_nicolson(grid, u, increments, tau):
    """Crank-Nicolson and Adams-Bashforth, with a correction of the pressure."""
    scratch, zeros, one = kernels.make_scratch(grid), np.zeros_like, u[:, :1]
    c, old_c, noise, w, tau_grad_p = zeros(u), zeros(u), zeros(u), zeros(u), zeros(u)
    of_noise, phi, tau_p, p_integral = zeros(one), zeros(one), zeros(one), zeros(one)
    for n in range(increments.shape[1]):
        c, old_c, lag = old_c, c, tau / 4 * (n > 0)
        kernels.convection(grid, u, u, c, scratch)
        kernels.noise_term(grid, u, increments[:, n], n * tau, noise, scratch)
        kernels.project(grid, noise, noise, scratch, potential=of_noise)
        kernels.combine((1, 0.5, -tau / 2 - lag, lag, -0.5), (u, noise, c, old_c, tau_grad_p), w)
        kernels.solve_helmholtz(grid, w, tau / 2 * grid.viscosity, w, scratch)
        kernels.project(grid, kernels.combine((2, -1), (w, u), w), u, scratch, potential=phi)
        kernels.combine((1, 1, -1), (tau_grad_p, w, u), tau_grad_p)
        kernels.combine((1, 1), (tau_p, phi), tau_p)
        kernels.combine((1, 1, 1), (p_integral, tau_p, of_noise), p_integral)
    return u, p_integral


def main(path=None):
    table = sv.convergence(
        sv.preset("vortex", modes=24, g="2 - cos(u)"),
        scheme=[euler_maruyama, crank_nicolson, "tav", "stream2"],
        reference_scheme="stream",
        taus=["1/200", "1/400", "1/800", "1/1600", "1/3200"],
        reference_tau="1/25600",
        t_end=0.2,
        samples=32,
    )
    print(table[["fitted_order_u", "fitted_order_p"]].to_pandas().round(2))
    if path:
        sv.plot(table.drop_vars(["e_grad_p", "e_h1", "weak_energy", "xi", "eta"]), path, force=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
