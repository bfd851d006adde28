"""The safety monitor, which checks every tick on every backend, simulated or real."""

import math

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...common.jit import Record, inline, kernel, layout
from ...common.schema import NonNegative, Positive, Schema, SevenPositive
from ...models import JOINT_NAMES, Arm
from ...models.geometry import EFFORT_UNITS, JOINT_UNITS, SIZE
from ...scenarios.planning import efforts

FINE, STATE, RUNAWAY, ASTRAY, COMMAND, LIMIT, SPEED, TRACKING, JUMP, EFFORT, EFFORT_RATE, CONTACT = range(12)

_MESSAGES = {
    STATE: "The measured state of {joint} is not finite.",
    ASTRAY: "The run diverged: {joint} is {value:.3g} {unit} from its reference.",
    RUNAWAY: "The run diverged: {joint} moves at {value:.3g} {unit}/s. Lower the gains or raise the control rate.",
    COMMAND: "The controller's command for {joint} is not finite.",
    LIMIT: "Joint limit: {joint} is at {value:.4f} {unit}, within the margin of its limit of {bound:.4f} {unit}.",
    SPEED: "Speed limit: {joint} moves at {value:.3g} {unit}/s; the limit is {bound:.3g} {unit}/s.",
    TRACKING: "Tracking error: {joint} is {value:.3g} {unit} from its reference; the limit is {bound:.3g} {unit}.",
    JUMP: "Position jump: {joint} was commanded {value:.3g} {unit} from where it is; the limit is {bound:.3g} {unit}.",
    EFFORT: "Effort limit: {joint} needs {value:.3g} {effort}, and stays over its limit of {bound:.3g} {effort}.",
    EFFORT_RATE: "Effort rate: {joint} would step by {value:.3g} {effort} at once; the limit is {bound:.3g} {effort}.",
    CONTACT: "Contact force: the fingertips bear {value:.3g} N; the limit is {bound:.3g} N.",
}


class SafetyLimits(Schema):
    """The limits at which the monitor stops a run."""

    enabled: bool = True
    """If not, only values that are not finite and divergence end a run. Hardware refuses that."""
    tracking: SevenPositive = (0.17, 0.17, 0.015, 0.5, 0.5, 0.5, 0.5)
    """Inside the tightest that a dVRK faults at, so that the arm is held before it loses power."""
    margin: NonNegative = 0.02
    """From a joint limit, in radians (or 0.1 m). A reference that goes nearer takes the bound with it."""
    speed: Positive = 2.5
    """Times the speeds of the dVRK's `move` commands."""
    saturation_time: NonNegative = efforts.SATURATION_TIME
    """Efforts are clipped to their limits; a joint that needs clipping for this long, on balance, stops the run."""
    effort_rate: Positive = efforts.EFFORT_RATE
    """Effort limits a second; never more than one a tick."""
    contact_force: Positive = 5.0
    """N, on the fingertips. A real arm has no force sensor, so there it holds only in the rehearsal."""


MONITOR = layout(
    enabled=int,
    positions=int,
    dt=(),
    lower=7,
    upper=7,
    margin=7,
    speed=7,
    runaway=7,
    tracking=7,
    effort=7,
    effort_step=7,
    saturation_time=(),
    saturated=7,
    previous=7,
    contact_force=(),
    joint=int,
    value=(),
    bound=(),
)


def make_monitor(
    arm: Arm, limits: SafetyLimits, dt: float, positions: bool, holding: Array, plant: Arm | None = None
) -> Record:
    """`holding` is the effort at the start, from which the first command's step is measured.

    Where `arm` is only what the controller believes, the `plant`'s limits hold too.
    """
    plant = plant or arm
    speed, effort = np.minimum(arm.speed_limit, plant.speed_limit), np.minimum(arm.effort_limit, plant.effort_limit)
    return Record(
        MONITOR,
        enabled=limits.enabled,
        positions=positions,
        dt=dt,
        lower=np.maximum(arm.lower, plant.lower),
        upper=np.minimum(arm.upper, plant.upper),
        margin=limits.margin * SIZE,
        speed=limits.speed * speed,
        runaway=20 * arm.speed_limit,
        tracking=limits.tracking,
        effort=effort,
        effort_step=min(limits.effort_rate * dt, 1.0) * effort,
        saturation_time=limits.saturation_time,
        previous=holding,
        contact_force=limits.contact_force,
    )


