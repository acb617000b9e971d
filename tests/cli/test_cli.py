"""The command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import QUIET, python

import savns_numba as sv
from savns_numba.cli import fill_cache
from savns_numba.cli.parser import parse

ROOT = Path(__file__).parents[2]
SMALL = ["--modes", 20, "--t-end", 0.02, "--samples", 4]


def test_the_summary_is_that_of_the_python_call(savns):
    energy = (
        sv.simulate(sv.preset("vortex", modes=20), tau=1 / 3200, t_end=0.02, samples=4)
        .energy[:, -1]
        .values
    )
    for tau in ("1/3200", "0.0003125", "3.125e-4"):
        status, out, errors = savns("run", *SMALL, "--tau", tau, "--json")
        summary = json.loads(out)
        assert (status, errors, summary["failed"]) == (0, "", [])
        assert summary["energy"] == pytest.approx(energy.mean(), rel=1e-14)
        assert summary["energy_se"] == pytest.approx(energy.std(ddof=1) / 2)
    out = python("-m", "savns_numba.run", *SMALL).stdout
    assert f"{energy.mean():.7g}" in out
    assert "steps per second" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--tau", "-1/200"], "greater than 0"),
        (["run", "--tau", "1/0"], "finite number"),
        (["run", "--tau", "0,005"], "finite number"),
        (["run", "--tau", "0.003"], "1/335"),
        (["run", "--samples", "0"], "samples"),
        (["run", "--g", "cos(q)"], "unknown name 'q'"),
        (["run", "--g", "0,5"], "ambiguous"),
        (["run", "--preset", "cavity", "--g", "1"], "no effect"),
        (["run", "--modes", "9999"], "from 8 to 512"),
        (["run", "--output", "no/such/folder.nc"], "cannot write"),
        (["run", "--output", "."], "folder"),
        (["run", "--output", "a.nc", "--checkpoint", "./a.nc"], "same path"),
        (["run", "--plot", "a.bmp"], "cannot draw"),
        (["run", "--sample", "3"], "did you mean --samples"),
        (["run", "--snapshots", "0.01001"], "not a multiple"),
        (["run", "missing.toml"], "cannot read"),
        (["convergence", "--taus", "1/200", "1/300"], "power of two"),
        (["mlmc", "--quantity", "drag"], "unknown quantity"),
        (["langevin", "--spread", "-1"], "at least 0"),
        (["plot", __file__], "not a savns-numba result"),
        (["walk"], "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message, savns, monkeypatch, tmp_path):
    monkeypatch.setattr("savns_numba.execution.driver.Solver", None)
    status, out, errors = savns(*arguments)
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_an_existing_output_needs_force(savns):
    Path("a.nc").write_text("mine")
    assert savns("run", *SMALL, "--output", "a.nc")[0] == 2
    assert Path("a.nc").read_text() == "mine"
    assert savns("run", *SMALL, "--output", "a.nc", "--force")[0] == 0
    assert sv.load("a.nc").sizes["sample"] == 4


@pytest.mark.filterwarnings("default")
def test_failures_set_the_exit_status_and_still_give_a_result(savns):
    status, out, errors = savns(
        "run", *SMALL, "--g", "log(u)", "--json", "--output", "a.nc", "--plot"
    )
    summary = json.loads(out)
    assert (status, summary["energy"], summary["failed"][3]) == (
        3,
        None,
        {"sample": 3, "time": 1 / 3200},
    )
    assert "sample 0 at t = 0.0003125" in errors
    assert Path("a.png").exists()
    assert savns("mlmc", "--modes", 20, "--rel-tol", 1e-6, "--max-seconds", 0.1, "--plot")[0] == 4


@pytest.mark.filterwarnings("default")
def test_a_closed_pipe_does_not_hide_a_failure(savns, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        assert savns("convergence", *SMALL, "--taus", 0.005, "--g", "log(u)")[0] == 3


def test_each_study_prints_saves_and_draws(savns):
    for name, arguments, text in [
        ("convergence", [*SMALL, "--taus", "1/200,1/400"], "Fitted order of e_u"),
        ("verify", [*SMALL, "--tau", 0.005], "For a relative error of 0.01"),
        ("mlmc", ["--modes", 20, "--rel-tol", 0.3], "Mean energy"),
        ("langevin", ["--samples", 500, "--steps", 200, 700], "diverged"),
    ]:
        status, out, _ = savns(
            name,
            *arguments,
            "--output",
            f"{name}.nc",
            "--csv",
            f"{name}.csv",
            "--latex",
            f"{name}.tex",
        )
        assert status == 0
        assert text in out
        assert json.loads(savns(name, *arguments, "--json")[1])["kind"][:5] == name[:5]
        assert savns("plot", f"{name}.nc")[0] == 0
        assert all(Path(f"{name}.{suffix}").stat().st_size for suffix in ("csv", "tex", "png"))


def test_the_shear_layer_figure_has_two_rows_on_one_scale_about_zero(savns):
    arguments = ["--preset", "shear-layer", "--samples", 2, "--t-end", 0.01, "--snapshots", 0, 0.01]
    assert savns("run", *arguments, "--output", "a.nc")[0] == 0
    plain = sv.simulate(sv.preset("shear-layer", noise=None), tau=1e-4, t_end=0.01)
    np.testing.assert_array_equal(
        sv.load("a.nc").vorticity_deterministic[-1], plain.vorticity_mean[0]
    )
    limits = [image.get_clim() for ax in sv.plot("a.nc").axes for image in ax.images]
    assert limits == [(-limits[0][1], limits[0][1])] * 4


@pytest.mark.slow
def test_after_compile_a_run_compiles_nothing_and_writes_nothing(tmp_path, tmp_path_factory):
    def savns(*arguments):
        command = sys.executable, "-m", "savns_numba", *arguments
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stderr, {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    flags = "--preset", "shear-layer", "--scheme", "auto"
    told, files = savns("compile", *flags)
    assert f"The kernels are in {tmp_path}" in told
    for path in (tmp_path, *files):
        path.chmod(0o555)
    told, later = savns("run", *flags, "--modes", "130", "--t-end", "0.01", "--samples", "3")
    assert "Compiling" not in told and "writable" not in told and later == files
    small = *flags, "--modes", "32", "--t-end", "0.04"
    for command in (
        "run --samples 3 --with-deterministic --output {}/a.nc --average 0 0.02",
        "convergence --taus 0.002 0.004 --samples 3",
        "verify --tau 0.001 --rel-tol 0.5",
        "mlmc --abs-tol 1 --quantity u(0.5,0.25)",
        "lyapunov --tau 0.001 --count 3",
    ):
        name, *own = (word.format(tmp_path_factory.mktemp("out")) for word in command.split())
        assert savns(name, *small, *own)[1] == files, name


def test_compile_takes_every_preset_or_a_case(savns, monkeypatch):
    runs = []
    monkeypatch.setattr(
        fill_cache, "_run_each_study", lambda _, settings, __: runs.append(settings)
    )
    assert savns("compile", "--dtype", "float32")[0] == 0
    assert {run.get("scheme") for run in runs} == {None, "auto", "bdf2", "rk4", "stream"}
    assert all(run["dtype"] == "float32" for run in runs)
    assert "1 of 1" in savns("compile", ROOT / "examples/stirred_tank.toml")[2]
    assert savns("compile", "--scheme", "rk4")[0] == 2


def test_help_shows_examples(savns):
    for command in (
        [],
        ["run"],
        ["convergence"],
        ["mlmc"],
        ["verify"],
        ["langevin"],
        ["plot"],
        ["lyapunov"],
        ["compile"],
    ):
        status, out, _ = savns(*command, "--help")
        assert status == 0
        assert "examples:\n  savns" in out


@pytest.mark.slow
def test_the_example_case_runs_without_a_warning(savns):
    assert savns("run", ROOT / "examples/stirred_tank.toml", "--quiet", "--plot", "tank.png")[
        ::2
    ] == (
        0,
        "Wrote tank.png\n",
    )


@pytest.mark.filterwarnings(QUIET)
def test_without_noise_means_without_the_scalars_too(savns):
    run = "run", "--preset", "rayleigh-benard", "--modes", 16, "--t-end", 0.001
    assert "noise in the scalar" in savns(*run, "--with-deterministic", "--output", "a.nc")[1]
    assert "no noise" in savns(*run, "--no-noise", "--output", "b.nc")[1]
    noisy, plain = sv.load("a.nc"), sv.load("b.nc")
    assert not sv.load_problem(plain).has_noise
    assert (noisy.vorticity_deterministic == plain.vorticity_mean).all()
    assert (noisy.vorticity_deterministic != noisy.vorticity_mean).any()


def test_whole_numbers_may_be_written_with_an_exponent(savns):
    counts = {"records": "1e1", "samples": "2e0", "seed": "1e2", "first_sample": "3.0"}
    flags = [f"--{name.replace('_', '-')}={text}" for name, text in counts.items()]
    status, out, _ = savns("run", "--modes", "2e1", "--t-end", 0.005, "--json", *flags)
    assert status == 0
    assert [json.loads(out)[name] for name in counts] == [10, 2, 100, 3]


def test_the_title_says_that_steps_adapt(savns):
    run = "run", "--preset", "shear-layer", "--scheme", "auto", "--tau", 0.002, "--t-end", 0.004
    assert "tau = 1/500, cfl = 0.8," in savns(*run, "--samples", 1, "--cfl", 0.8)[1]
    assert "cfl" not in savns(*run, "--samples", 1)[1]


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        *(("run", flag) for flag in ("probes", "snapshots", "paths", "trajectory-variables")),
        *(("run", flag) for flag in ("diagnostics", "parameters")),
        ("convergence", "taus"),
        ("convergence", "grids"),
        ("langevin", "steps"),
    ],
)
def test_a_repeated_list_adds_up(command, flag):
    flags = parse([command, f"--{flag}", "1", "2", f"--{flag}", "3"])
    assert flags[flag.replace("-", "_")] == ["1", "2", "3"]


@pytest.mark.parametrize("flag", ["modes", "trajectory-modes", "closure", "average"])
def test_a_repeated_value_of_several_words_is_replaced(flag):
    flags = parse(["run", f"--{flag}", "1", "2", f"--{flag}", "3", "4"])
    assert flags[flag.replace("-", "_")] == ["3", "4"]


def test_a_case_file_may_stand_between_two_lists():
    flags = parse(["run", "--probes", "0,0", "a.toml", "--probes", "1,1"])
    assert (flags["case"], flags["probes"]) == ("a.toml", ["0,0", "1,1"])


@pytest.mark.parametrize(
    ("value", "run"),
    [
        ("[1, 2, 3]", ""),
        ("[1, 2, 3]", "samples = 3"),
        ("[1, 2, 3]", "samples = 2\nfirst_sample = 1"),
        ("[1]", "t_end = 1"),
        ('"uniform(1, 2)"', "samples = 100"),
        ('"uniform(1, 2)"', ""),
    ],
)
@pytest.mark.breadth(3)
def test_compile_takes_listed_and_drawn_parameters_and_needs_no_end(value, run, savns):
    Path("a.toml").write_text(
        'viscosity = "1/Re"\n[domain]\nkind = "periodic"\nmodes = 16\n'
        f"[parameters]\nRe = {value}\n[run]\n{run}\n"
    )
    status, _, told = savns("compile", "a.toml")
    assert status == 0 and "The kernels are in" in told
