"""Driving a scene's simulated arms by hand, in a browser."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import exp_screw, invert, make_pose, pose_from_seven, rotation_vector
from ..sim import LiveSource, ScenePlan
from ..sim.loop import ControlledArm
from ..sim.reference.fingers import Fingers
from ..sim.reference.steering import in_whole_ticks, planned_for
from .layout import HANDLE
from .live import FRAME, Operator, layout_of
from .window import Web, Window

_SPEED, _TURN_SPEED, _JAW_SPEED = 0.04, 1.5, 3.0
"""The most at which the fingers follow a handle: m/s and rad/s."""
_FOLLOWING, _EASING = 0.12, 0.06
"""Seconds: the two lags with which they do, so that the path is smooth however the handle jumps."""
_BRAKING = 0.25
"""Seconds: no joint comes nearer than this to its limit, at its speed. So the tool stops there, and does not veer."""
_PRESSING = 1.0
"""Newtons, beyond which the fingers go no further into what they touch: or the monitor would end most drives."""


class Driving(LiveSource):
    """A handle in the browser steers each arm of the `plan`. Its `operator` must watch the run, to draw and pace it."""

    note = "It was driven by hand."

    def __init__(self, plan: ScenePlan, web: Web, seconds: float) -> None:
        self.arms, self.duration, self._bases = list(plan.experiments), seconds, plan.bases
        self.period = in_whole_ticks(FRAME, plan)
        self._fingers = {
            name: Fingers(each.model, self._bases[name], each.trajectory.q[0])
            for name, each in plan.experiments.items()
        }
        self._view_base, self._rates = plan.file.arms[0].pose, np.zeros((len(self.arms), 7))
        holds = tuple(invert(self._view_base) @ fingers.hold for fingers in self._fingers.values())
        self._window = Window(replace(layout_of(planned_for(plan, self)), handles=holds, reference=None), web)
        self.operator = Operator(self._window, plan)

    def setpoints(self, arms: Mapping[str, Any]) -> dict[str, Array]:
        handles = np.reshape(self._window.sliders or np.full(HANDLE * len(self.arms), np.nan), (-1, HANDLE))
        lines = [
            self._follow(arms[name], handle, rate)
            for name, handle, rate in zip(self.arms, handles, self._rates, strict=True)
        ]
        self.operator.more_lines = [*_score(arms[self.arms[0]]), *lines]
        return {name: fingers.q for name, fingers in self._fingers.items()}

    def close(self) -> None:
        self._window.close()

    def _follow(self, arm: ControlledArm, handle: Array, rate: Array) -> str:
        """Move that arm's fingers toward its handle for one period, and update their `rate`. Returns a line on that."""
        fingers, period = self._fingers[arm.name], self.period
        if np.isfinite(handle).all():
            wanted = _rates_toward(
                fingers.hold, fingers.q[-1], self._view_base @ pose_from_seven(handle[:7]), handle[7]
            )
            rate += (wanted - rate) * (1 - math.exp(-period / _EASING))
        force = self._bases[arm.name][:3, :3] @ arm.last_signals().get("contact_force", np.zeros((1, 3)))[0]
        if blocked := bool(force @ force > _PRESSING**2 and force @ rate[:3] < 0):
            rate[:3] -= force * (force @ rate[:3]) / (force @ force)
        share = min(1.0, fingers.room_for(_moved(fingers.hold, rate, period)) * period / _BRAKING)
        hold = _moved(fingers.hold, rate, share * period)
        fingers.move(hold, fingers.q[-1] + period * rate[6], period)
        x, y, z = np.round(1e3 * hold[:3, 3]).astype(int)
        hindrances = (", at a limit" if share < 0.2 else "") + (", blocked" if blocked else "")
        return f"{arm.name} is sent to {x}, {y}, {z} mm{hindrances}"


def _score(arm: ControlledArm) -> list[str]:
    """Lines on the time that is left, and on the goals."""
    minutes, seconds = divmod(math.ceil(arm.path.t[-1] - arm.t), 60)
    lines, now = [f"The drive ends in {minutes}:{seconds:02d}."], arm.last_signals()
    if goals := {prop.signal: prop.goal for prop in arm.path.world.loose if prop.goal}:
        met = sum(bool(goal.is_met(pose_from_seven(now[signal][0]))) for signal, goal in goals.items())
        lines.append(f"Objects at their goals, which are drawn see-through: {met} of {len(goals)}")
    return lines


def _moved(hold: Array, rate: Array, seconds: float) -> Array:
    turn = exp_screw(np.r_[rate[3:6], 0, 0, 0], seconds)[:3, :3]
    return make_pose(turn @ hold[:3, :3], hold[:3, 3] + seconds * rate[:3])


def _rates_toward(hold: Array, jaw: float, goal: Array, jaw_goal: float) -> Array:
    """Of the position, the turn and the jaw."""
    gaps = (goal - hold)[:3, 3], rotation_vector(goal[:3, :3] @ hold[:3, :3].T), np.array([jaw_goal - jaw])
    limits = (_SPEED, _TURN_SPEED, _JAW_SPEED)
    return np.concatenate(
        [gap / max(_FOLLOWING, np.linalg.norm(gap) / most) for gap, most in zip(gaps, limits, strict=True)]
    )
