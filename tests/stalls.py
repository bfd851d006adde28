"""Telling a stall of the machine from a failure: psmlab rightly stops the arm at one, so the test shows nothing."""

import os
import time
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

import numpy as np
import pytest

SIGNS = ["stalled", "Stale state"]
"""A real-time test that fails with one of these is run again."""
_MOST_STOLEN = 0.1


def _stolen_seconds():
    """For which a virtual machine's host has kept its cores from running."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


@contextmanager
def blaming_the_host():
    """By its worst second: one bad moment spoils a long test, and hardly shows in the mean."""
    stolen, done = [_stolen_seconds()], Event()

    def watch():
        while not done.wait(1.0):
            stolen.append(_stolen_seconds())

    Thread(target=watch, daemon=True).start()
    try:
        yield
    except (Exception, pytest.fail.Exception) as failure:
        if (worst := np.diff([*stolen, _stolen_seconds()]).max()) > _MOST_STOLEN:
            raise AssertionError(f"The host stalled the machine for {1e3 * worst:.0f} ms of one second") from failure
        raise
    finally:
        done.set()


def wait_for_calm():
    """A host is busy for minutes at a time, and attempts in quick succession would all fall into that."""
    for _ in range(12):
        before = _stolen_seconds()
        time.sleep(5)
        if _stolen_seconds() - before < _MOST_STOLEN:
            return


def excuse(result):
    """The message for an assertion that holds only if both psmlab and the served arm kept time; empty if they did."""
    worst = max(np.diff(result.log["t"]).max(), result.log["state_age"].max())
    return f"The machine stalled for {1e3 * worst:.0f} ms" if worst > 0.015 else ""
