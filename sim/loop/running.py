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
from ..stored.estimated_force import adding_estimated_force
from ..stored.result import Run, Status
from .backend import Backend
from .backends import BackendLike, FastBackend, backend_for, simulated_backend
from .experiment import Experiment
from .monitor import SafetyLimits
from .signals import Interrupted, Interruption
from .ticks import Lockstep, Loop


class Sink(Protocol):
    """Takes a log as it grows: whenever it likes, as a watcher, and at once on `write`."""

    def __call__(self, loop: Loop) -> None: ...

    def write(self, loop: Loop) -> None: ...


class Closed(Exception):
    """The user ended the run early, and nothing is wrong."""


Watcher = Callable[[Loop], None]
"""Called between batches of ticks. It may replace the controller's gains, or raise `Closed` to end the run."""


def execute(
    experiment: Experiment,
    backend: BackendLike = None,
    watchers: Sequence[Watcher] = (),
    sink: Sink | None = None,
) -> Run:
    """Run to the end or to a stop. Once the arm has moved, the result holds the log and says how the run ended.

    With a `sink` the log goes there instead, and memory does not grow. A run that fails also gives a `RunWarning`.
    The backend is pybullet by default, and mujoco in a world with objects.
    """
    if not isinstance(backend, Backend):
        backend = simulated_backend(backend_for(experiment.trajectory.world) if backend is None else backend)
    _refuse_if_too_demanding(experiment)
    loop = Loop(experiment, backend, PIECE if sink else None)
    return _to_the_end(loop, [loop], watchers, sink)[0]


def execute_together(arms: Mapping[str, tuple[Experiment, Backend]], watchers: Sequence[Watcher] = ()) -> list[Run]:
    """`execute` for several named arms, in step. If one is stopped, all hold. The watchers get the first one's loop."""
    for experiment, _ in arms.values():
        _refuse_if_too_demanding(experiment)
    loops = {name: Loop(*arm) for name, arm in arms.items()}
    return _to_the_end(Lockstep(loops) if len(loops) > 1 else next(iter(loops.values())), [*loops.values()], watchers)


def _to_the_end(
    runner: Loop | Lockstep, loops: list[Loop], watchers: Sequence[Watcher], sink: Sink | None = None
) -> list[Run]:
    began, failure = time.perf_counter(), cast(BaseException | None, None)
    gain_changes = GainChanges(loops[0])
    with Interruption() as interruption:
        try:
            try:
                runner.start()
                began = time.perf_counter()
                while True:
                    with gain_changes.around_watchers():
                        for watcher in watchers:
                            watcher(loops[0])
                    if sink:
                        began += _drain(loops[0], sink, interruption)
                    if interruption.reason:  # it came while draining, or a controller's bare `except` has swallowed it
                        raise Interrupted(interruption.reason)
                    if runner.finished:
                        break
                    with gain_changes.around_batch():
                        runner.advance()
            finally:
                interruption.armed = False
        except BaseException as error:
            failure = error
        wall_time = time.perf_counter() - began
        trouble = _stop([loop.backend for loop in loops])
        who = f"{runner.culprit}: " if isinstance(runner, Lockstep) and runner.culprit else ""
        earlies = [None if loop.count else loop.log_before_start() for loop in loops]
        if failure and not all(loop.count or early for loop, early in zip(loops, earlies, strict=True)):
            refusal = (
                PsmlabError(f"{failure} {trouble}") if trouble else _before_the_start(failure, interruption.reason)
            )
            refusal.args = (f"{who}{refusal}",) if who else refusal.args
            raise refusal
        status, why = _verdict(failure, interruption.reason)
        why = why and who + why
        if trouble:
            status, why = "failed", f"{why} {trouble}".strip()
        ends = [
            (early[0], f"{why} {early[1]}")
            if early
            else ({} if sink else loop.signals(slice(None)), why and f"At t = {loop.t:.3f} s: {why}")
            for loop, early in zip(loops, earlies, strict=True)
        ]
        if sink and loops[0].count:
            sink.write(loops[0])
    runs = []
    for loop, (log, reason) in zip(loops, ends, strict=True):
        result = Run(
            log, loop.settings(), status, reason, wall_time, loop.notes(), "", failure, loop.motion_from_file()
        )
        runs.append(replace(result, log=next(adding_estimated_force(result, [log]))) if log else result)
    if status == "failed":
        warnings.warn(runs[0].complaint(), RunWarning, stacklevel=3)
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
    check: bool = False,
    **settings: Any,
) -> Run:
    """`execute(Experiment.of(scenario, controller, **settings), backend)`: a whole run in one call.

    One that does not finish gives a `RunWarning`; or with `check` it raises `RunError`. One that ends in a lasting
    oscillation gives that warning too.
    """
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        result = execute(Experiment.of(scenario, controller, **settings), backend)
    if check:
        result.raise_for_status()
    if complaint := result.oscillation if result.ok else result.complaint():
        warnings.warn(complaint, RunWarning, stacklevel=2)
    return result
