"""The conversion of a run's log into the frames that a view draws, both while the log grows and in a replay."""

import textwrap
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.colours import BLUE, COLOURS, GREEN, ORANGE, PURPLE
from ..common.errors import InputError
from ..common.text import format_short
from ..files.log_files import Log
from ..models import Arm
from ..models.maths.spatial import pose_from_seven
from ..scenarios import World
from ..scenarios.props import OBJECT_SIGNAL_PREFIX
from ..scenarios.stored_runs import ENDOSCOPE_Q
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun, without_masters
from ..sim.stored.true_tip import add_true_tip, joints_with_deflection, path_of_tip
from .layout import Frame, Layout, Plot, subsample
from .scene_context import SceneContext

ARROW_LENGTH_PER_NEWTON = 0.02
"""The length of a force's arrow, in m for each newton."""
LIVE_PLOT_SECONDS = 10.0
"""The length of time that a live plot shows, in seconds."""
_ERROR, _EFFORT, _FORCE = "Tip error (mm)", "Effort (% of limit)", "Contact force (N)"
"""The titles of a view's three plots: of the tip's error, the joint efforts and the contact force."""
_TRAILS = ("tip", "true_tip")
"""The names of the log's signals that a view draws as trails: the measured tip, and the tip's true position."""
_BUCKETS = 400
"""The number of time intervals into which a plot is divided. Each is drawn as its lowest and highest value."""
_MAX_TRAIL_POINTS = 3000
"""The most points in the line that shows where the tip has been. A longer line has points skipped."""
_MAX_NAME_CHARACTERS = 60
"""The most characters that the joints' names may have in all, if their efforts are to fit on one line of a window."""
_MAX_DIFFERENCES = 2
"""The most differing settings that a replay's labels list, to tell two compared runs of the same name apart."""


class Curves(NamedTuple):
    """The time series of one log that a view plots: the tip's error, the efforts and any contact forces."""

    t: Array
    """The times at which the curves have their values, as an (n,) array in seconds."""
    names: list[tuple[str, str]]
    """A (plot title, curve label) tuple for each curve, in the order of the columns of the field `values`."""
    values: Array
    """The plotted values, with a row for each time and a column for each curve.

    Each is in the unit that the title of its plot gives.
    """

    @classmethod
    def of(cls, arm: Arm, model: Arm, log: Log) -> "Curves":
        """Return the time series of `log` that a view plots.

        Efforts are given in percent of the effort limits of `arm`. `model` is the controller's model of the arm, from
        which the tip's intended path is computed.
        """
        columns = {}
        if "tip_ref" in log:  # `psmlab physics` does not know the dVRK's setpoint
            columns[_ERROR, "tip"] = 1e3 * np.linalg.norm(log["tip"] - log["tip_ref"], axis=1)
        if "true_tip" in log:
            columns[_ERROR, "true tip"] = 1e3 * np.linalg.norm(log["true_tip"] - path_of_tip(model, log), axis=1)
        shares = 100 * log["effort"] / arm.effort_limit
        columns |= {(_EFFORT, name): share for name, share in zip(arm.mechanism.joint_names, shares.T, strict=True)}
        if "contact_force" in log:
            columns[_FORCE, "contact"] = np.linalg.norm(log["contact_force"], axis=1)
        if "grip_force" in log:
            columns[_FORCE, "grip"] = log["grip_force"]
        return cls(log["t"], list(columns), np.column_stack(list(columns.values())))

    def envelope(self, start: float, end: float) -> tuple[Array, Array]:
        """Return (times, values) that trace the minimum and maximum of each curve from `start` to `end` seconds.

        The span is divided into equal intervals. Each interval gives two points of each curve, its lowest and its
        highest value, so that no peak is lost. Values are NaN after the end of the log, and where they are not finite.
        """
        edges = np.linspace(start, max(end, start + 1e-3), _BUCKETS + 1)
        firsts = np.searchsorted(self.t, edges[:-1]).clip(0, len(self.t) - 1)
        extremes = np.stack([pick.reduceat(self.values, firsts) for pick in (np.minimum, np.maximum)], axis=1)
        extremes[edges[:-1] > self.t[-1]] = np.nan
        values = extremes.reshape(2 * _BUCKETS, -1)
        return np.linspace(edges[0], edges[-1], len(values)), np.where(np.isfinite(values), values, np.nan)


