"""The parameters in which one PSM differs from another, which are the content of an arm file."""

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
"""The version number of the file format in which psmlab writes an arm's parameters.

Files of format 1 have no entries for the amplifiers, the velocity noise or the base's tilt. They are read with the
defaults for those: ideal amplifiers, no velocity noise, and a level base.
"""
_ZEROS = (0.0,) * 7
_NO_COULOMB = (0.0,) * N_SLIPS
_LINKS_MOVED_BY_JOINT = [
    [name for i, name in enumerate(LINK_NAMES) if j in DRIVER[list(chain_to(i))]] for j in range(7)
]
"""The names of the links that each of the seven joints moves."""


class Limits(Schema):
    """The limits of the seven joints. The defaults are the dVRK's, with a Large Needle Driver."""

    lower: Seven = (-1.588, -0.925025, 0.0, -4.53786, -1.39626, -1.39626, -0.698132)
    """The lowest position of each joint, in rad (m for the insertion)."""
    upper: Seven = (1.588, 0.925025, 0.24, 4.53786, 1.39626, 1.39626, 1.39626)
    """The highest position of each joint, in rad (m for the insertion)."""
    speed: SevenPositive = (1.570796, 1.570796, 0.2, 18.849556, 18.849556, 18.849556, 18.849556)
    """The highest speed of each joint, in rad/s (m/s for the insertion)."""
    effort: SevenPositive = (3.316101, 3.316101, 9.877926, 0.33, 0.25, 0.20, 0.16)
    """The largest effort of each joint, in N m (N for the insertion)."""
    disc_effort: Positive = 0.343642
    """The largest torque of each of the four discs that drive the tool, in N m."""

    @model_validator(mode="after")
    def _check_lower_below_upper(self) -> Self:
        for name, lower, upper in zip(JOINT_NAMES, self.lower, self.upper, strict=True):
            if lower > upper:
                raise ValueError(f"the lower limit of {name}, {lower}, is above its upper limit, {upper}")
        return self


class Servo(Schema):
    """The gains of the dVRK's own position controller, which it calls the PID.

    The defaults are the dVRK's stock gains, which have no integral term. The servo has no gravity compensation.
    """

    space: Literal["actuator", "joint"] = "actuator"
    """The coordinates in which the dVRK's seven PID position controllers work: "actuator" or "joint".

    The actuators are the yaw, the pitch, the insertion, and the four discs that drive the tool's cables.
    """
    kp: SevenNonNegative = (120.0, 120.0, 6000.0, 6.0, 6.0, 6.0, 6.0)
    """The position servo's seven proportional gains, in N m/rad (N/m for the insertion).

    Raising a gain makes the servo hold that axis more stiffly.
    """
    kd: SevenNonNegative = (6.0, 5.0, 200.0, 0.09, 0.09, 0.09, 0.09)
    """The position servo's seven derivative gains, in N m s/rad (N s/m for the insertion).

    Raising a gain adds damping to that axis. If it is too high, the lag of the motor's amplifier makes the axis
    oscillate.
    """
    ki: SevenNonNegative = _ZEROS
    """The integral gains, in N m/(rad s), or N/(m s) for the insertion. Raising one removes a steady error sooner."""

    def in_joint_space(self, instrument: Instrument) -> dict[str, Array]:
        """Return the servo's gains as matrices from joint errors to joint efforts.

        Args:
            instrument: The tool. If the servo acts on the actuators, the tool's cable coupling converts its gains.

        Returns:
            A dictionary with a (7, 7) matrix for each of "kp", "kd" and "ki".
        """
        to_servo = instrument.actuators_from_joints() if self.space == "actuator" else np.eye(7)
        return {name: to_servo.T @ np.diag(getattr(self, name)) @ to_servo for name in ("kp", "kd", "ki")}


