"""A motion that shows an arm's parameters: a Fourier series with a well-conditioned regressor (Swevers, 1997)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm
from ..models.friction import FILM_SPEED, N_CONTACTS, N_SLIPS
from ..models.geometry import LINK_NAMES, SIZE
from ..scenarios import Fourier
from ..scenarios.kinds.joint_moves import fourier_basis
from ..scenarios.planning.feasibility import usable_range
from .fitting.regressor import PART, BaseParameters, States, random_states, regressor

_FASTEST = 3.0
"""rad/s. The wrist's own limit is six times this, far above any speed that it works at."""
_ITERATIONS = 40


@dataclass(frozen=True)
class Excitation:
    """A motion to record, and the condition number of its regressor: lower is better."""

    scenario: Fourier
    condition: float
    first_condition: float
    """Of the random series that the search began with."""


def design_excitation(
    arm: Arm,
    *,
    period: float = 6.0,
    cycles: int = 5,
    harmonics: int = 6,
    reach: float = 0.6,
    speed: float = 0.8,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
) -> Excitation:
    """`reach` and `speed` are the shares of each joint's range, and of its speed limit, that the motion may use."""
    from scipy.optimize import LinearConstraint, minimize

    if not (0 < reach <= 0.95 and 0 < speed <= 1 and 2 <= period <= 120 and 2 <= harmonics <= 12 and cycles >= 1):
        raise InputError(
            "excite takes a reach up to 0.95, a speed up to 1, a period of 2 to 120 s and 2 to 12 harmonics."
        )
    middle, half = usable_range(arm, reach)
    fastest = speed * np.minimum(arm.speed_limit, _FASTEST)
    sampled, fine = (_basis(period, harmonics, count * harmonics) for count in (20, 400))

    def within_limits(c: Array) -> Array:
        """Shrink each joint's coefficients, (1 + 2 harmonics, 7) in units of `half`, until they just fit."""
        return np.asarray(c / np.maximum(abs(fine[0] @ c).max(axis=0), abs(fine[1] @ c).max(axis=0) * half / fastest))

    conditioning = _Conditioning(arm, sampled, middle, half)
    falling = np.r_[0, np.tile(1 / np.arange(1, harmonics + 1), 2)][:, None]
    first = within_limits(np.random.default_rng(seed).normal(size=(len(falling), 7)) * falling)
    limits = np.vstack([np.kron(sampled[0], np.eye(7)), np.kron(sampled[1], np.diag(half / fastest))])
    steps = iter(range(1, 10**6))
    found = minimize(
        conditioning.smooth,
        first.ravel(),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(limits, -1, 1),
        options={"maxiter": _ITERATIONS},
        callback=lambda _: progress(next(steps) / _ITERATIONS),
    )
    progress(1.0)
    best = min(within_limits(found.x.reshape(-1, 7)), first, key=conditioning.exact)
    series = best * half
    sine, cosine = np.split(series[1:], 2)
    scenario = Fourier(center=middle + series[0], sine=sine, cosine=cosine, period=period, cycles=cycles)
    return Excitation(scenario, conditioning.exact(best), conditioning.exact(first))


def _basis(period: float, harmonics: int, count: int) -> Array:
    """(3, count, 1 + 2 harmonics): position, velocity and acceleration over one period, with a constant first."""
    waves = np.array(fourier_basis(np.arange(count) * period / count, period, harmonics))
    basis = np.pad(waves, ((0, 0), (0, 0), (1, 0)))
    basis[0, :, 0] = 1.0
    return basis


class _Conditioning:
    """The base regressor's condition number, with rows scaled by effort limits and columns to like sizes.

    Friction counts as sliding: its memory shows at every reversal, whatever the series. The wrist's links, of a
    few grams, are left out: no motion resolves them.
    """

    def __init__(self, arm: Arm, basis: Array, middle: Array, half: Array) -> None:
        self._arm, self._basis, self._middle, self._half = arm, basis, middle, half
        columns = BaseParameters.of(arm).columns
        wrist = (columns >= 10 * LINK_NAMES.index("roll_link")) & (columns < PART["links"].stop)
        memory = (columns >= PART["film"].start) & (columns < PART["coulomb"].stop - N_CONTACTS)
        self._columns = columns[~wrist & ~memory]
        self._rows = 1 / np.r_[arm.effort_limit[:3], [arm.parameters.limits.disc_effort] * 4][:, None]
        typical = regressor(arm, random_states(arm), self._columns) * self._rows
        self._sizes = np.sqrt((typical**2).sum(axis=(0, 1)))

    def _regressor(self, motion: Array) -> Array:
        q, dq, ddq = motion
        sliding = np.tanh(dq @ self._arm.model.contacts / (0.5 * FILM_SPEED))
        states = States(q + self._middle, dq, ddq, np.repeat(sliding[:, None], N_SLIPS, axis=1))
        return np.asarray(regressor(self._arm, states, self._columns) * self._rows / self._sizes)

    def exact(self, coefficients: Array) -> float:
        y = self._regressor(self._basis @ coefficients * self._half)
        return float(np.linalg.cond(y.reshape(-1, y.shape[-1])))

    def smooth(self, flat: Array) -> tuple[float, Array]:
        """The logarithm of the condition number in the Frobenius norm, which is differentiable; and its gradient."""
        motion = self._basis @ flat.reshape(-1, 7) * self._half
        y = self._regressor(motion)
        u, strength, vt = np.linalg.svd(y.reshape(-1, y.shape[-1]), full_matrices=False)
        large, small = np.sum(strength**2), np.sum(strength**-2.0)
        by_y = ((u * (strength / large - strength**-3.0 / small)) @ vt).reshape(y.shape)
        by_motion = np.empty_like(motion)
        for order, j in np.ndindex(3, 7):  # samples are independent, so one nudge serves them all
            nudged = motion.copy()
            nudged[order, :, j] += 1e-6 * SIZE[j]
            by_motion[order, :, j] = ((self._regressor(nudged) - y) * by_y).sum(axis=(1, 2)) / (1e-6 * SIZE[j])
        return float(np.log(large * small) / 2), ((self._basis.mT @ by_motion).sum(axis=0) * self._half).ravel()
