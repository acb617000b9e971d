"""The argument parser. Values stay text here, and get the same checks as Python arguments."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__

_PURPOSES = {
    "run": "Run an ensemble.",
    "convergence": "Measure the errors of schemes over a ladder of time steps.",
    "mlmc": "Estimate a mean by multilevel Monte Carlo.",
    "probability": "Estimate the probability of a rare event by subset simulation.",
    "verify": "Estimate the errors from tau and from the grid, and say what to change.",
    "lyapunov": "Measure the leading Lyapunov exponents.",
    "langevin": "Run the paper's Langevin experiment.",
    "plot": "Draw a saved result.",
    "compile": "Compile the kernels ahead of time.",
}
_EXAMPLES = {
    "run": """\
  savns run --tau 1/3200 --samples 300
  savns run --tau 1/800 --samples 1024 --sampling sobol
  savns run --g "2 - cos(u)" --samples 50 --output vortex.nc --plot
  savns run --preset shear-layer --samples 8 --plot shear.png
  savns run case.toml --checkpoint case.ckpt --resume --json""",
    "convergence": """\
  savns convergence --preset vortex-authors --g "2 - cos(u)" --plot
  savns convergence --taus 1/200 1/400 1/800 --reference-tau 1/6400 --latex errors.tex
  savns convergence --scheme tav,bdf2,stream2 --reference-scheme stream --samples 20 --plot""",
    "mlmc": """\
  savns mlmc --rel-tol 0.02 --plot
  savns mlmc case.toml --quantity "u(0.5, 0.25)" --abs-tol 1e-3""",
    "probability": """\
  savns probability --modes 16 --tau 1/400 --above 2e-3 --plot
  savns probability case.toml --quantity "u(0.5, 0.25)" --below -1 --ever --output event.nc""",
    "verify": """\
  savns verify --preset shear-layer --scheme bdf2 --tau 1e-3 --t-end 0.4
  savns verify case.toml --rel-tol 1e-3""",
    "lyapunov": """\
  savns lyapunov --preset forced-turbulence --t-end 10 --count 4 --plot
  savns lyapunov case.toml --transient 20 --samples 8""",
    "langevin": """\
  savns langevin --plot
  savns langevin --spread 1 --steps 200 800""",
    "plot": """\
  savns plot vortex.nc
  savns plot vortex.nc --output vortex.pdf
  savns plot trajectory.nc --output movie.gif""",
    "compile": """\
  savns compile
  savns compile case.toml --dtype float32""",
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


def _add_flags(parser: _Parser, command: str) -> None:
    from .commands import flag_groups  # Late, so that `savns --help` does not wait for numba.

    groups = flag_groups(command)
    if command == "plot":
        parser.add_argument("result", metavar="FILE.nc", help="a result or a trajectory")
    elif "problem" in groups:
        parser.add_argument("case", nargs="?", metavar="CASE.toml", help="flags override its keys")
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for name, option in options.items():
            form: Any = {"metavar": option.metavar} if option.metavar else {"action": "store_true"}
            if option.help:
                flag = "--" + (option.flag or name).replace("_", "-")
                group.add_argument(flag, help=option.help, **form | dict(option.parsing))


def _parsers(arguments: Sequence[str]) -> tuple[_Parser, dict[str, _Parser]]:
    """The top parser and that of each command. Only commands among `arguments` get their flags."""
    first_examples = "\n".join(text.splitlines()[0] for text in _EXAMPLES.values())
    top = _Parser(
        prog="savns",
        description="Monte Carlo simulation of the 2D stochastic Navier-Stokes equations.",
        epilog=f"examples:\n{first_examples}\n\n{_STATUS}",
    )
    top.add_argument("--version", action="version", version=f"savns-numba {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    parsers: dict[str, _Parser] = {}
    for name, purpose in _PURPOSES.items():
        epilog = f"examples:\n{_EXAMPLES[name]}\n\n{_STATUS}"
        parsers[name] = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)
        if name in arguments:
            _add_flags(parsers[name], name)
    return top, parsers


def whole_parser() -> argparse.ArgumentParser:
    """The parser with the flags of every command, for the reference in the docs."""
    top, parsers = _parsers(list(_PURPOSES))
    for parser in (top, *parsers.values()):
        parser.epilog = None  # The guide has the examples and the exit status.
    return top


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """The flags that were given by name, and the command under the key "command"."""
    top, parsers = _parsers(arguments)
    namespace, rest = top.parse_known_args(arguments or ["--help"])
    flags = vars(namespace)
    if rest:
        parser = parsers[flags["command"]]
        close = difflib.get_close_matches(rest[0].split("=")[0], parser._option_string_actions, n=1)
        parser.error(
            f"unknown argument {rest[0]!r}" + (f" (did you mean {close[0]}?)" if close else "")
        )
    for name, value in list(flags.items()):  # A list, or --plot, swallows a case file after it.
        words = value if isinstance(value, list) else [value] if name == "plot" else []
        cases = [word for word in words if str(word).lower().endswith(".toml")]
        if cases and "case" not in flags:
            words.remove(cases[-1])
            flags |= {"case": cases[-1], name: True if name == "plot" else words}
    return flags
