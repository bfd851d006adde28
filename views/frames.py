"""From a log to the frames that a view draws: while the log grows, or at any moment of a whole one."""

import textwrap
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.colours import BLUE, COLOURS, GREEN, ORANGE, PURPLE
from ..common.text import short
from ..files.log_files import Log
from ..models import JOINT_NAMES, Arm
from ..models.maths.spatial import pose_from_seven
from ..scenarios import World
from ..scenarios.props import OBJECT
from ..scenarios.stored_runs import ENDOSCOPE_Q
from ..sim.stored.result import Run
from ..sim.stored.scene_run import SceneRun
from ..sim.stored.true_tip import adding_true_tip, joints_with_give, path_of_tip
from .company import Company
from .layout import Frame, Layout, Plot, spread

ARROW = 0.02
"""Metres of arrow for each newton."""
RECENT = 10.0
"""Seconds that a live plot shows."""
_ERROR, _EFFORT, _FORCE = "Tip error (mm)", "Effort (% of limit)", "Contact force (N)"
_TRAILS = ("tip", "true_tip")
_BUCKETS, _TRAIL_POINTS, _MOST_DIFFERENCES = 400, 3000, 2


class Curves(NamedTuple):
    """What is plotted of a log: a column for each plot's title and curve's label."""

    t: Array
    names: list[tuple[str, str]]
    values: Array

    @classmethod
    def of(cls, arm: Arm, model: Arm, log: Log) -> "Curves":
        columns = {}
        if "tip_ref" in log:  # `psmlab physics` does not know the dVRK's setpoint
            columns[_ERROR, "tip"] = 1e3 * np.linalg.norm(log["tip"] - log["tip_ref"], axis=1)
        if "true_tip" in log:
            columns[_ERROR, "true tip"] = 1e3 * np.linalg.norm(log["true_tip"] - path_of_tip(model, log), axis=1)
        shares = 100 * log["effort"] / arm.effort_limit
        columns |= {(_EFFORT, name): share for name, share in zip(JOINT_NAMES, shares.T, strict=True)}
        if "contact_force" in log:
            columns[_FORCE, "contact"] = np.linalg.norm(log["contact_force"], axis=1)
        if "grip_force" in log:
            columns[_FORCE, "grip"] = log["grip_force"]
        return cls(log["t"], list(columns), np.column_stack(list(columns.values())))

    def envelope(self, start: float, end: float) -> tuple[Array, Array]:
        """The lowest and the highest value of each stretch, so that no peak is lost. NaN where there are none."""
        edges = np.linspace(start, max(end, start + 1e-3), _BUCKETS + 1)
        firsts = np.searchsorted(self.t, edges[:-1]).clip(0, len(self.t) - 1)
        extremes = np.stack([pick.reduceat(self.values, firsts) for pick in (np.minimum, np.maximum)], axis=1)
        extremes[edges[:-1] > self.t[-1]] = np.nan
        values = extremes.reshape(2 * _BUCKETS, -1)
        return np.linspace(edges[0], edges[-1], len(values)), np.where(np.isfinite(values), values, np.nan)


def plots_of(runs: Sequence[Curves], start: float, end: float) -> tuple[Plot, ...]:
    """Two runs, A and B, share the plots of error and force. Fourteen efforts would be too many for one."""
    plots: dict[str, Plot] = {}
    for k, curves in enumerate(runs):
        (t, values), letter = curves.envelope(start, end), f"{'AB'[k]}: " * (len(runs) > 1)
        for (title, name), column in zip(curves.names, values.T, strict=True):
            if title == _EFFORT:
                title, label, colour = letter + title, name, COLOURS[JOINT_NAMES.index(name)]
            else:  # in the colours of the trails
                label, colour = letter + name, ((GREEN, BLUE) if name in ("true tip", "grip") else (ORANGE, PURPLE))[k]
            plot = plots.setdefault(title, Plot(title, t, {}, {}))
            plot.curves[label], plot.colours[label] = column, colour
    return tuple(sorted(plots.values(), key=lambda plot: _EFFORT in plot.title))


