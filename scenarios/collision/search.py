"""The search for a short collision-free path in joint space, by OMPL's RRT-Connect (Kuffner and LaValle, 2000)."""

import atexit
import gc
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import LimitError
from ...common.extras import require
from ...models.geometry import INSERTION, JAW, ROLL
from ..planning.feasibility import usable_range
from .checker import CollisionChecker

JOINT_WEIGHTS = np.array([0.15, 0.15, 1.0, 0.015, 0.025, 0.025])
"""The factors by which the motions of the first six joints are multiplied when a path's length is measured.

Each is roughly how far the fingers move, in m, for 1 rad of that joint's motion (1 m for the insertion).
"""
_RANGE_SHARE = 0.97
"""The fraction of each joint's range, centred on the range's middle, from which the path search draws positions."""
_EXTRA_CLEARANCE = 0.001
"""The extra distance from obstacles, in m, that a path keeps if possible when it is shortened.

It is added to the required distance, to leave space for rounding the path's corners later.
"""
_FIRST_ITERATIONS = 1500
"""The iteration limit of the first attempt to find a path with the RRT-Connect planner. It doubles at each retry."""
_SHORTCUTS = 120
"""The number of times that one pass of OMPL's path simplifier tries to replace a stretch of path by a straight line."""
_ompl_lock = threading.Lock()
"""The lock that allows one search at a time, because OMPL has one global source of seeds."""


class NoPathFound(LimitError):
    """The error for a failure to find a path that keeps the required clearance from the obstacles.

    A search that runs out of time raises this too, so it does not prove that no path exists.
    """


def path_length(corners: Array) -> float:
    """Return the length in m of the polyline through (n, 7) joint positions, weighted by `JOINT_WEIGHTS`."""
    return float(np.linalg.norm(np.diff(corners[:, :JAW], axis=0) * JOINT_WEIGHTS, axis=1).sum())


