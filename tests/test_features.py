"""Walks all pairs of a feature, or row, and a companion, or column.

Each pair works with the same bits, or is refused in one line and listed in the manual. The list
follows from the declarations, and `python tests/test_features.py` prints it.
"""

import collections
import dataclasses
import functools
import itertools
import json
import pickle
import re
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import QUIET

import savns_numba as sv
from savns_numba import kernels
from savns_numba.derivatives.recording import DERIVATIVE
from savns_numba.files.checkpoints import Checkpoint
from savns_numba.inputs.scalar import by_name
from savns_numba.kernels.schemes.table import SCHEMES
from savns_numba.options.runs import RUN_OPTIONS
from savns_numba.problem.definition import ARGUMENTS
from savns_numba.problem.descriptions import build_problem
from savns_numba.solver import teams
from savns_numba.solver.settings import Method
from savns_numba.studies import subsets, tails

pytestmark = pytest.mark.filterwarnings(QUIET)

CURL = ["sin(2*pi*x)^2*sin(4*pi*y)", "-sin(4*pi*x)*sin(2*pi*y)^2"]
BASE = {
    "domain": {"kind": "periodic", "modes": [24, 27]},
    "viscosity": 0.05,
    "initial": CURL,
    "noise": {"kind": "sine", "modes": 2},
    "g": "0.1*cos(u)",
}
BOX = {"domain": {"kind": "box", "modes": [24, 21]}}
# A row's changes to the case, its arguments of the method, and those of `simulate` alone.
FEATURES = {
    "tav": ({}, {"scheme": "tav"}, {}),
    "bdf2": ({}, {"scheme": "bdf2"}, {}),
    "rk4": ({}, {"scheme": "rk4"}, {}),
    "stream": ({}, {"scheme": "stream"}, {}),
    "stream2": ({}, {"scheme": "stream2"}, {}),
    "auto": ({}, {"scheme": "auto"}, {}),
    "cfl": ({}, {"scheme": "auto"}, {"cfl": 0.3}),
    "float32": ({}, {"dtype": "float32"}, {}),
    "box, lid": ({"domain": {"kind": "box", "modes": [24, 21], "lid": 0.1}}, {}, {}),
    "box, free slip": (
        {"domain": BOX["domain"] | {"walls": {"left": "free-slip", "top": "free-slip"}}},
        {"scheme": "stream"},
        {},
    ),
    "channel, free slip": (
        {"domain": {"kind": "channel", "modes": [32, 21], "walls": ["free-slip", "no-slip"]}},
        {"scheme": "bdf2"},
        {},
    ),
    "random start": ({"initial": {"spectrum": "exp(-k)", "energy": 0.1}}, {}, {}),
    "ring, spectral noise": (
        {"noise": {"kind": "spectral", "spectrum": "k^-3", "rate": 0.1}},
        {},
        {},
    ),
    "coloured noise": ({"noise": BASE["noise"] | {"correlation_time": 0.05}}, {}, {}),
    "transport noise": ({"transport": {"fields": [CURL], "kind": "salt"}}, {}, {}),
    "Stratonovich": ({"calculus": "stratonovich"}, {}, {}),
    "β": ({"beta": 3}, {"scheme": "auto"}, {}),
    "β, by default": ({"beta": 3}, {}, {}),
    "hyperviscosity": ({"hyperviscosity": [1e-6, 2]}, {}, {}),
    "deformation radius": ({"deformation_radius": 0.2}, {"scheme": "auto"}, {}),
    "damping": ({"damping": "0.01 * max(0, k^2 - 100) + (k < 7)"}, {}, {}),
    "Smagorinsky": ({"closure": {"kind": "smagorinsky", "constant": 0.3}}, {}, {}),
    "Leith": ({"closure": "leith(0.3)"}, {}, {}),
    "force of the flow": ({"force": ["-u*abs(u)*t", "-v"]}, {}, {}),
    "Oseen": ({"advecting": CURL}, {}, {}),
    "scalar": (
        {
            "scalar": {
                "diffusivity": 0.1,
                "initial": "sin(2*pi*x)",
                "buoyancy": [0, 1],
                "noise": {"kind": "sine", "modes": 1},
            }
        },
        {},
        {},
    ),
    "terms of the scalar": (
        {
            "scalar": {
                "diffusivity": 0.1,
                "initial": "2 + sin(2*pi*x)",
                "source": "scalar * (2 - scalar) - v",
                "noise": {"kind": "sine", "modes": 1, "correlation_time": 0.1},
                "g": "sqrt(scalar)",
            },
            "force": ["-u * scalar", "scalar^2"],
            "g": "0.1 * cos(u * scalar)",
        },
        {},
        {},
    ),
    "parameters": (
        {
            "viscosity": "1/Re",
            "force": ["A * push", 0],
            "g": "A/10 * cos(u)",
            "parameters": {"Re": "uniform(15, 25)", "A": "normal(1, 0.1)", "push": "sin(2*pi*y)"},
        },
        {},
        {},
    ),
    "formulas of fields": (
        {
            "force": {"vorticity": "lowpass(psi, 20) - mean(u^2) * dx(v)"},
            "g": ["0.1 * cos(lowpass(u, 20))", "0.1 + psi"],
            "closure": "1e-3 * abs(vorticity)",
        },
        {},
        {},
    ),
    "topography": ({"topography": "3 * cos(2*pi*x) * sin(2*pi*y)"}, {}, {}),
    "walls that vary": (
        {
            "domain": BOX["domain"] | {"lid": "sin(pi*x)^2 * sin(30*t)"},
            "scalar": {"diffusivity": 0.1, "walls": {"top": "x * t"}, "buoyancy": [0, 1]},
        },
        {},
        {},
    ),
    "list of noises": (
        {
            "noise": [BASE["noise"] | {"correlation_time": 0.05}, {"kind": "thermal", "kT": 1e-6}],
            "g": "1 + x/9",
        },
        {},
        {},
    ),
    "named scalars": (
        {
            "scalar": {
                "T": {
                    "diffusivity": 0.1,
                    "initial": "sin(2*pi*x)",
                    "buoyancy": [0, 1],
                    "source": "S",
                },
                "S": {
                    "diffusivity": 0.05,
                    "source": "v - T * S",
                    "noise": {"kind": "sine", "modes": 1},
                },
            },
            "force": ["-u * S", 0],
        },
        {},
        {},
    ),
    "flux of a wall": (
        BOX | {"scalar": {"diffusivity": 0.1, "walls": {"top": {"flux": "x"}}, "buoyancy": [0, 1]}},
        {},
        {},
    ),
    "particles": ({"particles": {"points": 19, "diffusivity": 0.01, "response_time": 0.1}}, {}, {}),
    "paths": ({}, {}, {"paths": [5, 5, 2]}),
    "sobol": ({}, {}, {"sampling": "sobol"}),
    "t_start": ({}, {}, {"t_start": 0.002}),
    "average": ({}, {}, {"average": [0.002, 0.006]}),
    "diagnostics": ({}, {}, {"diagnostics": {"flux": "v * vorticity", "work": "u * p"}}),
    "fluxes": ({}, {}, {"fluxes": True}),
    "trajectory": ({}, {}, {"trajectory": "a.nc"}),
}
COMPANIONS = {
    "box": (BOX, {}),
    "channel": ({"domain": {"kind": "channel", "modes": [32, 21]}}, {}),
    "bdf2": ({}, {"scheme": "bdf2"}),
    "rk4": ({}, {"scheme": "rk4"}),
    "stream": ({}, {"scheme": "stream"}),
    "float32": ({}, {"dtype": "float32"}),
    "scalar": (FEATURES["scalar"][0], {}),
}
OF_FILES = {
    ("sobol", "later end"): "no",
    ("trajectory", "later end"): "no",
    ("trajectory", "cluster"): "Zarr",
}
TAKERS = {
    "Ensemble": [sv.Ensemble],
    "studies": [sv.convergence, sv.verify, sv.mlmc],
    "derivatives": [sv.linearize, sv.lyapunov],
    "probability": [sv.probability],
}
FILMED = "u", "stream_function", "noise"
RUN = {"tau": 0.002, "t_end": 0.008, "samples": 3}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def case_of(row, column):
    """A scheme for walls is tried in a box, unless the row or the column has its own domain."""
    walled = BOX if {row, column} & {"stream", "stream2"} else {}
    return BASE | walled | FEATURES[row][0] | COMPANIONS.get(column, ({}, {}))[0]


