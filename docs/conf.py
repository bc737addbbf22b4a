"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

import sys
from pathlib import Path

import flowgraph

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "flowgraph"
release = flowgraph.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "markdown_pages",
    "reference_pages",
]

myst_heading_anchors = 3
smartquotes = False  # They would curl the quotes of options such as {"block", "rotor"}.
highlight_language = "none"

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types in words, with the shapes.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # It would repeat the text of "A, B : array_like" for each name.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"flowgraph {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_domain_indices = False
html_show_copyright = False
