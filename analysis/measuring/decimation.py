"""A stored run's metrics and a decimated log for plotting, from one pass through the log on disk."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.arrays import peak_indices
from ...common.chunks import CHUNK_ROWS
from ...files.log_files import Log, concatenate_logs
from ...scenarios.props import OBJECT_SIGNAL_PREFIX
from ...scenarios.stored_runs import ENDOSCOPE_Q
from ...sim import Run, SceneRun
from ...sim.loop.recorded_signals import PREFIX
from ...sim.stored.folder import StoredRun
from ...sim.stored.scene_run import result_of, stored_arm_folders
from .metrics import (
    Metrics,
    add_derived_signals,
    clutch_count,
    combine_chunk_metrics,
    measure,
    orientation_error,
    tip_error,
)

_PLOTTED = ("q", "q_ref", "effort", "commanded_effort", "rcm", "lateness", "state_age", "push", "gripper")
"""The names of the log signals that a report plots. Thinning out a long log must keep their peaks and troughs."""
_PLOTTED_PATTERN = rf"^effort_|^message_age_|^true_|^{PREFIX}|^{OBJECT_SIGNAL_PREFIX}|^{ENDOSCOPE_Q}$|_force$"
"""A regular expression for the names of the log signals that a report plots but `_PLOTTED` does not list."""
_MAX_UNDECIMATED_ROWS = 50_000
"""The number of rows above which a single arm's log is thinned out (decimated) when it is loaded for a report."""
_BUCKETS = 700
"""The number of time intervals into which a long log is cut when it is thinned out for plotting.

In each interval, the rows where a plotted signal has its maximum or its minimum are kept.
"""
_WHOLE_ROWS_IN_A_SCENE = CHUNK_ROWS
"""The number of rows above which an arm's log is thinned out for plotting, in a scene with several arms.

The limit is lower than for a single arm, as a scene's logs have more columns, and are all in memory at once.
"""
_BUCKETS_IN_A_SCENE = 200
"""The number of time intervals into which a long log is cut to thin it out, in a scene with several arms.

In each interval, the rows where a plotted signal has its maximum or its minimum are kept.
"""


def decimated_run(stored: StoredRun) -> tuple[Run, Metrics]:
    """Load a stored run for plotting, and return the run and its metrics.

    Signals that are computed from the log, such as the gravity efforts and any force estimate, are added to it. A long
    log is then thinned out to the rows where a plotted signal has a peak or a trough. The metrics are always computed
    from every row.
    """
    in_a_scene = "scene" in stored.run.settings
    count = stored.log.count
    max_rows, buckets = (
        (_WHOLE_ROWS_IN_A_SCENE, _BUCKETS_IN_A_SCENE) if in_a_scene else (_MAX_UNDECIMATED_ROWS, _BUCKETS)
    )
    if count <= max_rows:
        run = replace(stored.run, log=next(add_derived_signals(stored.run, [concatenate_logs(list(stored.chunks()))])))
        return run, measure(run)
    decimated = []
    chunk_metrics = []
    ticks = []
    for log in add_derived_signals(stored.run, stored.chunks()):
        chunk_metrics.append(measure(replace(stored.run, log=log)))
        ticks.append(len(log["t"]))
        decimated.append(_decimate(log, math.ceil(buckets * ticks[-1] / count)))
    run = replace(stored.run, log=concatenate_logs(decimated))
    return run, replace(combine_chunk_metrics(chunk_metrics, ticks), clutch_count=clutch_count(run.log))


def load_decimated(folder: Path) -> tuple[Run | SceneRun, list[Metrics]]:
    """Load the run that is stored in `folder` for plotting, and return it with a list of each arm's metrics.

    The run may be that of a scene with several arms. A long log is thinned out to the rows where a plotted signal has a
    peak or a trough.
    """
    by_arm = {name: decimated_run(StoredRun(arm_folder)) for name, arm_folder in stored_arm_folders(folder).items()}
    return result_of({name: run for name, (run, _) in by_arm.items()}), [metrics for _, metrics in by_arm.values()]


def _decimate(log: Log, buckets: int) -> Log:
    """Return `log` with fewer rows, keeping the peaks and troughs that a plot would show.

    The log is cut into `buckets` time intervals. A row is kept if a plotted signal or a tracking error has its maximum
    or its minimum for an interval there, or if a teleoperation changes its state there.
    """
    shown = [values for name, values in log.items() if name in _PLOTTED or re.search(_PLOTTED_PATTERN, name)]
    if "tip_target" in log:
        shown.append(log["tip"] - log["tip_target"])
    signals = np.column_stack([*shown, log["q"] - log["q_ref"], tip_error(log), orientation_error(log)])
    rows = np.unique(np.concatenate([peak_indices(np.nan_to_num(signal), buckets) for signal in signals.T]))
    if "following" in log:
        changes = np.flatnonzero(np.diff(log["following"] + 2 * log["clutch"]))
        rows = np.unique(np.r_[rows, 0, changes, changes + 1, len(log["t"]) - 1])
    return {name: values[rows] for name, values in log.items()}
