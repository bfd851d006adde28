"""The rigid objects of a world: fixed ones to collide with, and loose ones to pick up. Lengths are in metres."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..common.arrays import Array
from ..common.schema import FromArray, NonNegative, Positive, Schema, Triple
from ..models.maths.spatial import angle_between, make_pose, rotation_from_degrees
from ..models.meshes.decomposition import MAX_CORNERS
from .pose_keys import center_and_rotation as center_and_rotation
from .pose_keys import without_pose_keys
from .triangle_mesh import MAX_FIXED_PIECES, MAX_REACH, MIN_TOLERANCE_MM, TriangleMesh, decompose_mesh_file

MIN_THICKNESS = 0.0005
"""The minimum thickness, in m, of each convex shape that a rigid object is built from.

The simulation can miss a contact with anything thinner between two physics steps.
"""
MIN_MASS = 5e-5
"""The minimum mass of a movable object, in kg. In the simulation, a lighter one sinks into the fingers that grip it."""
MAX_MASS = 10.0
"""The maximum mass of a movable object, in kg. In the simulation, a heavier one sinks into whatever it lies on."""
_MAX_GOAL_TOLERANCE = 0.5
"""The position tolerance, in m, at or above which an object's `Goal` is refused as being in the wrong units.

The arm's whole workspace is smaller than this, so such a goal could not be missed.
"""
OBJECT_SIGNAL_PREFIX = "object_"
"""The start of the name of each signal in a run's log that holds an object's pose, as in "object_block_1"."""

Shape = Literal["box", "sphere", "capsule", "cylinder", "hull"]
_REQUIRED_KEYS: dict[str | None, tuple[str, ...]] = {
    "box": ("size",),
    "sphere": ("radius",),
    "capsule": ("radius", "length"),
    "cylinder": ("radius", "length"),
    "hull": ("points",),
    None: (),
}
"""The names of the size fields that an object of each shape must set, such as `radius` for a sphere.

