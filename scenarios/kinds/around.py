"""A motion that finds its own way from point to point."""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError, LimitError, unknown_name
from ...common.schema import FromArray, NonNegative, Positive, Rows, Triple
from ...models import POINTING_DOWN, Arm, Calibration, load_arm
from ...models.arm import pose_array
from ...models.geometry import JAW, RCM_CLEARANCE
from ...models.maths.spatial import make_pose, rotation_from_degrees
from ..avoiding.blending import Moves
from ..avoiding.bodies import PARTS, Body, body_of, held, obstacles_of, parts_of
from ..avoiding.cable_error import cable_error
from ..avoiding.search import NoWay
from ..avoiding.surroundings import Surroundings
from ..avoiding.ways import LEEWAY, Wayfinder
from ..base import EVERYTHING, Names, Scenario
from ..planning.motion import Trajectory
from ..planning.timing import Progress
from ..props import Prop
from ..tasks.task import OPEN, SHUT

_CHECKED_AT, _ROUNDS = 500, 4  # Hz; and searches, as the cables' error depends on the way
_NOT_OF_THE_WAY = ("duration", "fastest", "remark")
_SQUEEZE, _JAW_STEPS = np.radians(7), 91


class Around(Scenario):
    """Stops at each of `points` in turn, and keeps `clearance` from its world on the way. It needs the `plan` extra."""

    kind = "around"
    usual_arm = "identified"
    points: Annotated[tuple[Triple, ...], FromArray, Field(max_length=200)] = ()
    """Of the tip."""
    tilts: Annotated[tuple[Triple, ...], FromArray] = ()
    """For each point, degrees about the fixed x, y and z that turn the tool away from pointing down."""
    poses: Annotated[tuple[Rows, ...], FromArray, Field(max_length=200)] = ()
    """4x4, in place of those two."""
    clearance: Annotated[float, Field(ge=0.0001, le=0.1)] = 0.003
    allowance: Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=3, max_length=3)] | None = None
    """More clearance for the shaft, the wrist and the fingers. By default the error of the run's calibration."""
    touches: Names | None = ()
    """A point may be nearer to these than the clearance. The tool then comes and goes straight along its fingers."""
    holding: str | None = None
    """A loose object that the jaw closes on at the first point. It keeps the clearance too."""
    speed: Positive = 0.04
    acceleration: Positive = 0.08
    """The tip's most, in each straight move."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    patience: Annotated[Positive, Field(le=3600)] = 10.0
    """Seconds of search from one point to the next, before it is refused."""

    @model_validator(mode="after")
    def _has_stops(self) -> Self:
        if self.poses and (self.points or self.tilts):
            raise ValueError("give points and tilts, or poses, and not both")
        if len(self.points or self.poses) < 2:
            raise ValueError("it needs at least two points, as in points = [[0.04, 0, -0.15], [-0.04, 0, -0.15]]")
        if self.tilts and len(self.tilts) != len(self.points):
            raise ValueError(f"tilts has {len(self.tilts)} entries, and points has {len(self.points)}")
        return self

    def stops(self, arm: Arm) -> Array:
        """The (n, 7) joints at its points. Each has the turn of the roll that is nearest to the one before."""
        tilts = np.array([rotation_from_degrees(tilt) for tilt in self.tilts or [(0, 0, 0)]])
        poses = pose_array(self.poses) if self.poses else make_pose(tilts @ POINTING_DOWN, self.points)
        stops = [np.zeros(7)]
        for k, pose in enumerate(poses, 1):
            try:
                stops.append(arm.inverse_kinematics(pose, near=np.r_[stops[-1][:JAW], 0]))
            except LimitError as error:
                raise LimitError(str(error).replace("The pose", f"Point {k}")) from None
            if arm.wrist_depth(stops[-1]) < RCM_CLEARANCE:
                raise LimitError(f"At point {k} the wrist would be within {1e3 * RCM_CLEARANCE:g} mm of the RCM.")
        joints = np.array(stops[1:])
        joints[:, JAW] = _grip(arm, self._held_object(), joints[0]) if self.holding else 0.0
        return joints

    def _held_object(self) -> Prop:
        loose = {prop.name: prop for prop in self.whole_world().loose}
        if self.holding not in loose:
            raise InputError(f"holding: {unknown_name('loose object', str(self.holding), loose)}")
        return loose[self.holding]

    def surroundings(self, arm: Arm) -> Surroundings:
        """The fingers are all that they sweep as the jaw moves, and what it holds is a fourth part."""
        jaws, world = self.jaw or (0.0, OPEN * bool(self.holding)), self.whole_world()
        parts, obstacles = parts_of(arm, (min(jaws), max(jaws))), obstacles_of(world)
        if self.holding is not None:
            prop = self._held_object()
            first, own = self.stops(arm)[0], obstacles.pop(len(world.surfaces) + world.objects.index(prop))
            if (gap := Surroundings(arm, parts, [own]).gaps(first)[PARTS.index("fingers"), 0]) > 0:
                raise InputError(
                    f"holding: at the first point the fingers would miss '{prop.name}' by {1e3 * gap:.3g} mm."
                )
            parts.append(held(arm, prop, first))
        return Surroundings(arm, parts, obstacles, self.meant_to_touch())

    def allowing_for(self, arm: Arm, calibration: Calibration | None, compensation: Calibration | None) -> Self:
        if self.allowance is not None or not (calibration or compensation):
            return self
        allowance = np.zeros(len(PARTS))
        for _ in range(_ROUNDS):
            allowing = self.replace(allowance=allowance)
            path = _Found.of(allowing, arm).plan_any_effort(arm, 100)
            error = cable_error(allowing.surroundings(arm), path, calibration, compensation)
            if (error <= allowance).all():
                return allowing
            allowance = np.maximum(allowance, (1.1 * error + 5e-5).round(4))
        raise NoWay("The cables' error grows with each way that allows for it. Set `allowance` yourself.")

    def natural_duration(self) -> float:
        return _Found.of(self, load_arm(self.usual_arm)).natural_duration()

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        moves = _Found.of(self, arm).moves
        pace = moves.duration / self.natural_duration()
        return Progress(*(signal * pace**k for k, signal in enumerate(moves(t * pace))))

    def plan(self, arm: Arm, rate: float = 1000.0) -> Trajectory:
        return _Found.of(self, arm).plan(arm, rate)

    def ways_to_slow(self, arm: Arm, rate: float) -> str:
        return _Found.of(self, arm).ways_to_slow(arm, rate)


class _Found(Scenario):
    """An `Around` for one arm: its duration is not known before that."""

    moves: Any

    @classmethod
    def of(cls, asked: Around, arm: Arm) -> Self:
        common = {key: getattr(asked, key) for key in Scenario.model_fields}
        shape = asked.replace(**{key: Scenario.model_fields[key].default for key in _NOT_OF_THE_WAY})
        remark = f"{asked.remark} {_promise(asked)}".strip()
        return cls(**common | {"touches": EVERYTHING, "remark": remark}, moves=_moves(shape, arm))

    def natural_duration(self) -> float:
        return float(self.moves.duration)

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        return Progress(*self.moves(t))


def _grip(arm: Arm, prop: Prop, q: Array) -> float:
    """The jaw's command, in radians, for an object between the fingers at these joints.

    It is `_SQUEEZE` short of the angle at which both fingers have met the object. Any further would saturate the discs,
    and the wrist's yaw would give way.
    """
    fingers = [Body("finger", [piece]) for piece in parts_of(arm)[PARTS.index("fingers")].pieces]
    closing = np.tile(q, (_JAW_STEPS, 1))
    closing[:, JAW] = np.linspace(OPEN, 0, _JAW_STEPS)
    touching = Surroundings(arm, fingers, [body_of(prop)]).gaps(closing)[:, :, 0] <= 0
    if not touching.any(axis=0).all():
        return SHUT
    return max(SHUT, float(closing[touching.argmax(axis=0).max(), JAW]) - _SQUEEZE)


def _promise(asked: Around) -> str:
    if not asked.whole_world().tangible:
        return "It has no world, so there is nothing to go around."
    shaft, wrist, fingers = (f"{1e3 * each:.2g}" for each in asked.allowance or (0, 0, 0))
    more = (
        f", and for the cables' error {shaft} mm more at the shaft, {wrist} at the wrist and {fingers} at the fingers"
    )
    return (
        f"The planned way keeps {1e3 * asked.clearance:g} mm from the world{more * any(asked.allowance or ())}"
        f"{', but for coming to and from what it touches' * bool(asked.touches)}. "
        "That covers the tool and not the links above it, and leaves out the error of tracking"
        f"{' and any shift of what it holds' * bool(asked.holding)}."
    )


@lru_cache(maxsize=8)
def _moves(asked: Around, arm: Arm) -> Moves:
    stops, around = asked.stops(arm), asked.surroundings(arm)
    more = np.array(asked.allowance or (0, 0, 0))[[0, 1, 2, 2][: len(around.parts)]]
    finder = Wayfinder.keeping(around, asked.clearance + more, asked.seed, asked.patience)

    def straight(corners: Array) -> Moves:
        return Moves.stopping(arm, corners, asked.speed, asked.acceleration)

    for k, q in enumerate(stops, 1):
        try:
            finder.clear_of_it(q)
        except NoWay as why:
            remedy = "Move the point, lower `clearance`, or name what it means to touch in `touches`."
            raise NoWay(
                f"At point {k} {why}{' with the allowance for the cables' * bool(more.any())}. {remedy}"
            ) from None
    moves = straight(np.array([np.r_[stops[0, :JAW], OPEN], stops[0], stops[0]]) if asked.holding else stops[:1])
    for k, (start, goal) in enumerate(pairwise(stops), 1):
        try:
            out, way, into = finder.between(start, goal)
        except NoWay as why:
            remedy = "Move it, lower `clearance`, add a point between, or raise `patience`."
            raise NoWay(f"There is no way from point {k} to point {k + 1}: {why}. {remedy}") from None
        smooth = straight(way).rounded(finder)
        q = smooth(np.linspace(0, smooth.duration, 2 + round(min(smooth.duration, 100) * _CHECKED_AT))).s
        if hit := around.first_within(q, finder.less(LEEWAY)):
            raise NoWay(
                f"After smoothing, the way passes too near '{around.obstacles[hit.obstacle]}'. Try another `seed`."
            )
        moves = moves.then(straight(np.vstack([out, way[:1]]))).then(smooth).then(straight(np.vstack([way[-1:], into])))
    return moves
