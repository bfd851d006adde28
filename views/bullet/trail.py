"""The tip's trail in a window, as a string of beads.

Moving a body costs PyBullet no frame, where each debug line does; and its debug points garble the sliders' labels.
"""

from itertools import product

import numpy as np

from ...common.arrays import Array
from ...sim.plant.bullet import Client
from ..shapes import TRAIL

_BEADS = 1200
_RADIUS, _FINE_RADIUS = 0.0016, 0.0005
_PARKED = (0.0, -0.89, 0.0)  # inside the base


class Trail:
    def __init__(self, client: Client, reference: Array, colour: tuple[float, ...] = TRAIL, fine: bool = False) -> None:
        """A `fine` one does not hide what the fingers hold."""
        self._radius = _FINE_RADIUS if fine else _RADIUS
        self._client, self._places = client, np.tile(_PARKED, (_BEADS, 1))
        self._spacing = max(0.0004, 1.1 * _lengths(reference)[-1] / _BEADS)
        faces = [np.diag(signs)[:: int(np.prod(signs))] for signs in product((-1.0, 1.0), repeat=3)]  # an octahedron
        corners = np.concatenate(faces)
        mesh = {"vertices": (self._radius * corners).tolist(), "normals": [(0, 0, 1)] * 24, "indices": list(range(24))}
        shape = client.createVisualShape(client.GEOM_MESH, rgbaColor=(*colour, 1), specularColor=(0, 0, 0), **mesh)
        self._bodies = client.createMultiBody(
            baseVisualShapeIndex=shape, batchPositions=self._places.tolist(), useMaximalCoordinates=True
        )

    def show(self, points: Array) -> None:
        """Beads at equal distances along `points`. Only those that have moved are touched."""
        lengths, places = _lengths(points), np.tile(_PARKED, (_BEADS, 1))
        marks = np.arange(0, lengths[-1], self._spacing)[-_BEADS:]
        slots = np.rint(marks / self._spacing).astype(int) % _BEADS
        places[slots] = np.column_stack([np.interp(marks, lengths, axis) for axis in points.T])
        for k in np.flatnonzero(abs(places - self._places).max(axis=1) > self._radius / 4):
            self._client.resetBasePositionAndOrientation(self._bodies[k], places[k], (0, 0, 0, 1))
            self._places[k] = places[k]


def _lengths(points: Array) -> Array:
    return np.asarray(np.r_[0, np.linalg.norm(np.diff(np.nan_to_num(points), axis=0), axis=1).cumsum()])
