"""From one stop to the next, where a stop may be right beside what the tool means to touch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models.geometry import INSERTION
from ...models.maths import closed_form
from ..planning.feasibility import infeasible
from .search import NoWay, search
from .surroundings import IGNORED, Surroundings
from .sweeping import TOUCH

_FURTHEST_BACK, _STEP_BACK = 0.2, 0.001
LEEWAY = 5 * TOUCH
"""m. Within this, a clearance counts as kept."""


class Way(NamedTuple):
    """Straight lines through (n, 7) corners. The `way` keeps the margins; the leads to it and from it may be empty."""

    out: Array
    way: Array
    into: Array


@dataclass(frozen=True)
class Wayfinder:
    around: Surroundings
    margins: Array
    """(parts, obstacles)."""
    seed: int = 0
    patience: float = 10.0

    @classmethod
    def keeping(cls, around: Surroundings, margins: ArrayLike, seed: int = 0, patience: float = 10.0) -> "Wayfinder":
        """One margin, or one for each part."""
        each = np.broadcast_to(np.reshape(margins, (-1, 1)), (len(around.parts), len(around.obstacles)))
        return cls(around, each.astype(float), seed, patience)

    def between(self, start: Array, goal: Array) -> Way:
        """Raises `NoWay` with a clause that names the obstacle."""
        (*out, first), (*into, last) = self.clear_of_it(start), self.clear_of_it(goal)
        way = search(self.around, first, last, self.less(LEEWAY / 2), self.seed, self.patience)
        return Way(np.reshape(out, (-1, 7)), way, np.reshape(into, (-1, 7)))

    def less(self, leeway: float) -> Array:
        """The margins."""
        return np.where(self.margins < 0, IGNORED, (self.margins - leeway).clip(0))

    def clear_of_it(self, q: Array) -> list[Array]:
        """`q`; and if that is near what it means to touch, the joints to which it backs straight out."""
        around, gaps = self.around, self.around.gaps(q)
        if not (near := gaps < self.less(TOUCH / 2)).any():
            return [q]
        refused = near & ~around.meant
        if not refused.any():
            grazing = np.where(near, np.where(gaps < LEEWAY, IGNORED, 0.0), self.less(LEEWAY))
            for back in (self._along_the_fingers, self._along_the_shaft):
                for end in (back(q, distance) for distance in np.arange(_STEP_BACK, _FURTHEST_BACK, _STEP_BACK)):
                    if infeasible(around.arm, end) or around.first_within(np.array([q, end]), grazing):
                        break
                    if not (around.gaps(end) < self.margins).any():
                        return [q, end]
        part, obstacle = min(np.argwhere(refused if refused.any() else near), key=lambda pair: gaps[*pair])
        where = f"{1e3 * gaps[part, obstacle]:.3g} mm from" if gaps[part, obstacle] else "inside"
        raise NoWay(
            f"{around.part_name(part)} would be {where} '{around.obstacles[obstacle]}', and the clearance is "
            f"{1e3 * self.margins[part, obstacle]:.3g} mm{'' if refused.any() else '; it cannot back straight out'}"
        )

    def _along_the_fingers(self, q: Array, distance: float) -> Array:
        arm, back = self.around.arm, q.copy()
        pose = arm.forward_kinematics(q)
        pose[:3, 3] -= distance * (pose @ arm.model.standard_in_tip)[:3, 2]
        closed_form.solve(arm.model, pose[None], back[None])
        return back

    def _along_the_shaft(self, q: Array, distance: float) -> Array:
        return np.asarray(q - distance * np.eye(7)[INSERTION])
