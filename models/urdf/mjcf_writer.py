"""The arm in MJCF, which is MuJoCo's model format.

This module has the building blocks of psmlab's `mujoco` engine, and `mjcf_tree` makes a whole model for other programs.
"""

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
"""The friction coefficient between a finger and an object. It is assumed, as we found no measurement."""
LEFT_OUT = (
    "the amplifiers' lag and back-EMF",
    "pre-sliding friction and the friction that saturates with speed (Coulomb and viscous friction remain)",
    "the position servo's integral term, and the joint effort limits while that servo is on",
    "delay, sensor noise and encoder quantisation",
    "the cable drives' position error, and the arm's flexing under load",
)
"""The effects that psmlab simulates and an exported MJCF model lacks. A comment in that model lists them."""
_CONTACT_PATCH_RADIUS = 0.0003
"""The assumed radius, in m, of the area where a finger touches an object, which sets the friction against twisting.

If the fingers touched only at points, a grasped block would swing between them like a pendulum.
"""
STIFFEST_SOLIMP = (0.9999, 0.9999, 0.001)
"""The value of MuJoCo's `solimp` attribute that makes a constraint as stiff as MuJoCo allows."""
_FINGER_INERTIA = 1e-7
"""The inertia that is added to each finger's joint in an exported MuJoCo model, in kg m^2.

A constraint couples each finger to the jaw joint, and in MuJoCo a constraint is softer if its joints have less inertia.
Without the added inertia, the light fingers would deflect by a degree.
"""


def add(parent: Element, tag: str, **attributes: Any) -> Element:
    """Add a child element to `parent` and return it. Its `attributes` may be text, numbers or arrays."""
    return SubElement(parent, tag, {key: _text(value) for key, value in attributes.items()})


def _text(value: Any) -> str:
    """Format an attribute's value for MJCF: text as it is, and numbers with spaces between them."""
    return value if isinstance(value, str) else " ".join(f"{x + 0.0:.15g}" for x in np.ravel(value))


def section(model: Element, tag: str) -> Element:
    """Return the top-level element `tag` of `model`, and add it first if it is missing."""
    existing = model.find(tag)
    return SubElement(model, tag) if existing is None else existing


def frame(pose: Array) -> dict[str, Array]:
    """Return the MJCF attributes that place an element at a (4, 4) `pose` in its parent's frame."""
    return {"pos": pose[:3, 3], "xyaxes": pose[:3, :2].T}


def empty_model(step: float, gravity: Array) -> Element:
    """Return an MJCF model with no bodies, with the time `step` in s and the `gravity` vector in m/s^2.

    Its contacts and constraints are as stiff as the time step allows. That is needed to grasp objects as small as real
    surgical ones.
    """
    model = Element("mujoco", model="psm")
    stiff = {"solref": (2 * step, 1), "solimp": STIFFEST_SOLIMP}
    add(model, "compiler", angle="radian", boundmass=1e-12, boundinertia=1e-15)
    add(model, "option", timestep=step, gravity=gravity, cone="elliptic", impratio=100, tolerance=1e-10)
    defaults = add(model, "default")
    add(defaults, "geom", **stiff)
    add(defaults, "equality", **stiff)
    add(defaults, "joint", solreflimit=stiff["solref"], solimplimit=stiff["solimp"])
    add(model, "worldbody")
    return model


def add_linkage(model: Element, base: Element, arm: Arm, prefix: str = "") -> dict[str, Element]:
    """Add the arm's links to `model` under the element `base`, and return the body of each link and of "base".

    This also adds the joints with their limits, the gear constraints of the passive joints, a tendon that carries each
    motor's inertia, and the site "tip". Every name in the MJCF starts with `prefix`.
    """
    bodies = {"base": base}
    record = arm.model
    for link, origin in zip(LINKS, record.origin, strict=True):
        j = link.driver
        name = prefix + link.joint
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


