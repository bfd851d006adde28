"""Trials: each runs one set of gains on one plant, and reduces the result to a cost or to stability margins."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic import InstanceOf

from ..analysis.measuring.metrics import MAX_CHATTER, chatter_of_steps, orientation_error, saturated, tip_error
from ..analysis.stability.along_paths import PathCheck, check_along_paths
from ..analysis.stability.law_traits import LawTraits
from ..analysis.stability.margins import UNSTABLE_MARGINS, Margins, Requirements
from ..analysis.stability.nonlinear_checks import NonlinearChecks, run_nonlinear_checks
from ..analysis.stability.pose_response import PoseResponse, measure_probes, standard_poses
from ..analysis.stability.probing import Probe, Unstable, at_rest
from ..common.arrays import Array, mean_square, rms
from ..common.errors import InputError, SafetyStop
from ..common.lanes import SIMD_WIDTH
from ..common.schema import NonNegative, Positive, Schema
from ..controllers import BaseGains, Controller, InverseKinematics, PerJoint
from ..files.python import describe_exception
from ..models import Arm, ArmParameters
from ..models.geometry import INSERTION, JAW, ROLL
from ..models.parameters import Servo
from ..scenarios import Step, Trajectory
from ..scenarios.loading import scenario_from
from ..sim import Experiment, Imperfections
from ..sim.compiled.batched_law import BatchError
from ..sim.compiled.batched_loop import BatchedLoop, batch_key
from ..sim.loop import Loop, simulated_backend
from ..sim.loop.backend import EFFORT, Q
from ..sim.loop.monitor import safety_stop_for
from ..sim.loop.simulated import COMMANDED
from .plants import PlantFamily

FINGER_LENGTH = 0.01
"""The lever arm that turns errors in orientation and in the jaw into a distance at the fingertips, in metres.

Without it the cost would ignore the wrist, whose gains would then not be tuned.
"""
FAILURE_COST = 10.0
"""The cost that the tuner gives a run which fails at its last moment, as by a safety stop.

An earlier failure costs more, up to twice this value for a failure at the start.
"""
_SCORED_RATE = 50.0
"""The rate at which tracking errors are sampled to compute a run's cost, in Hz.

Sampling them faster would not change their RMS.
"""
_CHUNK_ROWS = 2500
"""The number of log rows that loops in SIMD lanes fill in one call, all together. So few fit the processor's cache."""
_MAX_BATCH_TICKS = 1_000_000
"""The most control ticks of all the runs that share one `batched` controller. It limits their logs' memory."""


class Penalties(Schema):
    """The weights of the terms that the tuner adds to the tracking error in the cost of a run.

        cost = ln(error in mm) + effort * mean square effort + chatter * mean square effort step
               + saturation * fraction of the time in saturation

    Efforts, and their steps from tick to tick, are fractions of each joint's effort limit. A cost that rises by 0.1
    weighs as much as 10% more error.
    """

    effort: NonNegative = 1.0
    """The weight, in a run's cost, of the mean square joint effort, as a fraction of each joint's limit.

    Raising it favours gains that use less effort.
    """
    chatter: NonNegative = 3000.0
    """The weight, in a run's cost, of the mean square change of the joint efforts from one tick to the next.

    Raising it favours gains that give smoother efforts.
    """
    saturation: NonNegative = 20.0
    """The weight, in a run's cost, of the fraction of the time in which a joint is at its effort limit.

    Raising it favours gains that saturate less.
    """


class ServoGains(BaseGains):
    """The PD gains of the arm's built-in position servo.

    The inverse-kinematics controller `ik` has no gains, so the tuner tunes these when it is given that controller.
    """

    kp: PerJoint
    """The proportional gain of each actuator, in N m/rad, and N/m for the insertion. Raising it stiffens the servo."""
    kd: PerJoint
    """The derivative gain of each actuator, in N m s/rad, and N s/m for the insertion. Raising it adds damping."""

    def servo(self) -> Servo:
        """Return a servo with these gains, which acts on the actuators and has no integral term."""
        return Servo(kp=self.kp, kd=self.kd)


