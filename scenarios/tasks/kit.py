"""The training objects of a dry lab (a peg board, blocks, a pad and a needle), and the poses that grasp them.

Lengths are in metres. A grasp pose is a gripper pose as in `Waypoint.pose`, in the same frame as the poses that it is
computed from. docs/grasping.md says which sizes come from publications, and which are assumed.
"""

import math

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ..props import Goal, Prop, Solid, center_and_rotation
from ..world import Surface

PEG_HEIGHT = 0.025
"""The height of a peg above the board, in m."""
PEG_RADIUS = 0.001125
"""The radius of a peg, in m."""
BLOCK_HEIGHT = 0.0145
"""The height of one of the hollow blocks of the peg transfer task, in m."""
HOLE_RADIUS = 0.0045
"""The radius of the hole through a peg-transfer block, in m.

The block is a hollow triangular prism. This is the distance from its axis to the inside of its three long walls.
"""
WALL_THICKNESS = 0.002
"""The thickness of the walls of a hollow block of the peg transfer task, in m."""
NEEDLE_RADIUS = 0.01018
"""The radius of the needle's arc, in m."""
WIRE_THICKNESS = 0.001
"""The side of the square cross-section of the curved needle in the needle-pick task, in m."""
PEGS = 1e-3 * np.array(
    [(x, y, 0) for y in (-41, -17) for x in (-24, 0, 24)]
    + [(22 * math.cos(a), 24 + 22 * math.sin(a), 0) for a in np.radians(range(0, 360, 60))]
)
"""The (12, 3) positions where the pegs meet the peg board, in m from the middle of the board's top.

The first six pegs form a rectangle, and the last six a hexagon.
"""
BLOCK_GRIP = math.radians(17)
"""The jaw command, in rad, that grips the wall of a peg-transfer block with about the tool's rated 0.16 N m.

The wall stops the jaw before it reaches the command. The dVRK's servo then grips with 0.035 N m for each degree of
difference. From 8 degrees of difference on, the drives of both fingers saturate, at 0.28 N m. The same drives hold the
wrist's yaw, so nothing would then hold it.
"""
NEEDLE_GRIP = math.radians(3)
"""The jaw command, in rad, that grips the needle with about the tool's rated torque of 0.16 N m."""
PAD_SIZE = (0.08, 0.08, 0.01)
"""The edge lengths along x, y and z, in m, of the foam pad on which the needle lies in the needle-pick task."""
_BOARD_SIZE = (0.103, 0.154, 0.01)
"""The edge lengths of the peg board along x, y and z, in m."""
_COLOURS = ((0.85, 0.2, 0.2), (0.95, 0.6, 0.1), (0.9, 0.8, 0.15), (0.2, 0.65, 0.3), (0.2, 0.45, 0.85), (0.6, 0.3, 0.7))
"""The colour of each of the six blocks of the peg transfer task, as red, green and blue from 0 to 1."""
_GRASP_DEPTH = 0.005
"""The distance, in m, by which the fingertips reach below the top of a peg-transfer block when they grip it."""
_GRASP_OFFSET = 0.0028
"""The distance, in m, along the wall of a hollow peg-transfer block from the wall's middle to where it is gripped.

One finger goes inside the block. The offset puts that finger beside the peg, so that it does not hit the peg.
"""
_PAD_DEPTH = 0.0025
"""The depth, in m, to which the fingertips sink into the foam pad under the needle when they grasp that needle."""
_NEEDLE_SEGMENTS = 9
"""The number of straight boxes that make up the needle's arc."""


def pose_from(position: Array | tuple[float, ...], degrees: float = 0.0) -> Array:
    """Build a pose from a position and a rotation about the z axis.

    Args:
        position: The pose's x, y and z, in m.
        degrees: The rotation about z, anticlockwise as seen from above.

    Returns:
        The 4x4 homogeneous matrix.
    """
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    x, y, z = position
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])


