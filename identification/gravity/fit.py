"""Fitting a gc file to poses, and judging it on poses that the fit did not see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED, USUAL_RAMP, GcFile
from ...models.mechanisms.mtm import ELBOW, SHOULDER
from .coverage import covered_angles, dvrk_name
from .poses import Poses
from .regression import estimate
from .screening import screen

FOLDS = 10
"""The number of blocks of consecutive poses, each of which is predicted by a fit to the others."""
_MAX_UNEXPLAINED = 0.7
"""The largest error that a fit may leave on the shoulder and on the elbow, as a share of a constant torque's error.

On real arms the share is about 0.3.
"""
_LIMIT_MARGIN = 0.1
"""The margin of a new file's torque limits on each side of its torques at the poses, as a share of their span."""


@dataclass(frozen=True)
class Score:
    """The errors of one way to predict the torques that hold some poses."""

    predicted: Array
    """The (n, 6) predicted torques, in N m."""
    recorded: Array
    """The (n, 6) recorded torques, in N m."""

    @classmethod
    def of(cls, gc: GcFile, poses: Poses) -> "Score":
        """Return the score of a gc file before its limits, with each joint's parameters for its last direction."""
        return cls(gc.holding_torques(poses.q, poses.direction)[:, :N_MODELLED], poses.effort[:, :N_MODELLED])

    @property
    def rms(self) -> Array:
        """The (6,) RMS errors, in N m."""
        return np.asarray(np.sqrt(np.mean((self.predicted - self.recorded) ** 2, axis=0)))

    @property
    def percent(self) -> float:
        """The mean over the six joints of the RMS error, as a percentage of the RMS of the joint's recorded torque."""
        return float(100 * np.mean(self.rms / np.sqrt(np.mean(self.recorded**2, axis=0))))

    def within_limits_of(self, gc: GcFile) -> "Score":
        """Return the score once the predictions are clipped to the torque limits of `gc`, as the dVRK does."""
        return replace(self, predicted=self.predicted.clip(gc.lower[:N_MODELLED], gc.upper[:N_MODELLED]))

    def beats(self, other: "Score") -> bool:
        """Return whether `percent` is below that of `other` by more than the standard error of their difference.

        The standard error comes from drawing the poses again, with replacement and a fixed seed.
        """
        count = len(self.recorded)
        differences = [
            Score(other.predicted[rows], self.recorded[rows]).percent
            - Score(self.predicted[rows], self.recorded[rows]).percent
            for rows in np.random.default_rng(0).integers(count, size=(200, count))
        ]
        return bool(other.percent - self.percent > np.std(differences))


@dataclass(frozen=True)
class GravityFit:
    """A gc file that was fitted to poses, with the evidence on whether to use it."""

    gc: GcFile
    """The file, fitted to all of `poses`."""
    arm: Arm
    """The model of the MTM, which gives only its hand, its joints' names and its limits."""
    poses: Poses
    """The poses that were used."""
    left_out: dict[str, list[int]]
    """The numbers of the poses that were not used, counted from 1, under a clause that says why."""
    held_out: Score
    """The score of the fit, with each pose predicted by a fit that did not see it."""
    constant: Score
    """The score of the plain alternative, held out in the same way: a constant torque for each joint and direction."""
    existing: Score | None
    """The score of the lab's existing file on the same poses, or None if none was given."""

    @property
    def covered(self) -> Array:
        """The (2, 7) lowest and highest `covered_angles` of the poses, in rad."""
        angles = covered_angles(self.poses.q)
        return np.array([angles.min(axis=0), angles.max(axis=0)])

    @cached_property
    def objection(self) -> str:
        """The reason why the file must not be written, or "" if there is none."""
        unexplained = (self.held_out.rms / self.constant.rms)[[SHOULDER, ELBOW]].max()
        if not self.held_out.beats(self.constant) or unexplained > _MAX_UNEXPLAINED:
            return (
                "The fit is little better than a constant torque for each joint, so the efforts do not follow the "
                "poses as an arm's weight does. Check that each row's efforts belong to its positions, and that the "
                "arm was still and untouched."
            )
        if self.existing is None:
            return ""
        if not self.held_out.beats(self.existing):
            return (
                "The fit is not clearly better than the existing file, so keep that file. More poses may give a "
                "better fit. If the existing file was fitted to these same poses, the comparison favours it."
            )
        if self.held_out.within_limits_of(self.gc).percent > self.existing.within_limits_of(self.gc).percent:
            return (
                "Within the existing file's torque limits the fit is worse than that file, so keep it. Check whether "
                "its safe_lower_torque_limit and safe_upper_torque_limit suit this arm."
            )
        return ""


