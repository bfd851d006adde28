"""The base of a backend for hardware."""

from collections.abc import Callable

from ...common.arrays import Array
from ...scenarios import Prop
from .backend import Backend


class RealArm(Backend):
    """The base of a backend for hardware, on which time passes by itself."""

    real_time = True
    neighbours: Callable[[], list[Prop]] = list
    """In a scene: the other arms' tools as they now stand, in this arm's frame."""

    def standing_at(self) -> Array | None:
        """Its joints before the run, once it is prepared; if it knows them."""
        return None
