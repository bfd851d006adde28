"""The live page in the browser: the 3D view, with buttons, plots and sliders beside it."""

import html
import math
import os
import socket
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from ...scenarios.props import starts_and_goals
from ..layout import CLOSE_UP, ENDOSCOPE, PAUSE, PLAY, QUIT, RESUME, SLIDER_MOVED, Frame, Layout, Plot, Slider
from ..shapes import Camera
from ..window import Web, run_view_process
from .depth_cues import tilt_of
from .handles import Handles
from .server import Server, is_loopback
from .stage import FIELD_OF_VIEW, Stage, set_camera, set_camera_to_endoscope

_RESUME_DELAY = 3.0
"""The time for which no browser must be connected before a paused run resumes by itself, in seconds.

Reloading the page takes less time than this, so a reload does not resume the run.
"""
_PLOT_PERIOD = 0.2
"""The time between two updates of the plots, in seconds."""
_CLOSE_UP_MARGIN = 0.025
"""The space that the close-up camera leaves around the grippers' draggable targets and the movable objects, in m."""
_FLUSH_TIME = 0.2
"""The time that the page's last update gets to reach the browsers, in seconds."""
_ENDED = "This has ended: psmlab has closed the view, so the page no longer responds. See the terminal for the result."
_STYLE = (
    "<style>.u-legend{font-size:11px;line-height:1}.u-legend th,.u-legend td{padding:1px 3px}.u-title{font-size:13px}"
)
_TEXT_STYLE = "font-size:12px;margin:0 12px 8px;min-height:6.2em;white-space:pre-wrap"


