"""The one HTML report of a teleoperation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common.arrays import Array
from ..common.text import format_short
from ..files.log_files import Log
from ..models.geometry import JAW
from ..scenarios.stored_runs import ENDOSCOPE_Q, TELEOPERATION
from ..sim import Run, SceneRun
from ..sim.stored.folder import REPORT
from ..sim.stored.result import never_followed
from ..sim.stored.scene_run import AnyRun, without_masters
from .measuring.attempts import attempts, fall_notes
from .measuring.metrics import Metrics, overall_metrics
from .reports.object_plots import objects_section
from .reports.page import Page, Section
from .reports.plots import BAND, BLUE, GREY, ORANGE, legend, panels, styled, trace
from .reports.report import Tone, repeat_section, verdict

_NOT_COMPARED = (
    "None of this has been compared with a real teleoperation, since psmlab has no recording of one to compare with."
)
_HAND_UNITS = {
    "mass": "kg",
    "stiffness": "N/m",
    "damping": "N s/m",
    "turn_stiffness": "N m/rad",
    "turn_damping": "N m s/rad",
    "tremor": "m",
    "visual_gain": "1/s",
    "reach": "m",
    "speed": "m/s",
}
"""The unit of each of the assumptions about the simulated operator's hand."""
_SHADE: dict[str, Any] = {"alpha": 0.15, "linewidth": 0, "step": "post"}


def write_teleoperation_report(result: AnyRun, folder: Path, each: Sequence[Metrics]) -> None:
    """Write the report of the teleoperation `result` into its `folder`. `each` has each arm's metrics, in order."""
    first, tools = result.first, without_masters(result)
    settings, metrics = first.settings[TELEOPERATION], overall_metrics(result, each)
    sections = []
    if len(first.log["t"]) > 1:
        if first.world.objects and "grip_force" in first.log:
            base = tools.file.arms[0].pose if isinstance(tools, SceneRun) else None
            with styled():
                sections.append(objects_section(tools.runs, attempts(result), base))
        for master, psm in settings["pairs"].items():
            sections += _pair_sections(f"{master} and {psm}", result.runs[psm].log)
        if ENDOSCOPE_Q in first.log and np.ptp(first.log[ENDOSCOPE_Q], axis=0).any():
            sections.append(Section("The endoscope, under the camera pedal", figure=partial(_endoscope, first.log)))
    sections += [_master_section(settings["master"]), _arms_section(result, each)]
    headlines = [
        ("From the target, RMS", metrics.target_rms_mm, "mm"),
        ("From the setpoint, RMS", metrics.tip_rms_mm, "mm"),
        ("Following", metrics.following_percent, "% of the time"),
        ("Clutch presses", metrics.clutch_count, ""),
        ("Force on the hand, max", metrics.feedback_force_max_n, "N"),
        ("Contact force, max", metrics.contact_force_max_n, "N"),
    ]
    Page(
        f"Teleoperation under {settings['law'].rpartition(':')[2]}",
        f"{'A scene' if isinstance(tools, SceneRun) else first.scenario_name}, scale {settings['scale']:g}, delay "
        f"{1e3 * settings['channel']['delay']:g} ms each way, backend {first.settings['backend']}, "
        f"{metrics.duration_s:.4g} s",
        *_verdict(result, metrics),
        [(label, value, unit) for label, value, unit in headlines if value is not None],
        [*sections, repeat_section(first, folder, _settings_table(settings))],
        [*fall_notes(first), *tools.notes, _NOT_COMPARED],
    ).write(folder / REPORT)


def _verdict(result: AnyRun, metrics: Metrics) -> tuple[str, Tone]:
    """Return the sentences that sum up a teleoperation, and their tone."""
    runs = list(without_masters(result).runs.values())
    idle = [name for name, run in result.runs.items() if never_followed(run)]
    if idle and result.first.ok:
        return f"{' and '.join(idle)} never began to follow. The notes below say why.", "bad"
    text, tone = verdict(runs, metrics, attempts(result))
    text = text.replace("of its path", "of its setpoint")
    if metrics.target_max_mm is not None and result.first.status == "ok":
        text += f" The tip was up to {format_short(metrics.target_max_mm)} mm from where the operator wanted it."
    return text, tone


def _pair_sections(pair: str, log: Log) -> list[Section]:
    """Return the sections on the pair with this name, from its PSM's `log`."""
    goal = "the operator's target" if "tip_target" in log else "its setpoint"
    return [
        Section(
            f"{pair}: the tool and the hand",
            f"The tip is shown against {goal}. Positions are along the axes of the PSM's base, from where they began. "
            "While the clutch is pressed, the hand moves and the tool holds.",
            partial(_motion, log),
        ),
        Section(
            f"{pair}: forces",
            "The force on the hand is what the law asks of the master, after the caps. The contact force is the "
            "simulated force of the world on the tool.",
            partial(_forces, log),
        ),
        Section(
            f"{pair}: gripper and channel",
            "A message's age is the time since the newest one that has arrived was sent. Loss and jitter raise it.",
            partial(_gripper_and_channel, log),
        ),
    ]


def _shade_states(axes: Sequence[Any], log: Log) -> dict[str, Any]:
    """Shade the times at which the tool does not follow on all the `axes`, and return the shades by their labels."""
    rows = np.unique(np.r_[0, np.flatnonzero(np.diff(log["following"] + 2 * log["clutch"])) + 1, len(log["t"]) - 1])
    clutched, following = log["clutch"][rows], log["following"][rows]
    states = {"clutched": (clutched, ORANGE), "waiting to follow": (1 - np.maximum(clutched, following), GREY)}
    shades = {}
    for plot in axes:
        for label, (heights, colour) in states.items():
            if heights.any():
                style = {"color": colour, "transform": plot.get_xaxis_transform(), **_SHADE}
                shades[label] = plot.fill_between(log["t"][rows], 0, heights, **style)
    return shades


