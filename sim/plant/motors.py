"""The part of the drives that simulates the amplifiers' lag and the flexing of the structure.

`psmlab.models.amplifiers` has the amplifiers' equations.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record, inline, scratch
from ...models import Arm
from ...models.amplifiers import FILTER_DELAY, INTEGRATOR_TIME
from ...models.mechanisms.compiled import coupled
from .imperfections import FlexibleMode

FLEXIBLE_JOINTS = 3
"""The number of joints that may have a flexible mode. They are the first ones, which move the whole arm."""
MOTOR_FIELDS: dict[str, Any] = {
    "lagging": int,  # whether any amplifier lags, and so is not ideal
    "filtered": int,  # whether the current loop's filter is modelled too
    "amplifier": (3, 7),  # each actuator's state: the integrator as an effort, the filtered current, and its rate
    "settled": (3, 7),  # the steady value of that state under a constant command of one
    "decay": (3, 3, 7),  # the transition matrix, over one step, of the state's deviation from its steady value
    "mean_decay": (3, 7),  # maps that deviation to what it adds to the step's mean effort
    "emf_damping": 7,  # the effort that each actuator loses for a sudden unit change of its speed
    "speed": 7,  # each actuator's speed one step ago
    "flexible": int,  # whether there are flexible modes
    "flex": 7,  # how far each motor is ahead of its rigid body, in rad or m
    "flex_speed": 7,  # the rate of `flex`
    "mode_gain": FLEXIBLE_JOINTS,  # the mode's acceleration for a unit of effort
    "mode_stiffness": FLEXIBLE_JOINTS,  # the square of the mode's natural frequency w, in 1/s^2
    "mode_damping": FLEXIBLE_JOINTS,  # twice the mode's damping ratio times w, in 1/s
}
"""The fields of the drives' record that simulate the motor amplifiers and the vibration of the arm's structure.

