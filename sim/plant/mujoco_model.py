"""The MJCF model that the `mujoco` engine simulates: each arm, the tool that collides, and the world's objects.

Each arm has two parts. The linkage has all the mass, and stands at the positions that the motors' encoders read. The
"true tool" is a massless copy of the tool, and is the only part that collides. Gear constraints tie its joints to the
motors' joints, each offset by the cable-drive error, so that the motors feel its load. It hangs on three springs, which
model the arm's compliance.
"""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...common.arrays import Array
from ...models import JOINT_NAMES, Arm
from ...models.geometry import HOME, JAW, LINK_NAMES, LINKS, ROLL
from ...models.maths.spatial import make_pose
from ...models.mechanisms import Mechanism
from ...models.urdf.mjcf_writer import (
    STIFFEST_SOLIMP,
    add,
    add_collision_geoms,
    add_gear,
    add_inertial,
    add_linkage,
    empty_model,
    frame,
    section,
)
from ...scenarios import Prop, Solid, World
from .engine import ArmSetup

TRUE_TOOL_PREFIX = "true_"
"""The prefix of the MuJoCo names of the bodies, joints and shapes of the "true tool".

The true tool is a massless copy of the arm's tool. It is the only part of the arm that collides in MuJoCo.
"""
FINGERS = ("finger_1", "finger_2")
"""The names of the two finger links."""
TRUE_JOINTS = (*JOINT_NAMES[:JAW], *(f"jaw_{finger}" for finger in FINGERS))
"""The names of the joints of the "true tool", which is the massless copy of the tool that collides in MuJoCo.

They are the arm's first six joints, followed by a joint for each of the two fingers.
"""
_FIXED, _LOOSE, _SURFACE, _TOOL = 1, 2, 4, 8
"""The collision bits (`contype`) of fixed objects, loose objects, surfaces, and the first arm's tool."""
_SPRING_TIME_STEPS = 4.5
"""The time constant of the springs that let the tool deflect under load in MuJoCo, in physics steps.

The time constant is 1 / w, where w is the springs' natural frequency in rad/s. This value and `_SPRING_DAMPING` make
the springs respond as quickly as a physics step tolerates.
"""
_SPRING_DAMPING = 2.5
"""Twice the damping ratio of the three springs in MuJoCo that let the tool deflect under load."""
_TOOL_INERTIA_SHARE = 1e-6
"""The inertia of each joint of the tool's colliding copy in MuJoCo, as a fraction of the same joint's in the arm.

The copy should add no mass to the arm, so this is negligibly small.
"""
_MARGIN = 0.0005
"""The contact margin of each MuJoCo collision shape (geom), in m.

The margins of two shapes add up. So MuJoCo's solver handles their contact, friction included, once the gap between them
is less than twice this distance.
"""
_SLEEP_TOLERANCE = 1e-6
"""The speed, in m/s, below which MuJoCo may put an object to sleep.

At MuJoCo's default, an object that is just beginning to slide or to topple would fall asleep.
"""
CONTACT_STIFFNESS = 0.5
"""The stiffness of rigid contacts in MuJoCo, as the fraction of a gap or overlap that may close in one physics step.

MuJoCo gets this number divided by the square of the physics step, as the stiffness in `solref`.
"""


def has_true_tool(setup: ArmSetup) -> bool:
    """Return whether an arm's MuJoCo model needs a "true tool", which is a massless copy of the tool that collides.

    It needs one if its world has objects or other arms, or if the arm has a model of the cable-drive error.
    """
    return bool(setup.world.solid or setup.calibration)


def prefix_of(number: int) -> str:
    """Return the prefix, such as "arm0/", of the MuJoCo names of one arm's bodies, joints and sensors.

    `number` is the arm's index in the simulation.
    """
    return f"arm{number}/"


