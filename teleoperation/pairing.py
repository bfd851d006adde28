"""The dVRK's logic for one master and its tool: alignment, the operator's presence, the clutch and the gripper.

It follows mtsTeleOperationPSM.cpp of sawIntuitiveResearchKit 2.4, from which the thresholds and the rates come. All
vectors are along the axes of the PSM's base frame, and lengths are at the scale of the hand.
"""

import math

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, layout
from ..models.dvrk.console import GRIPPER_OPEN
from ..models.kinematics import axis_angle_between
from ..models.maths.algebra import ZERO, Matrix, add, compose, dot, row, set_row, sub, transpose
from .messages import AGE, FORCE, JAW_ANGLE, MESSAGE_SHAPE, POSITION, ROTATION, SHORTFALL, STATUS, VELOCITY

DEFAULT_SCALE = 0.2
"""The dVRK's default motion scale, which is how far the tool moves for each metre that the hand moves."""
ALIGNING, FOLLOWING, CLUTCHED = range(3)
"""The states of a pair: waiting for alignment or for the operator, following, and held by the clutch."""
MASTER, TOOL_AT_MASTER, TOOL, MASTER_AT_TOOL = range(4)
"""The messages that a pair keeps: each end's own, and the newest that it has received from the other end."""
ALIGNMENT_TOLERANCE = math.radians(5)
"""The largest angle between the orientations of the master and the tool at which following begins, in rad."""
PINCH_TO_START, TWIST_TO_START = math.radians(40), math.radians(4)
"""How far the gripper, or else the roll, must move to show that the operator holds the handle, in rad."""
_GRIPPER_RATE, _GRIPPER_RATE_AT_FIRST = math.radians(720), math.radians(36)
"""The highest speed at which the jaw follows the gripper, and that until it has caught up, in rad/s of the gripper."""
_CAUGHT_UP = math.radians(2)
"""The difference from the gripper's angle within which the jaw has caught up, in rad."""

PAIR = layout(
    dt=(),  # the control period, in seconds
    scale=(),  # the motion scale
    must_align=int,  # whether following waits for the master to be aligned, and for a pinch or a twist
    jaw_range=2,  # the jaw's lowest and highest angle, in rad
    max_force=(),  # the cap on the force on the hand, in N
    max_force_step=(),  # the cap on that force's change in one tick, in N
    handle=MESSAGE_SHAPE,  # the handle's measured position, velocity, force and rotation
    gripper=(),  # the gripper's measured angle, in rad
    has_gripper=int,
    clutch=int,  # whether the clutch pedal is pressed
    present=int,  # whether the operator is at the console
    state=int,
    is_held=int,  # whether the operator has pinched or twisted the handle
    seen=(2, 2),  # the lowest and the highest gripper angle, and twist, since alignment began
    offset=(1, 3),  # the master's position minus the handle's, while the tool follows
    twist_offset=(3, 3),  # the tool's rotation in the handle's frame, while the tool follows
    locked_rotation=(3, 3),  # the rotation that the handle is asked to have while the tool does not follow
    caught_up=int,  # whether the jaw has caught up with the gripper
    messages=(4, *MESSAGE_SHAPE),
    feedback=(1, 3),  # the force on the hand after the caps, in N
)
"""The NumPy structured data type that holds a pair's settings and state. A rotation's rows hold its columns."""


@inline
def rotation_in(array: Array, first_row: int) -> Matrix:
    """Return the rotation whose columns are the three rows of `array` from `first_row` on."""
    return row(array, first_row, 0), row(array, first_row + 1, 0), row(array, first_row + 2, 0)


@inline
def set_rotation(array: Array, first_row: int, rotation: Matrix) -> None:
    """Store the columns of `rotation` in the three rows of `array` from `first_row` on."""
    set_row(array, first_row, 0, rotation[0])
    set_row(array, first_row + 1, 0, rotation[1])
    set_row(array, first_row + 2, 0, rotation[2])


@kernel
def begin_aligning(pair: Record) -> None:
    """Put the pair in the state `ALIGNING`, and forget how far the gripper and the roll have moved so far."""
    pair.state = ALIGNING
    for k in range(2):
        pair.seen[k, 0], pair.seen[k, 1] = math.inf, -math.inf


@inline
def _range_so_far(pair: Record, k: int, value: float) -> float:
    """Return the range of the values that row `k` of `pair.seen` has had, including `value`."""
    pair.seen[k, 0], pair.seen[k, 1] = min(pair.seen[k, 0], value), max(pair.seen[k, 1], value)
    return pair.seen[k, 1] - pair.seen[k, 0]  # type: ignore[no-any-return]


@inline
def _may_follow(pair: Record, handle: Matrix, tool: Matrix) -> bool:
    """Return whether following may begin, when the handle and the tool's setpoint have these rotations."""
    if not pair.present:
        return False
    if not pair.must_align:
        return True
    if not pair.is_held:
        pinch = _range_so_far(pair, 0, pair.gripper)
        twist = _range_so_far(pair, 1, math.acos(min(1.0, max(-1.0, dot(handle[1], tool[1])))))
        together = pinch + twist > 0.8 * (PINCH_TO_START + TWIST_TO_START)
        pair.is_held = pinch >= PINCH_TO_START or twist >= TWIST_TO_START or together
    return pair.is_held != 0 and axis_angle_between(handle, tool)[1] <= ALIGNMENT_TOLERANCE


