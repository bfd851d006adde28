"""A live reference that is not known beforehand: the tip chases a target that jumps at random, under computed torque.

An input device, a vision system or a planner can take the place of the random numbers. psmlab limits the speed and
smooths the corners. Its safety monitor, log and metrics use the reference that the controller was really given. The
example prints how far the tip went, and its tracking error. Run it:

    python examples/live_source.py
"""

import numpy as np

from psmlab.analysis import measure
from psmlab.models import load_arm
from psmlab.sim import LiveSource, run

HOME = [0, 0, 0.12, 0, 0, 0, 0]  # joint positions in rad, and in m for the insertion

arm = load_arm("identified")


class JumpingTarget(LiveSource):
    """A target for the tip that jumps once a second, to a random point within 20 mm of home on each axis."""

    period = 0.02  # seconds between two calls of `setpoint`
    duration = 5.0  # seconds for which the run lasts

    def reset(self):
        """Prepare for a run, before anything moves."""
        self.random = np.random.default_rng(0)
        self.next_jump = 0.0

    def setpoint(self, state):
        """Return the seven joint positions to go to, or None to go on toward the last setpoint."""
        if state.t < self.next_jump:
            return None
        self.next_jump += 1.0
        pose = arm.forward_kinematics(HOME)
        pose[:3, 3] += self.random.uniform(-0.02, 0.02, 3)
        q = arm.inverse_kinematics(pose, near=state.q)
        return np.append(q[:6], 0.0)  # the seventh joint is the jaw, which stays closed


# With a source, the scenario ("line") gives only the starting position.
result = run("line", "computed-torque", arm=arm, source=JumpingTarget())
travelled = np.linalg.norm(np.diff(result.log["tip"], axis=0), axis=1).sum()
print(f"{result.status}: the tip went {1e3 * travelled:.0f} mm, with {measure(result).tip_rms_mm:.3f} mm RMS of error.")