def plots_of(runs: Sequence[Curves], start: float, end: float) -> tuple[Plot, ...]:
    """Return the plots of one or two runs, from `start` to `end` seconds.

    Two runs, labelled A and B, share the plots of error and force. Each has its own plot of efforts, since fourteen
    curves would be too many for one.
    """
    plots: dict[str, Plot] = {}
    for k, curves in enumerate(runs):
        t, values = curves.envelope(start, end)
        prefix = f"{'AB'[k]}: " if len(runs) > 1 else ""
        joint_names = [name for title, name in curves.names if title == _EFFORT]
        for (title, name), column in zip(curves.names, values.T, strict=True):
            if title == _EFFORT:
                title = prefix + title
                label = name
                colour = COLOURS[joint_names.index(name)]
            else:  # these curves have the colours of the runs' trails
                label = prefix + name
                colours = (GREEN, BLUE) if name in ("true tip", "grip") else (ORANGE, PURPLE)
                colour = colours[k]
            plot = plots.setdefault(title, Plot(title, t, {}, {}))
            plot.curves[label] = column
            plot.colours[label] = colour
    return tuple(sorted(plots.values(), key=lambda plot: _EFFORT in plot.title))


def extra_caption(model: Arm, log: Log, k: int) -> str:
    """Return caption text for the contact force, the grip force and the true tip's error on row `k` of a log.

    The true tip is where the tip really is. It differs from the measured tip by the error of the cable drives, which
    the encoders cannot see. A quantity is left out if the log does not have it. Each one that is shown is preceded by
    five spaces, as a separator.

    A row of a log has the values of all its signals at one control tick.
    """
    words = f"     contact {np.linalg.norm(log['contact_force'][k]):.2f} N" if "contact_force" in log else ""
    if "grip_force" in log:
        words += f"     grip {log['grip_force'][k]:.1f} N"
    if "following" in log:
        words += "     " + ("following" if log["following"][k] else "clutched" if log["clutch"][k] else "not following")
    if "true_tip" in log:
        words += f"     true tip (green) {1e3 * np.linalg.norm(log['true_tip'][k] - path_of_tip(model, log, k)):.2f} mm"
    return words


def status_lines(arm: Arm, log: Log, k: int, remark: str = "") -> tuple[str, ...]:
    """Return the lines of status text that a view shows for tick `k` of `log`.

    The first has the time and the text `remark`. The second has the tip's errors and any contact and grip forces. The
    third has each joint's effort, in percent of its limit, and goes on in a fourth if the joints' names are long.
    """
    names = arm.mechanism.joint_names
    shares = abs(log["effort"][k]) / arm.effort_limit
    efforts = [f"{name} {100 * share:.0f}" for name, share in zip(names, shares, strict=True)]
    effort_lines = ["effort, % of limit: " + ", ".join(efforts)]
    if sum(map(len, names)) > _MAX_NAME_CHARACTERS:
        effort_lines = [f"effort, % of limit: {', '.join(efforts[:3])},", ", ".join(efforts[3:])]
    error = f"tip error {1e3 * np.linalg.norm(log['tip'][k] - log['tip_ref'][k]):.4f} mm" if "tip_ref" in log else ""
    return (f"t = {log['t'][k]:.3f} s   {remark}", f"{error}{extra_caption(arm, log, k)}".strip(), *effort_lines)


def drawn_joints(arm: Arm, log: Log, k: int) -> Array:
    """Return the seven joint positions at which to draw the arm for row `k` of a log.

    If the run's world has objects, the positions include the cable-drive error and the tool's deflection, so that the
    fingers are drawn where they really are. In a world without objects they are the measured positions.

    A row of a log has the values of all its signals at one control tick. The cable-drive error is the error in the
    joints' positions that the arm's cables cause and its encoders cannot see.
    """
    return joints_with_deflection(arm, {name: log[name][k] for name in ("q", "true_q", "give") if name in log})


def joints_at(runs: Sequence[Run], t: float) -> tuple[Array, ...]:
    """Return the joint positions at which to draw the arm of each of the `runs` at time `t`, in seconds."""
    return tuple(
        drawn_joints(run.arm, run.log, int(np.searchsorted(run.log["t"], t, side="right")) - 1) for run in runs
    )


def endoscope_joints(log: Log, k: int) -> Array | None:
    """Return the endoscope's four joint positions at tick `k` of `log`, or None if the endoscope does not move."""
    return log[ENDOSCOPE_Q][k] if ENDOSCOPE_Q in log else None


