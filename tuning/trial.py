"""One run of some gains on one plant, boiled down to a few numbers."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import InstanceOf

from ..analysis.judging.margins import NONE_LEFT, Margins, Requirements
from ..analysis.judging.probing import Unstable
from ..analysis.judging.response import measure_pose, standard_poses
from ..analysis.judging.shakedown import Shakedown, shake_down
from ..analysis.measuring.metrics import RINGING, chatter_of_steps, orientation_error, saturated, tip_error
from ..common.arrays import Array, mean_square, rms
from ..common.errors import InputError, SafetyStop
from ..common.lanes import WIDTH
from ..common.schema import NonNegative, Positive, Schema
from ..controllers import BaseGains, Controller, InverseKinematics, PerJoint
from ..files.python import where_raised
from ..models import Arm, ArmParameters
from ..models.geometry import INSERTION, JAW, ROLL
from ..models.parameters import Servo
from ..scenarios import Step, Trajectory
from ..scenarios.loading import scenario_from
from ..sim import Experiment, Imperfections
from ..sim.compiled.together import Together, company
from ..sim.loop import Loop, simulated_backend
from ..sim.loop.backend import EFFORT, Q
from ..sim.loop.monitor import stop_for
from ..sim.loop.simulated import COMMANDED
from .plants import PlantFamily

FINGER_LENGTH = 0.01
"""m. Turns errors in orientation and jaw into a distance at the fingertips, so that the wrist gets tuned too."""
FAILED = 10.0
"""The cost of a run that is stopped at its very end; one that is stopped at once costs twice this."""
_SCORED_RATE = 50.0
"""Hz. Errors have nothing quicker in them that would change their RMS."""
_CHUNK = 32
"""Scored rows at a time, which the cache can hold."""


class Penalties(Schema):
    """cost = ln(error in mm) + effort * mean square effort + chatter * mean square step + saturation * share.

    Efforts and their steps from tick to tick are shares of each joint's limit. A cost that rises by 0.1 weighs as
    much as 10% more error.
    """

    effort: NonNegative = 1.0
    chatter: NonNegative = 3000.0
    saturation: NonNegative = 20.0


class ServoGains(BaseGains):
    """What is tuned for `ik`, which has no gains of its own: the arm's servo, for each actuator."""

    kp: PerJoint
    kd: PerJoint

    def servo(self) -> Servo:
        return Servo(kp=self.kp, kd=self.kd)


class Task(Schema):
    """All that a trial depends on besides the gains, in a form that another machine can rebuild."""

    scenarios: tuple[dict[str, Any] | InstanceOf[Trajectory], ...]
    """Each by its content; or as planned, if its class is a program's own, which a worker may not have."""
    controller: str | type[Controller]
    arm: ArmParameters
    control_rate: Positive = 500.0
    family: PlantFamily = PlantFamily()
    penalties: Penalties = Penalties()
    files: tuple[str, ...] = ()
    """Digests of the controller's and the scenarios' files, so that no worker or checkpoint goes by an old version."""
    requirements: Requirements = Requirements()
    names: tuple[str, ...] = ()
    """Of the scenarios."""

    @property
    def titles(self) -> tuple[str, ...]:
        return self.names or tuple(f"scenario {k + 1}" for k in range(len(self.scenarios)))

    @cached_property
    def arm_identity(self) -> str:
        return self.arm.model_dump_json()

    def identity(self, scenario: int) -> str:
        entry = self.scenarios[scenario]
        return json.dumps(entry) if isinstance(entry, dict) else hashlib.sha256(entry.q.tobytes()).hexdigest()


class Outcome(NamedTuple):
    cost: float
    tip_rms_mm: float
    reason: str
    """Why the run counts as unstable; empty if it does not."""


class JointCosts(NamedTuple):
    """What each joint adds to a run's cost: its error at the fingertips (mm) and its penalties."""

    outcome: Outcome
    error: Array | None = None
    penalty: Array | None = None
    culprit: int | None = None
    """The joint for which the run was stopped, if that is known."""


class LoopOutcome(NamedTuple):
    joints: Sequence[Margins]
    unstable: Unstable | None
    impedance: Array | None
    shakedown: Shakedown = Shakedown()


@dataclass(frozen=True)
class Trial:
    task: Task
    gains: Mapping[str, Any]
    scenario: int
    stream: int
    plant: int
    backend: str = "fast"
    extra_delay: float = 0.0

    def run(self) -> Any:
        return run_trials([self])[0]

    def result(self, costs: JointCosts) -> Any:
        return costs.outcome


