"""The link between a live source and the control loop.

This module makes the plan that a steered run starts from, turns setpoints into a reference, and stores the motion.
"""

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
from ...scenarios import Trajectory
from ...scenarios.loading import scenario_content
from ...scenarios.stored_runs import steered_motion
from ..loop.controlled_arm import ControlledArm
from ..loop.controlled_endoscope import ControlledEndoscope
from ..loop.experiment import Experiment
from ..scene.coupling import CoupledPlan, LoopPlan
from ..scene.plan import AnyPlan, Plan, ScenePlan
from ..stored.result import Run
from .limiter import SpeedLimiter
from .live_source import LiveSource
from .references import LiveReference

_BOUNDS_TOLERANCE = 0.001
"""The distance, in m, by which the fingertips may go outside the box `LiveSource.bounds`.

Setpoints are joined by straight lines in joint space, along which the fingertips move on a curve. Between two setpoints
on a face of the box, that curve leaves the box by less than this distance.
"""
_BOUNDS_CHECK_INTERVAL = 0.02
"""The time, in seconds, between the points of a live move at which the fingertips' position is checked.

The check is that they stay in the box `LiveSource.bounds`.
"""


def steered_plan(original: Plan[Any], source: LiveSource | None) -> LoopPlan:
    """Return a copy of the plan `original`, prepared for a run in which `source` gives setpoints live.

    The trajectory of each steered arm becomes a placeholder, which holds the arm's starting position for
    `source.duration`. If `source` is None, this returns `original` itself. Raises `InputError` if the source's settings
    are invalid.
    """
    plan = cast(LoopPlan, original)
    if source is None:
        return plan
    if isinstance(plan, CoupledPlan):
        raise InputError("A teleoperation takes no live source, since its masters steer the tools.")
    _check_source(source, plan)
    dt = plan.first.dt
    ticks = max(2, round(source.duration / dt) + 1)
    period = round_to_ticks(source.period, plan)
    experiments: dict[str, Experiment] = {}
    for name, experiment in plan.experiments.items():
        path: Trajectory = experiment.trajectory
        if name in _steered_names(source, plan):
            t = np.array([0.0, dt])
            q = np.tile(path.q[0], (2, 1))
            still = np.zeros((2, 7))
            notes = (source.note, *path.world.notes())
            box = _box_of(name, source, plan)
            bounds = box.in_base_frame() if box else None
            path = Trajectory(t, q, still, still, notes, path.world, live_bounds=bounds, steering_period=period)
        experiments[name] = experiment.following(path.held_until(max(ticks, len(path.t))))
    return plan.with_experiments(experiments)


def check_live_on_real_arms(plan: AnyPlan, source: LiveSource) -> None:
    """Raise `InputError` unless `source` may steer the real arms of `plan` live.

    The source must set `bounds`, a box for the fingertips, and every arm's controller must command positions. These
    precautions are needed because live motion cannot be checked in simulation beforehand.
    """
    if source.bounds is None:
        raise InputError(
            "On a real arm, a LiveSource needs a box that the fingertips must stay in. Set "
            f"{type(source).__name__}.bounds to the box's lowest and highest corner (x, y, z), in m."
        )
    if any(experiment.controller_class.mode != "position" for experiment in plan.experiments.values()):
        raise InputError(
            "Effort control is refused under a live source of setpoints on a real arm, because the motion cannot "
            "be simulated beforehand. Use the position controller 'ik'. Select it with --controller ik, or with "
            "controller='ik' in Python."
        )


