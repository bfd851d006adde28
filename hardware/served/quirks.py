"""How one lab's arm differs from another's."""

from ...common.schema import Schema


class Quirks(Schema):
    """How one lab's arm differs from another's."""

    tool: bool = True
    old_names: bool = False
    """`outer_yaw` and so on, as up to dVRK 2.2.1."""
    gravity_compensation: bool = False
    """Whether a model is loaded, and on at the start, as on a PSM Si."""
    base_frame: tuple[float, float, float, float, float, float] = (0, 0, 0, 0, 0, 0)
    """The RCM's frame in the lab's: x, y, z, then degrees about the fixed x, y and z."""
