"""The guard: a separate process that ends the stream of commands when the controller's heartbeat stops.

The dVRK has no command watchdog. Without the guard, a controller that is frozen or killed would leave its last torque,
or its last velocity, in force. The guard acknowledges each heartbeat, so that the controller notices if the guard has
frozen.

Positions reach the arm through the guard. A process can freeze between reading the clock and sending its command, and
on waking it would throw the arm back to where it was. The guard drops such a position, and is killed if it freezes
itself. Efforts go to the arm directly: their loop has no time to spare, and a late effort lasts only until the `hold`
that follows it.

If the controller has turned the dVRK's gravity compensation off, the guard also turns it on again.

Every command to the master of a teleoperation goes through the guard, which also caps the force.
"""

import gc
import json
import math
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from io import FileIO

from ...common.errors import PsmlabError, SafetyStop
from ..transports import Address, Transport
from ..transports.ending import SILENT_ARM_TIMEOUT as SILENT_ARM_TIMEOUT
from ..transports.ending import LastPosition, Time, end_stream
from ..transports.topics import Joints
from .handle import HandleCommand
from .host import Host, PipeChannel
from .remote_arm import RemoteArm, send_ending_command
from .watchdog import (
    CAPS_MARK,
    COMPENSATION_NOTICE,
    DONE,
    HANDLE_MARK,
    HEARTBEAT_FORMAT,
    READY,
    VELOCITY_CLEARED,
    Watchdog,
)

HEARTBEAT_TIMEOUT = 0.06
"""How long the control process and its watchdog process, the guard, wait to hear from each other, in seconds.

The control process sends heartbeats, and the guard acknowledges them. A longer silence counts as a stall.
"""
_ENDED_MESSAGE = (
    "The guard process has ended. It is the watchdog that holds the arm if psmlab stalls or dies, so psmlab streams "
    "no commands without it."
)


