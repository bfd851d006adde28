"""What `psmlab response` and `psmlab tune` do when they are given a teleoperation law."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from .destinations import ReportOptions
from .options import RequirementOptions
from .output import Result, progress_bar, this_command
from .scenes import RunOptions
from .teleop_options import PairOptions

if TYPE_CHECKING:
    from ..analysis import TeleoperationResponse
    from ..sim import Experiment
    from ..tuning import Budget


def refuse_for_a_law(given: Mapping[str, object]) -> None:
    """Raise `InputError` if any of these options, which are only for a controller, has a true value in `given`."""
    for option, value in given.items():
        if value:
            raise InputError(
                f"{option} does not apply to a teleoperation law, which is tested in simulation over a range of hands "
                "and tissues. Leave it out, or leave out --law and the other options of a teleoperation."
            )


def judge_law(
    scenarios: Sequence[str], psm: RunOptions, pair: PairOptions, constraints: RequirementOptions, to: ReportOptions
) -> Result:
    """Measure the response of the law that `pair` describes, write its report, and return the command's result."""
    from ..analysis import measure_teleoperation
    from ..analysis.coupled.report import cases_table, write_report

    experiment = _experiment(scenarios, psm, pair, constraints)
    settings = pair.settings(psm.imperfection_options.seed)
    page = to.page("response.html")
    with progress_bar("Judging:") as update:
        update(0.0, "hands and tissues")
        result = measure_teleoperation(
            experiment, settings, pair.master_arms()[0], requirements=constraints.requirements()
        )
        update(0.4, "the longest stable delay")
        data = _summary(result)
    notes = experiment.idle_settings()
    if page:
        write_report(result, page, this_command(), notes)
    transparency = result.transparency.describe() if result.transparency else ""
    lines = [*notes, result.verdict, result.describe_longest_delay(), transparency]
    return Result(data | {"notes": notes, "report": page}, lines, cases_table(result), int(result.grade == "unstable"))


def tune_law(
    scenarios: Sequence[str], psm: RunOptions, pair: PairOptions, constraints: RequirementOptions, to: ReportOptions,
    *, budget: "Budget", seed: int, workers: int | None,
) -> Result:  # fmt: skip
    """Tune the law that `pair` describes, write its gains file and its report, and return the command's result."""
    from .. import tuning
    from ..analysis.coupled.report import gains_table, write_report

    experiment = _experiment(scenarios, psm, pair, constraints)
    settings = pair.settings(seed)
    out, page = to.file_and_report("law-gains.toml")
    checkpoint = out.with_suffix(".search.json")
    with progress_bar("Tuning:") as update:
        tuned = tuning.tune_law(
            experiment,
            settings,
            pair.master_arms()[0],
            requirements=constraints.requirements(),
            budget=budget,
            seed=seed,
            workers=workers,
            checkpoint=checkpoint,
            progress=update,
        )
        tuned.gains_file().write(out)
        update(1.0, "the longest stable delay")
        data = _summary(tuned.response)
    result, start = tuned.response, tuned.start
    error = start.transparency.error if start.transparency else None
    before = f"The starting gains were {start.grade}" + (f", with an error of {error:.0%}." if error else ".")
    if page:
        write_report(
            result, page, this_command(), [f"The search never saw {tuned.unseen} of the cases.", before], start
        )
    checkpoint.unlink(missing_ok=True)
    data |= {"verdict": tuned.verdict, "start": {"grade": start.grade, "transparency_error": error}}
    data |= {"unseen": tuned.unseen, "resumed": tuned.resumed, "cost": tuned.costs[-1], "file": out, "report": page}
    resumed = f"Resumed after generation {tuned.resumed}." if tuned.resumed else ""
    lines = [resumed, tuned.verdict, result.describe_longest_delay(), before, f"Gains, for --law-gains: {out}"]
    return Result(data, lines, gains_table(result, start), int(result.grade == "unstable"))


def _experiment(
    scenarios: Sequence[str], psm: RunOptions, pair: PairOptions, constraints: RequirementOptions
) -> "Experiment":
    """Return the PSM on which a law is tested, or raise `InputError` if the options describe more than one pair."""
    from ..scenarios.scenes import is_scene

    refuse_for_a_law({"--overshoot": constraints.overshoot is not None})
    if len(scenarios) != 1 or is_scene(scenarios[0]) or len(pair.master_arm or ()) > 1:
        raise InputError(
            "A teleoperation law is tested on one master and one PSM. Give one scenario that is not a scene, and "
            "--master-arm at most once."
        )
    return psm.teleoperated_psm(scenarios[0], usual_arm="identified")


def _summary(result: "TeleoperationResponse") -> dict[str, Any]:
    """Return the verdict on a law as plain values for --json."""
    from ..analysis import Margins
    from ..analysis.coupled.delay_limit import TRIED_DELAYS

    def plain(margins: Margins) -> dict[str, float]:
        return {key: value for key, value in margins.as_dict().items() if key != "overshoot_percent"}

    cases = [
        {"hand": case.hand._asdict(), "tissue_stiffness": case.tissue, "stable": isinstance(measured, Margins)}
        | (plain(measured) if isinstance(measured, Margins) else {})
        for case, measured in result.cases.items()
    ]
    failure, longest = result.nonlinear_checks.failure, result.longest_delay
    return {
        "status": "failed" if result.grade == "unstable" else "ok",
        "grade": result.grade,
        "verdict": result.verdict,
        "covers": result.covers,
        **result.rig.settings.as_dict(),
        **plain(result.margins),
        "longest_delay": None if longest is None else min(longest, TRIED_DELAYS[-1]),
        "stable_at_every_delay_tried": longest == math.inf,
        "transparency": result.transparency.as_dict() if result.transparency else None,
        "failure": failure.as_dict() if failure else None,
        "cases": cases,
    }
