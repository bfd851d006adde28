"""Watching a scene's run, and driving its arms by hand."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import exp_screw, invert, make_pose, pose_from_seven, rotation_vector
from ..sim import ScenePlan, SceneRun
from ..sim.loop import Loop, Watcher
from ..sim.scene.steering import Steering
from .company import Company
from .layout import HANDLE, PAUSE, STEP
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


@contextmanager
def watching(plan: ScenePlan, web: Web | None = None, speed: float = 1.0, real: bool = False) -> Iterator[Watcher]:
    """A watcher for `execute_scene`, which shows the run and paces it. The plots are of the first arm."""
    actions = {} if real else {" ": PAUSE, "n": STEP}
    with Window(replace(layout_of(plan.first), company=Company.of(plan), actions=actions), web) as window:
        yield Operator(window, plan.first, speed, lambda gains: "", paused=False)


class Driving:
    """Handles in a browser steer the simulated arms of its `plan`. It is that run's watcher, until the page quits."""

    def __init__(self, plan: ScenePlan, web: Web, seconds: float) -> None:
        self._steering = Steering(plan, seconds, FRAME, "It was driven by hand.")
        self.plan, self._base = self._steering.plan, plan.file.arms[0].pose
        holds = tuple(invert(self._base) @ fingers.hold for fingers in self._steering.fingers.values())
        layout = replace(layout_of(self.plan.first), company=Company.of(plan), handles=holds, reference=None)
        self._window, self._rates = Window(layout, web), np.zeros((len(holds), 7))
        self._operator = Operator(self._window, self.plan.first, 1.0, lambda gains: "", paused=False)

    def __call__(self, loop: Loop) -> None:
        self._operator(loop)
        steering, goals, lines = self._steering, {}, []
        if not steering.due(loop):
            return
        handles = np.reshape(self._window.sliders or np.full(HANDLE * len(self._rates), np.nan), (-1, HANDLE))
        arms = zip(steering.fingers.items(), (loop, *loop.others), handles, self._rates, strict=True)
        for (name, fingers), own, handle, rate in arms:
            if np.isfinite(handle).all():
                wanted = _rates_toward(fingers.hold, fingers.q[-1], self._base @ pose_from_seven(handle[:7]), handle[7])
                rate += (wanted - rate) * (1 - math.exp(-steering.period / _EASING))
            force = self.plan.bases[name][:3, :3] @ _contact_force(own)
            if blocked := bool(force @ force > _PRESSING**2 and force @ rate[:3] < 0):
                rate[:3] -= force * (force @ rate[:3]) / (force @ force)
            share = min(1.0, fingers.room_for(_moved(fingers.hold, rate, steering.period)) * steering.period / _BRAKING)
            hold = _moved(fingers.hold, rate, share * steering.period)
            goals[name] = hold, fingers.q[-1] + steering.period * rate[6]
            x, y, z = np.round(1e3 * hold[:3, 3]).astype(int)
            lines.append(f"{name} is sent to {x}, {y}, {z} mm{', at a limit' * (share < 0.2)}{', blocked' * blocked}")
        steering.go(loop, goals)
        self._operator.more_lines = [*self._score(loop), *lines]

    def _score(self, loop: Loop) -> list[str]:
        """Lines on the time that is left, and on the goals."""
        minutes, seconds = divmod(math.ceil(loop.path.t[-1] - loop.t), 60)
        lines, now = [f"The drive ends in {minutes}:{seconds:02d}."], loop.signals(slice(loop.count - 1, None))
        goals = {prop.signal: prop.goal for prop in loop.path.world.loose if prop.goal}
        if goals:
            met = sum(bool(goal.is_met(pose_from_seven(now[signal][0]))) for signal, goal in goals.items())
            lines.append(f"Objects at their goals, which are drawn see-through: {met} of {len(goals)}")
        return lines

    def as_driven(self, result: SceneRun) -> SceneRun:
        """With what was done as each arm's scenario, so that the run can be made again."""
        return self._steering.with_the_motion(result)

    def close(self) -> None:
        self._window.close()


def _moved(hold: Array, rate: Array, seconds: float) -> Array:
    turn = exp_screw(np.r_[rate[3:6], 0, 0, 0], seconds)[:3, :3]
    return make_pose(turn @ hold[:3, :3], hold[:3, 3] + seconds * rate[:3])


def _contact_force(loop: Loop) -> Array:
    """The latest, on the tool, in its arm's frame."""
    return np.asarray(loop.signals(slice(loop.count - 1, None)).get("contact_force", np.zeros((1, 3)))[0])


def _rates_toward(hold: Array, jaw: float, goal: Array, jaw_goal: float) -> Array:
    """Of the position, the turn and the jaw."""
    gaps = (goal - hold)[:3, 3], rotation_vector(goal[:3, :3] @ hold[:3, :3].T), np.array([jaw_goal - jaw])
    limits = (_SPEED, _TURN_SPEED, _JAW_SPEED)
    return np.concatenate(
        [gap / max(_FOLLOWING, np.linalg.norm(gap) / most) for gap, most in zip(gaps, limits, strict=True)]
    )
