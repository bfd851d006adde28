"""A reference that is not known beforehand: the tip chases a target that jumps at random, under computed torque.

A device, a vision system or a planner takes the place of the random numbers in the same way. psmlab limits the speed
and smooths the corners, and its monitor, log and metrics use the reference that the controller was really given.
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.models import load_arm
from psmlab.sim import LiveSource, run

arm = load_arm("identified")


class JumpingTarget(LiveSource):
    period, duration = 0.02, 5.0

    def reset(self):
        self.random, self.next_jump = np.random.default_rng(0), 0.0

    def setpoint(self, state):
        if state.t < self.next_jump:
            return None  # go on toward the last setpoint
        self.next_jump += 1.0
        pose = arm.forward_kinematics([0, 0, 0.12, 0, 0, 0, 0])
        pose[:3, 3] += self.random.uniform(-0.02, 0.02, 3)
        return np.append(arm.inverse_kinematics(pose, near=state.q)[:6], 0.0)


result = run("line", "computed-torque", arm=arm, source=JumpingTarget())  # the scenario gives only the start
travelled = np.linalg.norm(np.diff(result.log["tip"], axis=0), axis=1).sum()
print(f"{result.status}: the tip went {1e3 * travelled:.0f} mm, with {measure(result).tip_rms_mm:.3f} mm RMS of error.")
