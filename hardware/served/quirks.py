"""The settings that make a served arm behave like a particular lab's dVRK."""

from math import radians
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import NonNegative, Positive, Schema
from ...models import Arm
from ...models.dvrk.dvrk_files import TRACKING_TOLERANCES
from ...models.dvrk.si import as_si
from ...models.geometry import HOME, INSERTION
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ...models.mechanisms import Mechanism
from ..transports.ending import CLUTCH, IO_CLUTCH, OLD_CLUTCH

_OLD_TOLERANCES = (radians(20), radians(20), 0.02, *[radians(35)] * 3, radians(90))
"""The position tracking error at which dVRK versions before 2.4 cut the power, for each of the seven actuators.

The values are in rad, and in m for the insertion.
"""
_RELEASES = {"2.2": "2.2.1", "2.3": "2.3.1", "2.4.0": "2.4"}
"""A map from alternative spellings of dVRK versions, such as "2.3", to those of `Quirks.version`, such as "2.3.1"."""


def _with_default_duration(value: Any) -> Any:
    """Return the pair (`value`, 2.0) if `value` is a single number, and otherwise return `value` unchanged.

    This completes the setting `Quirks.clutch`, which is the delay and the duration of a clutch press, in seconds.
    """
    return (value, 2.0) if isinstance(value, int | float) else value


def _as_release(value: Any) -> Any:
    """Return a dVRK version as the text that `Quirks.version` accepts, such as "2.3.1" for 2.3."""
    return _RELEASES.get(str(value), str(value))


