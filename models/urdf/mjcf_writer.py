"""The arm in MuJoCo's MJCF: the parts that our `mujoco` engine is built from, and a whole model for other programs."""

from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Comment, Element, SubElement

import numpy as np

from ...common.arrays import Array
from ..arm import Arm
from ..friction import CONTACT_NAMES
from ..geometry import (
    ACTUATOR_NAMES,
    DRIVER,
    FINGER_RADIUS,
    FINGERTIPS,
    HOME,
    JAW,
    JOINT_NAMES,
    LINKS,
    MULTIPLIER,
    TIP_LINK,
)
from ..maths.inertial import Inertial, tensor
from .appearance import COLOURS, parts

FINGER_FRICTION = 0.5
"""Assumed: we found no measurement."""
LEFT_OUT = (
    "the amplifiers' lag and back-EMF",
    "friction's memory of small motions, and its film: what is left is Coulomb's and viscous friction",
    "the servo's integral, and the limits on joint efforts while it acts",
    "delay, noise and encoder counts",
    "the cables' error, and the arm's give under load",
)
_PATCH = 0.0003
"""m, assumed: the radius at which a contact resists twisting. On bare points, a block swings like a pendulum."""
STIFFEST = (0.9999, 0.9999, 0.001)
_FINGER_INERTIA = 1e-7
"""kg m^2. MuJoCo makes a gear as stiff as its joints are heavy, and bare fingers would yield by a degree."""


def add(parent: Element, tag: str, **attributes: Any) -> Element:
    """A child element, whose attributes may be text, numbers or arrays."""
    return SubElement(parent, tag, {key: _text(value) for key, value in attributes.items()})


def _text(value: Any) -> str:
    return value if isinstance(value, str) else " ".join(f"{x + 0.0:.15g}" for x in np.ravel(value))


def section(model: Element, tag: str) -> Element:
    found = model.find(tag)
    return SubElement(model, tag) if found is None else found


def frame(pose: Array) -> dict[str, Array]:
    """The attributes that put an element at a 4x4 pose."""
    return {"pos": pose[:3, 3], "xyaxes": pose[:3, :2].T}


def empty_model(step: float, gravity: Array) -> Element:
    """With constraints as stiff as the step bears, which a grasp at true scale needs."""
    model, stiff = Element("mujoco", model="psm"), {"solref": (2 * step, 1), "solimp": STIFFEST}
    add(model, "compiler", angle="radian", boundmass=1e-12, boundinertia=1e-15)
    add(model, "option", timestep=step, gravity=gravity, cone="elliptic", impratio=100, tolerance=1e-10)
    add(defaults := add(model, "default"), "geom", **stiff)
    add(defaults, "equality", **stiff)
    add(defaults, "joint", solreflimit=stiff["solref"], solimplimit=stiff["solimp"])
    add(model, "worldbody")
    return model


def add_linkage(model: Element, base: Element, arm: Arm, prefix: str = "") -> dict[str, Element]:
    """The links with their gears and stops, a tendon with each motor's inertia, and the site "tip"."""
    bodies, record = {"base": base}, arm.model
    for link, origin in zip(LINKS, record.origin, strict=True):
        j, name = link.driver, prefix + link.joint
        bodies[link.name] = body = add(bodies[link.parent], "body", name=prefix + link.name, pos=origin)
        add_inertial(body, arm.parameters.links[link.name])
        stops = {} if link.mimics else {"range": (arm.lower[j], max(arm.upper[j], arm.lower[j] + 1e-9))}
        kind = "slide" if link.slides else "hinge"
        add(body, "joint", name=name, type=kind, axis=link.axis, ref=-record.offset[j], **stops)
        if link.mimics:
            add_gear(model, name, prefix + JOINT_NAMES[j], link.multiplier)
    tip = record.home.copy()
    tip[:3, 3] -= record.anchor[TIP_LINK]
    add(bodies[LINKS[TIP_LINK].name], "site", name=f"{prefix}tip", size=0.0005, **frame(tip))
    for name, row, inertia in zip(ACTUATOR_NAMES, record.to_actuators, arm.parameters.drives.inertia, strict=True):
        _add_tendon(model, name, row, prefix).set("armature", _text(inertia))
    return bodies


def add_gear(model: Element, follower: str, driver: str, ratio: float, **more: Any) -> None:
    gear = {"name": follower, "joint1": follower, "joint2": driver, "polycoef": (0, ratio, 0, 0, 0)}
    add(section(model, "equality"), "joint", **gear, **more)


def tool_capsules(arm: Arm) -> Iterator[tuple[str, float, Array]]:
    """The shaft, the wrist and the fingers: the link of each capsule, its radius, and its ends in that link's frame.

    Each finger has two, side by side. Their faces meet when the jaw's angle is zero.
    """
    shaft, wrist = arm.parameters.instrument.shaft_length, max(arm.parameters.instrument.wrist_length, 1e-4)
    capsules: list[tuple[str, float, tuple[float, float], tuple[float, float]]] = [
        ("roll_link", 0.004, (0, 0), (0, 0.0082 - shaft)),
        ("roll_link", 0.0033, (0, 0), (0.006 - shaft, 0.001 - shaft)),
        ("wrist_pitch_link", 0.0024, (0, 0), (0, -wrist)),
    ]
    for finger, x in (("finger_1", FINGER_RADIUS), ("finger_2", -FINGER_RADIUS)):
        capsules += [(finger, abs(x), (x, y), (-0.002, FINGER_RADIUS - FINGERTIPS)) for y in (x, -x)]
    return ((link, radius, np.array([(*across, z) for z in ends], float)) for link, radius, across, ends in capsules)


