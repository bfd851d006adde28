"""Watching a scene's run, and driving its arms by hand."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import exp_screw, make_pose, pose_from_seven, rotation_vector
from ..scenarios import JointSpline
from ..scenarios.loading import scenario_content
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
        holds = tuple(np.linalg.solve(self._base, fingers.hold) for fingers in self._steering.fingers.values())
        layout = replace(layout_of(self.plan.first), company=Company.of(plan), handles=holds, reference=None)
        self._window, self._rates = Window(layout, web), np.zeros((len(holds), 7))
        self._operator = Operator(self._window, self.plan.first, 1.0, lambda gains: "", paused=False)

    def __call__(self, loop: Loop) -> None:
        self._operator(loop)
        steering, goals = self._steering, {}
        if not steering.due(loop):
            return
        handles = np.reshape(self._window.sliders or np.full(HANDLE * len(self._rates), np.nan), (-1, HANDLE))
        for (name, fingers), handle, rate in zip(steering.fingers.items(), handles, self._rates, strict=True):
            if np.isfinite(handle).all():
                wanted = _rates_toward(fingers.hold, fingers.q[-1], self._base @ pose_from_seven(handle[:7]), handle[7])
                rate += (wanted - rate) * (1 - math.exp(-steering.period / _EASING))
            turn = exp_screw(np.r_[rate[3:6], 0, 0, 0], steering.period)[:3, :3]
            hold = make_pose(turn @ fingers.hold[:3, :3], fingers.hold[:3, 3] + steering.period * rate[:3])
            goals[name] = hold, fingers.q[-1] + steering.period * rate[6]
        steering.go(loop, goals)
        self._operator.remark = "   ".join(
            f"{name} is at a limit" for name, each in steering.fingers.items() if each.at_a_limit
        )

    def as_driven(self, result: SceneRun) -> SceneRun:
        """With what was done as each arm's scenario, so that the run can be made again."""
        steering, splines = self._steering, {}
        for name, knots in steering.knots.items():
            points = np.array([*knots, *[knots[-1]] * 15]).round(7)
            splines[name] = JointSpline(
                points=points, times=(steering.period * np.arange(len(points))).round(9), degree=3
            )
        arms = [psm.replace(scenario=scenario_content(splines[psm.name])) for psm in self.plan.file.arms]
        arms = [psm.replace(controller=psm.controller or "ik", compensate=None) for psm in arms]
        file = self.plan.file.replace(arms=arms, world=self.plan.world, handover=None).content()
        runs = {}
        for name, run in result.runs.items():
            own = splines[name].replace(world=run.world.replace(shared=False))
            changed = {"scenario": scenario_content(own), "scene": {"name": name, "file": file}}
            runs[name] = replace(run, settings=run.settings | changed)
        return SceneRun(runs)

    def close(self) -> None:
        self._window.close()


def _rates_toward(hold: Array, jaw: float, goal: Array, jaw_goal: float) -> Array:
    """Of the position, the turn and the jaw."""
    gaps = (goal - hold)[:3, 3], rotation_vector(goal[:3, :3] @ hold[:3, :3].T), np.array([jaw_goal - jaw])
    limits = (_SPEED, _TURN_SPEED, _JAW_SPEED)
    return np.concatenate(
        [gap / max(_FOLLOWING, np.linalg.norm(gap) / most) for gap, most in zip(gaps, limits, strict=True)]
    )
