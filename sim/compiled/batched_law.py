"""Calling one instance of a user's `batched` controller for many plants at once."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...controllers import BaseGains, Controller, Reference, State
from ...files.python import describe_exception
from ..loop.experiment import Experiment
from ..reference.references import Horizon


class BatchError(InputError):
    """The error for a `batched` controller that raised an exception, or returned the wrong shape, for a batch."""


class BatchedLaw:
    """A `batched` controller that serves a batch of plants. Its methods raise `BatchError` if the controller fails.

    Args:
        experiment: Gives the controller's class, model, control period and memory.
        gains: The gains, which may come from `stack_gains`.
        horizons: The source of each plant's coming reference. Plants with the same reference should share one object.
    """

    def __init__(self, experiment: Experiment, gains: BaseGains, horizons: Sequence[Horizon]) -> None:
        self._experiment = experiment
        self._gains = gains
        self._look_ahead = _BatchHorizon(horizons)
        self._shape = len(horizons), 7

    def reset(self, state: State, reference: Reference) -> None:
        """Make a new controller, and reset it with arrays of shape (plants, 7)."""
        self._look_ahead.now = state.t
        try:
            self._controller: Controller = self._experiment.new_controller(self._look_ahead, self._gains)
            self._controller.reset(state, reference)
        except Exception as error:
            raise BatchError(f"its reset raised {describe_exception(error)}") from error

    def step(self, state: State, reference: Reference, command: Array) -> None:
        """Step the controller with (plants, 7) arrays, and write its output into the (2, plants, 7) `command`."""
        self._look_ahead.now = state.t
        try:
            output = np.asarray(self._controller.step(state, reference), float)
        except Exception as error:
            raise BatchError(f"its step raised {describe_exception(error)}") from error
        is_position = self._controller.mode == "position"
        if output.shape == self._shape:
            command[0] = output
            if is_position:
                command[1] = 0.0
        elif is_position and output.shape == (2, *self._shape):
            command[:] = output
        else:
            raise BatchError(f"its step returned the shape {output.shape}, and not {self._shape}")


class _BatchHorizon:
    """The `LookAhead` of a batch of plants, which stacks what the `horizons` of the plants give."""

    def __init__(self, horizons: Sequence[Horizon]) -> None:
        places = {horizon: k for k, horizon in enumerate(dict.fromkeys(horizons))}
        self._distinct = list(places)
        self._rows = [places[horizon] for horizon in horizons]
        self.now = 0.0

    def __call__(self, seconds: Array) -> Reference:
        for horizon in self._distinct:
            horizon.now = self.now
        return Reference(*np.stack([horizon(seconds) for horizon in self._distinct], axis=1)[:, self._rows])


def stack_gains(each: Sequence[BaseGains]) -> BaseGains:
    """Return gains in which each tunable gain has a row for each of the given gains, which differ in nothing else.

    A gain with a value for each joint becomes (plants, 7), and a single number becomes (plants, 1). Both broadcast
    against joint vectors of shape (plants, 7).
    """
    numbers = {id(gains): gains.numbers() for gains in each}
    return each[0].model_copy(
        update={name: np.array([numbers[id(gains)][name] for gains in each]) for name in each[0].tunable()}
    )
