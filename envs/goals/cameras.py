"""The cameras of a `GoalEnv`: which there are, how they are set up, and the observations that they give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pydantic import field_validator

from ...common.errors import about
from ...common.schema import Schema
from ...scenarios import Endoscope, SceneFile, WristCamera
from ...scenarios.cart.lens import Pixels
from ...scenarios.cart.optics import Optics
from ...sim import CameraView, Randomisation, ScenePlan
from ...sim.scene.camera import Camera, wrists_named
from ...sim.scene.picture_model import FAR
from .task import Setup


class CameraSettings(Schema):
    """The arguments of `GoalEnv` that concern its cameras, once they are checked. That class describes each."""

    cameras: tuple[str, ...] = ()
    image_size: tuple[Pixels, Pixels] | None = None
    observe_depth: bool = False
    observe_masks: bool = False
    randomise_images: Randomisation | None = None
    endoscope_settings: dict[str, Any] | None = None
    wrist_camera_settings: dict[str, Any] | None = None

    @field_validator("cameras", mode="before")
    @classmethod
    def _one_or_several(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("image_size", mode="before")
    @classmethod
    def _square(cls, size: Any) -> Any:
        return size if size is None or np.ndim(size) else (size, size)

    @field_validator("randomise_images", mode="before")
    @classmethod
    def _default_amounts(cls, amounts: Any) -> Any:
        return (Randomisation() if amounts else None) if isinstance(amounts, bool) else amounts

    @field_validator("endoscope_settings")
    @classmethod
    def _check_endoscope(cls, changes: dict[str, Any] | None) -> dict[str, Any] | None:
        return changes and _with_files_read(Endoscope, changes)

    @field_validator("wrist_camera_settings")
    @classmethod
    def _check_wrist_camera(cls, changes: dict[str, Any] | None) -> dict[str, Any] | None:
        return changes and _with_files_read(WristCamera, changes)

    @property
    def size(self) -> dict[str, int]:
        """The `width` and the `height` that every camera is given, or nothing if each keeps its own."""
        return dict(zip(("width", "height"), self.image_size, strict=True)) if self.image_size else {}

    def equipped(self, scene: SceneFile, default: Endoscope) -> SceneFile:
        """Return the `scene` with the settings applied to its cameras. With no endoscope, it gets the `default`."""
        endoscope = (scene.endoscope or default).replace(**self.endoscope_settings or {})
        if not (changes := self.wrist_camera_settings):
            return scene.replace(endoscope=endoscope)
        arms = [psm.replace(wrist_camera=(psm.wrist_camera or WristCamera()).replace(**changes)) for psm in scene.arms]
        return scene.replace(endoscope=endoscope, arms=arms)

    def open(self, plan: ScenePlan, seed: int) -> Camera:
        """Return the renderer for an episode with this `plan`, whose looks are drawn from `seed`."""
        return plan.camera(self.cameras, self.randomise_images, seed, **self.size)

    def spaces(self, plan: ScenePlan) -> dict[str, Box]:
        """Return the Gymnasium space of each image in an observation, by its key. No renderer is started."""
        with about("cameras"):
            wrists = wrists_named(self.cameras, plan.file.arms, **self.size)
        spaces: dict[str, Box] = {}
        for name in self.cameras:
            optics = wrists[name].camera if name in wrists else plan.endoscope.replace(**self.size)
            shape = (optics.height, optics.width)
            spaces[name] = Box(0, 255, (*shape, 3), np.uint8)
            if self.observe_depth:
                spaces[f"{name}_depth"] = Box(0, FAR, shape, np.float32)
            if self.observe_masks:
                spaces[f"{name}_mask"] = Box(0, 255, shape, np.uint8)
        return spaces

    def images(self, views: Mapping[str, CameraView]) -> dict[str, Any]:
        """Return the images of an observation, by their keys, from each camera's view."""
        images: dict[str, Any] = {}
        for name, view in views.items():
            images[name] = view.rgb
            if self.observe_depth and view.depth is not None:
                images[f"{name}_depth"] = np.where(view.depth <= FAR, view.depth, np.float32(0))
            if self.observe_masks:
                images[f"{name}_mask"] = view.mask
        return images


def endoscope_over(setup: Setup) -> Endoscope:
    """Return an endoscope that looks at the lower part of the box in which the arms of `setup` work.

    Unlike the default endoscope of a run, it is not aimed at the objects, so its pose does not give them away.
    """
    low, high = setup.bounds[:, 0].min(axis=0), setup.bounds[:, 1].max(axis=0)
    heading = np.radians(setup.scene.arms[0].rotation[2])
    side = (np.cos(heading), np.sin(heading), 0)
    return Endoscope.looking_at(low + (high - low) * (0.5, 0.5, 0.15), side, viewpoint_only=True)


def _with_files_read(kind: type[Optics], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Check some `changes` to a `kind` of camera, and return them with any calibration's numbers for its files."""
    camera = kind(**changes)
    return {key: getattr(camera, key) for key in kind.model_fields if key in camera.model_fields_set}
