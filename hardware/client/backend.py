"""A real PSM as a backend."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import numpy as np

from ...common.arrays import Array, resample
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...models.geometry import JAW
from ...sim import Experiment, RealArm
from ...sim.loop.backend import MEASURED, OWN, TIME, Q
from ...sim.plant.engine import signals_by_kinematics
from ..transports import Address
from ..transports.ending import COMMANDS, RETURN_TIME, SOMEWHERE, LastPosition
from ..transports.topics import Joints
from . import approach
from .approach_log import SETPOINT_SIGNALS, approach_log
from .confirmation import ask_on_terminal, describe_plan
from .effort_check import WINDOW
from .guard import PATIENCE, Guard, stall
from .host import Host
from .inspection import disagreement, in_use, kinematic_gap, unlike_model
from .rehearsal import check_settings, fixed_jaw_effort, rehearse
from .remote_arm import RemoteArm
from .state_age import AgeLimit
from .way_in import WayIn

_OWN_SIGNALS = ("stamp", "state_age", "lateness", "missed")
_OWN = slice(OWN.start, OWN.start + len(_OWN_SIGNALS))
_SETPOINT_STAMP, _SETPOINT = _OWN.stop, slice(_OWN.stop + 1, None)
_RESTING = 0.12
"""Seconds at the end of the approach over which the effort that holds the arm is averaged."""
_EFFORT_TOPICS, _POSITION_TOPICS = (
    ("servo_jf", "jaw/servo_jf", "use_gravity_compensation"),
    ("servo_jp", "jaw/servo_jp"),
)


@contextmanager
def _brief_collections() -> Iterator[None]:
    """Collect garbage often and only among young objects. A rare or a full collection stalls the loop for 0.1 s."""
    usual = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(700, 10, 10**9)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()


class DvrkBackend(RealArm):
    """Connects, rehearses, asks, enables, homes, moves to the start, streams on a steady clock, and ends in `hold`.

    `confirm` is shown what is about to happen, and returns whether to go ahead. `ros_python` is as in `Address`.
    `host` is for tests, which put a simulated machine in this one's place.
    """

    name = "dvrk"
    own_columns = len(_OWN_SIGNALS) + 1 + 7 * len(SETPOINT_SIGNALS)

    def __init__(
        self,
        name: str,
        transport: str = "dds",
        domain: int | None = None,
        confirm: Callable[[str], bool] = ask_on_terminal,
        ros_python: str | None = None,
        host: Host | None = None,
    ) -> None:
        self.address, self._confirm = Address(name, transport, domain, ros_python), confirm
        self._host, self._undo, self._details = host, ExitStack(), dict[str, Any]()
        self._last_stamp, self._last_tick, self._logs_setpoint = 0.0, 0.0, False
        self._confirmed_at: float | None = None
        self._prepared = self._streaming = False

    def prepare(self, experiment: Experiment) -> None:
        self._confirmed_at, self._streaming, self.lead = None, False, 0.0
        check_settings(experiment)
        self._experiment, self._model, self._dt = experiment, experiment.model, experiment.dt
        self._way_in = WayIn(experiment)
        self.free_jaw = self._efforts = efforts = experiment.controller_class.mode == "effort"
        self._remote = remote = self._undo.enter_context(closing(RemoteArm(self.address, self._host)))
        self._clock = remote.clock
        remote.connect()
        state_rate = remote.state_rate
        self._oldest = max(0.06, 4 / state_rate) if efforts else max(0.15, 4 / state_rate)
        topics = (*approach.COMMANDS, *COMMANDS, *(_EFFORT_TOPICS if efforts else _POSITION_TOPICS))
        remote.prepare_commands(list(dict.fromkeys(topics)))
        self._check_arm(InputError)
        longest_stall = PATIENCE if efforts else self._oldest + self._dt
        self._guard = Guard(self.address, self._dt, longest_stall, self._host, self._clock)
        self._undo.callback(self._guard.dismiss)
        where = {key: value for key, value in vars(self.address).items() if key != "ros_python"}
        self._details = {"state_rate": state_rate, "rehearsal": rehearse(experiment, state_rate), **where}
        self._guard.wait_until_ready()
        if not self._confirm(describe_plan(remote, experiment, self._details)):
            raise PsmlabError("Not confirmed, so nothing has moved. Answer y, or add --yes.")
        if problem := in_use(remote):
            raise InputError(problem)

        self._after_hold = self._undo.enter_context(ExitStack())
        self._ending = "It has been left alone."
        self._confirmed_at = max((joints.stamp for joints, _ in remote.history.copy()), default=0.0)
        self._prepared = True

    def start(self, experiment: Experiment) -> None:
        if not self._prepared:
            self.prepare(experiment)
        elif problem := in_use(self._remote):  # another arm may have been on its way since
            raise SafetyStop(problem)
        remote, efforts = self._remote, self._efforts
        self._undo.callback(self._leave_the_arm)
        self._bring_to_start(experiment.trajectory.q[0], self._after_hold)
        remote.listen_only_for_a_stream()
        self._jaw = fixed_jaw_effort(experiment) if efforts else experiment.trajectory.q[0, JAW]
        if efforts:
            self._age_limit = AgeLimit(self._details["rehearsal"], remote.round_trip)
        self._first_stamp, self._deadline, self._timing = 0.0, 0.0, (0.0, 0.0)
        resting = remote.states(remote.latest["measured_js"].stamp - _RESTING)[1]
        self._holding: Array | None = resting[:, 2].mean(axis=0) if len(resting) else None
        self._undo.enter_context(_brief_collections())
        self._clock.sleep(0.05)  # messages have queued up behind this thread
        remote.catch_up(self._oldest / 4, 2.0)
        self._logs_setpoint = bool(remote.setpoint()[0])

    def _bring_to_start(self, start: Array, after_hold: ExitStack) -> None:
        remote = self._remote
        approach.power_and_home(remote)
        at_rest = remote.latest["measured_js"].stamp + WINDOW  # while it homes, an arm presses on its stops
        self._clock.sleep(2.5 * WINDOW * self._efforts)
        self._check_arm(SafetyStop, at_rest)
        approach.move_to(remote, self._model, start, False, lambda q: self._way_in.stops(q, self.neighbours()))
        if self._efforts:
            self._check_arm(SafetyStop, at_rest)
            self._stop_gravity_compensation(after_hold)
            approach.move_to(remote, self._model, start, exactly=True)
        self.approach = remote.positions()[1]

    def standing_at(self) -> Array | None:
        known = self._prepared and self._remote.state.is_homed and self._remote.knows_its_joints
        return self._remote.positions()[1][-1] if known else None

    def measured_js(self, row: Array) -> None:
        try:
            self._remote.transport.check()
            self._remote.check_health()
            stamp, age, values = self._remote.measured(self._oldest)
            if self._streaming and abs(gap := stamp - self._last_stamp) > self._oldest + self._dt:
                raise SafetyStop(f"The arm's state stalled, or its clock jumped: {gap * 1e3:.0f} ms between two ticks.")
        except SafetyStop:  # the arm only looks silent to a process that has been stopped
            if self._streaming and (away := self._clock.monotonic() - self._last_tick) > self._dt + self._oldest / 2:
                raise stall(away) from None
            raise
        if not self._streaming:
            self._first_stamp, self._deadline = stamp, self._clock.monotonic()
        if self._holding is not None:  # for the controller's reset: one sample has the servo's noise in it
            values[2], self._holding = self._holding, None
        now = self._clock.monotonic()
        self._since_tick = now - self._last_tick if self._streaming else 0.0
        self._last_stamp, self._last_tick = stamp, now
        row[TIME] = stamp - self._first_stamp
        row[MEASURED] = (*values.flat, stamp, age, *self._timing, *self._remote.setpoint())
        self.lead = 0.0 if self._efforts else age  # a position is for now; an effort corrects what was measured

    def servo(self, command: Array, positions: bool) -> None:
        self.send(command, positions)
        self.wait()

    def send(self, command: Array, positions: bool) -> None:
        (self._send_efforts if self._efforts else self._send_positions)(command, self._clock.time())

    def halt(self) -> None:
        if self._prepared and self._streaming:
            self._guard.release()

    def _send_efforts(self, command: Array, now: float) -> None:
        self._guard.beat()
        self._age_limit.check(self._remote.age(self._last_stamp), self._since_tick)
        first, self._streaming = not self._streaming, True
        if first:  # it persists, and setting it zeroes the other efforts: so once, before those
            self._remote.send("jaw/servo_jf", Joints(now, effort=(self._jaw,)))
        self._remote.send("servo_jf", Joints(now, effort=tuple(command[0, :JAW])))
        self._guard.sent()

    def _send_positions(self, command: Array, now: float) -> None:
        (*position, jaw), (*velocity, _) = command[:2].tolist()
        if moved := abs(jaw - self._jaw) > 1e-9:
            self._jaw = jaw
        self._streaming = True
        self._guard.beat(Joints(now, tuple(position), tuple(velocity)), jaw if moved else np.nan)

    def stop(self) -> None:
        self._prepared = False
        self._undo.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        signals = signals_by_kinematics(self._model, rows[:, Q]) | dict(zip(_OWN_SIGNALS, rows[:, _OWN].T, strict=True))
        if self._logs_setpoint:  # a tick's setpoints are a little older than its state
            stamps = np.maximum.accumulate(rows[:, _SETPOINT_STAMP])
            setpoints = resample(signals["stamp"], stamps, rows[:, _SETPOINT])
            signals |= zip(SETPOINT_SIGNALS, np.hsplit(setpoints, 3), strict=True)
        return signals

    def details(self) -> dict[str, Any]:
        return {"hardware": self._details}

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        if self._confirmed_at is None:
            return None
        sentence = f"{self._remote.name} was on its way to the start, and the log is of that. {self._ending}"
        return approach_log(self._remote, self._experiment, self._confirmed_at), sentence

    def _leave_the_arm(self) -> None:
        remote, self._ending = self._remote, "It has been told to hold."
        if self._streaming:
            self._end_stream()
        elif remote.state.state == "ENABLED" and remote.state.is_busy and not remote.ready:  # it would drop a `hold`
            self._ending = "Its homing was stopped by disabling it."
            remote.send("state_command", "disable")
            remote.wait_for(lambda: remote.state.state != "ENABLED", 1.0)
        else:
            if not remote.taken_over or remote.ending.cut_short:
                approach.cancel_move(remote)
            if remote.taken_over and not remote.move_cancelled:
                self._ending = "It has been left alone."

    def _end_stream(self) -> None:
        """The guard ends it while we watch, and we only if it fails: two at once could undo each other's work."""
        remote = self._remote
        if not remote.ending.in_hand:
            with suppress(SafetyStop):  # our own way to the arm may be what has failed
                remote.send("hold")
        if not self._guard.dismiss():
            last = LastPosition() if self._efforts else SOMEWHERE
            remote.ending.run(
                last, self._clock.sleep, max(RETURN_TIME - remote.silence, 3 * PATIENCE), self._guard.stilled
            )

    def wait(self) -> None:
        """Deadlines stay on one grid. After a stall the loop skips those that have passed, and does not rush."""
        self._deadline += self._dt
        self._clock.sleep(max(0.0, self._deadline - self._clock.monotonic()))
        lateness = max(0.0, self._clock.monotonic() - self._deadline)
        self._timing = (lateness, lateness // self._dt)
        self._deadline += lateness // self._dt * self._dt

    def _check_arm(self, refusal: type[PsmlabError], since: float = 0.0) -> None:
        """As far as can be told: an arm that is not homed may know neither its tool nor its joints."""
        remote, model = self._remote, self._model
        problem = in_use(remote)
        if not problem and remote.state.is_homed and remote.knows_its_joints:
            problem = disagreement(remote, model, *kinematic_gap(remote, model))
        if not problem and self._efforts and (unlike := unlike_model(remote, model, since)):
            problem = f"Effort control is refused. {unlike}"
        if problem:
            raise refusal(problem)

    def _stop_gravity_compensation(self, afterwards: ExitStack) -> None:
        """Our efforts include gravity, so the arm must not add its own."""
        remote = self._remote
        if remote.compensates_gravity:
            afterwards.callback(self._clock.sleep, 0.05)
            afterwards.callback(remote.send, "use_gravity_compensation", True)
        remote.send("use_gravity_compensation", False)
        if not remote.wait_for(lambda: not remote.compensates_gravity, 2.0):
            raise PsmlabError(f"{remote.name} goes on compensating gravity, which would be counted twice.")
