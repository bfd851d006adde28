"""Reading where the arms stand from the dVRK's own files: those of the setup joints, and its system files.

The setup joints (SUJ) are the passive arms of the patient cart, each of which carries a PSM or the ECM. The layouts
and the kinematics are those of sawIntuitiveResearchKit 2.3 and 2.4.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ..maths.spatial import exp_screw, make_pose, nearest_rigid_pose
from .dvrk_files import matrix_at, number_at, reading_dvrk_file

CART = "Cart"
"""The dVRK's name for the frame of the patient cart, whose z is up."""
_KIND = "setup-joint or system"
_MAX_DISTANCE = 5.0
"""The largest plausible distance of an arm from the origin of its reference frame, along any axis, in m."""


class BaseFrame(NamedTuple):
    """The pose of an arm's base frame, whose origin is its remote centre of motion."""

    reference: str
    """The name of the frame in which the pose is given, such as "Cart" or "ECM"."""
    pose: Array
    """The 4x4 pose, in m."""


def read_base_frame(path: Path, name: str, joints: Sequence[float] | None = None) -> BaseFrame:
    """Return the base frame of the arm called `name`, from a file of the setup joints or from a system file.

    `joints` has the positions of the arm's setup joints, in m for the first and rad for the others. By default they are
    the file's `simulated_position`. Raises `InputError` if the file does not say where the arm stands.
    """
    with reading_dvrk_file(path, _KIND) as content:
        arms = {str(arm["name"]).lower(): arm for arm in content["arms"]}
        arm = _entry_of(arms, name)
        if arm.keys() & {"measured_cp", "dh"}:
            return _checked(BaseFrame(CART, _pose_on_cart(arm, joints)), name)
        if "base_frame" not in arm:
            raise InputError(
                f"{name} has no 'base_frame', 'measured_cp' or 'DH', so the file does not say where it stands."
            )
        base = arm["base_frame"]
        if "transform" in base:
            _refuse_joints(name, joints)
            pose = nearest_rigid_pose(matrix_at(base, "transform"), f"the 'transform' of {name}")
            return _checked(BaseFrame(str(base["reference_frame"]), pose), name)
        component = _entry_of(arms, str(base["component"]))
        file, interface = _beside(path, component.get("arm_file") or component["kinematic"]), str(base["interface"])
    with reading_dvrk_file(file, "setup-joint") as content:
        arm = _entry_of({str(arm["name"]).lower(): arm for arm in content["arms"]}, interface)
        return _checked(BaseFrame(CART, _pose_on_cart(arm, joints)), name)


def _entry_of(arms: Mapping[str, Any], name: str) -> Any:
    """Return the entry for the arm `name`, from a file's entries by their names in lower case."""
    if name.lower() not in arms:
        known = ", ".join(str(arm["name"]) for arm in arms.values()) or "none"
        raise InputError(f"the file has no arm named {name}. Its arms are: {known}.")
    return arms[name.lower()]


def _beside(system_file: Path, name: str) -> Path:
    """Return the path of a file that a system file names. It is sought in that file's folder, and in the one above."""
    for folder in (system_file.parent, system_file.absolute().parent.parent):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"it names the setup joints' file '{name}', which is not beside it. Give that file itself.")


def _refuse_joints(name: str, joints: Sequence[float] | None) -> None:
    """Raise `InputError` if `joints` are given for an arm whose pose is fixed."""
    if joints is not None:
        raise InputError(f"the pose of {name} is fixed, so it takes no `setup_joint_positions`.")


def _checked(frame: BaseFrame, name: str) -> BaseFrame:
    """Return `frame`, unless its position is evidently not in metres."""
    if (distance := abs(frame.pose[:3, 3]).max()) > _MAX_DISTANCE:
        raise InputError(f"{name} would stand {distance:.4g} m from the origin. Lengths are in metres.")
    return frame


def _pose_on_cart(arm: dict[str, Any], joints: Sequence[float] | None) -> Array:
    """Return the 4x4 pose of an arm's base on the cart, from its entry `arm` in a file of the setup joints."""
    name = arm["name"]
    if "dh" not in arm:
        _refuse_joints(name, joints)
        return nearest_rigid_pose(matrix_at(arm, "measured_cp"), f"the 'measured_cp' of {name}")
    if joints is None and "simulated_position" not in arm:
        raise InputError(
            f"the file has the kinematics of {name}'s setup joints, but not their positions. Copy those from the topic "
            f"SUJ/{name}/measured_js into the scene, as in setup_joint_positions = {{{name} = [0.1, 0, 1.2, 0, 0, 0]}}."
        )
    q = finite_array(arm["simulated_position"] if joints is None else joints, f"The setup joints of {name}")
    links = arm["dh"].get("links") or arm["dh"]["joints"]
    active = sum(link.get("mode") != "passive" for link in links)
    if q.ndim != 1 or not active <= len(q) <= len(links):
        raise InputError(f"{name} has {active} setup joints, but {q.size} positions are given.")
    pose = _frame(arm, "world_origin_to_suj")
    for link, position in zip(links, np.pad(q, (0, len(links) - len(q))), strict=True):
        pose = pose @ _link_transform({"convention": arm["dh"].get("convention"), "offset": 0} | link, position)
    return np.asarray(pose @ _frame(arm, "suj_tip_to_tool_origin"))


def _frame(arm: dict[str, Any], key: str) -> Array:
    """Return the 4x4 pose that the entry `key` of `arm` gives as a translation and a rotation."""
    rotation, translation = (finite_array(arm[key][part], f"'{key}'") for part in ("rotation", "translation"))
    if rotation.shape != (3, 3) or translation.shape != (3,):
        raise InputError(f"'{key}' of {arm['name']} must have a 3x3 'Rotation' and three numbers as its 'Translation'.")
    return nearest_rigid_pose(make_pose(rotation, translation), f"'{key}' of {arm['name']}")


def _link_transform(link: dict[str, Any], position: float) -> Array:
    """Return the 4x4 transform of one row of a Denavit-Hartenberg table, whose joint is at `position`.

    As the dVRK does, this takes an `alpha` of 1.5708 for pi/2, and every other angle as it is written.
    """
    alpha, a, theta, d, offset = (number_at(link, key) for key in ("alpha", "a", "theta", "d", "offset"))
    if abs(alpha) == 1.5708:
        alpha = math.copysign(math.pi / 2, alpha)
    kind, convention = str(link["type"]).lower(), str(link["convention"]).lower()
    if kind not in ("revolute", "prismatic") or convention not in ("modified", "standard"):
        raise InputError(
            f"a setup joint must be 'revolute' or 'prismatic', in the 'modified' or the 'standard' convention; got "
            f"'{kind}' and '{convention}'."
        )
    if kind == "prismatic":
        d += offset + position
    else:
        theta += offset + position
    along_x = make_pose(np.eye(3), (a, 0, 0)) @ exp_screw((1, 0, 0, 0, 0, 0), alpha)
    along_z = make_pose(np.eye(3), (0, 0, d)) @ exp_screw((0, 0, 1, 0, 0, 0), theta)
    return np.asarray(along_x @ along_z if convention == "modified" else along_z @ along_x)