def method_of(row, column):
    """Derivatives are tried under auto, unless the row is a scheme."""
    own = {"scheme": "auto"} if column == "derivatives" and row not in SCHEMES else {}
    return FEATURES[row][1] | COMPANIONS.get(column, ({}, {}))[1] | own


class Cell:
    def __init__(self, row, column, folder):
        self.case, self.method = case_of(row, column), method_of(row, column)
        self.options, self.folder = FEATURES[row][2], folder
        self.names = itertools.count()

    @functools.cached_property
    def problem(self):
        return sv.load_problem(self.case_file())

    def case_file(self, **run):
        lines = [f"{key} = {toml(value)}" for key, value in (self.case | {"run": run}).items()]
        (self.folder / "case.toml").write_text("\n".join(lines), "utf-8")
        return self.folder / "case.toml"

    def simulate(self, name=None, **more):
        """The result, with the last frames of any trajectory."""
        options = RUN | self.method | self.options | {"keep_fields": True} | more
        options |= {"paths": options["paths"][: options["samples"]]} if "paths" in options else {}
        if "trajectory" not in options:
            return sv.simulate(self.problem, **options)
        wish = sv.Trajectory(self.folder / (name or f"{next(self.names)}.nc"), 0.004, FILMED)
        result = sv.simulate(self.problem, **options | {"trajectory": wish})
        frames = sv.load(wish.path)[["u", "stream_function", "noise_v"]].to_dataarray().values
        return result.assign(frames=(("filmed", "sample", "frame", "x", "y"), frames))


