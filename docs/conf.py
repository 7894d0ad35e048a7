"""Sphinx's settings: make docs"""

import os

import hawkesreg

project = "hawkesreg"
release = version = hawkesreg.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["**.ipynb_checkpoints", ".ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The site shows what the code does, whatever outputs the notebook has stored.
os.environ.pop("MPLBACKEND", None)  # It would keep the pictures out of the tutorial.
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "object,BaseException,Sequence"}
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False

html_show_copyright = False
html_theme_options = {"page_width": "1150px"}
