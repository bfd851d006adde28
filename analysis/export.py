"""Export of runs, planned trajectories and arm models to the formats of other tools."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.atomic import atomic_replace, write_text
from ..files.csv_out import write_numbers
from ..models import Arm, Mechanism
from ..models.maths.spatial import quaternion_from_rotation
from ..models.urdf.mjcf_writer import mjcf_tree
from ..models.urdf.urdf_writer import to_text, urdf_tree
from ..recordings.writing import MessageFactory, is_trajectory_path, write_bag, write_joint_trajectory
from ..scenarios import Trajectory
from ..scenarios.props import OBJECT_SIGNAL_PREFIX
from ..sim import Run
from ..sim.loop.recorded_signals import PREFIX
from ..sim.stored.columns import FORCE_SIGNALS, TELEOPERATION_SIGNALS, log_columns
from ..sim.stored.true_tip import TRUE_SIGNALS
from .measuring.metrics import aligned_commanded_effort

_CSV_SIGNALS = ("t", "q", "dq", "effort", "command", "q_ref", "tip", "tip_ref", "rcm")
"""The log signals that every exported CSV file has, in the order of its columns."""
_JOINT_STATES = {"measured_js": ("q", "dq", "effort"), "setpoint_js": ("q_ref", "dq_ref", "commanded_effort")}
"""For each ROS `JointState` topic of an exported bag, the names of the three log signals that fill it.

They fill the message's position, velocity and effort, in that order.
"""


def _optional_signals(log: dict[str, Array]) -> list[str]:
    """Return the names of the exported signals that only some logs have, such as forces and objects' poses."""
    others = ("q_goal", "give", "grip_force", *TELEOPERATION_SIGNALS)
    return [
        key
        for key in log
        if key in (*FORCE_SIGNALS, *TRUE_SIGNALS, *others) or key.startswith((PREFIX, OBJECT_SIGNAL_PREFIX))
    ]


def export_run(run: Run, path: Path, name: str | None = None) -> None:
    """Write a run's log as a CSV file, a MATLAB file or a ROS 2 bag, in SI units.

    A MATLAB file gets every signal of the log. A CSV file gets a row for each tick, with the joint signals and the
    tip's position. A bag gets the dVRK's topics `measured_js`, `setpoint_js`, their `jaw/` counterparts and
    `local/measured_cp`.

    A CSV file and a bag also get these signals if the log has them: forces, true joint positions (which include the
    cable-drive error), objects' poses, and signals that the controller recorded.

    Args:
        run: The run to export.
        path: The file to write, ending in .csv or .mat; or a name with no suffix for a ROS 2 bag.
        name: The arm's name, which is the namespace of a bag's topics. The default is PSM1, MTMR or MTML.

    Raises:
        InputError: The suffix is unknown, the file cannot be written, or a bag would replace something that is no bag.
    """
    log = run.log
    mechanism = run.arm.mechanism
    suffix = path.suffix.lower()
    if suffix != ".mat" and (commanded := aligned_commanded_effort(run)) is not None:
        log = log | {"commanded_effort": commanded}
    if suffix == ".csv":
        signals = [*_CSV_SIGNALS, *(["commanded_effort"] if "commanded_effort" in log else []), *_optional_signals(log)]
        header, columns = zip(*log_columns(log, signals, mechanism), strict=True)
        write_numbers(path, header, np.column_stack(columns))
    elif suffix == ".mat":
        from scipy.io import savemat

        with atomic_replace(path) as draft:
            savemat(draft, {**log, "joint_names": np.array(mechanism.joint_names, dtype=object)}, oned_as="column")
    elif not suffix:
        write_bag(path, partial(_bag_messages, log, mechanism, name or mechanism.usual_name))
    else:
        raise InputError(
            f"A run exports to .csv, .mat, or a ROS 2 bag (a name with no suffix); got {path}. Change the "
            "suffix of the output file (--out)."
        )


