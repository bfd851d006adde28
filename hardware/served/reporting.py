"""What a served arm publishes on each periodic topic."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.geometry import ACTUATOR_NAMES, JAW, JOINT_NAMES
from ...models.maths.spatial import pose_from_seven
from ...scenarios.props import OBJECT
from ...sim.stored.log_files import Log
from ..transports.topics import Joints, Stamped
from .virtual_psm import VirtualPsm

_OLD_NAMES = tuple(f"outer_{name}" for name in JOINT_NAMES[:JAW])


def periodic_message(psm: VirtualPsm, topic: str, stamp: float) -> Joints | Stamped | Array:
    """Invalid data are published all the same: as zeros, with a zero stamp."""
    where, _, what = topic.rpartition("/")
    measured = not what.startswith("setpoint")
    q = psm.q if measured else psm.setpoint[0]
    if what.endswith("_js"):
        return _joint_state(psm, where, measured, stamp if psm.states.encoders_valid else 0.0)
    if where.startswith(OBJECT):
        return Stamped(stamp, psm.base @ pose_from_seven(psm.simulator.signals()[where]), psm.frame)
    if what == "jacobian":  # CRTK puts the linear rows first
        return np.roll(psm.arm.jacobian(q, "body" if where == "body" else "space"), 3, axis=0)
    if not (psm.states.encoders_valid and psm.has_tool):
        return Stamped(0.0, np.eye(4) if what.endswith("cp") else np.zeros(6))
    base, frame = (np.eye(4), "rcm") if where == "local" else (psm.base, psm.frame)
    if what.endswith("cp"):
        return Stamped(stamp, base @ psm.arm.forward_kinematics(q), frame)
    if what == "measured_cv":
        velocity = psm.arm.jacobian(q, "body" if where == "local" else "geometric") @ psm.dq[:JAW]
        return Stamped(stamp, (velocity.reshape(2, 3) @ base[:3, :3].T).ravel(), "body" if where == "local" else frame)
    jacobian = psm.arm.jacobian(q, "body" if where == "body" else "space")
    return Stamped(stamp, np.asarray(np.linalg.lstsq(jacobian.T, psm.effort[:JAW])[0]), where)


def log_row(psm: VirtualPsm, t: float) -> Log:
    """The present moment, for a view."""
    tip, goal = psm.arm.forward_kinematics(np.array([psm.q, psm.setpoint[0]]))[:, :3, 3]
    row: dict[str, Any] = {"t": t, "q": psm.q, "effort": psm.effort, "tip": tip, "tip_ref": goal}
    if psm.simulator.world.solid:
        row = psm.simulator.signals() | row
    if psm.simulator.world.tangible:
        row["contact_force"] = psm.simulator.contact_force
    return {name: np.array([value]) for name, value in row.items()}


def _joint_state(psm: VirtualPsm, where: str, measured: bool, stamp: float) -> Joints:
    q, dq, effort = (psm.q, psm.dq, psm.effort) if measured else (*psm.setpoint, psm.simulator.commanded_effort)
    part, names = slice(0, JAW), _OLD_NAMES if psm.quirks.has_old_names else JOINT_NAMES[:JAW]
    if where == "gravity_compensation":
        effort, stamp = psm.added_gravity(), stamp * psm.compensating
    elif where == "jaw":
        part, names, stamp = slice(JAW, 7), ("jaw",), stamp * psm.has_tool
    elif not psm.has_tool:
        coupling = psm.arm.parameters.instrument.joints_from_actuators()
        q, dq, effort = psm.to_actuators @ q, psm.to_actuators @ dq, effort @ coupling
        part, names = slice(0, 7), (*names[:3], *ACTUATOR_NAMES[3:])
    if not stamp:
        q = dq = effort = np.zeros(7)
    return Joints(stamp, tuple(q[part].tolist()), tuple(dq[part].tolist()), tuple(effort[part].tolist()), names)