def add_gear(model: Element, follower: str, driver: str, ratio: float, **attributes: Any) -> None:
    """Add an equality constraint that makes the joint `follower` move `ratio` times as far as the joint `driver`."""
    gear = {"name": follower, "joint1": follower, "joint2": driver, "polycoef": (0, ratio, 0, 0, 0)}
    add(section(model, "equality"), "joint", **gear, **attributes)


def tool_capsules(arm: Arm) -> Iterator[tuple[str, float, Array]]:
    """Return the collision capsules of the shaft, the wrist and the fingers.

    Each is the name of its link, its radius in m, and its (2, 3) end points in that link's frame, in m. Each finger has
    two capsules, side by side. The fingers' faces meet when the jaw angle is zero.
    """
    shaft = arm.instrument.shaft_length
    wrist = max(arm.instrument.wrist_length, 1e-4)
    capsules: list[tuple[str, float, tuple[float, float], tuple[float, float]]] = [
        ("roll_link", 0.004, (0, 0), (0, 0.0082 - shaft)),
        ("roll_link", 0.0033, (0, 0), (0.006 - shaft, 0.001 - shaft)),
        ("wrist_pitch_link", 0.0024, (0, 0), (0, -wrist)),
    ]
    for finger, x in (("finger_1", FINGER_RADIUS), ("finger_2", -FINGER_RADIUS)):
        capsules += [(finger, abs(x), (x, y), (-0.002, FINGER_RADIUS - FINGERTIPS)) for y in (x, -x)]
    return ((link, radius, np.array([(*across, z) for z in ends], float)) for link, radius, across, ends in capsules)


def add_collision_geoms(
    bodies: dict[str, Element], arm: Arm, friction: float, prefix: str = "", **attributes: Any
) -> None:
    """Add the tool's collision shapes, which are the capsules from `tool_capsules`, to MuJoCo `bodies` as geoms.

    `bodies` maps the name of each of the tool's links to an MJCF body whose frame is that link's frame. `friction` is
    the geoms' friction coefficient. `attributes` are further MJCF attributes, which are set on every geom.
    """
    grip = {"friction": (friction, friction * _CONTACT_PATCH_RADIUS), "condim": 4, "priority": 1}
    for k, (link, radius, ends) in enumerate(tool_capsules(arm)):
        shape = {"type": "capsule", "size": radius, "fromto": ends}
        add(bodies[link], "geom", name=f"{prefix}{link} {k}", **shape, **grip, group=3, **attributes)


def add_visual_geoms(bodies: dict[str, Element], arm: Arm, links: Iterable[str]) -> None:
    """Add the visual shapes of the named `links` to their `bodies`, as geoms with no mass and no collisions."""
    anchors = dict(zip((link.name for link in LINKS), arm.model.anchor, strict=True))
    parts_by_link = parts(arm.instrument)
    for link, part in ((name, part) for name in links for part in parts_by_link[name]):
        size = np.divide(part.size, 2 if part.shape == "box" else (1, 2))
        # A part is rotated about one axis at most, so MuJoCo's order of Euler angles does not matter.
        place = {"pos": part.center - anchors.get(link, np.zeros(3)), "euler": part.rpy}
        visual_only = {"contype": 0, "conaffinity": 0, "mass": 0, "group": 2}
        add(bodies[link], "geom", type=part.shape, size=size, rgba=(*COLOURS[part.colour], 1), **place, **visual_only)


def mjcf_tree(arm: Arm) -> Element:
    """Return a self-contained model of `arm` in MJCF, MuJoCo's XML format, as an element tree.

    It has the links, the motors' inertia, friction, springs and the position servo. It lacks the effects that
    `LEFT_OUT` lists, such as the amplifiers' lag and sensor noise.
    """
    model = empty_model(0.001, arm.model.gravity)
    model.insert(0, Comment(f" Written by psmlab. The world's origin is the RCM. Left out: {'; '.join(LEFT_OUT)}. "))
    bodies = add_linkage(model, section(model, "worldbody"), arm)
    add(bodies["base"], "light", pos=(1, 0.5, 2), dir=(-1, -0.5, -2), directional="true", castshadow="false")
    add_visual_geoms(bodies, arm, bodies)
    add_collision_geoms(bodies, arm, FINGER_FRICTION, contype=0)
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
    """Add a link's mass properties to its `body`, with the inertia in its principal axes.

    The moments are raised very slightly, because MuJoCo refuses a flat body whose moments break the triangle inequality
    by a rounding error.
    """
    moments, axes = np.linalg.eigh(tensor(inertial.inertia))
    moments = moments.clip(0) + 2e-9 * moments.max()
    add(body, "inertial", mass=inertial.mass, pos=inertial.center, xyaxes=axes[:, :2].T, diaginertia=moments)


