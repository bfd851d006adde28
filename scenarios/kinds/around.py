"""The scenario that plans its own collision-free path from point to point."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError, LimitError, unknown_name
from ...common.schema import FromArray, NonNegative, Positive, Triple
from ...models import POINTING_DOWN, Arm, Calibration, load_arm
from ...models.arm import pose_array
from ...models.geometry import JAW, RCM_CLEARANCE
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ..base import TOUCH_ALL, Names, Scenario
from ..collision.blending import Moves
from ..collision.bodies import PARTS, Body, body_of, body_of_held_object, obstacles_of, tool_bodies
from ..collision.cable_error import cable_error
from ..collision.checker import CollisionChecker, Hit
from ..collision.path_planner import CLEARANCE_TOLERANCE, PathPlanner
from ..collision.search import NoPathFound
from ..planning.motion import Trajectory
from ..planning.timing import Progress
from ..pose_keys import PoseRows
from ..props import Prop
from ..tasks.task import JAW_CLOSED, JAW_OPEN

_CHECK_RATE = 500
"""The rate, in Hz, at which a smoothed path is sampled for its final clearance check."""
_MAX_SEARCHES = 4
"""The maximum number of times that a collision-free path is planned again to allow for cable-drive error.

That error puts the tool slightly off its commanded path, so the path needs extra clearance from obstacles. The error
depends on the path, and the path on the clearance. So planning is repeated until the clearance covers the error. The
first search counts toward this number.
"""
_NON_GEOMETRIC_KEYS = ("duration", "fastest", "remark")
"""The fields of an `Around` scenario that do not affect the shape of its collision-free path.

