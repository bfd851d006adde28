"""Listening to a master and to its console. Nothing in this file sends a command."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...common.errors import PsmlabError, SafetyStop
from ...teleoperation import MasterState
from ..client.remote_arm import CONNECT_TIMEOUT, SAME_SAMPLE
from ..transports import Address, Transport, wait_for

_POSE, _VELOCITY, _GRIPPER = "measured_cp", "measured_cv", "gripper/measured_js"
_ONLY_ON_AN_MTM = "orientation_locked"
"""A topic that tells an MTM from another device, which labs often give an MTM's name."""
_DISCOVERY_SECONDS = 1.0
"""How long to listen for a device's other topics, once its pose has come, in seconds."""
_LARGEST_VALUE = 1e3
"""A bound on any number from a device, in SI units. A larger one, or one that is not finite, is invalid."""


class Device:
    """A CRTK device that publishes `measured_cp`, and perhaps its velocity and a gripper, over an open `transport`."""

    def __init__(self, address: Address, transport: Transport) -> None:
        self.address = address
        self.transport = transport
        self.latest: dict[str, Any] = {}
        """The newest message of each topic, by the topic's name."""
        self.is_mtm = False
        """Whether the device is a dVRK's MTM. It is known after `connect`."""
        self.rate = 0.0
        """The rate at which the device publishes its pose, in Hz. It is known after `connect`."""
        self._arrived_at: dict[str, float] = {}  # when each topic last brought a new sample
        self._poses_heard = 0
        self._topics = [_POSE]
        for topic in (_POSE, _VELOCITY, _GRIPPER):
            transport.subscribe(topic, partial(self._hear, topic))
        transport.subscribe(_ONLY_ON_AN_MTM, lambda _: None)

    def _hear(self, topic: str, message: Any) -> None:
        """Store a `message` of `topic`, unless it repeats the sample before it, as a bridge does for a dead device."""
        previous = self.latest.get(topic)
        if not (previous and message.stamp and abs(message.stamp - previous.stamp) < SAME_SAMPLE):
            self._arrived_at[topic], self.latest[topic] = self.transport.clock.monotonic(), message
            self._poses_heard += topic == _POSE

    def connect(self) -> None:
        """Wait for the device's pose, and find out its rate and its kind. Raise `PsmlabError` if no pose comes."""
        clock, address = self.transport.clock, self.address
        has_mtm_name = not address.mechanism.takes_instrument

        def is_mtm() -> bool:
            return has_mtm_name and self.transport.has_publisher(_ONLY_ON_AN_MTM)

        if not wait_for(lambda: _POSE in self.latest or is_mtm(), CONNECT_TIMEOUT, clock):
            raise PsmlabError(
                f"No master answers as {address.name}: nothing came on its {_POSE} topic over the transport "
                f"'{address.transport}' in {CONNECT_TIMEOUT:g} s. Check that its program is running, and that its name "
                "and the ROS domain are right."
            )
        began, heard = clock.monotonic(), self._poses_heard
        clock.sleep(_DISCOVERY_SECONDS)
        self.rate = (self._poses_heard - heard) / (clock.monotonic() - began)
        self.is_mtm = is_mtm()

    def rely_on_present_topics(self) -> None:
        """Use the velocity and the gripper from now on if they are valid now, so that their loss stops the run."""
        self._topics += [topic for topic in (_VELOCITY, _GRIPPER) if topic in self.latest and self.latest[topic].stamp]

    @property
    def has_gripper(self) -> bool:
        """Whether the device's gripper is used."""
        return _GRIPPER in self._topics

    @property
    def stamp(self) -> float:
        """The time stamp of the newest pose, in seconds on the device's clock."""
        return float(self.latest[_POSE].stamp)

    @property
    def silence(self) -> float:
        """The longest time for which any topic in use has brought no new sample, in seconds."""
        return self.transport.clock.monotonic() - min(self._arrived_at.get(topic, -math.inf) for topic in self._topics)

    def state(self, oldest: float) -> MasterState:
        """Return the device's newest state, without the pedals.

        Raise `SafetyStop` if it is invalid, or if a topic has brought nothing new for `oldest` seconds.
        """
        name = self.address.name
        if (silence := self.silence) > oldest:
            topic = min(self._topics, key=lambda topic: self._arrived_at.get(topic, -math.inf))
            raise SafetyStop(
                f"Stale state: {name} has published nothing new on {topic} for {silence * 1e3:.0f} ms. Check that its "
                "program is still running, and the network connection to it."
            )
        values = {}
        for topic in self._topics:
            message = self.latest[topic]
            values[topic] = np.array(message.position) if topic == _GRIPPER else message.value
            if not (message.stamp and values[topic].size and abs(values[topic]).max() < _LARGEST_VALUE):
                raise SafetyStop(
                    f"The {topic} of {name} is invalid: its time stamp is zero, or its values are missing or not "
                    "finite. Check that the device has power and is homed."
                )
        velocity = values[_VELOCITY][3:] if _VELOCITY in values else np.zeros(3)
        return MasterState(values[_POSE], velocity, float(values[_GRIPPER][0]) if self.has_gripper else None)


class Pedals:
    """The inputs of a dVRK's console, whose topics are in the ROS namespace `name`, heard over an open `transport`."""

    def __init__(self, name: str, transport: Transport) -> None:
        self.name = name
        self._transport = transport
        self._is_on = dict.fromkeys(("clutch", "camera", "operator_present", "teleop/enabled"), False)
        self.exists = False
        """Whether there is such a console. Without one, the operator is always present. It is known after `look`."""
        for topic in self._is_on:
            transport.subscribe(f"/{name}/{topic}", partial(self._hear, topic), latched=True)

    def _hear(self, topic: str, is_on: bool) -> None:
        self._is_on[topic] = is_on
        self.exists |= topic == "operator_present"

    def look(self) -> None:
        """Find out whether the console exists. Call this once its topics have had time to connect."""
        self.exists |= self._transport.has_publisher(f"/{self.name}/operator_present")

    def check(self) -> None:
        """Raise `SafetyStop` if the dVRK's own teleoperation is on, since the master would then drive a real PSM."""
        if self._is_on["teleop/enabled"]:
            raise SafetyStop(
                f"The dVRK's own teleoperation is enabled on {self.name}, so the master could move a real PSM. "
                "Turn it off in the dVRK's window, and run again."
            )

    def added_to(self, state: MasterState) -> MasterState:
        """Return `state` with the pedals and the operator's presence as they are now."""
        is_on = self._is_on
        present = is_on["operator_present"] or not self.exists
        return state._replace(clutch=is_on["clutch"], camera=is_on["camera"], present=present)
