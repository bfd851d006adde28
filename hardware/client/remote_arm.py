"""A dVRK arm as its topics show it: the newest message of each topic, the age of its state, and its commands."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...models.dvrk.joint_names import joint_order
from ...models.mechanisms import PSM, Mechanism
from ..transports import Address, Transport, wait_for
from ..transports.ending import (
    CLUTCH,
    CLUTCH_TOPICS,
    COMPENSATION,
    MAX_POSITION_AGE,
    STATE_COMMANDS,
    USE_COMPENSATION,
    WRENCH,
    StreamEnder,
)
from ..transports.topics import Joints, OperatingState, Stamped
from .host import Host

CONNECT_TIMEOUT = 5.0
"""How long to wait for each step of connecting to an arm, in seconds.

The timeout allows for the arm's last operating state, which can take 3 s to reach a new subscriber.
"""
OLD_VERSION_HINT = "The likely cause is dVRK 2.1 or older, and psmlab needs dVRK 2.2 or later."
"""The sentence that is added to an error whose likely cause is a dVRK that is too old."""
RATIO_TOPICS = ("trajectory_j/ratio", "trajectory_j/ratio_v", "trajectory_j/ratio_a")
"""The topics on which the dVRK reports the fractions of full speed and acceleration that its moves use.

The first topic has one fraction for both, the second has the speed's, and the third has the acceleration's.
"""
_ALWAYS_PUBLISHED = "body/jacobian"
"""The name of a topic that the dVRK publishes as often as its joint state, even before the arm is homed.

Before dVRK 2.4, an arm publishes no joint state until it knows its joint positions. Until then, this topic shows
that the arm is running, and at what rate it publishes.
"""
_HISTORY_LENGTH = 30_000
"""The number of past joint states, and of past setpoints, that are kept."""
SAME_SAMPLE = 5e-5
"""The difference in time stamps, in seconds, below which two joint state messages count as the same measurement.

