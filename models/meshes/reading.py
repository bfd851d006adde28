"""Mesh files: STL, OBJ, PLY, GLB and COLLADA."""

import io
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError, unknown_name
from ...common.extras import require
from ...files.text import check_readable, read_text
from ...files.units import LENGTHS

KINDS = ("stl", "obj", "ply", "glb", "dae")
_MOST_BYTES, _HEAD_BYTES = 2**29, 2**16
_STL_HEADER, _STL_FACE, _GLB_HEADER = 84, 50, 20
_FACE_IN_TEXT = {"stl": rb"(?i)\bfacet\s+normal", "obj": rb"(?m)^[ \t]*f[ \t]"}
_FACES_IN_COLLADA = rb"<(?:triangles|polylist|polygons)\b[^>]*?\bcount=[\"'](\d+)"


class MeshFile(NamedTuple):
    """What a mesh file holds."""

    mesh: Any
    """A `trimesh.Trimesh` in metres, in the file's own axes. If it is closed, its normals point outward."""
    closed: bool
    """Whether it has an inside."""
    y_up: bool
    """Whether the file, or its format, says that y is up."""


def read_mesh_file(path: Path, units: str | None = None, most_faces: int | None = None) -> MeshFile:
    """Read a mesh, with the transforms of its nodes applied.

    Its lengths are in `units`; by default in those that a COLLADA file states, or else in metres. A file with more
    than `most_faces` is refused before it is loaded. Raises `InputError` for any file that cannot be used.
    """
    import trimesh

    if (kind := path.suffix.lower().lstrip(".")) not in KINDS:
        raise InputError(f"{path} must be an STL, OBJ, PLY, GLB or DAE file.")
    if units is not None and units not in LENGTHS:
        raise unknown_name("unit", units, LENGTHS)
    check_readable(path, _MOST_BYTES)
    try:
        if most_faces:
            _check_face_count(path, _declared_faces(path, kind), most_faces)
        content = _content(path, kind)
        loaded = trimesh.load(io.BytesIO(content), file_type=kind, force="mesh", skip_materials=True, process=False)
        if not len(getattr(loaded, "faces", ())):
            raise ValueError("it has no faces")
        if most_faces:  # polygons have become triangles, and a node may be used many times
            _check_face_count(path, len(loaded.faces), most_faces)
        if not np.isfinite(loaded.vertices).all():
            raise ValueError("a vertex is not a finite number")
        metres = LENGTHS[units] if units else _stated_unit(content, kind)
        mesh = trimesh.Trimesh(loaded.vertices * metres, loaded.faces, process=False)
        closed = _close_and_orient(mesh)
    except InputError:
        raise
    except Exception as error:  # trimesh and its parsers have many kinds
        raise unusable(path, error) from None
    return MeshFile(mesh, closed, kind == "glb" or (kind == "dae" and b">Y_UP<" in content))


def unusable(path: Path, why: object) -> InputError:
    """The error for a file that is no mesh, with the first line of the reason."""
    return InputError(f"{path} cannot be used as a mesh: {str(why).partition(chr(10))[0]}")


def _close_and_orient(mesh: Any) -> bool:
    """Join the corners of its faces where needed, and turn its normals outward. Returns whether it is closed."""
    if not mesh.is_watertight:  # only then, since joining the corners of closed parts that touch would open them
        mesh.merge_vertices(digits_vertex=10)
    if mesh.is_watertight:
        mesh.fix_normals(multibody=False)
        _turn_inverted_bodies(mesh)
    elif not _encloses_volume(mesh):
        return False
    elif mesh.volume < 0:
        mesh.invert()
    return bool(mesh.volume > 1e-6 * mesh.extents.max() ** 3)  # a sheet may have a face on each side


