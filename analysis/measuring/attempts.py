"""What became of each object that has a goal. Its pose alone says whether it succeeded, and the forces say why not."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models.maths.spatial import angle_between, pose_from_seven
from ...scenarios import Goal, Prop
from ...sim import Run, SceneRun
from ...sim.stored.true_tip import goal_joints

Result = Literal["success", "missed pick", "slip", "collision", "off target", "unfinished"]
_GRIPPED, _BUMPED = 0.05, 0.5
"""N: between the fingers, and on the tool."""
_NEAR, _LIFTED, _SHIFTED, _SWUNG = 0.004, 0.002, 0.001, np.radians(10)
_LEADING_UP = 0.3
"""Seconds before a loss in which a bump counts as its cause."""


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
    """For each object that has a goal. The log may be an outline.

    Of several arms, the cause lies with one that closed on nothing, or else with the last that had the object.
    """
    if isinstance(run, SceneRun):
        by_arm = [
            [each._replace(how=each.how and f"{name}: {each.how}") for each in attempts(own)]
            for name, own in run.runs.items()
        ]
        return [max(views, key=_blame) for views in zip(*by_arm, strict=True)]
    found = []
    for (prop, goal), succeeded in zip(_judged(run), successes(run), strict=True):
        poses = pose_from_seven(np.nan_to_num(run.log[prop.signal]))
        result, row, how = ("success", None, "") if succeeded else _cause(run, prop, goal, poses)
        distance, angle = goal.misses(poses[-1])
        when = None if row is None else float(run.log["t"][row])
        found.append(Attempt(prop.name, result, when, how, 1e3 * float(distance), float(angle)))
    return found


def _blame(attempt: Attempt) -> tuple[bool, float, bool]:
    tried = attempt.t is not None
    return tried and attempt.result == "missed pick", attempt.t or 0.0, attempt.result == "unfinished"


def _judged(run: Run) -> list[tuple[Prop, Goal]]:
    return [(prop, prop.goal) for prop in run.world.loose if prop.goal and prop.signal in run.log]


def _cause(run: Run, prop: Prop, goal: Goal, poses: Array) -> tuple[Result, int | None, str]:
    log, places = run.log, poses[:, :3, 3]
    true, wanted = np.nan_to_num(log["true_q"]), goal_joints(log)
    fingers, force = run.arm.fingertips(true) + log["give"], np.linalg.norm(log["contact_force"], axis=1)
    meant, nearest = (_is_nearest(run, prop, points) for points in (run.model.fingertips(wanted), fingers))
    held, cut_short = np.flatnonzero(nearest & (log["grip_force"] > _GRIPPED)), run.status != "ok"

    lying = np.flatnonzero(goal.is_met(poses) & ~nearest)
    if lying.size:
        return "collision", lying[-1], "It lay at its goal, and was knocked away."
    if cut_short and nearest[-1] and force[-1] > _BUMPED:
        return "collision", -1, "The run was stopped with the tool pressing on something."
    if cut_short and (nearest[-1] or not meant.any()):
        return "unfinished", None, "The run ended first."
    if not held.size:
        shut = int(np.where(meant, wanted[:, -1], np.inf).argmin())
        return "missed pick", shut if meant.any() else None, "The fingers never closed on it."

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
