"""The clearance between each part of the tool and each obstacle, along a planned path."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.chunks import chunk_slices
from ...scenarios import CollisionChecker, Trajectory
from ...scenarios.collision.search import JOINT_WEIGHTS

_SAMPLE_SPACING = 0.0005
"""The approximate distance that the tool moves between two samples of the clearance, in metres."""
_REFINING_SAMPLES = 11
"""The number of extra times at which the clearance is measured around each minimum, to locate it better.

They are spread from the sample before the minimum to the sample after it.
"""


@dataclass(frozen=True)
class Clearance:
    """The distances between the tool's parts and the obstacles along a planned path. Contact is a distance of zero."""

    checker: CollisionChecker
    """The collision checker, which holds the shapes of the obstacles and of the tool's shaft, wrist and fingers."""
    path: Trajectory
    """The planned trajectory."""
    min_distances: Array
    """The smallest distance along the path between each part of the tool and each obstacle, in metres.

    The shape is (tool parts, obstacles). The tool's parts are its shaft, its wrist, its fingers and any held object.
    """
    min_distance_times: Array
    """The time at which each part of the tool first comes closest to each obstacle, in seconds.

    The shape is (tool parts, obstacles), like that of `min_distances`.
    """
    t: Array
    """The times along the planned path at which the tool's distances from the obstacles are sampled, in seconds.

    There is one time for each row of `over_time`.
    """
    over_time: Array
    """Each tool part's distance from its nearest obstacle at the times `t`, in metres, of shape (times, parts).

    Obstacles that the tool is meant to touch are ignored, unless there are no others.
    """

    @classmethod
    def of(cls, around: CollisionChecker, path: Trajectory) -> "Clearance":
        """Return the distances between the tool and the obstacles along the planned trajectory `path`.

        `around` is the collision checker, which holds the shapes of the tool and of the obstacles.
        """
        shape = len(around.parts), len(around.obstacles)
        least = np.full(shape, np.inf)
        when = np.zeros(shape)

        def measure_at(t: Array) -> Array:
            """Return the distances at the times `t`, and record any new minimum distance, with its time."""
            gaps = around.gaps(path.at(t).s)
            nearer = gaps.min(axis=0) < least - 1e-6
            least[nearer] = gaps.min(axis=0)[nearer]
            when[nearer] = t[gaps.argmin(axis=0)][nearer]
            return gaps

        travel = np.r_[0, (abs(np.diff(path.q, axis=0)) @ np.r_[JOINT_WEIGHTS, 0.005]).cumsum()]
        crossed = np.flatnonzero(np.diff(travel // _SAMPLE_SPACING)) + 1
        t = path.t[np.unique(np.r_[0, crossed, np.linspace(0, len(travel) - 1, 200).astype(int)])]
        over_time = np.vstack(
            [measure_at(t[chunk])[..., _watched(around)].min(axis=-1) for chunk in chunk_slices(len(t))]
        )
        nearest = np.add.outer(np.searchsorted(t, when), np.linspace(-1, 1, _REFINING_SAMPLES))
        measure_at(np.unique(np.interp(nearest, np.arange(len(t)), t)))
        return cls(around, path, least, when, t, over_time)

    @property
    def watched(self) -> NDArray[np.bool_]:
        """A boolean for each obstacle, which is True if the obstacle counts toward the reported clearance.

        The obstacles that the tool must not touch count. If the tool is meant to touch every obstacle, they all count.
        """
        return _watched(self.checker)

    @property
    def nearest(self) -> tuple[int, int]:
        """The indices (part, obstacle) of the tool part and the obstacle that come closest to each other on the path.

        Obstacles that the tool is meant to touch are ignored, unless there are no others. Of two pairs that come
        equally close, the pair that does so first is chosen.
        """
        order = np.lexsort(
            (self.min_distance_times.ravel(), np.where(self.watched, self.min_distances, np.inf).ravel())
        )
        return divmod(int(order[0]), len(self.checker.obstacles))

    def describe(self) -> str:
        """Return a sentence on the closest approach: its time, the obstacle, the tool part and their distance."""
        part, obstacle = pair = self.nearest
        how = f"is {1e3 * self.min_distances[pair]:.3g} mm from" if self.min_distances[pair] else "is touched by"
        time = self.min_distance_times[pair]
        return f"At t = {time:.3f} s, '{self.checker.obstacles[obstacle]}' {how} {self.checker.part_name(part)}."

    def notes(self) -> list[str]:
        """Return a warning for each obstacle that the wrong part of the tool would touch.

        Some obstacles are meant to be touched. Such an obstacle gets a warning if the tool's shaft or wrist would touch
        it.
        """
        notes = []
        for k in np.flatnonzero(self.checker.meant & (self.min_distances[:2] == 0).any(axis=0)):
            part = int(self.min_distances[:2, k].argmin())
            notes.append(
                f"The path is meant to touch '{self.checker.obstacles[k]}', but {self.checker.part_name(part)} would "
                f"meet it too, at t = {self.min_distance_times[part, k]:.3f} s."
            )
        return notes

    def records(self) -> list[dict[str, Any]]:
        """Return a dict for each obstacle, which says how close the tool comes to it.

        Each dict has the obstacle's name, the smallest distance of each tool part in mm, the time of the closest
        approach in seconds, and whether the tool is meant to touch the obstacle. The dicts are sorted by distance,
        nearest first, but obstacles that are meant to be touched come last.
        """
        keys = [f"{part}_mm" for part in ("shaft", "wrist", "fingers", "held")]
        return [
            {
                "obstacle": self.checker.obstacles[k],
                **dict(zip(keys, (1e3 * self.min_distances[:, k]).round(3).tolist(), strict=False)),
                "at_s": round(float(self.min_distance_times[self.min_distances[:, k].argmin(), k]), 3),
                "meant_to_touch": bool(self.checker.meant[k]),
            }
            for k in np.lexsort((self.min_distances.min(axis=0), self.checker.meant))
        ]

    def table(self) -> list[list[object]]:
        """Return a table of how close each tool part comes to each obstacle: a header row, then a row per obstacle."""
        parts = [f"{part} (mm)" for part in ("Shaft", "Wrist", "Fingers", "Held")[: len(self.checker.parts)]]
        rows = ([*list(record.values())[:-1], "yes" if record["meant_to_touch"] else "no"] for record in self.records())
        return [["Obstacle", *parts, "Nearest at (s)", "Meant to touch"], *rows]


def _watched(around: CollisionChecker) -> NDArray[np.bool_]:
    """Return a boolean for each obstacle of the checker `around`: whether it counts toward the reported clearance.

    The obstacles that the tool must not touch count. If the tool is meant to touch every obstacle, they all count.
    """
    return np.asarray(~around.meant | around.meant.all())
