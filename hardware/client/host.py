"""What the client needs from its machine: a transport, which brings the clock, and a second process for the guard.

The rest of the client only makes decisions. So it also runs on a simulated host, where tests can freeze or kill a
process at any step.
"""

import json
import select
import subprocess
import sys
from contextlib import suppress
from dataclasses import astuple
from io import FileIO
from typing import Protocol, cast

from ..transports import Address, Transport


class GuardChannel(Protocol):
    """One end of the two-way byte channel between the control process and the guard, its watchdog process."""

    def waiting(self, seconds: float | None) -> bool:
        """Wait until there is something to read or the other end closes, and return whether either has happened.

        `seconds` is the timeout, or None to wait for ever.
        """

    def read(self) -> bytes:
        """Return all the bytes that have arrived. An empty result means that the other end has closed."""

    def write(self, data: bytes) -> bool:
        """Send `data`, and return whether the other end was still there."""

    def close(self) -> None:
        """Close the sending direction. Bytes from the other end can still be read."""

    def kill(self) -> None:
        """Kill the process at the other end, if this process started it."""


class PipeChannel:
    """A two-way byte channel between psmlab's control process and its watchdog process, made of two pipes.

    `child` is the process at the other end, if this process started it; and otherwise None.
    """

    def __init__(self, reading: FileIO, writing: FileIO, child: "subprocess.Popen[bytes] | None" = None) -> None:
        self._reading = reading
        self._writing = writing
        self._child = child

    def waiting(self, seconds: float | None) -> bool:
        """Return True as soon as there is something to read or the other end closes, or False after `seconds`."""
        return bool(select.select([self._reading], [], [], seconds)[0])

    def read(self) -> bytes:
        """Return all the bytes that have arrived. An empty result means that the other end has closed."""
        return self._reading.read(2**20)  # more than a pipe holds, so that no message is cut

    def write(self, data: bytes) -> bool:
        """Send `data`, and return whether the pipe was still open at both ends."""
        with suppress(OSError, ValueError):
            return bool(self._writing.write(data))
        return False

    def close(self) -> None:
        """Close the pipe that this end writes to."""
        self._writing.close()

    def kill(self) -> None:
        """Kill the child process and wait for it to end, if there is one."""
        if self._child:
            with self._child:
                self._child.kill()


class Host:
    """The provider of connections to an arm, and of the watchdog (guard) process, on the machine that runs psmlab.

    Tests substitute a simulated machine for this class.
    """

    def open(self, address: Address) -> Transport:
        """Return an open transport to the arm at `address`."""
        return address.open()

    def start_guard(self, address: Address, timeout: float) -> GuardChannel:
        """Start the guard (the watchdog process) for the arm at `address`, and return a two-way byte channel to it.

        `timeout` is how long the guard waits for a heartbeat before it stops the arm, in seconds. The guard runs in a
        Unix session of its own, so that Ctrl-C, Ctrl-Z and a signal to psmlab's process group do not reach it.
        """
        code = "from psmlab.hardware.client.guard import main; main()"
        settings = json.dumps([astuple(address), timeout])
        child = subprocess.Popen(
            [sys.executable, "-c", code, settings],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        return PipeChannel(cast(FileIO, child.stdout), cast(FileIO, child.stdin), child)
