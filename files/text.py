"""Checking a user's file before it is read, and reading it as text in any usual encoding."""

import codecs
from pathlib import Path

from ..common.errors import InputError
from ..common.limits import ALWAYS_UNPACKED_BYTES, MAX_EXPANSION, MAX_FILE_BYTES
from .claims import note_input

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_readable(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse a path that is not a file, or a file that is empty or larger than `max_bytes`, without reading it.

    The file is also noted as an input, so that the current command cannot overwrite it.
    """
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}.")
    note_input(path)
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty.")
    if size > max_bytes:
        raise InputError(
            f"{path} has {size / 2**20:,.0f} MiB; the limit is {max_bytes / 2**20:,.0f} MiB. "
            "Check that it is the right file. If it is a recording, save a shorter part of it."
        )


def check_expansion(path: Path, unpacked: int) -> None:
    """Refuse a compressed file whose size once unpacked, `unpacked` bytes, could fill the memory.

    Call this before unpacking the file.
    """
    if unpacked > (limit := min(max(MAX_EXPANSION * path.stat().st_size, ALWAYS_UNPACKED_BYTES), MAX_FILE_BYTES)):
        raise InputError(
            f"{path} would unpack to {unpacked / 2**20:,.0f} MiB; the limit for a file of its size is "
            f"{limit / 2**20:,.0f} MiB. If it is a recording, save it without compression."
        )


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, with its encoding detected and all line endings converted to newlines.

    Raises:
        InputError: The file is missing, unreadable, empty, larger than `max_bytes`, or not text.
    """
    check_readable(path, max_bytes)
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save data as CSV, .xlsx, .mat, .npy or .npz.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(content: bytes) -> str:
    """Return the bytes `content` of a text file as a string, detecting their encoding.

    A byte order mark decides the encoding, if there is one. Otherwise the encoding is UTF-16 if about every second
    byte at the start is zero. Otherwise it is UTF-8, or cp1252 if the bytes are not valid UTF-8.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding).lstrip("\ufeff")
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros):
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # The digits are the same in every legacy code page, so a wrong guess can alter only a title or a comment.
        return content.decode("cp1252", errors="replace")
