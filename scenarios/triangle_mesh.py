"""The triangle mesh of a world's object, and its decomposition into the convex pieces that the physics uses."""

import base64
import logging
import math
import time
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.schema import NonNegative, Schema
from ..models.maths.inertial import Inertial, tensor_entries
from ..models.meshes.decomposition import decompose
from ..models.meshes.reading import read_mesh_file

MAX_FACES = 200_000
"""The maximum number of triangles in an object's mesh."""
MAX_FIXED_PIECES = 2048
"""The maximum number of convex pieces that may make up a fixed (immovable) object in the simulation."""
MAX_LOOSE_PIECES = 256
"""The maximum number of convex pieces into which the mesh of a movable object is cut for the simulation."""
MIN_TOLERANCE_MM = 0.05
"""The smallest value, in mm, of the tolerance by which a mesh's convex pieces may deviate from the mesh."""
MAX_DEFAULT_TOLERANCE_MM = 0.5
"""The upper limit, in mm, on the default tolerance by which a mesh's convex pieces may deviate from the mesh."""
_TOLERANCE_SHARE = 0.005
"""The default for how far a mesh's convex pieces may deviate from it, as a fraction of its bounding box's length.

The resulting tolerance is then clipped to lie between `MIN_TOLERANCE_MM` and `MAX_DEFAULT_TOLERANCE_MM`.
"""
_MIN_SIZE = 0.0005
"""The smallest size that an object's mesh may have, in m, measured as the longest edge of its bounding box."""
_SUSPICIOUS_SIZE = 1.0
"""The size, in m, from which a mesh with no stated units gets a warning that it may be in millimetres."""
MAX_REACH = 5.0
"""The largest distance, in m, at which an object may lie from the world's origin, or extend from its own origin.

An object that goes further is refused, because its lengths cannot be in metres.
"""
_FAR_ORIGIN = 0.02
"""The distance, in m, from a mesh's bounding box to its origin above which the user always gets a note about it.

A small mesh gets the note sooner: when that distance exceeds half of the longest edge of its bounding box.
"""
_PROGRESS_PERIOD = 2.0
"""The time between two progress messages while a mesh is being decomposed into convex pieces, in seconds."""
_log = logging.getLogger(__name__)


class TriangleMesh(Schema):
    """The triangles that were read from an object's mesh file, with their vertices in m in the object's frame.

    The distance from the tool to the object is measured to these triangles. The physics uses convex pieces instead.
    """

    file: str
    """The name of the mesh file, for messages. The file itself is not read again."""
    closed: bool
    """Whether the mesh is watertight, and so has an inside."""
    deviation: NonNegative
    """An upper bound, in m, on how far the mesh differs from the convex pieces that replace it in the physics.

    It bounds the distance both ways: from the mesh to the pieces, and from the pieces to the mesh. It is zero if the
    pieces have exactly the mesh's shape.
    """
    notes: tuple[str, ...] = ()
    """Sentences that tell the user about oddities of the mesh file, such as an origin far outside the mesh."""
    vertices: str
    """The vertices in m, as rows of three little-endian float32, compressed by zlib and written in Base64."""
    faces: str
    """The vertex indices of each face, as rows of three little-endian int32, compressed by zlib and in Base64."""

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        vertices, faces = self.arrays()
        if not (len(faces) and faces.min() >= 0 and faces.max() < len(vertices) and np.isfinite(vertices).all()):
            raise ValueError(
                "its vertices and its faces do not make a mesh, which needs finite vertices and at least one face, "
                "with every index naming a vertex. "
                "Remove the object's `triangle_mesh` and `parts`, and name the original mesh file in its `mesh` "
                "key"
            )
        return self

    def arrays(self) -> tuple[Array, NDArray[np.int64]]:
        """Return the (n, 3) vertices in m, and the (m, 3) vertex indices of the faces."""
        return _unpacked(self.vertices, "<f4").astype(float), _unpacked(self.faces, "<i4").astype(np.int64)

    def inertial(self, mass: float) -> Inertial:
        """Return the inertial parameters of a closed mesh whose `mass`, in kg, is spread evenly through it."""
        from trimesh import Trimesh

        mesh = Trimesh(*self.arrays(), process=False)
        return Inertial(
            mass=mass, center=mesh.center_mass, inertia=tensor_entries(mesh.moment_inertia * mass / mesh.volume)
        )

    def describe(self, pieces: int) -> str:
        """Return text that says how many convex pieces simulate the mesh, and how far they deviate from it.

        `pieces` is their number. The text completes a sentence that begins with the object's name.
        """
        count = "1 convex piece" if pieces == 1 else f"{pieces:,} convex pieces"
        if not self.deviation:
            return f"is simulated as {count}, which can deviate from {self.file} by at most 0.001 mm."
        kind = "" if self.closed else " The mesh is open, so it is a thin shell with no inside."
        return f"is simulated as {count}, which deviate from {self.file} by at most {_deviation_text(self)} mm.{kind}"


class DecomposedMesh(NamedTuple):
    """A mesh together with its convex decomposition."""

    mesh: TriangleMesh
    pieces: list[Array]
    """The (n, 3) vertices of each convex piece, in m in the object's frame."""


