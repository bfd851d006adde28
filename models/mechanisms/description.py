"""The data that describes a mechanism: its links, joints, motors, friction contacts, springs and shape.

A link's frame has its origin on the link's joint, and its axes are parallel to the base's at q = 0. Units are SI.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import unknown_name
from ..maths.spatial import exp_screw, make_pose
from .parts import CollisionBody, Part
from .parts import Vector as Vector

MECHANISMS: dict[str, "Mechanism"] = {}
"""Every mechanism that has been defined, by its name."""


class Joint(NamedTuple):
    """One driven joint, with the dVRK's limits for it. Units are rad and N m, or m and N for a prismatic joint."""

    name: str
    """The dVRK's name for the joint."""
    lower: float
    """The lowest position."""
    upper: float
    """The highest position."""
    speed: float
    """The highest speed of a move that the dVRK plans, per second."""
    effort: float
    """The largest effort."""


class Link(NamedTuple):
    """One rigid link of the arm, with the joint that connects it to its parent link.

    That joint follows one of the driven joints. With `q` the driven joints' positions, it moves by `multiplier *
    q[driver]`.
    """

    name: str
    """The link's name."""
    joint: str
    """The name of the joint between the link and its parent."""
    parent: str
    """The name of the parent link, or "base"."""
    driver: int
    """The index of the driven joint whose motion moves this link's joint."""
    multiplier: float
    """How far this link's joint moves for each unit of motion of the driven joint that it follows.

    For example, it is 0.5 or -0.5 for a finger, which moves by half of the jaw's angle.
    """
    axis: Vector
    """The unit vector along the joint's axis, in the link's frame."""
    anchor: Vector
    """The link's origin in the base frame at q = 0, in m. A PSM's instrument moves those of its wrist's links."""
    slides: bool = False
    """Whether the link's joint is prismatic. Otherwise it is revolute."""
    mimics: bool = False
    """Whether the link's joint is passive, and only follows a driven joint, like a URDF mimic joint."""


class Actuator(NamedTuple):
    """One motor with its gear and its encoder, and the stock gains of the dVRK's position servo for it.

    Efforts and gains apply at the gear's output, in N m and rad, or in N and m for a prismatic joint.
    """

    name: str
    """The actuator's name."""
    gear_ratio: float
    """The motor's rotation for a unit of motion at the gear's output."""
    encoder_counts: float
    """The number of encoder counts in one revolution of the motor."""
    torque_constant: float
    """The motor's torque constant Kt, in N m/A."""
    effort: float
    """The largest effort."""
    kp: float
    """The servo's proportional gain."""
    kd: float
    """The servo's derivative gain."""
    tracking_tolerance: float
    """The servo's position error at which the dVRK cuts the power."""
    dead_band: float = 0.0
    """The position error below which the servo gives no effort."""


class JointContact(NamedTuple):
    """A place where friction acts, other than an actuator. Its coordinate is an angle that is linear in q."""

    name: str
    """The contact's name in arm files."""
    weights: tuple[float, ...]
    """The contact's angle for a unit of motion of each joint."""


class CrankSpring(NamedTuple):
    """A tension spring from a fixed pin to a crank on a revolute joint, which balances some of a link's weight.

    With the angle a = `phase` - q, the spring's length l obeys l^2 = r^2 + h^2 - 2 r h cos(a). For a stiffness K, the
    joint needs the effort -K (l - `rest_length`) r h sin(a) / l. Lengths are in m.
    """

    joint: int
    """The index of the joint."""
    radius: float
    """r, the distance from the joint's axis to the end of the spring that turns with the joint."""
    distance: float
    """h, the distance from the joint's axis to the fixed end of the spring."""
    rest_length: float
    """The spring's length without any tension."""
    phase: float
    """The joint position at which the spring is shortest, in rad."""


