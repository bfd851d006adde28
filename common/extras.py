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
            f"This needs {module}, which cannot be imported ({error}). "
            f"In psmlab's folder, run `make install`; or for an environment of your own: pip install '.[{extra}]'"
        ) from None
