"""The drives: all that lies between a command and the rigid bodies. Every simulated backend shares this code.

command -> delay -> servo (position mode) -> effort limits -> amplifiers -> friction -> rigid bodies -> sensors -> state
"""

import math
import sys
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, layout, scratch
from ...common.lanes import row_reader, where
from ...models import Arm
from ...models.friction import MEMORY_ROWS, add_friction, relaxed_memory
from ...models.geometry import ROLL
from ...models.hand import HAND_FIELDS
from ...models.mechanisms import Mechanism
from ...models.mechanisms.compiled import coupled, marker
from ...scenarios import World
from .contact import CONTACT_FIELDS, check_time_step, contact_fields
from .imperfections import MAX_DELAY, Imperfections
from .linearized import LINEARIZED_FIELDS
from .motors import MOTOR_FIELDS, amplifier_fields, amplify, couple, max_stable_step, mode_fields, step_flexible_modes

MAX_PHYSICS_STEP = 0.001
"""The longest physics step, in seconds. A longer control period is divided into several steps."""
QUEUE_LENGTH = 2048
"""The length of the ring buffer that simulates the command delay. It holds one command for each physics step."""
FOR_EVER = 2**52
"""A count of physics steps that no simulation reaches. It is the end of a disturbance that has no end."""
MAX_NOISE_DRAWS = 100
"""The largest number of random samples of each actuator's velocity noise that are drawn in one control period.

The position servo sees a new sample in each physics step. If a control period has more physics steps than this number,
the later steps reuse the samples from the first one on.
"""

_POSITION, _VELOCITY, _IS_POSITION = 0, 7, 14
"""The indices at which the parts of one command begin, in the ring buffer that simulates the command delay.

A command there has 15 numbers: seven joint positions (or efforts), seven velocities, and a flag that is 1 for a
position command.
"""
Q_AT, DQ_AT, EFFORT_AT, COMMANDED_AT = 0, 7, 14, -7
"""The indices at which each kind of reading begins, in the array of simulated sensor readings that `sense` fills.

The kinds are the measured joint positions, velocities and efforts, and the commanded efforts, with seven values each.
The index of the commanded efforts is negative, since they come last in an array whose length varies.
"""
SENSED_SIZE = 28
"""The number of entries that an array needs to receive an arm's simulated sensor readings from `sense`.

The readings are seven each of joint positions, velocities, measured efforts and commanded efforts.
"""
_QUEUE_BYTES = QUEUE_LENGTH * 15 * 8
"""The size of the ring buffer that delays commands, with which the record of the drives begins."""
_vector = scratch(7)
_queued_command = row_reader(15)


@cache
def drives_layout(mechanism: Mechanism) -> np.dtype[np.void]:
    """Return the layout of the record that holds the settings and the state of one simulated arm's drives.

    The drives are all that lies between a command and the rigid bodies: the delay, the position servo, the effort
    limits, the amplifiers and friction. The record also has fields for the sensors, external forces and linearized
    dynamics.
    """
    return layout(
        commands=(QUEUE_LENGTH, 15),  # a ring buffer, with the command of each physics step
        step=(),  # the physics step, in seconds
        substeps=int,  # the number of physics steps in a control period
        to_actuators=(7, 7),  # maps joint positions to actuator positions
        to_joints=(7, 7),  # maps actuator positions to joint positions
        kp=(7, 7),  # the servo's proportional, derivative and integral gains, in joint space
        kd=(7, 7),
        ki=(7, 7),
        nonlinear_servo=int,  # whether the servo has a dead band or a ramp
        dead_band=7,
        ramp_start=7,  # the servo's gain is multiplied by min(1, ramp_start + ramp_slope * |error|)
        ramp_slope=7,
        joint_limit=7,  # the effort limit of each joint
        actuator_limit=7,  # the effort limit of each actuator
        encoders=int,  # whether measured positions are rounded to whole encoder counts
        count=7,  # the size of one encoder count of each actuator, in rad or m
        noise_size=7,  # the standard deviation of each actuator's velocity noise, in rad/s or m/s
        draws_each_period=int,  # how many times the noise is drawn in a control period
        draws=7 * MAX_NOISE_DRAWS,  # the standard normal samples for this control period
        sensed_at=int,  # the clock when this control period began
        delay=int,  # the command delay, in physics steps
        clock=int,  # counts physics steps
        first=int,  # the clock at the first command, which counts as having always been sent
        integral=7,  # the servo's integral term, as an effort
        friction=(MEMORY_ROWS, len(mechanism.contact_names)),  # the friction model's memory
        noise=7,  # the present noise on the measured joint velocities, with `speed_offset`
        speed_offset=7,  # a constant that is added to the measured joint velocities, to test a controller at speed
        effort_scale=(),  # the factor on every effort command
        trimming=int,  # whether `trim` is to be set in the next physics step
        trim=7,  # a constant effort that is added to every command
        pulse=7,  # an effort that is added while the clock is between `pulse_from` and `pulse_until`
        pulse_from=int,
        pulse_until=int,
        effort=7,  # the effort that the current sensors report
        commanded=7,  # the mean effort asked of the amplifiers over the present control period
        **MOTOR_FIELDS,
        **CONTACT_FIELDS,
        **LINEARIZED_FIELDS,
        **(HAND_FIELDS if mechanism.kind == "MTM" else {}),
        **marker(mechanism),
    )


