"""The mesh of a world's object, kept with the convex pieces that stand in for it in the physics."""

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
from ..models.maths.inertial import Inertial, six
from ..models.meshes.decomposition import decompose
from ..models.meshes.reading import read_mesh_file

MOST_FACES = 200_000
MOST_FIXED_PIECES, MOST_LOOSE_PIECES = 2048, 256
FINEST_TOLERANCE_MM, USUAL_TOLERANCE_MM, _TOLERANCE_SHARE = 0.05, 0.5, 0.005
"""By default the tolerance is the third times the mesh's size, and lies between the first two."""
_SMALLEST, _LARGE, LARGEST = 0.0005, 1.0, 5.0
"""m. Outside the first and the last, an object is refused. From the second on, a mesh's units are questioned."""
_FAR_ORIGIN = 0.02
"""m. An origin that is this far outside its mesh gets a note, however large the mesh is."""
_PROGRESS_PERIOD = 2.0
_log = logging.getLogger(__name__)


class TriangleMesh(Schema):
    """The triangles of a mesh file, in metres in its object's frame. Clearance is measured against these."""

    file: str
    """Its name. The file itself is not read again."""
    closed: bool
    """Whether it has an inside."""
    deviation: NonNegative
    """m: a bound on the distance between it and its object's convex parts, either way. Zero if they are the same."""
    notes: tuple[str, ...] = ()
    """What the user should know of the file."""
    vertices: str
    """Rows of three little-endian float32, compressed by zlib and written in Base64."""
    faces: str
    """The same of int32: for each face, the numbers of its vertices."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        vertices, faces = self.arrays()
        if not (len(faces) and faces.min() >= 0 and faces.max() < len(vertices) and np.isfinite(vertices).all()):
            raise ValueError("its vertices and its faces do not make a mesh")
        return self

    def arrays(self) -> tuple[Array, NDArray[np.int64]]:
        """The (n, 3) vertices and the (m, 3) faces."""
        return _unpacked(self.vertices, "<f4").astype(float), _unpacked(self.faces, "<i4").astype(np.int64)

    def inertial(self, mass: float) -> Inertial:
        """Of a closed mesh with this mass, in kg, spread evenly through it."""
        from trimesh import Trimesh

        mesh = Trimesh(*self.arrays(), process=False)
        return Inertial(mass=mass, center=mesh.center_mass, inertia=six(mesh.moment_inertia * mass / mesh.volume))

    def describe(self, pieces: int) -> str:
        """How the physics differs from it, as the rest of a sentence that begins with its object's name."""
        count = "1 convex piece" if pieces == 1 else f"{pieces:,} convex pieces"
        if not self.deviation:
            return f"is simulated as {count}, which can deviate from {self.file} by at most 0.001 mm."
        kind = "" if self.closed else " The mesh is open, so it is a thin shell with no inside."
        return f"is simulated as {count}, which deviate from {self.file} by at most {_rounded_up(self)} mm.{kind}"


class CutMesh(NamedTuple):
    mesh: TriangleMesh
    pieces: list[Array]
    """The (n, 3) corners of each convex piece, in metres."""


