"""A dVRK arm as its topics show it: the newest of each, how old that is, and the commands that it takes."""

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
from ...models.geometry import JAW
from ..transports import Address, Transport, wait_for
from ..transports.ending import CLUTCH, CLUTCH_TOPICS, FRESH, Ending
from ..transports.topics import Joints, OperatingState, Stamped
from .host import Host

CONNECT_TIME = 5.0
"""A latched state has been seen to come 3 s late."""
OLD_VERSION = "dVRK 2.1 and older are like that, and psmlab needs dVRK 2.2 or later."
RATIOS = ("trajectory_j/ratio", "trajectory_j/ratio_v", "trajectory_j/ratio_a")
_BEFORE_STREAM = ("local/measured_cp", "gravity_compensation/setpoint_js")
_ALWAYS_PUBLISHED = "body/jacobian"
"""Before 2.4, an arm publishes no state until it knows its joints. This topic still comes, at the same period."""
_HISTORY = 30_000
_SAME_SAMPLE = 5e-5
"""Seconds. The dVRK's bridge stamps a sample anew each time that it sends it, so a repeat differs by a microsecond."""
_DRIFT = 2e-4  # how fast the arm's clock may fall behind ours


class RemoteArm:
    """Makes no publisher until `prepare_commands`, so looking at an arm cannot move it."""

    def __init__(self, address: Address, host: Host | None = None) -> None:
        self.name, self._address, self.transport = address.name, address, (host or Host()).open(address)
        self.clock = self.transport.clock
        self.ending = make_ending(self.transport)
        self.round_trip = np.inf
        """Seconds: the least that the arm has taken to confirm a ratio. The age of a state does not show this."""
        self._asked_at = -np.inf
        self.latest: dict[str, Any] = {"measured_js": Joints(0.0), "local/measured_cp": Stamped(0.0, np.eye(4))}
        self.errors: list[str] = []
        """Since the last `errors.clear()`."""
        self._state_arrivals, self._other_arrivals = deque[float](maxlen=200), deque[float](maxlen=200)
        self.history: deque[tuple[Joints, Joints | None]] = deque(maxlen=_HISTORY)
        """The latest `measured_js`, each with the jaw's of that moment."""
        self.setpoint_history: deque[list[float]] = deque(maxlen=_HISTORY)
        """Each a stamp, and 7 positions, velocities and efforts."""
        self.may_be_busy = True
        """Whether a command of ours would explain `is_busy`. Otherwise it means the clutch."""
        self.taken_over = False
        """Whether a person or another program has had the arm since this was last cleared."""
        self.move_cancelled = False
        """Whether we have ended a move by `hold`, which the arm reports just as it does the clutch."""
        self.jaw_goal: float | None = None
        """Radians: that of our last `jaw/move_jp`."""
        self.states_heard = 0
        """How many operating states have come. Their stamps cannot tell a new one from the one before."""
        self._state_heard_at = -np.inf
        self._heard: dict[str, float] = {}
        self._offset = np.inf
        self._setpoints: deque[list[float]] = deque(maxlen=20)
        self._setpoint = np.zeros(22)
        for topic in ("measured_js", "jaw/measured_js"):
            self.transport.subscribe(topic, partial(self._on_joints, topic))
        self.transport.subscribe("operating_state", self._on_state, latched=True)
        self.transport.subscribe("error", self.errors.append)  # not latched: an old error is not a new one
        self.transport.subscribe("goal_reached", self._on_goal)
        listen_for_the_clutch(self.transport, self.ending, self._after_clutch_message)
        self.transport.subscribe(RATIOS[0], self._on_ratio, latched=True)
        for topic in ("tool_type", *RATIOS[1:]):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic), latched=True)
        for topic in (*_BEFORE_STREAM, "jaw/setpoint_js"):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic))
        self.transport.subscribe("setpoint_js", self._on_setpoint)

    def _on_state(self, state: OperatingState) -> None:
        self.ending.hear_state(*state[:3])
        self.latest["operating_state"], self._state_heard_at = state, self.clock.monotonic()
        self.states_heard += 1
        self.taken_over |= state.is_busy and not self.may_be_busy

    def _on_goal(self, reached: bool) -> None:
        """While we have a move going, only this tells that another program has ended it."""
        self.taken_over |= not reached

    def _after_clutch_message(self) -> None:
        self.taken_over |= self.ending.pressed

    def _on_ratio(self, ratio: float) -> None:
        self.latest[RATIOS[0]] = ratio
        self.round_trip = min(self.round_trip, self.clock.monotonic() - self._asked_at)

    def _on_joints(self, topic: str, joints: Joints) -> None:
        now, previous = self.clock.monotonic(), self.latest.get(topic)
        if previous and joints.stamp and abs(joints.stamp - previous.stamp) < _SAME_SAMPLE:
            return
        if topic == "measured_js":
            if joints.stamp:  # the arm's clock need not agree with ours: the quickest recent message sets the offset
                self._offset = min(self._offset + _DRIFT * (now - self._heard.get(topic, now)), now - joints.stamp)
            self._state_arrivals.append(now)
            self.history.append((joints, self.latest.get("jaw/measured_js")))
        self._heard[topic], self.latest[topic] = now, joints

    def connect(self) -> None:
        """Wait for the arm's operating state, and for enough periodic messages to know their rate."""
        if not self.wait_for(lambda: "operating_state" in self.latest, CONNECT_TIME):
            raise self._no_answer("operating_state")
        if not self.state.ready:
            self.transport.subscribe(_ALWAYS_PUBLISHED, lambda _: self._other_arrivals.append(self.clock.monotonic()))
        if not self.wait_for(lambda: len(self._arrivals) > 1, CONNECT_TIME):
            raise self._no_answer("measured_js")
        self.wait_for(lambda: self._arrivals[-1] - self._arrivals[0] > 0.6 or len(self._arrivals) == 200, 1.0)

    def _no_answer(self, topic: str) -> PsmlabError:
        return PsmlabError(
            f"No arm answers as {self.name}: nothing came on its {topic} over {self._address.transport} in "
            f"{CONNECT_TIME:g} s. Check that dvrk_system (or psmlab serve) runs, its name, and the ROS domain."
        )

    @property
    def _arrivals(self) -> deque[float]:
        """When the latest periodic messages came, of whichever topic has had more."""
        return max(self._state_arrivals, self._other_arrivals, key=len)

    def prepare_commands(self, topics: list[str]) -> None:
        for topic in topics:
            self.transport.advertise(topic)
        if not self.wait_for(lambda: all(map(self.transport.has_listener, topics)), CONNECT_TIME):
            deaf = [topic for topic in topics if not self.transport.has_listener(topic)]
            why = f" {OLD_VERSION}" if "hold" in deaf and "state_command" not in deaf else ""
            raise PsmlabError(f"{self.name} does not listen to {', '.join(deaf)}.{why}")

    def listen_only_for_a_stream(self) -> None:
        """The dVRK publishes every topic as often as the joints' state, and each costs as much to receive."""
        for topic in (*_BEFORE_STREAM, _ALWAYS_PUBLISHED):
            self.transport.unsubscribe(topic)

    def wait_for(self, condition: Callable[[], bool], seconds: float) -> bool:
        return wait_for(condition, seconds, self.clock)

    def send(self, topic: str, value: Any = None) -> None:
        if topic == "trajectory_j/set_ratio":
            self._asked_at = self.clock.monotonic()
        elif topic == "jaw/move_jp":
            self.jaw_goal = value.position[0]
        self.transport.publish(topic, value)

    def close(self) -> None:
        self.transport.close()

    @property
    def state(self) -> OperatingState:
        state: OperatingState = self.latest["operating_state"]
        return state

    @property
    def knows_its_joints(self) -> bool:
        """After `disable` an arm may still say that it is homed, and yet give zero stamps until it has power again."""
        return bool(self.latest["measured_js"].stamp)

    @property
    def ready(self) -> bool:
        return self.state.ready and self.knows_its_joints

    @property
    def reports_its_tool(self) -> bool:
        """Whether the newest state has the wrist and the jaw. Until a tool is engaged it has seven actuators."""
        if not self.history:
            return False
        joints, jaw = self.history[-1]
        return bool(joints.stamp and len(joints.position) == JAW and jaw and jaw.stamp)

    @property
    def idle_for(self) -> float:
        """Seconds since its operating state last changed; or zero, while it is busy."""
        return 0.0 if self.state.is_busy else self.clock.monotonic() - self._state_heard_at

    @property
    def jaw_setpoint(self) -> float:
        """Radians: where the servo is told to keep the jaw. In a grip that is further shut than the jaw can be."""
        jaw = self.latest.get("jaw/setpoint_js")
        if not (jaw and jaw.stamp and jaw.position):
            raise SafetyStop(f"{self.name} publishes no valid jaw/setpoint_js. Is a tool engaged?")
        return float(jaw.position[0])

    @property
    def tool(self) -> str:
        return str(self.latest.get("tool_type") or "unknown")

    @property
    def silence(self) -> float:
        """Seconds since the last periodic message, valid or not."""
        return self.clock.monotonic() - max(each[-1] for each in (self._state_arrivals, self._other_arrivals) if each)

    @property
    def state_rate(self) -> float:
        """Hz. From the stamps if they are valid, which a stall on the way does not disturb; else from arrivals."""
        stamps = np.array([joints.stamp for joints, _ in list(self.history)[-200:]])
        times = stamps if len(stamps) >= len(self._arrivals) / 2 and stamps.all() else np.array(self._arrivals.copy())
        half = len(times) // 2
        return float(half / np.median(times[half : 2 * half] - times[:half]))

    def states(self, since: float = 0.0) -> tuple[Array, Array]:
        """The stamps and (n, 3, 7) states after the stamp `since`, while the arm had a tool and valid data."""
        stamps, values = [], []
        for arm, jaw in self.history.copy():
            if arm.stamp > since and jaw and jaw.stamp:
                with suppress(InputError, IndexError):
                    values.append(_state(arm, jaw, _order(arm.names, self.name)))
                    stamps.append(since := arm.stamp)
        return np.array(stamps), np.reshape(values, (-1, 3, 7))

    def positions(self) -> tuple[Array, Array]:
        stamps, values = self.states()
        return stamps, np.ascontiguousarray(values[:, 0])

    def catch_up(self, oldest: float, seconds: float = 0.5) -> None:
        """If this process was itself held up, the newest that it has is old through no fault of the arm's."""

        def recent() -> bool:
            stamp = self.latest["measured_js"].stamp
            heard = self.clock.monotonic() - min(self._heard.copy().values(), default=np.inf)
            return max(heard, self.age(stamp) if stamp else 0.0) < oldest

        self.wait_for(recent, seconds)

    def age(self, stamp: float) -> float:
        return self.clock.monotonic() - stamp - self._offset

    @property
    def compensates_gravity(self) -> bool:
        added = self.latest.get("gravity_compensation/setpoint_js")
        return bool(added and added.stamp and any(added.effort))

    def measured(self, oldest: float) -> tuple[float, float, Array]:
        """The stamp, the age, and (3, 7) positions, velocities and efforts. Raises unless they are fresh and whole."""
        joints, jaw, now = self.latest["measured_js"], self.latest.get("jaw/measured_js"), self.clock.monotonic()
        if not joints.stamp:
            raise SafetyStop(f"{self.name} marks its joint state as invalid, with a zero stamp.")
        try:
            order = _order(joints.names, self.name)
        except InputError as error:
            raise SafetyStop(str(error)) from None
        if not jaw or not jaw.stamp:
            raise SafetyStop(f"{self.name} has no valid state of its jaw. Is a tool engaged?")
        age = self.age(joints.stamp)
        if (worst := max(age, now - self._heard["jaw/measured_js"])) > oldest:
            raise SafetyStop(
                f"Stale state: the newest from {self.name} is {worst * 1e3:.0f} ms old. Is it still running?"
            )
        try:
            values = _state(joints, jaw, order)
        except IndexError:
            raise SafetyStop(f"The joint state of {self.name} lacks positions, velocities or efforts.") from None
        return joints.stamp, age, np.array(values)

    def _on_setpoint(self, arm: Joints) -> None:
        if not arm.stamp or self.age(arm.stamp) < FRESH:
            self.ending.hear_setpoint(arm.stamp, arm.position)
        jaw = self.latest.get("jaw/setpoint_js")
        if arm.stamp and len(arm.position) == len(arm.effort) == 6 and jaw and jaw.position and jaw.effort:
            with suppress(InputError):  # `measured` says what is wrong with the names
                order, row = _order(arm.names, self.name), [arm.stamp]
                for values, own in zip(arm[1:4], jaw[1:4], strict=True):  # velocities may be left out
                    row += [*(order(values) if len(values) == 6 else [0.0] * 6), own[0] if own else 0.0]
                self._setpoints.append(row)
                self.setpoint_history.append(row)

    def setpoint(self) -> Array:
        """The stamp, and 7 positions, velocities and efforts: the mean of `setpoint_js` since the last call.

        A mean, because the servo's effort jumps with each command. All are zero until there is one.
        """
        if count := len(self._setpoints):
            self._setpoint = np.add.reduce([self._setpoints.popleft() for _ in range(count)]) / count
        return self._setpoint

    def check_health(self) -> None:
        """Raise if the arm has reported an error, is no longer enabled and homed, or has been taken over."""
        if self.errors:
            raise SafetyStop(f"{self.name} reported an error: {self.errors[0]}")
        if not (state := self.state).ready:
            raise SafetyStop(f"{self.name} is {state.state}{'' if state.is_homed else ' and not homed'}.")
        self.taken_over |= self.ending.pressed or (state.is_busy and not self.may_be_busy)
        if self.taken_over:
            raise SafetyStop(f"Someone has pressed the clutch of {self.name}, or another program has moved it.")


