"""Looking at an arm without moving it."""

import time
from dataclasses import dataclass

import numpy as np

from ...common.errors import SafetyStop
from ...models import Arm
from ...models.spatial import angle_between
from ..transports import Address
from .remote_arm import RemoteArm, wait_for

AGREEMENT_MM, AGREEMENT_DEG = 1.0, 1.0
EFFORT_RATE = 200.0
"""The slowest state, in Hz, that effort control accepts."""


@dataclass(frozen=True)
class Inspection:
    name: str
    state: str
    is_homed: bool
    tool: str
    state_rate_hz: float
    state_age_ms: float | None
    """Our clock minus the newest stamp; between two machines it includes their clocks' difference."""
    fk_error_mm: float | None
    fk_error_deg: float | None
    compensates_gravity: bool
    problem: str
    """Why a run would be refused as things stand; empty if there is no such reason."""


def inspect_arm(address: Address, model: Arm) -> Inspection:
    remote = RemoteArm(address)
    try:
        remote.connect()
        stamp = remote.latest["measured_js"].stamp
        age, mm, degrees = 1e3 * (time.time() - stamp) if stamp else None, None, None
        try:
            mm, degrees = kinematic_gap(remote, model)
            problem = disagreement(remote, model, mm, degrees)
        except SafetyStop as error:
            problem = str(error)
        state, tool = remote.state, remote.latest.get("tool_type") or "unknown"
        if state.state == "FAULT":
            problem = f"{remote.name} is in FAULT. {problem}".strip()
        rate, gravity = remote.state_rate, remote.compensates_gravity
        return Inspection(address.name, state.state, state.is_homed, tool, rate, age, mm, degrees, gravity, problem)
    finally:
        remote.close()


def kinematic_gap(remote: RemoteArm, model: Arm) -> tuple[float, float]:
    """How far our tip is from the arm's own, in mm and degrees, in the RCM's frame so that no base frame matters."""
    wait_for(lambda: bool(getattr(remote.latest.get("local/measured_cp"), "stamp", 0)), 1.0)
    remote.measured(0.5)
    if not (theirs := remote.latest.get("local/measured_cp")) or not theirs.stamp:
        raise SafetyStop(f"{remote.name} gives no valid local/measured_cp to check the kinematics against.")
    wait_for(lambda: remote.latest["measured_js"].stamp >= theirs.stamp, 0.1)
    stamps, joints = remote.positions()
    ours = model.forward_kinematics([np.interp(theirs.stamp, stamps, joint) for joint in joints.T])
    without_offset = ours[:3, 3] + ours[:3, :3] @ model.model.standard_in_tip[:3, 3]  # the arm knows no --tool-offset
    distance = min(np.linalg.norm(tip - theirs.value[:3, 3]) for tip in (ours[:3, 3], without_offset))
    return float(1e3 * distance), float(np.degrees(angle_between(ours[:3, :3], theirs.value[:3, :3])))


def disagreement(remote: RemoteArm, model: Arm, mm: float, degrees: float) -> str:
    if mm <= AGREEMENT_MM and degrees <= AGREEMENT_DEG:
        return ""
    return (
        f"Our kinematics put the tip {mm:.1f} mm and {degrees:.1f} deg from where {remote.name} does. Its tool is "
        f"{remote.latest.get('tool_type') or 'unknown'} and ours {model.parameters.instrument.name}: give its file "
        "with --instrument."
    )
