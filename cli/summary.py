"""The summary that a command prints when a run has ended."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..common.text import format_short
from .output import Result

if TYPE_CHECKING:
    from ..analysis import Metrics
    from ..sim import Run, SceneRun


def summary(
    result: "Run | SceneRun", metrics: "Metrics", folder: Path, report: bool, extra_notes: tuple[str, ...] = ()
) -> Result:
    """Return what a command prints after the run `result`: its status, metrics and notes, with the exit code.

    In a run of several arms, each metric is the largest value among the arms. `folder` is where the run was saved.
    `report` says whether an HTML report was written there.
    """
    from ..analysis.measuring.attempts import attempts, fall_notes
    from ..analysis.measuring.forces import Palpation
    from ..analysis.measuring.metrics import describe_true_tip, with_effort_parts
    from ..sim import SceneRun
    from ..sim.stored.folder import REPORT
    from ..sim.stored.result import never_followed

    runs = result.runs
    run = result.first
    object_attempts = attempts(result)
    notes = (*fall_notes(run), *result.notes, *extra_notes)
    oscillation = next((arm_run.oscillation for arm_run in runs.values() if arm_run.oscillation), "")
    palpation = Palpation.of(with_effort_parts(run)) if run.world.surfaces else None
    measures_rcm = run.arm.mechanism.takes_instrument and run.settings["backend"] in ("pybullet", "mujoco")
    rcm = f"; shaft to RCM {format_short(metrics.rcm_max_mm)} mm max" if measures_rcm else ""
    timing = f"{metrics.duration_s:.4g} s at {format_short(metrics.realtime_factor)} times real time"
    caveats = []
    if run.ok and oscillation:
        caveats.append("oscillating")
    if run.ok and run.overlap:
        caveats.append("bodies overlap")
    if run.status == "ok" and metrics.succeeded != metrics.attempted:
        caveats.append("the task partly failed" if metrics.succeeded else "the task failed")
    if run.ok and any(never_followed(arm_run) for arm_run in runs.values()):
        caveats.append("a tool never followed its master")
    status = f"{run.status}, but {' and '.join(caveats)}" if caveats else run.status

    lines = [*notes, f"{status}: {run.reason or timing}"]
    if object_attempts:
        lines.append(f"Objects at their goals: {metrics.succeeded} of {metrics.attempted}")
    lines += [attempt.describe() for attempt in object_attempts if attempt.result != "success"]
    lines.append(
        f"Tip error {format_short(metrics.tip_rms_mm)} mm RMS, {format_short(metrics.tip_max_mm)} mm max; orientation "
        f"{format_short(metrics.orientation_max_deg)} deg max{rcm}"
    )
    if metrics.following_percent is not None:
        lines += _teleoperation_lines(metrics)
    if metrics.contact_force_max_n:
        lines.append(f"Contact force {format_short(metrics.contact_force_max_n)} N max")
    if true_tip := describe_true_tip(metrics):
        lines.append(true_tip)
    if metrics.grip_force_max_n:
        lines.append(f"Grip force {format_short(metrics.grip_force_max_n)} N max")
    if palpation:
        lines.append(palpation.describe())
    lines.append(f"Report: {folder / REPORT}" if report else f"Saved in {folder}")

    data = {"status": run.status, "reason": run.reason, **metrics.as_dict(), "notes": notes, "folder": folder}
    data |= {"oscillation": oscillation, "overlap": run.overlap, **(palpation.summary() if palpation else {})}
    if object_attempts:
        data |= {"objects": [attempt._asdict() for attempt in object_attempts]}
    if isinstance(result, SceneRun):
        data |= {"arms": list(runs)}
    return Result(data, lines, exit_code=0 if run.ok else 1)


def _teleoperation_lines(metrics: "Metrics") -> list[str]:
    """Return the lines that a teleoperation adds to the summary."""
    lines = [f"Following for {metrics.following_percent:.0f}% of the time; clutch presses: {metrics.clutch_count}"]
    if metrics.target_rms_mm is not None:
        lines.append(
            f"Error from the operator's target {format_short(metrics.target_rms_mm)} mm RMS, "
            f"{format_short(metrics.target_max_mm)} mm max"
        )
    if metrics.feedback_force_max_n:
        lines.append(f"Force on the hand {format_short(metrics.feedback_force_max_n)} N max")
    return lines
