"""The MuJoCo model from which a scene's pictures are rendered: its shapes, materials, lights and cameras."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import LINK_NAMES
from ...models.maths.spatial import make_pose
from ...models.urdf.mjcf_writer import add, add_visual_geoms, frame, section
from ...scenarios import Endoscope, Lens, World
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


def picture_model(
    arms: list[tuple[Arm, Array]], world: World, endoscope: Endoscope, pinholes: list[Lens], meshes: Path | None
) -> Element:
    """Return the MuJoCo XML (MJCF) model from which pictures are rendered, with a camera for each of the `pinholes`.

    Each geom's `user` attribute is the number that its pixels get in the segmentation mask. The arms' links, the
    movable objects and the cameras are mocap bodies, whose poses are set directly.
    """
    model = _empty_lit_model(endoscope, pinholes)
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
    for pinhole in pinholes:
        add(add(worldbody, "body", mocap="true"), "camera", fovy=pinhole.field_of_view)
    return model


def _empty_lit_model(endoscope: Endoscope, pinholes: list[Lens]) -> Element:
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
    width, height = max(pinhole.width for pinhole in pinholes), max(pinhole.height for pinhole in pinholes)
    add(visual, "global", offwidth=width, offheight=height)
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
