"""A whole run: the loop, its watchers, and an ending that keeps the log whatever happens."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, cast

from ...common.errors import InputError, PsmlabError, RunWarning, SafetyStop
from ...common.pieces import PIECE
from ...controllers import ComputedTorque, Controller
from ...files.python import raised_by_user, where_raised
from ...scenarios import Scenario, World
from ...scenarios.planning.efforts import DEMANDING, TooDemanding
from ..gain_changes import GainChanges
from ..plant.imperfections import Imperfections
from ..reference.live_source import LiveSource
from ..reference.steering import check_live_on_real_arms, planned_for
from ..scene.backends import introduce_real_arms, simulated_scene
from ..scene.plan import AnyPlan, Plan, Result_co, SceneLike, ScenePlan
from ..stored.estimated_force import adding_estimated_force
from ..stored.result import Run, Status
from ..stored.scene_run import AnyRun, SceneRun
from .backend import Backend
from .backends import BackendLike, FastBackend, backend_for, simulated_backend
from .experiment import Experiment
from .monitor import SafetyLimits
from .signals import Interrupted, Interruption
from .ticks import Loop


class Sink(Protocol):
    """Takes a log as it grows: whenever it likes, as a watcher, and at once on `write`."""

    def __call__(self, loop: Loop) -> None: ...

    def write(self, loop: Loop) -> None: ...


class Closed(Exception):
    """The user ended the run early, and nothing is wrong."""


Watcher = Callable[[Loop], None]
"""Called between batches of ticks. It may replace the controller's gains, or raise `Closed` to end the run."""


def execute(
    experiment: Plan[Result_co],
    backend: BackendLike = None,
    watchers: Sequence[Watcher] = (),
    sink: Sink | None = None,
    *,
    source: LiveSource | None = None,
) -> Result_co:
    """Run to the end or to a stop. Once an arm has moved, the result holds the log and says how the run ended.

    Args:
        experiment: An `Experiment`, which gives a `Run`; or a `ScenePlan`, which gives a `SceneRun`.
        backend: For one arm it is pybullet by default, and mujoco in a world with objects. A scene is simulated in
            mujoco, unless this has a backend for each real arm by its name. If one arm is stopped, all hold.
        watchers: Each is called with the loop between two batches of ticks.
        sink: Takes the log in place of the result, so that memory does not grow.
        source: Steers the run live, in place of the planned motion.

    A run that fails also gives a `RunWarning`.
    """
    plan = planned_for(experiment, source)
    backends = _backends_for(plan, backend, source)
    for each in plan.experiments.values():
        _refuse_if_too_demanding(each)
    runs = _to_the_end(Loop(plan, backends, PIECE if sink else None, source=source), watchers, sink)
    if (first := next(iter(runs.values()))).status == "failed":
        warnings.warn(first.complaint(), RunWarning, stacklevel=2)
    return experiment.result_of(runs)


def is_real_time(backend: BackendLike) -> bool:
    """Whether what `execute` is given as its `backend` has a real arm in it."""
    backends = backend.values() if isinstance(backend, Mapping) else [backend]
    return any(isinstance(each, Backend) and each.real_time for each in backends)


def _backends_for(plan: AnyPlan, backend: BackendLike, source: LiveSource | None) -> Mapping[str, Backend]:
    if source is not None and is_real_time(backend):
        check_live_on_real_arms(plan, source)
    if isinstance(plan, ScenePlan) and isinstance(backend, Mapping):
        introduce_real_arms(plan, backend)
        if len(backend) > 1:
            _rehearse(plan)
        return backend
    if isinstance(plan, ScenePlan):
        return simulated_scene(plan, backend)
    if isinstance(backend, Mapping):
        raise InputError("One arm takes one backend. A backend for each arm's name is for a scene.")
    if isinstance(backend, Backend):
        return {"": backend}
    return {"": simulated_backend(backend_for(plan.trajectory.world) if backend is None else backend)}


def _rehearse(plan: ScenePlan) -> None:
    """Each real arm also rehearses its own part, with real drives."""
    tried = execute(plan).first
    if tried.status == "interrupted":
        raise KeyboardInterrupt
    if not tried.ok:
        raise InputError(f"The run is refused: the scene's rehearsal failed. {tried.reason}")


def _to_the_end(loop: Loop, watchers: Sequence[Watcher], sink: Sink | None) -> dict[str, Run]:
    began, failure = time.perf_counter(), cast(BaseException | None, None)
    gain_changes = GainChanges(loop)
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
                        began += _drain(loop, sink, interruption)
                    if interruption.reason:  # it came while draining, or a controller's bare `except` has swallowed it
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
        trouble = _stop([arm.backend for arm in loop.arms])
        runs = _ended(loop, failure, interruption.reason, trouble, with_logs=not sink)
        if sink and loop.count:
            sink.write(loop)
    for name, run in runs.items():
        runs[name] = replace(run, wall_time=wall_time, log=run.log and next(adding_estimated_force(run, [run.log])))
    return loop.steering.with_the_motion(runs) if loop.steering else runs


