"""The clearance of whole arms from each other and from obstacles, over motions in which they all move at once."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models import Arm
from ...models.maths.spatial import make_pose
from ...models.mechanisms import ECM
from .bodies import PARTS, Body, link_bodies, tool_bodies
from .resampling import SAMPLING_ERROR, resampled_by_travel
from .swept_pieces import ConvexShape, PiecePair, SweptPiece

WORLD = "world"
"""The name that stands for all the obstacles, where the name of another arm could stand."""
_TOOL_PADDING = (0.0003, 0.002, 0.001)
"""By how much the capsules of the shaft, the wrist and the fingers are grown, in m, to enclose the real parts."""
_MAX_STEPS_AT_ONCE = 4000
"""The most steps of a motion whose poses are in memory at once."""
_TOLERANCE, _RELATIVE_TOLERANCE = 0.0002, 0.005
"""By how much the search may understate a clearance: this many metres, or this fraction of it if that is more."""


class Approach(NamedTuple):
    """The closest approach of one body of an arm to another arm, or to the world."""

    distance: float
    """The least distance, in m. It is never overstated. A negative value is the depth of an overlap."""
    time: float
    """The time of the approach, in seconds."""
    arm: str
    """The name of the arm."""
    body: str
    """The name of the arm's body, such as "insertion rail"."""
    other: str
    """The name of the other arm, or `WORLD`."""
    other_body: str
    """The name of the other arm's nearest body, or of the nearest obstacle."""

    def names(self) -> tuple[str, str]:
        """Return the two things' names for a sentence, such as "PSM1's cannula" and "'table'"."""
        other = f"'{self.other_body}'" if self.other == WORLD else f"{self.other}'s {self.other_body}"
        return f"{self.arm}'s {self.body}" if self.arm else f"the {self.body}", other

    def describe(self, with_time: bool = True) -> str:
        """Describe the approach in words.

        Args:
            with_time: Whether to say when it happens.

        Returns:
            A clause with no full stop, such as "PSM1's cannula clears 'table' by 12 mm at t = 1.50 s".
        """
        first, second = self.names()
        how = f"overlaps {second} by" if self.distance < 0 else f"clears {second} by"
        when = f" at t = {self.time:.2f} s" if with_time else ""
        return f"{first} {how} {round(1e3 * abs(self.distance), 1):g} mm{when}"


class CollisionModel:
    """The convex shapes of one arm or of the obstacles, grouped into named bodies.

    Args:
        name: The name of the arm, or `WORLD`.
        bodies: The bodies, in the base frame with all joints at zero.
        arm: The model of a PSM. It is None for an ECM and for the obstacles.
    """

    def __init__(self, name: str, bodies: Sequence[Body], arm: Arm | None = None) -> None:
        self.name = name
        self._arm = arm
        self.shapes = [ConvexShape(piece) for body in bodies for piece in body.pieces]
        self.body_of_shape = np.array([body.name for body in bodies for _ in body.pieces])
        """The name of the body to which each shape belongs."""
        self.in_tool: NDArray[np.bool_] = np.isin(self.body_of_shape, PARTS if arm else ())
        """Whether each shape belongs to a PSM's shaft, wrist or fingers."""

    @classmethod
    def of_psm(cls, name: str, arm: Arm) -> Self:
        """Return the model of the PSM `arm`, with its tool."""
        tool = [
            Body(part, [piece._replace(radius=piece.radius + padding) for piece in pieces])
            for (part, pieces, _), padding in zip(tool_bodies(arm), _TOOL_PADDING, strict=True)
        ]
        return cls(name, [*link_bodies(arm.mechanism), *tool], arm)

    @classmethod
    def of_ecm(cls, name: str) -> Self:
        """Return the model of an ECM, with its endoscope."""
        return cls(name, link_bodies(ECM))

    def at_rest(self) -> list[SweptPiece]:
        """Return the shapes of obstacles, which stay where they are."""
        return [SweptPiece(shape, np.eye(4)[None]) for shape in self.shapes]

    def swept(self, base: Array, q: Array) -> list[SweptPiece]:
        """Return the shapes as they move through the (n, joints) positions `q`, on a base at the 4x4 pose `base`."""
        if not np.ptp(q, axis=0).any():
            q = q[:1]
        if self._arm:  # the fingers cannot close further once they meet
            poses, anchors = self._arm.link_poses(np.c_[q[:, :-1], q[:, -1].clip(0)]), self._arm.model.anchor
        else:
            poses, anchors = ECM.link_poses(q), ECM.anchors
        moves = base @ poses @ make_pose(np.eye(3), -anchors)
        return [SweptPiece(shape, base[None] if shape.link < 0 else moves[:, shape.link]) for shape in self.shapes]


