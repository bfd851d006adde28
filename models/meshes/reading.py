"""Reading and checking mesh files: STL, OBJ, PLY, GLB and COLLADA."""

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
"""The suffixes of the mesh files that can be read."""
_MAX_BYTES = 2**29
"""The size of the largest mesh file that is read, in bytes."""
_HEAD_BYTES = 2**16
"""The number of bytes at the start of a mesh file that are searched for its header."""
_STL_HEADER = 84
"""The size of a binary STL file's header, including its count of faces, in bytes."""
_STL_FACE = 50
"""The size of one face in a binary STL file, in bytes."""
_GLB_HEADER = 20
"""The number of bytes before the JSON text in a GLB file."""
_FACE_IN_TEXT = {"stl": rb"(?i)\bfacet\s+normal", "obj": rb"(?m)^[ \t]*f[ \t]"}
"""The regular expressions with which the faces in a text STL file and in an OBJ file are counted, by file suffix.

Each matches once for each face. These two formats do not state their number of faces.
"""
_FACES_IN_COLLADA = rb"<(?:triangles|polylist|polygons)\b[^>]*?\bcount=[\"'](\d+)"
"""The regular expression that captures the count of each group of faces in a COLLADA file."""


class MeshFile(NamedTuple):
    """The content of a mesh file."""

    mesh: Any
    """The mesh, as a `trimesh.Trimesh` in m and in the file's own axes. If it is closed, its normals point outward."""
    closed: bool
    """Whether the mesh encloses a volume, and so has an inside."""
    y_up: bool
    """Whether the file, or its format, says that the y axis points up."""


def read_mesh_file(path: Path, units: str | None = None, max_faces: int | None = None) -> MeshFile:
    """Read a mesh file, and apply the transforms of its nodes.

    Args:
        path: An STL, OBJ, PLY, GLB or DAE (COLLADA) file.
        units: The file's unit of length, such as "mm". The default is the unit that a COLLADA file states, or else m.
        max_faces: The largest number of faces to accept. A file that declares more is refused before it is loaded.

    Returns:
        The mesh in m, whether it is closed, and whether its y axis points up.

    Raises:
        InputError: If the file cannot be used, for any reason.
    """
    import trimesh

    kind = path.suffix.lower().lstrip(".")
    if kind not in KINDS:
        raise InputError(f"{path} must be an STL, OBJ, PLY, GLB or DAE file.")
    if units is not None and units not in LENGTHS:
        raise unknown_name("unit", units, LENGTHS)
    check_readable(path, _MAX_BYTES)
    try:
        if max_faces:
            _check_face_count(path, _declared_faces(path, kind), max_faces)
        content = _content(path, kind)
        loaded = trimesh.load(io.BytesIO(content), file_type=kind, force="mesh", skip_materials=True, process=False)
        if not len(getattr(loaded, "faces", ())):
            raise ValueError("it has no faces")
        if max_faces:  # check again: polygons have become triangles, and a node may be used many times
            _check_face_count(path, len(loaded.faces), max_faces)
        if not np.isfinite(loaded.vertices).all():
            raise ValueError("a vertex has a coordinate that is not a finite number")
        metres = LENGTHS[units] if units else _stated_unit(content, kind)
        mesh = trimesh.Trimesh(loaded.vertices * metres, loaded.faces, process=False)
        closed = _close_and_orient(mesh)
    except InputError:
        raise
    except Exception as error:  # trimesh and its parsers raise many kinds of error
        raise unusable_mesh_error(path, error) from None
    return MeshFile(mesh, closed, kind == "glb" or (kind == "dae" and b">Y_UP<" in content))


def unusable_mesh_error(path: Path, why: object) -> InputError:
    """Build the error for a file that cannot be used as a mesh, with the first line of `why` as the reason."""
    first_line = str(why).partition("\n")[0]
    return InputError(f"{path} cannot be used as a mesh: {first_line}")


def _close_and_orient(mesh: Any) -> bool:
    """Merge the mesh's duplicate vertices if needed, point its normals outward, and return whether it is closed."""
    if not mesh.is_watertight:  # merging the vertices of closed parts that touch would open them
        mesh.merge_vertices(digits_vertex=10)
    if mesh.is_watertight:
        mesh.fix_normals(multibody=False)
        _flip_inverted_bodies(mesh)
    elif not _encloses_volume(mesh):
        return False
    elif mesh.volume < 0:
        mesh.invert()
    return bool(mesh.volume > 1e-6 * mesh.extents.max() ** 3)  # a two-sided sheet is watertight but has no volume


