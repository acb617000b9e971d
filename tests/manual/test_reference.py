"""Every public name has an entry, which describes each argument and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import savns_numba as sv
from savns_numba import kernels
from savns_numba.derivatives.linearization import Linearization

PUBLIC = {name: getattr(sv, name) for name in sv.__all__}
PUBLIC |= {f"kernels.{name}": getattr(kernels, name) for name in kernels.__all__}
CALLED = {name: item for name, item in PUBLIC.items() if not name.endswith(("Error", "Warning"))}
CALLED["kraichnan"] = sv.TransportNoise.kraichnan
METHODS = {
    f"{cls.__name__}.{name}": item
    for cls in (sv.Ensemble, Linearization)
    for name, item in vars(cls).items()
    if inspect.isfunction(item) and not name.startswith("_")
}


def described(item):
    section = inspect.getdoc(item).partition("Args:\n")[2].partition("\n\n")[0]
    return set(re.findall(r"^    (\w+):", section, re.MULTILINE))


def test_every_public_name_is_in_the_reference():
    pages = (Path(__file__).parents[2] / "docs/reference").glob("*.md")
    text = "".join(page.read_text("utf-8") for page in pages)
    assert set(PUBLIC) <= set(re.findall(r":: savns_numba\.(\S+)", text))


@pytest.mark.parametrize("name", CALLED | METHODS)
def test_the_arguments_that_are_described_are_those_that_it_takes(name):
    item = (CALLED | METHODS)[name]
    taken = set(inspect.signature(getattr(item, "py_func", item)).parameters) - {"self"}
    shared = (
        described(sv.simulate) if re.search(r"those\s+of\s+`simulate`", item.__doc__) else set()
    )
    assert described(item) <= taken <= described(item) | shared


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLED)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "sv": sv, "kernels": kernels}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(CALLED[name]), names, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(test)
    assert tried > failed == 0
