"""What the `mujoco` engine simulates, as MJCF: each arm, the tool that touches, and the world's objects.

The linkage has all the mass, and is where the motors say. Beside it stands a second tool with no mass, which is the
only one that collides. Gears tie its joints to the motors', each apart by the cables' error, so that the motors feel
its load. It hangs on three springs, which are the arm's give.
"""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...common.arrays import Array
from ...models import JOINT_NAMES, Arm
from ...models.geometry import HOME, JAW, LINK_NAMES, LINKS, ROLL
from ...models.maths.spatial import make_pose
from ...models.urdf.mjcf_writer import (
    STIFFEST,
    add,
    add_gear,
    add_inertial,
    add_linkage,
    add_touching_parts,
    empty_model,
    frame,
    section,
)
from ...scenarios import Prop, Solid, World
from .engine import ArmSetup

TRUE = "true_"
"""What the names of the second tool begin with."""
FINGERS = ("finger_1", "finger_2")
TRUE_JOINTS = (*JOINT_NAMES[:JAW], *(f"jaw_{finger}" for finger in FINGERS))
_FIXED, _LOOSE, _SURFACE, _TOOL = 1, 2, 4, 8  # bits that say what collides with what
_POSE_SENSORS = (
    *(("framepos", "site", "tip"), ("framequat", "site", "tip")),
    *(("framepos", "xbody", "insertion_link"), ("framezaxis", "xbody", "insertion_link")),
)
_GIVE_SWING, _GIVE_DAMPING = 4.5, 2.5
"""In physics steps, 1 / w of the give's springs; and twice their damping ratio. Both are as quick as a step bears."""
_NEXT_TO_NOTHING = 1e-6
"""The inertia of the second tool's joints, as a share of the arm's."""
_MARGIN = 0.0005
"""m, of each geom. Two geoms are in the solver, with their friction, from twice this distance on."""
_ASLEEP = 1e-6
"""m/s. At MuJoCo's own tolerance, an object that is just beginning to slide or to topple would fall asleep."""
CONTACT_STIFFNESS = 0.5
"""The share of its distance that a contact may close in a step."""


def has_true_tool(setup: ArmSetup) -> bool:
    """Whether that arm has the second tool."""
    return bool(setup.world.solid or setup.calibration)


def prefix_of(number: int) -> str:
    """What the names of that arm's parts begin with."""
    return f"arm{number}/"


def mjcf_for(setups: Sequence[ArmSetup], world: World, step: float) -> Element:
    """The joints and the sensors of each arm follow each other, and the objects come last."""
    model = empty_model(step, setups[0].base[:3, :3] @ setups[0].arm.model.gravity)
    option, base = section(model, "option"), section(model, "worldbody")
    option.attrib |= {"fricmix": "min", "impratio": "1000"}  # or the jaws' V would squeeze a thing out over a minute
    option.set("sleep_tolerance", str(_ASLEEP))
    section(model, "default").remove(section(section(model, "default"), "geom"))
    add(section(model, "default"), "geom", **_contact_law(step))
    extras = dict.fromkeys(("sleep", "speculative"), "enable") if setups[0].world.solid else {}
    add(option, "flag", eulerdamp="disable", autoreset="disable", actuation="disable", **extras)
    for number, setup in enumerate(setups):
        prefix = prefix_of(number)
        mount = add(base, "body", name=f"{prefix}base", **frame(setup.base))
        add_linkage(model, mount, setup.arm, prefix)["yaw_link"].set("sleep", "never")
        for kind, thing, name in _POSE_SENSORS:
            from_base = {"reftype": "xbody", "refname": f"{prefix}base"}
            add(
                section(model, "sensor"),
                kind,
                name=prefix + name + kind,
                objtype=thing,
                objname=prefix + name,
                **from_base,
            )
        if has_true_tool(setup):
            _add_true_tool(model, mount, setup.arm, world, step, number)
    for number, prop in enumerate(world.objects):
        _add_object(model, prop, number)
    for number, surface in enumerate(world.surfaces * bool(world.loose)):
        shape = {"type": surface.shape, "size": surface.half_size(), **frame(make_pose(surface.axes(), surface.center))}
        add(base, "geom", name=f"surface {number}", friction=surface.friction, contype=_SURFACE, conaffinity=0, **shape)
    return model


