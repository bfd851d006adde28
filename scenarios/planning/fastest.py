"""The `--fastest` option, which gives a path the quickest smooth timing within a share of the arm's limits."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from ...common.arrays import Array
from ...common.chunks import chunk_slices
from ...common.errors import LimitError
from ...models import Arm
from ...models.dvrk.real_drives import is_real
from .motion import Trajectory
from .strokes import Stroke, split_into_strokes
from .time_parameterization import CHECK_PERIOD, LimitBudget, TimedStroke, retime_stroke
from .timing import Progress

DEFAULT_SHARE = 0.5
"""The fraction of the arm's speed and effort limits that `--fastest` uses by default.

At this fraction, the allowed speeds equal those of the dVRK's `move` commands. The other half of each effort limit is
left for the controller's feedback.
"""
_MIN_EFFORT_MARGIN = 0.02
"""The fraction of each allowed effort that gravity, springs and friction must leave free for `--fastest` to work."""
_SATURATION_SHARE = 0.6
"""The `--share` (fraction of the speed and effort limits) above which a note warns that real drives may saturate."""


def _share_from_bool(value: Any) -> Any:
    if isinstance(value, bool):
        return DEFAULT_SHARE if value else None
    return value


Share = Annotated[Annotated[float, Field(ge=0.01, le=1)] | None, BeforeValidator(_share_from_bool)]
"""A field type for the fraction of the arm's speed and effort limits that a motion may use: 0.01 to 1, or None.

