"""A hand that holds an MTM's handle, as a spring and a damper toward the pose at which it means to be."""

from typing import Any

from ..common.arrays import Array
from ..common.jit import Record, inline
from .kinematics import add_wrench, axis_angle_between, tip_twist
from .maths.algebra import Matrix, add, row, scale, set_row, split, sub
from .mechanisms.description import Vector

HAND_FIELDS: dict[str, Any] = {
    "hand_pose": (4, 4),  # the pose at which the hand means the tip to be, in the base frame
    "hand_twist": (2, 3),  # the angular and the linear velocity of that pose, in the base frame's axes
    "hand_stiffness": 2,  # in N m/rad and in N/m; zero if no hand holds the handle
    "hand_damping": 2,  # in N m s/rad and in N s/m
    "hand_support": (1, 3),  # the force with which the operator carries the hand's own weight, in N
    "hand_force": (1, 3),  # the force of the spring and the damper in the last physics step, in N
}
"""The fields that an MTM's drives have for the hand. The hand's mass is a payload of the simulated arm."""
ANGULAR, LINEAR = range(2)


@inline
def add_hand(drives: Record, rotation: Matrix, tip: Vector, jacobian: Array, dq: Array, net: Array) -> None:
    """Add to the joint efforts `net` those of the hand, and store the hand's force in `drives.hand_force`.

    `rotation` and `tip` are the tip's pose, `jacobian` is its geometric Jacobian, and `dq` has the joint velocities.
    """
    goal_rotation, goal = split(drives.hand_pose)
    angular_velocity, velocity = tip_twist(jacobian, dq)
    axis, angle = axis_angle_between(rotation, goal_rotation)
    moment = add(
        scale(drives.hand_stiffness[ANGULAR] * angle, axis),
        scale(drives.hand_damping[ANGULAR], sub(row(drives.hand_twist, ANGULAR, 0), angular_velocity)),
    )
    force = add(
        scale(drives.hand_stiffness[LINEAR], sub(goal, tip)),
        scale(drives.hand_damping[LINEAR], sub(row(drives.hand_twist, LINEAR, 0), velocity)),
    )
    set_row(drives.hand_force, 0, 0, force)
    add_wrench(jacobian, moment, add(force, row(drives.hand_support, 0, 0)), net)