An object may set no other size field.
"""
_ORIGIN = (0.0, 0.0, 0.0)


@lru_cache(maxsize=1024)
def _cached_pose(center: tuple[float, ...], rotation: tuple[float, ...]) -> Array:
    """Return the 4x4 pose for a `center` and a `rotation`. It is cached, as each run asks for it several times."""
    return make_pose(rotation_from_degrees(rotation), center)


def _principal_widths(points: Array) -> Array:
    """Return the three widths of a set of (n, 3) points, along its principal axes."""
    centred = points - points.mean(axis=0)
    return np.asarray(np.ptp(centred @ np.linalg.svd(centred, full_matrices=False).Vh.T, axis=0))


class Placed(Schema):
    """Something that has a pose, given as a position and three angles in a parent frame.

    The parent frame is the scene's for an arm or an endoscope, the world's for an object or a goal, and the object's
    for one of its parts.

    The pose may also be given as `pose`, which is a 4x4 matrix or the seven numbers (x, y, z, qx, qy, qz, qw). Or
    `quaternion`, as (x, y, z, w), may take the place of `rotation`.
    """

    center: Triple = _ORIGIN
    """The position (x, y, z) of the origin of this arm, object, goal or shape, in m in its parent frame.

    The parent frame is the scene's for an arm or an endoscope, and the world's for an object or a goal. For a convex
    shape that an object is built from, it is that object's frame.
    """
    rotation: Triple = _ORIGIN
    """The orientation, as angles (rx, ry, rz) in degrees about the parent frame's fixed x, then y, then z axis.

    The matrix is `Rz(rz) @ Ry(ry) @ Rx(rx)`, and each angle follows the right-hand rule. These are a URDF's roll, pitch
    and yaw, or SciPy's `Rotation.from_euler("xyz", rotation, degrees=True)`. The rotation is about `center`.
    """

    _convert_pose_keys = model_validator(mode="before")(staticmethod(without_pose_keys))
    _supersedes: ClassVar[Mapping[str, tuple[str, ...]]] = {"pose": ("center", "rotation"), "quaternion": ("rotation",)}

    @property
    def pose(self) -> Array:
        """The 4x4 homogeneous transform that is made from the position `center` and the angles `rotation`.

        It is in the same frame as those two fields, such as the scene's frame for an arm or the world's for an object.
        """
        return _cached_pose(self.center, self.rotation).copy()

    def moved(self, by: Array) -> Self:
        """Return a copy that is moved by a rigid transform.

        Args:
            by: The 4x4 transform, which multiplies the pose from the left.

        Returns:
            The copy, whose pose is `by @ pose`.
        """
        return self.replace(**center_and_rotation(by @ self.pose))


class _Shaped(Placed):
    """The base class of `Prop` and `Solid`: a pose, an optional convex shape such as a box, and its dimensions."""

    shape: Shape | None = None
    """The kind of shape: "box", "sphere", "capsule", "cylinder" or "hull". All but a hull are centred on `center`.

    A box needs `size`, a sphere `radius`, a capsule or a cylinder `radius` and `length`, and a hull `points`.
    """
    size: Annotated[tuple[Positive, Positive, Positive], FromArray] | None = None
    """The full edge lengths of a box along its own x, y and z axes, in m."""
    radius: Positive | None = None
    """The radius of a sphere, a capsule or a cylinder, in m."""
    length: Positive | None = None
    """The length of a cylinder or a capsule along its own z axis, in m. A capsule's round ends add to this."""
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=4, max_length=MAX_CORNERS)] | None = None
    """Four or more points, in m in the shape's own frame, whose convex hull is the shape "hull"."""

    @model_validator(mode="after")
    def _check_shape_keys(self) -> Self:
        needs = _REQUIRED_KEYS[self.shape]
        for key in ("size", "radius", "length", "points"):
            if (getattr(self, key) is None) == (key in needs):
                takes = (
                    f"a {self.shape} takes {' and '.join(needs)}, but `{key}` is "
                    f"{'missing' if key in needs else 'given too'}"
                )
                raise ValueError(
                    takes
                    if self.shape
                    else f"{key} belongs to a shape, but no `shape` is given; add `shape`, or remove `{key}`"
                )
        return self


class Solid(_Shaped):
    """One of the convex shapes, such as a box or a sphere, that a rigid object (a `Prop`) is built from.

    Its `center` and `rotation` are in that object's frame.
    """

    shape: Shape
    """The kind of shape: "box", "sphere", "capsule", "cylinder" or "hull". All but a hull are centred on `center`.

    A box needs `size`, a sphere `radius`, a capsule or a cylinder `radius` and `length`, and a hull `points`.
    """

    def extents(self) -> Array:
        """Return the three widths of this convex shape along its own x, y and z axes, in m.

        A shape that is given as the convex hull of points is measured along the principal axes of those points instead.
        """
        if self.points:
            return _principal_widths(np.array(self.points))
        diameter = 2 * (self.radius or 0.0)
        round_ends = 0.0 if self.shape == "cylinder" else diameter
        return np.array(self.size or (diameter, diameter, (self.length or 0.0) + round_ends))

    def reach(self) -> float:
        """Return an upper bound, in m, on how far this convex shape extends from its parent object's origin."""
        radius = np.linalg.norm(self.points, axis=1).max() if self.points else np.linalg.norm(self.extents()) / 2
        return math.hypot(*self.center) + float(radius)

    def volume(self) -> float:
        """Return the volume of this convex shape, in cubic metres."""
        if self.points:
            return float(self._mesh().volume)
        if self.size:
            return math.prod(self.size)
        radius = self.radius or 0.0
        round_ends = 0.0 if self.shape == "cylinder" else 4 / 3 * radius  # the length of a cylinder of their volume
        return math.pi * radius**2 * ((self.length or 0.0) + round_ends)

    def triangles(self) -> Array:
        """Return (n, 3, 3) triangles with which to draw this convex shape, in m in its parent object's frame."""
        return np.asarray(self._mesh().triangles @ self.pose[:3, :3].T + self.center)

    def _mesh(self) -> Any:
        """Return this convex shape as a mesh of the trimesh library, in m in the shape's own frame."""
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
        return convex.convex_hull(1e3 * np.array(self.points)).apply_scale(1e-3)  # trimesh's tolerances suit mm


