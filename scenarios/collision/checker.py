"""The collision checker, which measures how far the tool is from each obstacle and refuses a path that hits one."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array
from ...common.chunks import chunk_slices
from ...models import Arm
from ...models.geometry import DRIVER, INSERTION, JAW, LINK_NAMES, ROLL, TIP_LINK, WRIST_PITCH
from ..planning.motion import RefusedPath, Trajectory
from . import continuous_check
from .bodies import PARTS, Body, Piece, link_bodies, with_jaw
from .convex import PIECE
from .mesh_clearance import MeshClearance

IGNORED = -1.0
"""The special value of a margin (a distance to keep) which means that a tool part may touch an obstacle.

Collision checks skip each pair of a part and an obstacle that has this value.
"""


class Collision(RefusedPath):
    """The error for a path on which the tool would hit something that the scenario's `touches` does not allow.

    Its `path` attribute is the refused trajectory, with which the collision can be shown.
    """


class Hit(NamedTuple):
    """The first place along a path at which the tool comes closer to an obstacle than is allowed."""

    row: float
    """The index of the path's sample at which the tool first comes too near the obstacle.

    The index is fractional if that happens between samples: 2.5 is halfway from sample 2 to sample 3.
    """
    part: int
    """The tool's part (shaft, wrist, fingers or held object) that comes too near, by its index in the checker."""
    obstacle: int
    """The obstacle that the tool comes too near, as an index into the list of names `CollisionChecker.obstacles`."""


