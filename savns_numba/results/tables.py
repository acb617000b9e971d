"""The table of each kind of result, apart from how it is printed."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..inputs.scalar import described_scalars
from ..inputs.sources import description_of
from ..kernels.jit.compiling import Array
from ..options.times import show_tau
from .convergence import counted_samples, each_scheme, error_names, orders_of, symbol_of, with_rows
from .statistics import block_error, good_samples, series_statistics

if TYPE_CHECKING:
    import xarray as xr

_PAGE_WIDTH, _CHARACTER, _GAP = 345, 4.7, 12  # In points, as in LaTeX's class article.

GAINS = {"gain_energy": "mean energy", "gain_mean": "mean velocity", "gain_variance": "variance"}
"""The variables that tell the gain of Sobol' sampling, each with the statistic that it is of."""


class Column(NamedTuple):
    """A column of numbers or of names, with a `name` for programs and a `heading` for people."""

    name: str
    heading: str
    values: Array
    style: str  # A format specification, or "tau".
    latex: str = ""  # The heading as LaTeX, if it has a symbol.

    def items(self) -> list[float | str | None]:
        """The column's values, with None for NaN."""
        return [None if value != value else value for value in self.values.tolist()]

    def cells(self) -> list[str]:
        """The column's values as formatted text, with a dash for NaN."""
        show: Any = show_tau if self.style == "tau" else lambda value: format(value, self.style)
        return ["-" if value is None else show(value) for value in self.items()]


Part = tuple[list[Column], list[str]]
"""Some columns, and the notes on them."""


class Table(NamedTuple):
    """A result's columns, with a title, the noise factor g as text, and notes to print below."""

    title: str
    g: str
    columns: list[Column]
    notes: list[str]


def diagnostic_names(result: xr.Dataset) -> list[str]:
    """The names of the series that the user added as diagnostics."""
    return [name for name in json.loads(result.attrs.get("diagnostics", "{}")) if name in result]


def scalar_names(result: xr.Dataset) -> list[str]:
    """The names of the scalars that a result may have."""
    return list(described_scalars(json.loads(result.attrs.get("problem", "{}")))) or ["scalar"]


def series_names(result: xr.Dataset) -> list[str]:
    """The names of a simulation's series of numbers. A result in an earlier format has fewer."""
    names: tuple[str, ...] = ("energy", "enstrophy", "xi", "eta", "energy_residual")
    names += tuple(f"{name}_variance" for name in scalar_names(result))
    return [name for name in names if name in result] + [
        name for name in diagnostic_names(result) if set(result[name].dims) <= {"sample", "time"}
    ]


def auxiliary_symbols(result: xr.Dataset) -> dict[str, str]:
    """The symbols of the auxiliary variables that differ from 1, where an unused one stays."""
    symbols = {"xi": "ξ", "eta": "η"}
    return {n: s for n, s in symbols.items() if n in result and (abs(result[n] - 1) > 0).any()}


def g_text(result: xr.Dataset) -> str:
    """The noise factor g as the user gave it, or "" if there is no noise."""
    problem = description_of(result) if "problem" in result.attrs else {"noise": None}
    if problem["noise"] is None:
        return ""
    if isinstance(g := problem["g"], dict):
        return "a Python function"
    parts = [
        " ".join(p.split()) if isinstance(p, str) else f"{p:g}"
        for p in (g if isinstance(g, list) else [g])
    ]
    return ", ".join(parts)


