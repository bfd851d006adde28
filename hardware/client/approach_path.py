"""Planning a collision-free path from where a real arm stands to the start of its trajectory.

The dVRK times the joints of a `move_jp` to arrive together, but need not keep them on a straight line. So the path is
cut into short moves, called hops, that are safe in whatever order the joints go.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError
from ...models import Arm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE
from ...scenarios import Around, CollisionChecker, NoPathFound, Prop
from ...scenarios.collision.bodies import PARTS, body_of, names_in, obstacles_of, tool_bodies
from ...scenarios.collision.cable_error import cable_error
from ...scenarios.collision.checker import IGNORED
from ...scenarios.collision.path_planner import PathPlanner, PlannedPath
from ...sim import Experiment

CLEARANCE = 0.005
"""The distance, in m, that the tool keeps from obstacles while a real arm moves to its start pose.

If the experiment has a calibration of the cable drive's position error, that error is added to the distance. The
obstacle-avoiding scenario `around` uses its `clearance` setting in place of this constant.
"""
_CLEARANCE_FRACTIONS = (1.0, 0.3, 0.05)
"""The factors by which the planner scales the required distance from obstacles, in turn, until it finds a path."""
_TOUCHING_GAP = 5e-5
"""The distance, in m, below which the tool counts as touching an obstacle when a path to the start pose is planned."""
_MIN_HOP = 0.001
"""A lower bound, in m, on the tool's distance from an obstacle, used when a path is cut into short moves.

The nearer an obstacle is, the shorter each move must be. The bound applies to an obstacle that the tool touches at the
start or the end of the path. Without the bound, the moves would shrink to zero length at the contact.
"""
_SAME_JAW = 0.02
"""The tolerance on the jaw's angle, in rad, when a real arm is moved to the start of its trajectory.