class CollisionChecker:
    """A collision checker, which measures the distances between the parts of an arm's tool and a set of obstacles.

    Get one from `Scenario.collision_checker`. Distances are in m, and are zero on contact, however deep. Joint
    positions are in rad (m for the insertion). The arm's links above the tool are checked only by the copy that
    `with_links` gives. Loose objects are taken to be where they start.

    Args:
        arm: The model of the arm.
        parts: The collision geometry of the tool: the shaft, the wrist, the fingers, and perhaps a held object.
        obstacles: The collision geometry of the obstacles, in the base frame.
        meant: The names of the obstacles that the tool is allowed to touch.
    """

    def __init__(self, arm: Arm, parts: Sequence[Body], obstacles: Sequence[Body], meant: Collection[str] = ()) -> None:
        self.arm = arm
        """The model of the arm whose tool is checked."""
        self.parts = [part.name for part in parts]
        """The names of the tool's parts, in the order of the `parts` axis of every result."""
        self.obstacles = [body.name for body in obstacles]
        """The names of the obstacles, in the order of the `obstacles` axis of every result."""
        self.meant: NDArray[np.bool_] = np.array([name in meant for name in self.obstacles], bool)
        """A boolean for each obstacle, which says whether the tool is allowed to touch it."""
        self._bodies = parts, obstacles
        tool, world = ([piece for body in bodies for piece in body.pieces] for bodies in (parts, obstacles))
        self._part, self._obstacle = _body_indices(parts), _body_indices(obstacles)
        table = _piece_table(arm, tool + world)
        table["body"] = np.r_[self._part, self._obstacle]
        self._tool, self._world = table[: len(tool)], table[len(tool) :]
        self._shapes = (arm.model, np.vstack([piece.points for piece in tool + world]), self._tool, self._world)
        self._meshes = {k: MeshClearance(arm, tool, *body.mesh) for k, body in enumerate(obstacles) if body.mesh}

    def with_links(self, more_obstacles: Sequence[Body] = ()) -> "CollisionChecker":
        """Return a checker that also has the arm's moving links among its `parts`, after those of the tool.

        Args:
            more_obstacles: The collision geometry of further obstacles, in the base frame. They come after the others.

        Returns:
            The new checker.
        """
        parts, obstacles = self._bodies
        links = [body for body in link_bodies(self.arm.mechanism) if body.pieces[0].link >= 0]
        meant = [name for name, is_meant in zip(self.obstacles, self.meant, strict=True) if is_meant]
        return CollisionChecker(self.arm, [*parts, *links], [*obstacles, *more_obstacles], meant)

    def gaps(self, q: ArrayLike) -> Array:
        """Return the distance from each part of the tool (shaft, wrist, fingers, any held object) to each obstacle.

        Args:
            q: The joint positions, as one vector of 7 or as (n, 7). A jaw that is left out is zero.

        Returns:
            The distances in m, as (parts, obstacles) for one vector, or as (n, parts, obstacles).

        Raises:
            InputError: `q` is not an array of joint positions.
        """
        q = with_jaw(q)
        return self._measure(q.reshape(-1, 7))[0].reshape(*q.shape[:-1], len(self.parts), len(self.obstacles))

    def nearest_points(self, q: Array, part: int, obstacle: int) -> Array:
        """Return the points at which a part of the tool and an obstacle are nearest to each other.

        Args:
            q: The 7 joint positions.
            part: The index of the part, in `parts`.
            obstacle: The index of the obstacle, in `obstacles`.

        Returns:
            A (2, 3) array in m in the base frame: the point on the part, and then the point on the obstacle.
        """
        return np.asarray(self._measure(q[None])[1][part, obstacle].reshape(2, 3))

    def first_within(self, q: Array, margins: ArrayLike) -> Hit | None:
        """Find where a path first brings a part of the tool within its margin of an obstacle.

        The tool's parts are the shaft, the wrist, the fingers and any held object. A margin is the distance that one
        part must keep from one obstacle.

        The check is continuous, so it also covers the motion between the samples.

        Args:
            q: The (n, 7) joint positions, which are joined by straight lines in joint space.
            margins: The distances to keep in m, as one number or an array that broadcasts to (parts, obstacles). A
                negative margin leaves that pair out.

        Returns:
            None if the path keeps all margins. Otherwise the first hit, with the fractional `row` of `q` and the
                indices of the `part` and the `obstacle`.
        """
        pair_margins = np.broadcast_to(np.asarray(margins, float), (len(self.parts), len(self.obstacles)))
        pair_margins = pair_margins.take(self._part, 0)  # a row for each piece of the tool
        q = np.array(q, float, order="C")
        workspace = np.zeros((3 + len(self._world), len(self._tool)))
        row, tool_piece, world_piece = continuous_check.sweep(
            *self._shapes, q, pair_margins.take(self._obstacle, 1), workspace
        )
        first = None if row < 0 else Hit(row, int(self._part[tool_piece]), int(self._obstacle[world_piece]))
        for obstacle, mesh in self._meshes.items():
            before = first.row if first else math.inf
            if mesh_hit := mesh.first_within(q, self._travel(q), pair_margins[:, obstacle], before):
                first = Hit(mesh_hit[0], int(self._part[mesh_hit[1]]), obstacle)
        return first

    def max_displacement(self, q: Array, other: Array) -> Array:
        """Return how far each part of the tool is displaced between two paths, at most.

        Args:
            q: The (n, 7) joint positions of one path.
            other: The (n, 7) joint positions of the other path, which are compared row by row.

        Returns:
            For each part, the largest distance in m between the two positions of any of its points.
        """
        furthest = np.zeros(len(self.parts))
        points = self._shapes[1]
        change = self.arm.link_poses(q) - self.arm.link_poses(other)
        for part, piece in zip(self._part, self._tool, strict=True):
            local = points[piece["first"] : piece["stop"]] - self.arm.model.anchor[piece["link"]]
            moved = change[:, piece["link"]]
            distances = np.linalg.norm(moved[:, :3, :3] @ local.T + moved[:, :3, 3:], axis=1)
            furthest[part] = max(furthest[part], distances.max())
        return furthest

    def clear_share_of_move(self, start: Array, end: Array, least: Array) -> float:
        """Return the fraction of a move that the joints can make without a collision, in whatever order they move.

        A move takes the joints from `start` to `end`. The tool's parts are the shaft, the wrist, the fingers and any
        held object.

        The fraction compares each distance from the tool to an obstacle at `start` with a bound on how far the tool
        travels.

        Args:
            start: The 7 joint positions at the start of the move.
            end: The 7 joint positions at its end.
            least: The (parts, obstacles) smallest distances to assume, in m. Where a tool part is nearer than this to
                an obstacle at `start`, the value from `least` is used in place of the true distance.

        Returns:
            The fraction of the move that is sure to be free of collisions. It is 1 or more if the whole move is.
        """
        travel = self._travel(np.array([start, end], float))[0]
        # Measure each piece by itself: the shaft's upper pieces swing furthest, but mostly have most clearance too.
        separate = self._tool.copy()
        separate["body"] = range(len(separate))
        gaps = np.maximum(self._measure(start[None], separate)[0][0], least[self._part])
        return float((gaps.min(axis=1) / (travel + 1e-12)).min())

    def check(self, path: Trajectory) -> None:
        """Refuse a path on which the tool meets an obstacle that it is not allowed to touch.

        Args:
            path: The trajectory to check, between its samples too.

        Raises:
            Collision: The tool would hit such an obstacle, or start inside one.
        """
        for chunk in chunk_slices(len(path.t)):
            if hit := self.first_within(path.q[chunk.start : chunk.stop + 1], np.where(self.meant, IGNORED, 0.0)):
                name = self.obstacles[hit.obstacle]
                when = (chunk.start + hit.row) * path.dt
                if when:
                    problem = f"The path would hit '{name}' with {self.part_name(hit.part)}, at t = {when:.3f} s."
                    remedy = (
                        "Move the path or the obstacle, or use a scenario of kind 'around', which plans a path that "
                        "avoids obstacles."
                    )
                else:
                    problem = f"The arm would start with {self.part_name(hit.part)} inside '{name}'."
                    remedy = "Move the start of the path or the obstacle."
                if_intended = "If the contact is intended, name the obstacle in the scenario's `touches`."
                raise Collision(f"{problem} {remedy} {if_intended}", path)

    def part_name(self, part: int) -> str:
        """Return a phrase that names a part of the tool in a message.

        Args:
            part: The index of the part, in `parts`.

        Returns:
            A phrase such as "the shaft" or "the held 'needle'".
        """
        is_held = part >= len(PARTS) and self._bodies[0][part].pieces[0].link == TIP_LINK
        return f"the held '{self.parts[part]}'" if is_held else f"the {self.parts[part]}"

    def _measure(self, q: Array, tool: NDArray[Any] | None = None) -> tuple[Array, Array]:
        """Return the distances from the tool's parts to the obstacles at the (n, 7) joints `q`, and nearest points.

        The distances are (n, parts, obstacles), in m. The nearest points are (parts, obstacles, 6), with the part's
        point and then the obstacle's, and are valid only if `q` has one row. To measure each convex piece of the tool
        separately, pass as `tool` a copy of the table of pieces in which each has a different `body` number.
        """
        model, points, whole_tool, world = self._shapes
        pairs = len(self.parts if tool is None else tool), len(self.obstacles)
        gaps = np.full((len(q), *pairs), np.inf)
        nearest = np.empty((*pairs, 6))
        q = np.array(q, float, order="C")
        if tool is None:
            tool = whole_tool
        continuous_check.measure_gaps(model, points, tool, world, q, gaps, nearest)
        for obstacle, mesh in self._meshes.items():
            gaps[..., obstacle], nearest[:, obstacle] = mesh.gaps(q, self._travel(q), tool["body"])
        return gaps, nearest

    def _travel(self, q: Array) -> Array:
        """Return upper bounds, in m, on how far each convex piece of the tool moves between consecutive rows of `q`.

        `q` has (n, 7) joint positions, and the result is (n - 1, pieces).
        """
        travel = np.empty((max(len(q) - 1, 0), len(self._tool)))
        continuous_check.fill_travel_bounds(self._tool, q, travel)
        return travel


