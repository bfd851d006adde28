"""From samples to an arm."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..models import JOINT_NAMES, Arm
from ..models.geometry import ACTUATOR_NAMES, JAW, ROLL
from .amplifiers import AmplifierFit, fit_amplifiers, fit_velocity_noise
from .convex import consistent_fit
from .least_squares import Problem, actuator_noise, solve
from .prior import default_prior
from .regressor import NAMES, BaseParameters, from_vector, to_vector
from .samples import Samples, check_enough_motion
from .scoring import Score, percent_of_vectors, score

METHODS = ("convex", "wls", "ols")
POOR_FIT = 35.0
"""Per cent of error on any one motor, beyond which the arm is not marked fit for hardware."""
RESOLVED = 0.2
"""A base parameter is resolved when the data alone leave its deviation under this share of its value."""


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


def identify(
    training: Sequence[Samples],
    validation: Samples | None = None,
    *,
    prior: Arm | None = None,
    method: str = "convex",
    name: str = "identified",
    description: str = "",
) -> Identification:
    """Fit inertias, friction, springs, amplifiers and noise. Geometry, tilt, limits and servo gains are the prior's.

    Least squares alone gives base parameters that no arm need have. So for "wls" and "ols" the arm is the physically
    consistent one whose efforts are nearest to theirs, with the prior only breaking ties.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    joints = check_enough_motion(training)
    prior, training = prior or Arm(default_prior(joints)), [replace(samples, joints=joints) for samples in training]
    if validation:
        if validation.joints < joints:
            raise InputError(f"{validation.source} has {validation.joints} joints, and the fit has {joints}.")
        validation = replace(validation, joints=joints)
    _check_effort_scale(prior, training)
    base, problem = BaseParameters.of(prior), Problem.of(prior, training)
    noise, equal = actuator_noise(problem, base), np.full_like(problem.effort_size, problem.effort_size.min())
    wls, deviation = solve(problem, base, noise)
    plain = {"ols": solve(problem, base, equal)[0], "wls": wls}
    trust = {"convex": noise, "wls": noise / 30, "ols": np.full_like(noise, noise.min())}[method]
    theta = consistent_fit(problem, prior, trust)

    sources = ", ".join(Path(samples.source).name for samples in training)
    labels = {"name": name, "description": description or f"Fitted to {sources} by psmlab identify."}
    drives = prior.parameters.drives.replace(velocity_noise=fit_velocity_noise(prior, training))
    bodies = from_vector(theta, prior.parameters.replace(drives=drives, **labels))
    amplifiers = fit_amplifiers(Arm(bodies), training)
    arm = Arm(bodies.replace(amplifiers=amplifiers.amplifiers))
    vectors = {"arm": to_vector(arm), **plain}
    on_training = {key: 100 * problem.residual(vector) / problem.effort_size for key, vector in vectors.items()}
    on_validation = {}
    if validation:
        percents = percent_of_vectors(arm, validation, np.array(list(vectors.values())))
        on_validation = dict(zip(vectors, percents, strict=True))
    warning = _warning(np.fmax(on_training["arm"], on_validation.get("arm", 0.0)))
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
    )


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


def _check_effort_scale(prior: Arm, training: Sequence[Samples]) -> None:
    usual = np.quantile(abs(np.vstack([samples.effort for samples in training])), 0.99, axis=0)
    for j in np.flatnonzero(usual > 2 * prior.effort_limit)[:1]:
        raise InputError(
            f"The effort of {JOINT_NAMES[j]} reaches {usual[j]:.3g}, and its limit is {prior.effort_limit[j]:.3g}. "
            "Check its units; or if this is no real PSM, name a like arm with --prior."
        )


def _warning(percent: Array) -> str:
    poor = [f"{name} {value:.0f}%" for name, value in zip(ACTUATOR_NAMES, percent, strict=False) if value > POOR_FIT]
    if not poor:
        return ""
    return (
        f"The fit is poor ({', '.join(poor)}), so the arm is not marked fit for hardware. "
        "Check the columns' order, signs and units, the instrument, and that nothing touched the arm."
    )
