"""Gives a module that has just been imported the old spellings that `names` lists."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import wraps
from types import ModuleType
from typing import Any

from .names import RENAMED_ARGUMENTS, RENAMED_GLOBALS, RENAMED_MEMBERS


def add_old_names(module: ModuleType) -> None:
    """Make the names of earlier psmlab releases work in `module`, which has just been imported.

    This covers renamed function arguments, renamed members of classes, and renamed classes, functions and constants.
    """
    name = module.__name__.removeprefix("psmlab.")
    for path, renamed in _entries_of(name, RENAMED_ARGUMENTS):
        owner_name, _, function = path.rpartition(".")
        owner = getattr(module, owner_name) if owner_name else module
        original = vars(owner)[function]
        if isinstance(original, classmethod):
            setattr(owner, function, classmethod(_accepting_old_keywords(original.__func__, renamed)))
        else:
            setattr(owner, function, _accepting_old_keywords(original, renamed))
    for class_name, renamed in _entries_of(name, RENAMED_MEMBERS):
        _add_old_members(getattr(module, class_name), renamed)

    exported = getattr(module, "__all__", [])
    for home, renamed in RENAMED_GLOBALS.items():
        for old, new in renamed.items() if home == name or home.startswith(f"{name}.") else ():
            if home == name or new in exported:
                vars(module).setdefault(old, getattr(module, new))
            if new in exported:
                exported.append(old)


def _entries_of(module: str, table: Mapping[str, dict[str, str]]) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield `(name, value)` for each key of `table` that has the form "module:name" for the given `module`.

    Each value maps old names to current ones, within the class or function `name`.
    """
    for key, renamed in table.items():
        if key.startswith(f"{module}:"):
            yield key.partition(":")[2], renamed


def _accepting_old_keywords(
    function: Callable[..., Any], renamed: Mapping[str, str], first_counts: bool = False
) -> Callable[..., Any]:
    """Wrap a function so that it also takes the old keywords, which `renamed` maps to the new ones.

    If a call has both spellings of a keyword, the later one counts, as a change follows the stored settings. With
    `first_counts` the earlier one does, since `dataclasses.replace` passes its changes before the other fields.
    """

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        given = reversed(keywords.items()) if first_counts else keywords.items()
        return function(*arguments, **{renamed.get(key, key): value for key, value in given})

    return wrapper


class _OldAttribute:
    """A descriptor that keeps an attribute's old name working, by forwarding reads and writes to its new name."""

    def __init__(self, new: str) -> None:
        self._new = new

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else getattr(instance, self._new)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self._new, value)


def _add_old_members(cls: Any, renamed: Mapping[str, str]) -> None:
    """Make the former names of the methods, properties and fields of `cls` work again.

    `renamed` maps each former name to the current one. Callers may use either name, and a subclass may override a
    method under either name.
    """
    methods = {old: new for old, new in renamed.items() if inspect.isfunction(vars(cls).get(new))}
    for old in renamed.keys() - methods.keys():
        setattr(cls, old, _OldAttribute(renamed[old]))

    fields = {old: new for old, new in renamed.items() if new in inspect.get_annotations(cls)}
    if fields:
        for constructor in ("__new__", "_replace") if issubclass(cls, tuple) else ("__init__",):
            setattr(cls, constructor, _accepting_old_keywords(getattr(cls, constructor), fields, is_dataclass(cls)))

    def on_subclass(subclass: Any, /, **keywords: Any) -> None:
        super(cls, subclass).__init_subclass__(**keywords)
        _share_methods(subclass, methods)

    if methods:
        _share_methods(cls, methods)
        cls.__init_subclass__ = classmethod(on_subclass)


def _share_methods(cls: Any, renamed: Mapping[str, str]) -> None:
    """Make each renamed method of `cls` and of its subclasses available under both its old and its new name.

    `renamed` maps each old name to the new one. If a user's subclass overrides a method under the old name, psmlab's
    calls of the new name then reach that override. `super()` finds the base class's method under either name.
    """
    for old, new in renamed.items():
        if new in vars(cls) and old not in vars(cls):
            setattr(cls, old, vars(cls)[new])
        elif (
            new not in vars(cls) and inspect.isfunction(method := getattr(cls, old)) and method is not getattr(cls, new)
        ):
            setattr(cls, new, method)  # it may come from a mixin
    for subclass in cls.__subclasses__():
        _share_methods(subclass, renamed)
