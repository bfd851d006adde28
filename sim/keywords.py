"""Helpful errors for a call with an unknown keyword, or with a dictionary where a settings object is expected."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from ..common.errors import InputError, unknown_name
from ..common.schema import Schema

Function = TypeVar("Function", bound=Callable[..., Any])


class KeywordError(InputError, TypeError):
    """The error for a keyword that a function does not have. It is a `TypeError` too, as Python's own would be."""


def with_keyword_advice(
    hint: str = "", *, accept_dictionaries: bool = False, **groups: type[Schema]
) -> Callable[[Function], Function]:
    """Return a decorator that makes a function reject a wrong keyword argument with advice on how to correct it.

    The decorated function raises `KeywordError` for a keyword that it does not have. It raises `InputError` if an
    argument named in `groups` gets a value of the wrong class, such as a dictionary.

    Args:
        hint: A sentence to add to the error message when the unknown keyword is not a field of any class in `groups`.
        accept_dictionaries: Whether to convert a dictionary to the settings object that it describes, and not refuse
            it.
        **groups: For each argument that takes a settings object, the class that the object must have, as in
            `safety=SafetyLimits`.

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
                if name not in groups:
                    continue
                if accept_dictionaries and isinstance(value, Mapping):
                    keywords[name] = groups[name](**value)
                else:
                    _check_group(name, value, groups[name])
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate


def _advice(name: str, value: Any, known: Collection[str], groups: Mapping[str, type[Schema]], hint: str) -> str:
    """Return the error message for a call that passed the unknown keyword argument `name=value`.

    `groups` maps each argument that takes a settings object to that object's class. If `name` is a field of one of
    those classes, the message shows how to pass the value inside such an object. If not, the message lists the `known`
    keywords, and ends with `hint`.
    """
    for argument, group in groups.items():
        if name in group.model_fields:
            example = f"{argument}={group.__name__}({name}={value!r})"
            return f"Unknown keyword '{name}'. It is a setting of {_public_name(group)}, so give {example}."
    return f"{unknown_name('keyword', name, known)} {hint}".rstrip()


def _check_group(name: str, value: Any, group: type[Schema]) -> None:
    """Raise `InputError` unless `value`, given for the argument `name`, is an instance of the settings class `group`.

    An empty value such as None is accepted too, and stands for the default settings.
    """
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
