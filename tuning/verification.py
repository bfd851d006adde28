"""Checking gains on plants that the search never saw, by their runs and by their margins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.margins import NONE_LEFT, Margins
from ..analysis.probing import Unstable
from ..analysis.response import POSES
from ..common.arrays import Array
from .plants import UNSEEN
from .pools import Pool
from .trial import LoopTrial, Outcome, Task, Trial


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


@dataclass(frozen=True)
class LoopCheck:
    """The loop on every unseen plant, in every standard pose."""

    joints: Sequence[Margins] = (NONE_LEFT,) * 7
    """The worst of each joint."""
    impedance: Array = field(default_factory=lambda: np.full((2, 7), np.nan))
    """(2, 7): the largest stiffness and damping."""
    unstable: Sequence[Unstable] = ()

    @property
    def margins(self) -> Margins:
        return Margins.worst(self.joints)


def check_loops(task: Task, gains: Mapping[str, Any], plants: int, pool: Pool) -> LoopCheck:
    """On the fast backend, as the experiments last far longer than a run."""
    batches = [[LoopTrial(task, gains, 0, UNSEEN, p, pose=pose) for pose in range(len(POSES))] for p in range(plants)]
    outcomes = [outcome for batch in pool(batches) for outcome in batch]
    joints = [Margins.worst(margins) for margins in zip(*(outcome.joints for outcome in outcomes), strict=True)]
    impedances = [outcome.impedance for outcome in outcomes if outcome.impedance is not None]
    unstable = [outcome.unstable for outcome in outcomes if outcome.unstable]
    return LoopCheck(joints, np.max(impedances or [LoopCheck().impedance], axis=0), unstable)


def margins(task: Task, gains: Mapping[str, Any], pool: Pool) -> tuple[float, float]:
    """The gain margin and the delay margin (s) on a dozen unseen plants; zero if the gains are unstable."""
    worst = check_loops(task, gains, 12, pool).margins
    return worst.gain_margin, worst.delay_margin
