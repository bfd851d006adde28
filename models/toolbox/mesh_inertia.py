"""A link's mass properties from its mesh, at uniform density."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..maths.inertial import Inertial, six
from ..meshes.reading import read_mesh_file, unusable

LIKELY_SIZE = (0.002, 1.0)
"""m, from a finger to the parallelogram's bars."""
LIKELY_DENSITY = (100.0, 23_000.0)
"""kg/m^3, from a thin housing to tungsten and beyond."""
_Y_UP_TO_Z_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])


def read_mesh(path: str | Path, units: str | None = None, y_up: bool = False) -> tuple[Any, bool]:
    """A mesh file as a solid `trimesh.Trimesh` in metres; and whether it was open, so that this is its hull."""
    mesh, closed, _ = read_mesh_file(path := Path(path), units)
    if y_up:
        mesh.apply_transform(_Y_UP_TO_Z_UP)
    try:
        mesh = mesh if closed else mesh.convex_hull
    except Exception as error:  # Qhull has many kinds
        raise unusable(path, error) from None
    if not mesh.volume > 1e-6 * mesh.extents.max() ** 3:
        raise unusable(path, "it is flat, and encloses no volume")
    return mesh, not closed


def mesh_inertial(
    path: str | Path, mass: float, units: str | None = None, y_up: bool = False
) -> tuple[Inertial, list[str]]:
    """From an STL, OBJ, PLY, GLB or DAE file, in the mesh's own frame; with any warnings.

    `units` are those that a DAE file states by default, or else metres. `y_up` undoes the axes of Blender's export.
    """
    if not 0 < mass < np.inf:
        raise InputError(f"The mass must be positive; got {mass:g}.")
    mesh, is_open = read_mesh(path, units, y_up)
    warnings = ["The mesh is open, so it has no inside; its convex hull was used. Close its holes."] * is_open
    size, density = mesh.extents.max(), mass / mesh.volume
    if not (LIKELY_SIZE[0] <= size <= LIKELY_SIZE[1] and LIKELY_DENSITY[0] <= density <= LIKELY_DENSITY[1]):
        warnings.append(
            f"Unlikely scale: the part is {size:.3g} m long, with a density of {density:.3g} kg/m^3. Check --units."
        )
    if Path(path).suffix.lower() in (".obj", ".glb") and not y_up:
        warnings.append("Blender writes OBJ and GLB with y up unless told otherwise; if it did, add --y-up.")
    return Inertial(mass=mass, center=mesh.center_mass, inertia=six(mesh.moment_inertia * density)), warnings
