"""The guard's logic: it relays fresh positions, and ends the stream when the controller's heartbeat stops."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress

from ...models.geometry import JAW
from ..transports import Transport, wait_for
from ..transports.ending import COMMANDS, LastPosition
from ..transports.topics import Joints, OperatingState
from .host import GuardChannel
from .remote_arm import CONNECT_TIMEOUT, listen_for_the_clutch, make_ending

HEARTBEAT_FORMAT = struct.Struct(f"{2 + 2 * JAW}d")
"""The layout of a heartbeat: a stamp, six positions, six velocities and the jaw's angle.

NaN marks whatever is not to be relayed to the arm.
"""
READY = b"ready\n"
"""What the guard sends the controller once it has connected to the arm."""
ACKNOWLEDGED = b"."
"""The byte with which the guard acknowledges heartbeats, and shows that it is alive while it ends a stream."""
VELOCITY_CLEARED = b"0"
"""The byte that the guard sends in place of `ACKNOWLEDGED` while it ends a stream, once the servo has no velocity."""
DONE = b"!"
"""The byte that the guard sends when it has finished ending the stream."""
_TOPICS = (*COMMANDS, "jaw/servo_jp")
"""The command topics that the guard publishes on."""


class _HeartbeatResumed(Exception):
    """Raised to interrupt the guard while it stops the arm, when the controller sends a heartbeat or disconnects."""


class Watchdog:
    """The watchdog that runs in the guard process.

    It reaches the arm over `transport` and the controller over `channel`. `timeout` is how long the controller may be
    silent, in seconds.
    """

    def __init__(self, transport: Transport, channel: GuardChannel, timeout: float) -> None:
        self._transport = transport
        self._channel = channel
        self._timeout = timeout
        self._ending = make_ending(transport)
        self._knows_state = self._listening = False

    def connect(self) -> bool:
        """Return whether the arm reports its state and listens to the guard's commands within `CONNECT_TIMEOUT`."""
        transport = self._transport
        transport.subscribe("operating_state", self._on_state, latched=True)
        listen_for_the_clutch(transport, self._ending)
        for topic in _TOPICS:
            transport.advertise(topic)

        def connected() -> bool:
            return self._knows_state and all(map(transport.has_listener, _TOPICS))

        return wait_for(connected, CONNECT_TIMEOUT, transport.clock)

    def keep_watch(self) -> None:
        """Relay the controller's positions until the channel closes, for any cause, and then end the stream.

        The stream is also ended whenever the heartbeat stops. If the heartbeat comes back meanwhile, that ending is
        abandoned and relaying goes on.
        """
        channel = self._channel
        last: LastPosition | None = None
        channel.write(READY)
        while True:
            if last and self._heartbeat_lost():
                with suppress(_HeartbeatResumed):
                    self._end(last, self._while_silent)
            channel.waiting(None)
            received = channel.read()
            if not received:
                break
            self._transport.check()
            for beat in HEARTBEAT_FORMAT.iter_unpack(received):
                last = self._relay(beat)
            channel.write(ACKNOWLEDGED)
        if last and self._end(last, self._while_answering):
            channel.write(DONE)

    def _heartbeat_lost(self) -> bool:
        """Wait for the next heartbeat, and return True if none comes within the timeout.

        While the clutch is pressed, a sixth of the timeout is enough, since the clutch may be released at any moment.
        """
        for _ in range(6):
            if self._channel.waiting(self._timeout / 6):
                return False
            if self._ending.pressed:
                break
        return True

    def _on_state(self, state: OperatingState) -> None:
        self._ending.hear_state(*state[:3])
        self._knows_state = True

    def _relay(self, beat: tuple[float, ...]) -> LastPosition:
        """Send the arm any position in `beat` that is still safe, and return that heartbeat's command."""
        stamp = beat[0]
        position = beat[1 : 1 + JAW]
        velocity = beat[1 + JAW : -1]
        jaw = beat[-1]
        last = LastPosition() if math.isnan(stamp) else LastPosition(position, stamp)
        if self._ending.is_safe_to_send(last):
            self._transport.publish("servo_jp", Joints(stamp, position, velocity))
            if not math.isnan(jaw):
                self._transport.publish("jaw/servo_jp", Joints(stamp, (jaw,)))
        return last

    def _end(self, last: LastPosition, pause: Callable[[float], None]) -> bool:
        """End the stream whose newest command was `last`, waiting with `pause`. Return whether the arm was heard.

        The guard does not need the arm's setpoint during a stream, so it subscribes only from the first pause on.
        """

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
        """Wait for `seconds`, and raise `_HeartbeatResumed` as soon as the controller sends or closes."""
        if self._channel.waiting(seconds):
            raise _HeartbeatResumed

    def _while_answering(self, seconds: float) -> None:
        """Tell the controller that the guard is alive and whether the velocity is cleared; then wait for `seconds`."""
        self._channel.write(VELOCITY_CLEARED if self._ending.velocity_cleared else ACKNOWLEDGED)
        self._transport.clock.sleep(seconds)
