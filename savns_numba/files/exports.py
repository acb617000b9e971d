"""Tables as CSV and LaTeX. Text that a user typed stays text in both."""

import csv
import io
import unicodedata

import numpy as np

from ..results.tables import Table

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "π": r"$\pi$"}
    | {"−": "-", "–": "-", "·": "*", "×": "*"}
)


def to_csv(table: Table) -> str:
    """Full precision, with g in a last column. A quote keeps spreadsheets from running it."""
    g = f"'{table.g}" if table.g.startswith(("=", "+", "-", "@")) else table.g
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([column.name for column in table.columns] + ["g"] * bool(g))
    for row in zip(*(column.values for column in table.columns), strict=True):
        writer.writerow(["" if np.isnan(value) else value.item() for value in row] + [g] * bool(g))
    return text.getvalue()


def _escape(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_LATEX)


def to_latex(table: Table) -> str:
    """A table environment that needs no package."""
    rows = [[column.heading for column in table.columns]]
    rows += map(list, zip(*(column.cells() for column in table.columns), strict=True))
    heading, *body = (" & ".join(map(_escape, row)) + r" \\" for row in rows)
    caption = _escape(" ".join([f"{table.title}.", *table.notes]))
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{{'r' * len(table.columns)}}}", r"\hline", heading, r"\hline"]
    return "\n".join([*lines, *body, r"\hline", r"\end{tabular}", r"\end{table}", ""])


EXPORTS = {".csv": to_csv, ".tex": to_latex}
