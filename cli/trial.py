from .destinations import Reported
from .options import (
    Constraints,
    ControllerName,
    ControlRate,
    Gain,
    GainsPath,
    Motion,
    ScenarioNames,
    Tool,
    Workers,
    given,
)
from .output import Result, progress_bar, this_command
from .setup import stored_gains
from .tune import Cluster, Family, FamilyArm, Unseen


def main(
    scenarios: ScenarioNames,
    *,
    controller: ControllerName = None,
    arm: FamilyArm = None,
    gains: GainsPath = None,
    gain: Gain = None,
    control_rate: ControlRate = None,
    to: Reported,
    constraints: Constraints,
    family: Family,
    unseen: Unseen = None,
    workers: Workers = None,
    cluster: Cluster = None,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Judge your own gains on the tuner's family of plants, just as `tune` judges its winner.

    Example: psmlab trial circle --gains gains.toml --gain kp=250 --out trial.html
    """
    from ..analysis.pages.response_report import margins_table
    from ..tuning import try_gains
    from ..tuning.report import check_table, write_trial_report

    stored, tool = stored_gains(gains, gain, tool)
    model = tool.load(arm or stored.tuned_for.arm or "identified")
    page = to.page("trial.html")
    with progress_bar("Trying:") as update:
        result = try_gains(
            motion.load_all(scenarios, model),
            controller,
            gains=stored,
            arm=model,
            control_rate=control_rate,
            family=family.plants(stored.tuned_for.delay),
            requirements=constraints.requirements(),
            cluster=cluster,
            workers=workers,
            progress=update,
            **given(plants=unseen),
        )
    if page:
        write_trial_report(result, scenarios, page, this_command())
    failed = result.grade == "unstable"
    data = {"status": "failed" if failed else "ok", **result.as_dict(), "verdict": result.verdict, "report": page}
    tables = [] if result.loops.unstable else [margins_table(result.loops.joints)]
    return Result(data, [result.verdict], check_table(result, scenarios), int(failed), tables)