def substeps_for(arm: Arm, period: float) -> int:
    """Return the number of physics steps into which a control period of `period` seconds is divided for `arm`."""
    longest = min(MAX_PHYSICS_STEP, max_stable_step(arm, shortest=2 * MAX_DELAY / QUEUE_LENGTH))
    return math.ceil(period / longest - 1e-9)


def enforced_effort_limits(arm: Arm) -> Array:
    """Return the (7,) limits to which the simulation clips each joint's effort, in N m (N for the insertion).

    These are the arm's effort limits, unless it is a PSM whose servo works on the actuators, as the dVRK's does. Such a
    servo limits only the torque on each of the four discs that drive the tool. The tool's four joints then get the
    largest float as their limit, and `_saturate` applies the discs' limit afterwards. As a result, the jaw can grip
    with nearly twice the effort that the tool is rated for.
    """
    limits = arm.effort_limit.copy()
    if arm.mechanism.takes_instrument and arm.parameters.servo.space == "actuator":
        limits[ROLL:] = sys.float_info.max  # the kernels assume that no number is infinite
    return limits


def check_world(world: World, arm: Arm, q: Array, period: float) -> None:
    """Raise `InputError` if the arm would start inside a surface of `world`, or a surface cannot be simulated stably.

    A surface is unstable if it is too stiff or too strongly damped for the physics step.

    `q` has the (n, 7) joint positions along the motion, and `period` is the control period in seconds.
    """
    world.check_outside(arm, q[0])
    check_time_step(world, arm, q, period / substeps_for(arm, period))


def make_drives(
    arm: Arm, imperfections: Imperfections, period: float, q: Array, dq: Array | None = None, world: World | None = None
) -> Record:
    """Return a new record of the drives of `arm`, in which the motors already hold the arm at the joint positions `q`.

    The record has the state of the simulated delay, position servo, amplifiers and friction. `period` is the control
    period in seconds. `dq` has the initial joint velocities, which are zero by default.
    """
    speeds = (0.0,) * 7 if dq is None else tuple(dq)
    return _initial_drives(arm, imperfections, period, tuple(q), speeds, world or None).copy()


@lru_cache(maxsize=32)
def _initial_drives(
    arm: Arm,
    imperfections: Imperfections,
    period: float,
    joints: tuple[float, ...],
    speeds: tuple[float, ...],
    world: World | None,
) -> Record:
    """Build the parameters and the initial state of a simulated arm's drives, of which `make_drives` returns a copy.

    The drives are the servo, the amplifiers, the friction and the sensors. The result has the `drives_layout`.

    `joints` and `speeds` are the initial joint positions and velocities. The result is cached, since a search for gains
    starts the same simulated arm many times, and building the record takes as long as simulating one second.
    """
    q, dq = np.array(joints), np.array(speeds)
    parameters = arm.parameters
    substeps = substeps_for(arm, period)
    to_joints = parameters.joints_from_actuators()
    to_actuators = parameters.actuators_from_joints()
    gear = np.array(parameters.drives.gear_ratio)
    holding = arm.gravity(q) + arm.friction_along(q, np.zeros(7))
    gains = parameters.servo.in_joint_space(parameters)
    effort = holding.clip(-arm.effort_limit, arm.effort_limit)
    ramp_width = np.array(parameters.servo.ramp_width)
    arm_noise = imperfections.noise_scale * np.array(parameters.drives.velocity_noise)
    return Record(
        drives_layout(arm.mechanism),
        step=period / substeps,
        substeps=substeps,
        to_actuators=to_actuators,
        to_joints=to_joints,
        **gains,
        nonlinear_servo=any(parameters.servo.dead_band) or ramp_width.any(),
        dead_band=parameters.servo.dead_band,
        ramp_start=ramp_width == 0,
        ramp_slope=np.divide(1, ramp_width, out=np.zeros(7), where=ramp_width > 0),
        joint_limit=enforced_effort_limits(arm),
        actuator_limit=parameters.actuator_effort_limits(),
        encoders=imperfections.encoders,
        count=math.tau / gear / parameters.drives.encoder_counts,
        noise_size=np.hypot(arm_noise, imperfections.velocity_noise) / gear,
        draws_each_period=min(substeps, MAX_NOISE_DRAWS) if arm_noise.any() else 1,
        delay=round(imperfections.delay * substeps / period),
        integral=np.where(np.diag(gains["ki"]) > 0, holding, 0.0),
        friction=relaxed_memory(arm.model, q),
        effort=effort,
        commanded=effort,
        effort_scale=imperfections.effort_scale,
        **amplifier_fields(arm, period / substeps, effort @ to_joints, to_actuators @ dq),
        **mode_fields(arm, imperfections.modes, q),
        **(contact_fields(world, period / substeps) if world else {}),
    )


