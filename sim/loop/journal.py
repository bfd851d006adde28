"""Writing a run's folder while the run is in progress."""

import time
from dataclasses import replace
from pathlib import Path

from ...common.errors import PsmlabError
from ...files.atomic import write_text
from ...files.log_files import append_rows
from ..stored.folder import LOG_FILE, PARTIAL_LOG_FILE, REPORT, SUMMARY_FILE, summary_text, versions_used, write_motion
from ..stored.memory import write_memory
from ..stored.result import Run
from ..stored.scene_run import arm_folders, write_index
from .control_loop import Loop
from .controlled_arm import ControlledArm


class Journal:
    """A `Sink` that writes each arm's log to `folder` while the run is in progress.

    If the process is killed, only the rows since the last write are lost. `interval` is the time between two writes, in
    seconds. `command` is the command line to store with the run. A journal can also be given to `execute` as a watcher,
    which is a callback between two batches of ticks.
    """

    def __init__(self, folder: Path, command: str = "", interval: float = 0.25) -> None:
        self._folder = folder
        self._command = command
        self._interval = interval
        self._due = 0.0
        self._loop: Loop | None = None
        versions_used()  # the first call is slow, so make it before the arm moves

    def __call__(self, loop: Loop) -> None:
        """Append the control loop's new log entries to the files on disk, if it is time for the next write.

        That time comes `interval` seconds, as given to the constructor, after the last write.
        """
        if time.monotonic() >= self._due:
            self.write(loop)

    def write(self, loop: Loop) -> None:
        """Append to each arm's log on disk the rows that `loop` has added since the last write.

        The first call for a loop also writes run.json with the status "killed". That status remains only if the process
        dies before the finished run is saved.
        """
        if loop is not self._loop:  # the run has begun, or a view has restarted it
            folders = arm_folders(self._folder, (arm.name for arm in loop.arms), bool(loop.coupling))
            self._arms = [_ArmJournal(arm, folders[arm.name], self._command) for arm in loop.arms]
            self._loop = loop
            if self._folder not in folders.values():
                write_index(self._folder, folders, self._arms[0].as_if_killed(), {})
        for arm in self._arms:
            arm.write()
        self._due = time.monotonic() + self._interval


class _ArmJournal:
    """The writer of one arm's run folder while the run is in progress."""

    def __init__(self, arm: ControlledArm, folder: Path, command: str) -> None:
        self._arm = arm
        self._folder = folder
        self._command = command
        self._ticks_written = 0
        self._gain_changes_written = 0

    def write(self) -> None:
        """Append the arm's new log entries to log.partial, the file that holds the log of an unfinished run.

        In simulation, this also rewrites the run's summary file, run.json, if the controller's gains have changed.
        """
        arm = self._arm
        if arm.count == self._ticks_written:
            return
        if not self._ticks_written:
            self._begin()
        elif len(arm.gain_changes) > self._gain_changes_written and not arm.backend.real_time:
            self._write_summary()
        try:
            append_rows(self._folder / PARTIAL_LOG_FILE, arm.signals(slice(self._ticks_written, None)))
        except OSError as error:
            raise PsmlabError(
                f"Cannot write {self._folder / PARTIAL_LOG_FILE}, which has the run so far: {error}. Check that the "
                "disk has free space, and that the folder is writable."
            ) from None
        self._ticks_written = arm.count

    def as_if_killed(self) -> Run:
        """Return a `Run` with this arm's settings and notes, the status "killed", and an empty log.

        It is saved as a placeholder while the run is in progress. If the process survives, the finished run overwrites
        it.
        """
        reason = "The process ended before the run did: it was probably killed, or it crashed."
        return Run({}, self._arm.settings(), "killed", reason, notes=self._arm.notes(), command=self._command)

    def _begin(self) -> None:
        """Prepare the run folder: write a provisional run.json, and delete the log and the report of any earlier run.

        In simulation, this also saves the controller's initial memory, and any motion that was read from a data file.
        """
        run = self._write_summary()
        arm = self._arm
        for stale in (LOG_FILE, PARTIAL_LOG_FILE, REPORT):
            (self._folder / stale).unlink(missing_ok=True)
        # A real arm cannot wait while large arrays are saved. If its run is killed, the log still shows whether the
        # scenario's data file has changed.
        if not arm.backend.real_time:
            memory = dict(arm.experiment.memory)
            run = replace(run, motion=arm.motion_from_file(), initial_memory=memory, final_memory=memory)
        write_motion(run, self._folder)
        write_memory(run, self._folder)

    def _write_summary(self) -> Run:
        """Write a provisional run.json with the status "killed", and return the `Run` that it describes.

        That status remains only if the process dies before the finished run is saved.
        """
        run = self.as_if_killed()
        self._gain_changes_written = len(self._arm.gain_changes)
        write_text(self._folder / SUMMARY_FILE, summary_text(run, {}))
        return run
