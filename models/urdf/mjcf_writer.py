"""The arm in MJCF, which is MuJoCo's model format.

This module has the building blocks of psmlab's `mujoco` engine, and `mjcf_tree` makes a whole model for other programs.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Comment, Element, SubElement

import numpy as np
from numpy.polynomial import Polynomial

from ...common.arrays import Array
from ..arm import Arm
from ..geometry import FINGER_RADIUS, FINGERTIPS, JAW
from ..maths.inertial import Inertial, tensor
from ..maths.spatial import exp_screw
from ..mechanisms import Mechanism
from .appearance import COLOURS, Part, collision_parts
from .looks import arm_looks
from .urdf_writer import origin_name

FINGER_FRICTION = 0.5
"""The friction coefficient between a finger and an object. It is assumed, as we found no measurement."""
LEFT_OUT = (
    "the amplifiers' lag and back-EMF",
    "pre-sliding friction and the friction that saturates with speed (Coulomb and viscous friction remain)",
    "the position servo's integral term, and the joint effort limits while that servo is on",
    "delay, sensor noise and encoder quantisation",
    "the cable drives' position error, and the arm's flexing under load",
)
"""The effects that psmlab simulates and the exported MJCF model of a PSM lacks. `left_out` gives those of any arm."""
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


class _CubicCable(NamedTuple):
    """An electric cable as MJCF can hold it, whose springs are cubic at most. The variable is the joint's position."""

    effort: Polynomial
    """The cubic that stands for the effort that bends the cable, in N m."""
    error: Polynomial
    """The cable's true effort minus that cubic, in N m."""
    largest_error: float
    """The largest size of `error` within the joint's limits, in N m."""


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
    mechanism = arm.mechanism
    for link, origin in zip(mechanism.links, record.origin, strict=True):
        j = link.driver
        name = prefix + link.joint
        bodies[link.name] = body = add(bodies[link.parent], "body", name=prefix + link.name, pos=origin)
        add_inertial(body, arm.parameters.links[link.name])
        stops = {} if link.mimics else {"range": (arm.lower[j], max(arm.upper[j], arm.lower[j] + 1e-9))}
        kind = "slide" if link.slides else "hinge"
        add(body, "joint", name=name, type=kind, axis=link.axis, ref=-record.offset[j], **stops)
        if link.mimics:
            add_gear(model, name, prefix + mechanism.joint_names[j], link.multiplier)
    tip = record.home.copy()
    tip[:3, 3] -= record.anchor[mechanism.tip_link]
    add(bodies[mechanism.link_names[mechanism.tip_link]], "site", name=f"{prefix}tip", size=0.0005, **frame(tip))
    motors = zip(mechanism.actuator_names, record.to_actuators, arm.parameters.drives.inertia, strict=True)
    for name, row, inertia in motors:
        _add_tendon(model, mechanism, name, row, prefix).set("armature", _text(inertia))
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


def add_visual_geoms(model: Element, bodies: dict[str, Element], arm: Arm, meshes: Path | None = None) -> None:
    """Add the visual shapes of the arm's links to their `bodies` in `model`, as geoms with no mass and no collisions.

    `meshes` is a copy of jhu-dvrk/dvrk_model whose CAD meshes to use, or None.
    """
    for link, parts in arm_looks(arm.parameters, meshes).items():
        for part in parts:
            looks = {"rgba": (*COLOURS[part.colour], 1), "conaffinity": 0, "group": 2}
            if isinstance(part, Part):
                _add_part(bodies, arm, link, part, **looks)
                continue
            assets = section(model, "asset")
            name, corners = f"cad {len(assets)}", part.triangles.reshape(-1, 3) - _anchor_of(arm, link)
            add(assets, "mesh", name=name, vertex=corners, face=np.arange(len(corners)), inertia="shell")
            add(bodies[link], "geom", type="mesh", mesh=name, mass=0, contype=0, **looks)


def _anchor_of(arm: Arm, link: str) -> Array:
    """Return the origin of the link of this name, or of "base", in the base frame at q = 0."""
    return np.zeros(3) if link == "base" else np.asarray(arm.model.anchor[arm.mechanism.link_names.index(link)])


def _add_part(bodies: dict[str, Element], arm: Arm, link: str, part: Part, **attributes: Any) -> None:
    """Add a box or a cylinder to the body of `link`, as a geom with no mass that collides with no other of the arm."""
    size = np.divide(part.size, 2 if part.shape == "box" else (1, 2))
    # A part is rotated about one axis at most, so MuJoCo's order of Euler angles does not matter.
    place = {"pos": part.center - _anchor_of(arm, link), "euler": part.rpy}
    add(bodies[link], "geom", type=part.shape, size=size, **place, mass=0, contype=0, **attributes)


