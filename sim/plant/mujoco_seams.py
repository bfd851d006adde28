"""A filter that keeps a sliding object from catching on the seam between two fixed solids whose tops are flush.

MuJoCo collides each convex solid by itself. So it takes the side of the next piece of a floor for a wall, although the
piece before it hides that side. Game engines know this as the problem of internal edges; MuJoCo has no option for it.
"""

from itertools import product
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import kernel

_FLUSH_TOLERANCE = 5e-6
"""The largest difference in height, in m, at which two neighbouring fixed solids count as having flush faces."""
_PARALLEL_COSINE = 0.9999
"""The cosine of the angle within which two normals count as parallel."""
_INACTIVE_ACCELERATION = -1e6
"""The target acceleration (MuJoCo's `efc_aref`), in m/s^2, that is given to a contact to switch it off.

It lets the two bodies accelerate toward each other so fast that the solver needs no force to hold them back.
"""
_BOX_CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))


class Seams:
    """A filter that keeps a sliding object in MuJoCo from catching on the seam between two flush, fixed solids.

    At such a seam each solid hides a side face of the other, but MuJoCo still reports contacts with those faces. The
    filter switches these contacts off, for fixed boxes and convex hulls. It stores their corners when it is made, so
    MuJoCo's `data` must already have the poses of the geoms.
    """

    def __init__(self, model: Any, data: Any) -> None:
        corners = [_fixed_corners(model, data, geom) for geom in range(model.ngeom)]
        self._corners = np.concatenate([np.empty((0, 3)), *corners])
        self._first_corner = np.cumsum([0, *map(len, corners)])
        self._is_fixed = model.geom_bodyid == 0
        self._contact_count = 0
        self.possible = sum(len(points) > 0 for points in corners) > 1
        """Whether the model has at least two fixed boxes or hulls, without which there can be no seam."""

    def ignore_contacts(self, data: Any, count: int, accelerations: Array) -> None:
        """Switch off each contact with a side face of a fixed solid that a flush neighbouring solid hides.

        Call this between `mj_step1` and `mj_step2`. `count` is the number of contacts in MuJoCo's `data`.
        `accelerations` is MuJoCo's `efc_aref`, which is changed in place.

        Getting the arrays of contacts from `data` is slow, so they are reused until `count` changes. That is safe
        because MuJoCo always stores the contacts at the start of its memory arena.
        """
        if count != self._contact_count:
            contacts = data.contact
            self._contact_count = count
            self._contacts = contacts.geom, contacts.dist, contacts.pos, contacts.frame, contacts.efc_address
        _ignore_hidden_sides(*self._contacts, self._is_fixed, self._corners, self._first_corner, accelerations)


def _fixed_corners(model: Any, data: Any, geom: int) -> Array:
    """Return the (n, 3) corners of MuJoCo's collision shape number `geom`, in m in the world's frame.

    The result is empty unless the shape is a box or a convex mesh that is fixed to the world.
    """
    import mujoco

    local = np.empty((0, 3))
    if model.geom_bodyid[geom] == 0 and model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_BOX:
        local = _BOX_CORNERS * model.geom_size[geom]
    elif model.geom_bodyid[geom] == 0 and model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_MESH:
        mesh = model.geom_dataid[geom]
        local = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    return np.asarray(local @ data.geom_xmat[geom].reshape(3, 3).T + data.geom_xpos[geom])


@kernel
def _ignore_hidden_sides(
    geoms: Any,
    distances: Array,
    points: Array,
    frames: Array,
    rows: Any,
    is_fixed: Any,
    corners: Array,
    first_corner: Any,
    accelerations: Array,
) -> None:
    """Switch off each contact with a side face of a fixed solid that a flush neighbouring solid hides.

    A face counts as hidden if the moving geom has a nearer contact with another fixed solid, and the first solid
    reaches just up to the plane of that nearer contact. A contact is switched off by setting its entry of
    `accelerations`, MuJoCo's `efc_aref`, so low that it exerts no force.
    """
    for side in range(len(distances)):
        solid, mover, sign = _fixed_and_moving(geoms[side], is_fixed)
        if distances[side] <= 0 or rows[side] < 0 or first_corner[solid] == first_corner[solid + 1]:
            continue
        for top in range(len(distances)):
            other_solid, other_mover, other_sign = _fixed_and_moving(geoms[top], is_fixed)
            if other_mover != mover or other_solid == solid or not is_fixed[other_solid]:
                continue
            if distances[top] >= distances[side]:
                continue
            if sign * other_sign * _dot(frames[side], frames[top]) > _PARALLEL_COSINE:
                continue
            level = other_sign * _dot(points[top], frames[top]) - distances[top] / 2  # contacts lie mid-gap
            reach = -np.inf
            for corner in range(first_corner[solid], first_corner[solid + 1]):
                reach = max(reach, other_sign * _dot(corners[corner], frames[top]))
            if abs(reach - level) < _FLUSH_TOLERANCE:
                accelerations[rows[side]] = _INACTIVE_ACCELERATION
                break


@kernel
def _fixed_and_moving(pair: Any, is_fixed: Any) -> tuple[int, int, float]:
    """Return the ids of a MuJoCo contact's two geoms, and a sign for the contact's normal.

    If one of the geoms is fixed, it comes first. The normal times the sign, 1 or -1, points away from the first geom.
    """
    if is_fixed[pair[1]]:
        return pair[1], pair[0], -1.0
    return pair[0], pair[1], 1.0


@kernel
def _dot(a: Array, b: Array) -> float:
    """Return the dot product of the first three entries of `a` and `b`."""
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])
