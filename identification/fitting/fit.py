"""The whole identification, from samples to a fitted arm with its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...models import Arm
from ...models.geometry import JAW, ROLL
from ...sim import Imperfections
from ..evidence.samples import Samples, check_effort_scale, check_enough_motion, check_recorded_arm
from .amplifiers import AmplifierFit, Delay, fit_amplifiers, fit_velocity_noise, with_estimated_delay
from .convex import consistent_fit
from .cross_validation import (
    HeldOutFit,
    PriorComparison,
    blend_with_prior,
    compare_in_closed_loop,
    compare_on_held_out,
    cross_validate,
    stabilise_amplifiers,
)
from .least_squares import Problem, actuator_noise, solve
from .prior import default_prior
from .regressor import BaseParameters, from_vector, parameter_layout, to_vector
from .scoring import Score, parameter_vector_errors, score
from .servo import can_be_replayed

METHODS = ("convex", "wls", "ols")
"""The names of the methods by which `identify` can fit an arm's dynamic parameters.

"convex" weighs the data against a starting model, and keeps the parameters physically possible. "wls" is weighted least
squares, and "ols" is ordinary least squares.
"""
MAX_FIT_ERROR = 35.0
"""The largest effort error, in per cent, that any motor may have if a fitted arm is to be used on real hardware.

Above it, `identify` gives a warning and sets the arm's `fit_for_hardware` to False.
"""
MAX_RESOLVED_DEVIATION = 0.2
"""The relative uncertainty below which the data count as determining a base parameter.

