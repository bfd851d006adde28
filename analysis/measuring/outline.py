"""A stored run's metrics, and enough of its rows to plot it, from one pass through its log."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.arrays import peaks
from ...common.pieces import PIECE
from ...files.log_files import Log, joined
from ...scenarios.props import OBJECT
from ...scenarios.scenes import arm_folders_of
from ...sim import Run, SceneRun
from ...sim.loop.recorded import PREFIX
from ...sim.stored.folder import StoredRun
from ...sim.stored.scene_run import is_scene_run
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


def outlines(folder: Path) -> tuple[Run | SceneRun, list[Metrics]]:
    """The `outline` of the run in a folder, or those of all its arms if it is a scene's; and each arm's metrics."""
    if not is_scene_run(folder):
        run, metrics = outline(StoredRun(folder))
        return run, [metrics]
    each = {name: outline(StoredRun(place)) for name, place in arm_folders_of(folder).items()}
    return SceneRun({name: run for name, (run, _) in each.items()}), [metrics for _, metrics in each.values()]


def _thinned(log: Log, buckets: int) -> Log:
    shown = [values for name, values in log.items() if name in _PLOTTED or re.search(_ALSO_PLOTTED, name)]
    signals = np.column_stack([*shown, log["q"] - log["q_ref"], tip_error(log), orientation_error(log)])
    rows = np.unique(np.concatenate([peaks(np.nan_to_num(signal), buckets) for signal in signals.T]))
    return {name: values[rows] for name, values in log.items()}
