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
reported = []
"""What served arms have said of falling behind the clock, during this test."""
_MOST_STOLEN = 0.1


def _stolen_seconds():
    """For which a virtual machine's host has kept its cores from running."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


@contextmanager
def watching():
    """Around a whole test. The host is judged by its worst second, which hardly shows in the mean of a long one."""
    stolen, done = [_stolen_seconds()], Event()

    def watch():
        while not done.wait(1.0):
            stolen.append(_stolen_seconds())

    reported.clear()
    Thread(target=watch, daemon=True).start()
    try:
        yield
    except (Exception, pytest.fail.Exception) as failure:
        if (worst := np.diff([*stolen, _stolen_seconds()]).max()) > _MOST_STOLEN:
            raise AssertionError(f"The host stalled the machine for {1e3 * worst:.0f} ms of one second") from failure
        if reported:
            raise AssertionError(f"The served arm stalled: {reported[0]}") from failure
        raise
    finally:
        done.set()


def repeat_after_a_stall(step):
    """For one step of a test that is too long to be run again whole."""

    def repeated(*arguments, **keywords):
        for _ in range(3):
            try:
                with watching():
                    return step(*arguments, **keywords)
            except AssertionError as failure:
                if not any(sign in str(failure) for sign in SIGNS):
                    raise
                print(f"{step.__name__}{arguments} is repeated: {failure} {failure.__cause__ or ''}")
        return step(*arguments, **keywords)

    return repeated


def wait_for_calm():
    """A host is busy for minutes at a time, and attempts in quick succession would all fall into that."""
    for _ in range(12):
        before = _stolen_seconds()
        time.sleep(5)
        if _stolen_seconds() - before < _MOST_STOLEN:
            return
