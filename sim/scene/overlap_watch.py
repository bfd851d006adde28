"""Watching a simulated run for overlaps of the arms' bodies, which no engine simulates."""

import numpy as np

from ...common.errors import InputError
from ...scenarios.stored_runs import ENDOSCOPE_Q
from ..loop.control_loop import Loop
from .clearance import Workcell, describe_overlaps, not_checked
from .coupling import CoupledPlan

_PERIOD = 0.02
"""The time between two samples of the measured motion, in seconds. The joints move straight between them."""


class OverlapWatch:
    """A check of the motion that the simulated PSMs of a `loop` really make, whether it was planned or steered."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._cell = Workcell.of(loop.plan.tools if isinstance(loop.plan, CoupledPlan) else loop.plan)
        is_simulated = not loop.first.backend.real_time
        self._clearance = self._cell.clearance(0.0) if is_simulated and self._cell.can_collide else None
        self._failure = ""

    def check(self) -> None:
        """Check the rows of the log that are in memory. Call this before the loop forgets them, and at the end."""
        arms = self._loop.arms[: len(self._cell.psms)]
        if self._clearance is None or not all(arm.count for arm in arms):
            return
        logs = [arm.motion() for arm in arms]
        count = min(len(log["t"]) for log in logs)
        rows = np.unique(np.r_[: count : max(1, round(_PERIOD / arms[0].experiment.dt)), count - 1])
        rows = rows[np.isfinite(np.hstack([log["q"][rows] for log in logs])).all(axis=1)]
        if not len(rows):
            return
        t = logs[0]["t"][rows]
        # A run that diverges has no meaningful positions beyond the limits.
        motions = [
            log["q"][rows].clip(arm.experiment.arm.lower, arm.experiment.arm.upper)
            for arm, log in zip(arms, logs, strict=True)
        ]
        if ecm := self._cell.ecm:
            motions.append(self._loop.first.extra_signals(t).get(ENDOSCOPE_Q, ecm.joints_at(t)))
        try:
            self._clearance.add(t, motions)
        except InputError as error:
            self._clearance, self._failure = None, not_checked(error)

    def note(self) -> str:
        """Return the warning about the overlaps so far, or "" if there have been none."""
        return describe_overlaps(self._clearance.approaches) if self._clearance else self._failure