class Guard:
    """The control process's interface to the guard, a watchdog process that stops the arm if heartbeats cease.

    Creating this object starts the guard process.

    Args:
        address: The address of the arm that the guard is to stop.
        period: The normal time between two heartbeats, in seconds.
        longest_stall: The longest allowed time between two heartbeats, in seconds. After a longer gap, `beat` raises
            `SafetyStop`.
        host: The object that starts the guard process. By default the process is started on this machine.
        clock: The clock that times the heartbeats: the module `time`, or a simulated clock.
        timeout: How long this process and the guard wait to hear from each other, in seconds.
    """

    def __init__(
        self,
        address: Address,
        period: float = 0.0,
        longest_stall: float = HEARTBEAT_TIMEOUT,
        host: Host | None = None,
        clock: Time = time,
        timeout: float = HEARTBEAT_TIMEOUT,
    ) -> None:
        self._timeout = timeout
        self._period = period
        self._longest_stall = longest_stall
        self._clock = clock
        self._channel = (host or Host()).start_guard(address, max(timeout, period + timeout * 2 / 3))
        self._polled_at: float | None = None  # when the guard's replies were last polled
        self._answered_at = 0.0
        self._gone = False
        self._done = False
        self._restores_compensation = False
        self.velocity_cleared = False
        """Whether the guard has reported that it has cleared the servo's velocity."""

    def wait_until_ready(self) -> None:
        """Block until the guard (the watchdog process) has connected to the arm.

        Raise `PsmlabError` if the guard fails to connect, or takes more than 40 s.
        """
        if not self._channel.waiting(40.0) or self._channel.read() != READY:
            raise PsmlabError(
                "The guard process could not reach the arm. It is the watchdog that holds the arm if psmlab stalls "
                "or dies, so psmlab streams no commands without it. "
                "Check the connection to the arm with `psmlab check`, and run again."
            )

    def entrust_compensation(self) -> None:
        """Make the guard turn the arm's gravity compensation on again if the run ends, stalls or dies.

        Call this before turning the compensation off. It raises `SafetyStop` if the guard has ended.
        """
        self._write_values(*COMPENSATION_NOTICE)
        self._restores_compensation = True

    def beat(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> None:
        """Send the guard (the watchdog process) a heartbeat, which shows that the control loop is still running.

        Call this with each position command, or before each effort command.

        Args:
            servo_jp: The joint positions and velocities for the guard to pass on to the arm, or None for no command.
            jaw: The jaw's angle to pass on with them, in rad; or NaN to send the jaw nothing.

        Raises:
            SafetyStop: If the guard has ended or stalled, or if this process has stalled since its last heartbeat.
        """
        self._poll(self.check_for_stall())
        if not self._write(servo_jp, jaw):
            raise SafetyStop(_ENDED_MESSAGE)

    def allow_force(self, max_force: float, max_force_rate: float) -> None:
        """Let the guard pass a force on to a master, of up to `max_force` in N and `max_force_rate` in N/s."""
        self._write_values(CAPS_MARK, max_force, max_force_rate)

    def beat_with_handle(self, command: HandleCommand) -> None:
        """Send a heartbeat as `beat` does, with a `command` for the guard to pass on to the master's handle."""
        self._poll(self.check_for_stall())
        self._write_values(HANDLE_MARK, *command.values())

    def check_for_stall(self) -> float:
        """Return the monotonic time in seconds, or raise `SafetyStop` if this process's last heartbeat is too old."""
        now = self._clock.monotonic()
        if self._polled_at is not None and now - self._polled_at > self._longest_stall:
            raise stall_error(now - self._polled_at)
        return now

    def _write_values(self, *values: float) -> None:
        """Send the guard one message with up to 16 `values`, or raise `SafetyStop` if it has ended."""
        if not self._channel.write(HEARTBEAT_FORMAT.pack(*values, *[math.nan] * (16 - len(values)))):
            raise SafetyStop(_ENDED_MESSAGE)

    def sent(self) -> None:
        """Send the guard (the watchdog process) a second heartbeat. Call this after each effort command.

        The control process may freeze between `beat` and sending its efforts. The guard then stops the arm with `hold`,
        but the efforts that are sent on waking override that `hold`. This heartbeat tells the guard that a command has
        gone out, so that it stops the arm again if no more heartbeats follow.
        """
        self._write()

    def release(self) -> None:
        """Make the guard (the watchdog process) stop the arm at once, by closing the pipe to that process.

        This returns without waiting for the arm to stop.
        """
        self._channel.close()

    def dismiss(self) -> bool:
        """Make the guard (the watchdog process) stop the arm's stream of commands, and then kill the guard.

        Before the kill, this waits until the guard has finished, or has stopped responding. Return True if the guard
        reported that it had finished stopping the arm.
        """
        self.release()
        with suppress(SafetyStop):
            if self._restores_compensation and self._polled_at is None:  # the guard has work, even with no stream
                self._poll(self._clock.monotonic())
            while self._polled_at is not None and not self._done:
                self._channel.waiting(HEARTBEAT_TIMEOUT / 10)
                self._poll(self._clock.monotonic())
        if self._done and not self._gone:
            self._channel.waiting(2.0)  # give the guard time to close its transport
        self._kill()
        return self._done

    def end_stream(self, remote: RemoteArm, last: LastPosition) -> None:
        """Dismiss the guard, and if it fails to stop the arm, stop it from this process over `remote`.

        `last` is the stream's last command. Only one process stops the arm at a time, because two could undo each
        other's commands.
        """
        if not self.dismiss():
            timeout = max(SILENT_ARM_TIMEOUT - remote.silence, 3 * HEARTBEAT_TIMEOUT)
            remote.ending.run(last, self._clock.sleep, timeout, self.velocity_cleared)

    def _poll(self, now: float) -> None:
        """Read the replies of the guard (the watchdog process), at the monotonic time `now` in seconds.

        Raise `SafetyStop` if the guard has exited, or has not replied within its timeout. If this call
        itself comes late, the whole machine may have stalled. The guard is not blamed for that, and its silence is
        counted from `now`.
        """
        controller_was_late = self._polled_at is None or now - self._polled_at > self._period + self._timeout / 2
        self._polled_at = now
        answered = not self._gone and self._channel.waiting(0.0)
        reply = self._channel.read() if answered else b""
        if self._gone or (answered and not reply):
            raise SafetyStop(_ENDED_MESSAGE)
        self._done = reply.endswith(DONE)
        if reply:
            self.velocity_cleared = reply.endswith(VELOCITY_CLEARED)
        if answered or controller_was_late:
            self._answered_at = now
        elif (silence := now - self._answered_at) > self._timeout:
            self._kill()
            raise SafetyStop(
                f"The guard process has not answered for {silence * 1e3:.0f} ms: it has stalled. It is the watchdog "
                "that holds the arm if psmlab stalls or dies, so the run cannot go on without it. "
                "Close other programs that load this computer, and run again."
            )

    def _kill(self) -> None:
        """Kill the guard (the watchdog process), so that it cannot send the arm old commands after a stall."""
        self._gone = True
        self._polled_at = None
        self._channel.kill()

    def _write(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> bool:
        """Send one heartbeat to the guard (the watchdog process), and return whether its pipe was still open.

        The heartbeat carries the command `servo_jp` and the jaw's angle `jaw`, in rad, for the guard to pass on to the
        arm. A part that is not given is sent as NaN, which the guard does not pass on.
        """
        stamp, position, velocity = servo_jp[:3] if servo_jp else (math.nan, (), ())
        unused = [math.nan] * (7 - len(position))
        return self._channel.write(HEARTBEAT_FORMAT.pack(stamp, *position, *unused, *velocity, *unused, jaw))


def stall_error(seconds: float) -> SafetyStop:
    """Return the `SafetyStop` to raise when the controller has stalled for this many seconds."""
    return SafetyStop(
        f"The controller stalled for {seconds * 1e3:.0f} ms, so the guard held the arm. The guard is psmlab's "
        "watchdog process. Close other programs that load this computer, and run again."
    )


def hold(
    transport: Transport,
    clutched: Callable[[], bool] = lambda: False,
    last: LastPosition | None = None,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """End a stream of servo commands and make the arm hold still, by sending commands over `transport`.

    `last` is the last command that the stream sent. `pause` is a function that waits for a number of seconds.
    `clutched` is ignored.
    """
    end_stream(partial(send_ending_command, transport), clutched, last or LastPosition(), pause)


def main() -> None:
    """Run the guard, the watchdog process that stops the arm if psmlab's control process stalls or dies.

    The guard talks to the control process on its standard input and output. Its one command-line argument is a JSON
    list of the arm's address and the longest wait for a heartbeat, in seconds.
    """
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # `pkill python` must leave the guard alive
        signal.signal(number, signal.SIG_IGN)
    address_fields, timeout = json.loads(sys.argv[1])
    channel = PipeChannel(FileIO(0), FileIO(os.dup(1), "w"))
    os.dup2(2, 1)  # whatever a library prints must stay out of the pipe
    address = Address(*address_fields)
    with closing(address.open()) as transport:
        watch = Watchdog(transport, channel, timeout, address.mechanism)
        if watch.connect():
            gc.freeze()  # a full garbage collection would stall the guard
            try:
                watch.keep_watch()
            except SafetyStop as failure:  # the controller sees that the guard is gone, and ends the stream
                sys.exit(f"In the guard process: {failure}")
