"""The camera pedal, with which two masters move the endoscope while their tools hold.

It follows mtsTeleOperationECM.cpp of sawIntuitiveResearchKit 2.4. The operator holds the picture like a handlebar, so
the picture moves with the hands and the endoscope moves the other way.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..models import ecm
from ..sim import ScenePlan
from ..sim.loop.controlled_endoscope import ControlledEndoscope
from .master import MasterState
from .pair import Pair

INSERTION_SCALE = 0.2
"""How far the endoscope goes in for each metre that the hands come toward the operator. It is the dVRK's default."""


def endoscope_goal(start: Array, hands_at_start: Array, hands: Array) -> Array:
    """Return the endoscope's four joint positions, in rad and m, for a motion of the hands since the pedal was pressed.

    The direction of the hands' midpoint gives the yaw and the pitch, its distance the insertion, and the line between
    the hands the roll.

    Args:
        start: The endoscope's joint positions when the pedal was pressed.
        hands_at_start: The (2, 3) positions of the right and the left handle then, in m in the display's frame.
        hands: Their positions now.
    """
    change = _handlebar(hands) - _handlebar(hands_at_start)
    sideways, upward, roll = (math.remainder(angle, math.tau) for angle in change[[0, 1, 3]])
    cos, sin = math.cos(start[3] + roll), math.sin(start[3] + roll)
    yaw, pitch = sideways * cos - upward * sin, upward * cos + sideways * sin
    return np.asarray(start + np.array([yaw, pitch, INSERTION_SCALE * change[2], roll]))


def _handlebar(hands: Array) -> Array:
    """Return the four quantities whose changes move the endoscope, for the (2, 3) positions of the right and left hand.

    They are the angles of the hands' midpoint about the display's -y and x, minus its distance, and the angle about -z
    of the normal to the plane through the hands and the eye.
    """
    x, y, z = middle = hands.mean(axis=0)
    up = np.cross(hands[0] - hands[1], middle)
    return np.array([-math.atan2(x, z), -math.atan2(y, z), -np.linalg.norm(middle), -math.atan2(up[1], up[0])])


class CameraPedal:
    """The link from two masters to a scene's endoscope, which also keeps the pairs in the camera's frame.

    Args:
        scene: The scene.
        endoscope: Its endoscope in the running loop.
        pairs: The two pairs.
        names: The name of each pair's master. The first is the right hand, unless it is named MTML.
    """

    def __init__(
        self, scene: ScenePlan, endoscope: ControlledEndoscope, pairs: Sequence[Pair], names: Sequence[str]
    ) -> None:
        self._settings = scene.endoscope
        self._bases = scene.bases
        self._endoscope = endoscope
        self._pairs = pairs
        self._right_first = -1 if names[0].upper().endswith("MTML") else 1
        self._goal = np.array(scene.endoscope.joints)
        self._at_press: tuple[Array, Array] | None = None  # the goal and the hands when the pedal was pressed

    def update(self, states: Sequence[MasterState]) -> None:
        """Set the endoscope's reference for this tick, from the `states` of the two masters.

        The clutch, or the operator's leaving, holds the endoscope too, and it then goes on from where it stands.
        """
        if all(state.camera and state.present and not state.clutch for state in states):
            hands = np.array([state.pose[:3, 3] for state in states])[:: self._right_first]
            self._at_press = self._at_press or (self._goal, hands)
            self._goal = endoscope_goal(*self._at_press, hands).clip(ecm.LOWER, ecm.UPPER)
            camera = self._settings.camera(self._goal)[:3, :3]
            for pair in self._pairs:
                pair.camera = self._bases[pair.tool.name][:3, :3].T @ camera
        else:
            self._at_press = None
        self._endoscope.path.q[self._endoscope.count - 1] = self._goal
