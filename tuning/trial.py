"""Trials: each runs one set of gains on one plant, and reduces the result to a cost or to stability margins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..analysis.stability.along_paths import PathCheck, check_along_paths
from ..analysis.stability.margins import UNSTABLE_MARGINS, Margins
from ..analysis.stability.nonlinear_checks import NonlinearChecks, run_nonlinear_checks
from ..analysis.stability.pose_response import PoseResponse, measure_probes, standard_poses
from ..analysis.stability.probing import Probe, Unstable, at_rest
from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm
from ..sim import Experiment
from ..sim.loop import simulated_backend
from .scenario_context import FINGER_LENGTH, experiment_for
from .task import Penalties, ServoGains, Task, TrialSetup
from .tracking import FAILURE_COST, JointCosts, Outcome, run_tracking

__all__ = [
    "FAILURE_COST", "FINGER_LENGTH", "JointCosts", "LoopOutcome", "LoopTrial", "Outcome", "Penalties", "SearchTrial",
    "ServoGains", "Task", "Trial", "experiment_for", "run_trial", "run_trials",
]  # fmt: skip

_BATCHED_LOOP_TRIALS = 48
"""The number of margins that are measured at once under a `batched` controller. More would overflow the CPU's cache."""


class LoopOutcome(NamedTuple):
    """The stability margins of the control loop, measured on one randomly varied simulated arm in one pose."""

    joints: Sequence[Margins]
    """The stability margins of each of the seven joints."""
    unstable: Unstable | None
    """The `Unstable` error that says how a small disturbance grew or persisted, or None for a stable linear loop."""
    impedance: Array | None
    """The (2, 7) stiffness and damping that the control loop gives each joint.

    The first row is in N m/rad (N/m for the insertion), and the second in N m s/rad (N s/m). It is None if the loop is
    unstable, or if its margins were only estimated quickly.
    """
    nonlinear_checks: NonlinearChecks = NonlinearChecks()
    """The result of the nonlinear checks, which is empty if they were not made.

    The nonlinear checks simulate steps and scenarios with friction, to find failures that linear margins miss.
    """
    along_paths: PathCheck = PathCheck()
    """What the check of the linear loop along the scenarios' paths covered. It is empty if that was not made."""


class Trial(TrialSetup):
    """A job for the tuner's workers, which runs one scenario with one set of gains on one randomly varied arm."""

    def run(self) -> Any:
        """Simulate this job's scenario in the calling process, and return how well the gains tracked it.

        The result is an `Outcome`, with the run's cost and tip error. A `SearchTrial` returns a `JointCosts` instead,
        which also has each joint's cost.
        """
        return run_trials([self])[0]

    def result(self, costs: JointCosts) -> Any:
        """Return what this job reports to the tuner, given all the `costs` of its simulation.

        A plain `Trial` reports `costs.outcome`, the cost and tip error of the whole run. A subclass may also report
        each joint's cost.
        """
        return costs.outcome


class SearchTrial(Trial):
    """A job of the gain search, which simulates one scenario and reports each joint's cost as a `JointCosts`.

    A plain `Trial` reports only the cost of the whole run, but the search tunes groups of joints separately.
    """

    def result(self, costs: JointCosts) -> JointCosts:
        """Return `costs` unchanged, so that the gain search gets each joint's error and penalty."""
        return costs


