"""All that lies between a command and the rigid bodies, written once for every simulated backend.

command -> delay -> servo (position mode) -> effort limits -> amplifiers -> friction -> rigid bodies -> sensors -> state
"""

import math
import sys
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, layout, scratch
from ...common.lanes import row_at, where
from ...models import Arm
from ...models.friction import MEMORY_ROWS, N_CONTACTS, add_friction, relaxed_memory
from ...models.geometry import ROLL
from ...scenarios import World
from .contact import CONTACT_FIELDS, check_time_step, contact_fields
from .frozen import FROZEN_FIELDS
from .imperfections import MAX_DELAY, Imperfections
from .motors import MOTOR_FIELDS, amplifier_fields, amplify, bend, couple, longest_stable_step, mode_fields

LONGEST_STEP = 0.001
QUEUE_LENGTH = 2048
MOST_DRAWS = 100

_POSITION, _VELOCITY, _IS_POSITION = 0, 7, 14  # in a queued command; efforts go where positions do
Q_AT, DQ_AT, EFFORT_AT, COMMANDED_AT, SENSED_SIZE = 0, 7, 14, -7, 28
"""Where each signal begins in what `sense` writes, and the least room that it needs."""

DRIVES = layout(
    step=(),
    substeps=int,
    to_actuators=(7, 7),
    to_joints=(7, 7),
    kp=(7, 7),
    kd=(7, 7),
    ki=(7, 7),
    joint_limit=7,
    disc_limit=(),
    encoders=int,
    count=7,
    noise_size=7,
    draws_each_period=int,
    draws=7 * MOST_DRAWS,
    sensed_at=int,
    delay=int,
    clock=int,
    first=int,  # the clock at the first command, which counts as having always been sent
    commands=(QUEUE_LENGTH, 15),  # a ring, by physics step
    integral=7,
    friction=(MEMORY_ROWS, N_CONTACTS),
    noise=7,
    effort_scale=(),
    trimming=int,
    trim=7,
    pulse=7,
    pulse_from=int,
    pulse_until=int,
    effort=7,
    commanded=7,  # the mean over the present control period
    **MOTOR_FIELDS,
    **CONTACT_FIELDS,
    **FROZEN_FIELDS,
)

_RING_START = dict(DRIVES.fields or {})["commands"][1]
_RING_END = _RING_START + DRIVES["commands"].itemsize
"""In bytes from the start of the record."""
_vector, _queued = scratch(7), row_at(15)


def substeps_for(arm: Arm, period: float) -> int:
    """Physics steps in a control period."""
    longest = min(LONGEST_STEP, longest_stable_step(arm, shortest=2 * MAX_DELAY / QUEUE_LENGTH))
    return math.ceil(period / longest - 1e-9)


def enforced_joint_limits(arm: Arm) -> Array:
    """The largest effort that the drives give each joint (N m, or N for the insertion), before the discs' own limit.

    A servo limits its output in the space in which it works. The dVRK's works on the actuators, so it limits each disc
    and no joint of the wrist: the jaw can grip with nearly twice the effort that the tool is rated for.
    """
    limits = arm.effort_limit.copy()
    if arm.parameters.servo.space == "actuator":
        limits[ROLL:] = sys.float_info.max  # the kernels assume that no number is infinite
    return limits


def check_world(world: World, arm: Arm, q: Array, period: float) -> None:
    """Refuse a world that the (n, 7) motion `q` starts inside, or that the physics steps cannot bear along it."""
    world.check_outside(arm, q[0])
    check_time_step(world, arm, q, period / substeps_for(arm, period))


def make_drives(
    arm: Arm, imperfections: Imperfections, period: float, q: Array, dq: Array | None = None, world: World | None = None
) -> Record:
    """The drives of an arm that is being held at q, to be commanded every `period`."""
    speeds = (0.0,) * 7 if dq is None else tuple(dq)
    return _at_the_start(arm, imperfections, period, tuple(q), speeds, world or None).copy()


