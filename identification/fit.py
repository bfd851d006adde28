"""From samples to an arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..models import JOINT_NAMES, Arm
from ..models.geometry import ACTUATOR_NAMES
from .convex import consistent_fit
from .least_squares import Problem, actuator_noise, solve
from .prior import nominal_arm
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


def identify(
    training: Sequence[Samples],
    validation: Samples | None = None,
    *,
    prior: Arm | None = None,
    method: str = "convex",
    name: str = "identified",
    description: str = "",
) -> Identification:
    """Fit inertias, friction and springs. Geometry, limits and servo gains are the prior's.

    Least squares alone gives base parameters that no arm need have. So for "wls" and "ols" the arm is the physically
    consistent one whose efforts are nearest to theirs, with the prior only breaking ties.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    prior = prior or nominal_arm()
    check_enough_motion(training)
    _check_effort_scale(prior, training)
    base, problem = BaseParameters.of(prior), Problem.of(prior, training)
    noise, equal = actuator_noise(problem, base), np.full(7, problem.effort_size.min())
    wls, deviation = solve(problem, base, noise)
    plain = {"ols": solve(problem, base, equal)[0], "wls": wls}
    trust = {"convex": noise, "wls": noise / 30, "ols": np.full(7, noise.min())}[method]
    theta = consistent_fit(problem, prior, trust)

    sources = ", ".join(Path(samples.source).name for samples in training)
    labels = {"name": name, "description": description or f"Fitted to {sources} by psmlab identify."}
    arm = Arm(from_vector(theta, prior.parameters.replace(**labels)))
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
    return Identification(
        arm,
        score(arm, training[0]),
        on_training,
        score(arm, validation) if validation else None,
        on_validation,
        tuple(BaseEstimate(NAMES[column], float(value), float(spread)) for column, value, spread in estimates),
        warning,
        tuple(note for samples in (*training, validation) if samples for note in samples.notes),
    )


def _check_effort_scale(prior: Arm, training: Sequence[Samples]) -> None:
    usual = np.quantile(abs(np.vstack([samples.effort for samples in training])), 0.99, axis=0)
    for j in np.flatnonzero(usual > 2 * prior.effort_limit)[:1]:
        raise InputError(
            f"The effort of {JOINT_NAMES[j]} reaches {usual[j]:.3g}, and its limit is {prior.effort_limit[j]:.3g}. "
            "Check its units; or if this is no real PSM, name a like arm with --prior."
        )


def _warning(percent: Array) -> str:
    poor = [f"{name} {value:.0f}%" for name, value in zip(ACTUATOR_NAMES, percent, strict=True) if value > POOR_FIT]
    if not poor:
        return ""
    return (
        f"The fit is poor ({', '.join(poor)}), so the arm is not marked fit for hardware. "
        "Check the columns' order, signs and units, the instrument, and that nothing touched the arm."
    )
