"""A run's folder while it runs."""

import time
from dataclasses import replace
from pathlib import Path

from ...common.errors import PsmlabError
from ...files.atomic import write_text
from ...files.log_files import append_rows
from ..stored.folder import LOG, PARTIAL, REPORT, SUMMARY, summary_text, versions_used, write_motion
from ..stored.result import Run
from .ticks import Loop


class Journal:
    """A watcher that writes the log as it grows, so that a run that is killed loses a fraction of a second."""

    def __init__(self, folder: Path, command: str = "", interval: float = 0.25) -> None:
        self._folder, self._command, self._interval = folder, command, interval
        self._written, self._due, self._gain_changes = 0, 0.0, 0
        self._loop: Loop | None = None
        versions_used()  # slow the first time, so not while the arm moves

    def __call__(self, loop: Loop) -> None:
        if time.monotonic() >= self._due:
            self.write(loop)

    def write(self, loop: Loop) -> None:
        if loop is not self._loop:  # a view has restarted the run
            self._loop, self._written = loop, 0
        if loop.count == self._written:
            return
        if not self._written:
            self._begin(loop)
        elif len(loop.gain_changes) > self._gain_changes and not loop.backend.real_time:
            self._write_summary(loop)
        try:
            append_rows(self._folder / PARTIAL, loop.signals(slice(self._written, None)))
        except OSError as error:
            raise PsmlabError(f"Cannot write {self._folder / PARTIAL}, which has the run so far: {error}.") from None
        self._written, self._due = loop.count, time.monotonic() + self._interval

    def _begin(self, loop: Loop) -> None:
        run = self._write_summary(loop)
        for stale in (LOG, PARTIAL, REPORT):
            (self._folder / stale).unlink(missing_ok=True)
        # A real arm cannot wait for a long file. If its run is killed, its log shows whether the file has changed.
        write_motion(run if loop.backend.real_time else replace(run, motion=loop.motion_from_file()), self._folder)

    def _write_summary(self, loop: Loop) -> Run:
        """Leave one that stands if nothing ever replaces it."""
        reason, self._gain_changes = "The process ended before the run did.", len(loop.gain_changes)
        run = Run({}, loop.settings(), "killed", reason, notes=loop.notes(), command=self._command)
        write_text(self._folder / SUMMARY, summary_text(run, {}))
        return run
