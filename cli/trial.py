"""The `psmlab trial` command, which assesses given gains on the tuner's family of plants."""

from .destinations import ReportOptions
from .options import MotionOptions, PoolOptions, RequirementOptions, ScenarioNames, ToolOptions, drop_unset
from .output import Result, progress_bar, this_command
from .setup import InitialGainsOptions
from .tune import PlantFamilyOptions, Unseen


def main(
    scenarios: ScenarioNames,
    *,
    start: InitialGainsOptions,
    to: ReportOptions,
    constraints: RequirementOptions,
    family: PlantFamilyOptions,
    unseen: Unseen = None,
    trials: PoolOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Test your own gains on many randomly varied arms.

    These simulated arms (plants) vary in their masses, friction, delay and drives. Your gains get the same checks and
    verdict as the gains that `tune` finds.

    Example: psmlab trial circle --gains gains.toml --gain kp=250 --out trial.html
    """
    from ..analysis.reports.response_report import margins_table
    from ..tuning import try_gains
    from ..tuning.report import check_table, write_trial_report

    stored, tool, arm = start.read(tool)
    model = tool.load(arm)
    page = to.page("trial.html")
    with progress_bar("Trying:") as update:
        result = try_gains(
            motion.load_all(scenarios, model),
            start.controller,
            gains=stored,
            arm=model,
            control_rate=start.control_rate,
            family=family.plants(stored.tuned_for.delay),
            requirements=constraints.requirements(),
            progress=update,
            **drop_unset(plants=unseen, **vars(trials)),
        )
    if page:
        write_trial_report(result, scenarios, page, this_command())
    failed = result.grade == "unstable"
    data = {"status": "failed" if failed else "ok", **result.as_dict(), "verdict": result.verdict, "report": page}
    data["notes"] = list(filter(None, [result.task.law.speed_advice()]))
    tables = [] if result.loops.unstable else [margins_table(result.loops.joints, result.task.arm.mechanism)]
    return Result(data, [result.verdict], check_table(result, scenarios), int(failed), tables)