Each entry maps a field's name to its shape, or to `int`.
"""

_vector, _state = scratch(7), scratch(3, 7)


@lru_cache(maxsize=64)
def max_stable_step(arm: Arm, shortest: float) -> float:
    """Return the longest physics step, in seconds, at which the amplifiers of `arm` can be simulated.

    Back-EMF brakes a motor like a damper, and a step must be shorter than the time constant of that braking.

    Raises:
        InputError: The step would have to be shorter than `shortest` seconds.
    """
    damping = emf_damping(arm)
    if not damping.any():
        return math.inf
    to_joints = arm.parameters.joints_from_actuators()
    rates = damping * np.diag(np.linalg.inv(to_joints.T @ arm.mass_matrix(arm.mechanism.home) @ to_joints))
    if rates.max() * shortest > 1:
        actuator = arm.mechanism.actuator_names[rates.argmax()]
        raise InputError(
            f"The amplifier of {actuator} cannot be simulated: its `lag` is too short for "
            "its `back_emf`, and would need too small a physics step. Raise the lag in the arm file. It is in "
            "seconds, and a real amplifier's is 0.005 s or more."
        )
    return float(1 / rates.max())


def amplifier_fields(arm: Arm, step: float, effort: Array, speed: Array) -> dict[str, Any]:
    """Return the initial values of the amplifier fields of the drives' record, by field name.

    The amplifiers start in a steady state in which they give the efforts `effort`, and the motors move at `speed`. Both
    vectors have an entry for each actuator, not for each joint. `step` is the physics step, in seconds.
    """
    fields = _discretized_amplifiers(arm, step)
    return fields | {"amplifier": fields["settled"] * effort, "speed": speed}


@lru_cache(maxsize=64)
def _discretized_amplifiers(arm: Arm, step: float) -> dict[str, Any]:
    """Return the coefficients that advance the motor amplifiers' equations exactly by `step` seconds.

    The keys of the result are the names of the fields of the drives' record that store those coefficients.
    """
    amplifiers = arm.parameters.amplifiers
    time = integration_time(arm)
    settled, decay, mean_decay = np.zeros((3, 7)), np.zeros((3, 3, 7)), np.zeros((3, 7))
    if amplifiers.form == "lag":
        settled[0] = 1.0
        decay[0, 0] = np.exp(-step / time)
        mean_decay[0] = (1 - decay[0, 0]) * time / step
    else:
        from scipy.linalg import expm

        for a in np.flatnonzero(amplifiers.lag):
            w = 1 / FILTER_DELAY
            rates = np.array([[0, -1 / time[a], 0], [0, 0, w], [3 * w, -3 * w, -3 * w]])
            settled[:, a] = (1 - INTEGRATOR_TIME / time[a], 1, 0)
            decay[..., a] = expm(step * rates)
            mean_decay[:, a] = np.linalg.solve(step * rates, decay[..., a] - np.eye(3))[0]
    mean_decay *= np.array(amplifiers.lag) > 0  # an amplifier with no lag gives exactly the commanded effort
    fields = {"settled": settled, "decay": decay, "mean_decay": mean_decay, "emf_damping": emf_damping(arm)}
    return fields | {"lagging": not amplifiers.ideal, "filtered": amplifiers.form == "circuit"}


def mode_fields(arm: Arm, modes: tuple[FlexibleMode, ...], q: Array) -> dict[str, Any]:
    """Return the initial values of the fields of the drives' record that simulate the vibration `modes`, by name.

    Each mode starts at rest, deflected by the arm's weight at the joint positions `q`. With no modes the result is
    empty.
    """
    if not modes:
        return {}
    frequency, damping, share = np.array([(math.tau * mode.frequency, mode.damping, mode.share) for mode in modes]).T
    gain = share / np.diag(arm.mass_matrix(q))[:FLEXIBLE_JOINTS]
    return {
        "flexible": True,
        "flex": np.concatenate([gain * arm.gravity(q)[:FLEXIBLE_JOINTS] / frequency**2, np.zeros(7 - FLEXIBLE_JOINTS)]),
        "mode_gain": gain,
        "mode_stiffness": frequency**2,
        "mode_damping": 2 * damping * frequency,
    }


def integration_time(arm: Arm) -> Array:
    """Return the time constant T R / G of each amplifier's current loop, in seconds.

    T is the integrator's time, R the motor's resistance and G the loop's gain. For an amplifier that is modelled as a
    first-order lag ("lag"), this is the lag itself. For one that is modelled as its analogue circuit ("circuit") it
    exceeds the lag, since the filter and the proportional path both quicken the response.
    """
    amplifiers = arm.parameters.amplifiers
    beyond_lag = INTEGRATOR_TIME + FILTER_DELAY if amplifiers.form == "circuit" else 0.0
    return np.maximum(amplifiers.lag, 1e-12) + beyond_lag


def emf_damping(arm: Arm) -> Array:
    """Return the drop in each motor's effort that back-EMF causes, per unit of a sudden rise in the motor's speed.

    The result is (7,), in N m s/rad (N s/m for the insertion).
    """
    return arm.parameters.apparent_inertia() / integration_time(arm)


@inline
def couple(drives: Record, matrix: Array, x: Array, product: Array) -> None:
    """Write `matrix @ x` into `product`, where `matrix` maps between joint space and actuator space.

    Only the block of the mechanism's `coupled` joints is multiplied, since the others are the same in both spaces.
    """
    first, end = coupled(drives)
    for i in range(7):
        product[i] = x[i]
    for i in range(first, end):
        total = 0.0
        for j in range(first, end):
            total += matrix[i, j] * x[j]
        product[i] = total


@inline
def _step_amplifiers(drives: Record, order: int, commanded: Array, mean: Array, deviation: Array) -> None:
    """Advance the state of each motor amplifier by one physics step, under the actuator efforts `commanded`.

    `order` is the number of state variables of an amplifier: 1 for a first-order lag, or 3 for the model of its
    circuit. The amplifiers' output differs from `commanded` until they settle. That difference, averaged over the step,
    is added to `mean`. `deviation` is working memory.
    """
    for i in range(order):
        for a in range(7):
            deviation[i, a] = drives.amplifier[i, a] - drives.settled[i, a] * commanded[a]
            mean[a] += drives.mean_decay[i, a] * deviation[i, a]
    for i in range(order):
        for a in range(7):
            total = drives.settled[i, a] * commanded[a]
            for k in range(order):
                total += drives.decay[i, k, a] * deviation[k, a]
            drives.amplifier[i, a] = total


@inline
def amplify(drives: Record, dq: Array, effort: Array) -> None:
    """Replace the commanded joint efforts in `effort` with the mean efforts that the motors give over this step.

    The result is exact while the motors' speed is constant.
    """
    commanded, speed, mean, deviation = _vector(dq), _vector(dq), _vector(dq), _state(dq)
    joint_speed = _vector(dq)
    for j in range(7):
        joint_speed[j] = dq[j] + drives.flex_speed[j]
    couple(drives, drives.to_joints.T, effort, commanded)
    couple(drives, drives.to_actuators, joint_speed, speed)
    for a in range(7):
        drives.amplifier[0, a] -= drives.emf_damping[a] * (speed[a] - drives.speed[a])
        mean[a], drives.speed[a] = commanded[a], speed[a]
    if drives.filtered:
        _step_amplifiers(drives, 3, commanded, mean, deviation)
    else:
        _step_amplifiers(drives, 1, commanded, mean, deviation)
    couple(drives, drives.to_actuators.T, mean, effort)


@inline
def step_flexible_modes(drives: Record, net: Array) -> None:
    """Advance the structural vibration of the first three joints by one physics step.

    `net` has the joint efforts that act on the arm's links, which excite the vibration. `drives` holds its state.
    """
    for j in range(FLEXIBLE_JOINTS):
        spring = drives.mode_stiffness[j] * drives.flex[j] + drives.mode_damping[j] * drives.flex_speed[j]
        drives.flex_speed[j] += drives.step * (drives.mode_gain[j] * net[j] - spring)
        drives.flex[j] += drives.step * drives.flex_speed[j]
