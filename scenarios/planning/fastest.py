"""`--fastest`: a path's shape, with the quickest smooth timing within a share of the limits on speed and effort."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from ...common.arrays import Array
from ...common.errors import LimitError
from ...common.pieces import pieces
from ...models import JOINT_NAMES, Arm
from ...models.dvrk.real_drives import is_real
from .motion import Trajectory
from .pacing import EFFORT_NAMES, TICK, Budget, Paced, paced
from .strokes import Stroke, strokes_of
from .timing import Progress

USUAL_SHARE = 0.5
"""The speeds of the dVRK's own `move` commands; and as much effort again is left for the feedback."""
_LEAST_ROOM, _BOLD_SHARE = 0.02, 0.6
_LIMIT_NAMES = (*(f"speed of {name}" for name in JOINT_NAMES), *(f"effort of {name}" for name in EFFORT_NAMES))


def _from_switch(value: Any) -> Any:
    return (USUAL_SHARE if value else None) if isinstance(value, bool) else value


Share = Annotated[Annotated[float, Field(ge=0.01, le=1)] | None, BeforeValidator(_from_switch)]
"""Of the limits. True stands for `USUAL_SHARE`, and False for None."""


@dataclass(frozen=True)
class Fastest:
    """A path with its new timing, which is the same at any control rate. It stops and pauses where the path does."""

    arm: Arm
    share: float
    parts: tuple[Paced, ...]
    starts: Array
    """When each part begins."""
    duration: float
    unsmoothed: float
    """The seconds that TOPP-RA's own timing takes, in which efforts jump."""
    kept: float
    """The seconds, in both, of pauses and of the jaw's moves during them."""

    @classmethod
    def of(cls, arm: Arm, path: Trajectory, share: float) -> Self:
        """`path` is `closely_sampled`. Raises `LimitError` if the share cannot hold the arm up all along it."""
        strokes, last_pause = strokes_of(arm, path)
        budget = Budget(arm, share, path.q[0])
        _check_holding(budget, strokes)
        parts, starts, now, unsmoothed = list[Paced](), list[float](), 0.0, last_pause
        for stroke in strokes:
            found, seconds = paced(budget, stroke)
            now, unsmoothed = now + stroke.pause, unsmoothed + stroke.pause + seconds
            for part in found:
                parts.append(part)
                starts.append(now)
                now += part.duration
        kept = last_pause + sum(stroke.pause + stroke.least for stroke in strokes)
        return cls(arm, share, tuple(parts), np.array(starts), float(now + last_pause), unsmoothed, kept)

    def __call__(self, t: Array) -> Progress:
        """(n, 7) joints with their rates, at rising times."""
        signals, edges = np.empty((3, len(t), 7)), np.r_[0, np.searchsorted(t, self.starts[1:]), len(t)]
        for k in np.flatnonzero(np.diff(edges)):
            rows = slice(edges[k], edges[k + 1])
            signals[:, rows] = self.parts[k](t[rows] - self.starts[k])
        return Progress(*signals)

    def notes(self, own_duration: float) -> tuple[str, ...]:
        """What was found, and what that does not cover."""
        name, kept = self.arm.name, f", and {self.kept:.2f} s of it is pauses, which are kept" * (self.kept > 0.05)
        bold = " At this share the drives may saturate." * (self.share > _BOLD_SHARE)
        warning = bold if is_real(self.arm) else f" The effort limits of {name} are not a real PSM's; see --arm."
        longer = (
            f"That is longer than its own {own_duration:.3g} s, as its stops and tight turns take time to smooth. "
            "If they are a file's noise, set a low --smoothing.",
        ) * bool(self.duration > max(own_duration, 1.5 * self.unsmoothed))
        return (
            f"The fastest timing within {100 * self.share:g}% of the limits of {name} on speed and effort takes "
            f"{self.duration:.2f} s ({self.unsmoothed:.2f} s before smoothing){kept}. {self._binding()}",
            *longer,
            "That holds for the model with its friction. A payload, a contact, a push, --compensate and the feedback "
            f"must make do with the rest of the limits.{warning}",
        )

    def _binding(self) -> str:
        t, ticks = np.arange(0, self.duration, 2 * TICK), np.zeros(len(_LIMIT_NAMES))
        budget = Budget(self.arm, self.share, self(t[:1]).s[0])
        for part in pieces(len(t)):
            q, dq, ddq = self(t[part])
            ticks += (abs(np.hstack([dq / budget.speed, budget.efforts(q, dq, ddq)])) > 0.9).sum(axis=0)
            budget.passed(q)
        most = [k for k in np.argsort(-ticks)[:3] if ticks[k] >= 0.005 * len(t)]
        if not most:
            return "No limit binds for long: the smoothing sets the pace."
        shares = ", ".join(f"{_LIMIT_NAMES[k]} {100 * ticks[k] / len(t):.0f}%" for k in most)
        return f"What binds, and for how much of the time: {shares}."


def _check_holding(budget: Budget, strokes: list[Stroke]) -> None:
    most = abs(budget.holding(np.vstack([stroke(stroke.knots).s for stroke in strokes]))).max(axis=0)
    if most.max() > 1 - _LEAST_ROOM:
        needed = budget.share * most.max()
        enough = math.ceil(100 * needed / (1 - _LEAST_ROOM)) / 100
        raise LimitError(
            f"A share of {budget.share:g} cannot hold the arm up along this path: against weight and friction alone, "
            f"{EFFORT_NAMES[most.argmax()]} needs {needed:.0%} of its effort limit. "
            + (f"Raise --share to {enough:g} or more." if enough <= 1 else "No timing can mend that: move the path.")
        )
