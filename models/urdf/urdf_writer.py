"""The arm as a URDF. `make urdf` writes those of the built-in arms "blender", "mtmr" and "mtml" to this folder."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np

from ...common.arrays import Array
from ...files.atomic import write_text
from ..maths.inertial import Inertial
from ..maths.packing import pack
from ..maths.spatial import roll_pitch_yaw
from ..mechanisms import Mechanism
from ..mechanisms.description import Link
from ..mechanisms.parts import COLOURS, Part
from ..parameters import ArmParameters
from .appearance import arm_parts, collision_parts

SHIPPED_URDF = Path(__file__).with_name("psm.urdf")
"""The path of the URDF of the built-in arm "blender". Those of the other mechanisms are beside it, by their names."""
MASSLESS = Inertial(mass=0, center=(0, 0, 0), inertia=(0,) * 6)
"""Zero mass and inertia, for a URDF link that only marks a coordinate frame, such as the tip.

If a link states no mass properties, PyBullet gives it a mass of 1 kg.
"""


def urdf_file(parameters: ArmParameters) -> Path:
    """Return the path of a URDF file for the arm with these `parameters`.

    That is the shipped file if its text matches. Otherwise a file is written to `~/.cache/psmlab/urdf`.
    """
    text = to_text(urdf_tree(parameters))
    shipped = SHIPPED_URDF.with_stem(parameters.mechanism.name)
    if shipped.is_file() and text == shipped.read_text(encoding="utf-8"):
        return shipped
    path = Path.home() / ".cache/psmlab/urdf" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.urdf"
    write_text(path, text)
    return path


def to_text(robot: Element) -> str:
    """Indent the XML tree `robot` in place, and return it as the text of a file."""
    indent(robot)
    return f'<?xml version="1.0"?>\n{tostring(robot, encoding="unicode")}\n'


def urdf_tree(parameters: ArmParameters) -> Element:
    """Return the URDF of the arm with these `parameters`, as an XML tree. The passive joints are mimic joints."""
    model = pack(parameters)
    mechanism = parameters.mechanism
    shapes = {"visual": arm_parts(parameters), "collision": collision_parts(parameters)}
    robot = Element("robot", name=mechanism.name)
    source = "models/geometry.py" if mechanism.takes_instrument else "models/mechanisms"
    robot.append(Comment(f" Written by psmlab from {source}. The base frame's origin is {origin_name(mechanism)}. "))
    for name, rgb in COLOURS.items():
        SubElement(SubElement(robot, "material", name=name), "color", rgba=format_numbers((*rgb, 1)))

    def add_link_with_shapes(name: str, body: Inertial, anchor: Array) -> None:
        element = add_link(robot, name, body)
        for tag, parts_by_link in shapes.items():
            _add_shapes(element, tag, parts_by_link[name], anchor)

    add_link_with_shapes("base", MASSLESS, np.zeros(3))
    for link, anchor, origin in zip(mechanism.links, model.anchor, model.origin, strict=True):
        add_link_with_shapes(link.name, parameters.links[link.name], anchor)
        offset_rpy = np.multiply(link.axis, link.multiplier * model.offset[link.driver])
        joint = add_joint(robot, link.joint, "prismatic" if link.slides else "revolute", link.parent, link.name)
        _add_origin(joint, origin, offset_rpy)
        _describe_motion(joint, link, parameters)
    add_link(robot, "tip", MASSLESS)
    tip = add_joint(robot, "tip_joint", "fixed", mechanism.link_names[mechanism.tip_link], "tip")
    _add_origin(tip, model.home[:3, 3] - model.anchor[mechanism.tip_link], roll_pitch_yaw(model.home[:3, :3]))
    return robot


def origin_name(mechanism: Mechanism) -> str:
    """Return the words that tell the reader of a model file where the origin of the base frame is."""
    return "the RCM" if mechanism.takes_instrument else f"that of the dVRK's kinematics of {mechanism.with_article}"


def format_numbers(values: Iterable[float]) -> str:
    """Format `values` for a URDF attribute: to 15 significant digits, with spaces between them and no "-0"."""
    return " ".join(f"{value + 0.0:.15g}" for value in values)


def add_link(robot: Element, name: str, body: Inertial) -> Element:
    """Add a link with the mass properties `body` to `robot`, and return its element."""
    link = SubElement(robot, "link", name=name)
    inertial = SubElement(link, "inertial")
    _add_origin(inertial, body.center, (0, 0, 0))
    SubElement(inertial, "mass", value=format_numbers([body.mass]))
    entries = zip(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), body.inertia, strict=True)
    SubElement(inertial, "inertia", {key: format_numbers([value]) for key, value in entries})
    return link


def add_joint(robot: Element, name: str, kind: str, parent: str, child: str) -> Element:
    """Add a joint of the URDF type `kind` between the links `parent` and `child`, and return its element."""
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint


def _add_origin(element: Element, xyz: Iterable[float], rpy: Iterable[float]) -> None:
    """Add an origin to `element`: the position `xyz` in m, and the angles `rpy` in rad about the fixed x, y and z."""
    SubElement(element, "origin", xyz=format_numbers(round(value, 14) for value in xyz), rpy=format_numbers(rpy))


def _describe_motion(joint: Element, link: Link, parameters: ArmParameters) -> None:
    """Add the axis and the limits of the joint that carries `link`, and a mimic element if the joint is passive."""
    j, limits = link.driver, parameters.limits
    slack = 0.05 if link.mimics else 0.0  # so that only the driven joint's stop ever acts
    lower, upper = sorted(link.multiplier * limit for limit in (limits.lower[j] - slack, limits.upper[j] + slack))
    bounds = {"lower": lower, "upper": upper, "effort": limits.effort[j], "velocity": limits.speed[j]}
    SubElement(joint, "axis", xyz=format_numbers(link.axis))
    SubElement(joint, "limit", {key: format_numbers([value]) for key, value in bounds.items()})
    if link.mimics:
        driver = parameters.mechanism.joint_names[j]
        SubElement(joint, "mimic", joint=driver, multiplier=format_numbers([link.multiplier]), offset="0")


def _add_shapes(link: Element, tag: str, link_parts: list[Part], anchor: Array) -> None:
    """Add `link_parts` to `link` as elements of the kind `tag`, which is "visual" or "collision".

    `anchor` is the link's origin in the base frame at q = 0.
    """
    for part in link_parts:
        element = SubElement(link, tag)
        _add_origin(element, part.center - anchor, part.rpy)
        size = [format_numbers([round(length, 9)]) for length in part.size]
        shape = {"size": " ".join(size)} if part.shape == "box" else {"radius": size[0], "length": size[1]}
        SubElement(SubElement(element, "geometry"), part.shape, shape)
        if tag == "visual":
            SubElement(element, "material", name=part.colour)
