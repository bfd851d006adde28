"""A link's mass properties from its mesh, at uniform density."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError, unknown_name
from ...files.text import check_readable, read_text
from ...files.units import LENGTHS
from ..maths.inertial import Inertial, six

LIKELY_SIZE = (0.002, 1.0)
"""m, from a finger to the parallelogram's bars."""
LIKELY_DENSITY = (100.0, 23_000.0)
"""kg/m^3, from a thin housing to tungsten and beyond."""
_STL_HEADER, _STL_FACE = 84, 50


def read_mesh(path: str | Path, units: str = "m", y_up: bool = False) -> tuple[Any, bool]:
    """An STL or OBJ file as a solid `trimesh.Trimesh` in metres; and whether it was open, so that this is its hull."""
    import trimesh

    path, kind, is_open = Path(path), Path(path).suffix.lower().lstrip("."), False
    if kind not in ("stl", "obj"):
        raise InputError(f"{path} must be an STL or an OBJ file.")
    if units not in LENGTHS:
        raise unknown_name("unit", units, LENGTHS)
    check_readable(path, 2**29)
    content = _content(path, kind)
    try:
        loaded = trimesh.load(io.BytesIO(content), file_type=kind, force="mesh", skip_materials=True, process=False)
        vertices = loaded.vertices * LENGTHS[units]
        if not len(loaded.faces):
            raise ValueError("it has no faces")
        mesh = trimesh.Trimesh(vertices[:, [0, 2, 1]] * (1, -1, 1) if y_up else vertices, loaded.faces, process=False)
        if not mesh.is_watertight:  # only then, since joining the corners of closed parts that touch would open them
            mesh.process()
        if mesh.is_watertight:
            mesh.fix_normals(multibody=False)
        elif not _encloses_volume(mesh):
            mesh, is_open = mesh.convex_hull, True
        elif mesh.volume < 0:
            mesh.invert()
        if not mesh.volume > 1e-6 * mesh.extents.max() ** 3:
            raise ValueError("it is flat, and encloses no volume")
    except Exception as error:  # trimesh and Qhull have many kinds
        raise InputError(f"{path} cannot be used as a mesh: {str(error).partition(chr(10))[0]}") from None
    return mesh, is_open


def mesh_inertial(path: str | Path, mass: float, units: str = "m", y_up: bool = False) -> tuple[Inertial, list[str]]:
    """From an STL or OBJ file, in the mesh's own frame; with any warnings. `y_up` undoes Blender's OBJ axes."""
    if not 0 < mass < np.inf:
        raise InputError(f"The mass must be positive; got {mass:g}.")
    mesh, is_open = read_mesh(path, units, y_up)
    warnings = ["The mesh is open, so it has no inside; its convex hull was used. Close its holes."] * is_open
    size, density = mesh.extents.max(), mass / mesh.volume
    if not (LIKELY_SIZE[0] <= size <= LIKELY_SIZE[1] and LIKELY_DENSITY[0] <= density <= LIKELY_DENSITY[1]):
        warnings.append(
            f"Unlikely scale: the part is {size:.3g} m long, with a density of {density:.3g} kg/m^3. Check --units."
        )
    if Path(path).suffix.lower() == ".obj" and not y_up:
        warnings.append("Blender writes OBJ with y up unless told otherwise; if it did, add --y-up.")
    return Inertial(mass=mass, center=mesh.center_mass, inertia=six(mesh.moment_inertia * density)), warnings


def _content(path: Path, kind: str) -> bytes:
    """With any text in UTF-8."""
    content = path.read_bytes()
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, and not the mesh. Fetch that with: git lfs pull")
    promised = _STL_HEADER + _STL_FACE * int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    if kind == "stl" and len(content) == promised:
        return content
    if kind == "stl" and b"\0" in content[:_STL_HEADER] and b"s\0o\0l\0i\0d" not in content[:20]:
        if len(content) < promised:
            raise InputError(
                f"{path} is cut short: it has {len(content):,} bytes, and its header promises {promised:,}."
            )
        return content[:promised]
    text = read_text(path)
    if kind == "stl" and "facet" in text.lower() and "endsolid" not in text.lower():
        raise InputError(f"{path} is cut short: it has no endsolid.")
    return text.encode()


def _encloses_volume(mesh: Any) -> bool:
    """Every edge is passed as often one way as the other, as where closed parts share a face or an edge."""
    return bool(np.array_equal(*(edges[np.lexsort(edges.T)] for edges in (mesh.edges, mesh.edges[:, ::-1]))))