def export_plan(arm: Arm, plan: Trajectory, path: str | Path, name: str | None = None, ros1: bool = False) -> None:
    """Write a planned trajectory as tip poses, as a table of joints, or as a ROS `JointTrajectory`.

    Args:
        arm: The arm whose forward kinematics gives the tip poses.
        plan: The trajectory to export.
        path: The file to write, whose suffix selects the format. A .npy file gets the (n, 4, 4) poses of the tip in the
            base frame, in metres. A .csv file gets the times, joint positions and joint velocities, in SI units. A
            .yaml or .yml file, a .bag file (ROS 1) or a name with no suffix (a ROS 2 bag) gets one `JointTrajectory`,
            as from `write_joint_trajectory`.
        name: The arm's name, which is the namespace of a bag's topic. The default is PSM1, MTMR or MTML.
        ros1: Whether a YAML file gets the time fields of ROS 1, and not those of ROS 2.

    Raises:
        InputError: The suffix is unknown, the file cannot be written, or `write_joint_trajectory` refuses the
            trajectory or the name.
    """
    path = Path(path)
    if is_trajectory_path(path):
        name = name or arm.mechanism.usual_name
        write_joint_trajectory(path, plan.t, plan.q, plan.dq, plan.ddq, name=name, ros1=ros1, mechanism=arm.mechanism)
    elif path.suffix.lower() == ".npy":
        with atomic_replace(path) as draft, draft.open("wb") as file:
            np.save(file, arm.forward_kinematics(plan.q))
    elif path.suffix.lower() == ".csv":
        joints = arm.mechanism.joint_names
        write_numbers(path, ["t", *joints, *(f"dq_{joint}" for joint in joints)], np.c_[plan.t, plan.q, plan.dq])
    else:
        raise InputError(
            f"The suffix of {path} is not a known export format. A scenario exports to .npy (poses) or .csv (joints). "
            "For a ROS JointTrajectory, use .yaml, .bag (ROS 1) or a name with no suffix (a ROS 2 bag). "
            "To export the arm's model, use .urdf or .xml."
        )


def export_urdf(arm: Arm, path: Path) -> None:
    """Write the arm's model as a URDF file, leaving out its friction and its motors' inertia.

    Args:
        arm: The arm to export.
        path: The file to write. An existing file is replaced.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, to_text(urdf_tree(arm.parameters)))


def export_mjcf(arm: Arm, path: Path) -> None:
    """Write the arm as an MJCF model for MuJoCo.

    `psmlab.models.urdf.mjcf_writer.left_out` lists the effects that the model lacks.

    Args:
        arm: The arm to export.
        path: The XML file to write. An existing file is replaced.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, to_text(mjcf_tree(arm)))


def _bag_messages(
    log: dict[str, Array], mechanism: Mechanism, name: str, new: MessageFactory
) -> Iterator[tuple[int, str, Any]]:
    """Yield the messages of a ROS bag for each tick of `log`, as (time stamp in nanoseconds, topic, message).

    The topics are under the arm's `name`. They are the dVRK's joint states and tip pose, and a topic for each extra
    signal that the log has, such as a force. `new` builds a message from its type's name and its fields.

    The stamps of a simulated run start at 1 s, because a stamp of zero marks a message as invalid.
    """
    quaternions = quaternion_from_rotation(log["tip_rotation"])
    optional = _optional_signals(log)
    parts = {"": slice(0, mechanism.tip_joints)}
    if mechanism.takes_instrument:
        parts["jaw/"] = slice(mechanism.tip_joints, 7)
    for k, stamp in enumerate(np.rint(1e9 * log.get("stamp", log["t"] + 1)).astype(np.int64).tolist()):
        header = new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp, 10**9)), name)
        pose = new(
            "geometry_msgs/Pose",
            new("geometry_msgs/Point", *log["tip"][k]),
            new("geometry_msgs/Quaternion", *quaternions[k]),
        )
        yield stamp, f"/{name}/local/measured_cp", new("geometry_msgs/PoseStamped", header, pose)
        for key in optional:
            if key in FORCE_SIGNALS:
                force = new("geometry_msgs/Vector3", *log[key][k])
                moment = new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
                message = new("geometry_msgs/WrenchStamped", header, new("geometry_msgs/Wrench", force, moment))
            else:
                layout = new("std_msgs/MultiArrayLayout", [], 0)
                message = new("std_msgs/Float64MultiArray", layout, np.array(log[key][k], ndmin=1))
            yield stamp, f"/{name}/{key}", message
        for prefix, part in parts.items():
            for topic, keys in _JOINT_STATES.items():
                signals = (log[key][k, part].copy() if key in log else np.empty(0) for key in keys)
                yield (
                    stamp,
                    f"/{name}/{prefix}{topic}",
                    new("sensor_msgs/JointState", header, list(mechanism.joint_names[part]), *signals),
                )
