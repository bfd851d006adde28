"""Everything that keeps a program working which was written against an earlier release. psmlab itself uses none of it.

`paths` has the old paths of modules that have moved, and `names` the old spellings of what has been renamed. `members`
has members that classes have lost, and `functions` has functions that others have replaced. The import hook in this
file adds the old paths and spellings at run time, so neither an editor nor the reference shows them.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from .paths import ADDED_PATHS, current_paths
from .renaming import add_old_names


def install() -> None:
    """Install the import hook. `import psmlab` calls this before any other module is imported."""
    sys.meta_path.insert(0, _Finder())


def also_at_top(package: str, modules: Mapping[str, Sequence[str]]) -> None:
    """Make `package.module` the very same module as `package.folder.module`, for the modules of each folder."""
    for folder, names in modules.items():
        for name in names:
            ADDED_PATHS[f"{package}.{name}"] = [f"{package}.{folder}.{name}"]


class _Finder:
    """An import hook that finds modules by their old paths, and loads psmlab's modules with their old names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if current_paths(name):
            return ModuleSpec(name, _OldPathLoader())  # type: ignore[arg-type]
        if not name.startswith("psmlab."):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OldNamesLoader(name, spec.origin)
        return spec


class _OldPathLoader:
    """Loads an old path as today's module. A module that was split becomes one with the names of all its parts."""

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = [import_module(name) for name in current_paths(module.__name__)]
        if len(parts) == 1:
            sys.modules[module.__name__] = parts[0]
            return
        for part in parts:
            vars(module).update({name: value for name, value in vars(part).items() if not name.startswith("__")})


class _OldNamesLoader(SourceFileLoader):
    """Loads a module as usual, and then gives it its old names. A package also gets its old submodules."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        add_old_names(module)

        def old_submodule(name: str) -> ModuleType:
            if not current_paths(f"{module.__name__}.{name}"):
                raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
            return import_module(f"{module.__name__}.{name}")

        if self.is_package(module.__name__):
            vars(module).setdefault("__getattr__", old_submodule)
