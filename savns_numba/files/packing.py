"""An experiment's progress as named arrays, in an order that no layout in memory changes."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..compat import Arrays, Header
from ..execution.progress import Progress, Unfinished
from ..execution.tally import ARRAYS, Moments, Node, RunningStatistics
from ..kernels.fields.named import field_views
from ..kernels.fields.sample import Flow
from ..kernels.fields.workspace import aligned, aligned_zeros
from ..kernels.jit.compiling import Array
from ..kernels.spaces.tables import unpadded
from ..kernels.time_loop import Batch, Health
from ..physics.series import column_places
from ..problem.definition import typical
from ..problem.motions import colours_of
from ..solver.averages import moments_on_grid, set_moments
from ..solver.experiment import Experiment, Outcome
from ..solver.layout import present_states
from ..solver.runs import Run


def _columns(experiment: Experiment, run: Run, batch: Batch) -> Iterator[tuple[str, Array]]:
    """Views of all the numbers of a batch, by their keys."""
    layout = experiment.layout_of(run)
    for kind, names in (
        ("numbers", layout.numbers),
        ("health", Health._fields),
        ("ledger", layout.ledger),
        ("series", experiment.columns),
    ):
        for name, place in column_places(list(names)).items():
            yield f"{kind}/{name}", getattr(batch, kind)[..., place]


def packed_moments(tally: RunningStatistics, prefix: str = "moments") -> tuple[Header, Arrays]:
    """The places and the counts of the nodes of each field's moments, and their arrays."""
    nodes = {name: [node[:3] for node in own.nodes] for name, own in tally.moments.items()}
    return nodes, {
        f"{prefix}/{name}/{i}/{part}": getattr(node, part)
        for name, own in tally.moments.items()
        for i, node in enumerate(own.nodes)
        for part in ARRAYS
        if np.any(getattr(node, part) != -np.inf)
    }


def unpacked_moments(nodes: Header, arrays: Arrays, prefix: str = "moments") -> dict[str, Moments]:
    """The moments that `packed_moments` stored."""

    def node(name: str, i: int) -> Node:
        start, span, counted = nodes[name][i]
        keys = {part: f"{prefix}/{name}/{i}/{part}" for part in ARRAYS}
        return Node(start, span, counted, **{p: arrays[k] for p, k in keys.items() if k in arrays})

    return {name: Moments([node(name, i) for i in range(len(own))]) for name, own in nodes.items()}


def packed(experiment: Experiment, progress: Progress) -> tuple[Header, Arrays]:
    """The progress as JSON data and arrays."""
    tally, unfinished = progress.tally, progress.unfinished
    arrays: Arrays = {f"rows/{name}": rows for name, rows in tally.rows().items()}
    nodes, sums = packed_moments(tally)
    header: Header = {"finished": tally.stop, "moments": nodes}
    arrays |= sums
    header["records"] = _runs_of_steps(experiment.runs[0].records)
    arrays |= {f"first/{name}": values for name, values in tally.first.items()}
    batches = {f"kept/{position}": batch for position, batch in (progress.kept or {}).items()}
    header["batches"] = {}
    for prefix, batch in (batches | ({"runs": unfinished} if unfinished else {})).items():
        header["batches"][prefix] = {
            "samples": batch.count,
            "step": batch.step,
            "reached": [len(outcome.states) for outcome in batch.outcomes],
            "stops": [outcome.run.stops for outcome in batch.outcomes],
            "records": _runs_of_steps(batch.outcomes[0].run.records if batch.outcomes else ()),
        }
        if batch.seconds:  # JSON has no NaN.
            seconds = [None if np.isnan(one) else one for one in batch.seconds]
            header["batches"][prefix]["seconds"] = seconds
        for i, outcome in enumerate(batch.outcomes):
            arrays |= {
                f"{prefix}/{i}/{name}": a for name, a in _outcome_arrays(experiment, outcome)
            }
    return header, arrays


def _runs_of_steps(steps: Sequence[int]) -> list[list[int]]:
    """Rising steps as (difference, count) pairs, which are few."""
    gaps = itertools.groupby(np.diff(np.array(steps, np.int64), prepend=0).tolist())
    return [[gap, len(list(equal))] for gap, equal in gaps]


def _steps_of_runs(pairs: list[list[int]]) -> tuple[int, ...]:
    return tuple(itertools.accumulate(gap for gap, count in pairs for _ in range(count)))


def saved_records(header: Header) -> tuple[int, ...]:
    """The steps at which a saved run recorded its series."""
    return _steps_of_runs(header.get("records", []))


