"""The CRTK topics of a dVRK arm, and the plain Python values that stand for their messages.

Every `stamp` is the message's time, in seconds since the Unix epoch, on the sender's clock.
"""

from typing import Literal, NamedTuple

from ...common.arrays import Array
from .ending import CLUTCH_TOPICS


class Joints(NamedTuple):
    """The contents of a JointState message. The dVRK marks invalid data with a stamp of zero.

    Values are in rad, rad/s and N m; for the insertion they are in m, m/s and N. If the message leaves out the
    positions, the velocities, the efforts or the names, that field is an empty tuple.
    """

    stamp: float
    position: tuple[float, ...] = ()
    velocity: tuple[float, ...] = ()
    effort: tuple[float, ...] = ()
    names: tuple[str, ...] = ()


class Stamped(NamedTuple):
    """A pose, a twist, a wrench or an image, with its timestamp and the name of its coordinate frame.

    A pose is 4x4, with its position in m. A twist (rad/s, m/s) or a wrench (N m, N) has six entries, with the angular
    part first. An image is (height, width) or (height, width, 3).
    """

    stamp: float
    value: Array
    frame: str = ""


class CameraInfo(NamedTuple):
    """The contents of a CameraInfo message, for one eye of a stereo camera. Sizes are in pixels."""

    stamp: float
    frame: str
    width: int
    height: int
    intrinsics: Array
    """The 3x3 camera matrix, in pixels."""
    shift: float = 0.0
    """How far this camera of the stereo pair is to the right of the left camera, in m."""
    distortion_model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    """The coefficients of the distortion, in OpenCV's order."""
    rectification: Array | None = None
    """The 3x3 rotation from the eye's optical frame to its rectified frame. None stands for no rotation."""
    rectified_intrinsics: Array | None = None
    """The 3x3 camera matrix of the rectified picture, in pixels. None stands for `intrinsics`."""


class OperatingState(NamedTuple):
    """The contents of CRTK's OperatingState message."""

    stamp: float
    state: str
    """The arm's operating state: "DISABLED", "ENABLED", "PAUSED" or "FAULT"."""
    is_homed: bool
    is_busy: bool
    """Whether the arm is powering up, homing or carrying out a move, or its clutch is pressed."""

    @property
    def ready(self) -> bool:
        """Whether the arm is enabled and homed."""
        return self.state == "ENABLED" and self.is_homed


class Transform(NamedTuple):
    """One transform on the topic `/tf`: the 4x4 pose of the frame `child` in the frame `parent`."""

    stamp: float
    pose: Array
    parent: str
    child: str


class CartesianState(NamedTuple):
    """The goal of a `servo_cs` command: a pose, a twist and a wrench for the tip.

    All three are in the reference frame in which the topic `measured_cp` reports the tip's pose. Each is None if the
    message marks it as invalid.
    """

    stamp: float
    pose: Array | None = None
    """The 4x4 pose of the tip, with its position in m."""
    twist: Array | None = None
    """The tip's angular velocity (rad/s), followed by its linear velocity (m/s)."""
    wrench: Array | None = None
    """The torque (N m) at the tip, followed by the force (N)."""


class CartesianImpedance(NamedTuple):
    """The goal of a `servo_ci` command, which pulls the tip toward a pose as a spring and a damper would.

    The goal is in the reference frame in which the topic `measured_cp` reports the tip's pose.
    """

    stamp: float
    force_frame: Array
    """A 4x4 pose whose origin is the position, in m, that the impedance command pulls the tip toward.

    The stiffness and damping gains for position act along the x, y and z axes of this pose.
    """
    torque_rotation: Array
    """The orientation that the impedance command rotates the tip toward, as a 3x3 rotation matrix.

    The stiffness and damping gains for orientation act about the x, y and z axes of this orientation.
    """
    gains: Array
    """The gains, in SI units, as a (2, 2, 4, 3) array.

    The indices choose, in order: position or orientation; a positive or a negative error; p, d, bias or deadband; and
    the axis x, y or z.
    """


class PeriodStatistics(NamedTuple):
    """The timing of an arm's control cycles over a window of time."""

    stamp: float
    period: tuple[float, ...]
    """The mean, standard deviation, minimum and maximum of the time from one cycle to the next, in seconds."""
    compute_time: tuple[float, ...]
    """The mean, standard deviation, minimum and maximum of the computation time of a control cycle, in seconds."""
    samples: int
    """The number of control cycles whose timing went into these statistics."""
    overruns: int
    """The number of control cycles whose computation took longer than the nominal time between two cycles."""
    window: float
    """The length of time over which the statistics of the control cycles were collected, in seconds."""


