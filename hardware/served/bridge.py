"""Connecting a served arm to its topics, as the dVRK's ROS bridge does. The caller decides when each step happens."""

from collections import deque
from contextlib import nullcontext
from functools import partial
from itertools import cycle, filterfalse
from typing import Any

import numpy as np

from ..transports import Transport
from ..transports.topics import TF, Stamped, Transform, topics_with_role
from .core.arm import STEP, ServedArm
from .core.driven_arm import DrivenArm
from .cycle_timer import CycleTimer
from .quirks import Quirks
from .reporting import periodic_message

STATE_TOPICS = ("jaw/measured_js", "measured_js")
"""The topics of the measured joint state, which are published whether or not anybody listens."""
SETPOINT_TOPICS = ("jaw/setpoint_js", "setpoint_js")
"""The ROS topics on which a simulated arm publishes its servo's setpoints, for the jaw and for the other joints."""
_STATISTICS = "period_statistics"
_TF_PERIOD = 0.02
"""The shortest time between two messages on `/tf`, in seconds. It is the dVRK's default."""
_STATISTICS_PERIOD = 1.0
"""The shortest time between two messages on `period_statistics`, in seconds."""


def advertise(transport: Transport, quirks: Quirks, kind: str = "PSM") -> None:
    """Create a publisher on `transport` for every topic of a simulated `kind` of arm: "PSM", "MTM" or "ECM"."""
    for role in ("periodic", "slow", "event"):
        for topic in _topics(role, kind, quirks):
            transport.advertise(topic)


def _topics(role: str, kind: str, quirks: Quirks) -> list[str]:
    """Return the topics with this `role`, such as "command", that a `kind` of arm with these `quirks` has."""
    return list(filterfalse(quirks.lacks, topics_with_role(role, kind)))


class Bridge:
    """The link between a simulated arm and its ROS topics, which passes commands in and state messages out.

    All of the periodic state topics are published at the same rate. A topic with no subscriber is skipped, except for
    the measured joint state.

    When the arm imitates dVRK 2.4, invalid data are published with a time stamp of zero. When it imitates an older
    version, they are not published at all.
    """

    def __init__(self, arm: ServedArm, transport: Transport) -> None:
        topics = partial(_topics, kind=arm.mechanism.kind, quirks=arm.quirks)
        self._sends_invalid = not arm.quirks.before_2_4
        self._arm = arm
        self._transport = transport
        self._inbox: deque[tuple[str, Any]] = deque()
        for topic in topics("command"):
            transport.subscribe(topic, partial(self._receive, topic))
        periodic = topics("periodic")
        in_order = dict.fromkeys((*STATE_TOPICS, *SETPOINT_TOPICS, *periodic))
        self._periodic = [topic for topic in in_order if topic in periodic]
        for prop in arm.simulator.world.loose if isinstance(arm, DrivenArm) else ():
            self._periodic.append(f"{prop.signal}/measured_cp")
            transport.advertise(self._periodic[-1])
        self._topics_to_poll = cycle(
            [*(topic for topic in self._periodic if topic not in STATE_TOPICS), *topics("slow")]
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
                self._arm.command(*self._inbox.popleft())
            self._arm.step()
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
            message = periodic_message(self._arm, topic, stamp)
            if self._sends_invalid or isinstance(message, np.ndarray) or message.stamp:
                self._transport.publish(topic, message)
        if TF in self.active_topics and stamp >= self._tf_due:
            self._tf_due = stamp + _TF_PERIOD - STEP / 2
            tip = periodic_message(self._arm, "measured_cp", stamp)
            if isinstance(tip, Stamped) and tip.stamp:
                self._transport.publish(TF, [Transform(stamp, tip.value, tip.frame, self._arm.name)])
        if self._timer.window >= _STATISTICS_PERIOD:
            self._transport.publish(_STATISTICS, self._timer.take_statistics(stamp))

    def _receive(self, topic: str, value: Any) -> None:
        """Queue a command for the next `step`. This runs on the transport's thread."""
        self._inbox.append((topic, value))
