"""Between plain values and ROS messages. ROS 1's, ROS 2's and our DDS classes have the same fields, but for time's."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, quaternion_from_rotation, rotation_from_quaternion
from .topics import Answer, Joints, Lens, OperatingState, Query, Stamped

_ENCODINGS = {("B", 3): "rgb8", ("B", 2): "mono8", ("f", 2): "32FC1"}


def encode(new: Callable[[str], Any], kind: str, value: Any) -> Any:
    """`new("package/Type")` makes an empty message."""
    message, name = new(kind), kind.partition("/")[2]
    if hasattr(message, "header"):
        _set_stamp(message.header.stamp, getattr(value, "stamp", None))
        message.header.frame_id = getattr(value, "frame", "")
    if name == "JointState":
        message.name = list(value.names)
        message.position, message.velocity, message.effort = ([float(x) for x in part] for part in value[1:4])
    elif name == "PoseStamped":
        _fill_pose(message.pose, value.value)
    elif name in ("TwistStamped", "WrenchStamped"):
        for vector, part in zip(_halves(message), np.split(value.value, 2), strict=True):
            _fill(vector, part)
    elif name == "Image":
        pixels = value.value
        (message.height, message.width), message.step = pixels.shape[:2], pixels[0].nbytes
        message.encoding, message.data = _ENCODINGS[pixels.dtype.char, pixels.ndim], pixels.tobytes()
    elif name == "CameraInfo":
        message.width, message.height = value.width, value.height
        message.distortion_model, message.d = "plumb_bob", [0.0] * 5
        projection = np.c_[value.intrinsics, (-value.intrinsics[0, 0] * value.shift, 0, 0)]
        message.k, message.r, message.p = (x.ravel().tolist() for x in (value.intrinsics, np.eye(3), projection))
    elif name == "OperatingState":
        message.state, message.is_homed, message.is_busy = value[1:]
    elif name == "Joy":
        message.buttons = [int(value)]
    elif name == "StringStamped":
        message.string = value
    elif name == "Float64MultiArray":
        message.data = value.ravel().tolist()
        for label, size, stride in (("rows", len(value), value.size), ("cols", value.shape[1], value.shape[1])):
            dimension = new("std_msgs/MultiArrayDimension")
            dimension.label, dimension.size, dimension.stride = label, size, stride
            message.layout.dim.append(dimension)
    elif name != "Empty":
        message.data = type(message.data)(value)
    return message


def decode(kind: str, message: Any) -> Any:
    name = kind.partition("/")[2]
    if name == "JointState":
        parts = (message.position, message.velocity, message.effort, message.name)
        return Joints(_stamp(message), *map(tuple, parts))
    if name == "PoseStamped":
        return Stamped(_stamp(message), _read_pose(message.pose), message.header.frame_id)
    if name in ("TwistStamped", "WrenchStamped"):
        return Stamped(
            _stamp(message), np.concatenate([_read(half) for half in _halves(message)]), message.header.frame_id
        )
    if name == "Image":
        char, axes = next(key for key, encoding in _ENCODINGS.items() if encoding == message.encoding)
        pixels = np.frombuffer(bytes(message.data), char).reshape((message.height, message.width, 3)[:axes])
        return Stamped(_stamp(message), pixels, message.header.frame_id)
    if name == "CameraInfo":
        k, p = (message.k, message.p) if hasattr(message, "k") else (message.K, message.P)
        size = message.width, message.height
        return Lens(_stamp(message), message.header.frame_id, *size, np.reshape(k, (3, 3)), -p[3] / p[0])
    if name == "OperatingState":
        return OperatingState(_stamp(message), message.state, message.is_homed, message.is_busy)
    if name == "Joy":
        return list(message.buttons[:1]) == [1]  # 2 is a click, which is over
    if name == "Float64MultiArray":
        return np.reshape(message.data, [dimension.size for dimension in message.layout.dim])
    return message.string if name == "StringStamped" else getattr(message, "data", None)


def respond(new: Callable[[str], Any], kind: str, request: Any, answer: Callable[[Query], Answer]) -> Any:
    """The response to a `request` of a kinematics service."""
    value, refusal = answer(Query(tuple(request.jp), _read_pose(request.cp)))
    response = new(f"{kind}_Response")
    response.result, response.message = not refusal, refusal
    if value is not None and hasattr(response, "cp"):
        _fill_pose(response.cp, value)
    elif value is not None:
        response.jp = value.tolist()
    return response


def _fill_pose(message: Any, pose: Array) -> None:
    _fill(message.position, pose[:3, 3])
    _fill(message.orientation, quaternion_from_rotation(pose[:3, :3]))


def _read_pose(message: Any) -> Array:
    turn = _read(message.orientation, "xyzw")
    return make_pose(rotation_from_quaternion(turn / (np.linalg.norm(turn) or np.nan)), _read(message.position))


def _halves(message: Any) -> tuple[Any, Any]:
    if hasattr(message, "twist"):
        return message.twist.angular, message.twist.linear
    return message.wrench.torque, message.wrench.force


def _fill(vector: Any, values: Sequence[float] | Array) -> None:
    for axis, value in zip("xyzw", values, strict=False):
        setattr(vector, axis, float(value))


def _read(vector: Any, axes: str = "xyz") -> Array:
    return np.array([getattr(vector, axis) for axis in axes])


def _time_fields(stamp: Any) -> tuple[str, str]:
    return ("sec", "nanosec") if hasattr(stamp, "nanosec") else ("secs", "nsecs")


def _stamp(message: Any) -> float:
    whole, part = (getattr(message.header.stamp, field) for field in _time_fields(message.header.stamp))
    return float(whole + 1e-9 * part)


def _set_stamp(stamp: Any, seconds: float | None) -> None:
    nanoseconds = time.time_ns() if seconds is None else round(seconds * 1e9)
    for field, value in zip(_time_fields(stamp), divmod(nanoseconds, 10**9), strict=True):
        setattr(stamp, field, value)
