"""The link between the master and the tool, with its delay, its jitter and its loss."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..common.schema import Schema

MAX_CHANNEL_DELAY = 5.0
"""The longest delay, and the largest jitter, that a channel may have each way, in seconds."""
TO_TOOL, TO_MASTER = range(2)
_Seconds = Annotated[float, Field(ge=0, le=MAX_CHANNEL_DELAY)]


class Channel(Schema):
    """A link that carries a message each way on every tick, as UDP would.

    The receiver keeps the newest message that it has, and drops any older one that arrives after it.
    """

    delay: _Seconds = 0.0
    """The shortest time that a message takes, each way, in seconds. It is rounded to whole control periods."""
    jitter: _Seconds = 0.0
    """The largest further time that a message takes, in seconds. Each one's is drawn uniformly from zero to this."""
    loss: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The probability that a message never arrives."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for the jitter and the loss. The same seed gives the same run."""

    def longest_ticks(self, dt: float) -> int:
        """Return the largest number of control ticks for which a message can be under way.

        Args:
            dt: The control period, in seconds.

        Returns:
            The delay and the jitter together, in ticks.
        """
        return round((self.delay + self.jitter) / dt)

    def newest_messages(self, ticks: int, dt: float, pair: int = 0) -> NDArray[np.int64]:
        """Return which message each end holds on each tick of a run.

        Args:
            ticks: The number of ticks in the run.
            dt: The control period, in seconds.
            pair: The number of the pair of arms, since each pair's messages are delayed and lost on their own.

        Returns:
            A (ticks, 2) array with the tick on which the newest message that has arrived was sent, or -1 if none has.
                The columns are for the tool and for the master. Each tick serves the master first, so a message to the
                master takes one tick more.
        """
        sent = np.arange(ticks)
        newest = np.full((ticks, 2), -1)
        for direction in (TO_TOOL, TO_MASTER):
            lateness, chance = np.random.default_rng([self.seed, pair, direction]).random((ticks, 2)).T
            arrival = sent + np.rint((self.delay + self.jitter * lateness) / dt).astype(int) + (direction == TO_MASTER)
            arrives = (chance >= self.loss) & (arrival < ticks)
            np.maximum.at(newest[:, direction], arrival[arrives], sent[arrives])
        return np.maximum.accumulate(newest)
