"""Scoring how well an arm predicts measured efforts, by the relative error of Wang et al. (RA-L 2019)."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.mechanisms import PSM, Mechanism
from ..evidence.samples import Samples
from .regressor import States, regressor, slips_of


@dataclass(frozen=True)
class Score:
    """The efforts that were measured at each motor in a recording, and those that a model predicts.

    Both ends of the recording are left out, because the low-pass filter has transients there. A PSM's motors are those
    of the yaw, the pitch, the insertion and the four discs that drive the tool. A recording with no wrist joints has
    only the first three.
    """

    source: str
    """Where the recording came from, such as its path."""
    t: Array
    """The (n,) times at which the measured and predicted efforts are compared, in s from the recording's start."""
    measured: Array
    """The (n, motors) measured efforts, low-pass filtered, in N m, and N for the insertion."""
    predicted: Array
    """The (n, motors) predicted efforts, in N m, and N for the insertion."""
    mechanism: Mechanism = PSM
    """The kind of arm that was recorded, whose `actuator_names` name the motors."""

    @property
    def percent(self) -> Array:
        """Each motor's error in per cent: 100 |predicted - measured| / |measured|, with the norm taken over time."""
        return np.asarray(
            100 * np.linalg.norm(self.predicted - self.measured, axis=0) / np.linalg.norm(self.measured, axis=0)
        )


def score_efforts(arm: Arm, samples: Samples, effort: Array) -> Score:
    """Compare the predicted joint efforts `effort` with those measured in `samples`, and return the `Score`.

    `effort` is (n, 7), in N m (N for the insertion), with a row for each sample. It may come from any model or
    simulation. `arm` only converts joint efforts to motor efforts.
    """
    coupling = samples.at_motors(arm)
    rows = samples.scored
    measured, predicted = samples.effort[rows] @ coupling, effort[rows] @ coupling
    return Score(samples.source, samples.t[rows], measured, predicted, arm.mechanism)


def score(arm: Arm, samples: Samples) -> Score:
    """Compare the efforts that an arm's model predicts for a recorded motion with the measured ones.

    Args:
        arm: The arm whose rigid bodies, friction and springs predict the efforts.
        samples: The recording, from `load_samples`.

    Returns:
        The measured and the predicted efforts at the motors. Its `percent` is each motor's error.
    """
    return score_efforts(arm, samples, arm.effort_along(samples.t, samples.q, samples.dq, samples.ddq))


def parameter_vector_errors(arm: Arm, samples: Samples, thetas: Array) -> Array:
    """Return each motor's effort error on the recording `samples`, in per cent, for each of k parameter vectors.

    `thetas` has one parameter vector in each row, and the result is (k, motors). The vectors need not be physically
    consistent. `arm` supplies the geometry, the gravity and the cable coupling; its masses and friction are not used.

    A parameter vector holds an arm's inertias, offsets, springs and friction, as `to_vector` returns them.
    """
    states = States(samples.q, samples.dq, samples.ddq, slips_of(arm, samples.q))
    coupling = samples.at_motors(arm)
    measured = samples.effort @ coupling
    rows = np.arange(len(measured))[samples.scored]
    squares = np.zeros((coupling.shape[1], len(thetas)))
    for chunk in np.array_split(rows, len(rows) // 3000 + 1):
        predicted = regressor(arm, States(*(signal[chunk] for signal in states)), at_motors=coupling) @ thetas.T
        squares += ((predicted - measured[chunk, :, None]) ** 2).sum(axis=0)
    return np.asarray(100 * np.sqrt(squares.T) / np.linalg.norm(measured[rows], axis=0))
