"""The `psmlab gravity` command, which fits or tries an MTM's gc file, and the options that design its poses."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..common.errors import InputError
from .destinations import OutputOptions, ReportOptions
from .output import Result, this_command

if TYPE_CHECKING:
    from ..models import Arm
    from ..recordings import FileOptions


@dataclass(frozen=True)
class PoseOptions:
    """The options of `psmlab excite` that design the poses for `psmlab gravity`."""

    poses: Annotated[
        int | None,
        Option(
            help="Design a stop-and-go motion of an MTM for `psmlab gravity`, which rests at this many poses (for "
            "example 200). It needs --arm mtmr or --arm mtml."
        ),
    ] = None
    pose_spread: Annotated[
        float,
        Option(
            help="The factor by which --poses scales the range of the MTM's first three joints about zero, from 0.5 "
            "to 5. With 1 it is the range of the dVRK's own procedure. Lower it if the arm would touch its console."
        ),
    ] = 1.0

    def design(self, arm: "Arm", seed: int, to: OutputOptions, out: Path, other_motion: bool) -> Result:
        """Design the poses, and write the scenario file `out` with its table.

        `other_motion` says whether the user also gave an option that shapes one of the other motions.
        """
        from ..identification.gravity.design import DWELL_TIME, design_poses, save_poses

        if self.poses is None:
            raise InputError("--pose-spread has an effect only with --poses. Add --poses 200, or leave it out.")
        if other_motion:
            raise InputError(
                "--stops, --reach, --period, --cycles, --harmonics and --speed-share shape other motions, so they have "
                "no effect with --poses. Leave them out. To change the range of the poses, use --pose-spread."
            )
        table = to.file("poses.csv", beside=out)
        t, q = design_poses(arm, self.poses, self.pose_spread, seed)
        save_poses(arm, t, q, out, table)
        lines = [
            f"The motion rests for {DWELL_TIME:g} s at each of {self.poses:,} poses, and takes {t[-1]:.0f} s. Give the "
            "folder of its run to `psmlab gravity`.",
            "psmlab does not know where your console or the other arm is. Check by hand that the arm is clear of both "
            "over the range in the table.",
            f"Scenario: {out}",
            f"Table of poses: {table}",
        ]
        return Result({"scenario": out, "commanded": table, "duration_s": t[-1]}, lines)


def main(
    poses: Annotated[
        Path | None,
        Argument(
            help="The poses at which the arm was held still. Give a table with the columns q1 to q7 and effort1 to "
            "effort7 (N m), optionally command1 to command7, and a row for each pose in the order visited. Or give a "
            "run folder, a ROS bag or another recording with times, in which each rest is a pose."
        ),
    ] = None,
    *,
    arm: Annotated[
        str,
        Option(
            help="The MTM: mtmr for a right arm, mtml for a left one, or an arm file. A fit takes only the hand and "
            "the limits from it. With --try it is the arm that is simulated."
        ),
    ],
    existing: Annotated[
        Path | None,
        Option(
            help="The gc file that the arm uses now. A new file is written only if it is better on poses that the fit "
            "did not see, and it keeps this file's torque limits and friction ramp."
        ),
    ] = None,
    trial: Annotated[
        Path | None,
        Option(
            "--try",
            help="Do not fit, but let the simulated arm go under the torques of this gc file, and report where it "
            "drifts. That says little about any arm but the one that was modelled.",
        ),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The random seed of the poses at which --try lets the arm go.")] = 0,
    degrees: Annotated[
        bool, Option("--degrees", help="Read the angles as degrees, where the file's header gives no unit.")
    ] = False,
    name: Annotated[str | None, Option(help="The arm to read from a ROS bag that has several, such as MTMR.")] = None,
    to: ReportOptions,
) -> Result:
    """Fit an MTM's gravity compensation (gc) file, or try one.

    It fits the dVRK's gc file to poses at which your arm was held still. `psmlab excite --poses` designs the poses. If
    the fit is not better than its alternative on poses that it did not see, no file is written and the exit code is 1.

    Example: psmlab gravity poses.csv --arm mtml --existing gc-MTML-12345.json --out gc.json
    """
    from ..identification.gravity.coverage import require_mtm
    from ..models import load_arm
    from ..recordings import FileOptions

    model = load_arm(arm)
    require_mtm(model)
    if trial is not None:
        if poses or existing or degrees or name:
            raise InputError(
                "--try simulates a gc file and fits nothing, so it takes no poses, --existing, --degrees or --name. "
                "First fit the file, and then try it in a second command."
            )
        return _try(trial, model, seed, to)
    if poses is None:
        raise InputError("Give the poses to fit a gc file to, or a gc file to simulate with --try.")
    return _fit(poses, FileOptions(degrees=degrees, name=name), model, existing, to)


def _fit(poses: Path, options: "FileOptions", arm: "Arm", existing: Path | None, to: ReportOptions) -> Result:
    """Fit a gc file to the `poses`, write it unless there is an objection, and write the report."""
    from ..common.version import VERSION
    from ..identification.gravity import report
    from ..identification.gravity.fit import fit_gravity
    from ..identification.gravity.reading import read_poses
    from ..models.dvrk.gc_file import read_gc_file

    present = read_gc_file(existing) if existing else None
    out, page = to.file_and_report("gc.json")
    fit = fit_gravity(read_poses(poses, arm, options), arm, present)
    covered = report.covered_degrees(fit)
    if not fit.objection:
        origin = {"version": VERSION, "poses": poses.name, "notes": fit.poses.notes, "covered_deg": covered}
        fit.gc.write(out, {"psmlab": origin})
    if page:
        report.write_report(fit, page, this_command())
    scores = {"held_out": fit.held_out, "existing": fit.existing, "constant": fit.constant}
    verdict, notes = report.verdict(fit), report.findings(fit)
    summary = {
        "status": "poor" if fit.objection else "ok",
        "gc_file": None if fit.objection else out,
        "report": page,
        "poses": len(fit.poses),
        "left_out": sorted(number for numbers in fit.left_out.values() for number in numbers),
        **{key: score and {"percent": score.percent, "rms": score.rms} for key, score in scores.items()},
        "covered_deg": covered,
        "verdict": verdict,
        "notes": notes,
    }
    lines = [*notes, verdict, "" if fit.objection else f"Gravity compensation file: {out}"]
    return Result(summary, lines, report.score_table(fit), int(bool(fit.objection)))


def _try(gc_path: Path, arm: "Arm", seed: int, to: ReportOptions) -> Result:
    """Let the simulated `arm` go under the torques of the gc file at `gc_path`, and report its drift."""
    from ..identification.gravity import drift_report
    from ..identification.gravity.drift import let_go
    from ..models.dvrk.gc_file import read_gc_file

    gc = read_gc_file(gc_path)
    page = to.page("drift.html")
    drift = let_go(gc, arm, seed=seed)
    if page:
        drift_report.write_report(drift, gc_path, page, this_command())
    verdict, notes = drift_report.verdict(drift), drift_report.findings(drift)
    summary = {
        "report": page,
        "stayed": drift.stayed,
        **{f"drift_{key}_mm": distance for key, distance in drift_report.distances_mm(drift).items()},
        "start": drift.start,
        "end": drift.end,
        "verdict": verdict,
        "notes": notes,
    }
    return Result(summary, [verdict, *notes], drift_report.drift_table(drift))
