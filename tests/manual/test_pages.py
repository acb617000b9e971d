"""Each page's Python blocks and commands run as they are written, in order, in an empty folder."""

import contextlib
import re
import runpy
import shlex
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from support import python

import savns_numba as sv
from savns_numba.problem.presets import PRESETS

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GALLERY = [page for page in PAGES if page.parent.name == "gallery" and page.stem != "index"]
CONTRIBUTIONS = {  # The pages that change the package, each with the file of its one line.
    DOCS / "adding-a-term.md": "savns_numba/problem/definition.py",
    DOCS / "adding-a-scheme.md": "kernels/schemes/table.py",
}
FEWER = {"paper": ["--samples", "4"]}  # At 300 samples its commands take minutes.
TRUE_WARNINGS = {
    "plumes-and-dye": "was projected|tail of the scalar",
    "long-runs": "does not exist",
    "cluster": "does not exist",
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [line for line in lines if re.match(r"savns |python examples/", " ".join(line))]


def has_code(page):
    return any(kind == "python" or (kind == "sh" and commands(text)) for kind, text in blocks(page))


def case(page):
    marks = [pytest.mark.slow]
    if page.stem in TRUE_WARNINGS:
        marks.append(pytest.mark.filterwarnings(f"ignore:.*({TRUE_WARNINGS[page.stem]})"))
    return pytest.param(page, id=page.stem, marks=marks)


@pytest.fixture
def on_loopback(request, monkeypatch):
    """Gives the address of a scheduler. The same local cluster stands in for SLURM."""

    def start():
        cluster = request.getfixturevalue("client").cluster
        monkeypatch.setattr(cluster, "scale", lambda jobs: None)
        slurm = types.SimpleNamespace(SLURMCluster=lambda **_: contextlib.nullcontext(cluster))
        monkeypatch.setitem(sys.modules, "dask_jobqueue", slurm)
        return cluster.scheduler_address

    return start


@pytest.mark.parametrize(
    "page", [case(page) for page in PAGES if has_code(page) and page not in CONTRIBUTIONS]
)
def test_page(page, savns, capsys, monkeypatch, on_loopback):
    shutil.copytree(ROOT / "examples", "examples")
    names, printed = {"__name__": "__main__"}, ""
    address = on_loopback() if page.stem == "cluster" else None
    for kind, text in blocks(page):
        if "import jax" in text:
            pytest.importorskip("jax")
        if kind == "python" and (named := re.match(r"# (\w+\.py)\n", text)):
            Path(named[1]).write_text(text)
            names |= runpy.run_path(named[1], run_name="__main__")
        elif kind == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        elif kind == "text":
            assert printed == text
        elif kind == "toml":
            Path(text.split()[1]).write_text(text)
        for program, *words in commands(text) if kind == "sh" else []:
            if program == "python":
                monkeypatch.setattr("sys.argv", words)
                runpy.run_path(words[0], run_name="__main__")
                assert re.search(r"\d\.\d", capsys.readouterr().out)
            else:
                words = [address if word.startswith("tcp://") else word for word in words]
                is_sampled = words[0] != "langevin"
                status, _, told = savns(*words, *FEWER.get(page.stem, []) * is_sampled)
                assert status == 0, told
    if page in GALLERY:
        (picture,) = re.findall(r"\.\./images/([\w.-]+)", page.read_text("utf-8"))
        assert Path(picture).stat().st_size < 150_000 > (DOCS / "images" / picture).stat().st_size
    if page.stem == "kernels":
        schemes = ["bdf2", names["crank_nicolson"]]
        ladder = {"taus": [5e-4], "reference_tau": 6.25e-5, "t_end": 0.01, "samples": 4}
        table = sv.convergence(
            names["problem"], scheme=schemes, reference_scheme="stream", **ladder
        )
        assert table.e_u[1] < 2 * table.e_u[0] < 0.01
    if page.stem == "derivatives":
        start, run_at = names["seen"][0, 0], names["run_at"]
        low, high = (np.mean(run_at(20, a * start).velocity ** 2) for a in (1 - 1e-5, 1 + 1e-5))
        assert float(names["slope"]) == pytest.approx((high - low) / 2e-5, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("page", CONTRIBUTIONS, ids=lambda page: page.stem)
def test_a_page_for_contributors_works_on_a_copy_of_the_package(page, tmp_path):
    for folder in ("savns_numba", "kernels"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    own = {
        "cwd": tmp_path,
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": str(tmp_path),
    }
    path = tmp_path / CONTRIBUTIONS[page]
    runs = []
    for kind, text in blocks(page):
        if text.startswith(("# savns_numba/", "# kernels/")):
            (tmp_path / text.split()[1]).write_text(text, "utf-8")
        elif kind == "diff":
            lines = text.splitlines(keepends=True)
            old, new = (
                "".join(line[1:] for line in lines if line[0] in kept) for kept in (" ", " +")
            )
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        elif kind == "python":
            runs.append(("-c", text))
        else:
            runs += [("-m", "savns_numba", *words) for _, *words in commands(text)]
    (tmp_path / "kernels").rename(tmp_path / "savns_numba/kernels")
    results = [python(*arguments, **own) for arguments in runs]
    assert [result.returncode for result in results] == [0, 0], [r.stderr for r in results]


def test_each_example_has_a_page_in_the_gallery():
    examples = {path.stem.replace("_", "-") for path in (ROOT / "examples").glob("*.*")}
    assert examples == {page.stem for page in GALLERY}


def test_the_readme_links_to_files_that_exist():
    """Sphinx checks the links of the other pages."""
    links = re.findall(r"\]\((?!https:)([^)#]+)", PAGES[0].read_text("utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_table_of_presets_has_their_defaults():
    text = (DOCS / "command-line.md").read_text("utf-8")
    for name, (_, run) in PRESETS.items():
        cells = (
            f"`{name}`",
            f"`{run.get('scheme', 'tav')}`",
            run["tau"],
            run["t_end"],
            run["samples"],
        )
        assert f"| {' | '.join(map(str, cells))} |" in text