@inline
def _begin_following(pair: Record) -> None:
    """Tie the handle as it is now to the tool's setpoint, so that the tool does not jump."""
    master, tool = pair.messages[MASTER], pair.messages[TOOL_AT_MASTER]
    setpoint = add(row(master, POSITION, 0), row(tool, SHORTFALL, 0))
    set_row(pair.offset, 0, 0, sub(setpoint, row(pair.handle, POSITION, 0)))
    offset = compose(transpose(rotation_in(pair.handle, ROTATION)), rotation_in(tool, ROTATION))
    set_rotation(pair.twist_offset, 0, offset)
    master[STATUS, JAW_ANGLE] = tool[STATUS, JAW_ANGLE]
    pair.caught_up = False
    pair.state = FOLLOWING


@inline
def _follow_gripper(pair: Record) -> None:
    """Move the jaw's goal toward the angle that the gripper asks for, no faster than the dVRK lets it."""
    master = pair.messages[MASTER]
    jaw_per_gripper = pair.jaw_range[1] / GRIPPER_OPEN
    error = pair.gripper - master[STATUS, JAW_ANGLE] / jaw_per_gripper
    if abs(error) < _CAUGHT_UP:
        pair.caught_up = True
    step = pair.dt * (_GRIPPER_RATE if pair.caught_up else _GRIPPER_RATE_AT_FIRST)
    jaw = master[STATUS, JAW_ANGLE] + jaw_per_gripper * min(step, max(-step, error))
    master[STATUS, JAW_ANGLE] = max(jaw, pair.jaw_range[0])


@kernel
def update_pair(pair: Record) -> None:
    """Advance the pair's state by one tick, from the handle and the pedals, and fill in the master's message."""
    master = pair.messages[MASTER]
    handle, tool = rotation_in(pair.handle, ROTATION), rotation_in(pair.messages[TOOL_AT_MASTER], ROTATION)
    if pair.clutch:
        if pair.state != CLUTCHED:
            set_rotation(pair.locked_rotation, 0, handle)
        pair.state = CLUTCHED
    elif pair.state == CLUTCHED or not pair.present:
        begin_aligning(pair)
    if not pair.present:
        pair.is_held = False
    if pair.state == ALIGNING:
        set_rotation(pair.locked_rotation, 0, tool)
        if _may_follow(pair, handle, tool):
            _begin_following(pair)
    if pair.state != FOLLOWING:
        set_row(master, VELOCITY, 0, ZERO)
        set_row(master, FORCE, 0, ZERO)
        return
    set_row(master, POSITION, 0, add(row(pair.handle, POSITION, 0), row(pair.offset, 0, 0)))
    set_row(master, VELOCITY, 0, row(pair.handle, VELOCITY, 0))
    set_row(master, FORCE, 0, row(pair.handle, FORCE, 0))
    set_rotation(master, ROTATION, compose(handle, rotation_in(pair.twist_offset, 0)))
    if pair.has_gripper:
        _follow_gripper(pair)


@kernel
def limit_feedback(pair: Record, force: Array) -> None:
    """Set `pair.feedback` to the law's force, which is the first row of `force`, within the caps on its size and rate.

    The force is zero at once when the tool stops following.
    """
    if pair.state != FOLLOWING:
        set_row(pair.feedback, 0, 0, ZERO)
        return
    size = math.sqrt(dot(row(force, 0, 0), row(force, 0, 0)))
    share = min(1.0, pair.max_force / max(size, 1e-12))
    change = sub((share * force[0, 0], share * force[0, 1], share * force[0, 2]), row(pair.feedback, 0, 0))
    share = min(1.0, pair.max_force_step / max(math.sqrt(dot(change, change)), 1e-12))
    for i in range(3):
        pair.feedback[0, i] += share * change[i]


@kernel
def send_message(message: Array, under_way: Array, tick: int) -> None:
    """Put the `message` of this `tick` into the ring buffer of the messages that are `under_way`."""
    slot = under_way[tick % len(under_way)]
    for i in range(MESSAGE_SHAPE[0]):
        set_row(slot, i, 0, row(message, i, 0))


@kernel
def receive_message(message: Array, under_way: Array, tick: int, newest: Array, dt: float) -> None:
    """Copy into `message` the one that arrives on this `tick`, if any does, and set its age in seconds.

    `newest` is a column of `Channel.newest_messages`.
    """
    sent = newest[tick]
    if sent > (newest[tick - 1] if tick else -1):
        slot = under_way[sent % len(under_way)]
        for i in range(MESSAGE_SHAPE[0]):
            set_row(message, i, 0, row(slot, i, 0))
    message[STATUS, AGE] = (tick - max(sent, 0)) * dt
