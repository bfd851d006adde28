"""The manual's Python blocks, and the completeness of the two references."""

import ast
import logging
import re
import runpy
from pathlib import Path

import griffe
import pytest

from support import DOCS, ROOT, blocks, subcommands

PUBLIC = runpy.run_path(str(ROOT / "docs/site/reference.py"))["PUBLIC"]
RUN_ELSEWHERE = {
    "README.md": "tests/test_project.py",
    "force-feedback.md": "tests/teleoperation/test_verdict.py",
    "learning.md": "tests/envs/test_goals.py",
    "tutorial-pegs.md": "tests/test_tutorial.py",
}
"""The pages whose blocks another test runs, since it has the files that they need or checks their results."""


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in DOCS if blocks(page, "python")], ids=lambda page: page.name)
def test_every_python_block_runs(page):
    if page.name in RUN_ELSEWHERE:
        assert re.search(rf"{page.name}|DOCS\[0\]", (ROOT / RUN_ELSEWHERE[page.name]).read_text())
        return
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    runs = [value for value in namespace.values() if type(value).__name__ == "Run"]
    assert all(run.status == "ok" for run in runs), [run.reason for run in runs]


@pytest.fixture(scope="module")
def package():
    logging.getLogger("griffe").setLevel(logging.ERROR)
    return griffe.load("psmlab", search_paths=[ROOT / "src"], docstring_parser="google", resolve_aliases=True)


def exported(module):
    return {name: member for name, member in module.members.items() if member.is_public and not member.is_module}


def test_the_examples_and_the_manual_import_only_what_the_reference_has(package):
    sources = [path.read_text() for path in (ROOT / "examples").rglob("*.py")]
    for source in (*sources, *(block for page in DOCS for block in blocks(page, "python"))):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("psmlab"):
                assert node.module in PUBLIC, ast.unparse(node)
                public = exported(package[node.module.removeprefix("psmlab.")])
                assert {alias.name for alias in node.names} <= public.keys(), ast.unparse(node)


def gaps_in(thing, described_by_owner=()):
    """Yield what the docstring of a public object, or of any of its members, leaves out."""
    if ".aliases." in thing.path:  # the reference leaves out what is only kept for released programs
        return
    if not thing.docstring:
        if thing.name not in described_by_owner:
            yield f"{thing.path} has no docstring"
        return
    sections = {section.kind.value: section.value for section in thing.docstring.parsed}
    function = thing.members.get("__init__") if thing.is_class else thing if thing.is_function else None
    if function and function.lineno:  # a dataclass's own constructor has none, and its fields are members
        described = {parameter.name.lstrip("*") for parameter in sections.get("parameters", ())}
        for name in {parameter.name for parameter in function.parameters} - described - {"self", "cls"}:
            yield f"{thing.path} does not describe its argument {name}"
    if thing.is_class:
        described = {entry.name for kind in ("attributes", "parameters") for entry in sections.get(kind, ())}
        for name, member in thing.all_members.items():
            is_inherited_text = not member.docstring and any(name in base.members for base in thing.mro())
            if not name.startswith("_") and name not in ("model_config", "law") and not is_inherited_text:
                yield from gaps_in(member, described)


def test_everything_public_is_described_with_each_of_its_arguments_and_fields(package):
    things = [thing for name in PUBLIC for thing in exported(package[name.removeprefix("psmlab.")]).values()]
    assert len(things) > 200
    gaps = {gap for thing in things for gap in gaps_in(thing.final_target if thing.is_alias else thing)}
    assert not gaps, "\n".join(sorted(gaps))


def test_every_option_has_help_in_whole_sentences():
    for name, command in subcommands().items():
        for parameter in command.params:
            assert re.fullmatch(r"[A-Z].{10,}\.", parameter.help or "", re.DOTALL), f"{name} {parameter.name}"


@pytest.mark.long
def test_the_manuals_own_task_succeeds_from_its_file_on_several_workers(psmlab):
    Path("move_cube.py").write_text(blocks(ROOT / "docs/own-task.md", "python")[0])
    options = ("--controller", "ik", "--seeds", 2, "--workers", 2, "--no-report", "--json")
    assert [row["succeeded"] for row in psmlab("compare", "move_cube.py:MoveCube", *options).json["runs"]] == [1, 1]
