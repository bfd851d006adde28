"""What a data file holds, and what a user may have to say about it."""

from dataclasses import dataclass
from typing import Literal

from ..common.arrays import Array
from ..common.schema import Positive, Schema


class FileOptions(Schema):
    units: Literal["m", "dm", "cm", "mm", "um", "in"] | None = None
    """Of lengths, where the header gives none; metres by default."""
    degrees: bool = False
    joints: bool = False
    """Columns without names are joints."""
    rate: Positive | None = None
    """Rows a second, for a file with no time column."""
    layout: Literal["wpi"] | None = None
    name: str | None = None
    """The arm to take from a bag that has several."""
    topic: Literal["measured_js", "setpoint_js"] | None = None


@dataclass(frozen=True)
class Recording:
    """Samples along the first axis; a signal that the file lacks is None. `t` starts at zero."""

    source: str
    t: Array | None = None
    position: Array | None = None
    quaternion: Array | None = None
    """Unit length, scalar last."""
    jaw: Array | None = None
    """Beside a tip path. Joint signals have the jaw as their seventh column instead, if they have it."""
    q: Array | None = None
    dq: Array | None = None
    effort: Array | None = None
    notes: tuple[str, ...] = ()
