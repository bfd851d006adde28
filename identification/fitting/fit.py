"""From samples to an arm."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...models import Arm
from ...models.geometry import ACTUATOR_NAMES, JAW, ROLL
from ...sim import Imperfections
from ..evidence.samples import Samples, check_effort_scale, check_enough_motion
from .amplifiers import AmplifierFit, Delay, fit_amplifiers, fit_velocity_noise, with_estimated_delay
from .convex import consistent_fit
from .holding_out import Contest, Unseen, bodies_between, by_stretches, in_closed_loop, on_unseen, steadied
from .least_squares import Problem, actuator_noise, solve
from .prior import default_prior
from .regressor import NAMES, BaseParameters, from_vector, to_vector
from .scoring import Score, percent_of_vectors, score
from .servo import can_be_replayed

METHODS = ("convex", "wls", "ols")
POOR_FIT = 35.0
"""Per cent of error on any one motor, beyond which the arm is not marked fit for hardware."""
RESOLVED = 0.2
"""A base parameter is resolved when the data alone leave its deviation under this share of its value."""
_UNSTABLE = (
    "Under the recording's servo the arm is unstable, even with the prior's amplifiers, "
    "so it is not marked fit for hardware. Check --servo and the instrument."
)


@dataclass(frozen=True)
class BaseEstimate:
    """One base parameter, named after the first of the parameters that it groups."""

    name: str
    value: float
    deviation: float

    @property
    def resolved(self) -> bool:
        return self.deviation < RESOLVED * abs(self.value)


@dataclass(frozen=True)
class Identification:
    """A fitted arm, with its errors and what the data could resolve."""

    arm: Arm
    training: Score
    """On the first recording."""
    training_percent: dict[str, Array]
    """Each motor's error over all the training data: for "arm", and for plain "ols" and "wls"."""
    validation: Score | None
    validation_percent: dict[str, Array]
    base: tuple[BaseEstimate, ...]
    warning: str
    notes: tuple[str, ...]
    amplifiers: AmplifierFit = field(default_factory=AmplifierFit)
    joints: int = 7
    """How many were fitted, from the first. The rest of the arm is the prior's."""
    held_out: Contest | None = None
    """The fit against its prior, on the validation or else on stretches that were left out in turn."""
    replayed: Contest | None = None
    """The same in the closed loop, below the ringing; if the first recording has commands."""
    delay: Delay | None = None
    """That of its commands, where it was estimated."""

    @property
    def against_prior(self) -> str:
        """Both contests, in sentences."""
        return " ".join(contest.in_words() for contest in (self.held_out, self.replayed) if contest)


