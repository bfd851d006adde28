"""Rendering the endoscope's images with MuJoCo.

The renderer has a MuJoCo model of its own, so drawing cannot change the physics.
"""

import ctypes.util
import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.extras import require
from ...models import Arm
from ...models.geometry import LINK_NAMES
from ...models.maths.spatial import make_pose, quaternion_from_rotation
from ...models.urdf.mjcf_writer import add, add_visual_geoms, frame, section
from ...scenarios import Endoscope, World
from ...scenarios.world import COLOURS_OF_SHAPES
from ..plant.mujoco_model import solid_shape

NEAR, FAR = 0.003, 3.0
"""The distances of the camera's near and far clipping planes, in m. The camera sees nothing outside them."""
_CLOTH_REACH = 0.15
"""The size above which an object is drawn with the texture of a cloth drape, and not as plastic, in m.

The size is `Prop.reach`, a bound on the distance from the object's origin to its farthest point.
"""
_TOOL_LINKS = LINK_NAMES[LINK_NAMES.index("roll_link") :]
"""The names of the tool's links, which are the only links that cast shadows."""
_OPTICAL_TO_MUJOCO = np.diag([1.0, -1.0, -1.0, 1.0])
"""The 4x4 transform from OpenCV's convention for a camera's axes to MuJoCo's.

It is the pose of a MuJoCo camera, which looks along -z with y up, in a frame that has z ahead and y down.
"""


class Images(NamedTuple):
    """The endoscope's images at one moment, with the camera's parameters."""

    left: NDArray[np.uint8]
    """The left eye's (height, width, 3) RGB image."""
    right: NDArray[np.uint8]
    """The right eye's (height, width, 3) RGB image."""
    depth: NDArray[np.float32]
    """The left eye's (height, width) depth along its optical axis, in m. It is infinite where there is nothing."""
    mask: NDArray[np.uint8]
    """The left eye's (height, width) segmentation mask. `labels[mask[row, column]]` names what that pixel shows."""
    labels: tuple[str, ...]
    """The name for each value of `mask`: "" for the background, and then each arm, object and surface."""
    intrinsics: Array
    """The 3x3 camera matrix of both eyes, in pixels, as OpenCV defines it."""
    eyes: Array
    """The (2, 4, 4) poses of the left and the right eye in the scene's frame, with z ahead, y down and x right."""


def labels_of(arms: Mapping[str, Any], world: World) -> tuple[str, ...]:
    """Return the name of the thing that each pixel value of a segmentation mask stands for, indexed by that value.

    Value 0 is the background, whose name is "". Then come the arms, the world's objects, and its surfaces.
    """
    surfaces = (f"surface {k}" for k in range(1, len(world.surfaces) + 1))
    return ("", *arms, *(prop.name for prop in world.objects), *surfaces)


