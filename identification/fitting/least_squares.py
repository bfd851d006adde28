"""The data, compressed to a size that does not grow with them; and the plain least-squares fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, triangular_factor
from ...models import Arm
from ..evidence.samples import SETTLING, Samples
from .regressor import NAMES, BaseParameters, States, regressor, slips_of

_CHUNK = 3000
_STRETCHES_IN_A_FOLD = 3
"""Spread over the recording, in which the joints may take turns to move."""
_KEPT_RATE = 100.0
INDEPENDENT_RATE = 30.0
"""Samples a second that count as independent evidence: about twice the filter's cutoff."""


@dataclass(frozen=True)
class Problem:
    """For each actuator j, |Y_j theta - effort_j| = |factors[j] @ [theta, -1]|."""

    factors: Array
    count: int
    duration: float

    @classmethod
    def of(
        cls,
        arm: Arm,
        all_samples: Sequence[Samples],
        keep: NDArray[np.bool_] | None = None,
        fold: tuple[int, int] = (0, 1),
    ) -> "Problem":
        """By QR, a chunk at a time. `keep` marks the rows to use; or `fold` picks one of so many shares of them."""
        coupling = all_samples[0].at_motors(arm)
        factors, count, duration = np.zeros((coupling.shape[1], 0, len(NAMES) + 1)), 0, 0.0
        for samples in all_samples:
            stride = max(1, int(samples.rate / _KEPT_RATE + 0.01))
            rows = np.arange(round(SETTLING * samples.rate), len(samples.q) - round(0.2 * samples.rate), stride)
            stretches = np.array_split(rows if keep is None else rows[keep[rows]], _STRETCHES_IN_A_FOLD * fold[1])
            rows = np.concatenate(stretches[fold[0] :: fold[1]])
            states = States(samples.q, samples.dq, samples.ddq, slips_of(arm, samples.q))
            for chunk in np.array_split(rows, len(rows) // _CHUNK + 1):
                y = regressor(arm, States(*(signal[chunk] for signal in states)), at_motors=coupling)
                block = np.concatenate([y, (samples.effort[chunk] @ coupling)[..., None]], axis=-1).swapaxes(0, 1)
                factors = triangular_factor(np.concatenate([factors, block], axis=1))
            count, duration = count + len(rows), duration + len(rows) * stride / samples.rate
        return cls(factors, count, duration)

    @classmethod
    def joined(cls, parts: Sequence["Problem"]) -> "Problem":
        factors = triangular_factor(np.concatenate([part.factors for part in parts], axis=1))
        return cls(factors, sum(part.count for part in parts), sum(part.duration for part in parts))

    def residual(self, theta: Array) -> Array:
        """The RMS error of each actuator."""
        return np.asarray(np.linalg.norm(self.factors @ np.r_[theta, -1], axis=1) / np.sqrt(self.count))

    @property
    def effort_size(self) -> Array:
        return self.residual(np.zeros(len(NAMES)))

    def weighted(self, noise: Array) -> tuple[Array, Array]:
        """(A, b) such that |A theta - b|^2 is the chi-square of the data, if each actuator has this noise."""
        evidence = np.sqrt(INDEPENDENT_RATE * self.duration / self.count)
        stacked = triangular_factor(np.vstack(self.factors * (evidence / noise)[:, None, None]))
        return stacked[:, :-1], stacked[:, -1]


def solve(problem: Problem, base: BaseParameters, noise: Array) -> tuple[Array, Array]:
    """Least squares over the base parameters: theta, with zeros elsewhere, and each base parameter's deviation."""
    a, b = problem.weighted(noise)
    length = np.linalg.norm(a[:, base.columns], axis=0) + 1e-100
    u, strength, vt = np.linalg.svd(a[:, base.columns] / length, full_matrices=False)
    floor = 1e-10 * strength[0]
    theta = np.zeros(len(NAMES))
    theta[base.columns] = vt.T @ np.where(strength > floor, u.T @ b / np.maximum(strength, floor), 0.0) / length
    return theta, np.linalg.norm(vt.T / np.maximum(strength, floor), axis=1) / length


def actuator_noise(problem: Problem, base: BaseParameters) -> Array:
    """Each actuator's residual under least squares; no actuator is trusted beyond a thousandth of its effort."""
    theta, _ = solve(problem, base, problem.effort_size)
    return np.maximum(problem.residual(theta), 1e-3 * problem.effort_size)
