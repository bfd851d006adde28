"""Placing the arms of a scene where the dVRK's own files say that they stand."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...models.dvrk.setup_joints import BaseFrame, read_base_frame
from ...models.maths.spatial import invert, make_pose
from ..pose_keys import center_and_rotation
from .endoscope import Endoscope
from .mounting import Mounted

CAMERA_FRAME = "ECM"
"""The dVRK's name for the frame of the endoscope's camera, in which a system file often gives the PSMs' poses."""


def place_arms(
    arms: Sequence[Any], endoscope: Any, path: Path, joints: Mapping[str, Sequence[float]]
) -> tuple[list[Any], Any]:
    """Return the settings of a scene's `arms` and `endoscope`, with a pose for each that has no `center`.

    The settings are not validated yet, so each is a dict or a model, and the endoscope may be None. `path` is a file of
    the setup joints or a system file. `joints` has the positions of some arms' setup joints, by the arm's name.
    """
    tables = [_as_table(arm) for arm in arms]
    scope = _as_table(endoscope)
    unplaced = {str(arm.get("name", "")): arm for arm in tables if _lacks_position(arm)}
    scope_name = str(scope.get("name", "ECM")) if _lacks_position(scope) else None
    joints = _by_name(joints, [*unplaced, *filter(None, [scope_name])])
    frames = {name: read_base_frame(path, name, joints.get(name)) for name in unplaced}
    in_camera = any(frame.reference == CAMERA_FRAME for frame in frames.values())
    if scope_name and not in_camera:
        frames[scope_name] = read_base_frame(path, scope_name, joints.get(scope_name))
        unplaced[scope_name] = scope
    if len(references := {frame.reference for frame in frames.values()}) > 1:
        raise InputError(
            f"{path} gives the arms' poses in different frames ({', '.join(sorted(references))}), so it does not say "
            "where they stand among each other. Give some of the arms a `center`."
        )
    reference = np.eye(4)
    if in_camera:
        reference = _camera_in_scene(scope, next(iter(frames.values())))
    for name, arm in unplaced.items():
        arm |= center_and_rotation(reference @ frames[name].pose)
    return tables, scope


def _as_table(settings: Any) -> Any:
    """Return an arm's settings as a new dict of the keys that were given. Anything else is returned as it is."""
    if isinstance(settings, Mounted):
        return {key: getattr(settings, key) for key in settings.model_fields_set}
    return dict(settings) if isinstance(settings, dict) else settings


def _lacks_position(arm: Any) -> bool:
    """Return whether the settings `arm` leave the arm's pose to the dVRK's file."""
    if not isinstance(arm, dict) or arm.keys() & {"center", "pose"}:
        return False
    if given := arm.keys() & {"rotation", "quaternion"}:
        raise InputError(
            f"{arm.get('name', 'The endoscope')} has a `{given.pop()}` and no `center`. Give both, or neither to take "
            "its whole pose from `setup_joints`."
        )
    return True


def _by_name(joints: Mapping[str, Sequence[float]], names: Sequence[str]) -> dict[str, Sequence[float]]:
    """Return `joints` with its keys spelt as in `names`, since the keys of a scene file are not case-sensitive."""
    spellings = {name.lower(): name for name in names}
    for key in joints:
        if key.lower() not in spellings:
            raise InputError(f"setup_joint_positions: {unknown_name('arm without a `center`', key, names)}")
    return {spellings[key.lower()]: positions for key, positions in joints.items()}


def _camera_in_scene(scope: Any, first_arm: BaseFrame) -> Array:
    """Return the 4x4 pose in the scene of the camera's frame, in which the first arm has the base frame `first_arm`.

    That is the pose of the camera of the endoscope `scope`, if this is placed. Otherwise nothing says which way is up,
    so the first arm is taken to be level, and the camera is put at the origin. `scope` is then given its pose.
    """
    if isinstance(scope, dict) and not _lacks_position(scope):
        return Endoscope.parse(scope, "endoscope").camera()
    camera = make_pose(first_arm.pose[:3, :3].T, np.zeros(3))
    if isinstance(scope, dict):
        scope |= center_and_rotation(camera @ invert(Endoscope.parse(scope, "endoscope").camera()))
    return camera
