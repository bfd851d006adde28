"""Reading the CAD meshes of an arm from the user's own copy of the repository jhu-dvrk/dvrk_model.

That repository names its files and links differently in each version. So its URDF is asked where each mesh lies, and
the mesh goes to the link of ours that moves as it does.
"""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.extras import require
from ...files.text import read_text
from ..maths.spatial import invert, make_pose
from ..mechanisms import Mechanism
from ..meshes.reading import read_mesh_file
from .urdf_writer import to_text

_PACKAGE = "package://dvrk_model/"
_MAX_MISMATCH = 0.02
"""The furthest that a mesh may end up from where dvrk_model's own URDF moves it, in m."""
_TEST_TRAVEL = 0.3
"""The fraction of each joint's upper limit at which the motions of the two models' links are compared."""


@lru_cache(maxsize=8)
def cad_meshes(folder: Path, mechanism: Mechanism, anchors: tuple[tuple[float, ...], ...]) -> dict[str, Array]:
    """Return the triangles of a Classic arm from the copy of dvrk_model in `folder`, by our link's name or "base".

    Each entry is (n, 3, 3), in m in the base frame at q = 0. `anchors` has the origins of our links in that frame, as a
    PSM with a Large Needle Driver has them. Raises `InputError` if the folder or one of its files cannot be used.
    """
    robot = _load_urdf(folder, mechanism)
    q = _TEST_TRAVEL * np.array([joint.upper for joint in mechanism.joints])
    origins = np.array(anchors)
    our_moves = np.concatenate([[np.eye(4)], mechanism.link_poses(q, origins) @ make_pose(np.eye(3), -origins)])
    names = ("base", *mechanism.link_names)
    meshes: dict[str, list[Array]] = {}
    for link, triangles, move in _visuals(folder, robot, mechanism, q):
        corners = np.c_[triangles.reshape(-1, 3), np.ones(3 * len(triangles))][:: len(triangles) // 100 + 1]
        mismatch = np.linalg.norm((our_moves - move) @ corners.T, axis=1).max(axis=1)
        if mismatch.min() > _MAX_MISMATCH:
            raise InputError(
                f"{folder}: the link {link} does not move as any link of psmlab's {mechanism.kind} does. psmlab has "
                "been tried with versions 2.3.0 and 2.4.0 of dvrk_model."
            )
        meshes.setdefault(names[mismatch.argmin()], []).append(triangles)
    return {name: np.concatenate(parts) for name, parts in meshes.items()}


def _load_urdf(folder: Path, mechanism: Mechanism) -> Any:
    """Expand the xacro file of `mechanism` in the copy of dvrk_model in `folder`, and return it as urchin's URDF."""
    from urchin import URDF

    name = f"Classic/{mechanism.usual_name}.urdf.xacro"
    if not (folder / "urdf" / name).is_file():
        raise InputError(
            f"{folder} is not a copy of jhu-dvrk/dvrk_model, since it has no urdf/{name}. Give --meshes the folder "
            "that has that repository's folders urdf and meshes."
        )
    xacro = require("xacro", "mesh")
    with TemporaryDirectory() as scratch:
        # The files find each other through ROS, so they are expanded from copies that name each other directly.
        for file in (*(folder / "urdf").rglob("*.xacro"), *(folder / "urdf").rglob("*.yaml")):
            copy = scratch / file.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(read_text(file).replace("$(find dvrk_model)", scratch), encoding="utf-8")
        expanded = Path(scratch, "arm.urdf")
        try:
            robot = fromstring(xacro.process_file(str(Path(scratch, "urdf", name))).toxml())
            robot[:] = [element for element in robot if element.tag in ("link", "joint")]
            for element in robot:  # urchin is strict about these, and drawing needs none of them
                needless = {"collision", "inertial", *(["axis"] if element.get("type") == "fixed" else [])}
                element[:] = [child for child in element if child.tag not in needless]
            for visual in robot.iter("visual"):
                visual[:] = [child for child in visual if child.tag != "material"]
            expanded.write_text(to_text(robot), encoding="utf-8")
            return URDF.load(str(expanded), lazy_load_meshes=True)
        except Exception as error:  # xacro and urchin fail in many ways
            raise InputError(f"{folder / 'urdf' / name} cannot be read: {error}") from None


def _visuals(folder: Path, robot: Any, mechanism: Mechanism, q: Array) -> Iterator[tuple[str, Array, Array]]:
    """Yield each mesh of `robot`: its link's name, its (n, 3, 3) triangles at q = 0, and its 4x4 move to `q`.

    The triangles and the move are in our base frame.
    """
    if missing := set(mechanism.joint_names) - robot.joint_map.keys():
        raise InputError(f"{folder}: the URDF of {mechanism.with_article} there has no joint {min(missing)}.")
    at_zero = robot.link_fk()
    markers = [link for ending in ("remote_center_link", "RCM_link") for link in at_zero if link.name.endswith(ending)]
    base = markers[0] if markers else robot.link_map[robot.joint_map[mechanism.joint_names[0]].parent]
    to_base = invert(at_zero[base])
    positions = {}
    for k, name in enumerate(mechanism.joint_names):  # some of that model's joints turn against the dVRK's
        joint = robot.joint_map[name]
        axis = (to_base @ at_zero[robot.link_map[joint.child]])[:3, :3] @ joint.axis
        positions[name] = q[k] * np.sign(axis @ mechanism.links[mechanism.link_of(k)].axis)
    at_q = robot.link_fk(positions)
    for link in (link for link in at_zero if link not in markers):
        for visual in link.visuals:
            if mesh := visual.geometry.mesh:
                file = read_mesh_file(folder / mesh.filename.removeprefix(_PACKAGE)).mesh
                pose = to_base @ at_zero[link] @ visual.origin
                vertices = (file.vertices * (1.0 if mesh.scale is None else mesh.scale)) @ pose[:3, :3].T + pose[:3, 3]
                yield link.name, vertices[file.faces], to_base @ at_q[link] @ invert(to_base @ at_zero[link])
