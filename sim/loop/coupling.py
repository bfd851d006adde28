"""The interface through which the arms of one control loop act on each other, as they do in teleoperation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from ..stored.result import Run
from .backend import Backend
from .backends import BackendLike
from .controlled_arm import ControlledArm
from .experiment import Experiment


class Coupling(ABC):
    """A link between arms, which makes their references on each tick from what was just measured."""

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

    experiments: Mapping[str, Experiment]
    """The experiment of each arm, by the arm's name."""

    @property
    def first(self) -> Experiment:
        """The experiment of the first arm."""
        return next(iter(self.experiments.values()))

    @abstractmethod
    def backends(self, backend: BackendLike) -> Mapping[str, Backend]:
        """Return a backend for each arm by its name, given the `backend` that the user has asked for."""

    @abstractmethod
    def coupling(self, arms: Sequence[ControlledArm]) -> Coupling:
        """Return a new coupling between the `arms` of a loop that is about to start."""

    @abstractmethod
    def result_of(self, runs: Mapping[str, Run]) -> object:
        """Return the result that `execute` gives, from each arm's run by the arm's name."""
