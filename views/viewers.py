"""Views with no physics behind them: the arm under sliders for its joints, and the replay of a logged run."""

import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..models import Arm
from ..sim.loop.interrupts import Interrupted, Interruption
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun
from .frames import Playback
from .layout import PAUSE, PLAYBACK_KEYS, RESTART, SLIDER_MOVED, STEP, Frame, Layout, Slider
from .live import FRAME_PERIOD
from .window import Web, Window


def view(arm: Arm, web: Web | None = None, meshes: str | Path | None = None) -> None:
    """Show an arm with a slider for each of its seven joints, until the view is closed or Ctrl-C is pressed.

    There is no physics. The view also shows the tip's position.

    Args:
        arm: The arm to show.
        web: The address at which to serve the view to a browser. With None, PyBullet's window opens.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Raises:
        InputError: The view cannot open, as with no display or no `web` extra.
    """
    mechanism = arm.mechanism
    start = np.clip(mechanism.home, arm.lower, arm.upper)
    ranges = np.column_stack([arm.lower, arm.upper, start]) * mechanism.to_display[:, None]
    origin = "the RCM (the red cross)" if mechanism.takes_instrument else "the origin of the base frame"
    named = zip(mechanism.joint_names, mechanism.display_units, ranges.tolist(), strict=True)
    sliders = tuple(Slider(f"{name} ({unit})", *row) for name, unit, row in named)
    with Window(Layout(arm, sliders=sliders).with_meshes(meshes), web) as window, suppress(Interrupted), Interruption():
        while not window.closed:
            q = np.array(window.sliders) / mechanism.to_display
            x, y, z = np.round(1e3 * arm.forward_kinematics(q)[:3, 3], 1) + 0.0
            window.show(Frame(q, lines=(f"tip at {x}, {y}, {z} mm from {origin}",)))
            time.sleep(FRAME_PERIOD)


def replay(
    run: Run | SceneRun,
    speed: float = 1.0,
    web: Web | None = None,
    other: Run | SceneRun | None = None,
    meshes: str | Path | None = None,
) -> None:
    """Play a logged run, until the view is closed or Ctrl-C is pressed. Moving the time slider pauses it there.

    Args:
        run: The run, of one arm or of a scene.
        speed: The pace of the replay, as a multiple of real time.
        web: The address at which to serve the view to a browser. With None, PyBullet's window opens.
        other: A second run to lay over the first, in purple.
        meshes: The folder of your copy of jhu-dvrk/dvrk_model, to draw the arms with its CAD meshes.

    Raises:
        InputError: The view cannot open, as with no display or no `web` extra.
    """
    playback = Playback(run, other)
    times = playback.times
    layout = replace(playback.layout, sliders=(Slider("time (s)", 0, float(times[-1]), 0.0),), actions=PLAYBACK_KEYS)
    with Window(layout.with_meshes(meshes), web) as window, suppress(Interrupted), Interruption():
        t = 0.0
        paused = False
        before = time.monotonic()
        while not window.closed:
            now = time.monotonic()
            actions = window.actions()
            if t >= times[-1] and PAUSE in actions:  # at the end the pause button says "play", and starts again
                t = 0.0
                paused = True
            toggled = actions.count(PAUSE) % 2 == 1
            paused = (paused ^ toggled) or STEP in actions or SLIDER_MOVED in actions
            t = min(t + (0.0 if paused else speed * (now - before)), times[-1])
            before = now
            if SLIDER_MOVED in actions or RESTART in actions:
                t = window.sliders[0] if SLIDER_MOVED in actions else 0.0
            if steps := actions.count(STEP):
                t = times[min(int(np.searchsorted(times, t, side="right")) - 1 + steps, len(times) - 1)]
            ended = bool(t >= times[-1])
            remark = "the replay has ended" if ended else "paused" if paused else ""
            window.show(playback.frame(float(t), remark)._replace(paused=paused or ended))
            time.sleep(FRAME_PERIOD)