class Drives(Schema):
    """The motors, gears and encoders of the seven actuators: yaw, pitch, insertion and the tool's four discs.

    Values apply on the output side of each gear, unless a field says otherwise.
    """

    inertia: SevenNonNegative = _ZEROS
    """The inertia of each motor as felt at its gear's output, in kg m^2 (kg for the insertion)."""
    stiffness: SevenNonNegative = _ZEROS
    """The stiffness of a spring that pulls each actuator toward its zero, in N m/rad (N/m for the insertion).

    For the roll, the spring is the twist of the cables in the shaft.
    """
    bias: Seven = _ZEROS
    """The constant effort that each actuator must overcome, in N m (N for the insertion).

    It includes the offset in the actuator's friction, and the preload of the spring that `stiffness` describes.
    """
    gear_ratio: SevenPositive = (56.5, 56.5, 336.6, 11.71, 11.71, 11.71, 11.71)
    """The motor's rotation for a unit of each actuator's motion, in rad/rad (rad/m for the insertion)."""
    encoder_counts: SevenPositive = (14400.0, 14400.0, 14400.0, 4000.0, 4000.0, 4000.0, 4000.0)
    """The number of encoder counts in one revolution of each motor."""
    velocity_noise: SevenNonNegative = _ZEROS
    """The noise on each measured velocity, in rad/s RMS at the motor's shaft, before the gear."""


class Base(Schema):
    """The orientation in which the arm's base is mounted, which sets the direction of gravity for the arm."""

    tilt: Annotated[
        tuple[Annotated[float, Field(ge=-180, le=180)], ...], FromArray, Field(min_length=2, max_length=2)
    ] = (0.0, 0.0)
    """The base frame's rotation from level, in degrees: about the room's fixed x axis, then about its fixed y axis."""

    def gravity(self) -> Array:
        """Return the (3,) acceleration of gravity in the base frame, in m/s^2."""
        base_in_room = rotation_from_degrees((*self.tilt, 0.0)) if any(self.tilt) else np.eye(3)
        return np.asarray(-GRAVITY * base_in_room[2])


class Friction(Schema):
    """The friction coefficients of one contact, which is one of the ten places in the arm where friction is modelled.

    The contacts are the seven actuators, each finger against the wrist, and the fingers against each other.
    `psmlab.models.friction` has the equation.
    """

    coulomb: Annotated[tuple[NonNegative, ...], FromArray, Field(min_length=N_SLIPS, max_length=N_SLIPS)] = _NO_COULOMB
    """The five components of the dry (Coulomb) friction, in N m (N for the insertion).

    Each component acts as a spring that reaches this value, and starts to slide, when it is stretched by its entry in
    `SLIP_DISTANCES`. In steady sliding, the Coulomb friction is the sum of the five.
    """
    viscous: NonNegative = 0.0
    """The viscous friction coefficient, in N m s/rad (N s/m for the insertion)."""
    film: NonNegative = 0.0
    """The high-speed limit of a friction term that rises with speed and then levels off, in N m (N for the insertion).

    At the speed v, the term is `film * v / (|v| + FILM_SPEED)`, so it is half of its limit at `FILM_SPEED`.
    """

    def scaled(self, factor: float) -> Self:
        """Return a copy with more or less friction.

        Args:
            factor: The factor by which to multiply every friction coefficient.

        Returns:
            The scaled friction.
        """
        return self.replace(
            coulomb=np.array(self.coulomb) * factor, viscous=self.viscous * factor, film=self.film * factor
        )


