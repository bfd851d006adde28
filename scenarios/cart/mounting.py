"""What every arm of a scene has: a name, a pose, and a region in which its port may be placed."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ...common.schema import FromArray, Schema, Triple
from ..props import Placed


def _check_ros_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError(
            f"{name!r} is not a valid ROS name, which starts with a letter and has up to 40 of the characters A to Z, "
            "a to z, 0 to 9 and _. "
            'Rename the arm or the endoscope, for example to "PSM1" or "ECM"'
        )
    return name


Name = Annotated[str, AfterValidator(_check_ros_name)]
"""A field type for the name of an arm, which must be valid in a ROS topic."""


class PortRegion(Schema):
    """The places that `psmlab ports` may choose for one arm: a box for its port, and a range of headings.

    The port is the remote centre of motion (RCM), where the tool enters the body. The arm keeps its tilt.
    """

    low: Triple | None = None
    """The lowest x, y and z of the port, in m in the scene's frame. With None, the box lies over the arm's work."""
    high: Triple | None = None
    """The highest x, y and z of the port, in m. A coordinate that equals that of `low` is fixed."""
    heading: Annotated[tuple[float, ...], FromArray, Field(min_length=2, max_length=2)] = (-180.0, 180.0)
    """The lowest and the highest heading, in degrees. The heading is the last angle of the arm's `rotation`."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (self.low is None) != (self.high is None):
            raise ValueError("give both `low` and `high`, which are two corners of the port's box, or neither")
        if self.low and self.high and any(low > high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("no coordinate of `low` may be above that of `high`")
        if not 0 <= self.heading[1] - self.heading[0] <= 360:
            raise ValueError("`heading` must rise by 0 to 360 degrees; for a range across 180, write as in [150, 210]")
        return self


class Mounted(Placed):
    """An arm on the cart. Its pose is that of its base frame, whose origin is its remote centre of motion (RCM)."""

    port_region: PortRegion | None = None
    """Where `psmlab ports` may place the arm. With None, it may go anywhere over its work, at any heading."""
