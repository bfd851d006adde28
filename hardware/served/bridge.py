"""A served arm on its topics, as the dVRK's ROS bridge has it. It keeps no time itself."""

from collections import deque
from contextlib import nullcontext
from functools import partial
from itertools import cycle, filterfalse
from typing import Any

import numpy as np

from ..transports import Transport
from ..transports.topics import TF, Stamped, Transform, with_role
from .cycle_timer import CycleTimer
from .quirks import Quirks
from .reporting import periodic_message
from .virtual_ecm import VirtualEcm
from .virtual_psm import STEP, VirtualPsm

STATES = ("jaw/measured_js", "measured_js")
SETPOINTS = ("jaw/setpoint_js", "setpoint_js")
_STATISTICS = "period_statistics"
_TF_PERIOD, _STATISTICS_PERIOD = 0.02, 1.0
"""Seconds between two messages, at least. The first is the dVRK's default."""


def advertise(transport: Transport, quirks: Quirks | type[VirtualEcm]) -> None:
    """All that such an arm publishes."""
    for topic in filterfalse(quirks.lacks, (*with_role("periodic"), *with_role("slow"), *with_role("event"))):
        transport.advertise(topic)


class Bridge:
    """Every periodic topic has the one period. Those that nobody listens to are left out, but for the joints' state.

    From 2.4 on, invalid data are published with a stamp of zero. Before that they are not published at all.
    """

    def __init__(self, psm: VirtualPsm | VirtualEcm, transport: Transport) -> None:
        if isinstance(psm, VirtualEcm):
            lacks, self._message, loose = psm.lacks, psm.message, []
        else:
            lacks, self._message, loose = psm.quirks.lacks, partial(periodic_message, psm), psm.simulator.world.loose
        self._sends_invalid = not psm.quirks.before_2_4
        self._psm, self._transport, self._inbox = psm, transport, deque[tuple[str, Any]]()
        for topic in filterfalse(lacks, with_role("command")):
            transport.subscribe(topic, partial(self._receive, topic))
        self._periodic = list(filterfalse(lacks, dict.fromkeys((*STATES, *SETPOINTS, *with_role("periodic")))))
        for prop in loose:
            self._periodic.append(f"{prop.signal}/measured_cp")
            transport.advertise(self._periodic[-1])
        self._to_ask_about = cycle(
            [*(topic for topic in self._periodic if topic not in STATES), *filterfalse(lacks, with_role("slow"))]
        )
        self._timer, self._tf_due = CycleTimer(STEP, transport.clock), 0.0
        self.heard = set(STATES)

    def step(self) -> None:
        """One cycle of the arm, with the commands that have come."""
        if _STATISTICS not in self.heard:
            self._timer.clear()
        with self._timer if _STATISTICS in self.heard else nullcontext():
            for _ in range(len(self._inbox)):
                self._psm.command(*self._inbox.popleft())
            self._psm.step()
        topic = next(self._to_ask_about)
        (self.heard.add if self._transport.has_listener(topic) else self.heard.discard)(topic)

    def publish(self, stamp: float) -> None:
        for topic in filter(self.heard.__contains__, self._periodic):
            message = self._message(topic, stamp)
            if self._sends_invalid or isinstance(message, np.ndarray) or message.stamp:
                self._transport.publish(topic, message)
        if TF in self.heard and stamp >= self._tf_due:
            self._tf_due = stamp + _TF_PERIOD - STEP / 2
            tip = self._message("measured_cp", stamp)
            if isinstance(tip, Stamped) and tip.stamp:
                self._transport.publish(TF, [Transform(stamp, tip.value, tip.frame, self._psm.name)])
        if self._timer.window >= _STATISTICS_PERIOD:
            self._transport.publish(_STATISTICS, self._timer.take_statistics(stamp))

    def _receive(self, topic: str, value: Any) -> None:
        self._inbox.append((topic, value))
