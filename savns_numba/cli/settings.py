"""From flags, a case file and a preset, in that order of rank, to a study's arguments."""

import re
from typing import Any

from ..files.cases import Case, case_arguments, overlay, read_case
from ..files.trajectories import Trajectory
from ..kernels.inputs.arguments import is_sequence, real
from ..kernels.inputs.errors import InputError
from ..problem.definition import Problem, without_noise
from ..problem.descriptions import build_problem
from ..problem.keys import construct
from ..problem.presets import find_preset
from ..problem.times import checked_tau, count_steps, fits
from ..problem.velocities import FIELD_FILES


def _split(text: str) -> list[str]:
    """The parts between the commas that lie outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _components(text: str) -> Any:
    """One expression, or the several in "a, b" or "(a, b)"."""
    if re.fullmatch(r"\s*-?\d+,\d+\s*", text):
        raise InputError(
            f"{text!r} is ambiguous; write a decimal with a point, or a pair as 'a, b'"
        )
    parts = _split(text)
    if len(parts) == 1 and parts[0].startswith(("(", "[")) and len(_split(parts[0][1:-1])) > 1:
        return _split(parts[0][1:-1])
    return parts if len(parts) > 1 else text


def _words(values: list[str], name: str) -> list[str]:
    """A list typed with spaces or commas."""
    words = [word for value in values for word in value.split(",") if word]
    if name == "snapshots" and any(re.fullmatch(r"\d+,\d+", value) for value in values):
        raise InputError(
            "snapshots is ambiguous; write decimals with a point, and part times by spaces"
        )
    return words


def _problem_flags(flags: dict[str, Any]) -> dict[str, Any]:
    changes = {
        name: flags.pop(name) for name in flags.keys() & {"viscosity", "drag", "calculus", "beta"}
    }
    if "hyperviscosity" in flags:
        changes["hyperviscosity"] = _split(flags.pop("hyperviscosity").strip("()[] "))
    for name in ("g", "initial", "advecting", "body_force"):
        if name in flags:
            text = flags.pop(name)
            is_file = text.lower().endswith(FIELD_FILES)
            changes[name.removeprefix("body_")] = text if is_file else _components(text)
    domain = {"dealias": flags.pop("dealias")} if "dealias" in flags else {}
    if "modes" in flags:
        modes = _words([value.replace("x", ",") for value in flags.pop("modes")], "modes")
        domain["modes"] = modes[0] if len(modes) == 1 else modes
    return (
        changes
        | ({"domain": domain} if domain else {})
        | ({"noise": None, "transport": None} if flags.pop("no_noise", False) else {})
    )


def read_lists(flags: dict[str, Any]) -> None:
    """Split the flags that hold lists, in place."""
    for name in flags.keys() & {
        "snapshots",
        "taus",
        "steps",
        "grids",
        "trajectory_variables",
        "trajectory_modes",
    }:
        flags[name] = _words(flags[name], name)
    if "exact" in flags:
        flags["exact"] = _components(flags["exact"])
    if "probes" in flags:
        points = [value.strip("()").split(",") for value in flags["probes"]]
        flags["probes"] = [[real("a probe's coordinate", z) for z in point] for point in points]


def _require(settings: dict[str, Any], name: str) -> Any:
    if name not in settings:
        raise InputError(
            f"{name} is missing; give --{name.replace('_', '-')} or set it under [run]"
        )
    return settings[name]


def _fill_ladder(settings: dict[str, Any]) -> None:
    if "taus" not in settings:
        tau = checked_tau(settings["tau"] if "tau" in settings else _require(settings, "taus"))
        steps = count_steps(real("t_end", settings["t_end"], positive=True), tau)
        settings["taus"] = [tau * 2**k for k in range(5) if steps % 2**k == 0]
    if "reference_tau" not in settings and "exact" not in settings:
        taus = settings["taus"] if is_sequence(settings["taus"]) else []
        settings["reference_tau"] = min(map(checked_tau, taus), default=1.0) / 4


def _fill_trajectory(settings: dict[str, Any], table: Any) -> None:
    """From the case's table and the flags that start with --trajectory."""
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


def flow_settings(command: str, flags: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The problem, and every setting from any source. `flags` loses those about the problem."""
    case = read_case(flags.pop("case")) if "case" in flags else Case("vortex", {}, {})
    case = case._replace(preset=flags.pop("preset", case.preset))
    problem = build_problem(overlay(case_arguments(case), changes := _problem_flags(flags)))
    problem = without_noise(problem) if "noise" in changes else problem
    if "g" in changes and problem.noise is None and "noise" not in changes:
        raise InputError(
            "--g has no effect, as the problem has no noise; add a [noise] in a case file"
        )
    defaults = {} if case.preset is None else dict(find_preset(case.preset).settings)
    given = case.settings | flags
    settings = defaults | given
    t_end = real("t_end", _require(settings, "t_end"), positive=True)
    if not problem.is_random and "samples" not in given:
        settings["samples"] = 1
    if command == "verify":
        _require(settings, "tau")
        settings["samples"] = flags.get("samples", 4)  # Not the whole ensemble of the run.
    if command == "run":
        tau = checked_tau(_require(settings, "tau"))
        if "snapshots" in defaults and "snapshots" not in given:
            start = real("t_start", settings.get("t_start", 0))
            earlier = [t for t in defaults["snapshots"] if start <= t < t_end and fits(t / tau)]
            settings["snapshots"] = [*earlier, t_end]
        if "average" in defaults and "average" not in given and "t_end" in given:
            del settings["average"]
        _fill_trajectory(settings, case.settings.get("trajectory"))
    elif command == "convergence" and "grids" in settings:
        settings["modes"] = settings["grids"]
        settings = {
            key: value for key, value in settings.items() if key not in ("taus", "reference_tau")
        }
    elif command == "convergence":
        _fill_ladder(settings)
        settings.pop("tau", None)
    return problem, settings
