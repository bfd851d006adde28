"""Running an experiment or a scene from start to end, so that the log is kept however the run ends."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from ...common.chunks import CHUNK_ROWS
from ...common.errors import InputError, PsmlabError, RunWarning, SafetyStop
from ...controllers import ComputedTorque, Controller
from ...files.python import describe_exception, user_frames_of
from ...scenarios import Scenario, World
from ...scenarios.planning.efforts import HIGH_DEMAND, TooDemanding
from ..gain_changes import GainChanges
from ..plant.imperfections import Imperfections
from ..reference.live_source import LiveSource
from ..reference.steering import check_live_on_real_arms, steered_plan
from ..scene.backends import checked_for_overlap, link_real_arms, simulated_scene
from ..scene.coupling import CoupledPlan, Coupling, LoopPlan
from ..scene.overlap_watch import OverlapWatch
from ..scene.plan import Plan, Result_co, SceneLike, ScenePlan
from ..stored.earlier_memory import MemoryLike
from ..stored.estimated_force import add_estimated_force
from ..stored.memory import checked_memory
from ..stored.result import Run, Status
from ..stored.scene_run import AnyRun, SceneRun
from .backend import Backend
from .backends import BackendLike, FastBackend, backend_for, simulated_backend
from .control_loop import Loop
from .controlled_arm import ControlledArm
from .experiment import ArmLike, CalibrationLike, Experiment, GainsLike, advise_on_run_keywords
from .interrupts import Interrupted, Interruption
from .monitor import SafetyLimits


class Sink(Protocol):
    """A receiver of the log as it grows, so that a long run need not keep all of its log in memory."""

    def __call__(self, loop: Loop) -> None:
        """Offer the log rows that `loop` has added to this sink, which may store them now or leave them for later.

        `execute` calls this between batches of control ticks. It calls `write` when the rows must be stored.

        Args:
            loop: The running control loop.
        """

    def write(self, loop: Loop) -> None:
        """Store right away all the log entries that the control loop has added since the last write.

        `execute` calls this before it drops old entries from memory, and when the run ends.

        Args:
            loop: The loop, whose `arms` have the rows.
        """


class Closed(Exception):
    """The exception that a callback (`Watcher`) or a `LiveSource` raises to end a run early when nothing is wrong.

    The run gets the status "closed", and counts as `ok`. The exception's message goes into the run's `reason`.
    """


Watcher = Callable[[Loop], None]
"""A callback that `execute` calls with the running control `Loop`, each time that some control ticks have run.

