"""How near a planned path brings each part of the tool to each thing in its world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.pieces import pieces
from ...scenarios import Surroundings, Trajectory
from ...scenarios.avoiding.search import METRES

_STEP, _FINER = 0.0005, 11
"""m that the tool moves between two looks; and looks between the neighbours of the nearest one."""


@dataclass(frozen=True)
class Clearance:
    around: Surroundings
    path: Trajectory
    least: Array
    """(parts, obstacles) gaps."""
    when: Array
    """The first time at which each is so."""
    t: Array
    over_time: Array
    """(t, parts): from the nearest of those that are `watched`."""

    @classmethod
    def of(cls, around: Surroundings, path: Trajectory) -> "Clearance":
        shape = len(around.parts), len(around.obstacles)
        least, when = np.full(shape, np.inf), np.zeros(shape)

        def look_at(t: Array) -> Array:
            gaps = around.gaps(path.at(t).s)
            nearer = gaps.min(axis=0) < least - 1e-6
            least[nearer], when[nearer] = gaps.min(axis=0)[nearer], t[gaps.argmin(axis=0)][nearer]
            return gaps

        gone = np.r_[0, (abs(np.diff(path.q, axis=0)) @ np.r_[METRES, 0.005]).cumsum()]
        crossed = np.flatnonzero(np.diff(gone // _STEP)) + 1
        t = path.t[np.unique(np.r_[0, crossed, np.linspace(0, len(gone) - 1, 200).astype(int)])]
        over_time = np.vstack([look_at(t[part])[..., _watched(around)].min(axis=-1) for part in pieces(len(t))])
        nearest = np.add.outer(np.searchsorted(t, when), np.linspace(-1, 1, _FINER))
        look_at(np.unique(np.interp(nearest, np.arange(len(t)), t)))
        return cls(around, path, least, when, t, over_time)

    @property
    def watched(self) -> NDArray[np.bool_]:
        """Which obstacles it must not touch; or all, if there are none."""
        return _watched(self.around)

    @property
    def nearest(self) -> tuple[int, int]:
        """The part and the `watched` obstacle; of several that meet, the first."""
        order = np.lexsort((self.when.ravel(), np.where(self.watched, self.least, np.inf).ravel()))
        return divmod(int(order[0]), len(self.around.obstacles))

    def sentence(self) -> str:
        part, obstacle = pair = self.nearest
        how = f"is {1e3 * self.least[pair]:.3g} mm from" if self.least[pair] else "is touched by"
        return (
            f"At t = {self.when[pair]:.3f} s, '{self.around.obstacles[obstacle]}' {how} {self.around.part_name(part)}."
        )

    def notes(self) -> list[str]:
        """On what is meant to be touched, and would be by more than the fingers."""
        return [
            f"The path means to touch '{self.around.obstacles[k]}', but {self.around.part_name(part)} would meet it "
            f"too, at t = {self.when[part, k]:.3f} s."
            for k in np.flatnonzero(self.around.meant & (self.least[:2] == 0).any(axis=0))
            for part in [int(self.least[:2, k].argmin())]
        ]

    def records(self) -> list[dict[str, Any]]:
        """One for each obstacle, the nearest first."""
        keys = [f"{part}_mm" for part in ("shaft", "wrist", "fingers", "held")]
        return [
            {
                "obstacle": self.around.obstacles[k],
                **dict(zip(keys, (1e3 * self.least[:, k]).round(3).tolist(), strict=False)),
                "at_s": round(float(self.when[self.least[:, k].argmin(), k]), 3),
                "meant_to_touch": bool(self.around.meant[k]),
            }
            for k in np.lexsort((self.least.min(axis=0), self.around.meant))
        ]

    def table(self) -> list[list[object]]:
        parts = [f"{part} (mm)" for part in ("Shaft", "Wrist", "Fingers", "Held")[: len(self.around.parts)]]
        rows = ([*list(each.values())[:-1], "yes" if each["meant_to_touch"] else "no"] for each in self.records())
        return [["Obstacle", *parts, "Nearest at (s)", "Meant to touch"], *rows]


def _watched(around: Surroundings) -> NDArray[np.bool_]:
    return np.asarray(~around.meant | around.meant.all())