_WALLS = [pose_from((0, 0, 0), degrees) for degrees in (0, 120, 240)]
"""The 4x4 frames of the three long walls of a hollow triangular peg-transfer block, in the block's frame.

Each has its origin at the block's origin, and its x axis pointing out through its wall.
"""


def table(top: Array) -> Prop:
    """Return a fixed table top that catches dropped objects, below a task's peg board or foam pad.

    `top` is the 4x4 pose of the middle of the upper face of that board or pad.
    """
    slab = {"shape": "box", "size": (0.6, 0.6, 0.01), "colour": (0.25, 0.45, 0.55)}
    return Prop(name="table", fixed=True, **slab, **center_and_rotation(top @ pose_from((0, 0, -0.015))))


def peg_board(top: Array) -> list[Prop]:
    """Return the fixed objects of the peg transfer task: the peg board, its twelve pegs and the table under it.

    `top` is the 4x4 pose of the middle of the board's upper face.
    """
    peg = {"shape": "capsule", "radius": PEG_RADIUS, "length": PEG_HEIGHT - PEG_RADIUS, "colour": (0.8, 0.81, 0.84)}
    middles = [top @ pose_from(foot + np.array([0, 0, (PEG_HEIGHT - PEG_RADIUS) / 2])) for foot in PEGS]
    pegs = [
        Prop(name=f"peg {k}", fixed=True, **peg, **center_and_rotation(middle)) for k, middle in enumerate(middles, 1)
    ]
    slab = {"shape": "box", "size": _BOARD_SIZE, "colour": (0.92, 0.9, 0.84)}
    return [
        Prop(name="board", fixed=True, **slab, **center_and_rotation(top @ pose_from((0, 0, -_BOARD_SIZE[2] / 2)))),
        *pegs,
        table(top),
    ]


def block(number: int, foot: Array, peg: Array) -> Prop:
    """Return a block for the peg transfer task: a hollow triangular prism with blunt corners.

    `number`, from 1 to 6, sets the block's name and colour. `foot` is the 4x4 starting pose of the block's origin,
    which is the middle of its underside. `peg` is the 4x4 pose of the bottom of the peg around which the block should
    end up standing.
    """
    sides = []
    for k in range(6):
        inner, other = (
            (HOLE_RADIUS + WALL_THICKNESS, HOLE_RADIUS) if k % 2 else (HOLE_RADIUS, HOLE_RADIUS + WALL_THICKNESS)
        )
        width = 2 * (2 * (other + WALL_THICKNESS) - inner - WALL_THICKNESS) / math.sqrt(3)
        # The three corners are a little shorter, so the block stands on three sides. That halves the contacts.
        height = BLOCK_HEIGHT - 0.0002 * (k % 2)
        pose = pose_from((0, 0, 0), 60 * k) @ pose_from((inner + WALL_THICKNESS / 2, 0, BLOCK_HEIGHT / 2))
        sides.append(Solid(shape="box", size=(WALL_THICKNESS, width, height), **center_and_rotation(pose)))
    goal = Goal(distance=HOLE_RADIUS + WALL_THICKNESS, height=0.001, any_turn=True, **center_and_rotation(peg))
    return Prop(
        name=f"block {number}",
        parts=sides,
        mass=0.001,
        colour=_COLOURS[number - 1],
        goal=goal,
        **center_and_rotation(foot),
    )


def block_grasp_pose(foot: Array, peg: Array, base: Array) -> Array:
    """Return the 4x4 gripper pose that grasps one wall of a hollow peg-transfer block.

    `foot` is the 4x4 pose of the middle of the block's underside, `peg` that of the bottom of its peg, and `base` that
    of the arm's base. The result has z up and x across the wall. It lies toward the end of the wall that is further
    from the peg.

    Of the three long walls, the choice favours the one that needs the least roll of the tool. If the tool's shaft comes
    in at a low angle, it favours the wall that faces the arm.
    """
    walls = (foot @ wall for wall in _WALLS)
    to_rcm = (base - foot)[:3, 3]
    wall = max(walls, key=lambda w: float(abs(w[:3, 0] @ base[:3, 0]) + w[:3, 0] @ to_rcm / np.linalg.norm(to_rcm)))
    along = math.copysign(_GRASP_OFFSET, wall[:3, 1] @ (foot - peg)[:3, 3] + 1e-9)
    return np.asarray(wall @ _grasp_on_wall(along))


