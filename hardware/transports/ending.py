"""How a stream of commands is ended, by whichever process is left to do it: psmlab, its guard or its ROS helper.

The helper imports this under the workspace's Python, so it keeps to Python 3.8 and the standard library.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple


class LastPosition(NamedTuple):
    """The newest command of a stream. One of efforts has no joints."""

    joints: Sequence[float] = ()
    sent: float = 0.0
    """By the wall clock, which goes on while a computer sleeps."""

    @property
    def fresh(self) -> bool:
        """An older one must never be sent again, since somebody may have moved the arm."""
        return abs(time.time() - self.sent) < 0.25


def end_stream(
    send: Callable[[str, Sequence[float]], None],
    clutched: Callable[[], bool],
    last: LastPosition,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """Leave the arm holding, with zero velocity; or free, if a person has its clutch.

    `send` takes a topic, and for `servo_jp` the joints, which it sends with velocities of zero. Only that clears the
    dVRK's last velocity: `hold` does not. A clutched arm obeys commands, so those that were on their way have taken it
    from the person's hand, and `free` gives it back. `pause` may raise, to leave off.
    """
    if last.joints and last.fresh:
        send("servo_jp", last.joints)
    for _ in range(3):  # a last command, on its own topic, could overtake the first
        freed = clutched()
        send("free" if freed else "hold", ())
        pause(0.02)
    if freed and not clutched():
        send("hold", ())
