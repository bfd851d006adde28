"""Reading and writing a run folder, which has run.json, log.npz and report.html.

Until the run has ended, the log is in log.partial. A run of a data file also has the motion that was read from that
file, as stored-motion.npz. A controller that learns from run to run has its memory in memory.npz.
"""

import json
import os
import platform
import shlex
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.limits import MAX_SUMMARY_BYTES
from ...common.version import VERSION, commit
from ...files.atomic import atomic_replace, refuse_existing, refuse_overwrite
from ...files.claims import note_input
from ...files.json_out import to_json_value
from ...files.log_files import LOG_FILE as LOG_FILE
from ...files.log_files import PARTIAL_LOG_FILE as PARTIAL_LOG_FILE
from ...files.log_files import Log, open_log
from ...files.text import read_text
from ...files.toml import check_format
from ...recordings.stored import load_recording, save_recording
from ...scenarios.stored_runs import MOTION_FILE, TELEOPERATION
from ...scenarios.stored_runs import SUMMARY_FILE as SUMMARY_FILE
from .memory import MEMORY_FILE, read_memory, write_memory
from .result import Run

FORMAT = 4
"""The version of the format in which run folders are written.

Older versions store less. Format 3 lacks the copy of a data file's motion, the triangles of meshes, the changes of
gains during a run, and a controller's memory. Format 2 lacks all of these, and objects too. Format 1 further lacks
`commanded_effort`, the world, the calibration and recorded signals.
"""
REPORT = "report.html"
"""The file name of the HTML report in a run's folder."""
FILES = (SUMMARY_FILE, LOG_FILE, PARTIAL_LOG_FILE, MOTION_FILE, MEMORY_FILE, REPORT)
"""The names of all the files that a run can have in its folder."""
_BYTES_PER_TICK = 2200
"""The disk space that the log needs for one control tick, in bytes.

This covers two copies, since the temporary log.partial and the final log.npz briefly exist together.
"""
_BYTES_OVERHEAD = 2_000_000
"""The disk space that a run needs apart from its log, in bytes."""
_BYTES_PER_OBJECT = 2 * 7 * 8
"""The disk space that each movable object adds to one tick of the log, in bytes.

Its pose is seven floats, which are stored both in the temporary log.partial and in the final log.npz.
"""
_REQUIRED_SIGNALS: dict[str, tuple[int, ...]] = {
    "t": (),
    "rcm": (),
    "tip": (3,),
    "tip_ref": (3,),
    "tip_rotation": (3, 3),
    "tip_rotation_ref": (3, 3),
    **dict.fromkeys(("q", "dq", "effort", "command", "q_ref", "dq_ref", "ddq_ref"), (7,)),
}
"""The names of the signals that every log must have, each with the shape of its value at one control tick."""
_REQUIRED_SETTINGS = (
    "scenario",
    "controller",
    "mode",
    "gains",
    "control_rate",
    "imperfections",
    "arm",
    "model",
    "backend",
)
"""The keys that the settings in every run.json must have."""
_planned_move = ContextVar[tuple[Path, Path] | None]("planned_move", default=None)
"""The folder into which runs are being written for now, and the folder in which their user will find them."""


def fresh_folder(label: str) -> Path:
    """Return a path for a new run's folder that does not exist yet: runs/LABEL-DATE-TIME-PID.

    PID is the process id, which keeps apart runs that start at the same time.
    """
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    path = Path("runs", stem)
    number = 1
    while path.exists():
        number += 1
        path = Path("runs", f"{stem}-{number}")
    return path


def check_folder_unused(folder: Path, force: bool) -> None:
    """Raise `InputError` if a new run may not be written to `folder`.

    The folder is refused if another psmlab process has reserved it for output. Unless `force` is true, it is also
    refused if it already has any of a run's files. Files that are not part of a run are never touched.
    """
    refuse_overwrite(folder / REPORT, force=True)  # the claim on the report stands for all of the run's files
    for name in FILES:
        refuse_existing(folder / name, force)


