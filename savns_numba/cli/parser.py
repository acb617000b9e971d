"""The flags. Values stay text here, and are checked where Python's arguments are."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = {
    "run": """\
  savns run --tau 1/3200 --samples 300
  savns run --g "2 - cos(u)" --samples 50 --output vortex.nc --plot
  savns run --preset shear-layer --samples 8 --plot shear.png
  savns run case.toml --checkpoint case.ckpt --resume --json""",
    "convergence": """\
  savns convergence --preset vortex-authors --g "2 - cos(u)" --plot
  savns convergence --taus 1/200 1/400 1/800 --reference-tau 1/6400 --latex errors.tex""",
    "mlmc": """\
  savns mlmc --rel-tol 0.02 --plot
  savns mlmc case.toml --quantity "u(0.5, 0.25)" --abs-tol 1e-3""",
    "verify": """\
  savns verify --preset shear-layer --scheme bdf2 --tau 1e-3 --t-end 0.4
  savns verify case.toml --rel-tol 1e-3""",
    "langevin": """\
  savns langevin --plot
  savns langevin --spread 1 --steps 200 800""",
    "plot": """\
  savns plot vortex.nc
  savns plot vortex.nc --output vortex.pdf
  savns plot trajectory.nc --output movie.gif""",
}
_STATUS = """\
exit status: 0 success; 1 full disk or lost cluster; 2 bad input; 3 a sample turned
non-finite; 4 tolerance not reached; 130 Ctrl-C; 143 SIGTERM"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,  # An abbreviation would stop working when a flag is added.
            **options,
        )
        self._negative_number_matcher = re.compile(r"^-[^-]")  # So that -1/200 and -u are values.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _add_problem(parser: Any) -> None:
    parser.add_argument(
        "case", nargs="?", metavar="CASE.toml", help="a case file; flags override it"
    )
    add = parser.add_argument_group("problem").add_argument
    add(
        "--preset",
        metavar="NAME",
        help="vortex (default), vortex-authors, shear-layer, dipole, cavity, forced-turbulence, "
        "beta-plane, channel, rayleigh-benard or heated-cavity",
    )
    add("--modes", nargs="+", metavar="N", help="grid points per direction: N, or NX NY")
    add("--dealias", metavar="RULE", help="2/3, 3/2 or none, in a periodic domain")
    add("--viscosity", metavar="NU", help="the kinematic viscosity")
    add("--drag", metavar="MU", help="the coefficient of linear drag")
    add("--g", metavar="EXPR", help='the factor of the noise: 1, "2 - cos(u)", or a pair "v, -u"')
    add("--calculus", metavar="SENSE", help="ito (default) or stratonovich")
    add("--beta", metavar="BETA", help="the gradient of the planetary vorticity, if periodic")
    add("--hyperviscosity", metavar="NU,N", help="-NU (-Laplacian)^N u, if periodic")
    add("--no-noise", action="store_true", help="solve the deterministic equation")
    add(
        "--initial",
        metavar="FIELD",
        help='two expressions "U, V", or a .npy, .npz, .mat or .nc file',
    )
    add("--body-force", metavar="FIELD", help="two expressions in u, v, x, y, t")
    add("--advecting", metavar="FIELD", help="two expressions in x, y, t: the Oseen equation")


def _add_run(parser: Any, flow: bool, samples: bool) -> Any:
    add = parser.add_argument_group("run").add_argument
    add("--t-end", metavar="T", help="the final time")
    if samples:
        add("--samples", metavar="N", help="the number of Brownian paths")
    add("--seed", metavar="N", help="selects the paths (default 0, or the earlier run's)")
    add("--threads", metavar="N", help="default: all cores; the result does not depend on it")
    if flow:
        add(
            "--scheme",
            metavar="NAME",
            help="tav (default), bdf2, rk4, tav-no-reversion, semi-implicit",
        )
        add("--reversion", metavar="RATE", help="pulls xi back to 1: auto (default) or a rate")
        add("--dtype", metavar="TYPE", help="float64 (default) or float32")
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    if flow and samples:
        add("--first-sample", metavar="N", help="the number of the first path (default 0)")
    if flow:
        add("--checkpoint", metavar="FILE", help="save progress here, also on Ctrl-C and SIGTERM")
        add("--checkpoint-every", metavar="SECONDS", help="default 60")
        add("--resume", action="store_true", help="go on from the checkpoint, if it exists")
    return add


