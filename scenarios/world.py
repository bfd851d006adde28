"""What the arm can touch, and what pushes it. Lengths are metres in the base frame."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.pieces import pieces
from ..common.schema import FromArray, NonNegative, Positive, Schema, Triple
from ..models import Arm
from ..models.maths.spatial import make_pose, rotation_from_degrees
from ..models.urdf.mjcf_writer import FINGER_FRICTION
from .props import OBJECT, Prop, placed

MOST = 16
"""Surfaces in a world; and pushes."""
MOST_OBJECTS = 64
SHAPES = ("plane", "sphere", "box")
COLOURS_OF_SHAPES = {"plane": (0.55, 0.65, 0.6, 0.6), "sphere": (0.65, 0.2, 0.3, 1.0), "box": (0.95, 0.65, 0.62, 0.45)}
"""With their opacity, which lets a lump show in its phantom."""
_NEEDS = {"plane": (), "sphere": ("radius",), "box": ("size",)}
_TAKES = {"plane": ("normal",), "sphere": ("radius",), "box": ("size", "rotation")}
_DRAWN_PLANE = (0.08, 0.08, 0.0004)


class Surface(Schema):
    """It presses back by the law of Hunt and Crossley (1975): force = stiffness depth^exponent (1 + damping speed)."""

    shape: Literal["plane", "sphere", "box"]
    center: Triple
    """For a plane, any point of it; it is drawn about that point."""
    normal: Triple | None = None
    """Of a plane, toward its free side; up by default."""
    radius: Positive | None = None
    size: Annotated[tuple[Positive, Positive, Positive], FromArray] | None = None
    rotation: Triple | None = None
    """Of a box, in degrees about the fixed x, y and z."""
    stiffness: Positive = 1e6
    """N/m^exponent. The default is a hard wall; soft tissue is about 5,000 with an exponent of 1.5."""
    exponent: Annotated[float, Field(ge=1, le=3)] = 1.0
    damping: NonNegative = 2.0
    """s/m. A bounce at speed v keeps about 1 - 2 damping v / 3 of that speed."""
    friction: NonNegative = 0.0
    """Coulomb's coefficient."""

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        for key in ("normal", "radius", "size", "rotation"):
            if getattr(self, key) is None and key in _NEEDS[self.shape]:
                raise ValueError(f"a {self.shape} needs a {key}")
            if getattr(self, key) is not None and key not in _TAKES[self.shape]:
                raise ValueError(f"a {self.shape} has no {key}; it takes {' and '.join(_TAKES[self.shape])}")
        if self.normal and math.hypot(*self.normal) < 1e-9:
            raise ValueError("a plane's normal cannot be zero")
        return self

    def axes(self) -> Array:
        """Its own, as columns. A plane's normal is the third."""
        if self.normal is None:
            return rotation_from_degrees(self.rotation or (0, 0, 0))
        z = np.array(self.normal) / math.hypot(*self.normal)
        x = np.cross(np.eye(3)[abs(z).argmin()], z)
        x /= np.linalg.norm(x)
        return np.column_stack([x, np.cross(z, x), z])

    def moved(self, by: Array) -> Self:
        """By a 4x4 pose."""
        pose = by @ make_pose(self.axes(), self.center)
        turned = {"plane": {"normal": pose[:3, 2]}, "box": placed(pose), "sphere": {}}[self.shape]
        return self.replace(**turned | {"center": pose[:3, 3]})

    def half_size(self) -> Array:
        """Along each of its `axes`. For a plane, that of the patch which is drawn."""
        return np.full(3, self.radius) if self.radius else np.array(self.size or _DRAWN_PLANE) / 2

    def depth(self, points: Array) -> Array:
        """How far inside it each point is; below zero outside."""
        own = (points - self.center) @ self.axes()
        if self.shape == "plane":
            return np.asarray(-own[..., 2])
        if self.radius:
            return np.asarray(self.radius - np.linalg.norm(own, axis=-1))
        return np.asarray((self.half_size() - abs(own)).min(axis=-1))

    def slope_at(self, force: float) -> float:
        """N/m: how stiff it is while it bears this force."""
        return float(self.exponent * self.stiffness ** (1 / self.exponent) * force ** (1 - 1 / self.exponent))

    def triangles(self) -> Array:
        """(n, 3, 3), to draw it."""
        from trimesh import creation

        mesh = creation.icosphere(3) if self.radius else creation.box((2, 2, 2))
        return np.asarray((mesh.triangles * self.half_size()) @ self.axes().T + self.center)


class Push(Schema):
    """A force on the tip, in newtons, from `start` until `end` seconds into the run."""

    force: Triple
    start: NonNegative = 0.0
    end: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(
                f"a push must end after it starts, and this one lasts from {self.start:g} to {self.end:g} s"
            )
        return self


