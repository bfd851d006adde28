import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError, LimitError
from .destinations import Destination
from .options import ArmName, Motion, ScenarioName, Tool, assignments, numbers
from .output import Result

if TYPE_CHECKING:
    from ..models import Arm
    from ..recordings import Recording


def main(
    scenario: ScenarioName,
    touched: Annotated[Path, Argument(help="A file with a row for each corner touched: x, y, z, or the joints.")],
    *,
    corners: Annotated[
        str | None, Option(metavar="N,...", help="Which corners those are, from 1; by default in order.")
    ] = None,
    keep_size: Annotated[bool, Option("--keep-size", help="Move and turn the figure, but do not scale it.")] = False,
    arm: ArmName = "blender",
    to: Destination,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Line a figure up with corners that you touched with the tip, and write it as a scenario file.

    For peg-transfer, touch the tops of pegs with the closed fingertips.

    Example: psmlab place block-o touched.csv --corners 1,3,6 --out placed.toml
    """
    import numpy as np

    from ..recordings import read_recording
    from ..scenarios import Task, TipScenario, place_by_corners, save_scenario
    from ..scenarios.planning.placement import GOOD_TOUCH

    out, model = to.file("placed.toml"), tool.load(arm)
    # The options of a file describe `touched`.
    figure = replace(motion, units=None, degrees=False, joints=False, columns=None, by_row=False).load(scenario, model)
    if not isinstance(figure, TipScenario | Task):
        raise InputError(f"The kind {figure.kind} is given in joints, or by its world, so it cannot be placed.")
    recording = read_recording(touched, motion.options(touched))
    points = recording.position if recording.q is None else model.forward_kinematics(recording.q)[:, :3, 3]
    notes: list[str] = []
    if isinstance(figure, Task):
        (points, notes), keep_size = _with_the_fingertips(recording, model), True
        figure = figure if "scatter" in assignments(motion.set) else figure.replace(scatter=0)
        notes += ["Lay the objects out square, as docs/grasping.md shows."] * (not figure.scatter)
    count, known = len(points if points is not None else ()), figure.corners()
    chosen = numbers(corners, count, "--corners") if corners else list(range(1, count + 1))
    if not set(chosen) <= set(range(1, len(known) + 1)):
        raise InputError(f"{scenario} has corners 1 to {len(known)}; got {', '.join(f'{k:g}' for k in chosen)}.")
    rows, touches = [int(k) - 1 for k in chosen], np.asarray(points)
    word = "peg" if figure.kind == "peg-transfer" else "corner"
    try:
        placement, misses = place_by_corners(known[rows], touches, keep_size)
    except InputError as error:
        raise InputError(f"{error} {_suggestion(known, rows, touches, keep_size, word)}".strip()) from None
    if misses.max() > GOOD_TOUCH:
        advice = _suggestion(known, rows, touches, keep_size, word) or "Check --corners, their order, and the sizes."
        notes.append(f"Warning: {word} {rows[misses.argmax()] + 1} is missed by {1e3 * misses.max():.2g} mm. {advice}")
    placed, problem = figure.replace(placement=placement), ""
    if isinstance(placed, Task) and (tilt := _degrees_off_level(placed.top[:3, 2], model)) > 5:
        notes.append(
            f"In a simulation this is {tilt:.0f} degrees off level. If the arm is what leans, give --base-tilt."
        )
    save_scenario(placed, out)
    try:
        placed.plan_any_effort(model, 100)
    except LimitError as error:
        problem = f"As placed, it will be refused. {error} Corners touched in the opposite order turn the tool over."
    residual = 1e3 * float((misses**2).mean() ** 0.5)
    lines = [
        f"Scale {placement.scale:.4g}; residual {residual:.3g} mm RMS, {1e3 * misses.max():.3g} mm at most.",
        *notes,
        problem,
    ]
    data = {"placement": placement.model_dump(), "residual_rms_mm": residual, "residuals_mm": 1e3 * misses}
    return Result({**data, "feasible": not problem, "notes": notes, "scenario": out}, [*lines, f"Scenario: {out}"])


def _suggestion(known: Any, rows: list[int], touched: Any, keep_size: bool, word: str) -> str:
    """A sentence on which corners were more likely touched; or nothing."""
    from ..scenarios.planning.placement import likelier_corners

    if not (better := likelier_corners(known, rows, touched, keep_size)):
        return ""
    slips = [f"{word} {new + 1} in place of {old + 1}" for old, new in zip(rows, better, strict=True) if old != new]
    return f"Did you touch {' and '.join(slips)}? --corners {','.join(str(row + 1) for row in better)} fits far better."


def _with_the_fingertips(recording: "Recording", model: "Arm") -> tuple[Any, list[str]]:
    """The points that were touched, and a note on what had to be assumed."""
    from ..models.maths.spatial import rotation_from_quaternion

    if recording.q is not None:
        return model.fingertips(recording.q), []
    if recording.position is not None and recording.quaternion is not None:
        return recording.position + rotation_from_quaternion(recording.quaternion) @ model.model.fingertips, []
    return recording.position, [
        "The positions are taken as the fingertips'. The dVRK's own tip is 10.2 mm behind them."
    ]


def _degrees_off_level(up: Any, model: "Arm") -> float:
    gravity = model.model.gravity
    return math.degrees(math.acos(max(-1.0, min(1.0, -(up @ gravity) / math.hypot(*gravity)))))
