"""Runs, plans and arms in other tools' formats."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.atomic import replacing, write_text
from ..files.csv_out import write_numbers
from ..models import JOINT_NAMES, Arm
from ..models.geometry import JAW
from ..models.maths.spatial import quaternion_from_rotation
from ..models.urdf.mjcf_writer import mjcf_tree
from ..models.urdf.urdf_writer import to_text, urdf_tree
from ..recordings.writing import New, takes_a_trajectory, write_bag, write_joint_trajectory
from ..scenarios import Trajectory
from ..scenarios.props import OBJECT
from ..sim import Run
from ..sim.loop.recorded import PREFIX
from ..sim.stored.true_tip import TRUE_SIGNALS
from .measuring.metrics import aligned_commanded_effort

_JOINT_SIGNALS = {"q": "{}", "dq": "dq_{}", "effort": "effort_{}", "command": "command_{}", "q_ref": "ref_{}"}
_JOINT_STATES = {"measured_js": ("q", "dq", "effort"), "setpoint_js": ("q_ref", "dq_ref", "commanded_effort")}
_FORCES = ("contact_force", "push", "estimated_force")


def _further_signals(log: dict[str, Array]) -> list[str]:
    others = ("q_goal", "give", "grip_force")
    return [key for key in log if key in (*_FORCES, *TRUE_SIGNALS, *others) or key.startswith((PREFIX, OBJECT))]


def export_run(run: Run, path: Path, name: str = "PSM1") -> None:
    """To .csv or .mat; or, for a path with no suffix, to a ROS 2 bag with topics under `name`."""
    log, kind = run.log, path.suffix.lower()
    if kind != ".mat" and (commanded := aligned_commanded_effort(run)) is not None:
        log = log | {"commanded_effort": commanded}
    if kind == ".csv":
        header = ["t", *(form.format(joint) for form in _JOINT_SIGNALS.values() for joint in JOINT_NAMES)]
        header += [*(f"{tip}_{axis}" for tip in ("tip", "ref_tip") for axis in "xyz"), "rcm"]
        keys = ["t", *_JOINT_SIGNALS, "tip", "tip_ref", "rcm"]
        if "commanded_effort" in log:
            keys.append("commanded_effort")
            header += [f"commanded_effort_{joint}" for joint in JOINT_NAMES]
        for key in _further_signals(log):
            keys.append(key)
            entries: Any = "xyz" if key in (*_FORCES, "true_tip", "give") else range(1, log[key][0].size + 1)
            entries = ("x", "y", "z", "qx", "qy", "qz", "qw") if key.startswith(OBJECT) else entries
            header += [f"{key}_{entry}" for entry in entries] if log[key].ndim > 1 else [key]
        write_numbers(path, header, np.column_stack([log[key] for key in keys]))
    elif kind == ".mat":
        from scipy.io import savemat

        with replacing(path) as draft:
            savemat(draft, {**log, "joint_names": np.array(JOINT_NAMES, dtype=object)}, oned_as="column")
    elif not kind:
        write_bag(path, partial(_messages, log, name))
    else:
        raise InputError(f"A run exports to .csv, .mat, or a ROS 2 bag (a name with no suffix); got {path}.")


def export_plan(arm: Arm, plan: Trajectory, path: str | Path, name: str = "PSM1", ros1: bool = False) -> None:
    """To .npy as n x 4 x 4 poses, to .csv as joints with their velocities, or as `write_joint_trajectory` does."""
    if takes_a_trajectory(path := Path(path)):
        write_joint_trajectory(path, plan.t, plan.q, plan.dq, plan.ddq, name=name, ros1=ros1)
    elif path.suffix.lower() == ".npy":
        with replacing(path) as draft, draft.open("wb") as file:
            np.save(file, arm.forward_kinematics(plan.q))
    elif path.suffix.lower() == ".csv":
        write_numbers(
            path, ["t", *JOINT_NAMES, *(f"dq_{name}" for name in JOINT_NAMES)], np.c_[plan.t, plan.q, plan.dq]
        )
    else:
        raise InputError(
            "A scenario exports to .npy (poses) or .csv (joints); as a JointTrajectory to .yaml, to .bag, or with no "
            f"suffix to a ROS 2 bag; and an arm to .urdf or .xml; got {path}."
        )


def export_urdf(arm: Arm, path: Path) -> None:
    """Write the arm as a URDF, which has no place for friction or motor inertia."""
    write_text(path, to_text(urdf_tree(arm.parameters)))


def export_mjcf(arm: Arm, path: Path) -> None:
    """Write the arm as a model for MuJoCo. `psmlab.models.urdf.mjcf_writer.LEFT_OUT` lists what that lacks."""
    write_text(path, to_text(mjcf_tree(arm)))


def _messages(log: dict[str, Array], name: str, new: New) -> Iterator[tuple[int, str, Any]]:
    """The dVRK's topics for each tick, with nanosecond stamps. Simulated time starts at 1 s, as zero means invalid."""
    turns, further = quaternion_from_rotation(log["tip_rotation"]), _further_signals(log)
    for k, stamp in enumerate(np.rint(1e9 * log.get("stamp", log["t"] + 1)).astype(np.int64).tolist()):
        header = new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp, 10**9)), name)
        pose = new(
            "geometry_msgs/Pose", new("geometry_msgs/Point", *log["tip"][k]), new("geometry_msgs/Quaternion", *turns[k])
        )
        yield stamp, f"/{name}/local/measured_cp", new("geometry_msgs/PoseStamped", header, pose)
        for key in further:
            if key in _FORCES:
                force, moment = new("geometry_msgs/Vector3", *log[key][k]), new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
                message = new("geometry_msgs/WrenchStamped", header, new("geometry_msgs/Wrench", force, moment))
            else:
                flat = new("std_msgs/MultiArrayLayout", [], 0)
                message = new("std_msgs/Float64MultiArray", flat, np.array(log[key][k], ndmin=1))
            yield stamp, f"/{name}/{key}", message
        for prefix, part in (("", slice(0, JAW)), ("jaw/", slice(JAW, 7))):
            for topic, keys in _JOINT_STATES.items():
                signals = (log[key][k, part].copy() if key in log else np.empty(0) for key in keys)
                yield (
                    stamp,
                    f"/{name}/{prefix}{topic}",
                    new("sensor_msgs/JointState", header, list(JOINT_NAMES[part]), *signals),
                )