def threads_and_restart(cell, request):
    monkeypatch, alone = request.getfixturevalue("monkeypatch"), cell.simulate(threads=1)
    assert np.isfinite(alone.u).all()
    xr.testing.assert_identical(alone, cell.simulate(threads=2))
    with monkeypatch.context() as patch:
        patch.setattr(teams, "_TEAM_BYTES", 1)
        shared = cell.simulate(threads=2, samples=1)
        for name in {"u", "scalar", "S", "particle_x"}.intersection(alone):
            np.testing.assert_array_equal(shared[name][0], alone[name][0])
    restart(cell, request, alone)


def restart(cell, request, whole=None):
    monkeypatch = request.getfixturevalue("monkeypatch")
    save = Checkpoint.save
    saves = itertools.count()

    def save_and_stop(self, progress):
        save(self, progress)
        if next(saves) == 2:
            raise KeyboardInterrupt

    whole = cell.simulate() if whole is None else whole
    saving = {"checkpoint": cell.folder / "c", "checkpoint_every": 0, "resume": True}
    monkeypatch.setattr(teams, "_SLICE_SECONDS", 0)
    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        cell.simulate("again.nc", **saving)
    assert saving["checkpoint"].exists()  # Without one, the next run would start afresh.
    xr.testing.assert_identical(cell.simulate("again.nc", **saving), whole)


def later_end(cell, request):
    saving = {"checkpoint": cell.folder / "c", "resume": True}
    cell.simulate("again.nc", **saving)
    xr.testing.assert_identical(
        cell.simulate("again.nc", t_end=0.012, **saving), cell.simulate(t_end=0.012)
    )


def cluster(cell, request):
    client, here = request.getfixturevalue("client"), cell.simulate()
    if "trajectory" in cell.options:
        with pytest.raises(sv.InputError, match="end its name in"):
            cell.simulate(client=client)
        pytest.importorskip("zarr")
    xr.testing.assert_identical(cell.simulate("there.zarr", client=client), here)


def in_memory(cell, request):
    members = sv.Ensemble(cell.problem, tau=0.002, samples=3, **cell.method | cell.options)
    members.advance(0.002)
    members = pickle.loads(pickle.dumps(members))
    members.advance(0.008 - members.time)
    fields, whole = members.fields(), cell.simulate()
    for name in ("u", "p", *by_name(cell.problem.scalar)):
        np.testing.assert_array_equal(fields[name], whole[name])
    for name in cell.options.get("diagnostics", ()):
        np.testing.assert_array_equal(fields[name], whole[name][:, -1])


def studies(cell, request):
    options = {"t_end": 0.008} | cell.method | cell.options
    if "t_start" in options:
        options["t_start"] = 0.004  # Every step of a study must divide it.
    assert (
        0
        < sv.convergence(cell.problem, taus=[0.004], reference_tau=0.001, samples=2, **options).e_u
        < 0.1
    )
    assert 0 < sv.verify(cell.problem, tau=0.002, samples=2, **options).error_tau < 0.1
    assert sv.mlmc(
        cell.problem,
        rel_tol=0.3,
        finest_tau=0.002,
        coarsest_tau=0.004,
        coarsest_modes="auto",
        **options,
    ).converged


