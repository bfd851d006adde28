"""The safety monitor, which checks every tick on every backend, simulated or real."""

import math
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...common.jit import Record, inline, kernel, layout
from ...common.lanes import where
from ...common.schema import NonNegative, Positive, Schema, SevenPositive
from ...models import Arm, Mechanism
from ...models.geometry import JAW
from ...models.mechanisms import PSM
from ...scenarios import World
from ...scenarios.planning import efforts

(
    NO_FAULT,
    STATE,
    DIVERGED_SPEED,
    DIVERGED_POSITION,
    COMMAND,
    LIMIT,
    SPEED,
    TRACKING,
    JUMP,
    EFFORT,
    EFFORT_RATE,
    CONTACT,
) = range(12)
"""The fault codes, which say why the safety monitor has stopped a run.

`NO_FAULT` means that the run may go on. `_MESSAGES` has the error message for each of the other codes.
"""
_JAW_RELEASE_TIME = 1.0
"""The time, in seconds, for which the safety monitor lets the jaw lag its reference after a grasp is released.

A controller's integrator winds up during a grasp, and needs this long to open the jaw.
"""

_MESSAGES = {
    STATE: "The measured state of {joint} is not finite.",
    DIVERGED_POSITION: "The run diverged: {joint} is {value:.3g} {unit} from its reference.",
    DIVERGED_SPEED: (
        "The run diverged: {joint} moves at {value:.3g} {unit}/s. Lower the gains or raise the control rate."
    ),
    COMMAND: "The controller's command for {joint} is not finite.",
    LIMIT: "Joint limit: {joint} is at {value:.4f} {unit}, within the margin of its limit of {bound:.4f} {unit}.",
    SPEED: "Speed limit: {joint} moves at {value:.3g} {unit}/s; the limit is {bound:.3g} {unit}/s.",
    TRACKING: "Tracking error: {joint} is {value:.3g} {unit} from its reference; the limit is {bound:.3g} {unit}.",
    JUMP: "Position jump: {joint} was commanded {value:.3g} {unit} from where it is; the limit is {bound:.3g} {unit}.",
    EFFORT: "Effort limit: {joint} needs {value:.3g} {effort}, and stays over its limit of {bound:.3g} {effort}.",
    EFFORT_RATE: "Effort rate: {joint} would step by {value:.3g} {effort} at once; the limit is {bound:.3g} {effort}.",
    CONTACT: "Contact force: the force on the tool is {value:.3g} N; the limit is {bound:.3g} N.",
}


