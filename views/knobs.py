"""A controller's gains as sliders: one for each joint, in the gain's own unit."""

from collections.abc import Mapping

import numpy as np

from ..common.text import short
from ..controllers import BaseGains
from ..models import JOINT_NAMES
from ..sim.loop.experiment import Experiment
from ..sim.scene.plan import AnyPlan
from .layout import Slider

REACH = 4.0
"""A slider goes from zero to this many times its gain. A gain of zero takes the tuner's start for that, or else one."""


def gain_sliders(experiment: AnyPlan) -> tuple[Slider, ...]:
    """Those of each arm in turn. Where there are several arms, each label begins with its arm's name."""
    if len(experiment.experiments) == 1:
        return _sliders_of(experiment.first)
    return tuple(
        slider._replace(label=f"{name} {slider.label}", group=f"{name} {slider.group}".strip())
        for name, each in experiment.experiments.items()
        for slider in _sliders_of(each)
    )


def _sliders_of(experiment: Experiment) -> tuple[Slider, ...]:
    gains, sliders = experiment.full_gains, []
    usual = experiment.controller_class.tuning_start(experiment.model, experiment.dt).numbers()
    for name, values in gains.numbers().items():
        joints = JOINT_NAMES if len(values) == len(JOINT_NAMES) else [""] * len(values)
        for joint, value, fallback in zip(joints, values.tolist(), usual[name].tolist(), strict=True):
            unit, end = gains.unit(name, joint), REACH * (value or fallback or 1.0)
            label = " ".join(filter(None, (name, joint, unit and f"({unit})")))
            sliders.append(Slider(label, min(end, 0.0), max(end, 0.0), value, name * bool(joint)))
    return tuple(sliders)


def slid_to(gains: BaseGains, values: list[float]) -> BaseGains:
    """With the sliders' values. Raises `InputError` if the controller does not accept them."""
    numbers = gains.numbers()
    parts = np.split(np.array(values), np.cumsum([len(value) for value in numbers.values()])[:-1])
    return gains.with_numbers(dict(zip(numbers, parts, strict=True)))


def each_slid_to(gains: Mapping[str, BaseGains], before: list[float], after: list[float]) -> dict[str, BaseGains]:
    """`slid_to` for each arm whose sliders have moved. The others keep their very gains."""
    slid, first = {}, 0
    for name, own in gains.items():
        part = slice(first, first + sum(map(len, own.numbers().values())))
        slid[name] = own if before[part] == after[part] else slid_to(own, after[part])
        first = part.stop
    return slid


def changes(sliders: tuple[Slider, ...], before: list[float], after: list[float]) -> str:
    moved = zip(sliders, before, after, strict=True)
    return "; ".join(f"{slider.label} from {short(old)} to {short(new)}" for slider, old, new in moved if old != new)
