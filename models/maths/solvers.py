"""The closed-form inverse kinematics of each kind of arm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record
from . import closed_form, mtm_ik


class Solver(NamedTuple):
    """The functions that solve the inverse kinematics of one kind of arm. Each `Record` is an `Arm.model`."""

    solve: Callable[[Record, Array, Array], int]
    """Solves (n, 4, 4) poses into an (n, 7) array, and returns the first pose that is out of reach, or -1."""
    solve_path: Callable[[Record, Array], Array]
    """Returns the (n, 7) joint positions along (n, 4, 4) poses, even beyond the limits. Only the roll may jump."""
    spare_angles: Callable[[Array], Array] | None = None
    """Returns the (n,) angles of a redundant arm's spare joint in `solve_path`, but for some half turns."""


def _solve_psm_path(model: Record, poses: Array) -> Array:
    """Return a PSM's (n, 7) joint positions for the tip's (n, 4, 4) `poses`, with the jaw at zero."""
    q = np.zeros((len(poses), 7))
    closed_form.solve(model, np.ascontiguousarray(poses), q)
    return q


SOLVERS = {
    "PSM": Solver(closed_form.solve, _solve_psm_path),
    "MTM": Solver(mtm_ik.solve, mtm_ik.solve_path, mtm_ik.platform_angles),
}
"""The solver for each `Mechanism.kind`."""