A base parameter is a combination of parameters that data can identify. Its relative uncertainty is its standard
deviation divided by its magnitude. That standard deviation comes from the data alone, with no help from the starting
model.
"""
_UNSTABLE_WARNING = (
    "When the recorded commands are replayed in simulation, the fitted arm is unstable, even with the amplifier "
    "parameters of the prior (the starting model). So it is not marked fit for hardware. Check --servo and the "
    "instrument: both must be those that the recording was made with."
)


@dataclass(frozen=True)
class BaseEstimate:
    """The estimate of one base parameter, which is a combination of parameters that data can identify."""

    name: str
    """The base parameter's name, such as `back_link.xx`.

    A base parameter is a linear combination of the arm's parameters, and is named after the first parameter in that
    combination.
    """
    value: float
    """The base parameter's value in the fitted arm, in SI units.

    A base parameter is a linear combination of the arm's dynamic parameters that recorded data can identify.
    """
    deviation: float
    """The standard deviation of the estimate, in the unit of `value`.

    It comes from a weighted least-squares fit to the recordings, with no help from the starting model.
    """

    @property
    def resolved(self) -> bool:
        """Whether the data determine this parameter, with a standard deviation under 20% of its value."""
        return self.deviation < MAX_RESOLVED_DEVIATION * abs(self.value)


@dataclass(frozen=True)
class Identification:
    """The result of `identify`: a fitted arm, its effort errors, and how well the data determine its parameters.

    Each error in per cent is 100 |predicted - measured| / |measured| of an effort, with the norm taken over time.
    """

    arm: Arm
    """The fitted arm. `arm.parameters.write(path)` saves it."""
    training: Score
    """The measured and predicted efforts of the first training recording."""
    training_percent: dict[str, Array]
    """Each motor's effort error over all of the training data, in per cent.

    The key "arm" is for the fitted arm, and "ols" and "wls" are for unconstrained ordinary and weighted least squares.
    """
    validation: Score | None
    """The measured and predicted efforts of the validation recording, or None if there was none."""
    validation_percent: dict[str, Array]
    """Each motor's effort error on the validation recording, in per cent. It is empty without such a recording.

    The key "arm" is for the fitted arm, and "ols" and "wls" are for unconstrained ordinary and weighted least squares.
    """
    base: tuple[BaseEstimate, ...]
    """The value and standard deviation of each base parameter (a combination of parameters that data can identify)."""
    warning: str
    """Why the fitted arm must not be used to control a real arm, or "" if the fit is good and stable.

    The reason is either a large effort error, or that the arm is unstable in simulation.
    """
    notes: tuple[str, ...]
    """Sentences for the user on how the data were read, and on what could not be fitted."""
    amplifiers: AmplifierFit = field(default_factory=AmplifierFit)
    """The fitted lag and back-EMF of each motor's current amplifier, with their standard deviations."""
    joints: int = 7
    """The number of joints that were fitted: 7 for all, 6 for all but the jaw, or 3 for yaw, pitch and insertion.

    The other joints keep their parameters from the model that the fit started from.
    """
    held_out: PriorComparison | None = None
    """The effort errors of the fitted arm and of the model that it started from, on data left out of the fit.

    Those data are the validation recording, if one was given. If not, they are time intervals of the training data that
    were left out in turn.
    """
    replayed: PriorComparison | None = None
    """The effort errors below 5 Hz of the fitted arm and of its starting model, when each is simulated.

    Both simulations are sent the position commands of the first training recording, and are compared with its efforts.
    The value is None if that recording has no commands that can be replayed.
    """
    delay: Delay | None = None
    """The estimated time that the first training recording's commands took to reach the servo.

    It is None if no delay was estimated.
    """

    @property
    def against_prior(self) -> str:
        """Sentences that compare the effort errors of the fitted arm with those of the model that it started from.

        They cover the data that were left out of the fit, and any simulation of the recorded position commands.
        """
        return " ".join(contest.describe() for contest in (self.held_out, self.replayed) if contest)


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
    """Fit an arm's inertias, friction, springs, amplifiers and velocity noise to recordings.

    The geometry, the base's tilt, the limits and the servo gains are copied from `prior`, the starting model. If the
    fit predicts data that it was not fitted to worse than `prior` does, it is blended with `prior`. A poor or unstable
    fit raises no error: it sets the result's `warning`, and marks the arm as unfit for hardware.

    Args:
        training: One or more recordings to fit, from `load_samples`.
        validation: A recording on which to test the fit. With None, the training data are cross-validated.
        prior: The starting model. Parameters that the data do not determine stay near its values. None means a nominal
            arm of the kind that was recorded, or the built-in arm 'identified' if a PSM's jaw or wrist cannot be
            fitted. The fitted arm is fit for hardware only if the prior is.
        method: "convex", "wls" or "ols". "convex" is a physically consistent fit that weighs the data against the
            prior. "wls" and "ols" stand for weighted and ordinary least squares, whose solution may be physically
            impossible. So they give the physically consistent arm whose efforts are nearest to those of the
            least-squares solution. They use the prior only to choose among arms that are equally near.
        name: The name of the fitted arm.
        description: The description of the fitted arm. If it is empty, one is made from the recordings' names.
        delay: The time from sending a command until the servo has it, in seconds. With None, it is estimated for
            commands whose delay was not recorded.

    Returns:
        The fitted arm, with its errors and the parameters that the data resolved.

    Raises:
        InputError: The method is unknown; a recording is of another kind of arm than the prior; a joint moves too
            little; the efforts are constant or far beyond the prior's limits; `validation` has too few joints; `delay`
            is out of range, or there are no commands for it; or the convex solver fails or is not installed.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    joints = check_enough_motion(training)
    prior = prior or Arm(default_prior(joints, training[0].mechanism))
    check_recorded_arm(prior, [*training, validation] if validation else training)
    training = [replace(samples, joints=joints) for samples in training]
    if validation:
        if validation.joints < joints:
            raise InputError(
                f"{validation.source} has {validation.joints} joints, and the fit has {joints}. The validation "
                "recording must have every joint that is fitted."
            )
        validation = replace(validation, joints=joints)
    check_effort_scale(prior, training, "--prior")
    training, delays = _with_delays(prior, training, delay)
    base = BaseParameters.of(prior)
    problem = Problem.of(prior, training)
    noise = actuator_noise(problem, base)
    equal_noise = np.full_like(problem.effort_rms, problem.effort_rms.min())
    wls, deviation = solve(problem, base, noise)
    least_squares = {"ols": solve(problem, base, equal_noise)[0], "wls": wls}
    assumed_noise = {"convex": noise, "wls": noise / 30, "ols": np.full_like(noise, noise.min())}[method]
    theta = consistent_fit(problem, prior, assumed_noise)
    if validation:
        held_out = compare_on_held_out(
            "On the validation data", prior, [HeldOutFit(theta, Problem.of(prior, [validation]))]
        )
    else:
        unseen = cross_validate(prior, training, lambda part: consistent_fit(part, prior, assumed_noise))
        held_out = compare_on_held_out("On stretches that it was not fitted to", prior, unseen)
    theta = held_out.share * theta + (1 - held_out.share) * to_vector(prior)

    sources = ", ".join(Path(samples.source).name for samples in training)
    labels = {"name": name, "description": description or f"Fitted to {sources} by psmlab identify."}
    drives = prior.parameters.drives.replace(velocity_noise=fit_velocity_noise(prior, training))
    bodies = from_vector(theta, prior.parameters.replace(drives=drives, **labels))
    delay_deviation = max((estimate.deviation for estimate in delays if estimate), default=0.0)
    arm, amplifiers, replayed, stable = _with_amplifiers(Arm(bodies), prior, training, delay_deviation)
    theta = to_vector(arm)
    vectors = {"arm": theta, **least_squares}
    on_training = {key: 100 * problem.residual(vector) / problem.effort_rms for key, vector in vectors.items()}
    on_validation = {}
    if validation:
        percents = parameter_vector_errors(arm, validation, np.array(list(vectors.values())))
        on_validation = dict(zip(vectors, percents, strict=True))
    warning = _poor_fit_warning(arm, np.fmax(on_training["arm"], on_validation.get("arm", held_out.kept)))
    if not warning and not stable:
        warning = _UNSTABLE_WARNING
    if warning:
        arm = Arm(arm.parameters.replace(fit_for_hardware=False))

    names = parameter_layout(arm.mechanism).names
    estimates = zip(base.columns, base.grouping @ theta, deviation, strict=True)
    notes = [note for samples in (*training, validation) if samples for note in samples.notes]
    return Identification(
        arm,
        score(arm, training[0]),
        on_training,
        score(arm, validation) if validation else None,
        on_validation,
        tuple(BaseEstimate(names[column], float(value), float(spread)) for column, value, spread in estimates),
        warning,
        (*notes, *_notes_on_unfitted_joints(joints, prior), *amplifiers.notes),
        amplifiers,
        joints,
        held_out,
        replayed,
        delays[0],
    )


def _with_amplifiers(
    bodies: Arm, prior: Arm, training: Sequence[Samples], delay_deviation: float
) -> tuple[Arm, AmplifierFit, PriorComparison | None, bool]:
    """Fit the amplifiers of the arm `bodies`, whose rigid bodies and friction are already fitted.

    The result is checked by simulating the position commands of the first recording in `training`. `delay_deviation` is
    the standard deviation of the commands' delay, in seconds.

    Return four things: the complete arm; the fit of its amplifiers; a comparison of its simulated efforts with those of
    the starting model `prior`; and whether the simulated arm is stable. If there are no commands to simulate, the last
    two are None and True.
    """

    def completed(bodies: Arm) -> tuple[Arm, AmplifierFit]:
        fitted = fit_amplifiers(bodies, training, delay_deviation)
        return Arm(bodies.parameters.replace(amplifiers=fitted.amplifiers)), fitted

    arm, amplifiers = completed(bodies)
    if not can_be_replayed(arm, training[0]):
        return arm, amplifiers, None, True
    replayed = compare_in_closed_loop(arm, prior, training[0])
    if replayed.share < 1:
        arm, amplifiers = completed(blend_with_prior(prior, bodies, replayed.share))
    steady = stabilise_amplifiers(arm, prior, training[0])
    if steady and steady is not arm:
        note = (
            "The fitted amplifiers were unstable under the recording's servo in simulation, so their parameters were "
            "drawn toward the prior's (those of the starting model) until the arm was stable."
        )
        amplifiers = AmplifierFit(steady.parameters.amplifiers, notes=(*amplifiers.notes, note))
    return steady or arm, amplifiers, replayed, bool(steady)


def _with_delays(
    prior: Arm, training: Sequence[Samples], delay: float | None
) -> tuple[list[Samples], list[Delay | None]]:
    """Set how long each recording's commands took to reach the servo, and return the recordings and any estimates.

    `delay` is that time in seconds, and applies to every recording. If it is None, the time is estimated for each
    recording. The list of estimates has None where no estimate was made.
    """
    if delay is not None:
        if not any(samples.unfiltered.commands for samples in training):
            raise InputError(
                "--delay is the time that a position command takes to reach the servo, but there are no commands in "
                "the recordings. Give them with --commands, or leave out --delay."
            )
        return [samples.delayed(Imperfections(delay=delay).delay) for samples in training], [None]
    timed, delays = zip(*(with_estimated_delay(prior, samples) for samples in training), strict=True)
    return list(timed), list(delays)


def _notes_on_unfitted_joints(joints: int, prior: Arm) -> tuple[str, ...]:
    """Return a note for the user on which joints were not fitted, and so were copied from the starting model `prior`.

    `joints` is the number of joints that were fitted. The result is a tuple of one note, or is empty if all 7 were.
    """
    if joints == ROLL:
        return (
            "Yaw, pitch and insertion were fitted. The wrist was still or not recorded, so it is that of "
            f"{prior.name}, the arm model that the fit started from.",
        )
    if joints == JAW:
        return (
            "Six joints were fitted. The jaw was still or not recorded, so its friction is copied from the arm model "
            f"'{prior.name}'. So is the difference between disc_3 and disc_4, the two discs that drive the jaw. The "
            "errors given for those two discs are those of their mean effort.",
        )
    return ()


def _poor_fit_warning(arm: Arm, percent: Array) -> str:
    """Return a warning that names each motor whose effort error is above 35% (`MAX_FIT_ERROR`), or "" if none is.

    `percent` holds each motor's effort error, in per cent.
    """
    errors = zip(arm.mechanism.actuator_names, percent, strict=False)
    poor = [f"{name} {value:.0f}%" for name, value in errors if value > MAX_FIT_ERROR]
    if not poor:
        return ""
    part = "instrument" if arm.mechanism.takes_instrument else "kind of arm"
    return (
        f"The fit is poor ({', '.join(poor)}), so the arm is not marked fit for hardware. Each percentage is a "
        f"motor's effort error. Check the columns' order, signs and units. Also check that the right {part} is "
        "chosen, and that nothing touched the arm during the recording."
    )
