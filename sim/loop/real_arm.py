"""The base class of the backends for hardware."""

from collections.abc import Callable

from ...common.arrays import Array
from ...models.dvrk.setup_joints import BaseFrame
from ...scenarios import Prop
from .backend import Backend


class RealArm(Backend):
    """The base class of a backend for a physical arm, which runs in real time and never waits for the loop."""

    real_time = True
    """Whether the arm runs on the wall clock and not on simulated time. This is always true for hardware."""
    neighbours: Callable[[], list[Prop]] = list
    """A function that returns the other arms' tools and links where they stand, as obstacles in this arm's base frame.

    A scene sets it. For a single arm it returns an empty list.
    """
    check_base_frames: Callable[[], str] = str
    """A function that compares the scene with the base frames that the arms publish, and returns a note on that.

    It raises `InputError` if they disagree. A scene sets it. For a single arm it returns "".
    """
    allow_overlap = False
    """Whether the arm may run although the collision shapes of its links overlap another arm or the world."""
    ignore_base_frames = False
    """Whether the arm may run in a scene that disagrees with the base frames that the dVRK publishes."""

    def home(self) -> None:
        """Enable and home the arm, without moving it to its start. The base class leaves that to `start`.

        A scene calls this on all its arms between `prepare` and `start`, so that each arm knows where the others are
        before it moves to its start.
        """

    def base_frame(self) -> BaseFrame | None:
        """Return where the arm's own software says that its base stands, or None if it does not say.

        The base class always returns None.
        """
        return None

    def standing_at(self) -> Array | None:
        """Return the real arm's (7,) joint positions, or None if they are unknown.

        They are known at the earliest once `prepare` has been called. The other arms of a scene use them to treat this
        arm's tool as an obstacle. The base class always returns None.
        """
        return None
