"""One report that sets stored runs side by side, as they are. Nothing is simulated again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...common.arrays import Array
from ...common.text import format_short
from ...scenarios.stored_runs import stored_signals
from ...sim import Run
from ...sim.stored.folder import StoredRun
from ...sim.stored.scene_run import stored_arm_folders
from ...sim.stored.true_tip import goal_joints
from ..measuring.decimation import decimated_run
from ..measuring.metrics import Metrics, orientation_error, tip_error
from .overlays import Curve, curve_legend, overlay, overlay_errors
from .page import Page, Section, table_of
from .plots import joint_panels, panels, styled
from .report import settings_by_label

_COLUMNS = {
    "name": "Run",
    "scenario": "Scenario",
    "controller": "Controller",
    "arm": "Arm",
    "backend": "Backend",
    "status": "Status",
    "duration_s": "Duration (s)",
    "tip_rms_mm": "Tip RMS (mm)",
    "tip_max_mm": "Tip max (mm)",
    "orientation_max_deg": "Orientation max (deg)",
    "peak_effort_percent": "Peak effort (%)",
}
"""The columns that the table of runs always has, as {key in a run's row: displayed title}."""
_OPTIONAL_COLUMNS = {
    "true_tip_rms_mm": "True tip RMS (mm)",
    "contact_force_max_n": "Contact max (N)",
    "succeeded": "Succeeded",
}
"""The columns that the table has only if some run has a value for them."""
_SAME_PATH = 5e-4
"""The largest distance between the intended paths of two runs' tips, in m, at which they count as the same motion."""
_PATH_SAMPLING_PERIOD = 0.05
"""The time between the points at which two runs' paths are compared, in seconds."""


@dataclass(frozen=True)
class NamedRun:
    """One arm's stored run, loaded for plotting."""

    folder: Path
    """The run's folder, as the user gave it. An arm of a scene has its own subfolder."""
    run: Run
    """The run. A long log is thinned out to its peaks and troughs."""
    metrics: Metrics
    """The run's metrics, which are computed from every row of its log."""

    @property
    def name(self) -> str:
        """The run's name in tables and legends, which is the path of its folder."""
        return str(self.folder)

    @cached_property
    def intended_path(self) -> Array:
        """The (n, 3) positions in m that the tip was meant to have, one for each `_PATH_SAMPLING_PERIOD`.

        They come from the whole log on disk. If the run compensated for the cables, they are without that correction.
        """
        log = stored_signals(self.folder, "t", "q_goal" if "q_goal" in self.run.log else "q_ref")
        t = log["t"] - log["t"][0]
        times = _PATH_SAMPLING_PERIOD * np.arange(1 + t[-1] // _PATH_SAMPLING_PERIOD)
        joints = np.column_stack([np.interp(times, t, joint) for joint in goal_joints(log).T])
        return self.run.model.forward_kinematics(joints)[:, :3, 3]

    def row(self) -> dict[str, Any]:
        """Return the run's labels, its status and its metrics, by name."""
        run = self.run
        labels = {"name": self.name, "scenario": run.scenario_name, "controller": run.controller_name}
        labels |= {"arm": run.arm.name, "backend": run.settings["backend"], "status": run.status, "reason": run.reason}
        return labels | self.metrics.as_dict()


def load_named_runs(folders: Sequence[Path]) -> list[NamedRun]:
    """Load the runs that are stored in `folders`, in order. A scene gives one run for each of its arms.

    Raises:
        InputError: A folder holds no run, or a damaged one.
    """
    stored = [StoredRun(arm_folder) for folder in folders for arm_folder in stored_arm_folders(folder).values()]
    return [NamedRun(one.folder, *decimated_run(one)) for one in stored]


def runs_table(runs: Sequence[NamedRun]) -> list[list[object]]:
    """Return the main figures of `runs` for display: a header row, and then a row for each run."""
    return table_of([run.row() for run in runs], _COLUMNS, _OPTIONAL_COLUMNS)


def caveats(runs: Sequence[NamedRun]) -> list[str]:
    """Return a sentence for each reason why the figures of `runs` cannot be compared directly."""
    notes = []
    for named in runs:
        if named.run.status != "ok":
            notes.append(
                f"{named.name} did not finish ({named.run.status}), so its figures cover only part of its motion. "
                f"{named.run.reason}".strip()
            )
        elif named.run.oscillation:
            notes.append(f"{named.name}: {named.run.oscillation}")
    finished = [named for named in runs if named.run.status == "ok"]
    if others := [named.name for named in finished[1:] if not _same_motion(finished[0], named)]:
        notes.append(f"These runs followed another path or timing than {finished[0].name} did: {', '.join(others)}.")
    return notes


def write_stored_runs_report(runs: Sequence[NamedRun], path: Path) -> None:
    """Write an HTML report to `path`, with a table of `runs`, the settings that differ, and overlaid plots."""
    notes = caveats(runs)
    if notes:
        verdict = "These runs cannot be ranked by their errors alone. The notes below say why."
    else:
        lowest = format_short(min(named.metrics.tip_rms_mm for named in runs))
        best = " and ".join(named.name for named in runs if format_short(named.metrics.tip_rms_mm) == lowest)
        verdict = f"All {len(runs)} runs finished the same motion. The lowest tip error is {lowest} mm RMS, in {best}."
    sections = [Section("Results", "The errors are those that the encoders see.", table=runs_table(runs))]
    if settings := _differing_settings(runs):
        text = (
            "These are the gains, the scenario's parameters, the imperfections and the control rate, where they differ."
        )
        sections.append(Section("Settings that differ", text, table=settings))
    by_kind: dict[str, list[NamedRun]] = {}
    for named in runs:
        by_kind.setdefault(named.run.arm.mechanism.kind, []).append(named)
    with styled(), np.errstate(all="ignore"):
        sections.append(Section("Tip errors", figure=_tip_errors_figure(runs)))
        for kind, alike in by_kind.items():
            sections += _joint_sections(alike, f" of the {kind}" if len(by_kind) > 1 else "")
    subtitle = "Each run is shown as it was stored. Nothing was simulated again."
    headlines = [(f"{named.name}: tip error, RMS", named.metrics.tip_rms_mm, "mm") for named in runs]
    Page("Stored runs", subtitle, verdict, "warning" if notes else "good", headlines, sections, notes).write(path)


def _same_motion(first: NamedRun, second: NamedRun) -> bool:
    """Return whether the tips of two finished runs were meant to be in the same places at the same times."""
    first_path, second_path = first.intended_path, second.intended_path
    if abs(len(first_path) - len(second_path)) > 1:
        return False
    shared = min(len(first_path), len(second_path))
    return bool(np.linalg.norm(first_path[:shared] - second_path[:shared], axis=1).max() <= _SAME_PATH)


def _differing_settings(runs: Sequence[NamedRun]) -> list[list[object]]:
    """Return a table with a column for each run, and a row for each setting that differs. It is empty if none does."""
    each_run = [
        {"control rate (Hz)": run.settings["control_rate"], "model": run.model.name, **settings_by_label(run)}
        for run in (named.run for named in runs)
    ]
    labels = dict.fromkeys(label for settings in each_run for label in settings)
    rows = []
    for label in labels:
        values = [settings.get(label, "") for settings in each_run]
        if any(value != values[0] for value in values):
            rows.append([label, *values])
    return [["Setting", *(named.name for named in runs)], *rows] if rows else []


def _tip_errors_figure(runs: Sequence[NamedRun]) -> Figure:
    """Plot the position error and the orientation error of each run's tip over time, on logarithmic axes."""
    figure, (position, orientation) = panels([("Position error", "mm"), ("Orientation error", "deg")], 1, 2.6)
    overlay_errors(position, _curves(runs, [1e3 * tip_error(named.run.log) for named in runs]))
    overlay_errors(orientation, _curves(runs, [np.degrees(orientation_error(named.run.log)) for named in runs]))
    curve_legend(figure, [named.name for named in runs])
    return figure


def _joint_sections(runs: Sequence[NamedRun], title_suffix: str) -> list[Section]:
    """Return the sections that overlay the joint errors and the efforts of runs that are all of one kind of arm."""
    mechanism = runs[0].run.arm.mechanism
    logs = [named.run.log for named in runs]
    errors = [(log["q"] - log["q_ref"]) * mechanism.to_display for log in logs]
    return [
        Section(
            f"Joint errors{title_suffix}",
            "Each error is the measured position minus its reference.",
            _joints_figure(runs, errors, mechanism.display_units),
        ),
        Section(
            f"Efforts{title_suffix}",
            figure=_joints_figure(runs, [log["effort"] for log in logs], mechanism.effort_units),
        ),
    ]


def _joints_figure(runs: Sequence[NamedRun], signals: Sequence[Array], units: Sequence[str]) -> Figure:
    """Plot one (n, 7) signal of each run over time, with a panel for each joint. `units` has each joint's unit."""
    figure, axes = joint_panels(units, runs[0].run.arm.mechanism.joint_names)
    for joint, panel in enumerate(axes):
        overlay(panel, _curves(runs, [signal[:, joint] for signal in signals]))
        if max(map(abs, panel.get_ylim())) < 1e-4:  # which would only magnify rounding errors
            panel.set_ylim(-1e-4, 1e-4)
    curve_legend(figure, [named.name for named in runs])
    return figure


def _curves(runs: Sequence[NamedRun], signals: Sequence[Array]) -> list[Curve]:
    """Return a curve for each run, from one signal of each that has a value for every row of its log."""
    return [Curve(named.run.log["t"], signal, k) for k, (named, signal) in enumerate(zip(runs, signals, strict=True))]
