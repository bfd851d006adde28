"""The least-squares problem, compressed to a size that does not grow with the data, and its unconstrained solutions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, triangular_factor
from ...models import Arm
from ..evidence.samples import SETTLING_TIME, Samples
from .prior import assumptions_for
from .regressor import BaseParameters, States, parameter_layout, regressor, slips_of

_CHUNK_ROWS = 3000
"""The largest number of samples for which the regressor is built at once, to limit the memory that is used.

The regressor is the matrix that gives the efforts of a motion when it is multiplied by the arm's dynamic parameters.
"""
_STRETCHES_IN_A_FOLD = 3
"""The number of separate time intervals of a recording that make up each fold of the cross-validation.

A fold's intervals are spread over the whole recording, because different joints may move in different parts of it.
"""
_DECIMATED_RATE = 100.0
"""The sampling rate to which a faster recording is reduced before a fit, in Hz.

Every k-th sample is kept, where k is the recording's rate divided by this rate, rounded down.
"""


@dataclass(frozen=True)
class Problem:
    """The linear least-squares problem of fitting an arm's parameter vector theta to recorded efforts.

    For each actuator j, the regressor matrix Y_j predicts the measured efforts effort_j as Y_j @ theta. The data are
    compressed by QR decomposition into `factors`, for which |Y_j theta - effort_j| = |factors[j] @ [theta, -1]|.
    """

    factors: Array
    """The compressed data: for each actuator, the triangular factor R of a QR decomposition.

    The matrix that is decomposed is the actuator's regressor, with its measured efforts as an extra last column. The
    shape is (actuators, rows, parameters + 1).
    """
    count: int
    """The number of recorded samples (instants of time) that went into this least-squares problem."""
    duration: float
    """The recorded time that the samples cover, in seconds."""
    independent_rate: float = 30.0
    """The number of samples in each second that count as statistically independent: `Assumptions.independent_rate`."""

    @classmethod
    def of(
        cls,
        arm: Arm,
        all_samples: Sequence[Samples],
        keep: NDArray[np.bool_] | None = None,
        fold: tuple[int, int] = (0, 1),
    ) -> "Problem":
        """Build the least-squares problem of fitting an arm's parameters to the recordings `all_samples`.

        The samples are processed in chunks, to limit the memory that is used.

        Args:
            arm: The arm whose regressor is used.
            all_samples: The recordings. The first 1 s and the last 0.2 s of each are left out.
            keep: A mask of the samples to use, or None for all of them.
            fold: A pair (k, folds) for cross-validation. The samples are split into `folds` parts, and only part k,
                counted from 0, is used.
        """
        coupling = all_samples[0].at_motors(arm)
        factors = np.zeros((coupling.shape[1], 0, len(parameter_layout(arm.mechanism).names) + 1))
        count = 0
        duration = 0.0
        for samples in all_samples:
            stride = max(1, int(samples.rate / _DECIMATED_RATE + 0.01))
            rows = np.arange(round(SETTLING_TIME * samples.rate), len(samples.q) - round(0.2 * samples.rate), stride)
            stretches = np.array_split(rows if keep is None else rows[keep[rows]], _STRETCHES_IN_A_FOLD * fold[1])
            rows = np.concatenate(stretches[fold[0] :: fold[1]])
            states = States(samples.q, samples.dq, samples.ddq, slips_of(arm, samples.q))
            for chunk in np.array_split(rows, len(rows) // _CHUNK_ROWS + 1):
                y = regressor(arm, States(*(signal[chunk] for signal in states)), at_motors=coupling)
                block = np.concatenate([y, (samples.effort[chunk] @ coupling)[..., None]], axis=-1).swapaxes(0, 1)
                factors = triangular_factor(np.concatenate([factors, block], axis=1))
            count += len(rows)
            duration += len(rows) * stride / samples.rate
        return cls(factors, count, duration, assumptions_for(arm.mechanism).independent_rate)

    @classmethod
    def joined(cls, parts: Sequence["Problem"]) -> "Problem":
        """Return one least-squares problem that combines the data of all the problems in `parts`."""
        factors = triangular_factor(np.concatenate([part.factors for part in parts], axis=1))
        count, duration = sum(part.count for part in parts), sum(part.duration for part in parts)
        return cls(factors, count, duration, parts[0].independent_rate)

    def residual(self, theta: Array) -> Array:
        """Return each actuator's RMS effort error for the parameters `theta`, in N m, and N for the insertion."""
        return np.asarray(np.linalg.norm(self.factors @ np.r_[theta, -1], axis=1) / np.sqrt(self.count))

    @property
    def effort_rms(self) -> Array:
        """The RMS of each actuator's measured effort, in N m, and N for the insertion."""
        return self.residual(np.zeros(self.factors.shape[-1] - 1))

    def weighted(self, noise: Array) -> tuple[Array, Array]:
        """Return (A, b) such that |A theta - b|^2 is the chi-square of the data.

        `noise` is the standard deviation of each actuator's effort, in N m, and N for the insertion.

        The chi-square is the sum of the squared effort errors, each divided by its noise variance. It is scaled to
        count `independent_rate` samples in each second. Theta is the vector of the arm's dynamic parameters.
        """
        evidence = np.sqrt(self.independent_rate * self.duration / self.count)
        stacked = triangular_factor(np.vstack(self.factors * (evidence / noise)[:, None, None]))
        return stacked[:, :-1], stacked[:, -1]


def solve(problem: Problem, base: BaseParameters, noise: Array) -> tuple[Array, Array]:
    """Solve for the base parameters by least squares, with each actuator weighted by the inverse of its `noise`.

    A base parameter is a linear combination of the arm's dynamic parameters that recorded data can identify. `noise` is
    the standard deviation of each actuator's effort, in N m (N for the insertion).

    Returns:
        A parameter vector theta with the base parameters at `base.columns` and zeros elsewhere, and the standard
            deviation of each base parameter.
    """
    a, b = problem.weighted(noise)
    length = np.linalg.norm(a[:, base.columns], axis=0) + 1e-100
    u, singular, vt = np.linalg.svd(a[:, base.columns] / length, full_matrices=False)
    floor = 1e-10 * singular[0]
    theta = np.zeros(a.shape[1])
    theta[base.columns] = vt.T @ np.where(singular > floor, u.T @ b / np.maximum(singular, floor), 0.0) / length
    return theta, np.linalg.norm(vt.T / np.maximum(singular, floor), axis=1) / length


def actuator_noise(problem: Problem, base: BaseParameters) -> Array:
    """Estimate the noise in each actuator's effort as the RMS residual of a least-squares fit, in N m or N.

    Each estimate is at least a thousandth of that actuator's RMS effort. This floor keeps an actuator that fits almost
    exactly from getting an excessive weight in later fits.
    """
    theta, _ = solve(problem, base, problem.effort_rms)
    return np.maximum(problem.residual(theta), 1e-3 * problem.effort_rms)