def second_grasp_pose(foot: Array, other: Array) -> Array:
    """Return the 4x4 gripper pose at which a second arm grasps a block that a first arm already holds.

    `foot` is the block's 4x4 pose, and `other` is the first arm's gripper pose. Of the six possible grasps, two on each
    long wall, the result is the one furthest from `other`.
    """
    grasps = (foot @ wall @ _grasp_on_wall(side * _GRASP_OFFSET) for wall in _WALLS for side in (-1, 1))
    return np.asarray(max(grasps, key=lambda grasp: float(np.linalg.norm((grasp - other)[:3, 3]))))


def _grasp_on_wall(along: float) -> Array:
    """Return the 4x4 gripper pose that grips one wall of a hollow peg-transfer block, in that wall's frame.

    `along` is the horizontal distance, in m, from the middle of the wall to the grasp. The wall's frame has its origin
    at the middle of the block's underside, and its x axis pointing out through the wall.
    """
    return pose_from((HOLE_RADIUS + WALL_THICKNESS / 2, along, BLOCK_HEIGHT - _GRASP_DEPTH))


def pad(top: Array) -> Surface:
    """Return the soft foam pad on which the needle lies in the needle-pick task, and into which the fingers can sink.

    `top` is the 4x4 pose of the middle of the pad's upper face.
    """
    foam = {"stiffness": 5000.0, "exponent": 1.5, "damping": 5.0, "friction": 0.3}
    return Surface(shape="box", size=PAD_SIZE, **foam, **center_and_rotation(top @ pose_from((0, 0, -PAD_SIZE[2] / 2))))


def needle(pose: Array, goal: Array) -> Prop:
    """Return a curved needle, as a movable object that starts at the 4x4 `pose` and should end at the 4x4 pose `goal`.

    The needle is half a circle about its origin, in its xy plane and on its +x side. Its cross-section is square,
    because a round needle rolls between smooth fingers.
    """
    half = math.pi / _NEEDLE_SEGMENTS / 2
    size = (WIRE_THICKNESS, WIRE_THICKNESS, (2 * NEEDLE_RADIUS + WIRE_THICKNESS) * math.sin(half))
    chord = make_pose(rotation_from_degrees((90, 0, 0)), (NEEDLE_RADIUS * math.cos(half), 0, 0))
    parts = [
        Solid(shape="box", size=size, **center_and_rotation(pose_from((0, 0, 0), 180 * k / _NEEDLE_SEGMENTS) @ chord))
        for k in range(-(_NEEDLE_SEGMENTS // 2), _NEEDLE_SEGMENTS // 2 + 1)
    ]
    needle_goal = Goal(distance=0.003, **center_and_rotation(goal))
    return Prop(
        name="needle",
        parts=parts,
        mass=0.0002,
        colour=(0.55, 0.58, 0.62),
        goal=needle_goal,
        **center_and_rotation(pose),
    )


def needle_grasp_pose(pose: Array) -> Array:
    """Return the 4x4 gripper pose that grasps a curved needle halfway along its arc. `pose` is the needle's 4x4 pose.

    The gripper's z axis points up, and its x axis, along which the fingers close, points across the needle. The needle
    lies on a soft foam pad. The fingertips sink into that foam, so that they close below the needle's centre line.
    """
    return np.asarray(
        pose
        @ pose_from((NEEDLE_RADIUS * math.cos(math.pi / _NEEDLE_SEGMENTS / 2), 0, -WIRE_THICKNESS / 2 - _PAD_DEPTH))
    )