class KinematicsRequest(NamedTuple):
    """A request to the service for forward kinematics, or to the one for inverse kinematics."""

    joints: tuple[float, ...]
    """The joint positions of the request, in rad (m for the insertion).

    Forward kinematics returns the tip's pose at these positions. Inverse kinematics returns the solution that is
    nearest to them.
    """
    pose: Array
    """The 4x4 pose of the tip to solve for. Forward kinematics ignores it."""


class KinematicsResponse(NamedTuple):
    """The response of a kinematics service."""

    value: Array | None = None
    """The 4x4 pose or the joint positions that were asked for; or None if the request was refused."""
    refusal: str = ""
    """Why the request was refused. It is empty if the request succeeded."""


class Topic(NamedTuple):
    """The ROS message type of a topic, and what the topic is for, such as "periodic" state or a "command".

    That purpose is called the topic's role. It sets the ROS quality of service: the queue's depth, and whether a late
    subscriber gets past messages.
    """

    type: str
    """The ROS message type, as "package/Type"."""
    role: Literal["periodic", "slow", "event", "command", "picture", "legend"]
    """What the topic is for, which sets its quality of service.

    "periodic" topics share the arm's period, and each "slow" one has a longer period of its own. An "event" reports a
    change, and a "command" goes to the arm. A "picture" is a camera's image or its intrinsics, and a "legend" lists the
    labels of a segmentation mask. All are reliable and keep-last; events and legends are also transient-local.
    """

    @property
    def depth(self) -> int:
        """The number of messages that the topic's queue keeps."""
        return 100 if self.role in ("periodic", "slow", "event") else 1

    @property
    def latched(self) -> bool:
        """Whether a subscriber that joins late gets the topic's past messages."""
        return self.role in ("event", "legend")


TF = "/tf"
"""The topic on which ROS publishes the transforms between frames.

Every other topic in `TOPICS` is in the arm's namespace, such as "/PSM1/". This topic is global.
"""
LABELS = "mask/labels"
"""The topic whose text says what each pixel value in the endoscope's segmentation mask stands for.

The text has one label on each line.
"""
_JOINTS = "sensor_msgs/JointState"
_POSE = "geometry_msgs/PoseStamped"
_WRENCH = "geometry_msgs/WrenchStamped"
_TABLE: dict[Topic, str] = {
    Topic(_JOINTS, "periodic"): (
        "measured_js setpoint_js jaw/measured_js jaw/setpoint_js gravity_compensation/setpoint_js gripper/measured_js"
    ),
    Topic(_POSE, "periodic"): "measured_cp setpoint_cp local/measured_cp local/setpoint_cp",
    Topic("geometry_msgs/TwistStamped", "periodic"): "measured_cv local/measured_cv",
    Topic(_WRENCH, "periodic"): "body/measured_cf spatial/measured_cf",
    Topic("std_msgs/Float64MultiArray", "periodic"): "body/jacobian spatial/jacobian",
    Topic("tf2_msgs/TFMessage", "slow"): TF,
    Topic("cisst_msgs/IntervalStatistics", "slow"): "period_statistics",
    Topic("crtk_msgs/OperatingState", "event"): "operating_state",
    Topic("std_msgs/String", "event"): "error warning status desired_state tool_type",
    Topic("std_msgs/Bool", "event"): "goal_reached gripper/closed orientation_locked",
    Topic("sensor_msgs/Joy", "event"): " ".join(CLUTCH_TOPICS),
    Topic("std_msgs/Empty", "event"): "tool_type_request gripper/pinch",
    Topic("std_msgs/Float64", "event"): "trajectory_j/ratio trajectory_j/ratio_v trajectory_j/ratio_a",
    Topic("crtk_msgs/StringStamped", "command"): "state_command",
    Topic(_JOINTS, "command"): "servo_jp servo_jr servo_jf move_jp move_jr jaw/servo_jp jaw/move_jp jaw/servo_jf",
    Topic(_POSE, "command"): "servo_cp move_cp set_base_frame",
    Topic("crtk_msgs/CartesianState", "command"): "servo_cs",
    Topic("crtk_msgs/CartesianImpedance", "command"): "servo_ci",
    Topic("std_msgs/String", "command"): "set_tool_type",
    Topic(_WRENCH, "command"): "body/servo_cf spatial/servo_cf",
    Topic("std_msgs/Empty", "command"): "hold free unlock_orientation",
    Topic("geometry_msgs/Quaternion", "command"): "lock_orientation",
    Topic("std_msgs/Bool", "command"): "use_gravity_compensation body/set_cf_orientation_absolute "
    "emulate_adapter_present emulate_tool_present emulate_clutch",  # only the served arm has `emulate_clutch`
    Topic("std_msgs/Float64", "command"): "trajectory_j/set_ratio trajectory_j/set_ratio_v trajectory_j/set_ratio_a "
    "emulate_gripper",  # only the served arm has `emulate_gripper`
    # The topics of a served endoscope's camera.
    Topic("sensor_msgs/Image", "picture"): "left/image_raw right/image_raw depth/image_raw mask/image_raw",
    Topic("sensor_msgs/CameraInfo", "picture"): "left/camera_info right/camera_info depth/camera_info mask/camera_info",
    Topic("std_msgs/String", "legend"): LABELS,
}
"""The topic names for each `Topic`, which is a pair of a ROS message type and a role such as "command".

Each value is one string, in which the names are separated by spaces.
"""


