"""A simulated arm as the dVRK's PID sees it: seven actuators, a power switch, and a PSM's clutch button."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...files.log_files import Log
from ...models import Arm
from ...models.dvrk.console import GRIPPER_OPEN
from ...models.dvrk.si import is_si
from ...models.geometry import ROLL
from ...scenarios import World
from ...sim import Imperfections, Simulator
from ..simulated_arm import simulator_effort, view_row
from .exchange import PERIOD

_DISC_RANGE = math.radians(174)
"""The software position limit, in rad either way, of the four discs through which a PSM Classic drives its tool.

The value is the one that the dVRK's configuration generator sets.
"""
_FIRST_VERSION = 1
"""The version number that the identification chip of a simulated tool reports, unless its name has "GEARED" in it."""
_GEARED_VERSION = 20
"""The version number that the identification chip of a simulated tool reports, if its name has "GEARED" in it.

For some tool models the dVRK has two definition files, and chooses between them by the chip's version. The first
version that selects the geared file is between 7 and 14, depending on the model. This number is above them all.
"""


class SimulatedActuators:
    """A simulated PSM or MTM for `serve_physics`, which takes its seven actuators' efforts and reports their state.

    It has the amplifiers, friction, sensors and world of a simulated run, but no servo. A PSM's actuators are the yaw,
    the pitch, the insertion and the tool's four discs.

    Args:
        arm: The arm to simulate. Its servo gains play no part, since the dVRK's own PID closes the loop.
        start: The seven joint positions at which the arm waits until the dVRK first drives it, in rad and in m for the
            insertion. By default they are the `home` of the arm's mechanism.
        backend: "fast", "pybullet" or "mujoco". By default it is "fast", or "mujoco" in a world with objects.
        imperfections: How the simulated arm departs from its file, as by noise and delay.
        world: What the tool can touch. Its time starts when the arm is first driven.

    Raises:
        InputError: If the backend is unknown, or `start` is not a valid set of joint positions.
    """

    def __init__(
        self,
        arm: Arm,
        start: ArrayLike | None = None,
        *,
        backend: str | None = None,
        imperfections: Imperfections | None = None,
        world: World | None = None,
    ) -> None:
        parameters = arm.parameters
        start = arm.mechanism.home if start is None else start
        # In actuator space, the wrist's efforts saturate only at the discs, and not also at the joints.
        self.arm = Arm(parameters.replace(servo=parameters.servo.replace(space="actuator")))
        """The arm that is simulated, with the wrist's efforts limited at its discs, as the dVRK's PID limits them."""
        self.simulator = Simulator(
            self.arm, control_rate=1 / PERIOD, backend=backend, imperfections=imperfections, world=world
        )
        """The simulator that moves the arm, by one period of the dVRK's PID in each step."""
        self.simulator.reset(start)
        self.simulator.servo_jf(np.zeros(7))  # to compile now, and not while the dVRK waits
        self.state = self.simulator.reset(start)
        """The newest sensor readings, in joint space: the time, and the seven positions, velocities and efforts."""
        self.clutch_pressed = False
        """Whether the clutch button on top of a PSM is pressed. Set this to press or release it."""
        self.gripper = GRIPPER_OPEN
        """The angle of an MTM's gripper, in rad. It is zero when closed. Set this to open or close it."""
        self._to_actuators = parameters.actuators_from_joints()
        self._to_joints = parameters.joints_from_actuators()
        self._has_been_driven = False

    @property
    def limits(self) -> Array:
        """The lowest position, the highest position and the largest effort of each actuator, as a (3, 7) array.

        The units are rad and N m, and m and N for the insertion.
        """
        arm = self.arm
        limits = np.array([arm.lower, arm.upper, arm.parameters.actuator_effort_limits()])
        if arm.mechanism.takes_instrument:
            limits[:2, ROLL:] = [[-_DISC_RANGE], [_DISC_RANGE]]
        else:  # a coupled actuator needs the range that lets every joint reach both of its limits
            at_limits = np.array([self._to_actuators * arm.lower, self._to_actuators * arm.upper])
            limits[:2] = at_limits.min(axis=0).sum(axis=1), at_limits.max(axis=0).sum(axis=1)
        return limits

    @property
    def clutch_or_gripper(self) -> float:
        """For a PSM, 1 while its clutch button is pressed. For an MTM, how far its gripper is shut, in rad."""
        return float(self.clutch_pressed) if self.arm.mechanism.takes_instrument else GRIPPER_OPEN - self.gripper

    @property
    def tool_chip(self) -> str:
        """The text that the dVRK reads from the tool's chip, such as LARGE_NEEDLE_DRIVER:400006[1].

        The dVRK is configured for a PSM Classic. So a simulated Si reports the Classic tool with the same kinematics.
        The text is empty for an MTM, which has no tool.
        """
        if not self.arm.mechanism.takes_instrument:
            return ""
        name = self.arm.instrument.name
        if is_si(self.arm.parameters):
            name = re.sub(r"420(?=\d{3})", "400", name)
        return re.sub(r"_(\d{6}).*", rf":\1[{_GEARED_VERSION if 'GEARED' in name else _FIRST_VERSION}]", name)

    def step(self, powered: bool, effort: Array) -> Array:
        """Apply the actuators' efforts for one period of the dVRK's PID, which is 1/1500 s.

        The arm stands still until it first gets power and an effort other than zero.

        Args:
            powered: Whether the amplifiers have power. If they do not, `effort` is ignored.
            effort: The seven actuators' efforts, in N m and in N for the insertion.

        Returns:
            A (3, 7) array of the actuators' measured positions, velocities and efforts, in SI units.
        """
        joint_effort = effort @ self._to_actuators if powered else np.zeros(7)
        self._has_been_driven |= bool(joint_effort.any())
        if self._has_been_driven:
            self.state = self.simulator.servo_jf(simulator_effort(self.arm, joint_effort))
        _, q, dq, measured_effort = self.state
        return np.array([self._to_actuators @ q, self._to_actuators @ dq, measured_effort @ self._to_joints])

    def log_row(self) -> Log:
        """Return the arm's present state as a log with one row, for a viewer to display.

        The row has no desired position, because the setpoint is inside the dVRK software, which sends only efforts.
        """
        return view_row(self.simulator, self.state.t, self.state.q, self.state.effort)
