"""A separate process that ends the stream of commands when the controller's heartbeat stops.

The dVRK has no command watchdog: without this, a controller that is frozen or killed leaves its last torque, or its
last velocity, in force. The guard answers each beat, so that the controller notices a guard that has frozen.

Positions reach the arm through the guard. A process can freeze between its look at the clock and its command, and on
waking would throw the arm back to where it was. The guard drops such a position, and is killed if it freezes itself.
Efforts go directly: their loop has no time to spare, and a late one lasts only until the `hold` that follows it.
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
from ...models.geometry import JAW
from ..transports import Address, Transport
from ..transports.ending import RETURN_TIME as RETURN_TIME
from ..transports.ending import LastPosition, Time, end_stream
from ..transports.topics import Joints
from .host import Host, Pipes
from .remote_arm import send_word
from .watch import BEAT, DONE, READY, STILLED, Watch

PATIENCE = 0.06
"""Seconds without a heartbeat, or without its answer."""
_ENDED = "The guard process has ended, and nothing is streamed without it."


class Guard:
    """The controller's end. It beats every `period`, and may go on after a stall of up to `longest_stall`."""

    def __init__(
        self,
        address: Address,
        period: float = 0.0,
        longest_stall: float = PATIENCE,
        host: Host | None = None,
        clock: Time = time,
    ) -> None:
        self._period, self._longest_stall, self._clock = period, longest_stall, clock
        self._line = (host or Host()).start_guard(address, max(PATIENCE, period + PATIENCE * 2 / 3))
        self._last: float | None = None  # when we last listened to it
        self._answered_at, self._gone, self._done = 0.0, False, False
        self.stilled = False
        """Whether it has said that it has cleared the servo's velocity."""

    def wait_until_ready(self) -> None:
        if not self._line.waiting(40.0) or self._line.read() != READY:
            raise PsmlabError("The guard process could not reach the arm, and nothing is streamed without it.")

    def beat(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> None:
        """Call with each position, or before each effort. Raises if the guard is gone or silent, or if we have been."""
        now = self._clock.monotonic()
        if self._last is not None and now - self._last > self._longest_stall:
            raise stall(now - self._last)
        self._listen(now)
        if not self._write(servo_jp, jaw):
            raise SafetyStop(_ENDED)

    def sent(self) -> None:
        """Call after each effort: if the controller froze since `beat`, that effort has undone the guard's hold."""
        self._write()

    def release(self) -> None:
        """Make the guard end the stream, at once."""
        self._line.close()

    def dismiss(self) -> bool:
        """Release it, and watch over it until it has ended the stream. Returns whether it did."""
        self.release()
        with suppress(SafetyStop):
            while self._last is not None and not self._done:
                self._line.waiting(PATIENCE / 10)
                self._listen(self._clock.monotonic())
        if self._done and not self._gone:
            self._line.waiting(2.0)  # for it to close its transport
        self._kill()
        return self._done

    def _listen(self, now: float) -> None:
        """If we were held up, the whole machine may have been, and the guard gets its time anew."""
        held_up, self._last = self._last is None or now - self._last > self._period + PATIENCE / 2, now
        answered = not self._gone and self._line.waiting(0.0)
        heard = self._line.read() if answered else b""
        if self._gone or (answered and not heard):
            raise SafetyStop(_ENDED)
        self._done, self.stilled = heard.endswith(DONE), heard.endswith(STILLED) if heard else self.stilled
        if answered or held_up:
            self._answered_at = now
        elif (silence := now - self._answered_at) > PATIENCE:
            self._kill()
            raise SafetyStop(f"The guard process has not answered for {silence * 1e3:.0f} ms: it has stalled.")

    def _kill(self) -> None:
        """A guard that has frozen would command the arm whenever it woke."""
        self._gone, self._last = True, None
        self._line.kill()

    def _write(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> bool:
        arm = (servo_jp.stamp, *servo_jp.position, *servo_jp.velocity) if servo_jp else [math.nan] * (1 + 2 * JAW)
        return self._line.write(BEAT.pack(*arm, jaw))


def stall(seconds: float) -> SafetyStop:
    return SafetyStop(f"The controller stalled for {seconds * 1e3:.0f} ms, so the guard held the arm.")


def hold(
    transport: Transport,
    clutched: Callable[[], bool] = lambda: False,
    last: LastPosition | None = None,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """`end_stream` on a transport."""
    end_stream(partial(send_word, transport), clutched, last or LastPosition(), pause)


def main() -> None:
    """The guard's process."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # `pkill python` must not take both at once
        signal.signal(number, signal.SIG_IGN)
    where, patience = json.loads(sys.argv[1])
    line = Pipes(FileIO(0), FileIO(os.dup(1), "w"))
    os.dup2(2, 1)
    with closing(Address(*where).open()) as transport:
        if (watch := Watch(transport, line, patience)).connect():
            gc.freeze()  # a full collection would stall it
            try:
                watch.keep()
            except SafetyStop as failure:  # the controller sees that we are gone, and ends the stream
                sys.exit(f"In the guard process: {failure}")