def _add_tendon(model: Element, name: str, row: Array, prefix: str = "") -> Element:
    """Add and return a fixed tendon whose length is the dot product of `row` and the seven joint positions."""
    tendon = add(section(model, "tendon"), "fixed", name=prefix + name)
    for j in np.flatnonzero(abs(row) > 1e-12):
        add(tendon, "joint", joint=prefix + JOINT_NAMES[j], coef=row[j])
    return tendon


def _add_friction(model: Element, arm: Arm) -> None:
    """Add the arm's Coulomb friction, viscous friction and springs to the MJCF `model`, as properties of tendons.

    Each of the ten places where friction acts (`CONTACT_NAMES`) gets one tendon. The seven actuators already have
    tendons, and three more are added for the fingers.
    """
    record = arm.model
    motors = list(section(model, "tendon"))
    for c, name in enumerate(CONTACT_NAMES):
        tendon = motors[c] if c < len(motors) else _add_tendon(model, name, record.contacts[:, c])
        spring = {"stiffness": record.stiffness[c], "springlength": 0}
        law = {"damping": record.viscous[c], "frictionloss": record.coulomb[:, c].sum(), **spring}
        tendon.attrib |= {key: _text(value) for key, value in law.items()}


def _add_actuators(model: Element, arm: Arm) -> Iterator[float]:
    """Add seven position servos and then seven effort actuators to the MJCF `model`, and yield the input of each.

    Each input is the value at which that actuator holds the arm at its home joint positions, `HOME`. The actuators
    are added only as the generator is consumed.
    """
    actuators = add(model, "actuator")
    servo = arm.parameters.servo
    limits = arm.parameters.limits
    actuators.append(
        Comment(
            ' The dVRK\'s position servo. For effort control, turn it off with the option actuatorgroupdisable="1". '
        )
    )
    on_motors = servo.space == "actuator"
    names, home = (ACTUATOR_NAMES, arm.model.to_actuators @ HOME) if on_motors else (JOINT_NAMES, np.array(HOME))
    for j, name in enumerate(names):
        limit = limits.disc_effort if name.startswith("disc") else limits.effort[j]
        gains = {"kp": servo.kp[j], "kv": servo.kd[j], "forcerange": (-limit, limit)}
        target = {"tendon": name} if on_motors else {"joint": name}
        add(actuators, "position", name=f"{name}_servo", group=1, **target, **gains)
        yield home[j]
    actuators.append(
        Comment(" Joint effort inputs. Each input is the joint's effort minus the drives' constant offset. ")
    )
    offsets = arm.model.contacts @ arm.model.bias
    for name, limit, offset in zip(JOINT_NAMES, limits.effort, offsets, strict=True):
        law = {"biastype": "affine", "biasprm": -offset, "ctrlrange": (-limit, limit)}
        add(actuators, "general", name=f"{name}_effort", joint=name, **law)
    yield from arm.gravity(HOME) + arm.friction_along(HOME, np.zeros(7))


def _in_tree_order(model: Element, q: Iterable[float]) -> list[float]:
    """Convert the arm's seven joint positions `q` to MuJoCo's `qpos` vector for the MJCF `model`.

    That vector has an entry for every joint, including the passive ones, in the order in which `model` defines them.
    """
    travel = dict(zip((link.joint for link in LINKS), np.array(q)[DRIVER] * MULTIPLIER, strict=True))
    return [travel[joint.attrib["name"]] for joint in section(model, "worldbody").iter("joint")]