class SearchTrial(Trial):
    def result(self, costs: JointCosts) -> JointCosts:
        return costs


@dataclass(frozen=True)
class LoopTrial(Trial):
    """Judges the loop about one of the standard poses, as `response` does; or if it is `rough`, only its margins."""

    pose: int = 0
    rough: bool = False

    def run(self) -> LoopOutcome:
        experiment = experiment_for(self)
        try:
            found = measure_pose(experiment, standard_poses(experiment.model)[self.pose], self.backend, self.rough)
            if self.rough or found.unstable:
                return LoopOutcome(found.margins, found.unstable, None)
            return LoopOutcome(found.margins, None, found.impedance, self._shake_down(experiment, found.pose))
        except InputError:  # the controller does not accept these gains
            return LoopOutcome([NONE_LEFT] * 7, Unstable(-1, 0.0), None)

    def _shake_down(self, experiment: Experiment, pose: Array) -> Shakedown:
        """The plant's friction goes to the ends of the family's. The scenarios go with the first pose."""
        arm = Arm(experiment.arm.parameters.replace(friction=experiment.model.parameters.friction))
        runs = {
            name: experiment_for(replace(self, scenario=k)).varied(arm=arm)
            for k, name in enumerate(self.task.titles * (self.pose == 0))
        }
        engine, spread = partial(simulated_backend, self.backend), self.task.family.friction_spread
        found = shake_down(experiment.varied(arm=arm), {self.pose + 1: pose}, runs, engine, spread)
        return replace(found, failure=found.failure and found.failure._replace(motion=None))


def run_trial(trial: Trial) -> Outcome:
    return _track([trial])[0].outcome


def run_trials(trials: Sequence[Trial]) -> list[Any]:
    with np.errstate(all="ignore"):
        tracked = iter(_track([trial for trial in trials if not isinstance(trial, LoopTrial)]))
        return [trial.run() if isinstance(trial, LoopTrial) else trial.result(next(tracked)) for trial in trials]


def experiment_for(trial: Trial) -> Experiment:
    return _experiment(trial, _setting_of(trial))


class _Setting:
    """A scenario with all that its trials share, which each process works out once."""

    def __init__(self, task: Task, scenario: int) -> None:
        entry = task.scenarios[scenario]
        path = scenario_from(entry, "scenario") if isinstance(entry, dict) else Step()
        nominal = Experiment.of(path, task.controller, arm=Arm(task.arm), control_rate=task.control_rate)
        self.nominal = nominal if isinstance(entry, dict) else nominal.following(entry)
        self.stride = max(1, round(task.control_rate / _SCORED_RATE))
        self.plant = lru_cache(maxsize=256)(self._plant)
        self._family = task.family

    def _plant(self, stream: int, index: int) -> tuple[Arm, Imperfections]:
        arm, flaws = self._family.plant(self.nominal.model, stream, index)
        return flaws.applied_to(arm), flaws.replace(payload=0.0)

    @cached_property
    def goal(self) -> dict[str, Array]:
        q = self.nominal.trajectory.q[:: self.stride]
        poses, lever = self.nominal.model.forward_kinematics(q), np.full(7, FINGER_LENGTH)
        lever[:ROLL], lever[INSERTION] = rms(np.linalg.norm(poses[:, :3, 3], axis=1)), 1.0
        return {"q_ref": q, "tip_ref": poses[:, :3, 3], "tip_rotation_ref": poses[:, :3, :3], "lever": lever}


_settings: dict[tuple[Any, ...], _Setting] = {}


def _setting_of(trial: Trial) -> _Setting:
    task, scenario = trial.task, trial.task.identity(trial.scenario)
    key = (scenario, task.controller, task.arm_identity, task.control_rate, task.family, task.files)
    if key not in _settings:
        if len(_settings) >= 16:
            _settings.clear()
        _settings[key] = _Setting(task, trial.scenario)
    return _settings[key]


def _experiment(trial: Trial, setting: _Setting) -> Experiment:
    gains, (plant, flaws) = trial.gains, setting.plant(trial.stream, trial.plant)
    if setting.nominal.controller_class is InverseKinematics and "kp" in gains:
        gains, plant = {}, Arm(plant.parameters.replace(servo=ServoGains(**gains).servo()))
    if trial.extra_delay:
        flaws = flaws.replace(delay=flaws.delay + trial.extra_delay)
    return setting.nominal.varied(gains=gains, arm=plant, imperfections=flaws)