@lru_cache(maxsize=32)
def _at_the_start(
    arm: Arm,
    imperfections: Imperfections,
    period: float,
    joints: tuple[float, ...],
    speeds: tuple[float, ...],
    world: World | None,
) -> Record:
    """A search starts each plant many times over, and this takes as long as a second of simulation."""
    q, dq = np.array(joints), np.array(speeds)
    parameters, substeps = arm.parameters, substeps_for(arm, period)
    to_joints = parameters.instrument.joints_from_actuators()
    to_actuators = parameters.instrument.actuators_from_joints()
    gear, holding = np.array(parameters.drives.gear_ratio), arm.gravity(q) + arm.friction_along(q, np.zeros(7))
    gains, effort = (
        parameters.servo.in_joint_space(parameters.instrument),
        holding.clip(-arm.effort_limit, arm.effort_limit),
    )
    own_noise = imperfections.noise_scale * np.array(parameters.drives.velocity_noise)
    return Record(
        DRIVES,
        step=period / substeps,
        substeps=substeps,
        to_actuators=to_actuators,
        to_joints=to_joints,
        **gains,
        joint_limit=enforced_joint_limits(arm),
        disc_limit=parameters.limits.disc_effort,
        encoders=imperfections.encoders,
        count=math.tau / gear / parameters.drives.encoder_counts,
        noise_size=np.hypot(own_noise, imperfections.velocity_noise) / gear,
        draws_each_period=min(substeps, MOST_DRAWS) if own_noise.any() else 1,
        delay=round(imperfections.delay * substeps / period),
        integral=np.where(np.diag(gains["ki"]) > 0, holding, 0.0),
        friction=relaxed_memory(arm.model, q),
        effort=effort,
        commanded=effort,
        effort_scale=imperfections.effort_scale,
        **amplifier_fields(arm, period / substeps, effort @ to_joints, to_actuators @ dq),
        **mode_fields(arm, imperfections.modes, q),
        **contact_fields(world, period / substeps) if world else {},
    )


def save_drives(drives: Record) -> tuple[bytes, bytes, Array]:
    """Copy their state. The ring of commands is most of the record, so of that only those that wait are copied."""
    data = memoryview(drives.data)
    return data[:_RING_START].tobytes(), data[_RING_END:].tobytes(), _ring(drives)[_waiting(drives)]


def restore_drives(drives: Record, state: tuple[bytes, bytes, Array]) -> None:
    """Put back what `save_drives` returned."""
    drives.data[:_RING_START], drives.data[_RING_END:], commands = state
    _ring(drives)[_waiting(drives)] = commands


def _ring(drives: Record) -> Array:
    return np.ndarray((QUEUE_LENGTH, 15), float, drives.data, _RING_START)


def _waiting(drives: Record) -> NDArray[np.intp]:
    """The rows of the ring whose commands have yet to take effect. A negative row counts from the ring's end."""
    end = drives.array["clock"].item() % QUEUE_LENGTH
    return np.arange(end - drives.array["delay"].item(), end)


def hold_until_commanded(drives: Record) -> None:
    """Make the first command wait out the delay like any other. Otherwise it counts as having always been sent."""
    drives.commands[: drives.delay, :_VELOCITY] = drives.effort
    drives.array["clock"] = drives.array["sensed_at"] = drives.array["origin"] = drives.delay


def trim(drives: Record) -> None:
    """From now on, add the constant that makes the next effort the one that holds the arm: it is then in balance."""
    drives.array["trim"], drives.array["trimming"] = drives.effort, True


def send_pulse(drives: Record, effort: Array, with_command: bool) -> None:
    """Add `effort` at the amplifiers for one control period: from now, or from when the next command gets there."""
    first, fields = drives.clock + drives.delay * with_command, drives.array
    fields["pulse"], fields["pulse_from"], fields["pulse_until"] = effort, first, first + drives.substeps


@inline
def _renew_noise(drives: Record, draw: int) -> None:
    noise = _vector(drives.noise)
    for j in range(7):
        noise[j] = drives.noise_size[j] * drives.draws[7 * draw + j]
    couple(drives.to_joints, noise, drives.noise)


@inline
def _read_sensors(drives: Record, q: Array, dq: Array, measured_q: Array, measured_dq: Array) -> None:
    for j in range(7):
        measured_q[j], measured_dq[j] = q[j] + drives.flex[j], dq[j] + drives.flex_speed[j] + drives.noise[j]
    if drives.encoders:
        actuators = _vector(q)
        couple(drives.to_actuators, measured_q, actuators)
        for j in range(7):
            actuators[j] = drives.count[j] * np.rint(actuators[j] / drives.count[j])
        couple(drives.to_joints, actuators, measured_q)


