"""Teleoperation: a master that drives a simulated PSM, through a law and a channel that may delay its messages.

`teleoperate` runs one. The master is a simulated MTM that an `Operator` holds, a `RecordedMaster`, or any other
`Master`. A `Law` says what force the hand feels, and where the tool is sent. Subclass it to write your own.
"""

from .channel import Channel
from .laws import FourChannel, Law, Passive, PositionPosition, Unilateral, load_law
from .master import Master, MasterCommand, MasterState
from .messages import Port
from .operator import Operator
from .plan import Teleoperation, teleoperate
from .recorded import RecordedMaster
from .settings import PairSettings

__all__ = [
    "Channel", "FourChannel", "Law", "Master", "MasterCommand", "MasterState", "Operator", "PairSettings", "Passive",
    "Port", "PositionPosition", "RecordedMaster", "Teleoperation", "Unilateral", "load_law", "teleoperate",
]  # fmt: skip
