"""The fields of each ROS message type that an arm uses, with ROS 2's names and order."""

from types import SimpleNamespace
from typing import Any

_OUTCOME = {"result": "bool", "message": "string"}
"""The fields with which the response of a kinematics service reports success or failure."""
_HEADER = {"header": "std_msgs/Header"}
_XYZ = dict.fromkeys("xyz", "float64")
_SIZE = {"height": "uint32", "width": "uint32"}
IMPEDANCE_HALVES = ("position_positive", "position_negative", "orientation_positive", "orientation_negative")
"""The names of the four fields of a CartesianImpedance message that hold gains.

Position errors and orientation errors each have one set of gains for positive errors, and one for negative errors.
"""
IMPEDANCE_TERMS = ("p", "d", "bias", "deadband")
"""The terms in each set of gains of a CartesianImpedance message: stiffness, damping, bias and deadband."""
STATISTICS = ("avg", "std_dev", "min", "max")
"""The suffixes of an IntervalStatistics message's fields: mean, standard deviation, minimum and maximum."""
DEFINITIONS = {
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
    "sensor_msgs/Joy": {**_HEADER, "axes": "float32[]", "buttons": "int32[]"},
    "sensor_msgs/Image": {**_HEADER, **_SIZE, "encoding": "string", "is_bigendian": "uint8", "step": "uint32"}
    | {"data": "uint8[]"},
    "sensor_msgs/RegionOfInterest": {"x_offset": "uint32", "y_offset": "uint32", **_SIZE, "do_rectify": "bool"},
    "sensor_msgs/CameraInfo": {**_HEADER, **_SIZE, "distortion_model": "string", "d": "float64[]"}
    | {"k": "float64[9]", "r": "float64[9]", "p": "float64[12]", "binning_x": "uint32", "binning_y": "uint32"}
    | {"roi": "sensor_msgs/RegionOfInterest"},
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": {**_XYZ, "w": "float64"},
    "geometry_msgs/Pose": {"position": "geometry_msgs/Point", "orientation": "geometry_msgs/Quaternion"},
    "geometry_msgs/Twist": dict.fromkeys(("linear", "angular"), "geometry_msgs/Vector3"),
    "geometry_msgs/Wrench": dict.fromkeys(("force", "torque"), "geometry_msgs/Vector3"),
    "geometry_msgs/Transform": {"translation": "geometry_msgs/Vector3", "rotation": "geometry_msgs/Quaternion"},
    "geometry_msgs/TransformStamped": {**_HEADER, "child_frame_id": "string", "transform": "geometry_msgs/Transform"},
    "tf2_msgs/TFMessage": {"transforms": "geometry_msgs/TransformStamped[]"},
    "geometry_msgs/PoseStamped": {**_HEADER, "pose": "geometry_msgs/Pose"},
    "geometry_msgs/TwistStamped": {**_HEADER, "twist": "geometry_msgs/Twist"},
    "geometry_msgs/WrenchStamped": {**_HEADER, "wrench": "geometry_msgs/Wrench"},
    "crtk_msgs/OperatingState": {**_HEADER, "state": "string", "is_homed": "bool", "is_busy": "bool"},
    "crtk_msgs/StringStamped": {**_HEADER, "string": "string"},
    "crtk_msgs/CartesianState": {
        **_HEADER,
        "pose": "geometry_msgs/Pose",
        "pose_is_valid": "std_msgs/Bool",
        "twist": "geometry_msgs/Twist",
        "twist_is_valid": "std_msgs/Bool",
        "wrench": "geometry_msgs/Wrench",
        "wrench_is_valid": "std_msgs/Bool",
    },
    "crtk_msgs/CartesianImpedanceHalfPlaneGains": dict.fromkeys(IMPEDANCE_TERMS, "geometry_msgs/Vector3"),
    "crtk_msgs/CartesianImpedance": {
        **_HEADER,
        "force_orientation": "geometry_msgs/Quaternion",
        "force_position": "geometry_msgs/Vector3",
        "torque_orientation": "geometry_msgs/Quaternion",
        **dict.fromkeys(IMPEDANCE_HALVES, "crtk_msgs/CartesianImpedanceHalfPlaneGains"),
    },
    "cisst_msgs/IntervalStatistics": {
        **_HEADER,
        **{f"{what}_{measure}": "float64" for what in ("period", "compute_time") for measure in STATISTICS},
        "number_of_samples": "int64",
        "number_of_overruns": "int64",
        "statistics_interval": "float64",
        "user_data": "int64",
    },
    "crtk_msgs/QueryForwardKinematics_Request": {"jp": "float64[]", "cp": "geometry_msgs/Pose"},
    "crtk_msgs/QueryForwardKinematics_Response": {"cp": "geometry_msgs/Pose", **_OUTCOME},
    "crtk_msgs/QueryInverseKinematics_Request": {"cp": "geometry_msgs/Pose", "jp": "float64[]"},
    "crtk_msgs/QueryInverseKinematics_Response": {"jp": "float64[]", **_OUTCOME},
}
"""The name and the type of each field, for each ROS message type."""


def plain_message(kind: str) -> Any:
    """Return an empty stand-in for a ROS message of the type `kind`, as a `SimpleNamespace` with the same fields.

    The stand-in can be pickled and sent to the ROS helper process, which may run another version of Python. Its
    attribute `_kind` tells that process which type of ROS message to convert it to.
    """
    fields = {key: _empty(field_type) for key, field_type in DEFINITIONS[kind].items()}
    return SimpleNamespace(_kind=kind, **fields)


def _empty(field_type: str) -> Any:
    """Return the empty value of a ROS field type: an empty list, message or string, False or zero."""
    if field_type.endswith("]"):
        return []
    return (
        plain_message(field_type)
        if "/" in field_type
        else {"string": "", "bool": False, "float64": 0.0}.get(field_type, 0)
    )
