"""The outcome of a task for each object that has a goal pose.

An object's final pose alone decides whether it succeeded. The cause of a failure is inferred from the forces.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models.maths.spatial import angle_between, pose_from_seven
from ...scenarios import Goal, Prop
from ...sim import Run, SceneRun
from ...sim.stored.scene_run import without_masters
from ...sim.stored.true_tip import goal_joints

Result = Literal["success", "missed pick", "slip", "collision", "off target", "fell", "not attempted", "unfinished"]
"""The outcome for an object: "success" if it ended at its goal pose, or else the kind of failure, such as "slip"."""
_MIN_GRIP_FORCE = 0.05
"""The grip force above which the fingers are gripping an object, in N."""
_COLLISION_FORCE = 0.5
"""The contact force on the tool above which it has struck something, in N."""
_NEAR_DISTANCE = 0.004
"""The fingertips count as being at an object if they are within this many metres of its bounding sphere."""
_CARRY_DISTANCE = 0.002
"""The fixed part of the distance that a gripped object must move to count as carried, in metres.

The whole distance is this value plus half of the radius of the object's bounding sphere.
"""
_SLIP_DISTANCE = 0.001
"""The translation relative to the tool above which a gripped object has slipped, in metres."""
_SLIP_ANGLE = np.radians(10)
"""The rotation relative to the tool above which a gripped object has slipped, in rad."""
_CAUSE_WINDOW = 0.3
"""The longest time between an object leaving the fingers and an event that is blamed for it, in seconds.

Two events can be blamed. One is a collision shortly before the object leaves the fingers. The other is a second arm's
failure to grasp the object shortly after the first arm lets go.
"""
_MIN_JAW_CLOSING = np.radians(3)
"""The smallest commanded closing of the jaw that counts as an attempt to pick up an object, in rad."""
_MIN_FALL_HEIGHT = 0.005
"""An object has fallen if it ends this far below both its start and its goal, in metres."""
_MIN_FALL_SPEED = 0.005
"""The downward speed above which an object is falling, and not resting, in m/s."""
_FREE_FALL_SPEED = 0.5
"""The downward speed above which an object is in free fall, in m/s.

A drop of 13 mm reaches this speed, and no tool lowers an object so fast.
"""


class Attempt(NamedTuple):
    """The outcome of a run for one object that has a goal pose."""

    object: str
    """The object's name."""
    result: Result
    """The outcome: "success" if the object ended at its goal pose, or else the kind of failure, such as "slip"."""
    t: float | None
    """The time in the run at which the object slipped, fell or otherwise failed to reach its goal, in seconds.

    It is None if the object reached its goal, or if the failure has no particular time, as for "not attempted".
    """
    how: str
    """Sentences that say why the object did not reach its goal pose, or an empty string if it did."""
    distance_mm: float
    """The object's distance from its goal at the end of the run, in mm."""
    angle_deg: float
    """The angle between the object's orientation and its goal's at the end of the run, in degrees.

    If the goal allows any rotation about its z axis, this is only the tilt of that axis.
    """

    def describe(self) -> str:
        """Return a line of text with the object's name, its outcome, and the time and cause of any failure."""
        return f"{self.object}: {self.result}{'' if self.t is None else f' at {self.t:.1f} s'}. {self.how}"


def successes(run: Run) -> list[bool]:
    """Return, for each object that has a goal, whether it ends at that goal.

    A real arm's log has no objects, so its list is empty.
    """
    return [bool(goal.is_met(pose_from_seven(run.log[prop.signal][-1]))) for prop, goal in _objects_with_goals(run)]


