"""Refusing poses that cannot give a gc file, and leaving out those that the arm never reached."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED
from ...models.mechanisms.mtm import ELBOW, MIRROR_SIGNS
from .coverage import angle_names, covered_angles, dvrk_name, is_left, usual_range
from .poses import MIN_STEP, Poses
from .regression import TYPICAL_SCATTER, Estimate, estimate

MIN_POSES = 40
"""The fewest poses from which a gc file is fitted."""
_MIN_COVERAGE = 0.2
"""The least share of its usual range that the middle 90% of the poses must span, in each angle."""
_MIN_PER_DIRECTION = 8
"""The fewest poses that each joint must reach from each direction."""
_LIMIT_TOLERANCE = np.radians(5.0)
"""How far past its nominal limit a real joint may be recorded, in rad."""
_AT_LIMIT = np.radians(0.25)
"""The distance from its limit within which a joint may be resting on its stop, in rad."""
_TRACKING_TOLERANCE = np.radians([1.0, 8.0])
"""The least and the most that a joint may be from its command, in rad. Between them it is five times its median."""
_SATURATION = 0.95
"""The share of a joint's effort limit from which its motor counts as saturated."""
_OUTLIER = 8.0
"""The residual beyond which an effort is an outlier, in standard deviations. Real arms' good poses reach 5.2."""
_ELBOW_TORQUES = (0.05, 1.0)
"""Bounds on the median torque with which an MTM's elbow holds up the forearm, in N m. Real arms need about 0.3."""
_PLATFORM_MOMENT = 5
"""The index of the gc parameter that tells the hands apart: it is 0.02 kg m on a right arm, and -0.02 on a left one."""
_ADVICE = "`psmlab excite --poses 200` with this --arm designs poses that suffice."


@dataclass(frozen=True)
class Screened:
    """The outcome of screening: the poses to fit, and those that were left out."""

    kept: Poses
    """The poses that the arm reached, and at which nothing but its own weight, cables and friction loaded it."""
    left_out: dict[str, list[int]]
    """The numbers of the other poses, counted from 1, under a clause that says why they were left out."""


def screen(poses: Poses, arm: Arm) -> Screened:
    """Leave out the poses that `arm` did not reach, or raise `InputError` if a gc file cannot be fitted to the rest."""
    _check_count(poses, {})
    _check_positions(poses, arm)
    _check_efforts(poses)
    left_out: dict[str, list[int]] = {}
    kept = np.ones(len(poses), bool)
    for reason, affected in _signs_of_not_reaching(poses, arm).items():
        if (affected & kept).any():
            left_out[reason] = poses.numbers[affected & kept].tolist()
            kept &= ~affected
    poses = poses.subset(kept)
    _check_count(poses, left_out)
    trusted = ~_piled_at_an_end(poses)
    fitted = estimate(poses.subset(trusted) if trusted.sum() >= MIN_POSES else poses, arm)
    outlying = (abs(fitted.residuals(poses)) > _OUTLIER * np.maximum(fitted.scatter, TYPICAL_SCATTER)).any(axis=1)
    if outlying.any():
        reason = "an effort is far from what the other poses predict, as when the arm touches something"
        left_out[reason] = poses.numbers[outlying].tolist()
        poses = poses.subset(~outlying)
    _check_count(poses, left_out)
    _check_spread(poses, arm)
    _check_hand(poses, fitted, arm)
    return Screened(poses, left_out)


def _signs_of_not_reaching(poses: Poses, arm: Arm) -> dict[str, NDArray[np.bool_]]:
    """Return an (n,) mask of the poses for each sign that the arm was not where it was sent, under its description."""
    modelled = slice(N_MODELLED)
    q = poses.q[:, modelled]
    signs = {}
    if poses.command is None:
        from_limit = np.minimum(q - arm.lower[modelled], arm.upper[modelled] - q)
        signs["a joint is at its limit, so it may rest on its stop"] = (from_limit < _AT_LIMIT).any(axis=1)
    else:
        error = abs(poses.command[:, modelled] - q)
        tolerance = (5 * np.median(error, axis=0)).clip(*_TRACKING_TOLERANCE)
        signs["the arm did not reach the commanded pose"] = (error > tolerance).any(axis=1)
    saturated = abs(poses.effort[:, modelled]) >= _SATURATION * arm.effort_limit[modelled]
    signs["a motor is at its effort limit"] = saturated.any(axis=1)
    largest_steps = abs(np.diff(q, axis=0)).max(axis=1)
    signs["the arm had not moved from the pose before"] = np.r_[False, largest_steps < MIN_STEP / 2]
    return signs


def _piled_at_an_end(poses: Poses) -> NDArray[np.bool_]:
    """Return an (n,) mask of the poses that crowd at one end of an angle's range, as they do against an obstacle.

    A polynomial would bend to fit so many wrong efforts, so they are judged by a fit to the other poses. A crowd with
    no other poses near it is a level of a grid, which the others could not predict, and is not marked.
    """
    angles = covered_angles(poses.q)
    piled = np.zeros(len(poses), bool)
    for from_end in (*(angles - angles.min(axis=0)).T, *(angles.max(axis=0) - angles).T):
        at_end, near_end = (from_end <= share * from_end.max() for share in (0.02, 0.15))
        if at_end.mean() > 0.06 and (near_end & ~at_end).any():
            piled |= at_end
    return piled


