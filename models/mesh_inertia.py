"""A link's mass properties from its mesh, at uniform density."""

import io
from pathlib import Path

import numpy as np

from ..common.errors import InputError, unknown_name
from ..files.text import check_readable, read_text
from ..files.units import LENGTHS
from .inertial import Inertial, six

LIKELY_SIZE = (0.002, 1.0)
"""m, from a finger to the parallelogram's bars."""
LIKELY_DENSITY = (100.0, 23_000.0)
"""kg/m^3, from a thin housing to tungsten and beyond."""


def mesh_inertial(path: str | Path, mass: float, units: str = "m", y_up: bool = False) -> tuple[Inertial, list[str]]:
    """From an STL or OBJ file, in the mesh's own frame; with any warnings. `y_up` undoes Blender's OBJ axes."""
    import trimesh

    path, kind, warnings = Path(path), Path(path).suffix.lower().lstrip("."), []
    if kind not in ("stl", "obj"):
        raise InputError(f"{path} must be an STL or an OBJ file.")
    if not 0 < mass < np.inf:
        raise InputError(f"The mass must be positive; got {mass:g}.")
    if units not in LENGTHS:
        raise unknown_name("unit", units, LENGTHS)
    check_readable(path, 2**29)
    content = read_text(path).encode() if kind == "obj" else path.read_bytes()
    try:
        loaded = trimesh.load(io.BytesIO(content), file_type=kind, force="mesh", skip_materials=True)
        vertices = loaded.vertices * LENGTHS[units]
        mesh = trimesh.Trimesh(vertices[:, [0, 2, 1]] * (1, -1, 1) if y_up else vertices, loaded.faces)
        if not len(mesh.faces):
            raise ValueError("it has no faces")
        if mesh.is_watertight:
            mesh.fix_normals(multibody=False)
        else:
            mesh = mesh.convex_hull
            warnings.append("The mesh is open, so it has no inside; its convex hull was used. Close its holes.")
        if not mesh.volume > 1e-6 * mesh.extents.max() ** 3:
            raise ValueError("it is flat, and encloses no volume")
    except Exception as error:  # trimesh and Qhull have many kinds
        raise InputError(f"{path} cannot be used as a mesh: {str(error).partition(chr(10))[0]}") from None

    size, density = mesh.extents.max(), mass / mesh.volume
    if not (LIKELY_SIZE[0] <= size <= LIKELY_SIZE[1] and LIKELY_DENSITY[0] <= density <= LIKELY_DENSITY[1]):
        warnings.append(
            f"Unlikely scale: the part is {size:.3g} m long, with a density of {density:.3g} kg/m^3. Check --units."
        )
    if kind == "obj" and not y_up:
        warnings.append("Blender writes OBJ with y up unless told otherwise; if it did, add --y-up.")
    return Inertial(mass=mass, center=mesh.center_mass, inertia=six(mesh.moment_inertia * density)), warnings
