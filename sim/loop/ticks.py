"""The one control loop."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...common.pieces import release
from ...controllers import Controller, Reference, State
from ...files.python import source_hashes
from ...recordings import Recording
from ...scenarios.from_files.recorded import FromFile
from .backend import COMMAND, DQ, EFFORT, FORCES, OWN, TIME, Backend, Q, reference_signals
from .experiment import Experiment, GainChange
from .monitor import check, check_contact, make_monitor, stop_for
from .oscillation import ENDING_TIME, ending_note
from .recorded import Recorded


class Loop:
    """Measure, control, check, send; and keep a row for each tick, or for `window` of them until they are forgotten.

    As with `pathlib.Path`, one gets the subclass that `suits` the backend: a simulation's, or a real arm's.
    """

    batch = 2000
    """How many ticks run between two calls of the watchers."""
    others: "Sequence[Loop]" = ()
    """In a scene, the loops of the other arms."""

    def __new__(cls, experiment: Experiment, backend: Backend, window: int | None = None) -> Self:
        return super().__new__(next((kind for kind in cls.__subclasses__() if kind.suits(backend)), cls))

    @staticmethod
    def suits(backend: Backend) -> bool:
        return False

    def __init__(self, experiment: Experiment, backend: Backend, window: int | None = None) -> None:
        self.experiment, self.backend, self.path = experiment, backend, experiment.trajectory
        self._most = self._most_ticks()
        self.rows = np.zeros((min(self._most, window or self._most), OWN.start + backend.columns_for(experiment)))
        self._recorded = Recorded(len(self.rows))
        self.count = self._first = 0
        self._forgotten = self.rows[:0]
        self.positions = experiment.controller_class.mode == "position"
        self._command = np.zeros((2, 7))
        self.gain_changes: list[GainChange] = []
        self._end = self.path.t[-1] - experiment.dt / 2

    def _most_ticks(self) -> int:
        return len(self.path.t)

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
        """Bring the arm to the start, call `placed`, and run the first tick."""
        self._place()
        placed()
        self._send(self._control(self._measure()))

    def _place(self) -> None:
        self.backend.start(self.experiment)

    def _measure(self) -> Array:
        """Into the next row."""
        row: Array = self.rows[self.count - self._first]
        self.backend.measured_js(row) if self.count else self._begin(row)
        self.count += 1
        return row

    def _begin(self, row: Array) -> None:
        self.backend.measured_js(row)
        self._reset(row)

    def _reset(self, row: Array) -> None:
        experiment, grasping = self.experiment, self.path.world.solid
        self.controller = self._new_controller()
        self.controller.reset(*self._inputs(row))
        self.monitor = make_monitor(
            experiment.model, experiment.safety, experiment.dt, self.positions, row[EFFORT], experiment.arm, grasping
        )

    def _new_controller(self) -> Controller:
        return self.experiment.controller_class(self.experiment.model, self.experiment.dt, self.experiment.full_gains)

    def advance(self) -> None:
        """Run up to `batch` ticks."""
        self._fill(self.rows[self.count - self._first :][: min(self.batch, self._most - self.count)])

    def _fill(self, rows: Array) -> None:
        for row in rows:
            self.backend.measured_js(row)
            self.count += 1
            self._send(self._control(row))
            if row[TIME] >= self._end:
                return

    def _inputs(self, row: Array) -> tuple[State, Reference]:
        """Copies, which a controller may keep or change."""
        row, path, k = row.copy(), self.path, min(max(self.count - 1, 0), len(self.path.t) - 1)
        reference = Reference(path.q[k].copy(), path.dq[k].copy(), path.ddq[k].copy())
        return State(row[TIME], row[Q], row[DQ], row[EFFORT]), reference

    def _control(self, row: Array) -> int:
        """Put the checked command in `self._command`; return the monitor's verdict."""
        state, reference = self._inputs(row)
        q_ref, command = reference.q.copy(), self._command
        self._ask(state, reference)
        cause = check(self.monitor, row[Q], row[DQ], q_ref, command)
        if not cause and (force := self.backend.contact_force) is not None:
            cause = check_contact(self.monitor, force)
        row[COMMAND] = command[0]
        return cause

    def _ask(self, state: State, reference: Reference) -> None:
        answer, command = np.asarray(self.controller.step(state, reference)), self._command
        if recorded := self.controller._recorded:
            self.controller._recorded = None
            self._recorded.write(max(0, self.count - 1 - self._first), recorded)
        if answer.shape == (7,):
            command[0] = answer
            if self.positions:
                command[1] = 0.0
        elif answer.shape == (2, 7) and self.positions:
            command[:] = answer
        else:
            got = f"shape {answer.shape}" if answer.shape else repr(answer.item())
            raise SafetyStop(f"The controller's step must return 7 numbers, one for each joint; it returned {got}.")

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

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        """If the run ended before its first tick and the arm has moved: the log of that, and a sentence about it."""
        return None

    def settings(self) -> dict[str, Any]:
        settings = {**self.experiment.settings(), "backend": self.backend.name, **self.backend.details()}
        if engine_hash := source_hashes(settings.get("backend_source")):
            settings["source_hashes"] = settings.get("source_hashes", {}) | engine_hash
        if self.gain_changes:
            settings["gain_changes"] = [change.model_dump() for change in self.gain_changes]
        return settings

    def motion_from_file(self) -> Recording | None:
        """What the scenario's data file held, if it has one."""
        scenario = self.experiment.scenario
        return scenario.recording if isinstance(scenario, FromFile) else None


class Lockstep:
    """The same loop for several named arms. No command is sent until every arm's has passed its monitor."""

    def __init__(self, loops: dict[str, Loop]) -> None:
        self._names, self._loops = list(loops), list(loops.values())
        self._loops[0].others = self._loops[1:]
        self.culprit = ""
        """The arm that was being seen to when the run ended, if it ended early."""

    @property
    def finished(self) -> bool:
        return any(loop.finished for loop in self._loops)

    def start(self) -> None:
        for loop in self._in_turn():
            loop.backend.prepare(loop.experiment)
        for loop in self._in_turn():
            loop._place()
        self._tick()

    def advance(self) -> None:
        for _ in range(self._loops[0].batch):
            if not self.finished:
                self._tick()

    def _tick(self) -> None:
        rows = [loop._measure() for loop in self._in_turn()]
        for loop, row in zip(self._in_turn(), rows, strict=True):
            if cause := loop._control(row):
                raise stop_for(loop.monitor, cause)
        for loop in self._in_turn():
            loop.backend.send(loop._command, loop.positions)
        for loop in self._loops:
            loop.backend.wait()

    def _in_turn(self) -> Iterator[Loop]:
        for name, loop in zip(self._names, self._loops, strict=True):
            self.culprit = name
            yield loop
        self.culprit = ""
