"""What a data file holds, and what a user may have to say about it."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PositiveInt

from ..common.arrays import Array, resample
from ..common.schema import Positive, Schema
from .selection import as_text


class FileOptions(Schema):
    """What a data file does not say about itself."""

    units: Literal["m", "dm", "cm", "mm", "um", "in"] | None = None
    """Of lengths, where the header gives none; metres by default."""
    degrees: bool = False
    joints: bool = False
    """Columns without names are joints."""
    rate: Positive | None = None
    """Rows a second, for a file with no time column."""
    layout: Literal["wpi"] | None = None
    name: str | None = None
    """The arm to take from a file that has several."""
    topic: str | None = None
    """measured_js or setpoint_js; or the name of a bag's topic that has a joint trajectory."""
    trajectory: PositiveInt | None = None
    """Which joint trajectory to take from a file that has several, counted from 1."""
    columns: Annotated[str | None, BeforeValidator(as_text)] = None
    """Which columns are what, as in "t=1 q=2-8" or {"t": 1, "q": "joint_*"}; docs/formats.md has the rules."""
    by_row: bool = False
    """A table with no header has a signal in each row."""
    from_tracker: ClassVar[bool] = False
    """Poses may then be in any frame, an empty cell is read as NaN, and six or more unnamed columns are joints."""
    marker_first: ClassVar[bool] = False
    """A marker's columns are read, whatever else the table has."""


@dataclass(frozen=True)
class Commands:
    """The positions that an arm's servo was given, on the clock of the recording that they belong to."""

    t: Array
    q: Array
    dq: Array | None = None
    """None if the servo was given positions alone."""
    held: bool = True
    """Whether each row is one command that stays until the next. If not, the rows are samples of a quicker stream."""
    delay: float = 0.0
    """Seconds from `t` until the servo has the command."""
    guessed: bool = False
    """Nothing recorded that delay, so it is to be estimated."""

    def at(self, t: Array) -> tuple[Array, Array]:
        """The servo's position and velocity setpoints at these times."""
        t, both = t - self.delay, np.hstack([self.q, np.zeros_like(self.q) if self.dq is None else self.dq])
        rows = both[(np.searchsorted(self.t, t + 1e-9) - 1).clip(0)] if self.held else resample(t, self.t, both)
        q, dq = np.hsplit(rows, 2)
        return q, dq

    def smoothed(self, servo_period: float = 0.001) -> "Commands":
        """The line through the middle of each stair, which is all that a much slower arm feels."""
        if not self.held:
            return self
        return replace(self, held=False, delay=self.delay + max(0.0, np.median(np.diff(self.t)) - servo_period) / 2)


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
    commanded_effort: Array | None = None
    """What the amplifiers were asked for, where `effort` is what they gave."""
    commands: Commands | None = None
    start: float = 0.0
    """What the file's own clock read at `t` = 0."""
    ddq: Array | None = None
    is_plan: bool = False
    """The samples are a planner's points: exact, and not to be smoothed. Its rates have NaN where a point had none."""
