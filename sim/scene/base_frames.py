"""Comparing a scene with the base frames that real arms publish."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models.dvrk.setup_joints import CART, BaseFrame
from ...models.maths.spatial import angle_between, invert
from ..loop.real_arm import RealArm
from .plan import ScenePlan

MAX_POSITION_ERROR = 0.005
"""The furthest that an arm may stand from where the scene puts it, in m."""
MAX_ANGLE_ERROR = 1.0
"""The largest angle between an arm's base frame and the one that the scene gives it, in degrees."""


def check_base_frames(plan: ScenePlan, arms: Mapping[str, RealArm]) -> str:
    """Compare the scene `plan` with the base frames that the real `arms` publish so far, and return a note on that.

    Raises `InputError` if they disagree, unless every arm is set to ignore its base frame.
    """
    published = {name: frame for name, arm in arms.items() if (frame := arm.base_frame())}
    compared = list(_comparisons(plan, published))
    for what, metres, degrees in compared:
        if metres > MAX_POSITION_ERROR or degrees > MAX_ANGLE_ERROR:
            problem = (
                f"The scene disagrees with the base frames that the dVRK publishes: {what} differs by "
                f"{1e3 * metres:.1f} mm and {degrees:.1f} deg."
            )
            if all(arm.ignore_base_frames for arm in arms.values()):
                return problem
            raise InputError(
                f"{problem} Correct the scene, or take its poses from the dVRK's own file with `setup_joints`. If the "
                "dVRK's frames are not the true ones, add --ignore-base-frames, or ignore_base_frames=True to each "
                "DvrkBackend."
            )
    if compared:
        return f"The scene agrees with the dVRK's base frames on {', '.join(what for what, *_ in compared)}."
    if len(arms) == 1 and not plan.file.ecm:
        return ""
    return "No base frames from the dVRK confirm yet that the arms stand where the scene puts them."


def _comparisons(plan: ScenePlan, published: Mapping[str, BaseFrame]) -> Iterator[tuple[str, float, float]]:
    """Yield each thing that both the scene and the `published` frames tell, with their difference in m and degrees.

    The scene's frame need not be the dVRK's, so only poses of one arm relative to another, and tilts, are compared.
    """
    for (first, first_frame), (second, second_frame) in combinations(published.items(), 2):
        if first_frame.reference == second_frame.reference:
            in_scene = invert(plan.bases[first]) @ plan.bases[second]
            reported = invert(first_frame.pose) @ second_frame.pose
            yield f"the pose of {second} relative to {first}", *_difference(in_scene, reported)
    for name, (reference, pose) in published.items():
        if (ecm := plan.file.ecm) and reference == ecm.name:
            yield (
                f"the pose of {name} in the camera's frame",
                *_difference(invert(ecm.camera()) @ plan.bases[name], pose),
            )
        elif reference == CART:
            cosine = float(plan.bases[name][2, :3] @ pose[2, :3])  # between the upward directions in the base frame
            yield f"the tilt of {name}", 0.0, float(np.degrees(np.arccos(min(cosine, 1.0))))


def _difference(first: Array, second: Array) -> tuple[float, float]:
    """Return the distance in m and the angle in degrees between two 4x4 poses."""
    angle = angle_between(first[:3, :3], second[:3, :3])
    return float(np.linalg.norm(first[:3, 3] - second[:3, 3])), float(np.degrees(angle))
