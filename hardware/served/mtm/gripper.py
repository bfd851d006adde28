"""The gripper of a served MTM, which has no motor, and the events that the dVRK derives from its angle."""

import math

from ....common.errors import InputError
from ....models.dvrk.console import GRIPPER_OPEN
from ..core.arm import Emit

_DEBOUNCE = 0.2
"""How long the gripper must stay closed, or open, before the dVRK reports that it is, in seconds."""


class Gripper:
    """A simulated gripper, which reports on `gripper/closed` and `gripper/pinch` through the function `emit`."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self.angle = GRIPPER_OPEN
        """The opening in rad. It is zero where the second spring begins, and negative when that is squeezed."""
        self._seconds_to_report = math.inf

    @property
    def is_closed(self) -> bool:
        """Whether the gripper is at zero, or squeezed beyond it."""
        return self.angle <= 0

    def move_to(self, angle: float) -> None:
        """Set the opening to `angle` in rad, as the operator's fingers do. Raise `InputError` if it is not finite."""
        if not math.isfinite(angle):
            raise InputError(f"the gripper's angle must be a finite number, in rad; got {angle}")
        was_closed, self.angle = self.is_closed, angle
        if self.is_closed != was_closed:
            self._seconds_to_report = _DEBOUNCE

    def advance(self, seconds: float) -> None:
        """Let `seconds` pass, and publish the events that are then due."""
        self._seconds_to_report -= seconds
        if self._seconds_to_report < 0:
            self._seconds_to_report = math.inf
            self._emit("gripper/closed", self.is_closed)
            if self.is_closed:
                self._emit("gripper/pinch", None)
