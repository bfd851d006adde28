"""The prior: what is assumed about an arm before any data. Parameters that the data do not determine stay near it."""

import math
from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError
from ...models import Arm, ArmParameters, load_arm
from ...models.amplifiers import TYPICAL_AMPLIFIERS, TYPICAL_VELOCITY_NOISE, Amplifiers
from ...models.maths.inertial import Inertial
from ...models.mechanisms import MTML, MTMR, PSM, Mechanism, mechanism_named
from ...models.mechanisms.description import Vector
from ...models.mirror import mirrored

ROTOR_INERTIA = 1e-6
"""The assumed inertia of the rotor of a PSM's motors, and of an MTM's first four, in kg m^2.

It is assumed and not measured, because recordings cannot determine it for the wrist's motors.
"""

Box = tuple[float, Vector, Vector]
"""A solid box of uniform density: its mass in kg, its centre in the link's frame in m, and its edge lengths in m."""


@dataclass(frozen=True)
class Assumptions:
    """What identification assumes about one kind of arm before any data, and how firmly.

    A spread is a standard deviation. Tuples of seven have an entry for each actuator.
    """

    boxes: dict[str, Box]
    """The mass distribution of each link. A fitted centre of mass must stay inside its link's box."""
    rotor_inertia: tuple[float, ...]
    """The inertia of each motor's rotor, in kg m^2."""
    amplifiers: Amplifiers
    """The typical amplifiers, whose values are kept where a recording does not determine them."""
    velocity_noise: tuple[float, ...]
    """The typical noise on each measured velocity, in rad/s RMS at the motor's shaft."""
    inertia_spread: tuple[float, ...]
    """The spread of each motor's inertia, as a fraction of the prior's."""
    inertia_floor: tuple[float, ...]
    """The least inertia of each motor, as a fraction of the prior's. Noise in the accelerations pulls a fit down."""
    bias_spread: tuple[float, ...]
    """The spread of each actuator's constant offset, as a fraction of the RMS of its recorded effort.

    Over a narrow range a large offset can stand in for gravity, and then extrapolates badly.
    """
    sprung_actuators: tuple[int, ...]
    """The indices of the actuators for which a linear spring, `Drives.stiffness`, is fitted."""
    contact_actuators: tuple[tuple[int, ...], ...]
    """For each of the mechanism's `joint_contacts`, the actuators whose efforts set the spread of its friction."""
    independent_rate: float
    """The number of samples in each second of a recording that a fit counts as statistically independent.

    Low-pass filtering makes neighbouring samples correlated, so this is about twice the cutoff of that filter.
    """
    spring_stiffness: tuple[float, ...] = ()
    """The stiffness of each of the mechanism's springs, in N/m."""
    noise_speed: float = math.inf
    """The highest speed of an actuator, in rad/s, at which its velocity's noise is measured.

    The error of a velocity that comes from the time between encoder counts grows with the speed. On an MTM's roll it is
    several times as large in a fast motion as in a slow one, and a simulated arm should not have that noise at rest.
    """
    excitation_period: float = 6.0
    """The default period of a motion for identification, in s. Within it, the joints should cross their ranges."""
    excitation_acceleration: tuple[float, ...] = (math.inf,) * 7
    """The highest acceleration of each joint in a motion for identification, in rad/s^2, so that no motor saturates."""


_PSM_BOXES: dict[str, Box] = {
    "yaw_link": (3.0, (0, -0.05, -0.04), (0.18, 0.35, 0.25)),
    "back_link": (2.5, (0, 0, -0.10), (0.10, 0.20, 0.45)),
    "front_link": (0.2, (0, -0.02, 0.07), (0.05, 0.05, 0.17)),
    "bottom_link": (0.3, (0, 0.258, 0), (0.03, 0.54, 0.03)),
    "top_link": (0.3, (0, 0.258, 0), (0.03, 0.54, 0.03)),
    "end_link": (0.8, (0, 0.02, 0.12), (0.05, 0.07, 0.50)),
    "insertion_link": (0.3, (0, 0, 0.04), (0.06, 0.06, 0.12)),
    "counterweight": (0.4, (0, 0, -0.18), (0.06, 0.06, 0.20)),
    "roll_link": (0.02, (0, 0, -0.21), (0.008, 0.008, 0.42)),
    "wrist_pitch_link": (0.002, (0, 0, -0.0045), (0.006, 0.006, 0.012)),
    "wrist_yaw_link": (0.001, (0, 0, 0), (0.005, 0.005, 0.005)),
    "jaw_pulley": (0.0005, (0, 0, 0), (0.005, 0.005, 0.005)),
    "finger_1": (0.0005, (0, 0, -0.004), (0.004, 0.004, 0.012)),
    "finger_2": (0.0005, (0, 0, -0.004), (0.004, 0.004, 0.012)),
}
"""Estimates from a PSM's proportions, with enough weight below the axes to balance it roughly, as a real one is."""
_MTMR_BOXES: dict[str, Box] = {
    "outer_yaw_link": (2.0, (0, 0, 0.08), (0.16, 0.20, 0.22)),
    "upper_arm": (1.5, (0, 0, 0.03), (0.08, 0.12, 0.60)),
    "forearm": (0.35, (0, -0.18, 0), (0.08, 0.48, 0.08)),
    "crank": (1.5, (0, 0.06, 0), (0.06, 0.32, 0.10)),
    "rod": (0.08, (0, 0, -0.14), (0.015, 0.015, 0.28)),
    "platform": (0.25, (0.03, 0, 0.04), (0.20, 0.05, 0.18)),
    "wrist_pitch_link": (0.12, (0.03, 0, -0.03), (0.16, 0.04, 0.14)),
    "wrist_yaw_link": (0.07, (0, 0.03, -0.02), (0.03, 0.14, 0.10)),
    "handle": (0.02, (0, 0.02, 0), (0.025, 0.08, 0.025)),
}
"""Estimates from the right MTM's proportions, with counterweights above and behind the shoulder."""

