"""A link's mass properties, computed from its mesh at uniform density."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..maths.inertial import Inertial, tensor_entries
from ..meshes.reading import read_mesh_file, unusable_mesh_error

LIKELY_SIZE = (0.002, 1.0)
"""The range of plausible lengths for a part of a PSM, in m: from a finger to the parallelogram's bars."""
LIKELY_DENSITY = (100.0, 23_000.0)
"""The range of plausible mean densities for a part, in kg/m^3: from a thin housing to beyond tungsten."""
_Y_UP_TO_Z_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])
"""The (4, 4) rotation by 90 degrees about x, which takes the y axis to the z axis."""


def read_mesh(path: str | Path, units: str | None = None, y_up: bool = False) -> tuple[Any, bool]:
    """Read a mesh file as a solid. An open mesh has no inside, so it is replaced by its convex hull.

    Args:
        path: An STL, OBJ, PLY, GLB or DAE file.
        units: The file's unit of length: "m", "dm", "cm", "mm", "um" or "in". The default is the unit that a DAE file
            states, or else m.
        y_up: Whether the file has its y axis up. The mesh is then rotated by 90 degrees about x, so that z is up.

    Returns:
        The solid as a `trimesh.Trimesh` in m, and whether the mesh was open, so that the solid is its hull.

    Raises:
        InputError: If the file cannot be read as a mesh, the mesh is flat, or `units` is unknown.
    """
    path = Path(path)
    mesh, closed, _ = read_mesh_file(path, units)
    if y_up:
        mesh.apply_transform(_Y_UP_TO_Z_UP)
    try:
        mesh = mesh if closed else mesh.convex_hull
    except Exception as error:  # Qhull raises many kinds of error
        raise unusable_mesh_error(path, error) from None
    if not mesh.volume > 1e-6 * mesh.extents.max() ** 3:
        raise unusable_mesh_error(path, "it is flat, and encloses no volume")
    return mesh, not closed


def mesh_inertial(
    path: str | Path, mass: float, units: str | None = None, y_up: bool = False
) -> tuple[Inertial, list[str]]:
    """Compute a link's centre of mass and inertia from its mesh and its mass, at uniform density.

    Args:
        path: An STL, OBJ, PLY, GLB or DAE file.
        mass: The link's mass, in kg.
        units: The file's unit of length: "m", "dm", "cm", "mm", "um" or "in". The default is the unit that a DAE file
            states, or else m.
        y_up: Whether the file has its y axis up, as Blender exports OBJ and GLB. The mesh is then rotated by 90 degrees
            about x, so that z is up.

    Returns:
        The mass properties in the mesh's own frame, after any such rotation, and a list of warnings. A warning says
            that the mesh is open, that its size or density is unlikely, or that it may need `y_up`.

    Raises:
        InputError: If `mass` is not positive and finite, the file cannot be used as a solid, or `units` is unknown.
    """
    if not 0 < mass < np.inf:
        raise InputError(f"The mass must be positive and finite; got {mass:g} kg.")
    mesh, is_open = read_mesh(path, units, y_up)
    warnings: list[str] = []
    if is_open:
        warnings.append(
            "The mesh is open (its surface has holes), so its convex hull was used as the solid. Close the holes to "
            "get the inertia of the true shape."
        )
    size = mesh.extents.max()
    density = mass / mesh.volume
    if not (LIKELY_SIZE[0] <= size <= LIKELY_SIZE[1] and LIKELY_DENSITY[0] <= density <= LIKELY_DENSITY[1]):
        warnings.append(
            f"Unlikely scale for a part of a PSM: the mesh is {size:.3g} m long, and the given mass makes its "
            f"density {density:.3g} kg/m^3. Check --units, the mesh file's unit of length."
        )
    if Path(path).suffix.lower() in (".obj", ".glb") and not y_up:
        warnings.append(
            "By default, Blender exports OBJ and GLB files with the y axis up. If this file has y up, add --y-up to "
            "rotate the mesh so that z is up."
        )
    return Inertial(mass=mass, center=mesh.center_mass, inertia=tensor_entries(mesh.moment_inertia * density)), warnings
