"""fluidsim as a peer in `race.py`. Its wheels have the operators compiled by Pythran."""

import contextlib
import functools
import io
import os
import tempfile

import numpy as np

_FOLDER = tempfile.TemporaryDirectory()
os.environ |= {"FLUIDSIM_PATH": _FOLDER.name, "FLUIDDYN_PATH_SCRATCH": _FOLDER.name}


def simulation(viscosity, n, tau):
    """Its fourth-order scheme on FFTW, with a fixed step, our modes and no output."""
    from fluidsim.solvers.ns2d.solver import Simul

    params = Simul.create_default_params()
    params.oper.nx = params.oper.ny = n
    params.oper.Lx = params.oper.Ly = 1.0
    params.oper.type_fft = "fft2d.with_pyfftw"
    params.oper.truncation_shape = "cubic"
    params.oper.coef_dealiasing = ((n - 1) // 3 + 0.5) / (n // 2)
    params.nu_2, params.init_fields.type = viscosity, "in_script"
    params.time_stepping.USE_CFL, params.time_stepping.deltat0 = False, tau
    params.time_stepping.deltat_max, params.time_stepping.type_time_scheme = tau, "RK4"
    params.output.HAS_TO_SAVE, params.output.periods_print.print_stdout = False, 0
    with contextlib.redirect_stdout(io.StringIO()):
        return Simul(params)


def fluidsim_solver(viscosity, start, t_end):
    """A function of the number of steps, from the vorticity [x, y]. Only the steps are in it."""

    def set_up(steps):
        return simulation(viscosity, len(start), t_end / steps)

    built = functools.lru_cache(4)(set_up)

    def solve(steps):
        sim = built(steps)
        sim.state.init_from_rotfft(sim.oper.fft(np.ascontiguousarray(start.T)))
        with contextlib.suppress(ValueError):  # It raises that for a NaN.
            for _ in range(steps):
                sim.time_stepping.one_time_step_computation()
        return sim.oper.ifft(sim.state.get_var("rot_fft")).T

    solve.set_up = set_up
    return solve
