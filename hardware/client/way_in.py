"""The way from where an arm stands to the start of its path, clear of the world.

The dVRK times the joints of a `move_jp` to arrive together, but need not keep them on a straight line. So the way is
cut into hops that are safe in whatever order the joints go.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError
from ...models import Arm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE
from ...scenarios import Around, NoWay, Prop, Surroundings
from ...scenarios.avoiding.bodies import PARTS, body_of, obstacles_of, parts_of
from ...scenarios.avoiding.cable_error import cable_error
from ...scenarios.avoiding.surroundings import IGNORED
from ...scenarios.avoiding.ways import Way, Wayfinder
from ...sim import Experiment

CLEARANCE = 0.005
"""m, and the cables' error. An `around` has its own."""
_SHARES = (1.0, 0.3, 0.05)
"""Of that, which are tried in turn."""
_TOUCHING, _LEAST_HOP = 5e-5, 0.001
_SAME_JAW = 0.02
"""Radians. A jaw that is this near to its goal is not moved."""


def straight_in(model: Arm, q: Array, goal: Array) -> list[Array]:
    """The stops where there is nothing to avoid."""
    jaw_moves = bool(abs(goal[JAW] - q[JAW]) > _SAME_JAW)
    return [*_out_of_the_cannula(model, q), np.r_[goal[:JAW], q[JAW]], *[goal] * jaw_moves]


def _out_of_the_cannula(model: Arm, q: Array) -> list[Array]:
    """Before the wrist bends."""
    lacking = RCM_CLEARANCE - model.wrist_depth(q)
    return [q + lacking * np.eye(7)[INSERTION]] * bool(lacking > 0.005)


class WayIn:
    """All of the world is in its way, also what the scenario means to touch."""

    def __init__(self, experiment: Experiment) -> None:
        path, scenario = experiment.trajectory, experiment.scenario
        self._model, self._world, self._goal = experiment.model, path.world, path.q[0]
        self._own = scenario if isinstance(scenario, Around) else None
        self._margins = np.full(len(PARTS), self._own.clearance if self._own else CLEARANCE)
        if not path.world.tangible:
            return
        if self._own and self._own.allowance is not None:
            self._margins += self._own.allowance
        elif experiment.calibration or experiment.compensation:
            cables = experiment.calibration, experiment.compensation
            self._margins += cable_error(self._surroundings(), path.goal or path, *cables)

    def stops(self, q: Array, neighbours: Sequence[Prop] = ()) -> list[Array]:
        """Where to move in turn: the arm or the jaw, and never both."""
        plain = straight_in(self._model, q, self._goal)
        if not self._world.tangible or not (around := self._surroundings(neighbours)).obstacles:
            return plain
        corners, goal, jaw = [q, *_out_of_the_cannula(self._model, q)], plain[-1], plain[-1][JAW]
        try:
            free = self._free_to_meet(around, q)
            either_jaw = self._surroundings(neighbours, (min(jaw, q[JAW]), max(jaw, q[JAW])))
            out, way, into = self._way(either_jaw, free, corners[-1], np.r_[goal[:JAW], q[JAW]])
            with_its_jaw = [np.r_[each[:JAW], jaw] for each in (way[-1], *into)]  # which moves while it is clear
            corners += [*out, *way, *with_its_jaw]
            touching = around.gaps([q, goal]).min(axis=0) < _TOUCHING
            if hit := around.first_within(np.array(corners), np.where(touching | free, IGNORED, 0.0)):
                raise NoWay(f"{around.part_name(hit.part)} would hit '{around.obstacles[hit.obstacle]}'")
        except InputError as why:
            remedy = "Move the arm clear by hand, and run again."
            raise PsmlabError(f"There is no clear way to the start: {str(why).rstrip('.')}. {remedy}") from None
        least = np.where(free, np.inf, _LEAST_HOP * touching)
        return [hop for ends in pairwise(corners) for hop in _hops(around, least, *ends)]

    def _surroundings(self, neighbours: Sequence[Prop] = (), jaws: tuple[float, float] | None = None) -> Surroundings:
        obstacles = obstacles_of(self._world) + [body_of(tool) for tool in neighbours]
        return Surroundings(self._model, parts_of(self._model, jaws), obstacles, [each.name for each in obstacles])

    def _free_to_meet(self, around: Surroundings, q: Array) -> Array:
        """Only the fingertips feel a surface, so one may stand for something smaller, or be there only in simulation.

        That shows where the shaft is in it, now or at the start; or where drawing right back would not free the tool.
        """
        drawn_back = q + (RCM_CLEARANCE - self._model.wrist_depth(q)) * np.eye(7)[INSERTION]
        at_the_start, now, then = around.gaps([self._goal, q, drawn_back]) < _TOUCHING
        surfaces = np.arange(len(around.obstacles)) < len(self._world.surfaces)
        return np.asarray(surfaces & (at_the_start[0] | now[0] | now.any(axis=0) & then.any(axis=0)))

    def _way(self, around: Surroundings, free: Array, q: Array, goal: Array) -> Way:
        search = (self._own.seed, self._own.patience) if self._own else ()
        *earlier, last = (
            Wayfinder(around, np.where(free, IGNORED, share * self._margins[:, None]), *search)
            for share in _SHARES[: 1 if self._own else None]
        )
        for finder in earlier:
            with suppress(InputError):
                return finder.between(q, goal)
        return last.between(q, goal)


def _hops(around: Surroundings, least: Array, start: Array, end: Array) -> Iterator[Array]:
    while (moving := np.count_nonzero(abs(end - start) > 1e-9)) > 0:
        share = around.room_for(start, end, least) if moving > 1 else 1.0
        yield (start := end if share >= 1 else start + share * (end - start))
