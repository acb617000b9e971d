"""A study's arguments from flags, a case file and a preset, in that order of precedence."""

import dataclasses
import math
from typing import Any, cast

from ..errors import InputError
from ..expressions.arguments import is_sequence, real
from ..files.cases import Case, case_arguments, overlay, read_case
from ..files.trajectories import Trajectory
from ..inputs.noises import has_thermal_part, parts_of
from ..options.option import Option
from ..options.parsing import IN_PARTS, construct, grid_size
from ..options.runs import MORE_RUN_FLAGS, RUN_OPTIONS
from ..options.times import checked_tau, count_steps, fits, whole_steps
from ..problem.definition import ARGUMENTS, Problem, without_noise
from ..problem.descriptions import build_problem
from ..problem.parameters.values import listed
from ..problem.presets import PRESETS, find_preset

PROBLEM_FLAGS = {
    "preset": Option(f"{', '.join(PRESETS)}; vortex by default", "NAME"),
    "modes": Option(
        "grid points per direction: N, or NX NY", "N", read=grid_size, parsing=IN_PARTS
    ),
    "dealias": Option("2/3, 3/2 or none, in a periodic domain", "RULE"),
    "correlation_time": Option("makes the noise coloured, with this time", "T"),
    "no_noise": Option("solve the deterministic equation"),
} | {name: argument.option for name, argument in ARGUMENTS.items()}


def read_flags(flags: dict[str, Any]) -> None:
    """Turn the text of each flag that is given into a value, in place."""
    for name, option in (*RUN_OPTIONS.items(), *MORE_RUN_FLAGS.items(), *PROBLEM_FLAGS.items()):
        if option.read and (flag := option.flag or name) in flags:
            flags[flag] = option.read(flags[flag])


def _pop_problem_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the flags about the problem, and return them as changes to its data."""
    names = {one.option.flag or name: name for name, one in ARGUMENTS.items()}
    changes = {name: flags.pop(flag) for flag, name in names.items() if flag in flags}
    if domain := {name: flags.pop(name) for name in flags.keys() & {"modes", "dealias"}}:
        changes["domain"] = domain
    return changes | ({"noise": None, "transport": None} if flags.pop("no_noise", False) else {})


def _require(settings: dict[str, Any], name: str) -> Any:
    if name not in settings:
        raise InputError(
            f"{name} is missing; give --{name.replace('_', '-')} or set it under [run]"
        )
    return settings[name]


def _set_default_taus(settings: dict[str, Any]) -> None:
    """Give a convergence study its default `taus` and `reference_tau`."""
    if "taus" not in settings:
        tau = checked_tau(settings["tau"] if "tau" in settings else _require(settings, "taus"))
        steps = count_steps(real("t_end", settings["t_end"], positive=True), tau)
        steps = math.gcd(steps, whole_steps("t_start", settings.get("t_start", 0), tau))
        settings["taus"] = [tau * 2**k for k in range(5) if steps % 2**k == 0]
    if "reference_tau" not in settings and "exact" not in settings:
        taus = settings["taus"] if is_sequence(settings["taus"]) else []
        settings["reference_tau"] = min(map(checked_tau, taus), default=1.0) / 4


def _set_trajectory(settings: dict[str, Any], table: object) -> None:
    """Replace the --trajectory… flags by one `Trajectory`, on top of the case file's `table`."""
    options = dict(table) if isinstance(table, dict) else {}
    for name in [name for name in settings if name.startswith("trajectory")]:
        if (value := settings.pop(name)) is not table or not isinstance(table, dict):
            options[name.removeprefix("trajectory").lstrip("_") or "path"] = value
    if isinstance(options.get("modes"), list) and len(options["modes"]) == 1:
        options["modes"] = options["modes"][0]
    if options or "animate" in settings:
        for name, flag in (("path", "--trajectory"), ("every", "--trajectory-every")):
            if name not in options:
                raise InputError(f"the trajectory lacks its {name}; give {flag}")
        settings["trajectory"] = construct(
            Trajectory, {"force": settings.get("force", False)} | options, "[run.trajectory]"
        )


def problem_and_settings(command: str, flags: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The problem, and the settings from all sources. Flags about the problem leave `flags`."""
    case = read_case(flags.pop("case")) if "case" in flags else Case("vortex", {}, {})
    case = case._replace(preset=flags.pop("preset", case.preset))
    changes = _pop_problem_flags(flags)
    problem = build_problem(overlay(case_arguments(case), changes))
    problem = without_noise(problem) if "noise" in changes else problem
    if "correlation_time" in flags:
        if problem.noise is None:
            raise InputError("--correlation-time needs a noise; add a [noise] in a case file")
        time, parts = flags.pop("correlation_time"), parts_of(problem.noise)
        if has_thermal_part(problem.noise):
            raise InputError("thermal noise is white; colour the other noises in the case file")
        noise = [dataclasses.replace(cast(Any, part), correlation_time=time) for part in parts]
        problem = dataclasses.replace(problem, noise=noise)
    if "g" in changes and problem.noise is None and "noise" not in changes:
        raise InputError(
            "--g has no effect, as the problem has no noise; add a [noise] in a case file"
        )
    defaults = {} if case.preset is None else dict(find_preset(case.preset).settings)
    given = case.settings | flags
    for name in flags.keys() & {"diagnostics", "quantities"}:
        if isinstance(case.settings.get(name), dict):
            given[name] = case.settings[name] | flags[name]
    settings = defaults | given
    if not problem.is_random and "samples" not in given:
        settings["samples"] = 1
    if listed(problem.parameters)[1] and "samples" not in given:
        settings.pop("samples", None)
    if command == "compile":
        return problem, settings
    t_end = real("t_end", _require(settings, "t_end"), positive=True)
    adapts = command in ("run", "verify") and "cfl" in settings
    if command in ("run", "verify", "probability", "lyapunov") and not adapts:
        _require(settings, "tau")
    if command == "verify":
        settings["samples"] = flags.get("samples")  # Not the whole ensemble of the run.
    elif command == "lyapunov":  # A preset's scheme and samples are those of a plain run.
        for name in {"scheme", "samples"} - given.keys():
            settings.pop(name, None)
    elif command == "run":
        if "snapshots" in defaults and "snapshots" not in given:
            tau = checked_tau(settings["tau"])
            start = real("t_start", settings.get("t_start", 0))
            earlier = [t for t in defaults["snapshots"] if start <= t < t_end and fits(t / tau)]
            settings["snapshots"] = [*earlier, t_end]
        if "average" in defaults and "average" not in given and "t_end" in given:
            del settings["average"]
        _set_trajectory(settings, case.settings.get("trajectory"))
    elif command == "convergence" and "grids" in settings:
        settings["modes"] = settings["grids"]
        settings.pop("taus", None)
        settings.pop("reference_tau", None)
    elif command == "convergence":
        _set_default_taus(settings)
        settings.pop("tau", None)
    return problem, settings
