"""A fit against its prior, on data that it did not see; and the way back toward the prior where it does not win."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import Amplifiers
from ..evidence.replay import Replayed
from ..evidence.samples import Samples
from .least_squares import Problem
from .regressor import from_vector, to_vector

FOLDS = 3
SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
"""Of the way from the prior to the fit. Every arm between two possible ones is possible."""
UNSTABLE = 3.0
"""Times the real ringing."""
_TIE = 0.1
"""Points of error."""


@dataclass(frozen=True)
class Contest:
    """Each motor's or joint's error in per cent: of the whole fit, of the prior, and of the `share` that was kept."""

    data: str
    fit: Array
    prior: Array
    kept: Array
    share: float = 1.0

    def in_words(self) -> str:
        """Both figures, and any falling back, in sentences."""
        text = f"{self.data}, the fit is off by {self.fit.mean():.1f}%, and its prior by {self.prior.mean():.1f}%."
        if self.share == 1:
            return text
        kept = f"only {self.share:.0%} of its change was kept" if self.share else "the prior was kept"
        return f"{text} The fit does not win, so {kept}, which is off by {self.kept.mean():.1f}%."


class Unseen(NamedTuple):
    """Parameters, and data that they were not fitted to."""

    theta: Array
    data: Problem


def by_stretches(prior: Arm, training: Sequence[Samples], fit: Callable[[Problem], Array]) -> list[Unseen]:
    """Whole stretches are left out in turn, since neighbouring rows have much the same error."""
    parts = [Problem.of(prior, training, fold=(k, FOLDS)) for k in range(FOLDS)]
    return [Unseen(fit(Problem.joined([other for other in parts if other is not part])), part) for part in parts]


def on_unseen(name: str, prior: Arm, unseen: Sequence[Unseen]) -> Contest:
    center, size = to_vector(prior), sum(data.count * data.effort_size**2 for _, data in unseen)

    def percent(share: float) -> Array:
        squares = sum(data.count * data.residual(center + share * (theta - center)) ** 2 for theta, data in unseen)
        return np.asarray(100 * np.sqrt(squares / size))

    errors = {share: percent(share) for share in SHARES}
    share = 1.0 if errors[1].mean() < errors[0].mean() + _TIE else min(errors, key=lambda share: errors[share].mean())
    return Contest(name, errors[1], errors[0], errors[share], share)


def in_closed_loop(arm: Arm, prior: Arm, samples: Samples) -> Contest:
    """The arm's bodies and friction against the prior's, under the recording's commands."""
    plain = Replayed.of(prior, samples).percent
    errors = {1.0: Replayed.of(arm, samples).percent}
    if not errors[1].mean() < plain.mean() + _TIE:
        errors |= {share: Replayed.of(bodies_between(prior, arm, share), samples).percent for share in SHARES[1:]}
    share = min(errors, key=lambda share: np.nan_to_num(errors[share].mean(), nan=np.inf))
    return Contest("With the commands replayed", errors[1], plain, errors[share], share)


def steadied(arm: Arm, prior: Arm, samples: Samples) -> Arm | None:
    """The arm, with as much of the prior's amplifiers as makes it stable under the recording's servo; if any does."""
    ends = [[each.parameters.amplifiers.lag, each.parameters.amplifiers.back_emf] for each in (prior, arm)]
    for share in SHARES:
        lag, back_emf = np.average(ends, axis=0, weights=(1 - share, share))
        mixed = Amplifiers(lag=lag.round(5), back_emf=back_emf.round(3))
        candidate = arm if share == 1 else Arm(arm.parameters.replace(amplifiers=mixed))
        if Replayed.of(candidate, samples).excess_ringing.max() < UNSTABLE:
            return candidate
    return None


def bodies_between(prior: Arm, arm: Arm, share: float) -> Arm:
    return Arm(from_vector((1 - share) * to_vector(prior) + share * to_vector(arm), arm.parameters))