def title_of(result: xr.Dataset) -> str:
    """A one-line description of a result's run."""
    attributes: dict[Any, Any] = result.attrs
    parts = []
    if "problem" in attributes:
        domain = (problem := description_of(result))["domain"]
        parts = [f"{domain['kind']} {'x'.join(map(str, domain['modes']))}", attributes["scheme"]]
        if attributes["kind"] == "convergence":  # The user may have selected some schemes.
            parts[1] = ", ".join(each_scheme(result))
        noises = {
            f"g = {g_text(result)}": problem["noise"],
            "transport noise": problem.get("transport"),
            "noise in the scalar": any(
                one.get("noise") for one in described_scalars(problem).values()
            ),
        }
        parts += [text for text, noise in noises.items() if noise] or ["no noise"]
    for key, name in (("tau", "tau"), ("reference_tau", "reference tau")):
        if key in attributes:
            parts.append(f"{name} = {show_tau(attributes[key])}")
    if "reference_scheme" in attributes:
        parts.append(f"reference by {attributes['reference_scheme']}")
    if "cfl" in attributes:
        parts.append(f"cfl = {attributes['cfl']:g}")
    if (
        attributes["kind"] not in ("simulation", "lyapunov", "trajectory")
        and "t_start" in attributes
    ):
        parts.append(f"from t = {attributes['t_start']:g}")
    parts.append(f"T = {attributes['t_end']:g}")
    if "samples" in attributes:
        count = attributes["samples"]
        parts.append(f"{count} sample" if count == 1 else f"{count} samples")
    return ", ".join(parts)


def _columns(result: xr.Dataset, *entries: tuple[str, str, str]) -> list[Column]:
    """A column for each (name, heading, style) whose variable the result has."""
    return [Column(n, head, result[n].values, style) for n, head, style in entries if n in result]


def _simulation_table(result: xr.Dataset) -> Part:
    columns = _columns(result, ("time", "t", "g"))
    for name in series_names(result):
        mean, error = series_statistics(result, name)
        columns += [Column(name, name, mean, ".6g"), Column(f"{name}_se", "s.e.", error, ".1e")]
    return columns, _gain_notes(result)


def _gain_notes(result: xr.Dataset) -> list[str]:
    """A sentence on what Sobol' sampling has gained, if it was used."""
    if "replicates" not in result.attrs or not all(name in result for name in GAINS):
        return []
    gains = {words: float(result[name].max()) for name, words in GAINS.items()}
    each = [
        f"{float(f'{gain:.2g}'):g} for the {words}" for words, gain in gains.items() if gain > 0
    ]
    notes = [f"The errors come from {result.attrs['replicates']} replicates of Sobol' points."]
    if each:
        notes.append(f"The gain over plain sampling is about {', '.join(each)}.")
    return notes


def _error_columns(result: xr.Dataset, name: str) -> list[Column]:
    """The columns of one error, with the schemes' rows one after another."""
    latex = symbol_of(name) if name.startswith("e_") else ""
    orders = [orders_of(own, name).between_rows for own in each_scheme(result).values()]
    columns = [
        Column(name, name.replace("weak_", "weak, ", 1), result[name].values, ".2e", latex),
        *_columns(result, (f"{name}_se", "s.e.", ".0e")),
        Column(f"order_{name.removeprefix('e_')}", "order", np.array(orders), ".2f"),
        *_columns(result, (f"paper_{name}", "paper", ".2e")),
    ]
    return [column._replace(values=column.values.ravel()) for column in columns]


def _order_notes(result: xr.Dataset, name: str) -> list[str]:
    """A sentence on the order of one error, for each scheme that has it on two rows or more."""
    notes = []
    for scheme, own in each_scheme(result).items():
        between_rows, fitted, (low, high), objection = orders_of(own, name)
        subject = f"{name} under {scheme}" if "scheme" in result.dims else name
        if not objection:
            interval = f" (95% interval {low:.3f} to {high:.3f})" if np.isfinite(low) else ""
            notes.append(f"Fitted order of {subject}: {fitted:.3f}{interval}.")
        elif np.isfinite(between_rows).any():
            notes.append(f"No single order of {subject}: {objection}.")
    return notes


