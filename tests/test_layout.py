"""The shape of the source tree. `lint-imports` holds its layers apart."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = [
    path.parent for top in ("savns_numba", "kernels") for path in (ROOT / top).rglob("__init__.py")
]


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"][
        "packages"
    ]
    found = [".".join(folder.relative_to(ROOT).parts) for folder in FOLDERS]
    assert sorted(name.replace("savns_numba.kernels", "kernels") for name in listed) == sorted(
        found
    )