def attempts(run: Run | SceneRun) -> list[Attempt]:
    """Return an `Attempt` for each object that has a goal pose: whether it ended there, and if not, why.

    This also works on a log that was thinned out for plotting. In a scene with several arms, the description of a
    failure names the arm at fault.
    """
    runs = without_masters(run).runs
    first = run.first
    results = []
    for k, ((prop, goal), succeeded) in enumerate(zip(_objects_with_goals(first), successes(first), strict=True)):
        poses = _poses(first, prop)
        result: Result = "success"
        row: int | None = None
        how = ""
        log = first.log
        if not succeeded:
            handlings = {
                name: _Handling.of(arm_run, _objects_with_goals(arm_run)[k][0]) for name, arm_run in runs.items()
            }
            name = _responsible_arm(handlings)
            result, row, how = _failure_cause(handlings[name])
            log = runs[name].log
            if len(runs) > 1 and handlings[name].took_part:
                how = f"{name}: {how}"
        distance, angle = goal.misses(poses[-1])
        when = None if row is None else float(log["t"][row])
        results.append(Attempt(prop.name, result, when, how, 1e3 * float(distance), float(angle)))
    return results


def describe_attempts(tried: Sequence[Attempt]) -> str:
    """Return a sentence that counts the objects that reached their goals, and the others by their kind of failure."""
    failures = Counter(attempt.result for attempt in tried if attempt.result != "success")
    causes = ", ".join(f"{cause}: {count}" for cause, count in failures.most_common())
    details = f" ({causes})" if causes else ""
    return f"Objects at their goals: {len(tried) - failures.total()} of {len(tried)}{details}."


def fall_notes(run: Run) -> list[str]:
    """Return a sentence for each object that has no goal and has fallen, whether or not it has landed."""
    notes = []
    t = run.log.get("t", np.empty(0))
    for prop in run.world.loose:
        if prop.goal or prop.signal not in run.log or len(t) <= 1:
            continue
        descent = -np.diff(_heights(run, _poses(run, prop))) / np.diff(t)
        if descent.max() > _FREE_FALL_SPEED and (fall := _find_fall(run, prop)):
            notes.append(f"'{prop.name}' began to fall at {t[fall.row]:.1f} s, and has fallen {fall.describe()}.")
    return notes


class _Handling(NamedTuple):
    """The ticks on which one arm was near one object, gripped it, and was commanded to close its jaw on it."""

    run: Run
    """The finished run, with its log, of the arm whose handling of an object is being examined."""
    prop: Prop
    """The simulated object, such as a block, that was to be moved to a goal pose."""
    nearest: NDArray[np.bool_]
    """For each tick, whether the fingertips are near this object and no other object is nearer to them.

    This uses the fingertips' actual position in the simulation, and not their planned position.
    """
    held: NDArray[np.intp]
    """The indices of the ticks on which the fingers grip the object."""
    closed: int | None
    """The index of the tick on which the arm tried to grasp the object, or None if it never tried.

    Only ticks on which the plan puts the fingertips at the object are considered. Of those, this is the tick on which
    the planned jaw angle is furthest below its earlier maximum. It is None unless the jaw closes by more than
    `_MIN_JAW_CLOSING`.
    """

    @classmethod
    def of(cls, run: Run, prop: Prop) -> "_Handling":
        """Return when the arm in `run` was near the object `prop`, gripped it, and tried to close its jaw on it."""
        log = run.log
        q_goal = goal_joints(log)
        nearest = _is_nearest(run, prop, run.arm.fingertips(np.nan_to_num(log["true_q"])) + log["give"])
        planned_near = np.flatnonzero(_is_nearest(run, prop, run.model.fingertips(q_goal)))
        closing = np.maximum.accumulate(q_goal[planned_near, -1]) - q_goal[planned_near, -1]
        closed = int(planned_near[closing.argmax()]) if closing.max(initial=0) > _MIN_JAW_CLOSING else None
        return cls(run, prop, nearest, np.flatnonzero(nearest & (log["grip_force"] > _MIN_GRIP_FORCE)), closed)

    @property
    def took_part(self) -> bool:
        """Whether the fingertips came near the object, or the jaw was commanded to close in order to grasp it."""
        return bool(self.nearest.any()) or self.closed is not None

    def time(self, row: int | np.integer) -> float:
        """Return the time of a row of the arm's log, in seconds."""
        return float(self.run.log["t"][row])


