"""Checking gains on plants that the search never saw, and finding their margins by experiment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..controllers import load_controller
from ..models import Arm
from ..sim.imperfections import MAX_DELAY
from .plants import UNSEEN
from .pools import Pool
from .trial import Outcome, Task, Trial

GAIN_FACTORS = (1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0)
EXTRA_DELAYS = (0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 0.008, 0.010, 0.014, 0.020)
_MARGIN_PLANTS = (0, 3, 6)  # of the longest delay


@dataclass(frozen=True)
class Check:
    """One scenario: for each unseen plant, the gains' outcome in PyBullet and that of the arm's own servo."""

    tuned: Sequence[Outcome]
    servo: Sequence[Outcome]

    @property
    def unstable(self) -> list[str]:
        return [outcome.reason for outcome in self.tuned if outcome.reason]

    @property
    def median_mm(self) -> float:
        return float(np.median([outcome.tip_rms_mm for outcome in self.tuned]))

    @property
    def worst_mm(self) -> float:
        return max(outcome.tip_rms_mm for outcome in self.tuned)

    @property
    def servo_median_mm(self) -> float:
        return float(np.median([outcome.tip_rms_mm for outcome in self.servo]))


def check_unseen(
    task: Task,
    gains: Mapping[str, Any],
    plants: int,
    pool: Pool,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Check]:
    """The servo, which is only the yardstick, runs on the fast backend."""
    servo, cases = task.replace(controller="ik"), list(np.ndindex(len(task.scenarios), plants))
    batches = [[Trial(task, gains, s, UNSEEN, p, "pybullet"), Trial(servo, {}, s, UNSEEN, p)] for s, p in cases]
    pairs = []
    for pair in pool(batches):
        pairs.append(pair)
        progress(len(pairs) / len(batches))
    return [Check(*zip(*pairs[first : first + plants], strict=True)) for first in range(0, len(pairs), plants)]


def margins(task: Task, gains: Mapping[str, Any], pool: Pool) -> tuple[float, float]:
    """The largest factor on the loop's gain, and the most extra delay (s), that unseen plants stay stable under.

    The factor is 0 if the gains are unstable as they are.
    """
    controller, model = load_controller(task.controller), Arm(task.arm)
    nominal = controller.default_gains(model, 1 / task.control_rate).replace(**gains)
    trials = [Trial(task, gains, s, UNSEEN, p) for s in range(len(task.scenarios)) for p in _MARGIN_PLANTS]

    def last_stable(steps: Sequence[float], vary: Callable[[Trial, float], Trial]) -> float:
        stable = 0.0
        for step in steps:
            try:
                varied = [[vary(trial, step)] for trial in trials]
            except InputError:  # beyond a bound that the controller sets on a gain
                break
            if any(outcome.reason for (outcome,) in list(pool(varied))):
                break
            stable = step
        return stable

    delays = [delay for delay in EXTRA_DELAYS if task.family.max_delay + delay <= MAX_DELAY]
    return (
        last_stable(
            (1.0, *GAIN_FACTORS), lambda trial, k: replace(trial, gains=nominal.amplified(k).model_dump(mode="json"))
        ),
        last_stable(delays, lambda trial, delay: replace(trial, extra_delay=delay)),
    )
