"""The one control loop."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, PsmlabError, RunWarning, SafetyStop, unknown_name
from ..common.pieces import PIECE, release
from ..controllers import ComputedTorque, Controller, Reference, State
from ..controllers.base import CompiledController
from ..files.python import raised_by_user, where_raised
from ..models.geometry import JAW
from ..scenarios import Scenario, World
from ..scenarios.efforts import DEMANDING, TooDemanding
from .backend import COMMAND, DQ, EFFORT, FORCES, OWN, TIME, Backend, Q, reference_signals
from .estimated_force import adding_estimated_force
from .experiment import Experiment
from .fast_backend import FastBackend
from .imperfections import Imperfections
from .monitor import SafetyLimits, check, check_contact, make_monitor, stop_for
from .oscillation import ENDING_TIME, ending_note
from .pybullet_backend import PyBulletBackend
from .recorded import Recorded
from .result import Run, Status
from .signals import Interrupted, Interruption
from .simulated import SimulatedBackend

BACKENDS: dict[str, type[SimulatedBackend]] = {"pybullet": PyBulletBackend, "fast": FastBackend}


class Sink(Protocol):
    """Takes a log as it grows: whenever it likes, as a watcher, and at once on `write`."""

    def __call__(self, loop: "Loop") -> None: ...

    def write(self, loop: "Loop") -> None: ...


class Closed(Exception):
    """The user ended the run early, and nothing is wrong."""


class Loop:
    """Measure, control, check, send; and keep a row for each tick, or for `window` of them until they are forgotten."""

    def __init__(self, experiment: Experiment, backend: Backend, window: int | None = None) -> None:
        self.experiment, self.backend, self.path = experiment, backend, experiment.trajectory
        self._most = len(self.path.t) * (2 if backend.real_time else 1)
        self.rows = np.zeros((min(self._most, window or self._most), OWN.start + backend.columns_for(experiment)))
        self._recorded = Recorded(len(self.rows))
        self.count = self._first = 0
        self._forgotten = self.rows[:0]
        self.batch = max(1, round(experiment.control_rate / 20)) if backend.real_time else 2000
        """How many ticks run between two calls of the watchers."""
        self.positions = experiment.controller_class.mode == "position"
        self._command = np.zeros((2, 7))
        self._end = self.path.t[-1] - experiment.dt / 2

    @property
    def t(self) -> float:
        return float(self.rows[self.count - 1 - self._first, TIME]) if self.count else 0.0

    @property
    def finished(self) -> bool:
        return self.t >= self._end or self.count == self._most

    @property
    def full(self) -> bool:
        return self.count - self._first == len(self.rows) and not self.finished

    def forget(self) -> None:
        """Make room, by dropping all rows but the last."""
        self._forgotten = self._latest(ENDING_TIME)[:-1].copy()
        self._recorded.forget(self.count - 1 - self._first)
        self.rows[0], self._first = self.rows[self.count - 1 - self._first], self.count - 1
        self.rows[1:] = 0.0
        release()

    def start(self, placed: Callable[[], None] = lambda: None) -> None:
        """Compile what the ticks will call, bring the arm to the start, call `placed`, and run the first tick."""
        row, backend = self.rows[0], self.backend
        if backend.real_time:  # a real arm cannot wait for the compiler
            row[Q], row[EFFORT] = self.path.q[0], self.experiment.model.gravity(self.path.q[0])
            self._reset(row)
            self._control(row)
        backend.start(self.experiment)
        placed()
        backend.measured_js(row)
        self._reset(row)
        if backend.real_time:  # the reset took time
            backend.measured_js(row)
        self.count = 1
        self._send(self._control(row))
        self._run_compiled(self.rows[:0])

    def _reset(self, row: Array) -> None:
        experiment = self.experiment
        self.controller = experiment.controller_class(experiment.model, experiment.dt, experiment.full_gains)
        self.controller.approach = self.backend.approach
        self.controller.reset(*self._inputs(row))
        self.monitor = make_monitor(
            experiment.model, experiment.safety, experiment.dt, self.positions, row[EFFORT], experiment.arm
        )

    def advance(self) -> None:
        """Run up to `batch` ticks."""
        rows = self.rows[self.count - self._first :][: min(self.batch, self._most - self.count)]
        if self._run_compiled(rows):
            return
        for row in rows:
            self.backend.measured_js(row)
            self.count += 1
            self._send(self._control(row))
            if row[TIME] >= self._end:
                return

    def _run_compiled(self, rows: Array) -> bool:
        """Fill `rows` in one compiled call, if the backend and the controller both allow it."""
        backend, controller = self.backend, self.controller
        if not isinstance(backend, SimulatedBackend) or backend.free_jaw:
            return False
        if not isinstance(controller, CompiledController) or not controller.compiled:
            return False
        try:
            cause = backend.run_compiled(controller, self.monitor, self.path, rows)
        finally:
            self.count = backend.ticks
        if cause:
            raise stop_for(self.monitor, cause)
        return True

    def _inputs(self, row: Array) -> tuple[State, Reference]:
        """Copies, which a controller may keep or change."""
        row, path, k = row.copy(), self.path, max(self.count - 1, 0)
        if self.backend.real_time:
            reference = Reference(*(value[0] for value in path.at(row[:1] + self.backend.lead)))
        else:
            reference = Reference(path.q[k].copy(), path.dq[k].copy(), path.ddq[k].copy())
        if self.backend.free_jaw:
            reference.q[JAW], reference.dq[JAW] = row[Q][JAW], row[DQ][JAW]
        return State(row[TIME], row[Q], row[DQ], row[EFFORT]), reference

    def _control(self, row: Array) -> int:
        """Put the checked command in `self._command`; return the monitor's verdict."""
        state, reference = self._inputs(row)
        q_ref, command = reference.q.copy(), self._command
        answer = np.asarray(self.controller.step(state, reference))
        if recorded := self.controller._recorded:
            self.controller._recorded = None
            self._recorded.write(max(0, self.count - 1 - self._first), recorded)
        if answer.shape == (7,):
            command[0] = answer
            command[1] = 0.0
        elif answer.shape == (2, 7) and self.positions:
            command[:] = answer
        else:
            got = f"shape {answer.shape}" if answer.shape else repr(answer.item())
            raise SafetyStop(f"The controller's step must return 7 numbers, one for each joint; it returned {got}.")
        cause = check(self.monitor, row[Q], row[DQ], q_ref, command)
        if not cause and (force := self.backend.contact_force) is not None:
            cause = check_contact(self.monitor, force)
        row[COMMAND] = command[0]
        return cause

    def _send(self, cause: int) -> None:
        if cause:
            raise stop_for(self.monitor, cause)
        self.backend.servo(self._command, self.positions)

    def signals(self, part: slice) -> dict[str, Array]:
        """The named signals of some logged rows, which are not forgotten."""
        start, stop, step = part.indices(self.count)
        rows = self.rows[kept := slice(start - self._first, stop - self._first, step)]
        measured: dict[str, int | slice] = {"t": TIME, "q": Q, "dq": DQ, "effort": EFFORT, "command": COMMAND}
        return {
            **{name: rows[:, columns] for name, columns in measured.items()},
            **reference_signals(self.experiment.model, *self.path.at(rows[:, TIME])),
            **self.backend.signals(rows),
            **({"q_goal": self.path.goal.at(rows[:, TIME]).s} if self.path.goal else {}),
            **self._recorded.signals(kept),
        }

    def motion(self, seconds: float = math.inf) -> dict[str, Array]:
        """The signals in which an oscillation shows, over the last `seconds`."""
        rows = self._latest(seconds)
        q_ref, dq_ref, _ = self.path.at(rows[:, TIME])
        measured = {"t": rows[:, TIME], "q": rows[:, Q], "effort": rows[:, EFFORT], "command": rows[:, COMMAND]}
        touching = {} if self.backend.contact_force is None else {"contact_force": rows[:, FORCES][:, :3]}
        return {**measured, "q_ref": q_ref, "dq_ref": dq_ref, **touching}

    def _latest(self, seconds: float) -> Array:
        parts = self._forgotten, self.rows[: self.count - self._first]
        return np.vstack([rows[np.searchsorted(rows[:, TIME], self.t - seconds) :] for rows in parts])

    def notes(self) -> tuple[str, ...]:
        ending = ending_note(self.motion(ENDING_TIME)) if self.count > 1 else ""
        return (*self.path.notes, *self.experiment.idle_settings(self.backend.real_time), *filter(None, [ending]))

    def settings(self) -> dict[str, Any]:
        return {**self.experiment.settings(), "backend": self.backend.name, **self.backend.details()}


