"""What a program written against the first release can use: samples/released-names.txt, which is never edited.

A line is a module with its names, or a command with its flags. A parameter with a star was taken by keyword alone.
"""

import inspect
from functools import reduce
from importlib import import_module

import pytest
import typer

from psmlab.cli import app
from psmlab.hardware.transports.topics import TOPICS
from support import SAMPLES

RELEASED = {
    owner: entries.split(", ")
    for owner, entries in (line.split(": ") for line in (SAMPLES / "released-names.txt").read_text().splitlines())
}


def takes(thing, parameters):
    """Those that could be given in order still can, and nothing new is required."""
    if hasattr(thing, "model_fields"):
        return {name.lstrip("*") for name in parameters} <= thing.model_fields.keys()
    now = {name: p for name, p in inspect.signature(thing).parameters.items() if name not in ("self", "cls")}
    in_order = [name for name, p in now.items() if p.kind != p.KEYWORD_ONLY]
    required = {name for name, p in now.items() if p.default is p.empty and "VAR" not in p.kind.name}
    ordered = [name for name in parameters if name[0] != "*"]
    return in_order[: len(ordered)] == ordered and required <= {name.lstrip("*") for name in parameters} <= now.keys()


def test_every_released_function_class_and_argument_is_still_there():
    broken = []
    for module in (owner for owner in RELEASED if owner.startswith("psmlab.")):
        for entry in RELEASED[module]:
            name, callable_, parameters = entry.rstrip(")").partition("(")
            thing = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), import_module(module))
            if thing is None or (callable_ and not takes(thing, parameters.split())):
                broken.append(f"{module}.{entry}")
    assert not broken


@pytest.mark.parametrize("command", [owner.split()[1] for owner in RELEASED if " " in owner])
def test_every_released_flag_is_still_there(command):
    flags = {flag for option in typer.main.get_command(app).commands[command].params for flag in option.opts}
    assert set(RELEASED[f"psmlab {command}"]) <= flags


def test_every_released_topic_is_still_there():
    assert set(RELEASED["topics"]) <= TOPICS.keys()


def test_an_old_path_gives_the_same_module_and_not_a_copy():
    from psmlab.hardware import topics
    from psmlab.models import spatial

    assert topics is import_module("psmlab.hardware.topics") is import_module("psmlab.hardware.transports.topics")
    assert spatial is import_module("psmlab.models.spatial") is import_module("psmlab.models.maths.spatial")
