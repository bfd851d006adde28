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
"""The number of parts (folds) into which cross-validation splits the data. Each is left out of the fit in turn."""
BLEND_FRACTIONS = (1.0, 0.75, 0.5, 0.25, 0.0)
"""The weights that are tried when a fitted arm is blended with its prior, the model that the fit started from.

A weight of 1 gives the fitted parameters, and 0 gives the prior's. If both arms are physically consistent, so is every
blend of them.
"""
UNSTABLE_RINGING_RATIO = 3.0
"""The ratio of simulated to recorded ringing at or above which a simulated arm counts as unstable.

Ringing is the RMS of a joint's effort between 7 and 16 Hz.
"""
_TIE_TOLERANCE = 0.1
"""How much larger a fit's mean effort error may be than its starting model's, in percentage points.

If a fit is worse by this much or more, weighted averages of its parameters and the starting model's are tried, and the
best one is kept.
"""


@dataclass(frozen=True)
class PriorComparison:
    """The effort errors, for each motor or joint, of a fitted arm and of its prior (the model that it started from)."""

    data: str
    """A phrase that says which data the errors were measured on, such as "On the validation data".

    `describe` starts its first sentence with this phrase.
    """
    fit: Array
    """The fitted arm's RMS effort errors on `data`, each in per cent of the RMS of the measured effort.

    There is one for each motor, or for each joint where a simulation was compared with the recording. The arm is
    exactly as it was fitted, before its parameters are blended (averaged) with those of the starting model.
    """
    prior: Array
    """Each motor's or joint's effort error for the model that the fit started from, in per cent."""
    kept: Array
    """Each motor's or joint's effort error for the arm that was finally chosen, in per cent.

    That arm is a blend of the fit and its starting model, in which the fit has the weight `share`.
    """
    share: float = 1.0
    """The weight of the fit in the chosen blend of the fit and its starting model, from 0 to 1.

    At 1 the fitted parameters are kept unchanged. At 0 they are replaced by the starting model's.
    """

    def describe(self) -> str:
        """Return sentences that give the mean effort errors of the fitted arm and of the model that it started from.

        If a weighted average of the two was chosen in place of the fitted arm, they give its mean error too.
        """
        text = f"{self.data}, the fit is off by {self.fit.mean():.1f}%, and its prior by {self.prior.mean():.1f}%."
        if self.share == 1:
            return text
        kept = f"only {self.share:.0%} of its change was kept" if self.share else "the prior was kept"
        return (
            f"{text} The fit does not win, so {kept}, which is off by {self.kept.mean():.1f}%. "
            "The prior is the model that the fit started from."
        )


class HeldOutFit(NamedTuple):
    """An arm's fitted dynamic parameters, together with test data that were left out of their fit."""

    theta: Array
    """The arm's fitted dynamic parameters, as one vector in the order of `regressor.parameter_layout`."""
    data: Problem
    """The recorded data that were left out of the fit, as a least-squares `Problem` on which to test the fit."""


def cross_validate(prior: Arm, training: Sequence[Samples], fit: Callable[[Problem], Array]) -> list[HeldOutFit]:
    """Split the recordings `training` into `FOLDS` parts, and return a `HeldOutFit` for each part.

    A `HeldOutFit` holds its part's data, and the parameter vector that `fit` returns for the data of all the other
    parts. `prior` is the arm model that the fits start from. A part consists of continuous stretches of time, because
    neighbouring samples have nearly the same error.
    """
    parts = [Problem.of(prior, training, fold=(k, FOLDS)) for k in range(FOLDS)]
    return [HeldOutFit(fit(Problem.joined([other for other in parts if other is not part])), part) for part in parts]


def compare_on_held_out(name: str, prior: Arm, unseen: Sequence[HeldOutFit]) -> PriorComparison:
    """Compare fits with their starting model `prior` on data that they were not fitted to, and choose a blend.

    Each item of `unseen` pairs a fit with such data. The chosen weight of the fit is the result's `share`. It is 1,
    unless the mean effort error of `prior` is lower than that of the fits by `_TIE_TOLERANCE` or more. In that case it
    is the weight in `BLEND_FRACTIONS` that gives the lowest mean error. `name` is a phrase that describes the data, and
    becomes `PriorComparison.data`.

    A blend is a weighted average of the fitted parameters and those of `prior`.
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
    """Simulate a fitted `arm` and its starting model `prior` under a recording's commands, and compare their errors.

    If the efforts of `arm` match the recorded ones worse than those of `prior` do, blends of the two are simulated too.
    The result's `share` is the weight of `arm` in the best blend. Only the rigid bodies and the friction are blended:
    every blend has the amplifiers of `arm`.

    A blend is a weighted average of the parameters of `arm` and those of `prior`.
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
    """Return `arm` with amplifier values for which a simulation of the recording's commands is stable.

    If `arm` is already stable, it is returned unchanged. If not, its amplifiers' lag and back-EMF are moved in steps
    toward those of the starting model `prior`, and the first stable arm is returned. The result is None if the arm is
    unstable even with the amplifiers of `prior`.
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
    """Return an arm whose dynamic parameters are a weighted average of those of `arm` and `prior`.

    `arm` is the fitted arm, and has the weight `share`, from 0 to 1. `prior` is the model that the fit started from,
    and has the weight 1 - `share`. The inertias, offsets, springs and friction are averaged. Everything else is copied
    from `arm`.
    """
    return Arm(from_vector((1 - share) * to_vector(prior) + share * to_vector(arm), arm.parameters))
