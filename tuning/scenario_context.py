"""Turning a trial into an `Experiment`, with a cache of the planned paths and the plants in each worker process."""

import pickle
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..common.arrays import Array, rms
from ..common.errors import InputError
from ..controllers import InverseKinematics
from ..models import Arm
from ..models.geometry import ROLL
from ..scenarios import Step
from ..scenarios.loading import scenario_from
from ..sim import Experiment, Imperfections
from .task import ServoGains, Task, TrialSetup

FINGER_LENGTH = 0.01
"""The lever arm that turns errors in orientation and in the jaw into a distance at the fingertips, in metres.

Without it the cost would ignore the wrist, whose gains would then not be tuned.
"""
_SCORED_RATE = 50.0
"""The rate at which tracking errors are sampled to compute a run's cost, in Hz.

Sampling them faster would not change their RMS.
"""


def experiment_for(trial: TrialSetup) -> Experiment:
    """Return the `Experiment` that runs the scenario of `trial`, with its gains, on its randomly varied arm.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm. The inverse-kinematics
    controller `ik` has no gains, so with it the gains are given to the arm's position servo.
    """
    context = context_of(trial)
    gains = trial.gains
    plant, imperfections = context.plant(trial.stream, trial.plant)
    if context.nominal.controller_class is InverseKinematics and "kp" in gains:
        plant = Arm(plant.parameters.replace(servo=ServoGains(**gains).servo(plant.mechanism)))
        gains = {}
    if trial.extra_delay:
        imperfections = imperfections.replace(delay=imperfections.delay + trial.extra_delay)
    try:
        return context.with_gains(pickle.dumps(gains)).varied(arm=plant, imperfections=imperfections)
    except InputError:  # the controller refuses the gains, which the trial will report when it starts
        return context.nominal.varied(gains=gains, arm=plant, imperfections=imperfections)


class ScenarioContext:
    """A cache of what all the tuner's runs of one scenario need: the planned trajectory and the simulated arms.

    Each worker process builds one for each scenario, and reuses it.
    """

    def __init__(self, task: Task, scenario: int) -> None:
        entry = task.scenarios[scenario]
        path = scenario_from(entry, "scenario") if isinstance(entry, dict) else Step()
        nominal = Experiment.of(path, task.controller, arm=Arm(task.arm), control_rate=task.control_rate)
        self.nominal = nominal if isinstance(entry, dict) else nominal.following(entry)
        self.stride = max(1, round(task.control_rate / _SCORED_RATE))
        self.plant = lru_cache(maxsize=256)(self._plant)
        self.with_gains = lru_cache(maxsize=64)(self._with_gains)
        self._family = task.family

    def _with_gains(self, pickled_gains: bytes) -> Experiment:
        """Return the nominal experiment with other gains. They are pickled so that they can be the key of a cache."""
        return self.nominal.varied(gains=pickle.loads(pickled_gains))

    def _plant(self, stream: int, index: int) -> tuple[Arm, Imperfections]:
        """Return one randomly varied simulated arm, and the `Imperfections`, such as delay, to run it with.

        `stream` is the id of a sequence of random arms, such as `SEARCHED`, and `index` is the arm's place in it. The
        payload is already part of the returned arm, so it is zero in the imperfections.
        """
        arm, imperfections = self._family.plant(self.nominal.model, stream, index)
        return imperfections.applied_to(arm), imperfections.replace(payload=0.0)

    @cached_property
    def goal(self) -> dict[str, Array]:
        """The reference signals `q_ref`, `tip_ref` and `tip_rotation_ref`, at the ticks on which tracking is scored.

        The further entry `lever` has, for each joint, the factor that turns its error into a distance at the
        fingertips. That factor is in m/rad, and is 1 for the insertion.
        """
        q = self.nominal.trajectory.q[:: self.stride]
        poses = self.nominal.model.forward_kinematics(q)
        lever = np.full(7, FINGER_LENGTH)
        lever[:ROLL] = rms(np.linalg.norm(poses[:, :3, 3], axis=1))
        lever[self.nominal.model.mechanism.is_prismatic] = 1.0
        return {"q_ref": q, "tip_ref": poses[:, :3, 3], "tip_rotation_ref": poses[:, :3, :3], "lever": lever}


_contexts: dict[tuple[Any, ...], ScenarioContext] = {}


def context_of(trial: TrialSetup) -> ScenarioContext:
    """Return the `ScenarioContext`, with the planned trajectory, of the scenario that `trial` runs.

    It is built on first use, and is then cached in this process.

    A trial is a job of the gain tuner that tests one set of gains on one simulated arm.
    """
    task = trial.task
    scenario = task.identity(trial.scenario)
    key = (scenario, task.controller, task.arm_identity, task.control_rate, task.family, task.files)
    if key not in _contexts:
        if len(_contexts) >= 16:
            _contexts.clear()
        _contexts[key] = ScenarioContext(task, trial.scenario)
    return _contexts[key]
