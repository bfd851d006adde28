"""A `Recording` as a file of psmlab's own, which gives it back exactly."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..files.text import check_expansion, check_readable
from .recording import Recording

_SIGNALS = ("t", "position", "quaternion", "jaw", "q", "dq", "ddq")
"""Those that a scenario follows. Efforts and commands are not kept."""


def save_recording(recording: Recording, path: Path) -> None:
    """Write the motion in it as an .npz file, in SI units."""
    arrays: dict[str, Any] = {name: values for name in _SIGNALS if (values := getattr(recording, name)) is not None}
    arrays |= {"source": recording.source, "notes": np.array(recording.notes, str), "is_plan": recording.is_plan}
    np.savez(path, allow_pickle=False, **arrays)


def load_recording(path: Path) -> Recording:
    """The inverse of `save_recording`."""
    check_readable(path)
    try:
        with zipfile.ZipFile(path) as packed:
            check_expansion(path, sum(member.file_size for member in packed.infolist()))
        with np.load(path) as archive:
            signals = {name: archive[name] for name in _SIGNALS if name in archive}
            notes, is_plan = tuple(archive["notes"].tolist()), bool(archive["is_plan"])
            return Recording(str(archive["source"]), notes=notes, is_plan=is_plan, **signals)
    except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def same_motion(first: Recording, second: Recording) -> bool:
    """Whether they have the very same samples."""
    pairs = [(getattr(first, name), getattr(second, name)) for name in _SIGNALS]
    return all(a is b or (a is not None and b is not None and np.array_equal(a, b, equal_nan=True)) for a, b in pairs)