def mjcf_tree(arm: Arm) -> Element:
    """Return a self-contained model of `arm` in MJCF, MuJoCo's XML format, as an element tree.

    It has the links with their collision shapes, the motors' inertia and coupling, friction, springs, cables and the
    position servo. It lacks the effects that `left_out` lists, such as the amplifiers' lag and sensor noise.
    """
    mechanism = arm.mechanism
    model = empty_model(0.001, arm.model.gravity)
    model.set("model", mechanism.name)
    origin = f"The world's origin is {origin_name(mechanism)}."
    model.insert(0, Comment(f" Written by psmlab. {origin} Left out: {'; '.join(left_out(arm))}. "))
    bodies = add_linkage(model, section(model, "worldbody"), arm)
    add(bodies["base"], "light", pos=(1, 0.5, 2), dir=(-1, -0.5, -2), directional="true", castshadow="false")
    add_visual_geoms(model, bodies, arm)
    for link, parts in collision_parts(arm.parameters, with_tool=False).items():
        for part in parts:
            _add_part(bodies, arm, link, part, group=3)
    if mechanism.takes_instrument:
        _prepare_tool_for_grasping(model, bodies, arm)
    _add_friction(model, arm)
    _add_crank_springs(model, bodies, arm)
    _add_cables(model, arm)
    controls = list(_add_actuators(model, arm))
    add(add(model, "keyframe"), "key", name="home", qpos=_home_in_tree_order(model, mechanism), ctrl=controls)
    return model


def left_out(arm: Arm) -> tuple[str, ...]:
    """Return a phrase for each effect that psmlab simulates for `arm`, and that the model from `mjcf_tree` lacks."""
    effects = list(LEFT_OUT if arm.mechanism.takes_instrument else LEFT_OUT[:-1])
    servo = arm.parameters.servo
    if any(servo.dead_band) or any(servo.ramp_width):
        effects.append("the position servo's dead bands and ramps")
    for joint, cable in _cubic_cables(arm).items():
        if cable.largest_error > 1e-9:
            effects.append(
                f"the part of the cable's effort on {arm.mechanism.joint_names[joint]} that a cubic cannot follow "
                f"(up to {cable.largest_error:.2g} N m)"
            )
    return tuple(effects)


def _prepare_tool_for_grasping(model: Element, bodies: dict[str, Element], arm: Arm) -> None:
    """Give a PSM's tool its collision shapes, and make its fingers stiff and stop where they meet."""
    add_collision_geoms(bodies, arm, FINGER_FRICTION, contype=0)
    for joint in model.iterfind(".//body/joint"):
        if joint.get("name") == "jaw" and arm.lower[JAW] < 0 < arm.upper[JAW]:
            joint.set("range", _text((0, arm.upper[JAW])))
        elif joint.get("name", "").startswith("jaw_finger"):
            joint.set("armature", _text(_FINGER_INERTIA))


def add_inertial(body: Element, inertial: Inertial) -> None:
    """Add a link's mass properties to its `body`, with the inertia in its principal axes.

    The moments are raised very slightly, because MuJoCo refuses a flat body whose moments break the triangle inequality
    by a rounding error.
    """
    moments, axes = np.linalg.eigh(tensor(inertial.inertia))
    moments = moments.clip(0) + 2e-9 * moments.max()
    add(body, "inertial", mass=inertial.mass, pos=inertial.center, xyaxes=axes[:, :2].T, diaginertia=moments)


def _add_tendon(model: Element, mechanism: Mechanism, name: str, row: Array, prefix: str = "") -> Element:
    """Add and return a fixed tendon whose length is the dot product of `row` and the seven joint positions."""
    tendon = add(section(model, "tendon"), "fixed", name=prefix + name)
    for j in np.flatnonzero(abs(row) > 1e-12):
        add(tendon, "joint", joint=prefix + mechanism.joint_names[j], coef=row[j])
    return tendon


def _add_friction(model: Element, arm: Arm) -> None:
    """Add the arm's Coulomb friction, viscous friction and springs to the MJCF `model`, as properties of tendons.

    Each place where friction acts gets one tendon. The seven actuators already have tendons, and one more is added for
    each of the mechanism's `joint_contacts`.
    """
    record = arm.model
    motors = list(section(model, "tendon"))
    for c, name in enumerate(arm.mechanism.contact_names):
        tendon = motors[c] if c < len(motors) else _add_tendon(model, arm.mechanism, name, record.contacts[:, c])
        spring = {"stiffness": record.stiffness[c], "springlength": 0}
        law = {"damping": record.viscous[c], "frictionloss": record.coulomb[:, c].sum(), **spring}
        tendon.attrib |= {key: _text(value) for key, value in law.items()}