class ArmParameters(Schema):
    """Everything that an arm file says about one PSM: its masses, friction, limits, drives and instrument.

    These parameters and the fixed geometry in `psmlab.models.geometry` together define an `Arm`. They are immutable,
    and `replace` returns a changed copy.
    """

    name: str
    """The arm's name. If an arm file gives none, it is the file's name without the suffix."""
    description: str = ""
    """A description of the arm for people to read, such as where its parameters come from."""
    fit_for_hardware: bool = False
    """Whether efforts that are computed from this model may be sent to a real arm."""
    base: Base = Field(default_factory=Base)
    """The tilt of the arm's base, which sets the direction of gravity. By default the base is level."""
    instrument: Instrument = Field(default_factory=Instrument)
    """The tool's lengths, joint offsets, tip frame and cable coupling. The default is a Large Needle Driver."""
    limits: Limits = Field(default_factory=Limits)
    """The joints' position, speed and effort limits. The defaults are the dVRK's."""
    servo: Servo = Field(default_factory=Servo)
    """The gains of the dVRK's own position controller. The defaults are its stock gains."""
    drives: Drives = Field(default_factory=Drives)
    """Each actuator's motor inertia, spring, constant offset, gear ratio, encoder and velocity noise."""
    amplifiers: Amplifiers = Field(default_factory=Amplifiers)
    """The lag and back-EMF of the motors' current amplifiers. By default the amplifiers are ideal."""
    friction: dict[str, Friction] = Field(default_factory=dict)
    """The friction coefficients of each contact (a place where parts rub), by its name in `friction.CONTACT_NAMES`.

    The contacts are the seven actuators, each finger against the wrist, and the fingers against each other. A contact
    with no entry has no friction.
    """
    links: dict[str, Inertial]
    """The mass, centre of mass and inertia of each of the 14 links, by its name in `geometry.LINK_NAMES`."""

    @model_validator(mode="after")
    def _check_links_and_contacts(self) -> Self:
        for kind, entries, known in (("link", self.links, LINK_NAMES), ("contact", self.friction, CONTACT_NAMES)):
            if unknown := entries.keys() - known:
                raise unknown_name(kind, next(iter(unknown)), known)
        if missing := [name for name in LINK_NAMES if name not in self.links]:
            raise ValueError(f"links has no entry for {', '.join(missing)}; every link needs its mass properties")
        for joint, moved_links in zip(JOINT_NAMES, _LINKS_MOVED_BY_JOINT, strict=True):
            if not any(self.links[name].mass and min(self.links[name].inertia[:3]) for name in moved_links):
                raise ValueError(
                    f"{joint} moves no mass with any inertia, so that joint's acceleration would be infinite. Give a "
                    f"mass and moments of inertia above zero to one of these links: {', '.join(moved_links)}"
                )
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read an arm file of the current format or an earlier one.

        Args:
            path: The TOML file.

        Returns:
            The parameters in the file.

        Raises:
            InputError: If the file cannot be read, has a newer format, or does not describe a valid arm.
        """
        return cls.parse({"name": Path(path).stem, **read_toml(Path(path), FORMAT)}, str(path))

    def write(self, path: str | Path) -> None:
        """Save the parameters as an arm file, in the current format.

        Args:
            path: The TOML file to write.

        Raises:
            InputError: If the file cannot be written.
        """
        write_toml(Path(path), self.model_dump(mode="json"), FORMAT)

    @property
    def has_friction(self) -> bool:
        """Whether the arm has any friction, which means that at least one coefficient in `friction` is above zero."""
        return any(any(contact.coulomb) or contact.viscous or contact.film for contact in self.friction.values())

    def scaled(self, masses: ArrayLike = 1.0, friction: ArrayLike = 1.0) -> Self:
        """Return a copy with the links' masses and the contacts' friction multiplied by factors.

        Args:
            masses: The factor on each link's density, which scales its mass and its inertia. Give one number, or 14 in
                the order of `geometry.LINK_NAMES`.
            friction: The factor on each contact's friction. Give one number, or 10 in the order of
                `friction.CONTACT_NAMES`.

        Returns:
            The scaled parameters. The motors' inertia, the springs and the offsets are unchanged.

        Raises:
            InputError: If a factor makes a mass or a friction coefficient negative or not finite.
        """
        link_factor = dict(zip(LINK_NAMES, np.broadcast_to(masses, len(LINK_NAMES)), strict=True))
        contact_factor = dict(zip(CONTACT_NAMES, np.broadcast_to(friction, len(CONTACT_NAMES)), strict=True))
        return self.replace(
            links={name: link.scaled(link_factor[name]) for name, link in self.links.items()},
            friction={name: contact.scaled(contact_factor[name]) for name, contact in self.friction.items()},
        )

    def with_payload(self, mass: float, link: str = "wrist_yaw_link", at: ArrayLike = (0, 0, 0)) -> Self:
        """Return a copy with a point mass added to one link.

        By default the mass is on the wrist-yaw axis, at the standard tip, which is the dVRK's `measured_cp`.

        Args:
            mass: The mass to add, in kg.
            link: The name of the link that carries the mass.
            at: The position of the mass in that link's frame, in m. The frame has its origin on the link's joint, and
                its axes are parallel to the base's at q = 0.

        Returns:
            The parameters with the payload.

        Raises:
            InputError: If `link` is unknown, or the link's resulting mass and inertia are physically impossible.
        """
        if link not in self.links:
            raise unknown_name("link", link, LINK_NAMES)
        loaded = self.links[link].parameters() + point_mass(mass, np.asarray(at, dtype=float))
        return self.replace(links={**self.links, link: Inertial.from_parameters(loaded)})