def decompose_mesh_file(path: Path, units: str | None, tolerance_mm: float | None, fixed: bool) -> DecomposedMesh:
    """Read a mesh file, and decompose it into convex pieces. Progress goes to this module's logger.

    `units`, `tolerance_mm` and `fixed` are the fields of the `Prop` that the mesh is for.

    Raises:
        InputError: The file cannot be used as an object, or a tolerance that was asked for cannot be met.
    """
    mesh, closed, y_up = read_mesh_file(path, units, MAX_FACES)
    if not closed and not fixed:
        raise InputError(
            f"{path} cannot be used as a loose object: it is open, so it has no inside. "
            "A movable (loose) object needs a "
            "watertight mesh. Close the holes in the mesh, or set fixed = true on the object and remove its `mass`."
        )
    mesh.remove_unreferenced_vertices()
    notes = _check_size(path, mesh.bounds, units)
    if y_up:
        notes.append(
            f"{path.name} is read in its own axes, but z is up in psmlab. If y is up in it, set rotation = [90, 0, 0] "
            "to stand it upright."
        )
    stored = TriangleMesh(
        file=path.name,
        closed=closed,
        deviation=0,
        vertices=_packed(mesh.vertices, "<f4"),
        faces=_packed(mesh.faces, "<i4"),
    )
    default_tolerance = min(
        max(1e3 * _TOLERANCE_SHARE * mesh.extents.max(), MIN_TOLERANCE_MM), MAX_DEFAULT_TOLERANCE_MM
    )
    tolerance = tolerance_mm or default_tolerance
    max_pieces = MAX_FIXED_PIECES if fixed else MAX_LOOSE_PIECES
    pieces, deviation = _cached_decomposition(stored, tolerance, max_pieces)
    stored = stored.replace(deviation=1e-3 * deviation, notes=notes)
    if tolerance_mm and deviation > tolerance_mm:
        raise InputError(
            f"{path} is still {_deviation_text(stored)} mm from its convex pieces when there are {len(pieces):,}, "
            "which is the most pieces allowed. The simulation replaces a mesh by such pieces. "
            f"Raise tolerance_mm from {tolerance_mm:g} in the object's settings, or remove the regions of the mesh "
            "that the tool never touches."
        )
    return DecomposedMesh(stored, [(1e-3 * corners).round(7) for corners in pieces])


@lru_cache(maxsize=16)
def _cached_decomposition(mesh: TriangleMesh, tolerance_mm: float, max_pieces: int) -> tuple[list[Array], float]:
    """Return the vertices of the mesh's convex pieces and their deviation from it, both in mm.

    The result is cached, because a world may have many copies of one mesh.
    """
    from trimesh import Trimesh

    due = time.monotonic() + _PROGRESS_PERIOD / 2

    def progress(pieces: int, share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _PROGRESS_PERIOD
            message = "Cutting %s into convex pieces: %d so far, and %.0f%% of its surface is within %.2g mm."
            _log.info(message, mesh.file, pieces, 100 * share, tolerance_mm)

    vertices, faces = mesh.arrays()
    return decompose(Trimesh(1e3 * vertices, faces, process=False), mesh.closed, tolerance_mm, max_pieces, progress)


def _check_size(path: Path, bounds: Array, units: str | None) -> list[str]:
    """Check the size of the mesh in the file `path`, and return warnings for the user as a list of sentences.

    `bounds` has the lowest and the highest corner of the mesh's bounding box, in m. `units` is the file's unit of
    length, if the user gave one. There is a warning if the mesh is suspiciously large, and one if its origin lies far
    outside it. `InputError` is raised if it is so large or so small that its units must be wrong.
    """
    size = float(np.ptp(bounds, axis=0).max())
    reach = float(abs(bounds).max())
    advice = "Check its units." if units == "mm" else 'If it is in millimetres, add units = "mm".'
    if reach >= MAX_REACH:
        raise InputError(
            f"{path} reaches to {reach:.3g} m from its origin, but a mesh must stay within {MAX_REACH:g} m. {advice}"
        )
    if size < _MIN_SIZE:
        raise InputError(
            f"{path} is only {1e3 * size:.2g} mm across. That is too small to simulate. "
            "If the mesh file is in metres, remove the `units` key from the object whose `mesh` names it."
        )
    notes = []
    if size >= _SUSPICIOUS_SIZE and not units:
        notes.append(f"{path.name} is {size:.3g} m across. {advice}")
        _log.warning(notes[-1])  # at once, since a path that such a mesh blocks is refused before any note is shown
    outside = float(np.linalg.norm(np.clip(0, *bounds)))
    if outside > min(size / 2, _FAR_ORIGIN):
        x, y, z = bounds.mean(axis=0).round(5) + 0.0
        notes.append(
            f"The origin of {path.name} is {1e3 * outside:.0f} mm outside its mesh. The object's `center` sets the "
            f"position of that origin, and not of the mesh's middle, which is at {x:g}, {y:g}, {z:g} m from it."
        )
    return notes


def _deviation_text(mesh: TriangleMesh) -> str:
    """Return the largest distance between `mesh` and the convex pieces that simulate it, as the text of a number in mm.

    The number is rounded up to two significant digits.
    """
    step = 10.0 ** (math.floor(math.log10(1e3 * mesh.deviation)) - 1)
    return f"{step * math.ceil(1e3 * mesh.deviation / step - 1e-9):.2g}"


def _packed(rows: Any, dtype: str) -> str:
    """Encode an array as `dtype`, compressed by zlib and written in Base64."""
    return base64.b64encode(zlib.compress(np.asarray(rows, dtype).tobytes())).decode()


def _unpacked(text: str, dtype: str) -> NDArray[Any]:
    """Decode `text`, which is Base64 of zlib-compressed numbers of the type `dtype`, into an (n, 3) array."""
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(text), 3 * 3 * 4 * MAX_FACES)
    except zlib.error as error:
        raise ValueError(
            f"the mesh's stored data are damaged: {error}. "
            "Remove the object's `triangle_mesh` and `parts`, and name the original mesh file in its `mesh` "
            "key"
        ) from None
    return np.frombuffer(content, dtype).reshape(-1, 3)
