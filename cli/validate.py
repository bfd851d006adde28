"""The `psmlab validate` command, which compares a simulated arm with a recording of the real one."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .destinations import ReportOptions
from .options import ArmName, DataFileOptions, RecordedCommandOptions, Seed, ToolOptions
from .output import Result, this_command


def main(
    recording: Annotated[
        Path,
        Argument(
            help="A recording of the real arm with joint positions and efforts: a ROS bag, a folder that `psmlab "
            "run` wrote, or a table of data such as a CSV file."
        ),
    ],
    *,
    arm: ArmName = "identified",
    sent: RecordedCommandOptions,
    backend: Annotated[str, Option(help="The physics engine: 'fast' (psmlab's own), 'pybullet' or 'mujoco'.")] = "fast",
    seed: Seed = 0,
    to: ReportOptions,
    data: DataFileOptions,
    tool: ToolOptions,
) -> Result:
    """Check that a simulated arm behaves like the real one.

    It sends a recording's position commands to the simulated arm, and compares the efforts and the tracking errors.

    Example: psmlab validate runs/excitation --arm my_arm.toml --out validation.html
    """
    from ..identification import validate
    from ..identification.validating.validation_report import score_table, write_report
    from ..sim import Imperfections

    page = to.page("validation.html")
    model = tool.load(arm)
    samples = sent.samples(recording, data, model.mechanism)
    result = validate(
        model, samples, delay=sent.delay, backend=backend, imperfections=Imperfections(encoders=True, seed=seed)
    )
    if page:
        write_report(result, page, this_command())
    summary = {
        "status": "poor" if result.grade == "poor" else "ok",
        **{
            key: getattr(result, key)
            for key in ("grade", "verdict", "warning", "slow_percent", "mean_percent", "delay")
        },
        "joints": [score._asdict() for score in result.scores],
        "estimated_servo": {"kp": result.servo.kp, "kd": result.servo.kd},
        "notes": result.samples.notes,
        "report": page,
    }
    lines = [*result.samples.notes, f"Warning: {result.warning}" if result.warning else "", result.verdict]
    return Result(summary, lines, score_table(result), int(result.grade == "poor"))