def _ended(
    loop: Loop, failure: BaseException | None, interruption: str, trouble: str, with_logs: bool
) -> dict[str, Run]:
    """The run of each arm, once all are stopped. If the failure came before they had moved, this raises it instead."""
    who = f"{loop.busy_with}: " if loop.busy_with and len(loop.arms) > 1 else ""
    approaches = {arm.name: arm.backend.log_before_start() for arm in loop.arms if not arm.count}
    if failure and not all(approaches.values()):
        refusal = PsmlabError(f"{failure} {trouble}") if trouble else _before_the_start(failure, interruption)
        refusal.args = (f"{who}{refusal}",) if who else refusal.args
        raise refusal
    status, why = _verdict(failure, interruption)
    why = why and who + why
    if trouble:
        status, why = "failed", f"{why} {trouble}".strip()
    runs = {}
    for arm in loop.arms:
        if approach := approaches.get(arm.name):
            log, reason = approach[0], f"{why} {approach[1]}"
        else:
            log, reason = arm.signals(slice(None)) if with_logs else {}, why and f"At t = {arm.t:.3f} s: {why}"
        runs[arm.name] = Run(log, arm.settings(), status, reason, 0.0, arm.notes(), "", failure, arm.motion_from_file())
    return runs


def _refuse_if_too_demanding(experiment: Experiment) -> None:
    """Near the limits only a simulation can tell. Another controller, or other gains or limits, may fare better."""
    path, model = experiment.trajectory, experiment.model
    usual = (
        experiment.controller_class is ComputedTorque and not experiment.gains and experiment.safety == SafetyLimits()
    )
    if path.demand <= DEMANDING or not usual:
        return
    perfect = experiment.following(replace(path, world=World()), arm=model, imperfections=Imperfections())
    loop = Loop(perfect, FastBackend(), PIECE)
    try:
        loop.start()
        while not loop.finished:
            if loop.full:
                loop.forget()
            loop.advance()
    except SafetyStop as stop:
        remedy = experiment.scenario.ways_to_slow(model, experiment.control_rate)
        raise TooDemanding(
            f"The path is too abrupt: it would be stopped at t = {loop.t:.3f} s. {stop} {remedy}"
        ) from None


def _drain(loop: Loop, sink: Sink, interruption: Interruption) -> float:
    """Returns the seconds that it took. A signal waits until the rows are whole on disk."""
    began, armed, interruption.armed = time.perf_counter(), interruption.armed, False
    if loop.full:
        sink.write(loop)
        loop.forget()
    sink(loop)
    interruption.armed = armed
    return time.perf_counter() - began


def warm_up(experiment: Experiment, backend: str | None) -> None:
    """Run a few ticks, so that kernels are compiled once, here, and not by each of several workers."""

    def close_soon(loop: Loop) -> None:
        loop.batch = 2
        if loop.count > 1:
            raise Closed

    with warnings.catch_warnings(action="ignore", category=RunWarning):
        if execute(experiment, backend, [close_soon]).status == "interrupted":
            raise KeyboardInterrupt


def _stop(backends: list[Backend]) -> str:
    """What went wrong in stopping, if anything; the log must be kept all the same."""
    trouble = ""
    for end in (*(backend.halt for backend in backends[1:]), *(backend.stop for backend in backends)):
        try:
            end()
        except Exception as error:
            trouble = f"Stopping the arm failed, so check that it holds: {where_raised(error)}"
    return trouble


def _verdict(failure: BaseException | None, interruption: str) -> tuple[Status, str]:
    if failure is None:
        return "ok", ""
    if interruption or isinstance(failure, KeyboardInterrupt):
        return "interrupted", interruption or "Interrupted by Ctrl-C."
    if isinstance(failure, Closed):
        return "closed", str(failure)
    if isinstance(failure, SafetyStop):
        return "stopped", str(failure)
    ours = isinstance(failure, PsmlabError) and not raised_by_user(failure)
    return "failed", str(failure) if ours else where_raised(failure)


def _before_the_start(failure: BaseException, interruption: str) -> BaseException:
    if isinstance(failure, PsmlabError):
        return failure
    if interruption or isinstance(failure, KeyboardInterrupt):
        return PsmlabError(f"{interruption or 'Interrupted.'} Nothing has moved.")
    error = InputError(f"The run could not start: {where_raised(failure)}")
    error.__cause__ = failure
    return error


def run(
    scenario: Scenario | str | Path,
    controller: str | type[Controller] | None = None,
    *,
    backend: BackendLike = None,
    source: LiveSource | None = None,
    check: bool = False,
    **settings: Any,
) -> Run:
    """`execute(Experiment.of(scenario, controller, **settings), backend, source=source)`: a whole run in one call.

    One that does not finish gives a `RunWarning`; or with `check` it raises `RunError`. One that ends in a lasting
    oscillation gives that warning too.
    """
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(Experiment.of(scenario, controller, **settings), backend, source=source)
    _complain(result, check)
    return result


def run_scene(
    scene: SceneLike,
    controller: str | type[Controller] | None = None,
    *,
    backends: Mapping[str, Backend] | None = None,
    source: LiveSource | None = None,
    check: bool = False,
    **settings: Any,
) -> SceneRun:
    """`run`, for a `ScenePlan.of` these arguments. The `controller` and the other settings replace every arm's."""
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(ScenePlan.of(scene, controller, **settings), backends, source=source)
    _complain(result, check)
    return result


def _complain(result: AnyRun, check: bool) -> None:
    if check:
        result.first.raise_for_status()
    oscillation = next((each.oscillation for each in result.runs.values() if each.oscillation), "")
    if complaint := oscillation if result.first.ok else result.first.complaint():
        warnings.warn(complaint, RunWarning, stacklevel=3)