class SafetyLimits(Schema):
    """The limits at which the safety monitor stops a run."""

    enabled: bool = True
    """Whether the safety monitor enforces the limits in this `SafetyLimits`.

    If this is false, the monitor stops a run only if it diverges, or if a measurement or a command is not finite. A run
    on a real arm is refused if this is false.
    """
    tracking: SevenPositive = (0.17, 0.17, 0.015, 0.5, 0.5, 0.5, 0.5)
    """The largest distance of each joint from its reference, in rad (m for the insertion).

    It also bounds the distance of a position command from the measured position. The defaults are inside the tightest
    limits at which a dVRK faults, so that the arm is held before it loses power. `for_arm` gives an MTM its own.
    """
    margin: NonNegative = 0.02
    """The distance that each rotary joint must keep from its position limits, in rad.

    For the insertion, the distance in m is a tenth of this number. If the reference itself comes near a limit, the
    joint may go half of the margin nearer to the limit than the reference is.
    """
    speed: Positive = 2.5
    """The highest speed of each joint, as a multiple of the speed of the dVRK's `move` commands."""
    saturation_time: NonNegative = efforts.SATURATION_TIME
    """The time, in seconds, for which a joint's commanded effort may stay over its limit.

    Efforts are always clipped to their limits. The time adds up while a joint needs clipping, and counts down at a
    quarter of that rate while it does not.
    """
    effort_rate: Positive = efforts.EFFORT_RATE
    """The fastest change of a joint's commanded effort, in multiples of its effort limit per second.

    A change of more than one effort limit in one tick is never allowed.
    """
    contact_force: Positive = 5.0
    """The contact force on the tool, in N, above which the safety monitor stops the run.

    A real arm has no force sensor. For a real arm, this limit is therefore checked only in the rehearsal, which is the
    simulation of the run before the arm moves.
    """

    def for_arm(self, arm: Arm) -> Self:
        """Return these limits, with the default limits on the tracking error changed to suit an MTM.

        Args:
            arm: The arm that is monitored.

        Returns:
            These limits, if the arm is a PSM or `tracking` was changed. Otherwise a copy whose `tracking` keeps each
                motor within 85% of the error at which the dVRK cuts the power.
        """
        mechanism = arm.mechanism
        if mechanism is PSM or self.tracking != type(self).model_fields["tracking"].default:
            return self
        weights = abs(arm.parameters.actuators_from_joints())
        allowed = (
            0.85 * np.array([actuator.tracking_tolerance for actuator in mechanism.actuators]) / weights.sum(axis=1)
        )
        tracking = tuple(round(float(allowed[motors > 1e-9].min()), 3) for motors in weights.T)
        return self.model_copy(update={"tracking": tracking})

    def for_world(self, world: World) -> Self:
        """Return these limits, with a higher default limit on the contact force if `world` has movable objects.

        A failed attempt to pick up an object presses on it with up to 15 N. Such a run should go on to its end and
        report the failure, so the default of 5 N would be too low.

        Args:
            world: The world of the run.

        Returns:
            A copy with a `contact_force` of 20 N, if the world has movable objects and `contact_force` was not set
                explicitly. In any other case, these limits unchanged.
        """
        if world.loose and "contact_force" not in self.model_fields_set:
            return self.replace(contact_force=20.0)
        return self


MONITOR = layout(
    enabled=int,
    positions=int,  # whether commands are positions, and not efforts
    dt=(),  # the control period, in seconds
    lower=7,  # the joint limits
    upper=7,
    margin=7,  # the distance to keep from each joint limit
    speed=7,  # the speed limits
    runaway=7,  # the speeds above which the run has diverged
    lost=7,  # the tracking errors above which the run has diverged
    tracking=7,  # the limits on the tracking error
    effort=7,  # the effort limits
    effort_step=7,  # the largest change of effort from one tick to the next
    saturation_time=(),  # the limit on `saturated`, in seconds
    saturated=7,  # the seconds that each joint has been saturated, less a quarter of those that it has not
    previous=7,  # the efforts that were sent on the tick before
    letting_go=(),  # the seconds for which the jaw need not track after it was last closing
    jaw_is_free=(),  # the seconds of that time that remain
    contact_force=(),  # the limit on the contact force, in N
    ticks=int,  # the number of ticks checked, up to the one on which the cause was found
    cause=int,  # why the run must stop, or `NO_FAULT`
    joint=int,  # the joint at fault
    value=(),  # the value that broke the limit
    bound=(),  # the limit that was broken
)
"""The NumPy structured data type that holds the safety monitor's limits and state, for compiled code."""


def make_monitor(
    arm: Arm,
    limits: SafetyLimits,
    dt: float,
    positions: bool,
    holding: Array,
    plant: Arm | None = None,
    grasping: bool = False,
) -> Record:
    """Make a new safety monitor, and return it as a `Record` whose fields hold its limits and its state.

    Args:
        arm: The controller's model, whose limits on position, speed and effort the monitor enforces.
        limits: The monitor's settings.
        dt: The control period, in seconds.
        positions: Whether the commands are joint positions, and not efforts.
        holding: The (7,) efforts at the start, from which the step to the first command is measured.
        plant: The arm that is really controlled, if it differs from `arm`. Its limits are enforced too.
        grasping: Whether there is anything to grasp. If so, a jaw that is commanded to close may stay open and
            saturate, until a second after it is commanded to let go.
    """
    plant = plant or arm
    speed = np.minimum(arm.speed_limit, plant.speed_limit)
    effort = np.minimum(arm.effort_limit, plant.effort_limit)
    return Record(
        MONITOR,
        enabled=limits.enabled,
        positions=positions,
        dt=dt,
        lower=np.maximum(arm.lower, plant.lower),
        upper=np.minimum(arm.upper, plant.upper),
        margin=limits.margin * arm.mechanism.joint_scale,
        speed=limits.speed * speed,
        runaway=20 * arm.speed_limit,
        lost=2 * arm.mechanism.joint_scale,
        tracking=limits.tracking,
        effort=effort,
        effort_step=min(limits.effort_rate * dt, 1.0) * effort,
        saturation_time=limits.saturation_time,
        previous=holding,
        letting_go=_JAW_RELEASE_TIME if grasping else 0.0,
        contact_force=limits.contact_force,
    )


