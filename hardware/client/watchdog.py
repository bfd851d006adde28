"""The guard's logic: it relays fresh positions, and ends the stream when the controller's heartbeat stops."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress

from ...models.mechanisms import PSM, Mechanism
from ..transports import Transport, wait_for
from ..transports.ending import COMMANDS, USE_COMPENSATION, LastPosition
from ..transports.topics import Joints, OperatingState
from .handle import HANDLE_TOPICS, HandleCommand, HandleRelay
from .host import GuardChannel
from .remote_arm import CONNECT_TIMEOUT, listen_for_the_clutch, make_ending

HEARTBEAT_FORMAT = struct.Struct("16d")
"""The binary layout of a heartbeat from the control process to the guard, its watchdog process.

A heartbeat has a time stamp, seven joint positions and seven joint velocities, and the angle of a PSM's jaw, for the
guard to pass on to the arm. A PSM uses six of each seven. The guard does not pass on values that are NaN.
"""
COMPENSATION_NOTICE = (math.inf,) * 16
"""The values of a message, laid out as a heartbeat, which says that gravity compensation is about to be turned off.

From then on, the guard turns the compensation on again whenever it stops the arm, and when the channel closes.
"""
HANDLE_MARK = -math.inf
"""The first value of a heartbeat whose other values are a `HandleCommand`, for the master of a teleoperation."""
CAPS_MARK = -1.0
"""The first value of a message, laid out as a heartbeat, that allows force feedback to a master.

The next two values are the caps on the force, in N, and on its rate, in N/s. Until then, every wrench is zero.
"""
READY = b"ready\n"
"""The bytes that the guard (the watchdog process) sends the control process once the guard has connected to the arm."""
ACKNOWLEDGED = b"."
"""The byte with which the guard (the watchdog process) acknowledges heartbeats from the control process.

The guard also sends this byte repeatedly while it stops the arm, to show that it is still running.
"""
VELOCITY_CLEARED = b"0"
"""The byte with which the guard (the watchdog process) reports that it has zeroed the servo's commanded velocity.