class Steering:
    """The object that asks a `LiveSource` for setpoints during a run, and makes them the steered arms' references.

    `members` are the arms of the control loop, and its endoscope if that moves. Making a `Steering` calls the source's
    `reset`.
    """

    def __init__(
        self, source: LiveSource, plan: AnyPlan, members: Sequence[ControlledArm | ControlledEndoscope]
    ) -> None:
        self._source = source
        self._plan = plan
        self._members = {member.name: member for member in members}
        self._period = round_to_ticks(source.period, plan)
        self._end_time = source.duration - plan.first.dt / 2
        self._steered = {
            name: _SteeredArm(self._members[name], self._period, _box_of(name, source, plan))
            for name in _steered_names(source, plan)
        }
        source.reset()

    def poll(self) -> None:
        """Ask the live source for new setpoints if they are due, and start each steered arm toward its setpoint.

        Setpoints are due once in each of the source's `period`s, until its `duration` has passed. Call this after each
        tick.
        """
        reference = next(iter(self._steered.values())).reference
        if not reference.is_due or reference.arrival > self._end_time:
            return
        setpoints = self._source.setpoints(self._members)
        if not isinstance(setpoints, Mapping) or setpoints.keys() - self._steered.keys():
            raise InputError(
                f"LiveSource.setpoints() must return a dictionary whose keys are among {list(self._steered)}, the "
                "names of the arms that it steers."
            )
        for name, steered in self._steered.items():
            steered.go_toward(setpoints.get(name))

    def with_commanded_motion(self, runs: Mapping[str, Run]) -> dict[str, Run]:
        """Return a copy of `runs` in which each steered arm's scenario is the motion that the live source commanded.

        `runs` has each arm's `Run` by the arm's name. Storing the motion as a scenario lets any controller follow it
        later.
        """
        if not all(member.count for member in self._members.values()):  # a real arm never reached its start
            return dict(runs)
        logs = {name: steered.log() for name, steered in self._steered.items()}
        runs = dict(runs)
        motions = {}
        for name in logs.keys() & runs.keys():
            motions[name] = steered_motion(logs[name], self._period, runs[name].world.replace(shared=False))
            settings = runs[name].settings | {"scenario": scenario_content(motions[name])}
            runs[name] = replace(runs[name], settings=settings, motion=None)
        plan = self._plan
        if isinstance(plan, ScenePlan):
            file = plan.file.with_steered_motions(motions, plan.world)
            if log := logs.get(plan.endoscope.name):
                file = file.replace(endoscope=plan.endoscope.following(log["t"], log["q_ref"]))
            for name, run in runs.items():
                scene = run.settings["scene"] | {"file": file.content()}
                runs[name] = replace(run, settings=run.settings | {"scene": scene})
        return runs


class _Box(NamedTuple):
    """The box that one arm's fingertips must stay in while the arm is steered live, from `LiveSource.bounds`."""

    corners: Array
    """The box's lowest and highest corner (x, y, z), as a (2, 3) array in m in the scene's frame."""
    base: Array
    """The 4x4 pose of the arm's base frame in the scene's frame."""

    def distance_outside(self, points: Array) -> Array:
        """Return the distance, in m, by which each of the (n, 3) `points` of the base frame is outside the box."""
        in_scene = points @ self.base[:3, :3].T + self.base[:3, 3]
        return np.asarray(np.linalg.norm(in_scene - in_scene.clip(*self.corners), axis=1))

    def in_base_frame(self) -> Array:
        """Return the (2, 3) corners of the smallest box along the base frame's axes that contains this box."""
        corners = (np.array(list(product(*self.corners.T))) - self.base[:3, 3]) @ self.base[:3, :3]
        return np.array([corners.min(axis=0), corners.max(axis=0)])


class _SteeredArm:
    """One arm that a `LiveSource` steers, with the logic that turns the source's setpoints into the arm's reference.

    Each setpoint is limited by the joints' positions and speeds, and by any box that the fingertips must stay in.
    """

    def __init__(self, member: ControlledArm | ControlledEndoscope, period: float, box: _Box | None) -> None:
        self._member = member
        self._period = period
        self._box = box
        self._q = self._target = member.path.q[0].copy()
        if isinstance(member, ControlledArm):
            self._limiter = SpeedLimiter.for_arm(member.experiment.model)
            smooth = not member.positions
        else:
            self._limiter = SpeedLimiter.for_endoscope()
            smooth = False
        self.reference = member.reference = LiveReference(self._q, period, member.path.dt, smooth)
        self._knots: dict[float, Array] = {}

    def go_toward(self, setpoint: Any) -> None:
        """Move the arm's reference toward the joint positions `setpoint` until the live source gives its next setpoint.

        The move is cut short where the speed limits, the joint limits or the fingertips' box require. If `setpoint` is
        None, the reference goes on toward the previous setpoint.
        """
        self._keep_knot(self._member.t)
        if setpoint is not None:
            what = f"The setpoint of {self._member.name}" if self._member.name else "The setpoint"
            target = finite_array(setpoint, what).astype(float)
            if target.shape != self._q.shape:
                raise InputError(
                    f"{what} must be {len(self._q)} joint positions; got shape {target.shape}. Make the LiveSource "
                    "return a flat list with one position for each joint, in rad (m for the insertion)."
                )
            self._target = target
        self._q = self._within_bounds(self._limiter.step(self._q, self._target, self._period))
        self.reference.go_to(self._q)

    def log(self) -> Log:
        """Return the motion that the live source commanded for this arm, as a dictionary of two arrays.

        "t" has the time of each setpoint and of the run's end, in seconds. "q_ref" has the reference joint positions at
        those times.
        """
        if self.reference.arrival < self._member.t - self._member.path.dt / 2:  # the arm has stood still since then
            self._knots[self.reference.arrival] = self._q
        self._keep_knot(self._member.t)
        return {"t": np.array(list(self._knots)), "q_ref": np.array(list(self._knots.values()))}

    def _keep_knot(self, t: float) -> None:
        """Store the reference joint positions at `t` seconds, as one point of the motion that was commanded live.

        The method `log` returns these points.
        """
        self._knots[t] = self.reference.logged(np.array([t])).q[0]

    def _within_bounds(self, q: Array) -> Array:
        """Return the joint positions `q`, or stop short of them so that the fingertips stay in `LiveSource.bounds`.

        The move is checked along the straight line in joint space from the present setpoint to `q`.

        Fingertips that are already outside may go no further out. A jaw is not restricted.
        """
        if not (self._box and isinstance(self._member, ControlledArm)):
            return q
        samples = np.linspace(self._q, q, math.ceil(self._period / _BOUNDS_CHECK_INTERVAL) + 1)
        model = self._member.experiment.model
        distances = self._box.distance_outside(model.fingertips(samples))
        outside = np.flatnonzero(distances > max(distances[0], _BOUNDS_TOLERANCE))
        tip_joints = model.mechanism.tip_joints
        return np.r_[samples[outside[0] - 1, :tip_joints], q[tip_joints:]] if outside.size else q


