"""Stepping a controller on given states and references, with no arm in the loop, to see how it reacts to them."""

import numpy as np

from ...common.arrays import Array
from ...controllers import BaseGains, Reference, State
from ...sim import Experiment
from ...sim.compiled.batched_law import BatchedLaw
from ...sim.reference.references import ArmReference, Horizon


def inputs_on_reference(experiment: Experiment, reference: Reference) -> Array:
    """Return the (ticks, 6, 7) inputs of a controller whose arm is exactly on the (ticks, 7) `reference`.

    The six rows of a tick are the measured q, dq and effort, and the reference's q, dq and ddq.
    """
    return np.stack([reference.q, reference.dq, experiment.model.inverse_dynamics(*reference), *reference], axis=1)


def replay(experiment: Experiment, inputs: Array, ahead: ArmReference, gains: BaseGains | None = None) -> Array:
    """Step a new controller through the (ticks, 6, 7) `inputs`, and return the (ticks, 7) efforts or positions.

    `ahead` is the reference that the controller sees if it looks ahead. By default it has the experiment's gains.
    """
    horizon = Horizon(ahead)
    controller = experiment.new_controller(horizon, gains)
    commands = np.empty((len(inputs), 7))
    controller.reset(State(0.0, *inputs[0, :3].copy()), Reference(*inputs[0, 3:].copy()))
    for tick, (q, dq, effort, *reference) in enumerate(inputs.copy()):
        horizon.now = t = tick * experiment.dt
        commands[tick] = np.reshape(controller.step(State(t, q, dq, effort), Reference(*reference)), (-1, 7))[0]
    return commands


def replay_batch(experiment: Experiment, inputs: Array, ahead: list[ArmReference], gains: BaseGains) -> Array:
    """Do as `replay` does for a batch, with (ticks, 6, plants, 7) `inputs`, and return (ticks, plants, 7) commands.

    Raises:
        BatchError: The controller raised an exception, or returned the wrong shape.
    """
    law = BatchedLaw(experiment, gains, list(map(Horizon, ahead)))
    commands = np.zeros((len(inputs), 2, len(ahead), 7))
    law.reset(State(0.0, *inputs[0, :3].copy()), Reference(*inputs[0, 3:].copy()))
    for tick, (q, dq, effort, *reference) in enumerate(inputs.copy()):
        law.step(State(tick * experiment.dt, q, dq, effort), Reference(*reference), commands[tick])
    return commands[:, 0]