def _flip_inverted_bodies(mesh: Any) -> None:
    """Flip the faces of each connected part whose normals point inward, unless other parts enclose it.

    An enclosed part with inward normals is a cavity, and is correct. One that is not enclosed has been mirrored.
    """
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
    """Return whether the mesh has no holes, judged by its edges.

    Each triangle's corner order gives its edges a direction. The test is that every edge occurs equally often in both
    directions. It also passes closed solids that share a face or an edge, which trimesh does not call watertight.
    """
    forward, backward = (edges[np.lexsort(edges.T)] for edges in (mesh.edges, mesh.edges[:, ::-1]))
    return bool(np.array_equal(forward, backward))


def _check_face_count(path: Path, count: int, max_faces: int) -> None:
    if count > max_faces:
        raise InputError(
            f"{path} has {count:,} faces, and an object may have {max_faces:,} at most. Simplify the mesh."
        )


def _declared_faces(path: Path, kind: str) -> int:
    """Count the faces in a mesh file without loading it, from its header or by scanning its text in chunks."""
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
    """Count the triangles that the open GLB `file` declares, or raise `InputError` if its meshes are compressed."""
    file.seek(0)
    header = file.read(_GLB_HEADER)
    if not header.startswith(b"glTF"):
        return 0  # loading the file will report what is wrong with it
    layout = json.loads(file.read(int.from_bytes(header[12:16], "little")))
    if compression := [name for name in layout.get("extensionsRequired", ()) if "compression" in name]:
        raise InputError(
            f"{path} is compressed with the glTF extension {compression[0]}, which psmlab cannot read. Export it "
            "again without compression."
        )
    parts = [part for mesh in layout.get("meshes", ()) for part in mesh["primitives"]]
    corners = (layout["accessors"][part.get("indices", part["attributes"]["POSITION"])]["count"] for part in parts)
    return int(sum(corners)) // 3


def _stated_unit(content: bytes, kind: str) -> float:
    """Return the file's unit of length in m: the one that a COLLADA file states, or else 1."""
    match = re.search(rb"<unit\b[^>]*?\bmeter=[\"']([^\"']+)", content) if kind == "dae" else None
    return float(match[1]) if match else 1.0


def _stl_size(content: bytes) -> int:
    """Return the size, in bytes, that a binary STL file should have according to the header in `content`."""
    return _STL_HEADER + _STL_FACE * int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")


def _content(path: Path, kind: str) -> bytes:
    """Return the bytes of a mesh file for trimesh to load, with any text converted to UTF-8.

    Raises `InputError` for a Git LFS pointer, a truncated file, or a COLLADA file that defines XML entities.
    """
    content = path.read_bytes()
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, and not the mesh itself. Download the mesh with: git lfs pull")
    if kind == "glb" or (kind == "ply" and b"format binary" in content[:200]):
        return content
    promised = _stl_size(content)
    if kind == "stl" and len(content) == promised:
        return content
    if kind == "stl" and b"\0" in content[:_STL_HEADER] and b"s\0o\0l\0i\0d" not in content[:20]:
        if len(content) < promised:
            raise InputError(
                f"{path} is cut short: it has {len(content):,} bytes, but its header declares {promised:,}. Copy "
                "or export the mesh again."
            )
        return content[:promised]
    text = read_text(path)
    if kind == "stl" and "facet" in text.lower() and "endsolid" not in text.lower():
        raise InputError(
            f"{path} is cut short: it lacks the 'endsolid' line that ends a text STL file. Copy or export the mesh "
            "again."
        )
    if kind == "ply":
        _check_ply_length(path, text)
    if kind == "dae":
        if "<!ENTITY" in text:
            raise unusable_mesh_error(
                path,
                "it defines XML entities (<!ENTITY ...>), which psmlab does not accept. Export it again without them",
            )
        text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # the declaration may name an encoding other than UTF-8
    return text.encode()


def _check_ply_length(path: Path, text: str) -> None:
    """Raise `InputError` if a text PLY file has fewer rows than its header declares, which trimesh would not notice."""
    header, _, body = text.partition("end_header")
    promised = sum(map(int, re.findall(r"^element\s+\S+\s+(\d+)", header, re.MULTILINE)))
    rows = len(re.findall(r"^[ \t]*\S", body, re.MULTILINE))
    if rows < promised:
        raise InputError(
            f"{path} is cut short: it has {rows:,} rows of data, but its header declares {promised:,}. Copy or "
            "export the mesh again."
        )
