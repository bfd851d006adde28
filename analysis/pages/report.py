"""A run's report."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.errors import InputError
from ...common.text import short
from ...models import JOINT_NAMES
from ...scenarios.stored_runs import stored_summary
from ...sim import Run
from ...sim.loop.recorded import PREFIX
from ...sim.repeating import why_not_repeatable
from ...sim.stored.folder import REPORT, SUMMARY, repeat_command
from ..measuring.attempts import Attempt, attempts, falls, outcome_in_words
from ..measuring.forces import Palpation
from ..measuring.metrics import (
    EFFORT_PARTS,
    Metrics,
    commanded_effort,
    measure,
    saturated,
    true_tip_in_words,
    with_effort_parts,
)
from .force_plots import force_figure, palpation_figure, recorded_figure
from .object_plots import objects_section
from .page import Link, Page, Section
from .plots import styled
from .run_plots import effort_figure, joints_figure, parts_figure, path_figure, timing_figure, true_figure

_COMPLETED = "Completed."
_ENDINGS = {"closed": "Ended early.", "stopped": "Stopped for safety.", "interrupted": ""}


Tone = Literal["good", "warning", "bad"]
COMPARISON_TABLE = "comparison.csv"


def verdict(run: Run | Sequence[Run], metrics: Metrics, tried: Sequence[Attempt] | None = None) -> tuple[str, Tone]:
    """What happened to a run, or to the runs of a scene's arms, with the worst first.

    `tried` has the objects' fates, if more than the first arm had a part in them.
    """
    runs = [run] if isinstance(run, Run) else run
    run, (ending, motion, tone) = runs[0], _of_the_motion(runs, metrics)
    if not (tried := attempts(run) if tried is None else tried):
        return f"{ending} {motion}".strip(), tone
    task, succeeded = outcome_in_words(tried), sum(attempt.result == "success" for attempt in tried)
    if succeeded == len(tried) or run.status != "ok":
        return f"{ending} {task} {motion}".strip(), tone
    failed = "The task failed." if not succeeded else "The task partly failed."
    text = f"{failed} {task} {motion}" if ending == _COMPLETED else f"{failed} {task} {ending} {motion}"
    return text, "bad" if not succeeded or tone == "bad" else "warning"


def _of_the_motion(runs: Sequence[Run], metrics: Metrics) -> tuple[str, str, Tone]:
    """How they ended, and how they tracked if they reached their end."""
    if (run := runs[0]).status != "ok":
        return f"{_ENDINGS.get(run.status, 'Failed.')} {run.reason}".strip(), "", "warning" if run.ok else "bad"
    text = f"The tip stayed within {short(metrics.tip_max_mm)} mm of its path"
    if metrics.true_tip_max_mm is not None:
        text = f"The encoders' tip stayed within {short(metrics.tip_max_mm)} mm of its reference"
        text += f", and the true tip within {short(metrics.true_tip_max_mm)} mm of the path"
    if oscillation := next((each.oscillation for each in runs if each.oscillation), ""):
        return oscillation, f"{text}.", "bad"
    full = np.any([saturated(each.arm, commanded_effort(each.log)).any(axis=0) for each in runs], axis=0)
    if metrics.saturated_percent:
        saturation = f"a drive was saturated for {short(metrics.saturated_percent)}% of the time"
        if full.any():  # the outline of a long log may have left those ticks out
            saturation += f" ({', '.join(np.array(JOINT_NAMES)[full])})"
        return _COMPLETED, f"{text}, but {saturation}.", "warning"
    if full.any():  # the metric leaves a grip out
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

    Give the `metrics` if the run's log is only an outline. `links` are to other reports; by default to that of a scene
    or a comparison that the run's folder is in. `tried` has the objects' fates, if other arms had a part in them.
    """
    path, tried = Path(path), attempts(run) if tried is None else tried
    metrics, settings = metrics or measure(run), run.settings
    with styled(), np.errstate(all="ignore"):
        sections = _plots(_finite_part(with_effort_parts(run)), metrics, tried) if len(run.log["t"]) > 1 else []
    subtitle = f"Arm {run.arm.name}, model {run.model.name}, backend {settings['backend']}"
    Page(
        f"{run.scenario_name} under {run.controller_name}",
        f"{subtitle}, {settings['control_rate']:g} Hz, {metrics.duration_s:.4g} s",
        *verdict(run, metrics, tried),
        headlines=[
            ("Tip error, RMS", metrics.tip_rms_mm, "mm"),
            ("Tip error, max", metrics.tip_max_mm, "mm"),
            ("Orientation, max", metrics.orientation_max_deg, "deg"),
            ("Shaft to RCM, max", metrics.rcm_max_mm, "mm"),
            ("Peak effort", metrics.peak_effort_percent, "% of limit"),
            *[("Contact force, max", metrics.contact_force_max_n or 0.0, "N")] * bool(metrics.contact_force_max_n),
        ],
        sections=[*sections, repeating(run, path.parent, _settings_table(run))],
        notes=[*falls(run), *(note for note in run.notes if run.status != "ok" or note != run.oscillation)],
        links=links_from(path.parent) if links is None else links,
    ).write(path)


