"""The HTML reports of a scene with several arms."""

from collections.abc import Sequence
from pathlib import Path

from ...sim import Run, SceneRun
from ...sim.stored.folder import REPORT
from ...sim.stored.scene_run import is_teleoperation
from ..measuring.attempts import attempts, fall_notes
from ..measuring.metrics import Metrics, worst_of
from ..teleoperation_report import write_teleoperation_report
from .object_plots import objects_section
from .page import Link, Page, Section
from .plots import styled
from .report import links_from, repeat_section, verdict, write_report

_HEADER = ("Arm", "Model", "Controller", "Tip RMS (mm)", "Tip max (mm)", "Contact max (N)", "Its own report")


def write_reports(
    result: Run | SceneRun, folder: Path, each: Sequence[Metrics], links: Sequence[Link] | None = None
) -> None:
    """Write each arm's report into the run `folder`, and a report of the whole scene if there are several arms.

    `each` has the metrics of each arm, in order. `links` are to other reports, as for `write_report`. A
    teleoperation gets only one report.
    """
    if is_teleoperation(result):
        write_teleoperation_report(result, folder, each)
        return
    if isinstance(result, Run) or len(result.runs) == 1:
        write_report(result.first, folder / REPORT, each[0], links)
        return
    first = result.first
    object_attempts = attempts(result)
    rows = []
    for (name, run), metrics in zip(result.runs.items(), each, strict=True):
        write_report(run, folder / name / REPORT, metrics, tried=object_attempts)
        errors = metrics.tip_rms_mm, metrics.tip_max_mm, metrics.contact_force_max_n or ""
        rows.append((name, run.arm.name, run.controller_name, *errors, Link("open", f"{name}/{REPORT}")))
    sections = [
        Section(
            "The arms",
            "The tip errors are those that the encoders see, without any cable-drive error.",
            table=[_HEADER, *rows],
        )
    ]
    if first.world.objects and "grip_force" in first.log and len(first.log["t"]) > 1:
        with styled():
            sections.insert(0, objects_section(result.runs, object_attempts, result.file.arms[0].pose))
    Page(
        "Handover" if result.file.handover else "A scene",
        f"Arms {', '.join(result.runs)}, backend {first.settings['backend']}, {each[0].duration_s:.4g} s",
        *verdict(list(result.runs.values()), worst_of(each), object_attempts),
        [(f"{row[0]}: tip error, RMS", metrics.tip_rms_mm, "mm") for row, metrics in zip(rows, each, strict=True)],
        [*sections, repeat_section(first, folder)],
        [*fall_notes(first), *result.notes],
        links_from(folder) if links is None else links,
    ).write(folder / REPORT)
