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
    """Install the import hook that keeps the module paths and the names of earlier psmlab releases working.

    `import psmlab` calls this before any other module is imported.
    """
    sys.meta_path.insert(0, _Finder())


def also_at_top(package: str, modules: Mapping[str, Sequence[str]]) -> None:
    """Let modules in the subfolders of `package` be imported as if they were directly in `package`.

    `modules` maps each subfolder's name to the names of its modules. Importing `package.module` then gives the same
    module object as importing `package.folder.module`.
    """
    for folder, names in modules.items():
        for name in names:
            ADDED_PATHS[f"{package}.{name}"] = [f"{package}.{folder}.{name}"]


class _Finder:
    """The import hook that keeps programs working which were written for an earlier psmlab release.

    If a program imports a module by a path that the module has since left, the hook finds the module at its current
    path. The hook also adds to each psmlab module the former names of whatever was renamed in it.
    """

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
    """The loader for a module path of an earlier psmlab release, which imports the module from its current path.

    If the module has since been split into several, the loader builds one module that holds the names of all of them.
    """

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
    """The loader that imports a psmlab module as usual, and then adds the former names of what was renamed in it.

    If the module is a package, submodules that have moved away also stay available as its attributes.
    """

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        add_old_names(module)

        def old_submodule(name: str) -> ModuleType:
            if not current_paths(f"{module.__name__}.{name}"):
                raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
            return import_module(f"{module.__name__}.{name}")

        if self.is_package(module.__name__):
            vars(module).setdefault("__getattr__", old_submodule)