If the jaw is already this near to its starting angle, the planned path has no waypoint that moves the jaw.
"""


def direct_waypoints(model: Arm, q: Array, goal: Array) -> list[Array]:
    """Return the waypoints from the joint positions `q` to `goal`, for when there is nothing to avoid.

    A PSM's wrist first leaves the cannula, then the arm moves, and the jaw moves last. An MTM makes one move. Each
    waypoint has seven joints.
    """
    if not model.mechanism.takes_instrument:
        return [goal]
    jaw_moves = bool(abs(goal[JAW] - q[JAW]) > _SAME_JAW)
    waypoints = [*_out_of_the_cannula(model, q), np.r_[goal[:JAW], q[JAW]]]
    if jaw_moves:
        waypoints.append(goal)
    return waypoints


def _out_of_the_cannula(model: Arm, q: Array) -> list[Array]:
    """Return a list with the waypoint that inserts the tool until its wrist is out of the cannula and free to bend.

    The waypoint differs from the seven joint positions `q` only in the insertion. The list is empty if the wrist is
    deep enough at `q` already, to within 5 mm.
    """
    missing_depth = RCM_CLEARANCE - model.wrist_depth(q)
    return [q + missing_depth * np.eye(7)[INSERTION]] if missing_depth > 0.005 else []


class ApproachPlanner:
    """A planner for a real arm's collision-free path to the start of the experiment's trajectory.

    Every surface and object in the experiment's simulated world counts as an obstacle. That includes those which the
    tool is meant to touch later, during the run. The arm's links avoid them too, and so does the whole arm avoid other
    arms. With `allow_overlap`, a path that is clear only for the tool will do if there is no better one.
    """

    def __init__(self, experiment: Experiment, allow_overlap: bool = False) -> None:
        self._allow_overlap = allow_overlap
        path = experiment.trajectory
        scenario = experiment.scenario
        self._model = experiment.model
        self._world = path.world
        self._goal = path.q[0]
        self._around_scenario = scenario if isinstance(scenario, Around) else None
        self._margins = np.full(len(PARTS), self._around_scenario.clearance if self._around_scenario else CLEARANCE)
        if not path.world.tangible:
            return
        if self._around_scenario and self._around_scenario.allowance is not None:
            self._margins += self._around_scenario.allowance
        elif experiment.calibration or experiment.compensation:
            calibrations = experiment.calibration, experiment.compensation
            self._margins += cable_error(self._collision_checker(), path.goal or path, *calibrations)

    def waypoints_from(self, q: Array, neighbours: Sequence[Prop] = ()) -> list[Array]:
        """Return the waypoints from the seven joint positions `q` to the start of the trajectory.

        Each waypoint moves either the arm or the jaw, and never both. `neighbours` are the other arms' tools and links,
        in this arm's frame, which are avoided too. Raise `PsmlabError` if there is no collision-free path.
        """
        world = self._world
        if not self._model.mechanism.takes_instrument or not (world.surfaces or world.objects or neighbours):
            return direct_waypoints(self._model, q, self._goal)
        tools = [prop for prop in neighbours if prop.standing_tool]
        links = [prop for prop in neighbours if not prop.standing_tool]
        try:
            try:
                return self._hops_from(q, tools, links)
            except InputError:
                if not self._allow_overlap:
                    raise
                return self._hops_from(q, tools, None)
        except InputError as error:
            remedy = "Move the arm clear by hand, and run again."
            raise PsmlabError(f"There is no clear path to the start: {str(error).rstrip('.')}. {remedy}") from None

    def _hops_from(self, q: Array, tools: Sequence[Prop], links: Sequence[Prop] | None) -> list[Array]:
        """Return the waypoints from the joint positions `q`, or raise `InputError` if there is no collision-free path.

        `tools` and `links` are those of the other arms. If `links` is None, only this arm's tool is kept clear.
        """
        corners = [q, *_out_of_the_cannula(self._model, q)]
        goal = direct_waypoints(self._model, q, self._goal)[-1]
        jaw = goal[JAW]
        checker = self._collision_checker(tools)
        ignored = self._ignored_obstacles(checker, q)
        ends = np.array([*corners, goal])

        def planner_for(tool_checker: CollisionChecker, tool_margins: Array) -> PathPlanner:
            search = (self._around_scenario.seed, self._around_scenario.timeout) if self._around_scenario else ()
            planner = PathPlanner(tool_checker, np.where(ignored, IGNORED, tool_margins), *search)
            return planner if links is None else planner.for_whole_arm(links, ends, self._exempt_planes())

        any_jaw_checker = self._collision_checker(tools, (min(jaw, q[JAW]), max(jaw, q[JAW])))
        # For `around` the user sets the distance, so it is never reduced.
        fractions = _CLEARANCE_FRACTIONS[: 1 if self._around_scenario else None]
        planners = [planner_for(any_jaw_checker, fraction * self._margins[:, None]) for fraction in fractions]
        lead_out, middle, lead_in = _first_path(planners, corners[-1], np.r_[goal[:JAW], q[JAW]])
        # The jaw moves before the final lead-in, while the tool is still clear of everything.
        with_goal_jaw = [np.r_[corner[:JAW], jaw] for corner in (middle[-1], *lead_in)]
        corners += [*lead_out, *middle, *with_goal_jaw]

        touching = checker.gaps([q, goal]).min(axis=0) < _TOUCHING_GAP
        last_check = planner_for(checker, np.where(touching, IGNORED, 0.0))
        checker, left_out = last_check.checker, last_check.margins < 0
        if hit := checker.first_within(np.array(corners), np.where(left_out, IGNORED, 0.0)):
            raise NoPathFound(f"{checker.part_name(hit.part)} would hit '{checker.obstacles[hit.obstacle]}'")
        min_gaps = np.where(left_out, np.inf, 0.0)
        min_gaps[: len(PARTS), : len(ignored)] = np.where(ignored, np.inf, _MIN_HOP * touching)
        return [hop for move in pairwise(corners) for hop in _split_into_hops(checker, min_gaps, *move)]

    def _exempt_planes(self) -> list[str]:
        """Return the names of the infinite planes, which the links may pass through except for `around`."""
        named = zip(names_in(self._world), self._world.surfaces, strict=False)
        return [] if self._around_scenario else [name for name, surface in named if surface.shape == "plane"]

    def _collision_checker(
        self, neighbours: Sequence[Prop] = (), jaws: tuple[float, float] | None = None
    ) -> CollisionChecker:
        """Return a collision checker for the tool against the world's obstacles and the other arms' tools.

        `neighbours` are the other arms' tools. `jaws` is an optional (lowest, highest) pair of jaw angles, in rad. If
        it is given, the tool's collision shape encloses the jaw at every angle in that range.
        """
        obstacles = obstacles_of(self._world) + [body_of(tool) for tool in neighbours]
        return CollisionChecker(
            self._model, tool_bodies(self._model, jaws), obstacles, [obstacle.name for obstacle in obstacles]
        )

    def _ignored_obstacles(self, checker: CollisionChecker, q: Array) -> Array:
        """Return one boolean for each obstacle, which is True if the path to the start may pass through it.

        Only the world's surfaces can be ignored. In simulation a surface pushes only on the fingertips, so it may stand
        for a smaller real object, or for no real object at all. A surface is ignored in two cases:

        - The shaft touches it, at the present joint positions `q` or at the start of the trajectory.
        - Some part of the tool touches it at `q`, and the tool would still touch it if fully retracted.
        """
        retracted = q + (RCM_CLEARANCE - self._model.wrist_depth(q)) * np.eye(7)[INSERTION]
        at_the_start, now, when_retracted = checker.gaps([self._goal, q, retracted]) < _TOUCHING_GAP
        surfaces = np.arange(len(checker.obstacles)) < len(self._world.surfaces)
        return np.asarray(surfaces & (at_the_start[0] | now[0] | now.any(axis=0) & when_retracted.any(axis=0)))


def _first_path(planners: Sequence[PathPlanner], q: Array, goal: Array) -> PlannedPath:
    """Return the path from the joint positions `q` to `goal` of the first of the `planners` that finds one."""
    for planner in planners[:-1]:
        with suppress(InputError):
            return planner.plan_between(q, goal)
    return planners[-1].plan_between(q, goal)


def _split_into_hops(checker: CollisionChecker, min_gaps: Array, start: Array, end: Array) -> Iterator[Array]:
    """Yield waypoints that cut the straight joint-space line from `start` to `end` into short moves.

    Each move is short enough to be free of collisions even if the joints move one after another, in any order.

    `min_gaps` is an array of distances in m. It has a row for each part of the tool, such as the shaft, and a column
    for each obstacle. Each part of the tool is treated as being at least that far from each obstacle, so that the moves
    do not shrink to zero length at a contact.
    """
    while (moving := np.count_nonzero(abs(end - start) > 1e-9)) > 0:
        fraction = checker.clear_share_of_move(start, end, min_gaps) if moving > 1 else 1.0
        start = end if fraction >= 1 else start + fraction * (end - start)
        yield start
