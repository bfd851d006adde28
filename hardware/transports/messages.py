"""Converting between the plain values of `topics` and ROS messages.

The same code serves the message classes of ROS 1, of ROS 2 and of `dds_types`. They have the same fields, except for
the spelling of a stamp's and of a CameraInfo's.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, quaternion_from_rotation, rotation_from_quaternion
from .definitions import IMPEDANCE_HALVES, IMPEDANCE_TERMS, STATISTICS
from .topics import (
    CameraInfo,
    CartesianImpedance,
    CartesianState,
    Joints,
    KinematicsRequest,
    KinematicsResponse,
    OperatingState,
    PeriodStatistics,
    Stamped,
    Transform,
)

_ENCODINGS = {("B", 3): "rgb8", ("B", 2): "mono8", ("f", 2): "32FC1"}
"""The ROS image encoding for each NumPy type character and number of array dimensions."""


def encode(new: Callable[[str], Any], kind: str, value: Any) -> Any:
    """Convert psmlab's `value`, such as a `Joints` tuple, a string or a bool, to a ROS message of the type `kind`.

    `kind` is written as "package/Type". `new` is a function that makes an empty message of a given type. If the message
    has a header and `value` has no time stamp, the message is stamped with the present time.
    """
    message = new(kind)
    name = kind.partition("/")[2]
    if hasattr(message, "header"):
        _set_stamp(message.header.stamp, getattr(value, "stamp", None))
        message.header.frame_id = getattr(value, "frame", "")
    if name == "JointState":
        message.name = list(value.names)
        message.position, message.velocity, message.effort = ([float(x) for x in part] for part in value[1:4])
    elif name == "PoseStamped":
        _fill_pose(message.pose, value.value)
    elif name in ("TwistStamped", "WrenchStamped"):
        _fill_spatial(message.twist if name == "TwistStamped" else message.wrench, value.value)
    elif name == "Quaternion":
        _fill_rotation(message, value)
    elif name == "TFMessage":
        message.transforms = [_encode_transform(new, transform) for transform in value]
    elif name == "CartesianState":
        _fill_cartesian_state(message, value)
    elif name == "CartesianImpedance":
        _fill_impedance(message, value)
    elif name == "IntervalStatistics":
        _fill_statistics(message, value)
    elif name == "Image":
        pixels = value.value
        (message.height, message.width) = pixels.shape[:2]
        message.step = pixels[0].nbytes
        message.encoding = _ENCODINGS[pixels.dtype.char, pixels.ndim]
        message.data = pixels.tobytes()
    elif name == "CameraInfo":
        _fill_camera_info(message, value)
    elif name == "OperatingState":
        message.state, message.is_homed, message.is_busy = value[1:]
    elif name == "Joy":
        message.buttons = [int(value)]
    elif name == "StringStamped":
        message.string = value
    elif name == "Float64MultiArray":
        message.data = value.ravel().tolist()
        rows, columns = value.shape
        for label, size, stride in (("rows", rows, 1), ("cols", columns, rows)):  # the dVRK's strides, and not ROS's
            dimension = new("std_msgs/MultiArrayDimension")
            dimension.label, dimension.size, dimension.stride = label, size, stride
            message.layout.dim.append(dimension)
    elif name != "Empty":
        message.data = type(message.data)(value)
    return message


def decode(kind: str, message: Any) -> Any:
    """Convert a ROS `message` to psmlab's own value for it, such as a `Joints` tuple, a string or a bool.

    `kind` is the message's type, written as "package/Type".
    """
    name = kind.partition("/")[2]
    if name == "JointState":
        parts = (message.position, message.velocity, message.effort, message.name)
        return Joints(_stamp(message), *map(tuple, parts))
    if name == "PoseStamped":
        return Stamped(_stamp(message), _read_pose(message.pose), message.header.frame_id)
    if name in ("TwistStamped", "WrenchStamped"):
        vector = _read_spatial(message.twist if name == "TwistStamped" else message.wrench)
        return Stamped(_stamp(message), vector, message.header.frame_id)
    if name == "Quaternion":
        return _read_rotation(message)
    if name == "TFMessage":
        return tuple(map(_decode_transform, message.transforms))
    if name == "CartesianState":
        return _read_cartesian_state(message)
    if name == "CartesianImpedance":
        return _read_impedance(message)
    if name == "IntervalStatistics":
        return _read_statistics(message)
    if name == "Image":
        char, axes = next(key for key, encoding in _ENCODINGS.items() if encoding == message.encoding)
        pixels = np.frombuffer(bytes(message.data), char).reshape((message.height, message.width, 3)[:axes])
        return Stamped(_stamp(message), pixels, message.header.frame_id)
    if name == "CameraInfo":
        return _read_camera_info(message)
    if name == "OperatingState":
        return OperatingState(_stamp(message), message.state, message.is_homed, message.is_busy)
    if name == "Joy":
        return list(message.buttons[:1]) == [1]  # 1 means pressed; 2 means a click, which has already ended
    if name == "Float64MultiArray":
        return np.reshape(message.data, [dimension.size for dimension in message.layout.dim])
    return message.string if name == "StringStamped" else getattr(message, "data", None)


def respond(
    new: Callable[[str], Any], kind: str, request: Any, answer: Callable[[KinematicsRequest], KinematicsResponse]
) -> Any:
    """Return the ROS response to a `request` of a kinematics service of the type `kind`.

    `answer` computes the result, and `new` is a function that makes an empty message of a given type.
    """
    value, refusal = answer(KinematicsRequest(tuple(request.jp), _read_pose(request.cp)))
    response = new(f"{kind}_Response")
    response.result, response.message = not refusal, refusal
    if value is not None and hasattr(response, "cp"):
        _fill_pose(response.cp, value)
    elif value is not None:
        response.jp = value.tolist()
    return response


def _camera_info_fields(message: Any) -> str:
    """Return the names of a CameraInfo `message`'s fields D, K, R and P, which are in lower case in ROS 2."""
    return "dkrp" if hasattr(message, "k") else "DKRP"


