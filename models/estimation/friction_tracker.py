"""The friction model, advanced one control tick at a time, for a controller or an observer written in Python."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record, compile_only_for
from ..arm import Arm, joint_array, matching_joints
from ..friction import add_friction, add_friction_if_valid, add_friction_to_each, relaxed_memory
from ..maths.packing import model_layout
from ..mechanisms import Mechanism


class FrictionTracker:
    """An arm's friction model together with its state, which is advanced one sample at a time.

    Dry friction is modelled by springs that stretch before they slide, so it depends on the earlier motion. The state,
    called the memory, holds the stretch of those springs.

    One tracker can also follow a batch of plants, each with a state of its own. Every array then has a first axis for
    the plants.

    Args:
        arm: The arm whose friction is modelled.
        q: The (7,) or (plants, 7) joint positions to start at, in rad (m for the insertion). The springs start
            unstretched, so dry friction starts at zero.
        memory: A state to start from, such as another tracker's `memory`. If it is given, `q` is ignored.
            The array is updated in place.

    Raises:
        InputError: If `q` has the wrong shape or is not finite.
    """

    def __init__(self, arm: Arm, q: ArrayLike, memory: Array | None = None) -> None:
        self._model = arm.model
        self._mechanism = arm.mechanism
        self.memory = (
            relaxed_memory(arm.model, joint_array(q, "q", mechanism=arm.mechanism)) if memory is None else memory
        )
        """The friction's (6, contacts) or (plants, 6, contacts) state. A PSM has 10 contacts, and an MTM has 9.

        The first five rows hold the stretch of each pre-sliding spring, from -1 to 1. The last row holds each contact's
        latest position, in rad (m for the insertion).
        """

    def step(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Advance the friction's state to the next sample, and return the joint efforts that overcome friction there.

        To compensate for friction in a controller, pass the desired positions and velocities. Compensation that is
        computed from the measured ones can sustain an oscillation.

        Args:
            q: The (7,) or (plants, 7) joint positions, in rad (m for the insertion).
            dq: The (7,) or (plants, 7) joint velocities, in rad/s (m/s for the insertion).

        Returns:
            The (7,) or (plants, 7) joint efforts for friction and the drives' springs and offsets, in N m (N for the
                insertion).

        Raises:
            InputError: If `q` or `dq` is not finite, or is not one sample for each plant that the tracker follows.
        """
        effort = np.zeros((*self.memory.shape[:-2], 7))
        add_if_valid = _kernel_for(self._mechanism, effort.ndim)
        try:  # float arrays, as in a control loop: checking them in Python would take longer than the work
            if add_if_valid(self._model.array, q, dq, self.memory, effort):
                return effort
        except (TypeError, ValueError, NumbaError):
            pass  # anything else is converted and checked below
        q, dq = matching_joints(self._mechanism, q=q, dq=dq)
        if q.shape != effort.shape:
            raise InputError(
                f"`FrictionTracker.step` takes one sample, with the shape {effort.shape} that the tracker was started "
                f"with; got {q.shape}. For a time series, use `Arm.friction_along`."
            )
        for row in np.ndindex(effort.shape[:-1]):
            add_friction(self._model, q[row], dq[row], self.memory[row], 1.0, effort[row])
        return effort


@cache
def _kernel_for(mechanism: Mechanism, dimensions: int) -> Callable[..., bool]:
    """Return the kernel for one plant (1) or for a batch (2). It refuses all but float arrays of those `dimensions`."""
    joints, memory = np.zeros((1,) * dimensions), np.zeros((1,) * (dimensions + 1))
    kernel = add_friction_if_valid if dimensions == 1 else add_friction_to_each
    return compile_only_for(kernel, (Record(model_layout(mechanism)).array, joints, joints, memory, joints))
