"""The interface through which the arms of one control loop act on each other, as they do in teleoperation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Self

from ..loop.backend import Backend
from ..loop.backends import BackendLike
from ..loop.controlled_arm import ControlledArm
from ..loop.controlled_endoscope import ControlledEndoscope
from ..loop.experiment import Experiment
from ..stored.result import Run
from ..stored.scene_run import SceneRun
from .plan import AnyPlan


class Coupling(ABC):
    """A link between arms, which makes their references on each tick from what was just measured."""

    found_arms: Sequence[ControlledArm] = ()
    """The arms that `begin` has found and that the plan could not know of, such as a real MTM. The loop adds them."""

    @abstractmethod
    def begin(self) -> None:
        """Prepare for the first tick. The arms are at their starts, and have not been measured yet."""

    @abstractmethod
    def exchange(self) -> None:
        """Set this tick's references. Every arm has been measured, and no controller has been asked yet."""

    def run_compiled(self, ticks: int) -> bool:
        """Run whole ticks of all the arms in compiled code if that is possible, and return whether they were run.

        Args:
            ticks: The number of ticks.

        Raises:
            SafetyStop: A safety monitor has stopped the run.
        """
        return False

    def stop(self) -> None:  # noqa: B027
        """Release any device. This is called once the run has ended, however it ended."""


class CoupledPlan(ABC):
    """A plan whose arms are linked by a `Coupling`. `execute` runs one as it runs an experiment or a scene."""

    tools: AnyPlan
    """The plan of the PSMs as they would run uncoupled, which is what a view draws."""

    @property
    @abstractmethod
    def experiments(self) -> Mapping[str, Experiment]:
        """The experiment of each arm by the arm's name, with the PSMs first."""

    @property
    @abstractmethod
    def moves_endoscope(self) -> bool:
        """Whether the coupling may move the endoscope of a scene."""

    @property
    @abstractmethod
    def real_time(self) -> bool:
        """Whether the coupling paces the run to real time, as it does for a real master."""

    @property
    def first(self) -> Experiment:
        """The experiment of the first arm."""
        return next(iter(self.experiments.values()))

    @abstractmethod
    def backends(self, backend: BackendLike) -> Mapping[str, Backend]:
        """Return a backend for each arm by its name, given the `backend` that the user has asked for."""

    @abstractmethod
    def coupling(self, arms: Sequence[ControlledArm], endoscope: ControlledEndoscope | None) -> Coupling:
        """Return a new coupling between the `arms` of a loop that is about to start, and any `endoscope` that moves."""

    @abstractmethod
    def with_experiments(self, alone: Mapping[str, Experiment]) -> Self:
        """Return a copy whose PSMs have the gains of these experiments, by the arm's name, for a view's restart."""

    @abstractmethod
    def result_of(self, runs: Mapping[str, Run]) -> SceneRun:
        """Return the result that `execute` gives, from each arm's run by the arm's name."""


LoopPlan = AnyPlan | CoupledPlan
"""The settings of anything that the control loop can run."""
