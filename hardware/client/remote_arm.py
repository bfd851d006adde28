"""A dVRK arm as its topics show it: the newest of each, how old that is, and the commands that it takes."""

import time
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...recordings.bags import joint_order
from ..transports import Address, wait_for
from ..transports.topics import Joints, OperatingState

CONNECT_TIME = 5.0
"""A latched state has been seen to come 3 s late."""
_DRIFT = 2e-4  # how fast the arm's clock may fall behind ours


class RemoteArm:
    """Makes no publisher until `prepare_commands`, so looking at an arm cannot move it."""

    def __init__(self, address: Address) -> None:
        self.name, self._address, self.transport = address.name, address, address.open()
        self.latest: dict[str, Any] = {}
        self.errors: list[str] = []
        """Since the last `errors.clear()`."""
        self._arrivals: deque[float] = deque(maxlen=200)
        self.history: deque[tuple[Joints, Joints | None]] = deque(maxlen=30_000)
        """The latest `measured_js`, each with the jaw's of that moment."""
        self._heard: dict[str, float] = {}
        self._offset = np.inf
        self._setpoints: deque[list[float]] = deque(maxlen=20)
        self._setpoint = np.zeros(22)
        for topic in ("measured_js", "jaw/measured_js"):
            self.transport.subscribe(topic, partial(self._on_joints, topic))
        self.transport.subscribe("operating_state", self._on_state, latched=True)
        self.transport.subscribe("error", self.errors.append)  # not latched: an old error is not a new one
        for topic in ("tool_type", "trajectory_j/ratio"):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic), latched=True)
        for topic in ("local/measured_cp", "gravity_compensation/setpoint_js", "jaw/setpoint_js"):
            self.transport.subscribe(topic, partial(self.latest.__setitem__, topic))
        self.transport.subscribe("setpoint_js", self._on_setpoint)

    def _on_state(self, state: OperatingState) -> None:
        if state.stamp >= self.latest.get("operating_state", state).stamp:
            self.latest["operating_state"] = state

    def _on_joints(self, topic: str, joints: Joints) -> None:
        now, previous = time.monotonic(), self.latest.get(topic)
        if previous and joints.stamp and joints.stamp == previous.stamp:
            return
        if topic == "measured_js":
            if joints.stamp:  # the arm's clock need not agree with ours: the quickest recent message sets the offset
                self._offset = min(self._offset + _DRIFT * (now - self._heard.get(topic, now)), now - joints.stamp)
            self._arrivals.append(now)
            self.history.append((joints, self.latest.get("jaw/measured_js")))
        self._heard[topic], self.latest[topic] = now, joints

    def connect(self) -> None:
        """Wait for the arm's state, and for enough joint states to know their rate."""
        if not wait_for(lambda: "operating_state" in self.latest and len(self._arrivals) > 1, CONNECT_TIME):
            missing = "measured_js" if "operating_state" in self.latest else "operating_state"
            raise PsmlabError(
                f"No arm answers as {self.name}: nothing came on its {missing} over {self._address.transport} in "
                f"{CONNECT_TIME:g} s. Check that dvrk_system (or psmlab serve) runs, its name, and the ROS domain."
            )
        wait_for(lambda: self._arrivals[-1] - self._arrivals[0] > 0.6 or len(self._arrivals) == 200, 1.0)

    def prepare_commands(self, topics: list[str]) -> None:
        for topic in topics:
            self.transport.advertise(topic)
        if not wait_for(lambda: all(map(self.transport.has_listener, topics)), CONNECT_TIME):
            deaf = ", ".join(topic for topic in topics if not self.transport.has_listener(topic))
            raise PsmlabError(f"{self.name} does not listen to {deaf}.")

    def send(self, topic: str, value: Any = None) -> None:
        self.transport.publish(topic, value)

    def close(self) -> None:
        self.transport.close()

    @property
    def state(self) -> OperatingState:
        state: OperatingState = self.latest["operating_state"]
        return state

    @property
    def silence(self) -> float:
        """Seconds since the last joint state, valid or not."""
        return time.monotonic() - self._heard["measured_js"]

    @property
    def state_rate(self) -> float:
        """Hz. From the stamps if they are valid, which a stall on the way does not disturb; else from arrivals."""
        stamps = np.array([joints.stamp for joints, _ in list(self.history)[-200:]])
        times = stamps if stamps.all() else np.array(self._arrivals.copy())
        half = len(times) // 2
        return float(half / np.median(times[half : 2 * half] - times[:half]))

    def positions(self) -> tuple[Array, Array]:
        """The stamps and (n, 7) joints of `history`, while the arm had a tool and valid data."""
        names = self.latest["measured_js"].names
        rows = np.array(
            [
                (arm.stamp, *arm.position, *jaw.position)
                for arm, jaw in self.history.copy()
                if arm.stamp and arm.names == names and jaw and jaw.stamp
            ]
        )
        return rows[:, 0], rows[:, 1:][:, [*joint_order(names, self.name), -1]]

    @property
    def compensates_gravity(self) -> bool:
        added = self.latest.get("gravity_compensation/setpoint_js")
        return bool(added and added.stamp and any(added.effort))

    def measured(self, oldest: float) -> tuple[float, float, Array]:
        """The stamp, the age, and (3, 7) positions, velocities and efforts. Raises unless they are fresh and whole."""
        joints, jaw, now = self.latest["measured_js"], self.latest.get("jaw/measured_js"), time.monotonic()
        if not joints.stamp:
            raise SafetyStop(f"{self.name} marks its joint state as invalid, with a zero stamp.")
        try:
            order = joint_order(joints.names, self.name)
        except InputError as error:
            raise SafetyStop(str(error)) from None
        if not jaw or not jaw.stamp:
            raise SafetyStop(f"{self.name} has no valid state of its jaw. Is a tool engaged?")
        age = now - joints.stamp - self._offset
        if (worst := max(age, now - self._heard["jaw/measured_js"])) > oldest:
            raise SafetyStop(
                f"Stale state: the newest from {self.name} is {worst * 1e3:.0f} ms old. Is it still running?"
            )
        try:
            values = [[*(arm[j] for j in order), own[0]] for arm, own in zip(joints[1:4], jaw[1:4], strict=True)]
        except IndexError:
            raise SafetyStop(f"The joint state of {self.name} lacks positions, velocities or efforts.") from None
        return joints.stamp, age, np.array(values)

    def _on_setpoint(self, arm: Joints) -> None:
        jaw = self.latest.get("jaw/setpoint_js")
        if arm.stamp and len(arm.position) == len(arm.effort) == 6 and jaw and jaw.position and jaw.effort:
            with suppress(InputError):  # `measured` says what is wrong with the names
                order, row = joint_order(arm.names, self.name), [arm.stamp]
                for values, own in zip(arm[1:4], jaw[1:4], strict=True):  # velocities may be left out
                    row += [*((values[j] for j in order) if len(values) == 6 else [0.0] * 6), own[0] if own else 0.0]
                self._setpoints.append(row)

    def setpoint(self) -> Array:
        """The stamp, and 7 positions, velocities and efforts: the mean of `setpoint_js` since the last call.

        A mean, because the servo's effort jumps with each command. All are zero until there is one.
        """
        if count := len(self._setpoints):
            self._setpoint = np.add.reduce([self._setpoints.popleft() for _ in range(count)]) / count
        return self._setpoint

    def check_health(self) -> None:
        """Raise if the arm has reported an error, or is no longer enabled and homed."""
        if self.errors:
            raise SafetyStop(f"{self.name} reported an error: {self.errors[0]}")
        if not (state := self.state).ready:
            raise SafetyStop(f"{self.name} is {state.state}{'' if state.is_homed else ' and not homed'}.")
