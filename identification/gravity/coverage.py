"""The range of poses that a gc file is fitted on, and the range in which poses are designed."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED
from ...models.mechanisms import MTML, MTMR
from ...models.mechanisms.mtm import ELBOW, OUTER_YAW, PLATFORM, SHOULDER

FOREARM = N_MODELLED
"""The index of the forearm's elevation among the angles that `covered_angles` gives."""
_USUAL_RANGE_OF_RIGHT_ARM = np.radians([[-40, -14, -34, -80, -85, -40, -11], [7, 23, 34, 190, 175, 40, 16]])
"""The lowest and the highest of the `covered_angles` in the dVRK's own procedure, dvrk-gravity-compensation, in rad."""


def require_mtm(arm: Arm) -> None:
    """Raise `InputError` unless `arm` is an MTM, which is the only kind of arm that has a gc file."""
    if arm.mechanism not in (MTML, MTMR):
        raise InputError(
            f"Only an MTM has a gravity compensation file, and '{arm.name}' is {arm.mechanism.with_article}. "
            "Give --arm mtmr for a right arm, or --arm mtml for a left one."
        )


def is_left(arm: Arm) -> bool:
    """Return whether an MTM is a left arm."""
    return arm.mechanism is MTML


def dvrk_name(arm: Arm) -> str:
    """Return the dVRK's name of an MTM, which is "MTML" or "MTMR"."""
    return arm.mechanism.name.upper()


def covered_angles(q: Array) -> Array:
    """Return the (n, 7) angles on which a gc file's torques depend, in rad, for the (n, 7) joint positions `q`.

    They are the first six joints, and then the forearm's elevation, which is the sum of the shoulder and the elbow.
    """
    return np.column_stack([q[:, :N_MODELLED], q[:, SHOULDER] + q[:, ELBOW]])


def angle_names(arm: Arm) -> list[str]:
    """Return the names of the seven `covered_angles`."""
    return [*arm.mechanism.joint_names[:N_MODELLED], "forearm (shoulder + elbow)"]


def usual_range(arm: Arm) -> Array:
    """Return the (2, 7) lowest and highest `covered_angles` of the dVRK's own procedure for this arm, in rad."""
    bounds = _USUAL_RANGE_OF_RIGHT_ARM.copy()
    if is_left(arm):
        bounds[:, [OUTER_YAW, PLATFORM]] = -bounds[::-1, [OUTER_YAW, PLATFORM]]
    return bounds
