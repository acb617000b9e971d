"""A result of which the user has picked, masked or averaged some members."""

import re

import xarray as xr

from ..errors import InputError
from ..inputs.sources import with_sample_dimension
from ..results.tables import diagnostic_names

_ENSEMBLE_STATISTICS = {
    "simulation": r".*_(mean|std|deterministic)",
    "convergence": r"(e|order|fitted|weak|paper)_.*",
}
"""For each kind of result, a pattern for the names of its statistics over all samples."""

_PER_SAMPLE_VARIABLES = "energy", "xi", "exponents"


def _normalized_selection(result: xr.Dataset) -> xr.Dataset:
    """A result that the user has selected from, in the layout that the figures expect.

    Its samples run along `sample`, masked ones are dropped, and each statistic appears once,
    although `where` and `groupby` repeat it for each sample.
    """
    if "sample" not in (result := with_sample_dimension(result)).dims:
        return result
    if "failed_at" in result and (
        name := next((n for n in _PER_SAMPLE_VARIABLES if n in result), None)
    ):
        present = result[name].notnull() | result["failed_at"].notnull()
        result = result.isel(sample=present.any(set(present.dims) - {"sample"}).values)
    if not result.sizes["sample"]:
        raise InputError("the selection has no members; select at least one")
    pattern = _ENSEMBLE_STATISTICS.get(result.attrs["kind"], "")
    repeated = {
        name: variable.variable.isel(sample=0)
        for name, variable in result.data_vars.items()
        if re.fullmatch(pattern, str(name))
        and "sample" in variable.dims
        and name not in diagnostic_names(result)
    }
    return result.assign(repeated)
