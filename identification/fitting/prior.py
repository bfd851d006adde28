"""The prior: what is assumed about a PSM before any data. Parameters that the data do not determine stay near it."""

import numpy as np

from ...models import Arm, ArmParameters, load_arm
from ...models.amplifiers import TYPICAL_AMPLIFIERS, TYPICAL_VELOCITY_NOISE
from ...models.maths.inertial import Inertial
from ...models.parameters import Drives

ROTOR_INERTIA = 1e-6
"""The assumed inertia of each motor's rotor, in kg m^2.

It is assumed and not measured, because recordings cannot determine it for the wrist's motors.
"""

_BOXES = {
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
"""The mass distribution that is assumed for each link before any fit, as a solid box of uniform density.

Each value holds the box's mass in kg, its centre in the link's frame in m, and its edge lengths in m. These are
estimates from the arm's proportions. They put enough weight below the joint axes to balance the arm roughly, as a real
PSM is balanced.
"""


def nominal_parameters() -> ArmParameters:
    """Return a PSM Classic with the dVRK's limits and servo, typical drives, estimated masses and no friction."""
    links = {}
    for name, (mass, center, edges) in _BOXES.items():
        second_moments = mass * np.square(edges) / 12
        links[name] = Inertial(mass=mass, center=center, inertia=np.r_[second_moments.sum() - second_moments, 0, 0, 0])
    drives = Drives(inertia=ROTOR_INERTIA * np.square(Drives().gear_ratio), velocity_noise=TYPICAL_VELOCITY_NOISE)
    return ArmParameters(
        name="nominal", fit_for_hardware=True, drives=drives, amplifiers=TYPICAL_AMPLIFIERS, links=links
    )


def default_prior(joints: int) -> ArmParameters:
    """Return the arm model that a fit of the first `joints` joints starts from, if the user names none.

    If all 7 joints are fitted, the model is `nominal_parameters`, which has estimated masses and no friction. If fewer
    are, it is the built-in arm "identified" with `TYPICAL_AMPLIFIERS`. The joints that are not fitted then keep values
    that were identified on a real PSM.
    """
    return (
        nominal_parameters()
        if joints == 7
        else load_arm("identified").parameters.replace(amplifiers=TYPICAL_AMPLIFIERS)
    )


def nominal_arm() -> Arm:
    """Return the `Arm` of a generic PSM Classic with estimated masses and no friction, from `nominal_parameters`."""
    return Arm(nominal_parameters())
