"""Writing files atomically, so that a reader finds the old file or the new one, and never half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..common.errors import InputError
from .claims import claim, note_output


def refuse_overwrite(path: Path, force: bool) -> None:
    """Check that the output file `path` may be written, and lock it against other psmlab processes.

    Raises:
        InputError: The file's folder is not writable, another process has locked the file, the running command reads
            the file as an input, or the file exists and `force` is false.
    """
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(
            f"Cannot write {path}: {parent} is not a writable folder. "
            "Choose another output path, or change that folder's permissions."
        )
    claim(path)
    refuse_existing(path, force)


def refuse_existing(path: Path, force: bool) -> None:
    """Refuse an output `path` that is one of the command's inputs, or that exists while `force` is false."""
    note_output(path)
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another --out, or add --force to replace it.")


@contextmanager
def atomic_replace(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move that file to `path` if the block succeeds.

    Missing folders are created, and any `OSError` becomes an `InputError`.
    """
    draft = path.with_name(f".draft-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` atomically, as UTF-8."""
    with atomic_replace(path) as draft:
        draft.write_text(text, encoding="utf-8")
