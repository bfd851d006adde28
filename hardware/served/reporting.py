"""The messages that a served arm publishes on its periodic topics."""

import numpy as np

from ...common.arrays import Array
from ...files.log_files import Log
from ...models.maths.spatial import adjoint, invert, pose_from_seven
from ...scenarios.props import OBJECT_SIGNAL_PREFIX
from ..simulated_arm import view_row
from ..transports.topics import Joints, Stamped
from .core.arm import ServedArm
from .core.driven_arm import DrivenArm


def periodic_message(psm: ServedArm, topic: str, stamp: float) -> Joints | Stamped | Array:
    """Return the message that `psm`, an arm of any kind, publishes on the periodic `topic` at `stamp` seconds.

    Invalid data have a stamp of zero, and are zeros or an identity pose. A Jacobian is an array with no stamp. It has
    six rows, and a column for each joint that moves the tip.
    """
    prefix, _, name = topic.rpartition("/")
    measured = not name.startswith("setpoint")
    if name.endswith("_js"):
        return psm.joint_state(prefix, measured, stamp if psm.states.encoders_valid else 0.0)
    if prefix.startswith(OBJECT_SIGNAL_PREFIX) and isinstance(psm, DrivenArm):
        return Stamped(stamp, psm.base @ pose_from_seven(psm.simulator.signals()[prefix]), psm.frame)
    q, dq, effort = psm.joint_values(measured)
    valid = psm.knows_its_pose
    stamp = stamp if valid else 0.0
    pose = psm.tip_pose(q)
    if name.endswith("cp"):
        base, frame = (np.eye(4), f"{psm.name}_base") if prefix == "local" else (psm.base, psm.frame)
        return Stamped(stamp, base @ pose if valid else np.eye(4), frame)
    joint_count = psm.mechanism.tip_joints
    jacobian = psm.space_jacobian(q) if valid else np.zeros((6, joint_count))
    if prefix != "spatial":
        jacobian = adjoint(invert(pose)) @ jacobian
    if name == "jacobian":  # CRTK puts the linear rows first
        return np.roll(jacobian, 3, axis=0)
    if name == "measured_cv":  # the dVRK labels both twists with the arm's base frame, whichever axes they are in
        axes = np.eye(3) if prefix == "local" else (psm.base @ pose)[:3, :3]
        return Stamped(stamp, ((jacobian @ dq[:joint_count]).reshape(2, 3) @ axes.T).ravel(), f"{psm.name}_base")
    return Stamped(stamp, np.asarray(np.linalg.lstsq(jacobian.T, effort[:joint_count])[0]))


def log_row(psm: DrivenArm, t: float) -> Log:
    """Return the present state of `psm`, a PSM or an MTM, as a log with one row at `t` seconds, for a viewer.

    The desired tip position, `tip_ref`, is computed from the servo's joint setpoint.
    """
    tip_ref = psm.arm.forward_kinematics(psm.setpoint[:1])[:, :3, 3]
    return view_row(psm.simulator, t, psm.q, psm.effort) | {"tip_ref": tip_ref}