def check_disk_space(folder: Path, ticks: int, objects: int = 0) -> None:
    """Raise `InputError` if the disk that `folder` is on has too little free space for a run.

    `ticks` is the number of control ticks to log, summed over all the logs. `objects` is the number of movable objects
    whose poses are logged.
    """
    needed = ticks * (_BYTES_PER_TICK + _BYTES_PER_OBJECT * objects) + _BYTES_OVERHEAD
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"The log's {ticks:,} ticks need {needed / 1e9:.3g} GB on the disk of {folder}, which has "
            f"{free / 1e9:.3g} GB free. Choose an --out folder on another disk, shorten the run, or lower "
            "--control-rate."
        )


def write_run(run: Run, folder: Path, metrics: dict[str, Any], write_log: Callable[[Path], None] | None = None) -> None:
    """Write run.json, log.npz, and any motion and memory into `folder`, and remove any log.partial and old report.

    The stored motion is `run.motion`, the recording that the scenario read from a data file. By default log.npz is
    written from `run.log`. If `write_log` is given, it is called instead, with the path to which it must write the log.
    """
    with atomic_replace(folder / SUMMARY_FILE) as summary, atomic_replace(folder / LOG_FILE) as log:
        summary.write_text(summary_text(run, metrics), encoding="utf-8")
        if write_log:
            write_log(log)
        else:
            np.savez(log, allow_pickle=False, **run.log)
        write_motion(run, folder)
        write_memory(run, folder)
    for stale in (PARTIAL_LOG_FILE, REPORT):
        (folder / stale).unlink(missing_ok=True)


def write_motion(run: Run, folder: Path) -> None:
    """Save `run.motion`, the recording that the scenario read from a data file, in `folder` as stored-motion.npz.

    If `run.motion` is None, any stored-motion.npz that an earlier run left in `folder` is deleted.
    """
    if run.motion is None:
        (folder / MOTION_FILE).unlink(missing_ok=True)
    else:
        with atomic_replace(folder / MOTION_FILE) as draft:
            save_recording(run.motion, draft)


def remove_run(folder: Path) -> None:
    """Delete a run's files from `folder`, and the folder itself if nothing else is in it."""
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def repeat_command(folder: Path, *options: str) -> str:
    """Return the command line that repeats the run in `folder`, with any further `options`."""
    if move := _planned_move.get():
        folder = move[1] / folder.relative_to(move[0])
    return shlex.join(["psmlab", "run", f"./{folder}" if str(folder)[0] == "-" else str(folder), "--repeat", *options])


@contextmanager
def commands_naming(destination: Path, instead_of: Path) -> Iterator[None]:
    """Within the block, let `repeat_command` name runs under `destination`, where those in `instead_of` will go."""
    token = _planned_move.set((instead_of, destination))
    try:
        yield
    finally:
        _planned_move.reset(token)


def is_run(path: Path) -> bool:
    """Return whether `path` is a run folder, or names the run.json or the log.npz of one."""
    return (path / SUMMARY_FILE).is_file() or path.name in (SUMMARY_FILE, LOG_FILE)


def load_run(folder: str | Path) -> Run:
    """Load one arm's run from its folder, with the whole log in memory. The run may be one that was killed.

    Args:
        folder: The run folder, or the run.json or log.npz in it.

    Returns:
        The run, with its log, its settings and how it ended.

    Raises:
        InputError: The folder holds no run, a damaged one, one of a newer format, or a scene with several arms.
    """
    stored = StoredRun(folder)
    note_input(stored.folder / LOG_FILE)
    with _reading(stored.folder):
        motion = load_recording(stored.folder / MOTION_FILE) if (stored.folder / MOTION_FILE).is_file() else None
        log = _checked(stored.log.whole(), stored.folder)
    initial_memory, final_memory = read_memory(stored.folder)
    return replace(stored.run, log=log, motion=motion, initial_memory=initial_memory, final_memory=final_memory)


