"""A dry lab's kit, and where to take hold of it. docs/grasping.md says which sizes were read, and which are assumed."""

import math

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ..props import Goal, Prop, Solid, placed
from ..world import Surface

PEG_HEIGHT, PEG_RADIUS = 0.025, 0.001125
BLOCK_HEIGHT, HOLE, WALL = 0.0145, 0.0045, 0.002
NEEDLE_RADIUS, WIRE = 0.01018, 0.001
PEGS = 1e-3 * np.array(
    [(x, y, 0) for y in (-41, -17) for x in (-24, 0, 24)]
    + [(22 * math.cos(a), 24 + 22 * math.sin(a), 0) for a in np.radians(range(0, 360, 60))]
)
"""On the board, from the middle of its top: a rectangle of six, and a hexagon."""
BLOCK_GRIP, NEEDLE_GRIP = math.radians(17), math.radians(3)
"""Jaw commands that grip a block's wall and the needle with about the tool's rating, which is 0.16 N m.

The dVRK's servo grips with 0.035 N m for each degree by which the command is short of the jaw's angle. From 8
degrees on both fingers' discs saturate, at 0.28 N m, and the wrist's yaw is then no longer held.
"""
PAD = (0.08, 0.08, 0.01)
_BOARD = (0.103, 0.154, 0.01)
_COLOURS = ((0.85, 0.2, 0.2), (0.95, 0.6, 0.1), (0.9, 0.8, 0.15), (0.2, 0.65, 0.3), (0.2, 0.45, 0.85), (0.6, 0.3, 0.7))
_GRASP_DEPTH, _BESIDE_THE_PEG, _INTO_THE_PAD = 0.005, 0.0028, 0.0025
_SEGMENTS = 9


def at(position: Array | tuple[float, ...], degrees: float = 0.0) -> Array:
    """A pose that is turned about z."""
    cos, sin, (x, y, z) = math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), position
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])


_WALLS = [at((0, 0, 0), degrees) for degrees in (0, 120, 240)]


def table(top: Array) -> Prop:
    """Under a board or a pad, for what is dropped."""
    slab = {"shape": "box", "size": (0.6, 0.6, 0.01), "colour": (0.25, 0.45, 0.55)}
    return Prop(name="table", fixed=True, **slab, **placed(top @ at((0, 0, -0.015))))


def peg_board(top: Array) -> list[Prop]:
    """`top` is the pose of the middle of its top."""
    peg = {"shape": "capsule", "radius": PEG_RADIUS, "length": PEG_HEIGHT - PEG_RADIUS, "colour": (0.8, 0.81, 0.84)}
    middles = [top @ at(foot + np.array([0, 0, (PEG_HEIGHT - PEG_RADIUS) / 2])) for foot in PEGS]
    pegs = [Prop(name=f"peg {k}", fixed=True, **peg, **placed(middle)) for k, middle in enumerate(middles, 1)]
    slab = {"shape": "box", "size": _BOARD, "colour": (0.92, 0.9, 0.84)}
    return [Prop(name="board", fixed=True, **slab, **placed(top @ at((0, 0, -_BOARD[2] / 2)))), *pegs, table(top)]


def block(number: int, foot: Array, peg: Array) -> Prop:
    """A hollow triangle with blunt corners, whose `foot` is its origin. Its goal is to stand around that peg's foot."""
    sides = []
    for k in range(6):
        inner, other = (HOLE + WALL, HOLE) if k % 2 else (HOLE, HOLE + WALL)
        width = 2 * (2 * (other + WALL) - inner - WALL) / math.sqrt(3)
        height = BLOCK_HEIGHT - 0.0002 * (k % 2)  # it stands on three sides, which halves the contacts
        pose = at((0, 0, 0), 60 * k) @ at((inner + WALL / 2, 0, BLOCK_HEIGHT / 2))
        sides.append(Solid(shape="box", size=(WALL, width, height), **placed(pose)))
    goal = Goal(distance=HOLE + WALL, height=0.001, any_turn=True, **placed(peg))
    return Prop(name=f"block {number}", parts=sides, mass=0.001, colour=_COLOURS[number - 1], goal=goal, **placed(foot))


def block_hold(foot: Array, peg: Array, base: Array) -> Array:
    """The fingertips' pose, with z up and x across a wall, at that wall's end off the peg.

    For an arm at `base`, it is the wall that takes least roll; or the near one, where the shaft comes in low.
    """
    walls, back = (foot @ wall for wall in _WALLS), (base - foot)[:3, 3]
    wall = max(walls, key=lambda w: float(abs(w[:3, 0] @ base[:3, 0]) + w[:3, 0] @ back / np.linalg.norm(back)))
    along = math.copysign(_BESIDE_THE_PEG, wall[:3, 1] @ (foot - peg)[:3, 3] + 1e-9)
    return np.asarray(wall @ _on_a_wall(along))


def far_hold(foot: Array, other: Array) -> Array:
    """The one furthest from the `other` hold, for a second arm."""
    holds = (foot @ wall @ _on_a_wall(side * _BESIDE_THE_PEG) for wall in _WALLS for side in (-1, 1))
    return np.asarray(max(holds, key=lambda hold: float(np.linalg.norm((hold - other)[:3, 3]))))


def _on_a_wall(along: float) -> Array:
    return at((HOLE + WALL / 2, along, BLOCK_HEIGHT - _GRASP_DEPTH))


def pad(top: Array) -> Surface:
    """Foam, which bears a needle and lets the fingers sink in around it."""
    foam = {"stiffness": 5000.0, "exponent": 1.5, "damping": 5.0, "friction": 0.3}
    return Surface(shape="box", size=PAD, **foam, **placed(top @ at((0, 0, -PAD[2] / 2))))


def needle(pose: Array, goal: Array) -> Prop:
    """Half a circle about its origin, on the side of its x. It has flats: a round wire rolls between smooth fingers."""
    half = math.pi / _SEGMENTS / 2
    size = (WIRE, WIRE, (2 * NEEDLE_RADIUS + WIRE) * math.sin(half))
    chord = make_pose(rotation_from_degrees((90, 0, 0)), (NEEDLE_RADIUS * math.cos(half), 0, 0))
    parts = [
        Solid(shape="box", size=size, **placed(at((0, 0, 0), 180 * k / _SEGMENTS) @ chord))
        for k in range(-(_SEGMENTS // 2), _SEGMENTS // 2 + 1)
    ]
    aim = Goal(distance=0.003, **placed(goal))
    return Prop(name="needle", parts=parts, mass=0.0002, colour=(0.55, 0.58, 0.62), goal=aim, **placed(pose))


def needle_hold(pose: Array) -> Array:
    """As for a block. The fingers reach into the pad, so that they close under the wire's middle."""
    return np.asarray(pose @ at((NEEDLE_RADIUS * math.cos(math.pi / _SEGMENTS / 2), 0, -WIRE / 2 - _INTO_THE_PAD)))
