"""Versioned TOML files: arms, gains and scenarios."""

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
"""Comments, and the four kinds of string."""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
_HEADER = re.compile(r"^[ \t]*+\[[^,\n]*+$", re.MULTILINE)


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """The file's content, with keys in lower case and without its `format`, which may be at most `version`."""
    check_nesting(text := read_text(path, MAX_SETTINGS_BYTES), str(path))
    try:
        content: dict[str, Any] = _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    check_format(content.pop("format", 1), version, path)
    return content


def check_nesting(text: str, source: str) -> None:
    """Before parsing, whose memory grows with the square of a key's length."""
    bare = _NOT_STRUCTURE.sub(lambda found: "s" * (found[0][0] != "#"), text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.sub(r"[^][{}]+", "", bare))
    if _LONG_KEY.search(bare) or any(depth > MAX_NESTING for depth in depths):
        raise InputError(f"{source} is nested too deeply: the limit is {MAX_NESTING} levels of tables or lists.")
    if bare.count("=") + sum(1 for _ in _HEADER.finditer(bare)) > MAX_KEYS:
        raise InputError(f"{source} has too many keys and tables: the limit is {MAX_KEYS:,}.")


def check_format(found: Any, version: int, path: Path) -> None:
    if type(found) is not int:
        raise InputError(f"{path}: format must be a whole number, such as {version}; got {found!r}.")
    if not 1 <= found <= version:
        raise InputError(
            f"{path} has format {found!r}, and this psmlab reads up to format {version}. "
            "If a newer psmlab wrote it, upgrade."
        )


def write_toml(path: Path, content: Mapping[str, Any], version: int) -> None:
    text = tomli_w.dumps({"format": version, **content}, multiline_strings=True)
    numbers = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")  # one line for each list of numbers
    write_text(path, numbers.sub(lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", text))


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(entry, path) for entry in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, entry in value.items():
        if key.lower() in lowered:
            raise InputError(f"{path} has the key '{key}' twice, in different letter case.")
        lowered[key.lower()] = _lower_keys(entry, path)
    return lowered
