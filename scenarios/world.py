"""The world around an arm: the surfaces and objects that it can touch, and the forces that push it.

Lengths are in metres, in the arm's base frame, or in the scene's frame for the world of a scene.
"""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..common.arrays import Array
from ..common.chunks import chunk_slices
from ..common.errors import InputError
from ..common.schema import FromArray, NonNegative, Positive, Schema, Triple
from ..models import Arm
from ..models.maths.spatial import make_pose, rotation_from_degrees
from ..models.urdf.mjcf_writer import FINGER_FRICTION
from .pose_keys import without_pose_keys
from .props import OBJECT_SIGNAL_PREFIX, Prop, center_and_rotation

MAX_SURFACES_OR_PUSHES = 16
"""The maximum number of surfaces in a world, and also the maximum number of its pushes (external forces on the tip)."""
MAX_OBJECTS = 64
"""The maximum number of objects in a world.

The tool of another arm that stands still may be added to a world as an obstacle. It does not count toward this limit.
"""
SHAPES = ("plane", "sphere", "box")
"""The shapes that a `Surface` can have."""
COLOURS_OF_SHAPES = {"plane": (0.55, 0.65, 0.6, 0.6), "sphere": (0.65, 0.2, 0.3, 1.0), "box": (0.95, 0.65, 0.62, 0.45)}
"""The colour in which each shape of `Surface` is drawn, as red, green, blue and opacity from 0 to 1.

A box is translucent, so that a sphere inside it, which models a lump in soft tissue, can be seen.
"""
_REQUIRED_KEYS = {"plane": (), "sphere": ("radius",), "box": ("size",)}
"""For each shape of a contact `Surface`, the fields that it must set. For example, a sphere needs a `radius`."""
_ALLOWED_KEYS = {"plane": ("normal",), "sphere": ("radius",), "box": ("size", "rotation")}
"""For each shape of `Surface`, which of the fields `normal`, `radius`, `size` and `rotation` it may set."""
_DRAWN_PLANE_SIZE = (0.08, 0.08, 0.0004)
"""The edge lengths, in m, of the thin box that is drawn for an infinite plane."""


