"""Between a live source and the control loop: the plan that it starts from, its setpoints, and the record of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ...common.limits import MAX_DURATION, check_samples
from ...files.log_files import Log
from ...models.geometry import JAW
from ...scenarios import Trajectory
from ...scenarios.loading import scenario_content
from ...scenarios.stored_runs import steered_motion
from ..loop.controlled_arm import ControlledArm
from ..loop.controlled_endoscope import ControlledEndoscope
from ..scene.plan import AnyPlan, Plan, ScenePlan
from ..stored.result import Run
from .limiter import SpeedLimiter
from .live_source import LiveSource
from .references import LiveReference

_BEYOND_THE_BOX = 0.001
"""m. A straight line in joint space bulges out of the bounds by less than this, between two points on their face."""
_CHECKED_EVERY = 0.02
"""Seconds between two points of the way to a setpoint at which the bounds are checked."""


def planned_for(given: Plan[Any], source: LiveSource | None) -> AnyPlan:
    """Return the plan with each arm that the source steers standing at its start, for as long as the source lasts."""
    plan = cast(AnyPlan, given)
    if source is None:
        return plan
    _check(source, plan)
    dt, experiments = plan.first.dt, {}
    ticks, period = max(2, round(source.duration / dt) + 1), in_whole_ticks(source.period, plan)
    for name, experiment in plan.experiments.items():
        path: Trajectory = experiment.trajectory
        if name in _steered_names(source, plan):
            t, q, still = np.array([0.0, dt]), np.tile(path.q[0], (2, 1)), np.zeros((2, 7))
            notes, box = (source.note, *path.world.notes()), _box_of(name, source, plan)
            reach = box and box.seen_from_the_base()
            path = Trajectory(t, q, still, still, notes, path.world, live_bounds=reach, steering_period=period)
        experiments[name] = experiment.following(path.held_until(max(ticks, len(path.t))))
    return plan.with_experiments(experiments)


def check_live_on_real_arms(plan: AnyPlan, source: LiveSource) -> None:
    """No rehearsal covers what a source will do. So it must be bounded, and be followed by the arm's own servo."""
    if source.bounds is None:
        raise InputError(f"On a real arm a live source needs a box to be kept to: give {type(source).__name__} bounds.")
    if any(each.controller_class.mode != "position" for each in plan.experiments.values()):
        raise InputError(
            "Effort control is refused under a live source, which cannot be rehearsed. Use the controller ik."
        )


class Steering:
    """It gives a live reference to each member of a loop that the source steers."""

    def __init__(
        self, source: LiveSource, plan: AnyPlan, members: Sequence[ControlledArm | ControlledEndoscope]
    ) -> None:
        self._source, self._plan, self._members = source, plan, {member.name: member for member in members}
        self._period, self._end = in_whole_ticks(source.period, plan), source.duration - plan.first.dt / 2
        self._steered = {
            name: _Steered(self._members[name], self._period, _box_of(name, source, plan))
            for name in _steered_names(source, plan)
        }
        source.reset()

    def poll(self) -> None:
        """After each tick: if the source's period is over and its duration is not, take its next setpoints."""
        reference = next(iter(self._steered.values())).reference
        if not reference.is_due or reference.arrival > self._end:
            return
        setpoints = self._source.setpoints(self._members)
        if not isinstance(setpoints, Mapping) or setpoints.keys() - self._steered.keys():
            raise InputError(f"setpoints must return a dictionary whose keys are among {list(self._steered)}.")
        for name, steered in self._steered.items():
            steered.go_toward(setpoints.get(name))

    def with_the_motion(self, runs: Mapping[str, Run]) -> dict[str, Run]:
        """Return the runs with what each steered arm was told as its scenario, so that any controller can follow it."""
        if not all(member.count for member in self._members.values()):  # a real arm never reached its start
            return dict(runs)
        logs, runs = {name: steered.log() for name, steered in self._steered.items()}, dict(runs)
        motions = {}
        for name in logs.keys() & runs.keys():
            motions[name] = steered_motion(logs[name], self._period, runs[name].world.replace(shared=False))
            settings = runs[name].settings | {"scenario": scenario_content(motions[name])}
            runs[name] = replace(runs[name], settings=settings, motion=None)
        if isinstance(plan := self._plan, ScenePlan):
            file = plan.file.with_steered_motions(motions, plan.world)
            if log := logs.get(plan.endoscope.name):
                file = file.replace(endoscope=plan.endoscope.following(log["t"], log["q_ref"]))
            for name, run in runs.items():
                scene = run.settings["scene"] | {"file": file.content()}
                runs[name] = replace(run, settings=run.settings | {"scene": scene})
        return runs


