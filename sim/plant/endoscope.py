"""The endoscope's arm (ECM) in a simulation."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import ecm
from ...scenarios import Endoscope


class SceneEndoscope:
    """A simulated endoscope arm (ECM), with kinematics but no dynamics.

    It moves toward its goal at the speeds of the dVRK's `move` commands, and stays within its joint limits. Its four
    joints are yaw, pitch, insertion and roll, in rad (m for the insertion).
    """

    def __init__(self, settings: Endoscope) -> None:
        self.settings = settings
        """The endoscope's placement, initial joints and optics."""
        self.q = np.array(settings.joints)
        """The (4,) joint positions, in rad (m for the insertion)."""
        self.dq = np.zeros(4)
        """The (4,) joint velocities, in rad/s (m/s for the insertion)."""
        self.goal = self.q.copy()
        """The (4,) joint positions that the endoscope is moving toward."""
        self._moving = False

    @property
    def pose(self) -> Array:
        """The 4x4 pose of the camera in the scene's frame. The camera's z points ahead, its y up and its x left."""
        return self.settings.camera(self.q)

    def servo_jp(self, q: ArrayLike) -> None:
        """Set the joint positions that the endoscope moves toward.

        Args:
            q: The yaw, pitch, insertion and roll, in rad (m for the insertion). They are clipped to the joint limits.

        Raises:
            InputError: `q` is not four finite numbers.
        """
        q = finite_array(q, "q")
        if q.shape != (4,):
            raise InputError(
                f"The endoscope has four joints ({', '.join(ecm.JOINT_NAMES)}), so `q` must be four numbers; got "
                f"shape {q.shape}."
            )
        self.goal = q.clip(ecm.LOWER, ecm.UPPER)
        self._moving = True

    def advance(self, seconds: float) -> None:
        """Move the endoscope's joints toward their last commanded positions, for a time of `seconds`.

        The simulation calls this once in each control period.
        """
        if self._moving:
            change = (self.goal - self.q).clip(-seconds * ecm.SPEED, seconds * ecm.SPEED)
            self.q, self.dq = self.q + change, change / seconds
            self._moving = bool(change.any())

    def get_state(self) -> Array:
        """Return a (3, 4) array whose rows are the endoscope's joint positions, velocities and commanded positions."""
        return np.array([self.q, self.dq, self.goal])

    def set_state(self, state: Array) -> None:
        """Restore a state that `get_state` returned."""
        self.q, self.dq, self.goal = state.copy()
        self._moving = True
