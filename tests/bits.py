"""Shows whether a change of the code keeps the bits of a broad set of runs, on this machine.

    python tests/bits.py before.json    # Records them, if there is no such file.
    python tests/bits.py before.json    # After the change, lists the variables that differ.

It runs each feature of `test_features.py` with each companion that it works with, and each study.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from test_features import COMPANIONS, FEATURES, Cell, declared

import savns_numba as sv


def studies(cell):
    problem, options = cell.problem, {"t_end": 0.008} | cell.method
    yield (
        "convergence",
        sv.convergence(problem, taus=[0.004], reference_tau=0.001, samples=2, **options),
    )
    yield "verify", sv.verify(problem, tau=0.002, samples=2, **options)
    yield "mlmc", sv.mlmc(problem, rel_tol=0.3, finest_tau=0.002, coarsest_tau=0.004, **options)
    members = sv.Ensemble(problem, tau=0.002, samples=3, **cell.method)
    members.advance(0.004)
    members.velocity = 0.9 * members.velocity
    members.resample([0, 0, 2])
    members.advance(0.004)
    yield "Ensemble", members.fields()


def derivatives(cell):
    options = {"tau": 0.002, "samples": 2} | cell.method
    yield "lyapunov", sv.lyapunov(cell.problem, t_end=0.04, count=2, **options)
    run = sv.linearize(cell.problem, times=[0.008], **options)
    back = run.adjoint(velocity=run.velocity).velocity
    yield "adjoint", xr.DataArray(back).to_dataset(name="velocity")
    yield "tangent", xr.DataArray(run.tangent(velocity=back).velocity).to_dataset(name="velocity")


def results(folder):
    for row in FEATURES:
        for column in ("", *COMPANIONS):
            if not column or declared(row, column) == "yes":
                with tempfile.TemporaryDirectory(dir=folder) as own:
                    yield f"{row} / {column}", Cell(row, column, Path(own)).simulate()
    for row in ("tav", "bdf2", "rk4", "stream", "scalar", "parameters", "coloured noise"):
        for name, result in studies(Cell(row, "studies", folder)):
            yield f"{row} / {name}", result
        if declared(row, "derivatives") == "yes":
            for name, result in derivatives(Cell(row, "derivatives", folder)):
                yield f"{row} / {name}", result


def digests():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for label, result in results(Path(folder)):
            for name in result.variables.keys() - {"seconds"}:
                values = np.ascontiguousarray(result[name]).tobytes()
                found[f"{label}: {name}"] = hashlib.sha256(values).hexdigest()[:16]
            for name in result.attrs.keys() - {"savns_numba_version"}:
                found[f"{label}: attribute {name}"] = str(result.attrs[name])
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.SimulationWarning)
    path, now = Path(sys.argv[1]), digests()
    if not path.exists():
        path.write_text(json.dumps(now), "utf-8")
    before = json.loads(path.read_text("utf-8"))
    changed = sorted(key for key in now.keys() | before.keys() if now.get(key) != before.get(key))
    print(*changed, f"{len(changed)} of {len(before)} differ", sep="\n")
    sys.exit(bool(changed))