def mjcf_for(setups: Sequence[ArmSetup], world: World, step: float) -> Element:
    """Return the MJCF model of some arms in `world`, for a physics step of `step` seconds.

    Each arm's joints are consecutive, and so are its sensors. The objects come last.
    """
    model = empty_model(step, setups[0].base[:3, :3] @ setups[0].arm.model.gravity)
    option, base = section(model, "option"), section(model, "worldbody")
    # With softer friction, the V of the fingers would squeeze a grasped object out in the course of a minute.
    option.attrib |= {"fricmix": "min", "impratio": "1000"}
    option.set("sleep_tolerance", str(_SLEEP_TOLERANCE))
    section(model, "default").remove(section(section(model, "default"), "geom"))
    add(section(model, "default"), "geom", **_contact_law(step))
    extras = dict.fromkeys(("sleep", "speculative"), "enable") if setups[0].world.solid else {}
    add(option, "flag", eulerdamp="disable", autoreset="disable", actuation="disable", **extras)
    for number, setup in enumerate(setups):
        prefix = prefix_of(number)
        mount = add(base, "body", name=f"{prefix}base", **frame(setup.base))
        mechanism = setup.arm.mechanism
        add_linkage(model, mount, setup.arm, prefix)[mechanism.link_names[0]].set("sleep", "never")
        for kind, object_type, name in _pose_sensors(mechanism):
            target = {"objtype": object_type, "objname": prefix + name, "reftype": "xbody", "refname": f"{prefix}base"}
            add(section(model, "sensor"), kind, name=prefix + name + kind, **target)
        if has_true_tool(setup):
            purpose = "A calibration of the cables" if setup.calibration else "Contact with objects or other arms"
            setup.arm.parameters.required_instrument(purpose)
            _add_true_tool(model, mount, setup.arm, world, step, number)
    for number, prop in enumerate(world.objects):
        _add_object(model, prop, number)
    surfaces = world.surfaces if world.loose else ()  # in MuJoCo only loose objects collide with surfaces
    for number, surface in enumerate(surfaces):
        shape = {"type": surface.shape, "size": surface.half_size(), **frame(make_pose(surface.axes(), surface.center))}
        add(base, "geom", name=f"surface {number}", friction=surface.friction, contype=_SURFACE, conaffinity=0, **shape)
    return model


def _pose_sensors(mechanism: Mechanism) -> list[tuple[str, str, str]]:
    """Return the MuJoCo sensors that measure the pose of the tip and the axis of a PSM's shaft.

    Each entry has the sensor's MJCF element name, and the type and the name of the MuJoCo object that it measures.

    An arm with no shaft measures the z axis of its base instead. That passes through the origin, so its logged distance
    from the remote centre of motion is zero.
    """
    shaft = "insertion_link" if mechanism.takes_instrument else "base"
    return [
        ("framepos", "site", "tip"),
        ("framequat", "site", "tip"),
        ("framepos", "xbody", shaft),
        ("framezaxis", "xbody", shaft),
    ]


def _contact_law(step: float) -> dict[str, Any]:
    """Return the MuJoCo geom attributes that make contacts rigid, for a physics step of `step` seconds.

    They include a margin, so that the solver handles a contact while the bodies are still a millimetre apart. Without
    the margin, a sliding object hops. And a light object under a heavy load rests on only some of its corners, so that
    the next step drives it into the board that it lies on.

    MuJoCo's `gap` attribute cannot replace the margin, since a contact within the gap carries a load but has no
    friction. MuJoCo would hold bodies apart by their margins, which `mujoco_arm._correct_contacts` prevents.
    """
    return {"solref": (-CONTACT_STIFFNESS / step**2, -1 / step), "solimp": STIFFEST_SOLIMP, "margin": _MARGIN}


