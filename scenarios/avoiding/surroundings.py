"""How far each part of the tool is from each obstacle, and the refusal of a path that would hit one."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array
from ...common.pieces import pieces
from ...models import Arm
from ...models.geometry import DRIVER, INSERTION, JAW, ROLL, TIP_LINK, WRIST_PITCH
from ..planning.motion import RefusedPath, Trajectory
from . import sweeping
from .bodies import PARTS, Body, Piece, with_jaw
from .convex import PIECE
from .mesh_clearance import MeshClearance

IGNORED = -1.0
"""As a margin: that pair may meet."""


class Collision(RefusedPath):
    """A path would hit something that it does not mean to touch. The `path` comes along, to show where."""


class Hit(NamedTuple):
    row: float
    """Between two samples, it has a fraction."""
    part: int
    obstacle: int


class Surroundings:
    """A tool's `parts` among `obstacles`, some of which it is `meant` to touch. Gaps are metres, and zero on contact.

    The arm's links above the tool are not in it, and loose objects are where they start.
    """

    def __init__(self, arm: Arm, parts: Sequence[Body], obstacles: Sequence[Body], meant: Collection[str] = ()) -> None:
        self.arm, self.parts, self.obstacles = arm, [part.name for part in parts], [each.name for each in obstacles]
        self.meant: NDArray[np.bool_] = np.array([name in meant for name in self.obstacles], bool)
        tool, world = ([piece for body in bodies for piece in body.pieces] for bodies in (parts, obstacles))
        self._part, self._obstacle = _owners(parts), _owners(obstacles)
        table = _table(arm, tool + world)
        table["body"] = np.r_[self._part, self._obstacle]
        self._tool, self._world = table[: len(tool)], table[len(tool) :]
        self._shapes = (arm.model, np.vstack([piece.points for piece in tool + world]), self._tool, self._world)
        self._meshes = {k: MeshClearance(arm, tool, *each.mesh) for k, each in enumerate(obstacles) if each.mesh}

    def gaps(self, q: ArrayLike) -> Array:
        """(..., parts, obstacles), for one sample of the joints or several."""
        q = with_jaw(q)
        return self._measure(q.reshape(-1, 7))[0].reshape(*q.shape[:-1], len(self.parts), len(self.obstacles))

    def nearest_points(self, q: Array, part: int, obstacle: int) -> Array:
        """(2, 3): on that part, and on that obstacle."""
        return np.asarray(self._measure(q[None])[1][part, obstacle].reshape(2, 3))

    def first_within(self, q: Array, margins: ArrayLike) -> Hit | None:
        """Along straight lines through (n, 7) joints: where a gap first falls to its margin, between samples too."""
        each = np.broadcast_to(np.asarray(margins, float), (len(self.parts), len(self.obstacles)))
        each, q = each.take(self._part, 0), np.array(q, float, order="C")
        notes = np.zeros((3 + len(self._world), len(self._tool)))
        row, ours, theirs = sweeping.sweep(*self._shapes, q, each.take(self._obstacle, 1), notes)
        first = None if row < 0 else Hit(row, int(self._part[ours]), int(self._obstacle[theirs]))
        for obstacle, mesh in self._meshes.items():
            if found := mesh.first_within(q, self._travel(q), each[:, obstacle], first.row if first else math.inf):
                first = Hit(found[0], int(self._part[found[1]]), obstacle)
        return first

    def furthest_apart(self, q: Array, other: Array) -> Array:
        """For each part: the most that any point of it lies from its place, with (n, 7) joints for the `other` ones."""
        most, (_, points, *_) = np.zeros(len(self.parts)), self._shapes
        change = self.arm.link_poses(q) - self.arm.link_poses(other)
        for part, piece in zip(self._part, self._tool, strict=True):
            own = points[piece["first"] : piece["stop"]] - self.arm.model.anchor[piece["link"]]
            moved = change[:, piece["link"]]
            most[part] = max(most[part], np.linalg.norm(moved[:, :3, :3] @ own.T + moved[:, :3, 3:], axis=1).max())
        return most

    def room_for(self, start: Array, end: Array, least: Array) -> float:
        """The share of that move within which nothing is hit, in whatever order the joints go.

        No gap counts as less than its entry in `least`, which is (parts, obstacles).
        """
        travel, each = self._travel(np.array([start, end], float))[0], self._tool.copy()
        each["body"] = range(len(each))  # the shaft's upper pieces swing furthest, and mostly have most room
        gaps = np.maximum(self._measure(start[None], each)[0][0], least[self._part])
        return float((gaps.min(axis=1) / (travel + 1e-12)).min())

    def check(self, path: Trajectory) -> None:
        """Raise `Collision` if the path meets an obstacle that it is not meant to."""
        for part in pieces(len(path.t)):
            if hit := self.first_within(path.q[part.start : part.stop + 1], np.where(self.meant, IGNORED, 0.0)):
                name, when = self.obstacles[hit.obstacle], (part.start + hit.row) * path.dt
                opening = f"The path would hit '{name}' with {self.part_name(hit.part)}, at t = {when:.3f} s"
                opening = opening if when else f"The arm would start with {self.part_name(hit.part)} inside '{name}'"
                other = ", or let a scenario of kind `around` find a way" * bool(when)
                raise Collision(
                    f"{opening}. Move one of them{other}. If it is meant, name it in the scenario's `touches`.", path
                )

    def part_name(self, part: int) -> str:
        """For a sentence."""
        return f"the {PARTS[part]}" if part < len(PARTS) else f"the held '{self.parts[part]}'"

    def _measure(self, q: Array, tool: NDArray[Any] | None = None) -> tuple[Array, Array]:
        model, points, whole, world = self._shapes
        pairs = len(self.parts if tool is None else tool), len(self.obstacles)
        gaps, nearest = np.full((len(q), *pairs), np.inf), np.empty((*pairs, 6))
        q, tool = np.array(q, float, order="C"), whole if tool is None else tool
        sweeping.measure(model, points, tool, world, q, gaps, nearest)
        for obstacle, mesh in self._meshes.items():
            gaps[..., obstacle], nearest[:, obstacle] = mesh.gaps(q, self._travel(q), tool["body"])
        return gaps, nearest

    def _travel(self, q: Array) -> Array:
        """(n - 1, pieces): the most that each piece of the tool moves from each row of joints to the next."""
        travel = np.empty((max(len(q) - 1, 0), len(self._tool)))
        sweeping.travels(self._tool, q, travel)
        return travel


def _owners(bodies: Sequence[Body]) -> NDArray[np.intp]:
    return np.array([k for k, body in enumerate(bodies) for _ in body.pieces], np.intp)


def _table(arm: Arm, every: list[Piece]) -> NDArray[Any]:
    table, stops = np.zeros(len(every), PIECE), np.cumsum([len(piece.points) for piece in every])
    table["first"], table["stop"] = np.r_[0, stops[:-1]], stops
    for entry, piece in zip(table, every, strict=True):
        entry["link"], entry["radius"], entry["disc"] = piece.link, piece.radius, piece.disc
        entry["ball"] = center = (piece.points.min(axis=0) + piece.points.max(axis=0)) / 2
        entry["ball_radius"] = np.linalg.norm(piece.points - center, axis=1).max() + piece.radius + piece.disc
        if piece.link >= 0:
            entry["middle"], entry["reach"], entry["levers"][INSERTION:] = _levers(arm, piece)
    return table


def _levers(arm: Arm, piece: Piece) -> tuple[float, float, tuple[float, ...]]:
    """Its `middle` and `reach`, and its furthest from each joint's axis from the roll on, in any pose."""
    joint, (pitch, yaw) = DRIVER[piece.link], arm.model.anchor[TIP_LINK - 1 : TIP_LINK + 1]
    middle = {ROLL: piece.points.mean(axis=0), WRIST_PITCH: pitch}.get(joint, yaw)
    own = float(np.linalg.norm(piece.points - middle, axis=1).max()) + piece.disc
    if joint == ROLL:  # it lies on that axis
        return middle[2], own, (1, 0, 0, 0, 0)
    reach = own + float(np.linalg.norm(middle - pitch))
    return pitch[2], reach, (1, reach, reach, own * (joint > WRIST_PITCH), own / 2 * (joint == JAW))