def identify(
    training: Sequence[Samples],
    validation: Samples | None = None,
    *,
    prior: Arm | None = None,
    method: str = "convex",
    name: str = "identified",
    description: str = "",
    delay: float | None = None,
) -> Identification:
    """Fit inertias, friction, springs, amplifiers and noise. Geometry, tilt, limits and servo gains are the prior's.

    Least squares alone gives base parameters that no arm need have. So for "wls" and "ols" the arm is the physically
    consistent one whose efforts are nearest to theirs, with the prior only breaking ties.

    A fit that does not beat the prior on data that it did not see is drawn back toward it. `delay` is that of the
    commands, in seconds; where nothing recorded it, it is estimated.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    joints = check_enough_motion(training)
    prior, training = prior or Arm(default_prior(joints)), [replace(samples, joints=joints) for samples in training]
    if validation:
        if validation.joints < joints:
            raise InputError(f"{validation.source} has {validation.joints} joints, and the fit has {joints}.")
        validation = replace(validation, joints=joints)
    check_effort_scale(prior, training, "--prior")
    training, delays = _timed(prior, training, delay)
    base, problem = BaseParameters.of(prior), Problem.of(prior, training)
    noise, equal = actuator_noise(problem, base), np.full_like(problem.effort_size, problem.effort_size.min())
    wls, deviation = solve(problem, base, noise)
    plain = {"ols": solve(problem, base, equal)[0], "wls": wls}
    trust = {"convex": noise, "wls": noise / 30, "ols": np.full_like(noise, noise.min())}[method]
    theta = consistent_fit(problem, prior, trust)
    if validation:
        held_out = on_unseen("On the validation", prior, [Unseen(theta, Problem.of(prior, [validation]))])
    else:
        unseen = by_stretches(prior, training, lambda part: consistent_fit(part, prior, trust))
        held_out = on_unseen("On stretches that it was not fitted to", prior, unseen)
    theta = held_out.share * theta + (1 - held_out.share) * to_vector(prior)

    sources = ", ".join(Path(samples.source).name for samples in training)
    labels = {"name": name, "description": description or f"Fitted to {sources} by psmlab identify."}
    drives = prior.parameters.drives.replace(velocity_noise=fit_velocity_noise(prior, training))
    bodies = from_vector(theta, prior.parameters.replace(drives=drives, **labels))
    doubt = max((found.deviation for found in delays if found), default=0.0)
    arm, amplifiers, replayed, stable = _with_amplifiers(Arm(bodies), prior, training, doubt)
    theta = to_vector(arm)
    vectors = {"arm": theta, **plain}
    on_training = {key: 100 * problem.residual(vector) / problem.effort_size for key, vector in vectors.items()}
    on_validation = {}
    if validation:
        percents = percent_of_vectors(arm, validation, np.array(list(vectors.values())))
        on_validation = dict(zip(vectors, percents, strict=True))
    warning = _warning(np.fmax(on_training["arm"], on_validation.get("arm", held_out.kept))) or _UNSTABLE * (not stable)
    if warning:
        arm = Arm(arm.parameters.replace(fit_for_hardware=False))

    estimates = zip(base.columns, base.grouping @ theta, deviation, strict=True)
    notes = [note for samples in (*training, validation) if samples for note in samples.notes]
    return Identification(
        arm,
        score(arm, training[0]),
        on_training,
        score(arm, validation) if validation else None,
        on_validation,
        tuple(BaseEstimate(NAMES[column], float(value), float(spread)) for column, value, spread in estimates),
        warning,
        (*notes, *_left_to_the_prior(joints, prior), *amplifiers.notes),
        amplifiers,
        joints,
        held_out,
        replayed,
        delays[0],
    )


def _with_amplifiers(
    bodies: Arm, prior: Arm, training: Sequence[Samples], delay_deviation: float
) -> tuple[Arm, AmplifierFit, Contest | None, bool]:
    """The whole arm; how it does in the closed loop, where there are commands; and whether it is stable there."""

    def completed(bodies: Arm) -> tuple[Arm, AmplifierFit]:
        found = fit_amplifiers(bodies, training, delay_deviation)
        return Arm(bodies.parameters.replace(amplifiers=found.amplifiers)), found

    arm, amplifiers = completed(bodies)
    if not can_be_replayed(arm, training[0]):
        return arm, amplifiers, None, True
    replayed = in_closed_loop(arm, prior, training[0])
    if replayed.share < 1:
        arm, amplifiers = completed(bodies_between(prior, bodies, replayed.share))
    steady = steadied(arm, prior, training[0])
    if steady and steady is not arm:
        note = "The fitted amplifiers were unstable under the recording's servo, and were drawn toward the prior's."
        amplifiers = AmplifierFit(steady.parameters.amplifiers, notes=(*amplifiers.notes, note))
    return steady or arm, amplifiers, replayed, bool(steady)


def _timed(prior: Arm, training: Sequence[Samples], delay: float | None) -> tuple[list[Samples], list[Delay | None]]:
    """Each with the delay of its commands; and what was estimated of those."""
    if delay is not None:
        if not any(samples.unfiltered.commands for samples in training):
            raise InputError("--delay is that of the commands, and there are none. Give them with --commands.")
        return [samples.delayed(Imperfections(delay=delay).delay) for samples in training], [None]
    timed, delays = zip(*(with_estimated_delay(prior, samples) for samples in training), strict=True)
    return list(timed), list(delays)


def _left_to_the_prior(joints: int, prior: Arm) -> tuple[str, ...]:
    return {
        ROLL: (
            "Yaw, pitch and insertion were fitted. The wrist was still or not recorded, "
            f"so it is that of {prior.name}.",
        ),
        JAW: (
            "Six joints were fitted. The jaw was still or not recorded, so its friction, and how disc_3 differs from "
            f"disc_4, are those of {prior.name}; the errors given for those two discs are of their mean.",
        ),
    }.get(joints, ())


def _warning(percent: Array) -> str:
    poor = [f"{name} {value:.0f}%" for name, value in zip(ACTUATOR_NAMES, percent, strict=False) if value > POOR_FIT]
    if not poor:
        return ""
    return (
        f"The fit is poor ({', '.join(poor)}), so the arm is not marked fit for hardware. "
        "Check the columns' order, signs and units, the instrument, and that nothing touched the arm."
    )