class Task(Schema):
    """The tuning problem: everything except the gains that is needed to simulate and score a set of gains.

    It is kept in a form from which a worker on another machine can rebuild the simulations.
    """

    scenarios: tuple[dict[str, Any] | InstanceOf[Trajectory], ...]
    """The scenarios, each normally as a dictionary with the content of its scenario file.

    If a scenario's class is defined in the user's program, a worker process may be unable to import it. Such a scenario
    is stored as its planned `Trajectory` instead.
    """
    controller: str | type[Controller]
    """The controller: a built-in name, `file.py:Class`, or a class."""
    arm: ArmParameters
    """The nominal arm. The controller uses it as its model, and the simulated arms are random variations of it."""
    control_rate: Positive = 500.0
    """The control rate, in Hz."""
    family: PlantFamily = PlantFamily()
    """The ranges within which the simulated arms' masses, friction, delay and so on are varied at random."""
    penalties: Penalties = Penalties()
    """The weights of the three penalties that the tuner adds to the tracking error in the cost of a run.

    They penalise large joint efforts, changes of effort from tick to tick (chatter), and time at an effort limit
    (saturation).
    """
    files: tuple[str, ...] = ()
    """The SHA-256 digests of the files that define the controller and the scenarios.

    They are part of the keys of caches and checkpoints, so that old results are not reused after a file is edited.
    """
    requirements: Requirements = Requirements()
    """The stability margins and the overshoot that the gains must meet."""
    names: tuple[str, ...] = ()
    """The name of each scenario, or an empty tuple if the scenarios are unnamed."""
    law: LawTraits = LawTraits()
    """What was found out about the controller: whether it is random, and whether it can control a batch of plants."""

    @property
    def titles(self) -> tuple[str, ...]:
        """The scenarios' names for reports: `names`, or else "scenario 1", "scenario 2" and so on."""
        return self.names or tuple(f"scenario {k + 1}" for k in range(len(self.scenarios)))

    @cached_property
    def arm_identity(self) -> str:
        """The arm's parameters as JSON text, which serves as a cache key."""
        return self.arm.model_dump_json()

    def identity(self, scenario: int) -> str:
        """Return text that identifies the content of the scenario with the index `scenario`, for use as a key."""
        entry = self.scenarios[scenario]
        return json.dumps(entry) if isinstance(entry, dict) else hashlib.sha256(entry.q.tobytes()).hexdigest()


class Outcome(NamedTuple):
    """The tracking cost and tip error from running one scenario on one randomly varied simulated arm."""

    cost: float
    """The number by which the tuner ranks the run, where lower is better.

    It is the natural logarithm of the tracking error in mm, plus the penalties on effort that `Penalties` defines. A
    run that a safety stop or an error ended early costs at least `FAILURE_COST`.
    """
    tip_rms_mm: float
    """The RMS error of the tip's position, in mm. It is infinite for a run that was stopped.

    A run counts as stopped if a safety stop or an error ended it early.
    """
    reason: str
    """The reason why the run counts as unstable, or an empty string if it is stable."""


class JointCosts(NamedTuple):
    """The outcome of a run with its cost split by joint, so that groups of joints can be tuned separately.

    A group is a set of joints whose gains are searched together, such as the tool's four joints.
    """

    outcome: Outcome
    """The cost, the tip's RMS error and any reason for failure of the whole run, not split by joint."""
    error: Array | None = None
    """The (7,) RMS error that each joint causes at the fingertips, in mm. It is None if the run was stopped.

    A run counts as stopped if a safety stop or an error ended it early.
    """
    penalty: Array | None = None
    """The (7,) cost of each joint's use of effort, weighted by `Penalties`, or None if the run was stopped.

    It sums the penalties on the effort's size, on its changes from tick to tick, and on the time at its limit.

    A run counts as stopped if a safety stop or an error ended it early.
    """
    culprit: int | None = None
    """The index of the joint that made the safety monitor stop the run, if that is known."""


