"""Still images of the arm that need no display: the whole arm beside a close-up with the tip's trail."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...common.arrays import Array
from ...models import Arm
from ...scenarios import World
from ...sim.plant.bullet import Client
from ..scene_context import SceneContext
from ..shapes import REFERENCE_COLOUR, TEXT_COLOUR, TRAIL_COLOUR, TRUE_TRAIL_COLOUR, Camera, light_for, rgb
from .scene import Scene

_FIELD_OF_VIEW = 25.0
"""The vertical field of view of a rendered image's two cameras (whole arm and close-up), in degrees."""
_GAP = " " * 5
"""The five spaces that separate the items of an image's caption, such as the time and the tip's error.

A long caption is broken into lines only at these separators.
"""
_SUPERSAMPLING = 2
"""The factor by which an image is drawn larger and then shrunk, since the software renderer does not smooth edges."""


class StillRenderer:
    """A renderer of still images, each with the whole arm on the left and a close-up on the right. Close it after use.

    Args:
        arm: The arm.
        world: The surfaces and objects.
        motion: The (n, 7) joint positions at which the left camera keeps the whole arm in sight.
        reference: The tip's reference path, as an (n, 3) array in m, which is drawn and which the close-up frames.
        height: The height of an image, in pixels.
        context: The other arms and the endoscope of a scene.
        meshes: A copy of jhu-dvrk/dvrk_model whose CAD meshes draw the arms, or None.
    """

    def __init__(
        self,
        arm: Arm,
        world: World,
        motion: Array,
        reference: Array,
        height: int,
        context: SceneContext | None = None,
        meshes: Path | None = None,
    ) -> None:
        self._scene = Scene(arm, Client(), world=world, context=context, meshes=meshes)
        self._reference = reference
        self._size = height * _SUPERSAMPLING
        self._views = (
            (Camera.on_motion(arm, motion, _FIELD_OF_VIEW, context=context), 6 * self._size // 5),
            (Camera.on_points(reference, _FIELD_OF_VIEW, context, arm), self._size),
        )

    def take(
        self,
        q: Array,
        trails: Sequence[Array],
        caption: str,
        objects: Iterable[tuple[str, Array]] = (),
        neighbours: Sequence[Array] = (),
        scope: Array | None = None,
    ) -> Image.Image:
        """Return the image of one moment.

        Args:
            q: The arm's seven joint positions.
            trails: The positions that the tip has passed through, as an (n, 3) array in m. An optional second array has
                the tip's true positions, which include the cable-drive error.
            caption: The text for the top left corner.
            objects: A pair for each movable object: the name under which the log has its pose, and its 4x4 pose.
            neighbours: The joint positions of each other arm.
            scope: The endoscope's four joint positions. With None, it is at its start.
        """
        scene = self._scene
        size = self._size
        border = self._views[0][1]
        scene.pose(q, neighbours)
        scene.place(objects)
        scene.move_endoscope(scope)
        image = Image.fromarray(
            np.hstack([_render_view(scene, *view, size, self._reference, trails) for view in self._views])
        )
        pen = ImageDraw.Draw(image)
        pen.line([(border, 0), (border, size)], (215, 219, 224), _SUPERSAMPLING)
        font = ImageFont.load_default(size // 24)
        lines: list[str] = []
        for part in caption.split(_GAP):  # wrap the caption within the left view, as a table may fill the close-up
            if lines and font.getlength(lines[-1] + _GAP + part) < 0.75 * border:
                lines[-1] += _GAP + part
            else:
                lines.append(part)
        pen.text((size // 30, size // 40), "\n".join(lines), rgb(TEXT_COLOUR), font, spacing=size // 80)
        return image.reduce(_SUPERSAMPLING)

    def close(self) -> None:
        """Close the PyBullet client."""
        self._scene.client.close()


def _render_view(
    scene: Scene, camera: Camera, width: int, height: int, reference: Array, trails: Sequence[Array]
) -> Any:
    """Return the (height, width, 3) RGB image from `camera`, with the `reference` path and the tip's `trails` drawn in.

    These lines are drawn in front of surfaces and fixed objects, but behind the arms and the movable objects.
    """
    client = scene.client
    view = client.computeViewMatrixFromYawPitchRoll(camera.target, camera.distance, camera.yaw, camera.pitch, 0, 2)
    projection = client.computeProjectionMatrixFOV(_FIELD_OF_VIEW, width / height, 0.02, 10)
    light = {
        "lightDirection": light_for(scene.arm, (1, 0.6, 1.2)),
        "lightAmbientCoeff": 0.5,
        "lightDiffuseCoeff": 0.5,
        "lightSpecularCoeff": 0.1,
    }
    *_, colour, _, body = client.getCameraImage(
        width,
        height,
        view,
        projection,
        renderer=client.ER_TINY_RENDERER,
        flags=client.ER_SEGMENTATION_MASK_OBJECT_AND_LINKINDEX,
        **light,
    )
    picture = np.reshape(colour, (height, width, 4))[..., :3].astype(np.uint8)
    body = np.reshape(body, (height, width, 1))
    # The low 24 bits of a pixel of the mask are its body, and the rest are its link plus one.
    behind = np.isin((body >> 24) - 1, scene.surface_links) & (body & 0xFFFFFF == scene.body)
    paths = Image.fromarray(np.where(behind, picture, 255).astype(np.uint8))
    for points, ink, weight in zip(
        (reference, *trails), (REFERENCE_COLOUR, TRAIL_COLOUR, TRUE_TRAIL_COLOUR), (1, 3, 3), strict=False
    ):
        projected = np.c_[points, np.ones(len(points))] @ np.reshape(view, (4, 4)) @ np.reshape(projection, (4, 4))
        projected = projected[projected[:, 3] > 0.02]
        pixels = (1 + projected[:, :2] / projected[:, 3:] * (1, -1)) * (width / 2, height / 2)
        ImageDraw.Draw(paths).line(pixels.ravel().tolist(), rgb(ink), weight * _SUPERSAMPLING, joint="curve")
    return np.where((body >= 0) & ~behind, picture, np.asarray(paths))
