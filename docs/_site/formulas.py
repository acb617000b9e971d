"""Typesets formulas as MathML, so that the site needs no script and no network for them."""

import re
import unicodedata

from docutils import nodes
from latex2mathml.converter import convert


def _inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(writer, node):
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def _keep_punctuation(app, tree):
    """A browser would break the line between a formula and its comma."""
    for formula in list(tree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and after[0] in ".,":
            formula.parent.replace(after, nodes.Text(after[1:]))
            formula.replace_self(both := nodes.inline(classes=["unbroken"]))
            both += [formula, nodes.Text(after[0])]


def _script(character):
    form = unicodedata.decomposition(character).partition(" ")[0]
    if mark := {"<super>": "^", "<sub>": "_"}.get(form):
        return f"{mark}{{{unicodedata.normalize('NFKC', character)}}}"
    return {"½": r"\frac{1}{2}", "Σ": r"\sum ", "∫": r"\int ", "·": r"\cdot "}.get(
        character, character
    )


def latex_of(text):
    """A formula in a docstring is plain text, which reads well in `help()`."""
    text = re.sub(r"_(\w+)", r"_{\1}", text)
    text = re.sub(r"[A-Za-z]{3,}", r"\\mathrm{\g<0>}", text).replace(" d", r"\, d")
    text = re.sub(r"\^\((.*?)\)", r"^{\1}", re.sub(r"√\((.*)\)", r"\\sqrt{\1}", text))
    return "".join(map(_script, text)).replace("}_{", "")


def _docstring(app, what, name, item, options, lines):
    """An indented line before the first section is a formula. Other * and | are no markup."""
    is_summary = True
    for i, line in enumerate(lines):
        is_summary = is_summary and not re.fullmatch(r"\w+:", line)
        if is_summary and line.startswith("    "):
            lines[i] = f".. math:: {latex_of(line.strip())}"
        elif not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"[*|]", r"\\\g<0>", line)


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("doctree-read", _keep_punctuation)
    app.connect("autodoc-process-docstring", _docstring, priority=400)  # Before napoleon.
    return {"parallel_read_safe": True}