@dataclass(frozen=True)
class LoopTrial(Trial):
    """A job that measures the control loop's stability on one simulated arm in one pose, like `psmlab response`."""

    pose: int = 0
    """The index of the arm's pose in `psmlab.analysis.stability.response.POSES`."""
    rough: bool = False
    """Whether the stability margins are only estimated quickly.

    The quick estimate does not look for instabilities that grow slowly, and skips the simulations with friction (the
    nonlinear checks).
    """

    def run(self) -> LoopOutcome:
        """Measure the control loop's stability margins on this trial's simulated arm and pose, and return the outcome.

        The work is done in the calling process. If the controller refuses the gains, the outcome says that the loop is
        unstable.
        """
        return _measure_loops([self])[0]

    def probe(self) -> Probe:
        """Return the set-up of this trial's control loop, on its simulated arm and in its pose."""
        experiment = experiment_for(self)
        return Probe(experiment, at_rest(standard_poses(experiment.model)[self.pose]), self.backend, self.rough)

    def outcome(self, experiment: Experiment, response: PoseResponse) -> LoopOutcome:
        """Return this trial's outcome, given the linear `response` of its `experiment`.

        Unless the trial is `rough`, a stable loop also gets the nonlinear checks. Their friction is the nominal arm's,
        and is then lowered and raised by `PlantFamily.friction_spread`. The scenarios do not depend on the pose, so
        only the trial of the first pose runs them, and checks the linear loop along their paths.
        """
        if self.rough or response.unstable:
            return LoopOutcome(response.margins, response.unstable, None)
        arm = Arm(experiment.arm.parameters.replace(friction=experiment.model.parameters.friction))
        titles = self.task.titles if self.pose == 0 else ()
        runs = {name: experiment_for(replace(self, scenario=k)).varied(arm=arm) for k, name in enumerate(titles)}
        checks = run_nonlinear_checks(
            experiment.varied(arm=arm),
            {self.pose + 1: response.pose},
            runs,
            partial(simulated_backend, self.backend),
            self.task.family.friction_spread,
            is_random=self.task.law.random,
        )
        if checks.failure:
            checks = replace(checks, failure=checks.failure._replace(motion=None))
        if checks.failure or not runs:
            return LoopOutcome(response.margins, None, response.impedance, checks)
        along_paths = check_along_paths(runs, self.task.law)
        weakest = along_paths.weakest or response
        joints = list(map(Margins.worst, zip(response.margins, weakest.margins, strict=True)))
        return LoopOutcome(joints, weakest.unstable, response.impedance, checks, replace(along_paths, weakest=None))


def _measure_loops(trials: Sequence[LoopTrial]) -> list[LoopOutcome]:
    """Return the outcome of each of the `trials`, which must have the same task, and all be `rough` or none."""
    try:
        probes = [trial.probe() for trial in trials]
        responses = measure_probes(probes, trials[0].task.law)
        return [trial.outcome(probe.experiment, r) for trial, probe, r in zip(trials, probes, responses, strict=True)]
    except InputError:  # the controller does not accept the gains of some trial
        if len(trials) > 1:
            return [trial.run() for trial in trials]
        return [LoopOutcome([UNSTABLE_MARGINS] * 7, Unstable(-1, 0.0), None)]


def run_trial(trial: Trial) -> Outcome:
    """Simulate the scenario of `trial` in this process, and return the run's cost, tip error and any failure.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    return run_tracking([trial])[0].outcome


def run_trials(trials: Sequence[Trial]) -> list[Any]:
    """Run trials of any kind in this process, and return their results in the same order.

    A trial is a job that tests one set of gains on one simulated arm. A `LoopTrial` gives stability margins, and any
    other kind gives tracking costs.
    """
    with np.errstate(all="ignore"):
        loops: dict[int, LoopOutcome] = {}
        for rough in (True, False):
            indices = [k for k, trial in enumerate(trials) if isinstance(trial, LoopTrial) and trial.rough == rough]
            size = _BATCHED_LOOP_TRIALS if indices and trials[0].task.law.batching != "none" else 1
            for part in (indices[k : k + size] for k in range(0, len(indices), size)):
                loops.update(zip(part, _measure_loops([cast(LoopTrial, trials[k]) for k in part]), strict=True))
        tracked = iter(run_tracking([trial for k, trial in enumerate(trials) if k not in loops]))
        return [loops[k] if k in loops else trial.result(next(tracked)) for k, trial in enumerate(trials)]