def _add_true_tool(model: Element, base: Element, arm: Arm, world: World, step: float, number: int) -> None:
    """Add one arm's "true tool" to the MJCF `model`: a massless copy of its tool, and the only part that collides.

    `base` is the arm's base body, and `number` is the arm's index. The copy hangs on three springs, which model the
    arm's compliance. Gear constraints tie its joints to the arm's, and sensors measure the contact force on each
    finger.
    """
    anchors = dict(zip(LINK_NAMES, arm.model.anchor, strict=True))
    inertia = np.diag(arm.mass_matrix(HOME))
    arm_prefix = prefix_of(number)
    tool_prefix = arm_prefix + TRUE_TOOL_PREFIX
    shaft = add(base, "body", name=f"{tool_prefix}shaft", sleep="never")
    bodies = {"insertion_link": shaft}
    stiffness = world.arm_stiffness
    spring_time = _SPRING_TIME_STEPS * step
    spring = {
        "stiffness": stiffness,
        "damping": _SPRING_DAMPING * spring_time * stiffness,
        "armature": spring_time**2 * stiffness,
    }
    for name, axis in zip("xyz", np.eye(3), strict=True):
        add(shaft, "joint", name=f"{tool_prefix}give_{name}", type="slide", axis=axis, **spring)
    anchors["insertion_link"] = np.zeros(3)  # yaw and pitch rotate the shaft about the RCM itself
    in_one_step = (-(step**-2), -1 / step)
    for link in LINKS:
        if link.joint not in TRUE_JOINTS:
            continue
        j = link.driver
        name = tool_prefix + link.joint
        body = shaft
        if j >= ROLL:
            offset = anchors[link.name] - anchors[link.parent]
            body = bodies[link.name] = add(bodies[link.parent], "body", name=tool_prefix + link.name, pos=offset)
        motion = {"type": "slide" if link.slides else "hinge", "axis": link.axis, "ref": -arm.model.offset[j]}
        add(body, "joint", name=name, armature=_TOOL_INERTIA_SHARE * inertia[j], **motion)
        add_gear(model, name, arm_prefix + JOINT_NAMES[j], link.multiplier, solref=in_one_step)
    for body in bodies.values():
        add(body, "inertial", mass=0, pos=(0, 0, 0), diaginertia=(0, 0, 0))
    own_bit = _TOOL << number  # this tool collides with the objects, and with the tool of each earlier arm
    collision = {"contype": own_bit, "conaffinity": own_bit - 1 - _SURFACE}
    add_collision_geoms(bodies, arm, world.finger_friction, tool_prefix, **collision)
    for finger in FINGERS:
        add(section(model, "sensor"), "contact", body2=tool_prefix + finger, data="force", reduce="netforce")
        add(section(model, "sensor"), "framexaxis", objtype="xbody", objname=tool_prefix + finger)


def _add_object(model: Element, prop: Prop, number: int) -> None:
    """Add the object `prop` to the MJCF `model`, either fixed in place or free to move.

    `number` is the object's index among the world's objects, and goes into its MuJoCo name.
    """
    base = section(model, "worldbody")
    solids = prop.solids
    name = f"object {number}"
    if prop.fixed:
        body = add(base, "frame", **frame(prop.pose))
        collision: dict[str, float] = {"contype": _FIXED, "conaffinity": 0}
    else:
        body = add(base, "body", name=name, **frame(prop.pose))
        add(body, "freejoint", name=name, align="true")  # about any other origin, Euler's step adds energy
        if prop.triangle_mesh:  # the mesh gives the inertia, since its convex pieces may overlap and leave voids
            add_inertial(body, prop.triangle_mesh.inertial(prop.mass or 0.0))
        density = (prop.mass or 0.0) / sum(solid.volume() for solid in solids)
        collision = {"contype": _LOOSE, "conaffinity": _FIXED | _LOOSE | _SURFACE, "density": density}
    material = {"friction": prop.friction, "rgba": (*prop.colour, 1)}
    for k, solid in enumerate(solids):
        shape = solid_shape(model, solid, f"{name} {k}")
        add(body, "geom", name=f"{name} {k}", **shape, **frame(solid.pose), **material, **collision)


def solid_shape(model: Element, solid: Solid, name: str) -> dict[str, str | Array]:
    """Return the geom attributes for the shape of `solid`. A convex hull is also added to `model`, as mesh `name`."""
    if solid.points:
        add(section(model, "asset"), "mesh", name=name, vertex=solid.points)
        return {"type": "mesh", "mesh": name}
    halves = np.divide(solid.size or (2 * (solid.radius or 0.0), solid.length or 0.0), 2)
    return {"type": solid.shape, "size": halves}
