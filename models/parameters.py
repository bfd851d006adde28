"""The parameters in which one arm differs from another of its kind, which are the content of an arm file."""

from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, model_serializer, model_validator

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..common.schema import FromArray, NonNegative, Positive, Schema, Seven, SevenNonNegative, SevenPositive
from ..files.toml import read_toml, write_toml
from .amplifiers import Amplifiers
from .dvrk.instrument import Instrument
from .friction import CABLE_TERMS, N_SLIPS
from .geometry import GRAVITY, ROLL
from .maths.inertial import Inertial, point_mass
from .maths.spatial import rotation_from_degrees
from .mechanisms import PSM, Mechanism, mechanism_named

FORMAT = 3
"""The version number of the file format in which psmlab writes an arm's parameters.

Files of format 1 have no entries for the amplifiers, the velocity noise or the base's tilt. They are read with the
defaults for those: ideal amplifiers, no velocity noise, and a level base. Files of formats 1 and 2 name no mechanism,
and describe a PSM.
"""
_ZEROS = (0.0,) * 7
_NO_COULOMB = (0.0,) * N_SLIPS


def _stock_tables(mechanism: Mechanism) -> dict[str, dict[str, Any]]:
    """Return the dVRK's own values for a mechanism, by the table and the key that they have in an arm file."""

    def by_key(entries: Any, *keys: str) -> dict[str, Any]:
        return {key: tuple(getattr(entry, key) for entry in entries) for key in keys}

    return {
        "limits": by_key(mechanism.joints, "lower", "upper", "speed", "effort"),
        "servo": by_key(mechanism.actuators, "kp", "kd", "dead_band"),
        "drives": by_key(mechanism.actuators, "gear_ratio", "encoder_counts"),
    }


_PSM = _stock_tables(PSM)


def _mechanism_with_motors(value: Any) -> Mechanism:
    """Return the mechanism that `value` is or names, and refuse one that has only kinematics."""
    mechanism = value if isinstance(value, Mechanism) else mechanism_named(str(value).strip().lower())
    if not mechanism.actuators:
        raise ValueError(f"psmlab has only the kinematics of the {mechanism.kind}, so it cannot have an arm file")
    return mechanism


class Limits(Schema):
    """The limits of the seven joints. The defaults are the dVRK's, for a PSM with a Large Needle Driver."""

    lower: Seven = _PSM["limits"]["lower"]
    """The lowest position of each joint, in rad (m for the insertion)."""
    upper: Seven = _PSM["limits"]["upper"]
    """The highest position of each joint, in rad (m for the insertion)."""
    speed: SevenPositive = _PSM["limits"]["speed"]
    """The highest speed of each joint, in rad/s (m/s for the insertion)."""
    effort: SevenPositive = _PSM["limits"]["effort"]
    """The largest effort of each joint, in N m (N for the insertion)."""
    disc_effort: Positive = PSM.actuators[ROLL].effort
    """The largest torque of each of the four discs that drive a PSM's tool, in N m."""


class Servo(Schema):
    """The gains of the dVRK's own position controller, which it calls the PID.

    The defaults are the dVRK's stock gains for a PSM, which have no integral term. The servo has no gravity
    compensation.
    """

    space: Literal["actuator", "joint"] = "actuator"
    """The coordinates in which the dVRK's seven PID position controllers work: "actuator" or "joint".

    A PSM's actuators are the yaw, the pitch, the insertion, and the four discs that drive the tool's cables.
    """
    kp: SevenNonNegative = _PSM["servo"]["kp"]
    """The position servo's seven proportional gains, in N m/rad (N/m for the insertion).

    Raising a gain makes the servo hold that axis more stiffly.
    """
    kd: SevenNonNegative = _PSM["servo"]["kd"]
    """The position servo's seven derivative gains, in N m s/rad (N s/m for the insertion).

    Raising a gain adds damping to that axis. If it is too high, the lag of the motor's amplifier makes the axis
    oscillate.
    """
    ki: SevenNonNegative = _ZEROS
    """The integral gains, in N m/(rad s), or N/(m s) for the insertion. Raising one removes a steady error sooner."""
    dead_band: SevenNonNegative = _ZEROS
    """The position error that the servo ignores, in rad. Within it there is no damping either.

    An MTM has this on its last two joints. It must be zero for a joint that shares an actuator with another.
    """
    ramp_width: SevenNonNegative = _ZEROS
    """The position error at which the servo reaches its full gain, in rad, or zero if it always has that gain.

    The effort is multiplied by `min(1, |error| / ramp_width)`, as it was on an MTM's wrist until 2019. The width must
    be zero for a joint that shares an actuator with another.
    """

    def in_joint_space(self, instrument: "Instrument | ArmParameters") -> dict[str, Array]:
        """Return the servo's gains as matrices from joint errors to joint efforts.

        Args:
            instrument: The arm's parameters, or a PSM's tool. If the servo acts on the actuators, their coupling to the
                joints converts its gains.

        Returns:
            A dictionary with a (7, 7) matrix for each of "kp", "kd" and "ki".
        """
        to_servo = instrument.actuators_from_joints() if self.space == "actuator" else np.eye(7)
        return {name: to_servo.T @ np.diag(getattr(self, name)) @ to_servo for name in ("kp", "kd", "ki")}


