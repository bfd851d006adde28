"""A stand-in for a PSM Si. Its kinematics are exact within a Classic's joint limits; its dynamics are a guess.

Figures: PSM_Si.json and sawControllersPID-PSM-Si.json of the dVRK, whose model of gravity needs 3.4 to 4 N m on pitch
at home. An Si has no counterweights. We lack its inertias, so one weight stands for the difference.
"""

import re

from ..amplifiers import Amplifiers
from ..arm import Arm
from ..geometry import GRAVITY, HOME, HOUSING_HEIGHT, LINK_NAMES, LINKS, PITCH, ROLL
from ..parameters import ArmParameters

HIGHER_HOUSING = 0.4826 - HOUSING_HEIGHT
"""An Si holds its tool this much further from the RCM, and its tools' shafts are longer by as much."""
_EFFORTS, _KP, _KD = (17.0845, 17.0845, 40.9063), (600, 600, 6000), (30, 30, 200)
_PITCH_EFFORT, _OVERHANG = 3.7, 0.2
_SUFFIX = " as an Si"


def has_long_shaft(parameters: ArmParameters) -> bool:
    """Whether the tool is an Si's, on a Classic: labs do that too, so the tool alone does not tell the arm."""
    return parameters.instrument.shaft_length > HOUSING_HEIGHT


def is_si(parameters: ArmParameters) -> bool:
    """Whether `as_si` has made it."""
    return parameters.name.endswith(_SUFFIX)


def as_si(classic: ArmParameters) -> ArmParameters:
    """With the same tool if that is an Si's, and otherwise with its Si twin. It is never fit for sending efforts.

    The housing stays where a Classic has it, and the shaft is shortened to make up for that.
    """
    if is_si(classic):
        return classic
    tool, limits, servo = classic.instrument, classic.limits, classic.servo
    mass = (_PITCH_EFFORT - Arm(classic).gravity(HOME)[PITCH]) / GRAVITY / _OVERHANG
    at = (0, -_OVERHANG - LINKS[LINK_NAMES.index("end_link")].anchor[1], 0)
    return classic.with_payload(max(mass, 0.0), "end_link", at).replace(
        name=classic.name + _SUFFIX,
        fit_for_hardware=False,
        instrument=tool.replace(
            name=re.sub(r"400(?=\d{3})", "420", tool.name),
            shaft_length=tool.shaft_length - HIGHER_HOUSING * has_long_shaft(classic),
        ),
        limits=limits.replace(effort=(*_EFFORTS, *limits.effort[ROLL:])),
        servo=servo.replace(kp=(*_KP, *servo.kp[ROLL:]), kd=(*_KD, *servo.kd[ROLL:])),
        amplifiers=Amplifiers(),
    )
