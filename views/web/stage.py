"""The 3D part of the browser's view: a layout's shapes in viser's scene, which each frame moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.maths.spatial import quaternion_from_rotation, rotation_from_degrees
from ...scenarios import Endoscope
from ..layout import Frame, Layout
from ..shapes import (
    FORCE_COLOUR,
    OTHER_RUN_COLOUR,
    TRAIL_COLOUR,
    TRUE_TRAIL_COLOUR,
    Camera,
    Colour,
    Shapes,
    arm_shapes,
    endoscope_poses,
    endoscope_shapes,
    ghost_objects,
    ghost_shapes,
    goal_shapes,
    link_poses,
    rgb,
    world_shapes,
)
from .depth_cues import DepthCues, tilt_of
from .server import Server

FIELD_OF_VIEW = 40.0
"""The vertical field of view of the browser's camera, in degrees."""
_CHUNK_SIZE = 64
"""The number of line segments in each stretch of the tip's drawn path that is sent to the browser as a whole.

Only the stretches that have changed are sent again.
"""


class Stage:
    """The 3D part of the browser view: the arms, the world, the floor, the tip's past path and the force arrows.

    It adds them to the scene of `server`, a server of the viser library. `layout` says which arms and objects to draw.
    """

    def __init__(self, server: Server, layout: Layout) -> None:
        scene = server.scene
        meshes, world = layout.meshes, world_shapes(layout.world)
        shapes = arm_shapes(layout.arm, layout.reference, not layout.world.solid, meshes) | world
        self._layout = layout
        self._depth_cues = DepthCues(scene, layout, world)
        scene.set_up_direction(self._depth_cues.up)
        if layout.handles:  # a user who drives must see the goals that the objects are scored against
            shapes |= goal_shapes(layout.world)
        self._body = _Body(scene, "/arm", layout.arm, shapes)
        self._body.place([(prop.signal, prop.pose) for prop in layout.world.loose])
        self._endoscope = layout.scene_context.endoscope
        self._neighbours = [
            _Body(scene, f"/neighbour_{k}", arm, arm_shapes(arm, tip_frame=False, meshes=meshes), base)
            for k, (arm, base) in enumerate(layout.scene_context.neighbours)
        ]
        if self._endoscope:
            self._scope = _Body(scene, "/endoscope", layout.arm, endoscope_shapes(self._endoscope, meshes))
        self._ghost = None
        if layout.other:
            ghosts = ghost_shapes(layout.other, meshes) | ghost_objects(layout.other_objects)
            self._ghost = _Body(scene, "/other", layout.other, ghosts)
            self._ghost.place([(prop.signal, prop.pose) for prop in layout.other_objects])
        self._ghost_neighbours = [
            _Body(scene, f"/other_neighbour_{k}", arm, ghost_shapes(arm, meshes), base)
            for k, (arm, base) in enumerate(layout.other_neighbours)
        ]
        colours = {"/trail": TRAIL_COLOUR, "/true_trail": TRUE_TRAIL_COLOUR, "/other_trail": OTHER_RUN_COLOUR}
        width = 0.0004 if layout.world.solid else 0.0014
        self._trails = [_Trail(scene, name, colour, width) for name, colour in colours.items()]
        size: dict[str, Any] = {"shaft_radius": 0.0007, "head_radius": 0.0018, "head_length": 0.003}
        self._arrows = scene.add_arrows("/forces", np.array([np.eye(3)[:2]]), rgb(FORCE_COLOUR), visible=False, **size)
        self.overview_camera = Camera.on_motion(
            layout.arm, layout.framed_motion, FIELD_OF_VIEW, 0.9, layout.scene_context, tilt_of(layout)
        )
        """The camera that shows the whole arm."""
        scene.configure_default_lights(cast_shadow=False)
        server.initial_camera.fov = np.radians(FIELD_OF_VIEW)
        server.initial_camera.near = 0.005
        set_camera(server.initial_camera, self.overview_camera)

    def draw(self, frame: Frame) -> None:
        """Update the 3D scene to `frame`, the state at one moment.

        This moves the arms, the endoscope, the objects, the lines of the tip's past path and the force arrows.
        """
        self._body.pose(frame.q)
        self._body.place(frame.objects)
        for body, q in zip(self._neighbours, frame.neighbours, strict=False):
            body.pose(q)
        if self._endoscope:
            self._scope.place(list(endoscope_poses(self._endoscope, frame.endoscope_q).items()))
        arms = [(self._layout.arm, np.eye(4)), *self._layout.scene_context.neighbours]
        joints = np.nan_to_num([frame.q, *frame.neighbours])
        tips = [base[:3, :3] @ arm.fingertips(q) + base[:3, 3] for (arm, base), q in zip(arms, joints, strict=False)]
        self._depth_cues.show(tips, {prop.signal: prop.pose for prop in self._layout.world.loose} | dict(frame.objects))
        if self._ghost and frame.other:
            self._ghost.pose(frame.other.q)
            self._ghost.place(frame.other.objects)
            for body, q in zip(self._ghost_neighbours, frame.other.neighbours, strict=False):
                body.pose(q)
        paths = (frame.trail, frame.true_trail, frame.other.trail if frame.other else None)
        for trail, points in zip(self._trails, paths, strict=True):
            if points is not None:
                trail.show(points)
        if len(frame.arrows):
            self._arrows.points = frame.arrows.astype(np.float32)
        self._arrows.visible = bool(len(frame.arrows))


