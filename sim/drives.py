"""All that lies between a command and the rigid bodies, written once for every simulated backend.

command -> delay -> servo (position mode) -> effort limits -> friction -> rigid bodies -> encoders, noise -> state
"""

import math

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, layout, scratch
from ..models import Arm
from ..models.friction import MEMORY_ROWS, N_CONTACTS, add_friction, relaxed_memory
from .imperfections import Imperfections

LONGEST_STEP = 0.001
QUEUE_LENGTH = 2048

DRIVES = layout(
    step=(),
    substeps=int,
    to_actuators=(7, 7),
    to_joints=(7, 7),
    kp=(7, 7),
    kd=(7, 7),
    ki=(7, 7),
    disc_limit=(),
    encoders=int,
    count=7,
    noise_size=7,
    delay=int,
    clock=int,
    commands=(QUEUE_LENGTH, 15),  # a ring, by physics step: two rows of command, and whether they are positions
    integral=7,
    friction=(MEMORY_ROWS, N_CONTACTS),
    noise=7,
    effort=7,  # the mean over the present control period
)

_vector = scratch(7)


def make_drives(arm: Arm, imperfections: Imperfections, period: float, q: Array) -> Record:
    """The drives of an arm that is being held at q, to be commanded every `period`."""
    parameters, substeps = arm.parameters, math.ceil(period / LONGEST_STEP - 1e-9)
    to_joints = parameters.instrument.joints_from_actuators()
    to_actuators = parameters.instrument.actuators_from_joints()
    to_servo = to_actuators if parameters.servo.space == "actuator" else np.eye(7)
    gear, holding = np.array(parameters.drives.gear_ratio), arm.gravity(q) + arm.friction_along(q, np.zeros(7))
    gains = {name: to_servo.T @ np.diag(getattr(parameters.servo, name)) @ to_servo for name in ("kp", "kd", "ki")}
    return Record(
        DRIVES,
        step=period / substeps,
        substeps=substeps,
        to_actuators=to_actuators,
        to_joints=to_joints,
        **gains,
        disc_limit=parameters.limits.disc_effort,
        encoders=imperfections.encoders,
        count=math.tau / gear / parameters.drives.encoder_counts,
        noise_size=imperfections.velocity_noise / gear,
        delay=round(imperfections.delay * substeps / period),
        integral=np.where(np.diag(gains["ki"]) > 0, holding, 0.0),
        friction=relaxed_memory(arm.model, q),
        effort=holding.clip(-arm.effort_limit, arm.effort_limit),
    )


@inline
def _multiply(matrix: Array, x: Array, product: Array) -> None:
    for i in range(7):
        total = 0.0
        for j in range(7):
            total += matrix[i, j] * x[j]
        product[i] = total


@inline
def _read_sensors(drives: Record, q: Array, dq: Array, measured_q: Array, measured_dq: Array) -> None:
    for j in range(7):
        measured_q[j], measured_dq[j] = q[j], dq[j] + drives.noise[j]
    if drives.encoders:
        actuators = _vector()
        _multiply(drives.to_actuators, q, actuators)
        for j in range(7):
            actuators[j] = drives.count[j] * np.rint(actuators[j] / drives.count[j])
        _multiply(drives.to_joints, actuators, measured_q)


@kernel
def sense(drives: Record, q: Array, dq: Array, draws: Array, row: Array) -> None:
    """Start a control period: row[:21] = measured positions, velocities and efforts. `draws` are standard normal."""
    noise = _vector()
    for j in range(7):
        noise[j] = drives.noise_size[j] * draws[j]
        row[14 + j], drives.effort[j] = drives.effort[j], 0.0
    _multiply(drives.to_joints, noise, drives.noise)
    _read_sensors(drives, q, dq, row[:7], row[7:14])


@inline
def _servo(model: Record, drives: Record, command: Array, q: Array, dq: Array, effort: Array) -> None:
    error, rate = _vector(), _vector()
    _read_sensors(drives, q, dq, error, rate)
    for j in range(7):
        error[j] = min(model.upper[j], max(model.lower[j], command[j])) - error[j]
        rate[j] = command[7 + j] - rate[j]
    for i in range(7):
        total, winding = drives.integral[i], 0.0
        for j in range(7):
            total += drives.kp[i, j] * error[j] + drives.kd[i, j] * rate[j]
            winding += drives.ki[i, j] * error[j]
        effort[i] = total
        if abs(total) < model.effort_limit[i]:
            drives.integral[i] += winding * drives.step


@inline
def _saturate(model: Record, drives: Record, effort: Array) -> None:
    """Each joint has a limit, and so has each of the four discs that the wrist's joints share."""
    for j in range(7):
        effort[j] = min(model.effort_limit[j], max(-model.effort_limit[j], effort[j]))
    excess = _vector()
    for disc in range(3, 7):
        total = 0.0
        for j in range(3, 7):
            total += drives.to_joints[j, disc] * effort[j]
        excess[disc] = total - min(drives.disc_limit, max(-drives.disc_limit, total))
    for j in range(3, 7):
        for disc in range(3, 7):
            effort[j] -= drives.to_actuators[disc, j] * excess[disc]


@kernel
def actuate(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, net: Array) -> None:
    """One physics step: the effort that reaches the rigid bodies. `command` is (2, 7), as a control law writes it."""
    newest = drives.commands[drives.clock % QUEUE_LENGTH]
    for j in range(7):
        newest[j], newest[7 + j] = command[0, j], command[1, j]
    newest[14] = positions
    due = drives.commands[max(0, drives.clock - drives.delay) % QUEUE_LENGTH]
    drives.clock += 1

    if due[14]:
        _servo(model, drives, due, q, dq, net)
    else:
        for j in range(7):
            net[j] = due[j]
    _saturate(model, drives, net)
    for j in range(7):
        drives.effort[j] += net[j] / drives.substeps
    add_friction(model, q, dq, drives.friction, -1.0, net)
