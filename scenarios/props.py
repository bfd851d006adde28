"""The objects of a world: fixed ones to collide with, and loose ones to pick up. Lengths are metres."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..common.arrays import Array
from ..common.schema import FromArray, NonNegative, Positive, Schema, Triple
from ..models.maths.spatial import angle_between, make_pose, roll_pitch_yaw, rotation_from_degrees
from ..models.meshes.decomposition import MOST_CORNERS
from .triangle_mesh import FINEST_TOLERANCE_MM, LARGEST, MOST_FIXED_PIECES, TriangleMesh, cut_mesh

THINNEST = 0.0005
"""m. Anything thinner is lost between two physics steps."""
LIGHTEST, HEAVIEST = 5e-5, 10.0
"""kg. Anything lighter sinks into the fingers that squeeze it, and anything heavier into what it lies on."""
_LOOSEST_GOAL = 0.5
"""m. The arm's whole workspace is within this of any point in it."""
OBJECT = "object_"
"""What the name of its pose begins with, in a log."""

Shape = Literal["box", "sphere", "capsule", "cylinder", "hull"]
_NEEDS: dict[str | None, tuple[str, ...]] = {
    "box": ("size",),
    "sphere": ("radius",),
    "capsule": ("radius", "length"),
    "cylinder": ("radius", "length"),
    "hull": ("points",),
    None: (),
}
_ORIGIN = (0.0, 0.0, 0.0)


def placed(pose: Array) -> dict[str, Array]:
    """A 4x4 pose as a `center` and a `rotation`."""
    return {"center": pose[:3, 3], "rotation": np.degrees(roll_pitch_yaw(pose[:3, :3]))}


@lru_cache(maxsize=1024)
def _pose(center: tuple[float, ...], rotation: tuple[float, ...]) -> Array:
    """A world asks for each of them several times in every run."""
    return make_pose(rotation_from_degrees(rotation), center)


def _widths(points: Array) -> Array:
    """Along their principal axes."""
    around = points - points.mean(axis=0)
    return np.asarray(np.ptp(around @ np.linalg.svd(around, full_matrices=False).Vh.T, axis=0))


class Placed(Schema):
    """Something with a pose."""

    center: Triple = _ORIGIN
    rotation: Triple = _ORIGIN
    """Degrees about the fixed x, y and z."""

    @property
    def pose(self) -> Array:
        """4x4, from `center` and `rotation`."""
        return _pose(self.center, self.rotation).copy()

    def moved(self, by: Array) -> Self:
        """With its pose multiplied from the left."""
        return self.replace(**placed(by @ self.pose))


class _Shaped(Placed):
    shape: Shape | None = None
    size: Annotated[tuple[Positive, Positive, Positive], FromArray] | None = None
    """A box's edges."""
    radius: Positive | None = None
    length: Positive | None = None
    """Along its own z. A capsule's round ends come on top of it."""
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=4, max_length=MOST_CORNERS)] | None = None
    """A hull is the least convex body that holds them."""

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        for key in ("size", "radius", "length", "points"):
            if (getattr(self, key) is None) == (key in (needs := _NEEDS[self.shape])):
                takes = f"a {self.shape} takes {' and '.join(needs)}"
                raise ValueError(takes if self.shape else f"{key} belongs to a shape, and there is none")
        return self


