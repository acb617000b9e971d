"""How Sphinx builds the manual. `_site/` has what lets its pages stay plain Markdown."""

import sys
from pathlib import Path

from savns_numba import __version__

sys.path.append(str(Path(__file__).parent / "_site"))

project, release = "savns-numba", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
extensions += ["formulas", "pages"]

myst_enable_extensions = ["dollarmath"]
highlight_language = "text"
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes alone, since quotation marks in the reference are Python's.

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Most arguments take several forms, which their text gives.
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
