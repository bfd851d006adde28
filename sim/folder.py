"""The run folder: run.json, log.npz and report.html; and while a real arm moves, log.partial."""

import json
import os
import platform
import time
import zipfile
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import MAX_SETTINGS_BYTES
from ..files.atomic import refuse_overwrite, replacing, write_text
from ..files.json_out import plain
from ..files.text import read_text
from ..files.toml import check_format
from .loop import Loop
from .result import Run

FORMAT = 2
"""Format 1 has no `commanded_effort`, and its arms are those of arm files of format 1."""
SUMMARY, LOG, PARTIAL, REPORT = "run.json", "log.npz", "log.partial", "report.html"
_SHAPES = {"t": (), "rcm": (), "tip": (3,), "tip_ref": (3,), "tip_rotation": (3, 3), "tip_rotation_ref": (3, 3)}
_SHAPES |= dict.fromkeys(("q", "dq", "effort", "command", "q_ref", "dq_ref", "ddq_ref"), (7,))
_SETTINGS = ("scenario", "controller", "mode", "gains", "control_rate", "imperfections", "arm", "model", "backend")


def fresh_folder(label: str) -> Path:
    """A name under runs/ that no other run has; the process's number keeps runs that start together apart."""
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    return next(path for n in count(1) if not (path := Path("runs", stem + (f"-{n}" if n > 1 else ""))).exists())


def check_free(folder: Path, force: bool) -> None:
    """Refuse a folder that holds a run, unless `force`. Other files in it are never touched."""
    for name in (SUMMARY, LOG, PARTIAL, REPORT):
        refuse_overwrite(folder / name, force)


def write_run(run: Run, folder: Path, metrics: dict[str, Any]) -> None:
    with replacing(folder / SUMMARY) as summary, replacing(folder / LOG) as log:
        summary.write_text(_summary(run, metrics), encoding="utf-8")
        np.savez(log, allow_pickle=False, **run.log)
    for stale in (PARTIAL, REPORT):
        (folder / stale).unlink(missing_ok=True)


def is_run(path: Path) -> bool:
    return (path / SUMMARY).is_file() or path.name in (SUMMARY, LOG)


def load_run(folder: str | Path) -> Run:
    """Open a run folder, also that of a run that was killed."""
    folder = Path(folder)
    folder = folder.parent if folder.name in (SUMMARY, LOG) else folder
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {SUMMARY}.")
    try:
        summary = json.loads(read_text(folder / SUMMARY, MAX_SETTINGS_BYTES))
        check_format(summary["format"], FORMAT, folder / SUMMARY)
        log = _read_log(folder)
        for name, shape in _SHAPES.items():
            if log[name].shape != (max(len(log["t"]), 1), *shape):
                raise InputError(f"The log in {folder} is damaged: {name} has shape {log[name].shape}.")
        settings = summary["settings"] | {key: summary["settings"][key] for key in _SETTINGS}
        outcome = {key: summary[key] for key in ("status", "reason", "wall_time", "command")}
        return Run(log, settings, notes=tuple(summary["notes"]), **outcome)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The run in {folder} is damaged: it lacks {error}.") from None
    except (ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The run in {folder} is damaged: {error}") from None


class Journal:
    """A watcher that writes the log as it grows, so that a run that is killed loses a fraction of a second."""

    def __init__(self, folder: Path, command: str = "", interval: float = 0.25) -> None:
        self._folder, self._command, self._interval = folder, command, interval
        self._written, self._due = 0, 0.0
        _versions()  # slow the first time, so not while the arm moves

    def __call__(self, loop: Loop) -> None:
        if time.monotonic() < self._due or loop.count == self._written:
            return
        if not self._written:
            self._begin(loop)
        signals = loop.signals(slice(self._written, None))
        rows = np.empty(len(signals["t"]), [(name, float, value.shape[1:]) for name, value in signals.items()])
        for name, value in signals.items():
            rows[name] = value
        with (self._folder / PARTIAL).open("ab") as file:
            np.save(file, rows)
        self._written, self._due = loop.count, time.monotonic() + self._interval

    def _begin(self, loop: Loop) -> None:
        """Leave a summary that stands if nothing ever replaces it."""
        run = Run({}, loop.settings(), "killed", "The process ended before the run did.", command=self._command)
        write_text(self._folder / SUMMARY, _summary(run, {}))
        for stale in (LOG, PARTIAL, REPORT):
            (self._folder / stale).unlink(missing_ok=True)


def _summary(run: Run, metrics: dict[str, Any]) -> str:
    outcome = {key: getattr(run, key) for key in ("status", "reason", "notes", "command", "wall_time")}
    content = {"format": FORMAT, **outcome, "metrics": metrics, "versions": _versions(), "settings": run.settings}
    return json.dumps(plain(content), indent=1) + "\n"


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("psmlab", "numpy", "scipy", "numba", "pybullet"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def _read_log(folder: Path) -> dict[str, Array]:
    if (folder / LOG).exists() or not (folder / PARTIAL).exists():
        with (folder / LOG).open("rb") as file, np.load(file) as archive:
            return dict(archive)
    chunks = []
    with (folder / PARTIAL).open("rb") as file, suppress(EOFError, ValueError):  # the last chunk may be cut short
        while True:
            chunks.append(np.load(file))
    rows = np.concatenate(chunks)
    return {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
