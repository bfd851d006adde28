"""How a simulated arm departs from its model."""

from typing import Annotated

from pydantic import Field

from ...common.schema import NonNegative, Positive, Schema
from ...models import Arm

MAX_DELAY = 0.1


class FlexibleMode(Schema):
    """The structure flexes between a motor and the links that it drives. The encoder is on the motor, and so it sees

    position / effort = (1 + share s^2 / (s^2 + 2 damping w s + w^2)) / (inertia s^2),       w = 2 pi frequency.
    """

    frequency: Annotated[float, Field(ge=1, le=150)]
    """Hz."""
    damping: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    share: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The inertia beyond the spring, over that before it."""


class Imperfections(Schema):
    """By default the arm is as its file says. The controller is told of none of these."""

    delay: Annotated[float, Field(ge=0, le=MAX_DELAY)] = 0.0
    """Seconds from a command to its effect, rounded to whole physics steps."""
    encoders: bool = False
    """Measure positions in whole encoder counts."""
    velocity_noise: NonNegative = 0.0
    """The standard deviation of white noise on measured velocities, in rad/s at each motor's shaft.

    It comes on top of the arm's own noise, so their variances add.
    """
    payload: NonNegative = 0.0
    """kg, at the tip."""
    mass_scale: Positive = 1.0
    friction_scale: NonNegative = 1.0
    seed: Annotated[int, Field(ge=0)] = 0
    noise_scale: NonNegative = 1.0
    """Times the arm's own velocity noise."""
    effort_scale: Positive = 1.0
    """Times every effort on its way to the amplifiers, and so times the gain of the loop."""
    modes: tuple[FlexibleMode, FlexibleMode, FlexibleMode] | tuple[()] = ()
    """For yaw, pitch and insertion."""

    def applied_to(self, arm: Arm) -> Arm:
        """The arm with the payload, and with its masses and friction scaled."""
        if (self.payload, self.mass_scale, self.friction_scale) == (0, 1, 1):
            return arm
        return Arm(arm.parameters.scaled(self.mass_scale, self.friction_scale).with_payload(self.payload))