def add_touching_parts(bodies: dict[str, Element], arm: Arm, friction: float, prefix: str = "", **more: Any) -> None:
    """The `tool_capsules`, on bodies with those links' frames."""
    grip = {"friction": (friction, friction * _PATCH), "condim": 4, "priority": 1}
    for k, (link, radius, ends) in enumerate(tool_capsules(arm)):
        shape = {"type": "capsule", "size": radius, "fromto": ends}
        add(bodies[link], "geom", name=f"{prefix}{link} {k}", **shape, **grip, group=3, **more)


def add_looks(bodies: dict[str, Element], arm: Arm, links: Iterable[str]) -> None:
    """Of these links. Nothing collides with them."""
    anchors = dict(zip((link.name for link in LINKS), arm.model.anchor, strict=True))
    looks = parts(arm.parameters.instrument)
    for link, part in ((name, part) for name in links for part in looks[name]):
        size = np.divide(part.size, 2 if part.shape == "box" else (1, 2))
        place = {"pos": part.center - anchors.get(link, np.zeros(3)), "euler": part.rpy}  # it turns about one axis
        unfelt = {"contype": 0, "conaffinity": 0, "mass": 0, "group": 2}
        add(bodies[link], "geom", type=part.shape, size=size, rgba=(*COLOURS[part.colour], 1), **place, **unfelt)


def mjcf_tree(arm: Arm) -> Element:
    """A model that loads by itself, with what MJCF can hold of the drives. It lacks all that `LEFT_OUT` lists."""
    model = empty_model(0.001, arm.model.gravity)
    model.insert(0, Comment(f" Written by psmlab. The world's origin is the RCM. Left out: {'; '.join(LEFT_OUT)}. "))
    bodies = add_linkage(model, section(model, "worldbody"), arm)
    add(bodies["base"], "light", pos=(1, 0.5, 2), dir=(-1, -0.5, -2), directional="true", castshadow="false")
    add_looks(bodies, arm, bodies)
    add_touching_parts(bodies, arm, FINGER_FRICTION, contype=0)
    for joint in model.iterfind(".//body/joint"):
        if joint.get("name") == "jaw" and arm.lower[JAW] < 0 < arm.upper[JAW]:
            joint.set("range", _text((0, arm.upper[JAW])))  # the fingers meet
        elif joint.get("name", "").startswith("jaw_finger"):
            joint.set("armature", _text(_FINGER_INERTIA))
    _add_friction(model, arm)
    controls = list(_add_actuators(model, arm))
    add(add(model, "keyframe"), "key", name="home", qpos=_in_tree_order(model, HOME), ctrl=controls)
    return model


def add_inertial(body: Element, inertial: Inertial) -> None:
    """In its principal axes. MuJoCo refuses a flat body whose moments break the triangle inequality by a rounding."""
    moments, axes = np.linalg.eigh(tensor(inertial.inertia))
    moments = moments.clip(0) + 2e-9 * moments.max()
    add(body, "inertial", mass=inertial.mass, pos=inertial.center, xyaxes=axes[:, :2].T, diaginertia=moments)


def _add_tendon(model: Element, name: str, row: Array, prefix: str = "") -> Element:
    """Its length is `row` times the joints."""
    tendon = add(section(model, "tendon"), "fixed", name=prefix + name)
    for j in np.flatnonzero(abs(row) > 1e-12):
        add(tendon, "joint", joint=prefix + JOINT_NAMES[j], coef=row[j])
    return tendon


def _add_friction(model: Element, arm: Arm) -> None:
    record, motors = arm.model, list(section(model, "tendon"))
    for c, name in enumerate(CONTACT_NAMES):
        tendon = motors[c] if c < len(motors) else _add_tendon(model, name, record.contacts[:, c])
        spring = {"stiffness": record.stiffness[c], "springlength": 0}
        law = {"damping": record.viscous[c], "frictionloss": record.coulomb[:, c].sum(), **spring}
        tendon.attrib |= {key: _text(value) for key, value in law.items()}


def _add_actuators(model: Element, arm: Arm) -> Iterator[float]:
    """Yields the control of each that holds the arm at home."""
    actuators, servo, limits = add(model, "actuator"), arm.parameters.servo, arm.parameters.limits
    actuators.append(Comment(' The arm\'s own servo. For effort control, turn it off: actuatorgroupdisable="1". '))
    on_motors = servo.space == "actuator"
    names, home = (ACTUATOR_NAMES, arm.model.to_actuators @ HOME) if on_motors else (JOINT_NAMES, np.array(HOME))
    for j, name in enumerate(names):
        most = limits.disc_effort if name.startswith("disc") else limits.effort[j]
        gains = {"kp": servo.kp[j], "kv": servo.kd[j], "forcerange": (-most, most)}
        add(actuators, "position", name=f"{name}_servo", group=1, **{"tendon" if on_motors else "joint": name}, **gains)
        yield home[j]
    actuators.append(Comment(" Joint efforts, less the drives' constant offsets. "))
    offsets = arm.model.contacts @ arm.model.bias
    for name, most, offset in zip(JOINT_NAMES, limits.effort, offsets, strict=True):
        law = {"biastype": "affine", "biasprm": -offset, "ctrlrange": (-most, most)}
        add(actuators, "general", name=f"{name}_effort", joint=name, **law)
    yield from arm.gravity(HOME) + arm.friction_along(HOME, np.zeros(7))


def _in_tree_order(model: Element, q: Iterable[float]) -> list[float]:
    travel = dict(zip((link.joint for link in LINKS), np.array(q)[DRIVER] * MULTIPLIER, strict=True))
    return [travel[joint.attrib["name"]] for joint in section(model, "worldbody").iter("joint")]
