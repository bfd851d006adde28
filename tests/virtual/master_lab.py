"""A served MTM as the real master of a teleoperation, with an operator and a console beside it."""

import numpy as np

from psmlab.hardware import RealMaster
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint, Push, World
from psmlab.sim import Experiment, execute
from psmlab.teleoperation import PairSettings, Teleoperation

from .lab import Lab

STILL = PointToPoint(start=HOME, end=HOME)
MTMR = load_arm("mtmr")
AS_THE_DVRK = {"move_cp", "use_gravity_compensation", "body/servo_cf", "lock_orientation", "unlock_orientation", "hold"}
"""What the dVRK's own teleoperation sends an MTM that is homed."""


class MasterLab(Lab):
    def __init__(self, console=True, **options):
        super().__init__(MTMR, world=World(pushes=[Push(force=(0, 0, 0))]), **options)
        self.mtm = self.psm
        if console:
            self.pedal("operator_present", True)

    def pedal(self, name, pressed):
        self.person.publish(f"/console/{name}", pressed)

    def make_ready(self):
        """At once, where homing would take seconds."""
        self.mtm.states.encoders_biased = self.mtm.states.has_been_homed = True
        self.send("state_command", "enable", 0.11)
        self.send("state_command", "home")
        self.wait_until(lambda: self.mtm.states.phase == "HOMED")

    def teleoperate(self, law="unilateral", duration=30, force_feedback=False, names=("MTMR",), **settings):
        """Begin a run, in a process of its own. `result` is then the PSM's run, or the error that refused it."""

        def main():
            options = {"duration": duration, "force_feedback": force_feedback, "confirm": lambda plan: True}
            master = RealMaster(*names, host=self, **options)
            tool = Experiment.of(STILL, "ik", arm="identified", control_rate=250)
            return execute(Teleoperation(tool, PairSettings(law, **settings), master), "fast").first

        self.launch(main)

    def take_the_handle(self):
        """Once it is aligned: hold it where it is, and pinch the gripper, so that the tool follows."""
        self.wait_until(lambda: self.mtm.states.mode == "TRAJECTORY" or not self.controller.alive)
        assert self.controller.alive, self.result
        self.wait(0.2)
        self.wait_until(lambda: abs(self.mtm.dq).max() < 0.05)
        drives = self.bodies.drives
        drives.hand_pose[:] = MTMR.forward_kinematics(self.mtm.q)
        drives.hand_stiffness[:], drives.hand_damping[:] = (1.0, 800.0), (0.012, 30.0)
        self.person.publish("emulate_gripper", np.radians(15))
        self.wait_until(lambda: self.mtm.states.mode == "EFFORT", 2)

    def move_the_hand(self, shift):
        """By so many metres, in the display's frame."""
        self.bodies.drives.hand_pose[:3, 3] += shift @ self.mtm.base[:3, :3]

    @property
    def force(self):
        """With which the dVRK makes the handle push, in the handle's frame."""
        return self.mtm._cartesian_efforts._wrench[3:] * (self.mtm.mode == "effort")
