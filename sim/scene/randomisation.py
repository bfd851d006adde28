"""Random changes to how a scene looks, from which a policy learns not to depend on them. The physics is unchanged."""

from typing import Annotated
from xml.etree.ElementTree import Element

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.schema import Schema
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ...models.urdf.mjcf_writer import add, section

_Share = Annotated[float, Field(ge=0, le=1)]


class Randomisation(Schema):
    """How much the pictures vary from one seed to the next. Every draw is uniform, and a zero turns its part off."""

    lighting: _Share = 0.5
    """The share by which the lights' brightness varies. Their tint varies by a fifth of it, and the lamp moves."""
    colours: _Share = 0.25
    """The most that is added to or taken from the red, green and blue of each object, arm and the background."""
    textures: _Share = 0.5
    """The largest contrast of the pattern, of a random kind and size, that each object and surface gets."""
    camera_position: Annotated[float, Field(ge=0, le=0.1)] = 0.005
    """How far the endoscope's two eyes move together along each axis, in m. A wrist camera moves a fifth as far."""
    camera_angle: Annotated[float, Field(ge=0, le=45)] = 3.0
    """How far each camera turns about each axis, in degrees."""


def camera_offsets(amounts: Randomisation, seed: int, wrists: list[int]) -> Array:
    """Return the 4x4 offset of the endoscope's camera in its own frame, then those on the arms numbered `wrists`."""
    offsets = []
    for number in (-1, *wrists):
        shift, turn = np.random.default_rng([seed, 0, number + 1]).uniform(-1, 1, (2, 3))
        distance = amounts.camera_position * (1 if number < 0 else 0.2)
        offsets.append(make_pose(rotation_from_degrees(amounts.camera_angle * turn), distance * shift))
    return np.array(offsets)


def randomise_looks(model: Element, amounts: Randomisation, seed: int, arms: int) -> None:
    """Change the lights, colours and textures of the MJCF `model` that `picture_model` made for this many `arms`."""
    lighting, colours, textures = (np.random.default_rng([seed, part]) for part in (1, 2, 3))
    geoms_by_label: dict[int, list[Element]] = {}
    for geom in section(model, "worldbody").iter("geom"):
        geoms_by_label.setdefault(int(geom.attrib["user"]), []).append(geom)
    if amounts.lighting:
        _vary_lights(model, amounts.lighting, lighting)
    if amounts.colours:
        sky = next(texture for texture in model.iter("texture") if texture.get("type") == "skybox")
        for elements, key in (
            ([sky], "rgb1"),
            ([sky], "rgb2"),
            *((geoms, "rgba") for geoms in geoms_by_label.values()),
        ):
            shift = amounts.colours * colours.uniform(-1, 1, 3)
            for element in elements:
                colour = _numbers(element, key)
                _set_numbers(element, key, np.r_[(colour[:3] + shift).clip(0, 1), colour[3:]])
    if amounts.textures:
        for label, geoms in geoms_by_label.items():
            if label > arms:
                _add_pattern(model, geoms, f"pattern {label}", amounts.textures, textures)


def _vary_lights(model: Element, share: float, random: np.random.Generator) -> None:
    """Dim or brighten and tint each light of the `model`, and swing the lamp about the point that it shines on."""
    headlight, lamp = next(model.iter("headlight")), next(model.iter("light"))
    for light, key in ((headlight, "ambient"), (headlight, "diffuse"), (lamp, "diffuse")):
        factors = 1 + share * (random.uniform(-1, 1) + 0.2 * random.uniform(-1, 1, 3))
        _set_numbers(light, key, (_numbers(light, key) * factors).clip(0, 1))
    shift = share * random.uniform(-1, 1, 3) * (0.4, 0.4, 0.1)
    _set_numbers(lamp, "pos", _numbers(lamp, "pos") + shift)
    _set_numbers(lamp, "dir", _numbers(lamp, "dir") - shift)


def _add_pattern(model: Element, geoms: list[Element], name: str, contrast: float, random: np.random.Generator) -> None:
    """Give the `geoms` a new material called `name`, with checks or speckles that darken it by up to `contrast`."""
    dark = [1 - contrast * random.uniform()] * 3
    cell = 10 ** random.uniform(-3.3, -1.8)  # the size of a check or a speckle, in m
    pattern: dict[str, object]
    if random.uniform() < 0.5:
        cells, pattern = 2, {"builtin": "checker", "rgb2": dark}
    else:
        cells, pattern = 64, {"builtin": "flat", "rgb2": (1, 1, 1), "mark": "random", "markrgb": dark, "random": 0.4}
    asset = section(model, "asset")
    add(asset, "texture", name=name, type="2d", width=64, height=64, rgb1=(1, 1, 1), **pattern)
    add(asset, "material", name=name, texture=name, texuniform="true", texrepeat=[2 / cells / cell] * 2, specular=0.1)
    for geom in geoms:
        geom.set("material", name)


def _numbers(element: Element, key: str) -> Array:
    return np.array(element.attrib[key].split(), float)


def _set_numbers(element: Element, key: str, numbers: Array) -> None:
    element.set(key, " ".join(map(str, numbers.tolist())))
