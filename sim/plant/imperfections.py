"""The ways in which a simulated arm can differ from its model."""

from typing import Annotated

from pydantic import Field

from ...common.schema import NonNegative, Positive, Schema
from ...models import Arm

MAX_DELAY = 0.1
"""The longest command delay that can be simulated, in seconds."""


class FlexibleMode(Schema):
    """A vibration mode of the structure between a motor and the links that it drives.

    The encoder is on the motor, so the transfer function that it sees is

        position / effort = (1 + share s^2 / (s^2 + 2 damping w s + w^2)) / (inertia s^2),       w = 2 pi frequency.
    """

    frequency: Annotated[float, Field(ge=1, le=150)]
    """The mode's natural frequency, in Hz."""
    damping: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The mode's damping ratio."""
    share: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The inertia of the links divided by that of the motor, in this model of a structural vibration.

    The model treats the motor and the links that it drives as two inertias that are joined by a spring.
    """


class Imperfections(Schema):
    """The ways in which a simulated arm differs from its arm file. By default there are none.

    The controller's model includes none of these imperfections.
    """

    delay: Annotated[float, Field(ge=0, le=MAX_DELAY)] = 0.0
    """The time from a command to its effect, in seconds, up to 0.1. It is rounded to whole physics steps."""
    encoders: bool = False
    """Whether measured positions are rounded to whole encoder counts."""
    velocity_noise: NonNegative = 0.0
    """The standard deviation of white noise on the measured velocities, in rad/s at each motor's shaft.

    This noise comes on top of the noise in the arm file, so their variances add.
    """
    payload: NonNegative = 0.0
    """The mass of a payload at the tip, in kg."""
    mass_scale: Positive = 1.0
    """The factor by which the links' masses and inertias are multiplied."""
    friction_scale: NonNegative = 1.0
    """The factor by which the joints' friction is multiplied."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the velocity noise. The same seed gives the same run."""
    noise_scale: NonNegative = 1.0
    """The factor by which the velocity noise in the arm file is multiplied."""
    effort_scale: Positive = 1.0
    """The factor by which every effort is multiplied before it reaches the amplifiers. It scales the loop gain."""
    modes: tuple[FlexibleMode, FlexibleMode, FlexibleMode] | tuple[()] = ()
    """The structural vibration of the yaw, pitch and insertion joints, as one `FlexibleMode` for each, in that order.

    The default is an empty tuple, for a rigid structure.
    """

    def applied_to(self, arm: Arm) -> Arm:
        """Add the payload to an arm, and scale its masses and friction.

        Args:
            arm: The arm as its file describes it.

        Returns:
            The plant to simulate. This is `arm` itself if there is no payload and neither scale is changed.
        """
        if (self.payload, self.mass_scale, self.friction_scale) == (0, 1, 1):
            return arm
        parameters = arm.parameters
        if (self.mass_scale, self.friction_scale) != (1, 1):
            parameters = parameters.scaled(self.mass_scale, self.friction_scale)
        return Arm(parameters.with_payload(self.payload))
