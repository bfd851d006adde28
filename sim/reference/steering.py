"""Between a live source and the control loop: the plan that it starts from, its setpoints, and the record of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ...common.limits import MAX_DURATION, check_samples
from ...models.geometry import JAW
from ...scenarios import Trajectory
from ...scenarios.loading import scenario_content
from ...scenarios.scenes import steered_waypoints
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


def planned_for(given: Plan[Any], source: LiveSource | None) -> AnyPlan:
    """Return the plan with each arm that the source steers standing at its start, for as long as the source lasts."""
    plan = cast(AnyPlan, given)
    if source is None:
        return plan
    _check(source, plan)
    dt, boxes, experiments = plan.first.dt, _boxes(source, plan), {}
    period, ticks = max(1, round(source.period / dt)) * dt, max(2, round(source.duration / dt) + 1)
    for name, experiment in plan.experiments.items():
        path: Trajectory = experiment.trajectory
        if name in boxes:
            t, q, still = np.array([0.0, dt]), np.tile(path.q[0], (2, 1)), np.zeros((2, 7))
            notes = (source.note, *path.world.notes())
            path = Trajectory(t, q, still, still, notes, path.world, live_bounds=boxes[name])
        path = replace(path.held_until(max(ticks, len(path.t))), steering_period=period)
        experiments[name] = experiment.following(path)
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
        self._period = plan.first.trajectory.steering_period or plan.first.dt
        self._steered = {name: _Steered(self._members[name], self._period) for name in _steered_names(source, plan)}
        self._end = plan.first.trajectory.t[-1] - plan.first.dt / 2
        self._times, self._knots = list[float](), {name: list[Array]() for name in self._members}
        source.reset()

    def poll(self) -> None:
        """After each tick: if the source's period is over and the run is not, take its next setpoints."""
        reference = next(iter(self._steered.values())).reference
        if not reference.is_due or reference.arrival > self._end:
            return
        self._keep_knot()
        setpoints = self._source.setpoints(self._members)
        if not isinstance(setpoints, Mapping) or setpoints.keys() - self._steered.keys():
            raise InputError(f"setpoints must return a dictionary whose keys are among {list(self._steered)}.")
        for name, steered in self._steered.items():
            steered.go_toward(setpoints.get(name))

    def with_the_motion(self, runs: Mapping[str, Run]) -> dict[str, Run]:
        """Return the runs with what each arm was told as its scenario, so that any controller can follow that again."""
        if not self._times:  # nothing was steered
            return dict(runs)
        self._keep_knot()
        logs = {name: {"t": np.array(self._times), "q_ref": np.array(knots)} for name, knots in self._knots.items()}
        changed: dict[str, dict[str, Any]] = {}
        for name, run in runs.items():
            motion = steered_motion(logs[name], self._period, run.world.replace(shared=False))
            changed[name] = {"scenario": scenario_content(motion)}
        if isinstance(self._plan, ScenePlan):
            file = self._scene_file(self._plan, logs)
            for name, run in runs.items():
                changed[name]["scene"] = run.settings["scene"] | {"file": file}
        return {name: replace(run, settings=run.settings | changed[name], motion=None) for name, run in runs.items()}

    def _keep_knot(self) -> None:
        t = next(iter(self._members.values())).t
        self._times.append(t)
        for name, member in self._members.items():
            self._knots[name].append(member.reference.logged(np.array([t])).q[0])

    def _scene_file(self, plan: ScenePlan, logs: Mapping[str, dict[str, Array]]) -> dict[str, Any]:
        arms, endoscope = [], plan.endoscope
        for psm in plan.file.arms:
            scenario = scenario_content(steered_motion(logs[psm.name], self._period))
            arms.append(psm.replace(scenario=scenario, controller=psm.controller or "ik", compensate=None))
        if endoscope.name in self._steered:
            log = logs[endoscope.name]
            endoscope = endoscope.replace(waypoints=steered_waypoints(log["t"], log["q_ref"], self._period))
        return plan.file.replace(arms=arms, endoscope=endoscope, world=plan.world, handover=None).content()


class _Steered:
    """One arm's way from a setpoint to its reference: through the speed limiter, and within any bounds."""

    def __init__(self, member: ControlledArm | ControlledEndoscope, period: float) -> None:
        self._member, self._period = member, period
        self._q = self._wanted = member.path.q[0].copy()
        if isinstance(member, ControlledArm):
            self._limiter, smooth = SpeedLimiter.of_a_psm(member.experiment.model), not member.positions
        else:
            self._limiter, smooth = SpeedLimiter.of_the_endoscope(), False
        self.reference = member.reference = LiveReference(self._q, period, member.path.dt, smooth)

    def go_toward(self, setpoint: Any) -> None:
        if setpoint is not None:
            what = f"The setpoint of {self._member.name}" if self._member.name else "The setpoint"
            self._wanted = finite_array(setpoint, what).astype(float)
            if self._wanted.shape != self._q.shape:
                raise InputError(f"{what} must be {len(self._q)} joint positions; got shape {self._wanted.shape}.")
        q = self._limiter.step(self._q, self._wanted, self._period)
        if self._beyond_bounds(q) > max(self._beyond_bounds(self._q), _BEYOND_THE_BOX):
            q[:JAW] = self._q[:JAW]
        self._q = q
        self.reference.go_to(q)

    def _beyond_bounds(self, q: Array) -> float:
        """Metres by which the fingertips would be outside their box."""
        member, box = self._member, self._member.path.live_bounds
        if box is None or not isinstance(member, ControlledArm):
            return 0.0
        fingertips = member.experiment.model.fingertips(q)
        return float(np.linalg.norm(fingertips - fingertips.clip(*box)))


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


def _boxes(source: LiveSource, plan: AnyPlan) -> dict[str, Array | None]:
    """For each PSM that is steered: the least box with the axes of its base that holds its bounds, if it has any."""
    names = [name for name in _steered_names(source, plan) if name in plan.experiments]
    if source.bounds is None:
        return dict.fromkeys(names)
    bounds = finite_array(source.bounds, "A source's bounds")
    if bounds.shape not in ((2, 3), (len(names), 2, 3)) or (np.diff(bounds, axis=-2) < 0).any():
        raise InputError("A source's bounds are a lowest and a highest corner: (2, 3), or one such for each PSM.")
    boxes: dict[str, Array | None] = {}
    for name, box in zip(names, np.broadcast_to(bounds, (len(names), 2, 3)), strict=True):
        base = plan.bases[name] if isinstance(plan, ScenePlan) else np.eye(4)
        corners = (np.array(list(product(*box.T))) - base[:3, 3]) @ base[:3, :3]
        boxes[name] = np.array([corners.min(axis=0), corners.max(axis=0)])
    return boxes
