"""The run folder: run.json, log.npz and report.html; and until the run has ended, log.partial.

A run of a data file also has what that file held, as stored-motion.npz.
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
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.limits import MAX_SUMMARY_BYTES
from ...files.atomic import refuse_existing, refuse_overwrite, replacing
from ...files.claims import note_input
from ...files.json_out import plain
from ...files.log_files import LOG as LOG
from ...files.log_files import PARTIAL as PARTIAL
from ...files.log_files import Log, open_log
from ...files.text import read_text
from ...files.toml import check_format
from ...recordings.stored import load_recording, save_recording
from ...scenarios.stored_runs import MOTION
from ...scenarios.stored_runs import SUMMARY as SUMMARY
from .result import Run

FORMAT = 4
"""Format 3 has no stored motion, meshes' triangles or changes of gains. Format 2 has no objects either. Format 1 also
lacks `commanded_effort`, the world, the calibration and recorded signals."""
REPORT = "report.html"
FILES = (SUMMARY, LOG, PARTIAL, MOTION, REPORT)
_BYTES_EACH_TICK, _BYTES_BESIDE = 2200, 2_000_000  # log.partial and log.npz are there together, for a moment
_BYTES_EACH_OBJECT = 2 * 7 * 8
_SHAPES = {"t": (), "rcm": (), "tip": (3,), "tip_ref": (3,), "tip_rotation": (3, 3), "tip_rotation_ref": (3, 3)}
_SHAPES |= dict.fromkeys(("q", "dq", "effort", "command", "q_ref", "dq_ref", "ddq_ref"), (7,))
_SETTINGS = ("scenario", "controller", "mode", "gains", "control_rate", "imperfections", "arm", "model", "backend")


def fresh_folder(label: str) -> Path:
    """A name under runs/ that no other run has; the process's number keeps runs that start together apart."""
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    return next(path for n in count(1) if not (path := Path("runs", stem + (f"-{n}" if n > 1 else ""))).exists())


def check_free(folder: Path, force: bool) -> None:
    """Refuse a folder that holds a run, unless `force`, or that is claimed. Other files in it are never touched."""
    refuse_overwrite(folder / REPORT, force=True)  # one claim stands for all of them
    for name in FILES:
        refuse_existing(folder / name, force)


def check_room(folder: Path, ticks: int, objects: int = 0) -> None:
    """Refuse runs of so many ticks in all, if the disk cannot hold their logs, with so many loose `objects`."""
    needed = ticks * (_BYTES_EACH_TICK + _BYTES_EACH_OBJECT * objects) + _BYTES_BESIDE
    if needed > (free := shutil.disk_usage(next(p for p in (folder, *folder.absolute().parents) if p.exists())).free):
        raise InputError(
            f"{ticks:,} ticks need {needed / 1e9:.3g} GB on the disk of {folder}, which has {free / 1e9:.3g} GB free. "
            "Choose an --out on another disk, shorten the run, or lower --control-rate."
        )


def write_run(run: Run, folder: Path, metrics: dict[str, Any], write_log: Callable[[Path], None] | None = None) -> None:
    """`write_log` writes the archive, where the log is not in `run`."""
    with replacing(folder / SUMMARY) as summary, replacing(folder / LOG) as log:
        summary.write_text(summary_text(run, metrics), encoding="utf-8")
        write_log(log) if write_log else np.savez(log, allow_pickle=False, **run.log)
        write_motion(run, folder)
    for stale in (PARTIAL, REPORT):
        (folder / stale).unlink(missing_ok=True)


def write_motion(run: Run, folder: Path) -> None:
    """Keep what the run's data file held. If it had none, remove that of any earlier run."""
    if run.motion is None:
        (folder / MOTION).unlink(missing_ok=True)
    else:
        with replacing(folder / MOTION) as draft:
            save_recording(run.motion, draft)


def remove_run(folder: Path) -> None:
    """And the folder, if nothing else is in it."""
    for name in FILES:
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def repeat_command(folder: Path, *options: str) -> str:
    """The command line that makes the run in this folder again."""
    return shlex.join(["psmlab", "run", f"./{folder}" if str(folder)[0] == "-" else str(folder), "--repeat", *options])


def is_run(path: Path) -> bool:
    return (path / SUMMARY).is_file() or path.name in (SUMMARY, LOG)


def load_run(folder: str | Path) -> Run:
    """Open a run folder, also that of a run that was killed."""
    stored = StoredRun(folder)
    note_input(stored.folder / LOG)
    with _reading(stored.folder):
        motion = load_recording(stored.folder / MOTION) if (stored.folder / MOTION).is_file() else None
        return replace(stored.run, log=_checked(stored.log.whole(), stored.folder), motion=motion)


class StoredRun:
    """A run folder whose log stays on disk. `run` is all but that."""

    def __init__(self, folder: str | Path) -> None:
        folder = Path(folder)
        self.folder = folder = folder.parent if folder.name in (SUMMARY, LOG) else folder
        if not (folder / SUMMARY).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {SUMMARY}.")
        with _reading(folder):
            summary = json.loads(read_text(folder / SUMMARY, MAX_SUMMARY_BYTES))
            check_format(summary["format"], FORMAT, folder / SUMMARY)
            if "arms" in summary:
                raise InputError(f"{folder} is a scene's run, and this takes one arm's: {folder / summary['arms'][0]}.")
            self.log = open_log(folder)
            settings = summary["settings"] | {key: summary["settings"][key] for key in _SETTINGS}
            outcome = {key: summary[key] for key in ("status", "reason", "wall_time", "command")}
            self.run = Run({}, settings, notes=tuple(summary["notes"]), **outcome)

    def pieces(self) -> Iterator[Log]:
        with _reading(self.folder):
            for piece in self.log.pieces():
                yield _checked(piece, self.folder)


def _checked(log: Log, folder: Path) -> Log:
    for name, shape in _SHAPES.items():
        if log[name].shape != (max(len(log["t"]), 1), *shape):
            raise InputError(f"The log in {folder} is damaged: {name} has shape {log[name].shape}.")
    return log


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The run in {folder} is damaged: it lacks {error}.") from None
    except (ValueError, TypeError, OSError, EOFError, IndexError, RecursionError, zipfile.BadZipFile) as error:
        raise InputError(f"The run in {folder} is damaged: {error}") from None


def summary_text(run: Run, metrics: dict[str, Any]) -> str:
    outcome = {key: getattr(run, key) for key in ("status", "reason", "notes", "command", "wall_time")}
    content = {"format": FORMAT, **outcome, "metrics": metrics, "versions": versions_used(), "settings": run.settings}
    text = json.dumps(plain(content), indent=1) + "\n"
    if len(text) > MAX_SUMMARY_BYTES:  # it is first written as the run begins
        raise InputError(
            f"The {SUMMARY} of this run would have {len(text) / 2**20:,.0f} MiB, and the limit is "
            f"{MAX_SUMMARY_BYTES / 2**20:,.0f} MiB. Use fewer or simpler meshes."
        )
    return text


@cache
def versions_used() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("psmlab", "numpy", "scipy", "numba", "pybullet", "pybullet-arm64", "mujoco"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