class Goal(Placed):
    """The pose at which a movable object should be when the run ends, with the tolerances for a success.

    `center` is where the object's origin should be, in m, and `rotation` is the orientation that it should have, in
    degrees about the fixed x, then y, then z axis. Both are in the world's frame, as the object's own `center` and
    `rotation` are: they are not relative to the object's start.
    """

    distance: Positive = 0.002
    """The largest distance, in m, from the object's origin to the goal position `center` that counts as success."""
    height: Positive | None = None
    """The largest allowed distance of the object's origin from `center` along the goal's z axis, in m.

    It adds a tighter tolerance in that one direction. With None, only `distance` limits the position.
    """
    angle: Positive = 15.0
    """The largest angle, in degrees, between the object's orientation and the goal's that still counts as success."""
    any_turn: bool = False
    """Whether the object may end at any rotation about its own z axis.

    If so, `angle` limits only the angle between the object's z axis and the goal's z axis.
    """

    def misses(self, pose: Array) -> tuple[Array, Array]:
        """Return how far an object is from the goal.

        Args:
            pose: The object's 4x4 pose in the world's frame, or (n, 4, 4) poses.

        Returns:
            The position error in m and the orientation error in degrees, each with one value for each pose.
        """
        goal = self.pose
        tilt = np.arccos((pose[..., :3, 2] @ goal[:3, 2]).clip(-1, 1))
        angle = tilt if self.any_turn else angle_between(pose[..., :3, :3], goal[:3, :3])
        return np.linalg.norm(pose[..., :3, 3] - self.center, axis=-1), np.degrees(angle)

    def is_met(self, pose: Array) -> Any:
        """Return whether an object is within all of the goal's tolerances.

        Args:
            pose: The object's 4x4 pose in the world's frame, or (n, 4, 4) poses.

        Returns:
            A NumPy boolean for one pose, or an (n,) boolean array for several.
        """
        distance, angle = self.misses(pose)
        height = abs((pose[..., :3, 3] - self.center) @ self.pose[:3, 2])
        return (distance <= self.distance) & (height <= (self.height or math.inf)) & (angle <= self.angle)


class _MeshKeys(Schema):
    """The fields of a `Prop` that are needed to read its mesh, and so are validated before the `Prop` exists."""

    mesh: Annotated[str, BeforeValidator(str)]
    units: str | None = None
    tolerance_mm: Annotated[float, Field(ge=MIN_TOLERANCE_MM)] | None = None
    fixed: bool = False


