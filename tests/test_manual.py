"""The manual's code runs as it is written."""

import re
from pathlib import Path

import numpy as np
import pytest

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("with_jax", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_derivatives(with_jax):
    names = {"jax": pytest.importorskip("jax")} if with_jax else {}
    for block in blocks("derivatives.md"):
        if with_jax or "import jax" not in block:
            exec(block, names)
    if with_jax:
        start, run_at = names["seen"][0, 0], names["run_at"]
        low, high = (np.mean(run_at(20, a * start).velocity ** 2) for a in (1 - 1e-5, 1 + 1e-5))
        assert float(names["slope"]) == pytest.approx((high - low) / 2e-5, 1e-8)
