"""A controller of your own, in plain Python.

psmlab run circle --controller examples/my_controller.py:MyController --arm identified
psmlab tune line --controller examples/my_controller.py:MyController
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.controllers import BaseGains, Controller, PerJoint
from psmlab.sim import run


class MyController(Controller):
    """PID on each joint, scaled by the inertia that the drives feel, on top of gravity."""

    class Gains(BaseGains):
        kp: PerJoint = (450, 450, 450, 700, 700, 700, 700)
        kd: PerJoint = 32.0
        ki: float = 1800.0

    def reset(self, state, reference):
        self.integral = np.zeros(7)

    def step(self, state, reference):
        gains, error = self.gains, reference.q - state.q
        self.integral += error * self.dt
        wanted = gains.kp * error + gains.kd * (reference.dq - state.dq) + gains.ki * self.integral
        inertia = self.model.mass_matrix(state.q) + self.model.apparent_inertia
        return inertia @ wanted + self.model.gravity(state.q)


if __name__ == "__main__":
    print(f"{measure(run('line', MyController, arm='identified', backend='fast')).tip_rms_mm:.3f} mm RMS")
