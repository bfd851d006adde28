"""The window's own process: it draws frames, and reports sliders and keys."""

import os
import sys
import time
from itertools import count
from typing import Any

import numpy as np

from ..bullet import Client
from .scene import INK, TRUE_TRAIL, Camera, Scene
from .trail import Trail
from .window import Frame, Layout, receive, send

_OPTIONS = (
    "--width=1280 --height=800 --background_color_red=0.95 --background_color_green=0.96 --background_color_blue=0.97"
)
_FIELD_OF_VIEW = 90.0  # fixed in PyBullet


class Drawing:
    def __init__(self, layout: Layout) -> None:
        self.bullet = bullet = Client(_OPTIONS)
        for feature in (
            "RGB_BUFFER_PREVIEW",
            "DEPTH_BUFFER_PREVIEW",
            "SEGMENTATION_MARK_PREVIEW",
            "SHADOWS",
            "KEYBOARD_SHORTCUTS",
            "MOUSE_PICKING",
            "RENDERING",
        ):
            bullet.configureDebugVisualizer(getattr(bullet, f"COV_ENABLE_{feature}"), 0)
        self._layout, self._scene = layout, Scene(layout.arm, bullet, layout.reference, layout.world)
        self._trail = None if layout.reference is None else Trail(bullet, layout.reference)
        both = layout.calibrated and layout.reference is not None
        self._true_trail = Trail(bullet, np.asarray(layout.reference), TRUE_TRAIL) if both else None
        self._actions = {**layout.actions, "c": "close-up", "q": "quit"}
        self._sliders = [bullet.addUserDebugParameter(f" {slider.label}", *slider[1:]) for slider in layout.sliders]
        self._untouched = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        self._buttons = {
            action: bullet.addUserDebugParameter(f" {action} ({key.strip() or 'space'})", 1, 0, 0)
            for key, action in self._actions.items()
        }
        self._presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        self._items: dict[int, int] = {}
        self._turns, self._close_up = count(), False
        self._look(Camera.on_arm(_FIELD_OF_VIEW))
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_RENDERING, 1, lightPosition=(3, 2, 4))

    def draw(self, frame: Frame) -> None:
        """Each line of text costs PyBullet a whole frame, so they take turns."""
        self._scene.pose(frame.q)
        if self._trail and frame.trail is not None:
            self._trail.show(frame.trail)
        if self._true_trail and frame.true_trail is not None:
            self._true_trail.show(frame.true_trail)
        if frame.lines:
            line = next(self._turns) % len(frame.lines)
            again = {"replaceItemUniqueId": self._items[line]} if line in self._items else {}
            self._items[line] = self.bullet.addUserDebugText(
                frame.lines[line], self._text_place(line), INK, 1.0, **again
            )

    def controls(self) -> tuple[list[float], list[str]]:
        """An untouched slider reports its start exactly, not as the single-precision number that PyBullet holds."""
        bullet, keys = self.bullet, self.bullet.getKeyboardEvents()
        actions = [action for key, action in self._actions.items() if keys.get(ord(key), 0) & bullet.KEY_WAS_RELEASED]
        presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        actions += [action for action, total in presses.items() if total != self._presses[action]]
        self._presses = presses
        if "close-up" in actions:
            self._toggle_view()
        values = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        states = zip(values, self._untouched, self._layout.sliders, strict=True)
        return [slider.start if value == first else value for value, first, slider in states], actions

    def _toggle_view(self) -> None:
        self._close_up = not self._close_up
        tip = self.bullet.getLinkState(
            self._scene.body, self._scene.joints["tip_joint"], computeForwardKinematics=True
        )[0]
        points = np.array([tip]) if self._layout.reference is None else self._layout.reference
        self._look(Camera.on_points(points, _FIELD_OF_VIEW) if self._close_up else Camera.on_arm(_FIELD_OF_VIEW))

    def _look(self, camera: Camera) -> None:
        self.bullet.resetDebugVisualizerCamera(camera.distance, camera.yaw, camera.pitch, camera.target)

    def _text_place(self, line: int) -> Any:
        """The point in space that the camera shows at the start of this line, near the window's top left."""
        view, projection = (np.reshape(matrix, (4, 4)).T for matrix in self.bullet.getDebugVisualizerCamera()[2:4])
        point = np.linalg.solve(projection @ view, (-0.56, 0.84 - 0.07 * line, 0.0, 1.0))
        return (point[:3] / point[3]).tolist()


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # PyBullet's own messages must stay out of the pipe
    try:
        drawing = Drawing(receive(sys.stdin.buffer))
        while True:
            began = time.monotonic()
            send(replies, drawing.controls())
            if frame := receive(sys.stdin.buffer):
                drawing.draw(frame)
            time.sleep(max(0.0, began + 1 / 60 - time.monotonic()))
    finally:
        os._exit(0)  # a closed window or pipe ends it; PyBullet's own shutdown can hang
