"""Running the scenarios of many trials at once, and reducing each run to a cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.measuring.metrics import MAX_CHATTER, chatter_of_steps, orientation_error, saturated, tip_error
from ..common.arrays import Array, mean_square, rms
from ..common.errors import InputError, SafetyStop
from ..common.lanes import SIMD_WIDTH
from ..files.python import describe_exception
from ..scenarios import Trajectory
from ..sim.compiled.batched_loop import BatchedLoop, run_in_batches
from ..sim.loop import Loop, simulated_backend
from ..sim.loop.backend import EFFORT, Q
from ..sim.loop.monitor import safety_stop_for
from ..sim.loop.simulated import COMMANDED
from .scenario_context import FINGER_LENGTH, ScenarioContext, context_of, experiment_for
from .task import Penalties, TrialSetup

FAILURE_COST = 10.0
"""The cost that the tuner gives a run which fails at its last moment, as by a safety stop.

An earlier failure costs more, up to twice this value for a failure at the start.
"""
_CHUNK_ROWS = 2500
"""The number of log rows that loops in SIMD lanes fill in one call, all together. So few fit the processor's cache."""
_MIN_CHUNK_TICKS = 100
"""The fewest ticks that such a call runs, since each call costs some time for every loop."""
_MAX_BATCH_TICKS = 1_000_000
"""The most control ticks of all the runs that share one `batched` controller. It limits their logs' memory."""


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


def run_tracking(trials: Sequence[TrialSetup]) -> list[JointCosts]:
    """Simulate the scenario of each of the `trials`, and return the costs of each, in order.

    The trials must have the same controller. Those with the same `batch_key` are simulated together, by the
    processor's vector (SIMD) instructions. No `Run` is built, since building its whole log would take longer than the
    simulation.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    if not trials:
        return []
    batching = trials[0].task.law.batching

    def batch_size(loop: Loop) -> int:
        return SIMD_WIDTH if batching == "none" else math.ceil(_MAX_BATCH_TICKS / len(loop.first.path.t))

    def run_together(loops: dict[int, Loop]) -> list[JointCosts]:
        return _run_in_simd_lanes(list(loops.values()), [trials[k] for k in loops])

    loops = map(_loop_for_a_batch, trials)
    return run_in_batches(loops, batching, batch_size, run_together, lambda k: _run_alone(trials[k]))


def _loop_for_a_batch(trial: TrialSetup) -> Loop | None:
    """Return the started control loop of `trial`, or None if its backend or its controller rules out a batch."""
    law = trial.task.law
    if trial.backend != "fast" or (law.in_python and law.batching == "none"):
        return None
    loop = Loop(experiment_for(trial), simulated_backend(trial.backend), window=1)
    loop.use_kernels = False
    try:
        loop.start()
    except Exception:  # `_run_alone` meets the same failure, and reports it
        return None
    return loop


def _run_alone(trial: TrialSetup) -> JointCosts:
    """Simulate the scenario of `trial` in an ordinary control loop, and return its costs."""
    context = context_of(trial)
    loop = Loop(experiment_for(trial), simulated_backend(trial.backend))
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


def _run_in_simd_lanes(loops: Sequence[Loop], trials: Sequence[TrialSetup]) -> list[JointCosts]:
    """Simulate the control `loops` together to their end, and return the `JointCosts` of each, in order.

    The loops must already have been started. Each takes one slot (lane) of the processor's vector (SIMD) instructions.
    `trials` has the tuner's job that each loop belongs to.
    """
    batch = BatchedLoop(loops, trials[0].task.law.batching)
    path = loops[0].first.path
    context = context_of(trials[0])
    stride = context.stride
    scored = [np.array([[loop.first.rows[0] for loop in loops]])]
    efforts = np.empty((len(loops), len(path.t), 7))
    efforts[:, 0] = scored[0][0, :, EFFORT]
    chunk = stride * max(1, max(_MIN_CHUNK_TICKS, _CHUNK_ROWS // len(loops)) // stride)
    while (tick := batch.count) < len(path.t):
        log = batch.advance(chunk)
        efforts[:, tick : batch.count] = log[..., EFFORT].swapaxes(0, 1)
        scored.append(log[stride - 1 :: stride].copy())
    rows = np.concatenate(scored)
    stopped = batch.stopped()
    costs = []
    for k, (loop, trial) in enumerate(zip(loops, trials, strict=True)):
        if monitor := stopped.get(k):
            stop = safety_stop_for(monitor, int(monitor.cause), loop.first.experiment.arm.mechanism)
            costs.append(_costs_of_failure(stop, float(path.t[int(monitor.ticks) - 1]), path, monitor))
        else:
            costs.append(_costs_of_run(loop, rows[:, k], efforts[k], context, trial.task.penalties))
    return costs


def _costs_of_failure(error: Exception, t: float, path: Trajectory, monitor: Any) -> JointCosts:
    """Return the costs of a run that `error` ended at the time `t` (s). The sooner it ended, the more it costs."""
    reason = str(error) if isinstance(error, SafetyStop | InputError) else describe_exception(error)
    outcome = Outcome(FAILURE_COST * (2 - t / path.t[-1]), np.inf, f"At t = {t:.3f} s: {reason}")
    return JointCosts(outcome, culprit=int(monitor.joint) if isinstance(error, SafetyStop) else None)


def _costs_of_run(loop: Loop, rows: Array, effort: Array, context: ScenarioContext, penalties: Penalties) -> JointCosts:
    """Return the costs of a run that reached its end, both in total and for each joint.

    `rows` are the log's rows, sampled at about 50 Hz. `effort` has the (n, 7) joint efforts of every tick.
    """
    arm = loop.first.experiment.arm
    log = loop.first.backend.signals(rows) | context.goal
    joint_rms = np.sqrt(mean_square(rows[:, Q] - log["q_ref"]))
    tip_rms = rms(tip_error(log))
    spare_rms = joint_rms[arm.mechanism.spare_joint]  # the tip's pose does not show this joint's error
    error = np.hypot(tip_rms, FINGER_LENGTH * np.hypot(rms(orientation_error(log)), spare_rms / 2))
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