def safety_stop_for(monitor: Record, cause: int, mechanism: Mechanism = PSM) -> SafetyStop:
    """Return the `SafetyStop` exception to raise for the fault code `cause`, which the safety monitor has found.

    Where they apply, the message names the joint of `mechanism`, the offending value and its limit, all read from
    `monitor`.
    """
    j = int(monitor.joint)
    words = {"joint": mechanism.joint_names[j], "unit": mechanism.joint_units[j], "effort": mechanism.effort_units[j]}
    return SafetyStop(_MESSAGES[cause].format(value=monitor.value, bound=monitor.bound, **words))


@inline
def _stop_if(monitor: Record, broken: bool, cause: int, j: int, value: float, bound: float) -> None:
    """If `broken` is true, store in the safety `monitor` that joint `j` must stop the run with the fault code `cause`.

    The offending `value` and its limit `bound` are stored too. A fault that the monitor already has is not overwritten.
    """
    if broken:
        first = broken & (monitor.cause == NO_FAULT)
        monitor.cause, monitor.joint = where(first, cause, monitor.cause), where(first, j, monitor.joint)
        monitor.value, monitor.bound = where(first, value, monitor.value), where(first, bound, monitor.bound)


@inline
def _stop_over(monitor: Record, cause: int, j: int, value: float, bound: float) -> None:
    """Store the fault code `cause` for joint `j` in the safety monitor, if the magnitude of `value` exceeds `bound`."""
    _stop_if(monitor, abs(value) > bound, cause, j, abs(value), bound)


@inline
def _must_track(monitor: Record, j: int, q: float, commanded: float) -> float:
    """Return 0 if joint `j` is a jaw that may be gripping an object, and so cannot track its reference; or else 1.

    If there is anything to grasp, the jaw is exempt while it is commanded to close, and for `_JAW_RELEASE_TIME`
    afterwards. Each call for the jaw updates the timer `monitor.jaw_is_free`, which has the seconds of exemption that
    remain.
    """
    if j != JAW:
        return 1.0
    closing = commanded < (q if monitor.positions else 0.0)
    monitor.jaw_is_free = where(closing, monitor.letting_go, monitor.jaw_is_free - monitor.dt)
    return where(monitor.jaw_is_free > 0, 0.0, 1.0)  # type: ignore[no-any-return]


@inline
def _watch_motion(monitor: Record, j: int, q: float, dq: float, q_ref: float, must_track: float) -> None:
    """Store a fault in the safety monitor if joint `j` is too near a limit, too fast, or too far from its reference.

    `q`, `dq` and `q_ref` are the joint's position, velocity and reference position. `must_track` is 0 for a jaw that
    may be gripping an object, and otherwise 1. If it is 0, only the position limits are checked.
    """
    lower, upper, margin = monitor.lower[j], monitor.upper[j], monitor.margin[j]
    _stop_if(monitor, q > max(upper - margin, q_ref + margin / 2), LIMIT, j, q, upper)
    _stop_if(monitor, q < min(lower + margin, q_ref - margin / 2), LIMIT, j, q, lower)
    _stop_over(monitor, SPEED, j, must_track * dq, monitor.speed[j])
    _stop_over(monitor, TRACKING, j, must_track * (q - q_ref), monitor.tracking[j])


