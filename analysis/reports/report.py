"""The HTML report of one arm's run."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.errors import InputError
from ...common.text import format_short
from ...scenarios.stored_runs import TELEOPERATION, stored_settings, stored_summary
from ...sim import Run
from ...sim.loop.recorded_signals import PREFIX
from ...sim.repeating import why_not_repeatable
from ...sim.stored.folder import REPORT, SUMMARY_FILE, repeat_command
from ...sim.stored.result import is_master
from ..measuring.attempts import Attempt, attempts, describe_attempts, fall_notes
from ..measuring.forces import Palpation
from ..measuring.metrics import (
    EFFORT_PARTS,
    Metrics,
    commanded_effort,
    describe_true_tip,
    measure,
    saturated,
    with_effort_parts,
)
from .force_plots import force_figure, palpation_figure, recorded_figure
from .object_plots import objects_section
from .page import Link, Page, Section
from .plots import styled
from .run_plots import effort_figure, effort_parts_figure, joints_figure, path_figure, timing_figure, true_tip_figure

_MTM_FRICTION = "The friction includes the wrist's spring, the platform's cable and the motors' offsets. "
_COMPLETED = "Completed."
_ENDINGS = {"closed": "Ended early.", "stopped": "Stopped for safety.", "interrupted": ""}
"""The first words of a report's verdict on a run that ended early, by the run's status.

For a status that is neither listed here nor "ok", the verdict starts with "Failed."
"""


Tone = Literal["good", "warning", "bad"]
"""The kind of a verdict, which sets the colour of its box in a report."""
COMPARISON_TABLE = "comparison.csv"
"""The name of the CSV file that `psmlab compare` writes. A folder with this file is taken to be a comparison."""


def verdict(run: Run | Sequence[Run], metrics: Metrics, tried: Sequence[Attempt] | None = None) -> tuple[str, Tone]:
    """Return the sentences that sum up a run, worst news first, and their tone: "good", "warning" or "bad".

    Args:
        run: One arm's run, or the runs of all arms of a scene.
        metrics: The run's metrics. For a scene, give the worst value of each metric among the arms.
        tried: Whether each object reached its goal pose, and if not why, as `attempts` returns it. Give this for a
            scene with several arms. By default it is worked out from the first arm's log alone.
    """
    runs = [run] if isinstance(run, Run) else run
    run = runs[0]
    ending, motion, tone = _motion_verdict(runs, metrics)
    if tried is None:
        tried = attempts(run)
    if not tried:
        return f"{ending} {motion}".strip(), tone
    task = describe_attempts(tried)
    succeeded = sum(attempt.result == "success" for attempt in tried)
    if succeeded == len(tried) or run.status != "ok":
        return f"{ending} {task} {motion}".strip(), tone
    failed = "The task failed." if not succeeded else "The task partly failed."
    text = f"{failed} {task} {motion}" if ending == _COMPLETED else f"{failed} {task} {ending} {motion}"
    return text, "bad" if not succeeded or tone == "bad" else "warning"


def _motion_verdict(runs: Sequence[Run], metrics: Metrics) -> tuple[str, str, Tone]:
    """Return the parts of a report's verdict that concern the motion of the arms' `runs`.

    Returns:
        A sentence on how the runs ended; text on the tracking error and saturation, which is empty if the runs ended
            early; and the verdict's tone, which is "good", "warning" or "bad".
    """
    run = runs[0]
    if run.status != "ok":
        return f"{_ENDINGS.get(run.status, 'Failed.')} {run.reason}".strip(), "", "warning" if run.ok else "bad"
    if is_master(run):
        return (
            _COMPLETED,
            "A hand moved this arm, so it has no path and no tracking error.",
            "good",
        )
    text = f"The tip stayed within {format_short(metrics.tip_max_mm)} mm of its path"
    if metrics.true_tip_max_mm is not None:
        text = f"The encoders' tip stayed within {format_short(metrics.tip_max_mm)} mm of its reference"
        text += f", and the true tip within {format_short(metrics.true_tip_max_mm)} mm of the path"
    if oscillation := next((arm_run.oscillation for arm_run in runs if arm_run.oscillation), ""):
        return oscillation, f"{text}.", "bad"
    if run.overlap:
        return _COMPLETED, f"{text}, but bodies overlap, so real arms could collide.", "warning"
    was_saturated = np.any(
        [saturated(arm_run.arm, commanded_effort(arm_run.log)).any(axis=0) for arm_run in runs], axis=0
    )
    if metrics.saturated_percent:
        saturation = f"a drive was saturated for {format_short(metrics.saturated_percent)}% of the time"
        if was_saturated.any():  # a decimated log may have lost the saturated ticks
            saturation += f" ({', '.join(np.array(run.arm.mechanism.joint_names)[was_saturated])})"
        return _COMPLETED, f"{text}, but {saturation}.", "warning"
    if was_saturated.any():  # `saturated_percent` leaves out the jaw's closing effort
        return _COMPLETED, f"{text}. The jaw's drive saturated while it closed, and no other did.", "good"
    return _COMPLETED, f"{text}, and no drive saturated.", "good"


def write_report(
    run: Run,
    path: str | Path,
    metrics: Metrics | None = None,
    links: Sequence[Link] | None = None,
    tried: Sequence[Attempt] | None = None,
) -> None:
    """Write a run's report as one HTML file.

    Args:
        run: The run to report on.
        path: The HTML file to write.
        metrics: The run's metrics. By default they are computed from the log, so give them if the log was thinned out
            (decimated).
        links: Links to other reports. If `path` is in a run folder of a scene or a comparison, the default is a link to
            the report of that scene or comparison.
        tried: Whether each object reached its goal pose, and if not why, as `attempts` returns it. Give this if the run
            is one arm of a scene. By default it is worked out from this run's log alone.
    """
    path = Path(path)
    if tried is None:
        tried = attempts(run)
    metrics = metrics or measure(run)
    settings = run.settings
    with styled(), np.errstate(all="ignore"):
        sections = _plots(_with_finite_log(with_effort_parts(run)), metrics, tried) if len(run.log["t"]) > 1 else []
    subtitle = f"Arm {run.arm.name}, model {run.model.name}, backend {settings['backend']}"
    headlines = [
        ("Tip error, RMS", metrics.tip_rms_mm, "mm"),
        ("Tip error, max", metrics.tip_max_mm, "mm"),
        ("Orientation, max", metrics.orientation_max_deg, "deg"),
        *([("Shaft to RCM, max", metrics.rcm_max_mm, "mm")] if run.arm.mechanism.takes_instrument else []),
        ("Peak effort", metrics.peak_effort_percent, "% of limit"),
    ]
    if metrics.contact_force_max_n:
        headlines.append(("Contact force, max", metrics.contact_force_max_n, "N"))
    Page(
        f"{run.scenario_name} under {run.controller_name}",
        f"{subtitle}, {settings['control_rate']:g} Hz, {metrics.duration_s:.4g} s",
        *verdict(run, metrics, tried),
        headlines=headlines,
        sections=[*sections, repeat_section(run, path.parent, _settings_table(run))],
        notes=[*fall_notes(run), *(note for note in run.notes if run.status != "ok" or note != run.oscillation)],
        links=links_from(path.parent) if links is None else links,
    ).write(path)


def links_from(folder: Path) -> list[Link]:
    """Return a link to the report of the scene or the comparison that a run's folder is part of, if there is one."""
    parent = folder.resolve().parent
    if (parent / COMPARISON_TABLE).is_file():
        return [Link("The comparison", f"../{REPORT}")]
    with suppress(InputError):
        if (parent / SUMMARY_FILE).is_file() and folder.resolve().name in stored_summary(parent).get("arms", ()):
            whole = "The teleoperation" if stored_settings(parent, TELEOPERATION) else "The whole scene"
            return [Link(whole, f"../{REPORT}")]
    return []