def _turn_inverted_bodies(mesh: Any) -> None:
    """A body whose normals point inward is a cavity if others enclose it. Otherwise it is a mirrored part."""
    from trimesh.graph import connected_component_labels

    body_of_face = connected_component_labels(mesh.face_adjacency, len(mesh.faces))
    inward = np.bincount(body_of_face, np.linalg.det(mesh.triangles))[body_of_face] < 0
    if not inward.any():
        return
    faces = np.array(mesh.faces)
    corners = mesh.vertices[faces[inward].ravel()]
    winding = require("igl", "mesh").fast_winding_number(np.array(mesh.vertices), faces[~inward], np.array(corners))
    exposed = np.isin(body_of_face, np.repeat(body_of_face[inward], 3)[winding < 0.25])
    faces[exposed] = faces[exposed, ::-1]
    mesh.faces = faces


def _encloses_volume(mesh: Any) -> bool:
    """Every edge is passed as often one way as the other, as where closed parts share a face or an edge."""
    return bool(np.array_equal(*(edges[np.lexsort(edges.T)] for edges in (mesh.edges, mesh.edges[:, ::-1]))))


def _check_face_count(path: Path, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{path} has {count:,} faces, and an object may have {most:,}. Simplify it.")


def _declared_faces(path: Path, kind: str) -> int:
    """From its header, or from a pass over its text that keeps none of it."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if kind == "stl" and _stl_size(head) <= path.stat().st_size:
            return (_stl_size(head) - _STL_HEADER) // _STL_FACE
        if kind == "ply":
            return sum(map(int, re.findall(rb"element\s+face\s+(\d+)", head)))
        if kind == "glb":
            return _faces_in_glb(path, file)
        file.seek(0)
        chunks = iter(lambda: file.read(2**22) + file.readline(), b"")
        if kind == "dae":
            return sum(int(count) for chunk in chunks for count in re.findall(_FACES_IN_COLLADA, chunk))
        return sum(len(re.findall(_FACE_IN_TEXT[kind], chunk)) for chunk in chunks)


def _faces_in_glb(path: Path, file: Any) -> int:
    file.seek(0)
    if not (header := file.read(_GLB_HEADER)).startswith(b"glTF"):
        return 0  # reading it will say why
    layout = json.loads(file.read(int.from_bytes(header[12:16], "little")))
    if compression := [name for name in layout.get("extensionsRequired", ()) if "compression" in name]:
        raise InputError(f"{path} is compressed, by {compression[0]}. Export it again without compression.")
    parts = [part for mesh in layout.get("meshes", ()) for part in mesh["primitives"]]
    corners = (layout["accessors"][part.get("indices", part["attributes"]["POSITION"])]["count"] for part in parts)
    return int(sum(corners)) // 3


def _stated_unit(content: bytes, kind: str) -> float:
    """Metres for each unit of the file."""
    found = re.search(rb"<unit\b[^>]*?\bmeter=[\"']([^\"']+)", content) if kind == "dae" else None
    return float(found[1]) if found else 1.0


def _stl_size(content: bytes) -> int:
    """The bytes that the header of a binary STL file promises."""
    return _STL_HEADER + _STL_FACE * int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")


def _content(path: Path, kind: str) -> bytes:
    """With any text in UTF-8."""
    content = path.read_bytes()
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, and not the mesh. Fetch that with: git lfs pull")
    if kind == "glb" or (kind == "ply" and b"format binary" in content[:200]):
        return content
    promised = _stl_size(content)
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
    if kind == "ply":
        _check_ply_length(path, text)
    if kind == "dae":
        if "<!ENTITY" in text:
            raise unusable(path, "it defines XML entities, which no mesh needs")
        text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # it may name an encoding that is no longer true
    return text.encode()


def _check_ply_length(path: Path, text: str) -> None:
    """trimesh would take what there is of a PLY text that was cut short."""
    header, _, body = text.partition("end_header")
    promised = sum(map(int, re.findall(r"^element\s+\S+\s+(\d+)", header, re.MULTILINE)))
    if (rows := len(re.findall(r"^[ \t]*\S", body, re.MULTILINE))) < promised:
        raise InputError(f"{path} is cut short: it has {rows:,} rows, and its header promises {promised:,}.")