def _body_indices(bodies: Sequence[Body]) -> NDArray[np.intp]:
    """Return an array with an entry for each convex shape of all the `bodies`: the index of that shape's body.

    A body is a part of the tool, or an obstacle. For bodies with two shapes and one shape, the result is [0, 0, 1].
    """
    return np.array([k for k, body in enumerate(bodies) for _ in body.pieces], np.intp)


def _piece_table(arm: Arm, all_pieces: list[Piece]) -> NDArray[Any]:
    """Return the convex collision shapes `all_pieces` as a structured array of the type `PIECE`, for compiled code.

    The field `body`, which says which tool part or obstacle a shape belongs to, is left at zero for the caller to fill.
    """
    table = np.zeros(len(all_pieces), PIECE)
    ends = np.cumsum([len(piece.points) for piece in all_pieces])
    table["first"], table["stop"] = np.r_[0, ends[:-1]], ends
    for entry, piece in zip(table, all_pieces, strict=True):
        entry["link"], entry["radius"], entry["disc"] = piece.link, piece.radius, piece.disc
        entry["ball"] = center = (piece.points.min(axis=0) + piece.points.max(axis=0)) / 2
        entry["ball_radius"] = np.linalg.norm(piece.points - center, axis=1).max() + piece.radius + piece.disc
        if piece.link >= 0:
            entry["middle"], entry["reach"], entry["levers"][INSERTION:] = _levers(arm, piece)
    return table


