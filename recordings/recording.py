"""The signals that a data file holds, and the options that say how to read them."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, NonNegativeInt, PositiveInt

from ..common.arrays import Array, resample
from ..common.schema import Positive, Schema
from ..models.mechanisms import PSM, Mechanism
from .selection import columns_as_text


class FileOptions(Schema):
    """Options that tell `read_recording` what a data file does not say about itself.

    Raises:
        InputError: An option is unknown, or has an invalid value.
    """

    units: Literal["m", "dm", "cm", "mm", "um", "in"] | None = None
    """The unit of length of the file's columns whose heading states no unit. None means metres."""
    degrees: bool = False
    """Whether the angles whose header gives no unit are in degrees, and not radians."""
    joints: bool = False
    """Whether columns without names are joint positions, and not the tip's x, y and z."""
    rate: Positive | None = None
    """The sampling rate in Hz, for a file with no time column. If the file has times, they must agree within 5%."""
    layout: Literal["wpi"] | None = None
    """The name of a fixed layout of columns, or None to find the columns by their names.

    "wpi" is the layout of Wang et al. (RA-L 2019): 7 positions, 7 velocities and 7 efforts with no header. For a PSM,
    the last three of each seven are those of the tool's discs. For an MTM, all seven are those of the motors.
    """
    name: str | None = None
    """The name of the arm to read, such as "PSM1", from a file that has several."""
    topic: str | None = None
    """The ROS topic whose data is read from the file, or None to choose one automatically.

    "measured_js" is the measured joint states, and "setpoint_js" is the joint setpoints. Those two also choose among a
    table's columns. Any other value names a bag's topic that has a planned joint trajectory.
    """
    trajectory: PositiveInt | None = None
    """The number, counted from 1, of the joint trajectory to read from a file that has several."""
    episode: NonNegativeInt | None = None
    """The number, counted from 0, of the episode to read from a LeRobot dataset that has several."""
    columns: Annotated[str | None, BeforeValidator(columns_as_text)] = None
    """The columns that hold each signal, as in "t=1 q=2-8" or {"t": 1, "q": "joint_*"}.

    Columns are counted from 1. docs/formats.md has the rules.
    """
    by_row: bool = False
    """Whether a table with no header is transposed, with one quantity in each row and one instant in each column."""
    from_tracker: ClassVar[bool] = False
    """Whether the file may hold measurements from an external position tracker. Only subclasses set this to True.

    If it is True, poses need not be in the arm's base frame, and an empty cell is read as NaN. A table with no header
    and six or more columns is then read as joint positions.
    """
    marker_first: ClassVar[bool] = False
    """Whether to read a table's columns with the pose of a tracker's marker, such as `marker_x`, if it has them.

    They are then read in place of any joint positions or tip poses in the table. Only subclasses set this to True.
    """