It may replace a controller's gains, or raise `Closed` to end the run.
"""


def execute(
    experiment: Plan[Result_co],
    backend: BackendLike = None,
    watchers: Sequence[Watcher] = (),
    sink: Sink | None = None,
    *,
    source: LiveSource | None = None,
) -> Result_co:
    """Run an experiment or a scene until it ends or is stopped.

    Once an arm has moved, a failure raises no exception: the result holds the log and says how the run ended. A run
    whose status is "failed" also gives a `RunWarning`.

    Args:
        experiment: An `Experiment` for one arm, a `ScenePlan`, or a `Teleoperation`.
        backend: For one arm: a `Backend`, a name ("pybullet", "fast", "mujoco" or `file.py:Class`), or a subclass of
            `Engine`. The default is "pybullet", or "mujoco" in a world with objects. A scene is simulated in MuJoCo,
            unless this is a dictionary with a backend for each real arm by its name. If one arm is stopped, all of them
            hold.
        watchers: Callbacks, each of which gets the `Loop` between two batches of ticks. One may replace a controller's
            gains, or raise `Closed` to end the run.
        sink: A receiver that takes the log as it grows, so that memory does not grow. The result's log is then empty.
        source: A live source that steers the run in place of the planned motion.

    Returns:
        A `Run` for an `Experiment`, or a `SceneRun` for any other plan.

    Raises:
        InputError: The run is refused or cannot start, and nothing has moved.
        PsmlabError: The run was interrupted, or a backend failed, before the arms had moved.
    """
    plan = steered_plan(experiment, source)
    if is_real_time(backend) and not isinstance(plan, CoupledPlan):
        plan = checked_for_overlap(plan, backend)
    backends = _backends_for(plan, backend, source)
    for arm_experiment in plan.experiments.values():
        _refuse_if_too_demanding(arm_experiment)
    runs = _run_to_the_end(Loop(plan, backends, CHUNK_ROWS if sink else None, source=source), watchers, sink)
    first = next(iter(runs.values()))
    if first.status == "failed":
        warnings.warn(first.failure_message(), RunWarning, stacklevel=2)
    return experiment.result_of(runs)


def is_real_time(backend: BackendLike) -> bool:
    """Return whether `backend`, in any form that `execute` takes, includes a real arm."""
    backends = backend.values() if isinstance(backend, Mapping) else [backend]
    return any(isinstance(candidate, Backend) and candidate.real_time for candidate in backends)


def _backends_for(plan: LoopPlan, backend: BackendLike, source: LiveSource | None) -> Mapping[str, Backend]:
    """Return a backend for each arm of `plan` by the arm's name, from the `backend` that `execute` was given.

    A scene with several real arms is rehearsed in simulation first.
    """
    if isinstance(plan, CoupledPlan):
        return plan.backends(backend)
    if source is not None and is_real_time(backend):
        check_live_on_real_arms(plan, source)
    if isinstance(plan, ScenePlan) and isinstance(backend, Mapping):
        link_real_arms(plan, backend)
        if len(backend) > 1:
            _rehearse(plan)
        return backend
    if isinstance(plan, ScenePlan):
        return simulated_scene(plan, backend)
    if isinstance(backend, Mapping):
        raise InputError(
            "A single arm takes one backend. A dictionary of backends by arm name is only for a scene. Pass the "
            "arm's Backend itself, or a name such as 'fast', as `backend`."
        )
    if isinstance(backend, Backend):
        return {"": backend}
    return {"": simulated_backend(backend_for(plan.trajectory.world) if backend is None else backend)}


def _rehearse(plan: ScenePlan) -> None:
    """Simulate all the arms of a scene together before the real arms move, and raise `InputError` if that run fails.

    This is in addition to the simulation that each real arm's backend runs of its own motion, with realistic drives.
    """
    rehearsal = execute(plan).first
    if rehearsal.status == "interrupted":
        raise KeyboardInterrupt
    if not rehearsal.ok:
        raise InputError(
            "The run is refused: the scene's rehearsal failed. (The rehearsal simulates the run before the real "
            f"arms move.) {rehearsal.reason}"
        )


def _run_to_the_end(loop: Loop, watchers: Sequence[Watcher], sink: Sink | None) -> dict[str, Run]:
    """Run the control loop until it ends for any reason, stop the arms, and return each arm's `Run` by its name.

    `watchers` are callbacks that get the loop from time to time. `sink`, if given, stores the log as it grows.
    """
    began = time.perf_counter()
    failure: BaseException | None = None
    gain_changes = GainChanges(loop)
    overlaps = OverlapWatch(loop)
    with Interruption() as interruption:
        try:
            try:
                loop.start()
                began = time.perf_counter()
                while True:
                    with gain_changes.around_watchers():
                        for watcher in watchers:
                            watcher(loop)
                    if sink:
                        began += _drain(loop, sink, interruption, overlaps)
                    # A signal may have come while the log was written, or been swallowed by a bare `except`.
                    if interruption.reason:
                        raise Interrupted(interruption.reason)
                    if loop.finished:
                        break
                    with gain_changes.around_batch():
                        loop.advance()
            finally:
                interruption.armed = False
        except BaseException as error:
            failure = error
        wall_time = time.perf_counter() - began
        stop_error = _stop_backends([arm.backend for arm in loop.arms], loop.coupling)
        runs = _collect_runs(loop, failure, interruption.reason, stop_error, with_logs=not sink)
        if sink and loop.count:
            sink.write(loop)
        overlaps.check()
    for name, run in runs.items():
        log = next(add_estimated_force(run, [run.log])) if run.log else run.log
        runs[name] = replace(run, wall_time=wall_time, log=log, notes=(*filter(None, [overlaps.note()]), *run.notes))
    runs = {arm.name: _with_memory(runs[arm.name], arm) for arm in loop.arms}
    return loop.steering.with_commanded_motion(runs) if loop.steering else runs


def _collect_runs(
    loop: Loop, failure: BaseException | None, interruption: str, stop_error: str, with_logs: bool
) -> dict[str, Run]:
    """Return a `Run` for each arm of the ended `loop`, by the arm's name. Call this after stopping the arms.

    `failure` is the exception that ended the run, or None. If it came before the arms had moved, this raises a
    `PsmlabError` for it. `interruption` describes a signal such as Ctrl-C, and `stop_error` a failure to stop an arm.
    Each is "" if there was none. Unless `with_logs` is true, the logs of arms that began their run are left empty.
    """
    arm_prefix = f"{loop.active_arm_name}: " if loop.active_arm_name and len(loop.arms) > 1 else ""
    approaches = {arm.name: arm.backend.log_before_start() for arm in loop.arms if not arm.count}
    if failure and not all(approaches.values()):
        refusal = PsmlabError(f"{failure} {stop_error}") if stop_error else _error_before_start(failure, interruption)
        if arm_prefix:
            refusal.args = (f"{arm_prefix}{refusal}",)
        raise refusal
    status, cause = _status_and_reason(failure, interruption)
    if cause:
        cause = arm_prefix + cause
    if stop_error:
        status = "failed"
        cause = f"{cause} {stop_error}".strip()
    runs = {}
    for arm in loop.arms:
        if approach := approaches.get(arm.name):
            log = approach[0]
            reason = f"{cause} {approach[1]}"
        else:
            log = arm.signals(slice(None)) if with_logs else {}
            reason = f"At t = {arm.t:.3f} s: {cause}" if cause else ""
        runs[arm.name] = Run(log, arm.settings(), status, reason, 0.0, arm.notes(), "", failure, arm.motion_from_file())
    return runs


def _with_memory(run: Run, arm: ControlledArm) -> Run:
    """Return `run` with the memory that its controller began with, and the one that it leaves for a later run.

    Only a run that reached the end of its path asks the controller for a new memory. If that fails, the run keeps its
    log and its initial memory, and gets the status "failed".
    """
    initial = {name: array.copy() for name, array in arm.experiment.memory.items()}
    run = replace(run, initial_memory=initial, final_memory=initial)
    if run.status != "ok":
        unchanged = "The run did not reach the end of its path, so it leaves the controller's memory as it found it."
        return replace(run, notes=(*run.notes, unchanged)) if initial else run
    try:
        return replace(run, final_memory=checked_memory(arm.controller.final_memory(), "The result of final_memory()"))
    except Exception as error:
        reason = f"The path was completed, but the controller's memory was not kept. {_status_and_reason(error, '')[1]}"
        return replace(run, status="failed", reason=reason, error=error)


def _refuse_if_too_demanding(experiment: Experiment) -> None:
    """Refuse a path that is so abrupt that the monitor would stop it even on an arm that matches the model.

    Near the effort limits only a simulation can tell, so this runs one. It does so only for computed torque with the
    default gains and safety limits, since another controller, or other gains or limits, may fare better.
    """
    path = experiment.trajectory
    model = experiment.model
    has_defaults = (
        experiment.controller_class is ComputedTorque and not experiment.gains and experiment.safety == SafetyLimits()
    )
    if path.demand <= HIGH_DEMAND or not has_defaults:
        return
    ideal = experiment.following(replace(path, world=World()), arm=model, imperfections=Imperfections())
    loop = Loop(ideal, FastBackend(), CHUNK_ROWS)
    try:
        loop.start()
        while not loop.finished:
            if loop.full:
                loop.forget()
            loop.advance()
    except SafetyStop as stop:
        remedy = experiment.scenario.slowing_advice(model, experiment.control_rate)
        raise TooDemanding(
            f"The path is too abrupt: it would be stopped at t = {loop.t:.3f} s by the safety monitor. {stop} {remedy}"
        ) from None


def _drain(loop: Loop, sink: Sink, interruption: Interruption, overlaps: OverlapWatch) -> float:
    """Pass the control loop's new log entries to `sink`, which stores them, and return the seconds that this took.

    If the loop's memory for the log is full, the stored entries are checked for `overlaps`, and then dropped from it. A
    signal such as Ctrl-C does not interrupt this, so that no entry is left half written on disk.
    """
    began = time.perf_counter()
    was_armed = interruption.armed
    interruption.armed = False
    if loop.full:
        sink.write(loop)
        overlaps.check()
        loop.forget()
    sink(loop)
    interruption.armed = was_armed
    return time.perf_counter() - began


def warm_up(experiment: Experiment, backend: str | None) -> None:
    """Run a few control ticks of an experiment, so that Numba compiles its code before worker processes start.

    Without this, each worker process would compile the same code for itself.

    Args:
        experiment: An experiment like those that the workers will run.
        backend: The name of a simulated backend, or None for the default.

    Raises:
        InputError: The experiment is refused or cannot start.
    """

    def close_soon(loop: Loop) -> None:
        loop.batch = 2
        if loop.count > 1:
            raise Closed

    with warnings.catch_warnings(action="ignore", category=RunWarning):
        if execute(experiment, backend, [close_soon]).status == "interrupted":
            raise KeyboardInterrupt


def _stop_backends(backends: list[Backend], coupling: Coupling | None) -> str:
    """Stop every backend, and return a message if that failed for any, or else "".

    Errors are not raised, since the log must be kept all the same.
    """
    message = ""
    halts = [backend.halt for backend in backends[1:]]
    for halt_or_stop in (*([coupling.stop] if coupling else []), *halts, *(backend.stop for backend in backends)):
        try:
            halt_or_stop()
        except Exception as error:
            message = (
                "Stopping the arm failed, so check that it holds its position. The error was "
                f"{describe_exception(error)}"
            )
    return message


def _status_and_reason(failure: BaseException | None, interruption: str) -> tuple[Status, str]:
    """Return the status of a run that has ended, such as "ok" or "stopped", and a message that says why it ended.

    `failure` is the exception that ended the run, or None if it finished. `interruption` describes the operating
    system's signal that came, such as Ctrl-C, or is "" if none did.
    """
    if failure is None:
        return "ok", ""
    if interruption or isinstance(failure, KeyboardInterrupt):
        return "interrupted", interruption or "Interrupted by Ctrl-C."
    if isinstance(failure, Closed):
        return "closed", str(failure)
    if isinstance(failure, SafetyStop):
        return "stopped", str(failure)
    is_deliberate = isinstance(failure, PsmlabError) and not user_frames_of(failure)
    return "failed", str(failure) if is_deliberate else describe_exception(failure)


def _error_before_start(failure: BaseException, interruption: str) -> BaseException:
    """Return the `PsmlabError` to raise for a `failure` that came before any arm had moved."""
    if isinstance(failure, PsmlabError):
        return failure
    if interruption or isinstance(failure, KeyboardInterrupt):
        return PsmlabError(f"{interruption or 'Interrupted.'} Nothing has moved.")
    error = InputError(f"The run could not start: {describe_exception(failure)}")
    error.__cause__ = failure
    return error


@advise_on_run_keywords
def run(
    scenario: Scenario | str | Path,
    controller: str | type[Controller] | None = None,
    *,
    backend: BackendLike = None,
    source: LiveSource | None = None,
    check: bool = False,
    arm: ArmLike | None = None,
    model: ArmLike | None = None,
    gains: GainsLike | None = None,
    control_rate: float | None = None,
    imperfections: Imperfections | None = None,
    safety: SafetyLimits | None = None,
    world: World | None = None,
    calibration: CalibrationLike | None = None,
    compensate: CalibrationLike | None = None,
    memory: MemoryLike | None = None,
) -> Run:
    """Run a controller on a scenario, and return the result.

    This is `Experiment.of` and `execute` in one call. A run that does not finish gives a `RunWarning`, and so does a
    run that ends in a lasting oscillation, or in which the arm's links overlap an obstacle.

    Args:
        scenario: The motion to follow: a `Scenario`, a built-in name such as "circle", a scenario file, a data file, or
            a run folder.
        controller: The controller: a built-in name such as "pid", `file.py:Class`, or a subclass of `Controller`. The
            default is that of the gains file, or else "computed-torque".
        backend: A `Backend`, a name ("pybullet", "fast", "mujoco" or `file.py:Class`), or a subclass of `Engine`. The
            default is "pybullet", or "mujoco" in a world with objects.
        source: A live source that steers the run in place of the planned motion.
        check: Whether a run that does not finish raises `RunError`, in place of the warning.
        arm: The arm to simulate: an `Arm`, a name such as "blender" or "identified", or an arm file. The default is
            that of the gains file, or else the scenario's `usual_arm`, which for most is "blender".
        model: The controller's model of the arm, for which the trajectory is also planned. It is given as `arm` is,
            and by default is the same as `arm`.
        gains: The controller's gains: a dictionary by name, an instance of the controller's `Gains`, a `GainsFile`,
            or the path of a gains file. Any gain that is left out keeps the controller's default.
        control_rate: The rate of the control loop, in Hz, from 10 to 20,000. The default is that of the gains file,
            or else 1,000.
        imperfections: The delay, noise, payload and other ways in which the simulated plant differs from `arm`. By
            default there are none. Unless it sets a `delay`, that of the gains file applies.
        safety: The limits at which the safety monitor stops the run. The default is `SafetyLimits()`. Unless it
            sets a `contact_force`, that limit is 5 N, or 20 N among loose objects.
        world: Surfaces, objects and pushes to add to the scenario's own, in the arm's base frame.
        calibration: The model of the arm's cable-drive error: a `Calibration`, a calibration file, or "berkeley".
            The run then also shows where the true tip is. On `mujoco` the error moves the tool that touches the
            world. By default there is no such error.
        compensate: The model of the cable-drive error to correct for, given as `calibration` is. The reference is
            changed so that the true tip follows the path. By default there is no correction.
        memory: What a controller that learns from run to run starts from: an earlier `Run` or its folder, whose
            `final_memory` is taken, or a dictionary of arrays by name. By default the memory is empty.

    Returns:
        The run, with its log, its settings and how it ended.

    Raises:
        InputError: A setting is invalid or the run is refused, and nothing has moved.
        RunError: `check` is true, and the run did not finish.
    """
    experiment = Experiment.of(
        scenario,
        controller,
        arm=arm,
        model=model,
        gains=gains,
        control_rate=control_rate,
        imperfections=imperfections,
        safety=safety,
        world=world,
        calibration=calibration,
        compensate=compensate,
        memory=memory,
    )
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(experiment, backend, source=source)
    warn_or_raise(result, check)
    return result


@advise_on_run_keywords
def run_scene(
    scene: SceneLike,
    controller: str | type[Controller] | None = None,
    *,
    backends: Mapping[str, Backend] | None = None,
    source: LiveSource | None = None,
    check: bool = False,
    arm: ArmLike | None = None,
    model: ArmLike | None = None,
    gains: GainsLike | None = None,
    control_rate: float | None = None,
    imperfections: Imperfections | None = None,
    safety: SafetyLimits | None = None,
    world: World | None = None,
    calibration: CalibrationLike | None = None,
    compensate: CalibrationLike | None = None,
    memory: SceneRun | str | Path | None = None,
    each: Mapping[str, Mapping[str, Any]] | None = None,
) -> SceneRun:
    """Run the controllers of all the arms of a scene, and return the result.

    This is `ScenePlan.of` and `execute` in one call, and it gives the same warnings as `run`. A setting that is left
    out keeps the value that the scene gives each arm.

    Args:
        scene: A `SceneFile`, "handover", a scene file or a scene's run folder; or any scenario, as a scene with one
            arm.
        controller: The controller for every arm, in place of those that the scene names.
        backends: A backend for each real arm, by the arm's name. By default the scene is simulated in MuJoCo.
        source: A live source that steers some arms in place of their planned motion.
        check: Whether a run that does not finish raises `RunError`, in place of giving a `RunWarning`.
        arm: The arm to simulate in place of each one of the scene: an `Arm`, a name or an arm file.
        model: Every controller's model of its arm, given as `arm` is. By default it is that arm itself.
        gains: Every controller's gains: a dictionary by name, an instance of its `Gains`, or a gains file.
        control_rate: The rate of the control loop, in Hz. The default is that of the gains files, or else 1,000.
        imperfections: The delay, noise and other imperfections of every arm. Each arm adds its index to the seed.
        safety: The limits at which the safety monitor stops the run. The default is `SafetyLimits()`.
        world: Surfaces and objects to add to the scene's own, in the scene's frame.
        calibration: Every arm's cable-drive error: a `Calibration`, a calibration file, or "berkeley".
        compensate: The cable-drive error that every arm's reference corrects for, given as `calibration` is.
        memory: An earlier run of the scene, or its folder. Each controller starts from the memory that it left there.
        each: Arguments of `Experiment.of` for single arms, by the arm's name, as in `{"PSM2": {"controller": "pid"}}`.
            They take precedence over all other settings.

    Returns:
        The scene's run, which has a `Run` for each arm.

    Raises:
        InputError: A setting is invalid or the run is refused, and nothing has moved.
        RunError: `check` is true, and the run did not finish.
    """
    plan = ScenePlan.of(
        scene,
        controller,
        arm=arm,
        model=model,
        gains=gains,
        control_rate=control_rate,
        imperfections=imperfections,
        safety=safety,
        world=world,
        calibration=calibration,
        compensate=compensate,
        memory=memory,
        each=each,
    )
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(plan, backends, source=source)
    warn_or_raise(result, check)
    return result


def warn_or_raise(result: AnyRun, check: bool) -> None:
    """Give a `RunWarning` if the run `result` did not finish, ended in a lasting oscillation, or has an overlap.

    If `check` is true, a run that did not finish raises `RunError` in place of the warning.
    """
    if check:
        result.first.raise_for_status()
    oscillation = next((run.oscillation for run in result.runs.values() if run.oscillation), "")
    message = oscillation if result.first.ok else result.first.failure_message()
    for warning in filter(None, (message, result.first.overlap)):
        warnings.warn(warning, RunWarning, stacklevel=4)
