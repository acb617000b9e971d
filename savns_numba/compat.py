"""Reading what earlier releases pickled, whose classes have since moved."""

import dataclasses
import io
import pickle

from .solver.experiment import Experiment

_MOVED = {
    "savns_numba.ensemble.experiment": "savns_numba.solver.experiment",
    "savns_numba.ensemble.method": "savns_numba.solver.settings",
    "savns_numba.ensemble.runs": "savns_numba.solver.runs",
}
_RENAMED = {
    ("savns_numba.studies.ensemble", "_unmeasured"): ("savns_numba.solver.experiment", "unmeasured")
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        module, name = _RENAMED.get((module, name), (module, name))
        return super().find_class(_MOVED.get(module, module), name)


def unpickled_experiment(content: bytes) -> Experiment:
    """The experiment inside a pickled `Ensemble` of this release or of any earlier one."""
    experiment: Experiment = _Unpickler(io.BytesIO(content)).load()
    if "rules" in vars(experiment.method):
        return experiment
    # Release 1.1.0 had no such field. It took its steps as checkpoints of format 2 do.
    return dataclasses.replace(experiment, method=dataclasses.replace(experiment.method, rules=2))