class Quirks(Schema):
    """The ways in which a served arm differs from a stock PSM Classic or MTM on dVRK 2.4.

    On the command line, each field is set with `psmlab serve --quirk KEY=VALUE`. An MTM has only `base_frame` and
    `gc_file`.
    """

    tool: bool = True
    """Whether a tool is mounted on the simulated arm.

    An arm with no tool lists its seven actuators in its joint state, and drops position commands.
    """
    old_names: bool = False
    """Whether the joints are named `outer_yaw` and so on, as they are up to dVRK 2.2.1."""
    gravity_compensation: bool = False
    """Whether the arm has a model for gravity compensation loaded, and turned on at the start."""
    base_frame: tuple[float, float, float, float, float, float] = (0, 0, 0, 0, 0, 0)
    """The pose of the arm's own base frame (a PSM's RCM) in the lab's base frame, as x, y, z, roll, pitch and yaw.

    The position is in m. The angles are in degrees, about the fixed x, y and z axes, in that order. With all zeros, an
    MTM has its usual pose in the frame of the console's display.
    """
    si: bool = False
    """Whether the simulated arm is a PSM Si, and not a PSM Classic.

    The simulated Si keeps the Classic's kinematics. It has the tool, the weight, the servo and the gravity compensation
    model of an Si.
    """
    clutch: Annotated[tuple[NonNegative, Positive] | None, BeforeValidator(_with_default_duration)] = None
    """The schedule on which a simulated person presses the arm's clutch button, as (delay, duration) in seconds.

    The delay is counted from the first command of each stream of servo commands. A single number is taken as the delay,
    with a duration of 2 s. With None, there are no scheduled presses.
    """
    dvrk_2_1: bool = False
    """Whether the simulated arm imitates version 2.1 of the dVRK software.

    It then uses the old joint names, such as `outer_yaw`. It has no topics `hold` and `free`, and no topics of poses
    (PoseStamped messages), such as `measured_cp`.
    """
    version: Annotated[Literal["2.2.1", "2.3.1", "2.4"], BeforeValidator(_as_release)] = "2.4"
    """The version of the dVRK software to imitate.

    Versions before 2.4 differ in three ways. Their clutch only turns the servo off. They cut the power at different
    tracking errors. They have a bug that makes the jaw jump after a move. Version 2.2.1 also uses the old joint names,
    such as `outer_yaw`.
    """
    insertion: NonNegative = HOME[INSERTION]
    """The position of the insertion joint when the simulation starts, in m.

    Below 0.03 m, the tool is inside the cannula. The first homing then swings the wrist to engage the tool.
    """
    manual_tool_detection: bool = False
    """Whether the simulated arm must be told its tool's type, and does not detect the type by itself.

    If so, the arm asks on the topic `tool_type_request` when it is first homed. The homing does not finish until a
    client replies on the topic `set_tool_type`.
    """
    clutch_topic: Literal["both", "io", "none"] = "both"
    """Which topics report the clutch button, when the simulated arm imitates dVRK 2.4.

    With "io", only `IO/arm_clutch` does, as on a physical arm. With "none", no topic does, as when the real dVRK
    software runs on simulated physics. With "both", `IO/arm_clutch` and `arm_clutch` do. The real dVRK 2.4 never
    publishes on `arm_clutch`, but some programs were written to expect it.
    """
    gc_file: str = "exact"
    """The path of the gravity compensation file that an MTM has loaded, or "none", or "exact".

    With "exact", the arm gets the torques with which its own model stands still.
    """

    @property
    def base_pose(self) -> Array:
        """The 4x4 pose that `base_frame` describes."""
        return make_pose(rotation_from_degrees(self.base_frame[3:]), self.base_frame[:3])

    @property
    def before_2_4(self) -> bool:
        """Whether the arm imitates a dVRK older than 2.4, whose clutch only turns the servo off and on again."""
        return self.version != "2.4" or self.dvrk_2_1

    @property
    def has_old_names(self) -> bool:
        """Whether the joints are named `outer_yaw` and so on, because of `old_names` or of the dVRK's version."""
        return self.old_names or self.dvrk_2_1 or self.version == "2.2.1"

    @property
    def tracking_tolerances(self) -> tuple[float, ...]:
        """The tracking error in position mode at which the arm cuts its power, for each of the seven actuators.

        The values are in rad, and in m for the insertion.
        """
        return _OLD_TOLERANCES if self.before_2_4 else TRACKING_TOLERANCES

    @property
    def has_gravity_model(self) -> bool:
        """Whether the arm has a model with which to compensate gravity by itself."""
        return self.gravity_compensation or (self.si and not self.before_2_4)

    @property
    def clutch_topics(self) -> tuple[str, ...]:
        """The topics on which the arm publishes the presses and releases of its clutch button."""
        if self.before_2_4:
            return (OLD_CLUTCH,)
        return {"both": (IO_CLUTCH, CLUTCH), "io": (IO_CLUTCH,), "none": ()}[self.clutch_topic]

    def lacks(self, topic: str) -> bool:
        """Check whether an arm with these quirks is without a topic.

        Args:
            topic: The topic's name under the arm's, such as "servo_cs".

        Returns:
            True if the arm neither advertises the topic nor subscribes to it.
        """
        if topic in (CLUTCH, "servo_cs", "period_statistics"):
            return self.before_2_4
        if topic in (IO_CLUTCH, OLD_CLUTCH):
            return topic not in self.clutch_topics
        return self.dvrk_2_1 and (topic in ("hold", "free") or topic.endswith("_cp"))

    def check_for(self, mechanism: Mechanism) -> None:
        """Check that every quirk which is set applies to a kind of arm.

        Args:
            mechanism: The kind of arm that is to be served.

        Raises:
            InputError: If a PSM has one of an MTM's quirks, or the reverse.
        """
        for name in self.model_dump(exclude_defaults=True):
            if name != "base_frame" and (name == "gc_file") == mechanism.takes_instrument:
                raise InputError(
                    f"The quirk '{name}' does not apply to {mechanism.with_article}. A served MTM imitates dVRK 2.4, "
                    "and has only base_frame and gc_file. A PSM has every quirk but gc_file."
                )

    def applied_to(self, arm: Arm) -> Arm:
        """Apply the one quirk that changes the arm's model, which is `si`.

        Args:
            arm: The model of the arm.

        Returns:
            The arm as a PSM Si if `si` is set, and otherwise the same arm.
        """
        return Arm(as_si(arm.parameters)) if self.si else arm