def search_path(
    checker: CollisionChecker, start: Array, goal: Array, margins: Array, seed: int, timeout: float
) -> Array:
    """Return the (n, 7) corners of the shortest of a few collision-free paths from the joints `start` to `goal`.

    The path keeps the (parts, obstacles) `margins`, in m, and the jaw stays as it is at the start. The same `seed`
    gives the same path, because the clock only decides when to give up.

    Raises:
        NoPathFound: No path was found in `timeout` seconds. The message is a clause that names the obstacle.
    """
    direct_hit = checker.first_within(np.array([start, goal]), margins)
    if not direct_hit:
        return np.array([start, goal])
    with _seeded(seed):
        space = _SearchSpace(checker, start, goal, margins)
        deadline = time.monotonic() + timeout
        drawn_back = space.drawn_back(start), space.drawn_back(goal)  # the shaft seldom has far to swing from there
        for attempt in count():
            paths: list[Array] = []
            for ends in ((start, goal), drawn_back, (start, goal)):
                path = space.connect(*ends, _FIRST_ITERATIONS << attempt, np.inf if paths else deadline)
                if path is not None:
                    paths.append(space.shortened(np.vstack([start, path, goal])))
                elif not paths and time.monotonic() > deadline:
                    part, obstacle = space.blocked.most_common(1)[0][0] if space.blocked else direct_hit[1:]
                    blocker = checker.obstacles[direct_hit.obstacle]
                    raise NoPathFound(
                        f"none was found in {timeout:g} s. '{blocker}' is in the straight path, and most of the other "
                        f"moves that were tried brought {checker.part_name(part)} too near "
                        f"'{checker.obstacles[obstacle]}'"
                    )
            if paths:
                break
    return min(paths, key=path_length)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Set the random seed of the planning library OMPL, and inside the `with` block hold its lock and turn off its log.

    The log is turned off because OMPL complains when it is seeded a second time. The new seed still applies to every
    random generator that OMPL makes afterwards.
    """
    util = require("ompl.util", "plan")
    atexit.unregister(gc.unfreeze)
    atexit.register(gc.unfreeze)  # OMPL prints a page about leaks if its modules outlive the last collection
    with _ompl_lock:
        level = util.getLogLevel()
        util.setLogLevel(util.LOG_NONE)
        util.RNG.setSeed(seed + 1)
        try:
            yield
        finally:
            util.setLogLevel(level)


class _SearchSpace:
    """The space in which the planning library OMPL searches for a path: the first six joints, times `JOINT_WEIGHTS`.

    A move in this space is valid if the tool stays at least `margins`, in m, away from the obstacles.
    """

    def __init__(self, checker: CollisionChecker, start: Array, goal: Array, margins: Array) -> None:
        self._base, self._geometric = require("ompl.base", "plan"), require("ompl.geometric", "plan")
        self._checker = checker
        self._margins = margins
        self._jaw = start[JAW]
        middle, half = usable_range(checker.arm, _RANGE_SHARE)
        self._lower, self._upper = np.min([middle - half, start, goal], 0), np.max([middle + half, start, goal], 0)
        slack_at_ends = checker.gaps([start, goal]).min(axis=0) - margins
        self._extra_clearance = np.where(margins < 0, 0, slack_at_ends.clip(0, 2 * _EXTRA_CLEARANCE) / 2)
        self.blocked = Counter[tuple[int, int]]()
        """The number of moves that were rejected for each pair of a part's index and an obstacle's index."""

    def connect(self, start: Array, goal: Array, max_iterations: int, deadline: float) -> Array | None:
        """Return the (n, 7) corners of a path from `start` to `goal`, or None if RRT-Connect finds none in time.

        `deadline` is a value of `time.monotonic`.
        """
        if self._is_clear(np.array([start, goal]), self._margins):
            return np.array([start, goal])
        info = self._space_information(self._margins)
        iterations = count()
        problem = self._base.ProblemDefinition(info)
        planner = self._geometric.RRTConnect(info)
        problem.setStartAndGoalStates(*self._states(info, np.array([start, goal])))
        planner.setProblemDefinition(problem)
        planner.setup()
        planner.solve(
            self._base.PlannerTerminationCondition(
                lambda: next(iterations) > max_iterations or time.monotonic() > deadline
            )
        )
        return self._joints(problem.getSolutionPath().getStates()) if problem.hasExactSolution() else None

    def drawn_back(self, q: Array) -> Array:
        """Return the joint positions `q` with the insertion reduced, so that the tool is pulled back along its shaft.

        The insertion goes to the low end of the search's range. If the tool would come too near an obstacle on the way,
        it goes only 90% of the way to that point.
        """
        end = np.where(np.arange(7) == INSERTION, self._lower, q)
        hit = self._checker.first_within(np.array([q, end]), self._margins)
        return np.asarray(q + (0.9 * hit.row if hit else 1.0) * (end - q))

    def shortened(self, corners: Array) -> Array:
        """Shorten the path through the (n, 7) joint positions `corners`, and return the corners of the new path.

        Where there is space, the new path stays up to `_EXTRA_CLEARANCE` further from the obstacles than is required.
        """
        padded = self._margins + self._extra_clearance
        corners = self._with_shortcuts(
            self._with_even_wrist_motion(self._with_shortcuts(corners, padded), padded), padded
        )
        if not self._is_clear(corners, padded):
            corners = self._with_even_wrist_motion(self._with_shortcuts(corners, self._margins), self._margins)
        return self._with_shortcuts(corners, self._margins + self._extra_clearance / 2, 0)

    def _with_shortcuts(self, corners: Array, margins: Array, tries: int = _SHORTCUTS) -> Array:
        """Shorten the path through the (n, 7) joint positions `corners`, and return the new path's corners.

        The planning library OMPL makes `tries` attempts to replace a stretch of the path by a straight line, and
        removes needless corners. Each change must keep the tool at the distances `margins`, in m, from the obstacles.
        """
        info = self._space_information(margins)
        path = self._geometric.PathGeometric(info, self._states(info, corners))
        simplifier = self._geometric.PathSimplifier(info)
        if tries:
            simplifier.reduceVertices(path)
            simplifier.partialShortcutPath(path, tries, tries, 0.5)
        simplifier.reduceVertices(path, _SHORTCUTS, _SHORTCUTS // 3, 1.0)
        return np.vstack([corners[0], self._joints(path.getStates())[1:-1], corners[-1]])

    def _with_even_wrist_motion(self, corners: Array, margins: Array) -> Array:
        """Return the path through the (n, 7) joint positions `corners`, with needless rotations of the wrist removed.

        The roll, wrist pitch and wrist yaw are each made to change linearly along the path, if the tool then still
        keeps its distance from the obstacles. Ordinary path shortening misses such rotations, because they add little
        to the length.
        """
        travelled = np.array([path_length(corners[: k + 1]) for k in range(len(corners))])
        for joint in range(ROLL, JAW):
            candidate = corners.copy()
            candidate[:, joint] = np.interp(travelled, travelled[[0, -1]], corners[[0, -1], joint])
            corners = candidate if self._is_clear(candidate, np.minimum(margins, self._margins)) else corners
        return corners

    def _is_clear(self, corners: Array, margins: Array) -> bool:
        """Return whether the tool stays `margins`, in m, from the obstacles on the joint path through `corners`.

        If it does not, add one to the count in `blocked` for the tool part and the obstacle that first come too close.
        """
        if hit := self._checker.first_within(corners, margins):
            self.blocked[hit.part, hit.obstacle] += 1
        return not hit

    def _space_information(self, margins: Array) -> Any:
        """Return the `SpaceInformation` that gives the planning library OMPL the joints' bounds and the valid moves.

        A straight joint move is valid if, all along it, the tool keeps the distances `margins`, in m, from the
        obstacles.
        """

        def is_clear(*states: Any) -> bool:
            return self._is_clear(self._joints(states), margins)

        class Sweeping(self._base.MotionValidator):  # type: ignore[name-defined,misc]
            def checkMotion(self, start: Any, end: Any) -> bool:
                return is_clear(start, end)

        space = self._base.RealVectorStateSpace(0)
        for lower, upper in zip(self._lower[:JAW] * JOINT_WEIGHTS, self._upper[:JAW] * JOINT_WEIGHTS, strict=True):
            space.addDimension(lower - 1e-12, upper + 1e-12)
        info = self._base.SpaceInformation(space)
        info.setStateValidityChecker(lambda _: True)  # every state is checked as the end of a move
        info.setMotionValidator(Sweeping(info))
        info.setup()
        return info

    def _states(self, info: Any, corners: Array) -> list[Any]:
        """Convert the (n, 7) joint positions `corners` to a list of states of the planning library OMPL.

        A state has the first six joints, each times its entry in `JOINT_WEIGHTS`. `info` is the `SpaceInformation` that
        allocates the states.
        """
        states = [info.allocState() for _ in corners]
        for state, q in zip(states, corners, strict=True):
            state[0:JAW] = (q[:JAW] * JOINT_WEIGHTS).tolist()
        return states

    def _joints(self, states: Any) -> Array:
        """Convert `states` of the planning library OMPL, each six weighted joint positions, to (n, 7) joint positions.

        The search does not move the jaw, so each row gets the jaw's angle at the path's start.
        """
        return np.array([[*state[0:JAW] / JOINT_WEIGHTS, self._jaw] for state in states])
