"""The backend that runs an experiment on a real PSM or MTM, through the dVRK's CRTK topics."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import numpy as np

from ...common.arrays import Array, resample
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...models.dvrk.setup_joints import BaseFrame
from ...models.geometry import JAW
from ...sim import Experiment, RealArm
from ...sim.loop.backend import MEASURED, OWN, TIME, Q
from ...sim.plant.engine import signals_by_kinematics
from ..transports import Address
from ..transports.ending import (
    COMMANDS,
    COMPENSATION,
    UNKNOWN_POSITION,
    USE_COMPENSATION,
    LastPosition,
)
from ..transports.topics import Joints
from . import approach
from .approach_log import SETPOINT_SIGNALS, approach_log
from .approach_path import ApproachPlanner
from .confirmation import ask_on_terminal, describe_plan
from .effort_check import AVERAGING_WINDOW
from .guard import HEARTBEAT_TIMEOUT, Guard, stall_error
from .host import Host
from .inspection import (
    describe_busy_arm,
    describe_kinematic_mismatch,
    describe_model_mismatch,
    kinematic_error,
    published_base_frame,
)
from .rehearsal import check_settings, fixed_jaw_effort, rehearse
from .remote_arm import RemoteArm
from .state_age import StateAgeLimit

_OWN_SIGNALS = ("stamp", "state_age", "lateness", "missed")
"""The names of the timing signals that `DvrkBackend` adds to a run's log.

During a run, the values of each control period are stored in one flat array. In that array these signals come just
before the dVRK's setpoint, which is stored as its time stamp followed by its values.
"""
_OWN = slice(OWN.start, OWN.start + len(_OWN_SIGNALS))
_SETPOINT_STAMP = _OWN.stop
_SETPOINT = slice(_OWN.stop + 1, None)
_HOLDING_EFFORT_WINDOW = 0.12
"""How long the measured efforts are averaged, in seconds, once the arm is at rest at its start pose.

