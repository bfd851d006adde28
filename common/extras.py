"""Optional dependencies, which are imported on first use."""

from importlib import import_module
from typing import Any

from .errors import InputError


def require(module: str, extra: str) -> Any:
    """Import and return an optional `module`, or raise an `InputError` that says to install psmlab's `extra`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which cannot be imported ({error}). To install it, go to psmlab's folder and "
            "run `make install`. If you manage your own Python environment, run this there instead: "
            f"pip install '.[{extra}]'"
        ) from None