The dVRK's ROS bridge may send one measurement several times. It computes the stamp again each time, so the stamps of
the copies differ by about a microsecond.
"""
_MAX_CLOCK_DRIFT = 2e-4
"""The largest assumed drift of the dVRK's clock behind this computer's clock, in seconds per second."""


class RemoteArm:
    """A connection to a dVRK arm, which keeps the newest message of each topic and sends commands.

    It creates no publisher until `prepare_commands` is called, so inspecting an arm cannot move it. `host` provides the
    transport, unless an open `transport` is given; by default it is this machine. The arm is a PSM or an MTM, as its
    name says.
    """

    def __init__(self, address: Address, host: Host | None = None, transport: Transport | None = None) -> None:
        self.name = address.name
        self.mechanism = address.mechanism
        self.has_jaw = self.mechanism.takes_instrument
        """Whether the arm is a PSM, whose seventh joint is a jaw with topics of its own."""
        self._address = address
        self.transport = transport or (host or Host()).open(address)
        self.clock = self.transport.clock
        self.ending = make_ending(self.transport, self.mechanism)
        """The logic that tracks the arm's clutch, and can end a stream from this process."""
        self.round_trip = np.inf
        """The shortest time that the arm has taken to confirm a ratio for its moves, in seconds.

        It measures the delay of the link, which the age of a state does not show.
        """
        self._ratio_sent_at = -np.inf
        self.latest: dict[str, Any] = {"measured_js": Joints(0.0), "local/measured_cp": Stamped(0.0, np.eye(4))}
        """The newest message of each topic, by the topic's name."""
        self.errors: list[str] = []
        """The messages that the arm has published on its topic `error` since this list was last cleared."""
        self._state_arrivals: deque[float] = deque(maxlen=200)
        self._other_arrivals: deque[float] = deque(maxlen=200)
        self.history: deque[tuple[Joints, Joints | None]] = deque(maxlen=_HISTORY_LENGTH)
        """The recent messages of `measured_js`, each with the newest `jaw/measured_js` at that moment, if any."""
        self.setpoint_history: deque[list[float]] = deque(maxlen=_HISTORY_LENGTH)
        """The recent setpoints. Each is a stamp, followed by seven positions, seven velocities and seven efforts."""
        self.may_be_busy = True
        """Whether one of psmlab's commands would explain a busy arm.

        If none would, a busy arm means that its clutch is pressed, or that another program is moving it.
        """
        self.taken_over = False
        """Whether a person or another program has taken the arm over since this flag was last cleared."""
        self.move_cancelled = False
        """Whether psmlab has ended one of its own moves by `hold`, which the arm reports just as it does the clutch."""
        self.homes_after_ready = False
        """Whether psmlab is waiting for an MTM to home, which says that it is homed while it still moves to zero."""
        self.jaw_goal: float | None = None
        """The goal of the last `jaw/move_jp` that was sent, in rad; or None if none has been."""
        self.states_heard = 0
        """The number of operating states that have come. Their stamps cannot tell a new one from the one before."""
        self._state_heard_at = -np.inf
        self._arrived_at: dict[str, float] = {}  # when each joint-state topic last brought a new sample
        self._clock_offset = np.inf  # our clock minus the arm's, in seconds, going by the quickest recent message
        self._setpoints: deque[list[float]] = deque(maxlen=20)
        self._setpoint = np.zeros(22)
        for topic in ("measured_js", "jaw/measured_js") if self.has_jaw else ("measured_js",):
            self.transport.subscribe(topic, partial(self._on_joints, topic))
        self.transport.subscribe("operating_state", self._on_state, latched=True)
        self.transport.subscribe("error", self.errors.append)  # not latched: an old error is not a new one
        self.transport.subscribe("goal_reached", self._on_goal)
        listen_for_the_clutch(self.transport, self.ending, self._after_clutch_message)
        self.transport.subscribe(RATIO_TOPICS[0], self._on_ratio, latched=True)
        for topic in ("tool_type", *RATIO_TOPICS[1:]):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic), latched=True)
        for topic in ("local/measured_cp", COMPENSATION, *(["jaw/setpoint_js"] if self.has_jaw else [])):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic))
        self.transport.subscribe("setpoint_js", self._on_setpoint)

    def _on_state(self, state: OperatingState) -> None:
        """Store a new operating state, and set `taken_over` if the arm is busy although psmlab has not commanded it.

        A person or another program must then be moving the arm.
        """
        self.ending.hear_state(*state[:3])
        self.latest["operating_state"], self._state_heard_at = state, self.clock.monotonic()
        self.states_heard += 1
        self.taken_over |= state.is_busy and not self.may_be_busy

    def _on_goal(self, reached: bool) -> None:
        """Handle a `goal_reached` message: set `taken_over` if a move has ended without reaching its goal.

        While the arm carries out a move for psmlab, this message is the only sign that another program has interrupted
        the move.
        """
        self.taken_over |= not reached

    def _after_clutch_message(self) -> None:
        """Set `taken_over`, which means that someone else controls the arm, if the arm's clutch button is pressed."""
        self.taken_over |= self.ending.pressed

    def _on_ratio(self, ratio: float) -> None:
        """Store the fraction of full speed and acceleration that the arm reports for its moves.

        The report is the arm's reply to a `trajectory_j/set_ratio` command. So the time since that command is a
        measurement of the network's round trip, and `round_trip` keeps the shortest such time.
        """
        self.latest[RATIO_TOPICS[0]] = ratio
        self.round_trip = min(self.round_trip, self.clock.monotonic() - self._ratio_sent_at)

    def _on_joints(self, topic: str, joints: Joints) -> None:
        """Store the message `joints` from `topic`, which is `measured_js` or `jaw/measured_js`.

        A message is ignored if its time stamp shows that it is a copy of the previous measurement on that topic.
        """
        now = self.clock.monotonic()
        previous = self.latest.get(topic)
        if previous and joints.stamp and abs(joints.stamp - previous.stamp) < SAME_SAMPLE:
            return
        if topic == "measured_js":
            if joints.stamp:  # the arm's clock need not agree with ours: the quickest recent message sets the offset
                self._clock_offset = min(
                    self._clock_offset + _MAX_CLOCK_DRIFT * (now - self._arrived_at.get(topic, now)), now - joints.stamp
                )
            self._state_arrivals.append(now)
            self.history.append((joints, self.latest.get("jaw/measured_js")))
        self._arrived_at[topic], self.latest[topic] = now, joints

    def connect(self) -> None:
        """Wait for the arm's operating state, and for enough periodic messages to know their rate.

        Raise `PsmlabError` if no arm answers.
        """
        if not self.wait_for(lambda: "operating_state" in self.latest, CONNECT_TIMEOUT):
            raise self._no_answer("operating_state")
        if not self.state.ready:
            self.transport.subscribe(_ALWAYS_PUBLISHED, lambda _: self._other_arrivals.append(self.clock.monotonic()))
        if not self.wait_for(lambda: len(self._arrivals) > 1, CONNECT_TIMEOUT):
            raise self._no_answer("measured_js")
        self.wait_for(lambda: self._arrivals[-1] - self._arrivals[0] > 0.6 or len(self._arrivals) == 200, 1.0)

    def _no_answer(self, topic: str) -> PsmlabError:
        """Return the error to raise when nothing has come on `topic` while connecting."""
        return PsmlabError(
            f"No arm answers as {self.name}: nothing came on its {topic} topic over the transport "
            f"'{self._address.transport}' in {CONNECT_TIMEOUT:g} s. Check that dvrk_system (or psmlab serve) is "
            "running, and that the arm's name and the ROS domain are right."
        )

    @property
    def _arrivals(self) -> deque[float]:
        """The recent arrival times, in seconds, of the messages on one topic that the arm publishes periodically.

        The topic is `measured_js` or `body/jacobian`, whichever has had more messages. Before dVRK 2.4, an arm that is
        not homed publishes only the second.
        """
        return max(self._state_arrivals, self._other_arrivals, key=len)

    def prepare_commands(self, topics: list[str]) -> None:
        """Advertise the command `topics`, and wait until the arm listens to them all, or else raise `PsmlabError`."""
        for topic in topics:
            self.transport.advertise(topic)
        if not self.wait_for(lambda: all(map(self.transport.has_listener, topics)), CONNECT_TIMEOUT):
            without_listener = [topic for topic in topics if not self.transport.has_listener(topic)]
            hint = (
                f" {OLD_VERSION_HINT}" if "hold" in without_listener and "state_command" not in without_listener else ""
            )
            raise PsmlabError(f"{self.name} does not listen to {', '.join(without_listener)}.{hint}")

    def listen_only_for_a_stream(self, watch_compensation: bool = False) -> None:
        """Unsubscribe from the arm's periodic topics that are not needed while psmlab sends servo commands.

        The dVRK publishes every periodic topic as often as the joint state, and each takes as much CPU time to receive.
        With `watch_compensation`, the property `compensates_gravity` stays up to date.
        """
        for topic in ("local/measured_cp", *([] if watch_compensation else [COMPENSATION]), _ALWAYS_PUBLISHED):
            self.transport.unsubscribe(topic)

    def wait_for(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Wait for up to `seconds` on the transport's clock until `condition()` holds, and return whether it did."""
        return wait_for(condition, seconds, self.clock)

    def send(self, topic: str, value: Any = None) -> None:
        """Publish `value` on a command `topic` that `prepare_commands` has advertised."""
        if topic == "trajectory_j/set_ratio":
            self._ratio_sent_at = self.clock.monotonic()
        elif topic == "jaw/move_jp":
            self.jaw_goal = value.position[0]
        self.transport.publish(topic, value)

    def close(self) -> None:
        """Close the connection to the arm. This sends the arm no command."""
        self.transport.close()

    @property
    def state(self) -> OperatingState:
        """The arm's newest operating state."""
        state: OperatingState = self.latest["operating_state"]
        return state

    @property
    def knows_its_joints(self) -> bool:
        """Whether the arm's newest joint state is valid. The dVRK marks an invalid state with a time stamp of zero.

        After the command `disable`, an arm may still report that it is homed. Its joint states are nevertheless invalid
        until it has power again.
        """
        return bool(self.latest["measured_js"].stamp)

    @property
    def ready(self) -> bool:
        """Whether the arm is enabled and homed, and its joint state is valid."""
        return self.state.ready and self.knows_its_joints

    @property
    def reports_every_joint(self) -> bool:
        """Whether the arm's newest joint state is valid and whole: an MTM's seven joints, or a PSM's six and its jaw.

        A PSM with no tool, or with a tool that is not yet engaged, reports its seven actuators instead.
        """
        if not self.history:
            return False
        joints, jaw = self.history[-1]
        return bool(joints.stamp and len(joints.position) == self.mechanism.tip_joints and self._is_valid_jaw(jaw))

    def _is_valid_jaw(self, jaw: Joints | None) -> bool:
        """Return whether `jaw` is a valid message of the jaw's, or the arm is an MTM and needs none."""
        return not self.has_jaw or bool(jaw and jaw.stamp)

    def _picker(self, joints: Joints) -> "_JointPicker":
        """Return the function that puts the values of the message `joints` in psmlab's order, or raise `InputError`."""
        return _joint_picker(joints.names, self.name, self.mechanism)

    @property
    def idle_for(self) -> float:
        """How long the arm has been idle, in seconds, counted from its newest `operating_state` message.

        The result is zero while the arm reports that it is busy.
        """
        return 0.0 if self.state.is_busy else self.clock.monotonic() - self._state_heard_at

    @property
    def jaw_setpoint(self) -> float:
        """The jaw angle that the dVRK's servo is commanding, in rad.

        While the jaw grips something, this angle is smaller than the measured one. Reading this property raises
        `SafetyStop` if the arm publishes no valid setpoint for its jaw.
        """
        jaw = self.latest.get("jaw/setpoint_js")
        if not (jaw and jaw.stamp and jaw.position):
            raise SafetyStop(
                f"{self.name} publishes no valid jaw/setpoint_js. Is a tool engaged? "
                "Mount a tool and home the arm, so that its drive discs couple to the tool."
            )
        return float(jaw.position[0])

    @property
    def tool(self) -> str:
        """The tool's type as the arm reports it, or "unknown"; or "none" for an MTM."""
        return str(self.latest.get("tool_type") or "unknown") if self.has_jaw else "none"

    @property
    def silence(self) -> float:
        """The seconds since the last periodic message from the arm, valid or not."""
        return self.clock.monotonic() - max(
            times[-1] for times in (self._state_arrivals, self._other_arrivals) if times
        )

    @property
    def state_rate(self) -> float:
        """The rate at which the arm publishes its joint state, in Hz.

        The rate is computed from the messages' time stamps, which delays in the network do not affect. If the stamps
        are invalid, it is computed from the times at which the messages arrived.
        """
        stamps = np.array([joints.stamp for joints, _ in list(self.history)[-200:]])
        times = stamps if len(stamps) >= len(self._arrivals) / 2 and stamps.all() else np.array(self._arrivals.copy())
        half = len(times) // 2
        return float(half / np.median(times[half : 2 * half] - times[:half]))

    def states(self, since: float = 0.0) -> tuple[Array, Array]:
        """Return the n stamps and the (n, 3, 7) positions, velocities and efforts measured after the stamp `since`.

        States from times at which the arm had no tool, or no valid data, are left out.
        """
        stamps, values = [], []
        for arm, jaw in self.history.copy():
            if arm.stamp > since and self._is_valid_jaw(jaw):
                with suppress(InputError, IndexError):
                    values.append(_state_rows(arm, jaw, self._picker(arm)))
                    since = arm.stamp  # so that the stamps only ever increase
                    stamps.append(since)
        return np.array(stamps), np.reshape(values, (-1, 3, 7))

    def positions(self) -> tuple[Array, Array]:
        """Return the time stamps and the joint positions of all the recently received states that `history` holds.

        States from times at which the arm had no tool, or marked its data as invalid, are left out. For n states, the
        stamps have shape (n,), in seconds. The positions have shape (n, 7), in rad and in m for the insertion.
        """
        stamps, values = self.states()
        return stamps, np.ascontiguousarray(values[:, 0])

    def catch_up(self, oldest: float, seconds: float = 0.5) -> None:
        """Wait for up to `seconds`, until the newest joint state is less than `oldest` seconds old.

        If this process has just stalled, newer messages may still be queued. Waiting for them keeps a healthy arm from
        being reported as having a stale state.
        """

        def recent() -> bool:
            stamp = self.latest["measured_js"].stamp
            since_arrival = self.clock.monotonic() - min(self._arrived_at.copy().values(), default=np.inf)
            return max(since_arrival, self.age(stamp) if stamp else 0.0) < oldest

        self.wait_for(recent, seconds)

    def age(self, stamp: float) -> float:
        """Return the age in seconds of a message whose time `stamp` is on the dVRK's clock.

        The offset between the dVRK's clock and this machine's is estimated from the recent message that arrived with
        the least delay. That message counts as having arrived with age zero. So the age leaves out any constant network
        delay.
        """
        return self.clock.monotonic() - stamp - self._clock_offset

    @property
    def compensates_gravity(self) -> bool:
        """Whether the dVRK reports that it is adding efforts to compensate gravity."""
        added = self.latest.get(COMPENSATION)
        return bool(added and added.stamp and any(added.effort))

    @property
    def reports_compensation(self) -> bool:
        """Whether the dVRK has sent a valid report of its gravity compensation, be that on or off."""
        return bool(COMPENSATION in self.latest and self.latest[COMPENSATION].stamp)

    def measured(self, oldest: float) -> tuple[float, float, Array]:
        """Return the newest state's stamp, its age in seconds, and its (3, 7) positions, velocities and efforts.

        Raise `SafetyStop` if the state is invalid, incomplete, or more than `oldest` seconds old.
        """
        joints = self.latest["measured_js"]
        jaw = self.latest.get("jaw/measured_js")
        now = self.clock.monotonic()
        if not joints.stamp:
            raise SafetyStop(
                f"{self.name} marks its joint state as invalid, with a zero stamp. "
                "The dVRK does that while an arm has no power or is not homed. Check the arm in the dVRK's "
                "console."
            )
        try:
            pick = self._picker(joints)
        except InputError as error:
            raise SafetyStop(str(error)) from None
        if not self._is_valid_jaw(jaw):
            raise SafetyStop(
                f"{self.name} has no valid state of its jaw. Is a tool engaged? "
                "Mount a tool and home the arm, so that its drive discs couple to the tool."
            )
        age = self.age(joints.stamp)
        worst = max(age, now - self._arrived_at["jaw/measured_js"]) if self.has_jaw else age
        if worst > oldest:
            raise SafetyStop(
                f"Stale state: the newest state from {self.name} is {worst * 1e3:.0f} ms old. Is it still running? "
                "Check the dVRK software and the network connection to it."
            )
        try:
            values = _state_rows(joints, jaw, pick)
        except IndexError:
            raise SafetyStop(
                f"The joint state of {self.name} lacks positions, velocities or efforts. "
                "psmlab needs all three on the topic measured_js, and on a PSM's jaw/measured_js. Check the program "
                "that publishes them."
            ) from None
        return joints.stamp, age, np.array(values)

    def _on_setpoint(self, arm: Joints) -> None:
        """Handle the `setpoint_js` message `arm`, which has the servo's setpoint for the joints that move the tip.

        Unless the message is stale, it is passed to `ending`, the `StreamEnder` that stops the arm. A valid message is
        also stored for the run's log, together with the newest setpoint of a PSM's jaw.
        """
        if not arm.stamp or self.age(arm.stamp) < MAX_POSITION_AGE:
            self.ending.hear_setpoint(arm.stamp, arm.position)
        jaw = self.latest.get("jaw/setpoint_js")
        count = self.mechanism.tip_joints
        jaw_is_known = not self.has_jaw or (jaw and jaw.position and jaw.effort)
        if arm.stamp and len(arm.position) == len(arm.effort) == count and jaw_is_known:
            with suppress(InputError):  # `measured` says what is wrong with the names
                pick = self._picker(arm)
                row = [arm.stamp]
                for part, values in enumerate(arm[1:4]):  # velocities may be left out
                    row += pick(values) if len(values) == count else [0.0] * count
                    if jaw:
                        row += jaw[1:4][part][:1] or [0.0]
                self._setpoints.append(row)
                self.setpoint_history.append(row)

    def setpoint(self) -> Array:
        """Return the mean of the servo setpoints that the arm has published since the last call, as 22 numbers.

        The numbers are the time stamp in seconds, seven joint positions, seven velocities and seven efforts. A mean is
        taken because the servo's effort jumps with each command.

        If no new setpoint has come, the previous result is returned again. Before the first setpoint, all 22 are zero.
        """
        count = len(self._setpoints)
        if count:
            self._setpoint = np.add.reduce([self._setpoints.popleft() for _ in range(count)]) / count
        return self._setpoint

    def check_health(self) -> None:
        """Raise `SafetyStop` if the arm has reported an error, is not enabled and homed, or someone else controls it.

        Someone else controls the arm if a person has pressed its clutch button, or another program has moved it.
        """
        if self.errors:
            raise SafetyStop(f"{self.name} reported an error: {self.errors[0]}")
        state = self.state
        if not state.ready:
            raise SafetyStop(
                f"{self.name} is {state.state}{'' if state.is_homed else ' and not homed'}. "
                "The arm must stay enabled and homed during a run. Look for the cause in the dVRK's console."
            )
        self.taken_over |= self.ending.pressed or (state.is_busy and not self.may_be_busy)
        if self.taken_over:
            cause = f"Another program has moved {self.name}."
            if self.has_jaw:
                cause = f"Someone has pressed the clutch of {self.name}, or another program has moved it."
            raise SafetyStop(f"{cause} Run again when nobody else is using the arm.")


def make_ending(transport: Transport, mechanism: Mechanism = PSM) -> StreamEnder:
    """Return a `StreamEnder` that publishes on `transport`, the connection to an arm of this `mechanism`.

    A `StreamEnder` is the object that stops an arm safely after a series of servo commands.
    """
    return StreamEnder(
        partial(send_ending_command, transport),
        transport.clock,
        partial(transport.has_publisher, CLUTCH),
        mechanism.tip_joints,
    )


def listen_for_the_clutch(
    transport: Transport, ending: StreamEnder, after_message: Callable[[], None] = lambda: None
) -> None:
    """Pass the messages of every topic on which a dVRK may report its clutch button to `ending`.

    `ending` is the object that stops the arm, and it must know whether the button is pressed. The topics are subscribed
    to on `transport`. The function `after_message` is called after each of their messages.
    """

    def pass_on(hear: Callable[[Any], None], value: Any) -> None:
        hear(value)
        after_message()

    transport.subscribe("status", partial(pass_on, ending.hear_status))
    for topic in CLUTCH_TOPICS:
        transport.subscribe(topic, partial(pass_on, partial(ending.hear_clutch, topic)))


def send_ending_command(transport: Transport, command: str, joints: Sequence[float]) -> None:
    """Publish over `transport` one of the commands with which a `StreamEnder` stops the arm.

    A `command` such as "disable" is published on the topic `state_command`. Any other, such as "hold", is itself the
    name of the topic to publish on. If `joints` is not empty, the message has those joint positions, with zero
    velocities. Gravity compensation is only ever turned on, and a wrench is always zero.
    """
    if command in STATE_COMMANDS:
        transport.publish("state_command", command)
    elif command == USE_COMPENSATION:
        transport.publish(command, True)
    elif command == WRENCH:
        transport.publish(command, Stamped(transport.clock.time(), np.zeros(6)))
    else:
        transport.publish(
            command, Joints(transport.clock.time(), tuple(joints), (0.0,) * len(joints)) if joints else None
        )


_JointPicker = Callable[[Sequence[float]], tuple[float, ...]]


@lru_cache(maxsize=8)
def _joint_picker(names: tuple[str, ...], arm: str, mechanism: Mechanism) -> _JointPicker:
    """Return a function that selects the joints' values from a joint state message, in psmlab's order of joints.

    `names` are the joint names in the message. If they are not those of the `mechanism`, with a tool if it is a PSM,
    `InputError` is raised. `arm` is the arm's name, for that error's message.
    """
    return itemgetter(*joint_order(names, arm, mechanism=mechanism))


def _state_rows(joints: Joints, jaw: Joints | None, pick: _JointPicker) -> list[list[float]]:
    """Return three lists of seven numbers: the positions, the velocities and the efforts of the joints.

    `joints` is the arm's state message, and `jaw` is that of a PSM's jaw or None for an MTM. `pick` is a function that
    selects the joints' values from the arm's message, in psmlab's order.
    """
    if jaw is None:
        return [list(pick(values)) for values in joints[1:4]]
    return [[*pick(arm_values), jaw_values[0]] for arm_values, jaw_values in zip(joints[1:4], jaw[1:4], strict=True)]
