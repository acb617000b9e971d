"""Case files, result files and exported tables."""

import csv
import errno
import json
import os
from importlib.util import find_spec

import numpy as np
import pytest
import xarray as xr

import savns_numba as sv
from savns_numba.files import toml

pytestmark = pytest.mark.filterwarnings("ignore:the energy budget")

CASE = """\
# ν and τ are the paper's.
preset = "vortex"
g = "2 − cos(u)"

[domain]
modes = 20

[run]
tau = "1/200"
t_end = 0.02
samples = 2
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline, tmp_path):
    (tmp_path / "case.toml").write_bytes(CASE.replace("\n", newline).encode(encoding))
    assert sv.load_problem(tmp_path / "case.toml") == sv.preset("vortex", modes=20, g="2 − cos(u)")


def test_flags_override_the_case_and_paths_are_relative_to_it(savns, tmp_path):
    folder = tmp_path / "cases"
    folder.mkdir()
    earlier = sv.simulate(
        sv.preset("vortex", modes=24), tau=0.005, t_end=0.01, samples=2, keep_fields=True
    )
    sv.save(earlier, folder / "earlier.nc")
    text = f'initial = {{ file = "earlier.nc", sample = 1 }}\n{CASE}output = "out.nc"\n'
    (folder / "case.toml").write_text(text, "utf-8")
    assert (
        savns(
            "run", "--samples", 3, "--g", 0.5, "--modes", 24, "--t-start", 0, folder / "case.toml"
        )[0]
        == 0
    )
    problem = sv.preset("vortex", modes=24, g=0.5, initial=earlier.sel(sample=1))
    xr.testing.assert_identical(
        sv.load(folder / "out.nc"),
        sv.simulate(problem, tau=0.005, t_end=0.02, samples=3, t_start=0),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g =", "viscocity =", "did you mean 'viscosity'"),
        ("modes", "mode", "did you mean 'modes'"),
        ("samples", "sampels", "did you mean 'samples'"),
        ("[run]", "[rum]", "did you mean 'run'"),
        ("g =", "tau =", "move it under [run]"),
        ("modes = 20", "drag = 1", "move it above"),
        ('"1/200"', "1/200", "line 9"),
        ("samples = 2", 'output = "C:\\Users\\a.nc"', "Windows path"),
        ('"1/200"', "1/200  # per\xa0step", "put fractions and expressions in quotes"),
        ("modes = 20", 'kind = "periodic"', "lacks the key 'modes'"),
        ("modes = 20", 'dealias = "3/2"', "of kind box"),
        ('preset = "vortex"', "", "lacks the key 'kind'"),
        ("2 − cos(u)", "__import__('os').mkdir('ran')", "not allowed"),
        ("samples = 2", 'keep_fields = "false"', "true or false"),
        ("samples = 2", "samples = [2]", "whole number"),
    ],
)
def test_a_bad_case_gets_one_line(old, new, message, savns, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace(old, new), "utf-8")
    status, _, errors = savns("run", "case.toml")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not (tmp_path / "ran").exists()


def test_a_pickle_in_an_array_file_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "u.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(sv.InputError, match="Python objects"):
        sv.preset("vortex", initial=tmp_path / "u.npy")
    assert not (tmp_path / "ran").exists()


@pytest.fixture(scope="module")
def result():
    return sv.simulate(
        sv.preset("vortex", modes=20), tau=0.005, t_end=0.01, samples=30, keep_fields=True
    )


def test_a_result_comes_back_whole_and_replaces_nothing_unasked(result, tmp_path):
    sv.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(sv.load(tmp_path / "a.nc"), result)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
    with pytest.raises(sv.InputError, match="exists"):
        sv.save(result[["energy"]], tmp_path / "a.nc")
    sv.save(result[["energy"]], tmp_path / "a.nc", force=True)
    assert list(sv.load(tmp_path / "a.nc")) == ["energy"]


def test_damaged_foreign_and_newer_results_are_refused(result, tmp_path):
    path = tmp_path / "a.nc"
    sv.save(result, path)
    good = path.read_bytes()
    at = good.index(result.u.values[0, 5, 5].tobytes())
    for content, message in [
        (good[: len(good) // 2], "truncated or damaged"),
        (good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :], "truncated or damaged"),
        (result.assign_attrs(format_version=99).to_netcdf(engine="h5netcdf"), "upgrade"),
        (result.drop_attrs().to_netcdf(engine="h5netcdf"), "not a savns-numba result"),
        (b"hello", "not a savns-numba result"),
    ]:
        path.write_bytes(content)
        with pytest.raises(sv.InputError, match=message):
            sv.load(path)


def test_a_result_is_rescued_from_a_full_disk(savns, tmp_path, monkeypatch):
    calls = []

    def full_once(_):
        calls.append(None)
        if len(calls) == 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "a.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", full_once)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    status, out, errors = savns(
        "run", "--samples", 2, "--t-end", 0.01, "--output", "a.nc", "--force"
    )
    assert (status, (tmp_path / "a.nc").read_text()) == (1, "old")
    assert "No space left" in errors
    assert "final energy" in out
    assert sv.load(errors.split("safe in ")[1].rstrip(")\n")).sizes["sample"] == 2


def test_exported_tables_keep_the_users_text_as_text(tmp_path):
    problem = sv.preset("vortex", modes=20, g="-u^2 + 1")
    table = sv.convergence(problem, taus=[0.01, 0.005], reference_tau=0.0025, t_end=0.02, samples=3)
    for name in ("t.csv", "t.tex"):
        sv.save(table, tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8").splitlines()))
    assert [float(row["e_u"]) for row in rows] == table.e_u.values.tolist()
    assert rows[0]["g"] == "'-u^2 + 1"
    latex = (tmp_path / "t.tex").read_text("utf-8")
    assert r"-u\textasciicircum{}2 + 1" in latex
    assert r"95\% interval" in latex
    assert "_" not in "".join(latex.replace(r"\_", "").split("$")[::2])  # Outside of formulas.


def test_a_case_as_editors_save_it(tmp_path):
    pasted = '# Viscosité\nPreset = “Vortex”\ng\xa0=\xa0"2 - cos(u)"\n'
    pasted += '[Domain]\nkind = "BOX "\nmodes = 20\n[run]\nkeep-fields = True\n'
    (tmp_path / "a.toml").write_text(pasted, "utf-8")
    (tmp_path / "b.toml").write_bytes(
        pasted.replace("\xa0", " ").replace("“", '"').replace("”", '"').encode("cp1252")
    )
    for name in ("a.toml", "b.toml"):
        assert sv.load_problem(tmp_path / name) == sv.preset("vortex", modes=20, g="2 - cos(u)")
    (tmp_path / "c.toml").write_bytes('preset = "vortex"\ng = "2·u"'.encode("cp1252"))
    with pytest.raises(sv.InputError, match="line 2 is neither"):
        sv.load_problem(tmp_path / "c.toml")


def test_a_change_of_any_byte_is_noticed(tmp_path):
    path = tmp_path / "a.nc"
    sv.save(sv.mlmc(sv.preset("vortex", modes=16, viscosity=0.123), t_end=0.01, rel_tol=0.1), path)
    good, estimate = path.read_bytes(), sv.load(path).estimate.values.tobytes()
    for old, new in ((b"0.123", b"0.923"), (estimate, estimate[::-1])):
        path.write_bytes(good.replace(old, new))
        with pytest.raises(sv.InputError, match="damaged"):
            sv.load(path)


def test_files_keep_to_the_version_of_cf_that_they_name(result, tmp_path):
    sv.save(result, tmp_path / "saved.nc")
    sv.save(sv.load(tmp_path / "saved.nc"), tmp_path / "again.nc")
    result.to_netcdf(tmp_path / "by_xarray.nc", engine="h5netcdf")
    frames = sv.Trajectory(tmp_path / "frames.nc", 0.005)
    sv.simulate(sv.preset("vortex", modes=20), tau=0.005, t_end=0.01, trajectory=frames)
    for path in tmp_path.iterdir():
        raw = xr.load_dataset(path, decode_cf=False)
        assert raw.Conventions == "CF-1.11"  # It has int64, which came with 1.9.
        assert not [name for name in raw.coords if "_FillValue" in raw[name].attrs]
        axes = {name: raw[name].axis for name in raw.coords if "axis" in raw[name].attrs}
        assert axes == {"x": "X", "y": "Y"}  # An axis T would need a date in its units.
    assert all(
        {"long_name", "units"} <= variable.attrs.keys() for variable in result.variables.values()
    )


@pytest.mark.parametrize(
    ("g", "latex"),
    [
        ("10⁻³*u²", r"10\textsuperscript{-3}*u\textsuperscript{2}"),
        ("2½ − −u", "2(1/2) - -u"),
        ("1−−u", "1-{}-u"),
        ("√2⋅(u ≤ π)÷3", r"$\surd$2*(u $\le$ $\pi$)$\div$3"),
    ],
)
def test_latex_keeps_the_meaning_of_typeset_expressions(g, latex, result, tmp_path):
    problem = json.dumps(json.loads(result.problem) | {"g": g})
    sv.save(result.assign_attrs(problem=problem), tmp_path / "t.tex")
    assert f"g = {latex}," in (tmp_path / "t.tex").read_text("ascii")


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such names")
def test_names_stay_text_in_the_terminal(savns, tmp_path):
    name, shown = r"\u001b[2J\u009b\u202e\n", r"\x1b[2J\x9b\u202e\n"
    (tmp_path / "case.toml").write_text(f'{CASE}output = "{name}.csv"\n', "utf-8")
    assert f"Wrote {shown}.csv\n" in savns("run", "case.toml")[2]
    assert savns("run", "case.toml")[2].startswith(f"error: {shown}.csv exists")
    with pytest.raises(sv.InputError, match=r"cannot read \\x1b:"):
        sv.load_problem("\x1b")
    with pytest.warns(sv.SimulationWarning, match=r"^\\x1b does not exist"):
        sv.simulate(
            sv.load_problem("case.toml"), tau=1e-3, t_end=1e-3, checkpoint="\x1b", resume=True
        )


@pytest.mark.parametrize(
    "piece",
    [np.random.default_rng(0).bytes(999), bytes(999), b"0.25,0.5\n" * 111, b'{"u": [1, 2]},' * 71],
    ids=["binary", "zeros", "csv", "json"],
)
def test_a_large_file_that_is_no_case_is_refused_by_its_start(piece, tmp_path, monkeypatch):
    lengths, decoded = [], toml._decoded
    monkeypatch.setattr(toml, "_decoded", lambda part: lengths.append(len(part)) or decoded(part))
    (tmp_path / "data").write_bytes(piece * 1000)
    with pytest.raises(sv.InputError, match="TOML"):
        sv.load_problem(tmp_path / "data")
    assert max(lengths) < 10**5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.slow
def test_a_long_case_is_read_wherever_its_start_is_cut_off(encoding, tmp_path, monkeypatch):
    row = str([-1.5e-3, 2.25] * 4)
    text = f"initial = [[{f'{row}, ' * 8}], 0]  # ν\n" + CASE.replace("modes = 20", "modes = 8")
    (tmp_path / "case.toml").write_text(text + "#" * 16 * len(text), encoding)  # Long enough.
    whole = toml.read_toml(tmp_path / "case.toml")
    for length in range(100, 4 * len(text)):
        monkeypatch.setattr(toml, "_HEAD_BYTES", length)
        assert toml.read_toml(tmp_path / "case.toml") == whole


@pytest.mark.parametrize("digits", ["1" * 5000, "0x" + "f" * 5000], ids=["decimal", "hex"])
@pytest.mark.parametrize("old", ['"1/200"', "20", '"vortex"', '"2 − cos(u)"'])
def test_an_endless_integer_gets_one_line(old, digits, savns, tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace(f"= {old}", f"= {digits}"), "utf-8")
    status, _, errors = savns("run", "case.toml")
    assert (status, errors.count("\n")) == (2, 1)


def test_a_dataset_that_dask_holds_is_saved_with_its_values(result, tmp_path, monkeypatch):
    pytest.importorskip("dask")
    lazy = result.chunk(sample=7)
    for suffix in (".nc", ".csv"):
        sv.save(lazy, tmp_path / f"lazy{suffix}")
    sv.save(result, tmp_path / "plain.csv")
    xr.testing.assert_identical(sv.load(tmp_path / "lazy.nc"), result)
    assert (tmp_path / "lazy.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()
    assert lazy.u.chunks
    monkeypatch.setattr("savns_numba.files.results.available_bytes", lambda: result.nbytes)
    with pytest.raises(sv.InputError, match="save a part"):
        sv.save(lazy, tmp_path / "large.nc")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes")
@pytest.mark.parametrize("umask", [0o002, 0o027], ids=oct)
@pytest.mark.breadth(2)
def test_new_files_get_the_mode_that_the_umask_gives(umask, savns, tmp_path):
    run = "run --modes 20 --t-end 0.01 --samples 1 --trajectory-every 0.005 --trajectory"
    outputs = "--output b.nc --csv b.csv --latex b.tex --plot b.png --animate b.gif --checkpoint c"
    earlier = os.umask(umask)
    try:
        assert savns(*run.split(), "a.nc", *outputs.split())[0] == 0
        assert not find_spec("zarr") or savns(*run.split(), "a.zarr")[0] == 0
    finally:
        os.umask(earlier)
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in tmp_path.rglob("*")}
    assert modes - {(True, 0o777 & ~umask)} == {(False, 0o666 & ~umask)}


def test_a_large_table_is_refused_soon_after_its_comments(tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("# comment\n" * 1000 + "1 2 3\n" * 10**6)
    sizes, decoded = [], toml._decoded
    monkeypatch.setattr(toml, "_HEAD_BYTES", 1024)
    monkeypatch.setattr(toml, "_decoded", lambda part: sizes.append(len(part)) or decoded(part))
    with pytest.raises(sv.InputError, match="line 1001"):
        sv.load_problem(tmp_path / "a.txt")
    assert max(sizes) < 10**5


def test_the_names_of_quantities_keep_their_case(tmp_path):
    (tmp_path / "case.toml").write_text('[run.quantities]\nKE = "u^2"')
    assert toml.read_toml(tmp_path / "case.toml") == {"run": {"quantities": {"KE": "u^2"}}}