The value True is converted to `DEFAULT_SHARE`, and False is converted to None.
"""


@dataclass(frozen=True)
class FastestTiming:
    """A path with its quickest smooth timing, which is the same at any control rate.

    The retimed path stops and pauses where the original does.
    """

    arm: Arm
    share: float
    """The fraction, up to 1, of the arm's speed and effort limits that the retimed motion may use."""
    parts: tuple[TimedStroke, ...]
    """The timed rest-to-rest segments of the path, in order."""
    starts: Array
    """The time at which each rest-to-rest segment of the retimed path begins, in seconds from the path's start."""
    duration: float
    """The time that the whole retimed path takes, in seconds."""
    unsmoothed: float
    """The time in seconds that the path would take with the time-optimal (TOPP-RA) timing, before it is smoothed.

    That timing is not used as it is, because its efforts jump.
    """
    pause_time: float
    """The total time, in seconds, of the path's pauses and of its moves of the jaw alone, which are not sped up.

    Both `duration` and `unsmoothed` include this time.
    """

    @classmethod
    def of(cls, arm: Arm, path: Trajectory, share: float) -> Self:
        """Return the quickest smooth timing of `path` that uses at most the fraction `share` of the limits of `arm`.

        The limits are those on speed and effort. `path` must be finely sampled, as by `sample_densely`.

        Raises:
            LimitError: The allowed efforts cannot hold the arm up somewhere on the path, or no timing keeps within the
                limits.
            InputError: The path cannot be split into smooth rest-to-rest segments, as when it jumps or ends in motion.
        """
        strokes, last_pause = split_into_strokes(arm, path)
        budget = LimitBudget(arm, share, path.q[0])
        _check_static_efforts(budget, strokes)
        parts: list[TimedStroke] = []
        starts: list[float] = []
        now = 0.0
        unsmoothed = last_pause
        for stroke in strokes:
            stroke_parts, seconds = retime_stroke(budget, stroke)
            now = now + stroke.pause
            unsmoothed = unsmoothed + stroke.pause + seconds
            for part in stroke_parts:
                parts.append(part)
                starts.append(now)
                now += part.duration
        kept = last_pause + sum(stroke.pause + stroke.min_duration for stroke in strokes)
        return cls(arm, share, tuple(parts), np.array(starts), float(now + last_pause), unsmoothed, kept)

    def __call__(self, t: Array) -> Progress:
        """Return the (n, 7) joint positions, velocities and accelerations at the rising times `t`, in seconds."""
        signals = np.empty((3, len(t), 7))
        edges = np.r_[0, np.searchsorted(t, self.starts[1:]), len(t)]
        for k in np.flatnonzero(np.diff(edges)):
            rows = slice(edges[k], edges[k + 1])
            signals[:, rows] = self.parts[k](t[rows] - self.starts[k])
        return Progress(*signals)

    def notes(self, own_duration: float) -> tuple[str, ...]:
        """Return sentences that tell the user how long the path takes with `--fastest`, and which limits decide that.

        They also name the loads that the timing does not allow for, such as a payload or a contact. `own_duration` is
        the time in seconds that the path took before it was retimed.
        """
        name = self.arm.name
        kept = f", and {self.pause_time:.2f} s of it is pauses, which are kept" if self.pause_time > 0.05 else ""
        if not is_real(self.arm):
            warning = f" The effort limits of the arm '{name}' are not a real PSM's. To choose another arm, use --arm."
        elif self.share > _SATURATION_SHARE:
            warning = " With so high a --share of the limits, a real arm's drives may saturate."
        else:
            warning = ""
        longer: list[str] = []
        if self.duration > max(own_duration, 1.5 * self.unsmoothed):
            longer.append(
                f"With --fastest the path takes longer than its own {own_duration:.3g} s, because smoothing its stops "
                "and tight turns adds time. If those come from noise in a data file, give --smoothing a low cutoff "
                "in Hz."
            )
        return (
            f"The fastest timing within {100 * self.share:g}% of the limits of {name} on speed and effort takes "
            f"{self.duration:.2f} s ({self.unsmoothed:.2f} s before smoothing){kept}. {self._describe_active_limits()}",
            *longer,
            "The fastest timing holds for the model with its friction. It does not allow for a payload, a contact, "
            "an external force, --compensate or the feedback, which must all fit in the unused part of the "
            f"limits.{warning}",
        )

    def _describe_active_limits(self) -> str:
        """Return a sentence that names the speed and effort limits that constrain the motion most, up to three.

        The limits are ranked by the time for which the motion uses more than 90% of the allowed value.
        """
        t = np.arange(0, self.duration, 2 * CHECK_PERIOD)
        budget = LimitBudget(self.arm, self.share, self(t[:1]).s[0])
        limit_names = [f"speed of {name}" for name in self.arm.mechanism.joint_names]
        limit_names += [f"effort of {name}" for name in budget.effort_names]
        ticks = np.zeros(len(limit_names))
        for chunk in chunk_slices(len(t)):
            q, dq, ddq = self(t[chunk])
            ticks += (abs(np.hstack([dq / budget.speed, budget.efforts(q, dq, ddq)])) > 0.9).sum(axis=0)
            budget.advance_friction(q)
        active = [k for k in np.argsort(-ticks)[:3] if ticks[k] >= 0.005 * len(t)]
        if not active:
            return "The motion is not near any speed or effort limit for long, so the smoothing decides the duration."
        shares = ", ".join(f"{limit_names[k]} {100 * ticks[k] / len(t):.0f}%" for k in active)
        return f"These limits bind (the motion is within 10% of them), each for this share of the time: {shares}."


def _check_static_efforts(budget: LimitBudget, strokes: list[Stroke]) -> None:
    """Raise `LimitError` if gravity, springs and friction alone use up an allowed effort somewhere along a path.

    `strokes` are the path's smooth rest-to-rest segments. `budget` holds the efforts that the motion may use.
    """
    peak = abs(budget.static_efforts(np.vstack([stroke(stroke.knots).s for stroke in strokes]))).max(axis=0)
    if peak.max() > 1 - _MIN_EFFORT_MARGIN:
        name = budget.effort_names[peak.argmax()]
        needed = budget.share * peak.max()
        enough = math.ceil(100 * needed / (1 - _MIN_EFFORT_MARGIN)) / 100
        raise LimitError(
            f"A share of {budget.share:g} of the effort limits cannot hold the arm up along this path: against weight "
            f"and friction alone, {name} needs {needed:.0%} of its effort limit. "
            + (f"Raise --share to {enough:g} or more." if enough <= 1 else "No timing can mend that: move the path.")
        )