def _with_finite_log(run: Run) -> Run:
    """Return a copy of `run` that can be plotted even if the simulation diverged.

    In each log signal whose last row is not finite, every NaN and infinity is replaced by zero. The custom signals that
    the controller recorded are left alone, since NaN there marks a tick without a value.
    """
    non_finite = [
        name for name, values in run.log.items() if not (name.startswith(PREFIX) or np.isfinite(values[-1]).all())
    ]
    return replace(
        run, log=run.log | {name: np.nan_to_num(run.log[name], posinf=0.0, neginf=0.0) for name in non_finite}
    )


def _plots(run: Run, metrics: Metrics, object_attempts: Sequence[Attempt]) -> list[Section]:
    """Return all sections of a run's report that have a figure."""
    log = run.log
    parts = {name: log[f"effort_{name}"] for name in EFFORT_PARTS}
    parts["feedback"] = log["effort"] - sum(parts.values())
    commanded = None if (commanded_effort(log) == log["effort"]).all() else commanded_effort(log)
    is_psm = run.arm.mechanism.takes_instrument
    engine = {"pybullet": "PyBullet", "mujoco": "MuJoCo"}.get(run.settings["backend"])
    if engine:
        source = f"The tip is measured from {engine}'s own link poses."
    elif is_psm:
        source = (
            "The tip is computed from the joints, by kinematics that hold the remote centre of motion (RCM) exactly."
        )
    else:
        source = "The tip is computed from the joints."
    caveat = "These errors are those that the encoders see"
    if is_psm and not run.calibration:
        caveat += ": cable-drive error puts a real tip millimetres further off, which --calibration shows"
    caveat += "."
    if "q_goal" in log:
        caveat += " They are measured from the compensated reference, which is offset to cancel the cable-drive error."
    sections = [
        *([objects_section({"": run}, object_attempts)] if "grip_force" in log and run.world.objects else []),
        Section("Path and errors", f"{source} {caveat}", partial(path_figure, run)),
        *_true_tip_sections(run, metrics),
        *_force_sections(run, metrics),
        Section("Joint tracking", figure=partial(joints_figure, run)),
        Section(
            "Efforts against their limits", figure=partial(effort_figure, run.arm, log["t"], log["effort"], commanded)
        ),
        Section(
            "What the effort is spent on",
            "The model gives the efforts for inertia, gravity and friction along the reference trajectory. "
            f"{'' if is_psm else _MTM_FRICTION}The curve 'feedback' is the measured effort minus those three.",
            partial(effort_parts_figure, log["t"], parts, run.arm.mechanism),
        ),
    ]
    if recorded := recorded_figure(log):
        sections.append(Section("What the controller recorded", figure=recorded))
    if "lateness" in log:
        text = f"{metrics.missed_deadlines} deadlines were missed in {metrics.duration_s:.4g} s."
        sections.append(Section("Loop timing", text, timing_figure(run)))
    return sections


