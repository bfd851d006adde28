"""The mirror image of an MTM, which turns a model of the right arm into one of the left, or the reverse."""

import numpy as np

from ..common.errors import InputError
from .maths.inertial import Inertial
from .mechanisms import MTML, MTMR
from .mechanisms.mtm import MIRROR_SIGNS
from .parameters import ArmParameters

_OTHER_SIDE = {MTMR: MTML, MTML: MTMR}
_CENTER_SIGNS = np.array([-1.0, 1.0, 1.0])
"""The factors that mirror a link's centre of mass in the plane x = 0."""
_INERTIA_SIGNS = np.array([1.0, 1.0, 1.0, -1.0, -1.0, 1.0])
"""The factors that mirror a link's inertia (xx, yy, zz, xy, xz, yz) in that plane."""


def mirrored(parameters: ArmParameters) -> ArmParameters:
    """Return the parameters of the MTM that is the mirror image of this one, in the plane x = 0 of its base frame.

    Where this arm needs some efforts to hold a pose, the other needs `MIRROR_SIGNS` times those efforts to hold
    `MIRROR_SIGNS` times that pose. The same goes for a motion, apart from the friction and the inertia of the
    platform's motor: the elbow turns that motor in the same direction on both arms.

    The result has the dVRK's limits for its own side, and keeps this arm's name. It is not fit for hardware, since no
    two real arms need the same efforts.

    Raises:
        InputError: The arm is not an MTM.
    """
    if parameters.mechanism not in _OTHER_SIDE:
        raise InputError(f"Only an MTM has a mirror image, and '{parameters.name}' is not one.")
    mechanism = _OTHER_SIDE[parameters.mechanism]
    links = {
        name: Inertial(mass=link.mass, center=_CENTER_SIGNS * link.center, inertia=_INERTIA_SIGNS * link.inertia)
        for name, link in parameters.links.items()
    }
    cable_efforts = {}
    for name, terms in parameters.cable_efforts.items():
        sign = MIRROR_SIGNS[mechanism.joint_names.index(name)]
        cable_efforts[name] = sign * sign ** np.arange(len(terms))[::-1] * terms
    lower, upper = ([getattr(joint, end) for joint in mechanism.joints] for end in ("lower", "upper"))
    joint_bias = parameters.drives.bias @ parameters.actuators_from_joints()
    about_x, about_y = parameters.base.tilt
    return parameters.replace(
        mechanism=mechanism,
        fit_for_hardware=False,
        base=parameters.base.replace(tilt=(about_x, 0.0 - about_y)),
        limits=parameters.limits.replace(lower=lower, upper=upper),
        drives=parameters.drives.replace(bias=MIRROR_SIGNS * joint_bias @ mechanism.coupling),
        cable_efforts=cable_efforts,
        links=links,
    )
