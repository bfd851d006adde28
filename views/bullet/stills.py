"""Pictures of the arm, with no display: the whole of it beside a close-up with the tip's trail."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...common.arrays import Array
from ...models import Arm
from ...scenarios import World
from ...sim.plant.bullet import Client
from ..company import Company
from ..shapes import INK, REFERENCE, TRAIL, TRUE_TRAIL, Camera, rgb
from .scene import Scene

_FIELD_OF_VIEW = 25.0
_GAP = " " * 5  # between the parts of a caption
_FINE = 2  # drawn this much larger and then shrunk, since the software renderer does not smooth edges


class Stills:
    """The cameras take in the joints of `motion`, and the tip's `reference` path. Close it when it is done with."""

    def __init__(
        self, arm: Arm, world: World, motion: Array, reference: Array, height: int, company: Company | None = None
    ) -> None:
        self._scene = Scene(arm, Client(), world=world, company=company)
        self._reference, self._size = reference, height * _FINE
        self._views = (
            (Camera.on_motion(arm, motion, _FIELD_OF_VIEW, company=company), 6 * self._size // 5),
            (Camera.on_points(reference, _FIELD_OF_VIEW, company), self._size),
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
        scene, size, border = self._scene, self._size, self._views[0][1]
        scene.pose(q, neighbours)
        scene.place(objects)
        scene.move_endoscope(scope)
        image = Image.fromarray(np.hstack([_view(scene, *view, size, self._reference, trails) for view in self._views]))
        pen = ImageDraw.Draw(image)
        pen.line([(border, 0), (border, size)], (215, 219, 224), _FINE)
        font, lines = ImageFont.load_default(size // 24), list[str]()
        for part in caption.split(_GAP):  # on the left alone: a table may fill the close-up
            fits = lines and font.getlength(lines[-1] + _GAP + part) < 0.75 * border
            lines.append(lines.pop() + _GAP + part if fits else part)
        pen.text((size // 30, size // 40), "\n".join(lines), rgb(INK), font, spacing=size // 80)
        return image.reduce(_FINE)

    def close(self) -> None:
        self._scene.client.close()


def _view(scene: Scene, camera: Camera, width: int, height: int, reference: Array, trails: Sequence[Array]) -> Any:
    """The surfaces, the paths over those, and the arm in front."""
    client = scene.client
    view = client.computeViewMatrixFromYawPitchRoll(camera.target, camera.distance, camera.yaw, camera.pitch, 0, 2)
    projection = client.computeProjectionMatrixFOV(_FIELD_OF_VIEW, width / height, 0.02, 10)
    light = {
        "lightDirection": (1, 0.6, 1.2),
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
    picture, body = (
        np.reshape(colour, (height, width, 4))[..., :3].astype(np.uint8),
        np.reshape(body, (height, width, 1)),
    )
    behind = np.isin((body >> 24) - 1, scene.surface_links) & (body & 0xFFFFFF == scene.body)
    paths = Image.fromarray(np.where(behind, picture, 255).astype(np.uint8))
    for points, ink, weight in zip((reference, *trails), (REFERENCE, TRAIL, TRUE_TRAIL), (1, 3, 3), strict=False):
        seen = np.c_[points, np.ones(len(points))] @ np.reshape(view, (4, 4)) @ np.reshape(projection, (4, 4))
        seen = seen[seen[:, 3] > 0.02]
        pixels = (1 + seen[:, :2] / seen[:, 3:] * (1, -1)) * (width / 2, height / 2)
        ImageDraw.Draw(paths).line(pixels.ravel().tolist(), rgb(ink), weight * _FINE, joint="curve")
    return np.where((body >= 0) & ~behind, picture, np.asarray(paths))
