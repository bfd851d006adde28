"""A simulated PSM as the dVRK's PID sees it: seven actuators, a power switch and a clutch button."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...files.log_files import Log
from ...models import Arm
from ...models.dvrk.si import is_si
from ...models.geometry import HOME, ROLL
from ...scenarios import World
from ...sim import Imperfections, Simulator
from ..simulated_arm import simulator_effort, view_row
from .exchange import PERIOD

_DISC_RANGE = math.radians(174)
"""The soft limit that the dVRK's configuration generator gives each disc of a PSM Classic."""
_FIRST_VERSION, _GEARED_VERSION = 1, 20
"""Of a tool. Some models have two files in the dVRK, of which the geared one starts between versions 7 and 14."""


class SimulatedActuators:
    """An arm for `serve_physics`. It has the amplifiers, friction, sensors and world of a run, and no servo.

    Args:
        arm: The arm to simulate. Its servo gains play no part, since the dVRK's own PID closes the loop.
        start: The seven joint positions at which it waits until the dVRK first drives it, in radians and metres.
        backend: "fast", "pybullet" or "mujoco". By default it is fast, or mujoco in a world with objects.
        imperfections: How the arm departs from its file.
        world: What the tool can touch. Its time starts when the arm is first driven.
    """

    def __init__(
        self,
        arm: Arm,
        start: ArrayLike = HOME,
        *,
        backend: str | None = None,
        imperfections: Imperfections | None = None,
        world: World | None = None,
    ) -> None:
        parameters = arm.parameters
        self.arm = Arm(parameters.replace(servo=parameters.servo.replace(space="actuator")))  # so only discs saturate
        self.simulator = Simulator(
            self.arm, control_rate=1 / PERIOD, backend=backend, imperfections=imperfections, world=world
        )
        self.simulator.reset(start)
        self.simulator.servo_jf(np.zeros(7))  # to compile now, and not while the dVRK waits
        self.state = self.simulator.reset(start)
        """What the sensors read last, in joint space."""
        self.clutch_pressed = False
        """Set this to press or release the button on top of the arm."""
        self._to_actuators = parameters.instrument.actuators_from_joints()
        self._to_joints = parameters.instrument.joints_from_actuators()
        self._has_been_driven = False

    @property
    def limits(self) -> Array:
        """(3, 7): the lowest position, the highest position and the largest effort of each actuator."""
        limits = np.array([self.arm.lower, self.arm.upper, self.arm.effort_limit])
        limits[:, ROLL:] = [[-_DISC_RANGE], [_DISC_RANGE], [self.arm.parameters.limits.disc_effort]]
        return limits

    @property
    def tool_chip(self) -> str:
        """What the dVRK reads from the tool's chip, such as LARGE_NEEDLE_DRIVER:400006[1].

        The dVRK is configured for a Classic. So the stand-in for an Si gives the Classic tool with the same kinematics.
        """
        name = self.arm.parameters.instrument.name
        if is_si(self.arm.parameters):
            name = re.sub(r"420(?=\d{3})", "400", name)
        return re.sub(r"_(\d{6}).*", rf":\1[{_GEARED_VERSION if 'GEARED' in name else _FIRST_VERSION}]", name)

    def step(self, powered: bool, effort: Array) -> Array:
        """Apply the seven actuators' `effort` for one period of the dVRK's PID.

        Returns:
            (3, 7): the actuators' measured positions, velocities and efforts.
        """
        joint_effort = effort @ self._to_actuators if powered else np.zeros(7)
        self._has_been_driven |= bool(joint_effort.any())
        if self._has_been_driven:
            self.state = self.simulator.servo_jf(simulator_effort(self.arm, joint_effort))
        _, q, dq, measured_effort = self.state
        return np.array([self._to_actuators @ q, self._to_actuators @ dq, measured_effort @ self._to_joints])

    def log_row(self) -> Log:
        """The present moment as one row of a run's log, for a view. It has no reference: only the dVRK knows that."""
        return view_row(self.simulator, self.state.t, self.state.q, self.state.effort)