def _fill_camera_info(message: Any, info: CameraInfo) -> None:
    message.width, message.height, message.distortion_model = info.width, info.height, info.distortion_model
    padding = 5 - len(info.distortion) if info.distortion_model == "plumb_bob" else 0
    rotation = np.eye(3) if info.rectification is None else info.rectification
    rectified = info.intrinsics if info.rectified_intrinsics is None else info.rectified_intrinsics
    projection = np.c_[rectified, (-rectified[0, 0] * info.shift, 0, 0)]
    arrays = np.pad(info.distortion, (0, padding)), info.intrinsics, rotation, projection
    for field, array in zip(_camera_info_fields(message), arrays, strict=True):
        setattr(message, field, array.astype(float).ravel().tolist())


def _read_camera_info(message: Any) -> CameraInfo:
    d, k, r, p = (np.array(getattr(message, field)) for field in _camera_info_fields(message))
    header = _stamp(message), message.header.frame_id, message.width, message.height
    lens = message.distortion_model, tuple(d.tolist()), r.reshape(3, 3), p.reshape(3, 4)[:, :3]
    return CameraInfo(*header, k.reshape(3, 3), -p[3] / p[0], *lens)


def _encode_transform(new: Callable[[str], Any], transform: Transform) -> Any:
    message = new("geometry_msgs/TransformStamped")
    _set_stamp(message.header.stamp, transform.stamp)
    message.header.frame_id, message.child_frame_id = transform.parent, transform.child
    _fill_vector(message.transform.translation, transform.pose[:3, 3])
    _fill_rotation(message.transform.rotation, transform.pose[:3, :3])
    return message


def _decode_transform(message: Any) -> Transform:
    pose = make_pose(_read_rotation(message.transform.rotation), _read_vector(message.transform.translation))
    return Transform(_stamp(message), pose, message.header.frame_id, message.child_frame_id)


def _fill_cartesian_state(message: Any, state: CartesianState) -> None:
    _fill_pose(message.pose, np.eye(4) if state.pose is None else state.pose)
    _fill_spatial(message.twist, np.zeros(6) if state.twist is None else state.twist)
    _fill_spatial(message.wrench, np.zeros(6) if state.wrench is None else state.wrench)
    message.pose_is_valid.data = state.pose is not None
    message.twist_is_valid.data = state.twist is not None
    message.wrench_is_valid.data = state.wrench is not None


def _read_cartesian_state(message: Any) -> CartesianState:
    return CartesianState(
        _stamp(message),
        _read_pose(message.pose) if message.pose_is_valid.data else None,
        _read_spatial(message.twist) if message.twist_is_valid.data else None,
        _read_spatial(message.wrench) if message.wrench_is_valid.data else None,
    )


def _gain_vectors(message: Any) -> list[Any]:
    """Return the 16 Vector3 fields of a CartesianImpedance message, in the order of `CartesianImpedance.gains`."""
    return [getattr(getattr(message, half), term) for half in IMPEDANCE_HALVES for term in IMPEDANCE_TERMS]


