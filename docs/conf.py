"""Sphinx's settings: make docs"""

from importlib.metadata import version as installed_version

project = "hawkesreg"
release = version = installed_version("hawkesreg")
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "object,BaseException,Sequence"}
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_show_copyright = False
html_theme_options = {"page_width": "1150px"}