def object_poses(log: Log, k: int) -> tuple[tuple[str, Array], ...]:
    """Return (signal name, 4x4 pose) for each movable object, at tick `k` of `log`.

    The signal name is the key under which the log stores the object's pose. The poses are in the base frame of the arm
    that the log belongs to.
    """
    return tuple(
        (name, pose_from_seven(np.nan_to_num(log[name][k]))) for name in log if name.startswith(OBJECT_SIGNAL_PREFIX)
    )


def loose_object_poses(world: World, objects: Sequence[tuple[str, Array]]) -> list[Array]:
    """Return the 4x4 pose of each movable object of `world`, in the order of `world.loose`.

    The poses are looked up in `objects`, which has (signal name, pose) pairs as `object_poses` returns them. An object
    that is missing from `objects` gets its starting pose. That happens with a real arm, whose log has no objects.
    """
    return [dict(objects).get(prop.signal, prop.pose) for prop in world.loose]


def _frame(arm: Arm, log: Log, k: int, trails: Log, remark: str) -> Frame:
    """Return the `Frame` (the state to draw) for tick `k` of `log`, with everything but the plots.

    It has arrows for the forces, status lines that include `remark`, and the `trails`, which are the tip's past
    positions.
    """
    q = drawn_joints(arm, log, k)
    arrows = []
    for name in ("contact_force", "push"):
        if name in log and np.linalg.norm(log[name][k]) > 0.01:
            force = log[name][k]
            head = log["tip"][k] if name == "push" else arm.fingertips(q)
            arrows.append((head - ARROW_LENGTH_PER_NEWTON * force, head))
    lines = status_lines(arm, log, k, remark)
    objects = object_poses(log, k)
    frame = Frame(q, trails["tip"], lines, trails.get("true_tip"), np.reshape(arrows, (-1, 2, 3)), objects=objects)
    return frame._replace(endoscope_q=endoscope_joints(log, k))


class LiveFrames:
    """The source of frames for a live view, whose log arrives a few rows at a time.

    Args:
        arm: The arm that is drawn.
        model: The controller's model of the arm. It gives the tip's intended path, for plotting the error of the tip's
            true position (which includes the cable-drive error).
    """

    def __init__(self, arm: Arm, model: Arm) -> None:
        self._arm = arm
        self._model = model
        self._trails = Log()
        self._curves: Curves | None = None

    def add(self, log: Log) -> None:
        """Take in `log`, the ticks logged since the last call, and update the plots with them.

        The drawn trails, which show where the tip has been, are extended by the last of these ticks only.
        """
        for name in log.keys() & _TRAILS:
            trail = np.vstack([self._trails.get(name, log[name][:1]), log[name][-1]])
            self._trails[name] = trail[::2] if len(trail) > _MAX_TRAIL_POINTS else trail
        curves = Curves.of(self._arm, self._model, log)
        self._log = log
        if earlier := self._curves:
            kept = slice(np.searchsorted(earlier.t, log["t"][-1] - LIVE_PLOT_SECONDS), None)
            curves = Curves(np.r_[earlier.t[kept], curves.t], curves.names, np.r_[earlier.values[kept], curves.values])
        self._curves = curves
        start = max(0.0, log["t"][-1] - LIVE_PLOT_SECONDS)
        self._plots = plots_of([curves], start, start + LIVE_PLOT_SECONDS)

    def frame(self, remark: str = "") -> Frame:
        """Return the `Frame` (the state to draw) for the latest logged tick. The method `add` must have been called.

        The text `remark` is shown beside the time in the status lines.
        """
        return _frame(self._arm, self._log, -1, self._trails, remark)._replace(plots=self._plots)


def _differences(first: Run, second: Run) -> list[str]:
    """Return two phrases, such as "with control_rate = 500", that tell the runs `first` and `second` apart.

    Each phrase gives one run's values of up to `_MAX_DIFFERENCES` settings in which the runs differ.
    """
    both = [dict(_flattened(run.settings, run.arm.mechanism.joint_names)) for run in (first, second)]
    keys = [key for key in both[0] | both[1] if both[0].get(key) != both[1].get(key)]
    if not keys:
        return ["the first run", "the second run, with the same settings"]
    # Settings with long values go last.
    keys.sort(key=lambda key: key[0] in ("arm", "model", "world", "scene", "hardware"))
    more = f", and {len(keys) - _MAX_DIFFERENCES} more" if len(keys) > _MAX_DIFFERENCES else ""
    listed = (
        ", ".join(f"{key[-1]} = {_brief(settings.get(key))}" for key in keys[:_MAX_DIFFERENCES]) for settings in both
    )
    return [f"with {text}{more}" for text in listed]


