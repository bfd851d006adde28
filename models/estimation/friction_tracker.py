"""Friction, tick by tick, for a controller or an observer that is written in Python."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError
from ..arm import Arm, joint_array
from ..friction import add_friction, relaxed_memory


class FrictionTracker:
    """Remembers how far each contact has slipped. It starts relaxed at `q`, unless it is given a `memory`."""

    def __init__(self, arm: Arm, q: ArrayLike, memory: Array | None = None) -> None:
        self._model = arm.model
        self.memory = relaxed_memory(arm.model, joint_array(q, "q")) if memory is None else memory

    def step(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Move on to `q`, and return the effort that overcomes friction, springs and offsets there.

        To compensate friction, give it the reference: along the measured motion it can feed an oscillation.
        """
        q, dq, effort = joint_array(q, "q"), joint_array(dq, "dq"), np.zeros(7)
        if q.ndim + dq.ndim > 2:
            raise InputError("step takes one sample; Arm.friction_along takes a time series.")
        add_friction(self._model, q, dq, self.memory, 1.0, effort)
        return effort
