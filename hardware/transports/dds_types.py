"""ROS 2's messages as DDS types, under the names that ROS 2 gives them on the wire."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from types import new_class
from typing import Any

from ...common.extras import require
from .definitions import DEFINITIONS
from .joint_bytes import HEADER, read_joints, write_joints
from .messages import decode
from .topics import Joints

JOINT_STATE, IMAGE = "sensor_msgs/JointState", "sensor_msgs/Image"
_CALLER = {"client": "uint64", "sequence": "int64"}
"""What ROS 2 on Cyclone puts before a request, and wants back before the response."""


@cache
def dds_type(kind: str) -> Any:
    """The class for "package/Type". Like a ROS message, it can be made with no arguments."""
    return _new_type(kind, {"serialize": _write_image} if kind == IMAGE else {})


def _write_image(image: Any, **_: Any) -> bytes:
    """Cyclone would pack the pixels one by one. They come last, after their count."""
    idl, pixels = require("cyclonedds.idl", "dds"), bytes(image.data)
    start = idl.IdlStruct.serialize(replace(image, data=b""), endianness=idl.Endianness.Little, use_version_2=False)
    return b"".join((start[:-4], len(pixels).to_bytes(4, "little"), pixels))


@cache
def joints_type() -> Any:
    """A JointState on the wire, whose only attribute is `joints`. It is made from those, by `holding`."""

    def holding(cls: Any, joints: Joints) -> Any:
        sample = object.__new__(cls)
        sample.joints = joints
        return sample

    def deserialize(cls: Any, data: bytes) -> Any:
        if data[:2] == HEADER[:2]:
            return holding(cls, read_joints(data))
        return holding(cls, decode(JOINT_STATE, dds_type(JOINT_STATE).deserialize(data)))

    def serialize(sample: Any, **_: Any) -> bytes:
        return write_joints(sample.joints)

    methods = {"holding": classmethod(holding), "deserialize": classmethod(deserialize), "serialize": serialize}
    return _new_type(JOINT_STATE, methods)


def _new_type(kind: str, methods: dict[str, Any]) -> Any:
    idl = require("cyclonedds.idl", "dds")
    package, name = kind.split("/")
    folder, first = ("srv", _CALLER) if name.endswith(("_Request", "_Response")) else ("msg", {})
    members = {key: _member(text) for key, text in (first | DEFINITIONS[kind]).items()}
    body: dict[str, Any] = {key: field(default_factory=empty) for key, (_, empty) in members.items()}
    body |= {"__annotations__": {key: member for key, (member, _) in members.items()}, "__module__": __name__}
    wire_name = {"typename": f"{package}::{folder}::dds_::{name}_"}
    return dataclass(new_class(name, (idl.IdlStruct,), wire_name, lambda namespace: namespace.update(body | methods)))


def _member(text: str) -> tuple[Any, Callable[[], Any]]:
    """A member's type, and what makes its empty value."""
    types = require("cyclonedds.idl.types", "dds")
    if text.endswith("[]"):
        return types.sequence[_member(text[:-2])[0]], list
    if text.endswith("]"):
        item, count = text[:-1].split("[")
        return types.array[_member(item)[0], int(count)], list
    if "/" in text:
        return dds_type(text), dds_type(text)
    plain = {"string": str, "bool": bool}.get(text)
    return (plain, plain) if plain else (getattr(types, text), float if text.startswith("float") else int)
