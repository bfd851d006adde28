"""A reference that is written as the run goes, by a person or a policy, under the usual controller and monitor."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE, ROLL, SIZE, TO_DISPLAY
from ...models.maths import closed_form
from ...models.maths.spatial import invert, make_pose
from ...scenarios import Trajectory
from ...scenarios.loading import scenario_content
from ...scenarios.stored_runs import steered_motion
from ...scenarios.tasks.task import tip_at
from ..loop import Loop
from ..stored.scene_run import SceneRun
from .plan import ScenePlan

LIVE_SPEED = np.array([30, 30, 70, 180, 180, 180, 220]) / TO_DISPLAY
"""The most that a live command moves each joint in a second: about a third to a sixth of the dVRK's `move` speeds."""
_ROOM = 0.03 * SIZE
"""From each joint's limits: more than the monitor asks."""
_FINGERS_IN_TIP = invert(tip_at(np.eye(4)))


class Fingers:
    """Where one arm's fingers are told to be. A `hold` is their pose in the scene, as in a script's `Stop`."""

    def __init__(self, arm: Arm, base: Array, q: Array) -> None:
        self.arm, self._base, self._from_scene, self.q = arm, base, invert(base), q.copy()
        self._lower, self._upper = arm.lower + _ROOM, arm.upper - _ROOM
        self._lower[INSERTION] = RCM_CLEARANCE + _ROOM[INSERTION] - arm.wrist_depth(np.zeros(7))
        self._speed = np.minimum(LIVE_SPEED, arm.speed_limit)
        self.hold, self.at_a_limit = self.hold_at(q), False

    def hold_at(self, q: Array) -> Array:
        """For any joints."""
        return np.asarray(
            self._base @ self.arm.forward_kinematics(q) @ self.arm.model.standard_in_tip @ _FINGERS_IN_TIP
        )

    def move(self, hold: Array, jaw: float, seconds: float) -> Array:
        """The next joints: as near to that as the joints' limits allow, and `LIVE_SPEED` in that time."""
        wanted = self._joints_for(hold)
        roll_at_limit = not self._lower[ROLL] <= wanted[ROLL] <= self._upper[ROLL]
        if roll_at_limit:  # stop turning: the wrist's part of a turn, without the roll's, would move the fingers aside
            wanted = self._joints_for(make_pose(self.hold[:3, :3], hold[:3, 3]))
        wanted[JAW] = jaw
        allowed = np.where(np.isfinite(wanted), wanted, self.q).clip(self._lower, self._upper)
        change, self.at_a_limit = allowed - self.q, roll_at_limit or bool((allowed != wanted).any())
        slowing = np.maximum(1.0, abs(change) / (seconds * self._speed))
        slowing[:JAW] = slowing[:JAW].max()  # the arm's joints keep in step, and the jaw goes by itself
        self.q = self.q + change / slowing
        self.hold = self.hold_at(self.q)
        return np.asarray(self.q)

    def room_for(self, hold: Array) -> float:
        """How many times the step to a near `hold` could be taken before a joint, the jaw aside, met its limit."""
        step = self._joints_for(hold) - self.q
        if not np.isfinite(step).all():
            return 0.0
        room, moving = np.where(step > 0, self._upper - self.q, self.q - self._lower).clip(0), abs(step) > 1e-9
        return float(np.min(room[moving] / abs(step[moving]), initial=np.inf))

    def _joints_for(self, hold: Array) -> Array:
        tip = self._from_scene @ tip_at(hold) @ self.arm.parameters.instrument.tip
        return closed_form.solve_on_nearest_turn(self.arm.model, tip, self.q)


def _box_from_rcm(box: Array, base: Array) -> Array:
    """The least box with the axes of an arm's `base` that holds a `box` of the scene. Each is two corners."""
    corners = (np.array(list(product(*box.T))) - base[:3, 3]) @ base[:3, :3]
    return np.array([corners.min(axis=0), corners.max(axis=0)])


class Steering:
    """Run its `plan`, in which every arm stands at its start. Whenever a move is `due`, a watcher must `go` on.

    `bounds` has, for each arm, the two corners of the box in the scene that its fingertips will be kept to.
    """

    def __init__(self, plan: ScenePlan, seconds: float, period: float, note: str, bounds: Array | None = None) -> None:
        dt, alone = plan.first.dt, {}
        self._ticks, self._written = max(1, round(period / dt)), 0
        t = np.arange(round(seconds / dt) + 1, dtype=np.float64) * dt
        self.period = self._ticks * dt
        self.fingers = dict[str, Fingers]()
        for k, (name, experiment) in enumerate(plan.experiments.items()):
            start, world = experiment.trajectory.q[0], experiment.trajectory.world
            q, dq, ddq = np.tile(start, (len(t), 1)), np.zeros((len(t), 7)), np.zeros((len(t), 7))
            still = Trajectory(t, q, dq, ddq, (note, *world.notes()), world, steering_period=self.period)
            if bounds is not None:
                still = replace(still, live_bounds=_box_from_rcm(bounds[k], plan.bases[name]))
            alone[name], self.fingers[name] = (
                experiment.following(still),
                Fingers(experiment.model, plan.bases[name], start),
            )
        self.plan = plan.with_experiments(alone)

    def due(self, loop: Loop) -> bool:
        """Whether the next batch of ticks goes beyond what has been written, and there is more to write."""
        loop.batch = min(loop.batch, self._ticks) if loop.backend.real_time else self._ticks
        needed = min(round(loop.t / loop.path.dt) + loop.batch, len(loop.path.t) - 1)
        return not loop.finished and needed > self._written

    def go(self, loop: Loop, goals: Mapping[str, tuple[Array, float]]) -> None:
        """Each arm moves evenly toward its hold and jaw angle for a period, and then stands until it is told more."""
        first = max(self._written, round(loop.t / loop.path.dt)) + 1
        self._written = first + self._ticks - 1
        shares = (np.arange(1, self._ticks + round(1 / loop.path.dt)) / self._ticks)[: len(loop.path.t) - first, None]
        for name, fingers in self.fingers.items():
            path, start, end = (
                self.plan.experiments[name].trajectory,
                fingers.q,
                fingers.move(*goals[name], self.period),
            )
            path.q[first : first + len(shares)] = start + shares.clip(max=1) * (end - start)
            path.dq[first : first + len(shares)] = (shares <= 1) * (end - start) / self.period

    def with_the_motion(self, result: SceneRun) -> SceneRun:
        """The runs, with what each arm was told as its scenario, so that any controller can follow that again."""
        if not all(np.isfinite(run.log["q_ref"]).all() for run in result.runs.values()):  # a real arm never homed
            return result
        motions = {name: steered_motion(run.log, self.period) for name, run in result.runs.items()}
        arms = [
            psm.replace(
                scenario=scenario_content(motions[psm.name]), controller=psm.controller or "ik", compensate=None
            )
            for psm in self.plan.file.arms
        ]
        file, runs = self.plan.file.replace(arms=arms, world=self.plan.world, handover=None).content(), {}
        for name, run in result.runs.items():
            scenario = scenario_content(motions[name].replace(world=run.world.replace(shared=False)))
            changed = {"scenario": scenario, "scene": run.settings["scene"] | {"file": file}}
            runs[name] = replace(run, settings=run.settings | changed, motion=None)
        return SceneRun(runs)
