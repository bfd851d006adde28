"""The `psmlab ports` command, which chooses where each arm of a scene stands."""

import math
from typing import Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .destinations import ReportOptions
from .options import parse_assignments
from .output import Result, progress_bar, this_command


def main(
    scene: Annotated[
        str, Argument(help="The scene whose arms to place: a scene file, or the built-in scene 'handover'.")
    ],
    *,
    clearance: Annotated[
        float, Option(min=0, max=0.5, help="The least distance between the bodies of two arms, in m.")
    ] = 0.02,
    joint_margin: Annotated[
        float, Option(min=0, max=0.4, help="The fraction of each joint's range that must stay free at either end.")
    ] = 0.05,
    seed: Annotated[int, Option(min=0, help="Seed for the search. The same seed gives the same placement.")] = 0,
    set: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Set one of the scene's parameters, as in --set blocks=2. Repeatable."),
    ] = None,
    to: ReportOptions,
) -> Result:
    """Choose each arm's port and heading, and write a scene file.

    The work stays where it is. It must be within reach and away from the joint limits, and in the endoscope's view,
    and the arms must clear each other and the world. An arm's `port_region` in the scene file limits where it may go.
    The report has a map of the good placements. If none is found, the command names the constraint that fails.

    Example: psmlab ports handover --clearance 0.05 --out placed.toml
    """
    from ..analysis.placement.constraints import Requirements
    from ..analysis.placement.report import findings, placement_table, write_ports_report
    from ..analysis.placement.search import PortSearch
    from ..common.extras import require
    from ..scenarios import load_scene

    out, report = to.file_and_report("scene.toml")
    if not math.isfinite(clearance + joint_margin):
        raise InputError("--clearance and --joint-margin must be finite numbers.")
    require("fcl", "mesh")
    search = PortSearch(load_scene(scene, **parse_assignments(set)), Requirements(clearance, joint_margin))
    with progress_bar("Searching") as update:
        choice = search.run(seed, update)
        update(1.0)
    if not choice.failure:
        choice.scene.write(out)
    if report:
        write_ports_report(choice, scene, report, this_command())
    ports = zip(search.judge.arms, choice.ports.tolist(), strict=True)
    data: dict[str, Any] = {
        "status": "failed" if choice.failure else "ok",
        "reason": choice.failure,
        "failed_constraint": choice.margins[0].constraint if choice.failure else None,
        "ports": {arm.name: {"center": port[:3], "heading": port[3]} for arm, port in ports},
        **(choice.whole_arms.figures() if choice.whole_arms else {}),
        "notes": findings(choice),
        "file": None if choice.failure else out,
        "report": report,
    }
    ending = f"{choice.failure} No scene file was written." if choice.failure else f"Wrote {out}"
    return Result(data, [*findings(choice), ending], placement_table(choice), exit_code=1 if choice.failure else 0)
