"""The `psmlab tune` command, which searches for robust gains, and the option groups that it shares with `trial`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .destinations import ReportOptions
from .laws import refuse_for_a_law, tune_law
from .options import (
    VELOCITY_NOISE_HELP,
    MotionOptions,
    PoolOptions,
    RequirementOptions,
    ScenarioNames,
    ToolOptions,
    drop_unset,
    parse_assignments,
)
from .output import Result, print_message, progress_bar, this_command
from .scenes import RunOptions
from .setup import ControlOptions, InitialGainsOptions
from .teleop_options import PairOptions

if TYPE_CHECKING:
    from ..tuning import PlantFamily

Unseen = Annotated[
    int | None,
    Option(
        help="The number of randomly varied simulated arms (plants) on which to verify the gains. None of them is "
        "used in the search for gains. By default 1,000, or 200 for a controller in Python "
        "that does not have batched = True."
    ),
]


@dataclass(frozen=True)
class PlantFamilyOptions:
    """The command-line options that set how much the simulated test arms (plants) differ from the nominal arm."""

    mass_spread: Annotated[
        float | None,
        Option(
            help="The largest fraction by which each link's mass is raised or lowered in the randomly varied arms on "
            "which the gains are tested. By default 0.2."
        ),
    ] = None
    friction_spread: Annotated[
        float | None,
        Option(
            help="The largest fraction by which each friction term is raised or lowered in the randomly varied arms "
            "on which the gains are tested. By default 0.2."
        ),
    ] = None
    max_payload: Annotated[
        float | None,
        Option(
            help="The heaviest payload at the tip, in kg. Each simulated test arm carries a random payload from zero "
            "up to this. By default 0.05."
        ),
    ] = None
    velocity_noise: Annotated[float | None, Option(help=VELOCITY_NOISE_HELP)] = 0.2
    min_delay: Annotated[
        float | None,
        Option(
            help="The shortest delay from a command to its effect, in seconds. The gains are tested on simulated "
            "arms whose delays range from this up to --max-delay. By default 0.001."
        ),
    ] = None
    max_delay: Annotated[
        float | None,
        Option(
            help="The longest delay from a command to its effect, in seconds. The gains are tested on simulated arms "
            "whose delays range from --min-delay up to this. By default the delay stored in the --gains file, "
            "or 0.003 if there is none."
        ),
    ] = None
    seed: Annotated[
        int,
        Option(
            min=0,
            help="Seed for the random variation of the simulated test arms, and for any search for gains. The same "
            "seed gives the same result.",
        ),
    ] = 0
    lowest_mode: Annotated[
        float | None,
        Option(
            help="The lowest frequency of a structural resonance, in Hz. The gains are tested on simulated arms with "
            "random resonances from this frequency up to 80 Hz. By default 20."
        ),
    ] = None
    mode_share: Annotated[
        float | None,
        Option(
            help="How flexible the randomly varied arms on which the gains are tested may be. A structural resonance "
            "is modelled as two inertias joined by a spring. This value is the largest ratio of the load-side "
            "inertia to the motor-side one. 0 makes the arms rigid. By default 1."
        ),
    ] = None

    def plants(self, tuned_delay: float | None) -> "PlantFamily":
        """Return the `PlantFamily` that these options describe: the ranges over which the simulated test arms vary.

        `tuned_delay` is the command delay that a gains file was tuned for, in seconds, or None. It becomes the longest
        delay of the test arms unless --max-delay is given.
        """
        from ..tuning import PlantFamily

        return PlantFamily.up_to(None if self.max_delay else tuned_delay).replace(**drop_unset(**vars(self)))


@dataclass(frozen=True)
class BudgetOptions:
    """The command-line options that set how many simulations `psmlab tune` spends on finding and verifying gains."""

    generations: Annotated[
        int | None,
        Option(
            help="The largest number of generations (iterations) of the evolutionary search for gains, which ends "
            "sooner if it converges. By default 20."
        ),
    ] = None
    population: Annotated[
        int | None,
        Option(
            help="The number of candidate sets of gains in each generation (iteration) of the search. By default 12."
        ),
    ] = None
    plants: Annotated[
        int | None,
        Option(
            help="The number of randomly varied simulated arms (plants) on which the search for gains measures each "
            "candidate's tracking error. Stability margins are checked on 32 times as many arms. By default 6."
        ),
    ] = None
    unseen: Unseen = None


def main(
    scenarios: ScenarioNames,
    *,
    start: InitialGainsOptions,
    pair: PairOptions,
    to: ReportOptions,
    constraints: RequirementOptions,
    family: PlantFamilyOptions,
    size: BudgetOptions,
    penalty: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Set the weight of a penalty in the search's cost, as in --penalty chatter=6000. The keys and their "
            "defaults are effort=1 (mean square effort), chatter=3000 (mean square change of the effort between "
            "control ticks) and saturation=20 (fraction of the time at an effort limit). Repeatable.",
        ),
    ] = None,
    trials: PoolOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Search for robust gains, and write a gains file.

    The gains must keep their stability margins over a family of plants: simulated arms whose masses, friction, delay
    and drives vary. They are then verified on plants that the search never saw.

    With --controller ik it tunes the arm's own servo, and writes the dVRK's PID file. If a search is killed, the same
    command with the same --out resumes it.

    With --law it tunes a teleoperation law in place of the controller, for the best transparency that is robust over a
    range of hands and tissues. A plant is then one hand on one tissue, and 100 unseen ones verify the gains (20 for a
    law in Python).

    Example: psmlab tune circle --controller computed-torque --out gains.toml
    """
    from ..analysis.reports.response_report import margins_table
    from ..controllers.loading import controller_name
    from ..models.dvrk.dvrk_files import write_pid_file
    from ..models.loading import absolute_arm_name
    from ..tuning import Budget, Penalties, tune
    from ..tuning.report import check_table, comparison_table, write_report

    budget = Budget(**drop_unset(**vars(size)))
    pair, psm_gains = pair.claim_gains_file(start.gains)
    if pair != PairOptions():
        varies_arms = family != PlantFamilyOptions(seed=family.seed)
        refuse_for_a_law({"--penalty": penalty, "--cluster": trials.cluster, "An option that varies arms": varies_arms})
        control = ControlOptions(gain=start.gain, control_rate=start.control_rate)
        psm = RunOptions(start.controller, start.arm, psm_gains, control, motion, tool)
        return tune_law(scenarios, psm, pair, constraints, to, budget=budget, seed=family.seed, workers=trials.workers)
    requirements = constraints.requirements()
    stored, tool, arm = start.read(tool)
    control_rate = start.control_rate
    controller = start.controller or stored.controller or "computed-torque"
    is_servo = controller_name(controller) == "ik"
    model = tool.load(arm)
    out, page = to.file_and_report(f"sawControllersPID-{model.mechanism.kind}.json" if is_servo else "gains.toml")
    tuned_for = stored.tuned_for
    checkpoint = out.with_suffix(".search.json")
    can_resume = False
    with progress_bar("Tuning:") as update:

        def show_progress(share: float, text: str) -> None:
            nonlocal can_resume
            if not can_resume and checkpoint.exists():  # a controller that is not repeatable gets no checkpoint
                can_resume = True
                print_message(f"If this is stopped, run the same command with --out {out} to resume the search.")
            update(share, text)

        result = tune(
            motion.load_all(scenarios, model),
            controller,
            arm=model,
            start=stored.gains,
            control_rate=(tuned_for.control_rate or 500.0) if control_rate is None else control_rate,
            family=family.plants(tuned_for.delay),
            penalties=Penalties(**parse_assignments(penalty)),
            budget=budget,
            requirements=requirements,
            checkpoint=checkpoint,
            progress=show_progress,
            **vars(trials),
        )
    if result.servo:
        write_pid_file(result.servo, out, result.verdict, model.mechanism)
    else:
        result.gains_file(absolute_arm_name(arm), str(tool.instrument.absolute()) if tool.instrument else None).write(
            out
        )
    if page:
        write_report(result, scenarios, page, this_command())
    checkpoint.unlink(missing_ok=True)

    data = {"status": "failed" if result.grade == "unstable" else "ok", **result.assessment.as_dict()}
    data |= {"verdict": result.verdict, "resumed": result.resumed, "cost": result.costs[-1]}
    data |= {"file": out, "report": page, "notes": list(filter(None, [result.task.law.speed_advice()]))}
    data |= {key: baseline.as_dict() for key, baseline in result.baselines.items()}
    lines = [f"Resumed after generation {result.resumed}." if result.resumed else "", result.verdict, f"Gains: {out}"]
    tables = []
    if not result.loops.unstable:
        tables = [comparison_table(result), margins_table(result.loops.joints, model.mechanism)]
    return Result(data, lines, check_table(result, scenarios), int(result.grade == "unstable"), tables)