class LoopOutcome(NamedTuple):
    """The stability margins of the control loop, measured on one randomly varied simulated arm in one pose."""

    joints: Sequence[Margins]
    """The stability margins of each of the seven joints."""
    unstable: Unstable | None
    """The `Unstable` error that says how a small disturbance grew or persisted, or None for a stable linear loop."""
    impedance: Array | None
    """The (2, 7) stiffness and damping that the control loop gives each joint.

    The first row is in N m/rad (N/m for the insertion), and the second in N m s/rad (N s/m). It is None if the loop is
    unstable, or if its margins were only estimated quickly.
    """
    nonlinear_checks: NonlinearChecks = NonlinearChecks()
    """The result of the nonlinear checks, which is empty if they were not made.

    The nonlinear checks simulate steps and scenarios with friction, to find failures that linear margins miss.
    """
    along_paths: PathCheck = PathCheck()
    """What the check of the linear loop along the scenarios' paths covered. It is empty if that was not made."""


@dataclass(frozen=True)
class Trial:
    """A job for the tuner's workers, which runs one scenario with one set of gains on one randomly varied arm."""

    task: Task
    """The tuning problem: the scenarios, the controller, the arm, how the arm varies, and the requirements."""
    gains: Mapping[str, Any]
    """The gains to try, by name."""
    scenario: int
    """The index of the scenario in `task.scenarios`."""
    stream: int
    """The stream that the plant is drawn from: `SEARCHED`, `UNSEEN`, `EXTREME` or `HARSH`.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    plant: int
    """The index of the plant in its stream.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    backend: str = "fast"
    """The name of the physics engine that simulates the arm, such as "fast" or "pybullet"."""
    extra_delay: float = 0.0
    """The time, in seconds, that is added to the simulated arm's own delay from a command to its effect."""

    def run(self) -> Any:
        """Simulate this job's scenario in the calling process, and return how well the gains tracked it.

        The result is an `Outcome`, with the run's cost and tip error. A `SearchTrial` returns a `JointCosts` instead,
        which also has each joint's cost.
        """
        return run_trials([self])[0]

    def result(self, costs: JointCosts) -> Any:
        """Return what this job reports to the tuner, given all the `costs` of its simulation.

        A plain `Trial` reports `costs.outcome`, the cost and tip error of the whole run. A subclass may also report
        each joint's cost.
        """
        return costs.outcome


class SearchTrial(Trial):
    """A job of the gain search, which simulates one scenario and reports each joint's cost as a `JointCosts`.

    A plain `Trial` reports only the cost of the whole run, but the search tunes groups of joints separately.
    """

    def result(self, costs: JointCosts) -> JointCosts:
        """Return `costs` unchanged, so that the gain search gets each joint's error and penalty."""
        return costs


@dataclass(frozen=True)
class LoopTrial(Trial):
    """A job that measures the control loop's stability on one simulated arm in one pose, like `psmlab response`."""

    pose: int = 0
    """The index of the arm's pose in `psmlab.analysis.stability.response.POSES`."""
    rough: bool = False
    """Whether the stability margins are only estimated quickly.

    The quick estimate does not look for instabilities that grow slowly, and skips the simulations with friction (the
    nonlinear checks).
    """

    def run(self) -> LoopOutcome:
        """Measure the control loop's stability margins on this trial's simulated arm and pose, and return the outcome.

        The work is done in the calling process. If the controller refuses the gains, the outcome says that the loop is
        unstable.
        """
        return _measure_loops([self])[0]

    def probe(self) -> Probe:
        """Return the set-up of this trial's control loop, on its simulated arm and in its pose."""
        experiment = experiment_for(self)
        return Probe(experiment, at_rest(standard_poses(experiment.model)[self.pose]), self.backend, self.rough)

    def outcome(self, experiment: Experiment, response: PoseResponse) -> LoopOutcome:
        """Return this trial's outcome, given the linear `response` of its `experiment`.

        Unless the trial is `rough`, a stable loop also gets the nonlinear checks. Their friction is the nominal arm's,
        and is then lowered and raised by `PlantFamily.friction_spread`. The scenarios do not depend on the pose, so
        only the trial of the first pose runs them, and checks the linear loop along their paths.
        """
        if self.rough or response.unstable:
            return LoopOutcome(response.margins, response.unstable, None)
        arm = Arm(experiment.arm.parameters.replace(friction=experiment.model.parameters.friction))
        titles = self.task.titles if self.pose == 0 else ()
        runs = {name: experiment_for(replace(self, scenario=k)).varied(arm=arm) for k, name in enumerate(titles)}
        checks = run_nonlinear_checks(
            experiment.varied(arm=arm),
            {self.pose + 1: response.pose},
            runs,
            partial(simulated_backend, self.backend),
            self.task.family.friction_spread,
            is_random=self.task.law.random,
        )
        if checks.failure:
            checks = replace(checks, failure=checks.failure._replace(motion=None))
        if checks.failure or not runs:
            return LoopOutcome(response.margins, None, response.impedance, checks)
        along_paths = check_along_paths(runs, self.task.law)
        weakest = along_paths.weakest or response
        joints = list(map(Margins.worst, zip(response.margins, weakest.margins, strict=True)))
        return LoopOutcome(joints, weakest.unstable, response.impedance, checks, replace(along_paths, weakest=None))


