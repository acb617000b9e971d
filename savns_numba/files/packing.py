"""An experiment's progress as named arrays, in an order that no layout in memory changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..ensemble.experiment import Experiment, Outcome
from ..ensemble.progress import Progress, Unfinished
from ..ensemble.solver import new_batch
from ..kernels.fields.named import carve, stack_size
from ..kernels.fields.workspace import aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.ledger import Ledger
from ..kernels.schemes.table import SCHEMES
from ..kernels.spaces.tables import unpadded
from ..kernels.time_loop import Batch, Health
from ..results.statistics import Moments, Node, Tally

Header = dict[str, Any]
Arrays = dict[str, Any]


def _columns(experiment: Experiment, batch: Batch) -> Iterator[tuple[str, Array]]:
    """Views of all the numbers of a batch, by name."""
    numbers = SCHEMES[experiment.method.scheme].numbers._fields
    for kind, names in (
        ("numbers", numbers),
        ("health", Health._fields),
        ("ledger", Ledger._fields),
        ("series", experiment.columns),
    ):
        for i, name in enumerate(names):
            yield f"{kind}/{name}", getattr(batch, kind)[..., i]


def _named_fields(experiment: Experiment, stack: Array) -> dict[str, Array]:
    state: Any = carve(SCHEMES[experiment.method.scheme].state, stack)
    return state._asdict()


def packed(experiment: Experiment, progress: Progress) -> tuple[Header, Arrays]:
    """The progress as JSON data and arrays."""
    tally, unfinished = progress.tally, progress.unfinished
    arrays: Arrays = {f"rows/{name}": rows for name, rows in tally.rows().items()}
    header: Header = {"finished": tally.stop, "moments": {}, "unfinished": None}
    for name, moments in tally.moments.items():
        header["moments"][name] = [node[:3] for node in moments.nodes]
        for i, node in enumerate(moments.nodes):
            arrays[f"moments/{name}/{i}/mean"] = node.mean
            arrays[f"moments/{name}/{i}/squares"] = node.squares
    if unfinished is not None:
        stops = [len(outcome.states) for outcome in unfinished.outcomes]
        header["unfinished"] = {
            "samples": unfinished.count,
            "step": unfinished.step,
            "stops": stops,
        }
        for i, (run, batch, states) in enumerate(unfinished.outcomes):
            arrays |= {f"runs/{i}/{name}": values for name, values in _columns(experiment, batch)}
            positions = experiment.domain_of(run).positions()
            # The state under way follows those of the stops that have been reached.
            for j, stack in enumerate([*states, batch.fields][: len(run.stops)]):
                for name, field in _named_fields(experiment, stack).items():
                    arrays[f"runs/{i}/states/{j}/{name}"] = unpadded(field, positions)
    return header, arrays


def _outcome(experiment: Experiment, i: int, count: int, stops: int, arrays: Arrays) -> Outcome:
    """The kernels check no bounds, so every shape is checked here."""
    run = experiment.runs[i]
    domain = experiment.domain_of(run)
    scheme, positions = SCHEMES[experiment.method.scheme], domain.positions()

    def saved(name: str, shape: tuple[int, ...]) -> Array:
        if (values := arrays[f"runs/{i}/{name}"]).shape != shape or count < 1:
            raise ValueError
        return values

    stacks = []
    for j in range(min(stops + 1, len(run.stops))):
        stacks.append(aligned_zeros((count, stack_size(scheme.state), *domain.layout.coefficients)))
        for name, field in _named_fields(experiment, stacks[-1]).items():
            values = saved(f"states/{j}/{name}", (*field.shape[:-3], *positions.shape))
            block, line, lane = np.unravel_index(positions, field.shape[-3:])
            field[..., block, line, lane] = values
    batch = new_batch(scheme, stacks[-1], len(run.records), len(experiment.columns))
    for name, column in _columns(experiment, batch):
        # An earlier format lacks the energy budget, which is then unknown.
        known = f"runs/{i}/{name}" in arrays or name.startswith(("numbers", "health"))
        column[:] = saved(name, column.shape) if known else np.nan
    return Outcome(run, batch, stacks[:stops])


def unpacked(experiment: Experiment, header: Header, arrays: Arrays) -> Progress:
    """The reverse of `packed`. Damage raises KeyError, IndexError, TypeError or ValueError."""
    tally = Tally(0, int(header["finished"]))
    for name, rows in arrays.items():
        if name.startswith("rows/"):
            tally.chunks[name.removeprefix("rows/")] = [rows]
    for name, nodes in header["moments"].items():
        tally.moments[name] = Moments()
        for i, (start, span, counted) in enumerate(nodes):
            mean, squares = (arrays[f"moments/{name}/{i}/{part}"] for part in ("mean", "squares"))
            tally.moments[name].nodes.append(Node(start, span, counted, mean, squares))
    if (entry := header["unfinished"]) is None:
        return Progress(tally)
    unfinished = Unfinished(int(entry["samples"]), step=int(entry["step"]))
    for i, stops in enumerate(entry["stops"]):
        unfinished.outcomes.append(_outcome(experiment, i, unfinished.count, stops, arrays))
    if not unfinished.between_runs:
        run, _, states = unfinished.outcomes[-1]
        if not 0 <= unfinished.step <= run.stops[len(states)]:
            raise ValueError
    return Progress(tally, unfinished)