def _finish(figure: Figure, log: Log, lines: dict[str, Any]) -> Figure:
    """Shade the pair's states on `figure`, add a legend of them and of the `lines` by their labels, and return it."""
    entries = lines | _shade_states(figure.axes, log)
    legend(figure, list(entries.values()), list(entries))
    return figure


def _motion(log: Log) -> Figure:
    """Plot the tool against its target beside the hand, with a row for each axis, and then the tool's errors."""
    titles = [f"{what}, along {axis}" for axis in "xyz" for what in ("Tool", "Hand")]
    label, goal = ("target", log["tip_target"]) if "tip_target" in log else ("setpoint", log["tip_ref"])
    errors = {"setpoint": log["tip_ref"]} | {label: goal}
    titles += [f"Tool's distance from its {name}" for name in reversed(errors)]
    figure, axes = panels([(title, "mm") for title in titles], 2)
    t, lines = log["t"], {}
    for k in range(3):
        lines[label] = trace(axes[2 * k], t, 1e3 * (goal[:, k] - goal[0, k]), **BAND)
        lines["measured"] = trace(axes[2 * k], t, 1e3 * (log["tip"][:, k] - goal[0, k]), color=BLUE)
        trace(axes[2 * k + 1], t, 1e3 * (log["master_position"][:, k] - log["master_position"][0, k]), color=BLUE)
    for plot, wanted in zip(axes[6:], reversed(errors.values()), strict=True):
        trace(plot, t, 1e3 * np.linalg.norm(log["tip"] - wanted, axis=1), color=BLUE)
    return _finish(figure, log, lines)


def _forces(log: Log) -> Figure:
    """Plot the force on the hand against any contact force, with a panel for each axis."""
    figure, axes = panels([(f"Along {axis}", "N") for axis in "xyz"], 1, 1.3)
    lines = {}
    for k, plot in enumerate(axes):
        if "contact_force" in log:
            lines["contact"] = trace(plot, log["t"], log["contact_force"][:, k], **BAND)
        lines["on the hand"] = trace(plot, log["t"], log["feedback_force"][:, k], color=BLUE)
        low, high = plot.get_ylim()
        plot.set_ylim(min(low, -0.1), max(high, 0.1))
    return _finish(figure, log, lines)


def _gripper_and_channel(log: Log) -> Figure:
    """Plot the gripper with the jaw, and the age of the messages at each end of the channel."""
    titles = [("Gripper and jaw", "deg"), ("Message's age at the tool", "ms"), ("Message's age at the master", "ms")]
    figure, axes = panels(titles, 3, 2.0)
    lines = {
        "gripper": trace(axes[0], log["t"], np.degrees(log["gripper"]), **BAND),
        "jaw": trace(axes[0], log["t"], np.degrees(log["q"][:, JAW]), color=ORANGE),
    }
    for plot, end in zip(axes[1:], ("tool", "master"), strict=True):
        age: Array = 1e3 * log[f"message_age_at_{end}"]
        trace(plot, log["t"], age, color=BLUE)
        plot.set_ylim(-0.05 * max(1.0, age.max()), 1.1 * max(1.0, age.max()))
    return _finish(figure, log, lines)


def _endoscope(log: Log) -> Figure:
    """Plot the endoscope's four joints."""
    figure, axes = panels([("Yaw", "deg"), ("Pitch", "deg"), ("Insertion", "mm"), ("Roll", "deg")], 2)
    joints = log[ENDOSCOPE_Q] * (*np.degrees([1, 1]), 1e3, np.degrees(1))
    lines = [trace(plot, log["t"], joint, color=BLUE) for plot, joint in zip(axes, joints.T, strict=True)]
    return _finish(figure, log, {"measured": lines[0]})


def _master_section(master: dict[str, Any]) -> Section:
    """Return the section on the master with these stored settings."""
    if "operator" not in master:
        return Section("The master", table=[("Setting", "Value"), *master.items()])
    return Section(
        "The hand is an assumption",
        "No hand has been measured on an MTM. Sweep these values with --hand before you rely on a result.",
        table=[
            ("Assumption", "Value", "Unit"),
            *((key, value, _HAND_UNITS.get(key, "")) for key, value in master["operator"].items()),
        ],
    )


def _arms_section(result: AnyRun, each: Sequence[Metrics]) -> Section:
    """Return the section that lists the arms' own runs."""
    runs: dict[str, Run] = result.runs
    rows = [
        (name, run.arm.name, run.controller_name, metrics.peak_effort_percent, metrics.saturated_percent)
        for (name, run), metrics in zip(runs.items(), each, strict=True)
    ]
    return Section(
        "The arms",
        "Each arm has an ordinary run in the subfolder of its name. Give that to `psmlab report` to see its joints.",
        table=[("Arm", "Model", "Controller", "Peak effort (% of limit)", "Saturated (% of the time)"), *rows],
    )


def _settings_table(settings: dict[str, Any]) -> list[tuple[str, Any]]:
    """Return the table of the law, its gains, the scale and the channel, from the stored `settings`."""
    return [
        ("Setting", "Value"),
        ("law", settings["law"]),
        *((f"law: {key}", value) for key, value in settings["gains"].items()),
        ("scale", settings["scale"]),
        *((f"channel: {key}", value) for key, value in settings["channel"].items()),
        ("cap on the force on the hand (N)", settings["max_force"]),
    ]
