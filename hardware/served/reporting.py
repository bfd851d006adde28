"""The messages that a served PSM publishes on its periodic topics."""

import numpy as np

from ...common.arrays import Array
from ...files.log_files import Log
from ...models.geometry import ACTUATOR_NAMES, JAW, JOINT_NAMES, ROLL
from ...models.maths.spatial import pose_from_seven
from ...scenarios.props import OBJECT_SIGNAL_PREFIX
from ..simulated_arm import view_row
from ..transports.topics import Joints, Stamped
from .psm.cartesian_efforts import absolute_jacobian
from .virtual_psm import VirtualPsm

_OLD_NAMES = tuple(f"outer_{name}" for name in JOINT_NAMES[:JAW])


def periodic_message(psm: VirtualPsm, topic: str, stamp: float) -> Joints | Stamped | Array:
    """Return the message that `psm` publishes on the periodic `topic`, with this `stamp` in seconds.

    Invalid data have a stamp of zero, and are zeros or an identity pose. A Jacobian is a 6x6 array with no stamp.
    """
    prefix, _, name = topic.rpartition("/")
    measured = not name.startswith("setpoint")
    q = psm.q if measured else psm.setpoint[0]
    if name.endswith("_js"):
        return _joint_state(psm, prefix, measured, stamp if psm.states.encoders_valid else 0.0)
    if prefix.startswith(OBJECT_SIGNAL_PREFIX):
        return Stamped(stamp, psm.base @ pose_from_seven(psm.simulator.signals()[prefix]), psm.frame)
    valid = psm.states.encoders_valid and psm.states.tool_engaged
    if name.endswith("cp"):
        base, frame = (np.eye(4), f"{psm.name}_base") if prefix == "local" else (psm.base, psm.frame)
        return Stamped(stamp, base @ psm.arm.forward_kinematics(q), frame) if valid else Stamped(0.0, np.eye(4), frame)
    jacobian = psm.arm.jacobian(q, "space" if prefix == "spatial" else "body") if valid else np.zeros((6, 6))
    if name == "jacobian":  # CRTK puts the linear rows first
        return np.roll(jacobian, 3, axis=0)
    if name == "measured_cv":  # the dVRK labels both twists with the RCM's frame, whichever axes they are in
        if valid and prefix != "local":
            jacobian = absolute_jacobian(psm.arm, psm.base, q)
        return Stamped(stamp if valid else 0.0, jacobian @ psm.dq[:JAW], f"{psm.name}_base")
    return Stamped(stamp if valid else 0.0, np.asarray(np.linalg.lstsq(jacobian.T, psm.effort[:JAW])[0]))


def log_row(psm: VirtualPsm, t: float) -> Log:
    """Return the present state of `psm` as a log with one row, at the time `t` in seconds, for a viewer to display.

    The desired tip position, `tip_ref`, is computed from the servo's joint setpoint.
    """
    tip_ref = psm.arm.forward_kinematics(psm.setpoint[:1])[:, :3, 3]
    return view_row(psm.simulator, t, psm.q, psm.effort) | {"tip_ref": tip_ref}


def _joint_state(psm: VirtualPsm, prefix: str, measured: bool, stamp: float) -> Joints:
    """Return a JointState message: the measured state if `measured` is true, and otherwise the setpoint.

    `prefix` is the start of the topic's name: "" for the arm, "jaw", or "gravity_compensation".
    """
    states = psm.states
    names = _OLD_NAMES if psm.quirks.has_old_names else JOINT_NAMES[:JAW]
    if prefix == "gravity_compensation":
        added = _published(psm.added_gravity()[:JAW], stamp)
        if psm.quirks.before_2_4:
            return Joints(stamp if states.tool_engaged else 0.0, (0.0,) * JAW, (0.0,) * JAW, added, ("",) * JAW)
        return Joints(stamp, effort=added, names=names)
    if not (states.tool_engaged if prefix == "jaw" else states.encoders_biased):
        return Joints(0.0)
    q, dq, effort = (psm.q, psm.dq, psm.effort) if measured else (*psm.setpoint, psm.servo.output)
    if prefix == "jaw":
        velocity = _published(dq[JAW:], stamp) if measured else ()
        return Joints(stamp, _published(q[JAW:], stamp), velocity, _published(effort[JAW:], stamp), ("jaw",))
    if not states.tool_type:  # with a known tool the values are in joint space, even under the discs' names
        instrument = psm.arm.instrument
        to_actuators = instrument.actuators_from_joints()
        q, dq, effort = to_actuators @ q, to_actuators @ dq, effort @ instrument.joints_from_actuators()
    if not states.tool_engaged:
        names = (*names, "jaw") if psm.quirks.before_2_4 else (*names[:ROLL], *ACTUATOR_NAMES[ROLL:])
    position, velocity, efforts = (_published(values[: len(names)], stamp) for values in (q, dq, effort))
    return Joints(stamp, position, velocity, efforts, names)


def _published(values: Array, stamp: float) -> tuple[float, ...]:
    """Return the array `values` as a tuple for a joint state message with the time `stamp`.

    A stamp of zero marks the message as invalid. The tuple then has zeros in place of the values.
    """
    return tuple(values.tolist()) if stamp else (0.0,) * len(values)