def _track(trials: Sequence[Trial]) -> list[JointCosts]:
    """The loops alone: a run's whole log would take longer to build than the run. Those that can go together do."""
    found, waiting = dict[int, JointCosts](), defaultdict[Hashable, dict[int, Loop]](dict)

    def finish(loops: dict[int, Loop]) -> None:
        found.update(zip(loops, _in_lanes(list(loops.values()), [trials[k] for k in loops]), strict=True))

    for k, trial in enumerate(trials):
        setting = _setting_of(trial)
        loop = Loop(_experiment(trial, setting), simulated_backend(trial.backend))
        try:
            loop.start()
            while not (key := company(loop)) and not loop.finished:
                loop.advance()
        except Exception as error:
            found[k] = _failed(error, loop.t, loop.first.path, getattr(loop.first, "monitor", None))
            continue
        finally:
            loop.first.backend.stop()
        if not key:
            found[k] = _judge(
                loop, loop.first.rows[:: setting.stride], loop.first.rows[:, EFFORT], setting, trial.task.penalties
            )
            continue
        waiting[key][k] = loop
        if len(waiting[key]) == WIDTH:
            finish(waiting.pop(key))
    for loops in waiting.values():
        finish(loops)
    return [found[k] for k in range(len(trials))]


def _in_lanes(loops: Sequence[Loop], trials: Sequence[Trial]) -> Iterator[JointCosts]:
    together, path, setting = Together(loops), loops[0].first.path, _setting_of(trials[0])
    first, stride = np.array([loop.first.rows[:1] for loop in loops]), setting.stride
    scored, efforts = [first], np.empty((len(loops), len(path.t), 7))
    efforts[:, :1] = first[..., EFFORT]
    while (now := together.count) < len(path.t):
        rows = together.advance(_CHUNK * stride).transpose(2, 0, 1)[: len(loops)]
        efforts[:, now : together.count] = rows[..., EFFORT]
        scored.append(rows[:, stride - 1 :: stride].copy())
    for lane, (loop, trial, rows) in enumerate(zip(loops, trials, np.concatenate(scored, axis=1), strict=True)):
        if monitor := together.stopped().get(lane):
            yield _failed(stop_for(monitor, int(monitor.cause)), float(path.t[int(monitor.ticks) - 1]), path, monitor)
        else:
            yield _judge(loop, rows, efforts[lane], setting, trial.task.penalties)


def _failed(error: Exception, t: float, path: Trajectory, monitor: Any) -> JointCosts:
    reason = str(error) if isinstance(error, SafetyStop | InputError) else where_raised(error)
    outcome = Outcome(FAILED * (2 - t / path.t[-1]), np.inf, f"At t = {t:.3f} s: {reason}")
    return JointCosts(outcome, culprit=int(monitor.joint) if isinstance(error, SafetyStop) else None)


def _judge(loop: Loop, rows: Array, effort: Array, setting: _Setting, penalties: Penalties) -> JointCosts:
    """From the `rows` that are scored, and the effort on every tick."""
    arm = loop.first.experiment.arm
    log = loop.first.backend.signals(rows) | setting.goal
    joints = np.sqrt(mean_square(rows[:, Q] - log["q_ref"]))
    tip = rms(tip_error(log))
    error = np.hypot(tip, FINGER_LENGTH * np.hypot(rms(orientation_error(log)), joints[JAW] / 2))
    steps = np.diff(effort := np.ascontiguousarray(effort), axis=0)
    squares = penalties.effort * mean_square(effort) + penalties.chatter * mean_square(steps)
    full = saturated(arm, rows[:, COMMANDED])
    smooth = squares / arm.effort_limit**2
    cost = np.log(1e3 * error + 1e-6) + smooth.mean() + penalties.saturation * full.any(axis=1).mean()
    ringing = chatter_of_steps(arm, steps)
    reason = f"The effort rings: it steps by {ringing:.1%} of its limit each tick." if ringing > RINGING else ""
    outcome = Outcome(min(float(cost) + bool(reason), FAILED), 1e3 * tip, reason)
    return JointCosts(outcome, 1e3 * log["lever"] * joints, smooth + penalties.saturation * full.mean(axis=0))
