"""Connecting a served arm to its topics, as the dVRK's ROS bridge does. The caller decides when each step happens."""

from collections import deque
from contextlib import nullcontext
from functools import partial
from itertools import cycle, filterfalse
from typing import Any

import numpy as np

from ...scenarios import Prop
from ..transports import Transport
from ..transports.topics import TF, Stamped, Transform, topics_with_role
from .cycle_timer import CycleTimer
from .quirks import Quirks
from .reporting import periodic_message
from .virtual_ecm import VirtualEcm
from .virtual_psm import STEP, VirtualPsm

STATE_TOPICS = ("jaw/measured_js", "measured_js")
"""The topics of the measured joint state, which are published whether or not anybody listens."""
SETPOINT_TOPICS = ("jaw/setpoint_js", "setpoint_js")
"""The ROS topics on which a simulated arm publishes its servo's setpoints, for the jaw and for the other joints."""
_STATISTICS = "period_statistics"
_TF_PERIOD = 0.02
"""The shortest time between two messages on `/tf`, in seconds. It is the dVRK's default."""
_STATISTICS_PERIOD = 1.0
"""The shortest time between two messages on `period_statistics`, in seconds."""


def advertise(transport: Transport, quirks: Quirks | type[VirtualEcm]) -> None:
    """Create a publisher on `transport` for every topic that a simulated arm publishes.

    For a PSM, `quirks` is its `Quirks`, which decide which topics it has. For an ECM, pass the class `VirtualEcm`.
    """
    for topic in filterfalse(
        quirks.lacks, (*topics_with_role("periodic"), *topics_with_role("slow"), *topics_with_role("event"))
    ):
        transport.advertise(topic)


class Bridge:
    """The link between a simulated PSM or ECM and its ROS topics, which passes commands in and state messages out.

    All of the periodic state topics are published at the same rate. A topic with no subscriber is skipped, except for
    the measured joint state.

    When the arm imitates dVRK 2.4, invalid data are published with a time stamp of zero. When it imitates an older
    version, they are not published at all.
    """

    def __init__(self, psm: VirtualPsm | VirtualEcm, transport: Transport) -> None:
        if isinstance(psm, VirtualEcm):
            lacks = psm.lacks
            self._message = psm.message
            loose: list[Prop] = []
        else:
            lacks = psm.quirks.lacks
            self._message = partial(periodic_message, psm)
            loose = psm.simulator.world.loose
        self._sends_invalid = not psm.quirks.before_2_4
        self._psm = psm
        self._transport = transport
        self._inbox: deque[tuple[str, Any]] = deque()
        for topic in filterfalse(lacks, topics_with_role("command")):
            transport.subscribe(topic, partial(self._receive, topic))
        self._periodic = list(
            filterfalse(lacks, dict.fromkeys((*STATE_TOPICS, *SETPOINT_TOPICS, *topics_with_role("periodic"))))
        )
        for prop in loose:
            self._periodic.append(f"{prop.signal}/measured_cp")
            transport.advertise(self._periodic[-1])
        self._topics_to_poll = cycle(
            [
                *(topic for topic in self._periodic if topic not in STATE_TOPICS),
                *filterfalse(lacks, topics_with_role("slow")),
            ]
        )
        self._timer = CycleTimer(STEP, transport.clock)
        self._tf_due = 0.0
        self.active_topics = set(STATE_TOPICS)
        """The topics that are published: those of `STATE_TOPICS`, and those that had a listener when last polled."""

    def step(self) -> None:
        """Pass the queued commands to the simulated arm, and advance the arm by one millisecond.

        Each call also checks one of the arm's state topics for subscribers, taking the topics in turn. The result
        updates `active_topics`, which is the set of topics that get published.
        """
        if _STATISTICS not in self.active_topics:
            self._timer.clear()
        with self._timer if _STATISTICS in self.active_topics else nullcontext():
            for _ in range(len(self._inbox)):
                self._psm.command(*self._inbox.popleft())
            self._psm.step()
        topic = next(self._topics_to_poll)
        if self._transport.has_listener(topic):
            self.active_topics.add(topic)
        else:
            self.active_topics.discard(topic)

    def publish(self, stamp: float) -> None:
        """Publish the arm's state on each periodic topic in `active_topics`, with the time `stamp` in seconds.

        The two slower topics, `/tf` and `period_statistics`, are published only if they have subscribers and their next
        message is due.
        """
        for topic in filter(self.active_topics.__contains__, self._periodic):
            message = self._message(topic, stamp)
            if self._sends_invalid or isinstance(message, np.ndarray) or message.stamp:
                self._transport.publish(topic, message)
        if TF in self.active_topics and stamp >= self._tf_due:
            self._tf_due = stamp + _TF_PERIOD - STEP / 2
            tip = self._message("measured_cp", stamp)
            if isinstance(tip, Stamped) and tip.stamp:
                self._transport.publish(TF, [Transform(stamp, tip.value, tip.frame, self._psm.name)])
        if self._timer.window >= _STATISTICS_PERIOD:
            self._transport.publish(_STATISTICS, self._timer.take_statistics(stamp))

    def _receive(self, topic: str, value: Any) -> None:
        """Queue a command for the next `step`. This runs on the transport's thread."""
        self._inbox.append((topic, value))