def _add_output(parser: Any) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FILE.nc", help="save the whole result as NetCDF")
    add("--csv", metavar="FILE.csv", help="save the table as CSV")
    add("--latex", metavar="FILE.tex", help="save the table as LaTeX")
    add("--plot", nargs="?", const=True, metavar="FILE.png", help="draw the figure")
    add("--force", action="store_true", help="replace files that exist")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--quiet", action="store_true", help="show no progress")


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    first_examples = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    top = _Parser(
        prog="savns",
        description="Monte Carlo simulation of the 2D stochastic Navier-Stokes equations.",
        epilog=f"examples:\n{first_examples}\n\n{_STATUS}",
    )
    top.add_argument("--version", action="version", version=f"savns-numba {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    parsers: dict[str, _Parser] = {}
    for name, purpose in {
        "run": "Run an ensemble.",
        "convergence": "Measure strong errors over a ladder of time steps.",
        "mlmc": "Estimate a mean by multilevel Monte Carlo.",
        "verify": "Estimate the errors from tau and from the grid, and say what to change.",
        "langevin": "Run the paper's Langevin experiment.",
        "plot": "Draw a saved result.",
    }.items():
        epilog = f"examples:\n{_EXAMPLES[name]}\n\n{_STATUS}"
        parsers[name] = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)
    for name in ("run", "convergence", "verify", "mlmc"):
        _add_problem(parsers[name])

    add = _add_run(parsers["run"], flow=True, samples=True)
    add("--tau", help="the time step: 1/3200, 0.0003125 or 3.125e-4")
    add("--cfl", metavar="C", help="with rk4, adapt the steps below tau; 1 is the limit")
    add("--t-start", metavar="T", help="where the clock of the forces and the noise starts")
    add("--average", nargs=2, metavar="T", help="average each sample's fields between two times")
    add("--fluxes", action="store_true", help="report the spectral fluxes, if periodic")
    add("--snapshots", nargs="+", metavar="T", help="times of the field statistics")
    add("--probes", nargs="+", metavar="X,Y", help="points at which to record the velocity")
    add("--records", metavar="N", help="the most intervals in the time series (default 100)")
    add(
        "--keep-fields",
        action=argparse.BooleanOptionalAction,
        help="keep each sample's last fields",
    )
    add(
        "--with-deterministic",
        action=argparse.BooleanOptionalAction,
        help="add the vorticity of the flow without noise (default for shear-layer)",
    )
    add = parsers["run"].add_argument_group("trajectory").add_argument
    add("--trajectory", metavar="FILE", help="stream every sample's fields to a .nc or .zarr")
    add("--trajectory-every", metavar="T", help="the time between frames")
    add("--trajectory-variables", nargs="+", metavar="NAME", help="default: u v")
    add("--trajectory-dtype", metavar="TYPE", help="float64 (default) or float32")
    add("--trajectory-modes", nargs="+", metavar="N", help="a coarser grid: N, or NX NY")
    add("--animate", metavar="FILE.gif", help="make a movie of the trajectory")
    add = _add_run(parsers["convergence"], flow=True, samples=True)
    add(
        "--taus", nargs="+", metavar="TAU", help="default: 16, 8, 4, 2 and 1 times the preset's tau"
    )
    add("--grids", nargs="+", metavar="N", help="study these numbers of modes, at the one --tau")
    add("--tau", help="the time step of a study of --grids")
    add(
        "--exact",
        metavar="FIELD",
        help="the exact solution: two expressions in x, y, t, beta0, beta1, ...",
    )
    add("--times", metavar="N", help="the most times for the largest error (default 16)")
    add("--reference-tau", metavar="TAU", help="default: a quarter of the finest tau")
    add = _add_run(parsers["verify"], flow=True, samples=True)
    add("--tau", help="the time step to judge")
    add("--rel-tol", metavar="TOL", help="the relative error to advise for (default 0.01)")
    add = _add_run(parsers["mlmc"], flow=True, samples=False)
    add("--quantity", metavar="NAME", help='energy (default), enstrophy, "u(X, Y)" or "v(X, Y)"')
    add("--rel-tol", metavar="TOL", help="the relative root mean square error (default 0.01)")
    add("--abs-tol", metavar="TOL", help="an absolute error that also suffices")
    add("--coarsest-tau", metavar="TAU", help="default: T/8")
    add("--finest-tau", metavar="TAU", help="estimate the mean at this tau, whatever its bias")
    add(
        "--coarsest-modes",
        metavar="N",
        help="put coarse levels on a coarse grid: auto, or its size",
    )
    add("--max-seconds", metavar="SECONDS", help="the budget (default 600)")
    add = _add_run(parsers["langevin"], flow=False, samples=True)
    add("--steps", nargs="+", metavar="N", help="values of T/tau (default: the paper's six)")
    add("--spread", metavar="SIGMA", help="the standard deviation of X0 (default 10)")
    for name in ("run", "convergence", "verify", "mlmc", "langevin"):
        _add_output(parsers[name])

    add = parsers["plot"].add_argument
    add("result", metavar="FILE.nc", help="a file from --output or --trajectory")
    add(
        "--output",
        metavar="FIGURE",
        help=".png, .pdf, .svg or .jpg; for a trajectory also .gif or .mp4",
    )
    add("--force", action="store_true", help="replace the figure if it exists")
    return top, parsers


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """The flags that were given, with the `command`."""
    top, parsers = _parsers()
    namespace, rest = top.parse_known_args(arguments or ["--help"])
    flags = vars(namespace)
    if rest:
        parser = parsers[flags["command"]]
        close = difflib.get_close_matches(rest[0].split("=")[0], parser._option_string_actions, n=1)
        parser.error(
            f"unknown argument {rest[0]!r}" + (f" (did you mean {close[0]}?)" if close else "")
        )
    for name, value in list(flags.items()):  # A list, or --plot, swallows a case file after it.
        last = value[-1] if isinstance(value, list) else value if name == "plot" else None
        if str(last).lower().endswith(".toml") and "case" not in flags:
            flags |= {"case": last, name: value[:-1] if isinstance(value, list) else True}
    return flags
