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
import select
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple
from functools import partial
from threading import Event

from ...common.errors import PsmlabError, SafetyStop
from ...models.geometry import JAW
from ..transports import Address, Transport, wait_for
from ..transports.ending import LastPosition, end_stream
from ..transports.topics import Joints, OperatingState
from .remote_arm import CONNECT_TIME

PATIENCE = 0.06
"""Seconds without a heartbeat, or without its answer."""
RETURN_TIME = 3.0
"""Seconds to wait for an arm that has fallen silent."""
_BEAT = struct.Struct(f"{2 + 2 * JAW}d")  # a stamp, positions, velocities and the jaw: NaN for what is not to be sent
_ANSWER, _READY = b".", b"ready\n"
_TOPICS = ("hold", "free", "servo_jp", "jaw/servo_jp")


class Guard:
    """The controller's end. It beats every `period`, and may go on after a stall of up to `longest_stall`."""

    def __init__(self, address: Address, period: float = 0.0, longest_stall: float = PATIENCE) -> None:
        self._period, self._longest_stall = period, longest_stall
        settings = json.dumps([astuple(address), max(PATIENCE, period + PATIENCE * 2 / 3)])
        # A session of its own, so that Ctrl-C, Ctrl-Z and a signal to our process group do not reach it.
        self._process = subprocess.Popen(
            [sys.executable, "-c", "from psmlab.hardware.guard import main; main()", settings],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._last: float | None = None
        self._waiting_since: float | None = None

    def wait_until_ready(self) -> None:
        if self._listen(40.0) != _READY:
            raise PsmlabError("The guard process could not reach the arm, and nothing is streamed without it.")

    def beat(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> None:
        """Call with each position, or before each effort. Raises if the guard is gone or silent, or if we have been."""
        now = time.monotonic()
        gap = 0.0 if self._last is None else now - self._last
        if gap > self._longest_stall:
            raise stall(gap)
        # If we were held up, the whole machine may have been, and the guard gets its time anew.
        if self._listen(0.0) or self._waiting_since is None or gap > self._period + PATIENCE / 2:
            self._waiting_since = now
        elif (silence := now - self._waiting_since) > PATIENCE:
            self._process.kill()
            raise SafetyStop(f"The guard process has not answered for {silence * 1e3:.0f} ms: it has stalled.")
        if not self._write(servo_jp, jaw):
            raise SafetyStop("The guard process has ended, and nothing is streamed without it.")
        self._last = now

    def sent(self) -> None:
        """Call after each effort: if the controller froze since `beat`, that effort has undone the guard's hold."""
        self._write()

    def release(self) -> None:
        """Make the guard end the stream too, at once: our own way to the arm may be what has failed."""
        if self._process.stdin:
            self._process.stdin.close()

    def dismiss(self) -> None:
        """A guard that has frozen is killed, or it would command the arm whenever it woke."""
        self.release()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2.0 if self._last else 0.01)
        self._process.kill()
        with self._process:
            pass

    def _listen(self, seconds: float) -> bytes:
        pipe = self._process.stdout
        return pipe.read(4096) if pipe and select.select([pipe], [], [], seconds)[0] else b""

    def _write(self, servo_jp: Joints | None = None, jaw: float = math.nan) -> bool:
        arm = (servo_jp.stamp, *servo_jp.position, *servo_jp.velocity) if servo_jp else [math.nan] * (1 + 2 * JAW)
        beat = _BEAT.pack(*arm, jaw)
        with suppress(OSError):
            return bool(self._process.stdin and self._process.poll() is None and self._process.stdin.write(beat))
        return False


def stall(seconds: float) -> SafetyStop:
    return SafetyStop(f"The controller stalled for {seconds * 1e3:.0f} ms, so the guard held the arm.")


def hold(
    transport: Transport,
    clutched: Callable[[], bool] = lambda: False,
    last: LastPosition | None = None,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """`end_stream` on a transport."""
    end_stream(partial(_send, transport), clutched, last or LastPosition(), pause)


def _send(transport: Transport, topic: str, joints: Sequence[float]) -> None:
    transport.publish(topic, Joints(time.time(), tuple(joints), (0.0,) * JAW) if joints else None)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # `pkill python` must not take both at once
        signal.signal(number, signal.SIG_IGN)
    where, patience = json.loads(sys.argv[1])
    reply, states = os.dup(1), list[OperatingState]()
    os.dup2(2, 1)
    with closing(Address(*where).open()) as transport:
        transport.subscribe("operating_state", states.append, latched=True)
        for topic in _TOPICS:
            transport.advertise(topic)
        if wait_for(lambda: bool(states) and all(map(transport.has_listener, _TOPICS)), CONNECT_TIME):
            gc.freeze()  # a full collection would stall it
            _answer(reply, _READY)
            try:
                _watch(transport, lambda: max(states).is_busy, patience, reply)
            except SafetyStop as failure:  # the controller sees that we are gone, and ends the stream
                sys.exit(f"In the guard process: {failure}")


def _watch(transport: Transport, clutched: Callable[[], bool], patience: float, reply: int) -> None:
    """End the stream at each silence, unless that is broken meanwhile; and when the pipe closes, however that comes."""
    last: LastPosition | None = None
    while True:
        if last:
            with suppress(_SilenceBroken):
                _silence(patience)
                _end(transport, clutched, last, _silence)
                last = None
        if not (heard := os.read(0, 1000 * _BEAT.size)):
            break
        transport.check()
        for beat in _BEAT.iter_unpack(heard):
            last = _relay(transport, beat)
        _answer(reply, _ANSWER)
    if last:
        _end(transport, clutched, last, time.sleep)


class _SilenceBroken(Exception):
    """The controller has beaten again, or closed the pipe."""


def _silence(seconds: float) -> None:
    if select.select([0], [], [], seconds)[0]:
        raise _SilenceBroken


def _end(
    transport: Transport, clutched: Callable[[], bool], last: LastPosition, pause: Callable[[float], None]
) -> None:
    """An arm that has stalled may take its last effort after the `hold`, so it is told again once it is heard from."""
    hold(transport, clutched, last, pause)
    if not last.joints:
        heard = Event()
        transport.subscribe("measured_js", lambda _: heard.set())
        if heard.wait(RETURN_TIME):
            hold(transport, clutched, last, pause)


def _relay(transport: Transport, beat: tuple[float, ...]) -> LastPosition:
    stamp, position, velocity, jaw = beat[0], beat[1 : 1 + JAW], beat[1 + JAW : -1], beat[-1]
    last = LastPosition() if math.isnan(stamp) else LastPosition(position, stamp)
    if last.fresh:
        transport.publish("servo_jp", Joints(stamp, position, velocity))
        if not math.isnan(jaw):
            transport.publish("jaw/servo_jp", Joints(stamp, (jaw,)))
    return last


def _answer(reply: int, word: bytes) -> None:
    with suppress(BrokenPipeError):  # the controller has just died, which the next read will show
        os.write(reply, word)