_ASSUMPTIONS = {
    "PSM": Assumptions(
        boxes=_PSM_BOXES,
        rotor_inertia=(ROTOR_INERTIA,) * 7,
        amplifiers=TYPICAL_AMPLIFIERS,
        velocity_noise=TYPICAL_VELOCITY_NOISE,
        inertia_spread=(3.0, 3.0, 3.0, 0.1, 0.1, 0.1, 0.1),
        inertia_floor=(0.5, 0.5, 0.5, 0.8, 0.8, 0.8, 0.8),
        bias_spread=(0.06, 0.06, 0.06, 1.0, 1.0, 1.0, 1.0),
        sprung_actuators=(3, 4, 5, 6),
        contact_actuators=((5, 6),) * 3,
        independent_rate=30.0,
    ),
    "MTM": Assumptions(
        boxes=_MTMR_BOXES,
        # The roll's measured acceleration is too noisy to give its inertia or its amplifier's lag. With these values,
        # the simulated roll vibrates under the servo of 2016 at about the frequency of the real one.
        rotor_inertia=(*(ROTOR_INERTIA,) * 4, 5e-8, 5e-8, 7e-8),
        amplifiers=Amplifiers(lag=(*(0.02,) * 4, 0.015, 0.015, 0.025), back_emf=(0.7,) * 7),
        velocity_noise=(1.5,) * 7,
        inertia_spread=(1.0,) * 7,
        inertia_floor=(*(0.5,) * 6, 0.9),
        bias_spread=(0.3,) * 7,
        sprung_actuators=(),
        contact_actuators=((2,), (3,)),
        independent_rate=10.0,
        spring_stiffness=(200.0,),
        noise_speed=1.0,
        excitation_period=15.0,
        excitation_acceleration=(3.0, 3.0, 3.0, *(math.inf,) * 4),
    ),
}
"""The assumptions for each `Mechanism.kind`."""


def assumptions_for(mechanism: Mechanism) -> Assumptions:
    """Return what identification assumes about a mechanism, or raise `InputError` if it has no dynamics."""
    if mechanism.kind not in _ASSUMPTIONS:
        raise InputError(f"psmlab has only the kinematics of the {mechanism.kind}, so it cannot identify one.")
    return _ASSUMPTIONS[mechanism.kind]


def nominal_parameters(mechanism: Mechanism | str = PSM) -> ArmParameters:
    """Return an arm with the dVRK's limits and servo, typical drives, estimated masses and no friction.

    `mechanism` is the kind of arm, or its name. None of the masses comes from a fit to a real arm.
    """
    mechanism = mechanism_named(mechanism) if isinstance(mechanism, str) else mechanism
    if mechanism is MTML:
        return mirrored(nominal_parameters(MTMR)).replace(fit_for_hardware=True)
    assumed = assumptions_for(mechanism)
    links = {}
    for name, (mass, center, edges) in assumed.boxes.items():
        second_moments = mass * np.square(edges) / 12
        links[name] = Inertial(mass=mass, center=center, inertia=np.r_[second_moments.sum() - second_moments, 0, 0, 0])
    gear_ratio = [actuator.gear_ratio for actuator in mechanism.actuators]
    sprung_joints = [mechanism.joint_names[spring.joint] for spring in mechanism.springs]
    return ArmParameters(
        name="nominal",
        mechanism=mechanism,
        fit_for_hardware=True,
        drives={"inertia": assumed.rotor_inertia * np.square(gear_ratio), "velocity_noise": assumed.velocity_noise},
        amplifiers=assumed.amplifiers,
        springs=dict(zip(sprung_joints, assumed.spring_stiffness, strict=True)),
        links=links,
    )


def default_prior(joints: int, mechanism: Mechanism = PSM) -> ArmParameters:
    """Return the arm model that a fit of the first `joints` joints starts from, if the user names none.

    If all 7 joints are fitted, as an MTM's always are, the model is `nominal_parameters`, which has estimated masses
    and no friction. If fewer of a PSM's are, it is the built-in arm "identified" with `TYPICAL_AMPLIFIERS`. The joints
    that are not fitted then keep values that were identified on a real PSM.
    """
    if joints == 7:
        return nominal_parameters(mechanism)
    return load_arm("identified").parameters.replace(amplifiers=TYPICAL_AMPLIFIERS)


def nominal_arm() -> Arm:
    """Return the `Arm` of a generic PSM Classic with estimated masses and no friction, from `nominal_parameters`."""
    return Arm(nominal_parameters())