@dataclass(frozen=True)
class Commands:
    """The joint setpoints that were sent to an arm's position servo during a recording."""

    t: Array
    """The (n,) times at which the setpoints were logged, in seconds, on the same clock as `Recording.t`."""
    q: Array
    """The (n, joints) commanded positions, in rad, and m for the insertion."""
    dq: Array | None = None
    """The (n, joints) commanded velocities, in rad/s and m/s; or None if the servo was sent only positions."""
    held: bool = True
    """Whether each recorded setpoint stays in force until the next one (a zero-order hold).

    If False, the setpoints were sent more often than they were recorded, and the recorded ones are interpolated
    linearly.
    """
    delay: float = 0.0
    """The delay, in seconds, from the time at which a setpoint was logged until the position servo received it."""
    guessed: bool = False
    """Whether the delay from logging a setpoint to the servo receiving it (`delay`) is only a guess.

    That is so if the file did not record the delay. The caller should then estimate it from the data.
    """

    def at(self, t: Array) -> tuple[Array, Array]:
        """Return the setpoints that the servo has at the given times, allowing for `delay`.

        Args:
            t: The (m,) times, in seconds on the recording's clock.

        Returns:
            The (m, joints) positions in rad and m, and the (m, joints) velocities in rad/s and m/s. The velocities are
                zero if none were sent.
        """
        t = t - self.delay
        setpoints = np.hstack([self.q, np.zeros_like(self.q) if self.dq is None else self.dq])
        rows = (
            setpoints[(np.searchsorted(self.t, t + 1e-9) - 1).clip(0)] if self.held else resample(t, self.t, setpoints)
        )
        q, dq = np.hsplit(rows, 2)
        return q, dq

    def smoothed(self, servo_period: float = 0.001) -> "Commands":
        """Return a copy of the commands in which the setpoint changes linearly, instead of jumping at each command.

        Commands that are each held until the next form a staircase in time. The copy follows the line through the
        middle of each stair. An arm that responds much more slowly than the commands arrive behaves as if it were sent
        that line.

        Args:
            servo_period: The period of the position servo's control loop, in seconds.

        Returns:
            Commands with `held` set to False, and with `delay` raised by half of (command period - `servo_period`) if
                that is positive. If `held` is already False, the commands are returned unchanged.
        """
        if not self.held:
            return self
        return replace(self, held=False, delay=self.delay + max(0.0, np.median(np.diff(self.t)) - servo_period) / 2)


@dataclass(frozen=True)
class Recording:
    """The signals of one data file, in SI units, with samples along the first axis.

    A recording has either a path of the tip (`position`, and perhaps `quaternion` and `jaw`) or joint signals (`q`, and
    perhaps others). A signal that the file lacks is None.

    Joint signals have a column for each of the 7 joints of `mechanism`. A PSM's may have only the first 6 without the
    jaw, or the first 3 without the wrist.
    """

    source: str
    """Where the data came from, such as the file's path, for messages."""
    t: Array | None = None
    """The (n,) times of the samples, in seconds from the first."""
    position: Array | None = None
    """The (n, 3) positions of the tool's tip, in m in the arm's base frame.

    Positions that were measured by an external tracker may be in any coordinate frame.
    """
    quaternion: Array | None = None
    """The (n, 4) orientations of the tip as unit quaternions (x, y, z, w), in the same frame as `position`."""
    jaw: Array | None = None
    """The (n,) jaw angles in radians that go with a path of the tip.

    Joint signals have the jaw as their seventh column instead, if they have it.
    """
    q: Array | None = None
    """The (n, joints) joint positions, in rad, and m for the insertion."""
    dq: Array | None = None
    """The (n, joints) joint velocities, in rad/s, and m/s for the insertion."""
    effort: Array | None = None
    """The (n, joints) measured joint efforts, in N m, and N for the insertion."""
    notes: tuple[str, ...] = ()
    """Sentences that tell the user how the file was read, such as which columns were ignored."""
    commanded_effort: Array | None = None
    """The (n, joints) joint efforts that were requested from the motors' amplifiers, in N m (N for the insertion).

    The efforts that the amplifiers actually delivered are in `Recording.effort`.
    """
    commands: Commands | None = None
    """The setpoints that were sent to the arm's position servo.

    This is None unless the file has them and was read with `with_commands=True`.
    """
    start: float = 0.0
    """The timestamp that the data file gives for its first sample, in seconds. `Recording.t` is counted from it.

    It is set only for recorded joint signals. It is 0 for a path of the tip or a planned trajectory.
    """
    ddq: Array | None = None
    """The (n, joints) joint accelerations, in rad/s^2 (m/s^2 for the insertion). Only a planned trajectory has them."""
    is_plan: bool = False
    """Whether the samples are a motion planner's points, which are exact and must not be smoothed.

    A plan's `dq` and `ddq` are NaN at any point that did not give them.
    """
    mechanism: Mechanism = PSM
    """The kind of arm that the joint signals were read for. It is a PSM unless the file or the caller named another."""
    is_simulated: bool = False
    """Whether the recording is known to be of a simulated arm, as the log of a simulated run is."""
