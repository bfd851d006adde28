"""The longest delay of the channel with which a teleoperation is stable."""

import math
from collections.abc import Sequence

from .cases import Case
from .rig import Rig
from .small_signals import CoupledProbe, Instability

TRIED_DELAYS = (0.0, 0.015, 0.03, 0.045, 0.06, 0.08, 0.1, 0.13, 0.17, 0.23, 0.33, 0.5)
"""The delays that are tried in turn until one is unstable, each way, in seconds.

They are close together, since a resonance may be unstable in a band of delays only, and stable again beyond it.
"""
_TOLERANCE = 0.02
"""The fraction of the longest stable delay to which it is found, unless one control period is more."""


def longest_stable_delay(rig: Rig, cases: Sequence[Case], unstable_at: float = math.inf) -> float | None:
    """Return the longest constant delay each way, in seconds, up to which all the `cases` are stable without friction.

    It is infinite if they are stable at all the `TRIED_DELAYS`, and None if one is unstable with no delay. A law may
    change its gains with the delay, so each delay is simulated, and the limit is found by bisection. `unstable_at` is
    a delay at which the first of the `cases` is already known to be unstable.
    """
    dt, order = rig.experiment.dt, list(cases)

    def is_stable(ticks: int) -> bool:
        delayed = rig.with_delay(ticks * dt)
        if math.isfinite(unstable_at) and isinstance(CoupledProbe(delayed, cases[0]).margins(), Instability):
            return False  # only `margins` finds a pole that grows too slowly to be seen
        failed = next((case for case in order if CoupledProbe(delayed, case).instability), None)
        if failed:  # it is the likeliest to fail at the next delay too
            order.insert(0, order.pop(order.index(failed)))
        return failed is None

    stable, unstable = -1, round(unstable_at / dt) if math.isfinite(unstable_at) else None
    for ticks in sorted({round(delay / dt) for delay in TRIED_DELAYS if delay < unstable_at}):
        if not is_stable(ticks):
            unstable = ticks
            break
        stable = ticks
    if unstable is None:
        return math.inf
    while unstable - stable > max(1, _TOLERANCE * stable):
        middle = (stable + unstable) // 2
        stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
    return stable * dt if stable >= 0 else None