@kernel
def sense(drives: Record, q: Array, dq: Array, draws: Array, row: Array) -> None:
    """Start a control period. `draws` are standard normal: seven for each of `drives.draws_each_period`.

    `row` begins with the measured positions, velocities and efforts, and ends with the commanded efforts.
    """
    for k in range(len(draws)):
        drives.draws[k] = draws[k]
    drives.sensed_at = drives.clock
    _renew_noise(drives, 0)
    for j in range(7):
        row[len(row) + COMMANDED_AT + j], drives.commanded[j] = drives.commanded[j], 0.0
        row[EFFORT_AT + j] = drives.effort[j]
    _read_sensors(drives, q, dq, row[Q_AT:DQ_AT], row[DQ_AT:EFFORT_AT])


@inline
def _servo(model: Record, drives: Record, command: Array, q: Array, dq: Array, effort: Array) -> None:
    error, rate = _vector(q), _vector(q)
    _read_sensors(drives, q, dq, error, rate)
    for j in range(7):
        error[j] = min(model.upper[j], max(model.lower[j], command[_POSITION + j])) - error[j]
        rate[j] = command[_VELOCITY + j] - rate[j]
    for i in range(7):
        total, winding = drives.integral[i], 0.0
        for j in range(7):
            total += drives.kp[i, j] * error[j] + drives.kd[i, j] * rate[j]
            winding += drives.ki[i, j] * error[j]
        effort[i] = total
        drives.integral[i] += where(abs(total) < model.effort_limit[i], winding * drives.step, 0.0)


@inline
def _saturate(drives: Record, effort: Array) -> None:
    """Apply the `enforced_joint_limits`, and then the limit of each of the four discs that the wrist's joints share."""
    for j in range(7):
        effort[j] = min(drives.joint_limit[j], max(-drives.joint_limit[j], effort[j]))
    excess = _vector(effort)
    for disc in range(3, 7):
        total = 0.0
        for j in range(3, 7):
            total += drives.to_joints[j, disc] * effort[j]
        excess[disc] = total - min(drives.disc_limit, max(-drives.disc_limit, total))
    for j in range(3, 7):
        for disc in range(3, 7):
            effort[j] -= drives.to_actuators[disc, j] * excess[disc]


@inline
def _break_loop(drives: Record, effort: Array) -> None:
    """The plant's input, where a loop's margins are measured."""
    pulsing = drives.pulse_from < drives.clock <= drives.pulse_until
    for j in range(7):
        effort[j] *= drives.effort_scale
        if drives.trimming:
            drives.trim[j] -= effort[j]
        effort[j] += drives.trim[j] + drives.pulse[j] * pulsing
    drives.trimming = 0


@kernel
def actuate(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, net: Array) -> None:
    """One physics step: the effort that reaches the rigid bodies. `command` is (2, 7), as a control law writes it."""
    newest = drives.commands[drives.clock % len(drives.commands)]
    for j in range(7):
        newest[_POSITION + j], newest[_VELOCITY + j] = command[0, j], command[1, j]
    newest[_IS_POSITION] = positions
    due = _queued(drives.commands, max(drives.first, drives.clock - drives.delay) % len(drives.commands))
    substep, drives.clock = drives.clock - drives.sensed_at, drives.clock + 1

    if due[_IS_POSITION] != 0:
        if substep:  # the servo reads an arm's own noise anew at each step, whatever the control rate
            _renew_noise(drives, substep % drives.draws_each_period)
        _servo(model, drives, due, q, dq, net)
    else:
        for j in range(7):
            net[j] = due[j]
    _break_loop(drives, net)
    _saturate(drives, net)
    for j in range(7):
        drives.commanded[j] += net[j] / drives.substeps
    if drives.lagging:
        amplify(drives, dq, net)
    for j in range(7):  # a current sensor gives a sample; but an ideal drive's effort jumps, and only its mean tells
        drives.effort[j] = net[j] if drives.lagging else drives.commanded[j]
    if not drives.frozen:
        add_friction(model, q, dq, drives.friction, -1.0, net)
    if drives.flexible:
        bend(drives, net)
