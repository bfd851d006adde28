"""Reading and writing TOML files that have a format version, such as those of arms, gains and scenarios."""

import re
import tomllib
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

import tomli_w

from ..common.errors import InputError
from ..common.limits import MAX_KEYS, MAX_NESTING, MAX_SETTINGS_BYTES
from .atomic import write_text
from .text import read_text

_NOT_STRUCTURE = re.compile(
    r'#[^\n]*+|"{3}(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'{3}(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
"""The pattern of a comment or any of TOML's four kinds of string, in which brackets and dots mean nothing."""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
"""The regular expression for a dotted TOML key, such as `a.b.c`, that joins more than `MAX_NESTING` names."""
_HEADER = re.compile(r"^[ \t]*+\[[^,\n]*+$", re.MULTILINE)
"""The pattern of a line that is a table's header, such as `[gains]`."""


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """Return a TOML file's content, with its keys in lower case.

    The key `format`, which gives the version number of the file's format, is checked and left out of the result.

    Raises:
        InputError: The file is not valid TOML, is too large or too deeply nested, or has a `format` above `version`.
    """
    text = read_text(path, MAX_SETTINGS_BYTES)
    check_nesting(text, str(path))
    try:
        content: dict[str, Any] = _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    check_format(content.pop("format", 1), version, path)
    return content


def check_nesting(text: str, source: str) -> None:
    """Refuse TOML text that is nested too deeply or has too many keys. `source` names the text in the message.

    Call this before parsing, since the parser's memory grows with the square of a dotted key's length.
    """
    bare = _NOT_STRUCTURE.sub(lambda match: "" if match[0][0] == "#" else "s", text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.sub(r"[^][{}]+", "", bare))
    if _LONG_KEY.search(bare) or any(depth > MAX_NESTING for depth in depths):
        raise InputError(
            f"{source} is nested too deeply: the limit is {MAX_NESTING} levels of tables or lists. "
            "Check that it is a psmlab settings file, and that its brackets are closed."
        )
    if bare.count("=") + sum(1 for _ in _HEADER.finditer(bare)) > MAX_KEYS:
        raise InputError(
            f"{source} has too many keys and tables: the limit is {MAX_KEYS:,}. "
            "Check that it is a psmlab settings file."
        )


def check_format(found: Any, version: int, path: Path) -> None:
    """Raise `InputError` unless psmlab can read the version of the file format that the TOML file `path` declares.

    `found` is the value of the file's key `format`. It must be a whole number from 1 to `version`, which is the newest
    format that psmlab reads.
    """
    if type(found) is not int:
        raise InputError(
            f"{path}: format must be a whole number, such as {version}; got {found!r}. The key 'format' gives the "
            "version of the file format."
        )
    if not 1 <= found <= version:
        raise InputError(
            f"{path} has format {found!r}, and this psmlab reads up to format {version}. "
            "The key 'format' gives the version of the file format. If a newer psmlab wrote it, upgrade psmlab."
        )


def write_toml(path: Path, content: Mapping[str, Any], version: int) -> None:
    """Write `content` to a TOML file atomically, with `version` as its `format` key."""
    text = tomli_w.dumps({"format": version, **content}, multiline_strings=True)
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")  # one line for each list of numbers
    write_text(path, numbers.sub(lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", text))


def _lower_keys(value: Any, path: Path) -> Any:
    """Return `value` with all nested keys in lower case, and refuse two keys that differ only in case."""
    if isinstance(value, list):
        return [_lower_keys(entry, path) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        if key.lower() in lowered:
            raise InputError(
                f"{path} has the key '{key}' twice, in different letter case. Keys are not case-sensitive, so remove "
                "one of the two."
            )
        lowered[key.lower()] = _lower_keys(entry, path)
    return lowered
