"""The check of numba's private parts."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from savns_numba.kernels.jit import expectations

ROOT = Path(__file__).parents[3]


def test_it_names_the_versions_that_the_package_asks_for():
    assert f'"numba{expectations.VERSIONS}"' in (ROOT / "pyproject.toml").read_text("utf-8")


def test_it_lists_each_name_that_is_imported_from_inside_numba():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "kernels/jit").glob("*.py"))
    imports = re.findall(r"^from numba\.((?:core|np)\.\S+) import (.*)", text, re.M)
    assert len(imports) > 10
    for module, names in imports:
        listed = {name.split(".")[0] for name in expectations.PARTS[module].split()}
        assert set(names.split(", ")) <= listed


def test_another_layout_of_arrays_is_refused(monkeypatch):
    monkeypatch.setattr(expectations, "_ARRAY", expectations._ARRAY[::-1])
    with pytest.raises(ImportError, match="has changed the layout of arrays"):
        expectations.check_numba()


def test_the_command_line_says_in_one_line_which_numba_to_install():
    script = (
        "import sys, numba.core.compiler as c; del c.CompileResult._rebuild\n"
        "from savns_numba.cli import main; sys.exit(main(['run']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(r"error: numba .*_rebuild.*pip install 'numba>=.*'\n", done.stderr)
