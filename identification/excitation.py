"""Designing an excitation trajectory: a Fourier series whose regressor is well conditioned (Swevers, 1997)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm
from ..models.friction import N_SLIPS, film_speeds
from ..scenarios import Fourier
from ..scenarios.kinds.joint_moves import fourier_basis
from ..scenarios.planning.feasibility import usable_range
from .fitting.regressor import BaseParameters, States, parameter_layout, random_states, regressor
from .fitting.servo import LARGE_JOINTS

_MAX_SPEED = 3.0
"""The highest speed that an excitation motion may give any joint, in rad/s, whatever the joint's speed limit.

The speed limit of a PSM's wrist is six times this value, which is far above the speeds at which the wrist is used.
"""
_ITERATIONS = 40
"""The largest number of iterations that the optimiser takes when it designs an excitation motion."""


@dataclass(frozen=True)
class Excitation:
    """A motion to record for identifying an arm's dynamics, with a measure of how well it suits that purpose.

    The measure is the condition number of the regressor, and lower is better. The regressor is the matrix that gives
    the efforts of a motion when it is multiplied by the arm's dynamic parameters.
    """

    scenario: Fourier
    """The motion, as a scenario that can be run or saved."""
    condition: float
    """The condition number of the matrix that maps the identifiable parameters to the motion's efforts.

    That matrix is the base regressor, with its rows and columns scaled to similar sizes. A lower number means that
    noise in the efforts disturbs the identified parameters less.
    """
    first_condition: float
    """The regressor's condition number for the random motion from which the optimiser started.

    Compare it with `condition`, that of the final motion, to see what the optimiser gained. Lower is better. The
    regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic parameters.
    """


def design_excitation(
    arm: Arm,
    *,
    period: float = 6.0,
    cycles: int = 5,
    harmonics: int = 6,
    reach: float = 0.6,
    speed: float = 0.8,
    seed: int = 0,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Excitation:
    """Design a periodic motion of all the joints from which an arm's parameters can be identified well.

    The motion is a Fourier series, optimised for the condition number of the base regressor within the joints' limits.

    The base regressor is the matrix that maps the arm's identifiable parameters to the motion's efforts. The RCM
    (remote centre of motion) is the fixed point about which the shaft pivots.

    Args:
        arm: The arm whose geometry and limits the motion is for.
        period: The period of the series, from 2 to 120 seconds.
        cycles: The number of periods in the motion, 1 or more.
        harmonics: The number of harmonics for each joint, from 2 to 12.
        reach: The fraction of each joint's range that the motion may use, above 0 and up to 0.95. The insertion's range
            starts clear of the RCM.
        speed: The fraction of each joint's speed limit that the motion may use, above 0 and up to 1. A limit above 3
            rad/s counts as 3 rad/s.
        seed: The seed of the random series from which the search starts. Another seed gives another motion.
        progress: A function that is called with the fraction of the search that is done, from 0 to 1.

    Returns:
        The motion as a scenario, with its condition number.

    Raises:
        InputError: An argument is outside its range.
    """
    from scipy.optimize import LinearConstraint, minimize

    if not 0 < reach <= 0.95:
        raise InputError(
            f"The excitation motion needs a reach up to 0.95 and above 0; got {reach}. "
            "The reach is the fraction of each joint's range that the motion may use."
        )
    if not 0 < speed <= 1:
        raise InputError(
            f"The excitation motion needs a speed up to 1 and above 0; got {speed}. "
            "The speed is the fraction of each joint's speed limit that the motion may use."
        )
    if not 2 <= period <= 120:
        raise InputError(
            f"The excitation motion needs a period of 2 to 120 s; got {period} s. "
            "The period is the time after which the motion repeats."
        )
    if not 2 <= harmonics <= 12:
        raise InputError(
            f"The excitation motion's Fourier series needs 2 to 12 harmonics; got {harmonics}. "
            "The harmonics are the sine waves that are summed to make each joint's motion."
        )
    if not cycles >= 1:
        raise InputError(
            f"The excitation motion needs at least one cycle; got {cycles}. "
            "A cycle is one repetition of the periodic motion."
        )
    middle, half = usable_range(arm, reach)
    max_speed = speed * np.minimum(arm.speed_limit, _MAX_SPEED)
    sampled, fine = (_basis(period, harmonics, count * harmonics) for count in (20, 400))

    def within_limits(c: Array) -> Array:
        """Scale each joint's coefficients so that it just meets its limit of position or of speed.

        `c` has the shape (1 + 2 harmonics, 7), and is in units of `half`.
        """
        return np.asarray(c / np.maximum(abs(fine[0] @ c).max(axis=0), abs(fine[1] @ c).max(axis=0) * half / max_speed))

    conditioning = _Conditioning(arm, sampled, middle, half)
    decay = np.r_[0, np.tile(1 / np.arange(1, harmonics + 1), 2)][:, None]
    first = within_limits(np.random.default_rng(seed).normal(size=(len(decay), 7)) * decay)
    limits = np.vstack([np.kron(sampled[0], np.eye(7)), np.kron(sampled[1], np.diag(half / max_speed))])
    steps = iter(range(1, 10**6))
    solution = minimize(
        conditioning.smooth,
        first.ravel(),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(limits, -1, 1),
        options={"maxiter": _ITERATIONS},
        callback=lambda _: progress(next(steps) / _ITERATIONS),
    )
    progress(1.0)
    best = min(within_limits(solution.x.reshape(-1, 7)), first, key=conditioning.exact)
    series = best * half
    sine, cosine = np.split(series[1:], 2)
    scenario = Fourier(center=middle + series[0], sine=sine, cosine=cosine, period=period, cycles=cycles)
    return Excitation(scenario, conditioning.exact(best), conditioning.exact(first))


def _basis(period: float, harmonics: int, count: int) -> Array:
    """Return the (3, count, 1 + 2 harmonics) Fourier basis of position, velocity and acceleration over one period.

    Its columns are a constant, the sines and the cosines. `period` is in seconds.
    """
    waves = np.array(fourier_basis(np.arange(count) * period / count, period, harmonics))
    basis = np.pad(waves, ((0, 0), (0, 0), (1, 0)))
    basis[0, :, 0] = 1.0
    return basis


class _Conditioning:
    """The cost for `design_excitation`: a condition number, as a function of a motion's Fourier coefficients.

    The condition number is that of the base regressor, the matrix that maps the identifiable parameters to the motion's
    efforts. Its rows are divided by the effort limits, and its columns are scaled to similar sizes.

    Three kinds of parameter are left out. Friction before sliding shows at every reversal of any motion, so friction is
    treated as always sliding. The wrist's links are light, so no motion reveals all of their inertial
    parameters. And a cable's polynomial depends only on the range that its joint covers.

    `basis` is the Fourier basis that `_basis` returns. `middle` and `half` are the centre and the half-width of each
    joint's usable range, in rad (m for the insertion).
    """

    def __init__(self, arm: Arm, basis: Array, middle: Array, half: Array) -> None:
        self._arm = arm
        self._basis = basis
        self._middle = middle
        self._half = half
        columns = BaseParameters.of(arm).columns
        mechanism, slices = arm.mechanism, parameter_layout(arm.mechanism).slices
        is_wrist = np.repeat([link.driver >= LARGE_JOINTS for link in mechanism.links], 10)
        left_out = np.pad(is_wrist, (0, slices["coulomb"].stop - len(is_wrist)))
        left_out[slices["cable"]] = True
        left_out[slices["film"].start : -len(mechanism.contact_names)] = True
        self._columns = columns[~left_out[columns]]
        self._rows = 1 / arm.parameters.actuator_effort_limits()[:, None]
        typical = regressor(arm, random_states(arm), self._columns) * self._rows
        self._sizes = np.sqrt((typical**2).sum(axis=(0, 1)))

    def _regressor(self, motion: Array) -> Array:
        """Return the base regressor of `motion`, with its rows and columns scaled to similar sizes.

        `motion` is a (3, n, 7) array of joint positions, velocities and accelerations. The positions are measured from
        the middle of each joint's usable range.

        The base regressor is the matrix that maps the arm's identifiable parameters to the motion's efforts.
        """
        q, dq, ddq = motion
        sliding = np.tanh(dq @ self._arm.model.contacts / (0.5 * film_speeds(self._arm.mechanism)))
        states = States(q + self._middle, dq, ddq, np.repeat(sliding[:, None], N_SLIPS, axis=1))
        return np.asarray(regressor(self._arm, states, self._columns) * self._rows / self._sizes)

    def exact(self, coefficients: Array) -> float:
        """Return the 2-norm condition number of the regressor, for the motion with these Fourier `coefficients`.

        `coefficients` has the shape (1 + 2 * harmonics, 7). Each joint's column is in units of half of that joint's
        usable range.

        The regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic
        parameters.
        """
        y = self._regressor(self._basis @ coefficients * self._half)
        return float(np.linalg.cond(y.reshape(-1, y.shape[-1])))

    def smooth(self, flat: Array) -> tuple[float, Array]:
        """Return the logarithm of the regressor's Frobenius-norm condition number, and its gradient in `flat`.

        Unlike the 2-norm condition number, this one is differentiable, as the optimiser needs. `flat` holds the
        motion's Fourier coefficients as one vector, each in units of half of its joint's usable range.

        The regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic
        parameters.
        """
        motion = self._basis @ flat.reshape(-1, 7) * self._half
        y = self._regressor(motion)
        u, singular, vt = np.linalg.svd(y.reshape(-1, y.shape[-1]), full_matrices=False)
        large, small = np.sum(singular**2), np.sum(singular**-2.0)
        y_gradient = ((u * (singular / large - singular**-3.0 / small)) @ vt).reshape(y.shape)
        motion_gradient = np.empty_like(motion)
        for order, j in np.ndindex(3, 7):  # samples are independent, so one finite difference serves them all
            perturbed = motion.copy()
            step = 1e-6 * self._arm.mechanism.joint_scale[j]
            perturbed[order, :, j] += step
            motion_gradient[order, :, j] = ((self._regressor(perturbed) - y) * y_gradient).sum(axis=(1, 2)) / step
        return float(np.log(large * small) / 2), ((self._basis.mT @ motion_gradient).sum(axis=0) * self._half).ravel()
