"""Teleoperation laws: the interface in `base`, and a file for each built-in law."""

from .base import Law
from .four_channel import FourChannel
from .loading import BUILT_IN_LAWS, law_name, load_law
from .passive import Passive
from .position_position import PositionPosition
from .unilateral import Unilateral

__all__ = ["BUILT_IN_LAWS", "FourChannel", "Law", "Passive", "PositionPosition", "Unilateral", "law_name", "load_law"]
