"""One run of some gains on one plant, boiled down to a few numbers."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..analysis.metrics import RINGING, chatter, commanded_effort, orientation_error, rms, saturated, tip_error
from ..common.errors import InputError
from ..common.schema import NonNegative, Positive, Schema
from ..controllers import Controller
from ..models import Arm, ArmParameters
from ..models.geometry import JAW
from ..scenarios.loading import scenario_from
from ..sim import Experiment, Run, execute
from .plants import PlantFamily

FINGER_LENGTH = 0.01
"""m. Turns errors in orientation and jaw into a distance at the fingertips, so that the wrist gets tuned too."""
FAILED = 10.0
"""The cost of a run that is stopped at its very end; one that is stopped at once costs twice this."""


class Penalties(Schema):
    """cost = ln(error in mm) + effort * mean square effort + chatter * mean square step + saturation * share.

    Efforts and their steps from tick to tick are shares of each joint's limit. A cost that rises by 0.1 weighs as
    much as 10% more error.
    """

    effort: NonNegative = 1.0
    chatter: NonNegative = 3000.0
    saturation: NonNegative = 20.0


class Task(Schema):
    """All that a trial depends on besides the gains, in a form that another machine can rebuild."""

    scenarios: tuple[dict[str, Any], ...]
    controller: str | type[Controller]
    arm: ArmParameters
    control_rate: Positive = 500.0
    family: PlantFamily = PlantFamily()
    penalties: Penalties = Penalties()
    files: tuple[str, ...] = ()
    """Digests of the controller's and the scenarios' files, so that no worker or checkpoint goes by an old version."""


@dataclass(frozen=True)
class Trial:
    task: Task
    gains: Mapping[str, Any]
    scenario: int
    stream: int
    plant: int
    backend: str = "fast"
    extra_delay: float = 0.0


class Outcome(NamedTuple):
    cost: float
    tip_rms_mm: float
    reason: str
    """Why the run counts as unstable; empty if it does not."""


def experiment_for(trial: Trial) -> Experiment:
    task = trial.task
    nominal = _nominal(
        json.dumps(task.scenarios[trial.scenario]),
        task.controller,
        task.arm.model_dump_json(),
        task.control_rate,
        task.files,
    )
    plant, flaws = task.family.plant(nominal.model, trial.stream, trial.plant)
    return nominal.varied(
        gains=trial.gains, arm=plant, imperfections=flaws.replace(delay=flaws.delay + trial.extra_delay)
    )


def run_trial(trial: Trial) -> Outcome:
    experiment = experiment_for(trial)
    with np.errstate(all="ignore"):
        try:
            run = execute(experiment, trial.backend)
        except InputError as error:  # the controller does not accept these gains
            return Outcome(2 * FAILED, np.inf, str(error))
    if run.status == "interrupted":
        raise KeyboardInterrupt
    if run.status != "ok":
        return Outcome(FAILED * (2 - run.log["t"][-1] / experiment.trajectory.t[-1]), np.inf, run.reason)
    return _judge(run, experiment.arm, trial.task.penalties)


def run_trials(trials: list[Trial]) -> list[Outcome]:
    return [run_trial(trial) for trial in trials]


@lru_cache(maxsize=16)
def _nominal(
    scenario: str, controller: str | type[Controller], arm: str, control_rate: float, _files: object
) -> Experiment:
    """Planned once in each process."""
    model = Arm(ArmParameters(**json.loads(arm)))
    return Experiment.of(
        scenario_from(json.loads(scenario), "scenario"), controller, arm=model, control_rate=control_rate
    )


def _judge(run: Run, arm: Arm, penalties: Penalties) -> Outcome:
    log = run.log
    tip, jaw = rms(tip_error(log)), rms(log["q"][:, JAW] - log["q_ref"][:, JAW])
    error = np.hypot(tip, FINGER_LENGTH * np.hypot(rms(orientation_error(log)), jaw / 2))
    effort = log["effort"] / arm.effort_limit
    steps = np.diff(effort, axis=0) ** 2
    cost = (
        np.log(1e3 * error + 1e-6)
        + penalties.effort * np.mean(effort**2)
        + penalties.chatter * steps.mean()
        + penalties.saturation * saturated(arm, commanded_effort(log)).any(axis=1).mean()
    )
    ringing = chatter(arm, log["effort"])
    reason = f"The effort rings: it steps by {ringing:.1%} of its limit each tick." if ringing > RINGING else ""
    return Outcome(min(float(cost) + bool(reason), FAILED), 1e3 * tip, reason)