def links_from(folder: Path) -> list[Link]:
    """To the report of the scene, or of the comparison, that a run's folder is part of."""
    above = folder.resolve().parent
    if (above / COMPARISON_TABLE).is_file():
        return [Link("The comparison", f"../{REPORT}")]
    with suppress(InputError):
        if (above / SUMMARY).is_file() and folder.resolve().name in stored_summary(above).get("arms", ()):
            return [Link("The whole scene", f"../{REPORT}")]
    return []


def _finite_part(run: Run) -> Run:
    """The last tick of a run that diverged may hold anything."""
    bad = [name for name, values in run.log.items() if not (name.startswith(PREFIX) or np.isfinite(values[-1]).all())]
    return replace(run, log=run.log | {name: np.nan_to_num(run.log[name], posinf=0.0, neginf=0.0) for name in bad})


def _plots(run: Run, metrics: Metrics, tried: Sequence[Attempt]) -> list[Section]:
    log = run.log
    parts = {name: log[f"effort_{name}"] for name in EFFORT_PARTS}
    parts["feedback"] = log["effort"] - sum(parts.values())
    commanded = None if (commanded_effort(log) == log["effort"]).all() else commanded_effort(log)
    source = (
        f"Measured from {engine}'s own link poses."
        if (engine := {"pybullet": "PyBullet", "mujoco": "MuJoCo"}.get(run.settings["backend"]))
        else "The tip is computed from the joints, by kinematics that hold the RCM exactly."
    )
    limit = "These errors are those that the encoders see"
    limit += "." if run.calibration else ": a real tip is off by millimetres more, which --calibration shows."
    if "q_goal" in log:
        limit += " They are from the compensated reference."
    sections = [
        *([objects_section({"": run}, tried)] if "grip_force" in log and run.world.objects else []),
        Section("Path and errors", f"{source} {limit}", path_figure(run)),
        *_true_sections(run, metrics),
        *_force_sections(run, metrics),
        Section("Joint tracking", figure=joints_figure(run)),
        Section("Efforts against their limits", figure=effort_figure(run.arm, log["t"], log["effort"], commanded)),
        Section(
            "What the effort is spent on",
            "Inertia, gravity and friction are the model's, along the reference. Feedback is the rest of the effort.",
            parts_figure(log["t"], parts),
        ),
    ]
    if recorded := recorded_figure(log):
        sections.append(Section("What the controller recorded", figure=recorded))
    if "lateness" in log:
        text = f"{metrics.missed_deadlines} deadlines were missed in {metrics.duration_s:.4g} s."
        sections.append(Section("Loop timing", text, timing_figure(run)))
    return sections


def _true_sections(run: Run, metrics: Metrics) -> Iterator[Section]:
    if run.calibration:
        text = f"By the calibration '{run.calibration.name}'. {true_tip_in_words(metrics)}"
        yield Section("Where the tip really is", text, true_figure(run))


def _force_sections(run: Run, metrics: Metrics) -> Iterator[Section]:
    log = run.log
    if "estimated_force" not in log:
        return
    names = {"contact": "contact_force", "push": "push", "estimated": "estimated_force"}
    forces = {
        label: log[name] for label, name in names.items() if name in log and (label == "estimated" or log[name].any())
    }
    text = "In base axes. The estimate is a momentum observer's, from the motors' currents and the controller's model."
    if metrics.force_error_rms_n is not None:
        text += f" It is off by {short(metrics.force_error_rms_n)} N RMS, its lag included."
    yield Section("Forces on the tool", text, force_figure(log["t"], forces))
    if found := Palpation.of(run):
        yield Section("Palpation", found.in_words(), palpation_figure(found))


def repeating(run: Run, folder: Path, table: Sequence[Sequence[object]] = ()) -> Section:
    """How to repeat a run whose report goes into this folder."""
    title = "To repeat this run"
    if why := why_not_repeatable(run):
        return Section(title, f"{why} run.json holds every setting.", table=table)
    if not (folder / SUMMARY).is_file():
        return Section(title, "run.json holds every setting.", table=table, code=run.command)
    options = []
    if hardware := run.settings.get("hardware"):
        name = hardware["name"].rpartition("/")[0] if "scene" in run.settings else hardware["name"]
        options = ["--backend", "dvrk", *(["--name", name] if name else []), "--transport", hardware["transport"]]
    text = "The run's folder holds every setting, and the motion."
    if run.command and "--repeat" not in run.command:
        text += f" It was made by: {run.command}"
    return Section(title, text, table=table, code=repeat_command(folder, *options))


def _settings_table(run: Run) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = [("Setting", "Value")]
    for group in ("gains", "scenario", "imperfections"):
        for key, value in run.settings[group].items():
            if not isinstance(value, dict) and value not in (0, [], "", None) and np.size(value) <= 12:
                rows.append((f"{group}: {key}", value))
    return rows
