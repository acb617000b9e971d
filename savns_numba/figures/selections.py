"""A result of which the user has picked, masked or averaged some members."""

import re

import xarray as xr

from ..errors import InputError
from ..inputs.sources import by_samples
from ..results.tables import diagnostic_names

_OF_ALL = {
    "simulation": r".*_(mean|std|deterministic)",
    "convergence": r"(e|order|fitted|weak|paper)_.*",
}
"""The statistics over all members in each kind of result."""

_KEPT_BY_ALL = "energy", "xi", "exponents"


def picked(result: xr.Dataset) -> xr.Dataset:
    """With its members along `sample`, less any that are masked, and with each statistic once.

    `where` and `groupby` repeat a statistic for each member.
    """
    if "sample" not in (result := by_samples(result)).dims:
        return result
    if "failed_at" in result and (name := next((n for n in _KEPT_BY_ALL if n in result), None)):
        there = result[name].notnull() | result["failed_at"].notnull()
        result = result.isel(sample=there.any(set(there.dims) - {"sample"}).values)
    if not result.sizes["sample"]:
        raise InputError("the selection has no members; select at least one")
    pattern = _OF_ALL.get(result.attrs["kind"], "")
    repeated = {
        name: variable.variable.isel(sample=0)
        for name, variable in result.data_vars.items()
        if re.fullmatch(pattern, str(name))
        and "sample" in variable.dims
        and name not in diagnostic_names(result)
    }
    return result.assign(repeated)
