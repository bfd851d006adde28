"""Checking a real arm's state, tool and kinematics without moving it."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...common.errors import SafetyStop
from ...models import Arm
from ...models.dvrk.setup_joints import BaseFrame
from ...models.dvrk.si import as_si, has_long_shaft, is_si
from ...models.maths.spatial import angle_between, invert
from ..transports import Address
from ..transports.topics import Stamped
from .effort_check import SI_GETS_NO_EFFORTS, describe_effort_mismatch, describe_tool_mismatch, describe_unfit_mtm
from .host import Host
from .remote_arm import CONNECT_TIMEOUT, OLD_VERSION_HINT, RemoteArm

MAX_FK_ERROR_MM = 1.0
"""The largest distance allowed between the model's tip and the tip that the arm reports, in mm."""
MAX_FK_ERROR_DEG = 1.0
"""The largest angle allowed between the model's tip orientation and the one that the arm reports, in degrees."""
SI_REMEDY = "The kinematics agree if the arm is a PSM Si: add --si, or si=True to load_arm."
MIN_EFFORT_RATE = 200.0
"""The lowest control rate, in Hz, at which psmlab allows effort control of a real arm.

The arm must also publish its joint state at 90% of the chosen control rate, or faster.
"""
RECOMMENDED_PERIOD = 0.002
"""The recommended time between the dVRK's state messages under effort control, in seconds.

The dVRK's command-line option `-p` sets this period. docs/figures.md gives the CPU load at several periods.
"""


@dataclass(frozen=True)
class Inspection:
    """What `inspect_arm` has found out about an arm, which `psmlab check` reports."""

    name: str
    """The arm's ROS name."""
    state: str
    """The arm's operating state: "DISABLED", "ENABLED", "PAUSED" or "FAULT"."""
    is_homed: bool
    """Whether the arm says that it is homed."""
    tool: str
    """The tool's type as the arm reports it, such as "LARGE_NEEDLE_DRIVER:400006[..]"; or "unknown".

    It is "none" for an MTM.
    """
    state_rate_hz: float
    """The rate at which the arm publishes its state, in Hz."""
    state_age_ms: float | None
    """The age of the arm's newest joint state message, in ms; or None if the arm has no valid joint state.

    The age is the time on this computer's clock minus the message's time stamp. If the dVRK runs on another computer,
    the age therefore includes any offset between the two computers' clocks.
    """
    fk_error_mm: float | None
    """The distance between the model's tip and the tip that the arm reports, in mm; or None if it is not known."""
    fk_error_deg: float | None
    """The angle between the model's tip orientation and the one that the arm reports, in degrees.

    It is None if the arm gives no valid pose or joint state to compare.
    """
    compensates_gravity: bool
    """Whether the dVRK is adding its own gravity compensation to the arm's efforts."""
    problem: str
    """A message that says why psmlab would refuse to run on the arm at present, or "" if no reason was found.

    Examples are an arm in the state FAULT, an arm that someone is using, and a tip pose that differs from the model's.
    """
    effort_problem: str = ""
    """A message that says why psmlab would refuse effort control of this arm, or "" if no reason was found.

    The check compares the arm's tool, and the efforts that the arm measures at rest, with those of the model.
    """


def inspect_arm(address: Address, model: Arm, host: Host | None = None) -> Inspection:
    """Listen to an arm for a moment, and compare it with a model. Nothing moves.

    Args:
        address: The arm's ROS name, and how to reach it.
        model: The model whose kinematics, tool and efforts the arm should have.
        host: What provides the transport. Tests give a simulated machine here.

    Returns:
        The arm's state, and any reasons why a run on it would be refused.

    Raises:
        InputError: If the model is not of the kind of arm that the name stands for, or the transport cannot be used.
        PsmlabError: If no arm answers at that address.
    """
    address.check_model(model)
    with closing(RemoteArm(address, host)) as remote:
        remote.connect()
        stamp = remote.latest["measured_js"].stamp
        age_ms = 1e3 * (remote.clock.time() - stamp) if stamp else None
        mm: float | None = None
        degrees: float | None = None
        problem = ""
        try:
            _await_pose(remote)
            if remote.knows_its_joints:
                mm, degrees = kinematic_error(remote, model)
                problem = describe_kinematic_mismatch(remote, model, mm, degrees)
        except SafetyStop as error:
            problem = str(error)
        state = remote.state
        if state.state == "FAULT":
            problem = f"{remote.name} is in FAULT: see its console for the cause. {problem}".strip()
        findings = (
            remote.state_rate,
            age_ms,
            mm,
            degrees,
            remote.compensates_gravity,
            problem or describe_busy_arm(remote),
        )
        return Inspection(
            address.name, state.state, state.is_homed, remote.tool, *findings, describe_model_mismatch(remote, model)
        )


def describe_busy_arm(remote: RemoteArm) -> str:
    """Return a message that says that a person or another program is using the arm, or "" if nobody is.

    An arm counts as in use if it is enabled and homed, and either reports that it is busy or has its clutch pressed.
    """
    if remote.state.ready and (remote.state.is_busy or remote.ending.pressed):
        clutch = "someone holds its clutch, or " if remote.has_jaw else ""
        return f"{remote.name} is busy: {clutch}another program is moving it."
    return ""


