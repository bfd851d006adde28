"""The layers, the folders and the imports between them."""

import ast
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from support import ROOT

LAYERS = [
    {"cli"},
    {"envs"},
    {"tuning", "calibration", "identification", "hardware"},
    {"analysis", "views"},
    {"teleoperation"},
    {"sim"},
    {"controllers", "scenarios"},
    {"recordings"},
    {"models"},
    {"files"},
    {"common"},
]
LEVEL = {package: k for k, row in enumerate(LAYERS) for package in row}
MODULES = {
    ".".join(("psmlab", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for package in LEVEL
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(name):
    """Every module of ours that it imports: at its top, in a function, or only for its types."""
    package = name if MODULES[name].stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[name].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{a.name}" if f"{source}.{a.name}" in MODULES else source for a in node.names)


IMPORTS = {name: set(imported_by(name)) for name in MODULES}


def test_imports_go_only_downward_and_by_todays_paths():
    for name, others in IMPORTS.items():
        for other in others:
            ours, theirs = name.split(".")[1], other.split(".")[1]
            assert other in MODULES and (ours == theirs or LEVEL[theirs] > LEVEL[ours]), f"{name} imports {other}"


def test_there_is_no_import_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


@pytest.mark.parametrize(
    ("folder", "strangers"),
    [
        ("sim.plant", ["sim.loop", "sim.stored"]),
        ("sim.stored", ["sim.loop", "sim.plant"]),
        ("hardware.client", ["hardware.served"]),
        ("hardware.served", ["hardware.client"]),
        ("hardware.transports", ["hardware.client", "hardware.served"]),
    ],
)
def test_a_folder_keeps_to_its_job(folder, strangers):
    used = {other for name, others in IMPORTS.items() if name.startswith(f"psmlab.{folder}") for other in others}
    assert used and not [other for other in used if other.removeprefix("psmlab.").startswith(tuple(strangers))]


def test_every_folder_is_installed_and_none_is_crowded():
    folders = {name: path.parent for name, path in MODULES.items() if path.stem == "__init__"}
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {name.split(".")[1] for name in folders} <= {*wheel["only-include"]} & {*wheel["sources"]}
    assert {name for name, folder in folders.items() if len(list(folder.glob("[a-z]*.py"))) > 14} == {"psmlab.cli"}
