"""What is said when a run has ended."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..common.text import short
from .output import Result

if TYPE_CHECKING:
    from ..analysis import Metrics
    from ..sim import Run, SceneRun


def summary(
    result: "Run | SceneRun", metrics: "Metrics", folder: Path, report: bool, more: tuple[str, ...] = ()
) -> Result:
    """Of a run. For several arms, each figure is the largest among them."""
    from ..analysis.measuring.attempts import attempts, falls
    from ..analysis.measuring.forces import Palpation
    from ..analysis.measuring.metrics import true_tip_in_words, with_effort_parts
    from ..sim import SceneRun
    from ..sim.stored.folder import REPORT

    runs, run, tried = result.runs, result.first, attempts(result)
    notes = (*falls(run), *result.notes, *more)
    oscillation = next((each.oscillation for each in runs.values() if each.oscillation), "")
    palpation = Palpation.of(with_effort_parts(run)) if run.world.surfaces else None
    rcm = f"; shaft to RCM {short(metrics.rcm_max_mm)} mm max" * (run.settings["backend"] in ("pybullet", "mujoco"))
    pace = f"{metrics.duration_s:.4g} s at {short(metrics.realtime_factor)} times real time"
    caveats = []
    if run.ok and oscillation:
        caveats.append("oscillating")
    if run.status == "ok" and metrics.succeeded != metrics.attempted:
        caveats.append("the task partly failed" if metrics.succeeded else "the task failed")
    status = f"{run.status}, but {' and '.join(caveats)}" if caveats else run.status
    lines = [
        *notes,
        f"{status}: {run.reason or pace}",
        *([f"Objects at their goals: {metrics.succeeded} of {metrics.attempted}"] if tried else []),
        *(attempt.in_words() for attempt in tried if attempt.result != "success"),
        f"Tip error {short(metrics.tip_rms_mm)} mm RMS, {short(metrics.tip_max_mm)} mm max; orientation "
        f"{short(metrics.orientation_max_deg)} deg max{rcm}",
        *[f"Contact force {short(metrics.contact_force_max_n or 0)} N max"] * bool(metrics.contact_force_max_n),
        *filter(None, [true_tip_in_words(metrics)]),
        *[f"Grip force {short(metrics.grip_force_max_n or 0)} N max"] * bool(metrics.grip_force_max_n),
        *([palpation.in_words()] if palpation else []),
        f"Report: {folder / REPORT}" if report else f"Saved in {folder}",
    ]
    data = {"status": run.status, "reason": run.reason, **metrics.as_dict(), "notes": notes, "folder": folder}
    data |= {"oscillation": oscillation, **(palpation.summary() if palpation else {})}
    data |= {"objects": [attempt._asdict() for attempt in tried]} if tried else {}
    data |= {"arms": list(runs)} if isinstance(result, SceneRun) else {}
    return Result(data, lines, exit_code=0 if run.ok else 1)
