from dataclasses import asdict
from typing import Annotated

from typer import Option

from ..common.text import short
from .options import NAME, ArmName, Domain, Tool, Transport
from .output import Result


def main(
    *,
    name: Annotated[str, Option(help=NAME)],
    transport: Transport = "dds",
    domain: Domain = None,
    arm: ArmName = "identified",
    tool: Tool,
) -> Result:
    """Look at a real arm without moving it: state, tool, state rate and age, and whether our kinematics agree.

    Example: psmlab check --name PSM1
    """
    from ..hardware.client.inspection import EFFORT_RATE, inspect_arm
    from ..hardware.transports import Address

    found = inspect_arm(Address(name, transport, domain), tool.load(arm))
    slow = found.state_rate_hz < EFFORT_RATE
    lines = [
        f"{name} is {found.state} and {'homed' if found.is_homed else 'not homed'}. Tool: {found.tool}.",
        f"Its state comes at {found.state_rate_hz:.0f} Hz, {short(found.state_age_ms)} ms old"
        + (": too slow for effort control, which needs `dvrk_system -p 0.001`." if slow else "."),
        found.problem
        or f"Our kinematics agree with its own, to {found.fk_error_mm:.3f} mm and {found.fk_error_deg:.3f} deg.",
    ]
    return Result(
        {"status": "failed" if found.problem else "ok", **asdict(found)}, lines, exit_code=int(bool(found.problem))
    )
