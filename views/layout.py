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
"""The action that a page reports when no browser is watching any more, so that a paused run goes on."""
ENDOSCOPE = "endoscope"
"""The label of the button that looks through the endoscope, and the name of the link that has its shapes."""
HANDLE_SIZE = 8
"""The count of numbers for one handle: its position (m), its quaternion (x, y, z, w) and the jaw angle (rad)."""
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
    """Whether frames also have the true tip's trail.

    PyBullet's window must know this when it opens, as the beads of a trail are slow to make once it is drawing.
    """
    motion: Array = field(
        default_factory=lambda: np.add(HOME, [(*x, *[0] * 5) for x in product((-0.6, 0.6), repeat=2)])
    )
    """Joint positions, as an (n, 7) array, at each of which the opening camera keeps the whole arm in sight."""
    other: Arm | None = None
    """The arm of a second run that is laid over the first, or None."""
    scene_context: SceneContext = field(default_factory=SceneContext)
    """The other arms and the endoscope of the scene."""
    handles: tuple[Array, ...] = ()
    """The starting 4x4 gripper pose of each arm that the user drives with a handle.

    A view reports `HANDLE_SIZE` numbers for each handle, after the values of its sliders.
    """
    other_objects: tuple[Prop, ...] = ()
    """The loose objects of a second run that is laid over the first."""
    other_neighbours: tuple[tuple[Arm, Array], ...] = ()
    """The other arms of the second run's scene, each with the 4x4 pose of its base."""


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
    """The time in a replay, in seconds, to which the first slider and the plots' cursor move. In a live view, None."""
    other: "Frame | None" = None
    """The same moment of a second run that is laid over the first, or None."""
    objects: tuple[tuple[str, Array], ...] = ()
    """The name of each loose object's signal in the log, with the object's 4x4 pose."""
    neighbours: tuple[Array, ...] = ()
    """The seven joint positions of each other arm of a scene."""
    endoscope_q: Array | None = None
    """The four joint positions of the scene's endoscope, or None if it does not move."""
    paused: bool = False
    """Whether the run or the replay is paused, so that the pause button says "play"."""


def subsample(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Return at most `count` of the `rows`, at even intervals from the first."""
    return rows[:: len(rows) // count + 1]