def further_words(model: Arm, log: Log, k: int) -> str:
    words = f"     contact {np.linalg.norm(log['contact_force'][k]):.2f} N" if "contact_force" in log else ""
    if "grip_force" in log:
        words += f"     grip {log['grip_force'][k]:.1f} N"
    if "true_tip" in log:
        words += f"     true tip (green) {1e3 * np.linalg.norm(log['true_tip'][k] - path_of_tip(model, log, k)):.2f} mm"
    return words


def status_lines(arm: Arm, log: Log, k: int, remark: str = "") -> tuple[str, ...]:
    share = abs(log["effort"][k]) / arm.effort_limit
    error = f"tip error {1e3 * np.linalg.norm(log['tip'][k] - log['tip_ref'][k]):.4f} mm" if "tip_ref" in log else ""
    return (
        f"t = {log['t'][k]:.3f} s   {remark}",
        f"{error}{further_words(arm, log, k)}".strip(),
        "effort, % of limit: " + ", ".join(f"{name} {100 * x:.0f}" for name, x in zip(JOINT_NAMES, share, strict=True)),
    )


def drawn_joints(arm: Arm, log: Log, k: int) -> Array:
    return joints_with_give(arm, {name: log[name][k] for name in ("q", "true_q", "give") if name in log})


def joints_at(runs: Sequence[Run], t: float) -> tuple[Array, ...]:
    return tuple(
        drawn_joints(run.arm, run.log, int(np.searchsorted(run.log["t"], t, side="right")) - 1) for run in runs
    )


def endoscope_joints(log: Log, k: int) -> Array | None:
    """Those on that tick, if the run has an endoscope that moves."""
    return log[ENDOSCOPE_Q][k] if ENDOSCOPE_Q in log else None


def object_poses(log: Log, k: int) -> tuple[tuple[str, Array], ...]:
    return tuple((name, pose_from_seven(np.nan_to_num(log[name][k]))) for name in log if name.startswith(OBJECT))


def poses_in(world: World, objects: Sequence[tuple[str, Array]]) -> list[Array]:
    """Of each loose object in turn. A real arm's log has none, so there they stay at their start."""
    return [dict(objects).get(prop.signal, prop.pose) for prop in world.loose]


def _frame(arm: Arm, log: Log, k: int, trails: Log, remark: str) -> Frame:
    q, arrows = drawn_joints(arm, log, k), []
    for name in ("contact_force", "push"):
        if name in log and np.linalg.norm(force := log[name][k]) > 0.01:
            head = log["tip"][k] if name == "push" else arm.fingertips(q)
            arrows.append((head - ARROW * force, head))
    lines, objects = status_lines(arm, log, k, remark), object_poses(log, k)
    frame = Frame(q, trails["tip"], lines, trails.get("true_tip"), np.reshape(arrows, (-1, 2, 3)), objects=objects)
    return frame._replace(scope=endoscope_joints(log, k))


class Growing:
    """The frames of a log that comes a few rows at a time."""

    def __init__(self, arm: Arm, model: Arm) -> None:
        self._arm, self._model, self._trails = arm, model, Log()
        self._curves: Curves | None = None

    def add(self, log: Log) -> None:
        for name in log.keys() & _TRAILS:
            trail = np.vstack([self._trails.get(name, log[name][:1]), log[name][-1]])
            self._trails[name] = trail[::2] if len(trail) > _TRAIL_POINTS else trail
        curves, self._log = Curves.of(self._arm, self._model, log), log
        if earlier := self._curves:
            kept = slice(np.searchsorted(earlier.t, log["t"][-1] - RECENT), None)
            curves = Curves(np.r_[earlier.t[kept], curves.t], curves.names, np.r_[earlier.values[kept], curves.values])
        self._curves, start = curves, max(0.0, log["t"][-1] - RECENT)
        self._plots = plots_of([curves], start, start + RECENT)

    def frame(self, remark: str = "") -> Frame:
        return _frame(self._arm, self._log, -1, self._trails, remark)._replace(plots=self._plots)


