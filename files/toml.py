"""Versioned TOML files: arms, gains and scenarios."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..common.errors import InputError
from ..common.limits import MAX_SETTINGS_BYTES
from .atomic import write_text
from .text import read_text


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """The file's content, with keys in lower case and without its `format`, which may be at most `version`."""
    try:
        content: dict[str, Any] = _lower_keys(tomllib.loads(read_text(path, MAX_SETTINGS_BYTES)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    check_format(content.pop("format", 1), version, path)
    return content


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
