"""How near a planned path brings each part of the tool to each thing in its world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.pieces import pieces
from ...scenarios import Surroundings, Trajectory

_FINEST = 41
"""Samples between the neighbours of the nearest one."""


@dataclass(frozen=True)
class Clearance:
    around: Surroundings
    path: Trajectory
    least: Array
    """(parts, obstacles) gaps."""
    when: Array
    """The first time at which each is so."""
    over_time: Array
    """(n, parts): from the nearest of those that are `watched`."""

    @classmethod
    def of(cls, around: Surroundings, path: Trajectory) -> "Clearance":
        shape, over_time = (len(around.parts), len(around.obstacles)), []
        least, when = np.full(shape, np.inf), np.zeros(shape)

        def look_at(t: Array) -> Array:
            gaps = around.gaps(path.at(t).s)
            nearer = gaps.min(axis=0) < least - 1e-6
            least[nearer], when[nearer] = gaps.min(axis=0)[nearer], t[gaps.argmin(axis=0)][nearer]
            return gaps

        for part in pieces(len(path.t)):
            over_time.append(look_at(path.t[part])[..., _watched(around)].min(axis=-1))
        look_at(np.unique(np.add.outer(when, np.linspace(-path.dt, path.dt, _FINEST)).clip(0, path.t[-1])))
        return cls(around, path, least, when, np.vstack(over_time))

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
