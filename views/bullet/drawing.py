"""PyBullet's window: it draws frames, and reports sliders and keys."""

from itertools import count
from typing import Any

import numpy as np

from ...scenarios import World
from ...sim.plant.bullet import Client
from ..company import Company
from ..layout import CLOSE_UP, PAUSE, PLAY, QUIT, SLID, Frame, Layout
from ..shapes import FORCE, INK, OTHER, TRAIL, TRUE_TRAIL, Camera
from ..window import answer_window
from .scene import Scene
from .trail import Trail

_OPTIONS = (
    "--width=1280 --height=800 --background_color_red=0.95 --background_color_green=0.96 --background_color_blue=0.97"
)
_FIELD_OF_VIEW = 90.0  # fixed in PyBullet
_UNCOVERED_FIELD = 72.0  # what its menus leave


class Drawing:
    greeting = ""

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
        self._layout, self._scene = (
            layout,
            Scene(layout.arm, bullet, layout.reference, layout.world, company=layout.company),
        )
        self._ghost = None
        if layout.other:
            world, company = World(objects=layout.other_objects), Company(layout.other_neighbours)
            self._ghost = Scene(layout.other, bullet, world=world, ghost=True, company=company)
        self._trails = [
            Trail(bullet, layout.reference, colour, bool(layout.world.solid))
            if wanted and layout.reference is not None
            else None
            for colour, wanted in ((TRAIL, True), (TRUE_TRAIL, layout.calibrated), (OTHER, layout.other))
        ]
        self._actions = {**layout.actions, "c": CLOSE_UP, "q": QUIT}
        labels = {PAUSE: f"{PAUSE} or {PLAY}"}  # PyBullet cannot rename a button
        self._buttons = {
            action: bullet.addUserDebugParameter(f" {labels.get(action, action)} ({key.strip() or 'space'})", 1, 0, 0)
            for key, action in self._actions.items()
        }
        self._presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        self._sliders = [bullet.addUserDebugParameter(f" {s.label}", s.low, s.high, s.start) for s in layout.sliders]
        self._untouched = self._values = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        self._whole = Camera.on_motion(layout.arm, layout.motion, _UNCOVERED_FIELD, company=layout.company)
        self._arrow_items: list[int] = []
        self._items: dict[int, int] = {}
        self._turns, self._close_up = count(), False
        self._look(self._whole)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_RENDERING, 1, lightPosition=(3, 2, 4))

    def draw(self, frame: Frame) -> None:
        """Each line of text, or of force, costs PyBullet a whole frame, so they take turns."""
        self._scene.pose(frame.q, frame.neighbours)
        self._scene.place(frame.objects)
        if frame.scope is not None:
            self._scene.move_endoscope(frame.scope)
        if self._ghost and frame.other:
            self._ghost.pose(frame.other.q, frame.other.neighbours)
            self._ghost.place(frame.other.objects)
        paths = (frame.trail, frame.true_trail, frame.other and frame.other.trail)
        for trail, points in zip(self._trails, paths, strict=True):
            if trail and points is not None:
                trail.show(points)
        turn = next(self._turns) % (len(frame.lines) + 1)
        if turn == len(frame.lines):
            self._draw_arrows(frame.arrows)
        else:
            again = {"replaceItemUniqueId": self._items[turn]} if turn in self._items else {}
            self._items[turn] = self.bullet.addUserDebugText(
                frame.lines[turn], self._text_place(turn), INK, 1.0, **again
            )

    def _draw_arrows(self, arrows: Any) -> None:
        earlier = self._arrow_items
        self._arrow_items = [self.bullet.addUserDebugLine(*ends, FORCE, 4) for ends in arrows.tolist()]
        for item in earlier:
            self.bullet.removeUserDebugItem(item)

    def controls(self) -> tuple[list[float], list[str]]:
        """An untouched slider reports its start exactly, not as the single-precision number that PyBullet holds."""
        bullet, keys = self.bullet, self.bullet.getKeyboardEvents()
        actions = [action for key, action in self._actions.items() if keys.get(ord(key), 0) & bullet.KEY_WAS_RELEASED]
        presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        actions += [action for action, total in presses.items() if total != self._presses[action]]
        self._presses = presses
        if CLOSE_UP in actions:
            self._toggle_view()
        values = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        actions, self._values = actions + [SLID] * (values != self._values), values
        states = zip(values, self._untouched, self._layout.sliders, strict=True)
        return [slider.start if value == first else value for value, first, slider in states], actions

    def _toggle_view(self) -> None:
        self._close_up = not self._close_up
        tip = self.bullet.getLinkState(
            self._scene.body, self._scene.joints["tip_joint"], computeForwardKinematics=True
        )[0]
        points = np.array([tip]) if self._layout.reference is None else self._layout.reference
        self._look(Camera.on_points(points, _FIELD_OF_VIEW, self._layout.company) if self._close_up else self._whole)

    def _look(self, camera: Camera) -> None:
        self.bullet.resetDebugVisualizerCamera(camera.distance, camera.yaw, camera.pitch, camera.target)

    def _text_place(self, line: int) -> Any:
        """The point in space that the camera shows at the start of this line, near the window's top left."""
        view, projection = (np.reshape(matrix, (4, 4)).T for matrix in self.bullet.getDebugVisualizerCamera()[2:4])
        point = np.linalg.solve(projection @ view, (-0.56, 0.84 - 0.07 * line, 0.0, 1.0))
        return (point[:3] / point[3]).tolist()


def main() -> None:
    answer_window(lambda layout, _: Drawing(layout), rate=60)
