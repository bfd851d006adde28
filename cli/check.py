"""The `psmlab check` command, which inspects a real arm without moving it."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from ..common.text import format_short
from .options import ARM_HELP, ToolOptions
from .output import Result
from .setup import ConnectionOptions, with_detected_si


def main(
    *,
    name: Annotated[str, Option(help="The real arm's name in ROS, such as PSM1 or MTMR.")],
    link: ConnectionOptions,
    arm: Annotated[
        str | None,
        Option(help=f"The arm's model: {ARM_HELP} By default 'identified', or 'mtmr' or 'mtml' for an MTM's name."),
    ] = None,
    tool: ToolOptions,
) -> Result:
    """Inspect a real arm without moving it.

    It reports the arm's operating state, its tool, the rate and age of its state messages, and whether its kinematics
    agree with those of --arm.

    Example: psmlab check --name PSM1
    """
    from ..hardware.client.inspection import MIN_EFFORT_RATE, RECOMMENDED_PERIOD, inspect_arm
    from ..hardware.transports import Address

    address = Address(name, **vars(link))
    inspection = inspect_arm(address, with_detected_si(address, tool).load(arm or address.built_in_model))
    slow = inspection.state_rate_hz < MIN_EFFORT_RATE
    tool_text = f" Tool: {inspection.tool}." if address.mechanism.takes_instrument else ""
    lines = [
        f"{name} is {inspection.state} and {'homed' if inspection.is_homed else 'not homed'}.{tool_text}",
        f"Its state messages arrive at {inspection.state_rate_hz:.0f} Hz, and are "
        f"{format_short(inspection.state_age_ms)} ms old"
        + (
            f": too slow for effort control. For that, start the dVRK with `-p {RECOMMENDED_PERIOD:g}` (its "
            "publishing period, in seconds)."
            if slow
            else "."
        ),
        inspection.problem or _describe_kinematics(inspection.fk_error_mm, inspection.fk_error_deg),
    ]
    if inspection.effort_problem:
        lines.append(f"Effort control would be refused. {inspection.effort_problem}")
    data = {"status": "failed" if inspection.problem else "ok", **asdict(inspection)}
    return Result(data, lines, exit_code=1 if inspection.problem else 0)


def _describe_kinematics(mm: float | None, degrees: float | None) -> str:
    """Return a sentence on how well the model's forward kinematics agree with the tip pose that a real arm reports.

    `mm` and `degrees` are the differences in position and orientation. `mm` is None if the arm has no valid joint
    positions yet, and the sentence then says to home the arm.
    """
    if mm is None:
        return (
            "The arm has no valid joint positions yet, so its kinematics cannot be checked. Home the arm and check "
            "again, or start a run: a run will home it first."
        )
    return f"The model's kinematics agree with the arm's own, to {mm:.3f} mm and {degrees:.3f} deg."