def fit_gravity(poses: Poses, arm: Arm, existing: GcFile | None = None) -> GravityFit:
    """Fit a gc file to the poses of an MTM, and score it by cross-validation.

    Args:
        poses: All the poses that were recorded. Those that the arm did not reach are left out.
        arm: A model of an MTM of the same hand. Its masses and friction are not used.
        existing: The lab's present file, if it has one. The new file keeps its torque limits, its ramp and its version.

    Raises:
        InputError: The poses cannot give a gc file, or they or `existing` belong to the other hand.
    """
    if existing:
        check_hand_of(existing, arm)
    screened = screen(poses, arm)
    poses = screened.kept
    fitted = estimate(poses, arm)
    if existing:
        gc = replace(existing, positive=fitted.positive, negative=fitted.negative, arm_name=dvrk_name(arm))
    else:
        unlimited = GcFile(fitted.positive, fitted.negative, -arm.effort_limit, arm.effort_limit, USUAL_RAMP)
        gc = replace(_limited_to_poses(unlimited, poses), arm_name=dvrk_name(arm))
    held_out, constant = _cross_validate(poses, arm)
    return GravityFit(
        gc, arm, poses, screened.left_out, held_out, constant, Score.of(existing, poses) if existing else None
    )


def check_hand_of(gc: GcFile, arm: Arm) -> None:
    """Raise `InputError` if a gc file says that it is for the other hand than `arm`."""
    if gc.arm_name in ("MTML", "MTMR") and gc.arm_name != dvrk_name(arm):
        raise InputError(
            f"The gc file is for an {gc.arm_name}, and --arm is an {dvrk_name(arm)}. The two hands need different "
            f"torques. Give this arm's own file, or --arm {gc.arm_name.lower()}."
        )


def _limited_to_poses(gc: GcFile, poses: Poses) -> GcFile:
    """Return `gc` with its torque limits narrowed to what it gives at `poses` in either direction, with a margin."""
    torques = np.vstack([gc.holding_torques(poses.q, np.full_like(poses.q, sign)) for sign in (1, -1)])
    margin = _LIMIT_MARGIN * np.ptp(torques, axis=0)
    lower, upper = np.clip([torques.min(axis=0) - margin, torques.max(axis=0) + margin], gc.lower, gc.upper).round(5)
    return replace(gc, lower=lower, upper=upper)


def _cross_validate(poses: Poses, arm: Arm) -> tuple[Score, Score]:
    """Return the held-out scores of the fit, and of a constant torque for each joint and direction.

    The folds are blocks of consecutive poses, since neighbours in time share the cables' state and the temperature.
    """
    recorded = poses.effort[:, :N_MODELLED]
    fitted, constant = np.empty((2, *recorded.shape))
    folds = np.arange(len(poses)) * FOLDS // len(poses)
    for fold in range(FOLDS):
        held = folds == fold
        fitted[held] = recorded[held] - estimate(poses.subset(~held), arm).residuals(poses.subset(held))
        for joint in range(N_MODELLED):
            terms = np.column_stack([np.ones(len(poses)), poses.direction[:, joint]])
            constant[held, joint] = terms[held] @ np.linalg.lstsq(terms[~held], recorded[~held, joint])[0]
    return Score(fitted, recorded), Score(constant, recorded)
