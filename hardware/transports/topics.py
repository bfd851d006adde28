"""A dVRK arm's CRTK topics, and the plain values that stand for their messages."""

from typing import Literal, NamedTuple

from ...common.arrays import Array
from .ending import CLUTCH_TOPICS


class Joints(NamedTuple):
    """A JointState. The dVRK marks invalid data with a stamp of zero."""

    stamp: float
    position: tuple[float, ...] = ()
    velocity: tuple[float, ...] = ()
    effort: tuple[float, ...] = ()
    names: tuple[str, ...] = ()


class Stamped(NamedTuple):
    """A 4x4 pose; a twist or a wrench, with its angular part first; or an image."""

    stamp: float
    value: Array
    frame: str = ""


class Lens(NamedTuple):
    """A CameraInfo, of a rectified eye that is `shift` metres to the right of the left one."""

    stamp: float
    frame: str
    width: int
    height: int
    intrinsics: Array
    shift: float = 0.0


class OperatingState(NamedTuple):
    stamp: float
    state: str
    is_homed: bool
    is_busy: bool

    @property
    def ready(self) -> bool:
        return self.state == "ENABLED" and self.is_homed


class Transform(NamedTuple):
    """One transform of tf: the 4x4 pose of the frame `child` in the frame `parent`."""

    stamp: float
    pose: Array
    parent: str
    child: str


class CartesianState(NamedTuple):
    """The goal of `servo_cs`, in the frame of `measured_cp`. A part that the sender marks as invalid is None."""

    stamp: float
    pose: Array | None = None
    twist: Array | None = None
    """The angular velocity, and then the linear one."""
    wrench: Array | None = None
    """The torque, and then the force."""


class CartesianImpedance(NamedTuple):
    """The goal of `servo_ci`, in the frame of `measured_cp`."""

    stamp: float
    force_frame: Array
    """4x4: the position to pull toward, and the axes of the gains on position."""
    torque_rotation: Array
    """3x3: the orientation to turn toward, which also has the axes of the gains on orientation."""
    gains: Array
    """(2, 2, 4, 3): position or orientation; a positive or a negative error; p, d, bias or deadband; the axis."""


class PeriodStatistics(NamedTuple):
    """The timing of an arm's cycles over a window, in seconds. Each tuple is a mean, deviation, least and most."""

    stamp: float
    period: tuple[float, ...]
    compute_time: tuple[float, ...]
    samples: int
    overruns: int
    window: float


class Query(NamedTuple):
    """What either kinematics service is asked."""

    joints: tuple[float, ...]
    pose: Array


class Answer(NamedTuple):
    value: Array | None = None
    """A pose or joints; None, if there is a `refusal`."""
    refusal: str = ""


class Topic(NamedTuple):
    type: str
    role: Literal["periodic", "slow", "event", "command", "picture", "legend"]
    """Which sets the QoS. All are reliable and keep-last; events and legends are also transient-local.

    Periodic topics share the arm's period, and each slow one has a longer period of its own.
    """

    @property
    def depth(self) -> int:
        return 100 if self.role in ("periodic", "slow", "event") else 1

    @property
    def latched(self) -> bool:
        return self.role in ("event", "legend")


_JOINTS, _POSE, _WRENCH = "sensor_msgs/JointState", "geometry_msgs/PoseStamped", "geometry_msgs/WrenchStamped"
_TABLE: dict[Topic, str] = {
    Topic(
        _JOINTS, "periodic"
    ): "measured_js setpoint_js jaw/measured_js jaw/setpoint_js gravity_compensation/setpoint_js",
    Topic(_POSE, "periodic"): "measured_cp setpoint_cp local/measured_cp local/setpoint_cp",
    Topic("geometry_msgs/TwistStamped", "periodic"): "measured_cv local/measured_cv",
    Topic(_WRENCH, "periodic"): "body/measured_cf spatial/measured_cf",
    Topic("std_msgs/Float64MultiArray", "periodic"): "body/jacobian spatial/jacobian",
    Topic("tf2_msgs/TFMessage", "slow"): (TF := "/tf"),  # the only one that is not under the arm's name
    Topic("cisst_msgs/IntervalStatistics", "slow"): "period_statistics",
    Topic("crtk_msgs/OperatingState", "event"): "operating_state",
    Topic("std_msgs/String", "event"): "error warning status desired_state tool_type",
    Topic("std_msgs/Bool", "event"): "goal_reached",
    Topic("sensor_msgs/Joy", "event"): " ".join(CLUTCH_TOPICS),
    Topic("std_msgs/Empty", "event"): "tool_type_request",
    Topic("std_msgs/Float64", "event"): "trajectory_j/ratio trajectory_j/ratio_v trajectory_j/ratio_a",
    Topic("crtk_msgs/StringStamped", "command"): "state_command",
    Topic(_JOINTS, "command"): "servo_jp servo_jr servo_jf move_jp move_jr jaw/servo_jp jaw/move_jp jaw/servo_jf",
    Topic(_POSE, "command"): "servo_cp move_cp set_base_frame",
    Topic("crtk_msgs/CartesianState", "command"): "servo_cs",
    Topic("crtk_msgs/CartesianImpedance", "command"): "servo_ci",
    Topic("std_msgs/String", "command"): "set_tool_type",
    Topic(_WRENCH, "command"): "body/servo_cf spatial/servo_cf",
    Topic("std_msgs/Empty", "command"): "hold free",
    Topic("std_msgs/Bool", "command"): "use_gravity_compensation body/set_cf_orientation_absolute "
    "emulate_adapter_present emulate_tool_present emulate_clutch",  # the last is the served arm's own
    Topic("std_msgs/Float64", "command"): "trajectory_j/set_ratio trajectory_j/set_ratio_v trajectory_j/set_ratio_a",
    # A served endoscope's.
    Topic("sensor_msgs/Image", "picture"): "left/image_raw right/image_raw depth/image_raw mask/image_raw",
    Topic("sensor_msgs/CameraInfo", "picture"): "left/camera_info right/camera_info",
    Topic("std_msgs/String", "legend"): (LABELS := "mask/labels"),
}


class _Topics(dict[str, Topic]):
    def __missing__(self, name: str) -> Topic:
        """A served arm also has the pose of each loose object, as in object_block_1/measured_cp."""
        if name.endswith("/measured_cp"):
            return self["measured_cp"]
        raise KeyError(name)


TOPICS = _Topics({name: topic for topic, names in _TABLE.items() for name in names.split()})
SERVICES = {
    "forward_kinematics": "crtk_msgs/QueryForwardKinematics",
    "local/forward_kinematics": "crtk_msgs/QueryForwardKinematics",
    "inverse_kinematics": "crtk_msgs/QueryInverseKinematics",
}


def with_role(role: str) -> list[str]:
    return [name for name, topic in TOPICS.items() if topic.role == role]
