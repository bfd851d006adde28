"""How one lab's arm differs from another's."""

from math import radians
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ...common.schema import NonNegative, Positive, Schema
from ...models import Arm
from ...models.dvrk.dvrk_files import TRACKING_TOLERANCES
from ...models.dvrk.si import as_si
from ...models.geometry import HOME, INSERTION
from ..transports.ending import CLUTCH, IO_CLUTCH, OLD_CLUTCH

_OLD_TOLERANCES = (radians(20), radians(20), 0.02, *[radians(35)] * 3, radians(90))
_RELEASES = {"2.2": "2.2.1", "2.3": "2.3.1", "2.4.0": "2.4"}


def _with_duration(value: Any) -> Any:
    return (value, 2.0) if isinstance(value, int | float) else value


def _as_release(value: Any) -> Any:
    return _RELEASES.get(str(value), str(value))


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
    version: Annotated[Literal["2.2.1", "2.3.1", "2.4"], BeforeValidator(_as_release)] = "2.4"
    """The dVRK's. The older ones differ in their clutch, their tracking fault and their jaw; 2.2.1 has old names."""
    insertion: NonNegative = HOME[INSERTION]
    """Metres of insertion at the start. Under 0.03 the tool is in the cannula, and a first homing swings its wrist."""
    manual_tool_detection: bool = False
    """Whether a first homing stops at `tool_type_request`, until someone answers on `set_tool_type`."""
    clutch_topic: Literal["both", "io", "none"] = "both"
    """Which topics tell of the clutch on 2.4. A physical arm has `IO/arm_clutch` alone, and one on simulated physics
    has none. "both" adds `arm_clutch`, on which no real 2.4 publishes, for programs that were written to rely on it."""

    @property
    def before_2_4(self) -> bool:
        """Whether its clutch only turns the servo off and on again."""
        return self.version != "2.4" or self.dvrk_2_1

    @property
    def has_old_names(self) -> bool:
        """Whether its joints are `outer_yaw` and so on."""
        return self.old_names or self.dvrk_2_1 or self.version == "2.2.1"

    @property
    def tracking_tolerances(self) -> tuple[float, ...]:
        """For each actuator, the error in position mode at which it cuts the power."""
        return _OLD_TOLERANCES if self.before_2_4 else TRACKING_TOLERANCES

    @property
    def has_gravity_model(self) -> bool:
        """Whether it can compensate gravity by itself."""
        return self.gravity_compensation or (self.si and not self.before_2_4)

    @property
    def clutch_topics(self) -> tuple[str, ...]:
        """Those on which it publishes its clutch button."""
        if self.before_2_4:
            return (OLD_CLUTCH,)
        return {"both": (IO_CLUTCH, CLUTCH), "io": (IO_CLUTCH,), "none": ()}[self.clutch_topic]

    def lacks(self, topic: str) -> bool:
        """Whether such an arm is without this topic."""
        if topic in (CLUTCH, "servo_cs", "period_statistics"):
            return self.before_2_4
        if topic in (IO_CLUTCH, OLD_CLUTCH):
            return topic not in self.clutch_topics
        return self.dvrk_2_1 and (topic in ("hold", "free") or topic.endswith("_cp"))

    def applied_to(self, arm: Arm) -> Arm:
        """Only the Si changes the arm itself."""
        return Arm(as_si(arm.parameters)) if self.si else arm