@dataclass(frozen=True, eq=False, repr=False)
class Mechanism:
    """All that the arms of one kind have in common. `ArmParameters` has what differs from one arm to the next.

    A mechanism with `actuators` has dynamics, and must have seven joints. One without them has only kinematics.
    """

    name: str
    """The mechanism's name in arm files, such as "psm" or "mtmr"."""
    kind: str
    """The dVRK's name for this kind of arm: "PSM", "MTM" or "ECM"."""
    joints: tuple[Joint, ...]
    """The driven joints, in the dVRK's order, which every joint vector follows."""
    links: tuple[Link, ...]
    """The moving links. Each comes after its parent."""
    tip_link: int
    """The index of the link that carries the tip frame, whose origin is that link's."""
    tip_rotation: Array
    """The (3, 3) rotation of the tip in the base frame at q = 0."""
    home: tuple[float, ...]
    """The joint positions at which a simulated arm starts by default, clear of its limits and singularities."""
    actuators: tuple[Actuator, ...] = ()
    """The motors, one for each joint."""
    coupling: Array = field(default_factory=lambda: np.eye(7))
    """The (7, 7) matrix C that maps actuator positions to joint positions: `q = C @ actuators`."""
    joint_contacts: tuple[JointContact, ...] = ()
    """The places where friction acts, in addition to each actuator."""
    spare_joint: int = 6
    """The index of the one of seven joints that the tip's pose leaves free: a PSM's jaw, or an MTM's platform."""
    springs: tuple[CrankSpring, ...] = ()
    """The springs. An arm file gives their stiffness."""
    cable_joints: tuple[int, ...] = ()
    """The indices of the joints that bend an electric cable. An arm file gives the effort that this takes."""
    shape: dict[str, list[Part]] = field(default_factory=dict)
    """The boxes and cylinders that draw "base" and each link, by its name. A link with no entry is invisible."""
    collision: tuple[CollisionBody, ...] = ()
    """The bodies that are checked for collisions. A PSM's tool has its own below the housing, as its length varies."""
    takes_instrument: bool = False
    """Whether the arm carries an instrument through a remote centre of motion (RCM), with a jaw as its last joint."""

    def __repr__(self) -> str:
        return f"Mechanism({self.name!r})"

    def __post_init__(self) -> None:
        MECHANISMS[self.name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return mechanism_named, (self.name,)

    @property
    def with_article(self) -> str:
        """The kind of arm with its indefinite article, for a sentence: "a PSM" or "an MTM"."""
        starts_with_a_vowel_sound = self.kind[0] in "AEFHILMNORSX"
        return f"an {self.kind}" if starts_with_a_vowel_sound else f"a {self.kind}"

    @property
    def usual_name(self) -> str:
        """The name that a dVRK usually gives such an arm, in its topics: "PSM1", "MTMR", "MTML" or "ECM"."""
        return "PSM1" if self.takes_instrument else self.name.upper()

    @cached_property
    def joint_names(self) -> tuple[str, ...]:
        """The names of the driven joints."""
        return tuple(joint.name for joint in self.joints)

    @cached_property
    def link_names(self) -> tuple[str, ...]:
        """The names of the moving links."""
        return tuple(link.name for link in self.links)

    @cached_property
    def actuator_names(self) -> tuple[str, ...]:
        """The names of the actuators."""
        return tuple(actuator.name for actuator in self.actuators)

    @cached_property
    def contact_names(self) -> tuple[str, ...]:
        """The names of the contacts, which are the places where friction acts: the actuators, then `joint_contacts`."""
        return (*self.actuator_names, *(contact.name for contact in self.joint_contacts))

    @cached_property
    def is_prismatic(self) -> NDArray[np.bool_]:
        """Whether each driven joint slides."""
        return np.array([self.links[self.link_of(joint)].slides for joint in range(len(self.joints))])

    @cached_property
    def joint_units(self) -> tuple[str, ...]:
        """The SI unit of each joint's position: "rad" or "m"."""
        return tuple("m" if slides else "rad" for slides in self.is_prismatic)

    @cached_property
    def effort_units(self) -> tuple[str, ...]:
        """The unit of each joint's effort: "N m" or "N"."""
        return tuple("N" if slides else "N m" for slides in self.is_prismatic)

    @cached_property
    def display_units(self) -> tuple[str, ...]:
        """The unit in which each joint's position is shown to people: "deg" or "mm"."""
        return tuple("mm" if slides else "deg" for slides in self.is_prismatic)

    @cached_property
    def to_display(self) -> Array:
        """The factor that converts each joint's position from `joint_units` to `display_units`."""
        return np.where(self.is_prismatic, 1e3, 180 / math.pi)

    @cached_property
    def joint_scale(self) -> Array:
        """The scale of each joint, for comparing joints that have different units: 1 rad, or 0.1 m."""
        return np.where(self.is_prismatic, 0.1, 1.0)

    @cached_property
    def tip_joints(self) -> int:
        """The number of joints that move the tip. They come first: 7 for an MTM, and 6 before a PSM's jaw."""
        return self.links[self.tip_link].driver + 1

    @cached_property
    def roll(self) -> int:
        """The index of the joint with the widest range, which is the roll. It can turn by more than one revolution."""
        return int(np.argmax([joint.upper - joint.lower for joint in self.joints]))

    @cached_property
    def coupled(self) -> range:
        """The shortest run of joints outside which each joint moves with its own actuator alone."""
        mixed = np.flatnonzero((self.coupling != np.eye(7)).any(axis=0) | (self.coupling != np.eye(7)).any(axis=1))
        return range(mixed.min(), mixed.max() + 1) if len(mixed) else range(0)

    @cached_property
    def parents(self) -> NDArray[np.intp]:
        """The index of each link's parent. The base is -1."""
        return np.array([-1 if link.parent == "base" else self.link_names.index(link.parent) for link in self.links])

    @cached_property
    def anchors(self) -> Array:
        """The (links, 3) origins of the links in the base frame at q = 0, in m, before an instrument moves any."""
        return np.array([link.anchor for link in self.links])

    @cached_property
    def moved_links(self) -> tuple[tuple[str, ...], ...]:
        """The names of the links that each driven joint moves."""
        drivers = [{self.links[k].driver for k in self.chain_to(i)} for i in range(len(self.links))]
        return tuple(
            tuple(name for name, moving in zip(self.link_names, drivers, strict=True) if joint in moving)
            for joint in range(len(self.joints))
        )

    @cached_property
    def torque_constants(self) -> Array:
        """The torque constant of each actuator's motor, in N m/A."""
        return np.array([actuator.torque_constant for actuator in self.actuators])

    def joint_index(self, name: str) -> int:
        """Return the index of a driven joint.

        Args:
            name: The joint's name.

        Returns:
            Its index in every joint vector.

        Raises:
            InputError: This mechanism has no joint of that name.
        """
        if name not in self.joint_names:
            raise unknown_name(f"{self.kind} joint", name, self.joint_names)
        return self.joint_names.index(name)

    def link_of(self, joint: int) -> int:
        """Return the index of the link that a driven joint turns or slides.

        Args:
            joint: The index of the driven joint.

        Returns:
            The index in `links`. Other links may mimic this one.
        """
        return next(i for i, link in enumerate(self.links) if link.driver == joint and not link.mimics)

    def chain_to(self, link: int) -> tuple[int, ...]:
        """Return the links from the base out to one link.

        Args:
            link: The index of the last link.

        Returns:
            The links' indices, in order from the base.
        """
        return () if link < 0 else (*self.chain_to(int(self.parents[link])), link)

    def offsets_from_parents(self, points: Array) -> Array:
        """Return each link's origin in its parent's frame.

        Args:
            points: The (links, 3) origins of the links in the base frame at q = 0, in m.

        Returns:
            A (links, 3) array, in m.
        """
        return np.asarray(points - np.vstack([points, np.zeros(3)])[self.parents])

    def link_poses(self, q: Array, anchors: Array | None = None) -> Array:
        """Compute the pose of every link in the base frame.

        Args:
            q: The joint positions, as one vector or with a row for each of n samples, in rad or m.
            anchors: The (links, 3) origins of the links in the base frame at q = 0, in m, if an instrument has moved
                them. By default they are the links' own.

        Returns:
            The poses, (links, 4, 4) or (n, links, 4, 4), in the order of `links`.
        """
        origins = self.offsets_from_parents(self.anchors if anchors is None else anchors)
        poses: list[Array] = []
        for link, parent, origin in zip(self.links, self.parents, origins, strict=True):
            screw = np.r_[0, 0, 0, link.axis] if link.slides else np.r_[link.axis, 0, 0, 0]
            in_parent = make_pose(np.eye(3), origin) @ exp_screw(screw, q[..., link.driver] * link.multiplier)
            poses.append(in_parent if parent < 0 else poses[parent] @ in_parent)
        return np.stack(poses, axis=-3)

    def contact_map(self, actuators_from_joints: Array) -> Array:
        """Return the matrix that maps joint positions to the positions of the places where friction acts.

        Args:
            actuators_from_joints: The (7, 7) matrix that maps joint positions to actuator positions.

        Returns:
            A (contacts, 7) matrix, with its rows in the order of `contact_names`.
        """
        return np.vstack([actuators_from_joints, *(contact.weights for contact in self.joint_contacts)])


def mechanism_named(name: str) -> Mechanism:
    """Return the mechanism with this name, or raise an `InputError` that lists the known ones."""
    if name not in MECHANISMS:
        raise unknown_name("mechanism", name, MECHANISMS)
    return MECHANISMS[name]
