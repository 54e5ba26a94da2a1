"""Sphinx settings."""

import flowsparse

project = "flowsparse"
release = flowsparse.__version__
copyright = "2026, the flowsparse developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build", "measured", "examples", "_templates"]
templates_path = ["_templates"]
myst_heading_anchors = 2

html_theme = "pydata_sphinx_theme"
html_sidebars = {"performance": [], "contributing": []}
html_title = "flowsparse"
html_theme_options = {"header_links_before_dropdown": 6}
html_show_sourcelink = False

autodoc_typehints = "none"
default_role = "literal"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "abort_on_example_error": True,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}