def _check_count(poses: Poses, left_out: dict[str, list[int]]) -> None:
    """Raise `InputError` if there are too few poses. The message says why any others were `left_out`."""
    if len(poses) < MIN_POSES:
        reasons = "".join(f" {len(numbers)} were left out because {reason}." for reason, numbers in left_out.items())
        raise InputError(
            f"{poses.source} has {len(poses)} usable poses, and a gc file needs at least {MIN_POSES}.{reasons} "
            f"{_ADVICE}"
        )


def _check_positions(poses: Poses, arm: Arm) -> None:
    """Raise `InputError` if more than a few of the positions are not those of `arm`, in rad."""

    def outside(q: Array) -> NDArray[np.bool_]:
        """Return for each of the first six joints whether over 5% of the positions are beyond its limits."""
        beyond = (q < arm.lower - _LIMIT_TOLERANCE) | (q > arm.upper + _LIMIT_TOLERANCE)
        return np.asarray(beyond[:, :N_MODELLED].mean(axis=0) > 0.05)

    if not (wrong := outside(poses.q)).any():
        return
    mirrored = poses.q * MIRROR_SIGNS
    if not outside(mirrored).any():
        advice = f"They fit the other hand's arm. Give --arm {'mtmr' if is_left(arm) else 'mtml'}."
    elif not (outside(np.radians(poses.q)).any() and outside(np.radians(mirrored)).any()) and abs(poses.q).max() > 10:
        advice = "They look like degrees. Add --degrees."
    else:
        advice = "Check that they are an MTM's joint positions, in rad and in the dVRK's order."
    joint = int(wrong.argmax())
    raise InputError(
        f"The poses of {poses.source} are beyond the limits of an {dvrk_name(arm)}: {angle_names(arm)[joint]} goes "
        f"from {poses.q[:, joint].min():.3g} to {poses.q[:, joint].max():.3g} rad, and its limits are "
        f"{arm.lower[joint]:.3g} and {arm.upper[joint]:.3g}. {advice}"
    )


def _check_efforts(poses: Poses) -> None:
    """Raise `InputError` if the efforts cannot be those that hold up an MTM, in N m."""
    elbow = np.median(poses.effort[:, ELBOW])
    if not _ELBOW_TORQUES[0] < elbow < _ELBOW_TORQUES[1]:
        raise InputError(
            f"The efforts of {poses.source} do not hold up an MTM: the elbow's median is {elbow:.3g} N m, where an arm "
            "needs about 0.3. Give the whole joint efforts of measured_js, in N m and with the dVRK's signs, recorded "
            "while the arm is powered and nothing supports it."
        )
    if (constant := np.ptp(poses.effort[:, :N_MODELLED], axis=0) == 0).any():
        raise InputError(
            f"The effort of joint {constant.argmax() + 1} is the same at every pose of {poses.source}, so it was not "
            "measured. A gc file needs the efforts of the first six joints."
        )


def _check_spread(poses: Poses, arm: Arm) -> None:
    """Raise `InputError` if the poses span too little of any angle, or seldom come from one of a joint's directions."""
    low, high = np.degrees(np.quantile(covered_angles(poses.q), [0.05, 0.95], axis=0))
    needed = _MIN_COVERAGE * np.degrees(np.ptp(usual_range(arm), axis=0))
    narrow = [
        f"{name} spans {span:.0f} degrees, and needs {least:.0f}"
        for name, span, least in zip(angle_names(arm), high - low, needed, strict=True)
        if span < least
    ]
    if narrow:
        raise InputError(f"The poses of {poses.source} are too close together: {'; '.join(narrow)}. {_ADVICE}")
    for joint, name in enumerate(angle_names(arm)[:N_MODELLED]):
        forward, backward = ((poses.direction[:, joint] == sign).sum() for sign in (1, -1))
        if min(forward, backward) < _MIN_PER_DIRECTION:
            raise InputError(
                f"In {poses.source}, {name} reaches {forward} poses moving forward and {backward} moving backward. "
                f"Its friction can be told from its load only with {_MIN_PER_DIRECTION} of each. The rows must be in "
                f"the order in which the poses were visited, and not sorted. {_ADVICE}"
            )


def _check_hand(poses: Poses, fitted: Estimate, arm: Arm) -> None:
    """Raise `InputError` if the efforts show that the platform's mass is on the side that the other hand's is on."""
    moment = fitted.positive[_PLATFORM_MOMENT]
    if (moment if is_left(arm) else -moment) > 0.01:
        raise InputError(
            f"The efforts of {poses.source} are not those of an {dvrk_name(arm)}: they put the platform's mass on the "
            f"other side. If they are from the other hand's arm, give --arm {'mtmr' if is_left(arm) else 'mtml'}."
        )