def _flattened(
    value: Any, joint_names: Sequence[str], key: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield (tuple of keys, value) for each setting in the nested dictionaries `value`.

    A gain that has a value for each of the `joint_names` is yielded as one setting for each.
    """
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _flattened(entry, joint_names, (*key, name))
    elif key[0] == "gains" and isinstance(value, list) and len(value) == len(joint_names):
        yield from (((*key, f"{key[-1]} {joint}"), entry) for joint, entry in zip(joint_names, value, strict=True))
    else:
        yield key, value


def _brief(value: Any) -> str:
    """Return a setting's value as text of at most 40 characters."""
    return textwrap.shorten(f"{value:g}" if isinstance(value, float) else format_short(value), 40, placeholder="...")


class Playback:
    """The source of frames for the replay of a finished run.

    Args:
        run: The run, of one arm or of a scene.
        other: A second run to lay over the first. The shorter of the two stays at its end.

    Raises:
        InputError: The two runs are of different kinds of arm.
    """

    def __init__(self, run: Run | SceneRun, other: Run | SceneRun | None = None) -> None:
        run, other = without_masters(run), other and without_masters(other)
        context = SceneContext.of(run)
        self._arms = [list(result.runs.values()) for result in (run, other) if result]
        self._runs = runs = [first for first, *_ in self._arms]
        run = runs[0]
        first_kind, last_kind = (each.arm.mechanism.with_article for each in (run, runs[-1]))
        if first_kind != last_kind:
            raise InputError(
                f"One run is of {first_kind} and the other of {last_kind}, so they cannot be laid over each other. "
                "Replay each by itself."
            )
        self._logs = logs = [next(add_true_tip(arm_run, [arm_run.log])) for arm_run in runs]
        self.times = max((log["t"] for log in logs), key=lambda t: t[-1])
        """The logged times of the longer run, in seconds."""
        curves = [Curves.of(arm_run.arm, arm_run.model, log) for arm_run, log in zip(runs, logs, strict=True)]
        self.plots = plots_of(curves, 0.0, self.times[-1])
        """The plots of the whole run or runs."""
        self.layout = Layout(
            run.arm,
            path_of_tip(run.model, logs[0], subsample(np.arange(len(run.log["t"])), 5000)),
            world=run.world,
            calibrated="true_tip" in logs[0],
            motion=np.vstack([subsample(log["q"], 60) for log in logs]),
            other=runs[1].arm if other else None,
            scene_context=context,
            other_objects=tuple(runs[1].world.loose) if other else (),
            other_neighbours=SceneContext.of(other).neighbours if other else (),
        )
        """What the replay's view shows, with no controls."""

    @cached_property
    def names(self) -> list[str]:
        """A label for each run. Two runs that would have the same label are told apart by their settings."""
        names = [f"{run.scenario_name} under {run.controller_name}, on {run.arm.name}" for run in self._runs]
        if len(names) == 1:
            return names
        if names[0] == names[1]:
            names = [f"{name}, {settings}" for name, settings in zip(names, _differences(*self._runs), strict=True)]
        return [f"A (orange): {names[0]}", f"B (purple): {names[1]}"]

    def frame(self, t: float, remark: str = "") -> Frame:
        """Return the `Frame` (the state to draw) at `t` seconds into the replay.

        The text `remark` is shown beside the time in the status lines.
        """
        frames = []
        for (run, *neighbours), log in zip(self._arms, self._logs, strict=True):
            k = int(np.searchsorted(log["t"], t, side="right")) - 1
            stride = len(log["t"]) // _MAX_TRAIL_POINTS + 1
            trails = {name: np.nan_to_num(log[name][: k + 1 : stride]) for name in _TRAILS if name in log}
            frames.append(_frame(run.arm, log, k, trails, remark)._replace(neighbours=joints_at(neighbours, t)))
        frame = frames[0]._replace(plots=self.plots, t=t)
        if len(frames) == 1:
            return frame
        first, second = (f"{name}: {shown.lines[1]}" for name, shown in zip(self.names, frames, strict=True))
        return frame._replace(lines=(f"t = {t:.3f} s   {remark}", first, second), other=frames[1])