Watcher = Callable[[Loop], None]
"""Called between batches of ticks. It may replace the controller's gains, or raise `Closed` to end the run."""


def execute(
    experiment: Experiment,
    backend: Backend | str = "pybullet",
    watchers: Sequence[Watcher] = (),
    sink: Sink | None = None,
) -> Run:
    """Run to the end or to a stop. Once the arm has moved, the result holds the log and says how the run ended.

    With a `sink` the log goes there instead, and memory does not grow. A run that fails also gives a `RunWarning`.
    """
    backend = simulated_backend(backend) if isinstance(backend, str) else backend
    _refuse_if_too_demanding(experiment)
    loop, began = Loop(experiment, backend, PIECE if sink else None), time.perf_counter()
    failure: BaseException | None = None
    with Interruption() as interruption:
        try:
            try:
                loop.start()
                began = time.perf_counter()
                while True:
                    for watcher in watchers:
                        watcher(loop)
                    if sink:
                        began += _drain(loop, sink, interruption)
                    if interruption.reason:  # it came while draining, or a controller's bare `except` has swallowed it
                        raise Interrupted(interruption.reason)
                    if loop.finished:
                        break
                    loop.advance()
            finally:
                interruption.armed = False
        except BaseException as error:
            failure = error
        wall_time = time.perf_counter() - began
        trouble = _stop(backend)
        early = None if loop.count else backend.log_before_start()
        if failure and not loop.count and not early:
            if trouble:
                raise PsmlabError(f"{failure} {trouble}")
            raise _before_the_start(failure, interruption.reason)
        status, reason = _verdict(failure, interruption.reason)
        if trouble:
            status, reason = "failed", f"{reason} {trouble}".strip()
        if early:
            log, reason = early[0], f"{reason} {early[1]}"
        else:
            log, reason = {} if sink else loop.signals(slice(None)), reason and f"At t = {loop.t:.3f} s: {reason}"
        if sink and loop.count:
            sink.write(loop)
    result = Run(log, loop.settings(), status, reason, wall_time, loop.notes(), error=failure)
    if log:
        result = replace(result, log=next(adding_estimated_force(result, [log])))
    if status == "failed":
        warnings.warn(result.complaint(), RunWarning, stacklevel=2)
    return result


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


def warm_up(experiment: Experiment, backend: str) -> None:
    """Run a few ticks, so that kernels are compiled once, here, and not by each of several workers."""

    def close_soon(loop: Loop) -> None:
        loop.batch = 2
        if loop.count > 1:
            raise Closed

    with warnings.catch_warnings(action="ignore", category=RunWarning):
        if execute(experiment, backend, [close_soon]).status == "interrupted":
            raise KeyboardInterrupt


def _stop(backend: Backend) -> str:
    """What went wrong in stopping, if anything; the log must be kept all the same."""
    try:
        backend.stop()
    except Exception as error:
        return f"Stopping the arm failed, so check that it holds: {where_raised(error)}"
    return ""


def simulated_backend(name: str) -> SimulatedBackend:
    if name not in BACKENDS:
        raise unknown_name("backend", name, BACKENDS)
    return BACKENDS[name]()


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
    backend: Backend | str = "pybullet",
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
