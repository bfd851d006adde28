"""The path planner between two waypoints, either of which may be right beside something that the tool may touch."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models.geometry import INSERTION
from ...models.maths import closed_form
from ..planning.feasibility import infeasible
from ..props import Prop
from .bodies import body_of
from .checker import IGNORED, CollisionChecker
from .continuous_check import CONTACT_TOLERANCE
from .search import NoPathFound, search_path

_MAX_RETREAT = 0.2
"""The furthest that the tool backs straight out from something that it may touch, in m."""
_RETREAT_STEP = 0.001
"""The increment, in m, of the distances that the planner tries when it backs the tool straight out from an obstacle."""
_DEFAULT_LINK_MARGIN = 0.003
"""The distance, in m, that the links keep from other arms if the world has no obstacle to give the shaft a margin."""
_MIN_LINK_GAP = 0.0002
"""The distance, in m, below which a link counts as overlapping an obstacle at an end of a path."""
CLEARANCE_TOLERANCE = 5 * CONTACT_TOLERANCE
"""How much closer to an obstacle than the required distance a planned path may bring the tool, in m."""


class PlannedPath(NamedTuple):
    """A planned path in three sections: backing away from an obstacle, the main motion, and the approach to the goal.

    Each section is an (n, 7) array of joint positions, which are joined by straight lines in joint space.
    """

    retreat: Array
    """The path's starting joint positions as a (1, 7) array, if the tool must first back away from an obstacle.

    That retreat ends at the first row of `corners`. The array is empty if no retreat is needed.
    """
    corners: Array
    """The (n, 7) joint positions at the corners of the path's main section, which keeps clear of all the obstacles.

    The main section lies between the optional `retreat` from the start and the optional `approach` to the goal.
    """
    approach: Array
    """The goal's joint positions as a (1, 7) array, if the path must end with a straight move up to an obstacle.

    That move starts at the last row of `corners`. The array is empty if no such move is needed.
    """


@dataclass(frozen=True)
class PathPlanner:
    """A path planner, which finds paths in joint space that keep given margins between the tool and the obstacles."""

    checker: CollisionChecker
    """The collision checker, which has the arm and the obstacles."""
    margins: Array
    """The distance, in m, that each part of the tool (such as the shaft) must keep from each obstacle.

    The shape is (tool parts, obstacles). The negative value `IGNORED` allows that part to touch that obstacle.
    """
    seed: int = 0
    """The seed of the random search. The same seed gives the same path."""
    timeout: float = 10.0
    """The time, in seconds, after which the search for one collision-free path gives up."""

    @classmethod
    def with_margins(
        cls, checker: CollisionChecker, margins: ArrayLike, seed: int = 0, timeout: float = 10.0
    ) -> "PathPlanner":
        """Build a planner that keeps the tool at least the distance `margins`, in m, from every obstacle.

        `margins` is one number, or one for each part of the tool: the shaft, the wrist, the fingers and any held
        object.
        """
        pair_margins = np.broadcast_to(np.reshape(margins, (-1, 1)), (len(checker.parts), len(checker.obstacles)))
        return cls(checker, pair_margins.astype(float), seed, timeout)

    def for_whole_arm(self, other_arms: Sequence[Prop], ends: Array, exempt: Collection[str]) -> "PathPlanner":
        """Return a planner that also keeps the arm's links from the obstacles, and the whole arm from `other_arms`.

        These new pairs keep the shaft's margin. The links' collision shapes are loose, however, so a pair that is
        nearer than that at any of the (n, 7) joint positions `ends` keeps less, and one that overlaps there is ignored.
        `exempt` names the obstacles that the links may pass through.
        """
        checker = self.checker.with_links([body_of(link) for link in other_arms])
        gaps = checker.gaps(ends).min(axis=0)
        margin = self.margins[0].max(initial=0.0) or _DEFAULT_LINK_MARGIN
        margins = np.where(gaps < _MIN_LINK_GAP, IGNORED, np.minimum(margin, gaps / 2))
        margins[:, np.isin(checker.obstacles, list(exempt))] = IGNORED
        margins[: len(self.checker.parts), : len(self.checker.obstacles)] = self.margins
        return replace(self, checker=checker, margins=margins)

    def plan_between(self, start: Array, goal: Array) -> PlannedPath:
        """Plan a collision-free path from the 7 joint positions `start` to the 7 joint positions `goal`.

        Raises:
            NoPathFound: No path was found. The message names the obstacle, and is worded to be part of a longer
                sentence.
        """
        *retreat, first = self.retreat_from(start)
        *approach, last = self.retreat_from(goal)
        path = search_path(
            self.checker, first, last, self.reduced_margins(CLEARANCE_TOLERANCE / 2), self.seed, self.timeout
        )
        return PlannedPath(np.reshape(retreat, (-1, 7)), path, np.reshape(approach, (-1, 7)))

    def reduced_margins(self, leeway: float) -> Array:
        """Return the (parts, obstacles) distances that the tool must keep, less `leeway`, in m, but at least zero.

        A tool part and an obstacle that are allowed to touch keep the special value `IGNORED`.
        """
        return np.where(self.margins < 0, IGNORED, (self.margins - leeway).clip(0))

    def retreat_from(self, q: Array) -> list[Array]:
        """Return the ends of a straight retreat from the joints `q` to where the tool is clear of every obstacle.

        If the tool is already far enough at `q`, the result is `[q]`. If it is too near only to obstacles that it is
        allowed to touch, the result is `[q, end]`. The tool reaches `end` by backing out along its fingers or, if that
        fails, along its shaft.

        Raises:
            NoPathFound: The tool is too near something that it may not touch, or cannot back straight out.
        """
        checker = self.checker
        gaps = checker.gaps(q)
        near = gaps < self.reduced_margins(CONTACT_TOLERANCE / 2)
        if not near.any():
            return [q]
        refused = near & ~checker.meant
        if not refused.any():
            grazing = np.where(
                near, np.where(gaps < CLEARANCE_TOLERANCE, IGNORED, 0.0), self.reduced_margins(CLEARANCE_TOLERANCE)
            )
            for retract in (self._retract_along_fingers, self._retract_along_shaft):
                for distance in np.arange(_RETREAT_STEP, _MAX_RETREAT, _RETREAT_STEP):
                    end = retract(q, distance)
                    if infeasible(checker.arm, end) or checker.first_within(np.array([q, end]), grazing):
                        break
                    if not (checker.gaps(end) < self.margins).any():
                        return [q, end]
        part, obstacle = min(np.argwhere(refused if refused.any() else near), key=lambda pair: gaps[*pair])
        where = f"{1e3 * gaps[part, obstacle]:.3g} mm from" if gaps[part, obstacle] else "inside"
        raise NoPathFound(
            f"{checker.part_name(part)} would be {where} '{checker.obstacles[obstacle]}', and the clearance is "
            f"{1e3 * self.margins[part, obstacle]:.3g} "
            f"mm{'' if refused.any() else '; the tool cannot back straight out'}"
        )

    def _retract_along_fingers(self, q: Array, distance: float) -> Array:
        """Return the joint positions at which the tip is `distance`, in m, behind where it is at the joints `q`.

        The tip moves opposite to the direction in which the fingers point, and keeps its orientation.
        """
        arm = self.checker.arm
        retracted = q.copy()
        pose = arm.forward_kinematics(q)
        pose[:3, 3] -= distance * (pose @ arm.model.standard_in_tip)[:3, 2]
        closed_form.solve(arm.model, pose[None], retracted[None])
        return retracted

    def _retract_along_shaft(self, q: Array, distance: float) -> Array:
        """Return the joints `q` with the insertion reduced by `distance`, in m."""
        return np.asarray(q - distance * np.eye(7)[INSERTION])
