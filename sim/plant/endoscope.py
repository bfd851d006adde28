"""The endoscope's arm (ECM) in a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import ecm
from ...scenarios import Endoscope


class SceneEndoscope:
    """It has no dynamics: it goes where it is told at the dVRK's speeds, and stays within the joints' limits."""

    def __init__(self, settings: Endoscope) -> None:
        self.settings, self.q, self.dq = settings, np.array(settings.joints), np.zeros(4)
        self.goal, self._moving = self.q.copy(), False

    @property
    def pose(self) -> Array:
        """The camera's 4x4 pose in the scene: z ahead, y up, x left."""
        return self.settings.camera(self.q)

    def servo_jp(self, q: ArrayLike) -> None:
        """Send it to a yaw, a pitch, an insertion and a roll, in radians and metres."""
        if (q := finite_array(q, "q")).shape != (4,):
            raise InputError(f"The endoscope has four joints ({', '.join(ecm.JOINT_NAMES)}); got shape {q.shape}.")
        self.goal, self._moving = q.clip(ecm.LOWER, ecm.UPPER), True

    def advance(self, seconds: float) -> None:
        """Move toward the goal for so long. The simulation calls this."""
        if self._moving:
            change = (self.goal - self.q).clip(-seconds * ecm.SPEED, seconds * ecm.SPEED)
            self.q, self.dq, self._moving = self.q + change, change / seconds, bool(change.any())

    def get_state(self) -> Array:
        """Return its positions, velocities and goal, as a (3, 4) array."""
        return np.array([self.q, self.dq, self.goal])

    def set_state(self, state: Array) -> None:
        """Restore what `get_state` returned."""
        self.q, self.dq, self.goal = state.copy()
        self._moving = True