class StoredRun:
    """An opened run folder, whose log stays on disk until it is read.

    Attributes:
        folder: The path of the run folder.
        run: The run with its settings and outcome, but with an empty log.
        log: The log's file, from which the log can be read whole or in chunks.
    """

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder)
        if folder.name in (SUMMARY_FILE, LOG_FILE):
            folder = folder.parent
        self.folder = folder
        if not (folder / SUMMARY_FILE).is_file():
            raise InputError(
                f"{folder} is not a run folder: it has no {SUMMARY_FILE}. "
                "Give a folder in which `psmlab run` saved a run, such as the one named with its --out option."
            )
        with _reading(folder):
            summary = json.loads(read_text(folder / SUMMARY_FILE, MAX_SUMMARY_BYTES))
            check_format(summary["format"], FORMAT, folder / SUMMARY_FILE)
            if "arms" in summary:
                whole = "a teleoperation" if TELEOPERATION in summary["settings"] else "a scene's run with several arms"
                raise InputError(
                    f"{folder} is {whole}, but the run of one arm is needed here. Give one arm's subfolder, such as "
                    f"{folder / summary['arms'][0]}."
                )
            self.log = open_log(folder)
            settings = summary["settings"] | {key: summary["settings"][key] for key in _REQUIRED_SETTINGS}
            outcome = {key: summary[key] for key in ("status", "reason", "wall_time", "command")}
            self.run = Run({}, settings, notes=tuple(summary["notes"]), **outcome)

    def chunks(self) -> Iterator[Log]:
        """Yield the log a stretch of time at a time, in order, each as a dictionary of signals.

        `InputError` is raised if the log is damaged.
        """
        with _reading(self.folder):
            for chunk in self.log.chunks():
                yield _checked(chunk, self.folder)


def _checked(log: Log, folder: Path) -> Log:
    """Return `log`, after checking that each signal in `_REQUIRED_SIGNALS` has the right shape and is not empty.

    A wrong shape raises an `InputError`, which says that the log in `folder` is damaged.
    """
    for name, shape in _REQUIRED_SIGNALS.items():
        if log[name].shape != (max(len(log["t"]), 1), *shape):
            raise InputError(
                f"The log in {folder} is damaged: its signal '{name}' has the wrong shape, {log[name].shape}. "
                "Restore the folder from a copy, or make the run again."
            )
    return log


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    """Turn any error in reading the run in `folder` into an `InputError` that says that the run is damaged."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(
            f"The run in {folder} is damaged: it lacks {error}. That entry should be in its {SUMMARY_FILE} or its log. "
            "Restore the folder from a copy, or make the run again."
        ) from None
    except (ValueError, TypeError, OSError, EOFError, IndexError, RecursionError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The run in {folder} is damaged: one of its files cannot be read ({error}). "
            "Restore the folder from a copy, or make the run again."
        ) from None


def summary_text(run: Run, metrics: dict[str, Any]) -> str:
    """Return the text of the run.json for `run` and its `metrics`. Raises `InputError` if it would be too large."""
    outcome = {key: getattr(run, key) for key in ("status", "reason", "notes", "command", "wall_time")}
    content = {"format": FORMAT, **outcome, "metrics": metrics, "versions": versions_used(), "settings": run.settings}
    text = json.dumps(to_json_value(content), indent=1) + "\n"
    if len(text) > MAX_SUMMARY_BYTES:  # the summary is first written as the run begins, so this refuses early
        raise InputError(
            f"The {SUMMARY_FILE} of this run would have {len(text) / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_SUMMARY_BYTES / 2**20:,.0f} MiB. Use fewer or simpler meshes. That file stores every triangle "
            "of the meshes of the objects in the run's world."
        )
    return text


@cache
def versions_used() -> dict[str, str]:
    """Return the versions of Python and of the installed packages that decide a run's result, and psmlab's commit."""
    versions = {"python": platform.python_version(), "psmlab": VERSION}
    if psmlab_commit := commit():
        versions["psmlab_commit"] = psmlab_commit
    for package in ("numpy", "scipy", "numba", "pybullet", "pybullet-arm64", "mujoco"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
