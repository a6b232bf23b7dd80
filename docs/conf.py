"""Sphinx configuration."""

from docutils.nodes import Element
from docutils.utils import get_source_line
from sphinx.application import Sphinx

import sklearn_hetero

project = "sklearn_hetero"
author = "The sklearn_hetero developers"
copyright = f"2026, {author}"
release = sklearn_hetero.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["code.css"]
html_show_sourcelink = False
html_sidebars = {name: [] for name in ("getting_started", "paper", "contributing")}
html_theme_options = {"header_links_before_dropdown": 7}


def keep_as_text(
    app: Sphinx, env: object, link: Element, text: Element
) -> Element | None:
    """Unlink the pages of scikit-learn's manual that inherited docstrings cite."""
    inherited = "docstring of sklearn." in (get_source_line(link)[0] or "")
    return text if inherited else None


def setup(app: Sphinx) -> None:
    app.connect("missing-reference", keep_as_text)
