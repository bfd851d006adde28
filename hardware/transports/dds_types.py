"""ROS 2's messages as DDS types, under the names that ROS 2 gives them on the wire."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import new_class
from typing import Any

from ...common.extras import require
from .definitions import DEFINITIONS

_CALLER = {"client": "uint64", "sequence": "int64"}
"""What ROS 2 on Cyclone puts before a request, and wants back before the response."""


@cache
def dds_type(kind: str) -> Any:
    """The class for "package/Type". Like a ROS message, it can be made with no arguments."""
    idl = require("cyclonedds.idl", "dds")
    package, name = kind.split("/")
    folder, first = ("srv", _CALLER) if name.endswith(("_Request", "_Response")) else ("msg", {})
    members = {key: _member(text) for key, text in (first | DEFINITIONS[kind]).items()}
    body: dict[str, Any] = {key: field(default_factory=empty) for key, (_, empty) in members.items()}
    body |= {"__annotations__": {key: member for key, (member, _) in members.items()}, "__module__": __name__}
    wire_name = {"typename": f"{package}::{folder}::dds_::{name}_"}
    return dataclass(new_class(name, (idl.IdlStruct,), wire_name, lambda namespace: namespace.update(body)))


def _member(text: str) -> tuple[Any, Callable[[], Any]]:
    """A member's type, and what makes its empty value."""
    types = require("cyclonedds.idl.types", "dds")
    if text.endswith("[]"):
        return types.sequence[_member(text[:-2])[0]], list
    if "/" in text:
        return dds_type(text), dds_type(text)
    plain = {"string": str, "bool": bool}.get(text)
    return (plain, plain) if plain else (getattr(types, text), float if text == "float64" else int)