def set_camera(handle: Any, camera: Camera) -> None:
    """Move `handle`, which is one of viser's cameras, to the viewpoint `camera`, with the floor level."""
    handle.position = camera.position
    handle.look_at = np.array(camera.target)
    handle.up_direction = rotation_from_degrees(camera.tilt)[2]
    handle.fov = np.radians(FIELD_OF_VIEW)


def set_camera_to_endoscope(handle: Any, endoscope: Endoscope, q: Array | None) -> None:
    """Move the viser camera `handle` so that it sees what the endoscope's left eye sees.

    `q` has the endoscope's yaw, pitch, insertion and roll, in rad (m for the insertion). If `q` is None, the
    endoscope's starting joint positions are used.
    """
    eye = endoscope.eyes(q)[0]
    handle.position = eye[:3, 3]
    handle.look_at = (eye @ (0, 0, 0.13, 1))[:3]
    handle.up_direction = -eye[:3, 1]
    handle.fov = np.radians(endoscope.lens.field_of_view)


def set_pose(handle: Any, pose: Array) -> None:
    """Move `handle`, which is any node of viser's scene, to a 4x4 pose."""
    handle.position, handle.wxyz = pose[:3, 3], np.roll(quaternion_from_rotation(pose[:3, :3]), 1)


class _Body:
    """A group of rigid links in viser's scene, each with its meshes, under the node `name` at the 4x4 pose `base`."""

    def __init__(self, scene: Any, name: str, arm: Arm, shapes: Shapes, base: Array | None = None) -> None:
        self._arm = arm
        self._q = np.empty(0)
        if base is not None:
            set_pose(scene.add_frame(name, show_axes=False), base)
        self._links = {link: scene.add_frame(f"{name}/{link}", show_axes=False) for link, _ in shapes}
        for k, ((link, colour), triangles) in enumerate(shapes.items()):
            corners, index = np.unique(triangles.reshape(-1, 6).round(7), axis=0, return_inverse=True)
            opacity = colour[3] if len(colour) > 3 and colour[3] < 1 else None
            scene.add_mesh_simple(
                f"{name}/{link}/{k}", corners[:, :3], index.reshape(-1, 3), color=rgb(colour), opacity=opacity
            )

    def pose(self, q: Array) -> None:
        """Move the arm's links to the seven joint positions `q`, unless they are there already."""
        if not np.array_equal(q, self._q):
            self._q = q
            self.place(list(link_poses(self._arm, q).items()))

    def place(self, poses: Sequence[tuple[str, Array]]) -> None:
        """Move the drawn links to new poses. Each entry of `poses` is a link's name and its 4x4 pose."""
        poses = [(link, pose) for link, pose in poses if link in self._links]
        if not poses:
            return
        quaternions = quaternion_from_rotation(np.array([pose[:3, :3] for _, pose in poses]))
        # psmlab's quaternions are (x, y, z, w), and viser's are (w, x, y, z).
        for (link, pose), quaternion in zip(poses, np.roll(quaternions, 1, axis=1), strict=True):
            self._links[link].position, self._links[link].wxyz = pose[:3, 3], quaternion


class _Trail:
    """A line in the browser's 3D scene that shows where the tip has been, `width` m thick.

    It is split into stretches of `_CHUNK_SIZE` segments, so that only those that change are sent to the browser again.
    """

    def __init__(self, scene: Any, name: str, colour: Colour, width: float) -> None:
        self._scene = scene
        self._name = name
        self._colour = rgb(colour)
        self._chunks: list[Any] = []
        self._width = width

    def show(self, points: Array) -> None:
        """Draw the tip's past path as a line through the (n, 3) `points`, in m, in place of the line drawn before."""
        segments = np.stack([points[:-1], points[1:]], axis=1).astype(np.float32)
        parts = [segments[start : start + _CHUNK_SIZE] for start in range(0, len(segments), _CHUNK_SIZE)]
        for k in range(len(self._chunks), len(parts)):
            self._chunks.append(
                self._scene.add_line_segments(f"{self._name}/{k}", parts[k], self._colour, thickness=self._width)
            )
        for k, chunk in enumerate(self._chunks):
            if k < len(parts) and not np.array_equal(chunk.points, parts[k]):
                chunk.points = parts[k]
            chunk.visible = k < len(parts)