def _contact_law(step: float) -> dict[str, Any]:
    """Rigid contacts, which enter the solver a millimetre before they close.

    Without that margin, a light object under a heavy load rests on only some of its corners, and is driven into the
    board in the next step; and whatever slides, hops. MuJoCo's `gap` will not do instead: a contact in the gap bears a
    load, but has no friction. MuJoCo takes a margin for part of the geom, which `mujoco_arm` undoes.
    """
    return {"solref": (-CONTACT_STIFFNESS / step**2, -1 / step), "solimp": STIFFEST, "margin": _MARGIN}


def _add_true_tool(model: Element, base: Element, arm: Arm, world: World, step: float, number: int) -> None:
    anchors, inertia = dict(zip(LINK_NAMES, arm.model.anchor, strict=True)), np.diag(arm.mass_matrix(HOME))
    motors, true = prefix_of(number), prefix_of(number) + TRUE
    bodies = {"insertion_link": (shaft := add(base, "body", name=f"{true}shaft", sleep="never"))}
    stiffness, swing = world.arm_stiffness, _GIVE_SWING * step
    spring = {"stiffness": stiffness, "damping": _GIVE_DAMPING * swing * stiffness, "armature": swing**2 * stiffness}
    for name, axis in zip("xyz", np.eye(3), strict=True):
        add(shaft, "joint", name=f"{true}give_{name}", type="slide", axis=axis, **spring)
    anchors["insertion_link"] = np.zeros(3)  # yaw and pitch turn it about the RCM itself
    in_one_step = (-(step**-2), -1 / step)
    for link in (link for link in LINKS if link.joint in TRUE_JOINTS):
        j, name, body = link.driver, true + link.joint, shaft
        if j >= ROLL:
            place = anchors[link.name] - anchors[link.parent]
            body = bodies[link.name] = add(bodies[link.parent], "body", name=true + link.name, pos=place)
        motion = {"type": "slide" if link.slides else "hinge", "axis": link.axis, "ref": -arm.model.offset[j]}
        add(body, "joint", name=name, armature=_NEXT_TO_NOTHING * inertia[j], **motion)
        add_gear(model, name, motors + JOINT_NAMES[j], link.multiplier, solref=in_one_step)
    for body in bodies.values():
        add(body, "inertial", mass=0, pos=(0, 0, 0), diaginertia=(0, 0, 0))
    own = _TOOL << number  # it meets the objects, and each tool before it
    touches = {"contype": own, "conaffinity": own - 1 - _SURFACE}
    add_touching_parts(bodies, arm, world.finger_friction, true, **touches)
    for finger in FINGERS:
        add(section(model, "sensor"), "contact", body2=true + finger, data="force", reduce="netforce")
        add(section(model, "sensor"), "framexaxis", objtype="xbody", objname=true + finger)


def _add_object(model: Element, prop: Prop, number: int) -> None:
    base, solids, name = section(model, "worldbody"), prop.solids, f"object {number}"
    if prop.fixed:
        body = add(base, "frame", **frame(prop.pose))
        touches: dict[str, float] = {"contype": _FIXED, "conaffinity": 0}
    else:
        body = add(base, "body", name=name, **frame(prop.pose))
        add(body, "freejoint", name=name, align="true")  # about any other origin, Euler's step adds energy
        if prop.triangle_mesh:  # its convex parts may overlap, and leave voids
            add_inertial(body, prop.triangle_mesh.inertial(prop.mass or 0.0))
        density = (prop.mass or 0.0) / sum(solid.volume() for solid in solids)
        touches = {"contype": _LOOSE, "conaffinity": _FIXED | _LOOSE | _SURFACE, "density": density}
    looks = {"friction": prop.friction, "rgba": (*prop.colour, 1)}
    for k, solid in enumerate(solids):
        shape = solid_shape(model, solid, f"{name} {k}")
        add(body, "geom", name=f"{name} {k}", **shape, **frame(solid.pose), **looks, **touches)


def solid_shape(model: Element, solid: Solid, name: str) -> dict[str, str | Array]:
    """The attributes of its geom."""
    if solid.points:
        add(section(model, "asset"), "mesh", name=name, vertex=solid.points)
        return {"type": "mesh", "mesh": name}
    halves = np.divide(solid.size or (2 * (solid.radius or 0.0), solid.length or 0.0), 2)
    return {"type": solid.shape, "size": halves}
