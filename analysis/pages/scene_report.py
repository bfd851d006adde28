"""The report of a scene with several arms."""

from collections.abc import Sequence
from pathlib import Path

from ...sim import SceneRun
from ...sim.stored.folder import REPORT
from ...sim.stored.scene_run import arm_folders
from ..measuring.attempts import attempts
from ..measuring.metrics import Metrics
from .object_plots import objects_section
from .page import Page, Section
from .plots import styled
from .report import verdict, write_report

_HEADER = ("Arm", "Model", "Controller", "Tip RMS (mm)", "Tip max (mm)", "Contact max (N)", "Its own report")


def write_scene_reports(result: SceneRun, folder: Path, each: Sequence[Metrics]) -> None:
    """That of each arm; and one of the whole, if there are several."""
    rows, tones, first = [], [], result.first
    for (name, run), place, found in zip(
        result.runs.items(), arm_folders(folder, list(result.runs)), each, strict=True
    ):
        write_report(run, place / REPORT, found)
        errors = found.tip_rms_mm, found.tip_max_mm, found.contact_force_max_n or ""
        rows.append((name, run.arm.name, run.controller_name, *errors, f"{name}/{REPORT}"))
        tones.append((("good", "warning", "bad").index(verdict(run, found)[1]), found.tip_max_mm, verdict(run, found)))
    if len(rows) == 1:
        return
    sections = [Section("The arms", "Errors are those that the encoders see.", table=[_HEADER, *rows])]
    if first.world.objects and "grip_force" in first.log and len(first.log["t"]) > 1:
        with styled():
            sections.insert(0, objects_section(result.runs, attempts(result), result.file.arms[0].pose))
    Page(
        "Handover" if result.file.handover else "A scene",
        f"Arms {', '.join(result.runs)}, backend {first.settings['backend']}, {each[0].duration_s:.4g} s",
        *max(tones)[2],
        [(f"{row[0]}: tip error, RMS", found.tip_rms_mm, "mm") for row, found in zip(rows, each, strict=True)],
        sections + [Section("To repeat this run", code=first.command)] * bool(first.command),
        [f"{name}: {note}" for name, run in result.runs.items() for note in run.notes],
    ).write(folder / REPORT)