class _Box(NamedTuple):
    """The bounds of one arm's fingertips."""

    corners: Array
    """(2, 3): the lowest and the highest, in the scene."""
    base: Array
    """The 4x4 pose of the arm's RCM in the scene."""

    def beyond(self, points: Array) -> Array:
        """Return how many metres each of these (n, 3) points of the base frame is outside."""
        in_scene = points @ self.base[:3, :3].T + self.base[:3, 3]
        return np.asarray(np.linalg.norm(in_scene - in_scene.clip(*self.corners), axis=1))

    def seen_from_the_base(self) -> Array:
        """Return the two corners of the least box with the axes of the base that holds this one."""
        corners = (np.array(list(product(*self.corners.T))) - self.base[:3, 3]) @ self.base[:3, :3]
        return np.array([corners.min(axis=0), corners.max(axis=0)])


class _Steered:
    """One arm's way from a setpoint to its reference: through the speed limiter, and within any bounds."""

    def __init__(self, member: ControlledArm | ControlledEndoscope, period: float, box: _Box | None) -> None:
        self._member, self._period, self._box = member, period, box
        self._q = self._wanted = member.path.q[0].copy()
        if isinstance(member, ControlledArm):
            self._limiter, smooth = SpeedLimiter.of_a_psm(member.experiment.model), not member.positions
        else:
            self._limiter, smooth = SpeedLimiter.of_the_endoscope(), False
        self.reference = member.reference = LiveReference(self._q, period, member.path.dt, smooth)
        self._knots: dict[float, Array] = {}

    def go_toward(self, setpoint: Any) -> None:
        self._keep_knot(self._member.t)
        if setpoint is not None:
            what = f"The setpoint of {self._member.name}" if self._member.name else "The setpoint"
            wanted = finite_array(setpoint, what).astype(float)
            if wanted.shape != self._q.shape:
                raise InputError(f"{what} must be {len(self._q)} joint positions; got shape {wanted.shape}.")
            self._wanted = wanted
        self._q = self._within_bounds(self._limiter.step(self._q, self._wanted, self._period))
        self.reference.go_to(self._q)

    def log(self) -> Log:
        """Return `t` and `q_ref` at each setpoint, and at the end."""
        if self.reference.arrival < self._member.t - self._member.path.dt / 2:  # it has stood still since
            self._knots[self.reference.arrival] = self._q
        self._keep_knot(self._member.t)
        return {"t": np.array(list(self._knots)), "q_ref": np.array(list(self._knots.values()))}

    def _keep_knot(self, t: float) -> None:
        self._knots[t] = self.reference.logged(np.array([t])).q[0]

    def _within_bounds(self, q: Array) -> Array:
        """Go only so far toward `q` as the fingertips stay in their box, or come no further out. The jaw is free."""
        if not (self._box and isinstance(self._member, ControlledArm)):
            return q
        way = np.linspace(self._q, q, math.ceil(self._period / _CHECKED_EVERY) + 1)
        beyond = self._box.beyond(self._member.experiment.model.fingertips(way))
        outside = np.flatnonzero(beyond > max(beyond[0], _BEYOND_THE_BOX))
        return np.r_[way[outside[0] - 1, :JAW], q[JAW]] if outside.size else q


def in_whole_ticks(period: float, plan: AnyPlan) -> float:
    """Return a source's period in seconds, rounded to one or more of the plan's control periods."""
    return max(1, round(period / plan.first.dt)) * plan.first.dt


def _steered_names(source: LiveSource, plan: AnyPlan) -> Sequence[str]:
    return source.arms or list(plan.experiments)[:1]


def _check(source: LiveSource, plan: AnyPlan) -> None:
    if not isinstance(source, LiveSource):
        raise InputError(f"source must be an instance of a subclass of psmlab.sim.LiveSource; got {source!r}.")
    if not (0 < source.period <= MAX_DURATION and 0 < source.duration <= MAX_DURATION):
        raise InputError(
            f"A source's period and duration must be above 0, and at most {MAX_DURATION:g} s; got "
            f"{source.period:g} and {source.duration:g} s."
        )
    check_samples(source.duration / plan.first.dt, "The live run")
    if isinstance(source.arms, str):
        raise InputError(f"A source's arms are a list of names, as in [{source.arms!r}].")
    if source.arms and not isinstance(plan, ScenePlan):
        raise InputError("A source names its arms only in a scene, and this run has a single arm.")
    known = [*plan.experiments, plan.endoscope.name] if isinstance(plan, ScenePlan) else []
    for name in source.arms:
        if name not in known:
            raise unknown_name("arm", name, known)


def _box_of(name: str, source: LiveSource, plan: AnyPlan) -> _Box | None:
    names = [each for each in _steered_names(source, plan) if each in plan.experiments]
    if source.bounds is None or name not in names:
        return None
    bounds = finite_array(source.bounds, "A source's bounds")
    if bounds.shape not in ((2, 3), (len(names), 2, 3)) or (np.diff(bounds, axis=-2) < 0).any():
        raise InputError("A source's bounds are a lowest and a highest corner: (2, 3), or one such for each PSM.")
    base = plan.bases[name] if isinstance(plan, ScenePlan) else np.eye(4)
    return _Box(bounds if bounds.ndim == 2 else bounds[names.index(name)], base)
