"""How many waves of a turbulent flow must be observed to recover all the others?

python examples/nudging.py [FIGURE.png]

A run is stored, and a second one starts from rest and is pulled towards its longest waves.
"""

import dataclasses
import sys
import tempfile

import numpy as np
from matplotlib.figure import Figure

import savns_numba as sv

START = sv.RandomField("k^2 * exp(-k^2 / 8)", energy=20)
TRUTH = sv.Problem(sv.Periodic(64, size="2*pi"), 0.02, initial=START, force=("sin(4*y)", 0))
RUN = {"scheme": "rk4", "tau": 0.01, "t_end": 10}
ERROR = {"error": "(u - U)^2 + (v - V)^2"}


def nudged(frames, k):
    force = f"sin(4*y) + mu * lowpass(U - u, {k})", f"mu * lowpass(V - v, {k})"
    parameters = {"mu": 5, "U": frames.u, "V": frames.v}
    problem = dataclasses.replace(TRUTH, initial=None, force=force, parameters=parameters)
    return sv.simulate(problem, diagnostics=ERROR, **RUN)


def main(path=None):
    with tempfile.TemporaryDirectory() as folder:
        stored = sv.Trajectory(f"{folder}/truth.nc", every=0.01, variables=["u", "v"])
        sv.simulate(TRUTH, trajectory=stored, **RUN)
        with sv.load(stored.path) as frames:
            results = {k: nudged(frames, k) for k in (1, 2, 4, 8)}
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for k, result in results.items():
        error = np.sqrt(result.error[0] / result.error[0, 0])
        print(f"with the waves up to k = {k}, the error falls to {error[-1]:.1e}")
        axes.semilogy(result.time, error, label=f"waves up to k = {k}")
    axes.set(xlabel="t", ylabel="error over the first error")
    axes.legend()
    if path:
        figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
