from dataclasses import asdict
from typing import Annotated

from typer import Option

from ..common.text import short
from .options import NAME, ArmName, Tool
from .output import Result
from .setup import Link, tool_on


def main(*, name: Annotated[str, Option(help=NAME)], link: Link, arm: ArmName = "identified", tool: Tool) -> Result:
    """Look at a real arm without moving it: state, tool, state rate and age, and whether our model agrees with it.

    Example: psmlab check --name PSM1
    """
    from ..hardware.client.inspection import EFFORT_RATE, PERIOD, inspect_arm
    from ..hardware.transports import Address

    address = Address(name, **vars(link))
    found = inspect_arm(address, tool_on(address, tool).load(arm))
    slow = found.state_rate_hz < EFFORT_RATE
    lines = [
        f"{name} is {found.state} and {'homed' if found.is_homed else 'not homed'}. Tool: {found.tool}.",
        f"Its state comes at {found.state_rate_hz:.0f} Hz, {short(found.state_age_ms)} ms old"
        + (f": too slow for effort control, for which the dVRK needs `-p {PERIOD:g}`." if slow else "."),
        found.problem or _kinematics(found.fk_error_mm, found.fk_error_deg),
        *([f"Effort control would be refused. {found.effort_problem}"] if found.effort_problem else []),
    ]
    return Result(
        {"status": "failed" if found.problem else "ok", **asdict(found)}, lines, exit_code=int(bool(found.problem))
    )


def _kinematics(mm: float | None, degrees: float | None) -> str:
    if mm is None:
        return "It does not know its joints, so its kinematics cannot be checked yet: a run will home it first."
    return f"Our kinematics agree with its own, to {mm:.3f} mm and {degrees:.3f} deg."
