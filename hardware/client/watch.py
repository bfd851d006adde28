"""What the guard decides: it passes fresh positions on, and ends the stream when the controller's heartbeat stops."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress

from ...models.geometry import JAW
from ..transports import Transport, wait_for
from ..transports.ending import COMMANDS, LastPosition
from ..transports.topics import Joints, OperatingState
from .host import Line
from .remote_arm import CONNECT_TIME, listen_for_the_clutch, make_ending

BEAT = struct.Struct(f"{2 + 2 * JAW}d")
"""A stamp, positions, velocities and the jaw: NaN for what is not to be sent."""
READY, ANSWER, STILLED, DONE = b"ready\n", b".", b"0", b"!"
_TOPICS = (*COMMANDS, "jaw/servo_jp")


class _SilenceBroken(Exception):
    """The controller has beaten again, or closed the line."""


class Watch:
    """`patience` is the seconds for which the controller may be silent."""

    def __init__(self, transport: Transport, line: Line, patience: float) -> None:
        self._transport, self._line, self._patience = transport, line, patience
        self._ending = make_ending(transport)
        self._knows_state = self._listening = False

    def connect(self) -> bool:
        transport = self._transport
        transport.subscribe("operating_state", self._on_state, latched=True)
        listen_for_the_clutch(transport, self._ending)
        for topic in _TOPICS:
            transport.advertise(topic)

        def connected() -> bool:
            return self._knows_state and all(map(transport.has_listener, _TOPICS))

        return wait_for(connected, CONNECT_TIME, transport.clock)

    def keep(self) -> None:
        """End the stream at each silence, unless that is broken meanwhile; and when the line closes, for any cause."""
        line, last = self._line, None
        line.write(READY)
        while True:
            if last and self._silent():
                with suppress(_SilenceBroken):
                    self._end(last, self._while_silent)
            line.waiting(None)
            if not (heard := line.read()):
                break
            self._transport.check()
            for beat in BEAT.iter_unpack(heard):
                last = self._relay(beat)
            line.write(ANSWER)
        if last and self._end(last, self._while_answering):
            line.write(DONE)

    def _silent(self) -> bool:
        """For all of our patience; or for a sixth of it with the clutch pressed, which may be let go at any moment."""
        for _ in range(6):
            if self._line.waiting(self._patience / 6):
                return False
            if self._ending.pressed:
                break
        return True

    def _on_state(self, state: OperatingState) -> None:
        self._ending.hear_state(*state[:3])
        self._knows_state = True

    def _relay(self, beat: tuple[float, ...]) -> LastPosition:
        stamp, position, velocity, jaw = beat[0], beat[1 : 1 + JAW], beat[1 + JAW : -1], beat[-1]
        last = LastPosition() if math.isnan(stamp) else LastPosition(position, stamp)
        if self._ending.allows(last):
            self._transport.publish("servo_jp", Joints(stamp, position, velocity))
            if not math.isnan(jaw):
                self._transport.publish("jaw/servo_jp", Joints(stamp, (jaw,)))
        return last

    def _end(self, last: LastPosition, pause: Callable[[float], None]) -> bool:
        """A stream does not need the guard to hear the arm's setpoint, so it listens only from the first pause."""

        def listen(seconds: float) -> None:
            if not self._listening:
                self._listening = True
                self._transport.subscribe("setpoint_js", lambda joints: self._ending.hear_setpoint(*joints[:2]))
            pause(seconds)

        try:
            return self._ending.run(last, listen)
        finally:
            self._listening = False
            self._transport.unsubscribe("setpoint_js")

    def _while_silent(self, seconds: float) -> None:
        if self._line.waiting(seconds):
            raise _SilenceBroken

    def _while_answering(self, seconds: float) -> None:
        self._line.write(STILLED if self._ending.stilled else ANSWER)
        self._transport.clock.sleep(seconds)
