"""How one lab's arm differs from another's."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from ...common.schema import NonNegative, Positive, Schema
from ...models import Arm
from ...models.amplifiers import Amplifiers
from ...models.geometry import GRAVITY, HOME, LINK_NAMES, LINKS, PITCH, ROLL

# From the dVRK's files for a PSM Si. It has no counterweights, and needs 3.4 to 4 N m on pitch at home.
_SI_EFFORTS, _SI_KP, _SI_KD = (17.0845, 17.0845, 40.9063), (600, 600, 6000), (30, 30, 200)
_SI_PITCH_EFFORT, _SI_OVERHANG = 3.7, 0.2


def _with_duration(value: Any) -> Any:
    return (value, 2.0) if isinstance(value, int | float) else value


class Quirks(Schema):
    """How a served arm differs from a stock PSM Classic on dVRK 2.4."""

    tool: bool = True
    old_names: bool = False
    """`outer_yaw` and so on, as up to dVRK 2.2.1."""
    gravity_compensation: bool = False
    """Whether a model is loaded, and on at the start."""
    base_frame: tuple[float, float, float, float, float, float] = (0, 0, 0, 0, 0, 0)
    """The RCM's frame in the lab's: x, y, z, then degrees about the fixed x, y and z."""
    si: bool = False
    """A PSM Si: a Classic's kinematics, with an Si's tool, weight, servo and gravity compensation."""
    clutch: Annotated[tuple[NonNegative, Positive] | None, BeforeValidator(_with_duration)] = None
    """Someone presses the clutch this many seconds into each stream of commands, for so many: by default two."""
    dvrk_2_1: bool = False
    """Old names, no `hold` or `free`, and no poses in today's type of message."""

    @property
    def has_gravity_model(self) -> bool:
        """Whether it can compensate gravity by itself."""
        return self.gravity_compensation or self.si

    def lacks(self, topic: str) -> bool:
        """Whether such an arm is without this topic."""
        return self.dvrk_2_1 and (topic in ("hold", "free") or topic.endswith("_cp"))

    def applied_to(self, arm: Arm) -> Arm:
        """Only the Si changes the arm itself. We lack its inertias, so one weight stands for the difference."""
        if not self.si:
            return arm
        mass = (_SI_PITCH_EFFORT - arm.gravity(HOME)[PITCH]) / GRAVITY / _SI_OVERHANG
        at = (0, -_SI_OVERHANG - LINKS[LINK_NAMES.index("end_link")].anchor[1], 0)
        old = arm.parameters.with_payload(max(mass, 0.0), "end_link", at)
        return Arm(
            old.replace(
                instrument=old.instrument.replace(name=re.sub(r"400(?=\d{3})", "420", old.instrument.name)),
                limits=old.limits.replace(effort=(*_SI_EFFORTS, *old.limits.effort[ROLL:])),
                servo=old.servo.replace(kp=(*_SI_KP, *old.servo.kp[ROLL:]), kd=(*_SI_KD, *old.servo.kd[ROLL:])),
                amplifiers=Amplifiers(),
            )
        )
