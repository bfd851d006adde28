"""Trying a gc file on a simulated MTM: the arm is let go under the file's torques alone."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED, GcFile
from ...models.maths.spatial import angle_between
from ...sim import Simulator
from .design import spread_poses
from .fit import check_hand_of

RELEASE_TIME = 2.0
"""The time for which the arm is let go, in seconds. The drift test of the dVRK's own procedure lasts as long."""
STILL_ANGLE = np.radians(1.0)
"""The largest drift of any joint, in rad, with which the arm counts as staying where it was let go."""
_CONTROL_RATE = 1000.0
"""The rate at which the torques are computed again, in Hz."""


@dataclass(frozen=True)
class Drift:
    """Where a simulated MTM went from each pose at which it was let go."""

    arm: Arm
    """The arm that was simulated."""
    start: Array
    """The (n, 7) joint positions at which it was let go, in rad."""
    end: Array
    """The (n, 7) joint positions `RELEASE_TIME` later, in rad."""
    clipped: Array
    """The (n, 7) torques that the file's limits cut off at the start, in N m."""

    @property
    def joints(self) -> Array:
        """The (n, 6) signed drifts of all joints but the roll, in rad."""
        return (self.end - self.start)[:, :N_MODELLED]

    @property
    def hand(self) -> Array:
        """The (n, 3) displacements of the hand, in m in the arm's base frame, whose z axis points up."""
        return (self.arm.forward_kinematics(self.end) - self.arm.forward_kinematics(self.start))[:, :3, 3]

    @property
    def rotation(self) -> Array:
        """The (n,) angles through which the hand turned, in rad."""
        start, end = (self.arm.forward_kinematics(q)[:, :3, :3] for q in (self.start, self.end))
        return np.asarray(angle_between(start, end))

    @property
    def stayed(self) -> int:
        """The number of poses at which no joint drifted by more than `STILL_ANGLE`."""
        return int((abs(self.joints).max(axis=1) <= STILL_ANGLE).sum())


def let_go(gc: GcFile, arm: Arm, count: int = 20, seed: int = 0) -> Drift:
    """Let a simulated `arm` go from rest at `count` seeded poses, with only the torques that the dVRK gets from `gc`.

    The poses are in the range of the dVRK's own procedure. Raises `InputError` if the file is for the other hand.
    """
    check_hand_of(gc, arm)
    start = spread_poses(arm, count, seed=seed)
    with ExitStack() as stack:
        simulators = [stack.enter_context(Simulator(arm, control_rate=_CONTROL_RATE)) for _ in start]
        states = [simulator.reset(q) for simulator, q in zip(simulators, start, strict=True)]
        for _ in range(round(RELEASE_TIME * _CONTROL_RATE)):
            torques = gc.torques(np.array([state.q for state in states]), np.array([state.dq for state in states]))
            states = [simulator.servo_jf(torque) for simulator, torque in zip(simulators, torques, strict=True)]
    at_rest = np.zeros_like(start)
    clipped = gc.holding_torques(start, at_rest) - gc.torques(start, at_rest)
    return Drift(arm, start, np.array([state.q for state in states]), clipped)
