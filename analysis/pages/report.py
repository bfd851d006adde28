"""A run's report."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.text import short
from ...sim import Run
from ...sim.loop.recorded import PREFIX
from ..measuring.attempts import attempts
from ..measuring.forces import Palpation
from ..measuring.metrics import EFFORT_PARTS, Metrics, commanded_effort, measure, true_tip_in_words, with_effort_parts
from .force_plots import force_figure, palpation_figure, recorded_figure
from .object_plots import objects_section
from .page import Page, Section
from .plots import styled
from .run_plots import effort_figure, joints_figure, parts_figure, path_figure, timing_figure, true_figure

_ENDINGS = {"closed": "Ended early.", "stopped": "Stopped for safety.", "interrupted": ""}


def verdict(run: Run, metrics: Metrics) -> tuple[str, Literal["good", "warning", "bad"]]:
    text, tone = _of_the_motion(run, metrics)
    if metrics.attempted:
        text += f" Objects at their goals: {metrics.succeeded} of {metrics.attempted}."
    return text, "warning" if tone == "good" and metrics.succeeded != metrics.attempted else tone


def _of_the_motion(run: Run, metrics: Metrics) -> tuple[str, Literal["good", "warning", "bad"]]:
    if run.status != "ok":
        return f"{_ENDINGS.get(run.status, 'Failed.')} {run.reason}".strip(), "warning" if run.ok else "bad"
    text = f"Completed. The tip stayed within {short(metrics.tip_max_mm)} mm of its path"
    if metrics.true_tip_max_mm is not None:
        text = f"Completed. The encoders' tip stayed within {short(metrics.tip_max_mm)} mm of its reference"
        text += f", and the true tip within {short(metrics.true_tip_max_mm)} mm of the path"
    if run.oscillation:
        return f"{text}. {run.oscillation}", "bad"
    if metrics.saturated_percent:
        return f"{text}, but a drive was saturated for {short(metrics.saturated_percent)}% of the time.", "warning"
    return f"{text}, and no drive saturated.", "good"


def write_report(run: Run, path: str | Path, metrics: Metrics | None = None) -> None:
    """Give the `metrics` if the run's log is only an outline."""
    metrics, settings = metrics or measure(run), run.settings
    with styled(), np.errstate(all="ignore"):
        sections = _plots(_finite_part(with_effort_parts(run)), metrics) if len(run.log["t"]) > 1 else []
    subtitle = f"Arm {run.arm.name}, model {run.model.name}, backend {settings['backend']}"
    Page(
        f"{run.scenario_name} under {run.controller_name}",
        f"{subtitle}, {settings['control_rate']:g} Hz, {metrics.duration_s:.4g} s",
        *verdict(run, metrics),
        headlines=[
            ("Tip error, RMS", metrics.tip_rms_mm, "mm"),
            ("Tip error, max", metrics.tip_max_mm, "mm"),
            ("Orientation, max", metrics.orientation_max_deg, "deg"),
            ("Shaft to RCM, max", metrics.rcm_max_mm, "mm"),
            ("Peak effort", metrics.peak_effort_percent, "% of limit"),
            *[("Contact force, max", metrics.contact_force_max_n or 0.0, "N")] * bool(metrics.contact_force_max_n),
        ],
        sections=[*sections, _repeating(run)],
        notes=[note for note in run.notes if run.status != "ok" or note != run.oscillation],
    ).write(Path(path))


def _finite_part(run: Run) -> Run:
    """The last tick of a run that diverged may hold anything."""
    bad = [name for name, values in run.log.items() if not (name.startswith(PREFIX) or np.isfinite(values[-1]).all())]
    return replace(run, log=run.log | {name: np.nan_to_num(run.log[name], posinf=0.0, neginf=0.0) for name in bad})


def _plots(run: Run, metrics: Metrics) -> list[Section]:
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
        *([objects_section({"": run}, attempts(run))] if "grip_force" in log and run.world.objects else []),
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


def _repeating(run: Run) -> Section:
    rows: list[tuple[str, Any]] = [("Setting", "Value")]
    for group in ("gains", "scenario", "imperfections"):
        for key, value in run.settings[group].items():
            if not isinstance(value, dict) and value not in (0, [], "", None) and np.size(value) <= 12:
                rows.append((f"{group}: {key}", value))
    text = (
        "run.json holds every setting." if run.command else "It was started from Python; run.json holds every setting."
    )
    return Section("To repeat this run", text, table=rows, code=run.command)
