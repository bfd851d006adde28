"""Second names for modules that live in a subfolder."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module


def also_at_top(package: str, modules: Mapping[str, Sequence[str]]) -> None:
    """Make `package.module` the very same module as `package.folder.module`, for the modules of each folder."""
    for folder, names in modules.items():
        for name in names:
            sys.modules[f"{package}.{name}"] = module = import_module(f".{folder}.{name}", package)
            setattr(sys.modules[package], name, module)