class Solid(_Shaped):
    """A convex part of an object, in that object's frame."""

    shape: Shape

    def extents(self) -> Array:
        """Its three widths; for a hull, along its principal axes."""
        if self.points:
            return _widths(np.array(self.points))
        across = 2 * (self.radius or 0.0)
        return np.array(self.size or (across, across, (self.length or 0.0) + across * (self.shape != "cylinder")))

    def reach(self) -> float:
        """None of it is further than this from the object's origin."""
        own = np.linalg.norm(self.points, axis=1).max() if self.points else np.linalg.norm(self.extents()) / 2
        return math.hypot(*self.center) + float(own)

    def volume(self) -> float:
        """In cubic metres."""
        if self.points:
            return float(self._mesh().volume)
        if self.size:
            return math.prod(self.size)
        radius = self.radius or 0.0
        return math.pi * radius**2 * ((self.length or 0.0) + 4 / 3 * radius * (self.shape != "cylinder"))

    def triangles(self) -> Array:
        """(n, 3, 3) in the object's frame, to draw it."""
        return np.asarray(self._mesh().triangles @ self.pose[:3, :3].T + self.center)

    def _mesh(self) -> Any:
        from trimesh import convex, creation

        match self.shape:
            case "box":
                return creation.box(self.size)
            case "sphere":
                return creation.icosphere(2, self.radius)
            case "capsule":
                return creation.capsule(self.length, self.radius, (6, 12))
            case "cylinder":
                return creation.cylinder(self.radius, self.length, 24)
        return convex.convex_hull(1e3 * np.array(self.points)).apply_scale(1e-3)  # its tolerances suit millimetres


class Goal(Placed):
    """Where a loose object should be when the run ends."""

    distance: Positive = 0.002
    """How far from `center` it may be."""
    height: Positive | None = None
    """How far along the goal's own z, if that is less."""
    angle: Positive = 15.0
    """Degrees by which it may be turned from `rotation`."""
    any_turn: bool = False
    """A turn about its own z does not count."""

    def misses(self, pose: Array) -> tuple[Array, Array]:
        """By how many metres, and degrees, for one 4x4 pose or several."""
        goal = self.pose
        tilt = np.arccos((pose[..., :3, 2] @ goal[:3, 2]).clip(-1, 1))
        turn = tilt if self.any_turn else angle_between(pose[..., :3, :3], goal[:3, :3])
        return np.linalg.norm(pose[..., :3, 3] - self.center, axis=-1), np.degrees(turn)

    def is_met(self, pose: Array) -> Any:
        """For one 4x4 pose or several."""
        (distance, angle), height = self.misses(pose), abs((pose[..., :3, 3] - self.center) @ self.pose[:3, 2])
        return (distance <= self.distance) & (height <= (self.height or math.inf)) & (angle <= self.angle)


class _MeshKeys(Schema):
    """Those keys of a `Prop` that are needed before it exists, to read its mesh."""

    mesh: Annotated[str, BeforeValidator(str)]
    units: str | None = None
    tolerance_mm: Annotated[float, Field(ge=FINEST_TOLERANCE_MM)] | None = None
    fixed: bool = False


