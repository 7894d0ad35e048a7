"""Libraries that only some features need."""

import importlib
from typing import Any


def import_extra(module: str, extra: str) -> Any:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"this needs {package}: pip install {package}, or install hawkesreg with its "
            f"extra [{extra}]"
        ) from error
