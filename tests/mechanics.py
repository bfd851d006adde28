"""Textbook experiments on loose objects. The tests make some of them, and the benchmark all."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose, pose_from_seven, rotation_from_degrees
from psmlab.scenarios import Prop, Surface, World
from psmlab.scenarios.props import center_and_rotation
from psmlab.sim import Imperfections, Simulator
from psmlab.sim.loop import simulated_backend

GRAVITY, FRICTION = 9.81, 0.3
ARM = load_arm("identified")
_CUBE = np.array(list(product((-0.5, 0.5), repeat=3)))
_TILE = (0.012, 0.012, 0.004)
_ASIDE = (0.0, 0.5, -0.2)
"""Where the slope is, out of the arm's way."""

SLIDERS = {
    "box": {"shape": "box", "size": _TILE},
    "hull": {"shape": "hull", "points": _CUBE * _TILE},
    "disc": {"shape": "cylinder", "radius": 0.006, "length": 0.004},
    "sledge": {
        "parts": [
            {"shape": "capsule", "radius": 0.002, "length": 0.01, "center": (0, y, 0), "rotation": (0, 90, 0)}
            for y in (-0.004, 0.004)
        ]
    },
    "tripod": {
        "parts": [
            {"shape": "sphere", "radius": 0.002, "center": (x, y, 0)}
            for x, y in ((0.008, 0), (-0.004, 0.007), (-0.004, -0.007))
        ]
    },
}
"""Each is 4 mm tall about its origin, and cannot roll."""
ROLLERS = {
    "sphere": ({"shape": "sphere", "radius": 0.004}, 2 / 5),
    "cylinder": ({"shape": "cylinder", "radius": 0.004, "length": 0.012}, 1 / 2),
    "capsule": ({"shape": "capsule", "radius": 0.004, "length": 0.008}, (2 / 2 + 4 / 3 * 2 / 5) / (2 + 4 / 3)),
}
"""Each has a radius of 4 mm. The number is its moment of inertia about its axis, over mass times radius squared."""
GROUNDS = ("box", "hull", "cylinder", "plane surface", "box surface", "loose board")


def slope_pose(degrees):
    """The frame on the slope's top, with x downhill."""
    return make_pose(rotation_from_degrees((0, degrees, 0)), _ASIDE)


def ground(kind, top, friction):
    """A world with 0.6 m of flat ground, whose top is the xy plane of the pose `top`."""
    size, below = (0.6, 0.1, 0.01), center_and_rotation(top @ make_pose(np.eye(3), (0.2, 0, -0.005)))
    if kind == "plane surface":
        return World(surfaces=[Surface(shape="plane", center=top[:3, 3], normal=top[:3, 2], friction=friction)])
    if kind == "box surface":
        return World(surfaces=[Surface(shape="box", size=size, friction=friction, **below)])
    if kind == "loose board":
        under = center_and_rotation(top @ make_pose(np.eye(3), (0.2, 0, -0.015)))
        board = Prop(name="board", shape="box", size=size, mass=0.5, friction=5, **below)
        return World(objects=[Prop(name="table", shape="box", size=size, fixed=True, friction=5, **under), board])
    shapes = {"box": {"size": size}, "hull": {"points": _CUBE * size}, "cylinder": {"radius": 0.3, "length": 0.01}}
    return World(objects=[Prop(name="ground", shape=kind, fixed=True, friction=friction, **shapes[kind], **below)])


def released(body, world, top, seconds, speed=0.0):
    """The (n, 4, 4) poses of the object `body` in the frame `top`, at each millisecond. `speed` is along its x."""
    backend, rows = simulated_backend("mujoco"), []
    with Simulator(ARM, backend=backend, world=world.merged_with(World(objects=[body]))) as sim:
        sim.reset(HOME)
        if speed:
            physics = backend.engine.physics
            physics.data.qvel[-6:-3] = speed * top[:3, 0]
            physics.first_half(physics.model, physics.data)
        for _ in range(round(1000 * seconds)):
            sim.servo_jp(HOME)
            rows.append(backend.engine.link_poses())
        log = backend.engine.tip_and_rcm(np.array(rows))
    return np.linalg.solve(top, pose_from_seven(log[body.signal]))


def _body(shape, top, height, mass=0.001, friction=FRICTION, turn=(0, 0, 0)):
    pose = top @ make_pose(rotation_from_degrees(turn), (0, 0, height))
    return Prop(name="body", **shape, mass=mass, friction=friction, **center_and_rotation(pose))


