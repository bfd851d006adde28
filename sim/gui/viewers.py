"""Windows with no physics behind them: the mechanism under sliders, and a logged run."""

import time

import numpy as np

from ...models import JOINT_NAMES, Arm
from ...models.geometry import DISPLAY_UNITS, HOME, TO_DISPLAY
from ..result import Run
from ..true_tip import adding_true_tip, path_of_tip
from .live import FRAME, status_lines
from .window import Frame, Layout, Slider, Window


def view(arm: Arm) -> None:
    """A slider for each driven joint, until the window is closed."""
    ranges = np.column_stack([arm.lower, arm.upper, np.clip(HOME, arm.lower, arm.upper)]) * TO_DISPLAY[:, None]
    sliders = (
        Slider(f"{name} ({unit})", *row) for name, unit, row in zip(JOINT_NAMES, DISPLAY_UNITS, ranges, strict=True)
    )
    with Window(Layout(arm, sliders=tuple(sliders))) as window:
        while not window.closed:
            q = np.array(window.sliders) / TO_DISPLAY
            x, y, z = np.round(1e3 * arm.forward_kinematics(q)[:3, 3], 1) + 0.0
            window.show(Frame(q, lines=(f"tip at {x}, {y}, {z} mm from the RCM (the red cross)",)))
            time.sleep(FRAME)


def replay(run: Run, speed: float = 1.0) -> None:
    """Play a run until the window is closed. Moving the time slider goes to that time, and pauses."""
    log, times = next(adding_true_tip(run, [run.log])), run.log["t"]
    stride = len(times) // 5000 + 1
    actions = {" ": "pause", "n": "step", "r": "restart"}
    sliders = (Slider("time (s)", 0, times[-1], 0.0),)
    with Window(
        Layout(
            run.arm,
            path_of_tip(run.model, log, slice(None, None, stride)),
            sliders,
            actions,
            run.world,
            "true_tip" in log,
        )
    ) as window:
        t, chosen, paused, before = 0.0, 0.0, False, time.monotonic()
        while not window.closed:
            now, asked = time.monotonic(), window.actions()
            paused ^= asked.count("pause") % 2 == 1
            t, before = min(t + (0.0 if paused else speed * (now - before)), times[-1]), now
            if window.sliders[0] != chosen:
                t = chosen = window.sliders[0]
                paused = True
            if "restart" in asked:
                t = 0.0
            k = min(int(np.searchsorted(times, t, side="right")) - 1 + asked.count("step"), len(times) - 1)
            if "step" in asked:
                t, paused = times[k], True
            lines = status_lines(run.arm, log, k, "paused" if paused else "")
            trails = [log[name][: k + 1 : stride] for name in ("tip", "true_tip") if name in log]
            window.show(Frame(log["q"][k], trails[0], lines, *trails[1:]))
            time.sleep(FRAME)