class Surface(Schema):
    """A fixed plane, sphere or box that pushes back on the fingertips, and may be soft.

    The normal force follows Hunt and Crossley (1975): `stiffness * depth**exponent * (1 + damping * speed)`, where
    depth is the penetration in m, and speed is its rate in m/s. Positions and directions are in the world's frame.
    A box also takes a `pose` or a `quaternion`, as a `Prop` does.
    """

    shape: Literal["plane", "sphere", "box"]
    """The kind of shape. A "plane" may have a `normal`, a "sphere" needs a `radius`, and a "box" needs a `size`."""
    center: Triple
    """The centre of a sphere or a box, in m. For a plane it is any point of it, around which the plane is drawn."""
    normal: Triple | None = None
    """The normal (x, y, z) of a plane, of any length. It points out of the material, toward the open space.

    None means +z.
    """
    radius: Positive | None = None
    """The radius of a sphere, in m."""
    size: Annotated[tuple[Positive, Positive, Positive], FromArray] | None = None
    """The full edge lengths of a box along its own x, y and z axes, in m."""
    rotation: Triple | None = None
    """The orientation of a box, in degrees about the world's fixed x, then y, then z axis."""
    stiffness: Positive = 1e6
    """The contact stiffness, in N/m^exponent.

    The default is a hard wall. Soft tissue has about 5,000, with an `exponent` of 1.5.
    """
    exponent: Annotated[float, Field(ge=1, le=3)] = 1.0
    """The exponent in the surface's contact force, `stiffness * depth**exponent`, where depth is the penetration.

    It may be from 1 to 3. With 1, the surface is a linear spring.
    """
    damping: NonNegative = 2.0
    """The contact damping, in s/m. A bounce at the speed v keeps about `1 - 2 * damping * v / 3` of that speed."""
    friction: NonNegative = 0.0
    """The Coulomb friction coefficient. The default is no friction."""

    _convert_pose_keys = model_validator(mode="before")(staticmethod(without_pose_keys))

    @model_validator(mode="after")
    def _check_shape_keys(self) -> Self:
        for key in ("normal", "radius", "size", "rotation"):
            if getattr(self, key) is None and key in _REQUIRED_KEYS[self.shape]:
                raise ValueError(f"a {self.shape} needs a {key}; add the key `{key}` to this surface, in m")
            if getattr(self, key) is not None and key not in _ALLOWED_KEYS[self.shape]:
                raise ValueError(
                    f"a {self.shape} has no {key}; it takes {' and '.join(_ALLOWED_KEYS[self.shape])}. "
                    f"Remove the key `{key}` from this surface"
                )
        if self.normal and math.hypot(*self.normal) < 1e-9:
            raise ValueError(
                "a plane's normal cannot be zero; give the direction that the plane faces, such as normal = [0, 0, 1]"
            )
        return self

    def axes(self) -> Array:
        """Return the 3x3 rotation whose columns are the surface's own axes. A plane's normal is the third column."""
        if self.normal is None:
            return rotation_from_degrees(self.rotation or (0, 0, 0))
        z = np.array(self.normal) / math.hypot(*self.normal)
        x = np.cross(np.eye(3)[abs(z).argmin()], z)
        x /= np.linalg.norm(x)
        return np.column_stack([x, np.cross(z, x), z])

    def moved(self, by: Array) -> Self:
        """Return a copy of the surface that is moved by a rigid transform.

        Args:
            by: The 4x4 transform, which multiplies the surface's pose from the left.

        Returns:
            The moved copy.
        """
        pose = by @ make_pose(self.axes(), self.center)
        orientation = {"plane": {"normal": pose[:3, 2]}, "box": center_and_rotation(pose), "sphere": {}}[self.shape]
        return self.replace(**orientation | {"center": pose[:3, 3]})

    def half_size(self) -> Array:
        """Return half the surface's extent along each of its three `axes`, in m.

        A plane is infinite, so for a plane this describes the thin box that is drawn to show it.
        """
        return np.full(3, self.radius) if self.radius else np.array(self.size or _DRAWN_PLANE_SIZE) / 2

    def depth(self, points: Array) -> Array:
        """Return how far points lie inside the surface.

        Args:
            points: The (..., 3) positions, in m in the world's frame.

        Returns:
            The penetration depth of each point in m, which is negative outside.
        """
        local = (points - self.center) @ self.axes()
        if self.shape == "plane":
            return np.asarray(-local[..., 2])
        if self.radius:
            return np.asarray(self.radius - np.linalg.norm(local, axis=-1))
        return np.asarray((self.half_size() - abs(local)).min(axis=-1))

    def slope_at(self, force: float) -> float:
        """Return the surface's tangent stiffness under a load.

        Args:
            force: The static normal force, in N.

        Returns:
            The slope of force over depth at that force, in N/m.
        """
        return float(self.exponent * self.stiffness ** (1 / self.exponent) * force ** (1 - 1 / self.exponent))

    def triangles(self) -> Array:
        """Return (n, 3, 3) triangles with which to draw the surface, in m in the world's frame."""
        from trimesh import creation

        mesh = creation.icosphere(3) if self.radius else creation.box((2, 2, 2))
        return np.asarray((mesh.triangles * self.half_size()) @ self.axes().T + self.center)


