"""A separate process that holds the arm when the controller's heartbeat stops.

The dVRK has no command watchdog: without this, a controller that is frozen or killed leaves its last torque on.
"""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

from ...common.errors import PsmlabError, SafetyStop
from ..transports import Address, Transport
from .remote_arm import CONNECT_TIME, wait_for

PATIENCE = 0.06
"""Seconds without a heartbeat."""
_BEAT, _READY = b".", b"ready\n"


class Guard:
    """The controller's end."""

    def __init__(self, address: Address) -> None:
        where = [address.name, address.transport, "" if address.domain is None else str(address.domain)]
        code = f"from {__name__} import main; main()"
        # A session of its own, so that Ctrl-C, Ctrl-Z and a signal to our process group do not reach it.
        self._process = subprocess.Popen(
            [sys.executable, "-c", code, *where],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._last: float | None = None

    def wait_until_ready(self) -> None:
        reply = self._process.stdout
        if not reply or not select.select([reply], [], [], 20.0)[0] or reply.readline() != _READY:
            raise PsmlabError("The guard process could not reach the arm, so no effort was sent.")

    def beat(self) -> None:
        """Call before each command. Raises if the guard is gone, or has had reason to step in."""
        now = time.monotonic()
        if self._last is not None and now - self._last > PATIENCE:
            raise SafetyStop(
                f"The controller stalled for {(now - self._last) * 1e3:.0f} ms, so the guard held the arm."
            )
        if not self._write(_BEAT):
            raise SafetyStop("The guard process has ended, and efforts are never sent without it.")
        self._last = now

    def sent(self) -> None:
        """Call after each command: if the controller froze since `beat`, that command has undone the guard's hold."""
        self._write(_BEAT)

    def dismiss(self) -> None:
        try:
            self._process.communicate(timeout=2.0 if self._last else 0.01)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def _write(self, byte: bytes) -> bool:
        with suppress(OSError):
            return bool(self._process.stdin and self._process.poll() is None and self._process.stdin.write(byte))
        return False


def hold(transport: Transport) -> None:
    """Three times: a last effort, on its own topic, could overtake the first."""
    for _ in range(3):
        transport.publish("hold")
        time.sleep(0.02)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # `pkill python` must not take both at once
        signal.signal(number, signal.SIG_IGN)
    name, kind, domain = sys.argv[1:]
    reply = os.dup(1)
    os.dup2(2, 1)
    transport = Address(name, kind, int(domain) if domain else None).open()
    try:
        transport.advertise("hold")
        if wait_for(lambda: transport.has_listener("hold"), CONNECT_TIME):
            os.write(reply, _READY)
            _watch(transport)
    finally:
        transport.close()


def _watch(transport: Transport) -> None:
    """Hold at each silence, and at the end however it comes: the controller's own `hold` may have failed."""
    armed = ever_armed = False
    while True:
        heard = os.read(0, 4096) if select.select([0], [], [], PATIENCE if armed else None)[0] else None
        ever_armed |= bool(heard)
        if ever_armed and not heard:
            hold(transport)
        if heard == b"":
            return
        armed = bool(heard)
