"""Comparing a fit with its prior on held-out data, and shrinking it toward the prior if it does no better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import Amplifiers
from ..evidence.replay import ReplayedEfforts
from ..evidence.samples import Samples
from .least_squares import Problem
from .regressor import from_vector, to_vector

FOLDS = 3
"""The number of folds in the cross-validation."""
BLEND_FRACTIONS = (1.0, 0.75, 0.5, 0.25, 0.0)
"""The fractions of the change from the prior to the fit that are tried: 1 is the fit, and 0 is the prior.

Every arm between two physically consistent arms is physically consistent too.
"""
UNSTABLE_RINGING_RATIO = 3.0
"""The ratio of simulated to real ringing from which a simulated arm counts as unstable."""
_TIE_TOLERANCE = 0.1
"""How many percentage points a fit's mean error may exceed its prior's, with the fit still kept whole."""


@dataclass(frozen=True)
class PriorComparison:
    """A comparison of a fit with its prior, by the effort error of each motor or joint."""

    data: str
    """The data that were compared on, as the opening of a sentence, such as "With the commands replayed"."""
    fit: Array
    """The effort errors of the whole fit, in per cent."""
    prior: Array
    """The effort errors of the prior, in per cent."""
    kept: Array
    """The effort errors of the blend of the fit and the prior that was kept, in per cent."""
    share: float = 1.0
    """The fraction of the change from the prior to the fit that was kept, from 0 to 1."""

    def describe(self) -> str:
        """Return sentences with the mean errors of the fit and the prior, and of any blend of the two that was kept."""
        text = f"{self.data}, the fit is off by {self.fit.mean():.1f}%, and its prior by {self.prior.mean():.1f}%."
        if self.share == 1:
            return text
        kept = f"only {self.share:.0%} of its change was kept" if self.share else "the prior was kept"
        return (
            f"{text} The fit does not win, so {kept}, which is off by {self.kept.mean():.1f}%. "
            "The prior is the model that the fit started from."
        )


class HeldOutFit(NamedTuple):
    """A fit together with data that it was not fitted to."""

    theta: Array
    """The fitted parameter vector."""
    data: Problem
    """The least-squares problem of the held-out data."""


def cross_validate(prior: Arm, training: Sequence[Samples], fit: Callable[[Problem], Array]) -> list[HeldOutFit]:
    """Cross-validate: for each fold of the training data, call `fit` on the other folds, and pair the two.

    A fold consists of whole stretches of time, since neighbouring samples have much the same error.
    """
    parts = [Problem.of(prior, training, fold=(k, FOLDS)) for k in range(FOLDS)]
    return [HeldOutFit(fit(Problem.joined([other for other in parts if other is not part])), part) for part in parts]


def compare_on_held_out(name: str, prior: Arm, unseen: Sequence[HeldOutFit]) -> PriorComparison:
    """Compare fits with their prior on held-out data, and choose how far to move from the prior toward the fit.

    The fit is kept whole unless the prior's mean error is lower by `_TIE_TOLERANCE` or more. In that case, the
    fraction in `BLEND_FRACTIONS` with the lowest mean error is chosen. `name` becomes `PriorComparison.data`.
    """
    prior_theta = to_vector(prior)
    effort_squares = sum(data.count * data.effort_rms**2 for _, data in unseen)

    def percent(share: float) -> Array:
        squares = sum(
            data.count * data.residual(prior_theta + share * (theta - prior_theta)) ** 2 for theta, data in unseen
        )
        return np.asarray(100 * np.sqrt(squares / effort_squares))

    errors = {share: percent(share) for share in BLEND_FRACTIONS}
    fit_wins = errors[1].mean() < errors[0].mean() + _TIE_TOLERANCE
    share = 1.0 if fit_wins else min(errors, key=lambda share: errors[share].mean())
    return PriorComparison(name, errors[1], errors[0], errors[share], share)


def compare_in_closed_loop(arm: Arm, prior: Arm, samples: Samples) -> PriorComparison:
    """Compare an arm with its prior under the recording's replayed commands, and choose how much of it to keep.

    Only the rigid bodies and the friction are blended with the prior's. The amplifiers stay those of `arm`.
    """
    prior_error = ReplayedEfforts.of(prior, samples).percent
    errors = {1.0: ReplayedEfforts.of(arm, samples).percent}
    if not errors[1].mean() < prior_error.mean() + _TIE_TOLERANCE:
        errors |= {
            share: ReplayedEfforts.of(blend_with_prior(prior, arm, share), samples).percent
            for share in BLEND_FRACTIONS[1:]
        }
    share = min(errors, key=lambda share: np.nan_to_num(errors[share].mean(), nan=np.inf))
    return PriorComparison("With the commands replayed", errors[1], prior_error, errors[share], share)


def stabilise_amplifiers(arm: Arm, prior: Arm, samples: Samples) -> Arm | None:
    """Return the arm with its amplifiers moved toward the prior's until it is stable under the recording's commands.

    An arm that is stable already is returned as it is. If even the prior's amplifiers are unstable, return None.
    """
    ends = [[source.parameters.amplifiers.lag, source.parameters.amplifiers.back_emf] for source in (prior, arm)]
    for share in BLEND_FRACTIONS:
        lag, back_emf = np.average(ends, axis=0, weights=(1 - share, share))
        mixed = Amplifiers(lag=lag.round(5), back_emf=back_emf.round(3))
        candidate = arm if share == 1 else Arm(arm.parameters.replace(amplifiers=mixed))
        if ReplayedEfforts.of(candidate, samples).excess_ringing.max() < UNSTABLE_RINGING_RATIO:
            return candidate
    return None


def blend_with_prior(prior: Arm, arm: Arm, share: float) -> Arm:
    """Return `arm` with its parameter vector interpolated: the prior's at a `share` of 0, and its own at 1."""
    return Arm(from_vector((1 - share) * to_vector(prior) + share * to_vector(arm), arm.parameters))
