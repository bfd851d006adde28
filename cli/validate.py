from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import ArmName, CommandsColumns, CommandsDelay, CommandsFile, DataFile, Force, NoReport, Out, Seed, Tool
from .output import Result, this_command


def main(
    recording: Annotated[Path, Argument(help="A ROS bag, a run folder or a table, with positions and efforts.")],
    *,
    arm: ArmName = "identified",
    commands: CommandsFile = None,
    commands_columns: CommandsColumns = None,
    delay: CommandsDelay = None,
    backend: Annotated[str, Option(help="fast or pybullet.")] = "fast",
    seed: Seed = 0,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    data: DataFile,
    tool: Tool,
) -> Result:
    """Send a recording's commands to the simulated arm, and say whether it behaves like the real one.

    Example: psmlab validate runs/excitation --arm my_arm.toml --out validation.html
    """
    from ..identification import load_samples, validate
    from ..identification.validation_report import score_table, write_report
    from ..recordings import FileOptions
    from ..sim import Imperfections
    from .destinations import destination

    page = None if no_report else destination(out, "validation.html", force)
    model, options = tool.load(arm), FileOptions(**data.file_options(recording))
    samples = load_samples(recording, options, commands=commands, commands_columns=commands_columns)
    result = validate(
        model, samples, delay=delay, backend=backend, imperfections=Imperfections(encoders=True, seed=seed)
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
        "estimated_servo": vars(result.servo),
        "notes": result.samples.notes,
        "report": page,
    }
    lines = [
        *result.samples.notes,
        result.warning and f"Warning: {result.warning}",
        result.verdict,
        f"Report: {page}" if page else "",
    ]
    return Result(summary, list(filter(None, lines)), score_table(result), int(result.grade == "poor"))