They are reset to their defaults before a planned path is looked up in the cache.
"""
_SQUEEZE = np.radians(7)
"""The angle, in rad, by which the jaw is commanded further shut than where the fingers meet a held object."""
_JAW_STEPS = 91
"""The number of jaw angles, from open to closed, that are tried to find where the fingers meet a held object."""


class Around(Scenario):
    """A scenario that stops at each of `points` in turn, and plans a path between them that avoids the obstacles.

    The path keeps `clearance` between the tool and everything in the world. The arm's links keep it too, unless they
    are nearer at a point or no such path is found. Where the straight move in joint space is
    blocked, the search uses OMPL's RRT-Connect, which needs the `plan` extra.
    """

    needs_instrument = True
    kind = "around"
    usual_arm = "identified"
    points: Annotated[tuple[Triple, ...], FromArray, Field(max_length=200)] = ()
    """The positions (x, y, z) at which the tip stops, in m in the base frame. Give 2 to 200, or give `poses`."""
    tilts: Annotated[tuple[Triple, ...], FromArray] = ()
    """The tool's rotation away from pointing down at each point. If this is empty, it points down at all of them.

    Each is three angles in degrees, about the base frame's fixed x, then y, then z axis.
    """
    poses: Annotated[tuple[PoseRows, ...], FromArray, Field(max_length=200)] = ()
    """The tip's poses in the base frame, as an alternative to `points` and `tilts`.

    Each is a 4x4 matrix, or the seven numbers (x, y, z, qx, qy, qz, qw).
    """
    clearance: Annotated[float, Field(ge=0.0001, le=0.1)] = 0.003
    """The distance that the tool keeps from every surface and object, in m."""
    allowance: Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=3, max_length=3)] | None = None
    """Three distances, in m, that are added to `clearance` for the tool's shaft, its wrist and its fingers.

    They allow for cable-drive error, by which the tool is not quite where the encoders say. If this is None and the run
    has a calibration (a model of that error), they are computed from the calibration.
    """
    touches: Names | None = ()
    """The names of the obstacles that the tool may come closer to than `clearance`, at the points where it stops.

    The tool then approaches and leaves such a point in a straight line along its fingers, or else along its shaft. Give
    objects by name, and surfaces as "surface 1" and so on, or give "all". The default is an empty list, which exempts
    no obstacle. The value `None` is different: it exempts every surface and every movable object.
    """
    holding: str | None = None
    """The name of a loose object that the jaw grips at the first point and then carries, or None.

    The path keeps the carried object away from the obstacles by `clearance`, as it does the tool.
    """
    speed: Positive = 0.04
    """The tip's peak speed in each straight move of the path, in m/s."""
    acceleration: Positive = 0.08
    """The tip's peak acceleration in each straight move of the path, in m/s^2."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    """The seed of the random search for a collision-free path.

    The same seed gives the same path, with the same version of the motion planning library OMPL.
    """
    timeout: Annotated[Positive, Field(le=3600)] = 10.0
    """The longest time, in seconds, for which a collision-free path from one point to the next is sought.

    If none is found in that time, the scenario is refused.
    """
    other_arms: tuple[Prop, ...] | None = None
    """The links of other arms that stand still, as fixed objects in the base frame, or None. A scene sets this.

    The path avoids them where it can. Unlike the objects of `world`, they are not simulated.
    """

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if self.poses and (self.points or self.tilts):
            raise ValueError(
                "give either `points` (with optional `tilts`) or `poses`, and not both. "
                "Both list where the tip stops, so remove one of them from the scenario"
            )
        if len(self.points or self.poses) < 2:
            raise ValueError(
                "an 'around' scenario needs at least two points, as in points = [[0.04, 0, -0.15], [-0.04, 0, -0.15]]"
            )
        if self.tilts and len(self.tilts) != len(self.points):
            raise ValueError(
                f"tilts has {len(self.tilts)} entries, and points has {len(self.points)}; give one tilt for "
                "each point. "
                "A tilt is three angles in degrees that rotate the tool away from pointing down"
            )
        return self

    def waypoint_poses(self) -> Array:
        """Return the tip's (n, 4, 4) poses at the scenario's points, in the base frame.

        Raises:
            InputError: An entry of `poses` is not a rigid pose.
        """
        tilts = np.array([rotation_from_degrees(tilt) for tilt in self.tilts or [(0, 0, 0)]])
        return pose_array(self.poses) if self.poses else make_pose(tilts @ POINTING_DOWN, self.points)

    def waypoint_joints(self, arm: Arm) -> Array:
        """Return the joint positions at the scenario's points.

        Args:
            arm: The model of the arm, for the inverse kinematics.

        Returns:
            An (n, 7) array in rad (m for the insertion). Of the roll angles that reach a point, each row has the one
                nearest to the row before. The jaw is at zero, or at the command that grips the held object.

        Raises:
            LimitError: A point is out of reach, or puts the wrist too near the RCM.
            InputError: `holding` names no loose object.
        """
        solutions = [np.zeros(7)]
        for k, pose in enumerate(self.waypoint_poses(), 1):
            try:
                solutions.append(arm.inverse_kinematics(pose, near=np.r_[solutions[-1][:JAW], 0]))
            except LimitError as error:
                raise LimitError(str(error).replace("The pose", f"Point {k}")) from None
            if arm.wrist_depth(solutions[-1]) < RCM_CLEARANCE:
                raise LimitError(
                    f"At point {k} the wrist would be within {1e3 * RCM_CLEARANCE:g} mm of the RCM (remote centre of "
                    "motion). Move that point further from the RCM."
                )
        joints = np.array(solutions[1:])
        joints[:, JAW] = _grip_command(arm, self._held_object(), joints[0]) if self.holding else 0.0
        return joints

    def _held_object(self) -> Prop:
        """Return the movable object that the jaw is to carry, whose name is in the field `holding`.

        `InputError` is raised if the world has no movable object of that name.
        """
        loose = {prop.name: prop for prop in self.whole_world().loose}
        if self.holding not in loose:
            raise InputError(f"holding: {unknown_name('loose object', str(self.holding), loose)}")
        return loose[self.holding]

    def collision_checker(self, arm: Arm) -> CollisionChecker:
        """Build the checker of distances between the tool and the obstacles, with which the path is planned.

        The checker treats the tool as three parts: the shaft, the wrist and the fingers.

        Args:
            arm: The model of the arm whose tool is checked.

        Returns:
            A checker whose fingers fill all the space that they sweep as the jaw moves. A held object is a fourth part
                of the tool, and not an obstacle.

        Raises:
            InputError: `holding` or `touches` names something unknown, or the fingers would miss the held object.
        """
        jaws = self.jaw or (0.0, JAW_OPEN if self.holding else 0.0)
        world = self.whole_world()
        parts = tool_bodies(arm, (min(jaws), max(jaws)))
        obstacles = obstacles_of(world)
        if self.holding is not None:
            prop = self._held_object()
            first = self.waypoint_joints(arm)[0]
            held_body = obstacles.pop(len(world.surfaces) + world.objects.index(prop))
            gap = CollisionChecker(arm, parts, [held_body]).gaps(first)[PARTS.index("fingers"), 0]
            if gap > 0:
                raise InputError(
                    f"At the first point the fingers would miss '{prop.name}' by {1e3 * gap:.3g} mm, so they cannot "
                    "grasp it as `holding` asks. Move the first of the scenario's `points` or `poses` to that object."
                )
            parts.append(body_of_held_object(arm, prop, first))
        return CollisionChecker(arm, parts, obstacles, self.meant_to_touch())

    def with_cable_allowance(self, arm: Arm, calibration: Calibration | None, compensation: Calibration | None) -> Self:
        """Return the scenario with enough extra clearance from obstacles to cover the cable-drive error along its path.

        That error makes the real joints differ from what the encoders report. The extra clearance goes in `allowance`.

        Args:
            arm: The model of the arm.
            calibration: The cable-drive error that the arm has, or None.
            compensation: The calibration that the commands are corrected with, or None.

        Returns:
            A copy with `allowance` set; or the scenario itself if it has an allowance, or no calibration is given.

        Raises:
            NoPathFound: No path was found, or the error kept growing with each path that allowed for it.
        """
        if self.allowance is not None or not (calibration or compensation):
            return self
        allowance = np.zeros(len(PARTS))
        for _ in range(_MAX_SEARCHES):
            candidate = self.replace(allowance=allowance)
            path = _PlannedAround.of(candidate, arm).plan_any_effort(arm, 100)
            error = cable_error(candidate.collision_checker(arm), path, calibration, compensation)
            if (error <= allowance).all():
                return candidate
            allowance = np.maximum(allowance, (1.1 * error + 5e-5).round(4))
        raise NoPathFound(
            "The clearance needed for cable-drive error could not be found, because the error grew with each new "
            "path. Set `allowance` yourself: the extra clearance in m for the shaft, the wrist and the fingers. "
            "It is a key of the scenario, as in allowance = [0.002, 0.002, 0.003]."
        )

    def natural_duration(self) -> float:
        """Return the time in seconds that the collision-free path takes, when it is planned for the default arm.

        The default arm for this scenario is the built-in model "identified", which the class attribute `usual_arm`
        names.

        Raises:
            LimitError: A point is out of reach, or no path was found.
        """
        return _PlannedAround.of(self, load_arm(self.usual_arm)).natural_duration()

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion along the path that is planned for an arm, scaled in time to `natural_duration`.

        Args:
            arm: The model of the arm.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.

        Raises:
            LimitError: A point is out of reach, or no path was found.
        """
        moves = _PlannedAround.of(self, arm).moves
        pace = moves.duration / self.natural_duration()
        return Progress(*(signal * pace**k for k, signal in enumerate(moves(t * pace))))

    def plan(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        """Search for a collision-free path, sample it as a joint trajectory, and check it as `Scenario.plan` does.

        Args:
            arm: The model of the arm.
            rate: The sampling rate in Hz, which is the rate of the control loop.

        Returns:
            The trajectory, with a note on the clearance that it keeps.

        Raises:
            NoPathFound: A point is too near an obstacle, or no path was found within `timeout`.
            InputError: A point is out of reach, or `Scenario.plan` refuses the path for another reason.
        """
        return _PlannedAround.of(self, arm).plan(arm, rate)

    def slowing_advice(self, arm: Arm, rate: float) -> str:
        """Return advice on how to mend a planned path that is too fast or too abrupt.

        Args:
            arm: The model of the arm.
            rate: The sampling rate in Hz.

        Returns:
            One or more sentences for the user, such as one with a `--duration` that is long enough.
        """
        return _PlannedAround.of(self, arm).slowing_advice(arm, rate)


class _PlannedAround(Scenario):
    """An obstacle-avoiding scenario (`Around`) whose path has been planned for one arm, which fixes its duration."""

    moves: Any
    """The collision-free path, as a `Moves` object: a function from time to joint positions and their derivatives."""

    @classmethod
    def of(cls, scenario: Around, arm: Arm) -> Self:
        """Return the planned form of `scenario` for `arm`. The path is taken from a cache if it was planned before.

        The fields that every `Scenario` has, such as `duration`, are copied from `scenario`. But `touches` is set to
        allow every contact, and `remark` gains a note on the path's clearance.
        """
        common = {key: getattr(scenario, key) for key in Scenario.model_fields}
        geometry = scenario.replace(**{key: Scenario.model_fields[key].default for key in _NON_GEOMETRIC_KEYS})
        remark = f"{scenario.remark} {_clearance_note(scenario)}".strip()
        return cls(**common | {"touches": TOUCH_ALL, "remark": remark}, moves=_plan_moves(geometry, arm))

    def natural_duration(self) -> float:
        return float(self.moves.duration)

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        return Progress(*self.moves(t))


def _grip_command(arm: Arm, prop: Prop, q: Array) -> float:
    """Return the jaw command, in rad, that grips the object `prop` when the arm is at the joint positions `q`.

    The command is the jaw angle at which both fingers touch the object, minus `_SQUEEZE`. Closing further would
    saturate the motors that drive the fingers. The same motors hold the wrist's yaw, which would then deflect.
    """
    fingers = [Body("finger", [piece]) for piece in tool_bodies(arm)[PARTS.index("fingers")].pieces]
    closing = np.tile(q, (_JAW_STEPS, 1))
    closing[:, JAW] = np.linspace(JAW_OPEN, 0, _JAW_STEPS)
    touching = CollisionChecker(arm, fingers, [body_of(prop)]).gaps(closing)[:, :, 0] <= 0
    if not touching.any(axis=0).all():
        return JAW_CLOSED
    return max(JAW_CLOSED, float(closing[touching.argmax(axis=0).max(), JAW]) - _SQUEEZE)


def _clearance_note(scenario: Around) -> str:
    """Return sentences that tell the user how far the planned path stays from the obstacles.

    They also say what that distance does not allow for, such as the controller's tracking error.
    """
    if not (scenario.whole_world().tangible or scenario.other_arms):
        return "The scenario's world has no surface or object, so there is nothing to go around."
    shaft, wrist, fingers = (f"{1e3 * metres:.2g}" for metres in scenario.allowance or (0, 0, 0))
    note = f"The planned path keeps {1e3 * scenario.clearance:g} mm from the world"
    if any(scenario.allowance or ()):
        note += (
            f", and to allow for the cables' error {shaft} mm more at the shaft, {wrist} mm at the wrist and "
            f"{fingers} mm at the fingers"
        )
    if scenario.touches:
        note += ", except where the tool approaches or leaves something named in `touches`"
    note += ". That clearance is the tool's, and the links keep it where they can. It does not allow for tracking error"
    if scenario.holding:
        note += " or for any shift of the held object"
    return f"{note}."


@lru_cache(maxsize=8)
def _plan_moves(scenario: Around, arm: Arm) -> Moves:
    """Return a smooth, timed, collision-free joint motion of `arm` that stops at each of the points of `scenario`.

    If none is found, `NoPathFound` is raised, with advice on what to change.
    """
    waypoints = scenario.waypoint_joints(arm)
    checker = scenario.collision_checker(arm)
    allowance = np.array(scenario.allowance or (0, 0, 0))[[0, 1, 2, 2][: len(checker.parts)]]
    planner = PathPlanner.with_margins(checker, scenario.clearance + allowance, scenario.seed, scenario.timeout)

    def straight(corners: Array) -> Moves:
        return Moves.stopping(arm, corners, scenario.speed, scenario.acceleration)

    for k, q in enumerate(waypoints, 1):
        try:
            planner.retreat_from(q)
        except NoPathFound as reason:
            remedy = (
                "Move the point or lower `clearance`. If the tool is meant to touch that obstacle, name it in "
                "`touches`."
            )
            with_allowance = " with the allowance for cable-drive error" if allowance.any() else ""
            raise NoPathFound(f"At point {k} {reason}{with_allowance}. {remedy}") from None
    moves = straight(
        np.array([np.r_[waypoints[0, :JAW], JAW_OPEN], waypoints[0], waypoints[0]])
        if scenario.holding
        else waypoints[:1]
    )
    for k, (start, goal) in enumerate(pairwise(waypoints), 1):
        try:
            move = _move_between(planner, start, goal, straight)
        except NoPathFound as reason:
            remedy = "Move the obstacle, lower `clearance`, add a point between the two, or raise `timeout`."
            raise NoPathFound(f"There is no path from point {k} to point {k + 1}: {reason}. {remedy}") from None
        if checker.obstacles or scenario.other_arms:
            ends = np.array([*planner.retreat_from(start), *planner.retreat_from(goal)])
            whole_arm = planner.for_whole_arm(scenario.other_arms or (), ends, scenario.planes_to_press())
            if _first_hit(whole_arm, move.middle):
                with suppress(NoPathFound):  # the tool's path then stands, and a run warns if the links overlap
                    move = _move_between(whole_arm, start, goal, straight)
        moves = moves.then(move.retreat).then(move.middle).then(move.approach)
    return moves


class _Move(NamedTuple):
    """The timed motion from one point of a scenario to the next, in the three sections of a `PlannedPath`."""

    retreat: Moves
    middle: Moves
    approach: Moves


def _move_between(planner: PathPlanner, start: Array, goal: Array, straight: Callable[[Array], Moves]) -> _Move:
    """Plan and smooth a collision-free motion between the joints `start` and `goal`, or raise `NoPathFound`.

    `straight` times the straight moves through some corners.
    """
    retreat, path, approach = planner.plan_between(start, goal)
    smooth = straight(path).rounded(planner)
    if hit := _first_hit(planner, smooth):
        raise NoPathFound(
            f"after smoothing, the path passes too near '{planner.checker.obstacles[hit.obstacle]}'. With another "
            "`seed`, the random search finds a different one"
        )
    return _Move(straight(np.vstack([retreat, path[:1]])), smooth, straight(np.vstack([path[-1:], approach])))


def _first_hit(planner: PathPlanner, motion: Moves) -> Hit | None:
    """Return where a `motion` first fails to keep the margins of the `planner`, or None if it keeps them all."""
    q = motion(np.linspace(0, motion.duration, 2 + round(min(motion.duration, 100) * _CHECK_RATE))).s
    return planner.checker.first_within(q, planner.reduced_margins(CLEARANCE_TOLERANCE))
