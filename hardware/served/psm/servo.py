"""The dVRK's PID servo, as a served arm simulates it.

The servo keeps the last command that it got, and the hazards of the clutch come from that memory.
"""

import numpy as np

from ....common.arrays import Array
from ....controllers import State
from ....models.geometry import ACTUATOR_NAMES
from ....sim import ArmView
from ...simulated_arm import simulator_effort
from ..quirks import Quirks


class Servo:
    """A simulation of the dVRK's PID servo for one PSM, which either follows positions or applies efforts.

    All vectors are in joint space, with seven entries. This class stores the commands, and `simulator` computes the
    position feedback. `start` is the first position setpoint. `quirks` determines the tracking error at which the power
    is cut.
    """

    def __init__(self, simulator: ArmView, start: Array, quirks: Quirks) -> None:
        self._simulator = simulator
        parameters = simulator.arm.parameters
        self._to_actuators = parameters.actuators_from_joints()
        self._compliance = np.linalg.pinv(parameters.servo.in_joint_space(parameters)["kp"])
        self._tolerances = np.array(quirks.tracking_tolerances)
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
        if not self.enabled or (self.torque_mode and not self.effort.any()):
            return np.zeros(7)
        return self._simulator.commanded_effort

    def enable(self, enabled: bool) -> None:
        """Turn the servo on or off. A change clears the setpoint's velocity and the feed-forward effort."""
        if enabled != self.enabled:
            self.enabled = enabled
            self.setpoint[1] = 0.0
            self.feed_forward = None

    def tracking_error(self, q: Array) -> str:
        """Return an error message if the joint positions `q` are too far from the setpoint, or "" if they are not.

        Too far means that an actuator's error exceeds the tolerance at which a dVRK cuts the power. The result is
        always "" while the servo is off or in torque mode.
        """
        if not self.enabled or self.torque_mode:
            return ""
        error = abs(self._to_actuators @ (self.setpoint[0] - q))
        over = error > self._tolerances
        j = over.argmax()
        if not over[j]:
            return ""
        return f"PID tracking error on {ACTUATOR_NAMES[j]}: {error[j]:.3g}, over {self._tolerances[j]:.3g}"

    def step(self, q: Array) -> State:
        """Simulate the arm for one servo period, and return the joint positions, velocities and efforts after it.

        The arm is driven toward the position setpoint, or by the commanded efforts in torque mode, or not at all if
        the servo is disabled. In the last two cases the setpoint follows `q`, the joint positions before the period.
        """
        if self.enabled and not self.torque_mode:
            position, velocity = self.setpoint
            if self.feed_forward is not None:  # the drives' loop has no such input, and this offset does the same
                position = position + self._compliance @ self.feed_forward
            return self._simulator.servo_jp(position, velocity)
        self.setpoint[0] = q
        return self._simulator.servo_jf(simulator_effort(self._simulator.arm, self.effort * self.enabled))