def _convergence_parts(result: xr.Dataset) -> tuple[list[Column], list[Part]]:
    """The columns that tell the rows apart, and a part for each error and for the seconds."""
    result = with_rows(result).transpose("scheme", ..., missing_dims="ignore")
    keys = _columns(result, ("tau", "tau", "tau"), ("modes", "modes", "d"))
    keys = [key._replace(latex=r"$\tau$") if key.name == "tau" else key for key in keys]
    if "scheme" in result.dims:
        schemes, rows = result["scheme"].values.astype(str), len(keys[0].values)
        keys = [key._replace(values=np.tile(key.values, len(schemes))) for key in keys]
        keys.insert(0, Column("scheme", "scheme", np.repeat(schemes, rows), "s"))
    parts = [(_error_columns(result, n), _order_notes(result, n)) for n in error_names(result)]
    if "seconds" in result.data_vars:
        parts.append(([Column("seconds", "seconds", result["seconds"].values.ravel(), ".2e")], []))
    return keys, parts


def _convergence_table(result: xr.Dataset) -> Part:
    keys, parts = _convergence_parts(result)
    columns = [column for own, _ in parts for column in own]
    return keys + columns, [note for _, notes in parts for note in notes]


def _mlmc_table(result: xr.Dataset) -> Part:
    columns = _columns(
        result,
        ("tau", "tau", "tau"),
        ("modes", "modes", "d"),
        ("samples", "samples", "d"),
        ("level_mean", "mean", ".4e"),
        ("variance", "variance", ".2e"),
        ("gain", "gain", ".3g"),
        ("cost", "steps/sample", "d"),
        ("seconds", "seconds", ".2f"),
    )
    return columns, [
        f"{mlmc_summary(result)}.",
        f"The tolerance was {'' if result['converged'] else 'not '}reached.",
    ]


def bias_in_words(bias: float) -> str:
    """The bias of a multilevel study, which may not be known."""
    return "too few levels to know the bias" if np.isnan(bias) else f"bias {bias:.2g}"


def mlmc_summary(result: xr.Dataset) -> str:
    """The estimate of a multilevel study and its errors, as words."""
    name, of_bias = result.attrs["quantity"], bias_in_words(float(result["bias"]))
    if result["estimate"].ndim:
        error = np.sqrt(float((result["variance"] / result["samples"]).sum()))
        return f"Mean {name}, in the L2 norm: standard error {error:.2g}, {of_bias}"
    value, error = float(result["estimate"]), float(result["standard_error"])
    return f"Mean {name}: {value:.6g}, standard error {error:.2g}, {of_bias}"


def event_of(result: xr.Dataset) -> str:
    """The event of a study of a probability, as words."""
    side = "above" if "above" in result.attrs else "below"
    when = "ever" if result.attrs["ever"] else "finally"
    return f"{result.attrs['quantity']} is {when} {side} {result.attrs[side]:g}"


def probability_summary(result: xr.Dataset) -> str:
    """The estimate of a probability and its error, or else its bound, as words."""
    words = f"Probability that {event_of(result)}: "
    if "upper_bound" in result:
        return words + f"below {float(result['upper_bound']):.2g}, as no sample got there"
    value, error = float(result["estimate"]), float(result["standard_error"])
    if np.isnan(error):
        return words + f"{value:.3g}, from too few runs to know the error"
    return words + f"{value:.3g}, standard error {error:.2g}"


def _probability_table(result: xr.Dataset) -> Part:
    entries = (
        ("level", "level", ".6g"),
        ("exceedance", "probability", ".3e"),
        ("exceedance_se", "s.e.", ".1e"),
    )
    runs, samples = int(result["runs"]), int(result["evaluations"])
    return _columns(result, *entries), [
        f"{probability_summary(result)}.",
        f"The tolerance was {'' if result['converged'] else 'not '}reached, "
        f"by {runs} runs of subset simulation with {samples} samples in all.",
    ]


def _verification_table(result: xr.Dataset) -> Part:
    headings = {"error_tau": "error from tau", "error_modes": "error from the grid"}
    for name in scalar_names(result):
        headings[f"{name}_error_tau"] = f"{name}: from tau"
        headings[f"{name}_error_modes"] = "from the grid"
    columns = [
        Column(n, head, result[n].values[None], ".2e")
        for n, head in headings.items()
        if n in result
    ]
    return columns, ["These are relative L2 errors at t_end.", result.attrs["advice"]]


