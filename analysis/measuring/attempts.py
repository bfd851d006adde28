"""What became of each object that has a goal. Its pose alone says whether it succeeded, and the forces say why not."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models.maths.spatial import angle_between, pose_from_seven
from ...scenarios import Goal, Prop
from ...sim import Run, SceneRun
from ...sim.stored.true_tip import goal_joints

Result = Literal["success", "missed pick", "slip", "collision", "off target", "fell", "not attempted", "unfinished"]
_GRIPPED, _BUMPED = 0.05, 0.5
"""N: between the fingers, and on the tool."""
_NEAR, _LIFTED, _SHIFTED, _SWUNG = 0.004, 0.002, 0.001, np.radians(10)
_LEADING_UP = 0.3
"""Seconds before a loss in which a bump counts as its cause."""
_CLOSING = np.radians(3)
"""A jaw that is told to close by this much beside an object is trying to pick it up."""
_FALLEN, _FALLING = 0.005, 0.005
"""An object has fallen if it ends so many metres below both its start and its goal; and is falling at so many m/s."""
_FREE_FALL = 0.5
"""m/s, which a drop of 13 mm reaches. No tool lowers an object so fast."""


class Attempt(NamedTuple):
    """One object's fate."""

    object: str
    result: Result
    t: float | None
    """When it went wrong."""
    how: str
    distance_mm: float
    angle_deg: float
    """Those two are from its goal, at the end."""

    def in_words(self) -> str:
        """As a sentence."""
        return f"{self.object}: {self.result}{'' if self.t is None else f' at {self.t:.1f} s'}. {self.how}"


def successes(run: Run) -> list[bool]:
    """For each object that has a goal. A real arm's log has no objects, so there the list is empty."""
    return [bool(goal.is_met(pose_from_seven(run.log[prop.signal][-1]))) for prop, goal in _judged(run)]


def attempts(run: Run | SceneRun) -> list[Attempt]:
    """For each object that has a goal. The log may be an outline. Of several arms, the cause names the one at fault."""
    runs, first, found = run.runs, run.first, []
    for k, ((prop, goal), succeeded) in enumerate(zip(_judged(first), successes(first), strict=True)):
        poses = _poses(first, prop)
        result: Result = "success"
        row, how, log = None, "", first.log
        if not succeeded:
            handlings = {name: _Handling.of(own, _judged(own)[k][0]) for name, own in runs.items()}
            name = _responsible(handlings)
            (result, row, how), log = _cause(handlings[name]), runs[name].log
            if len(runs) > 1 and handlings[name].took_part:
                how = f"{name}: {how}"
        distance, angle = goal.misses(poses[-1])
        when = None if row is None else float(log["t"][row])
        found.append(Attempt(prop.name, result, when, how, 1e3 * float(distance), float(angle)))
    return found


def outcome_in_words(tried: Sequence[Attempt]) -> str:
    """How many objects reached their goals, and what became of the others, as a sentence."""
    failures = Counter(attempt.result for attempt in tried if attempt.result != "success")
    causes = ", ".join(f"{cause}: {count}" for cause, count in failures.most_common())
    return f"Objects at their goals: {len(tried) - failures.total()} of {len(tried)}{causes and f' ({causes})'}."


def falls(run: Run) -> list[str]:
    """A sentence for each object that has no goal and has fallen, whether or not it has landed."""
    notes, t = [], run.log.get("t", np.empty(0))
    for prop in (prop for prop in run.world.loose if not prop.goal and prop.signal in run.log and len(t) > 1):
        descent = -np.diff(_heights(run, _poses(run, prop))) / np.diff(t)
        if descent.max() > _FREE_FALL and (fall := _fall(run, prop)):
            notes.append(f"'{prop.name}' began to fall at {t[fall.row]:.1f} s, and has fallen {fall.in_words()}.")
    return notes


class _Handling(NamedTuple):
    """What one arm did with one object."""

    run: Run
    prop: Prop
    nearest: NDArray[np.bool_]
    """On each tick, whether the true fingers are at it."""
    held: NDArray[np.intp]
    """The ticks on which they grip it."""
    closed: int | None
    """The tick on which the jaw had been told to close, where the fingers were meant to be at it."""

    @classmethod
    def of(cls, run: Run, prop: Prop) -> "_Handling":
        log, wanted = run.log, goal_joints(run.log)
        nearest = _is_nearest(run, prop, run.arm.fingertips(np.nan_to_num(log["true_q"])) + log["give"])
        meant = np.flatnonzero(_is_nearest(run, prop, run.model.fingertips(wanted)))
        closing = np.maximum.accumulate(wanted[meant, -1]) - wanted[meant, -1]
        closed = int(meant[closing.argmax()]) if closing.max(initial=0) > _CLOSING else None
        return cls(run, prop, nearest, np.flatnonzero(nearest & (log["grip_force"] > _GRIPPED)), closed)

    @property
    def took_part(self) -> bool:
        return bool(self.nearest.any()) or self.closed is not None

    def time(self, row: int | np.integer) -> float:
        return float(self.run.log["t"][row])


def _responsible(arms: dict[str, _Handling]) -> str:
    """The last arm that held the object, unless another missed it while it was being offered.

    If none held it, that is the first that missed it; or else one that came near it.
    """
    misses = {name: arm.time(arm.closed) for name, arm in arms.items() if arm.closed is not None and not arm.held.size}
    holders = {name: arm.time(arm.held[-1]) for name, arm in arms.items() if arm.held.size}
    if not holders:
        return min(misses, key=misses.__getitem__) if misses else max(arms, key=lambda name: arms[name].nearest.sum())
    last = max(holders, key=holders.__getitem__)
    taken_at = arms[last].time(arms[last].held[0])
    return next((name for name, when in misses.items() if taken_at < when < holders[last] + _LEADING_UP), last)


