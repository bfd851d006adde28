"""A handle for each arm that the user drives, and the keys that move it."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import pose_from_seven
from ...scenarios.tasks.kit import at
from ...scenarios.tasks.task import OPEN, SHUT
from ..layout import Layout
from .server import Server
from .stage import put

_HELP = """<div style="font-size:12px;margin:0 12px 8px">Drag a handle, or press:<br>
<b>J L</b> left, right &emsp; <b>I K</b> away, near &emsp; <b>U O</b> down, up<br>
<b>N M</b> turn &emsp; <b>G</b> grip or let go{}<br>With <b>Shift</b>, a step is five times as long.</div>"""
_STRIDE, _TURN = 0.001, 5.0  # for each press: metres, and degrees
_WAYS = {"J": (1, 0, 0), "L": (-1, 0, 0), "I": (0, 1, 0), "K": (0, -1, 0), "O": (0, 0, 1), "U": (0, 0, -1)}


class Handles:
    """Left and away are as the endoscope sees them. With Shift, a key goes five times as far."""

    def __init__(self, server: Server, layout: Layout) -> None:
        gui, scene, self._names = server.gui, server.scene, layout.company.names
        self._handles = [
            scene.add_transform_controls(f"/handle_{k}", scale=0.02, line_width=2, depth_test=False, opacity=0.6)
            for k in range(len(layout.handles))
        ]
        for handle, pose in zip(self._handles, layout.handles, strict=True):
            put(handle, pose)
        several = len(self._names) > 1
        gui.add_html(_HELP.format(" &emsp; <b>T</b> next arm" * several))
        self._chosen: Any = gui.add_dropdown("keys move", self._names, visible=several)
        ends = (round(math.degrees(SHUT)), 60, 1, round(math.degrees(OPEN)))
        self._jaws: list[Any] = [gui.add_slider(f"{name}: jaw (deg)", *ends, marks=()) for name in self._names]
        self.last_control = self._jaws[-1]
        x, y, _ = layout.company.endoscope.camera()[:3, 0] if layout.company.endoscope else (0, -1, 0)
        self._axes = np.array([(x, y, 0), (y, -x, 0), (0, 0, math.hypot(x, y))]) / (math.hypot(x, y) or 1)
        for modifier, size in ((None, 1), ("shift", 5)):
            for key, way in _WAYS.items():
                self._on(gui, key, modifier, partial(self._nudge, size * _STRIDE * np.array(way), 0.0))
            for key, sign in (("N", 1), ("M", -1)):
                self._on(gui, key, modifier, partial(self._nudge, np.zeros(3), sign * size * _TURN))
        self._on(gui, "G", None, self._grip)
        self._on(gui, "T", None, self._next)

    def values(self) -> list[float]:
        """As `Layout.handles` says."""
        return [x for k, jaw in enumerate(self._jaws) for x in (*self._seven(k).tolist(), math.radians(jaw.value))]

    @staticmethod
    def _on(gui: Any, key: str, modifier: str | None, act: Any) -> None:
        async def pressed(_: Any) -> None:  # a coroutine, so that viser keeps the order of the keys
            act()

        gui.add_command(f"{modifier or ''} {key}".strip(), hotkey=key, modifier=modifier).on_trigger(pressed)

    @property
    def _arm(self) -> int:
        return self._names.index(self._chosen.value) if self._chosen.value in self._names else 0

    def _seven(self, k: int) -> Array:
        turn = np.roll(self._handles[k].wxyz, -1)
        return np.asarray(np.r_[self._handles[k].position, turn / (np.linalg.norm(turn) or np.nan)])

    def _nudge(self, way: Array, degrees: float) -> None:
        pose = pose_from_seven(self._seven(self._arm)) @ at((0, 0, 0), degrees)
        pose[:3, 3] += way @ self._axes
        put(self._handles[self._arm], pose)

    def _grip(self) -> None:
        jaw = self._jaws[self._arm]
        jaw.value = round(math.degrees(SHUT if jaw.value > 0 else OPEN))

    def _next(self) -> None:
        self._chosen.value = self._names[(self._arm + 1) % len(self._names)]
