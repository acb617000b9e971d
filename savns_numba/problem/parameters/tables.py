"""Parameters by name, from a dictionary or from a pandas or an xarray object."""

from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ...expressions.arguments import brief


def _are_names(labels: Any) -> bool:
    return len(labels) > 0 and all(isinstance(label, str) for label in labels)


def _from_dataset(dataset: Any) -> dict[Any, Any]:
    """The parameters in a dataset: its variables, or its coordinates as in a result."""
    names = list(dataset.data_vars) or [n for n in dataset.coords if n not in ("sample", "x", "y")]
    if len(axes := {dataset[n].dims[0] for n in names if dataset[n].ndim == 1}) > 1:
        raise InputError(
            f"they run along {' and '.join(sorted(map(str, axes)))}; give them one dimension, with "
            "a value for each member"
        )
    return {name: dataset[name] for name in names}


def _from_labels(labels: Any, values: list[Any]) -> dict[Any, Any]:
    if len(named := dict(zip(labels, values, strict=True))) < len(values):
        raise InputError("a name is there twice; drop one")
    return named


def by_name(given: Any) -> Mapping[Any, Any]:
    """The parameters in a mapping, or in a pandas or an xarray object, by name.

    A table has a column for each parameter, and a row for each sample.
    """
    if hasattr(type(given), "data_vars"):
        return _from_dataset(given)
    if isinstance(given, Mapping):
        return given
    if hasattr(type(given), "columns"):
        columns = [column for _, column in given.items()]
        numbered = given.index.name == "sample"
        return _from_labels(given.columns, [c.to_xarray() if numbered else c for c in columns])
    if hasattr(type(given), "iloc") and _are_names(given.index):
        return _from_labels(given.index, list(given))
    if hasattr(type(given), "coords"):
        for dim in given.dims:
            if _are_names(labels := given[dim].values.tolist()):
                parts = [given.isel({dim: i}, drop=True) for i in range(len(labels))]
                return _from_labels(labels, parts)
    if hasattr(given, "ndim") and isinstance(getattr(given, "name", None), str):
        return {given.name: given}
    raise InputError(
        f'give them like {{"Re": [20, 40], "A": 1}}, or as a table with a column for each, not '
        f"{brief(given)}"
    )