@inline
def _watch_effort(monitor: Record, j: int, commanded: float, sent: float, must_track: float) -> None:
    """Store a fault in the safety `monitor` if the effort of joint `j` saturates for too long or changes too fast.

    `must_track` is 0 for a jaw that may be gripping an object, and otherwise 1.

    `commanded` is the effort that the controller asked for, and is used to time the saturation. `sent` is that effort
    clipped to its limit, and is compared with the effort sent on the previous tick. Neither counts if `must_track` is
    0.
    """
    change, monitor.previous[j] = sent - monitor.previous[j], sent
    over = must_track * abs(commanded) >= monitor.effort[j]
    monitor.saturated[j] = max(0.0, monitor.saturated[j] + where(over, monitor.dt, -monitor.dt / 4))
    _stop_if(monitor, monitor.saturated[j] > monitor.saturation_time, EFFORT, j, commanded, monitor.effort[j])
    _stop_over(monitor, EFFORT_RATE, j, must_track * change, monitor.effort_step[j])


@kernel
def watch(monitor: Record, q: Array, dq: Array, q_ref: Array, command: Array) -> None:
    """Check one tick's measured state and command against the safety limits, and store any fault in `monitor.cause`.

    If the (2, 7) `command` holds efforts, they are also clipped in place to the effort limits. Once a fault has been
    found, nothing more is clipped.
    """
    monitor.ticks += monitor.cause == NO_FAULT
    for j in range(7):
        # This test cannot be in an `inline` helper, since those are compiled on the assumption of finite numbers.
        finite: Any = math.isfinite(q[j]) & math.isfinite(dq[j])
        _stop_if(monitor, ~finite, STATE, j, 0.0, 0.0)
        _stop_over(monitor, DIVERGED_SPEED, j, dq[j], monitor.runaway[j])
        _stop_over(monitor, DIVERGED_POSITION, j, q[j] - q_ref[j], monitor.lost[j])
    for j in range(7):
        commanded, limit = command[0, j], monitor.effort[j]
        finite = math.isfinite(commanded) & math.isfinite(command[1, j])
        _stop_if(monitor, ~finite, COMMAND, j, 0.0, 0.0)
        if not monitor.positions:
            command[0, j] = where(monitor.cause == NO_FAULT, min(limit, max(-limit, commanded)), commanded)
        if monitor.enabled:
            must_track = _must_track(monitor, j, q[j], commanded)
            _watch_motion(monitor, j, q[j], dq[j], q_ref[j], must_track)
            if monitor.positions:
                _stop_over(monitor, JUMP, j, must_track * (commanded - q[j]), monitor.tracking[j])
                _stop_over(monitor, SPEED, j, command[1, j], monitor.speed[j])
            else:
                _watch_effort(monitor, j, commanded, command[0, j], must_track)


@kernel
def watch_contact(monitor: Record, force: Array) -> None:
    """Store the fault code `CONTACT` in the safety monitor if the contact force on the tool is too large.

    `force` is (3,), in N. Its magnitude is compared with the limit `monitor.contact_force`. A disabled monitor checks
    nothing.
    """
    if monitor.enabled:
        size = math.sqrt(force[0] * force[0] + force[1] * force[1] + force[2] * force[2])
        _stop_over(monitor, CONTACT, JAW, size, monitor.contact_force)


@kernel
def check(monitor: Record, q: Array, dq: Array, q_ref: Array, command: Array) -> int:
    """Check one tick's measured state and command against the safety limits, and return the fault code.

    The code is `NO_FAULT` if the run may go on. Any fault that `monitor` has from an earlier tick is cleared first.
    Efforts in `command` are clipped in place to their limits, as in `watch`.
    """
    monitor.cause = NO_FAULT
    watch(monitor, q, dq, q_ref, command)
    return monitor.cause  # type: ignore[no-any-return]


@kernel
def check_contact(monitor: Record, force: Array) -> int:
    """Check the (3,) contact `force`, in N, against the safety monitor's limit, and return the fault code.

    The code is `CONTACT` if the run must stop, or else `NO_FAULT`. Any earlier fault in `monitor` is cleared first.
    """
    monitor.cause = NO_FAULT
    watch_contact(monitor, force)
    return monitor.cause  # type: ignore[no-any-return]