def _levers(arm: Arm, piece: Piece) -> tuple[float, float, tuple[float, ...]]:
    """Return the three values from which `travel_bound` computes how far a convex `piece` of the tool can move.

    The first, `middle`, is the z coordinate of a reference point on the shaft, in m, with all joints at zero. The
    second, `reach`, is the radius about that point within which the piece lies, in m. The third, `levers`, has an entry
    for each joint from the insertion to the jaw: the furthest that the piece can move per unit of that joint's motion.
    That is 1 for the insertion, and a lever arm in m for a rotating joint.
    """
    joint = DRIVER[piece.link]
    if joint < ROLL:
        return _link_levers(arm, piece)
    pitch, yaw = arm.model.anchor[TIP_LINK - 1 : TIP_LINK + 1]  # the origins of the two wrist joints
    middle = {ROLL: piece.points.mean(axis=0), WRIST_PITCH: pitch}.get(joint, yaw)
    extent = float(np.linalg.norm(piece.points - middle, axis=1).max()) + piece.disc
    if joint == ROLL:  # the piece lies on the roll axis
        return middle[2], extent, (1, 0, 0, 0, 0)
    reach = extent + float(np.linalg.norm(middle - pitch))
    wrist_yaw_lever = extent if joint > WRIST_PITCH else 0.0
    jaw_lever = extent / 2 if joint == JAW else 0.0
    return pitch[2], reach, (1, reach, reach, wrist_yaw_lever, jaw_lever)


def _link_levers(arm: Arm, piece: Piece) -> tuple[float, float, tuple[float, ...]]:
    """Return what `_levers` does, for a `piece` of one of the links above the tool's shaft."""
    name = LINK_NAMES[piece.link]
    anchor, back_pivot = arm.model.anchor[[piece.link, LINK_NAMES.index("back_link")]]
    levers = (float(DRIVER[piece.link] == INSERTION), 0, 0, 0, 0)
    if name in ("yaw_link", "bottom_link", "top_link"):  # these stay parallel to the yaw axis, which is the y axis
        across = np.linalg.norm((piece.points - anchor)[:, [0, 2]], axis=1).max()
        return 0.0, float(np.linalg.norm(anchor - back_pivot) + across) + piece.disc, levers
    # Each other link pitches about a point on the yaw axis, as the tool does about the RCM.
    middle = piece.points[:, 2].mean() if name == "insertion_link" else 0.0
    pivot = {"end_link": np.zeros(3), "insertion_link": (0, 0, middle), "counterweight": back_pivot}.get(name, anchor)
    return middle, float(np.linalg.norm(piece.points - pivot, axis=1).max()) + piece.disc, levers