def _outcome_arrays(experiment: Experiment, outcome: Outcome) -> Iterator[tuple[str, Array]]:
    run, batch, states = outcome
    positions = experiment.domain_of(run).positions()
    yield from _columns(experiment, run, batch)
    if batch.colours.size:
        yield "colours", batch.colours
    if batch.particles.size:
        yield "particles", batch.particles
    yield "integrals", unpadded(batch.integrals, positions)
    if run.averages:
        yield "block_sums", batch.block_sums
        yield "time_moments", moments_on_grid(experiment.domain_of(run), batch.time_moments)
    # The state under way follows those of the stops that have been reached.
    for j, stack in enumerate([*states, present_states(batch)][: len(run.stops)]):
        for name, field in experiment.layout_of(run).named_fields(stack).items():
            yield f"states/{j}/{name}", unpadded(field, positions)


def _outcome(experiment: Experiment, run: Run, count: int, reached: int, arrays: Arrays) -> Outcome:
    """A batch from its saved arrays. The kernels check no bounds, so this checks each shape."""
    domain, layout = experiment.domain_of(run), experiment.layout_of(run)
    positions = domain.positions()
    block, line, lane = np.unravel_index(positions, domain.layout.coefficients)

    def saved(name: str, shape: tuple[int, ...]) -> Array:
        if arrays[name].shape != shape or count < 1:
            raise ValueError
        return arrays[name]

    stacks = []
    for j in range(min(reached + 1, len(run.stops))):
        stacks.append(aligned_zeros((count, layout.size, *domain.layout.coefficients)))
        for name, field in layout.named_fields(stacks[-1]).items():
            if name == "side_pressure" and experiment.method.rules:
                continue
            field[..., block, line, lane] = saved(
                f"states/{j}/{name}", (*field.shape[:-3], *positions.shape)
            )
    fields = aligned(stacks[-1], experiment.method.dtype)
    colours, _ = colours_of(typical(experiment.problem), domain)
    counts = sum(colours), len(experiment.problem.particles or ())
    batch = layout.new_batch(fields, run, len(experiment.columns), *counts)
    batch.started[:] = 1
    if batch.colours.size:
        batch.colours[:] = saved("colours", batch.colours.shape)
    if batch.particles.size:
        batch.particles[:] = saved("particles", batch.particles.shape)
    if batch.pressure_sum.size:
        batch.pressure_sum[:, 0] = field_views(Flow, stacks[-1]).p_integral
        field_views(Flow, batch.fields).p_integral[:] = 0
    if batch.integrals.size:
        batch.integrals[..., block, line, lane] = saved(
            "integrals", (*batch.integrals.shape[:2], *positions.shape)
        )
    if run.averages and "time_moments" in arrays:
        batch.block_sums[:] = saved("block_sums", batch.block_sums.shape)
        values = saved("time_moments", (*batch.time_moments.shape[:2], *domain.modes))
        set_moments(domain, values, batch.time_moments)
    elif run.averages:  # An earlier release did not keep them.
        batch.block_sums[:] = batch.time_moments[:] = np.nan
    for name, column in _columns(experiment, run, batch):
        if name in arrays:
            column[:] = saved(name, column.shape)
        elif experiment.method.rules is None:
            raise KeyError(name)
        elif name.startswith(("ledger", "series")):  # An earlier release did not keep it.
            column[:] = np.nan
    return Outcome(run, batch, stacks[:reached])


def _batch(experiment: Experiment, prefix: str, entry: Header, arrays: Arrays) -> Unfinished:
    batch = Unfinished(int(entry["samples"]), step=int(entry["step"]))
    batch.seconds = np.array(entry.get("seconds", []), float).tolist()
    for i, reached in enumerate(entry["reached"]):
        run, start = experiment.runs[i], f"{prefix}/{i}/"
        if "stops" in entry:  # It may be of a shorter run.
            run = run._replace(stops=tuple(entry["stops"][i]))
            run = run if i else run._replace(records=_steps_of_runs(entry["records"]))
        own = {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
        batch.outcomes.append(_outcome(experiment, run, batch.count, reached, own))
    if experiment.runs[0].timed and len(batch.seconds) != len(batch.outcomes):
        raise ValueError
    if not batch.between_runs and not 0 <= batch.step <= run.stops[reached]:
        raise ValueError
    return batch


def unpacked(experiment: Experiment, header: Header, arrays: Arrays) -> Progress:
    """The progress that `packed` stored. Damage raises KeyError, IndexError, TypeError or
    ValueError.
    """
    tally = RunningStatistics(0, int(header["finished"]))
    for name, rows in arrays.items():
        if name.startswith("rows/"):
            tally.chunks[name.removeprefix("rows/")] = [rows]
        elif name.startswith("first/"):
            tally.first[name.removeprefix("first/")] = rows
    tally.moments = unpacked_moments(header["moments"], arrays)
    batches = {
        name: _batch(experiment, name, entry, arrays) for name, entry in header["batches"].items()
    }
    unfinished = batches.pop("runs", None)
    return Progress(
        tally, unfinished, {int(name.removeprefix("kept/")): b for name, b in batches.items()}
    )
