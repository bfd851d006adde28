"""Looking at an arm without moving it."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...common.errors import SafetyStop
from ...models import Arm
from ...models.dvrk.si import as_si, has_long_shaft, is_si
from ...models.maths.spatial import angle_between
from ..transports import Address
from .effort_check import SI_GETS_NO_EFFORTS, wrong_efforts, wrong_tool
from .host import Host
from .remote_arm import OLD_VERSION, RemoteArm

AGREEMENT_MM, AGREEMENT_DEG = 1.0, 1.0
SI_REMEDY = "They agree if it is a PSM Si: add --si, or si=True to load_arm."
EFFORT_RATE = 200.0
"""The slowest state, in Hz, that effort control accepts."""
PERIOD = 0.002
"""Seconds: the dVRK's `-p` that we recommend for effort control. docs/figures.md has what each period costs."""


@dataclass(frozen=True)
class Inspection:
    """What `psmlab check` reports."""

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
    effort_problem: str = ""
    """Why effort control would be refused, by the arm's tool and by the efforts that it measures at rest."""


def inspect_arm(address: Address, model: Arm, host: Host | None = None) -> Inspection:
    """Listen to an arm for a moment, and hold it against the model. Nothing moves."""
    with closing(RemoteArm(address, host)) as remote:
        remote.connect()
        stamp = remote.latest["measured_js"].stamp
        age, mm, degrees, problem = 1e3 * (remote.clock.time() - stamp) if stamp else None, None, None, ""
        try:
            _await_pose(remote)
            if remote.knows_its_joints:
                mm, degrees = kinematic_gap(remote, model)
                problem = disagreement(remote, model, mm, degrees)
        except SafetyStop as error:
            problem = str(error)
        state = remote.state
        if state.state == "FAULT":
            problem = f"{remote.name} is in FAULT: see its console for the cause. {problem}".strip()
        found = (remote.state_rate, age, mm, degrees, remote.compensates_gravity, problem or in_use(remote))
        return Inspection(address.name, state.state, state.is_homed, remote.tool, *found, unlike_model(remote, model))


def in_use(remote: RemoteArm) -> str:
    if remote.state.ready and (remote.state.is_busy or remote.ending.pressed):
        return f"{remote.name} is busy: someone holds its clutch, or another program is moving it."
    return ""


def unlike_model(remote: RemoteArm, model: Arm, since: float = 0.0) -> str:
    """Why the model's efforts must not go to this arm, by its tool and by its states after the stamp `since`."""
    if is_si(model.parameters):
        return SI_GETS_NO_EFFORTS
    if (problem := wrong_tool(remote.tool, model)) or not remote.ready:
        return problem
    stamps, values = remote.states(since)
    return wrong_efforts(model, stamps, *values.swapaxes(0, 1))


def _await_pose(remote: RemoteArm) -> None:
    """An arm advertises it even while it is invalid, so no publisher means another type of message."""
    topic = "local/measured_cp"
    if not remote.wait_for(lambda: remote.latest[topic].stamp or remote.transport.has_publisher(topic), 2.0):
        raise SafetyStop(f"{remote.name} publishes no local/measured_cp as a PoseStamped. {OLD_VERSION}")


def kinematic_gap(remote: RemoteArm, model: Arm) -> tuple[float, float]:
    """How far our tip is from the arm's own, in mm and degrees, in the RCM's frame so that no base frame matters."""
    _await_pose(remote)
    remote.wait_for(lambda: bool(remote.latest["local/measured_cp"].stamp), 1.0)
    remote.catch_up(0.25)
    remote.measured(0.5)
    if not (theirs := remote.latest["local/measured_cp"]).stamp:
        raise SafetyStop(f"{remote.name} gives no valid local/measured_cp to check the kinematics against.")
    remote.wait_for(lambda: remote.reports_its_tool and remote.latest["measured_js"].stamp >= theirs.stamp, 0.5)
    stamps, joints = remote.positions()
    if not len(stamps):
        raise SafetyStop(f"{remote.name} has sent no valid state of both its joints and its jaw. Is a tool engaged?")
    ours = model.forward_kinematics([np.interp(theirs.stamp, stamps, joint) for joint in joints.T])
    without_offset = ours[:3, 3] + ours[:3, :3] @ model.model.standard_in_tip[:3, 3]  # the arm knows no --tool-offset
    distance = min(np.linalg.norm(tip - theirs.value[:3, 3]) for tip in (ours[:3, 3], without_offset))
    return float(1e3 * distance), float(np.degrees(angle_between(ours[:3, :3], theirs.value[:3, :3])))


def looks_like_si(remote: RemoteArm, model: Arm) -> bool:
    """Whether the arm's own kinematics say that the model's tool is on an Si, and not on a Classic."""
    if not has_long_shaft(model.parameters):
        return False
    mm, degrees = kinematic_gap(remote, Arm(as_si(model.parameters)))
    return mm <= AGREEMENT_MM and degrees <= AGREEMENT_DEG


def disagreement(remote: RemoteArm, model: Arm, mm: float, degrees: float) -> str:
    if mm <= AGREEMENT_MM and degrees <= AGREEMENT_DEG:
        return ""
    remedy = f"Its tool is {remote.tool} and ours {model.parameters.instrument.name}: give its file with --instrument."
    if looks_like_si(remote, model):
        remedy = SI_REMEDY
    elif is_si(model.parameters):
        remedy += " If it is a Classic, leave out --si."
    return f"Our kinematics put the tip {mm:.1f} mm and {degrees:.1f} deg from where {remote.name} does. {remedy}"
