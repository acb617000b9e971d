"""All that exists only for the sake of earlier releases: their pickles and their checkpoints.

A migration of checkpoints refers to none of today's schemes. It knows only the two formats that it
joins. This module imports nothing of the package, since every start of the package loads it.
"""

import dataclasses
import importlib
import io
import math
import pickle
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

Header = dict[str, Any]
Arrays = dict[str, Any]

_PACKAGE = "savns_numba"

_MOVED_MODULES = {
    "ensemble": "solver",
    "ensemble.experiment": "solver.experiment",
    "ensemble.method": "solver.settings",
    "ensemble.runs": "solver.runs",
    "kernels.inputs": "expressions",
    "kernels.inputs.errors": "errors",
    "kernels.inputs.naming": "expressions.parametric",
    "kernels.inputs.signatures": "expressions.signatures",
    "kernels.public.spreading": "kernels.public.scratch",
    "kernels.terms.closure": "physics.closure",
    "problem.domains": "inputs.domains",
    "problem.fields": "inputs.fields",
    "problem.labelled": "inputs.labelled",
    "problem.labelled.grids": "inputs.labelled.grids",
    "problem.noises": "inputs.noises",
    "problem.random_field": "inputs.random_field",
    "problem.scalar": "inputs.scalar",
    "problem.starts": "inputs.starts",
    "problem.transport": "inputs.transport",
}
"""The modules that a release's pickles name, and where their classes are now."""

_RENAMED_CLASSES = {
    "Asking": "ParametricFunction",
    "Earlier": "EarlierRun",
    "Memory": "SchemeHistory",
    "Open": "ParametricExpression",
}
"""Classes of those modules that have another name now."""

# Where checkpoints of format 1 kept each field and number.
_FLOW_1 = {"u": slice(0, 2), "p": 2, "p_integral": 3}
_TAV_1 = _FLOW_1 | {"tau_grad_p": slice(4, 6)}
_BDF2_1 = _FLOW_1 | {
    "old_u": slice(4, 6),
    "old_noise": slice(6, 8),
    "old_chi": 8,
    "old_convection": slice(9, 11),
}
_SCALARS_1 = (
    "numbers/xi",
    "numbers/eta",
    "numbers/old_xi",
    "health/xi_drift",
    "health/eta_drift",
    "health/failed_step",
)


class MovedModules:
    """An importer of last resort, which lets `pickle` find classes under their old modules."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and name.removeprefix(f"{_PACKAGE}.") in _MOVED_MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        moved_to = _MOVED_MODULES[old.__name__.removeprefix(f"{_PACKAGE}.")]
        new = vars(importlib.import_module(f"{_PACKAGE}.{moved_to}"))
        vars(old).update({name: item for name, item in new.items() if not name.startswith("__")})
        vars(old).update({was: new[now] for was, now in _RENAMED_CLASSES.items() if now in new})


class _ExperimentUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        if (module, name) == (f"{_PACKAGE}.studies.ensemble", "_unmeasured"):
            module, name = f"{_PACKAGE}.solver.experiment", "unmeasured"
        return super().find_class(module, name)


def unpickled_experiment(content: bytes) -> Any:
    """The `Experiment` inside a pickled `Ensemble` of this release or of any earlier one."""
    experiment = _ExperimentUnpickler(io.BytesIO(content)).load()
    if "rules" in vars(experiment.method):
        return experiment
    # Release 1.1.0 had no such field. It took its steps as checkpoints of format 2 do.
    return dataclasses.replace(experiment, method=dataclasses.replace(experiment.method, rules=2))


def _series_1(series: Any) -> Arrays:
    probes = [f"{k}_probe_{i}" for i in range(series.shape[-1] // 2 - 2) for k in "uv"]
    return {
        name: series[..., i] for i, name in enumerate(["energy", "enstrophy", "xi", "eta", *probes])
    }


def _from_1(header: Header, old: Arrays) -> tuple[Header, Arrays]:
    """Format 1 kept fields and numbers by position."""
    arrays = {
        name: values for name, values in old.items() if name.startswith(("rows/", "moments/"))
    }
    if "rows/series" in arrays:
        arrays |= {
            f"rows/{n}": values for n, values in _series_1(arrays.pop("rows/series")).items()
        }
    if (errors := arrays.pop("rows/squared_errors", None)) is not None:
        arrays["rows/u"], arrays["rows/p"] = errors[..., 0], errors[..., 1]
        auxiliary = arrays.pop("rows/auxiliary")
        arrays["rows/xi"], arrays["rows/eta"] = (auxiliary[..., 0], auxiliary[..., 1])
    unfinished, slots = header["flight"], _BDF2_1 if header["run"]["scheme"] == "bdf2" else _TAV_1
    for i, stops in enumerate(unfinished["stops"] if unfinished else ()):
        run = dict(zip(_SCALARS_1, old[f"legs/{i}/scalars"].T, strict=True))
        run["health/steps_taken"] = np.full(unfinished["samples"], unfinished["step"])
        run["numbers/b"] = np.full(unfinished["samples"], 0.5 * (unfinished["step"] > 0))
        run |= {
            f"series/{name}": values for name, values in _series_1(old[f"legs/{i}/series"]).items()
        }
        stacks = [old[f"legs/{i}/stops/{j}"] for j in range(stops)]
        for j, stack in enumerate(stacks + ([old["states"]] if "states" in old else [])):
            run |= {f"states/{j}/{name}": stack[:, slot] for name, slot in slots.items()}
        arrays |= {f"runs/{i}/{name}": values for name, values in run.items()}
    batches = {}
    if unfinished:
        batches["runs"] = {
            "samples": unfinished["samples"],
            "step": unfinished["step"],
            "reached": unfinished["stops"],
        }
    settings = header["run"] | {
        "reversion": 0.0,
        "dtype": "float64",
        "calculus": "ito",
        "beta": 0.0,
    }
    if settings["study"] == "convergence":
        settings["times"] = 1
    if settings["study"] == "simulation" and settings["domain"]["kind"] == "periodic":
        settings["shell_spacing"] = 2 * math.pi / min(settings["domain"]["size"])
    return header | {"format_version": 2, "run": settings, "batches": batches}, arrays


def _from_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 2 lacks a few arrays. Its runs go on by the rules that they began with."""
    return header | {"format_version": 3, "run": header["run"] | {"rules": 2}}, arrays


def _from_3(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 3 lacks the higher moments of the fields, and the seconds of `convergence`."""
    for key in [key for key in arrays if key.startswith("moments/") and key.endswith("/squares")]:
        for part in ("cubes", "fourths"):
            arrays[key.removesuffix("squares") + part] = np.array(np.nan)
    if header["run"]["study"] == "convergence":
        for batch in header["batches"].values():
            batch["seconds"] = [None] * len(batch["reached"])
    return header | {"format_version": 4}, arrays


def migrated(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """A checkpoint's content in the present format."""
    for step in (_from_1, _from_2, _from_3)[header["format_version"] - 1 :]:
        header, arrays = step(header, arrays)
    return header, arrays