def _measure_loops(trials: Sequence[LoopTrial]) -> list[LoopOutcome]:
    """Return the outcome of each of the `trials`, which must have the same task, and all be `rough` or none."""
    try:
        probes = [trial.probe() for trial in trials]
        responses = measure_probes(probes, trials[0].task.law)
        return [trial.outcome(probe.experiment, r) for trial, probe, r in zip(trials, probes, responses, strict=True)]
    except InputError:  # the controller does not accept the gains of some trial
        if len(trials) > 1:
            return [trial.run() for trial in trials]
        return [LoopOutcome([UNSTABLE_MARGINS] * 7, Unstable(-1, 0.0), None)]


def run_trial(trial: Trial) -> Outcome:
    """Simulate the scenario of `trial` in this process, and return the run's cost, tip error and any failure.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    return _run_tracking([trial])[0].outcome


def run_trials(trials: Sequence[Trial]) -> list[Any]:
    """Run trials of any kind in this process, and return their results in the same order.

    A trial is a job that tests one set of gains on one simulated arm. A `LoopTrial` gives stability margins, and any
    other kind gives tracking costs.
    """
    with np.errstate(all="ignore"):
        loops: dict[int, LoopOutcome] = {}
        for rough in (True, False):
            indices = [k for k, trial in enumerate(trials) if isinstance(trial, LoopTrial) and trial.rough == rough]
            # A batched controller needs many loops at once. For any other, their responses would only fill the cache.
            size = len(indices) if indices and trials[0].task.law.batching != "none" else 1
            for part in (indices[k : k + size] for k in range(0, len(indices), size)):
                loops.update(zip(part, _measure_loops([cast(LoopTrial, trials[k]) for k in part]), strict=True))
        tracked = iter(_run_tracking([trial for k, trial in enumerate(trials) if k not in loops]))
        return [loops[k] if k in loops else trial.result(next(tracked)) for k, trial in enumerate(trials)]


def experiment_for(trial: Trial) -> Experiment:
    """Return the `Experiment` that runs the scenario of `trial`, with its gains, on its randomly varied arm.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    return _experiment(trial, _context_of(trial))


class _ScenarioContext:
    """A cache of what all the tuner's runs of one scenario need: the planned trajectory and the simulated arms.

    Each worker process builds one for each scenario, and reuses it.
    """

    def __init__(self, task: Task, scenario: int) -> None:
        entry = task.scenarios[scenario]
        path = scenario_from(entry, "scenario") if isinstance(entry, dict) else Step()
        nominal = Experiment.of(path, task.controller, arm=Arm(task.arm), control_rate=task.control_rate)
        self.nominal = nominal if isinstance(entry, dict) else nominal.following(entry)
        self.stride = max(1, round(task.control_rate / _SCORED_RATE))
        self.plant = lru_cache(maxsize=256)(self._plant)
        self._family = task.family

    def _plant(self, stream: int, index: int) -> tuple[Arm, Imperfections]:
        """Return one randomly varied simulated arm, and the `Imperfections`, such as delay, to run it with.

        `stream` is the id of a sequence of random arms, such as `SEARCHED`, and `index` is the arm's place in it. The
        payload is already part of the returned arm, so it is zero in the imperfections.
        """
        arm, imperfections = self._family.plant(self.nominal.model, stream, index)
        return imperfections.applied_to(arm), imperfections.replace(payload=0.0)

    @cached_property
    def goal(self) -> dict[str, Array]:
        """The reference signals `q_ref`, `tip_ref` and `tip_rotation_ref`, at the ticks on which tracking is scored.

        The further entry `lever` has, for each joint, the factor that turns its error into a distance at the
        fingertips. That factor is in m/rad, and is 1 for the insertion.
        """
        q = self.nominal.trajectory.q[:: self.stride]
        poses = self.nominal.model.forward_kinematics(q)
        lever = np.full(7, FINGER_LENGTH)
        lever[:ROLL] = rms(np.linalg.norm(poses[:, :3, 3], axis=1))
        lever[INSERTION] = 1.0
        return {"q_ref": q, "tip_ref": poses[:, :3, 3], "tip_rotation_ref": poses[:, :3, :3], "lever": lever}