From then until it has finished stopping the arm, the guard sends this byte in place of `ACKNOWLEDGED`.
"""
DONE = b"!"
"""The byte that the guard (the watchdog process) sends the control process when it has finished stopping the arm."""


class _HeartbeatResumed(Exception):
    """Raised in the watchdog process to interrupt a stop of the arm that began because heartbeats had ceased.

    It is raised when the control process sends another heartbeat, or closes its connection to the watchdog.
    """


class Watchdog:
    """The watchdog that stops the arm if psmlab's control process stalls or dies. It runs in a process of its own.

    `transport` is the connection to the arm, and `channel` is the connection to the control process. `timeout` is how
    long the control process may send no heartbeat before the arm is stopped, in seconds. `mechanism` is the kind of
    arm.
    """

    def __init__(self, transport: Transport, channel: GuardChannel, timeout: float, mechanism: Mechanism = PSM) -> None:
        self._transport = transport
        self._channel = channel
        self._timeout = timeout
        self._ending = make_ending(transport, mechanism)
        self._joint_count = mechanism.tip_joints
        self._topics = (
            *COMMANDS,
            USE_COMPENSATION,
            *(["jaw/servo_jp"] if mechanism.takes_instrument else HANDLE_TOPICS),
        )
        self._handle = None if mechanism.takes_instrument else HandleRelay(transport)
        self._knows_state = self._listening = False

    def connect(self) -> bool:
        """Subscribe to the arm's topics, advertise the command topics, and return whether the arm responded.

        The result is True if, within `CONNECT_TIMEOUT` seconds, the arm has sent its operating state and has subscribed
        to every command topic.
        """
        transport = self._transport
        transport.subscribe("operating_state", self._on_state, latched=True)
        listen_for_the_clutch(transport, self._ending)
        for topic in self._topics:
            transport.advertise(topic)

        def connected() -> bool:
            return self._knows_state and all(map(transport.has_listener, self._topics))

        return wait_for(connected, CONNECT_TIMEOUT, transport.clock)

    def keep_watch(self) -> None:
        """Pass the control process's position commands on to the arm, and stop the arm when the channel closes.

        The arm is stopped whatever closed the channel to the control process. It is also stopped whenever the
        heartbeats from that process time out. If they resume while the arm is being stopped, the stop is abandoned, and
        commands are passed on again. Once the arm is stopped, it gets back any gravity compensation that it had.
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
                if beat == COMPENSATION_NOTICE:
                    self._ending.owes_compensation = True
                elif self._handle and beat[0] == CAPS_MARK:
                    self._handle.allow_force(*beat[1:3])
                elif self._handle and beat[0] == HANDLE_MARK:
                    self._ending.is_master, last = True, LastPosition()
                    self._handle.relay(HandleCommand.from_values(beat[1:]))
                else:
                    last = self._relay(beat)
            channel.write(ACKNOWLEDGED)
        if last and self._end(last, self._while_answering):
            channel.write(DONE)
        elif not last and self._ending.owes_compensation:
            self._ending.restore_compensation(self._while_answering)
            channel.write(DONE)

    def _heartbeat_lost(self) -> bool:
        """Wait for the control process's next heartbeat, and return True if none comes within the timeout.

        While the arm's clutch button is pressed, the wait is cut to a sixth of the timeout. The button may be released
        at any moment, and the stream of commands should have been ended by then.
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
        """Publish the position command that the heartbeat `beat` carries, if it has one that is safe to send.

        A command is not safe if it is stale, or if the clutch has just been used. Return the command as a
        `LastPosition`, whether or not it was published. The result has no joints if the heartbeat carried no positions.
        """
        stamp = beat[0]
        position = beat[1:8][: self._joint_count]
        velocity = beat[8:15][: self._joint_count]
        jaw = beat[-1]
        last = LastPosition() if math.isnan(stamp) else LastPosition(position, stamp)
        if self._ending.is_safe_to_send(last):
            self._transport.publish("servo_jp", Joints(stamp, position, velocity))
            if not math.isnan(jaw):
                self._transport.publish("jaw/servo_jp", Joints(stamp, (jaw,)))
        return last

    def _end(self, last: LastPosition, pause: Callable[[float], None]) -> bool:
        """Stop the arm after a stream of servo commands that ended with `last`, and restore its compensation.

        `pause` is a function that waits for a number of seconds. Return True if the arm kept publishing until the stop
        was complete, and False if it fell silent.

        The arm's topic `setpoint_js` is needed only for stopping. So it is subscribed to at the first call of `pause`,
        and dropped again afterwards.
        """

        def listen(seconds: float) -> None:
            if not self._listening:
                self._listening = True
                self._transport.subscribe("setpoint_js", lambda joints: self._ending.hear_setpoint(*joints[:2]))
            pause(seconds)

        if self._handle:
            self._handle.forget()
        try:
            heard = self._ending.run(last, listen)
        finally:
            self._listening = False
            self._transport.unsubscribe("setpoint_js")
        self._ending.restore_compensation(pause)
        return heard

    def _while_silent(self, seconds: float) -> None:
        """Wait for `seconds`, but raise `_HeartbeatResumed` if the control process sends data or closes its channel."""
        if self._channel.waiting(seconds):
            raise _HeartbeatResumed

    def _while_answering(self, seconds: float) -> None:
        """Send the control process one byte, to show that this watchdog is still running, and then wait for `seconds`.

        The watchdog waits in this way between the commands with which it stops the arm. The byte is `VELOCITY_CLEARED`
        once the servo's commanded velocity is zero, and `ACKNOWLEDGED` before that.
        """
        self._channel.write(VELOCITY_CLEARED if self._ending.velocity_cleared else ACKNOWLEDGED)
        self._transport.clock.sleep(seconds)
