"""Can the warnings be believed? Seeded runs in random units, each against a much finer run.

`python bench/trust.py` prints the table as Markdown. Names of flows as arguments choose among them.
"""

import sys
from typing import NamedTuple

import numpy as np
from scaled_flows import FLOWS, Units, error, pure_fields, run

WRONG, RIGHT, SNAPSHOTS = 0.05, 0.001, 64
REFINEMENTS = {"tav": (1, 4, 16, 64, 512), "bdf2": (1, 2, 4, 16, 64), "rk4": (1, 2, 4, 16)}
REFINEMENTS |= {"stream": (1, 2, 4, 16), "stream2": (1, 2, 4, 16, 64)}


class Row(NamedTuple):
    flow: str
    units: Units
    scheme: str
    modes: int
    steps: int
    error: float
    estimate: float
    warnings: list

    def __str__(self):
        kinds = {"inaccurate": "tau", "too coarse": "grid", "non-finite": "failed"}
        told = [next((kinds[k] for k in kinds if k in text), "input") for text in self.warnings]
        units = ", ".join(f"{unit:.0e}" for unit in self.units[:3])
        cells = self.flow, units, self.scheme, self.modes, self.steps
        cells += f"{self.error:.1e}", f"{self.estimate:.1e}", ", ".join(sorted(set(told)))
        return f"| {' | '.join(map(str, cells))} |"


def rows_of(name):
    """The runs of one flow, in units that its place in the list fixes."""
    flow, seed = FLOWS[name], list(FLOWS).index(name)
    rng = np.random.default_rng(seed)
    length, time, scalar = (10 ** rng.uniform([-6, -3, -6], [6, 3, 6])).tolist()
    units = Units(length, time, scalar, *rng.uniform([-20, 0], [20, 300]).tolist())
    best, finest = flow.schemes[-1], flow.grids[0] * 3 // 2
    noisy = flow.problem(units).has_noise
    steps = flow.steps * (4096 if noisy else 4 * REFINEMENTS[best][-1])
    true = pure_fields(flow, units, run(flow, units, best, steps, finest, seed, SNAPSHOTS)[0])
    for scheme in flow.schemes:
        trials = [(flow.grids[0], times) for times in REFINEMENTS[scheme]]
        for modes, times in trials + [(n, REFINEMENTS[scheme][-2]) for n in flow.grids[1:]]:
            shots = min(SNAPSHOTS, flow.steps * times)
            result, warnings = run(flow, units, scheme, flow.steps * times, modes, seed, shots)
            estimate = max(result[n].item() for n in result.data_vars if n.endswith("step_error"))
            wrong = error(
                flow,
                pure_fields(flow, units, result),
                [f[SNAPSHOTS // shots - 1 :: SNAPSHOTS // shots] for f in true],
            )
            yield Row(name, units, scheme, modes, flow.steps * times, wrong, estimate, warnings)


def misses(rows):
    """The runs that are wrong and silent, and those that are right and warn."""
    return (
        [row for row in rows if row.error > WRONG and not row.warnings],
        [row for row in rows if row.error < RIGHT and row.warnings],
    )


if __name__ == "__main__":
    print("| flow | length, time, scalar | scheme | modes | steps | error | estimate | warns of |")
    print("|---" * 8 + "|")
    table = []
    for name in sys.argv[1:] or FLOWS:
        for row in rows_of(name):
            print(row, flush=True)
            table.append(row)
    silent, false = misses(table)
    wrong, right = sum(r.error > WRONG for r in table), sum(r.error < RIGHT for r in table)
    print(f"\nOf {len(table)} runs, {wrong} are over {WRONG:.0%} wrong: {len(silent)} are silent.")
    print(f"{right} are right to {RIGHT:.1%}: {len(false)} of those warn.")
    sys.exit("\n".join(f"{row} {row.warnings}" for row in silent + false) or 0)
