"""Gives a module that has just been imported the old spellings that `names` lists."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from types import ModuleType
from typing import Any

from .names import RENAMED_ARGUMENTS, RENAMED_GLOBALS, RENAMED_MEMBERS


def add_old_names(module: ModuleType) -> None:
    """Add the old spellings of the module's arguments, of its classes' members, and of its own names."""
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
    """Yield the entries of a table whose keys have the form `module:name`, each under its name."""
    for key, renamed in table.items():
        if key.startswith(f"{module}:"):
            yield key.partition(":")[2], renamed


def _accepting_old_keywords(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    """Wrap a function so that it takes the old keywords too. If both spellings are given, the later one counts."""

    @wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{renamed.get(key, key): value for key, value in keywords.items()})

    return wrapper


class _OldAttribute:
    """A descriptor that reads and writes an attribute under its new name."""

    def __init__(self, new: str) -> None:
        self._new = new

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else getattr(instance, self._new)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self._new, value)


def _add_old_members(cls: Any, renamed: Mapping[str, str]) -> None:
    """Let a class and its subclasses be used, and be overridden, by the old names of its members."""
    methods = {old: new for old, new in renamed.items() if inspect.isfunction(vars(cls).get(new))}
    for old in renamed.keys() - methods.keys():
        setattr(cls, old, _OldAttribute(renamed[old]))

    fields = {old: new for old, new in renamed.items() if new in inspect.get_annotations(cls)}
    if fields:
        for constructor in ("__new__", "_replace") if issubclass(cls, tuple) else ("__init__",):
            setattr(cls, constructor, _accepting_old_keywords(getattr(cls, constructor), fields))

    def on_subclass(subclass: Any, /, **keywords: Any) -> None:
        super(cls, subclass).__init_subclass__(**keywords)
        _share_methods(subclass, methods)

    if methods:
        _share_methods(cls, methods)
        cls.__init_subclass__ = classmethod(on_subclass)


def _share_methods(cls: Any, renamed: Mapping[str, str]) -> None:
    """Give each method that the class or a subclass defines under one name the other name too.

    psmlab then calls an override that has the old name, and `super()` finds the base's method under either.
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
