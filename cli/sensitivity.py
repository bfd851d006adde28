"""The `psmlab sensitivity` command, which shows the effect of small kinematic errors."""

from typing import Annotated

from typer import Option

from .options import ArmName, Degrees, Joints, ToolOptions
from .output import Result


def main(
    q: Joints,
    *,
    bar_error: Annotated[
        float,
        Option(help="The error to assume in the length of each bar of the arm's parallelogram linkage, in metres."),
    ] = 0.0001,
    degrees: Degrees = False,
    arm: ArmName = "blender",
    tool: ToolOptions,
) -> Result:
    """Show how errors in the joints and the linkage move the tool.

    It gives the tip's error from an error in each joint, and the shaft's distance from the remote centre of motion
    (RCM) from an error in the length of each bar of the parallelogram.

    Example: psmlab sensitivity 0 0.5 0.15 0 0 0
    """
    import numpy as np

    from ..models.geometry import DISPLAY_UNITS, JOINT_NAMES, PITCH, TO_DISPLAY
    from ..models.toolbox.sensitivity import BARS, rcm_wander, tip_sensitivity
    from .angles import to_si

    model = tool.load(arm)
    model.parameters.required_instrument("`psmlab sensitivity`")
    tip = (1e3 * tip_sensitivity(model, to_si(q, degrees, model.mechanism)) / TO_DISPLAY[:6]).round(9).tolist()
    pitches = np.linspace(model.lower[PITCH], model.upper[PITCH], 201)
    wander = {bar: float(1e3 * rcm_wander(bar, bar_error, pitches).max()) for bar in BARS}
    table = [
        ("An error of", "in", "moves", "by (mm)"),
        *((f"1 {unit}", name, "the tip", mm) for unit, name, mm in zip(DISPLAY_UNITS, JOINT_NAMES, tip, strict=False)),
        *(
            (f"{1e3 * bar_error:g} mm", bar, "the shaft off the RCM, at the worst pitch", mm)
            for bar, mm in wander.items()
        ),
    ]
    return Result({"tip_mm_per_deg_or_mm": dict(zip(JOINT_NAMES, tip, strict=False)), "rcm_mm": wander}, table=table)
