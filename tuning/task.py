"""The tuning problem, in a form that can be sent to a worker on another machine."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import InstanceOf

from ..analysis.stability.law_traits import LawTraits
from ..analysis.stability.margins import Requirements
from ..common.schema import NonNegative, Positive, Schema
from ..controllers import BaseGains, Controller, PerJoint
from ..models import ArmParameters
from ..models.dvrk.stock_servos import todays_servo
from ..models.mechanisms import PSM, Mechanism
from ..models.parameters import Servo
from ..scenarios import Trajectory
from .plants import PlantFamily


class Penalties(Schema):
    """The weights of the terms that the tuner adds to the tracking error in the cost of a run.

        cost = ln(error in mm) + effort * mean square effort + chatter * mean square effort step
               + saturation * fraction of the time in saturation

    Efforts, and their steps from tick to tick, are fractions of each joint's effort limit. A cost that rises by 0.1
    weighs as much as 10% more error.
    """

    effort: NonNegative = 1.0
    """The weight, in a run's cost, of the mean square joint effort, as a fraction of each joint's limit.

    Raising it favours gains that use less effort.
    """
    chatter: NonNegative = 3000.0
    """The weight, in a run's cost, of the mean square change of the joint efforts from one tick to the next.

    Raising it favours gains that give smoother efforts.
    """
    saturation: NonNegative = 20.0
    """The weight, in a run's cost, of the fraction of the time in which a joint is at its effort limit.

    Raising it favours gains that saturate less.
    """


class ServoGains(BaseGains):
    """The PD gains of the arm's built-in position servo.

    The inverse-kinematics controller `ik` has no gains, so the tuner tunes these when it is given that controller.
    """

    kp: PerJoint
    """The proportional gain of each actuator, in N m/rad, and N/m for the insertion. Raising it stiffens the servo."""
    kd: PerJoint
    """The derivative gain of each actuator, in N m s/rad, and N s/m for the insertion. Raising it adds damping."""

    def servo(self, mechanism: Mechanism = PSM) -> Servo:
        """Return today's stock servo of `mechanism` with these gains. It acts on the actuators, with no integral."""
        return todays_servo(mechanism).replace(kp=self.kp, kd=self.kd)


class Task(Schema):
    """The tuning problem: everything except the gains that is needed to simulate and score a set of gains.

    It is kept in a form from which a worker on another machine can rebuild the simulations.
    """

    scenarios: tuple[dict[str, Any] | InstanceOf[Trajectory], ...]
    """The scenarios, each normally as a dictionary with the content of its scenario file.

    If a scenario's class is defined in the user's program, a worker process may be unable to import it. Such a scenario
    is stored as its planned `Trajectory` instead.
    """
    controller: str | type[Controller]
    """The controller: a built-in name, `file.py:Class`, or a class."""
    arm: ArmParameters
    """The nominal arm. The controller uses it as its model, and the simulated arms are random variations of it."""
    control_rate: Positive = 500.0
    """The control rate, in Hz."""
    family: PlantFamily = PlantFamily()
    """The ranges within which the simulated arms' masses, friction, delay and so on are varied at random."""
    penalties: Penalties = Penalties()
    """The weights of the three penalties that the tuner adds to the tracking error in the cost of a run.

    They penalise large joint efforts, changes of effort from tick to tick (chatter), and time at an effort limit
    (saturation).
    """
    files: tuple[str, ...] = ()
    """The SHA-256 digests of the files that define the controller and the scenarios.

    They are part of the keys of caches and checkpoints, so that old results are not reused after a file is edited.
    """
    requirements: Requirements = Requirements()
    """The stability margins and the overshoot that the gains must meet."""
    names: tuple[str, ...] = ()
    """The name of each scenario, or an empty tuple if the scenarios are unnamed."""
    law: LawTraits = LawTraits()
    """What was found out about the controller: whether it is random, and whether it can control a batch of plants."""

    @property
    def titles(self) -> tuple[str, ...]:
        """The scenarios' names for reports: `names`, or else "scenario 1", "scenario 2" and so on."""
        return self.names or tuple(f"scenario {k + 1}" for k in range(len(self.scenarios)))

    @cached_property
    def arm_identity(self) -> str:
        """The arm's parameters as JSON text, which serves as a cache key."""
        return self.arm.model_dump_json()

    def with_the_servo(self) -> "Task":
        """Return the same problem for the arm's own position servo, which serves as a baseline."""
        return self.replace(controller="ik", law=LawTraits())

    def identity(self, scenario: int) -> str:
        """Return text that identifies the content of the scenario with the index `scenario`, for use as a key."""
        entry = self.scenarios[scenario]
        return json.dumps(entry) if isinstance(entry, dict) else hashlib.sha256(entry.q.tobytes()).hexdigest()


@dataclass(frozen=True)
class TrialSetup:
    """The choice of one set of gains, one scenario and one randomly varied arm, which a `Trial` simulates."""

    task: Task
    """The tuning problem: the scenarios, the controller, the arm, how the arm varies, and the requirements."""
    gains: Mapping[str, Any]
    """The gains to try, by name."""
    scenario: int
    """The index of the scenario in `task.scenarios`."""
    stream: int
    """The stream that the plant is drawn from: `SEARCHED`, `UNSEEN`, `EXTREME` or `HARSH`.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    plant: int
    """The index of the plant in its stream.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    backend: str = "fast"
    """The name of the physics engine that simulates the arm, such as "fast" or "pybullet"."""
    extra_delay: float = 0.0
    """The time, in seconds, that is added to the simulated arm's own delay from a command to its effect."""
