"""Helpful errors for a call with an unknown keyword, or with a dictionary where a settings object is expected."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from .errors import InputError, unknown_name
from .schema import Schema

Function = TypeVar("Function", bound=Callable[..., Any])


class KeywordError(InputError, TypeError):
    """The error for a keyword that a function does not have. It is a `TypeError` too, as Python's own would be."""


def with_keyword_advice(hint: str = "", **groups: type[Schema]) -> Callable[[Function], Function]:
    """Return a decorator that checks a function's keywords, and says how to put a wrong one right.

    Args:
        hint: A sentence for a keyword that neither the function nor any of `groups` has.
        **groups: The class of each argument that holds a group of settings, as in `safety=SafetyLimits`.

    Returns:
        The decorator. It leaves the function's signature as it is.
    """

    def decorate(function: Function) -> Function:
        known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name, value in keywords.items():
                if name not in known:
                    raise KeywordError(_advice(name, value, known, groups, hint))
                if name in groups:
                    _check_group(name, value, groups[name])
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate


def _advice(name: str, value: Any, known: Collection[str], groups: Mapping[str, type[Schema]], hint: str) -> str:
    """Return the message for an unknown keyword. If it is a setting of one of `groups`, the message says which."""
    for argument, group in groups.items():
        if name in group.model_fields:
            example = f"{argument}={group.__name__}({name}={value!r})"
            return f"Unknown keyword '{name}'. It is a setting of {_public_name(group)}, so give {example}."
    return f"{unknown_name('keyword', name, known)} {hint}".rstrip()


def _check_group(name: str, value: Any, group: type[Schema]) -> None:
    """Refuse a value that is not of the class `group`. An empty value stands for the defaults."""
    if isinstance(value, group) or not value:
        return
    message = f"{name} must be a {_public_name(group)}; got {type(value).__name__}."
    if isinstance(value, Mapping):
        settings = ", ".join(f"{key}={setting!r}" for key, setting in value.items())
        message += f" Give {name}={group.__name__}({settings})."
    raise InputError(message)


def _public_name(group: type) -> str:
    """Return the name by which a class is imported from its subpackage, such as `psmlab.sim.Imperfections`."""
    return ".".join([*group.__module__.split(".")[:2], group.__name__])
