"""A mesh as convex pieces, since a physics engine would take any one piece by its hull, and fill its holes."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.extras import require
from .mesh_inertia import read_mesh

_AS_GOOD_AS_CONVEX, _MOST_ADDED = 1.02, 1.25
"""The volume of its hull, and that of its pieces, over its own."""
_MOST_PIECES, _MOST_CORNERS, _MOST_FACES = 32, 64, 200_000


def convex_pieces(path: str, units: str, largest: float) -> list[Array]:
    """The (n, 3) corners of each, in metres. Parts that are convex already stay as they are."""
    mesh, is_open = read_mesh(path, units)
    if is_open:
        raise InputError(f"{path} cannot be used as an object: it is open, so it has no inside. Close its holes.")
    if (size := abs(mesh.bounds).max()) > largest:
        raise InputError(f'{path} reaches to {size:.3g} m. If it is in millimetres, add units = "mm".')
    if len(mesh.faces) > _MOST_FACES:
        raise InputError(f"{path} has {len(mesh.faces):,} faces, and an object may have {_MOST_FACES:,}. Simplify it.")
    mesh = mesh.copy().apply_scale(1 / size)  # the libraries' tolerances are absolute
    parts = mesh.split(only_watertight=False, engine="scipy", repair=False)
    as_they_are = len(parts) <= _MOST_PIECES and all(map(_is_convex, parts))
    hulls = [part.convex_hull for part in parts] if as_they_are else _cut(mesh.vertices.tobytes(), mesh.faces.tobytes())
    if (added := sum(hull.volume for hull in hulls) / mesh.volume) > _MOST_ADDED:
        raise InputError(
            f"{path} cannot be used as an object: its {len(hulls)} convex pieces would have {added:.2g} times its "
            "volume. Build it from convex parts."
        )
    return [(size * _corners(hull)).round(7) for hull in hulls]


def _is_convex(part: Any) -> bool:
    return bool(part.volume > 0 and part.convex_hull.volume <= _AS_GOOD_AS_CONVEX * part.volume)


@lru_cache(maxsize=16)
def _cut(vertices: bytes, faces: bytes) -> list[Any]:
    """By CoACD (Wei et al., SIGGRAPH 2022), which cuts so that holes stay open. Copies of a mesh are cut once."""
    from trimesh.convex import convex_hull

    coacd = require("coacd", "mujoco")
    coacd.set_log_level("off")
    search = {"threshold": 0.05, "mcts_nodes": 10, "mcts_iterations": 40, "mcts_max_depth": 2, "seed": 0}
    mesh = coacd.Mesh(np.frombuffer(vertices).reshape(-1, 3), np.frombuffer(faces, np.int64).reshape(-1, 3))
    pieces = coacd.run_coacd(mesh, max_convex_hull=_MOST_PIECES, **search)
    return [convex_hull(corners) for corners, _ in pieces]


def _corners(hull: Any) -> Array:
    """Of a finely rounded one, only those that lie furthest in some evenly spread directions."""
    from trimesh.creation import icosphere

    corners = np.array(hull.vertices)
    if len(corners) <= _MOST_CORNERS:
        return corners
    return np.asarray(corners[np.unique((corners / hull.extents @ icosphere(3).vertices.T).argmax(axis=0))])
