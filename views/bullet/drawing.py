"""PyBullet's interactive window, which draws frames and reports its sliders, buttons and keys."""

from itertools import count
from typing import Any

import numpy as np

from ...scenarios import World
from ...sim.plant.bullet import Client
from ..layout import CLOSE_UP, PAUSE, PLAY, QUIT, SLIDER_MOVED, Frame, Layout
from ..scene_context import SceneContext
from ..shapes import FORCE_COLOUR, OTHER_RUN_COLOUR, TEXT_COLOUR, TRAIL_COLOUR, TRUE_TRAIL_COLOUR, Camera, light_for
from ..window import run_view_process
from .scene import Scene
from .trail import Trail

_OPTIONS = (
    "--width=1280 --height=800 --background_color_red=0.95 --background_color_green=0.96 --background_color_blue=0.97"
)
_FIELD_OF_VIEW = 90.0
"""The window's field of view, in degrees, which is fixed in PyBullet."""
_UNCOVERED_FIELD = 72.0
"""The part of the field of view that PyBullet's menus do not cover, in degrees."""


class BulletView:
    """The `View` that shows a layout in PyBullet's window. It runs in the view's own process.

    A `Layout` describes what stays the same while a view is open: the arms, the world, the path and the controls.
    """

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
        self._layout = layout
        self._scene = Scene(
            layout.arm, bullet, layout.reference, layout.world, context=layout.scene_context, meshes=layout.meshes
        )
        self._ghost = None
        if layout.other:
            world = World(objects=layout.other_objects)
            context = SceneContext(layout.other_neighbours)
            self._ghost = Scene(layout.other, bullet, world=world, ghost=True, context=context, meshes=layout.meshes)
        inside_base = layout.arm.mechanism.shape["base"][0].center
        self._trails = [
            Trail(bullet, layout.reference, colour, bool(layout.world.solid), inside_base)
            if wanted and layout.reference is not None
            else None
            for colour, wanted in (
                (TRAIL_COLOUR, True),
                (TRUE_TRAIL_COLOUR, layout.calibrated),
                (OTHER_RUN_COLOUR, layout.other),
            )
        ]
        self._actions = {**layout.actions, "c": CLOSE_UP, "q": QUIT}
        labels = {PAUSE: f"{PAUSE} or {PLAY}"}  # PyBullet cannot rename a button
        self._buttons = {
            action: bullet.addUserDebugParameter(f" {labels.get(action, action)} ({key.strip() or 'space'})", 1, 0, 0)
            for key, action in self._actions.items()
        }
        self._presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        self._sliders = [bullet.addUserDebugParameter(f" {s.label}", s.low, s.high, s.start) for s in layout.sliders]
        self._initial_values = self._values = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        self._overview = Camera.on_motion(
            layout.arm, layout.framed_motion, _UNCOVERED_FIELD, context=layout.scene_context
        )
        self._arrow_items: list[int] = []
        self._text_items: dict[int, int] = {}
        self._draw_count = count()
        self._close_up = False
        self._set_camera(self._overview)
        bullet.configureDebugVisualizer(bullet.COV_ENABLE_RENDERING, 1, lightPosition=light_for(layout.arm, (3, 2, 4)))

    def draw(self, frame: Frame) -> None:
        """Draw the arms, objects and trails of `frame`, and update one of its overlays.

        The overlays are each line of status text, and the set of force arrows. PyBullet takes a whole rendered frame to
        add each piece of debug text or debug line, so successive calls update the overlays in turn.
        """
        self._scene.pose(frame.q, frame.neighbours)
        self._scene.place(frame.objects)
        if frame.endoscope_q is not None:
            self._scene.move_endoscope(frame.endoscope_q)
        if self._ghost and frame.other:
            self._ghost.pose(frame.other.q, frame.other.neighbours)
            self._ghost.place(frame.other.objects)
        paths = (frame.trail, frame.true_trail, frame.other.trail if frame.other else None)
        for trail, points in zip(self._trails, paths, strict=True):
            if trail and points is not None:
                trail.show(points)
        line = next(self._draw_count) % (len(frame.lines) + 1)
        if line == len(frame.lines):
            self._draw_arrows(frame.arrows)
        else:
            replacing = {"replaceItemUniqueId": self._text_items[line]} if line in self._text_items else {}
            self._text_items[line] = self.bullet.addUserDebugText(
                frame.lines[line], self._text_position(line), TEXT_COLOUR, 1.0, **replacing
            )

    def _draw_arrows(self, arrows: Any) -> None:
        earlier = self._arrow_items
        self._arrow_items = [self.bullet.addUserDebugLine(*ends, FORCE_COLOUR, 4) for ends in arrows.tolist()]
        for item in earlier:
            self.bullet.removeUserDebugItem(item)

    def controls(self) -> tuple[list[float], list[str]]:
        """Return the sliders' values, and the names of the user's requests since the last call, such as "pause".

        An untouched slider reports its starting value exactly, and not the single-precision number that PyBullet holds.
        """
        bullet = self.bullet
        keys = self.bullet.getKeyboardEvents()
        actions = [action for key, action in self._actions.items() if keys.get(ord(key), 0) & bullet.KEY_WAS_RELEASED]
        presses = {action: bullet.readUserDebugParameter(button) for action, button in self._buttons.items()}
        actions += [action for action, total in presses.items() if total != self._presses[action]]
        self._presses = presses
        if CLOSE_UP in actions:
            self._toggle_view()
        values = [bullet.readUserDebugParameter(slider) for slider in self._sliders]
        if values != self._values:
            actions.append(SLIDER_MOVED)
        self._values = values
        states = zip(values, self._initial_values, self._layout.sliders, strict=True)
        return [slider.start if value == first else value for value, first, slider in states], actions

    def _toggle_view(self) -> None:
        """Switch the camera between the whole arm and a close-up of the path, or of the tip if there is no path."""
        self._close_up = not self._close_up
        scene = self._scene
        tip = self.bullet.getLinkState(scene.body, scene.joints["tip_joint"], computeForwardKinematics=True)[0]
        points = np.array([tip]) if self._layout.reference is None else self._layout.reference
        close_up = Camera.on_points(points, _FIELD_OF_VIEW, self._layout.scene_context, self._layout.arm)
        self._set_camera(close_up if self._close_up else self._overview)

    def _set_camera(self, camera: Camera) -> None:
        self.bullet.resetDebugVisualizerCamera(camera.distance, camera.yaw, camera.pitch, camera.target)

    def _text_position(self, line: int) -> Any:
        """Return the 3D point that appears at the start of text line number `line`, near the window's top left."""
        view, projection = (np.reshape(matrix, (4, 4)).T for matrix in self.bullet.getDebugVisualizerCamera()[2:4])
        point = np.linalg.solve(projection @ view, (-0.56, 0.84 - 0.07 * line, 0.0, 1.0))
        return (point[:3] / point[3]).tolist()


def main() -> None:
    """Show PyBullet's window, until it is closed. This is the entry point of the process that a `Window` starts."""
    run_view_process(lambda layout, _: BulletView(layout), rate=60)
