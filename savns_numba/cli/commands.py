"""Carrying out a command. A study checks its files, runs, and then saves and reports."""

from __future__ import annotations

import contextlib
import functools
import inspect
import json
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..derivatives.exponents import lyapunov
from ..errors import ExecutionWarning, InputError, SimulationError, warn
from ..expressions.arguments import flag
from ..figures import check_figure_path, plot
from ..files.atomic import FileInUse, check_writable
from ..files.report import report, summary
from ..files.results import save
from ..inputs.sources import as_path
from ..options.option import Option
from ..options.runs import MORE_RUN_FLAGS, OUTPUT_OPTIONS, RUN_OPTIONS
from ..problem.definition import Problem, without_noise
from ..problem.parameters.values import differ
from ..problem.presets import PRESETS
from ..studies.convergence import convergence
from ..studies.ensemble import Ensemble
from ..studies.langevin import langevin
from ..studies.multilevel import mlmc
from ..studies.simulation import simulate
from ..studies.tails import probability
from ..studies.verification import verify
from ..system.interrupts import signals_as_exceptions
from ..system.streams import print_stderr, write_lines
from .fill_cache import fill_cache
from .settings import PROBLEM_FLAGS, problem_and_settings, read_flags

if TYPE_CHECKING:
    import xarray as xr

_STUDIES: dict[str, Callable[..., Any]] = {
    "run": simulate,
    "convergence": convergence,
    "verify": verify,
    "mlmc": mlmc,
    "probability": probability,
    "lyapunov": lyapunov,
    "langevin": langevin,
}


_CONNECT_SECONDS = 10


def flag_groups(command: str) -> dict[str, dict[str, Option]]:
    """The options of a command, by the title of their group.

    A study's follow from its signature.
    """
    if command == "plot":
        figure = Option(".png, .pdf, .svg or .jpg; for a trajectory also .gif or .mp4", "FIGURE")
        return {"output": {"output": figure, "force": OUTPUT_OPTIONS["force"]}}
    if command == "compile":
        method = {name: RUN_OPTIONS[name] for name in ("scheme", "dtype")}
        return {"problem": {"preset": Option(", ".join(PRESETS), "NAME")}, "run": method}
    names = inspect.signature(_STUDIES[command]).parameters
    run = {name: RUN_OPTIONS[name] for name in names if name != "problem"}
    groups = {"run": run | (MORE_RUN_FLAGS if command == "run" else {}), "output": OUTPUT_OPTIONS}
    return ({"problem": PROBLEM_FLAGS} if "problem" in names else {}) | groups


def _checked_output_files(command: str, settings: dict[str, Any]) -> dict[str, Path]:
    """The path of each output by its flag, after checking that all can be written."""
    force = settings.get("force", False)
    names = [name for name in ("output", "csv", "latex") if name in settings]
    files: dict[str, Path] = {name: check_writable(settings[name], force) for name in names}
    for name, suffix in (("csv", ".csv"), ("latex", ".tex")):
        if name in files and files[name].suffix.lower() != suffix:
            raise InputError(f"--{name} got {files[name]}; end the name in {suffix}")
    if (figure := settings.get("plot")) is not None:
        default = files.get("output", Path(f"savns-{command}")).with_suffix(".png")
        files["plot"] = check_figure_path(default if figure is True else figure, force)
    if "animate" in settings:
        files["animate"] = check_figure_path(settings["animate"], force)
    paths = list(files.values())
    if command == "run" and "trajectory" in settings:
        paths.append(settings["trajectory"].path)
    if "checkpoint" in settings:
        paths.append(as_path(settings["checkpoint"]))
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("two outputs have the same path; give each a name of its own")
    return files


def _add_deterministic(result: xr.Dataset, problem: Problem, arguments: dict[str, Any]) -> None:
    """Run the problem again without noise, and add that vorticity to the result."""
    dropped = {"samples", "paths", "diagnostics"}
    flow_options = inspect.signature(Ensemble).parameters.keys() - dropped
    kept = arguments.keys() & {*flow_options, "t_end", "snapshots", "client", "progress"}
    problem = without_noise(problem)
    if differ(problem.parameters):
        kept |= arguments.keys() & {"samples"}
    noiseless = simulate(problem, **{k: arguments[k] for k in kept})
    meaning = "vorticity of the flow without noise"
    result["vorticity_deterministic"] = noiseless["vorticity_mean"].assign_attrs(long_name=meaning)


def _rescue(result: xr.Dataset) -> str:
    """Save a result whose own file failed in the temporary folder. Returns a note for the error."""
    with contextlib.suppress(OSError, InputError, SimulationError):
        path = Path(tempfile.mkdtemp(prefix="savns-"), "result.nc")
        save(result, path)
        return f" (the result is safe in {path})"
    return ""


def _write_outputs(result: xr.Dataset, files: dict[str, Path], force: bool) -> None:
    for name, path in files.items():
        try:
            (plot if name == "plot" else save)(result, path, force=force)
        except FileInUse as error:
            warn(ExecutionWarning, str(error))
            continue
        except (InputError, SimulationError) as error:
            raise SimulationError(f"{error}{_rescue(result)}") from None
        print_stderr(f"Wrote {path}")


@contextlib.contextmanager
def _dask_client(address: str) -> Iterator[Any]:
    """A Dask client that is connected to the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask; install savns-numba with its extra [dask]"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with 'dask scheduler' and give "
            "the address that it prints, such as tcp://127.0.0.1:8786"
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


def execute(flags: dict[str, Any]) -> xr.Dataset | None:
    """Carry out a command, and return the result that it computed."""
    command, force = flags.pop("command"), flags.get("force", False)
    if command == "plot":
        figure = flags.get("output", as_path(flags["result"]).with_suffix(".png"))
        plot(flags["result"], figure, force=force)
        print_stderr(f"Wrote {figure}")
        return None

    read_flags(flags)
    if command == "compile":
        fill_cache(flags)
        return None
    problem, settings, study = None, flags, _STUDIES[command]
    accepted = inspect.signature(study).parameters
    if command != "langevin":
        problem, settings = problem_and_settings(command, flags)
        study = functools.partial(study, problem)
    arguments = {name: value for name, value in settings.items() if name in accepted}
    arguments["progress"] = not settings.get("quiet", False)
    if "checkpoint" in arguments:
        flags["checkpoint"] = arguments["checkpoint"]  # For the message on an interrupt.
    adds_deterministic = command == "run" and flag(
        "with_deterministic", settings.get("with_deterministic", False)
    )
    files = _checked_output_files(command, settings)

    with contextlib.ExitStack() as stack:
        if "scheduler" in settings:
            arguments["client"] = stack.enter_context(_dask_client(settings["scheduler"]))
        result = study(**arguments)
        if adds_deterministic and files and problem is not None and problem.has_noise:
            _add_deterministic(result, problem, arguments)
    with signals_as_exceptions():  # Compiling is over, so Ctrl-C can raise without delay.
        try:
            movie = files.pop("animate", None)
            _write_outputs(result, files, force)
            if movie is not None:
                plot(result.encoding["trajectory"], movie, force=force)
                print_stderr(f"Wrote {movie}")
        finally:
            lines = [json.dumps(summary(result))] if settings.get("json") else report(result)
            write_lines(sys.stdout, *lines)
    return result