class ArmClearance:
    """The closest approaches of some arms to each other and to obstacles, over all the motions that it is given.

    It finds one approach for each body of each arm and each other arm, and one for each link and the world. A PSM's
    shaft, wrist and fingers are not compared with the world, which a `CollisionChecker` does. Nor are they compared
    with another tool, except for `between_tools`.

    Args:
        arms: Each arm's collision model, with the 4x4 pose of its base frame.
        obstacles: The obstacles, as convex pieces, in the frame in which the bases' poses are given.
        below: The distance, in m, at or above which an approach is of no interest. With zero, only overlaps are found,
            which is much quicker.
    """

    def __init__(
        self, arms: Sequence[tuple[CollisionModel, Array]], obstacles: Sequence[Body], below: float = math.inf
    ) -> None:
        self.arms = list(arms)
        self._world = CollisionModel(WORLD, obstacles)
        self._obstacles = self._world.at_rest()
        self._below = below
        self._found: dict[tuple[str, str, str], Approach] = {}

    def add(self, t: Array, motions: Sequence[Array]) -> None:
        """Measure a stretch of motion, with straight joint moves between its samples.

        Args:
            t: The (n,) times, in seconds.
            motions: The (n, joints) positions of each arm at those times, in rad or m.
        """
        t, motions = resampled_by_travel(t, motions)
        for start in range(0, max(len(t) - 1, 1), _MAX_STEPS_AT_ONCE):
            rows = slice(start, start + _MAX_STEPS_AT_ONCE + 1)
            swept = [(model, model.swept(base, q[rows])) for (model, base), q in zip(self.arms, motions, strict=True)]
            for first, second in combinations([*swept, (self._world, self._obstacles)], 2):
                if second[1]:
                    self._compare(t[rows], *first, *second)

    @property
    def approaches(self) -> list[Approach]:
        """The closest approach of each body to each other arm and to the world, nearest first."""
        return sorted(approach for (_, body, _), approach in self._found.items() if body)

    @property
    def between_tools(self) -> Approach | None:
        """The closest approach of one PSM's shaft, wrist or fingers to another's, or None if there is none."""
        return min((approach for (_, body, _), approach in self._found.items() if not body), default=None)

    def _compare(
        self,
        t: Array,
        first: CollisionModel,
        firsts: list[SweptPiece],
        second: CollisionModel,
        seconds: list[SweptPiece],
    ) -> None:
        """Update the approaches between two models, whose pieces move as `firsts` and `seconds` at the times `t`."""
        search = NearestPieces(firsts, seconds)
        for key, among, swapped in _pairs_by_body(first, second):
            earlier = self._found.get(key)
            if nearest := search.nearest(among, earlier.distance - _TOLERANCE if earlier else self._below):
                distance, step, i, j = nearest
                ends = [(first.name, str(first.body_of_shape[i])), (second.name, str(second.body_of_shape[j]))]
                (arm, body), (other, other_body) = reversed(ends) if swapped else ends
                self._found[key] = Approach(distance, float(t[step]), arm, body, other, other_body)


def _pairs_by_body(
    first: CollisionModel, second: CollisionModel
) -> Iterator[tuple[tuple[str, str, str], NDArray[np.bool_], bool]]:
    """Yield each group of pairs of two models' shapes for which one approach is kept.

    A group has a key, a (shapes of `first`, shapes of `second`) mask, and whether its approach is seen from `second`.
    The key is an arm's name, the name of its body and the other's name. The body is "" for the group of the two tools.
    """
    tools = np.outer(first.in_tool, second.in_tool | (second.name == WORLD))
    for body in dict.fromkeys(first.body_of_shape):
        yield (first.name, body, second.name), (first.body_of_shape == body)[:, None] & ~tools, False
    if second.name != WORLD:
        for body in dict.fromkeys(second.body_of_shape):
            yield (second.name, body, first.name), (second.body_of_shape == body) & ~tools, True
        yield (first.name, "", second.name), tools, False


class NearestPieces:
    """A best-first search for the nearest pair among two lists of swept pieces. It remembers what it has measured."""

    def __init__(self, firsts: Sequence[SweptPiece], seconds: Sequence[SweptPiece]) -> None:
        self._firsts, self._seconds = firsts, seconds
        first, second = (np.array([piece.bounds for piece in pieces]) for pieces in (firsts, seconds))
        apart = np.maximum(first[:, None, 0] - second[:, 1], second[:, 0] - first[:, None, 1])
        self._lower = np.where(apart.max(axis=2) > 0, np.linalg.norm(apart.clip(0), axis=2), apart.max(axis=2))
        moving = [any(piece.samples > 1 for piece in pieces) for pieces in (firsts, seconds)]
        self._sampling_error = SAMPLING_ERROR * sum(moving)
        self._pairs: dict[tuple[int, int], PiecePair] = {}

    def nearest(self, among: NDArray[np.bool_], below: float) -> tuple[float, int, int, int] | None:
        """Find the nearest of the pairs that the (firsts, seconds) mask `among` selects.

        Returns:
            The pair's least distance in m, the step of the motion in which it occurs, and the indices of the two
                pieces; or None if no pair comes nearer than `below`.
        """
        candidates = np.flatnonzero(among)
        while len(candidates):
            i, j = divmod(int(candidates[self._lower.take(candidates).argmin()]), among.shape[1])
            lower = float(self._lower[i, j])
            if lower - self._sampling_error >= below:
                break
            if (i, j) not in self._pairs:
                self._pairs[i, j] = PiecePair(self._firsts[i], self._seconds[j], lower)
            pair = self._pairs[i, j]
            if pair.upper - lower <= max(_TOLERANCE, _RELATIVE_TOLERANCE * abs(lower)):
                return lower - self._sampling_error, pair.step, i, j
            pair.refine()
            self._lower[i, j] = pair.lower
        return None
