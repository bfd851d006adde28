"""Sliders for a controller's gains: one for each gain and joint, in the gain's own unit."""

from collections.abc import Mapping

import numpy as np

from ..common.text import format_short
from ..controllers import BaseGains
from ..sim.loop.experiment import Experiment
from ..sim.scene.coupling import LoopPlan
from .layout import Slider

SLIDER_RANGE_FACTOR = 4.0
"""The factor that sets the range of a gain's slider, which runs from zero to this factor times the initial gain.

If the initial gain is zero, the factor multiplies the gain's value in the controller's `tuning_start` instead. If that
value is zero too, the factor multiplies 1.
"""


def gain_sliders(experiment: LoopPlan) -> tuple[Slider, ...]:
    """Return a slider for each number in the controller's gains, for each arm of `experiment` in turn.

    With several arms, each slider's label starts with the name of its arm.
    """
    if len(experiment.experiments) == 1:
        return _sliders_of(experiment.first)
    return tuple(
        slider._replace(label=f"{name} {slider.label}", group=f"{name} {slider.group}".strip())
        for name, arm_experiment in experiment.experiments.items()
        for slider in _sliders_of(arm_experiment)
    )


def _sliders_of(experiment: Experiment) -> tuple[Slider, ...]:
    gains = experiment.full_gains
    joint_names = experiment.model.mechanism.joint_names
    sliders = []
    tuning_start_values = experiment.controller_class.tuning_start(experiment.model, experiment.dt).numbers()
    for name, values in gains.numbers().items():
        joints = joint_names if len(values) == len(joint_names) else [""] * len(values)
        for joint, value, fallback in zip(joints, values.tolist(), tuning_start_values[name].tolist(), strict=True):
            unit = gains.unit(name, joint)
            end = SLIDER_RANGE_FACTOR * (value or fallback or 1.0)
            label = " ".join(filter(None, (name, joint, f"({unit})" if unit else "")))
            sliders.append(Slider(label, min(end, 0.0), max(end, 0.0), value, name if joint else ""))
    return tuple(sliders)


def gains_from_sliders(gains: BaseGains, values: list[float]) -> BaseGains:
    """Return a copy of `gains` with the sliders' `values`. Raise `InputError` if the controller refuses them."""
    numbers = gains.numbers()
    parts = np.split(np.array(values), np.cumsum([len(value) for value in numbers.values()])[:-1])
    return gains.with_numbers(dict(zip(numbers, parts, strict=True)))


def arm_gains_from_sliders(
    gains: Mapping[str, BaseGains], before: list[float], after: list[float]
) -> dict[str, BaseGains]:
    """Return each arm's gains, by name, after the sliders of all the arms have moved from `before` to `after`.

    An arm whose sliders have not moved keeps the very same gains object.
    """
    updated = {}
    first = 0
    for name, arm_gains in gains.items():
        part = slice(first, first + sum(map(len, arm_gains.numbers().values())))
        updated[name] = arm_gains if before[part] == after[part] else gains_from_sliders(arm_gains, after[part])
        first = part.stop
    return updated


def describe_slider_changes(sliders: tuple[Slider, ...], before: list[float], after: list[float]) -> str:
    """Return text that lists each slider which has moved, with its old and its new value. It is empty if none has."""
    moved = zip(sliders, before, after, strict=True)
    return "; ".join(
        f"{slider.label} from {format_short(old)} to {format_short(new)}" for slider, old, new in moved if old != new
    )