class Push(Schema):
    """A constant external force that acts on the tip during a part of the run."""

    force: Triple
    """The force (x, y, z), in N along the axes of the arm's base frame."""
    start: NonNegative = 0.0
    """The time at which the force begins, in seconds from the start of the run."""
    end: Positive | None = None
    """The time at which the force ends, in seconds from the start of the run. With None it lasts to the end."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(
                f"a push must end after it starts, and this one lasts from {self.start:g} to {self.end:g} s. "
                "A push is an external force on the tip. Set its `end` later than its `start`"
            )
        return self


class World(Schema):
    """Everything around an arm: surfaces to press on, rigid objects, and external forces.

    Surfaces may be soft, and only the tool's fingertips touch them. Where surfaces overlap their forces add, so a lump
    in tissue can be modelled as a sphere inside a soft box. Objects are rigid, and the whole tool collides with them.

    In a scenario, positions are in the arm's base frame. In a `SceneFile`, they are in the scene's frame. `bool(world)`
    is false if the world is empty.
    """

    surfaces: Annotated[tuple[Surface, ...], Field(max_length=MAX_SURFACES_OR_PUSHES)] = ()
    """The planes, spheres and boxes that the fingertips can press on, up to 16."""
    pushes: Annotated[tuple[Push, ...], Field(max_length=MAX_SURFACES_OR_PUSHES)] = ()
    """The external forces on the tip, up to 16."""
    arm_stiffness: Positive = 1000.0
    """The stiffness of the arm's own structure, in N/m, which acts in series with every surface.

    The shaft and the linkage bend under a load, and no encoder sees that deflection.
    """
    objects: tuple[Prop, ...] = ()
    """The rigid objects, up to 64, each with its own name. Only the `mujoco` engine simulates objects."""
    finger_friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    """The Coulomb friction coefficient between the tool and every object."""
    shared: bool = False
    """Whether other arms work in this world too, so that this arm's tool can collide with their tools.

    psmlab sets this itself when it plans a scene of several arms.
    """

    @field_validator("objects")
    @classmethod
    def _name_and_check_objects(cls, objects: tuple[Prop, ...]) -> tuple[Prop, ...]:
        """Return `objects`, after naming each unnamed one and giving each its own signal name in the run's log.

        `ValueError` is raised if there are more than `MAX_OBJECTS`, if a name is reserved or repeated, or if an object
        cannot be simulated.
        """
        count = sum(not prop.standing_tool for prop in objects)
        if count > MAX_OBJECTS:
            raise ValueError(
                f"a world may have {MAX_OBJECTS} objects, and this one has {count}; remove {count - MAX_OBJECTS} of "
                "them"
            )
        named = [prop if prop.name else prop.replace(name=f"object {k}") for k, prop in enumerate(objects, 1)]
        for k, prop in enumerate(named):
            if re.fullmatch(r"all|surface \d+", prop.name):
                raise ValueError(
                    f"'{prop.name}' cannot be an object's name, because it has another meaning in a scenario's "
                    "`touches`; rename the object. In that list of what the tool may touch, 'all' means everything, "
                    "and 'surface 1' means the first surface"
                )
            if any(other.name == prop.name for other in named[:k]):
                raise ValueError(f"'{prop.name}' has the name of another object in the same world; rename one of them")
            if problem := prop.problem():
                raise ValueError(f"'{prop.name}' {problem}")
            while any(other.signal == named[k].signal for other in named[:k]):  # signals are ASCII, so may clash
                named[k] = prop.replace(log_name=f"{named[k].signal.removeprefix(OBJECT_SIGNAL_PREFIX)[-40:]}_{k + 1}")
        return tuple(named)

    def __bool__(self) -> bool:
        return bool(self.pushes) or self.tangible

    @property
    def tangible(self) -> bool:
        """Whether the world has anything to touch: a surface, an object or another arm's tool."""
        return bool(self.surfaces) or self.solid

    @property
    def solid(self) -> bool:
        """Whether the world has anything that the whole tool collides with: an object or another arm's tool."""
        return bool(self.objects) or self.shared

    @property
    def loose(self) -> list[Prop]:
        """The world's movable objects, which the tool can push or pick up: those that do not have `fixed` set."""
        return [prop for prop in self.objects if not prop.fixed]

    def visual_meshes(self) -> Iterator[tuple[Array, tuple[float, ...]]]:
        """Yield what is needed to draw each surface, and then each object at its starting pose.

        Yields:
            The (n, 3, 3) triangles in m in the world's frame, and the colour as red, green and blue from 0 to 1. A
                surface's colour has its opacity as a fourth entry.
        """
        for surface in self.surfaces:
            yield surface.triangles(), COLOURS_OF_SHAPES[surface.shape]
        for prop in self.objects:
            yield prop.triangles() @ prop.pose[:3, :3].T + prop.center, prop.colour

    def moved(self, by: Array) -> "World":
        """Return the world moved by a rigid transform, as is needed to express it in another frame.

        Args:
            by: The 4x4 transform, which multiplies every pose from the left.

        Returns:
            A world whose surfaces, objects and goals are moved, and whose pushes are rotated.
        """
        if np.array_equal(by, np.eye(4)):
            return self
        moved = {key: [item.moved(by) for item in getattr(self, key)] for key in ("surfaces", "objects")}
        return self.replace(**moved, pushes=[push.replace(force=by[:3, :3] @ push.force) for push in self.pushes])

    def merged_with(self, other: "World | None") -> "World":
        """Return this world joined with another.

        Args:
            other: The world to add, in the same frame. None adds nothing.

        Returns:
            A world with this one's surfaces, objects and pushes followed by the other's. Any other field takes the
                other world's value, unless that is the default.

        Raises:
            InputError: Two objects have the same name, or the joined world has too many things.
        """
        if other is None:
            return self
        changed = {key: value for key, value in other if value != World.model_fields[key].default}
        return self.replace(**{k: getattr(self, k) + v if isinstance(v, tuple) else v for k, v in changed.items()})

    def slope_at(self, force: float) -> float:
        """Return an upper bound on the contact stiffness that the motors meet when the tool presses on surfaces.

        It assumes that the tool presses on all the surfaces at once, and it includes the flexibility of the arm itself.

        Args:
            force: The static normal force on each surface, in N.

        Returns:
            The tangent stiffness of all surfaces in parallel, in series with `arm_stiffness`, in N/m.
        """
        surface_stiffness = sum(surface.slope_at(force) for surface in self.surfaces)
        return surface_stiffness * self.arm_stiffness / (surface_stiffness + self.arm_stiffness)

    def check_outside(self, arm: Arm, q: Array) -> None:
        """Raise `InputError` if the fingertips start inside a surface, as the contact force would fling the arm away.

        Args:
            arm: The model of the arm.
            q: The 7 joint positions at the start, in rad (m for the insertion).

        Raises:
            InputError: The fingertips are inside a surface.
        """
        point = arm.fingertips(q)
        for number, surface in enumerate(self.surfaces, 1):
            if (depth := float(surface.depth(point))) > 1e-9:
                raise InputError(
                    f"The arm would start with its fingertips {1e3 * depth:.3g} mm inside surface {number}, a "
                    f"{surface.shape}. The fingertips, which lie 10.2 mm beyond the dVRK's standard tip frame, "
                    "would be at "
                    f"{', '.join(f'{x:.4f}' for x in point.round(9) + 0.0)} m in the base frame. "
                    "Move the surface, or start outside it."
                )

    def check_goals(self) -> None:
        """Check that each movable object's goal, which says where it should end up, is plausibly in metres.

        Raises:
            InputError: A goal has a tolerance of 0.5 m or more, or lies over 5 m away along an axis.
        """
        for prop in self.loose:
            if problem := prop.goal_problem():
                raise InputError(f"'{prop.name}' {problem}.")

    def notes(self) -> list[str]:
        """Return sentences that tell the user how the objects are simulated and how their goals are judged."""
        return list(dict.fromkeys(note for prop in self.objects for note in prop.notes()))

    def notes_on_unused_parts(self, arm: Arm, t: Array, q: Array, to_touch: bool = True) -> list[str]:
        """Return sentences that warn the user of external forces (pushes) and surfaces that have no effect on a path.

        Args:
            arm: The model of the arm.
            t: The (n,) times of the path, in seconds.
            q: The (n, 7) joint positions of the path, in rad (m for the insertion).
            to_touch: Whether the path is expected to touch a surface.

        Returns:
            A sentence for each push that starts too late. There is one more if the path is expected to touch a surface
                and meets none, unless the world has loose objects.
        """
        notes = [
            f"The push (external force) that starts at {push.start:g} s has no effect: the run is over by then."
            for push in self.pushes
            if push.start >= t[-1]
        ]
        deepest = (
            surface.depth(arm.fingertips(q[chunk][::10])).max()
            for chunk in chunk_slices(len(t))
            for surface in self.surfaces
        )
        if to_touch and self.surfaces and not self.loose and not any(depth > 0 for depth in deepest):
            notes.append("The path itself touches no surface.")
        return notes


def as_world(value: Any, source: str = "world") -> World:
    """Convert a caller's argument to a `World`. It may be a `World`, a dict of its fields, or None for an empty one.

    Anything else raises `InputError`, with a message that starts with `source`.
    """
    if isinstance(value, dict):
        return World.parse(value, source)
    if not isinstance(value, World | None):
        raise InputError(
            f"{source} must be a World, or a table of its keys; got {type(value).__name__}. "
            "Give a psmlab.scenarios.World, or a dict with keys such as `surfaces`, `objects` and `pushes`."
        )
    return World() if value is None else value
