"""Tables as CSV and LaTeX. Text that a user typed stays text in both."""

import csv
import io
import re
import unicodedata

import numpy as np

from ..results.tables import Table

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


def to_csv(table: Table) -> str:
    """A table as CSV at full precision, with g in a last column.

    A leading quote keeps spreadsheets from running g as a formula.
    """
    g = f"'{table.g}" if table.g.startswith(("=", "+", "-", "@")) else table.g
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    g_heading, g_cell = (["g"], [g]) if g else ([], [])
    writer.writerow([column.name for column in table.columns] + g_heading)
    for row in zip(*(column.values for column in table.columns), strict=True):
        writer.writerow(["" if np.isnan(value) else value.item() for value in row] + g_cell)
    return text.getvalue()


def _latex_escaped(text: str) -> str:
    """Text as LaTeX. Unicode normalisation alone would turn 10³ into 103, and 2½ into 21/2."""
    parts = [
        unicodedata.normalize("NFKC", part).translate(_LATEX)
        for part in _SUPERSCRIPTS.split(" ".join(text.translate(_FRACTIONS).split()))
    ]
    parts[1::2] = [rf"\textsuperscript{{{part}}}" for part in parts[1::2]]
    return re.sub("-(?=-)", "-{}", "".join(parts))  # Two would be set as one dash.


def to_latex(table: Table) -> str:
    """A table as a LaTeX `table` environment that needs no package."""
    rows = [[column.heading for column in table.columns]]
    rows += map(list, zip(*(column.cells() for column in table.columns), strict=True))
    heading, *body = (" & ".join(map(_latex_escaped, row)) + r" \\" for row in rows)
    caption = _latex_escaped(" ".join([f"{table.title}.", *table.notes]))
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\begin{{tabular}}{{{'r' * len(table.columns)}}}", r"\hline", heading, r"\hline"]
    return "\n".join([*lines, *body, r"\hline", r"\end{tabular}", r"\end{table}", ""])


EXPORTS = {".csv": to_csv, ".tex": to_latex}
