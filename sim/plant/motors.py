"""The amplifiers of `psmlab.models.amplifiers`, and a structure that flexes, step by step: a part of the drives."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record, inline, scratch
from ...models import Arm
from ...models.amplifiers import FILTER_DELAY, INTEGRATOR_TIME
from ...models.geometry import ACTUATOR_NAMES, HOME, ROLL
from .imperfections import FlexibleMode

MOTOR_FIELDS: dict[str, Any] = {
    "lagging": int,
    "filtered": int,
    "amplifier": (3, 7),  # for each actuator: the integrator as an effort, the filtered current, and its rate
    "settled": (3, 7),  # those, under a steady command of one
    "decay": (3, 3, 7),  # what a step makes of their distance from there
    "mean_decay": (3, 7),  # and what that distance adds to the step's mean effort
    "emf_damping": 7,
    "speed": 7,  # of each actuator, one step ago
    "flexible": int,
    "flex": 7,  # how far each motor is ahead of its rigid body
    "flex_speed": 7,
    "mode_gain": ROLL,
    "mode_stiffness": ROLL,
    "mode_damping": ROLL,
}

_vector, _state = scratch(7), scratch(3, 7)


@lru_cache(maxsize=64)
def longest_stable_step(arm: Arm, shortest: float) -> float:
    """Back-EMF brakes a motor like a damper, and a step must be shorter than the time that this takes."""
    if not (damping := emf_damping(arm)).any():
        return math.inf
    to_joints = arm.parameters.instrument.joints_from_actuators()
    rates = damping * np.diag(np.linalg.inv(to_joints.T @ arm.mass_matrix(HOME) @ to_joints))
    if rates.max() * shortest > 1:
        raise InputError(
            f"The amplifier of {ACTUATOR_NAMES[rates.argmax()]} cannot be simulated: its lag is too short for its "
            "back_emf. Lags are in seconds, and a real one is 0.005 or more."
        )
    return float(1 / rates.max())


def amplifier_fields(arm: Arm, step: float, effort: Array, speed: Array) -> dict[str, Any]:
    """For amplifiers that have settled on `effort`; both that and `speed` are the actuators'."""
    fields = _over_a_step(arm, step)
    return fields | {"amplifier": fields["settled"] * effort, "speed": speed}


@lru_cache(maxsize=64)
def _over_a_step(arm: Arm, step: float) -> dict[str, Any]:
    amplifiers, time = arm.parameters.amplifiers, integration_time(arm)
    settled, decay, mean_decay = np.zeros((3, 7)), np.zeros((3, 3, 7)), np.zeros((3, 7))
    if amplifiers.form == "lag":
        settled[0], decay[0, 0] = 1.0, np.exp(-step / time)
        mean_decay[0] = (1 - decay[0, 0]) * time / step
    else:
        from scipy.linalg import expm

        for a in np.flatnonzero(amplifiers.lag):
            w = 1 / FILTER_DELAY
            rates = np.array([[0, -1 / time[a], 0], [0, 0, w], [3 * w, -3 * w, -3 * w]])
            settled[:, a], decay[..., a] = (1 - INTEGRATOR_TIME / time[a], 1, 0), expm(step * rates)
            mean_decay[:, a] = np.linalg.solve(step * rates, decay[..., a] - np.eye(3))[0]
    mean_decay *= np.array(amplifiers.lag) > 0
    fields = {"settled": settled, "decay": decay, "mean_decay": mean_decay, "emf_damping": emf_damping(arm)}
    return fields | {"lagging": not amplifiers.ideal, "filtered": amplifiers.form == "circuit"}


def mode_fields(arm: Arm, modes: tuple[FlexibleMode, ...], q: Array) -> dict[str, Any]:
    """For modes that are at rest under the arm's weight at q."""
    if not modes:
        return {}
    frequency, damping, share = np.array([(math.tau * mode.frequency, mode.damping, mode.share) for mode in modes]).T
    gain = share / np.diag(arm.mass_matrix(q))[:ROLL]
    return {
        "flexible": True,
        "flex": np.concatenate([gain * arm.gravity(q)[:ROLL] / frequency**2, np.zeros(7 - ROLL)]),
        "mode_gain": gain,
        "mode_stiffness": frequency**2,
        "mode_damping": 2 * damping * frequency,
    }


def integration_time(arm: Arm) -> Array:
    """T R / G. The circuit's filter and its proportional path both quicken it, so there this exceeds the lag."""
    amplifiers = arm.parameters.amplifiers
    return np.maximum(amplifiers.lag, 1e-12) + (INTEGRATOR_TIME + FILTER_DELAY) * (amplifiers.form == "circuit")


def emf_damping(arm: Arm) -> Array:
    """The effort that a sudden unit of speed takes from each actuator."""
    return arm.parameters.amplifiers.apparent_inertia(arm.parameters.drives.gear_ratio) / integration_time(arm)


@inline
def couple(matrix: Array, x: Array, product: Array) -> None:
    """product = matrix @ x, for a map between joints and actuators: the first three of those are the same."""
    for i in range(ROLL):
        product[i] = x[i]
    for i in range(ROLL, 7):
        total = 0.0
        for j in range(ROLL, 7):
            total += matrix[i, j] * x[j]
        product[i] = total


@inline
def _relax(drives: Record, order: int, asked: Array, mean: Array, gap: Array) -> None:
    """Move the first `order` states of each amplifier toward where `asked` would settle them."""
    for i in range(order):
        for a in range(7):
            gap[i, a] = drives.amplifier[i, a] - drives.settled[i, a] * asked[a]
            mean[a] += drives.mean_decay[i, a] * gap[i, a]
    for i in range(order):
        for a in range(7):
            total = drives.settled[i, a] * asked[a]
            for k in range(order):
                total += drives.decay[i, k, a] * gap[k, a]
            drives.amplifier[i, a] = total


@inline
def amplify(drives: Record, dq: Array, effort: Array) -> None:
    """Turn the commanded `effort` into the motors' mean effort over this step: exact while the speed is constant."""
    asked, speed, mean, gap = _vector(dq), _vector(dq), _vector(dq), _state(dq)
    couple(drives.to_joints.T, effort, asked)
    couple(drives.to_actuators, dq, speed)
    for a in range(7):
        speed[a] += drives.flex_speed[a]
        drives.amplifier[0, a] -= drives.emf_damping[a] * (speed[a] - drives.speed[a])
        mean[a], drives.speed[a] = asked[a], speed[a]
    if drives.filtered:
        _relax(drives, 3, asked, mean, gap)
    else:
        _relax(drives, 1, asked, mean, gap)
    couple(drives.to_actuators.T, mean, effort)


@inline
def bend(drives: Record, net: Array) -> None:
    """Move each flexible mode on by one step, under the effort that reaches the bodies."""
    for j in range(ROLL):
        spring = drives.mode_stiffness[j] * drives.flex[j] + drives.mode_damping[j] * drives.flex_speed[j]
        drives.flex_speed[j] += drives.step * (drives.mode_gain[j] * net[j] - spring)
        drives.flex[j] += drives.step * drives.flex_speed[j]
