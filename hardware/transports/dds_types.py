"""ROS 2's messages as DDS types, under the names that ROS 2 gives them on the wire."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import new_class
from typing import Any

from ...common.extras import require

_HEADER = {"header": "std_msgs/Header"}
_XYZ = dict.fromkeys("xyz", "float64")
_DEFINITIONS = {
    "builtin_interfaces/Time": {"sec": "int32", "nanosec": "uint32"},
    "std_msgs/Header": {"stamp": "builtin_interfaces/Time", "frame_id": "string"},
    "std_msgs/Empty": {"structure_needs_at_least_one_member": "uint8"},
    "std_msgs/Bool": {"data": "bool"},
    "std_msgs/Float64": {"data": "float64"},
    "std_msgs/String": {"data": "string"},
    "std_msgs/MultiArrayDimension": {"label": "string", "size": "uint32", "stride": "uint32"},
    "std_msgs/MultiArrayLayout": {"dim": "std_msgs/MultiArrayDimension[]", "data_offset": "uint32"},
    "std_msgs/Float64MultiArray": {"layout": "std_msgs/MultiArrayLayout", "data": "float64[]"},
    "sensor_msgs/JointState": {**_HEADER, "name": "string[]"}
    | dict.fromkeys(("position", "velocity", "effort"), "float64[]"),
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": {**_XYZ, "w": "float64"},
    "geometry_msgs/Pose": {"position": "geometry_msgs/Point", "orientation": "geometry_msgs/Quaternion"},
    "geometry_msgs/Twist": dict.fromkeys(("linear", "angular"), "geometry_msgs/Vector3"),
    "geometry_msgs/Wrench": dict.fromkeys(("force", "torque"), "geometry_msgs/Vector3"),
    "geometry_msgs/PoseStamped": {**_HEADER, "pose": "geometry_msgs/Pose"},
    "geometry_msgs/TwistStamped": {**_HEADER, "twist": "geometry_msgs/Twist"},
    "geometry_msgs/WrenchStamped": {**_HEADER, "wrench": "geometry_msgs/Wrench"},
    "crtk_msgs/OperatingState": {**_HEADER, "state": "string", "is_homed": "bool", "is_busy": "bool"},
    "crtk_msgs/StringStamped": {**_HEADER, "string": "string"},
}


@cache
def dds_type(kind: str) -> Any:
    """The class for "package/Type". Like a ROS message, it can be made with no arguments."""
    idl = require("cyclonedds.idl", "dds")
    package, name = kind.split("/")
    members = {key: _member(text) for key, text in _DEFINITIONS[kind].items()}
    body: dict[str, Any] = {key: field(default_factory=empty) for key, (_, empty) in members.items()}
    body |= {"__annotations__": {key: member for key, (member, _) in members.items()}, "__module__": __name__}
    wire_name = {"typename": f"{package}::msg::dds_::{name}_"}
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