_CONSOLE_TOPICS = {
    **dict.fromkeys(("clutch", "camera", "operator_present"), Topic("sensor_msgs/Joy", "event")),
    **dict.fromkeys(
        ("emulate_clutch", "emulate_camera", "emulate_operator_present"), Topic("sensor_msgs/Joy", "command")
    ),
    "teleop/enabled": Topic("std_msgs/Bool", "event"),
    "teleop/enable": Topic("std_msgs/Bool", "command"),
}
"""The topics of the surgeon's console, without its namespace. They go by their full names, as in "/console/clutch"."""


class _Topics(dict[str, Topic]):
    """A table of topics by name, which also accepts a console's topics, and any name that ends in "/measured_cp"."""

    def __missing__(self, name: str) -> Topic:
        """Return the entry for the full `name` of a console's topic or of a pose's, or raise `KeyError`.

        A pose's topic, like "object_block_1/measured_cp", gives the pose of a movable object in the scene that `psmlab
        serve` simulates.
        """
        if name.endswith("/measured_cp"):
            return self["measured_cp"]
        for ending, topic in _CONSOLE_TOPICS.items():
            if name.startswith("/") and name.endswith(f"/{ending}"):
                return topic
        raise KeyError(name)


TOPICS = _Topics({name: topic for topic, names in _TABLE.items() for name in names.split()})
"""The ROS message type and the role (such as "periodic" or "command") of each of an arm's topics.

The key is the topic's name without the arm's namespace: "measured_js" for "/PSM1/measured_js".
"""
SERVICES = {
    "forward_kinematics": "crtk_msgs/QueryForwardKinematics",
    "local/forward_kinematics": "crtk_msgs/QueryForwardKinematics",
    "inverse_kinematics": "crtk_msgs/QueryInverseKinematics",
}
"""The ROS service type of each of an arm's kinematics services.

The key is the service's name without the arm's namespace: "forward_kinematics" for "/PSM1/forward_kinematics".
"""


_PSM_TOPICS = {
    *(name for name in TOPICS if name.startswith("jaw/") or "tool_type" in name),
    *("emulate_adapter_present", "emulate_tool_present", "emulate_clutch", *CLUTCH_TOPICS),
}
_MTM_TOPICS = {
    *(name for name in TOPICS if name.startswith("gripper/")),
    *("lock_orientation", "unlock_orientation", "orientation_locked", "emulate_gripper"),
}
_MISSING_TOPICS = {
    "PSM": _MTM_TOPICS,
    "MTM": _PSM_TOPICS,
    "ECM": {*_PSM_TOPICS, *_MTM_TOPICS, "gravity_compensation/setpoint_js"},
}
"""For each kind of arm, the topics that it does not have."""


def topics_with_role(role: str, kind: str = "PSM") -> list[str]:
    """Return the topics with this `role`, such as "periodic", on a `kind` of arm: "PSM", "MTM" or "ECM"."""
    return [name for name, topic in TOPICS.items() if topic.role == role and name not in _MISSING_TOPICS[kind]]
