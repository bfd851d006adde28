"""The poses at which an MTM was held still, and finding them in a recording."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models.dvrk.gc_file import N_MODELLED

MIN_STEP = np.radians(1.0)
"""The step of a joint between two poses, in rad, above which the joint's friction has changed to that direction."""
MIN_REST = 0.5
"""The shortest time for which an arm must be still in a recording, in seconds, for that to count as a pose."""
_BIN = 0.1
"""The time over which a recording's positions are averaged before they are tested for motion, in seconds."""
_STILL_SPEED = np.radians(1.0)
"""The speed below which a joint counts as still, in rad/s."""


@dataclass(frozen=True)
class Poses:
    """Poses at which the position servo held an MTM still, in the order in which they were visited."""

    source: str
    """The file or folder that the poses came from, for messages."""
    q: Array
    """The (n, 7) measured joint positions, in rad."""
    effort: Array
    """The (n, 7) joint efforts that held the arm there, in N m."""
    command: Array | None
    """The (n, 7) joint positions that the arm was told to reach, in rad, or None if they were not recorded."""
    direction: Array
    """The (n, 7) directions of each joint's last step of over one degree: 1, -1, or 0 before its first such step."""
    numbers: NDArray[np.intp]
    """The (n,) places of the poses among all those of the source, counted from 1."""
    notes: tuple[str, ...] = ()
    """Sentences that tell the user how the source was read."""

    @classmethod
    def in_order(
        cls, source: str, q: Array, effort: Array, command: Array | None = None, notes: tuple[str, ...] = ()
    ) -> Self:
        """Return the poses of these arrays, whose rows must be every pose that was visited, in order."""
        direction = np.zeros_like(q)
        for row, step in enumerate(np.diff(q, axis=0), 1):
            direction[row] = np.where(abs(step) > MIN_STEP, np.sign(step), direction[row - 1])
        return cls(source, q, effort, command, direction, np.arange(1, len(q) + 1), notes)

    def __len__(self) -> int:
        return len(self.q)

    def subset(self, kept: NDArray[np.bool_]) -> Self:
        """Return the poses for which the (n,) mask `kept` is true. Each keeps its direction and its number."""
        return replace(
            self,
            q=self.q[kept],
            effort=self.effort[kept],
            command=None if self.command is None else self.command[kept],
            direction=self.direction[kept],
            numbers=self.numbers[kept],
        )


def find_rests(t: Array, q: Array) -> list[slice]:
    """Return the samples to average for each rest of a recording, from its (n,) times and its (n, 7) positions.

    A rest is a stretch of at least `MIN_REST` in which no joint but the roll moves. Its first half is left for the arm
    to settle. Its last moment is left out too, because the next move begins too slowly to be seen.
    """
    _, starts, counts = np.unique((t - t[0]) // _BIN, return_index=True, return_counts=True)
    times = np.add.reduceat(t, starts) / counts
    positions = np.add.reduceat(q[:, :N_MODELLED], starts) / counts[:, None]
    still = abs(np.diff(positions, axis=0)).max(axis=1) < _STILL_SPEED * np.minimum(np.diff(times), MIN_REST)
    edges = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2)
    rests = []
    for begin, end in times[edges]:
        first, last = np.searchsorted(t, [(begin + end) / 2, end - _BIN])
        if end - begin > MIN_REST - 1.5 * _BIN and last > first:  # the means of the outermost bins are inside the rest
            rests.append(slice(first, last))
    return rests