def _true_tip_sections(run: Run, metrics: Metrics) -> Iterator[Section]:
    """Yield the report section on the tip's error with the cable-drive error included.

    Nothing is yielded if the run has no calibration, which is what models the cable-drive error.
    """
    if run.calibration:
        text = f"The true pose comes from the calibration '{run.calibration.name}'. {describe_true_tip(metrics)}"
        yield Section("Where the tip really is", text, true_tip_figure(run))


def _force_sections(run: Run, metrics: Metrics) -> Iterator[Section]:
    """Yield the report sections on the external force on the tool, if the run's log has an estimate of it.

    The first plots the force over time. If the run was a palpation, a second maps the force at each pressed point.
    """
    log = run.log
    if "estimated_force" not in log:
        return
    names = {"contact": "contact_force", "push": "push", "estimated": "estimated_force"}
    forces = {
        label: log[name] for label, name in names.items() if name in log and (label == "estimated" or log[name].any())
    }
    text = (
        "The forces are in the base frame's axes. A momentum observer makes the estimate, from the motors' currents "
        "and the controller's model."
    )
    if metrics.force_error_rms_n is not None:
        text += f" The estimate is off by {format_short(metrics.force_error_rms_n)} N RMS, its lag included."
    yield Section("Forces on the tool", text, force_figure(log["t"], forces))
    if palpation := Palpation.of(run):
        yield Section("Palpation", palpation.describe(), palpation_figure(palpation))


def repeat_section(run: Run, folder: Path, table: Sequence[Sequence[object]] = ()) -> Section:
    """Return the report section "To repeat this run", with the command line that does so if there is one.

    `folder` is the folder into which the report is written. `table` lists the run's settings, and is shown in the
    section.
    """
    title = "To repeat this run"
    if why := why_not_repeatable(run):
        return Section(title, f"{why} The file run.json holds every setting of the run.", table=table, code=run.command)
    if not (folder / SUMMARY_FILE).is_file():
        return Section(title, "run.json holds every setting.", table=table, code=run.command)
    options = []
    if hardware := run.settings.get("hardware"):
        name = hardware["name"].rpartition("/")[0] if "scene" in run.settings else hardware["name"]
        options = ["--backend", "dvrk", *(["--name", name] if name else []), "--transport", hardware["transport"]]
    text = "The run's folder holds every setting and the motion that are needed to repeat it."
    if run.command and "--repeat" not in run.command:
        text += f" It was made by: {run.command}"
    return Section(title, text, table=table, code=repeat_command(folder, *options))


def _settings_table(run: Run) -> list[tuple[str, Any]]:
    """Return a report's table of the run's settings, as (name, value) rows after a header row.

    It lists those of `settings_by_label` that are neither empty nor zero.
    """
    settings = settings_by_label(run).items()
    return [("Setting", "Value"), *((label, value) for label, value in settings if value not in (0, [], ""))]


def settings_by_label(run: Run) -> dict[str, Any]:
    """Return a run's gains, scenario's parameters, imperfections and any memory, by labels such as "gains: kp".

    A setting is left out if it is None, or does not fit in a table's cell: a dict, or a list of more than 12 entries.
    """
    settings = {}
    for group in ("gains", "scenario", "imperfections"):
        for key, value in run.settings[group].items():
            if value is not None and not isinstance(value, dict) and np.size(value) <= 12:
                settings[f"{group}: {key}"] = value
    if "initial_memory" in run.settings:
        settings["memory"] = f"from an earlier run (checksum {run.settings['initial_memory']})"
    return settings
