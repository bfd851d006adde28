"""Reading YAML as plain lists, dictionaries and text. No tag is acted on, and no scalar's type is guessed."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.extras import require
from ..common.limits import MAX_NESTING, MAX_SETTINGS_BYTES
from .text import read_text

MAX_VALUES = 5_000_000
"""The most values that a YAML file may hold, counted with every alias expanded."""
_NO_KEY = object()
"""A sentinel which tells the YAML reader that no key of a mapping is waiting for its value."""


def is_yaml(path: Path) -> bool:
    """Return whether a path ends in .yaml or .yml."""
    return path.suffix.lower() in (".yaml", ".yml")


def read_yaml(path: Path) -> list[Any]:
    """Return the documents of a YAML file, with every scalar as text.

    Numbers stay text because YAML 1.1 would not take 1e-05, as ROS prints it, for a number.

    Raises:
        InputError: The file is not valid YAML, is too large or too deeply nested, or holds Python objects.
    """
    yaml = require("yaml", "bags")
    # Text that was copied from a web page may have no-break spaces.
    text = read_text(path, MAX_SETTINGS_BYTES).replace("\xa0", " ")
    text = re.sub(r"\A%YAML:.*", "", text)  # OpenCV's header, which is not valid YAML
    try:
        return _build_documents(yaml, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)), path)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None)
        if not (mark and problem):
            raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}.") from None
        line = text.split("\n", mark.line + 1)[: mark.line + 1][-1]
        hint = " Indent with spaces, and not with tabs." if "\t" in line else ""
        raise InputError(f"{path}, line {mark.line + 1}, {line[:40]!r}, is not valid YAML: {problem}.{hint}") from None


def _build_documents(yaml: Any, events: Iterable[Any], path: Path) -> list[Any]:
    """Return the documents of the YAML file `path` as lists, dicts and strings, built from the parser's `events`.

    The limits on the number of values and on the depth of nesting are checked after each event. So a file that exceeds
    them raises `InputError` before it can fill the memory.
    """

    def refusal(problem: str) -> InputError:
        return InputError(f"{path}, line {event.start_mark.line + 1}: {problem}.")

    documents: list[Any] = []
    parents: list[Any] = [documents]
    anchors: dict[str, Any] = {}
    key = _NO_KEY
    count = 0
    for event in events:
        value: Any
        if isinstance(event, yaml.CollectionEndEvent):
            parents.pop()
            continue
        if isinstance(event, yaml.AliasEvent):
            value = anchors.get(event.anchor)
            if not _is_flat(value) or any(value is parent for parent in parents):
                raise refusal(
                    f"the YAML alias *{event.anchor} must stand for a number, a name, or a list of those, given "
                    "before it. Write the value out in its place"
                )
            count += len(value) if isinstance(value, list) else 0
        elif isinstance(event, yaml.NodeEvent):
            if "python/" in (event.tag or ""):
                raise refusal(
                    "the file holds Python objects, which are never loaded. Save the text that `rostopic echo` or "
                    "`ros2 topic echo` prints for the message instead"
                )
            if isinstance(event, yaml.ScalarEvent):
                value = event.value
            elif isinstance(event, yaml.SequenceStartEvent):
                value = []
            else:
                value = {}
            if event.anchor:
                anchors[event.anchor] = value
        else:
            continue
        count += 1
        if count > MAX_VALUES:
            raise InputError(
                f"{path} has too many values: the limit is {MAX_VALUES:,}. "
                "If it is a recording, save a shorter part of it."
            )
        parent = parents[-1]
        if isinstance(parent, list):
            parent.append(value)
        elif key is not _NO_KEY:
            parent[key] = value
            key = _NO_KEY
        elif not isinstance(value, str):
            raise refusal("a YAML key (the text before a colon) must be a name, and not a list or a mapping")
        elif value in parent:
            raise refusal(
                f"the key '{value[:40]}' comes twice. "
                "Remove one of the two. If the file has several ROS messages, put a line of --- between them"
            )
        else:
            key = value
        if isinstance(event, yaml.CollectionStartEvent):
            if len(parents) > MAX_NESTING:
                raise refusal(f"the file is nested too deeply: the limit is {MAX_NESTING} levels of lists or mappings")
            parents.append(value)
    return documents


def _is_flat(value: Any) -> bool:
    """Return whether a parsed YAML `value` is a scalar or a list of scalars.

    psmlab allows a YAML alias (`*name`) to refer only to such a value.
    """
    return isinstance(value, str) or (isinstance(value, list) and all(isinstance(entry, str) for entry in value))
