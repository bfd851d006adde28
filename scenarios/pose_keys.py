"""The other ways to write a pose in a file or a call: as a 4x4 matrix, or with a quaternion."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from ..common.arrays import Array, finite_array
from ..common.errors import InputError
from ..common.schema import Rows
from ..models.maths.spatial import make_pose, nearest_rigid_pose, roll_pitch_yaw, rotation_from_quaternion


def center_and_rotation(pose: Array) -> dict[str, Array]:
    """Convert a 4x4 pose to the `center` (m) and `rotation` (degrees about the fixed x, y, z) that `Placed` takes."""
    return {"center": pose[:3, 3], "rotation": np.degrees(roll_pitch_yaw(pose[:3, :3]))}


def without_pose_keys(values: Any, position_key: str = "center") -> Any:
    """Return unvalidated settings `values`, with a `pose` or a `quaternion` turned into a position and a `rotation`.

    `pose` is what `pose_from_numbers` takes, and `quaternion` is (x, y, z, w). The position goes under `position_key`.
    Raises `InputError` if either is invalid, or is given beside a key that it replaces.
    """
    if not isinstance(values, dict):
        return values
    if isinstance(values.get("rotation"), list | tuple | np.ndarray) and len(values["rotation"]) == 4:
        raise InputError(
            "`rotation` takes three angles in degrees. Give a quaternion (x, y, z, w) as `quaternion`, and a 4x4 "
            "matrix as `pose`"
        )
    for key, replaced in (("pose", (position_key, "rotation", "quaternion")), ("quaternion", ("rotation",))):
        if key in values and (twice := [other for other in replaced if values.get(other) is not None]):
            raise InputError(f"`{key}` takes the place of `{twice[0]}`, so give only one of the two")
    others = {key: value for key, value in values.items() if key not in ("pose", "quaternion")}
    if "pose" in values:
        position, rotation = center_and_rotation(pose_from_numbers(values["pose"])).values()
        return others | {position_key: position, "rotation": rotation}
    if "quaternion" in values:
        return others | {"rotation": np.degrees(roll_pitch_yaw(_rotation_of(values["quaternion"])))}
    return values


def pose_from_numbers(numbers: Any) -> Array:
    """Return a rigid 4x4 pose from a 4x4 matrix, or from the seven numbers (x, y, z, qx, qy, qz, qw).

    Numbers that were rounded to a few digits are accepted, and made exact. Anything else raises `InputError`.
    """
    array = finite_array(numbers, "`pose`")
    if array.shape == (7,):
        return make_pose(_rotation_of(array[3:]), array[:3])
    if array.shape != (4, 4):
        raise InputError("a pose is 4 rows of 4 numbers, or the 7 numbers x, y, z, qx, qy, qz, qw")
    return nearest_rigid_pose(array, "the pose")


def _as_matrix(pose: Any) -> Any:
    """Convert a `pose` of seven numbers to a 4x4 matrix, and return any other value unchanged."""
    return pose_from_numbers(pose).tolist() if isinstance(pose, list | tuple | np.ndarray) and len(pose) == 7 else pose


PoseRows = Annotated[Rows, BeforeValidator(_as_matrix)]
"""A field type for the rows of a 4x4 pose, which also accepts the seven numbers (x, y, z, qx, qy, qz, qw)."""


def _rotation_of(quaternion: Any) -> Array:
    """Return the 3x3 rotation of a user's `quaternion` (x, y, z, w), whose length must be within 1% of 1."""
    array = finite_array(quaternion, "`quaternion`")
    if array.shape != (4,) or abs(np.linalg.norm(array) - 1) > 0.01:
        raise InputError(f"a quaternion is the 4 numbers x, y, z, w, and has a length of 1; got {array.tolist()}")
    return rotation_from_quaternion(array / np.linalg.norm(array))
