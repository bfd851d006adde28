"""A served arm on its topics, as the dVRK's ROS bridge has it. It knows no clock."""

from collections import deque
from functools import partial
from itertools import cycle, filterfalse
from typing import Any

from ..transports import Transport
from ..transports.topics import with_role
from .quirks import Quirks
from .reporting import periodic_message
from .virtual_ecm import VirtualEcm
from .virtual_psm import VirtualPsm

STATES = ("jaw/measured_js", "measured_js")
SETPOINTS = ("jaw/setpoint_js", "setpoint_js")


def advertise(transport: Transport, quirks: Quirks | type[VirtualEcm]) -> None:
    """All that such an arm publishes."""
    for topic in filterfalse(quirks.lacks, (*with_role("periodic"), *with_role("event"))):
        transport.advertise(topic)


class Bridge:
    """Every periodic topic has the one period. Those that nobody listens to are left out, but for the joints' state."""

    def __init__(self, psm: VirtualPsm | VirtualEcm, transport: Transport) -> None:
        if isinstance(psm, VirtualEcm):
            lacks, self._message, loose = psm.lacks, psm.message, []
        else:
            lacks, self._message, loose = psm.quirks.lacks, partial(periodic_message, psm), psm.simulator.world.loose
        self._psm, self._transport, self._inbox = psm, transport, deque[tuple[str, Any]]()
        for topic in filterfalse(lacks, with_role("command")):
            transport.subscribe(topic, partial(self._receive, topic))
        self._periodic = list(filterfalse(lacks, dict.fromkeys((*STATES, *SETPOINTS, *with_role("periodic")))))
        for prop in loose:
            self._periodic.append(f"{prop.signal}/measured_cp")
            transport.advertise(self._periodic[-1])
        self._to_ask_about = cycle([topic for topic in self._periodic if topic not in STATES])
        self.heard = set(STATES)

    def step(self) -> None:
        """One cycle of the arm, with the commands that have come."""
        for _ in range(len(self._inbox)):
            self._psm.command(*self._inbox.popleft())
        self._psm.step()
        topic = next(self._to_ask_about)
        (self.heard.add if self._transport.has_listener(topic) else self.heard.discard)(topic)

    def publish(self, stamp: float) -> None:
        for topic in filter(self.heard.__contains__, self._periodic):
            self._transport.publish(topic, self._message(topic, stamp))

    def _receive(self, topic: str, value: Any) -> None:
        self._inbox.append((topic, value))
