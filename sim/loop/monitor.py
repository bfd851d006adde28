"""The safety monitor, which checks every tick on every backend, simulated or real."""

import math
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import SafetyStop
from ...common.jit import Record, inline, kernel, layout
from ...common.lanes import where
from ...common.schema import NonNegative, Positive, Schema, SevenPositive
from ...models import JOINT_NAMES, Arm
from ...models.geometry import EFFORT_UNITS, JAW, JOINT_UNITS, SIZE
from ...scenarios import World
from ...scenarios.planning import efforts

FINE, STATE, RUNAWAY, ASTRAY, COMMAND, LIMIT, SPEED, TRACKING, JUMP, EFFORT, EFFORT_RATE, CONTACT = range(12)
_LETTING_GO = 1.0
"""Seconds. An integrator that has wound up on a grasp takes that long to open the jaw."""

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
    CONTACT: "Contact force: the tool bears {value:.3g} N; the limit is {bound:.3g} N.",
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
    """N, on the tool. A real arm has no force sensor, so there it holds only in the rehearsal."""

    def among(self, world: World) -> Self:
        """A pick that fails presses with up to 15 N, and is only a result. So loose objects make the default 20."""
        return (
            self.replace(contact_force=20.0) if world.loose and "contact_force" not in self.model_fields_set else self
        )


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
    letting_go=(),
    jaw_is_free=(),  # for so many more seconds
    contact_force=(),
    ticks=int,  # that it has watched, up to the one on which it found the cause
    cause=int,
    joint=int,
    value=(),
    bound=(),
)


def make_monitor(
    arm: Arm,
    limits: SafetyLimits,
    dt: float,
    positions: bool,
    holding: Array,
    plant: Arm | None = None,
    grasping: bool = False,
) -> Record:
    """`holding` is the effort at the start, from which the first command's step is measured.

    Where `arm` is only what the controller believes, the `plant`'s limits hold too. Where there is something for
    `grasping`, a jaw that is told to close may stay open and saturate, until a second after it is told to let go.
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
        letting_go=_LETTING_GO * grasping,
        contact_force=limits.contact_force,
    )


def stop_for(monitor: Record, cause: int) -> SafetyStop:
    """The exception for a cause that `check` returned."""
    j = int(monitor.joint)
    units = {"unit": JOINT_UNITS[j], "effort": EFFORT_UNITS[j]}
    return SafetyStop(_MESSAGES[cause].format(joint=JOINT_NAMES[j], value=monitor.value, bound=monitor.bound, **units))


@inline
def _stop_if(monitor: Record, broken: bool, cause: int, j: int, value: float, bound: float) -> None:
    """The first cause stands."""
    if broken:
        first = broken & (monitor.cause == FINE)
        monitor.cause, monitor.joint = where(first, cause, monitor.cause), where(first, j, monitor.joint)
        monitor.value, monitor.bound = where(first, value, monitor.value), where(first, bound, monitor.bound)


@inline
def _stop_over(monitor: Record, cause: int, j: int, value: float, bound: float) -> None:
    _stop_if(monitor, abs(value) > bound, cause, j, abs(value), bound)


@inline
def _must_track(monitor: Record, j: int, q: float, asked: float) -> float:
    """One, or zero for a jaw that may be closed on something."""
    if j != JAW:
        return 1.0
    closing = asked < (q if monitor.positions else 0.0)
    monitor.jaw_is_free = where(closing, monitor.letting_go, monitor.jaw_is_free - monitor.dt)
    return where(monitor.jaw_is_free > 0, 0.0, 1.0)  # type: ignore[no-any-return]


@inline
def _watch_motion(monitor: Record, j: int, q: float, dq: float, q_ref: float, tracking: float) -> None:
    lower, upper, margin = monitor.lower[j], monitor.upper[j], monitor.margin[j]
    _stop_if(monitor, q > max(upper - margin, q_ref + margin / 2), LIMIT, j, q, upper)
    _stop_if(monitor, q < min(lower + margin, q_ref - margin / 2), LIMIT, j, q, lower)
    _stop_over(monitor, SPEED, j, tracking * dq, monitor.speed[j])
    _stop_over(monitor, TRACKING, j, tracking * (q - q_ref), monitor.tracking[j])


@inline
def _watch_effort(monitor: Record, j: int, asked: float, sent: float, tracking: float) -> None:
    change, monitor.previous[j] = sent - monitor.previous[j], sent
    over = tracking * abs(asked) >= monitor.effort[j]
    monitor.saturated[j] = max(0.0, monitor.saturated[j] + where(over, monitor.dt, -monitor.dt / 4))
    _stop_if(monitor, monitor.saturated[j] > monitor.saturation_time, EFFORT, j, asked, monitor.effort[j])
    _stop_over(monitor, EFFORT_RATE, j, tracking * change, monitor.effort_step[j])


@kernel
def watch(monitor: Record, q: Array, dq: Array, q_ref: Array, command: Array) -> None:
    """Set `monitor.cause` if the run must stop. Until then, clip efforts in the (2, 7) `command` to their limits."""
    monitor.ticks += monitor.cause == FINE
    for j in range(7):
        finite: Any = math.isfinite(q[j]) & math.isfinite(dq[j])  # here, as an `inline` assumes that they are
        _stop_if(monitor, ~finite, STATE, j, 0.0, 0.0)
        _stop_over(monitor, RUNAWAY, j, dq[j], monitor.runaway[j])
        _stop_over(monitor, ASTRAY, j, q[j] - q_ref[j], 2 * SIZE[j])
    for j in range(7):
        asked, limit = command[0, j], monitor.effort[j]
        finite = math.isfinite(asked) & math.isfinite(command[1, j])
        _stop_if(monitor, ~finite, COMMAND, j, 0.0, 0.0)
        if not monitor.positions:
            command[0, j] = where(monitor.cause == FINE, min(limit, max(-limit, asked)), asked)
        if monitor.enabled:
            tracking = _must_track(monitor, j, q[j], asked)
            _watch_motion(monitor, j, q[j], dq[j], q_ref[j], tracking)
            if monitor.positions:
                _stop_over(monitor, JUMP, j, tracking * (asked - q[j]), monitor.tracking[j])
                _stop_over(monitor, SPEED, j, command[1, j], monitor.speed[j])
            else:
                _watch_effort(monitor, j, asked, command[0, j], tracking)


@kernel
def watch_contact(monitor: Record, force: Array) -> None:
    if monitor.enabled:
        size = math.sqrt(force[0] * force[0] + force[1] * force[1] + force[2] * force[2])
        _stop_over(monitor, CONTACT, JAW, size, monitor.contact_force)


@kernel
def check(monitor: Record, q: Array, dq: Array, q_ref: Array, command: Array) -> int:
    """`watch` afresh, and return why the run must stop, or `FINE`."""
    monitor.cause = FINE
    watch(monitor, q, dq, q_ref, command)
    return monitor.cause  # type: ignore[no-any-return]


@kernel
def check_contact(monitor: Record, force: Array) -> int:
    monitor.cause = FINE
    watch_contact(monitor, force)
    return monitor.cause  # type: ignore[no-any-return]
