"""The dVRK's PID servo, as a served arm simulates it.

The servo keeps the last command that it got, and the hazards of the clutch come from that memory.
"""

import numpy as np

from ....common.arrays import Array
from ....controllers import State
from ....sim import ArmView
from ...simulated_arm import simulator_effort


class Servo:
    """A simulation of the dVRK's PID servo for one arm, which either follows positions or applies efforts.

    All vectors are in joint space, with seven entries. This class stores the commands, and `simulator` computes the
    position feedback. `start` is the first position setpoint.
    """

    def __init__(self, simulator: ArmView, start: Array) -> None:
        self._simulator = simulator
        parameters = simulator.arm.parameters
        self._to_actuators = parameters.actuators_from_joints()
        self._compliance = np.linalg.pinv(parameters.servo.in_joint_space(parameters)["kp"])
        self._gains = parameters.servo
        self._to_servo = self._to_actuators if self._gains.space == "actuator" else np.eye(7)
        self._from_servo = np.linalg.inv(self._to_servo)
        self._following: slice | None = None
        self.enabled = False
        """Whether the servo drives the motors. If it does not, the arm is limp."""
        self.torque_mode = False
        """Whether the servo applies `effort`, and does not follow `setpoint`."""
        self.setpoint = np.array([start, np.zeros(7)])
        """The commanded positions and velocities, as a (2, 7) array.

        While the servo is off or in torque mode, the positions follow those of the arm.
        """
        self.effort = np.zeros(7)
        """The efforts that the servo applies in torque mode, however old they are, in N m and N for the insertion."""
        self.feed_forward: Array | None = None
        """The efforts that the servo adds to its feedback in position mode, if there are any."""

    @property
    def output(self) -> Array:
        """The seven joint efforts that the simulated servo commanded in its last cycle, within the effort limits.

        The efforts are in N m, and in N for the insertion. They are zero while the servo is off.
        """
        if not self.enabled or (self.torque_mode and not self._following and not self.effort.any()):
            return np.zeros(7)
        return self._simulator.commanded_effort

    def enable(self, enabled: bool) -> None:
        """Turn the servo on or off. A change clears the setpoint's velocity and the feed-forward effort."""
        if enabled != self.enabled:
            self.enabled = enabled
            self.setpoint[1] = 0.0
            self.feed_forward = None

    def follow_only(self, actuators: slice | None) -> None:
        """Switch to torque mode, except for the `actuators` in a slice, which go on following the setpoint."""
        self.torque_mode = True
        self._following = actuators

    def tracking_error(self, q: Array, tolerances: tuple[float, ...]) -> str:
        """Return an error message if the joint positions `q` are too far from the setpoint, or "" if they are not.

        Too far means that an actuator's error exceeds its entry in `tolerances`, at which a dVRK cuts the power. The
        result is always "" while the servo is off or in torque mode.
        """
        if not self.enabled or self.torque_mode:
            return ""
        error = abs(self._to_actuators @ (self.setpoint[0] - q))
        over = error > tolerances
        j = over.argmax()
        if not over[j]:
            return ""
        name = self._simulator.arm.mechanism.actuator_names[j]
        return f"PID tracking error on {name}: {error[j]:.3g}, over {tolerances[j]:.3g}"

    def step(self, q: Array, dq: Array) -> State:
        """Simulate the arm for one servo period, and return the joint positions, velocities and efforts after it.

        The arm is driven toward the position setpoint, or by the commanded efforts in torque mode, or not at all if
        the servo is disabled. In the last two cases the setpoint follows `q`, the joint positions before the period.
        `dq` has the joint velocities then.
        """
        if self.enabled and not self.torque_mode:
            position, velocity = self.setpoint
            if self.feed_forward is not None:  # the drives' loop has no such input, and this offset does the same
                position = position + self._compliance @ self.feed_forward
            return self._simulator.servo_jp(position, velocity)
        if self.enabled and self._following:
            self.setpoint[0, : self._following.start] = q[: self._following.start]
            return self._simulator.servo_jf(self._mixed_effort(self._following, q, dq))
        self.setpoint[0] = q
        return self._simulator.servo_jf(simulator_effort(self._simulator.arm, self.effort * self.enabled))

    def _mixed_effort(self, following: slice, q: Array, dq: Array) -> Array:
        """Return the joint efforts with which the actuators `following` track the setpoint, and others apply `effort`.

        The simulator's own servo drives either every actuator or none. So its proportional and derivative terms are
        computed here, from the measured joint positions `q` and velocities `dq`.
        """
        gains = self._gains
        error, velocity_error = (self.setpoint - (q, dq)) @ self._to_servo.T
        beyond_dead_band = np.sign(error) * np.maximum(abs(error) - gains.dead_band, 0.0)
        feedback = gains.kp * beyond_dead_band + gains.kd * velocity_error * (abs(error) >= gains.dead_band)
        feedback *= np.minimum(1.0, (abs(error) + 1e-12) / np.maximum(gains.ramp_width, 1e-12))
        if self.feed_forward is not None:
            feedback += self.feed_forward @ self._from_servo
        effort = self.effort @ self._from_servo
        effort[following] = feedback[following]
        return np.asarray(effort @ self._to_servo)
