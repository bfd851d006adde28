"""How well an arm predicts measured efforts, in the terms of Wang et al. (RA-L 2019)."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ..evidence.samples import Samples
from .regressor import States, regressor, slips_of


@dataclass(frozen=True)
class Score:
    """Measured and predicted efforts at the motors that were recorded, over the rows that are scored."""

    source: str
    t: Array
    measured: Array
    predicted: Array

    @property
    def percent(self) -> Array:
        """100 |predicted - measured| / |measured| for each motor."""
        return np.asarray(
            100 * np.linalg.norm(self.predicted - self.measured, axis=0) / np.linalg.norm(self.measured, axis=0)
        )


def score_efforts(arm: Arm, samples: Samples, effort: Array) -> Score:
    """Score any joint efforts, one row for each of `samples`."""
    coupling, rows = samples.at_motors(arm), samples.scored
    return Score(samples.source, samples.t[rows], samples.effort[rows] @ coupling, effort[rows] @ coupling)


def score(arm: Arm, samples: Samples) -> Score:
    """How well an arm predicts the efforts of a recorded motion."""
    return score_efforts(arm, samples, arm.effort_along(samples.t, samples.q, samples.dq, samples.ddq))


def percent_of_vectors(arm: Arm, samples: Samples, thetas: Array) -> Array:
    """(k, motors) errors for (k, parameters) vectors, which need not be those of any arm that could exist."""
    states = States(samples.q, samples.dq, samples.ddq, slips_of(arm, samples.q))
    coupling = samples.at_motors(arm)
    measured = samples.effort @ coupling
    rows, squares = np.arange(len(measured))[samples.scored], np.zeros((coupling.shape[1], len(thetas)))
    for chunk in np.array_split(rows, len(rows) // 3000 + 1):
        predicted = regressor(arm, States(*(signal[chunk] for signal in states)), at_motors=coupling) @ thetas.T
        squares += ((predicted - measured[chunk, :, None]) ** 2).sum(axis=0)
    return np.asarray(100 * np.sqrt(squares.T) / np.linalg.norm(measured[rows], axis=0))
