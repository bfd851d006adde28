"""The tip's trail in PyBullet's window, drawn as a string of beads.

Beads are used because moving a body costs PyBullet no frame, while each debug line costs one, and because its debug
points garble the sliders' labels.
"""

from itertools import product

import numpy as np

from ...common.arrays import Array
from ...sim.plant.bullet import Client
from ..shapes import TRAIL_COLOUR

_BEADS = 1200
"""The number of small markers (beads) that draw the tip's trail. When all are in use, the oldest move to the front."""
_RADIUS = 0.0016
"""The usual radius of the small markers (beads) that draw the tip's trail, in m."""
_FINE_RADIUS = 0.0005
"""The radius of the markers (beads) that draw the tip's trail when the world has objects, in m.

It is small, so that the trail does not hide what the fingers hold.
"""
_PARKED = (0.0, -0.89, 0.0)
"""The default position at which unused markers (beads) of the tip's trail are kept, in m: inside a PSM's base."""


class Trail:
    """The path that the tip has travelled, drawn in PyBullet's window as a row of small markers (beads).

    Args:
        client: The PyBullet client of the window.
        reference: The (n, 3) reference path in m, whose length sets the spacing of the beads.
        colour: The beads' red, green and blue, from 0 to 1.
        fine: Whether to use small beads, which do not hide what the fingers hold.
        parked: The position at which the unused beads are kept out of sight, in m.
    """

    def __init__(
        self,
        client: Client,
        reference: Array,
        colour: tuple[float, ...] = TRAIL_COLOUR,
        fine: bool = False,
        parked: tuple[float, ...] = _PARKED,
    ) -> None:
        self._radius = _FINE_RADIUS if fine else _RADIUS
        self._client = client
        self._parked = parked
        self._positions = np.tile(parked, (_BEADS, 1))
        self._spacing = max(0.0004, 1.1 * _arc_lengths(reference)[-1] / _BEADS)
        faces = [np.diag(signs)[:: int(np.prod(signs))] for signs in product((-1.0, 1.0), repeat=3)]  # an octahedron
        corners = np.concatenate(faces)
        mesh = {"vertices": (self._radius * corners).tolist(), "normals": [(0, 0, 1)] * 24, "indices": list(range(24))}
        shape = client.createVisualShape(client.GEOM_MESH, rgbaColor=(*colour, 1), specularColor=(0, 0, 0), **mesh)
        self._bodies = client.createMultiBody(
            baseVisualShapeIndex=shape, batchPositions=self._positions.tolist(), useMaximalCoordinates=True
        )

    def show(self, points: Array) -> None:
        """Draw the tip's past path, by placing small markers at equal distances along the (n, 3) `points`, in m.

        Only the markers whose position has changed are moved.
        """
        lengths = _arc_lengths(points)
        positions = np.tile(self._parked, (_BEADS, 1))
        marks = np.arange(0, lengths[-1], self._spacing)[-_BEADS:]
        slots = np.rint(marks / self._spacing).astype(int) % _BEADS
        positions[slots] = np.column_stack([np.interp(marks, lengths, axis) for axis in points.T])
        for k in np.flatnonzero(abs(positions - self._positions).max(axis=1) > self._radius / 4):
            self._client.resetBasePositionAndOrientation(self._bodies[k], positions[k], (0, 0, 0, 1))
            self._positions[k] = positions[k]


def _arc_lengths(points: Array) -> Array:
    """Return the distance along a polyline from its start to each of its points."""
    return np.asarray(np.r_[0, np.linalg.norm(np.diff(np.nan_to_num(points), axis=0), axis=1).cumsum()])