def make_ending(transport: Transport) -> Ending:
    return Ending(partial(send_word, transport), transport.clock, partial(transport.has_publisher, CLUTCH))


def listen_for_the_clutch(
    transport: Transport, ending: Ending, after_message: Callable[[], None] = lambda: None
) -> None:
    """Pass on each topic by which some dVRK tells of its clutch. `after_message` is called after each message."""

    def pass_on(hear: Callable[[Any], None], value: Any) -> None:
        hear(value)
        after_message()

    transport.subscribe("status", partial(pass_on, ending.hear_status))
    for topic in CLUTCH_TOPICS:
        transport.subscribe(topic, partial(pass_on, partial(ending.hear_clutch, topic)))


def send_word(transport: Transport, word: str, joints: Sequence[float]) -> None:
    """How an `Ending` speaks over a transport."""
    if word == "disable":
        transport.publish("state_command", word)
    else:
        transport.publish(word, Joints(transport.clock.time(), tuple(joints), (0.0,) * len(joints)) if joints else None)


_Order = Callable[[Sequence[float]], tuple[float, ...]]


@lru_cache(maxsize=8)
def _order(names: tuple[str, ...], arm: str) -> _Order:
    """What picks the six joints, in our order, from a message with these names."""
    return itemgetter(*joint_order(names, arm))


def _state(joints: Joints, jaw: Joints, order: _Order) -> list[list[float]]:
    return [[*order(arm), own[0]] for arm, own in zip(joints[1:4], jaw[1:4], strict=True)]
