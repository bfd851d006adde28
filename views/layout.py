"""The description of what a view shows and lets the user do, which PyBullet's window and the browser share.

Positions and poses are in the first arm's base frame, in m. Joint positions are in rad, and in m for the insertion.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME
from ..scenarios import Prop, World
from .scene_context import SceneContext

PAUSE, STEP, RESTART, SAVE, CLOSE_UP, QUIT = "pause", "step", "restart", "save gains", "close-up", "quit"
"""The actions that a user can ask for. Each is also the label of its button."""
PLAY = "play"
"""The label of the pause button while a view is paused."""
SLIDER_MOVED = "slid"
"""The action that a view reports when the user has moved a slider. It has no button."""
RESUME = "resume"
"""The action that unpauses a run. The browser view reports it by itself, once no browser is connected any more."""
ENDOSCOPE = "endoscope"
"""The label of the button that switches a view to the endoscope's camera.

The same text names the endoscope's meshes among the shapes that a view draws.
"""
HANDLE_SIZE = 8
"""The number of values that a view reports for one handle.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go. The values are its
position (3, in m), its quaternion (x, y, z, w) and the jaw angle (rad).
"""
PLAYBACK_KEYS = {" ": PAUSE, "n": STEP, "r": RESTART}
"""The keys that control a run or a replay, with the action of each."""


class Slider(NamedTuple):
    """One slider of a view."""

    label: str
    """The text beside the slider, with its unit."""
    low: float
    """The lowest value."""
    high: float
    """The highest value."""
    start: float
    """The value when the view opens."""
    group: str = ""
    """The heading under which the slider stands, with the others of its group. It is empty for no group."""


@dataclass(frozen=True)
class Layout:
    """Everything about a view that stays the same while it is open: the arms, the world, the path and the controls."""

    arm: Arm
    """The arm that is drawn. In a scene, this is the first arm."""
    reference: Array | None = None
    """The reference path of the tip, as an (n, 3) array in m; or None to draw no path."""
    sliders: tuple[Slider, ...] = ()
    """The sliders, in the order in which the view reports their values."""
    actions: dict[str, str] = field(default_factory=dict)
    """The action for each key of the keyboard. Each action also gets a button."""
    world: World = field(default_factory=World)
    """The surfaces and objects to draw."""
    calibrated: bool = False
    """Whether the view also draws the trail of the tip's true position, which includes the cable-drive error.

    PyBullet's window must know this when it opens, because a trail's markers are slow to create once drawing has begun.
    """
    motion: Array = field(
        default_factory=lambda: np.add(HOME, [(*x, *[0] * 5) for x in product((-0.6, 0.6), repeat=2)])
    )
    """Samples of the arm's motion, as (n, 7) joint positions, from which the initial camera position is chosen.

    The camera is placed so that the whole arm is in sight at every sample.
    """
    other: Arm | None = None
    """The arm of a second run, which is drawn translucently in the same view for comparison; or None."""
    scene_context: SceneContext = field(default_factory=SceneContext)
    """The other arms and the endoscope of the scene."""
    handles: tuple[Array, ...] = ()
    """The initial 4x4 pose of each arm's handle, which is the pose of its gripper. It is empty if no arm is driven.

    A handle is the marker that the user drags in the browser to say where an arm's gripper should go. A view reports
    `HANDLE_SIZE` numbers for each handle, after the values of its sliders.
    """
    other_objects: tuple[Prop, ...] = ()
    """The movable objects of a second run, which is drawn translucently in the same view for comparison."""
    other_neighbours: tuple[tuple[Arm, Array], ...] = ()
    """The arms after the first of a second run that is drawn for comparison, each with the 4x4 pose of its base."""


class Plot(NamedTuple):
    """One plot of curves against time."""

    title: str
    """The plot's title, with the unit of its curves."""
    t: Array
    """The times, in seconds."""
    curves: dict[str, Array]
    """The values of each curve at those times, by the curve's label."""
    colours: dict[str, str]
    """The colour of each curve, by the curve's label."""


class Frame(NamedTuple):
    """Everything that a view draws at one moment."""

    q: Array
    """The seven joint positions of the first arm."""
    trail: Array | None = None
    """The positions that the tip has passed through, as an (n, 3) array in m."""
    lines: tuple[str, ...] = ()
    """The lines of status text."""
    true_trail: Array | None = None
    """The positions of the true tip, which includes the cable-drive error, as an (n, 3) array in m."""
    arrows: Array = np.empty((0, 2, 3))
    """The tail and the head of each force's arrow, as an (n, 2, 3) array in m."""
    plots: tuple[Plot, ...] = ()
    """The plots. Only the browser draws them."""
    t: float | None = None
    """The time that a replay is showing, in seconds, or None in a live view.

    The browser view moves its time slider and the cursor of its plots to this time.
    """
    other: "Frame | None" = None
    """The frame, at the same time, of a second run that is drawn in the same view for comparison; or None."""
    objects: tuple[tuple[str, Array], ...] = ()
    """A pair for each movable object: the name under which the log has its pose, and its 4x4 pose."""
    neighbours: tuple[Array, ...] = ()
    """The seven joint positions of each other arm of a scene."""
    endoscope_q: Array | None = None
    """The four joint positions of the scene's endoscope, or None if it does not move."""
    paused: bool = False
    """Whether the run or the replay is paused, so that the pause button says "play"."""


def subsample(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Return at most `count` of the `rows`, at even intervals from the first."""
    return rows[:: len(rows) // count + 1]
