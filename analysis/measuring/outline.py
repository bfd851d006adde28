"""A stored run's metrics, and enough of its rows to plot it, from one pass through its log."""

import re
from dataclasses import replace

import numpy as np

from ...common.arrays import peaks
from ...common.pieces import PIECE
from ...files.log_files import Log, joined
from ...scenarios.props import OBJECT
from ...sim import Run
from ...sim.loop.recorded import PREFIX
from ...sim.stored.folder import StoredRun
from .metrics import Metrics, adding_derived, combined, measure, orientation_error, tip_error

_PLOTTED = ("q", "q_ref", "effort", "commanded_effort", "rcm", "lateness", "state_age", "push")
_ALSO_PLOTTED = rf"^effort_|^true_|^{PREFIX}|^{OBJECT}|_force$"
_BUCKETS = 700


def outline(stored: StoredRun) -> tuple[Run, Metrics]:
    """A long log is thinned to the highs and lows of each signal that a report shows."""
    kept, parts, ticks, count = [], [], [], stored.log.count
    for log in adding_derived(stored.run, stored.pieces()):
        parts.append(measure(replace(stored.run, log=log)))
        ticks.append(len(log["t"]))
        kept.append(log if count <= PIECE else _thinned(log, -(-_BUCKETS * ticks[-1] // count)))
    return replace(stored.run, log=joined(kept)), combined(parts, ticks)


def _thinned(log: Log, buckets: int) -> Log:
    shown = [values for name, values in log.items() if name in _PLOTTED or re.search(_ALSO_PLOTTED, name)]
    signals = np.column_stack([*shown, log["q"] - log["q_ref"], tip_error(log), orientation_error(log)])
    rows = np.unique(np.concatenate([peaks(np.nan_to_num(signal), buckets) for signal in signals.T]))
    return {name: values[rows] for name, values in log.items()}
