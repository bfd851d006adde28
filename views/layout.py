"""The description of what a view shows and lets the user do, which PyBullet's window and the browser share.

Positions and poses are in the first arm's base frame, in m. Joint positions are in rad, and in m for the insertion.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models import Arm
from ..models.urdf.looks import arm_looks, ecm_looks
from ..scenarios import Prop, World
from .scene_context import SceneContext

PAUSE, STEP, RESTART, SAVE, CLOSE_UP, QUIT = "pause", "step", "restart", "save gains", "close-up", "quit"
"""The names of the requests that a user can make in a view. Each is also the label of its button."""
PLAY = "play"
"""The label of the pause button while a view is paused."""
SLIDER_MOVED = "slid"
"""The text that a view reports, along with the names of clicked buttons, when the user has moved a slider.

No button has this name.
"""
RESUME = "resume"
"""The request that a view sends to unpause a run.

The browser view sends it by itself, once no browser is connected any more.
"""
ENDOSCOPE = "endoscope"
"""The label of the button that switches a view to the endoscope's camera."""
HANDLE_SIZE = 8
"""The number of values that a view reports for one handle.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go. The values are its
position (3, in m), its quaternion (x, y, z, w) and the jaw angle (rad).
"""
PLAYBACK_KEYS = {" ": PAUSE, "n": STEP, "r": RESTART}
"""The keyboard keys that control a run or a replay, each with what it does: pause, step or restart."""


class Slider(NamedTuple):
    """The label, range and starting value of one slider in a 3D view, such as a slider for a gain or a joint."""

    label: str
    """The text beside the slider, with its unit."""
    low: float
    """The value at the slider's lower end."""
    high: float
    """The value at the slider's upper end."""
    start: float
    """The slider's value when the view opens."""
    group: str = ""
    """The title of the browser tab that holds this slider and related ones, such as "kp"; or "" for none."""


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
    """The requests that the user can make, by keyboard key, as in {"r": "restart"}. Each also gets a button."""
    world: World = field(default_factory=World)
    """The surfaces and objects to draw."""
    calibrated: bool = False
    """Whether the view also draws the trail of the tip's true position, which includes the cable-drive error.

    PyBullet's window must know this when it opens, because a trail's markers are slow to create once drawing has begun.

    The cable-drive error is the error in the joints' positions that the arm's cables cause and its encoders cannot see.
    """
    motion: Array | None = None
    """Samples of the arm's motion, as (n, 7) joint positions, from which the initial camera position is chosen.

    The camera is placed so that the whole arm is in sight at every sample. `framed_motion` has the default.
    """
    other: Arm | None = None
    """The arm of a second run, which is drawn translucently in the same view for comparison; or None."""
    scene_context: SceneContext = field(default_factory=SceneContext)
    """The arms to draw besides the first one, and the endoscope, if there are any."""
    handles: tuple[Array, ...] = ()
    """The initial 4x4 pose of each arm's handle, which is the pose of its gripper. It is empty if no arm is driven.

    A handle is the marker that the user drags in the browser to say where an arm's gripper should go. A view reports
    `HANDLE_SIZE` numbers for each handle, after the values of its sliders.
    """
    other_objects: tuple[Prop, ...] = ()
    """The movable objects of a second run, which is drawn translucently in the same view for comparison."""
    other_neighbours: tuple[tuple[Arm, Array], ...] = ()
    """The further arms of a second run that is drawn for comparison, each with the 4x4 pose of its base.

    That run's first arm is not among them: it is in the field `other`.
    """
    meshes: Path | None = None
    """The folder of a copy of jhu-dvrk/dvrk_model whose CAD meshes draw the arms, or None for psmlab's own shapes."""

    def with_meshes(self, folder: str | Path | None) -> "Layout":
        """Return a copy whose `meshes` is `folder`. Raise `InputError` unless that has meshes for all the arms."""
        if folder is None:
            return self
        meshes = Path(folder).absolute()
        arm_looks(self.arm.parameters, meshes)
        if self.scene_context.endoscope:
            ecm_looks(meshes)
        return replace(self, meshes=meshes)

    @property
    def framed_motion(self) -> Array:
        """The (n, 7) joint positions at which the initial camera keeps the whole arm in sight.

        They are `motion`, or by default the arm's home with its first two joints turned by 0.6 rad each way.
        """
        if self.motion is not None:
            return self.motion
        turns = [(*first_two, 0, 0, 0, 0, 0) for first_two in product((-0.6, 0.6), repeat=2)]
        return np.asarray(np.add(self.arm.mechanism.home, turns).clip(self.arm.lower, self.arm.upper))


class Plot(NamedTuple):
    """One plot of curves against time."""

    title: str
    """The plot's title, with the unit of its curves."""
    t: Array
    """The times on the plot's horizontal axis, in seconds, which all its curves share."""
    curves: dict[str, Array]
    """The values of each curve at the times in the field `t`, by the curve's label."""
    colours: dict[str, str]
    """The colour of each curve, by the curve's label."""


class Frame(NamedTuple):
    """Everything that a view draws at one moment."""

    q: Array
    """The seven joint positions of the arm (of the first, if there are several), in rad, and m for the insertion."""
    trail: Array | None = None
    """The positions that the tip has passed through, as an (n, 3) array in m."""
    lines: tuple[str, ...] = ()
    """The lines of status text that the view shows, such as the time, the tip's error and the joint efforts."""
    true_trail: Array | None = None
    """The positions of the true tip, which includes the cable-drive error, as an (n, 3) array in m.

    The cable-drive error is the error in the joints' positions that the arm's cables cause and its encoders cannot see.
    """
    arrows: Array = np.empty((0, 2, 3))
    """The tail and the head of each force's arrow, as an (n, 2, 3) array in m."""
    plots: tuple[Plot, ...] = ()
    """The plots against time, such as of the tip's error. Only the browser view draws them, not PyBullet's window."""
    t: float | None = None
    """The time that a replay is showing, in seconds, or None in a live view.

    The browser view moves its time slider and the cursor of its plots to this time.
    """
    other: "Frame | None" = None
    """What to draw, at the same moment, of a second run that is shown in the same view for comparison; or None."""
    objects: tuple[tuple[str, Array], ...] = ()
    """A pair for each movable object: the name under which the log has its pose, and its 4x4 pose."""
    neighbours: tuple[Array, ...] = ()
    """The seven joint positions of each arm after the first, if several are shown, in rad (m for the insertion)."""
    endoscope_q: Array | None = None
    """The endoscope's yaw, pitch, insertion and roll, in rad (m for the insertion); or None if it does not move."""
    paused: bool = False
    """Whether the run or the replay is paused, so that the pause button says "play"."""


def subsample(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Return at most `count` entries of the array `rows`, evenly spaced along its first axis from index 0."""
    return rows[:: len(rows) // count + 1]