def _fill_impedance(message: Any, impedance: CartesianImpedance) -> None:
    _fill_vector(message.force_position, impedance.force_frame[:3, 3])
    _fill_rotation(message.force_orientation, impedance.force_frame[:3, :3])
    _fill_rotation(message.torque_orientation, impedance.torque_rotation)
    for vector, gains in zip(_gain_vectors(message), impedance.gains.reshape(-1, 3), strict=True):
        _fill_vector(vector, gains)


def _read_impedance(message: Any) -> CartesianImpedance:
    force_frame = make_pose(_read_rotation(message.force_orientation), _read_vector(message.force_position))
    gains = np.reshape([_read_vector(vector) for vector in _gain_vectors(message)], (2, 2, 4, 3))
    return CartesianImpedance(_stamp(message), force_frame, _read_rotation(message.torque_orientation), gains)


def _fill_statistics(message: Any, statistics: PeriodStatistics) -> None:
    for measure, period, compute_time in zip(STATISTICS, statistics.period, statistics.compute_time, strict=True):
        setattr(message, f"period_{measure}", period)
        setattr(message, f"compute_time_{measure}", compute_time)
    message.number_of_samples, message.number_of_overruns = statistics.samples, statistics.overruns
    message.statistics_interval = statistics.window


def _read_statistics(message: Any) -> PeriodStatistics:
    period = tuple(getattr(message, f"period_{measure}") for measure in STATISTICS)
    compute_time = tuple(getattr(message, f"compute_time_{measure}") for measure in STATISTICS)
    counts = message.number_of_samples, message.number_of_overruns
    return PeriodStatistics(_stamp(message), period, compute_time, *counts, message.statistics_interval)


def _fill_pose(message: Any, pose: Array) -> None:
    """Write a 4x4 `pose` into a Pose message."""
    _fill_vector(message.position, pose[:3, 3])
    _fill_rotation(message.orientation, pose[:3, :3])


def _read_pose(message: Any) -> Array:
    """Return the 4x4 pose in a Pose message."""
    return make_pose(_read_rotation(message.orientation), _read_vector(message.position))


def _fill_rotation(quaternion: Any, rotation: Array) -> None:
    """Write a 3x3 `rotation` matrix into a Quaternion message."""
    _fill_vector(quaternion, quaternion_from_rotation(rotation))


def _read_rotation(quaternion: Any) -> Array:
    """Return the 3x3 rotation matrix of a Quaternion message.

    The matrix is NaN for a quaternion of zeros, which is what a message has if its sender never set the field.
    """
    values = _read_vector(quaternion, "xyzw")
    return rotation_from_quaternion(values / (np.linalg.norm(values) or np.nan))


def _angular_and_linear(spatial: Any) -> tuple[Any, Any]:
    """Return the angular part and the linear part of a Twist or a Wrench message."""
    if hasattr(spatial, "angular"):
        return spatial.angular, spatial.linear
    return spatial.torque, spatial.force


def _fill_spatial(spatial: Any, values: Array) -> None:
    """Write six `values`, with the angular part first, into a Twist or a Wrench message."""
    for half, part in zip(_angular_and_linear(spatial), np.split(values, 2), strict=True):
        _fill_vector(half, part)


def _read_spatial(spatial: Any) -> Array:
    """Return the six values of a Twist or a Wrench message, with the angular part first."""
    return np.concatenate([_read_vector(half) for half in _angular_and_linear(spatial)])


def _fill_vector(vector: Any, values: Sequence[float] | Array) -> None:
    """Write three or four `values` into the fields x, y, z and w of a Point, a Vector3 or a Quaternion message."""
    for axis, value in zip("xyzw", values, strict=False):
        setattr(vector, axis, float(value))


def _read_vector(vector: Any, axes: str = "xyz") -> Array:
    return np.array([getattr(vector, axis) for axis in axes])


def _time_fields(stamp: Any) -> tuple[str, str]:
    """Return the names of a stamp's fields for seconds and nanoseconds, which differ between ROS 1 and ROS 2."""
    return ("sec", "nanosec") if hasattr(stamp, "nanosec") else ("secs", "nsecs")


def _stamp(message: Any) -> float:
    """Return the stamp in a message's header, in seconds."""
    seconds, nanoseconds = (getattr(message.header.stamp, field) for field in _time_fields(message.header.stamp))
    return float(seconds + 1e-9 * nanoseconds)


def _set_stamp(stamp: Any, seconds: float | None) -> None:
    """Set a ROS `stamp` to the time `seconds`, or to the present time for None."""
    nanoseconds = time.time_ns() if seconds is None else round(seconds * 1e9)
    for field, value in zip(_time_fields(stamp), divmod(nanoseconds, 10**9), strict=True):
        setattr(stamp, field, value)
