"""What a real MTM is sent while it is the master of a teleoperation. The guard sends all of it, and caps the force."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, quaternion_from_rotation
from ..transports import Transport
from ..transports.ending import MAX_POSITION_AGE, ROUND_DURATION, USE_COMPENSATION, WRENCH
from ..transports.topics import Stamped

_ABSOLUTE_WRENCH = "body/set_cf_orientation_absolute"
HANDLE_TOPICS = ("move_cp", WRENCH, "lock_orientation", "unlock_orientation", _ABSOLUTE_WRENCH)
"""The command topics that the guard needs for a master, beside those with which it stops any arm."""
_ALIGNING_PERIOD = 0.1
"""The time between two `move_cp` commands while the handle is being aligned, in seconds."""
_LOCK_TIMEOUT = 1.0
"""How long to wait for the arm to confirm a lock, in seconds. An arm that is silent for so long has ended the run."""
_LONGEST_RAMP_STEP = 0.01
"""The most time, in seconds, that counts toward one change of the force, so that a gap is not followed by a jump."""


class HandleMode(IntEnum):
    """What the handle is to do."""

    ALIGN = 0
    """Turn to the tool's orientation, under the dVRK's servo."""
    FREE = 1
    """Move with the hand, and push it with any force that is allowed."""
    LOCK = 2
    """Move with the hand, but keep its orientation."""


class HandleCommand(NamedTuple):
    """What the control process asks of the handle on one tick, in the frame of `measured_cp`."""

    stamp: float
    """When it was asked, in seconds on the wall clock."""
    mode: HandleMode
    """What the handle is to do."""
    rotation: Array
    """The (3, 3) rotation to align with or to keep. For a free handle, it is the measured one."""
    vector: Array
    """The (3,) position at which to align, in m; or the force with which a free handle pushes the hand, in N."""

    def values(self) -> list[float]:
        """Return the command as 14 numbers."""
        return [self.stamp, self.mode, *self.rotation.flat, *self.vector]

    @classmethod
    def from_values(cls, values: Sequence[float]) -> "HandleCommand":
        """Return the command whose `values` these are. Any after the first 14 are ignored."""
        return cls(values[0], HandleMode(int(values[1])), np.reshape(values[2:11], (3, 3)), np.array(values[11:14]))


class HandleRelay:
    """The part of the guard that turns each `HandleCommand` into the dVRK's commands, over `transport`.

    Commands on different topics can overtake each other. So a wrench or a move is repeated for as long as it is wanted,
    and nothing else follows a lock until the arm has confirmed it. A lock that came after a move would take the first
    three joints out of the servo, and leave them with their last torques.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._max_force = self._max_force_rate = 0.0
        self._lock_sent_at = -math.inf
        self.forget()
        quaternion_from_rotation(np.eye(3))  # the first call is slow, and would stall the guard at its first move
        transport.subscribe("orientation_locked", self._on_lock)

    def forget(self) -> None:
        """Forget what the arm was last sent. Call this when the arm is stopped."""
        self._mode: HandleMode | None = None
        self._force = np.zeros(3)
        self._sent_at = -math.inf

    def allow_force(self, max_force: float, max_force_rate: float) -> None:
        """Pass on forces of up to `max_force` in N, which change by up to `max_force_rate` in N/s."""
        self._max_force, self._max_force_rate = max_force, max_force_rate
        self._transport.publish(_ABSOLUTE_WRENCH, False)  # another program may have changed the wrench's frame

    def relay(self, command: HandleCommand) -> None:
        """Send the arm whatever `command` calls for, unless the command is stale."""
        transport = self._transport
        if abs(transport.clock.time() - command.stamp) > MAX_POSITION_AGE:
            return
        now = transport.clock.monotonic()
        mode = HandleMode.LOCK if now - self._lock_sent_at < _LOCK_TIMEOUT else command.mode
        is_new, self._mode = mode != self._mode, mode
        elapsed = now - self._sent_at
        if mode == HandleMode.ALIGN:
            self._force = np.zeros(3)
            if is_new or elapsed > _ALIGNING_PERIOD:
                self._sent_at = now
                transport.publish("move_cp", Stamped(command.stamp, make_pose(command.rotation, command.vector)))
            return
        if is_new:
            transport.publish(USE_COMPENSATION, True)
        force = self._capped(command.vector, elapsed) if mode == HandleMode.FREE and not is_new else np.zeros(3)
        if is_new or force.any() or self._force.any() or elapsed > ROUND_DURATION:
            self._force, self._sent_at = force, now
            in_the_handle = force @ command.rotation if force.any() else force
            transport.publish(WRENCH, Stamped(command.stamp, np.concatenate([np.zeros(3), in_the_handle])))
        if is_new and mode == HandleMode.FREE:
            transport.publish("unlock_orientation")
        elif is_new and command.mode == HandleMode.LOCK:
            self._lock_sent_at = now
            transport.publish("lock_orientation", command.rotation)

    def _capped(self, force: Array, elapsed: float) -> Array:
        """Return the (3,) `force` in N within the caps, `elapsed` seconds after the last. Zero is returned at once."""
        size = float(np.linalg.norm(force))
        if not (self._max_force and 0 < size < math.inf):
            return np.zeros(3)
        change = force * min(1.0, self._max_force / size) - self._force
        longest = self._max_force_rate * min(elapsed, _LONGEST_RAMP_STEP)
        return np.asarray(self._force + change * min(1.0, longest / max(float(np.linalg.norm(change)), 1e-12)))

    def _on_lock(self, locked: bool) -> None:
        if locked:
            self._lock_sent_at = -math.inf