class World(Schema):
    """Surfaces may be soft, and only the fingertips touch them. Objects are rigid, and the whole tool collides.

    Where surfaces overlap, their forces add: so a lump is a sphere inside a soft box.
    """

    surfaces: Annotated[tuple[Surface, ...], Field(max_length=MOST)] = ()
    pushes: Annotated[tuple[Push, ...], Field(max_length=MOST)] = ()
    arm_stiffness: Positive = 1000.0
    """N/m. The shaft and the linkage bend under a load, in series with every surface, and no encoder sees it."""
    objects: tuple[Prop, ...] = ()
    """Up to 64. Only the `mujoco` engine has these."""
    finger_friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    """Of the tool, against every object."""
    shared: bool = False
    """Other arms' tools are in it. A scene sets this."""

    @field_validator("objects")
    @classmethod
    def _named_and_sound(cls, objects: tuple[Prop, ...]) -> tuple[Prop, ...]:
        if (count := sum(not prop.standing_tool for prop in objects)) > MOST_OBJECTS:
            raise ValueError(f"a world may have {MOST_OBJECTS} objects, and this one has {count}")
        named = [prop if prop.name else prop.replace(name=f"object {k}") for k, prop in enumerate(objects, 1)]
        for k, prop in enumerate(named):
            if re.fullmatch(r"all|surface \d+", prop.name):
                raise ValueError(f"'{prop.name}' cannot be an object's name, as `touches` gives it another meaning")
            if any(other.name == prop.name for other in named[:k]):
                raise ValueError(f"'{prop.name}' has the name of another")
            if problem := prop.problem():
                raise ValueError(f"'{prop.name}' {problem}")
            while any(other.signal == named[k].signal for other in named[:k]):  # logs and topics keep to ASCII
                named[k] = prop.replace(log_name=f"{named[k].signal.removeprefix(OBJECT)[-40:]}_{k + 1}")
        return tuple(named)

    def __bool__(self) -> bool:
        return bool(self.pushes) or self.tangible

    @property
    def tangible(self) -> bool:
        """Whether it has anything to touch."""
        return bool(self.surfaces) or self.solid

    @property
    def solid(self) -> bool:
        """Whether it has anything that the whole tool collides with."""
        return bool(self.objects) or self.shared

    @property
    def loose(self) -> list[Prop]:
        """The objects that are not fixed."""
        return [prop for prop in self.objects if not prop.fixed]

    def looks(self) -> Iterator[tuple[Array, tuple[float, ...]]]:
        """The (n, 3, 3) triangles and the colour of each surface and each object, as they are at the start."""
        for surface in self.surfaces:
            yield surface.triangles(), COLOURS_OF_SHAPES[surface.shape]
        for prop in self.objects:
            yield prop.triangles() @ prop.pose[:3, :3].T + prop.center, prop.colour

    def moved(self, by: Array) -> "World":
        """All of it, by a 4x4 pose."""
        if np.array_equal(by, np.eye(4)):
            return self
        things = {key: [each.moved(by) for each in getattr(self, key)] for key in ("surfaces", "objects")}
        return self.replace(**things, pushes=[push.replace(force=by[:3, :3] @ push.force) for push in self.pushes])

    def with_more(self, other: "World | None") -> "World":
        """With all that is in the other too; and with those of its settings that are not the defaults."""
        if other is None:
            return self
        changed = {key: value for key, value in other if value != World.model_fields[key].default}
        return self.replace(**{k: getattr(self, k) + v if isinstance(v, tuple) else v for k, v in changed.items()})

    def slope_at(self, force: float) -> float:
        """N/m: the most that the motors can feel under this force, with all surfaces together and the arm's give."""
        together = sum(surface.slope_at(force) for surface in self.surfaces)
        return together * self.arm_stiffness / (together + self.arm_stiffness)

    def check_outside(self, arm: Arm, q: Array) -> None:
        """Refuse to start with the fingertips inside a surface, which would throw the arm."""
        point = arm.fingertips(q)
        for number, surface in enumerate(self.surfaces, 1):
            if (depth := float(surface.depth(point))) > 1e-9:
                raise InputError(
                    f"The arm would start with its fingertips {1e3 * depth:.3g} mm inside surface {number}, a "
                    f"{surface.shape}. They are 10.2 mm beyond the standard tip, at "
                    f"{', '.join(f'{x:.4f}' for x in point.round(9) + 0.0)} m. Move the surface, or start outside it."
                )

    def check_goals(self) -> None:
        """Refuse a goal whose lengths are evidently not in metres."""
        for prop in self.loose:
            if problem := prop.goal_problem():
                raise InputError(f"'{prop.name}' {problem}.")

    def notes(self) -> list[str]:
        """What the user should know about how its objects are simulated and judged, in sentences."""
        return list(dict.fromkeys(note for prop in self.objects for note in prop.notes()))

    def idle_parts(self, arm: Arm, t: Array, q: Array, to_touch: bool = True) -> list[str]:
        """A sentence for each push that comes too late, and one if a path that is `to_touch` meets no surface."""
        notes = [
            f"The push at {push.start:g} s has no effect: the run is over by then."
            for push in self.pushes
            if push.start >= t[-1]
        ]
        deepest = (s.depth(arm.fingertips(q[part][::10])).max() for part in pieces(len(t)) for s in self.surfaces)
        if to_touch and self.surfaces and not self.loose and not any(depth > 0 for depth in deepest):
            notes.append("The path itself touches no surface.")
        return notes


def as_world(value: Any, source: str = "world") -> World:
    """What a caller passed: a `World`, its content, or None for an empty one."""
    if isinstance(value, dict):
        return World.parse(value, source)
    if not isinstance(value, World | None):
        raise InputError(f"{source} must be a World, or a table of its keys; got {type(value).__name__}.")
    return World() if value is None else value
