"""YAML as plain lists, dictionaries and text. No tag is acted on, and no scalar's type is guessed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.extras import require
from ..common.limits import MAX_NESTING, MAX_SETTINGS_BYTES
from .text import read_text

MAX_VALUES = 5_000_000
"""In a file, with every alias written out."""
_NO_KEY = object()


def is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def read_yaml(path: Path) -> list[Any]:
    """The file's documents. Numbers stay text, as YAML 1.1 would not take the 1e-05 that ROS prints for one."""
    yaml, text = require("yaml", "bags"), read_text(path, MAX_SETTINGS_BYTES).replace("\xa0", " ")  # as a web page has
    try:
        return _documents(yaml, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)), path)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        if not (mark and problem):
            raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}.") from None
        line = text.split("\n", mark.line + 1)[: mark.line + 1][-1]
        hint = " Indent with spaces, and not with tabs." * ("\t" in line)
        raise InputError(f"{path}, line {mark.line + 1}, {line[:40]!r}, is not valid YAML: {problem}.{hint}") from None


def _documents(yaml: Any, events: Iterable[Any], path: Path) -> list[Any]:
    """From the parser's events, so that the limits hold before the memory is spent."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{path}, line {event.start_mark.line + 1}: {problem}.")

    documents: list[Any] = []
    parents: list[Any] = [documents]
    anchors: dict[str, Any] = {}
    key, count = _NO_KEY, 0
    for event in events:
        value: Any
        if isinstance(event, yaml.CollectionEndEvent):
            parents.pop()
            continue
        if isinstance(event, yaml.AliasEvent):
            value = anchors.get(event.anchor)
            if not _is_flat(value) or any(value is parent for parent in parents):
                raise refusal(f"*{event.anchor} must stand for a number, a name, or a list of those, given before it")
            count += len(value) if isinstance(value, list) else 0
        elif isinstance(event, yaml.NodeEvent):
            if "python/" in (event.tag or ""):
                raise refusal("it holds Python objects, which are never loaded. Save what ROS prints for the message")
            is_list = isinstance(event, yaml.SequenceStartEvent)
            value = event.value if isinstance(event, yaml.ScalarEvent) else [] if is_list else {}
            if event.anchor:
                anchors[event.anchor] = value
        else:
            continue
        if (count := count + 1) > MAX_VALUES:
            raise InputError(f"{path} has too many values: the limit is {MAX_VALUES:,}.")
        if isinstance(parent := parents[-1], list):
            parent.append(value)
        elif key is not _NO_KEY:
            parent[key], key = value, _NO_KEY
        elif not isinstance(value, str):
            raise refusal("a key must be a name")
        elif (key := value) in parent:
            raise refusal(f"the key '{value[:40]}' comes twice. Between two messages there must be a line of ---")
        if isinstance(event, yaml.CollectionStartEvent):
            if len(parents) > MAX_NESTING:
                raise refusal(f"it is nested too deeply: the limit is {MAX_NESTING} levels")
            parents.append(value)
    return documents


def _is_flat(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and all(isinstance(entry, str) for entry in value))