def stop_for(monitor: Record, cause: int) -> SafetyStop:
    """The exception for a cause that `check` returned."""
    j = monitor.joint
    units = {"unit": JOINT_UNITS[j], "effort": EFFORT_UNITS[j]}
    return SafetyStop(_MESSAGES[cause].format(joint=JOINT_NAMES[j], value=monitor.value, bound=monitor.bound, **units))


@inline
def _found(monitor: Record, cause: int, value: float, bound: float) -> int:
    monitor.value, monitor.bound = value, bound
    return cause


@inline
def _check_motion(monitor: Record, j: int, q: float, dq: float, q_ref: float) -> int:
    margin = monitor.margin[j]
    if q > max(monitor.upper[j] - margin, q_ref + margin / 2):
        return _found(monitor, LIMIT, q, monitor.upper[j])
    if q < min(monitor.lower[j] + margin, q_ref - margin / 2):
        return _found(monitor, LIMIT, q, monitor.lower[j])
    if abs(dq) > monitor.speed[j]:
        return _found(monitor, SPEED, abs(dq), monitor.speed[j])
    if abs(q - q_ref) > monitor.tracking[j]:
        return _found(monitor, TRACKING, abs(q - q_ref), monitor.tracking[j])
    return FINE


@inline
def _check_position(monitor: Record, j: int, distance: float, speed: float) -> int:
    if abs(distance) > monitor.tracking[j]:
        return _found(monitor, JUMP, abs(distance), monitor.tracking[j])
    if abs(speed) > monitor.speed[j]:
        return _found(monitor, SPEED, abs(speed), monitor.speed[j])
    return FINE


@inline
def _check_effort(monitor: Record, j: int, asked: float, sent: float) -> int:
    change, monitor.previous[j] = abs(sent - monitor.previous[j]), sent
    over = abs(asked) >= monitor.effort[j]
    monitor.saturated[j] = max(0.0, monitor.saturated[j] + (monitor.dt if over else -monitor.dt / 4))
    if monitor.saturated[j] > monitor.saturation_time:
        return _found(monitor, EFFORT, asked, monitor.effort[j])
    if change > monitor.effort_step[j]:
        return _found(monitor, EFFORT_RATE, change, monitor.effort_step[j])
    return FINE


@kernel
def check(monitor: Record, q: Array, dq: Array, q_ref: Array, command: Array) -> int:
    """Return why the run must stop, or `FINE`. Clips efforts in the (2, 7) `command` to their limits."""
    for j in range(7):
        monitor.joint = j
        if not (math.isfinite(q[j]) and math.isfinite(dq[j])):
            return STATE
        if abs(dq[j]) > monitor.runaway[j]:
            return _found(monitor, RUNAWAY, abs(dq[j]), monitor.runaway[j])
        if abs(q[j] - q_ref[j]) > 2 * SIZE[j]:
            return _found(monitor, ASTRAY, abs(q[j] - q_ref[j]), 2 * SIZE[j])
    for j in range(7):
        monitor.joint, asked = j, command[0, j]
        if not (math.isfinite(asked) and math.isfinite(command[1, j])):
            return COMMAND
        if not monitor.positions:
            command[0, j] = min(monitor.effort[j], max(-monitor.effort[j], asked))
        if monitor.enabled:
            cause = _check_motion(monitor, j, q[j], dq[j], q_ref[j])
            if cause == FINE and monitor.positions:
                cause = _check_position(monitor, j, asked - q[j], command[1, j])
            elif cause == FINE:
                cause = _check_effort(monitor, j, asked, command[0, j])
            if cause != FINE:
                return cause
    return FINE


@kernel
def check_contact(monitor: Record, force: Array) -> int:
    size = math.sqrt(force[0] ** 2 + force[1] ** 2 + force[2] ** 2)
    if monitor.enabled and size > monitor.contact_force:
        return _found(monitor, CONTACT, size, monitor.contact_force)
    return FINE
