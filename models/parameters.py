"""What makes one PSM differ from another: the content of an arm file."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..common.arrays import Array
from ..common.errors import unknown_name
from ..common.schema import FromArray, NonNegative, Positive, Schema, Seven, SevenNonNegative, SevenPositive
from ..files.toml import read_toml, write_toml
from .amplifiers import Amplifiers
from .dvrk.instrument import Instrument
from .friction import CONTACT_NAMES, N_SLIPS
from .geometry import DRIVER, GRAVITY, JOINT_NAMES, LINK_NAMES, chain_to
from .maths.inertial import Inertial, point_mass
from .maths.spatial import rotation_from_degrees

FORMAT = 2
"""Format 1 has no amplifiers, velocity noise or tilt, which is what their defaults mean."""
_ZEROS = (0.0,) * 7


_CARRIED = [[name for i, name in enumerate(LINK_NAMES) if j in DRIVER[list(chain_to(i))]] for j in range(7)]
"""The links that each joint moves."""


class Limits(Schema):
    """For each joint. The defaults are the dVRK's, with a Large Needle Driver."""

    lower: Seven = (-1.588, -0.925025, 0.0, -4.53786, -1.39626, -1.39626, -0.698132)
    upper: Seven = (1.588, 0.925025, 0.24, 4.53786, 1.39626, 1.39626, 1.39626)
    speed: SevenPositive = (1.570796, 1.570796, 0.2, 18.849556, 18.849556, 18.849556, 18.849556)
    effort: SevenPositive = (3.316101, 3.316101, 9.877926, 0.33, 0.25, 0.20, 0.16)
    disc_effort: Positive = 0.343642

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name, lower, upper in zip(JOINT_NAMES, self.lower, self.upper, strict=True):
            if lower > upper:
                raise ValueError(f"the lower limit of {name}, {lower}, is above its upper limit, {upper}")
        return self


class Servo(Schema):
    """The position loop inside the arm. The defaults are the dVRK's stock gains: no integral, no gravity term."""

    space: Literal["actuator", "joint"] = "actuator"
    kp: SevenNonNegative = (120.0, 120.0, 6000.0, 6.0, 6.0, 6.0, 6.0)
    kd: SevenNonNegative = (6.0, 5.0, 200.0, 0.09, 0.09, 0.09, 0.09)
    ki: SevenNonNegative = _ZEROS

    def in_joint_space(self, instrument: Instrument) -> dict[str, Array]:
        """kp, kd and ki as 7x7 matrices, from the joints' errors to their efforts."""
        to_servo = instrument.actuators_from_joints() if self.space == "actuator" else np.eye(7)
        return {name: to_servo.T @ np.diag(getattr(self, name)) @ to_servo for name in ("kp", "kd", "ki")}


class Drives(Schema):
    """For each actuator, on the output side of its gear."""

    inertia: SevenNonNegative = _ZEROS
    stiffness: SevenNonNegative = _ZEROS
    """A spring toward the actuator's zero: the twist of the cables in the shaft, for the roll."""
    bias: Seven = _ZEROS
    """Offset friction: a constant effort, which includes the spring's preload."""
    gear_ratio: SevenPositive = (56.5, 56.5, 336.6, 11.71, 11.71, 11.71, 11.71)
    encoder_counts: SevenPositive = (14400.0, 14400.0, 14400.0, 4000.0, 4000.0, 4000.0, 4000.0)
    """For one turn of the motor."""
    velocity_noise: SevenNonNegative = _ZEROS
    """On the measured velocity: rad/s RMS at the motor's shaft, before the gear."""


class Base(Schema):
    """How the arm is mounted."""

    tilt: Annotated[
        tuple[Annotated[float, Field(ge=-180, le=180)], ...], FromArray, Field(min_length=2, max_length=2)
    ] = (0.0, 0.0)
    """Degrees by which the base frame is turned from level: about the room's x, then about the room's y."""

    def gravity(self) -> Array:
        """Gravity's acceleration, in the base frame."""
        return np.asarray(-GRAVITY * (rotation_from_degrees((*self.tilt, 0.0)) if any(self.tilt) else np.eye(3))[2])


class Friction(Schema):
    """At one contact; `psmlab.models.friction` has the equation."""

    coulomb: Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=N_SLIPS, max_length=N_SLIPS)] = (
        0.0,
    ) * N_SLIPS
    viscous: NonNegative = 0.0
    film: NonNegative = 0.0

    def scaled(self, factor: float) -> Self:
        return self.replace(
            coulomb=np.array(self.coulomb) * factor, viscous=self.viscous * factor, film=self.film * factor
        )


class ArmParameters(Schema):
    """An arm is the geometry in `psmlab.models.geometry` plus one of these."""

    name: str
    description: str = ""
    fit_for_hardware: bool = False
    """Whether efforts computed from this model may go to a real arm."""
    base: Base = Field(default_factory=Base)
    instrument: Instrument = Field(default_factory=Instrument)
    limits: Limits = Field(default_factory=Limits)
    servo: Servo = Field(default_factory=Servo)
    drives: Drives = Field(default_factory=Drives)
    amplifiers: Amplifiers = Field(default_factory=Amplifiers)
    friction: dict[str, Friction] = Field(default_factory=dict)
    links: dict[str, Inertial]

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        for kind, given, known in (("link", self.links, LINK_NAMES), ("contact", self.friction, CONTACT_NAMES)):
            for name in given.keys() - known:
                raise unknown_name(kind, name, known)
        if missing := [name for name in LINK_NAMES if name not in self.links]:
            raise ValueError(f"links has no entry for {', '.join(missing)}")
        for joint, carried in zip(JOINT_NAMES, _CARRIED, strict=True):
            if not any(self.links[name].mass and min(self.links[name].inertia[:3]) for name in carried):
                raise ValueError(f"{joint} moves no mass with any inertia, so its acceleration would be infinite")
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Open an arm file of any format so far."""
        return cls.parse({"name": Path(path).stem, **read_toml(Path(path), FORMAT)}, str(path))

    def write(self, path: str | Path) -> None:
        """Save as an arm file."""
        write_toml(Path(path), self.model_dump(mode="json"), FORMAT)

    @property
    def has_friction(self) -> bool:
        """Whether any contact has."""
        return any(any(contact.coulomb) or contact.viscous or contact.film for contact in self.friction.values())

    def scaled(self, masses: ArrayLike = 1.0, friction: ArrayLike = 1.0) -> Self:
        """Scale the density of every link, and the friction of every contact: by one factor, or by one for each."""
        link_factor = dict(zip(LINK_NAMES, np.broadcast_to(masses, len(LINK_NAMES)), strict=True))
        contact_factor = dict(zip(CONTACT_NAMES, np.broadcast_to(friction, len(CONTACT_NAMES)), strict=True))
        return self.replace(
            links={name: link.scaled(link_factor[name]) for name, link in self.links.items()},
            friction={name: contact.scaled(contact_factor[name]) for name, contact in self.friction.items()},
        )

    def with_payload(self, mass: float, link: str = "wrist_yaw_link", at: ArrayLike = (0, 0, 0)) -> Self:
        """Add a point mass `at` a point in a link's frame: by default on the wrist-yaw axis, at the standard tip."""
        if link not in self.links:
            raise unknown_name("link", link, LINK_NAMES)
        loaded = self.links[link].parameters() + point_mass(mass, np.asarray(at, dtype=float))
        return self.replace(links={**self.links, link: Inertial.from_parameters(loaded)})
