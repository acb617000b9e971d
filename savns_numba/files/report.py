"""A result as text: its summary, and its table for a terminal, as CSV and as LaTeX."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.tables import Table, printed_tables, series_names, table_of

if TYPE_CHECKING:
    import xarray as xr


def _json_data(value: Any) -> Any:
    """A value as JSON data. JSON has no NaN, so that becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_data(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: xr.Dataset) -> dict[str, Any]:
    """A result as JSON data: its settings, table, single numbers and failed samples.

    Of a simulation's table only the last row is given.
    """
    data = {key: value for key, value in result.attrs.items() if not key.startswith("format")}
    for key in data.keys() & {"problem", "diagnostics", "quantities"}:
        data[key] = json.loads(data[key])
    columns = {column.name: column.values for column in table_of(result).columns}
    if data["kind"] == "simulation":
        data |= {name: values[-1] for name, values in columns.items() if name != "time"}
    else:
        data |= columns if data["kind"] != "mlmc" else {"levels": columns}
    small = [
        n for n, v in result.data_vars.items() if set(v.dims) <= {"bound", "direction", "scheme"}
    ]
    data |= {str(name): result[name].values for name in small}
    if "failed_at" in result:
        failed = result["failed_at"].dropna("sample")
        pairs = zip(failed["sample"].values, failed.values, strict=True)
        data["failed"] = [{"sample": sample, "time": time} for sample, time in pairs]
        data |= {f"{name}_drift": result[f"{name}_drift"].values.max() for name in ("xi", "eta")}
    return _json_data(data | {"steps_per_second": result.encoding.get("steps_per_second")})


def report(result: xr.Dataset) -> list[str]:
    """The summary of a simulation, or the table of a study, as lines of text."""
    table = table_of(result)
    lines = [table.title]
    if result.attrs["kind"] == "simulation":
        last = {column.name: column.values[-1] for column in table.columns}
        for name in series_names(result):
            error = last[f"{name}_se"]
            spread = f" +/- {error:.1e} (standard error)" if np.isfinite(error) else ""
            lines.append(f"  final {name:<15} {last[name]:<#12.7g}{spread}".rstrip())
    else:
        from rich import box
        from rich.console import Console
        from rich.table import Table

        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
        for column in table.columns:
            grid.add_column(column.heading, justify="right", no_wrap=True)
        for row in zip(*(column.cells() for column in table.columns), strict=True):
            grid.add_row(*row)
        console = Console(markup=False, highlight=False, color_system=None, width=400)
        with console.capture() as captured:
            console.print(grid)
        lines += captured.get().splitlines()
    lines += table.notes
    if math.isfinite(rate := result.encoding.get("steps_per_second", math.nan)):
        lines.append(f"{rate:{',.0f' if rate >= 100 else '.3g'}} steps per second")
    return lines


_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδηθκμνξπστψω"}
_SYMBOLS = _GREEK | {"≤": "le", "≥": "ge", "≠": "ne", "√": "surd", "÷": "div", "∇": "nabla"}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {character: f"$\\{name}$" for character, name in _SYMBOLS.items()}
    | {"−": "-", "–": "-", "·": "*", "⋅": "*", "∗": "*", "×": "*", "\u200b": ""}
)
_FRACTIONS = str.maketrans({"½": "(1/2)", "¼": "(1/4)"})
_SUPERSCRIPTS = re.compile("([⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+)")


def _csv_cell(value: float | str | None) -> float | str | None:
    """A leading quote keeps spreadsheets from running a text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value


def to_csv(result: xr.Dataset) -> str:
    """A result's table as CSV at full precision, with g in a last column."""
    table, text = table_of(result), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    g_heading, g_cell = (["g"], [table.g]) if table.g else ([], [])
    writer.writerow([column.name for column in table.columns] + g_heading)
    for row in zip(*(column.items() for column in table.columns), strict=True):
        writer.writerow(map(_csv_cell, [*row, *g_cell]))
    return text.getvalue()


def _latex_escaped(text: str) -> str:
    """Text as LaTeX. Unicode normalisation alone would turn 10³ into 103, and 2½ into 21/2."""
    parts = [
        unicodedata.normalize("NFKC", part).translate(_LATEX)
        for part in _SUPERSCRIPTS.split(" ".join(text.translate(_FRACTIONS).split()))
    ]
    parts[1::2] = [rf"\textsuperscript{{{part}}}" for part in parts[1::2]]
    return re.sub("-(?=-)", "-{}", "".join(parts))  # Two would be set as one dash.


def _latex_table(table: Table) -> str:
    rows = [[column.latex or _latex_escaped(column.heading) for column in table.columns]]
    cells = zip(*(column.cells() for column in table.columns), strict=True)
    rows += [list(map(_latex_escaped, row)) for row in cells]
    heading, *body = (" & ".join(row) + r" \\" for row in rows)
    caption = _latex_escaped(" ".join([f"{table.title}.", *table.notes]))
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{{'r' * len(table.columns)}}}", r"\hline", heading, r"\hline"]
    return "\n".join([*lines, *body, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def to_latex(result: xr.Dataset) -> str:
    """A result's table as one or more LaTeX `table` environments that need no package."""
    return "\n".join(map(_latex_table, printed_tables(result)))


EXPORTS = {".csv": to_csv, ".tex": to_latex}