def probability(cell, request):
    """Each sample's path must replay, whatever else is in the problem."""
    options = {"tau": 0.002, "t_end": 0.004} | cell.method | cell.options
    level = sv.simulate(cell.problem, samples=3, **options).energy[:, -1].median().item()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tails, "_FEWEST_RUNS", 2)
        patch.setattr(subsets, "LENGTH", 2)
        result = sv.probability(cell.problem, above=level, rel_tol=1, **options)
    assert 0.01 < result.estimate < 0.99
    changes = {"initial": (result.u_start, result.v_start)} if "u_start" in result else {}
    if cell.problem.parameters:
        changes["parameters"] = cell.problem.parameters | {"Re": result.Re, "A": result.A}
    again = dataclasses.replace(cell.problem, **changes)
    replay = sv.simulate(again, increments=result.increments, samples=result.sample.size, **options)
    np.testing.assert_allclose(replay.energy, result.history, 1e-6)


def command_line(cell, request):
    settings = RUN | cell.method | cell.options | {"keep_fields": True, "output": "out.nc"}
    if "trajectory" in settings:
        settings["trajectory"] = {"path": "film.nc", "every": 0.004}
    assert request.getfixturevalue("savns")("run", cell.case_file(**settings))[0] == 0
    result = sv.load(cell.folder / "out.nc")
    xr.testing.assert_identical(result, cell.simulate().drop_vars("frames", errors="ignore"))
    assert sv.load_problem(result) == cell.problem


def derivatives(cell, request):
    options = {"tau": 0.002, "samples": 3} | cell.method | cell.options
    runs = [sv.linearize(cell.problem, times=[0.008], threads=n, **options) for n in (1, 2)]
    u, options = runs[0].velocity, options | {"t_end": 0.008}
    np.testing.assert_array_equal(u[:, 0, 0], cell.simulate().u)
    first, second = (run.adjoint(velocity=u).velocity for run in runs)
    np.testing.assert_array_equal(first, second)
    ahead = runs[0].tangent(velocity=first).velocity
    assert np.sum(ahead * u) == pytest.approx(np.sum(first**2), 1e-10)
    assert np.isfinite(sv.lyapunov(cell.problem, **options).exponents).all()


CHECKS = {
    "restart": restart,
    "later end": later_end,
    "cluster": cluster,
    "Ensemble": in_memory,
    "studies": studies,
    "derivatives": derivatives,
    "probability": probability,
    "case file": command_line,
}


def takers_without(row, column):
    """The column's functions that lack one of the row's arguments, each with that argument."""
    _, method, options = FEATURES[row]
    return [
        (function, keyword)
        for function in TAKERS.get(column, ())
        for keyword in (method | options).keys() - signature(function).parameters.keys()
    ]


@functools.cache
def declared(row, column):
    """A cell, from what the features need and what the studies take. Nothing runs."""
    (case, method, options), (more, other) = FEATURES[row], COMPANIONS.get(column, ({}, {}))
    if case.keys() & more.keys() or row == column or {row, column} <= {"auto", *SCHEMES}:
        return ""
    if (row, column) in OF_FILES:
        return OF_FILES[row, column]
    if takers_without(row, column):
        return "no"
    needs = []
    if column == "derivatives":
        method, needs = method_of(row, column), [DERIVATIVE]
    try:
        given = method | options | other
        own = Method(**{name: given.pop(name) for name in given.keys() & vars(Method())})
        needs += [RUN_OPTIONS[name].feature for name in given if RUN_OPTIONS[name].feature]
        own.for_problem(build_problem(case_of(row, column)), *needs)
    except sv.InputError:
        return "no"
    return "yes"


def pairs(*marks):
    cells = itertools.product(FEATURES, [*COMPANIONS, *CHECKS])
    return [cell for cell in cells if declared(*cell) in marks]


def refusals():
    """The rows of the manual's table. Features that are refused alike share one."""
    features = collections.defaultdict(list)
    for row, cells in itertools.groupby(pairs("no"), key=lambda cell: cell[0]):
        features[", ".join(column for _, column in cells)].append(row)
    return [f"| {'; '.join(rows)} | {columns} |" for columns, rows in features.items()]


def test_the_manual_lists_what_the_declarations_refuse():
    text = (Path(__file__).parents[1] / "docs/features.md").read_text("utf-8").replace("`", "")
    assert [line for line in text.splitlines() if line.startswith("|")][2:] == refusals()


def test_the_features_have_every_term_that_not_all_domains_and_schemes_take():
    shown = {key for case, _, _ in FEATURES.values() for key in BASE | case}
    assert {name for name, option in ARGUMENTS.items() if option.terms} - shown == {"drag"}


