"""Saving a recording's motion in psmlab's own .npz format, from which it is loaded again exactly."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..files.text import check_expansion, check_readable
from ..models.mechanisms import PSM, mechanism_named
from .recording import Recording

_SIGNALS = ("t", "position", "quaternion", "jaw", "q", "dq", "ddq")
"""The names of the fields of a `Recording` that `save_recording` writes as arrays: the times and the motion.

They are all that is needed to replay the motion. Efforts and the servo's commands are not saved.
"""


def save_recording(recording: Recording, path: Path) -> None:
    """Write a recording's motion to an .npz file, in SI units. Its efforts and commands are left out."""
    arrays: dict[str, Any] = {name: values for name in _SIGNALS if (values := getattr(recording, name)) is not None}
    arrays |= {"source": recording.source, "notes": np.array(recording.notes, str), "is_plan": recording.is_plan}
    arrays["mechanism"] = recording.mechanism.name
    np.savez(path, allow_pickle=False, **arrays)


def load_recording(path: Path) -> Recording:
    """Read a file that `save_recording` wrote, and raise `InputError` if it is missing or damaged."""
    check_readable(path)
    try:
        with zipfile.ZipFile(path) as packed:
            check_expansion(path, sum(member.file_size for member in packed.infolist()))
        with np.load(path) as archive:
            signals = {name: archive[name] for name in _SIGNALS if name in archive}
            notes = tuple(archive["notes"].tolist())
            is_plan = bool(archive["is_plan"])
            mechanism = mechanism_named(str(archive["mechanism"])) if "mechanism" in archive else PSM
            return Recording(str(archive["source"]), notes=notes, is_plan=is_plan, mechanism=mechanism, **signals)
    except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def same_motion(first: Recording, second: Recording) -> bool:
    """Return whether two recordings have exactly the same times and motion. Efforts and commands are ignored."""
    pairs = [(getattr(first, name), getattr(second, name)) for name in _SIGNALS]
    return all(a is b or (a is not None and b is not None and np.array_equal(a, b, equal_nan=True)) for a, b in pairs)
