"""Adds what only the site needs: its menu, each example's source, and links to the reference."""

import re

from docutils import nodes
from sphinx import addnodes

import savns_numba

_LINK = re.compile(r"\]\(([\w/-]+)\.md\)")
_CLASSES = {name for name in savns_numba.__all__ if name[0].isupper()}


def _menu(text):
    """That of an index page follows from its links, under its headings."""
    for section in text.split("\n## "):
        if pages := _LINK.findall(section):
            caption = [] if section.startswith("#") else [f":caption: {section.splitlines()[0]}"]
            yield "\n".join(["```{toctree}", ":hidden:", *caption, "", *pages, "```"])


def _complete(app, page, source):
    if page.endswith("index"):
        source[0] += "\n" + "\n".join(_menu(source[0]))
    elif page.startswith("gallery/"):
        path, kind = re.search(r"\]\((\S*examples/\w+\.(\w+))\)", source[0]).groups()
        source[0] += f"\n```{{literalinclude}} {path}\n:language: {kind}\n```\n"


def _link_names(app, tree):
    """`sv.simulate`, `kernels.project` and `Box` lead to their entries."""
    for code in list(tree.findall(nodes.literal)):
        name = code.astext()
        is_public = name in _CLASSES or re.fullmatch(r"(sv|kernels)\.\w+", name)
        if is_public and not isinstance(code.parent, addnodes.pending_xref | nodes.reference):
            target = f"savns_numba.{name.removeprefix('sv.')}"
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target, refwarn=True
            )
            code.replace_self(link)
            link += code


def setup(app):
    app.connect("source-read", _complete)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