def _responsible_arm(arms: dict[str, _Handling]) -> str:
    """Return the name of the arm to blame for an object's not reaching its goal, given how each arm handled it.

    An arm "missed" the object if it was commanded to close its jaw there but never gripped it.

    The last arm that held the object is blamed. But if a second arm missed the object while that arm held it, or just
    after, the second arm is blamed. If no arm ever held the object, the first arm that missed it is blamed. If no arm
    missed it either, the arm that was near it on the most ticks is blamed.
    """
    misses = {name: arm.time(arm.closed) for name, arm in arms.items() if arm.closed is not None and not arm.held.size}
    holders = {name: arm.time(arm.held[-1]) for name, arm in arms.items() if arm.held.size}
    if not holders:
        return min(misses, key=misses.__getitem__) if misses else max(arms, key=lambda name: arms[name].nearest.sum())
    last = max(holders, key=holders.__getitem__)
    taken_at = arms[last].time(arms[last].held[0])
    return next((name for name, when in misses.items() if taken_at < when < holders[last] + _CAUSE_WINDOW), last)


class _Fall(NamedTuple):
    """The moment at which a simulated object began to fall, and the height that it lost."""

    row: int
    """The index of the last tick before the fall."""
    metres: float
    """The height that the object has lost by the end of the log, in metres."""

    def describe(self) -> str:
        """Return the height of the fall with its unit, such as "200 mm"."""
        return f"{self.metres:.3g} m" if self.metres >= 1 else f"{1e3 * self.metres:.0f} mm"


def _find_fall(run: Run, prop: Prop) -> _Fall | None:
    """Return when and how far the object `prop` fell during `run`, or None if it did not fall.

    It fell if it ends more than `_MIN_FALL_HEIGHT` below its starting height, and below any goal by as much.
    """
    heights = _heights(run, _poses(run, prop))
    level = min(heights[0], float(_heights(run, prop.goal.pose))) if prop.goal else heights[0]
    if heights[-1] > level - _MIN_FALL_HEIGHT:
        return None
    row = int(np.flatnonzero(heights >= level - _MIN_FALL_HEIGHT)[-1])
    resting = np.flatnonzero(np.diff(heights[: row + 1]) > -_MIN_FALL_SPEED * np.diff(run.log["t"][: row + 1]))
    row = int(resting[-1]) + 1 if resting.size else 0
    return _Fall(row, float(heights[row] - heights[-1]))


def _poses(run: Run, prop: Prop) -> Array:
    """Return an object's (n, 4, 4) poses in the arm's base frame, on each tick of the log."""
    return pose_from_seven(np.nan_to_num(run.log[prop.signal]))


def _heights(run: Run, poses: Array) -> Array:
    """Return the height of each of the 4x4 `poses` above the origin of the arm's base frame, in metres.

    The poses are given in the base frame. "Up" is opposite to gravity, even if the base is tilted.
    """
    gravity = run.arm.model.gravity
    return np.asarray(-poses[..., :3, 3] @ gravity / np.linalg.norm(gravity))


def _objects_with_goals(run: Run) -> list[tuple[Prop, Goal]]:
    """Return (object, goal) for each movable object of `run` that has a goal pose and whose pose was logged."""
    return [(prop, prop.goal) for prop in run.world.loose if prop.goal and prop.signal in run.log]


def _failure_cause(handling: _Handling) -> tuple[Result, int | None, str]:
    """Return why an object is not at its goal pose, as (kind of failure, tick index, explanatory text).

    `handling` says when the arm was near the object and when it gripped it. The tick index is None if the failure has
    no particular time.
    """
    run, prop, nearest, held, closed = handling
    force = np.linalg.norm(run.log["contact_force"], axis=1)
    fall = _find_fall(run, prop)
    cut_short = run.status != "ok"
    if held.size and held[-1] == len(force) - 1:  # still gripped at the end, so the object was lowered and did not fall
        fall = None
    if fall and not held.size:
        pushed = "The tool pushed it, and it fell" if nearest[fall.row] else "It fell"
        return "fell", fall.row, f"{pushed} {fall.describe()}."
    at_goal = np.flatnonzero(cast(Goal, prop.goal).is_met(_poses(run, prop)) & ~nearest)
    if at_goal.size and (handling.took_part or len(run.world.loose) > 1 or run.world.shared):
        return "collision", at_goal[-1], "The object lay at its goal, and was knocked away."
    if at_goal.size:
        return "slip", at_goal[-1], "The object lay at its goal, and slid or rolled away by itself."
    if cut_short and nearest[-1] and force[-1] > _COLLISION_FORCE:
        return "collision", -1, "The run was stopped with the tool pressing on something."
    if cut_short and (nearest[-1] or not (held.size or closed is not None)):
        return "unfinished", None, "The run ended before the object reached its goal."
    if held.size:
        result, row, how = _failure_cause_after_grasp(run, prop, held, force)
        return result, row, f"{how} It then fell {fall.describe()}." if fall else how
    if closed is not None:
        return "missed pick", closed, "The fingers never closed on the object."
    if nearest.any():
        return "not attempted", None, "The fingers came near the object, but were never commanded to close there."
    return "not attempted", None, "The fingers never came near it."