_contexts: dict[tuple[Any, ...], _ScenarioContext] = {}


def _context_of(trial: Trial) -> _ScenarioContext:
    """Return the `_ScenarioContext`, with the planned trajectory, of the scenario that `trial` runs.

    It is built on first use, and is then cached in this process.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    task = trial.task
    scenario = task.identity(trial.scenario)
    key = (scenario, task.controller, task.arm_identity, task.control_rate, task.family, task.files)
    if key not in _contexts:
        if len(_contexts) >= 16:
            _contexts.clear()
        _contexts[key] = _ScenarioContext(task, trial.scenario)
    return _contexts[key]


def _experiment(trial: Trial, context: _ScenarioContext) -> Experiment:
    """Return the `Experiment` that runs the scenario of `trial`, with its gains, on its simulated arm.

    The inverse-kinematics controller `ik` has no gains, so with it the gains are given to the arm's position servo.
    """
    gains = trial.gains
    plant, imperfections = context.plant(trial.stream, trial.plant)
    if context.nominal.controller_class is InverseKinematics and "kp" in gains:
        plant = Arm(plant.parameters.replace(servo=ServoGains(**gains).servo()))
        gains = {}
    if trial.extra_delay:
        imperfections = imperfections.replace(delay=imperfections.delay + trial.extra_delay)
    return context.nominal.varied(gains=gains, arm=plant, imperfections=imperfections)


def _run_tracking(trials: Sequence[Trial]) -> list[JointCosts]:
    """Simulate the scenario of each of the `trials`, and return the costs of each, in order.

    Trials with the same `batch_key` are simulated together, by the processor's vector (SIMD) instructions. No `Run` is
    built, since building its whole log would take longer than the simulation.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    results: dict[int, JointCosts] = {}
    waiting: defaultdict[Hashable, dict[int, Loop]] = defaultdict(dict)  # by batch key, then by the trial's index

    def run_batch(loops: dict[int, Loop]) -> None:
        batch = [trials[k] for k in loops]
        try:
            results.update(zip(loops, _run_in_simd_lanes(list(loops.values()), batch), strict=True))
        except BatchError:  # one plant may have made the controller fail for the whole batch
            results.update(zip(loops, map(_run_alone, batch), strict=True))

    for k, trial in enumerate(trials):
        loop = Loop(experiment_for(trial), simulated_backend(trial.backend), window=1)
        loop.use_kernels = False
        key = None
        if trial.backend == "fast":
            with suppress(Exception):  # `_run_alone` meets the same failure, and reports it
                loop.start()
                key = batch_key(loop, trial.task.law.batching)
        if key is None:
            results[k] = _run_alone(trial)
            continue
        waiting[key][k] = loop
        is_compiled = trial.task.law.batching == "none"
        if len(waiting[key]) >= (SIMD_WIDTH if is_compiled else _MAX_BATCH_TICKS / len(loop.first.path.t)):
            run_batch(waiting.pop(key))
    for loops in waiting.values():
        run_batch(loops)
    return [results[k] for k in range(len(trials))]


def _run_alone(trial: Trial) -> JointCosts:
    """Simulate the scenario of `trial` in an ordinary control loop, and return its costs."""
    context = _context_of(trial)
    loop = Loop(_experiment(trial, context), simulated_backend(trial.backend))
    try:
        loop.start()
        while not loop.finished:
            loop.advance()
    except Exception as error:
        return _costs_of_failure(error, loop.t, loop.first.path, getattr(loop.first, "monitor", None))
    finally:
        loop.first.backend.stop()
    rows = loop.first.rows
    return _costs_of_run(loop, rows[:: context.stride], rows[:, EFFORT], context, trial.task.penalties)