def save_drives(drives: Record) -> tuple[bytes, Array]:
    """Return a copy of the drives' state, for `restore_drives`.

    The ring buffer of commands is most of the record, so only the commands that have yet to take effect are copied.
    """
    return memoryview(drives.data)[_QUEUE_BYTES:].tobytes(), _command_queue(drives)[_pending_rows(drives)]


def restore_drives(drives: Record, state: tuple[bytes, Array]) -> None:
    """Restore a state of the drives that `save_drives` returned."""
    drives.data[_QUEUE_BYTES:], commands = state
    _command_queue(drives)[_pending_rows(drives)] = commands


def _command_queue(drives: Record) -> Array:
    """Return the ring buffer that simulates the command delay, as an array that shares the memory of `drives`.

    Each row has the command of one physics step.
    """
    return np.ndarray((QUEUE_LENGTH, 15), float, drives.data)


def _pending_rows(drives: Record) -> NDArray[np.intp]:
    """Return the row indices, in the ring buffer that delays commands, of the commands yet to take effect.

    A negative index counts from the end of the buffer.
    """
    end = drives.array["clock"].item() % QUEUE_LENGTH
    return np.arange(end - drives.array["delay"].item(), end)


def hold_until_commanded(drives: Record) -> None:
    """Apply the simulated command delay to the first command too, and hold the arm still during that delay.

    The arm is held by filling the queue of delayed commands with its present efforts. Without this call, the first
    command takes effect at once, and only later commands are delayed.
    """
    drives.commands[: drives.delay, :_VELOCITY] = drives.effort
    drives.array["clock"] = drives.array["sensed_at"] = drives.array["origin"] = drives.delay


def trim(drives: Record) -> None:
    """Add a constant offset to all later effort commands, so that the next command keeps the arm balanced.

    The offset is computed in the next physics step. It is the present effort, which holds the arm, minus the effort
    that is commanded in that step.
    """
    drives.array["trim"] = drives.effort
    drives.array["trimming"] = True


def send_pulse(drives: Record, effort: Array, with_command: bool) -> None:
    """Disturb the simulated arm by adding the joint efforts `effort` to its amplifiers' input for one control period.

    If `with_command` is false, the pulse starts now. If it is true, the pulse starts after the simulated command delay,
    at the moment when the next command takes effect.
    """
    start = drives.clock + drives.delay if with_command else drives.clock
    fields = drives.array
    fields["pulse"] = effort
    fields["pulse_from"], fields["pulse_until"] = start, start + drives.substeps


@inline
def _renew_noise(drives: Record, draw: int) -> None:
    """Set `drives.noise`, the noise on the measured joint velocities, from one of the stored random samples.

    `sense` stores one or more samples of seven numbers for each control period. `draw` is the index of the sample to
    use.
    """
    noise = _vector(drives.noise)
    for j in range(7):
        noise[j] = drives.noise_size[j] * drives.draws[7 * draw + j]
    couple(drives, drives.to_joints, noise, drives.noise)
    for j in range(7):
        drives.noise[j] += drives.speed_offset[j]


@inline
def _read_sensors(drives: Record, q: Array, dq: Array, measured_q: Array, measured_dq: Array) -> None:
    """Write what the simulated sensors read into `measured_q` and `measured_dq`, given the true joint state `q`, `dq`.

    Both readings include any elastic deflection between the motors and the links. The velocities also get noise. The
    positions are rounded to whole encoder counts if `drives.encoders` is set.
    """
    for j in range(7):
        measured_q[j], measured_dq[j] = q[j] + drives.flex[j], dq[j] + drives.flex_speed[j] + drives.noise[j]
    if drives.encoders:
        actuators = _vector(q)
        couple(drives, drives.to_actuators, measured_q, actuators)
        for j in range(7):
            actuators[j] = drives.count[j] * np.rint(actuators[j] / drives.count[j])
        couple(drives, drives.to_joints, actuators, measured_q)