def reason_for(row, column):
    """The words with which a pair is refused. They name both features, or the true cause."""
    walls = "Channel" if "channel" in row + column else "Box"
    periodic = f"needs a periodic domain, which {walls} is not"
    vorticity = "needs a scheme that steps the vorticity, which {} is not".format
    if "rk4" in (row, column):
        return f"rk4 {periodic}"
    if (row, column) == ("fluxes", "stream"):
        return "fluxes needs a periodic domain, and there is none that is both"
    if column == "derivatives" and row in ("named scalars", "particles"):
        return "cannot be differentiated"
    if column == "derivatives":
        return f"a derivative {vorticity(row)}"
    return {
        "cfl": f"cfl needs a scheme that adapts its steps, which {column} is not",
        "box, free slip": f"free slip in a box {vorticity(column)}",
        "ring, spectral noise": f"SpectralNoise {periodic}",
        "β, by default": f"beta between walls {vorticity('tav')}",
        "hyperviscosity": f"hyperviscosity {periodic}",
        "deformation radius": f"deformation_radius {vorticity(column)}",
        "damping": f"damping {periodic}",
        "fluxes": f"fluxes {periodic}",
        "sobol": "only a plain run without a trajectory can go on to a later end",
        "trajectory": "only a plain run without a trajectory can go on to a later end",
    }[row]


def marked(row, column):
    """float32 compiles each kernel again, and a cluster takes seconds to start."""
    is_slow = bool({row, column} & {"float32", "cluster", "probability"})
    return pytest.param(row, column, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize(("row", "column"), [marked(*pair) for pair in pairs("yes", "Zarr")])
@pytest.mark.breadth(23)
def test_a_pair_works(row, column, request, tmp_path):
    CHECKS.get(column, threads_and_restart)(Cell(row, column, tmp_path), request)


@pytest.mark.parametrize(("row", "column"), pairs("no"))
def test_a_pair_is_refused(row, column, request, tmp_path):
    cell = Cell(row, column, tmp_path)
    if lacking := takers_without(row, column):
        assert [function for function, _ in lacking] in (
            TAKERS[column],
            [sv.convergence],
            [sv.convergence, sv.verify],
        )
        for function, keyword in lacking:
            with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
                function(cell.problem, **cell.method | cell.options)
    else:
        reason = re.escape(reason_for(row, column))
        with pytest.raises(sv.InputError, match=rf"\A.*{reason}; .+\Z"):
            CHECKS.get(column, threads_and_restart)(cell, request)


LADDER = {"taus": [0.004, 0.002], "reference_tau": 0.001, "t_end": 0.008, "samples": 3}
OF_PROBLEMS = [row for row, (case, _, _) in FEATURES.items() if case]
ON_A_GRID = "random start", "ring, spectral noise", "force of the flow"


@pytest.mark.parametrize("row", OF_PROBLEMS)
@pytest.mark.breadth(7)
def test_a_list_of_schemes_takes_every_problem(row):
    problem, other = build_problem(BASE | FEATURES[row][0]), FEATURES[row][1].get("scheme", "tav")
    options = LADDER | {"reference_scheme": "auto", "quantities": {"q": "u * y"}}
    table = sv.convergence(problem, scheme={"a": "auto", "b": other}, **options)
    alone = sv.convergence(problem, scheme=other, threads=1, **options)
    assert np.isfinite(table.e_h1).all()
    for name in ("sample_e_h1", "e_p", "weak_q"):
        np.testing.assert_array_equal(table[name].sel(scheme="b"), alone[name])


def semi_implicit(grid, u, increments, tau):
    for n in range(increments.shape[1]):
        drift = kernels.force(grid, u, (n + 1) * tau) - kernels.convection(grid, u, u)
        u = u + tau * drift + kernels.noise_term(grid, u, increments[:, n], n * tau)
        u = kernels.project(grid, kernels.solve_helmholtz(grid, u, tau * grid.viscosity))
    return u


@pytest.mark.parametrize("row", OF_PROBLEMS)
def test_a_function_as_a_scheme_solves_the_whole_problem_or_is_refused(row):
    problem = build_problem(BASE | FEATURES[row][0])
    if row in ON_A_GRID:
        table = sv.convergence(problem, scheme=["semi-implicit", semi_implicit], **LADDER)
        np.testing.assert_allclose(*table.e_u.values, 1e-8)
    else:
        with pytest.raises(sv.InputError, match=r"\Ascheme semi_implicit: .* cannot carry .+\Z"):
            sv.convergence(problem, scheme=semi_implicit, **LADDER)


if __name__ == "__main__":
    options = "auto|cfl|float32|Ensemble|paths|t_start|average|fluxes|trajectory|diagnostics"
    options += "|sobol|probability"
    print(re.sub(rf"\b({'|'.join(SCHEMES)}|{options})\b", r"`\1`", "\n".join(refusals())))
