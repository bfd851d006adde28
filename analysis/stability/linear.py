"""Linearisation of the arm about a joint configuration, as a state-space model."""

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
from ...sim.plant.imperfections import MAX_DELAY
from ...sim.plant.linearized import linearize_at_rest
from ...sim.plant.motors import emf_damping, integration_time
from .probing import frictionless


class StateSpace(NamedTuple):
    """A continuous-time linear system: dx/dt = A x + B u, y = C x + D u.

    It is a tuple, so `control.ss(*system)` and `scipy.signal.StateSpace(*system)` accept it.
    """

    A: Array
    """The state matrix, of shape (states, states)."""
    B: Array
    """The input matrix, of shape (states, inputs)."""
    C: Array
    """The output matrix, of shape (outputs, states)."""
    D: Array
    """The feedthrough matrix, of shape (outputs, inputs)."""


def linearise(arm: Arm | str | Path, q: ArrayLike, *, delay: float = 0.0) -> StateSpace:
    """Linearise the arm about rest at `q`, without friction, as `psmlab response` measures it.

    The 7 inputs are the commanded efforts beyond those that hold the arm still, in N m (N for the insertion). The 14
    outputs are the joints' deviations from `q`, in rad (m for the insertion), and then their velocities.

    The state begins with those 14 outputs. Each amplifier that lags adds its actuator's effort, and two more states if
    its `form` is "circuit", the amplifier model that includes the filter in the current loop.

    A delay adds two states for each joint, as a second-order Pade approximation.

    Args:
        arm: The arm, the name of a built-in arm, or the path of an arm file.
        q: The 7 joint positions at which the arm rests, in rad (m for the insertion).
        delay: The time from a command to its effect, in seconds, from 0 to 0.1.

    Returns:
        The continuous-time system, in SI units.

    Raises:
        InputError: The arm cannot be loaded, `q` is not 7 finite numbers, or `delay` is out of range.
        LimitError: `q` is outside the arm's limits.
    """
    arm = frictionless(arm if isinstance(arm, Arm) else load_arm(arm))
    q = joint_array(q, "q")
    if q.ndim != 1:
        raise InputError(
            f"q must be one pose of 7 numbers; got shape {q.shape}. Give a flat list of the 7 joint positions, "
            "in rad (m for the insertion)."
        )
    if excess := arm.describe_excess(q):
        raise LimitError(f"The arm cannot rest at the joint positions q: {excess}. Choose a pose within its limits.")
    if not (isinstance(delay, int | float | np.number) and 0 <= delay <= MAX_DELAY):
        raise InputError(
            f"delay must be from 0 to {MAX_DELAY:g}, in seconds; got {delay!r}. It is the time from a command "
            "to its effect; for 2 ms, give 0.002."
        )
    plant = _with_amplifiers(arm, _rigid_body_system(arm, q))
    return _in_series(_pade_delay(float(delay)), plant) if delay else plant


def _rigid_body_system(arm: Arm, q: Array) -> StateSpace:
    """Return the arm's rigid-body dynamics, linearised about rest at the joint positions `q`.

    The 7 inputs are joint efforts. The 14 outputs are the joints' deviations from `q`, and then their velocities.
    """
    _, stiffness, inverse_mass = linearize_at_rest(arm, q)
    zero = np.zeros((7, 7))
    state_matrix = np.block([[zero, np.eye(7)], [-inverse_mass @ stiffness, zero]])
    return StateSpace(state_matrix, np.vstack([zero, inverse_mass]), np.eye(14), np.zeros((14, 7)))


def _with_amplifiers(arm: Arm, bodies: StateSpace) -> StateSpace:
    """Return the linear system `bodies` (the arm's rigid-body dynamics) with the motor amplifiers at its input.

    The amplifiers add their lag and back-EMF. Their equations are those of `psmlab.models.amplifiers`, which are
    written for each actuator and not for each joint.
    """
    amplifiers = arm.parameters.amplifiers
    lagging = np.array(amplifiers.lag) > 0
    count = lagging.sum()
    to_actuators = arm.parameters.actuators_from_joints()
    to_joints = arm.parameters.joints_from_actuators()
    rate = np.diag(1 / integration_time(arm)[lagging])
    identity, zero = np.eye(count), np.zeros((count, count))
    to_command = to_joints.T[lagging]
    state_matrix = -rate
    input_matrix = rate @ to_command
    output_matrix = to_actuators.T[:, lagging]
    feedthrough = to_actuators.T[:, ~lagging] @ to_joints.T[~lagging]
    if amplifiers.form == "circuit":
        w = identity / FILTER_DELAY
        state_matrix = np.block([[zero, -rate, zero], [zero, zero, w], [3 * w, -3 * w, -3 * w]])
        lead = INTEGRATOR_TIME * rate @ to_command
        input_matrix = np.vstack([input_matrix, 0 * to_command, 3 * w @ lead])
        output_matrix = np.pad(output_matrix, ((0, 0), (0, 2 * count)))
        feedthrough = feedthrough + to_actuators.T[:, lagging] @ lead
    system = _in_series(StateSpace(state_matrix, input_matrix, output_matrix, feedthrough), bodies)
    back_emf = (emf_damping(arm)[:, None] * to_actuators)[lagging]
    for matrix in (system.A, system.B):
        matrix[14 : 14 + count] -= back_emf @ matrix[7:14]
    return system


def _pade_delay(delay: float) -> StateSpace:
    """Return the second-order Pade approximation of a `delay`, in seconds, on each of the 7 joints."""
    w = math.sqrt(12) / delay
    identity = np.eye(7)
    one_joint = [[0, w], [-w, -6 / delay]], [[0], [w]], [[0, -math.sqrt(12)]], [[1]]
    return StateSpace(*(np.asarray(np.kron(np.array(matrix), identity), float) for matrix in one_joint))


def _in_series(first: StateSpace, second: StateSpace) -> StateSpace:
    """Return the system in which `first` drives `second`. Its state is that of `second`, and then that of `first`."""
    return StateSpace(
        np.block([[second.A, second.B @ first.C], [np.zeros((len(first.A), len(second.A))), first.A]]),
        np.vstack([second.B @ first.D, first.B]),
        np.hstack([second.C, second.D @ first.C]),
        second.D @ first.D,
    )