class Renderer:
    """The MuJoCo renderer that draws for a `Camera`, and takes the same arguments.

    All of its methods must be called on one thread, which owns its OpenGL context.
    """

    def __init__(
        self, arms: Mapping[str, tuple[Arm, Array]], world: World, endoscope: Endoscope, meshes: Path | None
    ) -> None:
        self._mujoco = mujoco = require("mujoco", "mujoco")
        self._arms = list(arms.values())
        self.endoscope = endoscope
        self.labels = labels_of(arms, world)
        self._model = model = mujoco.MjModel.from_xml_string(
            tostring(_scene_model(self._arms, world, endoscope, meshes))
        )
        self._data = mujoco.MjData(model)
        self._scene = mujoco.MjvScene(model, model.ngeom)
        self._view = mujoco.MjvCamera()
        self._options = mujoco.MjvOption()
        self._view.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._viewport = mujoco.MjrRect(0, 0, endoscope.width, endoscope.height)
        self._gl, self._context = _open_gl(mujoco, model)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)

    def images(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> Images:
        """Render both eyes' colour images, with the left eye's depth and mask.

        The arguments are as for `Camera.images`.
        """
        self._set_poses(joints, objects, ecm_q)
        right, left = self._draw_eye(1), self._draw_eye(0)
        flags = self._scene.flags
        kinds = self._mujoco.mjtRndFlag
        segmentation = [int(kinds.mjRND_SEGMENT), int(kinds.mjRND_IDCOLOR)]
        flags[segmentation] = True
        for geom in self._scene.geoms[: self._scene.ngeom]:
            geom.segid = int(self._model.geom_user[geom.objid, 0]) - 1
        raw = np.empty(left.shape[:2], np.float32)  # receives OpenGL's depth buffer, from 0 to 1 and bottom row first
        mask = self._draw(raw)[..., 0].copy()
        flags[segmentation] = False
        depth = np.where(mask > 0, NEAR / (1 - raw[::-1].astype(float) * (1 - NEAR / FAR)), np.inf).astype(np.float32)
        return Images(left, right, depth, mask, self.labels, self.endoscope.intrinsics, self.endoscope.eyes(ecm_q))

    def picture(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> NDArray[np.uint8]:
        """Render only the left eye's (height, width, 3) RGB image. The arguments are as for `Camera.images`."""
        self._set_poses(joints, objects, ecm_q)
        return self._draw_eye(0)

    def close(self) -> None:
        """Free the OpenGL context."""
        self._gl.make_current()
        self._context.free()
        self._gl.free()

    def _set_poses(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> None:
        """Set the poses of the arms' links, the movable objects and the endoscope's two cameras, for rendering.

        `joints` has each arm's joint positions, `objects` each movable object's 4x4 pose, and `ecm_q` the endoscope's
        joint positions.
        """
        links = [base @ arm.link_poses(q) for (arm, base), q in zip(self._arms, joints, strict=True)]
        poses = np.concatenate(
            [*links, np.reshape(objects, (-1, 4, 4)), self.endoscope.eyes(ecm_q) @ _OPTICAL_TO_MUJOCO]
        )
        self._data.mocap_pos[:] = poses[:, :3, 3]
        self._data.mocap_quat[:] = np.roll(quaternion_from_rotation(poses[:, :3, :3]), 1, axis=1)
        self._mujoco.mj_kinematics(self._model, self._data)
        self._mujoco.mj_camlight(self._model, self._data)

    def _draw_eye(self, eye: int) -> NDArray[np.uint8]:
        """Return the RGB image of the left eye (0) or the right eye (1)."""
        self._view.fixedcamid = eye
        everything = self._mujoco.mjtCatBit.mjCAT_ALL
        self._mujoco.mjv_updateScene(self._model, self._data, self._options, None, self._view, everything, self._scene)
        return self._draw()

    def _draw(self, depth: NDArray[np.float32] | None = None) -> NDArray[np.uint8]:
        """Render the present view and return its RGB image, top row first.

        If `depth` is given, it gets the depth buffer.
        """
        colours = np.empty((self.endoscope.height, self.endoscope.width, 3), np.uint8)
        self._gl.make_current()
        self._mujoco.mjr_render(self._viewport, self._scene, self._context)
        self._mujoco.mjr_readPixels(colours, depth, self._viewport, self._context)
        return colours[::-1].copy()


def _open_gl(mujoco: Any, model: Any) -> tuple[Any, Any]:
    """Return an OpenGL context with no window, and MuJoCo's rendering context for `model` in it.

    On Linux the default is EGL or OSMesa, which draw in software where there is no GPU.
    """
    if sys.platform == "darwin":
        default = "cgl"
    else:
        default = "egl" if ctypes.util.find_library("EGL") else "osmesa"
    requested = os.environ.get("MUJOCO_GL", "").strip().lower()  # normalised as MuJoCo itself does
    backend = default if requested in ("", "enable", "enabled", "on", "true", "1") else requested
    try:
        context = import_module(f"mujoco.{'glfw' if backend in ('glx', 'wgl') else backend}").GLContext(16, 16)
        context.make_current()
        return context, mujoco.MjrContext(model, 100)
    except Exception as error:  # PyOpenGL fails in many ways
        raise InputError(
            f"This machine cannot render the endoscope's pictures ({type(error).__name__}: {error}). On Debian or "
            "Ubuntu, run `sudo apt install libegl1 libegl-mesa0 libgl1-mesa-dri`, and leave MUJOCO_GL unset."
        ) from None


def _scene_model(arms: list[tuple[Arm, Array]], world: World, endoscope: Endoscope, meshes: Path | None) -> Element:
    """Return the MuJoCo XML (MJCF) model from which the endoscope's images are rendered.

    Each geom's `user` attribute is the number that its pixels get in the segmentation mask. The arms' links, the
    movable objects and the two cameras are mocap bodies, whose poses are set directly.
    """
    model = _empty_lit_model(endoscope)
    worldbody = section(model, "worldbody")
    for label, (arm, base) in enumerate(arms, 1):
        bodies = {name: add(worldbody, "body", mocap="true") for name in LINK_NAMES}
        bodies["base"] = add(worldbody, "body", **frame(base))
        add_visual_geoms(model, bodies, arm, meshes)
        for link, body in bodies.items():
            for geom in body:
                geom.attrib |= {"user": str(label), "material": "steel", "castshadow": str(link in _TOOL_LINKS).lower()}
    for label, prop in enumerate(world.objects, len(arms) + 1):
        body = add(worldbody, "body", mocap=str(not prop.fixed).lower(), **frame(prop.pose))
        material = "cloth" if prop.reach() > _CLOTH_REACH else "plastic"
        looks = {"user": label, "rgba": (*prop.colour, 1), "material": material}
        for k, solid in enumerate(prop.solids):
            add(body, "geom", **solid_shape(model, solid, f"{label} {k}"), **frame(solid.pose), **looks)
    for label, surface in enumerate(world.surfaces, len(arms) + len(world.objects) + 1):
        looks = {"user": label, "rgba": (*COLOURS_OF_SHAPES[surface.shape][:3], 1), "material": "foam"}
        size = (FAR, FAR, 1) if surface.shape == "plane" else surface.half_size()
        pose = make_pose(surface.axes(), surface.center)
        add(worldbody, "geom", type=surface.shape, size=size, **frame(pose), **looks)
    for _ in range(2):
        add(add(worldbody, "body", mocap="true"), "camera", fovy=endoscope.field_of_view)
    return model


def _empty_lit_model(endoscope: Endoscope) -> Element:
    """Return a MuJoCo XML (MJCF) model that has materials and lights, but no bodies.

    One light moves with the camera. The other is a fixed lamp above the point that the endoscope looks at when it
    starts.
    """
    model = Element("mujoco")
    add(model, "compiler", angle="radian")
    add(model, "size", nuser_geom=1)
    add(model, "statistic", extent=1, center=(0, 0, 0))
    add(add(model, "default"), "geom", contype=0, conaffinity=0)
    visual = add(model, "visual")
    add(visual, "global", offwidth=endoscope.width, offheight=endoscope.height)
    add(visual, "map", znear=NEAR, zfar=FAR, shadowscale=1)
    add(visual, "quality", offsamples=4, shadowsize=min(2048, 4 * endoscope.height))
    add(visual, "headlight", ambient=(0.28, 0.27, 0.26), diffuse=(0.38, 0.37, 0.35), specular=(0.3, 0.3, 0.3))
    asset = add(model, "asset")
    grain = {"type": "2d", "builtin": "flat", "mark": "random", "width": 256, "height": 256}
    add(
        asset,
        "texture",
        type="skybox",
        builtin="gradient",
        rgb1=(0.3, 0.32, 0.35),
        rgb2=(0.06, 0.07, 0.08),
        width=32,
        height=192,
    )
    for name, shade, repeat in (("cloth", 0.88, 12), ("foam", 0.9, 25)):
        add(asset, "texture", name=name, rgb1=(1, 1, 1), rgb2=(1, 1, 1), markrgb=[shade] * 3, random=0.4, **grain)
        add(asset, "material", name=name, texture=name, texuniform="true", texrepeat=(repeat, repeat), specular=0)
    add(asset, "material", name="plastic", specular=0.25, shininess=0.5)
    add(asset, "material", name="steel", specular=0.9, shininess=0.35)
    target = endoscope.camera() @ (0, 0, 0.13, 1)
    to_lamp = np.array([0, 0, 0.3]) + 0.2 * endoscope.camera()[:3, 0] - 0.1 * endoscope.camera()[:3, 2]
    lamp = {"diffuse": (0.5, 0.49, 0.46), "specular": (0.4, 0.4, 0.4), "cutoff": 30, "exponent": 4}
    add(add(model, "worldbody"), "light", pos=target[:3] + to_lamp, dir=-to_lamp, **lamp)
    return model
