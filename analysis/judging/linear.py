"""The plant about a pose, as the matrices of a linear system."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError, LimitError
from ...models import Arm, load_arm
from ...models.amplifiers import FILTER_DELAY, INTEGRATOR_TIME
from ...models.arm import joint_array
from ...sim.plant.frozen import at_rest
from ...sim.plant.imperfections import MAX_DELAY
from ...sim.plant.motors import emf_damping, integration_time
from .probing import frictionless


class StateSpace(NamedTuple):
    """dx/dt = A x + B u, y = C x + D u. `control.ss(*system)` and `scipy.signal.StateSpace(*system)` take it."""

    A: Array
    B: Array
    C: Array
    D: Array


def linearise(arm: Arm | str | Path, q: ArrayLike, *, delay: float = 0.0) -> StateSpace:
    """The arm at rest at q without friction, in continuous time and SI units, as `psmlab response` measures it.

    The 7 inputs are the commanded efforts beyond those that hold the arm. The 14 outputs are the departure from q, and
    dq. The state begins with those 14. Each amplifier that lags adds its actuator's effort, and two more if its form is
    `circuit`; a `delay` in seconds adds two for each joint, as Pade's approximation of second order.
    """
    arm, q = frictionless(arm if isinstance(arm, Arm) else load_arm(arm)), joint_array(q, "q")
    if q.ndim != 1:
        raise InputError(f"q must be one pose of 7 numbers; got shape {q.shape}.")
    if excess := arm.describe_excess(q):
        raise LimitError(f"The arm cannot rest there: {excess}.")
    if not (isinstance(delay, int | float | np.number) and 0 <= delay <= MAX_DELAY):
        raise InputError(f"delay must be from 0 to {MAX_DELAY:g}, in seconds; got {delay!r}.")
    plant = _behind_amplifiers(arm, _bodies(arm, q))
    return _in_series(_pade(float(delay)), plant) if delay else plant


def _bodies(arm: Arm, q: Array) -> StateSpace:
    (_, stiffness, mobility), zero = at_rest(arm, q), np.zeros((7, 7))
    rates = np.block([[zero, np.eye(7)], [-mobility @ stiffness, zero]])
    return StateSpace(rates, np.vstack([zero, mobility]), np.eye(14), np.zeros((14, 7)))


def _behind_amplifiers(arm: Arm, bodies: StateSpace) -> StateSpace:
    """The equations are those of `psmlab.models.amplifiers`, at the actuators."""
    amplifiers, instrument = arm.parameters.amplifiers, arm.parameters.instrument
    lagging = np.array(amplifiers.lag) > 0
    count, to_actuators, to_joints = (
        lagging.sum(),
        instrument.actuators_from_joints(),
        instrument.joints_from_actuators(),
    )
    rate, one, zero = np.diag(1 / integration_time(arm)[lagging]), np.eye(count), np.zeros((count, count))
    asked, rates = to_joints.T[lagging], -rate
    inputs, outputs, through = (
        rate @ asked,
        to_actuators.T[:, lagging],
        to_actuators.T[:, ~lagging] @ to_joints.T[~lagging],
    )
    if amplifiers.form == "circuit":
        w = one / FILTER_DELAY
        rates = np.block([[zero, -rate, zero], [zero, zero, w], [3 * w, -3 * w, -3 * w]])
        ahead = INTEGRATOR_TIME * rate @ asked
        inputs, outputs = np.vstack([inputs, 0 * asked, 3 * w @ ahead]), np.pad(outputs, ((0, 0), (0, 2 * count)))
        through = through + to_actuators.T[:, lagging] @ ahead
    whole = _in_series(StateSpace(rates, inputs, outputs, through), bodies)
    braking = (emf_damping(arm)[:, None] * to_actuators)[lagging]
    for matrix in (whole.A, whole.B):
        matrix[14 : 14 + count] -= braking @ matrix[7:14]
    return whole


def _pade(delay: float) -> StateSpace:
    w, one = math.sqrt(12) / delay, np.eye(7)
    one_joint = [[0, w], [-w, -6 / delay]], [[0], [w]], [[0, -math.sqrt(12)]], [[1]]
    return StateSpace(*(np.asarray(np.kron(np.array(matrix), one), float) for matrix in one_joint))


def _in_series(first: StateSpace, second: StateSpace) -> StateSpace:
    """The second's state comes first in the whole's."""
    return StateSpace(
        np.block([[second.A, second.B @ first.C], [np.zeros((len(first.A), len(second.A))), first.A]]),
        np.vstack([second.B @ first.D, first.B]),
        np.hstack([second.C, second.D @ first.C]),
        second.D @ first.D,
    )
