"""Collision objects of the Flexible Collision Library (FCL; Pan et al., 2012), which are all made of triangles.

FCL's distance between triangles is in closed form, so it is exact, and quicker than its distance to capsules.
"""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.extras import require

MM = 1e3
"""The number of millimetres in a metre. FCL is given millimetres, which suit its absolute tolerances."""


def hull_object(points: Array) -> Any:
    """Return a collision object for the surface of the convex hull of the (n, 3) `points`, however few they are."""
    from scipy.spatial import ConvexHull

    if len(points) <= 3:
        return triangles_object(points, np.minimum([[0, 1, 2]], len(points) - 1))
    return triangles_object(points, ConvexHull(points, qhull_options="QJ").simplices)  # the points may be coplanar


def triangles_object(vertices: Array, faces: Any) -> Any:
    """Return a collision object for the triangles with these (n, 3) `vertices` and (m, 3) `faces`."""
    fcl = require("fcl", "mesh")
    model = fcl.BVHModel()
    model.beginModel(len(faces), len(vertices))
    model.addSubModel(vertices, faces)
    model.endModel()
    return fcl.CollisionObject(model)
