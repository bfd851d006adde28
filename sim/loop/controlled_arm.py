"""One arm in the control loop: its reference, controller, monitor and backend, and its rows of the log."""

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
from ..reference.references import ArmReference, Horizon, PlannedReference
from .backend import COMMAND, DQ, EFFORT, FORCES, OWN, TIME, Backend, Q, reference_signals
from .experiment import Experiment, GainChange
from .monitor import check, check_contact, make_monitor, safety_stop_for
from .oscillation import FINAL_WINDOW, final_oscillation_note
from .recorded_signals import RecordedSignals


class ControlledArm:
    """One arm in the control loop, with its reference, controller, monitor, backend and rows of the log.

    Watchers find one in `Loop.arms`, and `LiveSource.setpoints` gets one for each arm.

    Args:
        name: The arm's name in the scene, or "" for a single arm.
        experiment: The arm's scenario, controller and settings.
        backend: The simulated or real arm.
        window: The number of rows of the log to keep in memory until `forget` drops them. By default there is a row for
            every tick of the run.

    Attributes:
        controller: The `Controller`, which exists once the loop has started. A watcher may replace its `gains`.
        monitor: The safety monitor's record, which exists once the loop has started.
    """

    def __init__(self, name: str, experiment: Experiment, backend: Backend, window: int | None = None) -> None:
        self.name = name
        """The arm's name in the scene. A single arm's name is empty."""
        self.experiment = experiment
        """The arm's scenario, controller and settings."""
        self.backend = backend
        """The simulated or real arm."""
        self.path = experiment.trajectory
        """The planned trajectory. If a `LiveSource` steers the arm, this just holds the starting position."""
        self.reference: ArmReference = PlannedReference(self.path)
        """The reference that the controller tracks: either `path`, or one that is made from live setpoints."""
        self.positions = experiment.controller_class.mode == "position"
        """Whether the controller commands joint positions, and not efforts."""
        self.command = np.zeros((2, 7))
        """The latest (2, 7) command: efforts in the first row, or positions there and velocities in the second."""
        self.gain_changes: list[GainChange] = []
        """The changes of gains that have been made so far in this run."""
        self.extra_signals: Callable[[Array], Log] = lambda t: {}
        """A function that returns further signals for the log at given times: those of an endoscope, or of a master."""
        self.extra_settings: dict[str, Any] = {}
        """Further settings for run.json, by their keys: those of a teleoperation."""
        self.extra_notes: Callable[[], tuple[str, ...]] = tuple
        """A function that returns further notes on the run so far: those of a teleoperation."""
        self.count = 0
        """The number of ticks that have been measured."""
        self._first_tick = 0  # the number of the tick that `rows[0]` holds
        self._max_ticks = backend.max_ticks_for(len(self.path.t))
        self._end_time = float(self.path.t[-1]) - experiment.dt / 2
        row_count = min(self._max_ticks, window or self._max_ticks)
        self.rows = np.zeros((row_count, OWN.start + backend.columns_for(experiment)))
        """The window of log rows, with one row for each tick. `psmlab.sim.loop.backend` names the columns."""
        self._recorded = RecordedSignals(len(self.rows))
        self._forgotten_rows = self.rows[:0]  # the latest of the dropped rows, for the check for an oscillation

    @property
    def t(self) -> float:
        """The time of the last measurement, in seconds from the start."""
        return self.rows.item(self.count - 1 - self._first_tick, TIME) if self.count else 0.0

    @property
    def state(self) -> State:
        """A copy of the last measured state."""
        return _state_in(self.last_row)

    @property
    def finished(self) -> bool:
        """Whether the arm has reached the end of its trajectory, or has taken all the ticks that its backend allows."""
        return self.t >= self._end_time or self.count == self._max_ticks

    @property
    def free_rows(self) -> int:
        """The number of control ticks that can still be run before the log's memory is full or the run must end.

        The log's memory is the array `rows`. The run must end after the number of ticks that `Backend.max_ticks_for`
        gives.
        """
        return min(len(self.rows) + self._first_tick, self._max_ticks) - self.count

    def next_rows(self, ticks: int) -> Array:
        """Return the rows of the log that the next ticks will fill.

        Args:
            ticks: The number of ticks.

        Returns:
            A view of up to that many of the `rows`.
        """
        return self.rows[self.count - self._first_tick :][:ticks]

    def warm_up(self) -> None:
        """Run the controller and the safety monitor once on a made-up measurement, and send no command.

        This makes Numba compile their code before a real arm moves.
        """
        row = self.rows[0]
        row[Q] = self.path.q[0]
        row[EFFORT] = self.experiment.model.gravity(self.path.q[0])
        self._reset(row)
        self._command_and_check(row)

    def begin(self) -> None:
        """Measure the arm for the first control tick, and start a new controller and safety monitor from that state."""
        row = self.rows[0]
        self.backend.measured_js(row)
        self._reset(row)
        if self.backend.real_time:  # the reset took time, so that measurement is stale
            self.backend.measured_js(row)
        self.count = 1

    def measure(self) -> bool:
        """Measure the arm for the next control tick, and return whether that tick is the trajectory's last."""
        row = self.rows[self.count - self._first_tick]
        self.backend.measured_js(row)
        self.count += 1
        return bool(row.item(TIME) >= self._end_time)

    def control(self) -> None:
        """Put the controller's response to the last measurement in `command`, and let the monitor check it.

        Raises:
            SafetyStop: The monitor stops the run, or the controller's output has the wrong shape.
        """
        if cause := self._command_and_check(self.rows[self.count - 1 - self._first_tick]):
            raise safety_stop_for(self.monitor, cause, self.experiment.arm.mechanism)

    def step_controller(self, state: State, reference: Reference) -> None:
        """Call the controller's `step`, put its output in `command` unchecked, and log any signals that it recorded.

        Args:
            state: The measured state.
            reference: The reference for that state.

        Raises:
            SafetyStop: The controller's output has the wrong shape.
            InputError: A signal that the controller recorded has an invalid name or shape.
        """
        self._horizon.now = self.backend.reference_time(state.t)
        output = np.asarray(self.controller.step(state, reference))
        command = self.command
        if recorded := self.controller._recorded:
            self.controller._recorded = None
            self._recorded.write(max(0, self.count - 1 - self._first_tick), recorded)
        if output.shape == (7,):
            command[0] = output
            if self.positions:
                command[1] = 0.0
        elif output.shape == (2, 7) and self.positions:
            command[:] = output
        else:
            got = f"shape {output.shape}" if output.shape else repr(output.item())
            raise SafetyStop(f"The controller's step must return 7 numbers, one for each joint; it returned {got}.")

    def forget(self) -> None:
        """Make space for new log rows in `rows`, by dropping all of them but the latest.

        A copy of the last `FINAL_WINDOW` seconds is kept separately, to check for an oscillation at the end of the run.
        """
        self._forgotten_rows = self._latest_rows(FINAL_WINDOW)[:-1].copy()
        self._recorded.forget(self.count - 1 - self._first_tick)
        self.rows[0] = self.last_row
        self._first_tick = self.count - 1
        self.rows[1:] = 0.0
        self.reference.forget(self.t - FINAL_WINDOW)

    def signals(self, part: slice) -> Log:
        """Return the log's named signals for some ticks.

        Args:
            part: The ticks, counted from the start of the run. `forget` must not have dropped any of them.

        Returns:
            Each signal by its name, with a row for each tick. docs/formats.md lists the signals.
        """
        start, stop, step = part.indices(self.count)
        row_slice = slice(start - self._first_tick, stop - self._first_tick, step)
        rows = self.rows[row_slice]
        t = rows[:, TIME]
        measured = {"q": Q, "dq": DQ, "effort": EFFORT, "command": COMMAND}
        return {
            "t": t,
            **{name: rows[:, columns] for name, columns in measured.items()},
            **reference_signals(self.experiment.model, *self.reference.logged(t)),
            **self.backend.signals(rows),
            **({"q_goal": self.path.goal.at(t).s} if self.path.goal else {}),
            **self._recorded.signals(row_slice),
            **self.extra_signals(t),
        }

    def last_signals(self) -> Log:
        """Return the named signals of the last tick, such as `tip` and `contact_force`, each with one row."""
        return self.signals(slice(self.count - 1, None))

    def motion(self, seconds: float = math.inf) -> Log:
        """Return the signals in which an oscillation would show, over the last part of the run so far.

        Args:
            seconds: How far back to go. By default this covers all the rows that are still in memory.

        Returns:
            `t`, `q`, `effort`, `command`, `q_ref` and `dq_ref`; and `contact_force`, if the backend knows it.
        """
        rows = self._latest_rows(seconds)
        q_ref, dq_ref, _ = self.reference.logged(rows[:, TIME])
        measured = {"t": rows[:, TIME], "q": rows[:, Q], "effort": rows[:, EFFORT], "command": rows[:, COMMAND]}
        contact = {} if self.backend.contact_force is None else {"contact_force": rows[:, FORCES][:, :3]}
        return {**measured, "q_ref": q_ref, "dq_ref": dq_ref, **contact}

    def notes(self) -> tuple[str, ...]:
        """Return the remarks that are stored with this arm's run for the user to read, as sentences.

        They are the remarks from planning the trajectory, one for each setting that has no effect, and one if the run
        ends in a lasting oscillation.
        """
        mechanism = self.experiment.arm.mechanism
        ending = final_oscillation_note(self.motion(FINAL_WINDOW), mechanism) if self.count > 1 else ""
        notes = (*self.path.notes, *self.experiment.idle_settings(self.backend.real_time), *self.extra_notes())
        return (*notes, ending) if ending else notes

    def settings(self) -> dict[str, Any]:
        """Return the settings of the arm's run, as plain values for run.json."""
        settings = {**self.experiment.settings(), "backend": self.backend.name, **self.backend.details()}
        settings |= self.extra_settings
        if engine_hash := source_hashes(settings.get("backend_source")):
            settings["source_hashes"] = settings.get("source_hashes", {}) | engine_hash
        if self.gain_changes:
            settings["gain_changes"] = [change.model_dump() for change in self.gain_changes]
        return settings

    def motion_from_file(self) -> Recording | None:
        """Return the recorded motion that the scenario read from a data file, or None for any other scenario."""
        scenario = self.experiment.scenario
        return scenario.recording if isinstance(scenario, FromFile) else None

    @property
    def last_row(self) -> Array:
        """The row of the log that has the last measurement."""
        row: Array = self.rows[self.count - 1 - self._first_tick]
        return row

    def _reset(self, row: Array) -> None:
        """Make a new controller and a new monitor, which start from the state in the log row `row`."""
        experiment = self.experiment
        grasping = self.path.world.solid
        self._horizon = Horizon(self.reference)
        self.controller = experiment.new_controller(self._horizon)
        self.controller.approach = self.backend.approach
        self.controller.reset(*self._controller_inputs(row))
        self.monitor = make_monitor(
            experiment.model, experiment.safety, experiment.dt, self.positions, row[EFFORT], experiment.arm, grasping
        )

    def _controller_inputs(self, row: Array) -> tuple[State, Reference]:
        """Return the state in `row` and the reference for it, as copies that a controller may keep or change."""
        state = _state_in(row)
        reference = self.reference.at(self.backend.reference_time(row.item(TIME)))
        if self.backend.free_jaw:
            reference.q[JAW], reference.dq[JAW] = state.q[JAW], state.dq[JAW]
        return state, reference

    def _command_and_check(self, row: Array) -> int:
        """Compute the controller's command for the state in the log `row`, check it, and write it into that row.

        Returns the safety monitor's fault code, which is `NO_FAULT` if the run may go on.
        """
        state, reference = self._controller_inputs(row)
        q_ref = reference.q.copy()
        self.step_controller(state, reference)
        cause = check(self.monitor, row[Q], row[DQ], q_ref, self.command)
        if not cause and (force := self.backend.contact_force) is not None:
            cause = check_contact(self.monitor, force)
        row[COMMAND] = self.command[0]
        return cause

    def _latest_rows(self, seconds: float) -> Array:
        """Return the log rows of the last `seconds` seconds of the run so far.

        They come from `rows`, and from the copy of the most recent dropped rows that `forget` keeps.
        """
        parts = self._forgotten_rows, self.rows[: self.count - self._first_tick]
        return np.vstack([rows[np.searchsorted(rows[:, TIME], self.t - seconds) :] for rows in parts])


def _state_in(row: Array) -> State:
    """Return a copy of the measured state in a row of the log."""
    row = row.copy()
    return State(row[TIME], row[Q], row[DQ], row[EFFORT])
