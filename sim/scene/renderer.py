"""Rendering a scene's pictures with MuJoCo.

The renderer has a MuJoCo model of its own, so drawing cannot change the physics.
"""

import ctypes.util
import os
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import tostring

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.extras import require
from ...models import Arm
from ...models.maths.spatial import quaternion_from_rotation
from ...scenarios import Endoscope, Lens, World, WristCamera
from .lens_warp import warp_for
from .picture_model import FAR, NEAR, picture_model
from .randomisation import Randomisation, camera_offsets, randomise_looks

EYES = ("left", "right")
"""The names of the endoscope's two cameras."""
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
    """The left eye's 3x3 camera matrix, in pixels, as OpenCV defines it. `Scene.view` has any camera's."""
    eyes: Array
    """The (2, 4, 4) poses of the left and the right eye in the scene's frame, with z ahead, y down and x right."""


class CameraView(NamedTuple):
    """What one camera sees at one moment, with its lens and its pose."""

    rgb: NDArray[np.uint8]
    """The (height, width, 3) RGB image."""
    depth: NDArray[np.float32] | None
    """The (height, width) depth along the optical axis, in m, or None. It is infinite where there is nothing."""
    mask: NDArray[np.uint8] | None
    """The (height, width) segmentation mask, whose values are indices into `Images.labels`, or None."""
    lens: Lens
    """The camera's matrix and distortion."""
    pose: Array
    """The 4x4 pose of the camera in the scene's frame, with z ahead, y down and x right."""


class Wrist(NamedTuple):
    """A wrist camera, with the arm that carries it."""

    arm: int
    """The arm's index in the scene."""
    camera: WristCamera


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
        self,
        arms: Mapping[str, tuple[Arm, Array]],
        world: World,
        endoscope: Endoscope,
        meshes: Path | None,
        wrists: Mapping[str, Wrist],
        randomisation: Randomisation | None,
        seed: int,
    ) -> None:
        self._mujoco = mujoco = require("mujoco", "mujoco")
        self._arms = list(arms.values())
        self._endoscope = endoscope
        self._wrists = list(wrists.values())
        self._names = [*EYES, *wrists]
        self._lenses = [*endoscope.lenses, *(wrist.camera.lens for wrist in self._wrists)]
        optics = [endoscope, endoscope, *(wrist.camera for wrist in self._wrists)]
        self._warps = [
            warp_for(lens) if camera.calibration else None for lens, camera in zip(self._lenses, optics, strict=True)
        ]
        self._pinholes = [warp.pinhole if warp else lens for warp, lens in zip(self._warps, self._lenses, strict=True)]
        xml = picture_model(self._arms, world, endoscope, self._pinholes, meshes)
        offsets = np.tile(np.eye(4), (1 + len(wrists), 1, 1))
        if randomisation:
            randomise_looks(xml, randomisation, seed, len(arms))
            offsets = camera_offsets(randomisation, seed, [wrist.arm for wrist in self._wrists])
        self._eyes_in_camera = offsets[0] @ endoscope.eyes_in_camera
        self._wrist_offsets = offsets[1:]
        self._model = model = mujoco.MjModel.from_xml_string(tostring(xml))
        self._data = mujoco.MjData(model)
        self._scene = mujoco.MjvScene(model, model.ngeom)
        self._view = mujoco.MjvCamera()
        self._options = mujoco.MjvOption()
        self._view.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._gl, self._context = _open_gl(mujoco, model)
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)

    def views(
        self, names: Mapping[str, bool], joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array
    ) -> dict[str, CameraView]:
        """Render the views of some cameras. The arguments are as for `Camera.views`."""
        poses = self._set_poses(joints, objects, ecm_q)
        views = {}
        for name, with_depth in names.items():
            k = self._names.index(name)
            rgb = self._draw_colours(k)
            depth, mask = self._draw_depth_and_mask(k) if with_depth else (None, None)
            if warp := self._warps[k]:
                rgb = warp.colours(rgb)
                if depth is not None and mask is not None:
                    depth, mask = warp.values(depth, np.inf), warp.values(mask, 0)
            views[name] = CameraView(rgb, depth, mask, self._lenses[k], poses[k])
        return views

    def close(self) -> None:
        """Free the OpenGL context."""
        self._gl.make_current()
        self._context.free()
        self._gl.free()

    def _set_poses(self, joints: Sequence[Array], objects: Sequence[Array], ecm_q: Array) -> Array:
        """Pose the arms' links, the loose objects and the cameras, and return the cameras' (n, 4, 4) optical frames."""
        links = [base @ arm.link_poses(q) for (arm, base), q in zip(self._arms, joints, strict=True)]
        cameras = [*self._endoscope.camera(ecm_q) @ self._eyes_in_camera]
        for wrist, offset in zip(self._wrists, self._wrist_offsets, strict=True):
            arm, base = self._arms[wrist.arm]
            cameras.append(base @ wrist.camera.pose_in_base(arm, joints[wrist.arm]) @ offset)
        poses = np.concatenate([*links, np.reshape(objects, (-1, 4, 4)), cameras @ _OPTICAL_TO_MUJOCO])
        self._data.mocap_pos[:] = poses[:, :3, 3]
        self._data.mocap_quat[:] = np.roll(quaternion_from_rotation(poses[:, :3, :3]), 1, axis=1)
        self._mujoco.mj_kinematics(self._model, self._data)
        self._mujoco.mj_camlight(self._model, self._data)
        return np.array(cameras)

    def _draw_colours(self, camera: int) -> NDArray[np.uint8]:
        """Look through the pinhole of camera number `camera`, and return its RGB image."""
        self._view.fixedcamid = camera
        everything = self._mujoco.mjtCatBit.mjCAT_ALL
        self._mujoco.mjv_updateScene(self._model, self._data, self._options, None, self._view, everything, self._scene)
        return self._draw(self._pinholes[camera])

    def _draw_depth_and_mask(self, camera: int) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        """Return the depth in m and the mask of camera number `camera`, whose colours were the last to be drawn."""
        pinhole = self._pinholes[camera]
        flags = self._scene.flags
        kinds = self._mujoco.mjtRndFlag
        segmentation = [int(kinds.mjRND_SEGMENT), int(kinds.mjRND_IDCOLOR)]
        flags[segmentation] = True
        for geom in self._scene.geoms[: self._scene.ngeom]:
            geom.segid = int(self._model.geom_user[geom.objid, 0]) - 1
        raw = np.empty((pinhole.height, pinhole.width), np.float32)  # from 0 to 1, and with the bottom row first
        mask = self._draw(pinhole, raw)[..., 0].copy()
        flags[segmentation] = False
        depth = np.where(mask > 0, NEAR / (1 - raw[::-1].astype(float) * (1 - NEAR / FAR)), np.inf)
        return depth.astype(np.float32), mask

    def _draw(self, pinhole: Lens, depth: NDArray[np.float32] | None = None) -> NDArray[np.uint8]:
        """Render the present view at the size of `pinhole`, and return its RGB image, top row first.

        If `depth` is given, it gets OpenGL's depth buffer.
        """
        colours = np.empty((pinhole.height, pinhole.width, 3), np.uint8)
        viewport = self._mujoco.MjrRect(0, 0, pinhole.width, pinhole.height)
        self._gl.make_current()
        self._mujoco.mjr_render(viewport, self._scene, self._context)
        self._mujoco.mjr_readPixels(colours, depth, viewport, self._context)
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