def _failure_cause_after_grasp(run: Run, prop: Prop, held: NDArray[np.intp], force: Array) -> tuple[Result, int, str]:
    """Work out why an object that was gripped did not end at its goal.

    Args:
        run: The run of the arm that gripped the object.
        prop: The object.
        held: The indices of the ticks on which the object was gripped.
        force: The magnitude of the contact force on the tool on each tick, in N.

    Returns:
        The kind of failure, the tick on which it happened, and a sentence that describes it.
    """
    log = run.log
    poses = _poses(run, prop)
    true_q = np.nan_to_num(log["true_q"])
    q_goal = goal_joints(log)
    positions = poses[:, :3, 3]
    first, last = held[0], held[-1]
    carried = held[np.linalg.norm(positions[held] - positions[first], axis=1) > _CARRY_DISTANCE + prop.reach() / 2]
    bump = force[(log["t"] > log["t"][last] - _CAUSE_WINDOW) & (log["t"] <= log["t"][last])].max() > _COLLISION_FORCE
    if last < len(true_q) - 1 and (not carried.size or _jaw_commanded_shut(q_goal, true_q, last)):
        if carried.size and bump:
            return "collision", last, "The object struck something, and was pulled from the fingers."
        when = "while it was carried" if carried.size else "as it was being picked"
        return "slip", last, f"It slid from the fingers {when}."
    start, end = (carried if carried.size else held)[[0, -1]]
    if force[start : end + 1].max() > _COLLISION_FORCE:
        return "collision", start + force[start : end + 1].argmax(), "The object struck something while it was held."
    tool = run.arm.forward_kinematics(true_q[[start, end]])
    tool[:, :3, 3] += log["give"][[start, end]]
    before, after = np.linalg.solve(tool, poses[[start, end]])
    if (
        np.linalg.norm(after[:3, 3] - before[:3, 3]) > _SLIP_DISTANCE
        or angle_between(before[:3, :3], after[:3, :3]) > _SLIP_ANGLE
    ):
        return "slip", end, "The object shifted in the fingers."
    where = "not at" if last == len(true_q) - 1 else "released away from"
    return "off target", last, f"The object was held firmly, but {where} its goal."


def _jaw_commanded_shut(q_goal: Array, true_q: Array, row: int) -> bool:
    """Return whether the jaw is still being commanded to squeeze on tick `row`.

    It is if the planned jaw angle (in `q_goal`) is below the actual one (in `true_q`), and does not rise on the next
    tick.
    """
    return bool(q_goal[row, -1] < true_q[row, -1] and q_goal[row + 1, -1] <= q_goal[row, -1] + 1e-9)


def _is_nearest(run: Run, prop: Prop, points: Array) -> NDArray[np.bool_]:
    """Return, for each tick, whether a moving point is near the object `prop` and no other object is nearer.

    `points` has the point's (n, 3) positions in the base frame, in metres. "Near" is within `_NEAR_DISTANCE` of the
    object's bounding sphere.
    """
    gaps = {
        other.name: np.linalg.norm(run.log[other.signal][:, :3] - points, axis=1) - other.reach()
        for other in run.world.loose
    }
    return np.asarray((gaps[prop.name] < _NEAR_DISTANCE) & (gaps[prop.name] <= np.min(list(gaps.values()), axis=0)))
