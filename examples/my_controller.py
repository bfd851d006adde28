"""A controller of your own in plain Python, with gains that can be set from a file and be tuned. Copy it to begin.

Run it as a script, which prints the tip's tracking error on a line, or give its controller to any command:

    python examples/my_controller.py
    psmlab run circle --controller examples/my_controller.py:MyController --arm identified
    psmlab tune line --controller examples/my_controller.py:MyController
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.controllers import BaseGains, Controller, PerJoint
from psmlab.sim import run


class MyController(Controller):
    """PID on each joint, scaled by the inertia that the drives feel, with gravity compensation."""

    class Gains(BaseGains):
        """The gains and their defaults. A `PerJoint` gain is one number for all the joints, or seven numbers."""

        kp: PerJoint = (450, 450, 450, 700, 700, 700, 700)  # 1/s^2
        kd: PerJoint = 32.0  # 1/s
        ki: float = 1800.0  # 1/s^3

    def reset(self, state, reference):
        """Clear the integral, before the first step."""
        self.integral = np.zeros(7)

    def step(self, state, reference):
        """Return the seven joint efforts for this control period: N m, and N for the insertion.

        `state` has the measured `q` and `dq`, and `reference` has the wanted `q`, `dq` and `ddq`. The joints are yaw,
        pitch, insertion, roll, wrist pitch, wrist yaw and jaw, in rad, and in m for the insertion.
        """
        gains = self.gains
        error = reference.q - state.q
        self.integral += error * self.dt
        acceleration = gains.kp * error + gains.kd * (reference.dq - state.dq) + gains.ki * self.integral

        # The amplifiers' back-EMF makes the arm feel heavier than its mass matrix says.
        inertia = self.model.mass_matrix(state.q) + self.model.apparent_inertia
        return inertia @ acceleration + self.model.gravity(state.q)


if __name__ == "__main__":
    result = run("line", MyController, arm="identified", backend="fast")
    print(f"{measure(result).tip_rms_mm:.3f} mm RMS")
