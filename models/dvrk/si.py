"""An approximate model of a PSM Si, made from that of a PSM Classic.

Its kinematics are exact within a Classic's joint limits, and its dynamics are a guess. An Si has no counterweights, and
the dVRK's gravity model for it needs 3.4 to 4 N m on the pitch at home. We lack its inertias, so one added point mass
stands for the difference from a Classic.

The figures come from the dVRK's PSM_Si.json and sawControllersPID-PSM-Si.json.
"""

import re

from ..amplifiers import Amplifiers
from ..arm import Arm
from ..geometry import GRAVITY, HOME, HOUSING_HEIGHT, LINK_NAMES, LINKS, PITCH, ROLL
from ..parameters import ArmParameters

EXTRA_HOUSING_HEIGHT = 0.4826 - HOUSING_HEIGHT
"""How much further from the remote centre of motion a PSM Si holds its tool than a PSM Classic does, in m.

The Si is the newer model of the PSM, and the Classic is the older one. The Si's tools are longer by the same distance.
"""
_EFFORT_LIMITS = (17.0845, 17.0845, 40.9063)
"""The effort limits of a PSM Si (the newer PSM) for the yaw and the pitch, in N m, and for the insertion, in N."""
_KP = (600, 600, 6000)
"""The proportional servo gains of a PSM Si (the newer PSM): yaw and pitch in N m/rad, and insertion in N/m."""
_KD = (30, 30, 200)
"""The derivative servo gains of a PSM Si (the newer PSM): yaw and pitch in N m s/rad, and insertion in N s/m."""
_PITCH_EFFORT = 3.7
"""The torque that holds the pitch joint of a PSM Si (the newer PSM) against gravity, in N m.

It applies at the joint positions `HOME`, where the arm is upright with the tool half inserted.
"""
_OVERHANG = 0.2
"""The lever arm of the point mass that `as_si` adds to imitate a PSM Si's gravity load on the pitch, in m.

It is the distance from the remote centre of motion to that mass, along the base's -y axis, with the joints at `HOME`.
"""
_SUFFIX = " as an Si"
"""The ending that `as_si` adds to an arm's name, by which `is_si` recognises the arm."""


def has_long_shaft(parameters: ArmParameters) -> bool:
    """Return whether `parameters`, which describe a PSM Classic, have a tool with the longer shaft of a PSM Si's tools.

    Labs do mount Si tools on a Classic, so the tool alone does not tell which kind of arm it is.
    """
    return parameters.instrument is not None and parameters.instrument.shaft_length > HOUSING_HEIGHT


def is_si(parameters: ArmParameters) -> bool:
    """Return whether `parameters` describe a PSM Si, which means that `as_si` made them."""
    return parameters.name.endswith(_SUFFIX)


def as_si(classic: ArmParameters) -> ArmParameters:
    """Return the parameters of an approximate PSM Si, made from the parameters `classic` of a PSM Classic.

    If `classic` already has an Si tool, that tool is kept. A Classic tool is replaced by its Si version. A real Si
    holds its longer tools further from the remote centre of motion. This model keeps the tool's housing where a Classic
    has it, and shortens an Si tool's shaft by the same distance, so the tip is in the right place.

    The result has `fit_for_hardware` off, so it must not be used to send efforts to a real arm.
    """
    if is_si(classic):
        return classic
    tool = classic.required_instrument("The model of the da Vinci Si")
    limits = classic.limits
    servo = classic.servo
    mass = (_PITCH_EFFORT - Arm(classic).gravity(HOME)[PITCH]) / GRAVITY / _OVERHANG
    position = (0, -_OVERHANG - LINKS[LINK_NAMES.index("end_link")].anchor[1], 0)
    return classic.with_payload(max(mass, 0.0), "end_link", position).replace(
        name=classic.name + _SUFFIX,
        fit_for_hardware=False,
        instrument=tool.replace(
            name=re.sub(r"400(?=\d{3})", "420", tool.name),
            shaft_length=tool.shaft_length - EXTRA_HOUSING_HEIGHT if has_long_shaft(classic) else tool.shaft_length,
        ),
        limits=limits.replace(effort=(*_EFFORT_LIMITS, *limits.effort[ROLL:])),
        servo=servo.replace(kp=(*_KP, *servo.kp[ROLL:]), kd=(*_KD, *servo.kd[ROLL:])),
        amplifiers=Amplifiers(),
    )
