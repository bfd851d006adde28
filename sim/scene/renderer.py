"""MuJoCo's renderer, for the endoscope. It has a model of its own, so drawing cannot change the physics."""

import ctypes.util
import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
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
from ...models.urdf.mjcf_writer import add, add_looks, frame, section
from ...scenarios import Endoscope, World
from ...scenarios.world import COLOURS_OF_SHAPES
from ..plant.mujoco_model import solid_shape

NEAR, FAR = 0.003, 3.0
"""m. It sees nothing outside these."""
_CLOTH = 0.15
"""m. An object that reaches further is drawn as if it were draped."""
_TOOL = LINK_NAMES[LINK_NAMES.index("roll_link") :]
_EYE = np.diag([1.0, -1.0, -1.0, 1.0])  # MuJoCo's cameras look along -z, with y up


class Images(NamedTuple):
    """One moment. The depth and the mask are the left eye's."""

    left: NDArray[np.uint8]
    right: NDArray[np.uint8]
    """Both are height x width x 3."""
    depth: NDArray[np.float32]
    """Metres along the line of sight; infinite where there is nothing."""
    mask: NDArray[np.uint8]
    """For each pixel, its place in `labels`."""
    labels: tuple[str, ...]
    """An empty one for nothing, and then the name of each arm, object and surface."""
    intrinsics: Array
    eyes: Array
    """(2, 4, 4): the optical frames in the scene, as `Endoscope.eyes` gives them."""


def labels_of(arms: Mapping[str, Any], world: World) -> tuple[str, ...]:
    """Those of `Images`."""
    surfaces = (f"surface {k}" for k in range(1, len(world.surfaces) + 1))
    return ("", *arms, *(prop.name for prop in world.objects), *surfaces)


class Renderer:
    """What draws for a `Camera`. All of its methods must be called on one thread, which owns its OpenGL context."""

    def __init__(self, arms: Mapping[str, tuple[Arm, Array]], world: World, endoscope: Endoscope) -> None:
        self._mujoco = mujoco = require("mujoco", "mujoco")
        self._arms, self.endoscope = list(arms.values()), endoscope
        self.labels = labels_of(arms, world)
        self._model = model = mujoco.MjModel.from_xml_string(tostring(_stage(self._arms, world, endoscope)))
        self._data, self._scene = mujoco.MjData(model), mujoco.MjvScene(model, model.ngeom)
        self._view, self._options = mujoco.MjvCamera(), mujoco.MjvOption()
        self._view.type, self._frame = (
            mujoco.mjtCamera.mjCAMERA_FIXED,
            mujoco.MjrRect(0, 0, endoscope.width, endoscope.height),
        )
        self._gl, self._context = _open_gl(mujoco, model)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)

    def images(self, joints: Sequence[Array], objects: Sequence[Array], scope: Array) -> Images:
        """All that the endoscope gives."""
        self._pose(joints, objects, scope)
        right, left = self._colour(1), self._colour(0)
        flags, kinds = self._scene.flags, self._mujoco.mjtRndFlag
        flags[by_label := [int(kinds.mjRND_SEGMENT), int(kinds.mjRND_IDCOLOR)]] = True
        for geom in self._scene.geoms[: self._scene.ngeom]:
            geom.segid = int(self._model.geom_user[geom.objid, 0]) - 1
        mask = self._draw(raw := np.empty(left.shape[:2], np.float32))[..., 0].copy()
        flags[by_label] = False
        depth = np.where(mask > 0, NEAR / (1 - raw[::-1].astype(float) * (1 - NEAR / FAR)), np.inf).astype(np.float32)
        return Images(left, right, depth, mask, self.labels, self.endoscope.intrinsics, self.endoscope.eyes(scope))

    def picture(self, joints: Sequence[Array], objects: Sequence[Array], scope: Array) -> NDArray[np.uint8]:
        """The left eye's colours alone."""
        self._pose(joints, objects, scope)
        return self._colour(0)

    def close(self) -> None:
        self._gl.make_current()
        self._context.free()
        self._gl.free()

    def _pose(self, joints: Sequence[Array], objects: Sequence[Array], scope: Array) -> None:
        links = [base @ arm.link_poses(q) for (arm, base), q in zip(self._arms, joints, strict=True)]
        poses = np.concatenate([*links, np.reshape(objects, (-1, 4, 4)), self.endoscope.eyes(scope) @ _EYE])
        self._data.mocap_pos[:] = poses[:, :3, 3]
        self._data.mocap_quat[:] = np.roll(quaternion_from_rotation(poses[:, :3, :3]), 1, axis=1)
        self._mujoco.mj_kinematics(self._model, self._data)
        self._mujoco.mj_camlight(self._model, self._data)

    def _colour(self, eye: int) -> NDArray[np.uint8]:
        self._view.fixedcamid, everything = eye, self._mujoco.mjtCatBit.mjCAT_ALL
        self._mujoco.mjv_updateScene(self._model, self._data, self._options, None, self._view, everything, self._scene)
        return self._draw()

    def _draw(self, depth: NDArray[np.float32] | None = None) -> NDArray[np.uint8]:
        colours = np.empty((self.endoscope.height, self.endoscope.width, 3), np.uint8)
        self._gl.make_current()
        self._mujoco.mjr_render(self._frame, self._scene, self._context)
        self._mujoco.mjr_readPixels(colours, depth, self._frame, self._context)
        return colours[::-1].copy()


