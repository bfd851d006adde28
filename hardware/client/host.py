"""All that the client takes from its machine: a transport, which has the clock, and a second process for the guard.

The rest of the client only decides. So it also runs on a simulated host, where any step can be frozen or killed.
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


class Line(Protocol):
    """One end of the line between the controller and its guard."""

    def waiting(self, seconds: float | None) -> bool:
        """Whether there is something to read, or the other end has closed, within this time."""

    def read(self) -> bytes:
        """All that is waiting. Nothing means that the other end has closed."""

    def write(self, data: bytes) -> bool:
        """Returns whether the other end was there."""

    def close(self) -> None:
        """Write no more."""

    def kill(self) -> None:
        """End the process at the other end, if this one started it."""


class Pipes:
    """A `Line` between processes."""

    def __init__(self, reading: FileIO, writing: FileIO, child: "subprocess.Popen[bytes] | None" = None) -> None:
        self._reading, self._writing, self._child = reading, writing, child

    def waiting(self, seconds: float | None) -> bool:
        return bool(select.select([self._reading], [], [], seconds)[0])

    def read(self) -> bytes:
        return self._reading.read(2**20)  # more than a pipe holds, so that no message is cut

    def write(self, data: bytes) -> bool:
        with suppress(OSError, ValueError):
            return bool(self._writing.write(data))
        return False

    def close(self) -> None:
        self._writing.close()

    def kill(self) -> None:
        if self._child:
            with self._child:
                self._child.kill()


class Host:
    """This machine."""

    def open(self, address: Address) -> Transport:
        return address.open()

    def start_guard(self, address: Address, patience: float) -> Line:
        """In a session of its own, so that Ctrl-C, Ctrl-Z and a signal to our process group do not reach it."""
        code, settings = "from psmlab.hardware.guard import main; main()", json.dumps([astuple(address), patience])
        child = subprocess.Popen(
            [sys.executable, "-c", code, settings],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        return Pipes(cast(FileIO, child.stdout), cast(FileIO, child.stdin), child)
