"""The message that each end of a teleoperation sends to the other on every tick."""

import numpy as np

from ..common.arrays import Array

POSITION, VELOCITY, FORCE, EXTRA, _, STATUS, ROTATION, _, _, SHORTFALL = range(10)
"""The rows of a message, each of three numbers. `Port` describes the first five.

The three rows from `ROTATION` are the columns of the tool's rotation: its goal from the master, and its setpoint from
the tool. `SHORTFALL` is the tool's setpoint minus the position that the law asked for, which is zero unless a limit
acts.
"""
AGE, JAW_ANGLE = range(2)
"""The columns of the row `STATUS`: the message's age in seconds, and the jaw's goal or setpoint in rad."""
MESSAGE_SHAPE = (10, 3)


class Port:
    """The state of one end of a teleoperation, the master or the tool, as a law sees it.

    Vectors are along the axes of the PSM's base frame. Lengths are at the scale of the hand, so the tool's are divided
    by the motion scale. The master's position leaves out all that the hand moves while the clutch is pressed. So the
    two positions are equal when the tool is exactly where the hand has sent it.

    Args:
        message: The (10, 3) array that holds the state. The default is one of zeros.
    """

    def __init__(self, message: Array | None = None) -> None:
        self.message = np.zeros(MESSAGE_SHAPE) if message is None else message
        """The array that holds the state, in the form in which compiled laws take it."""

    @property
    def position(self) -> Array:
        """The (3,) position of the tip, in m at the scale of the hand."""
        return np.array(self.message[POSITION])

    @property
    def velocity(self) -> Array:
        """The (3,) velocity of the tip, in m/s at the scale of the hand."""
        return np.array(self.message[VELOCITY])

    @property
    def force(self) -> Array:
        """The (3,) estimated force, in N, of the hand on the master or of the world on the tool. It is not scaled."""
        return np.array(self.message[FORCE])

    @property
    def extra(self) -> Array:
        """Six numbers that a law may write on its own side, to read them at the other: wave variables, for example."""
        return self.message[EXTRA : EXTRA + 2].reshape(6)

    @property
    def age(self) -> float:
        """The time that has passed since this state was measured, in seconds. It is zero on a law's own side."""
        return float(self.message[STATUS, AGE])