def _open_gl(mujoco: Any, model: Any) -> tuple[Any, Any]:
    """One with no window, and MuJoCo's in it: by EGL or OSMesa, which draw in software where there is no GPU."""
    usual = "cgl" if sys.platform == "darwin" else "egl" if ctypes.util.find_library("EGL") else "osmesa"
    asked = os.environ.get("MUJOCO_GL", "").strip().lower()  # as MuJoCo reads it
    backend = usual if asked in ("", "enable", "enabled", "on", "true", "1") else asked
    try:
        context = import_module(f"mujoco.{'glfw' if backend in ('glx', 'wgl') else backend}").GLContext(16, 16)
        context.make_current()
        return context, mujoco.MjrContext(model, 100)
    except Exception as error:  # PyOpenGL fails in many ways
        raise InputError(
            f"This machine cannot render the endoscope's pictures ({type(error).__name__}: {error}). On Debian or "
            "Ubuntu, run `sudo apt install libegl1 libegl-mesa0 libgl1-mesa-dri`, and leave MUJOCO_GL unset."
        ) from None


def _stage(arms: list[tuple[Arm, Array]], world: World, endoscope: Endoscope) -> Element:
    """Whatever moves is a mocap body: each arm's links, the loose objects, and the eyes. Each geom knows its label."""
    model = _lit_stage(endoscope)
    room = section(model, "worldbody")
    for label, (arm, base) in enumerate(arms, 1):
        bodies = {name: add(room, "body", mocap="true") for name in LINK_NAMES} | {
            "base": add(room, "body", **frame(base))
        }
        add_looks(bodies, arm, bodies)
        for link, geom in ((name, geom) for name, body in bodies.items() for geom in body):
            geom.attrib |= {"user": str(label), "material": "steel", "castshadow": str(link in _TOOL).lower()}
    for label, prop in enumerate(world.objects, len(arms) + 1):
        body = add(room, "body", mocap=str(not prop.fixed).lower(), **frame(prop.pose))
        looks = {"user": label, "rgba": (*prop.colour, 1), "material": "cloth" if prop.reach() > _CLOTH else "plastic"}
        for k, solid in enumerate(prop.solids):
            add(body, "geom", **solid_shape(model, solid, f"{label} {k}"), **frame(solid.pose), **looks)
    for label, surface in enumerate(world.surfaces, len(arms) + len(world.objects) + 1):
        looks = {"user": label, "rgba": (*COLOURS_OF_SHAPES[surface.shape][:3], 1), "material": "foam"}
        size = (FAR, FAR, 1) if surface.shape == "plane" else surface.half_size()
        add(room, "geom", type=surface.shape, size=size, **frame(make_pose(surface.axes(), surface.center)), **looks)
    for _ in range(2):
        add(add(room, "body", mocap="true"), "camera", fovy=endoscope.field_of_view)
    return model


def _lit_stage(endoscope: Endoscope) -> Element:
    """By the endoscope's own light, and by a lamp over what it first looks at."""
    model = Element("mujoco")
    add(model, "compiler", angle="radian")
    add(model, "size", nuser_geom=1)
    add(model, "statistic", extent=1, center=(0, 0, 0))
    add(add(model, "default"), "geom", contype=0, conaffinity=0)
    add(visual := add(model, "visual"), "global", offwidth=endoscope.width, offheight=endoscope.height)
    add(visual, "map", znear=NEAR, zfar=FAR, shadowscale=1)
    add(visual, "quality", offsamples=4, shadowsize=min(2048, 4 * endoscope.height))
    add(visual, "headlight", ambient=(0.28, 0.27, 0.26), diffuse=(0.38, 0.37, 0.35), specular=(0.3, 0.3, 0.3))
    asset, grain = (
        add(model, "asset"),
        {"type": "2d", "builtin": "flat", "mark": "random", "width": 256, "height": 256},
    )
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
    way = np.array([0, 0, 0.3]) + 0.2 * endoscope.camera()[:3, 0] - 0.1 * endoscope.camera()[:3, 2]
    lamp = {"diffuse": (0.5, 0.49, 0.46), "specular": (0.4, 0.4, 0.4), "cutoff": 30, "exponent": 4}
    add(add(model, "worldbody"), "light", pos=target[:3] + way, dir=-way, **lamp)
    return model