def cut_mesh(path: Path, units: str | None, tolerance_mm: float | None, fixed: bool) -> CutMesh:
    """Read a mesh file, and cut it into convex pieces. Progress goes to this module's logger.

    Raises `InputError` if the file cannot be an object, or if a tolerance that was asked for cannot be met.
    """
    mesh, closed, y_up = read_mesh_file(path, units, MOST_FACES)
    if not closed and not fixed:
        raise InputError(
            f"{path} cannot be used as a loose object: it is open, so it has no inside. Close its holes, or make it "
            "fixed."
        )
    mesh.remove_unreferenced_vertices()
    notes = _check_size(path, mesh.bounds, units)
    if y_up:
        notes.append(f"{path.name} is taken in its own axes. If y is up in it, rotation = [90, 0, 0] stands it up.")
    stored = TriangleMesh(
        file=path.name,
        closed=closed,
        deviation=0,
        vertices=_packed(mesh.vertices, "<f4"),
        faces=_packed(mesh.faces, "<i4"),
    )
    usual = min(max(1e3 * _TOLERANCE_SHARE * mesh.extents.max(), FINEST_TOLERANCE_MM), USUAL_TOLERANCE_MM)
    tolerance, most = tolerance_mm or usual, MOST_FIXED_PIECES if fixed else MOST_LOOSE_PIECES
    pieces, deviation = _cut_once(stored, tolerance, most)
    stored = stored.replace(deviation=1e-3 * deviation, notes=notes)
    if tolerance_mm and deviation > tolerance_mm:
        raise InputError(
            f"{path} is still {_rounded_up(stored)} mm from its convex pieces when there are {len(pieces):,}, which "
            f"is the most. Raise tolerance_mm from {tolerance_mm:g}, or cut the mesh down to the part that matters."
        )
    return CutMesh(stored, [(1e-3 * corners).round(7) for corners in pieces])


@lru_cache(maxsize=16)
def _cut_once(mesh: TriangleMesh, tolerance_mm: float, most_pieces: int) -> tuple[list[Array], float]:
    """In millimetres. A world may have many copies of one mesh."""
    from trimesh import Trimesh

    due = time.monotonic() + _PROGRESS_PERIOD / 2

    def progress(pieces: int, share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _PROGRESS_PERIOD
            message = "Cutting %s into convex pieces: %d so far, and %.0f%% of its surface is within %.2g mm."
            _log.info(message, mesh.file, pieces, 100 * share, tolerance_mm)

    vertices, faces = mesh.arrays()
    return decompose(Trimesh(1e3 * vertices, faces, process=False), mesh.closed, tolerance_mm, most_pieces, progress)


def _check_size(path: Path, bounds: Array, units: str | None) -> list[str]:
    """Refuse a mesh that is evidently in other units, and return notes on one that may be."""
    size, reach = float(np.ptp(bounds, axis=0).max()), float(abs(bounds).max())
    advice = "Check its units." if units == "mm" else 'If it is in millimetres, add units = "mm".'
    if reach >= LARGEST:
        raise InputError(f"{path} reaches to {reach:.3g} m. {advice}")
    if size < _SMALLEST:
        raise InputError(f"{path} is only {1e3 * size:.2g} mm across. If it is in metres, leave out its units.")
    notes = []
    if size >= _LARGE and not units:
        notes.append(f"{path.name} is {size:.3g} m across. {advice}")
        _log.warning(notes[-1])  # at once, since a path that such a mesh blocks is refused before any note is shown
    if (outside := float(np.linalg.norm(np.clip(0, *bounds)))) > min(size / 2, _FAR_ORIGIN):
        x, y, z = bounds.mean(axis=0).round(5) + 0.0
        notes.append(
            f"The origin of {path.name} is {1e3 * outside:.0f} mm outside its mesh, and `center` places that origin. "
            f"The mesh's middle is at {x:g}, {y:g}, {z:g} m from it."
        )
    return notes


def _rounded_up(mesh: TriangleMesh) -> str:
    """Its deviation in millimetres, to two digits."""
    step = 10.0 ** (math.floor(math.log10(1e3 * mesh.deviation)) - 1)
    return f"{step * math.ceil(1e3 * mesh.deviation / step - 1e-9):.2g}"


def _packed(rows: Any, dtype: str) -> str:
    return base64.b64encode(zlib.compress(np.asarray(rows, dtype).tobytes())).decode()


def _unpacked(text: str, dtype: str) -> NDArray[Any]:
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(text), 3 * 3 * 4 * MOST_FACES)
    except zlib.error as error:
        raise ValueError(f"its data are damaged: {error}") from None
    return np.frombuffer(content, dtype).reshape(-1, 3)