def describe_model_mismatch(remote: RemoteArm, model: Arm, since: float = 0.0) -> str:
    """Return a message that says why `model` is unfit for effort control of the real arm `remote`; or "" if it is fit.

    The tool that a PSM reports is compared with the model's tool, and an MTM's model must be its own. The joint efforts
    that the arm measured after the time `since`, in seconds on the dVRK's clock, are compared with the model's.
    """
    if remote.has_jaw and is_si(model.parameters):
        return SI_GETS_NO_EFFORTS
    problem = describe_tool_mismatch(remote.tool, model) if remote.has_jaw else describe_unfit_mtm(model)
    if problem or not remote.ready:
        return problem
    stamps, values = remote.states(since)
    return describe_effort_mismatch(model, stamps, *values.swapaxes(0, 1))


def _await_pose(remote: RemoteArm) -> None:
    """Wait for up to 2 s to discover the arm's tip-pose topic `local/measured_cp`, or else raise `SafetyStop`.

    An arm advertises the topic even while its pose is invalid. So if no publisher is found, the arm must be using a
    message type other than PoseStamped, as dVRK 2.1 and older do.
    """
    topic = "local/measured_cp"
    if not remote.wait_for(lambda: remote.latest[topic].stamp or remote.transport.has_publisher(topic), 2.0):
        raise SafetyStop(
            f"{remote.name} publishes no local/measured_cp as a PoseStamped message, so psmlab cannot check its "
            f"kinematics. {OLD_VERSION_HINT}"
        )


def kinematic_error(remote: RemoteArm, model: Arm) -> tuple[float, float]:
    """Return how far the model's tip is from the tip that the arm reports, as a distance in mm and an angle in degrees.

    The poses are compared in the arm's own base frame, so the lab's does not matter. Raise `SafetyStop` if the arm
    gives no valid pose or joint state.
    """
    _await_pose(remote)
    remote.wait_for(lambda: bool(remote.latest["local/measured_cp"].stamp), 1.0)
    remote.catch_up(0.25)
    remote.measured(0.5)
    reported = remote.latest["local/measured_cp"]
    if not reported.stamp:
        raise SafetyStop(
            f"{remote.name} gives no valid local/measured_cp (the pose of its tip), so psmlab cannot check its "
            "model's kinematics against the arm. "
            "Check that the arm is homed, and that a PSM has a tool mounted."
        )
    remote.wait_for(lambda: remote.reports_every_joint and remote.latest["measured_js"].stamp >= reported.stamp, 0.5)
    stamps, joints = remote.positions()
    if not len(stamps):
        raise SafetyStop(
            f"{remote.name} has sent no valid state of both its joints and its jaw. Is a tool engaged? "
            "Mount a tool and home the arm, so that its drive discs couple to the tool."
        )
    computed = model.forward_kinematics([np.interp(reported.stamp, stamps, joint) for joint in joints.T])
    # The arm knows nothing of --tool-offset, so the tip without that offset is compared too.
    without_offset = computed[:3, 3] + computed[:3, :3] @ model.model.standard_in_tip[:3, 3]
    distance = min(np.linalg.norm(tip - reported.value[:3, 3]) for tip in (computed[:3, 3], without_offset))
    return float(1e3 * distance), float(np.degrees(angle_between(computed[:3, :3], reported.value[:3, :3])))


def published_base_frame(remote: RemoteArm) -> BaseFrame | None:
    """Return the base frame of an arm at rest, which is the transform from its `local/measured_cp` to `measured_cp`.

    The result is None if the arm has no base frame, or an invalid one, as it has until the cart's ECM is homed.
    """
    heard: list[Stamped] = []
    remote.transport.subscribe("measured_cp", heard.append)
    try:
        remote.wait_for(lambda: len(heard) > 1, CONNECT_TIMEOUT)
    finally:
        remote.transport.unsubscribe("measured_cp")
    local = remote.latest["local/measured_cp"]
    if not (heard and heard[-1].stamp and local.stamp) or heard[-1].frame == local.frame:
        return None
    return BaseFrame(heard[-1].frame, heard[-1].value @ invert(local.value))


def looks_like_si(remote: RemoteArm, model: Arm) -> bool:
    """Return whether the real arm appears to be a PSM Si, and not a PSM Classic.

    That is so if `model` has a long-shafted tool, and the tip pose that the arm reports agrees with `model` once that
    is converted to a PSM Si.
    """
    if not has_long_shaft(model.parameters):
        return False
    mm, degrees = kinematic_error(remote, Arm(as_si(model.parameters)))
    return mm <= MAX_FK_ERROR_MM and degrees <= MAX_FK_ERROR_DEG


def describe_kinematic_mismatch(remote: RemoteArm, model: Arm, mm: float, degrees: float) -> str:
    """Return a message with a remedy if the model's tip pose is too far from the arm's, or "" if they agree.

    `mm` and `degrees` are the errors in position and in orientation that `kinematic_error` returned. The limits are
    `MAX_FK_ERROR_MM` and `MAX_FK_ERROR_DEG`.
    """
    if mm <= MAX_FK_ERROR_MM and degrees <= MAX_FK_ERROR_DEG:
        return ""
    return (
        f"The kinematics of psmlab's model put the tip {mm:.1f} mm and {degrees:.1f} deg from the pose that "
        f"{remote.name} reports. {_kinematic_remedy(remote, model)}"
    )


def _kinematic_remedy(remote: RemoteArm, model: Arm) -> str:
    """Return the advice for an arm whose tip pose differs from that of `model`."""
    if not remote.has_jaw:
        return "Check that the dVRK's configuration of this arm has the stock kinematics of an MTM Classic."
    if looks_like_si(remote, model):
        return SI_REMEDY
    remedy = (
        f"The arm's tool is {remote.tool}, and the model's is {model.instrument.name}. Give the dVRK's "
        "file for the arm's tool with --instrument."
    )
    return f"{remedy} If the arm is a PSM Classic, leave out --si." if is_si(model.parameters) else remedy