The mean estimates the efforts that hold the arm still. The controller gets it as its first measured effort.
"""
_EFFORT_TOPICS = ("servo_jf", "jaw/servo_jf", USE_COMPENSATION)
_POSITION_TOPICS = ("servo_jp", "jaw/servo_jp")


@contextmanager
def short_gc_pauses() -> Iterator[None]:
    """Make Python's garbage collector run often, and only on recently created objects, within this context.

    Each collection is then short. An infrequent collection, or one of all objects, would stall the control loop for 0.1
    s.
    """
    original_thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(700, 10, 10**9)
    try:
        yield
    finally:
        gc.set_threshold(*original_thresholds)
        gc.unfreeze()


class DvrkBackend(RealArm):
    """A backend that runs an experiment on a real PSM or MTM, through the dVRK's CRTK topics.

    A run connects to the arm, rehearses the experiment in simulation, and asks for confirmation. It then enables and
    homes the arm, moves it slowly to the start, streams commands at a steady rate, and ends in `hold`. A separate guard
    process ends the stream if this process stalls or dies.

    Args:
        name: The arm's ROS name, such as "PSM1". That of an MTM must have MTMR or MTML in it, to match its model.
        transport: "dds" for ROS 2 with no ROS installed, or "crtk" for ROS 1 or 2 through the lab's workspace.
        domain: The ROS 2 domain ID. By default it is the environment variable ROS_DOMAIN_ID, or else 0.
        confirm: A function that gets a description of what the arm is about to do, and returns whether to go ahead. By
            default it asks on the terminal.
        ros_python: The Python interpreter of the lab's ROS workspace, for the transport "crtk". By default psmlab looks
            for it.
        host: What provides the transport and the guard process. Tests give a simulated machine here.
        allow_overlap: Whether to run although the collision shapes of the arm's links overlap another arm or the world.
            The approach to the start then avoids them only where it can.
        ignore_base_frames: Whether to run a scene although it disagrees with the base frames that the dVRK publishes.

    Raises:
        InputError: If the name is not a valid ROS name, or the transport is unknown.
    """

    name = "dvrk"
    """The name that selects this backend with the option `--backend`. It is not the arm's name, such as "PSM1"."""
    own_columns = len(_OWN_SIGNALS) + 1 + 7 * len(SETPOINT_SIGNALS)
    """How many extra numbers this backend logs in each control period: timing data, and the dVRK's servo setpoint."""

    def __init__(
        self,
        name: str,
        transport: str = "dds",
        domain: int | None = None,
        confirm: Callable[[str], bool] = ask_on_terminal,
        ros_python: str | None = None,
        host: Host | None = None,
        *,
        allow_overlap: bool = False,
        ignore_base_frames: bool = False,
    ) -> None:
        self.allow_overlap = allow_overlap
        self.ignore_base_frames = ignore_base_frames
        self.address = Address(name, transport, domain, ros_python)
        """The arm's ROS name, and how its topics are reached."""
        self._confirm = confirm
        self._host = host
        self._cleanup = ExitStack()
        self._details: dict[str, Any] = {}
        self._last_stamp = 0.0
        self._last_tick = 0.0
        self._logs_setpoint = False
        self._confirmed_at: float | None = None
        self._at_rest_since: float | None = None
        self._prepared = self._streaming = False
        self._base_frame: BaseFrame | None = None

    def prepare(self, experiment: Experiment) -> None:
        """Connect to the arm, check it, start the guard, rehearse the run and ask for confirmation. Nothing moves.

        Args:
            experiment: The experiment to run.

        Raises:
            InputError: If the run is refused, because of its settings, the arm's name, tool or kinematics, a busy
                arm or a failed rehearsal.
            PsmlabError: If the arm or the guard cannot be reached, or the run is not confirmed.
        """
        self._confirmed_at = self._at_rest_since = self._base_frame = None
        self._streaming = False
        self.lead = 0.0
        self.address.check_model(experiment.model)
        check_settings(experiment)
        self._experiment = experiment
        self._model = experiment.model
        self._dt = experiment.dt
        self._approach_planner = ApproachPlanner(experiment, self.allow_overlap)
        effort_mode = experiment.controller_class.mode == "effort"
        self._effort_mode = effort_mode
        self._joint_count = self._model.mechanism.tip_joints
        self.free_jaw = effort_mode and self._model.mechanism.takes_instrument
        self._remote = remote = self._cleanup.enter_context(closing(RemoteArm(self.address, self._host)))
        self._clock = remote.clock
        remote.connect()
        state_rate = remote.state_rate
        self._max_state_age = max(0.06, 4 / state_rate) if effort_mode else max(0.15, 4 / state_rate)
        topics = (*approach.COMMANDS, *COMMANDS, *(_EFFORT_TOPICS if effort_mode else _POSITION_TOPICS))
        remote.prepare_commands([topic for topic in dict.fromkeys(topics) if remote.has_jaw or "jaw" not in topic])
        self._check_arm(InputError)
        placement = self._compare_base_frames()
        longest_stall = HEARTBEAT_TIMEOUT if effort_mode else self._max_state_age + self._dt
        self._guard = Guard(self.address, self._dt, longest_stall, self._host, self._clock)
        self._cleanup.callback(self._guard.dismiss)
        address_fields = {key: value for key, value in vars(self.address).items() if key != "ros_python"}
        self._details = {"state_rate": state_rate, "rehearsal": rehearse(experiment, state_rate), **address_fields}
        self._guard.wait_until_ready()
        if not self._confirm(describe_plan(remote, experiment, self._details, placement)):
            raise PsmlabError(
                "Not confirmed, so nothing has moved. To let the arm move, run again and answer y, or add --yes."
            )
        if problem := describe_busy_arm(remote):
            raise InputError(problem)

        self._after_hold = self._cleanup.enter_context(ExitStack())
        self._outcome = "The arm has been left alone."
        self._confirmed_at = max((joints.stamp for joints, _ in remote.history.copy()), default=0.0)
        self._prepared = True

    def start(self, experiment: Experiment) -> None:
        """Enable and home the arm, and move it slowly to the start of the trajectory.

        This calls `prepare` first, unless that has been done already.

        Args:
            experiment: The experiment to run.

        Raises:
            SafetyStop: If someone takes the arm over, the arm reports an error, or it turns out not to match the model.
            PsmlabError: If the arm fails to home or to reach the start, or if `prepare` refuses the run.
        """
        if not self._prepared:
            self.prepare(experiment)
        self.home()
        remote = self._remote
        effort_mode = self._effort_mode
        self._bring_to_start(experiment.trajectory.q[0], self._after_hold)
        remote.listen_only_for_a_stream(watch_compensation=effort_mode and not remote.has_jaw)
        self._jaw = fixed_jaw_effort(experiment) if self.free_jaw else experiment.trajectory.q[0, JAW]
        if effort_mode:
            self._age_limit = StateAgeLimit(self._details["rehearsal"], remote.round_trip)
        self._first_stamp = 0.0
        self._deadline = 0.0
        self._timing = (0.0, 0.0)  # the last tick's lateness in seconds, and the deadlines that it missed
        resting = remote.states(remote.latest["measured_js"].stamp - _HOLDING_EFFORT_WINDOW)[1]
        self._holding_effort: Array | None = resting[:, 2].mean(axis=0) if len(resting) else None
        self._cleanup.enter_context(short_gc_pauses())
        self._clock.sleep(0.05)  # let the transport deliver the messages that queued up while this thread worked
        remote.catch_up(self._max_state_age / 4, 2.0)
        self._logs_setpoint = bool(remote.setpoint()[0])

    def home(self) -> None:
        """Enable and home the arm, and check it against the model and the scene. Call `prepare` first.

        A second call only checks that nobody has begun to use the arm.

        Raises:
            SafetyStop: If someone takes the arm over, or it turns out not to match the model or the scene.
            PsmlabError: If the arm fails to home.
        """
        if problem := describe_busy_arm(self._remote):  # time may have passed, while another arm moved
            raise SafetyStop(problem)
        if self._at_rest_since is not None:
            return
        self._cleanup.callback(self._leave_arm_safe)
        approach.power_and_home(self._remote)
        # While it homes, an arm presses on its joint stops, so only later efforts are compared with the model.
        self._at_rest_since = self._remote.latest["measured_js"].stamp + AVERAGING_WINDOW
        if self._effort_mode:
            self._clock.sleep(2.5 * AVERAGING_WINDOW)  # to gather efforts at rest for the effort check
        self._check_arm(SafetyStop, self._at_rest_since)
        try:
            self._compare_base_frames()  # an arm that was not homed before has given none yet
        except InputError as error:
            raise SafetyStop(str(error)) from None

    def _bring_to_start(self, start: Array, after_hold: ExitStack) -> None:
        """Move the homed arm to the seven joint positions `start`.

        For effort control, this also turns the dVRK's gravity compensation off. If the compensation was on, closing the
        exit stack `after_hold` turns it on again.
        """
        remote = self._remote
        approach.move_to(
            remote, self._model, start, False, lambda q: self._approach_planner.waypoints_from(q, self.neighbours())
        )
        if self._effort_mode:
            self._check_arm(SafetyStop, self._at_rest_since or 0.0)
            self._stop_gravity_compensation(after_hold)
            approach.move_to(remote, self._model, start, exactly=True)
        self.approach = remote.positions()[1]

    def base_frame(self) -> BaseFrame | None:
        """Return the base frame that the dVRK has given this arm of a scene.

        Returns:
            The name of the frame in which the arm reports `measured_cp`, and the pose of its base in that frame. It is
                None until the arm has been seen homed, and if the dVRK has no valid base frame for it.
        """
        return self._base_frame

    def _compare_base_frames(self) -> str:
        """Read the arm's base frame if it is in a scene, and return what `check_base_frames` says."""
        if self._experiment.scene and self._remote.state.is_homed and self._remote.knows_its_joints:
            self._base_frame = published_base_frame(self._remote)
        return self.check_base_frames()

    def standing_at(self) -> Array | None:
        """Return where the arm stands before the run.

        Returns:
            The seven measured joint positions, in rad and in m for the insertion. It is None before `prepare`, and for
                an arm that is not homed or does not know its joints.
        """
        known = self._prepared and self._remote.state.is_homed and self._remote.knows_its_joints
        return self._remote.positions()[1][-1] if known else None

    def measured_js(self, row: Array) -> None:
        """Check the arm's health, and write its newest state into a row of the log.

        On the first tick, the measured effort is the mean over the end of the approach.

        Args:
            row: The row to fill in. It gets the time in seconds since the first state; the seven positions, velocities
                and efforts; and this backend's own columns.

        Raises:
            SafetyStop: If the state is stale or invalid, the arm has reported an error or been taken over, the
                transport has failed, or this process has stalled.
        """
        try:
            self._remote.transport.check()
            self._remote.check_health()
            stamp, age, values = self._remote.measured(self._max_state_age)
            gap = stamp - self._last_stamp
            if self._streaming and abs(gap) > self._max_state_age + self._dt:
                raise SafetyStop(
                    "The arm's state stalled, or its clock jumped: the time stamps of the joint states in two "
                    f"consecutive control periods differ by {gap * 1e3:.0f} ms, not about {self._dt * 1e3:g} ms. "
                    "Check the network, and the load and the clock of the dVRK's computer."
                )
        except SafetyStop:  # if this process was itself stalled, the arm only seems to be at fault
            if self._streaming:
                since_tick = self._clock.monotonic() - self._last_tick
                if since_tick > self._dt + self._max_state_age / 2:
                    raise stall_error(since_tick) from None
            raise
        if not self._streaming:
            self._first_stamp = stamp
            self._deadline = self._clock.monotonic()
        if self._holding_effort is not None:
            # The controller's reset gets the averaged effort, since a single sample has the servo's noise in it.
            values[2] = self._holding_effort
            self._holding_effort = None
        now = self._clock.monotonic()
        self._since_tick = now - self._last_tick if self._streaming else 0.0
        self._last_stamp, self._last_tick = stamp, now
        row[TIME] = stamp - self._first_stamp
        row[MEASURED] = (*values.flat, stamp, age, *self._timing, *self._remote.setpoint())
        # A position command is for the present moment, while an effort corrects the state as it was measured.
        self.lead = 0.0 if self._effort_mode else age

    def servo(self, command: Array, positions: bool) -> None:
        """Send a command, and return when the control period has passed.

        Args:
            command: A (2, 7) array, as for `send`.
            positions: Ignored, since the mode of the experiment's controller decides what `command` holds.

        Raises:
            SafetyStop: If `send` refuses to go on.
        """
        self.send(command, positions)
        self.wait()

    def send(self, command: Array, positions: bool) -> None:
        """Send a command, and return without waiting for the control period to pass.

        Args:
            command: A (2, 7) array. Under position control, its rows are the joint positions (rad, and m for the
                insertion) and their velocities. Under effort control, its first row is the efforts (N m, and N for the
                insertion). A PSM's last entry is then ignored, since its jaw gets one constant effort.
            positions: Ignored, since the mode of the experiment's controller decides what `command` holds.

        Raises:
            SafetyStop: If the guard or this process has stalled, the guard or the transport has ended, the arm's state
                stays too old for effort control, or its gravity compensation has been turned on under efforts.
        """
        if self._effort_mode:
            self._send_efforts(command, self._clock.time())
        else:
            self._send_positions(command, self._clock.time())

    def halt(self) -> None:
        """Start to stop the arm, and return at once. Call `stop` afterwards.

        This asks the guard, psmlab's watchdog process, to end the stream of servo commands and make the arm hold still.
        """
        if self._prepared and self._streaming:
            self._guard.release()

    def _send_efforts(self, command: Array, now: float) -> None:
        """Publish the joint efforts in the first row of `command` on the arm's topic `servo_jf`.

        `now` is the message's time stamp, in seconds. Efforts are not relayed by the guard, psmlab's watchdog process.
        The guard only gets one heartbeat before the efforts are sent, and one after.
        """
        if self._remote.compensates_gravity:
            raise SafetyStop(
                f"Something has turned the gravity compensation of {self._remote.name} on again. The controller's "
                "efforts already include gravity, which would be counted twice. Turn off teleoperation and any other "
                "program that uses the arm, and run again."
            )
        self._guard.beat()
        self._age_limit.check(self._remote.age(self._last_stamp), self._since_tick)
        first = not self._streaming
        self._streaming = True
        # The jaw's effort persists, and setting it zeroes the others. So it is sent once, before them.
        if first and self.free_jaw:
            self._remote.send("jaw/servo_jf", Joints(now, effort=(self._jaw,)))
        self._remote.send("servo_jf", Joints(now, effort=tuple(command[0, : self._joint_count])))
        self._guard.sent()

    def _send_positions(self, command: Array, now: float) -> None:
        """Send the joint positions and velocities in `command` to the arm, by way of the guard (watchdog) process.

        The guard publishes them on `servo_jp`, with the time stamp `now` in seconds. The angle of a PSM's jaw is sent
        only when it has changed.
        """
        position, velocity = command[:2, : self._joint_count].tolist()
        jaw = float(command[0, JAW])
        jaw_moved = self._remote.has_jaw and abs(jaw - self._jaw) > 1e-9
        if jaw_moved:
            self._jaw = jaw
        self._streaming = True
        self._guard.beat(Joints(now, tuple(position), tuple(velocity)), jaw if jaw_moved else np.nan)

    def stop(self) -> None:
        """End the run: hold the arm, restore its gravity compensation, end the guard and close the connection.

        An arm that is still homing is disabled instead, and one whose clutch is pressed is left free to be moved by
        hand. Call this however the run ends, even if `prepare` or `start` failed.
        """
        self._prepared = False
        self._cleanup.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        """Compute the signals that this backend adds to the log.

        Args:
            rows: The n rows of the log that `measured_js` has filled in.

        Returns:
            Arrays of n rows, by name. `tip`, `tip_rotation` and `rcm` come from the model's kinematics. `stamp` is the
                state's stamp, `state_age` its age and `lateness` how late the tick began, all in seconds; `missed`
                counts the deadlines missed just before the tick. If the arm publishes its setpoint, there are also
                `q_setpoint`, `dq_setpoint` and `commanded_effort`.
        """
        signals = signals_by_kinematics(self._model, rows[:, Q]) | dict(zip(_OWN_SIGNALS, rows[:, _OWN].T, strict=True))
        if self._logs_setpoint:  # a tick's setpoints are a little older than its state
            stamps = np.maximum.accumulate(rows[:, _SETPOINT_STAMP])
            setpoints = resample(signals["stamp"], stamps, rows[:, _SETPOINT])
            signals |= zip(SETPOINT_SIGNALS, np.hsplit(setpoints, 3), strict=True)
        return signals

    def details(self) -> dict[str, Any]:
        """Return {"hardware": ...}, which describes this run on a real arm in the run's file run.json.

        The entry has the arm's ROS name, transport and domain, and the rate of its joint states in Hz. It also has the
        results of the rehearsal, which is the simulation of the run that psmlab makes before the arm moves.
        """
        return {"hardware": self._details}

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        """Return the log of a run that ended while the arm was homing, or was moving to the start of its trajectory.

        Returns:
            A pair: the log, and a sentence for the user that says how the arm was left. The result is None if the user
            never confirmed that the arm may move.
        """
        if self._confirmed_at is None:
            return None
        sentence = (
            f"The run ended while {self._remote.name} was on its way to the start of the path, so the log covers only "
            f"that approach. {self._outcome}"
        )
        return approach_log(self._remote, self._experiment, self._confirmed_at), sentence

    def _leave_arm_safe(self) -> None:
        """Stop any servo commands, homing or move command that psmlab has started on the arm.

        This also stores a sentence for the user on how the arm was left, such as "The arm has been left alone."
        """
        remote = self._remote
        self._outcome = "The arm has been told to hold its position."
        if self._streaming:
            self._end_stream()
        elif approach.stop_homing(remote):
            self._outcome = "The arm was still homing, so psmlab stopped it by disabling it."
        else:
            if not remote.taken_over or remote.ending.was_interrupted:
                approach.cancel_move(remote)
            if remote.taken_over and not remote.move_cancelled:
                self._outcome = "The arm has been left alone."

    def _end_stream(self) -> None:
        """End the stream of servo commands, so that the arm stops.

        The guard, psmlab's watchdog process, is asked to send the sequence of stopping commands. This process sends the
        sequence only if the guard fails, because two processes that sent it at once could undo each other's commands.
        """
        remote = self._remote
        if not remote.ending.in_hand:
            with suppress(SafetyStop):  # this process's own transport may be what has failed
                remote.send("hold")
        self._guard.end_stream(remote, LastPosition() if self._effort_mode else UNKNOWN_POSITION)

    def wait(self) -> None:
        """Block until the next control period is due to begin.

        Each deadline is a whole number of control periods after the first. If this process has stalled, the deadlines
        that it missed are skipped. The control loop does not run faster to make up for them.
        """
        self._deadline += self._dt
        self._clock.sleep(max(0.0, self._deadline - self._clock.monotonic()))
        lateness = max(0.0, self._clock.monotonic() - self._deadline)
        self._timing = (lateness, lateness // self._dt)
        self._deadline += lateness // self._dt * self._dt

    def _check_arm(self, error_class: type[PsmlabError], since: float = 0.0) -> None:
        """Raise the exception `error_class` if someone else is using the arm, or if it does not match psmlab's model.

        The tip's pose is compared with the model's under any controller. Under effort control, the tool's type and the
        measured joint efforts are compared too. Only efforts with a time stamp later than `since`, in seconds, are
        used.

        An arm that is not homed may not know its tool or its joint positions. Comparisons that need those are then
        skipped.
        """
        remote = self._remote
        model = self._model
        problem = describe_busy_arm(remote)
        if not problem and remote.state.is_homed and remote.knows_its_joints:
            problem = describe_kinematic_mismatch(remote, model, *kinematic_error(remote, model))
        if not problem and self._effort_mode and (mismatch := describe_model_mismatch(remote, model, since)):
            problem = f"Effort control is refused. {mismatch}"
        if problem:
            raise error_class(problem)

    def _stop_gravity_compensation(self, afterwards: ExitStack) -> None:
        """Turn the dVRK's gravity compensation off, because the controller's efforts already include gravity.

        If the compensation was on, closing the exit stack `afterwards` turns it on again, and so does the guard. Raise
        `PsmlabError` if the dVRK is still compensating after 2 s, or if an MTM does not say whether it is.
        """
        remote = self._remote
        if not remote.has_jaw and not remote.wait_for(lambda: remote.reports_compensation, 2.0):
            raise PsmlabError(
                f"{remote.name} publishes no valid {COMPENSATION}, so psmlab cannot tell whether gravity would be "
                "compensated twice. Use --controller ik, which sends joint positions."
            )
        if remote.compensates_gravity:
            self._guard.entrust_compensation()
            remote.ending.owes_compensation = True
            afterwards.callback(self._restore_gravity_compensation)
        remote.send(USE_COMPENSATION, False)
        if not remote.wait_for(lambda: not remote.compensates_gravity, 2.0):
            raise PsmlabError(
                f"{remote.name} goes on compensating gravity, although psmlab asked it to stop. The controller's "
                "efforts already include gravity, which would be counted twice, so the run cannot start. "
                "Check that no other program turns the compensation on, or use --controller ik, which sends joint"
                " positions."
            )

    def _restore_gravity_compensation(self) -> None:
        """Turn the dVRK's gravity compensation on again. If this process's transport has failed, the guard does it."""
        with suppress(SafetyStop):
            self._remote.ending.restore_compensation(self._clock.sleep)