class Prop(_Shaped):
    """A rigid object in a `World`. It is either loose and has a `mass`, or it is `fixed`.

    Its geometry is exactly one of these: a `shape`, several convex `parts`, or a `mesh` file. The shape "box" takes a
    `size` of three full edge lengths, "sphere" a `radius`, "capsule" and "cylinder" a `radius` and a `length` along
    their own z, and "hull" a list of `points`, all in m.

    `center` (m) and `rotation` (degrees about the fixed x, then y, then z axis) give its pose at the start, in the
    world's frame. That is the arm's base frame for a scenario's world, and the scene's frame for a scene's.
    """

    name: Annotated[str, Field(max_length=40)] = ""
    """The object's name, which is unique in its world. A world calls unnamed ones "object 1", "object 2" and so on."""
    parts: Annotated[tuple[Solid, ...], Field(max_length=MAX_FIXED_PIECES)] = ()
    """The convex shapes, such as boxes, that together make up this object, each with a pose in the object's frame.

    It is empty for an object that is one simple `shape`.
    """
    mesh: str | None = None
    """The path of an STL, OBJ, PLY, GLB or DAE file.

    The file is read when the `Prop` is made, and this field is replaced by `triangle_mesh` and convex `parts`.
    """
    units: str | None = None
    """The unit of the lengths in the `mesh` file, such as "mm". None means metres, or what a DAE file states."""
    tolerance_mm: float | None = None
    """The largest allowed distance, in mm, between the object's mesh and the convex shapes that simulate it.

    None takes 0.5% of the longest edge of the mesh's bounding box, kept between 0.05 and 0.5 mm.
    """
    triangle_mesh: TriangleMesh | None = None
    """The triangles that were read from the `mesh` file, or None for an object that has no mesh.

    The distance from the tool to the object is measured to these triangles. The physics uses the convex `parts`.
    """
    fixed: bool = False
    """Whether the object never moves. A fixed object has no `mass` and no `goal`."""
    mass: Positive | None = None
    """The mass of a movable object, from 0.00005 to 10 kg, spread evenly through its volume. None if it is fixed."""
    friction: Annotated[NonNegative, Field(le=5)] = 0.3
    """The Coulomb friction coefficient.

    Between two objects, the lower coefficient counts. Against the tool, `World.finger_friction` counts instead.
    """
    colour: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], FromArray, Field(min_length=3, max_length=3)] = (
        0.72,
        0.62,
        0.45,
    )
    """The colour in which the object is drawn, as red, green and blue from 0 to 1."""
    goal: Goal | None = None
    """The pose at which this movable object should be when the run ends, or None if it has no such goal.

    A run's results count the objects that have a goal as `attempted`, and those that end at it as `succeeded`.
    """
    log_name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,50}$")] | None = None
    """The name to use for the object in log signals and topics, or None to derive one from `name`.

    A `World` sets it when the names of two objects would otherwise give the same log signal (see `signal`).
    """
    standing_tool: bool | None = None
    """Whether this object stands in for the tool of an arm that does not move, as an obstacle for the other arms.

    A scene of several arms sets this. Such a stand-in does not count toward a world's maximum number of objects.
    """

    @model_validator(mode="before")
    @classmethod
    def _decompose_mesh(cls, values: Any) -> Any:
        """Return a `Prop`'s unvalidated settings `values`, with the mesh file that they name read and put in its place.

        The key `mesh` is cleared. `triangle_mesh` gets the file's triangles, and `parts` gets convex shapes that
        approximate them. Settings that name no mesh file, or that also have a `shape` or `parts`, are returned
        unchanged.
        """
        if not isinstance(values, dict) or values.get("mesh") is None or values.get("shape") or values.get("parts"):
            return values
        keys = _MeshKeys(**{key: values[key] for key in _MeshKeys.model_fields if key in values})
        mesh, pieces = decompose_mesh_file(Path(keys.mesh), keys.units, keys.tolerance_mm, keys.fixed)
        parts = [{"shape": "hull", "points": corners} for corners in pieces]
        return values | {"mesh": None, "units": None, "tolerance_mm": None, "triangle_mesh": mesh, "parts": parts}

    @property
    def solids(self) -> tuple[Solid, ...]:
        """The object's convex parts in its own frame, whether it was given as a `shape`, as `parts` or as a `mesh`."""
        geometry = {key: getattr(self, key) for key in ("shape", "size", "radius", "length", "points")}
        return self.parts or (Solid(**geometry),)

    @property
    def signal(self) -> str:
        """The name of the log signal that holds the object's pose, such as "object_block_1"."""
        return OBJECT_SIGNAL_PREFIX + (self.log_name or re.sub(r"\W", "_", self.name, flags=re.ASCII))

    def reach(self) -> float:
        """Return an upper bound, in m, on the distance from the object's origin to any point of it."""
        return max(solid.reach() for solid in self.solids)

    def moved(self, by: Array) -> Self:
        """Return a copy of the object that is moved by a rigid transform, together with its goal.

        Args:
            by: The 4x4 transform, which multiplies the poses of the object and of its goal from the left.

        Returns:
            The moved copy.
        """
        return self.replace(**center_and_rotation(by @ self.pose), goal=self.goal.moved(by) if self.goal else None)

    def triangles(self) -> Array:
        """Return (n, 3, 3) triangles with which to draw the object, in m in its own frame."""
        return np.concatenate([solid.triangles() for solid in self.solids])

    def problem(self) -> str:
        """Return why the object cannot be simulated, or "" if it can.

        The text completes a sentence that begins with the object's name, such as "needs a mass in kg, or fixed = true".
        """
        if bool(self.shape) + bool(self.parts) + bool(self.mesh) != 1:
            return "needs exactly one of the keys `shape`, `parts` and `mesh` to give it its geometry"
        if self.units or self.tolerance_mm:
            return f"has `{'units' if self.units else 'tolerance_mm'}`, which applies only to a `mesh`; remove that key"
        if self.fixed and (self.mass or self.goal):
            return f"is fixed, so it has no {'mass' if self.mass else 'goal'}; remove that key, or set fixed = false"
        if not self.fixed and not self.mass:
            return "needs a mass in kg, or fixed = true"
        if self.mass and not MIN_MASS <= self.mass <= MAX_MASS:
            return f"has a mass of {self.mass:g} kg, but the simulation allows only {MIN_MASS:g} to {MAX_MASS:g} kg"
        if (farthest := max(self.reach(), *map(abs, self.center))) > MAX_REACH:
            units = 'add units = "mm" if its mesh is in millimetres' if self.triangle_mesh else "lengths are in metres"
            return f"reaches to {farthest:.3g} m from the origin, but the limit is {MAX_REACH:g} m: {units}"
        if (thinnest := self._min_thickness()) < MIN_THICKNESS - 1e-9:
            return (
                f"is {1e3 * thinnest:.2g} mm thin in one part, but the simulation needs a thickness of at least "
                f"{1e3 * MIN_THICKNESS:g} mm"
            )
        return ""

    def goal_problem(self) -> str:
        """Return why the lengths in the object's goal pose are evidently not in metres, or "" if they are plausible.

        The text completes a sentence that begins with the object's name. This check is separate from the method
        `problem`, which runs whenever a world is built. So a stored run can still be opened even if one of its goals is
        implausible.
        """
        if not self.goal:
            return ""
        for key, metres in (("distance", self.goal.distance), ("height", self.goal.height or 0.0)):
            if metres >= _MAX_GOAL_TOLERANCE:
                return (
                    f"has a goal with a {key} of {metres:g} m as its tolerance, which is too large to miss; lengths "
                    "are in metres"
                )
        if (farthest := max(map(abs, self.goal.center))) > MAX_REACH:
            return (
                f"has its goal {farthest:g} m away from the origin, but the limit is {MAX_REACH:g} m; lengths are in "
                "metres"
            )
        return ""

    def notes(self) -> list[str]:
        """Return sentences that tell the user how the object is simulated and how its goal is judged."""
        notes = []
        if mesh := self.triangle_mesh:
            notes += [f"'{self.name}' {mesh.describe(len(self.parts))}", *mesh.notes]
        if self.goal and self.goal.is_met(self.pose):
            notes.append(f"'{self.name}' starts at its goal, so it succeeds if it only stays there.")
        return notes

    def _min_thickness(self) -> float:
        """Return the smallest width, in m, of any of the convex shapes that the object is built from.

        The result is compared with `MIN_THICKNESS`.

        An object from a mesh file is measured as a whole, because its thin convex pieces support each other. A fixed
        object from a mesh file is exempt, and its result is infinity.
        """
        if not self.triangle_mesh:
            return float(min(solid.extents().min() for solid in self.solids))
        return math.inf if self.fixed else float(_principal_widths(self.triangle_mesh.arrays()[0]).min())


def starts_and_goals(objects: Iterable[Prop]) -> Array:
    """Return the (n, 3) positions at which the `objects` start, and those of any goals, in m in the world's frame."""
    return np.reshape([place.center for prop in objects for place in (prop, prop.goal) if place], (-1, 3))