class _Fall(NamedTuple):
    row: int
    """The last tick before it."""
    metres: float

    def in_words(self) -> str:
        return f"{self.metres:.3g} m" if self.metres >= 1 else f"{1e3 * self.metres:.0f} mm"


def _fall(run: Run, prop: Prop) -> _Fall | None:
    """That by which an object ends well below both its start and its goal, if it does."""
    heights = _heights(run, _poses(run, prop))
    level = min(heights[0], float(_heights(run, prop.goal.pose))) if prop.goal else heights[0]
    if heights[-1] > level - _FALLEN:
        return None
    row = int(np.flatnonzero(heights >= level - _FALLEN)[-1])
    resting = np.flatnonzero(np.diff(heights[: row + 1]) > -_FALLING * np.diff(run.log["t"][: row + 1]))
    row = int(resting[-1]) + 1 if resting.size else 0
    return _Fall(row, float(heights[row] - heights[-1]))


def _poses(run: Run, prop: Prop) -> Array:
    return pose_from_seven(np.nan_to_num(run.log[prop.signal]))


def _heights(run: Run, poses: Array) -> Array:
    gravity = run.arm.model.gravity
    return np.asarray(-poses[..., :3, 3] @ gravity / np.linalg.norm(gravity))


def _judged(run: Run) -> list[tuple[Prop, Goal]]:
    return [(prop, prop.goal) for prop in run.world.loose if prop.goal and prop.signal in run.log]


def _cause(arm: _Handling) -> tuple[Result, int | None, str]:
    """Why an object is not at its goal: the result, the tick of the mishap, and a sentence."""
    run, prop, nearest, held, closed = arm
    force, fall, cut_short = np.linalg.norm(run.log["contact_force"], axis=1), _fall(run, prop), run.status != "ok"
    if held.size and held[-1] == len(force) - 1:  # it was carried there
        fall = None
    if fall and not held.size:
        pushed = "The tool pushed it, and it fell" if nearest[fall.row] else "It fell"
        return "fell", fall.row, f"{pushed} {fall.in_words()}."
    lying = np.flatnonzero(cast(Goal, prop.goal).is_met(_poses(run, prop)) & ~nearest)
    if lying.size and (arm.took_part or len(run.world.loose) > 1 or run.world.shared):
        return "collision", lying[-1], "It lay at its goal, and was knocked away."
    if lying.size:
        return "slip", lying[-1], "It lay at its goal, and slid or rolled away by itself."
    if cut_short and nearest[-1] and force[-1] > _BUMPED:
        return "collision", -1, "The run was stopped with the tool pressing on something."
    if cut_short and (nearest[-1] or not (held.size or closed is not None)):
        return "unfinished", None, "The run ended first."
    if held.size:
        result, row, how = _cause_in_the_fingers(run, prop, held, force)
        return result, row, f"{how} It then fell {fall.in_words()}." if fall else how
    if closed is not None:
        return "missed pick", closed, "The fingers never closed on it."
    if nearest.any():
        return "not attempted", None, "The fingers came near it, but were never told to close there."
    return "not attempted", None, "The fingers never came near it."


def _cause_in_the_fingers(run: Run, prop: Prop, held: NDArray[np.intp], force: Array) -> tuple[Result, int, str]:
    log, poses = run.log, _poses(run, prop)
    true, wanted, places = np.nan_to_num(log["true_q"]), goal_joints(log), poses[:, :3, 3]
    first, last = held[0], held[-1]
    carried = held[np.linalg.norm(places[held] - places[first], axis=1) > _LIFTED + prop.reach() / 2]
    bump = force[(log["t"] > log["t"][last] - _LEADING_UP) & (log["t"] <= log["t"][last])].max() > _BUMPED
    if last < len(true) - 1 and (not carried.size or _is_shutting(wanted, true, last)):
        if carried.size and bump:
            return "collision", last, "It struck something, and was pulled from the fingers."
        return "slip", last, f"It slid from the fingers {'on its way' if carried.size else 'as it was being picked'}."
    start, end = (carried if carried.size else held)[[0, -1]]
    if force[start : end + 1].max() > _BUMPED:
        return "collision", start + force[start : end + 1].argmax(), "It struck something while it was held."
    tool = run.arm.forward_kinematics(true[[start, end]])
    tool[:, :3, 3] += log["give"][[start, end]]
    before, after = np.linalg.solve(tool, poses[[start, end]])
    if np.linalg.norm(after[:3, 3] - before[:3, 3]) > _SHIFTED or angle_between(before[:3, :3], after[:3, :3]) > _SWUNG:
        return "slip", end, "It shifted in the fingers."
    return (
        "off target",
        last,
        f"It was held firmly, but {'not at' if last == len(true) - 1 else 'let go off'} its goal.",
    )


def _is_shutting(wanted: Array, true: Array, row: int) -> bool:
    """Whether the script still wants the jaw shut, and has not begun to open it."""
    return bool(wanted[row, -1] < true[row, -1] and wanted[row + 1, -1] <= wanted[row, -1] + 1e-9)


def _is_nearest(run: Run, prop: Prop, points: Array) -> NDArray[np.bool_]:
    """On each tick: whether the point is at this object, and at no other more so."""
    gaps = {
        each.name: np.linalg.norm(run.log[each.signal][:, :3] - points, axis=1) - each.reach()
        for each in run.world.loose
    }
    return np.asarray((gaps[prop.name] < _NEAR) & (gaps[prop.name] <= np.min(list(gaps.values()), axis=0)))