class Page:
    """The browser view: a web page at the address `web`, with a 3D scene, plots and controls.

    It implements `View`, and runs in a process of its own. The argument `layout` says which arms, objects and controls
    it shows.
    """

    def __init__(self, layout: Layout, web: Web) -> None:
        server = Server(web)
        gui = server.gui
        self._layout = layout
        self._server = server
        self._stage = Stage(server, layout)
        self._actions: SimpleQueue[str] = SimpleQueue()
        self._values = [slider.start for slider in layout.sliders]
        self._text = gui.add_html("")
        buttons = [*layout.actions.values(), CLOSE_UP]
        if layout.scene_context.endoscope:
            buttons.append(ENDOSCOPE)
        if layout.actions or layout.sliders or layout.handles:  # a real or a served arm is only shown, so has no quit
            buttons.append(QUIT)
        self._buttons = gui.add_button_group("", buttons)
        self._buttons.on_click(self._on_button)
        self._handles = Handles(server, layout) if layout.handles else None
        self._endoscope_cameras: dict[int, Any] = {}
        self._sliders: list[Any] = []
        # Each group of sliders gets a tab, so that the plots stay in sight beside any slider.
        tabbed = any(slider.group for slider in layout.sliders)
        tabs = gui.add_tab_group() if tabbed else None
        pages: dict[str, Any] = {}
        for slider in layout.sliders:
            if tabs and slider.group not in pages:
                pages[slider.group] = tabs.add_tab(slider.group or "others")
            with pages.get(slider.group, nullcontext()):
                self._add_slider(slider)
        self._plots: dict[str, Any] = {}
        self._plots_due = 0.0
        self._frame: Frame | None = None
        self._toggled_clients: set[int] = set()
        self._watched_at = math.inf
        if layout.handles:
            set_camera(server.initial_camera, self._close_up())
            server.on_client_connect(self._fit_narrow_page)
        host = socket.gethostname() if web.host == "0.0.0.0" else web.host
        self.greeting = f"Open http://{host}:{server.get_port()} in a browser."
        """The message that tells the user which address to open."""
        if not is_loopback(web.host):
            self.greeting += " Anyone who can reach this machine can see that page, and use its controls."

    def draw(self, frame: Frame) -> None:
        """Show `frame`, the state of the arms and objects at one moment, unless the page already shows it.

        The plots are updated too, but at most once every `_PLOT_PERIOD` seconds.
        """
        if time.monotonic() > self._plots_due:
            self._plots_due = time.monotonic() + _PLOT_PERIOD
            for plot in frame.plots:
                self._plot(plot)
        if frame is self._frame:
            return
        now, before = frame.endoscope_q, self._frame.endoscope_q if self._frame else None
        moved = now is not None and (before is None or not np.array_equal(now, before))
        self._frame = frame
        if moved:  # the endoscope has moved, so move every camera that looks through it
            for camera in list(self._endoscope_cameras.values()):
                self._look_through(camera)
        cursor = ""
        with self._server.atomic():
            self._show_pause_or_play(frame.paused)
            self._stage.draw(frame)
            if frame.t is not None:
                self._sliders[0].value = frame.t
                fraction = frame.t / frame.plots[0].t[-1]
                cursor = f".u-over{{background:linear-gradient(#222,#222) {fraction:.2%} 0/1px 100% no-repeat}}"
            lines = "<br>".join(map(html.escape, frame.lines))
            self._text.content = f'{_STYLE}{cursor}</style><div style="{_TEXT_STYLE}">{lines}</div>'

    def end(self) -> None:
        """Show on the page that the view has ended, since the page stays in the browser after its server has gone."""
        lines = "<br>".join(map(html.escape, [_ENDED, *(self._frame.lines if self._frame else ())]))
        self._text.content = f'{_STYLE}</style><div style="{_TEXT_STYLE}">{lines}</div>'
        self._buttons.visible = False
        self._server.flush()
        if self._server.get_clients():
            time.sleep(_FLUSH_TIME)

    def controls(self) -> tuple[list[float], list[str]]:
        """Return a list of the values that the user has set, and a list of the user's requests since the last call.

        The values are those of the sliders. If arms are driven by hand, eight more follow for each: the position and
        quaternion of the 3D marker that the user drags, and the jaw angle. A request is a name such as "pause", for
        that button. The request `RESUME`, which unpauses the run, is added once no browser has been connected for a few
        seconds.
        """
        if self._server.get_clients():
            self._watched_at = time.monotonic()
        elif time.monotonic() > self._watched_at + _RESUME_DELAY:
            self._watched_at = math.inf
            self._actions.put(RESUME)
        actions = [self._actions.get() for _ in range(self._actions.qsize())]
        return [*self._values, *(self._handles.values() if self._handles else ())], actions

    def _show_pause_or_play(self, paused: bool) -> None:
        old, new = (PAUSE, PLAY) if paused else (PLAY, PAUSE)
        if old in self._buttons.options:
            self._buttons.options = tuple(new if label == old else label for label in self._buttons.options)

    def _add_slider(self, slider: Slider) -> None:
        """Add a slider to the panel, with a step that is a power of ten and gives it 1,000 to 10,000 positions."""
        step = 10.0 ** (math.floor(math.log10(slider.high - slider.low or 1.0)) - 3)
        low, high = (step * whole for whole in (math.floor(slider.low / step), math.ceil(slider.high / step)))
        label = slider.label.removeprefix(slider.group).strip().replace("^2", "\u00b2").replace("^3", "\u00b3")
        handle = self._server.gui.add_slider(label, low, max(high, slider.start), step, float(slider.start), marks=())
        handle.on_update(partial(self._on_slider, len(self._sliders)))
        self._sliders.append(handle)

    async def _on_slider(self, index: int, event: Any) -> None:
        """Store a slider's new value. This is a coroutine, so that viser calls it in the order of the events."""
        if not event.client:  # the replay moved the slider, and not a user
            return
        value = float(event.target.value)
        if math.isfinite(value):
            slider = self._layout.sliders[index]
            self._values[index] = min(slider.high, max(slider.low, value))
            self._actions.put(SLIDER_MOVED)

    async def _on_button(self, event: Any) -> None:
        """Handle a click: change that browser's camera, or queue the button's action for the run."""
        if not event.client:  # renaming the pause button also sends an event, with no client
            return
        action = event.target.value
        if action == ENDOSCOPE:
            if self._endoscope_cameras.pop(event.client_id, None):
                set_camera(event.client.camera, self._camera_for(event.client))
            else:
                self._look_through(self._endoscope_cameras.setdefault(event.client_id, event.client.camera))
        elif action == CLOSE_UP:
            self._endoscope_cameras.pop(event.client_id, None)
            self._toggled_clients ^= {event.client_id}
            set_camera(event.client.camera, self._camera_for(event.client))
        elif action in (PAUSE, PLAY) and PAUSE in self._layout.actions.values():
            self._actions.put(PAUSE)
        elif action in event.target.options:
            self._actions.put(action)

    def _look_through(self, camera: Any) -> None:
        """Make a browser's `camera` see what the stereo endoscope's left camera sees, if there is an endoscope."""
        if endoscope := self._layout.scene_context.endoscope:
            set_camera_to_endoscope(camera, endoscope, self._frame.endoscope_q if self._frame else None)

    async def _fit_narrow_page(self, client: Any) -> None:
        """Move a new browser's camera back if the side panel leaves it a picture that is higher than it is wide."""
        if client.camera.aspect < 1:
            set_camera(client.camera, self._camera_for(client))

    def _camera_for(self, client: Any) -> Camera:
        """Return the viewpoint that the browser `client` has chosen: the whole arm, or the close-up.

        A page on which the user drives the arms starts with the close-up. Any other page starts with the whole arm.
        """
        if (client.client_id in self._toggled_clients) == bool(self._handles):
            return self._stage.overview_camera
        camera = self._close_up()
        return replace(camera, distance=camera.distance / min(1.0, max(client.camera.aspect, 0.2)))

    def _close_up(self) -> Camera:
        """Return the camera for the close-up view.

        If the user drives the arms, it shows the grippers' draggable targets, and the movable objects where they start
        and where they should end. In other views it shows the reference path, or the tip if there is none.
        """
        layout = self._layout
        points = layout.reference
        if self._handles:  # leave a margin for moving the handles
            points = np.vstack([np.array(layout.handles)[:, :3, 3], starts_and_goals(layout.world.loose)])
            points = np.vstack([points - _CLOSE_UP_MARGIN, points + _CLOSE_UP_MARGIN])
        elif points is None:
            points = layout.arm.forward_kinematics(self._frame.q[None] if self._frame else layout.framed_motion)[
                :, :3, 3
            ]
        return Camera.on_points(points, FIELD_OF_VIEW, layout.scene_context, layout.arm, tilt_of(layout))

    def _plot(self, plot: Plot) -> None:
        """Add `plot` to the page's side panel, or update the plot of the same title if its data have changed."""
        data = (plot.t, *plot.curves.values())
        if plot.title not in self._plots:
            self._plots[plot.title] = self._add_plot(plot, data)
        elif not np.array_equal(self._plots[plot.title].data, data, equal_nan=True):
            self._plots[plot.title].data = data

    def _add_plot(self, plot: Plot, data: Any) -> Any:
        lines = [{"label": label, "stroke": colour} for label, colour in plot.colours.items()]
        options: dict[str, Any] = {
            "series": ({"label": "t (s)"}, *lines),
            "scales": {"x": {"time": False}},
            "axes": ({"size": 42}, {"size": 52}),
            "cursor": {"drag": {"x": False, "y": False}},
        }
        # The plots go below the buttons, or in a replay below its one slider, which is the time.
        above = self._sliders[0] if len(self._sliders) == 1 else self._buttons
        order = (self._handles.last_control if self._handles else above).order + (1 + len(self._plots)) / 100
        return self._server.gui.add_uplot(data, title=plot.title, height=140, order=order, **options)


def main() -> None:
    """Serve the browser view, until it is closed. This is the entry point of the process that a `Window` starts."""
    os.nice(5)  # let the control loop have the processor first
    run_view_process(Page, rate=30, on_end=Page.end)
