"""What every served arm has, with or without dynamics: its states, its frames, its settings and its moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ....common.arrays import Array, finite_array
from ....common.errors import InputError
from ....models.arm import pose_array
from ....models.maths.spatial import quaternion_from_rotation
from ....models.mechanisms import Mechanism
from ...transports.topics import Joints
from .. import kinematics
from ..moves import Move
from ..operating import Mode, OperatingStates, StateListener
from ..quirks import Quirks

STEP = 0.001
"""The time step, in seconds, of the simulated arms that `psmlab serve` offers on the dVRK's ROS topics."""
Emit = Callable[[str, Any], None]
"""The type of a function that publishes an arm's event, such as a warning or a new state, given its topic and value."""


class ServedArm(StateListener, ABC):
    """A simulated arm that responds to CRTK commands as a dVRK does. It depends on no transport.

    Pass each command to `command`, and call `step` once for each millisecond.

    Args:
        mechanism: The kind of arm.
        name: The arm's name without any namespace. Its frames are named after it.
        quirks: How the arm differs from a stock one on dVRK 2.4.
        emit: A function that publishes an event, given its topic and its value.
        base: The 4x4 pose of the arm's own base frame in the frame of `measured_cp`.
        frame: The name of the frame of `measured_cp`.
    """

    states: OperatingStates
    """The arm's state machine."""

    def __init__(self, mechanism: Mechanism, name: str, quirks: Quirks, emit: Emit, base: Array, frame: str) -> None:
        self.mechanism = mechanism
        self.name = name
        self.quirks = quirks
        self.base = np.array(base)
        self.frame = frame
        self._emit = emit
        self._ratios = {"_v": 1.0, "_a": 1.0}
        self._move: Move | None = None

    def command(self, topic: str, value: Any) -> None:
        """Carry out the command `value` that came on `topic`, or publish why it was dropped."""
        try:
            if topic == "state_command":
                self.states.command(value)
            elif not self._apply_setting(topic, value):
                if reason := self._reason_to_drop(topic):
                    self.states.warn(f"{topic} was dropped: {reason}")
                else:
                    self._apply_motion(topic, value)
        except InputError as error:
            self.states.refuse(topic, error)

    @abstractmethod
    def step(self) -> None:
        """Advance the arm by one millisecond."""

    @abstractmethod
    def joint_values(self, measured: bool) -> tuple[Array, Array, Array]:
        """Return the joints' positions, velocities and efforts: as they are `measured`, or else their setpoints."""

    @abstractmethod
    def tip_pose(self, q: Array) -> Array:
        """Return the 4x4 pose that `local/measured_cp` reports at the joint positions `q`."""

    @abstractmethod
    def space_jacobian(self, q: Array) -> Array:
        """Return the space Jacobian at `q`, with the angular rows first and a column for each of the tip's joints."""

    @property
    def knows_its_pose(self) -> bool:
        """Whether the arm's Cartesian topics are valid."""
        return self.states.encoders_valid

    def joint_state(self, prefix: str, measured: bool, stamp: float) -> Joints:
        """Return a JointState message: the measured state if `measured` is true, and otherwise the setpoint.

        `prefix` is the start of the topic's name, such as "jaw", or "" for the arm's own joints. `stamp` is in seconds,
        and is zero if the data are invalid. Before the first homing, the message has no joints at all.
        """
        if not self.states.has_been_homed:
            return Joints(0.0)
        position, velocity, effort = (published(values, stamp) for values in self.joint_values(measured))
        return Joints(stamp, position, velocity, effort, self.mechanism.joint_names)

    def warm_up(self) -> None:
        """Run the just-in-time compiled functions that the arm uses once each, so that none stalls a server later."""
        home = np.array(self.mechanism.home)
        quaternion_from_rotation(pose_array(self.tip_pose(home))[:3, :3])
        self.space_jacobian(home)

    def set_ratio(self, which: str, ratio: float) -> None:
        """Set the fraction of the full speed or acceleration that moves may use, and publish the new value.

        `which` is "_v" for the speed, "_a" for the acceleration, or "" for both. The topic `trajectory_j/ratio` reports
        the fraction if it is the same for both, and 0 if it is not.
        """
        if not 0 < ratio <= 1:
            self._emit(
                "warning", (f"the speed or acceleration ratio for moves must be above 0, and at most 1; got {ratio:g}")
            )
            return
        for key in [which] if which else self._ratios:
            self._ratios[key] = ratio
            self._emit(f"trajectory_j/ratio{key}", ratio)
        self._emit("trajectory_j/ratio", ratio if len(set(self._ratios.values())) == 1 else 0.0)

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """Cancel any move in progress, since the control mode has changed."""
        if self._move:
            self._end_move(reached=False)

    def _apply_setting(self, topic: str, value: Any) -> bool:
        """Carry out the command `value` if `topic` is that of a setting, which the arm accepts in any state.

        Return True if it is. For any other topic, such as that of a motion command, do nothing and return False.
        """
        if topic == "set_base_frame":
            self.base[:], self.frame = kinematics.base_frame(value), value.frame
        elif topic.startswith("trajectory_j/set_ratio"):
            self.set_ratio(topic.removeprefix("trajectory_j/set_ratio"), value)
        else:
            return False
        return True

    def _reason_to_drop(self, topic: str) -> str:
        """Return why the arm cannot take a motion command on `topic` now, or "" if it can."""
        return "" if self.states.takes_commands else "the arm is not enabled and homed"

    @abstractmethod
    def _apply_motion(self, topic: str, value: Any) -> None:
        """Carry out the motion command `value` that came on `topic`."""

    def _end_move(self, reached: bool) -> None:
        """End the move in progress, and announce whether it `reached` its goal."""
        self._move = None
        self.states.end_move(reached)


def checked_array(values: tuple[float, ...], size: int, what: str) -> Array:
    """Return a command's `values` as an array, or raise `InputError` unless they are `size` finite numbers.

    `what` names them in the error's message, as in "positions".
    """
    if len(values) != size:
        raise InputError(f"the command has {len(values)} {what}, not {size}")
    return finite_array(values, f"the list of {what}")


def published(values: Array, stamp: float) -> tuple[float, ...]:
    """Return the array `values` as a tuple for a joint state message with the time `stamp`.

    A stamp of zero marks the message as invalid. The tuple then has zeros in place of the values.
    """
    return tuple(values.tolist()) if stamp else (0.0,) * len(values)
