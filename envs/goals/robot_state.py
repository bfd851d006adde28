"""The numbers that a real robot would know of itself, which a policy observes beside its cameras' images."""

from collections.abc import Iterable

import numpy as np

from ...common.arrays import Array
from ...models.geometry import JOINT_NAMES

_QUANTITIES = (
    *JOINT_NAMES,
    *(f"{vector}_{axis}" for vector in ("fingertips", "gripper_x_axis", "gripper_z_axis") for axis in "xyz"),
    "commanded_jaw",
)
"""The names of the 17 numbers of one arm."""


def arm_state(q: Array, gripper_pose: Array, commanded_jaw: float) -> Array:
    """Return the 17 numbers of one arm.

    They are its (7,) measured joint positions `q`; the position (m), the x axis and the z axis of the 4x4
    `gripper_pose` that those give, in the scene's frame; and the jaw angle that was last commanded, in rad.
    """
    return np.concatenate([q, gripper_pose[:3, 3], gripper_pose[:3, 0], gripper_pose[:3, 2], [commanded_jaw]])


def state_names(arms: Iterable[str]) -> list[str]:
    """Return the name of each number in the states of the `arms`, one arm after the other, such as "PSM1_yaw"."""
    return [f"{arm}_{quantity}" for arm in arms for quantity in _QUANTITIES]