def _add_crank_springs(model: Element, bodies: dict[str, Element], arm: Arm) -> None:
    """Add each of the mechanism's springs to the MJCF `model`, as a tendon from its fixed pin to its crank.

    The pins have the true distances and the true angle between them, which decide the effort. Their other coordinates
    are arbitrary, so they are in a group that MuJoCo's viewer hides.
    """
    mechanism = arm.mechanism
    for number, spring in enumerate(mechanism.springs):
        index = mechanism.link_of(spring.joint)
        link = mechanism.links[index]
        name = f"{link.joint}_spring"
        to_pin = np.cross(link.axis, np.eye(3)[np.argmin(np.abs(link.axis))])
        to_pin /= np.linalg.norm(to_pin)
        to_crank = exp_screw(np.r_[link.axis, 0, 0, 0], -spring.phase)[:3, :3] @ to_pin
        pin = arm.model.origin[index] + spring.distance * to_pin
        add(bodies[link.parent], "site", name=f"{name}_pin", pos=pin, group=3)
        add(bodies[link.name], "site", name=f"{name}_crank", pos=spring.radius * to_crank, group=3)
        law = {"stiffness": arm.model.spring_stiffness[number], "springlength": spring.rest_length}
        tendon = add(section(model, "tendon"), "spatial", name=name, group=3, **law)
        for end in ("pin", "crank"):
            add(tendon, "site", site=f"{name}_{end}")


def _cubic_cables(arm: Arm) -> dict[int, _CubicCable]:
    """Return the cubic that is nearest to each cable's effort within its joint's limits, by the joint's index."""
    cables = {}
    for number, joint in enumerate(arm.mechanism.cable_joints):
        exact = Polynomial(arm.model.cable_effort[number][::-1])
        q = np.linspace(arm.lower[joint], arm.upper[joint], 200)
        cubic = Polynomial(np.linalg.lstsq(np.vander(q, 4, increasing=True), exact(q))[0].round(12))
        cables[joint] = _CubicCable(cubic, exact - cubic, float(abs(exact(q) - cubic(q)).max()))
    return cables


def _add_cables(model: Element, arm: Arm) -> None:
    """Add each electric cable to the MJCF `model`, as a cubic spring on a tendon.

    A spring has no constant term, so `_add_actuators` adds that to the joint's offset.
    """
    mechanism = arm.mechanism
    for joint, cable in _cubic_cables(arm).items():
        tendon = _add_tendon(model, mechanism, f"{mechanism.joint_names[joint]}_cable", np.eye(7)[joint])
        tendon.attrib |= {"stiffness": _text(cable.effort.coef[1:]), "springlength": "0"}


def _add_actuators(model: Element, arm: Arm) -> Iterator[float]:
    """Add seven position servos and then seven effort actuators to the MJCF `model`, and yield the input of each.

    Each input is the value at which that actuator holds the arm at its home joint positions. The actuators are
    added only as the generator is consumed.
    """
    mechanism = arm.mechanism
    home = np.array(mechanism.home)
    actuators = add(model, "actuator")
    servo = arm.parameters.servo
    limits = arm.parameters.limits
    actuators.append(
        Comment(
            ' The dVRK\'s position servo. For effort control, turn it off with the option actuatorgroupdisable="1". '
        )
    )
    on_motors = servo.space == "actuator"
    names = mechanism.actuator_names if on_motors else mechanism.joint_names
    setpoints = arm.model.to_actuators @ home if on_motors else home
    servo_limits = arm.parameters.actuator_effort_limits() if on_motors else np.array(limits.effort)
    for j, (name, limit) in enumerate(zip(names, servo_limits, strict=True)):
        gains = {"kp": servo.kp[j], "kv": servo.kd[j], "forcerange": (-limit, limit)}
        target = {"tendon": name} if on_motors else {"joint": name}
        add(actuators, "position", name=f"{name}_servo", group=1, **target, **gains)
        yield setpoints[j]
    actuators.append(
        Comment(" Joint effort inputs. Each input is the joint's effort minus the drives' constant offset. ")
    )
    offsets = arm.model.contacts @ arm.model.bias
    holding = arm.gravity(home) + arm.friction_along(home, np.zeros(7))
    for joint, cable in _cubic_cables(arm).items():
        offsets[joint] += cable.effort.coef[0]
        holding[joint] -= cable.error(home[joint])
    for name, limit, offset in zip(mechanism.joint_names, limits.effort, offsets, strict=True):
        law = {"biastype": "affine", "biasprm": -offset, "ctrlrange": (-limit, limit)}
        add(actuators, "general", name=f"{name}_effort", joint=name, **law)
    yield from holding


def _home_in_tree_order(model: Element, mechanism: Mechanism) -> list[float]:
    """Convert the mechanism's home joint positions to MuJoCo's `qpos` vector for the MJCF `model`.

    That vector has an entry for every joint, including the passive ones, in the order in which `model` defines them.
    """
    travel = {link.joint: link.multiplier * mechanism.home[link.driver] for link in mechanism.links}
    return [travel[joint.attrib["name"]] for joint in section(model, "worldbody").iter("joint")]