def _differences(first: Run, second: Run) -> list[str]:
    """For each run, the first few settings in which the two differ."""
    both = [dict(_flattened(run.settings)) for run in (first, second)]
    keys = [key for key in both[0] | both[1] if both[0].get(key) != both[1].get(key)]
    if not keys:
        return ["the first run", "the second run, with the same settings"]
    keys.sort(key=lambda key: key[0] in ("arm", "model", "world", "scene", "hardware"))  # the short ones come first
    more = f", and {len(keys) - _MOST_DIFFERENCES} more" if len(keys) > _MOST_DIFFERENCES else ""
    listed = (", ".join(f"{key[-1]} = {_brief(own.get(key))}" for key in keys[:_MOST_DIFFERENCES]) for own in both)
    return [f"with {each}{more}" for each in listed]


def _flattened(value: Any, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each setting with its path. One of seven numbers is split by joint, if it is a gain."""
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _flattened(entry, (*key, name))
    elif key[0] == "gains" and isinstance(value, list) and len(value) == len(JOINT_NAMES):
        yield from (((*key, f"{key[-1]} {joint}"), entry) for joint, entry in zip(JOINT_NAMES, value, strict=True))
    else:
        yield key, value


def _brief(value: Any) -> str:
    return textwrap.shorten(f"{value:g}" if isinstance(value, float) else short(value), 40, placeholder="...")


class Playback:
    """The frames of a whole run, with any `other` laid over it. The shorter one stays at its end."""

    def __init__(self, run: Run | SceneRun, other: Run | SceneRun | None = None) -> None:
        company, self._arms = Company.of(run), [list(each.runs.values()) for each in (run, other) if each]
        self._runs = runs = [first for first, *_ in self._arms]
        run = runs[0]
        self._logs = logs = [next(adding_true_tip(each, [each.log])) for each in runs]
        self.times = max((log["t"] for log in logs), key=lambda t: t[-1])
        curves = [Curves.of(each.arm, each.model, log) for each, log in zip(runs, logs, strict=True)]
        self.plots = plots_of(curves, 0.0, self.times[-1])
        self.layout = Layout(
            run.arm,
            path_of_tip(run.model, logs[0], spread(np.arange(len(run.log["t"])), 5000)),
            world=run.world,
            calibrated="true_tip" in logs[0],
            motion=np.vstack([spread(log["q"], 60) for log in logs]),
            other=runs[1].arm if other else None,
            company=company,
            other_objects=tuple(runs[1].world.loose) if other else (),
            other_neighbours=Company.of(other).neighbours if other else (),
        )

    @cached_property
    def names(self) -> list[str]:
        """Which run is which. Two that would have the same name are told apart by their settings."""
        names = [f"{run.scenario_name} under {run.controller_name}, on {run.arm.name}" for run in self._runs]
        if len(names) == 1:
            return names
        if names[0] == names[1]:
            names = [f"{name}, {how}" for name, how in zip(names, _differences(*self._runs), strict=True)]
        return [f"A (orange): {names[0]}", f"B (purple): {names[1]}"]

    def frame(self, t: float, remark: str = "") -> Frame:
        frames = []
        for (run, *neighbours), log in zip(self._arms, self._logs, strict=True):
            k, stride = int(np.searchsorted(log["t"], t, side="right")) - 1, len(log["t"]) // _TRAIL_POINTS + 1
            trails = {name: np.nan_to_num(log[name][: k + 1 : stride]) for name in _TRAILS if name in log}
            frames.append(_frame(run.arm, log, k, trails, remark)._replace(neighbours=joints_at(neighbours, t)))
        frame = frames[0]._replace(plots=self.plots, t=t)
        if len(frames) == 1:
            return frame
        first, second = (f"{name}: {each.lines[1]}" for name, each in zip(self.names, frames, strict=True))
        return frame._replace(lines=(f"t = {t:.3f} s   {remark}", first, second), other=frames[1])