def _run_in_simd_lanes(loops: Sequence[Loop], trials: Sequence[Trial]) -> list[JointCosts]:
    """Simulate the control `loops` together to their end, and return the `JointCosts` of each, in order.

    The loops must already have been started. Each takes one slot (lane) of the processor's vector (SIMD) instructions.
    `trials` has the tuner's job that each loop belongs to.
    """
    batch = BatchedLoop(loops, trials[0].task.law.batching)
    path = loops[0].first.path
    context = _context_of(trials[0])
    stride = context.stride
    scored = [np.array([[loop.first.rows[0] for loop in loops]])]
    efforts = np.empty((len(loops), len(path.t), 7))
    efforts[:, 0] = scored[0][0, :, EFFORT]
    chunk = stride * max(1, _CHUNK_ROWS // (stride * len(loops)))
    while (tick := batch.count) < len(path.t):
        log = batch.advance(chunk)
        efforts[:, tick : batch.count] = log[..., EFFORT].swapaxes(0, 1)
        scored.append(log[stride - 1 :: stride].copy())
    rows = np.concatenate(scored)
    stopped = batch.stopped()
    costs = []
    for k, (loop, trial) in enumerate(zip(loops, trials, strict=True)):
        if monitor := stopped.get(k):
            stop = safety_stop_for(monitor, int(monitor.cause))
            costs.append(_costs_of_failure(stop, float(path.t[int(monitor.ticks) - 1]), path, monitor))
        else:
            costs.append(_costs_of_run(loop, rows[:, k], efforts[k], context, trial.task.penalties))
    return costs


def _costs_of_failure(error: Exception, t: float, path: Trajectory, monitor: Any) -> JointCosts:
    """Return the costs of a run that `error` ended at the time `t` (s). The sooner it ended, the more it costs."""
    reason = str(error) if isinstance(error, SafetyStop | InputError) else describe_exception(error)
    outcome = Outcome(FAILURE_COST * (2 - t / path.t[-1]), np.inf, f"At t = {t:.3f} s: {reason}")
    return JointCosts(outcome, culprit=int(monitor.joint) if isinstance(error, SafetyStop) else None)


def _costs_of_run(
    loop: Loop, rows: Array, effort: Array, context: _ScenarioContext, penalties: Penalties
) -> JointCosts:
    """Return the costs of a run that reached its end, both in total and for each joint.

    `rows` are the log's rows, sampled at about `_SCORED_RATE`. `effort` has the (n, 7) joint efforts of every tick.
    """
    arm = loop.first.experiment.arm
    log = loop.first.backend.signals(rows) | context.goal
    joint_rms = np.sqrt(mean_square(rows[:, Q] - log["q_ref"]))
    tip_rms = rms(tip_error(log))
    error = np.hypot(tip_rms, FINGER_LENGTH * np.hypot(rms(orientation_error(log)), joint_rms[JAW] / 2))
    effort = np.ascontiguousarray(effort)
    steps = np.diff(effort, axis=0)
    squares = penalties.effort * mean_square(effort) + penalties.chatter * mean_square(steps)
    at_limit = saturated(arm, rows[:, COMMANDED])
    effort_penalty = squares / arm.effort_limit**2
    cost = np.log(1e3 * error + 1e-6) + effort_penalty.mean() + penalties.saturation * at_limit.any(axis=1).mean()
    ringing = chatter_of_steps(arm, steps)
    reason = (
        f"The effort rings (oscillates): it changes by {ringing:.1%} of its limit from one control tick to the next."
        if ringing > MAX_CHATTER
        else ""
    )
    outcome = Outcome(min(float(cost) + bool(reason), FAILURE_COST), 1e3 * tip_rms, reason)  # ringing costs 1 more
    return JointCosts(
        outcome, 1e3 * log["lever"] * joint_rms, effort_penalty + penalties.saturation * at_limit.mean(axis=0)
    )
