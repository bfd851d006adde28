"""One PSM in the control loop: its reference, controller, monitor and backend, and its rows of the log."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...controllers import Reference, State
from ...files.log_files import Log
from ...files.python import source_hashes
from ...models.geometry import JAW
from ...recordings import Recording
from ...scenarios.from_files.recorded import FromFile
from ..reference.references import ArmReference, PlannedReference
from .backend import COMMAND, DQ, EFFORT, FORCES, OWN, TIME, Backend, Q, reference_signals
from .experiment import Experiment, GainChange
from .monitor import check, check_contact, make_monitor, stop_for
from .oscillation import ENDING_TIME, ending_note
from .recorded import Recorded


class ControlledArm:
    """It keeps a row for each tick; or for `window` of them, until they are forgotten."""

    def __init__(self, name: str, experiment: Experiment, backend: Backend, window: int | None = None) -> None:
        self.name = name
        """Its name in the scene. A single arm's is empty."""
        self.experiment, self.backend, self.path = experiment, backend, experiment.trajectory
        self.reference: ArmReference = PlannedReference(self.path)
        self.positions = experiment.controller_class.mode == "position"
        self.command = np.zeros((2, 7))
        self.gain_changes: list[GainChange] = []
        self.more_signals: Callable[[Array], Log] = lambda t: {}
        """Gives what else its log has at those times: the joints of an endoscope that moves."""
        self.count = self._first = 0
        self._most, self._end = backend.most_ticks(len(self.path.t)), float(self.path.t[-1]) - experiment.dt / 2
        self.rows = np.zeros((min(self._most, window or self._most), OWN.start + backend.columns_for(experiment)))
        self._recorded, self._forgotten = Recorded(len(self.rows)), self.rows[:0]

    @property
    def t(self) -> float:
        """The time of the last measurement, in seconds from the start."""
        return self.rows.item(self.count - 1 - self._first, TIME) if self.count else 0.0

    @property
    def state(self) -> State:
        """A copy of the last measurement."""
        return _state_in(self._last_row)

    @property
    def finished(self) -> bool:
        """Whether it has reached the end of its path."""
        return self.t >= self._end or self.count == self._most

    @property
    def free_rows(self) -> int:
        """How many more ticks it has room for."""
        return min(len(self.rows) + self._first, self._most) - self.count

    def next_rows(self, ticks: int) -> Array:
        """Return the rows that the next ticks will fill."""
        return self.rows[self.count - self._first :][:ticks]

    def warm_up(self) -> None:
        """Control one imaginary tick at the start, so that everything is compiled before a real arm moves."""
        row = self.rows[0]
        row[Q], row[EFFORT] = self.path.q[0], self.experiment.model.gravity(self.path.q[0])
        self._reset(row)
        self._checked_command(row)

    def begin(self) -> None:
        """Take the first measurement, and reset the controller and the monitor by it."""
        self.backend.measured_js(row := self.rows[0])
        self._reset(row)
        if self.backend.real_time:  # the reset took time, so that measurement is stale
            self.backend.measured_js(row)
        self.count = 1

    def measure(self) -> bool:
        """Take the next measurement. Returns whether that is of the end of its path."""
        row = self.rows[self.count - self._first]
        self.backend.measured_js(row)
        self.count += 1
        return bool(row.item(TIME) >= self._end)

    def control(self) -> None:
        """Put the answer to the last measurement in `command`. Raises `SafetyStop` if the monitor objects."""
        if cause := self._checked_command(self.rows[self.count - 1 - self._first]):
            raise stop_for(self.monitor, cause)

    def ask_controller(self, state: State, reference: Reference) -> None:
        """Put the controller's answer in `command`, unchecked, and log what it has recorded."""
        answer, command = np.asarray(self.controller.step(state, reference)), self.command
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

    def forget(self) -> None:
        """Make room, by dropping all rows but the last."""
        self._forgotten = self._latest(ENDING_TIME)[:-1].copy()
        self._recorded.forget(self.count - 1 - self._first)
        self.rows[0], self._first = self._last_row, self.count - 1
        self.rows[1:] = 0.0
        self.reference.forget(self.t - ENDING_TIME)

    def signals(self, part: slice) -> Log:
        """Return the named signals of some ticks, which must not have been forgotten."""
        start, stop, step = part.indices(self.count)
        rows = self.rows[kept := slice(start - self._first, stop - self._first, step)]
        t, measured = rows[:, TIME], {"q": Q, "dq": DQ, "effort": EFFORT, "command": COMMAND}
        return {
            "t": t,
            **{name: rows[:, columns] for name, columns in measured.items()},
            **reference_signals(self.experiment.model, *self.reference.logged(t)),
            **self.backend.signals(rows),
            **({"q_goal": self.path.goal.at(t).s} if self.path.goal else {}),
            **self._recorded.signals(kept),
            **self.more_signals(t),
        }

    def last_signals(self) -> Log:
        """Return the named signals of the last tick, such as `tip` and `contact_force`, each with one row."""
        return self.signals(slice(self.count - 1, None))

    def motion(self, seconds: float = math.inf) -> Log:
        """Return the signals in which an oscillation shows, over the last `seconds`."""
        rows = self._latest(seconds)
        q_ref, dq_ref, _ = self.reference.logged(rows[:, TIME])
        measured = {"t": rows[:, TIME], "q": rows[:, Q], "effort": rows[:, EFFORT], "command": rows[:, COMMAND]}
        touching = {} if self.backend.contact_force is None else {"contact_force": rows[:, FORCES][:, :3]}
        return {**measured, "q_ref": q_ref, "dq_ref": dq_ref, **touching}

    def notes(self) -> tuple[str, ...]:
        """Return the sentences for its run's notes."""
        ending = ending_note(self.motion(ENDING_TIME)) if self.count > 1 else ""
        return (*self.path.notes, *self.experiment.idle_settings(self.backend.real_time), *filter(None, [ending]))

    def settings(self) -> dict[str, Any]:
        """Return the settings of its run, as plain values for run.json."""
        settings = {**self.experiment.settings(), "backend": self.backend.name, **self.backend.details()}
        if engine_hash := source_hashes(settings.get("backend_source")):
            settings["source_hashes"] = settings.get("source_hashes", {}) | engine_hash
        if self.gain_changes:
            settings["gain_changes"] = [change.model_dump() for change in self.gain_changes]
        return settings

    def motion_from_file(self) -> Recording | None:
        """Return what the scenario's data file held, if it has one."""
        scenario = self.experiment.scenario
        return scenario.recording if isinstance(scenario, FromFile) else None

    @property
    def _last_row(self) -> Array:
        row: Array = self.rows[self.count - 1 - self._first]
        return row

    def _reset(self, row: Array) -> None:
        experiment, grasping = self.experiment, self.path.world.solid
        self.controller = experiment.controller_class(experiment.model, experiment.dt, experiment.full_gains)
        self.controller.approach = self.backend.approach
        self.controller.reset(*self._inputs(row))
        self.monitor = make_monitor(
            experiment.model, experiment.safety, experiment.dt, self.positions, row[EFFORT], experiment.arm, grasping
        )

    def _inputs(self, row: Array) -> tuple[State, Reference]:
        """Copies, which a controller may keep or change."""
        state = _state_in(row)
        reference = self.reference.at(self.backend.reference_time(row.item(TIME)))
        if self.backend.free_jaw:
            reference.q[JAW], reference.dq[JAW] = state.q[JAW], state.dq[JAW]
        return state, reference

    def _checked_command(self, row: Array) -> int:
        """Returns the monitor's verdict."""
        state, reference = self._inputs(row)
        q_ref = reference.q.copy()
        self.ask_controller(state, reference)
        cause = check(self.monitor, row[Q], row[DQ], q_ref, self.command)
        if not cause and (force := self.backend.contact_force) is not None:
            cause = check_contact(self.monitor, force)
        row[COMMAND] = self.command[0]
        return cause

    def _latest(self, seconds: float) -> Array:
        parts = self._forgotten, self.rows[: self.count - self._first]
        return np.vstack([rows[np.searchsorted(rows[:, TIME], self.t - seconds) :] for rows in parts])


def _state_in(row: Array) -> State:
    row = row.copy()
    return State(row[TIME], row[Q], row[DQ], row[EFFORT])
