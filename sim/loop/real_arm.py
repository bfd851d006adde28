"""The base class of the backends for hardware."""

from collections.abc import Callable

from ...common.arrays import Array
from ...scenarios import Prop
from .backend import Backend


class RealArm(Backend):
    """The base class of a backend for a physical arm, which runs in real time and never waits for the loop."""

    real_time = True
    """Whether the arm runs on the wall clock and not on simulated time. This is always true for hardware."""
    neighbours: Callable[[], list[Prop]] = list
    """A function that returns the other arms' tools where they now stand, as obstacles in this arm's base frame.

    A scene sets it. For a single arm it returns an empty list.
    """

    def standing_at(self) -> Array | None:
        """Return the real arm's (7,) joint positions, or None if they are unknown.

        They are known at the earliest once `prepare` has been called. The other arms of a scene use them to treat this
        arm's tool as an obstacle. The base class always returns None.
        """
        return None