def round_to_ticks(period: float, plan: AnyPlan) -> float:
    """Return `period`, in seconds, rounded to a whole number of the control periods of `plan`, and to at least one."""
    return max(1, round(period / plan.first.dt)) * plan.first.dt


def _steered_names(source: LiveSource, plan: AnyPlan) -> Sequence[str]:
    """Return the names of the arms that `source` steers: those that it lists, or else the plan's first arm."""
    return source.arms or list(plan.experiments)[:1]


def _check_source(source: LiveSource, plan: AnyPlan) -> None:
    """Raise `InputError` unless `source` is a `LiveSource` whose settings are valid for the run `plan`.

    Its `period` and `duration` must be positive and not too long. Each name in its `arms` must be that of an arm or the
    endoscope of the scene.
    """
    if not isinstance(source, LiveSource):
        raise InputError(f"source must be an instance of a subclass of psmlab.sim.LiveSource; got {source!r}.")
    if not (0 < source.period <= MAX_DURATION and 0 < source.duration <= MAX_DURATION):
        raise InputError(
            f"A LiveSource's period and duration must each be above 0 and at most {MAX_DURATION:g} s; got a period "
            f"of {source.period:g} s and a duration of {source.duration:g} s."
        )
    check_samples(source.duration / plan.first.dt, "The live run")
    if isinstance(source.arms, str):
        raise InputError(f"LiveSource.arms must be a list of names, not a string. Write [{source.arms!r}].")
    if source.arms and not isinstance(plan, ScenePlan):
        raise InputError("LiveSource.arms applies only in a scene, and this run has a single arm. Leave `arms` empty.")
    known = [*plan.experiments, plan.endoscope.name] if isinstance(plan, ScenePlan) else []
    for name in source.arms:
        if name not in known:
            raise unknown_name("arm", name, known)


def _box_of(name: str, source: LiveSource, plan: AnyPlan) -> _Box | None:
    """Return the box that `source` gives the fingertips of the arm `name`, or None if it gives none."""
    names = [steered for steered in _steered_names(source, plan) if steered in plan.experiments]
    if source.bounds is None or name not in names:
        return None
    bounds = finite_array(source.bounds, "A source's bounds")
    if bounds.shape not in ((2, 3), (len(names), 2, 3)):
        raise InputError(
            "LiveSource.bounds must be a lowest and a highest corner of a box, with shape (2, 3), or "
            f"({len(names)}, 2, 3) for one box per steered PSM; got shape {bounds.shape}."
        )
    if (np.diff(bounds, axis=-2) < 0).any():
        raise InputError(
            "LiveSource.bounds must be a lowest and a highest corner of a box, in that order, but the first corner "
            f"exceeds the second on some axis; got {bounds.tolist()} m."
        )
    base = plan.bases[name] if isinstance(plan, ScenePlan) else np.eye(4)
    return _Box(bounds if bounds.ndim == 2 else bounds[names.index(name)], base)