@kernel
def sense(drives: Record, q: Array, dq: Array, draws: Array, row: Array) -> None:
    """Write the simulated arm's sensor readings into the array `row`. Call this once, as each control period begins.

    The first 21 entries of `row` get the measured positions, velocities and efforts. The last 7 get the mean commanded
    efforts of the period that has ended, and `drives` starts that mean again. Any entries in between are not touched.

    `draws` has the standard normal numbers from which the new period's velocity noise is made. Its length is seven
    times the count `drives.draws_each_period`.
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
    """Write into `effort` the joint efforts with which the arm's PID position servo follows `command`.

    To prevent windup, a joint's integral term is frozen while that joint's effort is at or over its limit.
    """
    error, velocity_error = _vector(q), _vector(q)
    _read_sensors(drives, q, dq, error, velocity_error)
    for j in range(7):
        error[j] = min(model.upper[j], max(model.lower[j], command[_POSITION + j])) - error[j]
        velocity_error[j] = command[_VELOCITY + j] - velocity_error[j]
    if drives.nonlinear_servo:
        for j in range(7):
            width = drives.dead_band[j]
            velocity_error[j] = where(abs(error[j]) < width, 0.0, velocity_error[j])
            error[j] -= min(width, max(-width, error[j]))
    for i in range(7):
        total, integral_rate = drives.integral[i], 0.0
        for j in range(7):
            total += drives.kp[i, j] * error[j] + drives.kd[i, j] * velocity_error[j]
            integral_rate += drives.ki[i, j] * error[j]
        effort[i] = total
        drives.integral[i] += where(abs(total) < model.effort_limit[i], integral_rate * drives.step, 0.0)
    if drives.nonlinear_servo:
        for j in range(7):
            effort[j] *= min(1.0, drives.ramp_start[j] + drives.ramp_slope[j] * abs(error[j]))


@inline
def _saturate(drives: Record, effort: Array) -> None:
    """Clip the joint efforts `effort` in place, first to each joint's limit and then to each actuator's.

    The joints' limits come from `enforced_effort_limits`. The actuators' limits add to them only where several joints
    share an actuator, as a PSM's roll, wrist and jaw share the tool's four discs.
    """
    for j in range(7):
        effort[j] = min(drives.joint_limit[j], max(-drives.joint_limit[j], effort[j]))
    first, end = coupled(drives)
    excess = _vector(effort)
    for a in range(first, end):
        total = 0.0
        for j in range(first, end):
            total += drives.to_joints[j, a] * effort[j]
        excess[a] = total - min(drives.actuator_limit[a], max(-drives.actuator_limit[a], total))
    for j in range(first, end):
        for a in range(first, end):
            effort[j] -= drives.to_actuators[a, j] * excess[a]


@inline
def _inject_at_plant_input(drives: Record, effort: Array) -> None:
    """Scale and offset the joint efforts `effort` in place, before they reach the effort limits and amplifiers.

    The efforts are multiplied by `drives.effort_scale`. Then the constant offset from `trim`, and any disturbance from
    `send_pulse`, are added. This is the point of the control loop at which stability margins are measured.
    """
    pulsing = (drives.pulse_from < drives.clock) & (drives.clock <= drives.pulse_until)
    for j in range(7):
        effort[j] *= drives.effort_scale
        if drives.trimming:
            drives.trim[j] -= effort[j]
        effort[j] += drives.trim[j] + drives.pulse[j] * pulsing
    drives.trimming = 0


@kernel
def actuate(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, net: Array) -> None:
    """Turn `command` into the joint efforts that act on the arm's links in one physics step, and write them to `net`.

    This simulates the command delay, the position servo, the effort limits, the amplifiers and friction. `drives` holds
    their state.

    `command` is (2, 7), as a control law writes it: efforts in its first row; or, if `positions` is true, positions
    there and velocities in its second row.
    """
    newest = drives.commands[drives.clock % len(drives.commands)]
    for j in range(7):
        newest[_POSITION + j], newest[_VELOCITY + j] = command[0, j], command[1, j]
    newest[_IS_POSITION] = positions
    due = _queued_command(drives.commands, max(drives.first, drives.clock - drives.delay) % len(drives.commands))
    substep, drives.clock = drives.clock - drives.sensed_at, drives.clock + 1

    if due[_IS_POSITION] != 0:
        if substep:  # the servo sees a new sample of the arm's own noise in each step, whatever the control rate
            _renew_noise(drives, substep % drives.draws_each_period)
        _servo(model, drives, due, q, dq, net)
    else:
        for j in range(7):
            net[j] = due[j]
    _inject_at_plant_input(drives, net)
    _saturate(drives, net)
    for j in range(7):
        drives.commanded[j] += net[j] / drives.substeps
    if drives.lagging:
        amplify(drives, dq, net)
    # A current sensor gives a sample. An ideal drive's effort jumps, so only its mean over the period is meaningful.
    for j in range(7):
        drives.effort[j] = net[j] if drives.lagging else drives.commanded[j]
    if not drives.frozen:
        add_friction(model, q, dq, drives.friction, -1.0, net)
    if drives.flexible:
        step_flexible_modes(drives, net)
