"""What a view shows and what it lets the user do, said once for PyBullet's window and for the browser."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME
from ..scenarios import Prop, World
from .company import Company

PAUSE, STEP, RESTART, SAVE, CLOSE_UP, QUIT = "pause", "step", "restart", "save gains", "close-up", "quit"
PLAY = "play"
"""What the button for `PAUSE` says while a view is paused."""
SLID, RESUME = "slid", "resume"
"""Actions that have no button: the user has moved a slider; and nobody is watching a paused run any more."""
ENDOSCOPE, HANDLE = "endoscope", 8
"""A button that looks through it; and how many numbers a handle has: a position, a quaternion and the jaw."""
PLAYING = {" ": PAUSE, "n": STEP, "r": RESTART}


class Slider(NamedTuple):
    label: str
    low: float
    high: float
    start: float
    group: str = ""
    """Sliders of one group stand under one heading."""


@dataclass(frozen=True)
class Layout:
    """What stays the same for as long as a view is open."""

    arm: Arm
    reference: Array | None = None
    """(n, 3): the path."""
    sliders: tuple[Slider, ...] = ()
    actions: dict[str, str] = field(default_factory=dict)
    """The action for each key. Each also gets a button."""
    world: World = field(default_factory=World)
    calibrated: bool = False
    """Whether frames have a true trail too. Beads are slow to make once the window is drawing."""
    motion: Array = field(
        default_factory=lambda: np.add(HOME, [(*x, *[0] * 5) for x in product((-0.6, 0.6), repeat=2)])
    )
    """(n, 7): joints in all of which the whole arm is to be in sight."""
    other: Arm | None = None
    """The arm of a second run, which is laid over the first."""
    company: Company = field(default_factory=Company)
    handles: tuple[Array, ...] = ()
    """For each arm that the user drives, its fingers' pose. A view reports `HANDLE` numbers each, after its sliders."""
    other_objects: tuple[Prop, ...] = ()
    """The loose objects of the second run."""
    other_neighbours: tuple[tuple[Arm, Array], ...] = ()
    """The other arms of the second run's scene, each with its base."""


class Plot(NamedTuple):
    title: str
    t: Array
    curves: dict[str, Array]
    colours: dict[str, str]


class Frame(NamedTuple):
    """One moment."""

    q: Array
    trail: Array | None = None
    lines: tuple[str, ...] = ()
    true_trail: Array | None = None
    arrows: Array = np.empty((0, 2, 3))
    """The tail and the head of each force."""
    plots: tuple[Plot, ...] = ()
    t: float | None = None
    """In a replay: where the first slider, and a cursor on the plots, belong."""
    other: "Frame | None" = None
    objects: tuple[tuple[str, Array], ...] = ()
    """The 4x4 pose of each loose object, with the name of its signal."""
    neighbours: tuple[Array, ...] = ()
    """The joints of each other arm of a scene."""
    scope: Array | None = None
    """Those of its endoscope, if that can move."""
    paused: bool = False


def spread(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` of them, evenly spread."""
    return rows[:: len(rows) // count + 1]
