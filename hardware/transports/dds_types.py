"""ROS 2's message types as Cyclone DDS classes, under the names that ROS 2 gives them on the wire."""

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

JOINT_STATE = "sensor_msgs/JointState"
IMAGE = "sensor_msgs/Image"
_SERVICE_HEADER = {"client": "uint64", "sequence": "int64"}
"""The fields that ROS 2 on Cyclone DDS puts in front of a request, and expects back in front of the response."""


@cache
def dds_type(kind: str) -> Any:
    """Return the DDS class for the ROS message type `kind`, which is written as "package/Type".

    Like a ROS message class, it can be called with no arguments.
    """
    return _new_type(kind, {"serialize": _write_image} if kind == IMAGE else {})


def _write_image(image: Any, **_: Any) -> bytes:
    """Serialize a ROS Image message to bytes, faster than Cyclone DDS does by packing one pixel value at a time.

    Cyclone serializes only the other fields. The pixel data are the message's last field, so their length and their
    bytes are simply appended.
    """
    idl = require("cyclonedds.idl", "dds")
    pixels = bytes(image.data)
    start = idl.IdlStruct.serialize(replace(image, data=b""), endianness=idl.Endianness.Little, use_version_2=False)
    return b"".join((start[:-4], len(pixels).to_bytes(4, "little"), pixels))


@cache
def joints_type() -> Any:
    """Return a Cyclone DDS class for the ROS message JointState that uses psmlab's own fast encoder and decoder.

    Those are in the module `joint_bytes`. An instance has only the attribute `joints`, which is a `Joints` tuple with
    the message's content. Make an instance with the class method `holding(joints)`.
    """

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
    """Build the DDS class for the ROS message type `kind` from its definition, and add `methods` to it."""
    idl = require("cyclonedds.idl", "dds")
    package, name = kind.split("/")
    folder, leading_fields = ("srv", _SERVICE_HEADER) if name.endswith(("_Request", "_Response")) else ("msg", {})
    members = {key: _member(text) for key, text in (leading_fields | DEFINITIONS[kind]).items()}
    body: dict[str, Any] = {key: field(default_factory=empty) for key, (_, empty) in members.items()}
    body |= {"__annotations__": {key: member for key, (member, _) in members.items()}, "__module__": __name__}
    wire_name = {"typename": f"{package}::{folder}::dds_::{name}_"}
    return dataclass(new_class(name, (idl.IdlStruct,), wire_name, lambda namespace: namespace.update(body | methods)))


def _member(field_type: str) -> tuple[Any, Callable[[], Any]]:
    """Return the DDS type for a ROS field type such as "float64[9]", and a function that makes its empty value."""
    types = require("cyclonedds.idl.types", "dds")
    if field_type.endswith("[]"):
        return types.sequence[_member(field_type[:-2])[0]], list
    if field_type.endswith("]"):
        item, count = field_type[:-1].split("[")
        return types.array[_member(item)[0], int(count)], list
    if "/" in field_type:
        return dds_type(field_type), dds_type(field_type)
    builtin = {"string": str, "bool": bool}.get(field_type)
    return (
        (builtin, builtin)
        if builtin
        else (getattr(types, field_type), float if field_type.startswith("float") else int)
    )
