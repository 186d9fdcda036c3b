"""Sphinx settings. The build needs no network."""

import skbatchcp

project = "skbatchcp"
author = "the skbatchcp developers"
copyright = f"2026, {author}"
release = skbatchcp.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = "skbatchcp"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_show_sourcelink = False
html_theme_options = {
    "header_links_before_dropdown": 7,
    # Elsewhere, a second sidebar would clip the code.
    "secondary_sidebar_items": {
        f"generated/skbatchcp.{name}": ["page-toc"]
        for name in ("BatchConformalClassifier", "BatchSet")
    },
}
html_sidebars = {page: [] for page in ("index", "benchmarks", "contributing")}


def hide_private_signatures(app, what, name, obj, options, signature, annotation):
    """Results are made by the package, so their constructors are not public."""
    results = ("BatchSet", "ByBatch", "CountBounds", "MapieComparison", "Readings")
    if what == "class" and name.endswith(results) and signature:
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_signatures, priority=100)
