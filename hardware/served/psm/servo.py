"""The dVRK's PID, under a served arm. It keeps whatever it last got, and the clutch's hazards come from that memory."""

import numpy as np

from ....common.arrays import Array
from ....controllers import State
from ....models.geometry import ACTUATOR_NAMES
from ....sim import ArmView
from ...simulated_arm import simulator_effort
from ..quirks import Quirks


class Servo:
    """All vectors are in joint space. The position loop itself is that of the simulator's drives."""

    def __init__(self, simulator: ArmView, start: Array, quirks: Quirks) -> None:
        self._simulator, parameters = simulator, simulator.arm.parameters
        self._to_actuators = parameters.instrument.actuators_from_joints()
        self._compliance = np.linalg.pinv(parameters.servo.in_joint_space(parameters.instrument)["kp"])
        self._tolerances = np.array(quirks.tracking_tolerances)
        self.enabled = self.torque_mode = False
        self.setpoint = np.array([start, np.zeros(7)])
        """The positions and the velocities. The positions follow the arm while the loop is not closed."""
        self.effort = np.zeros(7)
        """What it applies in torque mode, however old that is."""
        self.feed_forward: Array | None = None
        """An effort that it adds in position mode."""

    @property
    def output(self) -> Array:
        """The effort that it asked of the amplifiers in the last cycle, within their limits."""
        if not self.enabled or (self.torque_mode and not self.effort.any()):
            return np.zeros(7)
        return self._simulator.commanded_effort

    def enable(self, enabled: bool) -> None:
        if enabled != self.enabled:
            self.enabled, self.setpoint[1], self.feed_forward = enabled, 0.0, None

    def tracking_error(self, q: Array) -> str:
        """Why the dVRK would cut the power, with the arm at `q`. It is empty if it would not."""
        if not self.enabled or self.torque_mode:
            return ""
        error = abs(self._to_actuators @ (self.setpoint[0] - q))
        if not (over := error > self._tolerances)[j := over.argmax()]:
            return ""
        return f"PID tracking error on {ACTUATOR_NAMES[j]}: {error[j]:.3g}, over {self._tolerances[j]:.3g}"

    def step(self, q: Array) -> State:
        """One cycle, from the measured joints `q`."""
        if self.enabled and not self.torque_mode:
            position, velocity = self.setpoint
            if self.feed_forward is not None:  # the drives' loop has no such input, and this offset does the same
                position = position + self._compliance @ self.feed_forward
            return self._simulator.servo_jp(position, velocity)
        self.setpoint[0] = q
        return self._simulator.servo_jf(simulator_effort(self._simulator.arm, self.effort * self.enabled))