class Prop(_Shaped):
    """One object: a `shape`, several `parts`, or a `mesh`. It is loose and has a `mass`, or it is `fixed`."""

    name: Annotated[str, Field(max_length=40)] = ""
    """By default "object 1", and so on."""
    parts: Annotated[tuple[Solid, ...], Field(max_length=MOST_FIXED_PIECES)] = ()
    mesh: str | None = None
    """An STL, OBJ, PLY, GLB or DAE file. It is read at once, and becomes `triangle_mesh` and convex `parts`."""
    units: str | None = None
    """Of the mesh's lengths. By default they are metres, or what a DAE file states."""
    tolerance_mm: float | None = None
    """How far the mesh's convex parts may deviate from it. By default 0.5% of its size, from 0.05 to 0.5 mm."""
    triangle_mesh: TriangleMesh | None = None
    """The triangles of a `mesh` that has been read. Clearance is measured to these, and the physics uses `parts`."""
    fixed: bool = False
    mass: Positive | None = None
    """kg, spread evenly through its parts."""
    friction: Annotated[NonNegative, Field(le=5)] = 0.3
    """Between two objects the lower one counts. Against the fingers, theirs does."""
    colour: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], FromArray, Field(min_length=3, max_length=3)] = (
        0.72,
        0.62,
        0.45,
    )
    """Red, green and blue."""
    goal: Goal | None = None
    """An object that has one counts toward a run's `attempted`, and perhaps its `succeeded`."""
    log_name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,50}$")] | None = None
    """Stands for its name in logs and topics. A world sets it where two names would give the same `signal`."""
    standing_tool: bool | None = None
    """Whether it is the tool of an arm that stands still. A scene sets this, and it does not count as an object."""

    @model_validator(mode="before")
    @classmethod
    def _cut_the_mesh(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("mesh") is None or given.get("shape") or given.get("parts"):
            return given
        keys = _MeshKeys(**{key: given[key] for key in _MeshKeys.model_fields if key in given})
        mesh, pieces = cut_mesh(Path(keys.mesh), keys.units, keys.tolerance_mm, keys.fixed)
        parts = [{"shape": "hull", "points": corners} for corners in pieces]
        return given | {"mesh": None, "units": None, "tolerance_mm": None, "triangle_mesh": mesh, "parts": parts}

    @property
    def solids(self) -> tuple[Solid, ...]:
        """Its convex parts, however it was given."""
        own = {key: getattr(self, key) for key in ("shape", "size", "radius", "length", "points")}
        return self.parts or (Solid(**own),)

    @property
    def signal(self) -> str:
        """The name of its pose in a log."""
        return OBJECT + (self.log_name or re.sub(r"\W", "_", self.name, flags=re.ASCII))

    def reach(self) -> float:
        """None of it is further than this from its origin."""
        return max(solid.reach() for solid in self.solids)

    def moved(self, by: Array) -> Self:
        """With its goal."""
        return self.replace(**placed(by @ self.pose), goal=self.goal and self.goal.moved(by))

    def triangles(self) -> Array:
        """(n, 3, 3) in its own frame, to draw it."""
        return np.concatenate([solid.triangles() for solid in self.solids])

    def problem(self) -> str:
        """Why it cannot be simulated, as the rest of a sentence that begins with its name; or nothing."""
        if bool(self.shape) + bool(self.parts) + bool(self.mesh) != 1 or self.units or self.tolerance_mm:
            return "needs exactly one of these: a shape, parts, or a mesh with its units"
        if self.fixed and (self.mass or self.goal):
            return f"is fixed, so it has no {'mass' if self.mass else 'goal'}"
        if not self.fixed and not self.mass:
            return "needs a mass in kg, or fixed = true"
        if self.mass and not LIGHTEST <= self.mass <= HEAVIEST:
            return f"has a mass of {self.mass:g} kg, and the physics step bears {LIGHTEST:g} to {HEAVIEST:g} kg"
        if (far := max(self.reach(), *map(abs, self.center))) > LARGEST:
            units = 'add units = "mm" if its mesh is in millimetres' if self.triangle_mesh else "lengths are in metres"
            return f"reaches to {far:.3g} m, and the limit is {LARGEST:g} m: {units}"
        if (thinnest := self._thinnest()) < THINNEST - 1e-9:
            return f"is {1e3 * thinnest:.2g} mm thin in one part, and the physics step needs {1e3 * THINNEST:g} mm"
        return ""

    def goal_problem(self) -> str:
        """Why its goal cannot be meant, as the rest of a sentence that begins with its name; or nothing.

        This is apart from `problem`, since a stored run must open whatever its goals were.
        """
        if not self.goal:
            return ""
        for key, metres in (("distance", self.goal.distance), ("height", self.goal.height or 0.0)):
            if metres >= _LOOSEST_GOAL:
                return f"has a goal with a {key} of {metres:g} m, which it could hardly miss: lengths are in metres"
        if (far := max(map(abs, self.goal.center))) > LARGEST:
            return f"has its goal {far:g} m away: lengths are in metres"
        return ""

    def notes(self) -> list[str]:
        """What the user should know about how it is simulated and judged, in sentences."""
        notes = []
        if mesh := self.triangle_mesh:
            notes += [f"'{self.name}' {mesh.describe(len(self.parts))}", *mesh.notes]
        if self.goal and self.goal.is_met(self.pose):
            notes.append(f"'{self.name}' starts at its goal, so it succeeds if it only stays there.")
        return notes

    def _thinnest(self) -> float:
        """In metres. The pieces of a mesh support each other, so it is judged whole, and only if it is loose."""
        if not self.triangle_mesh:
            return float(min(solid.extents().min() for solid in self.solids))
        return math.inf if self.fixed else float(_widths(self.triangle_mesh.arrays()[0]).min())