class Drives(Schema):
    """The motors, gears and encoders of the seven actuators. The defaults are a PSM's.

    A PSM's actuators are the yaw, the pitch, the insertion and the tool's four discs. An MTM's are named after its
    joints. Values apply on the output side of each gear, unless a field says otherwise.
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
    gear_ratio: SevenPositive = _PSM["drives"]["gear_ratio"]
    """The motor's rotation for a unit of each actuator's motion, in rad/rad (rad/m for the insertion)."""
    encoder_counts: SevenPositive = _PSM["drives"]["encoder_counts"]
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
    """The friction coefficients of one contact, which is a place in the arm where friction is modelled.

    The contacts are the seven actuators, and a few joints: a PSM's fingers, or an MTM's elbow and platform.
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
    """Everything that an arm file says about one arm: its masses, friction, limits, drives and instrument.

    These parameters and the fixed data of their `mechanism` together define an `Arm`. They are immutable, and `replace`
    returns a changed copy. The defaults of the limits, the servo and the drives are the dVRK's for that mechanism.
    """

    name: str
    """The arm's name. If an arm file gives none, it is the file's name without the suffix."""
    mechanism: Annotated[
        Mechanism, PlainValidator(_mechanism_with_motors), PlainSerializer(attrgetter("name"), str)
    ] = PSM
    """The kind of arm, which gives the links and the joints. It may be given by name: "psm", "mtmr" or "mtml"."""
    description: str = ""
    """A description of the arm for people to read, such as where its parameters come from."""
    fit_for_hardware: bool = False
    """Whether efforts that are computed from this model may be sent to a real arm."""
    base: Base = Field(default_factory=Base)
    """The tilt of the arm's base, which sets the direction of gravity. By default the base is level."""
    instrument: Instrument | None = None
    """The tool's lengths, joint offsets, tip frame and cable coupling.

    A PSM always has one, by default a Large Needle Driver. It is None for an MTM.
    """
    limits: Limits = Field(default_factory=Limits)
    """The joints' position, speed and effort limits. The defaults are the dVRK's."""
    servo: Servo = Field(default_factory=Servo)
    """The gains of the dVRK's own position controller. The defaults are its stock gains."""
    drives: Drives = Field(default_factory=Drives)
    """Each actuator's motor inertia, spring, constant offset, gear ratio, encoder and velocity noise."""
    amplifiers: Amplifiers = Field(default_factory=Amplifiers)
    """The lag and back-EMF of the motors' current amplifiers. By default the amplifiers are ideal."""
    friction: dict[str, Friction] = Field(default_factory=dict)
    """The friction coefficients of each contact (a place where parts rub), by its name in `mechanism.contact_names`.

    A contact with no entry has no friction.
    """
    springs: dict[str, NonNegative] = Field(default_factory=dict)
    """The stiffness of each of the mechanism's springs in N/m, by the name of its joint: an MTM's "wrist_pitch"."""
    cable_efforts: dict[str, Annotated[tuple[float, ...], FromArray, Field(max_length=CABLE_TERMS)]] = Field(
        default_factory=dict
    )
    """The effort that bends each electric cable in N m, by the name of its joint: an MTM's "wrist_platform".

    Each is a polynomial in the joint's position in rad, given by up to eight coefficients with the highest power first.
    """
    links: dict[str, Inertial]
    """The mass, centre of mass and inertia of each link, by its name in `mechanism.link_names`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_the_mechanisms_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        mechanism = _mechanism_with_motors(values.get("mechanism", PSM))
        filled = dict(values)
        if mechanism.takes_instrument:
            filled["instrument"] = values.get("instrument") if values.get("instrument") is not None else Instrument()
        elif values.get("instrument") is not None:
            raise ValueError(f"{mechanism.with_article} carries no instrument, so remove `instrument`")
        if not all(isinstance(values.get(table), Schema) for table in _PSM):
            for table, stock in _stock_tables(mechanism).items():
                if isinstance(given := values.get(table, {}), dict):
                    filled[table] = stock | given
        return filled

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        mechanism = self.mechanism
        joints = mechanism.joint_names
        for kind, entries, known in (
            ("link", self.links, mechanism.link_names),
            ("contact", self.friction, mechanism.contact_names),
            ("joint with a spring", self.springs, [joints[spring.joint] for spring in mechanism.springs]),
            ("joint with a cable", self.cable_efforts, [joints[joint] for joint in mechanism.cable_joints]),
        ):
            if unknown := [name for name in entries if name not in known]:
                raise unknown_name(kind, unknown[0], known or [f"{mechanism.with_article} has none"])
        if missing := [name for name in mechanism.link_names if name not in self.links]:
            raise ValueError(f"links has no entry for {', '.join(missing)}; every link needs its mass properties")
        self.amplifiers.check(mechanism.actuator_names)
        return self

    @model_validator(mode="after")
    def _check_joints(self) -> Self:
        mechanism, limits, servo = self.mechanism, self.limits, self.servo
        for j, (joint, moved_links) in enumerate(zip(mechanism.joint_names, mechanism.moved_links, strict=True)):
            if limits.lower[j] > limits.upper[j]:
                raise ValueError(
                    f"limits: the lower limit of {joint}, {limits.lower[j]}, is above its upper limit, "
                    f"{limits.upper[j]}"
                )
            if j in mechanism.coupled and (servo.dead_band[j] or servo.ramp_width[j]):
                raise ValueError(
                    f"servo: {joint} shares an actuator with another joint, so its `dead_band` and its `ramp_width` "
                    "must be zero"
                )
            if not any(self.links[name].mass and min(self.links[name].inertia[:3]) for name in moved_links):
                raise ValueError(
                    f"{joint} moves no mass with any inertia, so that joint's acceleration would be infinite. Give a "
                    f"mass and moments of inertia above zero to one of these links: {', '.join(moved_links)}"
                )
        return self

    @model_serializer(mode="wrap")
    def _without_what_does_not_apply(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        content = dump(self)
        if self.instrument is None:
            content.pop("instrument", None)
            content.get("limits", {}).pop("disc_effort", None)
        for key in ("springs", "cable_efforts"):
            if not content.get(key):
                content.pop(key, None)
        return content

    def required_instrument(self, purpose: str = "This") -> Instrument:
        """Return the instrument, for something that only a PSM can do.

        Args:
            purpose: What needs the instrument, as the subject of a sentence, such as "A calibration of the cables".

        Returns:
            The arm's `instrument`.

        Raises:
            InputError: If the arm is not a PSM.
        """
        if self.instrument is None:
            raise InputError(
                f"{purpose} applies only to a PSM. The arm '{self.name}' is {self.mechanism.with_article}, which has "
                "no instrument, no jaw and no remote centre of motion."
            )
        return self.instrument

    def joints_from_actuators(self) -> Array:
        """Return the (7, 7) matrix C that maps actuator positions to joint positions: `q = C @ actuators`.

        Efforts map in the other direction: `actuator_effort = C.T @ effort`.
        """
        return self.instrument.joints_from_actuators() if self.instrument else self.mechanism.coupling.copy()

    def actuators_from_joints(self) -> Array:
        """Return the (7, 7) matrix from joint to actuator positions: the inverse of `joints_from_actuators`."""
        return np.asarray(np.linalg.inv(self.joints_from_actuators()))

    def actuator_effort_limits(self) -> Array:
        """Return the (7,) largest effort of each actuator, in N m (N for the insertion)."""
        limits = np.array(self.limits.effort)
        for a in self.mechanism.coupled:
            limits[a] = self.limits.disc_effort if self.instrument else self.mechanism.actuators[a].effort
        return limits

    def apparent_inertia(self) -> Array:
        """Return the (7,) inertia that back-EMF seems to add to each actuator, in kg m^2 (kg for the insertion)."""
        return self.amplifiers.apparent_inertia(self.drives.gear_ratio, self.mechanism.torque_constants)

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
            masses: The factor on each link's density, which scales its mass and its inertia. Give one number, or one
                for each of `mechanism.link_names`.
            friction: The factor on each contact's friction. Give one number, or one for each of
                `mechanism.contact_names`.

        Returns:
            The scaled parameters. The motors' inertia, the springs and the offsets are unchanged.

        Raises:
            InputError: If a factor makes a mass or a friction coefficient negative or not finite.
        """
        links, contacts = self.mechanism.link_names, self.mechanism.contact_names
        link_factor = dict(zip(links, np.broadcast_to(masses, len(links)), strict=True))
        contact_factor = dict(zip(contacts, np.broadcast_to(friction, len(contacts)), strict=True))
        return self.replace(
            links={name: link.scaled(link_factor[name]) for name, link in self.links.items()},
            friction={name: contact.scaled(contact_factor[name]) for name, contact in self.friction.items()},
        )

    def with_payload(self, mass: float, link: str | None = None, at: ArrayLike = (0, 0, 0)) -> Self:
        """Return a copy with a point mass added to one link.

        By default the mass is at the standard tip, which is the dVRK's `measured_cp`.

        Args:
            mass: The mass to add, in kg.
            link: The name of the link that carries the mass. By default, the link that carries the tip.
            at: The position of the mass in that link's frame, in m. The frame has its origin on the link's joint, and
                its axes are parallel to the base's at q = 0.

        Returns:
            The parameters with the payload.

        Raises:
            InputError: If `link` is unknown, or the link's resulting mass and inertia are physically impossible.
        """
        if link is None:
            link = self.mechanism.link_names[self.mechanism.tip_link]
        if link not in self.links:
            raise unknown_name("link", link, self.mechanism.link_names)
        loaded = self.links[link].parameters() + point_mass(mass, np.asarray(at, dtype=float))
        return self.replace(links={**self.links, link: Inertial.from_parameters(loaded)})
