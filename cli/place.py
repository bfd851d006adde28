"""The `psmlab place` command, which registers a scenario to points that were touched with a real arm."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError, LimitError
from .destinations import OutputOptions
from .options import ArmName, MotionOptions, ScenarioName, ToolOptions, parse_assignments, parse_numbers
from .output import Result

if TYPE_CHECKING:
    from ..models import Arm
    from ..recordings import Recording


def main(
    scenario: ScenarioName,
    touched: Annotated[
        Path,
        Argument(
            help="A data file of the points that you touched with the real arm's tip, to mark where the corners of "
            "the scenario's path should lie. Each row is one point: the tip's x, y and z in the arm's base "
            "frame (metres, unless you give --units), or the joint positions."
        ),
    ],
    *,
    corners: Annotated[
        str | None,
        Option(
            metavar="N,...",
            help="Which corners of the scenario's path you touched with the arm's tip, as in --corners 1,3,6. "
            "Corners are numbered from 1. Give one number for each row of the file of touched points, in the "
            "same order. By default 1, 2, 3 and so on.",
        ),
    ] = None,
    keep_size: Annotated[
        bool,
        Option(
            "--keep-size",
            help="Translate and rotate the scenario's path to fit the points that you touched with the arm's tip, "
            "but do not scale it. By default the path is scaled too.",
        ),
    ] = False,
    arm: ArmName = "blender",
    to: OutputOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Align a scenario with corners that you touched with the tip.

    It moves, rotates and scales the scenario's figure onto three or more touched corners, and writes a scenario file.
    For peg-transfer, touch the tops of the pegs with the closed fingertips.

    Example: psmlab place block-o touched.csv --corners 1,3,6 --out placed.toml
    """
    import numpy as np

    from ..recordings import read_recording
    from ..scenarios import Task, TipScenario, place_by_corners, save_scenario
    from ..scenarios.planning.placement import MAX_TOUCH_RESIDUAL

    out = to.file("placed.toml")
    model = tool.load(arm)
    # The data file options describe `touched`, so they must not apply to the scenario.
    figure = replace(motion, units=None, degrees=False, joints=False, columns=None, by_row=False).load(scenario, model)
    if not isinstance(figure, TipScenario | Task):
        raise InputError(
            f"A scenario of the kind '{figure.kind}' cannot be aligned with touched points, because its motion is "
            "defined by joint positions or by its surroundings. Use a scenario that defines a path of the tip, such "
            "as 'block-o'."
        )
    recording = read_recording(touched, motion.options(touched))
    points = recording.position if recording.q is None else model.forward_kinematics(recording.q)[:, :3, 3]
    notes: list[str] = []
    if isinstance(figure, Task):
        points, notes = _touched_by_fingertips(recording, model)
        keep_size = True
        if "scatter" not in parse_assignments(motion.set):
            figure = figure.replace(scatter=0)
        if not figure.scatter:
            notes.append(
                "Set the real objects out in their nominal positions and orientations, as docs/grasping.md shows."
            )
    count = 0 if points is None else len(points)
    figure_corners = figure.corners()
    chosen = parse_numbers(corners, count, "--corners") if corners else list(range(1, count + 1))
    if not set(chosen) <= set(range(1, len(figure_corners) + 1)):
        raise InputError(
            f"The scenario '{scenario}' has corners 1 to {len(figure_corners)}, and --corners must choose from those; "
            f"got {', '.join(f'{k:g}' for k in chosen)}."
        )
    rows = [int(k) - 1 for k in chosen]
    touches = np.asarray(points)
    noun = "peg" if figure.kind == "peg-transfer" else "corner"
    try:
        placement, residuals = place_by_corners(figure_corners[rows], touches, keep_size)
    except InputError as error:
        raise InputError(
            f"{error} {_suggest_corners(figure_corners, rows, touches, keep_size, noun)}".strip()
        ) from None
    if residuals.max() > MAX_TOUCH_RESIDUAL:
        advice = (
            _suggest_corners(figure_corners, rows, touches, keep_size, noun)
            or "Check the numbers in --corners, their order, and the sizes of the scenario and of the real object."
        )
        notes.append(
            f"Warning: {noun} {rows[residuals.argmax()] + 1} of the aligned scenario is {1e3 * residuals.max():.2g} "
            f"mm from the point that you touched. {advice}"
        )
    placed = figure.replace(placement=placement)
    if isinstance(placed, Task) and (tilt := _degrees_off_level(placed.top[:3, 2], model)) > 5:
        notes.append(
            f"In simulation the placed task is {tilt:.0f} degrees off level. If it is the arm's base that is tilted, "
            "give --base-tilt."
        )
    save_scenario(placed, out)
    problem = ""
    try:
        placed.plan_any_effort(model, 100)
    except LimitError as error:
        problem = (
            f"`psmlab run` will refuse the aligned scenario. {error} Check the order of the corners: touching them in "
            "the opposite order turns the tool upside down."
        )
    residual = 1e3 * float((residuals**2).mean() ** 0.5)
    lines = [
        f"Scale {placement.scale:.4g}; residual {residual:.3g} mm RMS, {1e3 * residuals.max():.3g} mm at most.",
        *notes,
        problem,
    ]
    data = {"placement": placement.model_dump(), "residual_rms_mm": residual, "residuals_mm": 1e3 * residuals}
    return Result({**data, "feasible": not problem, "notes": notes, "scenario": out}, [*lines, f"Scenario: {out}"])


def _suggest_corners(figure_corners: Any, rows: list[int], touched: Any, keep_size: bool, noun: str) -> str:
    """Return a hint for a user who seems to have touched other corners of a figure than those given in --corners.

    The hint reads "Did you touch corner 4 in place of 3? ...". It is an empty string unless other corners fit the
    `touched` positions far better.

    `figure_corners` has the positions of all the figure's corners, and `rows` has the indices of those that the user
    named. `keep_size` forbids the fit to scale the figure. `noun` is the word to use: "corner" or "peg".
    """
    from ..scenarios.planning.placement import likelier_corners

    better = likelier_corners(figure_corners, rows, touched, keep_size)
    if not better:
        return ""
    swaps = [f"{noun} {new + 1} in place of {old + 1}" for old, new in zip(rows, better, strict=True) if old != new]
    return f"Did you touch {' and '.join(swaps)}? --corners {','.join(str(row + 1) for row in better)} fits far better."


def _touched_by_fingertips(recording: "Recording", model: "Arm") -> tuple[Any, list[str]]:
    """Return the positions of the points that the user touched with a real arm's fingertips, and a list of notes.

    The positions are an (n, 3) array in the arm's base frame, in m. `recording` is the data file's content, with one
    entry for each touched point. The positions are computed from its joint positions or its tip poses. If it has only
    x, y and z, those are taken to be the fingertips' positions, and the list has one sentence that tells the user so.
    """
    from ..models.maths.spatial import rotation_from_quaternion

    if recording.q is not None:
        return model.fingertips(recording.q), []
    if recording.position is not None and recording.quaternion is not None:
        return recording.position + rotation_from_quaternion(recording.quaternion) @ model.model.fingertips, []
    note = (
        "The touched positions are assumed to be those of the ends of the jaws. Note that the tip position that the "
        "dVRK reports is 10.2 mm behind those."
    )
    return recording.position, [note]


def _degrees_off_level(up: Any, model: "Arm") -> float:
    """Return the angle between the vertical and the unit vector `up`, which is in the base frame, in degrees."""
    gravity = model.model.gravity
    return math.degrees(math.acos(max(-1.0, min(1.0, -(up @ gravity) / math.hypot(*gravity)))))
