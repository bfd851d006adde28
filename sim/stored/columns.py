"""A run's log as named columns, for a CSV file or a data frame."""

from collections.abc import Iterable

from ...common.arrays import Array
from ...files.log_files import Log
from ...models import Mechanism
from ...scenarios.props import OBJECT_SIGNAL_PREFIX

FORCE_SIGNALS = ("contact_force", "push", "estimated_force")
"""The log signals that are forces with x, y and z components."""
TELEOPERATION_SIGNALS = (
    *("master_position", "master_rotation", "feedback_force", "tip_target", "gripper", "clutch", "following"),
    *("message_age_at_tool", "message_age_at_master"),
)
"""The log signals that a teleoperation adds."""
_JOINT_SIGNALS = {
    "q": "{}",
    "dq": "dq_{}",
    "effort": "effort_{}",
    "command": "command_{}",
    "commanded_effort": "commanded_effort_{}",
    "q_ref": "ref_{}",
    "dq_ref": "ref_dq_{}",
    "ddq_ref": "ref_ddq_{}",
    "effort_inertia": "effort_inertia_{}",
    "effort_gravity": "effort_gravity_{}",
    "effort_friction": "effort_friction_{}",
    "q_setpoint": "setpoint_{}",
    "dq_setpoint": "setpoint_dq_{}",
}
"""The pattern of the column names of each log signal that is named by joint. A joint's name replaces the `{}`."""
_VECTOR_SIGNALS = {"tip_ref": "ref_tip", **{name: name for name in ("tip", "true_tip", "give", *FORCE_SIGNALS)}}
"""The start of the column names of each log signal that has x, y and z components."""
_VECTOR_SIGNALS |= {name: name for name in ("master_position", "feedback_force", "tip_target")}
_ROTATION_SIGNALS = {
    "tip_rotation": "tip_rotation",
    "tip_rotation_ref": "ref_tip_rotation",
    "master_rotation": "master_rotation",
}
"""The start of the column names of each log signal that is a 3x3 rotation matrix."""


def log_columns(log: Log, signals: Iterable[str], mechanism: Mechanism) -> list[tuple[str, Array]]:
    """Return the named `signals` of `log` as columns, in order. Each is a name, and a value for each tick."""
    columns: list[tuple[str, Array]] = []
    for signal in signals:
        values = log[signal]
        if values.ndim == 1:
            columns.append((signal, values))
        else:
            by_column = values.reshape(len(values), -1).T
            columns += zip(_column_names(signal, len(by_column), mechanism), by_column, strict=True)
    return columns


def _column_names(signal: str, count: int, mechanism: Mechanism) -> list[str]:
    """Return the names of the `count` columns of a log signal that has several values on each tick."""
    if signal in _JOINT_SIGNALS:
        return [_JOINT_SIGNALS[signal].format(joint) for joint in mechanism.joint_names]
    if signal in _VECTOR_SIGNALS:
        return [f"{_VECTOR_SIGNALS[signal]}_{axis}" for axis in "xyz"]
    if signal in _ROTATION_SIGNALS:
        return [f"{_ROTATION_SIGNALS[signal]}_{row}{column}" for row in "123" for column in "123"]
    if signal.startswith(OBJECT_SIGNAL_PREFIX):
        return [f"{signal}_{entry}" for entry in ("x", "y", "z", "qx", "qy", "qz", "qw")]
    return [f"{signal}_{number}" for number in range(1, count + 1)]
