"""Build the Cython extensions. Everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march=native and no -ffast-math: a build must run, and agree, on other machines.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0"]
# The -O2 that conda and others export would leave the loops unvectorized, so only -O0 is obeyed.
if "-O0" in os.environ.get("CFLAGS", "").split():
    FLAGS = []
SUPPORT = Path("hawkesreg/_support")

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[SUPPORT.as_posix(), np.get_include()],
        depends=[header.as_posix() for header in SUPPORT.glob("*.h")],
        extra_compile_args=FLAGS,
    )
    for source in sorted(Path("hawkesreg").rglob("*.pyx"))
]

setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        extensions,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
)
