"""The live page: the stage, with buttons, plots and sliders beside it."""

import html
import math
import os
import socket
import time
from contextlib import nullcontext
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..layout import CLOSE_UP, ENDOSCOPE, PAUSE, PLAY, QUIT, RESUME, SLID, Frame, Layout, Plot, Slider
from ..shapes import Camera
from ..window import Web, answer_window
from .handles import Handles
from .server import Server, is_loopback
from .stage import FIELD_OF_VIEW, Stage, look, look_through

_ABANDONED = 3.0
"""Seconds after the last browser has left, when a paused run goes on. Reloading the page takes less."""
_PLOT_PERIOD, _ROOM, _SENDING = 0.2, 0.015, 0.2
_ENDED = "This has ended, and the page no longer responds. The terminal has the result."
_STYLE = (
    "<style>.u-legend{font-size:11px;line-height:1}.u-legend th,.u-legend td{padding:1px 3px}.u-title{font-size:13px}"
)
_TEXT_STYLE = "font-size:12px;margin:0 12px 8px;min-height:6.2em;white-space:pre-wrap"


class Page:
    def __init__(self, layout: Layout, web: Web) -> None:
        self._layout, self._server = layout, (server := Server(web))
        self._stage, self._actions, gui = Stage(server, layout), SimpleQueue[str](), server.gui
        self._values = [slider.start for slider in layout.sliders]
        self._text = gui.add_html("")
        may_quit = bool(layout.actions or layout.sliders or layout.handles)  # a real or a served arm is only shown
        views = [CLOSE_UP, *[ENDOSCOPE] * bool(layout.company.endoscope)]
        self._buttons = gui.add_button_group("", [*layout.actions.values(), *views, *[QUIT] * may_quit])
        self._buttons.on_click(self._on_button)
        self._handles = Handles(server, layout) if layout.handles else None
        self._through, self._sliders = dict[int, Any](), list[Any]()
        tabbed = any(slider.group for slider in layout.sliders)  # so that the plots stay in sight beside any slider
        tabs, pages = gui.add_tab_group() if tabbed else None, dict[str, Any]()
        for slider in layout.sliders:
            if tabs and slider.group not in pages:
                pages[slider.group] = tabs.add_tab(slider.group or "others")
            with pages.get(slider.group, nullcontext()):
                self._add_slider(slider)
        self._plots, self._plots_due = dict[str, Any](), 0.0
        self._frame: Frame | None = None
        self._toggled, self._watched_at = set[int](), math.inf
        if layout.handles:
            look(server.initial_camera, self._close_up())
        host = socket.gethostname() if web.host == "0.0.0.0" else web.host
        self.greeting = f"Open http://{host}:{server.get_port()} in a browser."
        if not is_loopback(web.host):
            self.greeting += " Anyone who can reach this machine can see that page, and use its controls."

    def draw(self, frame: Frame) -> None:
        if time.monotonic() > self._plots_due:
            self._plots_due = time.monotonic() + _PLOT_PERIOD
            for plot in frame.plots:
                self._plot(plot)
        if frame is self._frame:
            return
        moved = frame.scope is not None and not (self._frame and np.array_equal(frame.scope, self._frame.scope))  # type: ignore[arg-type]
        self._frame, cursor = frame, ""
        for camera in [*self._through.values()] * moved:
            self._look_through(camera)
        with self._server.atomic():
            self._show_pause_or_play(frame.paused)
            self._stage.draw(frame)
            if frame.t is not None:
                self._sliders[0].value, place = frame.t, frame.t / frame.plots[0].t[-1]
                cursor = f".u-over{{background:linear-gradient(#222,#222) {place:.2%} 0/1px 100% no-repeat}}"
            lines = "<br>".join(map(html.escape, frame.lines))
            self._text.content = f'{_STYLE}{cursor}</style><div style="{_TEXT_STYLE}">{lines}</div>'

    def end(self) -> None:
        """Say so on the page, which stays in the browser after its server has gone."""
        lines = "<br>".join(map(html.escape, [_ENDED, *(self._frame.lines if self._frame else ())]))
        self._text.content = f'{_STYLE}</style><div style="{_TEXT_STYLE}">{lines}</div>'
        self._buttons.visible = False
        self._server.flush()
        if self._server.get_clients():
            time.sleep(_SENDING)

    def controls(self) -> tuple[list[float], list[str]]:
        if self._server.get_clients():
            self._watched_at = time.monotonic()
        elif time.monotonic() > self._watched_at + _ABANDONED:
            self._watched_at = math.inf
            self._actions.put(RESUME)
        actions = [self._actions.get() for _ in range(self._actions.qsize())]
        return [*self._values, *(self._handles.values() if self._handles else ())], actions

    def _show_pause_or_play(self, paused: bool) -> None:
        old, new = (PAUSE, PLAY) if paused else (PLAY, PAUSE)
        if old in self._buttons.options:
            self._buttons.options = tuple(new if label == old else label for label in self._buttons.options)

    def _add_slider(self, slider: Slider) -> None:
        step = 10.0 ** (math.floor(math.log10(slider.high - slider.low or 1.0)) - 3)
        low, high = (step * whole for whole in (math.floor(slider.low / step), math.ceil(slider.high / step)))
        label = slider.label.removeprefix(slider.group).strip().replace("^2", "\u00b2").replace("^3", "\u00b3")
        handle = self._server.gui.add_slider(label, low, max(high, slider.start), step, float(slider.start), marks=())
        handle.on_update(partial(self._on_slider, len(self._sliders)))
        self._sliders.append(handle)

    async def _on_slider(self, index: int, event: Any) -> None:
        """A coroutine, so that viser calls it in the order of the events."""
        if event.client and math.isfinite(value := float(event.target.value)):  # not when a replay moves it
            slider = self._layout.sliders[index]
            self._values[index] = min(slider.high, max(slider.low, value))
            self._actions.put(SLID)

    async def _on_button(self, event: Any) -> None:
        if not event.client:  # not when the pause button is renamed
            return
        if (action := event.target.value) == ENDOSCOPE:
            if self._through.pop(event.client_id, None):
                look(event.client.camera, self._view_of(event.client_id))
            else:
                self._look_through(self._through.setdefault(event.client_id, event.client.camera))
        elif action == CLOSE_UP:
            self._through.pop(event.client_id, None)
            self._toggled ^= {event.client_id}
            look(event.client.camera, self._view_of(event.client_id))
        elif action in (PAUSE, PLAY) and PAUSE in self._layout.actions.values():
            self._actions.put(PAUSE)
        elif action in event.target.options:
            self._actions.put(action)

    def _look_through(self, camera: Any) -> None:
        if endoscope := self._layout.company.endoscope:
            look_through(camera, endoscope, self._frame.scope if self._frame else None)

    def _view_of(self, client: int) -> Camera:
        """A page with handles opens in close-up."""
        return self._close_up() if (client in self._toggled) != bool(self._handles) else self._stage.whole

    def _close_up(self) -> Camera:
        layout, points = self._layout, self._layout.reference
        if self._handles:  # with room to move, in a picture that the panel narrows
            points = np.array([*layout.handles, *(prop.pose for prop in layout.world.loose)])[:, :3, 3]
            points = np.vstack([points - _ROOM, points + _ROOM])
        elif points is None:
            points = layout.arm.forward_kinematics(self._frame.q[None] if self._frame else layout.motion)[:, :3, 3]
        return Camera.on_points(points, FIELD_OF_VIEW, layout.company)

    def _plot(self, plot: Plot) -> None:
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
        above = self._sliders[0] if len(self._sliders) == 1 else self._buttons  # a replay's time belongs over its plots
        order = (self._handles.last_control if self._handles else above).order + (1 + len(self._plots)) / 100
        return self._server.gui.add_uplot(data, title=plot.title, height=140, order=order, **options)


def main() -> None:
    os.nice(5)  # a control loop comes first
    answer_window(Page, rate=30, on_end=Page.end)
