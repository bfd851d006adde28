"""The handle in the browser with which the user drives each arm, and the keys that move it."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import make_pose, pose_from_seven, rotation_from_degrees
from ...scenarios.tasks.kit import pose_from
from ...scenarios.tasks.task import JAW_CLOSED, JAW_OPEN
from ..layout import Layout
from .depth_cues import tilt_of
from .server import Server
from .stage import set_pose

_HELP = """<div style="font-size:12px;margin:0 12px 8px">Drag a handle, or press:<br>
<b>J L</b> left, right &emsp; <b>I K</b> away, near &emsp; <b>U O</b> down, up<br>
<b>N M</b> turn{}<br>With <b>Shift</b>, a step is five times as long.</div>"""
_HEIGHT_ABOVE_FINGERS = 0.035
"""How far above the fingertips a PSM's handle is drawn, in m, so that it does not hide what they grasp."""
_STEP_DISTANCE = 0.001
"""The distance that one press of a key moves a handle, in m.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go.
"""
_STEP_ANGLE = 5.0
"""The angle by which one press of a key rotates a handle, in degrees.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go.
"""
_DIRECTIONS = {"J": (1, 0, 0), "L": (-1, 0, 0), "I": (0, 1, 0), "K": (0, -1, 0), "O": (0, 0, 1), "U": (0, 0, -1)}
"""The direction in which each key moves the marker (handle) that a gripper follows, as (left, away, up).

"Left" and "away" are horizontal directions, as seen from the endoscope, or by the operator of an MTM.
"""


class Handles:
    """The browser's controls for driving arms by hand: a handle for each arm, any jaws' sliders, and shortcut keys.

    A handle is the marker that the user drags in the browser to say where an arm's gripper should go. The keys move it
    left or right, away or nearer, and up or down. The first two directions are horizontal, as seen from the endoscope,
    or by the operator of an MTM. With Shift, a key moves a handle five times as far.
    """

    def __init__(self, server: Server, layout: Layout) -> None:
        gui = server.gui
        scene = server.scene
        self._names = layout.scene_context.names
        has_jaw = layout.arm.mechanism.takes_instrument
        size = 0.02 if has_jaw else 0.07  # an MTM's own handle is larger than a PSM's fingers
        self._handles = [
            scene.add_transform_controls(f"/handle_{k}", scale=size, line_width=2, depth_test=False, opacity=0.6)
            for k in range(len(layout.handles))
        ]
        level = rotation_from_degrees(tilt_of(layout))
        self._offset = _HEIGHT_ABOVE_FINGERS * level[2] if has_jaw else np.zeros(3)
        for k, pose in enumerate(layout.handles):
            self._move_to(k, pose)
        several = len(self._names) > 1
        more_keys = " &emsp; <b>G</b> grip or let go" if has_jaw else ""
        if several:
            more_keys += " &emsp; <b>T</b> next arm"
        gui.add_html(_HELP.format(more_keys))
        self._arm_dropdown: Any = gui.add_dropdown("keys move", self._names, visible=several)
        jaw_range = (
            round(math.degrees(JAW_CLOSED)),
            60,
            1,
            round(math.degrees(JAW_OPEN)),
        )  # lowest, highest, step and start
        with_jaws = self._names if has_jaw else ()
        self._jaws: list[Any] = [gui.add_slider(f"{name}: jaw (deg)", *jaw_range, marks=()) for name in with_jaws]
        self.last_control = self._jaws[-1] if has_jaw else self._arm_dropdown
        """The lowest of these controls in the side panel, below which the page puts its plots."""
        usual_left = (0, -1, 0) if has_jaw else (-1, 0, 0)
        endoscope = layout.scene_context.endoscope
        x, y, _ = level @ endoscope.camera()[:3, 0] if endoscope else usual_left
        self._axes = np.array([(x, y, 0), (y, -x, 0), (0, 0, math.hypot(x, y))]) @ level / (math.hypot(x, y) or 1)
        for modifier, steps in ((None, 1), ("shift", 5)):
            for key, direction in _DIRECTIONS.items():
                self._bind_key(
                    gui, key, modifier, partial(self._nudge, steps * _STEP_DISTANCE * np.array(direction), 0.0)
                )
            for key, sign in (("N", 1), ("M", -1)):
                self._bind_key(gui, key, modifier, partial(self._nudge, np.zeros(3), sign * steps * _STEP_ANGLE))
        if has_jaw:
            self._bind_key(gui, "G", None, self._toggle_jaw)
        self._bind_key(gui, "T", None, self._select_next_arm)

    def values(self) -> list[float]:
        """Return eight numbers for each arm in turn, which say where the user wants its gripper.

        They are the position (m) and quaternion (x, y, z, w) of the arm's draggable 3D marker, and the angle (rad) of
        its jaw slider, which is zero for an arm with no jaw.
        """
        values: list[float] = []
        for k in range(len(self._handles)):
            jaw = math.radians(self._jaws[k].value) if self._jaws else 0.0
            values += [*self._position_and_quaternion(k).tolist(), jaw]
        return values

    @staticmethod
    def _bind_key(gui: Any, key: str, modifier: str | None, act: Any) -> None:
        """Call `act` whenever `key` is pressed with `modifier`, which is "shift" or None."""

        async def pressed(_: Any) -> None:  # a coroutine, so that viser keeps the order of the keys
            act()

        gui.add_command(f"{modifier or ''} {key}".strip(), hotkey=key, modifier=modifier).on_trigger(pressed)

    @property
    def _selected_arm(self) -> int:
        """The index of the arm that the keyboard drives, as chosen in the page's "keys move" menu."""
        return self._names.index(self._arm_dropdown.value) if self._arm_dropdown.value in self._names else 0

    def _position_and_quaternion(self, k: int) -> Array:
        """Return the position (m) and unit quaternion (x, y, z, w) to which the handle of arm `k` sends the gripper."""
        position, quaternion = self._handles[k].position - self._offset, np.roll(self._handles[k].wxyz, -1)
        return np.asarray(np.r_[position, quaternion / (np.linalg.norm(quaternion) or np.nan)])

    def _move_to(self, k: int, pose: Array) -> None:
        """Put the handle of arm number `k` where it sends the gripper to the 4x4 `pose`."""
        set_pose(self._handles[k], make_pose(pose[:3, :3], pose[:3, 3] + self._offset))

    def _nudge(self, offset: Array, degrees: float) -> None:
        """Move and rotate the selected arm's handle, which is the marker that its gripper follows.

        `offset` is in m, along the directions left, away and up as seen from the endoscope. `degrees` is the rotation
        about the handle's z axis.
        """
        pose = pose_from_seven(self._position_and_quaternion(self._selected_arm)) @ pose_from((0, 0, 0), degrees)
        pose[:3, 3] += offset @ self._axes
        self._move_to(self._selected_arm, pose)

    def _toggle_jaw(self) -> None:
        jaw = self._jaws[self._selected_arm]
        jaw.value = round(math.degrees(JAW_CLOSED if jaw.value > 0 else JAW_OPEN))

    def _select_next_arm(self) -> None:
        self._arm_dropdown.value = self._names[(self._selected_arm + 1) % len(self._names)]
