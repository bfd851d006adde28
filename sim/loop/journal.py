"""A run's folder while it runs."""

import time
from dataclasses import replace
from pathlib import Path

from ...common.errors import PsmlabError
from ...files.atomic import write_text
from ...files.log_files import append_rows
from ..stored.folder import LOG, PARTIAL, REPORT, SUMMARY, summary_text, versions_used, write_motion
from ..stored.result import Run
from ..stored.scene_run import arm_folders, write_index
from .controlled_arm import ControlledArm
from .ticks import Loop


class Journal:
    """A watcher that writes each arm's log as it grows, so that a run that is killed loses a fraction of a second."""

    def __init__(self, folder: Path, command: str = "", interval: float = 0.25) -> None:
        self._folder, self._command, self._interval, self._due = folder, command, interval, 0.0
        self._loop: Loop | None = None
        versions_used()  # slow the first time, so not while the arm moves

    def __call__(self, loop: Loop) -> None:
        if time.monotonic() >= self._due:
            self.write(loop)

    def write(self, loop: Loop) -> None:
        if loop is not self._loop:  # the run has begun, or a view has restarted it
            places = arm_folders(self._folder, (arm.name for arm in loop.arms))
            self._loop, self._arms = loop, [_ArmJournal(arm, places[arm.name], self._command) for arm in loop.arms]
            if len(places) > 1:
                write_index(self._folder, self._arms[0].as_if_killed(), {})
        for arm in self._arms:
            arm.write()
        self._due = time.monotonic() + self._interval


class _ArmJournal:
    def __init__(self, arm: ControlledArm, folder: Path, command: str) -> None:
        self._arm, self._folder, self._command = arm, folder, command
        self._written = self._gain_changes = 0

    def write(self) -> None:
        arm = self._arm
        if arm.count == self._written:
            return
        if not self._written:
            self._begin()
        elif len(arm.gain_changes) > self._gain_changes and not arm.backend.real_time:
            self._write_summary()
        try:
            append_rows(self._folder / PARTIAL, arm.signals(slice(self._written, None)))
        except OSError as error:
            raise PsmlabError(f"Cannot write {self._folder / PARTIAL}, which has the run so far: {error}.") from None
        self._written = arm.count

    def as_if_killed(self) -> Run:
        """The outcome that stands if nothing ever replaces it."""
        reason = "The process ended before the run did."
        return Run({}, self._arm.settings(), "killed", reason, notes=self._arm.notes(), command=self._command)

    def _begin(self) -> None:
        run, arm = self._write_summary(), self._arm
        for stale in (LOG, PARTIAL, REPORT):
            (self._folder / stale).unlink(missing_ok=True)
        # A real arm cannot wait for a long file. If its run is killed, its log shows whether the file has changed.
        write_motion(run if arm.backend.real_time else replace(run, motion=arm.motion_from_file()), self._folder)

    def _write_summary(self) -> Run:
        run, self._gain_changes = self.as_if_killed(), len(self._arm.gain_changes)
        write_text(self._folder / SUMMARY, summary_text(run, {}))
        return run