class Travel(NamedTuple):
    """Metres down the slope."""

    measured: float
    theory: float


def slide(degrees, gap=0.0, mass=0.001, shape="box", on="box", seconds=0.5, world=None):
    """Let a slider go `gap` metres over the slope, measured along its normal.

    An inelastic landing takes the same impulses as sliding from the start would have. So above the friction angle the
    gap does not matter, and below it the slider stays where it lands.
    """
    top, angle = slope_pose(degrees), math.radians(degrees)
    body = _body(SLIDERS[shape], top, 0.002 + gap, mass)
    poses = released(body, world or ground(on, top, FRICTION), top, seconds)
    acceleration = GRAVITY * (math.sin(angle) - FRICTION * math.cos(angle))
    landing = gap * math.tan(angle)
    if acceleration <= 0:
        return Travel(poses[-1, 0, 3], landing)
    return Travel(poses[-1, 0, 3], acceleration * seconds**2 / 2 + FRICTION * gap)


def stop(speed, shape="box", on="box", mass=0.001):
    """The stopping distance on level ground."""
    top = slope_pose(0)
    seconds = speed / (FRICTION * GRAVITY) + 0.1
    poses = released(_body(SLIDERS[shape], top, 0.002, mass), ground(on, top, FRICTION), top, seconds, speed)
    return Travel(poses[-1, 0, 3], speed**2 / (2 * FRICTION * GRAVITY))


def roll(degrees, shape="sphere", on="box", friction=FRICTION, seconds=0.4):
    """It rolls without slipping while friction allows, and otherwise accelerates as a slider does."""
    top, angle, (keys, inertia) = slope_pose(degrees), math.radians(degrees), ROLLERS[shape]
    poses = released(
        _body(keys, top, 0.004, friction=friction, turn=(90, 0, 0)), ground(on, top, friction), top, seconds
    )
    acceleration = GRAVITY * max(math.sin(angle) / (1 + inertia), math.sin(angle) - friction * math.cos(angle))
    return Travel(poses[-1, 0, 3], acceleration * seconds**2 / 2)


def topples(degrees, shape="box", on="box"):
    """Whether a post falls over that is 4 mm wide and 16 mm tall. Theory says that it does from 14.04 degrees on."""
    top, size = slope_pose(degrees), (0.004, 0.004, 0.016)
    keys = {"box": {"size": size}, "hull": {"points": _CUBE * size}, "cylinder": {"radius": 0.002, "length": 0.016}}
    body = _body({"shape": shape, **keys[shape]}, top, 0.008, friction=0.8)
    return bool(released(body, ground(on, top, 0.8), top, 0.5)[:, 2, 2].min() < math.cos(math.radians(5)))


class Pushed(NamedTuple):
    force: float
    """Newtons along the push, as a mean while the block moves."""
    theory: float
    tilt: float
    """The block's largest, in degrees."""


def push(mass, size=(0.03, 0.03, 0.02), friction=FRICTION):
    """The closed fingers push a block at 10 mm/s, 2 mm under its top. They are smooth, so they add no load."""
    start = np.array(HOME)
    x, y, z = ARM.fingertips(start)
    center = np.array([x + 0.003 + size[0] / 2, y, z + 0.002 - size[2] / 2])
    block = Prop(name="block", shape="box", size=size, center=center, mass=mass, friction=friction)
    floor = center - (0, 0, size[2] / 2 + 0.005)
    table = Prop(shape="box", size=(0.3, 0.3, 0.01), center=floor, fixed=True, friction=friction)
    world = World(objects=[table, block], finger_friction=0)
    way = np.tile(ARM.forward_kinematics(start), (1200, 1, 1))
    way[:, 0, 3] += 1e-5 * np.arange(len(way))
    forces, upright = [], 1.0
    with Simulator(ARM, world=world, imperfections=Imperfections(noise_scale=0)) as sim:
        sim.reset(start)
        for q in ARM.inverse_kinematics(way):
            sim.servo_jp(np.r_[q[:6], 0.0])
            forces.append(-sim.contact_force[0])
            upright = min(upright, sim.objects["block"][2, 2])
    return Pushed(float(np.mean(forces[600:])), friction * mass * GRAVITY, math.degrees(math.acos(upright)))
