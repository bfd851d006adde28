"""The arm as a URDF. `models/urdf/psm.urdf` is this module's output for the `blender` arm: `make urdf`."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np

from ...common.arrays import Array
from ...files.atomic import write_text
from ..geometry import JOINT_NAMES, LINKS, TIP_LINK, Link
from ..maths.inertial import Inertial
from ..maths.packing import pack
from ..maths.spatial import roll_pitch_yaw
from ..parameters import ArmParameters, Limits
from .appearance import COLOURS, Part, parts

SHIPPED_URDF = Path(__file__).with_name("psm.urdf")
MASSLESS = Inertial(mass=0, center=(0, 0, 0), inertia=(0,) * 6)


def urdf_file(parameters: ArmParameters) -> Path:
    """A file with this arm's URDF: the shipped one if it matches, or else one in the user's cache."""
    text = to_text(urdf_tree(parameters))
    if SHIPPED_URDF.is_file() and text == SHIPPED_URDF.read_text(encoding="utf-8"):
        return SHIPPED_URDF
    path = Path.home() / ".cache/psmlab/urdf" / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.urdf"
    write_text(path, text)
    return path


def to_text(robot: Element) -> str:
    indent(robot)
    return f'<?xml version="1.0"?>\n{tostring(robot, encoding="unicode")}\n'


def urdf_tree(parameters: ArmParameters) -> Element:
    model, looks = pack(parameters), parts(parameters.instrument)
    robot = Element("robot", name="psm")
    robot.append(Comment(" Written by psmlab from models/geometry.py. The base frame's origin is the RCM. "))
    for name, rgb in COLOURS.items():
        SubElement(SubElement(robot, "material", name=name), "color", rgba=numbers((*rgb, 1)))
    _add_visuals(add_link(robot, "base", MASSLESS), looks["base"], np.zeros(3))
    for link, anchor, origin in zip(LINKS, model.anchor, model.origin, strict=True):
        _add_visuals(add_link(robot, link.name, parameters.links[link.name]), looks[link.name], anchor)
        turned = np.multiply(link.axis, link.multiplier * model.offset[link.driver])
        joint = add_joint(robot, link.joint, "prismatic" if link.slides else "revolute", link.parent, link.name)
        _add_origin(joint, origin, turned)
        _describe_motion(joint, link, parameters.limits)
    add_link(robot, "tip", MASSLESS)
    tip = add_joint(robot, "tip_joint", "fixed", LINKS[TIP_LINK].name, "tip")
    _add_origin(tip, model.home[:3, 3] - model.anchor[TIP_LINK], roll_pitch_yaw(model.home[:3, :3]))
    return robot


def numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0.0:.15g}" for value in values)


def add_link(robot: Element, name: str, body: Inertial) -> Element:
    link = SubElement(robot, "link", name=name)
    inertial = SubElement(link, "inertial")
    _add_origin(inertial, body.center, (0, 0, 0))
    SubElement(inertial, "mass", value=numbers([body.mass]))
    entries = zip(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), body.inertia, strict=True)
    SubElement(inertial, "inertia", {key: numbers([value]) for key, value in entries})
    return link


def add_joint(robot: Element, name: str, kind: str, parent: str, child: str) -> Element:
    joint = SubElement(robot, "joint", name=name, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint


def _add_origin(element: Element, xyz: Iterable[float], rpy: Iterable[float]) -> None:
    SubElement(element, "origin", xyz=numbers(round(value, 14) for value in xyz), rpy=numbers(rpy))


def _describe_motion(joint: Element, link: Link, limits: Limits) -> None:
    j = link.driver
    slack = 0.05 if link.mimics else 0.0  # so that only the driven joint's stop ever acts
    lower, upper = sorted(link.multiplier * limit for limit in (limits.lower[j] - slack, limits.upper[j] + slack))
    bounds = {"lower": lower, "upper": upper, "effort": limits.effort[j], "velocity": limits.speed[j]}
    SubElement(joint, "axis", xyz=numbers(link.axis))
    SubElement(joint, "limit", {key: numbers([value]) for key, value in bounds.items()})
    if link.mimics:
        SubElement(joint, "mimic", joint=JOINT_NAMES[j], multiplier=numbers([link.multiplier]), offset="0")


def _add_visuals(link: Element, looks: list[Part], anchor: Array) -> None:
    for part in looks:
        visual = SubElement(link, "visual")
        _add_origin(visual, part.center - anchor, part.rpy)
        size = [numbers([round(length, 9)]) for length in part.size]
        shape = {"size": " ".join(size)} if part.shape == "box" else {"radius": size[0], "length": size[1]}
        SubElement(SubElement(visual, "geometry"), part.shape, shape)
        SubElement(visual, "material", name=part.colour)
