"""A stored run's metrics, and enough of its rows to plot it, from one pass through its log."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.arrays import peaks
from ...common.pieces import PIECE
from ...files.log_files import Log, joined
from ...scenarios.props import OBJECT
from ...scenarios.stored_runs import ENDOSCOPE_Q
from ...sim import Run, SceneRun
from ...sim.loop.recorded import PREFIX
from ...sim.stored.folder import StoredRun
from ...sim.stored.scene_run import result_of, stored_arm_folders
from .metrics import Metrics, adding_derived, combined, measure, orientation_error, tip_error

_PLOTTED = ("q", "q_ref", "effort", "commanded_effort", "rcm", "lateness", "state_age", "push")
_ALSO_PLOTTED = rf"^effort_|^true_|^{PREFIX}|^{OBJECT}|^{ENDOSCOPE_Q}$|_force$"
_WHOLE_ROWS, _BUCKETS = 50_000, 700
"""A log of up to so many rows stays whole. A longer one is thinned within so many stretches."""
_WHOLE_ROWS_IN_A_SCENE, _BUCKETS_IN_A_SCENE = PIECE, 200
"""The same for each arm of a scene, whose logs are wider, and are all kept at once."""


def outline(stored: StoredRun) -> tuple[Run, Metrics]:
    """A long log is thinned to the highs and lows of each signal that a report shows."""
    in_a_scene, count = "scene" in stored.run.settings, stored.log.count
    whole_rows, buckets = (_WHOLE_ROWS_IN_A_SCENE, _BUCKETS_IN_A_SCENE) if in_a_scene else (_WHOLE_ROWS, _BUCKETS)
    if count <= whole_rows:
        run = replace(stored.run, log=next(adding_derived(stored.run, [joined(list(stored.pieces()))])))
        return run, measure(run)
    kept, parts, ticks = [], [], []
    for log in adding_derived(stored.run, stored.pieces()):
        parts.append(measure(replace(stored.run, log=log)))
        ticks.append(len(log["t"]))
        kept.append(_thinned(log, math.ceil(buckets * ticks[-1] / count)))
    return replace(stored.run, log=joined(kept)), combined(parts, ticks)


def outlines(folder: Path) -> tuple[Run | SceneRun, list[Metrics]]:
    """The `outline` of the run in a folder, or those of all its arms if it is a scene's; and each arm's metrics."""
    each = {name: outline(StoredRun(place)) for name, place in stored_arm_folders(folder).items()}
    return result_of({name: run for name, (run, _) in each.items()}), [metrics for _, metrics in each.values()]


def _thinned(log: Log, buckets: int) -> Log:
    shown = [values for name, values in log.items() if name in _PLOTTED or re.search(_ALSO_PLOTTED, name)]
    signals = np.column_stack([*shown, log["q"] - log["q_ref"], tip_error(log), orientation_error(log)])
    rows = np.unique(np.concatenate([peaks(np.nan_to_num(signal), buckets) for signal in signals.T]))
    return {name: values[rows] for name, values in log.items()}
