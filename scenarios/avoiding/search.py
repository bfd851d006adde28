"""A short way between two clear sets of joints, found by OMPL's RRT-Connect (Kuffner and LaValle, 2000)."""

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
from .surroundings import Surroundings

METRES = np.array([0.15, 0.15, 1.0, 0.015, 0.025, 0.025])
"""For each unit of each joint: what a way's length is measured in. It is about how far the fingers go."""
_REACH = 0.97
_SPARE = 0.001
"""m, beyond the margins. A way that is shortened no further than this has room to round its corners."""
_MOVES, _SHORTCUTS = 1500, 120
_one_at_a_time = threading.Lock()  # OMPL has one source of seeds


class NoWay(LimitError):
    """No way was found that keeps the clearance."""


def length(way: Array) -> float:
    return float(np.linalg.norm(np.diff(way[:, :JAW], axis=0) * METRES, axis=1).sum())


def search(around: Surroundings, start: Array, goal: Array, margins: Array, seed: int, patience: float) -> Array:
    """The (n, 7) corners of the shortest of a few ways, with the jaw as at the start.

    The same seed gives the same way: the clock only says when to give up, which is after `patience` seconds.
    """
    if not (first := around.first_within(np.array([start, goal]), margins)):
        return np.array([start, goal])
    with _seeded(seed):
        space, deadline = _Space(around, start, goal, margins), time.monotonic() + patience
        drawn_back = space.drawn_back(start), space.drawn_back(goal)  # the shaft seldom has far to swing from there
        for attempt in count():
            ways = list[Array]()
            for ends in ((start, goal), drawn_back, (start, goal)):
                way = space.connect(*ends, _MOVES << attempt, np.inf if ways else deadline)
                if way is not None:
                    ways.append(space.shortened(np.vstack([start, way, goal])))
                elif not ways and time.monotonic() > deadline:
                    (part, obstacle), _ = space.blocked.most_common(1)[0] if space.blocked else (first[1:], 0)
                    raise NoWay(
                        f"none was found in {patience:g} s. '{around.obstacles[first.obstacle]}' is in the straight "
                        f"way, and most tries ended with {around.part_name(part)} at '{around.obstacles[obstacle]}'"
                    )
            if ways:
                break
    return min(ways, key=length)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """OMPL complains of a second seed, but takes it for every generator that is made afterwards."""
    util = require("ompl.util", "plan")
    atexit.unregister(gc.unfreeze)
    atexit.register(gc.unfreeze)  # if its modules outlive the last collection, it prints a page about leaks
    with _one_at_a_time:
        level = util.getLogLevel()
        util.setLogLevel(util.LOG_NONE)
        util.RNG.setSeed(seed + 1)
        try:
            yield
        finally:
            util.setLogLevel(level)


class _Space:
    """Six joints times `METRES`, in which a move is valid if all of it keeps the margins."""

    def __init__(self, around: Surroundings, start: Array, goal: Array, margins: Array) -> None:
        self._base, self._geometric = require("ompl.base", "plan"), require("ompl.geometric", "plan")
        self._around, self._margins, self._jaw = around, margins, start[JAW]
        middle, half = usable_range(around.arm, _REACH)
        self._lower, self._upper = np.min([middle - half, start, goal], 0), np.max([middle + half, start, goal], 0)
        self._spare = np.where(
            margins < 0, 0, (around.gaps([start, goal]).min(axis=0) - margins).clip(0, 2 * _SPARE) / 2
        )
        self.blocked = Counter[tuple[int, int]]()
        """How many moves each part and obstacle have ended."""

    def connect(self, start: Array, goal: Array, moves: int, deadline: float) -> Array | None:
        if self._is_clear(np.array([start, goal]), self._margins):
            return np.array([start, goal])
        info, asked = self._information(self._margins), count()
        problem, planner = self._base.ProblemDefinition(info), self._geometric.RRTConnect(info)
        problem.setStartAndGoalStates(*self._states(info, np.array([start, goal])))
        planner.setProblemDefinition(problem)
        planner.setup()
        planner.solve(
            self._base.PlannerTerminationCondition(lambda: next(asked) > moves or time.monotonic() > deadline)
        )
        return self._joints(problem.getSolutionPath().getStates()) if problem.hasExactSolution() else None

    def drawn_back(self, q: Array) -> Array:
        """Along the shaft, for as far as that is clear."""
        end = np.where(np.arange(7) == INSERTION, self._lower, q)
        hit = self._around.first_within(np.array([q, end]), self._margins)
        return np.asarray(q + (0.9 * hit.row if hit else 1.0) * (end - q))

    def shortened(self, way: Array) -> Array:
        """With room to spare; or without, where the way is too narrow for that."""
        roomy = self._margins + self._spare
        way = self._with_shortcuts(self._with_a_calm_wrist(self._with_shortcuts(way, roomy), roomy), roomy)
        if not self._is_clear(way, roomy):
            way = self._with_a_calm_wrist(self._with_shortcuts(way, self._margins), self._margins)
        return self._with_shortcuts(way, self._margins + self._spare / 2, 0)

    def _with_shortcuts(self, way: Array, margins: Array, tries: int = _SHORTCUTS) -> Array:
        info = self._information(margins)
        path, simplifier = (
            self._geometric.PathGeometric(info, self._states(info, way)),
            self._geometric.PathSimplifier(info),
        )
        if tries:
            simplifier.reduceVertices(path)
            simplifier.partialShortcutPath(path, tries, tries, 0.5)
        simplifier.reduceVertices(path, _SHORTCUTS, _SHORTCUTS // 3, 1.0)
        return np.vstack([way[0], self._joints(path.getStates())[1:-1], way[-1]])

    def _with_a_calm_wrist(self, way: Array, margins: Array) -> Array:
        """A needless turn adds little to the length, so shortcuts leave it. Each joint gets a try at moving evenly."""
        gone = np.array([length(way[: k + 1]) for k in range(len(way))])
        for joint in range(ROLL, JAW):
            calm = way.copy()
            calm[:, joint] = np.interp(gone, gone[[0, -1]], way[[0, -1], joint])
            way = calm if self._is_clear(calm, np.minimum(margins, self._margins)) else way
        return way

    def _is_clear(self, way: Array, margins: Array) -> bool:
        if hit := self._around.first_within(way, margins):
            self.blocked[hit.part, hit.obstacle] += 1
        return not hit

    def _information(self, margins: Array) -> Any:
        def is_clear(*states: Any) -> bool:
            return self._is_clear(self._joints(states), margins)

        class Sweeping(self._base.MotionValidator):  # type: ignore[name-defined,misc]
            def checkMotion(self, start: Any, end: Any) -> bool:
                return is_clear(start, end)

        space = self._base.RealVectorStateSpace(0)
        for lower, upper in zip(self._lower[:JAW] * METRES, self._upper[:JAW] * METRES, strict=True):
            space.addDimension(lower - 1e-12, upper + 1e-12)
        info = self._base.SpaceInformation(space)
        info.setStateValidityChecker(lambda _: True)  # each is the end of a move
        info.setMotionValidator(Sweeping(info))
        info.setup()
        return info

    def _states(self, info: Any, way: Array) -> list[Any]:
        states = [info.allocState() for _ in way]
        for state, q in zip(states, way, strict=True):
            state[0:JAW] = (q[:JAW] * METRES).tolist()
        return states

    def _joints(self, states: Any) -> Array:
        return np.array([[*state[0:JAW] / METRES, self._jaw] for state in states])