def _lyapunov_table(result: xr.Dataset) -> Part:
    samples = result if "sample" in result.dims else result.expand_dims("sample")
    exponents = samples["exponents"]
    # The blocks are those of the mean, since samples may share a path or a start.
    mean = samples["running"].where(exponents.notnull()).mean("sample").transpose("time", "index")
    spans = samples["time"].values - result.attrs["t_start"] - result.attrs["transient"]
    sums = np.vstack([0 * mean[:1], mean.values * spans[:, None]])
    error = block_error(sums, np.append(0, spans))
    columns = [
        *_columns(samples, ("index", "index", "d")),
        Column("exponent", "exponent", exponents.mean("sample").values, ".5g"),
        Column("exponent_se", "s.e.", error, ".1e"),
    ]
    notes = [f"The first {result.attrs['transient']:g} units of time are left out."]
    if samples.sizes["sample"] == 1:
        return columns, notes
    ends = {"least": np.fmin.reduce, "largest": np.fmax.reduce}
    values = exponents.transpose("sample", "index").values
    columns += [Column(name, name, end(values), ".5g") for name, end in ends.items()]
    return columns, ["These are the mean and the range over the samples.", *notes]


def _langevin_table(result: xr.Dataset) -> Part:
    columns = _columns(result, ("steps", "T/tau", "d"))
    for method in result["method"].values:
        entries = ("kl", f"KL {method}", ".4f"), ("diverged", "diverged", ".1%")
        for column in _columns(
            result.sel({"method": method}), *entries, ("paper_kl", "paper", ".4f")
        ):
            columns.append(column._replace(name=f"{column.name}_{method.lower()}"))
    return columns, [
        f"X0 has the standard deviation {result.attrs['spread']:g}. "
        "KL leaves out the paths that diverged, which end outside [-5, 5]."
    ]


def _failure_notes(result: xr.Dataset) -> list[str]:
    """A sentence on any samples that have failed, for each scheme if there are several."""
    if "failed_at" not in result:
        return []
    counts = {"": good_samples(result)}
    if "scheme" in result.coords and "sample_e_u" in result:
        result = with_rows(result)
        counts = {f" of {name}": counted_samples(own) for name, own in each_scheme(result).items()}
    failed = {where: result["failed_at"].size - count for where, count in counts.items()}
    return [
        f"Samples that failed and are left out{where}: {n}." for where, n in failed.items() if n
    ]


def table_of(result: xr.Dataset) -> Table:
    """The table of any result."""
    build = {
        "simulation": _simulation_table,
        "convergence": _convergence_table,
        "mlmc": _mlmc_table,
        "probability": _probability_table,
        "verification": _verification_table,
        "lyapunov": _lyapunov_table,
    }
    if result.attrs["kind"] == "trajectory":
        raise InputError("fields have no table; end the name in .nc")
    columns, notes = build.get(result.attrs["kind"], _langevin_table)(result)
    return Table(title_of(result), g_text(result), columns, notes + _failure_notes(result))


def printed_tables(result: xr.Dataset) -> list[Table]:
    """The table of a result for print. That of a study of convergence is cut to a page's width."""
    whole = table_of(result)
    if result.attrs["kind"] != "convergence":
        return [whole]
    keys, parts = _convergence_parts(result)
    tables: list[Table] = []
    for columns, notes in parts:
        if not tables or _width([*tables[-1].columns, *columns]) > _PAGE_WIDTH:
            tables.append(whole._replace(columns=list(keys), notes=_failure_notes(result)))
        tables[-1].columns.extend(columns)
        tables[-1].notes.extend(notes)
    return tables


def _width(columns: list[Column]) -> float:
    return sum(_GAP + _CHARACTER * max(map(len, [one.heading, *one.cells()])) for one in columns)
