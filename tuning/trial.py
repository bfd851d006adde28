"""One run of some gains on one plant, boiled down to a few numbers."""

import hashlib
import json
from collections.abc import Mapping, Sequence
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
from ..common.schema import NonNegative, Positive, Schema
from ..controllers import BaseGains, Controller, InverseKinematics, PerJoint
from ..files.python import where_raised
from ..models import Arm, ArmParameters
from ..models.geometry import INSERTION, JAW, ROLL
from ..models.parameters import Servo
from ..scenarios import Step, Trajectory
from ..scenarios.loading import scenario_from
from ..sim import Experiment, Imperfections
from ..sim.loop import Loop, simulated_backend
from ..sim.loop.backend import EFFORT, Q
from ..sim.loop.simulated import COMMANDED
from .plants import PlantFamily

FINGER_LENGTH = 0.01
"""m. Turns errors in orientation and jaw into a distance at the fingertips, so that the wrist gets tuned too."""
FAILED = 10.0
"""The cost of a run that is stopped at its very end; one that is stopped at once costs twice this."""
_SCORED_RATE = 50.0
"""Hz. Errors have nothing quicker in them that would change their RMS."""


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
        return run_trial(self)


class SearchTrial(Trial):
    def run(self) -> JointCosts:
        return _track(self)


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
    return _track(trial).outcome


def run_trials(trials: Sequence[Trial]) -> list[Any]:
    with np.errstate(all="ignore"):
        return [trial.run() for trial in trials]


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
    key = (scenario, task.controller, task.arm.model_dump_json(), task.control_rate, task.family, task.files)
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


def _track(trial: Trial) -> JointCosts:
    """The loop alone: a run's whole log would take longer to build than the run."""
    setting = _setting_of(trial)
    loop = Loop(_experiment(trial, setting), simulated_backend(trial.backend))
    loop.batch = len(loop.rows)
    try:
        loop.start()
        while not loop.finished:
            loop.advance()
    except Exception as error:
        reason = str(error) if isinstance(error, SafetyStop | InputError) else where_raised(error)
        outcome = Outcome(FAILED * (2 - loop.t / loop.path.t[-1]), np.inf, f"At t = {loop.t:.3f} s: {reason}")
        return JointCosts(outcome, culprit=int(loop.monitor.joint) if isinstance(error, SafetyStop) else None)
    finally:
        loop.backend.stop()
    return _judge(loop, setting, trial.task.penalties)


def _judge(loop: Loop, setting: _Setting, penalties: Penalties) -> JointCosts:
    arm, rows = loop.experiment.arm, loop.rows[:: setting.stride]
    log = loop.backend.signals(rows) | setting.goal
    joints = np.sqrt(mean_square(rows[:, Q] - log["q_ref"]))
    tip = rms(tip_error(log))
    error = np.hypot(tip, FINGER_LENGTH * np.hypot(rms(orientation_error(log)), joints[JAW] / 2))
    effort = np.ascontiguousarray(loop.rows[:, EFFORT])
    steps = np.diff(effort, axis=0)
    squares = penalties.effort * mean_square(effort) + penalties.chatter * mean_square(steps)
    full = saturated(arm, rows[:, COMMANDED])
    smooth = squares / arm.effort_limit**2
    cost = np.log(1e3 * error + 1e-6) + smooth.mean() + penalties.saturation * full.any(axis=1).mean()
    ringing = chatter_of_steps(arm, steps)
    reason = f"The effort rings: it steps by {ringing:.1%} of its limit each tick." if ringing > RINGING else ""
    outcome = Outcome(min(float(cost) + bool(reason), FAILED), 1e3 * tip, reason)
    return JointCosts(outcome, 1e3 * log["lever"] * joints, smooth + penalties.saturation * full.mean(axis=0))
