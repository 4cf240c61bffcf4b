"""Sphinx's settings for the manual. The site needs no network, to be built or to be read."""

import sm_fdx

project = "sm_fdx"
release = version = sm_fdx.__version__
author = "the sm_fdx developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
templates_path = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"sm_fdx {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"navigation_with_keys": False, "show_toc_level": 2}
